import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import skbl

NOISE, ERRORS = 0.02**2, np.array([0.01, 0.014, 0.02]) ** 2


@pytest.fixture(scope="module")
def world():
    """Thirty factors whose true means move, and three sources that see them with error."""
    rng = np.random.default_rng(0)
    dates, factors = pd.date_range("2000-01-07", periods=260, freq="W-FRI"), [f"f{i}" for i in range(30)]
    truth = rng.normal(0, 0.01, (260, 30))
    outcome = np.roll(truth + rng.normal(0, NOISE**0.5, truth.shape), 1, axis=0)
    returns = pd.DataFrame(np.hstack([outcome + 0.001, outcome - 0.001]), dates)
    exposures = pd.DataFrame(np.vstack([np.eye(30)] * 2), columns=factors)
    X, _ = skbl.make_panel(
        skbl.Market(returns), rebalance=dates, exposures=pd.concat(dict.fromkeys(dates, exposures)), warmup=60
    )
    means = truth[:, None] + rng.normal(size=(260, 3, 30)) * np.sqrt(ERRORS)[:, None]

    def with_claims(epistemic, aleatoric=NOISE):
        full = np.ones(means.shape)
        return X.with_views(
            skbl.Views(dates, "abc", factors, means, aleatoric * full, epistemic[:, None] * full)
        )

    return with_claims, truth[60:], np.roll(outcome, -1, axis=0)[60:]


def calibrated(X):
    return skbl.RollingViews([], calibration_window=48).fit_transform(X)


@pytest.mark.parametrize("fuser", [skbl.PrecisionWeighted(), skbl.CovarianceIntersection(), skbl.InverseCI()])
def test_a_source_that_understates_its_error_a_hundredfold_cannot_take_over(world, fuser):
    with_claims, truth, _ = world

    def error(X):
        return np.sqrt(np.mean((fuser.fit_transform(X).views.mean[:, 0] - truth) ** 2))

    honest, lying = with_claims(ERRORS), with_claims(ERRORS / [1, 1, 100])
    assert error(lying) > 1.8 * error(honest)
    assert error(calibrated(lying)) < 1.1 * error(honest)


def test_calibration_recovers_the_true_variances_and_coverage(world):
    with_claims, _, outcome = world
    views = calibrated(with_claims(ERRORS * [50, 1, 0.01], NOISE / 9)).views
    assert_allclose(views.epistemic.mean(axis=(0, 2)), ERRORS, rtol=0.15)
    assert_allclose(views.aleatoric.mean(axis=(0, 2)), NOISE, rtol=0.15)
    inside = np.abs(outcome[:, None] - views.mean) < 1.645 * np.sqrt(views.aleatoric + views.epistemic)
    assert_allclose(inside[:-1].mean(axis=(0, 2)), 0.9, atol=0.015)


def test_a_source_without_a_record_is_floored_and_reported(panel):
    X = panel[0][:3]
    note = pd.DataFrame(
        {"date": X.dates[[2]], "source": "new", "factor": "value", "mean": 0.05, "epistemic": 1e-12}
    )
    with pytest.warns(UserWarning, match="'new' had under 20 past errors"):
        views = calibrated(X.with_views(note)).views
    assert views.to_frame()["epistemic"].item() == pytest.approx(X.factor_returns["value"][-48:].var() / 48)
