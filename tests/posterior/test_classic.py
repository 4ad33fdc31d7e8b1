"""Classic Black-Litterman against its published examples."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.linalg import inv, solve
from numpy.testing import assert_allclose

import skbl
from skbl import CovarianceUnion, PrecisionWeighted, black_litterman, market_implied_returns

ORACLES = Path(__file__).parents[1] / "oracles"
HE = json.loads((ORACLES / "he_litterman.json").read_text())
IDZOREK = json.loads((ORACLES / "idzorek.json").read_text())

ASSETS, VIEWS = IDZOREK["assets"], ["equity", "bonds", "growth"]
SIGMA = pd.DataFrame(IDZOREK["covariance"], ASSETS, ASSETS)
MARKET = pd.Series(IDZOREK["market_weights"], ASSETS)
GAMMA = IDZOREK["market_excess_return"] / (MARKET @ SIGMA @ MARKET)
PRIOR = GAMMA * SIGMA @ MARKET
P, Q = pd.DataFrame(IDZOREK["P"], VIEWS, ASSETS), pd.Series(IDZOREK["Q"], VIEWS)
OMEGA = pd.DataFrame(1e-4 * np.array([[7, 1, 2], [1, 2, 0], [2, 0, 9]]), VIEWS, VIEWS)


def idzorek_weights(**keywords):
    return solve(GAMMA * SIGMA, black_litterman(SIGMA, PRIOR, P, Q, tau=IDZOREK["tau"], **keywords).mean)


def assert_same(actual, expected):
    assert_allclose(actual.mean[ASSETS], expected.mean[ASSETS], atol=1e-14)
    assert_allclose(
        actual.covariance.loc[ASSETS, ASSETS], expected.covariance.loc[ASSETS, ASSETS], atol=1e-14
    )


@pytest.mark.parametrize("table", HE["cases"])
def test_he_and_litterman(table):
    case, tolerance = HE["cases"][table], HE["tolerance"]
    sigma = np.array(HE["correlation"]) * np.outer(HE["volatility"], HE["volatility"])
    prior = market_implied_returns(sigma, HE["market_weights"], HE["risk_aversion"])
    assert_allclose(prior, HE["equilibrium_returns"], atol=tolerance["equilibrium_returns"])
    portfolios = np.array(case["P"])
    omega = HE["tau"] * np.diag(portfolios @ sigma @ portfolios.T) * case["omega_multiplier"]
    mean, covariance = black_litterman(sigma, prior, case["P"], case["Q"], omega=omega, tau=HE["tau"])
    atol = tolerance.get(f"posterior_returns_{table}", tolerance["posterior_returns"])
    assert_allclose(mean, case["posterior_returns"], atol=atol)
    assert_allclose(solve(HE["risk_aversion"] * covariance, mean), case["weights"], atol=tolerance["weights"])


def test_idzorek():
    tolerance = IDZOREK["tolerance"]
    results = {
        "equilibrium_returns": market_implied_returns(SIGMA, MARKET, GAMMA),
        "posterior_returns": black_litterman(SIGMA, PRIOR, P, Q, tau=IDZOREK["tau"]).mean,
        "weights": idzorek_weights(),
        "weights_full_confidence": idzorek_weights(confidences=[1, 1, 1]),
    }
    tilts = (results["weights"] - MARKET) / (results["weights_full_confidence"] - MARKET)
    results["implied_confidences"] = tilts[["Intl Dev Equity", "US Bonds", "US Large Growth"]]
    for name, result in results.items():
        assert_allclose(result, IDZOREK[name], atol=tolerance[name])


@pytest.mark.parametrize("view", range(3))
def test_a_confidence_is_the_fraction_of_the_full_tilt(view):
    alone, confidence = np.eye(3)[view], IDZOREK["stated_confidences"][view]
    full = idzorek_weights(confidences=alone) - MARKET
    assert_allclose(idzorek_weights(confidences=confidence * alone) - MARKET, confidence * full, atol=1e-12)


def test_a_full_omega_follows_the_precision_form():
    posterior = inv(inv(0.05 * SIGMA) + P.T.to_numpy() @ inv(OMEGA) @ P.to_numpy())
    mean, covariance = black_litterman(SIGMA, PRIOR, P, Q, omega=OMEGA)
    assert_allclose(mean, posterior @ (solve(0.05 * SIGMA, PRIOR) + P.T @ solve(OMEGA, Q)))
    assert_allclose(covariance, SIGMA + posterior)


@pytest.mark.parametrize(
    ("portfolios", "q", "confidences"),
    [(None, None, None), (None, {}, None), ([], [], None), (P[:0], Q[:0], None), (P, Q, [0, 0, 0])],
)
def test_no_views_and_no_confidence_give_the_prior(portfolios, q, confidences):
    mean, covariance = black_litterman(SIGMA, PRIOR, portfolios, q, confidences=confidences)
    pd.testing.assert_series_equal(mean, PRIOR, check_exact=True)
    assert_allclose(covariance, 1.05 * SIGMA)


@pytest.mark.parametrize("certainty", [{"confidences": [1, 1, 1]}, {"omega": np.zeros((3, 3))}])
def test_full_confidence_gives_the_views(certainty):
    mean, covariance = black_litterman(SIGMA, PRIOR, P, Q, **certainty)
    assert_allclose(P @ mean, Q)
    assert_allclose(P @ covariance @ P.T, P @ SIGMA @ P.T)


def test_certain_views_may_repeat_each_other_but_not_conflict():
    portfolios = pd.DataFrame([[1, 0], [0, 1], [1, -1]], columns=ASSETS[:2])
    mean, _ = black_litterman(SIGMA, PRIOR, portfolios, [0.03, 0.01, 0.02], omega=[0, 0, 0])
    assert_allclose(mean[ASSETS[:2]], [0.03, 0.01])
    with pytest.raises(ValueError, match="views 0, 1, 2 contradict each other"):
        black_litterman(SIGMA, PRIOR, portfolios, [0.03, 0.01, 0.025], omega=[0, 0, 0])


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("name", "value"), [("omega", OMEGA), ("omega", Q / 100), ("confidences", pd.Series([0.2, 0, 1], VIEWS))]
)
def test_the_order_of_labels_does_not_matter(seed, name, value):
    rng = np.random.default_rng(seed)

    def shuffled(labelled):
        for axis in range(labelled.ndim):
            labelled = labelled.sample(frac=1, axis=axis, random_state=rng)
        return labelled

    result = black_litterman(*map(shuffled, (SIGMA, PRIOR, P, Q)), **{name: shuffled(value)})
    assert_same(result, black_litterman(SIGMA, PRIOR, P, Q, **{name: value}))
    assert_allclose(market_implied_returns(shuffled(SIGMA), shuffled(MARKET * 1e9), GAMMA)[ASSETS], PRIOR)


def test_short_forms_mean_the_same_as_the_full_table():
    expected = black_litterman(SIGMA, PRIOR, np.eye(8)[[6]], [0.05])
    assert_same(black_litterman(SIGMA, PRIOR.to_dict(), None, {"Intl Dev Equity": 0.05}), expected)
    assert_same(black_litterman(SIGMA, PRIOR, pd.Series({"Intl Dev Equity": 1}), 0.05), expected)
    assert_same(black_litterman(SIGMA.to_numpy(), PRIOR, np.eye(8)[6], 0.05), expected)


def test_precision_weighting_sources_first_equals_listing_all_their_views():
    means, variances = np.array([Q, Q + 0.01]), np.array([[7e-4, 1e-4, 9e-4], [2e-4, 3e-4, 4e-4]])
    q, omega = PrecisionWeighted().fuse(means, variances)
    listed = black_litterman(SIGMA, PRIOR, np.vstack([P, P]), means.ravel(), omega=variances.ravel())
    assert_same(black_litterman(SIGMA, PRIOR, P, q, omega=omega), listed)


def test_the_union_of_sources_leaves_more_risk_than_either_alone():
    means, variances = np.array([Q, Q + 0.05]), np.array([[7e-4, 1e-4, 9e-4], [2e-4, 3e-4, 4e-4]])
    q, omega = CovarianceUnion().fuse(means, variances)
    fused = black_litterman(SIGMA, PRIOR, P, q, omega=omega).covariance
    for mean, variance in zip(means, variances, strict=True):
        alone = black_litterman(SIGMA, PRIOR, P, mean, omega=variance).covariance
        assert np.linalg.eigvalsh(fused - alone).min() > -1e-12


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"covariance": SIGMA - 0.01}, "covariance is not positive definite"),
        ({"covariance": SIGMA.iloc[:, 1:]}, "covariance do not match: it lacks the assets 'US Bonds'"),
        ({"prior_mean": PRIOR[1:]}, "prior_mean do not match: it lacks the assets 'US Bonds'"),
        ({"prior_mean": pd.concat([PRIOR, PRIOR[:1]])}, "prior_mean has duplicate assets"),
        ({"prior_mean": [0.1, 0.2]}, "prior_mean must have shape"),
        ({"P": P.rename(columns={"US Bonds": "Gilts"})}, "unknown assets 'Gilts'"),
        ({"P": P.replace(0, np.nan)}, "P contains NaN"),
        ({"P": P * 0}, "P has no weight on any asset"),
        ({"P": P.to_numpy(), "prior_mean": PRIOR[::-1]}, "P has no labels"),
        ({"P": None}, "unknown assets 'equity'"),
        ({"q": None}, "P and q must both hold views"),
        ({"q": Q[:2]}, "q do not match: it lacks the views 'growth'"),
        ({"q": Q[::-1], "omega": [1, 2, 3]}, "omega has no labels"),
        ({"omega": [1, -1, 1]}, "omega .* negative variance"),
        ({"omega": np.ones((3, 3)) - 0.5 * np.eye(3)}, "omega is not positive definite"),
        ({"omega": OMEGA, "confidences": [1, 1, 1]}, "not both"),
        ({"confidences": [25, 50, 65]}, "from 0 to 1"),
        ({"tau": 0}, "tau must be"),
    ],
)
def test_faults_are_named(change, message):
    with pytest.raises(ValueError, match=message):
        black_litterman(**{"covariance": SIGMA, "prior_mean": PRIOR, "P": P, "q": Q} | change)


def test_negative_market_weights_are_named():
    with pytest.raises(ValueError, match="negative for the assets 'US Bonds'"):
        market_implied_returns(SIGMA, MARKET * [-1, *[1] * 7], GAMMA)


def test_a_riskless_asset_has_no_implied_premium():
    implied = skbl.market_implied_returns(np.diag([0, 0.01, 0.04]), [1, 1, 1], 3)
    assert implied == pytest.approx([0, 0.01, 0.04])
