from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from sklearn.frozen import FrozenEstimator
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.pipeline import make_pipeline
from threadpoolctl import threadpool_info, threadpool_limits

import skbl
from tests.support import long_only, rebuilt, stock_returns, strategy


def in_dollars(market, weights, wealth, spread=0.0):
    """Hold shares and cash day by day; pay for every dollar traded. Gives net return, cost and turnover."""
    price, bill = (1 + market.returns.fillna(0)).cumprod(), (1 + market.risk_free).cumprod()
    shares, known_volume, rows = pd.Series(0.0, weights.columns), np.nan, []
    for start, end in pairwise(weights.index):
        days = market.dollar_volume.loc[start - pd.DateOffset(months=6) + pd.Timedelta(days=1) : start]
        known_volume = days.mean().fillna(known_volume)
        capital = wealth(start, known_volume)
        shares[market.delisted.index[market.delisted <= start]] = 0
        traded = weights.loc[start] * capital - shares * price.loc[start]
        paid = (0.001 * (traded / (0.01 * known_volume)) * traded + spread * traded.abs()).sum()
        shares = weights.loc[start] * capital / price.loc[start]
        cash = (capital - shares @ price.loc[start]) * bill[end] / bill[start]
        profit = shares @ price.loc[end] + cash - paid - capital * bill[end] / bill[start]
        rows.append(np.array([profit, paid, traded.abs().sum()]) / capital)
    return np.array(rows)


def ledger(result):
    return np.column_stack([result.returns, result.costs, result.turnover])


def test_a_backtest_equals_a_simulation_in_dollars(market, viewed):
    X, y = viewed
    result = skbl.backtest(skbl.BLAPTAllocator(), X, y)
    expected = in_dollars(
        market, result.weights, lambda date, volume: volume[X.exposures(date).index].sum() / 10
    )
    assert_allclose(ledger(result), expected, atol=1e-12)
    assert ((result.weights.shift().fillna(0) != 0) & (result.weights == 0)).any().any(), "something delisted"


def test_a_spread_and_the_users_wealth_are_charged_likewise(market, viewed):
    X, y = viewed
    wealth = pd.Series([1e7, 3e7], pd.to_datetime(["2000-01-01", "2004-01-10"]))
    result = skbl.backtest(skbl.BLAPTAllocator(wealth=wealth, spread=5e-4), X, y)
    assert_allclose(
        ledger(result),
        in_dollars(market, result.weights, lambda date, _: wealth.asof(date), 5e-4),
        atol=1e-12,
    )


def test_one_book_runs_through_the_folds_so_a_change_of_model_pays(market, viewed):
    X, y = viewed
    search = GridSearchCV(
        skbl.BLAPTAllocator(wealth=1e7), {"risk_aversion": [2, 200]}, cv=skbl.WalkForward(4)
    )
    cv = skbl.WalkForward(6, train_size=8)
    result = skbl.backtest(search, X, y, cv=cv)
    assert (
        len({search.fit(X[train], y.iloc[train]).best_params_["risk_aversion"] for train, _ in cv.split(X)})
        == 2
    )
    assert result.weights.index.equals(X.dates[8:])
    assert_allclose(ledger(result)[1:], in_dollars(market, result.weights, lambda *_: 1e7)[1:], atol=1e-12)


def test_folds_change_nothing_for_a_strategy_with_nothing_to_tune(viewed):
    X, y = viewed
    allocator = skbl.BLAPTAllocator(prior="state-space", max_drawdown=0.3)
    folded = skbl.backtest(allocator, X, y, cv=skbl.WalkForward(10, partial=True))
    assert_frame_equal(folded.weights, skbl.backtest(allocator, X, y).weights[10:], rtol=1e-10)


def test_a_loss_across_a_halt_on_a_rebalance_date_is_not_dodged(market, panel):
    asset, dates = market.returns.dropna(axis=1).columns[0], panel[0].dates
    results = []
    for move in (0.0, -0.25):
        returns = market.returns.copy()
        returns.loc[dates[10] : dates[12] - pd.Timedelta(days=1), asset] = np.nan
        returns.loc[dates[12], asset] = move
        halted = rebuilt(market, returns=returns)
        results.append(skbl.backtest(skbl.BLAPTAllocator(wealth=1e7), *skbl.make_panel(halted)))
    calm, shocked = results
    position = calm.weights.loc[dates[9], asset] * (1 + returns.loc[dates[9] : dates[10], asset][1:]).prod()
    assert_allclose(shocked.weights.loc[dates[10:12], asset], position)
    assert shocked.returns[dates[11]] - calm.returns[dates[11]] == pytest.approx(-0.25 * position)
    assert shocked.daily_returns(halted).sum() == pytest.approx(shocked.returns.sum())


