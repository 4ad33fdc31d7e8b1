import joblib
import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_series_equal
from scipy.stats import norm

from skbl.data import history_of, rows_of
from skbl.evaluation._risk_table import risk_table
from skbl.posterior import Posterior
from tests.risk.markets import fund_panel, panel_of, stocks
from tests.support import ROOT


def posteriors(X, premium=0.01, specific=1.0):
    history, k = history_of(X), len(X.factors)
    for t in rows_of(X).tolist():
        assets = history.universe(t)
        F, D = 1e-3 * (np.eye(k) + 0.3), specific * 1e-3 * (1 + assets % 4)
        yield t, assets, Posterior(history.exposures(t), premium * np.cos(np.arange(k)), F, D)


def by_dense_algebra(returns, X, y, forecasts):
    rows, logs, safest = [], [], []
    for date, (_, assets, posterior) in zip(X.dates[:-1], forecasts, strict=False):
        names, covariance = X.assets[assets], posterior.covariance()
        outcome, deviations, ones = y.loc[date, names], np.sqrt(np.diag(covariance)), np.ones(len(names))
        squares = (outcome / deviations) ** 2
        trailing, size = returns[date - pd.Timedelta(days=729) : date].std(), max(len(names) // 10, 1)
        tenths = [squares[pick(size).index].mean() for pick in (trailing.nsmallest, trailing.nlargest)]
        books = [ones, np.linalg.solve(covariance, posterior.mean), np.linalg.solve(covariance, ones)]
        rows.append([squares.mean(), *tenths, *((w @ outcome) ** 2 / (w @ covariance @ w) for w in books)])
        safest.append(books[2] @ outcome / books[2].sum())
        logs.append(norm.logpdf(outcome, 0, deviations).mean())
    return [*np.sqrt(np.mean(rows, axis=0)), np.std(safest, ddof=1) * np.sqrt(24), np.mean(logs)]


def test_the_table_is_that_of_dense_algebra():
    returns, industry, _ = stocks(900)
    X, y = panel_of(returns, industry)
    expected = by_dense_algebra(returns, X, y, posteriors(X))
    assert risk_table(X, posteriors(X)).tolist() == pytest.approx(expected)


def test_so_is_that_of_three_funds_with_negligible_specific_variance():
    returns = stocks(400, 3)[0]
    X, y = fund_panel(returns)
    expected = by_dense_algebra(returns, X, y, posteriors(X, specific=1e-8))
    assert risk_table(X, posteriors(X, specific=1e-8)).tolist() == pytest.approx(expected)


def test_without_expected_returns_only_the_optimal_book_is_missing(panel):
    X = panel[0][:6]
    found, usual = risk_table(X, posteriors(X, premium=0)), risk_table(X, posteriors(X))
    assert np.isnan(found["optimal_book"])
    assert_series_equal(found.drop("optimal_book"), usual.drop("optimal_book"))


def test_the_last_date_has_nothing_to_score(panel):
    X = panel[0][-1:]
    assert risk_table(X, posteriors(X)).isna().all()


def test_a_panel_of_format_1_ranks_stocks_by_their_returns_over_its_periods():
    X = joblib.load(ROOT / "tests" / "saved" / "format_1" / "panel.joblib")[-3:-1]
    history, squares = history_of(X), []
    for t, assets, posterior in posteriors(X):
        wildest = history.total_returns[: t + 1, assets].std(axis=0).argmax()
        outcome = history.total_returns[t + 1, assets[wildest]] - history.risk_free[t + 1]
        squares.append(outcome**2 / posterior.covariance()[wildest, wildest])
    assert risk_table(X, posteriors(X))["wildest_tenth"] == pytest.approx(np.sqrt(np.mean(squares)))


def test_forecasts_of_other_rows_are_refused(panel):
    X = panel[0]
    with pytest.raises(ValueError, match="one entry for each of the 3 rows"):
        risk_table(X[:3], posteriors(X[1:4]))
