"""Whole strategies on markets with halts, reused tickers, coins, bill funds and changing calendars."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import skbl

INVESTED = skbl.Constraints(min_weight=0, budget=1)
MONTHLY_FUNDS = {"exposures": "assets", "rebalance": "MS", "warmup": 12}


def prices(n, start="2011", freq="B", volatility=0.012, seed=0):
    rng, dates = np.random.default_rng(seed), pd.date_range(start, "2015-12-31", freq=freq)
    returns = rng.normal(3e-4, 0.008, (len(dates), 1)) + rng.normal(0, volatility, (len(dates), n))
    return pd.DataFrame(50 * np.exp(returns.cumsum(axis=0)), dates, [f"S{i}" for i in range(n)])


def panel(table, market=None, **settings):
    return skbl.make_panel(skbl.Market(prices=table, **market or {}), **MONTHLY_FUNDS | settings)


@pytest.mark.parametrize("every", [1000, 12, 1])
def test_weights_that_are_left_alone_earn_what_their_asset_earns(every):
    table = prices(3)
    table["S0"] *= np.exp(np.linspace(0, 1.5, len(table)))
    X, y = panel(table)
    result = skbl.backtest(pd.DataFrame({"S0": 1.0}, X.dates[::every]), X, y)
    start, end = table.loc[X.dates[[0, -1]], "S0"]
    assert (1 + result.total_returns()).prod() == pytest.approx(end / start)


def test_weights_of_a_weekend_are_traded_on_the_next_day_and_others_are_refused():
    weights = pd.DataFrame({"S0": np.linspace(0.1, 1, 59)}, pd.date_range("2011", periods=59, freq="ME"))
    X, y = panel(prices(3), rebalance=weights.index)
    with pytest.warns(UserWarning, match="traded on its next"):
        held = skbl.backtest(weights, X, y).weights["S0"]
    assert held["2015-02-02"] == weights.loc["2015-01-31", "S0"]
    with pytest.raises(ValueError, match="dates that X lacks"):
        skbl.backtest(weights.shift(-10, freq="D"), X, y)


def test_an_index_fund_and_its_benchmark_take_a_halted_members_loss_together():
    table = prices(8)
    table.loc["2014-03-10":"2014-04-20", "S1"] = np.nan
    table.loc["2014-04-21":, "S1"] *= 0.3
    X, y = panel(table, {"market_cap": table * 1e6})
    fund = skbl.make_strategy([], impact=0, benchmark="market_cap", reinvest=True, wealth=1e6)
    result = skbl.backtest(fund, X, y)
    index = table.ffill().sum(axis=1)[X.dates]
    assert_allclose(result.benchmark_returns, (index.shift(-1) / index - 1)[:-1], atol=1e-12)
    assert_allclose(result.active_returns, 0, atol=1e-9)


@pytest.mark.filterwarnings("ignore:.*(comes back|more assets than factors)")
@pytest.mark.parametrize("exposures", [None, "assets"])
def test_a_reused_ticker_has_the_risk_of_its_new_owner(exposures):
    table, wild = prices(12), prices(1, volatility=0.06, seed=1)["S0"]["2014-05-28":]
    calm = pd.Series(50 * np.exp(np.random.default_rng(2).normal(0, 0.005, len(table)).cumsum()), table.index)
    table["T"] = pd.concat([calm[:"2014-03-14"], wild])
    X, _ = panel(table, {"delisted": {"T": "2014-03-14"}}, exposures=exposures)
    X = skbl.RiskModel().fit_transform(X)
    joined = next(date for date in X["2014-04":].dates if "T" in X.exposures(date).index)
    assert joined > pd.Timestamp("2015")
    assert X.covariance(joined).loc["T", "T"] == pytest.approx(21.75 * 0.06**2, rel=0.5)


@pytest.mark.filterwarnings("ignore:.*exactly zero")
def test_a_price_carried_past_a_delisting_is_no_new_listing():
    table = prices(4)
    table.loc["2013-03-15":, "S1"] = table.loc["2013-03-14", "S1"]
    X, y = panel(table, {"delisted": {"S1": "2013-03-14"}})
    weights = skbl.backtest(skbl.make_strategy([], impact=0, constraints=INVESTED), X, y).weights["S1"]
    assert weights[:"2013-03"].all()
    assert not weights["2013-04":].any()


def test_stocks_beside_coins_rebalance_on_weekdays_and_coins_alone_on_any_day():
    coins = prices(2, "2014", "D", seed=1).add_prefix("coin ")
    X, _ = panel(pd.concat([prices(2, "2014"), coins], axis=1, sort=True), rebalance="W-FRI")
    assert set(X.dates.day_name()) == {"Monday"}
    assert set(panel(coins, rebalance="W-FRI")[0].dates.day_name()) == {"Saturday"}


def test_an_asset_that_is_shut_on_every_rebalance_date_is_named():
    table = prices(4, "2015")
    table.loc[table.index.day_name() == "Monday", "S3"] = np.nan
    with pytest.warns(UserWarning, match="'S3' have no price on most rebalance dates"):
        panel(table, rebalance="W")


def test_forecasting_a_bill_funds_interest_is_no_skill():
    table = prices(3)
    rate = pd.Series(0.027 / 261, table.index)
    bill = table.assign(
        bill=np.cumprod(1 + 0.03 / 261 + np.random.default_rng(5).normal(0, 1e-4, len(table)))
    )
    strategy = skbl.make_strategy([("mean", skbl.MeanView())], impact=0, constraints=INVESTED)
    without, beside = (
        skbl.backtest(strategy, *panel(each, {"risk_free": rate})).believed["mean"].mean()
        for each in (table, bill)
    )
    assert beside == pytest.approx(without, abs=0.1)
    with pytest.warns(UserWarning, match="'bill' earn steadily.*Give risk_free"):
        panel(bill)


@pytest.mark.parametrize(("before", "after", "pace"), [("MS", "W-MON", 52), ("W-MON", "MS", 12)])
def test_a_yearly_target_follows_a_schedule_that_changes_its_pace(before, after, pace):
    dates = pd.date_range("2011", "2013-12-31", freq=before).union(pd.date_range("2014", "2016", freq=after))
    with pytest.warns(UserWarning, match="change their pace"):
        X, y = panel(prices(3), rebalance=dates)
    X = X["2014-06":]
    result = skbl.backtest(skbl.make_strategy([], impact=0, target_volatility=0.1), X, y.loc[X.dates])
    assert_allclose(result.predicted_volatility, 0.1 / np.sqrt(pace), rtol=0.01)


def test_one_extra_rebalance_the_next_day_does_not_make_a_schedule_daily():
    dates = [*pd.date_range("2011", "2013", freq="MS"), pd.Timestamp("2011-08-02")]
    X, _ = panel(prices(3), rebalance=sorted(dates))
    assert X.periods_per_year == pytest.approx(12.5, abs=0.1)


@pytest.mark.filterwarnings("ignore")
def test_volume_is_daily_whatever_the_rows_turn_into_later():
    table = prices(3)
    kept = (table.index >= "2014") | table.index.isin(pd.date_range("2011", "2014", freq="BME"))
    volume = (table * 0 + 1e6).cumsum()[kept].diff().bfill()
    X, _ = panel(table[kept], {"dollar_volume": volume})
    for date in ("2013-06-28", "2014-02-03", "2015-06-01"):
        assert_allclose(X.dollar_volume(date), 1e6, rtol=0.05)


def test_two_people_who_are_certain_of_different_things_get_a_warning():
    X, y = panel(prices(3, "2014"))
    sheet = pd.DataFrame(
        {"date": "2015-06-01", "source": ["a", "b"], "long": "S0", "mean": [0.02, 0.08], "sd": 0}
    )
    with pytest.warns(UserWarning, match="Their sources differ"):
        skbl.backtest(skbl.make_strategy([], impact=0), X.with_views(skbl.read_views(sheet)), y)


def plan_for(table, **account):
    X, y = panel(table, {"close": table}, latest=True)
    fund = skbl.make_strategy([], impact=0, constraints=skbl.Constraints(min_weight=0, max_weight=0.3))
    return skbl.plan_trades(fund.fit(X, y), X, shares={"S0": 100}, **{"cash": 1e6, **account})


@pytest.mark.parametrize(
    ("rows", "assets", "factor", "message"),
    [
        (1, 1, 100, "'S0' more than doubled or halved"),
        (5, 1, 1, "'S0' have not moved"),
        (1, 3, np.nan, "Too few assets have a price on 2015-12-31.*ends on 2015-12-30"),
    ],
)
def test_orders_warn_of_a_doubtful_end_of_the_data(rows, assets, factor, message):
    table = prices(4, "2014")
    table.iloc[-rows:, :assets] = table.iloc[-rows - 1, :assets].to_numpy() * factor
    with pytest.warns(UserWarning, match=message):
        plan_for(table)


def test_a_price_in_pence_is_doubted_beside_adjusted_prices_too():
    X, y = panel(table := prices(4, "2014"), latest=True)
    fund = skbl.make_strategy([], impact=0).fit(X, y)
    with pytest.warns(UserWarning, match="far from the market's closes for 'S0'"):
        skbl.plan_trades(fund, X, shares={}, cash=1e6, prices=table.iloc[-1] * [100, 1, 1, 1])


@pytest.mark.filterwarnings("ignore:.*no price")
def test_a_halted_holding_over_its_limit_shows_as_a_breach():
    table = prices(4, "2014")
    table.iloc[-15:, 0] = np.nan
    plan = plan_for(table, cash=100 * table["S0"].iloc[-16])
    assert plan.limits.loc["max_weight", "room"] == pytest.approx(0.3 - 0.5)
