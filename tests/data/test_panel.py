import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal
from scipy import stats

import skbl
from tests.support import noise, rebuilt, strategy


def scores(values):
    reach = 3 * 1.4826 * stats.median_abs_deviation(values)
    return stats.zscore(values.clip(values.median() - reach, values.median() + reach))


def test_styles_equal_their_definitions(market, panel):
    X, date = panel[0], panel[0].dates[20]
    exposures = X.exposures(date)

    def between(table, far, near=0):
        dates = table.index
        return table[
            (dates > date - pd.DateOffset(months=far)) & (dates <= date - pd.DateOffset(months=near))
        ]

    excess = between(market.returns.sub(market.risk_free, axis=0), 24)[exposures.index]
    index = sm.add_constant(between(market.benchmark - market.risk_free, 24))
    fits = [sm.OLS(excess[asset], index, missing="drop").fit() for asset in excess]
    raw = {
        "beta": pd.Series([fit.params.iloc[1] for fit in fits]),
        "volatility": pd.Series([fit.mse_resid**0.5 for fit in fits]),
        "momentum": (1 + between(market.returns, 12, 1)[exposures.index]).prod() - 1,
        "size": np.log(market.market_cap.loc[date, exposures.index]),
        "value": market.earnings_yield.loc[date, exposures.index],
    }
    for name, values in raw.items():
        assert_allclose(exposures[name], scores(values), atol=1e-9, err_msg=name)
    assert_array_equal(exposures.iloc[:, 5:], pd.get_dummies(market.industry[exposures.index]))
    assert_allclose(
        X.dollar_volume(date)[exposures.index], between(market.dollar_volume, 6).mean()[exposures.index]
    )


def test_y_is_the_excess_return_to_the_next_rebalance(market, panel):
    X, y = panel
    level = (1 + market.returns.fillna(0)).cumprod().loc[X.dates]
    bill = (1 + market.risk_free).cumprod().loc[X.dates]
    expected = (level.shift(-1) / level).sub(bill.shift(-1) / bill, axis=0)
    assert_allclose(y, expected.where(y.notna()), atol=1e-12)
    assert y.iloc[-1].isna().all()
    assert all(y.loc[date, X.exposures(date).index].notna().all() for date in X.dates[:-1])
    assert y.min().min() < -0.25, "a delisting loss is in it"


def test_factor_returns_equal_least_squares(panel):
    X, y = panel
    for t in (0, 17):
        exposures = X.exposures(X.dates[t])
        fit = sm.OLS(y.iloc[t][exposures.index], exposures).fit()
        assert_allclose(X.factor_returns.loc[X.dates[t + 1]], fit.params, atol=1e-12)
        assert X.specific_variance.iloc[t + 1] == pytest.approx(fit.mse_resid)


@pytest.mark.parametrize(
    ("rebalance", "expected", "per_year"),
    [
        ("SMS", ["2004-05-03", "2004-05-17", "2004-06-01", "2004-06-15"], 24),
        ("MS", ["2004-05-03", "2004-06-01"], 12),
        ("ME", ["2004-05-03", "2004-06-01"], 12),
        (pd.date_range("1999-01-02", "2009-01-01", freq="4W-SAT"), ["2004-05-17", "2004-06-14"], 365.25 / 28),
    ],
)
def test_rebalances_fall_on_the_first_trading_day(market, rebalance, expected, per_year):
    X, _ = skbl.make_panel(market, rebalance=rebalance, warmup=10)
    assert list(X["2004-05":"2004-06"].dates.strftime("%Y-%m-%d")) == expected
    assert X.periods_per_year == pytest.approx(per_year)


def test_a_holiday_with_one_quote_is_no_trading_day(market):
    returns = market.returns.copy()
    returns.loc["2004-06-01", returns.columns[1:]] = np.nan
    assert skbl.make_panel(rebuilt(market, returns=returns))[0]["2004-06"].dates[0] == pd.Timestamp(
        "2004-06-02"
    )


def test_top_takes_the_largest(market, panel):
    date = panel[0].dates[5]
    largest = market.market_cap.loc[date, panel[0].exposures(date).index].nlargest(20)
    assert set(skbl.make_panel(market, top=20)[0].exposures(date).index) == set(largest.index)


def test_a_young_stock_joins_after_a_year_and_shortens_nothing(market, panel):
    young = market.returns.dropna(axis=1).columns[0]
    returns = market.returns.copy()
    returns.loc[:"2003-06-10", young] = np.nan
    X, _ = skbl.make_panel(rebuilt(market, returns=returns))
    assert X.dates.equals(panel[0].dates)
    assert young not in X.exposures("2004-06-01").index
    assert young in X.exposures("2004-06-15").index


def test_an_untidy_universe_trades_and_is_reported(market):
    rng, steady = np.random.default_rng(0), market.returns.dropna(axis=1).columns
    industry = pd.DataFrame([market.industry] * 3, pd.to_datetime(["2000-01-01", "2003-08-01", "2004-08-01"]))
    industry.loc["2003-08-01", steady[0]] = "alone"
    industry[steady[1]] = None
    untidy = rebuilt(
        market,
        returns=market.returns.mask(rng.random(market.returns.shape) < 0.02),
        earnings_yield=market.earnings_yield.assign(**dict.fromkeys(steady[:8], np.nan)),
        industry=industry,
    )
    with pytest.warns(UserWarning, match="value for .*industry for"):
        X, y = skbl.make_panel(untidy)
    alone = X.factor_returns["alone"]
    assert alone[:"2003-08-01"].isna().all()
    assert alone["2003-09":"2004-07"].notna().any()
    assert alone["2004-09":].isna().all()
    assert np.isfinite(skbl.backtest(strategy(), X, y).returns).all()


