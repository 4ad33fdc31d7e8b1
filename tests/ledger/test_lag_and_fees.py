"""Late fills, borrow fees and replayed weights, against a broker's records."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal, assert_series_equal

import skbl
from tests.support import rebuilt, stock_returns, strategy, untidy_market

pytestmark = pytest.mark.filterwarnings("ignore:.*(comes? back|came back|no price)")
WEALTH, SPREAD = 1e6, 5e-4


def allocator_for(market, lag):
    fees = pd.Series(np.linspace(0.002, 0.08, 24), market.returns.columns)
    return skbl.BLAPTAllocator(20, wealth=WEALTH, reinvest=True, spread=SPREAD, borrow_fee=fees, fill_lag=lag)


def at_the_broker(market, weights, lag, fees):
    """The fund's value at every close. Orders are in shares, and wait for a price until the next ones."""
    shares, orders, last, marks = (pd.Series(0.0, weights.columns) for _ in range(4))
    cash, owed, values, due, before = WEALTH, 0.0, {}, 0, weights.index[0]
    seen = pd.Series(market.prices.index[0], weights.columns)

    def fill(price):
        nonlocal cash, owed, shares, orders
        now = orders.where(price.notna(), 0.0)
        dollars = now * last
        cash, shares, orders = cash - dollars.sum(), shares + now, orders - now
        owed -= (SPREAD * dollars.abs() + 0.1 * dollars**2 / market.dollar_volume).sum()

    for day, price in market.prices.loc[: weights.index[-1]].iterrows():
        cash *= 1 + market.risk_free[day] * (day > weights.index[0])
        owed += (shares.clip(upper=0) * marks * fees).sum() * (day - before).days / 365.25
        last, seen, due, before = price.fillna(last), seen.mask(price.notna(), day), due - 1, day
        if due <= 0:
            fill(price)
        over = ((day - seen).dt.days > 100) | (market.delisted.reindex(shares.index) == day)
        # A position that is paid out stays on the books, at its last price, until the next rebalance.
        orders[over] = 0
        values[day] = cash + owed + shares @ last
        if day in weights.index:
            shares[over | (market.delisted.reindex(shares.index).between(seen, day))] = 0
            cash, owed, marks, due = values[day] - shares @ last, 0.0, last, lag
            orders = (weights.loc[day] * values[day] / last).fillna(0) - shares
            if not lag:
                fill(price)
    return pd.Series(values)


@pytest.mark.parametrize(("seed", "lag"), [(1, 0), (2, 1), (4, 3)])
def test_fees_and_the_lag_equal_a_ledger_in_dollars(seed, lag):
    market = untidy_market(seed)
    X, y = skbl.make_panel(market, warmup=30)
    allocator = allocator_for(market, lag)
    result = skbl.backtest(allocator, X, y)
    values = at_the_broker(market, result.weights, lag, allocator.borrow_fee)
    assert (result.weights < -0.01).any().any()
    assert_allclose(result.wealth, values[X.dates[:-1]], rtol=1e-10)
    total = result.total_returns()
    assert_allclose(WEALTH * (1 + total).cumprod()[X.dates[1:]], values[X.dates[1:]], rtol=1e-10)
    # Within a period the fee accrues evenly, and not as the short side changes.
    assert_allclose(WEALTH * (1 + total).cumprod(), values[total.index], rtol=1e-4 if lag else 1e-10)
    assert_allclose(result.daily_returns(market).sum(), result.returns.sum())
    assert allocator.fit(X).score(X, y) == pytest.approx(result.summary()["sharpe"])
    assert_allclose(allocator.fit(X[:9]).predict(X[9:]), result.weights[9:], atol=1e-9)


