"""Years by time elapsed, calendars that mix, and months."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import skbl
from tests.support import WEEKDAYS, long_only, stock_returns

DAYS = pd.date_range("2015", "2021-12-31")
MONTHS = pd.period_range("2001-01", "2012-12", freq="M")


def study_of(market):
    return skbl.run_study(market, models=[("a", skbl.ARIMAView())], allocator=long_only())


def stocks_and_a_coin():
    coin = pd.Series(np.random.default_rng(1).normal(0.002, 0.04, len(DAYS)), DAYS, name="COIN")
    return pd.concat([(1 + stock_returns()).cumprod(), (1 + coin).cumprod()], axis=1, sort=True)


def test_an_uneven_schedule_is_annualised_by_time_elapsed():
    schedule = [day for day in pd.date_range("2015", "2022", freq="W-WED") if day.month % 3 == 2]
    X, y = skbl.make_panel(skbl.Market(stock_returns(drift=0.2)), rebalance=schedule, warmup=24)
    result, years = skbl.backtest(long_only(), X, y), (X.dates[-1] - X.dates[0]).days / 365.25
    net, summary = result.returns, result.summary()
    assert summary["compound_return"] == pytest.approx((1 + net).prod() ** (1 / years) - 1)
    assert summary["sharpe"] == pytest.approx(net.mean() / net.std() * np.sqrt(len(net) / years))
    assert long_only().fit(X).score(X, y) == pytest.approx(summary["sharpe"])
    aimed = skbl.backtest(skbl.BLAPTAllocator(impact=0, target_volatility=0.1), X, y).summary()
    assert aimed["predicted_volatility"] == pytest.approx(0.1, rel=0.03)


def test_a_year_of_243_rows_is_a_year():
    shut = (WEEKDAYS.month.isin([2, 5, 10]) & (WEEKDAYS.day <= 7)) | (
        (WEEKDAYS.month == 6) & (WEEKDAYS.day <= 4)
    )
    market = skbl.Market(stock_returns(WEEKDAYS[~shut], drift=0.2))
    study = study_of(market)
    years = (study.wealth.index[-1] - study.backtests["a"].returns.index[0]).days / 365.25
    assert market.periods_per_year == pytest.approx(243, abs=1)
    assert_allclose(study.metrics["annual_return"], study.wealth.iloc[-1] ** (1 / years) - 1)


def test_a_weekday_rate_keeps_its_total_on_other_calendars():
    rate = pd.Series(0.05 / 261, WEEKDAYS)
    holidays = rate.drop(pd.to_datetime(["2019-07-04", "2019-12-25", "2019-12-26"]))
    for dates, given in [(DAYS, rate), (DAYS, holidays), (WEEKDAYS, holidays)]:
        used = skbl.Market(stock_returns(dates), risk_free=given).risk_free
        assert used["2019":"2019"].sum() == pytest.approx(given["2019":"2019"].sum())
    carried = skbl.Market(stock_returns(DAYS), risk_free=rate[:"2021-10"]).risk_free
    assert carried["2021":].sum() == pytest.approx(rate["2021":].sum())


def test_a_shut_market_is_unchanged_in_the_average_asset():
    prices = stocks_and_a_coin()
    returns = study_of(skbl.Market(prices=prices)).returns["Benchmark"]
    assert_allclose(returns, prices.ffill().pct_change().mean(axis=1)[returns.index], atol=1e-12)


def test_a_weekday_index_serves_seven_day_data():
    index = stock_returns().mean(axis=1)
    used = skbl.Market(prices=stocks_and_a_coin(), benchmark=index).benchmark
    assert (1 + used["2019":"2019"]).prod() == pytest.approx((1 + index["2019":"2019"]).prod())


@pytest.mark.parametrize("labels", [MONTHS.strftime("%Y%m"), MONTHS.strftime("%Y%m").astype(int)])
def test_yyyymm_labels_are_months(labels):
    market = skbl.Market(stock_returns(labels, per_year=12))
    assert market.returns.index.equals(MONTHS.to_timestamp(how="end").normalize())


def test_yyyymm_is_a_month_wherever_a_date_is_taken():
    market = skbl.Market(stock_returns(MONTHS, per_year=12))
    number = pd.DataFrame({"month": np.arange(len(MONTHS))}, MONTHS.strftime("%Y%m"))
    X, _ = skbl.make_panel(market, predictors=number, warmup=24)
    assert_allclose(X._history.predictors[:, 0], np.arange(12, len(MONTHS)))
    assert X["200806":"200807"].dates.equals(X[["200806", "200807"]].dates)
    assert X["200806"].dates[0] == pd.Timestamp("2008-06-30")
    assert X.exposures("200806").equals(X.exposures("2008-06-30"))
    view = pd.DataFrame(
        {"date": ["200806"], "source": "a", "factor": "beta", "mean": 0.01, "epistemic": 1e-4}
    )
    assert X.with_views(view).views.to_frame()["date"].item() == pd.Timestamp("2008-06-30")
    with pytest.raises(ValueError, match="'080615'"):
        X.exposures("080615")


@pytest.mark.parametrize("dating", ["BME", "ME", "BMS"])
def test_windows_hold_whole_months(dating):
    returns = stock_returns(pd.date_range("2000", periods=120, freq=dating), n_assets=15, per_year=12)
    volume = 21 * (1e6 + 1e6 * returns.abs())
    X, _ = skbl.make_panel(skbl.Market(returns, dollar_volume=volume), warmup=12)
    average = returns.mean(axis=1)
    raw = {
        "momentum": (1 + returns).rolling(11).apply(np.prod, raw=True).shift(),
        "beta": returns.rolling(24).cov(average),
    }
    for day in X.dates:
        assert_allclose(X.dollar_volume(day), volume[:day][-6:].mean() / 21)
        for style, values in raw.items():
            unclipped = X.exposures(day)[style].sort_values()[3:-3]
            assert unclipped.corr(values.loc[day]) == pytest.approx(1, abs=1e-10)


@pytest.mark.parametrize("spell", [lambda hours: hours, lambda hours: hours.astype(str)])
def test_intraday_rows_are_named_as_the_cause(spell):
    hours = pd.date_range("2020-01-01", "2020-01-20", freq="h")
    with pytest.raises(ValueError, match="intraday rows"):
        skbl.Market(stock_returns(spell(hours), per_year=8760))


def test_very_volatile_decimals_can_be_insisted_on():
    wild = np.expm1(6 * stock_returns(MONTHS, per_year=12).clip(-0.3, 0.3))
    with pytest.raises(ValueError, match="check_units=False"):
        skbl.Market(wild)
    with pytest.warns(UserWarning, match="bad ticks"):
        assert_allclose(skbl.Market(wild, check_units=False).returns, wild)