def own_exposures(market):
    rng = np.random.default_rng(1)
    index = pd.MultiIndex.from_product([market.returns.index[::60], market.returns.columns])
    return pd.DataFrame({"one": 1.0, "signal": rng.normal(size=len(index))}, index)


def test_own_exposures_are_used_as_last_given(market):
    exposures = own_exposures(market)
    X, _ = skbl.make_panel(market, exposures=exposures.sample(frac=1, random_state=0))
    given = market.returns.index[::60]
    found = X.exposures(X.dates[9])
    assert_array_equal(found, exposures.loc[given[given <= X.dates[9]][-1]].loc[found.index])


def test_collinear_exposures_share_one_return(market):
    exposures = own_exposures(market)
    plain, _ = skbl.make_panel(market, exposures=exposures)
    X, _ = skbl.make_panel(market, exposures=exposures.assign(twin=1e9 * exposures["signal"]))
    assert_allclose(2 * X.factor_returns["signal"], plain.factor_returns["signal"], atol=1e-12)
    assert_allclose(2e9 * X.factor_returns["twin"], plain.factor_returns["signal"], atol=1e-12)
    assert_allclose(X.specific_variance, plain.specific_variance)


@pytest.mark.parametrize(("frequency", "per_year"), [("W-FRI", 24), ("ME", 12)])
def test_windows_and_volumes_follow_coarser_data(frequency, per_year):
    daily = skbl.datasets.make_market(30, 2, 6, 0)
    returns = (1 + daily.returns).resample(frequency).prod(min_count=1) - 1
    volume = daily.returns * 0 + 1e6
    X, _ = skbl.make_panel(skbl.Market(returns, dollar_volume=volume), warmup=10)
    date = X.dates[-5]
    members = X.exposures(date).index
    assert X.periods_per_year == per_year
    assert_allclose(X.dollar_volume(date)[members], 1e6, rtol=0.06)
    if per_year == 12:
        momentum = (1 + returns.loc[:date].iloc[-12:-1][members]).prod() - 1
        assert_allclose(X.exposures(date)["momentum"], scores(momentum), atol=1e-9)


@pytest.mark.parametrize(
    ("market", "arguments", "message"),
    [
        (noise(100), {}, "Too little history"),
        (noise(400), {}, "Too little history.*warmup=51"),
        (noise(1200, 4), {}, "Too few assets"),
        (noise(1200, 9), {"top": 7}, "no market_cap or dollar_volume to rank"),
        (noise(1200), {"rebalance": "fortnightly"}, "not a pandas frequency"),
        (noise(1200), {"rebalance": ["1990-01-01"]}, "No rebalance date"),
        (noise(1200), {"exposures": noise().add_prefix("x").stack().to_frame("f")}, "labels of exposures"),
        (noise(1200), {"exposures": noise(5).stack().to_frame("f")}, "stale"),
        (noise(1200), {"predictors": noise(1200)[:600]}, "predictor 'S0' has no value"),
    ],
)
def test_a_panel_that_cannot_be_built_says_why(market, arguments, message):
    with pytest.raises(ValueError, match=message):
        skbl.make_panel(skbl.Market(market), **arguments)


def test_slices_share_memory_and_keep_their_past(panel):
    X, _ = panel
    dates, mask = X.dates, np.isin(np.arange(len(X)), [3, 4])
    for key in (slice(3, 5), [3, 4], (np.array([3, 4]), ...), mask, dates[3:5], slice(dates[3], dates[4])):
        assert X[key].dates.equals(dates[3:5])
        assert np.shares_memory(X[key]._history.styles, X._history.styles)
        assert_frame_equal(X[key].factor_returns, X.factor_returns.loc[: dates[4]])
    assert X[-1].dates[0] == X[str(dates[-1].date())].dates[0] == dates[-1]
    assert len(X[:1].factor_returns) == 51


def test_dates_with_a_time_zone_select_their_own_day(panel):
    X, date = panel[0], panel[0].dates[3].tz_localize("Asia/Tokyo")
    assert X[date:].dates.equals(X.dates[3:])
    assert_frame_equal(X.exposures(date), X.exposures(X.dates[3]))


def test_a_date_with_no_complete_exposures_does_not_borrow_older_ones(market):
    exposures = own_exposures(market)
    exposures.loc[market.returns.index[::60][-2], "signal"] = np.nan
    with (
        pytest.warns(UserWarning, match="missing value"),
        pytest.raises(ValueError, match="No asset has complete"),
    ):
        skbl.make_panel(market, exposures=exposures)


def test_a_missing_day_in_a_tiny_universe_is_bridged_and_reported():
    returns = noise(1000, 5)
    returns.loc["2023-05-18":"2023-06-01", "S0"] = np.nan
    with (
        pytest.warns(UserWarning, match="only 1 more assets"),
        pytest.warns(UserWarning, match="ending 2023-06-15"),
    ):
        X, y = skbl.make_panel(skbl.Market(returns))
    assert X.factor_returns.loc["2023-06-15"].isna().all()
    assert X.specific_variance["2023-06-15"] == X.specific_variance["2023-06-01"]
    assert np.isfinite(skbl.backtest(strategy(impact=0), X, y).returns).all()
