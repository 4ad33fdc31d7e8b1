import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import skbl


@pytest.fixture(scope="module")
def risky(panel):
    return skbl.RiskModel().transform(panel[0][:4]), panel[1]


def test_at_the_equilibrium_the_market_is_held_at_its_stated_sharpe_ratio(market, risky):
    X, y = risky
    result = skbl.backtest(skbl.BLAPTAllocator(prior="equilibrium", market_sharpe=0.3, impact=0), X, y)
    for day in X.dates[:3]:
        sigma = X.covariance(day)
        caps = market.market_cap.loc[day, sigma.index]
        weights = result.weights.loc[day, sigma.index]
        assert_allclose(weights / weights.sum(), caps / caps.sum())
        assert result.predicted_returns[day] / np.sqrt(weights @ sigma @ weights / 24) == pytest.approx(0.3)
    assert (result.believed["prior"] == 1).all()


def test_a_zero_prior_holds_nothing_and_tau_is_by_the_year(panel):
    X, y = panel[0][:3], panel[1]
    X = X.with_risk(pd.DataFrame(np.eye(8) * 0.01, X.factors, X.factors), 0.09, yearly=True)
    allocator = skbl.BLAPTAllocator(prior="zero", tau=0.1, impact=0)
    assert not allocator.fit(X).predict(X).any().any()
    # A view of 12% a year, with the prior's own variance of 0.1 × 0.01, goes half-way.
    view = {"date": X.dates, "source": "a", "factor": "value", "mean": 0.12 / 24, "epistemic": 0.001 / 24**2}
    assert_allclose(24 * skbl.backtest(allocator, X.with_views(pd.DataFrame(view)), y).premia["value"], 0.06)


def test_the_priors_share_shows_a_view_that_is_overruled(panel):
    X, y = panel[0][:3], panel[1]
    errors = (X.factor_returns - X.factor_returns.rolling(20).mean().shift()) ** 2
    V = (
        (errors.rolling(20).mean() - X.factor_returns.rolling(20).var())
        .clip(lower=1e-8)
        .loc[X.dates, "value"]
    )
    view = V.rename("epistemic").mul(19).reset_index().assign(source="analyst", factor="value", mean=0.005)
    believed = skbl.backtest(skbl.BLAPTAllocator(), X.with_views(view), y).believed
    assert_allclose(believed[["analyst", "prior"]], [[0.05, 0.95]] * 3)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"prior": "capm"}, "prior must be one of"),
        ({"confidence": 0.5}, "confidence must be one of"),
        ({"tau": 0}, "tau must be"),
        ({"benchmark": "index"}, "benchmark, if not weights"),
        ({"benchmark": {"nope": 1.0}}, "unknown assets 'nope'"),
        ({"benchmark": {"A00": -1.0}}, "negative"),
    ],
)
def test_bad_settings_are_named(risky, settings, message):
    with pytest.raises(ValueError, match=message):
        skbl.BLAPTAllocator(**settings).fit(risky[0])