def test_a_late_fill_misses_the_first_days_move_and_the_decision_does_not_see_it(market, panel):
    X, y = panel
    day = market.returns.index[market.returns.index.get_loc(X.dates[0]) + 1]
    shocked = market.returns.copy()
    shocked.loc[day] += np.linspace(-0.1, 0.1, shocked.shape[1])
    X_shocked, y_shocked = skbl.make_panel(rebuilt(market, returns=shocked))
    allocator = skbl.BLAPTAllocator(impact=0, fill_lag=1)
    calm, hit = skbl.backtest(allocator, X[:3], y), skbl.backtest(allocator, X_shocked[:3], y_shocked)
    assert_frame_equal(hit.weights[:1], calm.weights[:1])
    assert hit.daily_returns()[day] == pytest.approx(0, abs=1e-15)
    with pytest.raises(ValueError, match="fill_lag=15 is in rows of the market"):
        skbl.backtest(allocator.set_params(fill_lag=15), X, y)


@pytest.mark.parametrize("lag", [0, 2])
def test_a_strategys_own_weights_replay_to_its_returns_exactly(lag):
    market = untidy_market(3)
    X, y = skbl.make_panel(market, warmup=30)
    pipeline = strategy().set_params(allocate=allocator_for(market, lag).set_params(benchmark="equal"))
    result = skbl.backtest(pipeline, X, y)
    replayed = skbl.backtest(result.weights.iloc[:, ::-1], X, y, costs=pipeline)
    for name in ("returns", "costs", "turnover", "wealth", "active_returns"):
        assert_series_equal(getattr(replayed, name), getattr(result, name), check_exact=True)
    assert_series_equal(replayed.total_returns(), result.total_returns(), check_exact=True)


@pytest.fixture(scope="module")
def plain():
    market = skbl.Market(
        stock_returns(n_assets=10)[:"2019"], risk_free=pd.Series(1e-4, stock_returns().index)
    )
    return market, *skbl.make_panel(market)


def test_between_its_dates_a_frame_of_weights_is_bought_and_held(plain):
    market, X, y = plain
    weights = pd.DataFrame({"S00": [0.6], "S03": [0.4]}, X.dates[[5]])
    result = skbl.backtest(weights, X, y, costs=skbl.BLAPTAllocator(impact=0, reinvest=True))
    value = (1 + market.returns.loc[X.dates[5] : X.dates[-1]][1:]).cumprod() @ weights.iloc[0].reindex(
        X.assets, fill_value=0
    )
    assert_allclose((1 + result.total_returns()).cumprod(), value)
    assert_allclose(result.turnover, np.arange(len(result.turnover)) == 0)


def test_active_figures_are_those_of_the_difference_from_the_benchmark(plain):
    _, X, y = plain
    result = skbl.backtest(skbl.BLAPTAllocator(impact=0, benchmark="equal", target_volatility=0.03), X, y)
    active, summary = result.returns - y.mean(axis=1)[:-1], result.summary()
    expected = [24 * active.mean(), 24**0.5 * active.std(), 0.03, 24**0.5 * active.mean() / active.std()]
    figures = ["active_return", "tracking_error", "predicted_tracking_error", "information_ratio"]
    assert_allclose(summary[figures], expected, rtol=1e-5)
    assert "tracking_error" not in skbl.backtest(skbl.BLAPTAllocator(impact=0), X, y).summary()


def test_bad_weights_and_fees_are_named(plain):
    _, X, y = plain
    good = pd.DataFrame(0.1, X.dates, X.assets)
    for weights, costs, message in [
        (good.shift(1, freq="D"), None, "dates that X lacks"),
        (good.add_prefix("x"), None, "unknown assets 'xS00'"),
        (good.assign(S04=np.nan), None, "must be 0 where nothing is held, but 'S04'"),
        (-good, skbl.BLAPTAllocator(impact=0, borrow_fee={"S00": 0.01}), "borrow_fee has no value for 'S01'"),
        (good, skbl.BLAPTAllocator(impact=0, borrow_fee=0.5), "50 basis points"),
        (skbl.BLAPTAllocator(), skbl.BLAPTAllocator(), "costs is for a DataFrame"),
    ]:
        with pytest.raises(ValueError, match=message):
            skbl.backtest(weights, X, y, costs=costs)
    with pytest.warns(UserWarning, match="per cent"):
        skbl.backtest(100 * good, X, y)
