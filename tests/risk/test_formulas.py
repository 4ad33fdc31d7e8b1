"""The risk model's formulas, against other software and hand calculations."""

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from statsmodels.stats.sandwich_covariance import S_hac_simple

from skbl.risk._covariance import components, surprises, with_unseen, without_noise
from skbl.risk._moments import RunningSums
from skbl.risk._regression import regress


def test_the_regression_is_statsmodels_weighted_least_squares():
    rng = np.random.default_rng(0)
    X, returns, variances = rng.normal(size=(20, 4)), rng.normal(size=(3, 20)), rng.uniform(0.1, 5, 20)
    X[:, 2] = 0
    fit, held = regress(X, returns, variances), X[:, [0, 1, 3]]
    assert fit.held.tolist() == [0, 1, 3]
    for row, factors, common in zip(returns, fit.factor_returns, fit.common, strict=True):
        expected = sm.WLS(row, held, 1 / variances).fit()
        assert_allclose(factors, expected.params)
        assert_allclose(common, expected.fittedvalues)
    whitened = sm.OLS(returns[0], held / np.sqrt(variances)[:, None]).fit()
    assert_allclose(fit.freedom, 1 - whitened.get_influence().hat_matrix_diag)


def test_running_sums_give_newey_and_west_whatever_the_blocks():
    rows = np.random.default_rng(0).normal(size=(50, 3))
    running, padded = RunningSums(3), np.vstack([rows, np.zeros((3, 3))])
    sums = np.vstack([running(block, 4) for block in np.split(padded, [1, 2, 13, 30])])
    assert_allclose(sums.T @ sums, S_hac_simple(rows, nlags=3))


def test_surprises_average_one_when_the_forecast_is_right_and_tell_the_market_from_the_rest():
    rng, correlation = np.random.default_rng(0), 0.6 + 0.4 * np.eye(5)
    scores, root = rng.multivariate_normal(np.zeros(5), correlation, 20_000), components(correlation)
    assert_allclose(np.mean(surprises(scores, root)[:2], axis=1), [1, 1], rtol=0.03)
    stormy = scores + scores.mean(axis=1, keepdims=True)
    assert_allclose(np.mean(surprises(stormy, root)[:2], axis=1), [4, 1], rtol=0.03)


def test_contradictory_correlations_leave_no_portfolio_without_risk():
    root = components(np.array([[1, 0.9, 0.9], [0.9, 1, 0], [0.9, 0, 1]]))
    assert_allclose(np.diag(root @ root.T), 1)
    assert np.linalg.eigvalsh(root @ root.T).min() > 0.1


def test_with_ten_rows_a_factor_half_the_noise_is_removed_but_at_most_half_the_variance():
    root = without_noise(np.diag([2.0, 1.0, 3.0]), np.diag([1.0, 0.1, 0.0]), n_rows=30)
    assert_allclose(root @ root.T, np.diag([4 - 0.5, 0.5, 9]), atol=1e-12)


def test_an_unseen_industry_is_like_the_others():
    seen, industries = np.array([True, True, False, True]), np.array([False, True, True, True])
    F = with_unseen(np.array([[1, 0.2, 0.4], [0.2, 4, 0], [0.4, 0, 6]]), seen, industries)
    assert F[2] == pytest.approx([0.3, 2, 5, 3])