def test_daily_returns_and_attribution_add_up(market, viewed):
    X, y = viewed
    result = skbl.backtest(skbl.BLAPTAllocator(), X, y)
    daily = result.daily_returns(market)
    assert_allclose(daily.groupby(X.dates.searchsorted(daily.index)).sum(), result.returns, atol=1e-13)
    first_day = market.returns.loc[daily.index[0]] - market.risk_free[daily.index[0]]
    assert daily.iloc[0] == pytest.approx((result.weights.iloc[0] * first_day).sum() - result.costs.iloc[0])
    assert_allclose(result.attribution.sum(axis=1), result.returns, atol=1e-13)
    exposure = X.exposures(X.dates[3]).mul(result.weights.iloc[3], axis=0).sum()
    assert result.attribution["factors"].iloc[3] == pytest.approx(exposure @ X.factor_returns.loc[X.dates[4]])
    with pytest.raises(ValueError, match="does not give the backtest's return"):
        result.daily_returns(rebuilt(market, risk_free=None))


def test_the_summary_agrees_with_empyrical(viewed):
    empyrical = pytest.importorskip("empyrical")
    result = skbl.backtest(skbl.BLAPTAllocator(), *viewed)
    functions = empyrical.annual_return, empyrical.annual_volatility, empyrical.sharpe_ratio
    expected = [
        *(f(result.returns, annualization=24) for f in functions),
        empyrical.max_drawdown(result.returns),
    ]
    assert_allclose(result.summary()[["compound_return", "volatility", "sharpe", "max_drawdown"]], expected)


def test_look_ahead_is_refused(viewed):
    X, y = viewed
    allocator = skbl.BLAPTAllocator()
    with pytest.raises(ValueError, match="look ahead"):
        skbl.backtest(allocator, X, y, cv=KFold(3))
    with pytest.raises(ValueError, match="seen the answers"):
        skbl.backtest(GridSearchCV(allocator, {"risk_aversion": [1, 2]}), X, y)
    with pytest.raises(ValueError, match="without a gap or an overlap"):
        skbl.backtest(allocator, X, y, cv=[([0, 1], [2, 3]), ([0, 1], [3, 4])])


def test_the_daily_drawdown_sees_a_crash_that_is_over_by_the_next_rebalance():
    returns = stock_returns(drift=0.3) / 10
    returns.loc["2019-05-07"], returns.loc["2019-05-10"] = -0.25, 1 / 3
    summary = skbl.backtest(long_only(), *skbl.make_panel(skbl.Market(returns))).summary()
    assert summary["max_drawdown"] > -0.05
    assert summary["max_drawdown_daily"] == pytest.approx(-0.25, abs=0.02)


def test_a_frozen_strategy_is_traded_and_planned_without_a_refit(panel):
    X, y = panel
    fitted = strategy().fit(X[:10], y)
    expected = fitted.predict(X[10:20])
    for frozen in (FrozenEstimator(fitted), make_pipeline(fitted[:-1], FrozenEstimator(fitted[-1]))):
        assert_frame_equal(skbl.backtest(frozen, X[10:20], y).weights, expected)
        assert_frame_equal(skbl.plan_trades(frozen, X, {}).trades, skbl.plan_trades(fitted, X, {}).trades)
    assert fitted[-1].holdings_.name == X.dates[9]
    search = GridSearchCV(skbl.BLAPTAllocator(), {"risk_aversion": [5, 10]}, cv=skbl.WalkForward(4))
    frozen = FrozenEstimator(search.fit(X[:10], y[:10]))
    assert_frame_equal(skbl.backtest(frozen, X[10:20], y).weights, search.predict(X[10:20]))
    with pytest.raises(ValueError, match="seen the answers"):
        skbl.backtest(frozen, X[9:20], y)


def test_a_failed_backtest_gives_blas_its_threads_back(viewed):
    X, y = viewed
    with threadpool_limits(2, "blas"):
        before = [pool for pool in threadpool_info() if pool["num_threads"] == 2]
        with pytest.raises(ValueError, match="no return for") as failure:
            skbl.backtest(skbl.BLAPTAllocator(), X, y.assign(A00=np.nan))
        assert failure.traceback, "the frames of the run are still alive"
        assert [pool for pool in threadpool_info() if pool["num_threads"] == 2] == before != []
