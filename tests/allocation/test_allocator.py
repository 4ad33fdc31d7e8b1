import numpy as np
import pandas as pd
import pytest
from numpy.linalg import inv
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from sklearn.covariance import ledoit_wolf

import skbl
from tests.support import quick_models, rebuilt, strategy


def by_hand(X, row, view=True, prior=None):
    """Mean, covariance and posterior premia at one row, from pandas and dense algebra."""
    date = X.dates[row]
    f, B = X.factor_returns.loc[:date], X.exposures(date)
    errors = (f - f.rolling(20).mean().shift())[-20:]
    xi, V = prior or (
        f[-20:].mean().to_numpy(),
        np.diag(((errors**2).mean() - f[-20:].var()).clip(lower=1e-8)),
    )
    noise = f[-20:].var().to_numpy()
    if view:
        q, noise, omega = (part[row, 0] for part in (X.views.mean, X.views.aleatoric, X.views.epistemic))
        posterior = inv(inv(V) + np.diag(1 / omega))
        xi, V = posterior @ (inv(V) @ xi + q / omega), posterior
    correlation, _ = ledoit_wolf(f[-48:] / f[-48:].std(ddof=0))
    G = V + correlation * np.sqrt(np.outer(noise, noise))
    return (
        B @ xi,
        B @ pd.DataFrame(G, f.columns, f.columns) @ B.T + X.specific_variance.iloc[row] * np.eye(len(B)),
        (xi, V),
    )


def test_weights_follow_the_paper_from_date_to_date(market, viewed):
    X, y = viewed
    weights = skbl.BLAPTAllocator().fit(X, y).predict(X)
    level, dollars = (1 + market.returns.fillna(0)).cumprod(), pd.Series(0.0, X.assets)
    for row, date in enumerate(X.dates):
        mean, covariance, _ = by_hand(X, row)
        volume = X.dollar_volume(date)[mean.index]
        wealth = volume.sum() / 10
        cost = np.diag(wealth / (5 * volume))
        held = (dollars * level.loc[date] / level.loc[X.dates[max(row - 1, 0)]])[mean.index] / wealth
        expected = (
            pd.Series(inv(10 * covariance + cost) @ (mean + cost @ held), mean.index)
            .reindex(X.assets)
            .fillna(0)
        )
        assert_allclose(weights.loc[date], expected, rtol=1e-8, atol=1e-11)
        dollars = expected * wealth


def test_with_no_view_the_prior_stands(panel, viewed):
    X = panel[0][:1]
    mean, covariance, _ = by_hand(X, 0, view=False)
    for rows in (X, X.with_views(viewed[0][5:].views)):
        weights = skbl.BLAPTAllocator(impact=0).fit(rows).predict(rows).iloc[0]
        assert_allclose(weights[mean.index], inv(10 * covariance) @ mean, rtol=1e-8)


def test_the_state_space_prior_is_a_kalman_filter(viewed):
    X, prior = viewed[0][:8], None
    allocator = skbl.BLAPTAllocator(impact=0, prior="state-space", prior_drift=0.01)
    weights = allocator.fit(X).predict(X)
    for row, date in enumerate(X.dates):
        if prior:
            prior = prior[0], prior[1] + np.diag(0.01 * X.factor_returns.loc[:date][-20:].var())
        mean, covariance, prior = by_hand(X, row, prior=prior)
        assert_allclose(weights.loc[date, mean.index], inv(10 * covariance) @ mean, rtol=1e-7)


@pytest.mark.parametrize(
    "settings", [{}, {"prior": "state-space"}, {"max_drawdown": 0.1}, {"wealth": 1e7, "reinvest": True}]
)
def test_a_later_fold_carries_on_from_the_fitted_book(viewed, settings):
    X, _ = viewed
    allocator = skbl.BLAPTAllocator(**settings)
    whole = allocator.fit(X).predict(X)
    assert_allclose(allocator.holdings_, whole.iloc[-1])
    assert_frame_equal(allocator.fit(X[:20]).predict(X[20:]), whole[20:], rtol=1e-10)


def test_the_book_opens_from_holdings_by_label_else_from_cash(viewed):
    X, _ = viewed
    allocator = skbl.BLAPTAllocator().fit(X)
    assert_frame_equal(allocator.predict(X[-1:]), allocator.predict(X[-1:], holdings={}))
    held = allocator.holdings_
    found = allocator.predict(X[-1:], holdings=held[::-1])
    assert_frame_equal(found, allocator.predict(X[-1:], holdings=held[held != 0]))
    assert (found.iloc[0] - held).abs().sum() < (allocator.predict(X[-1:]).iloc[0] - held).abs().sum()


def test_a_book_drifts_through_the_dates_it_was_not_traded_on(market, viewed):
    X, _ = viewed
    allocator = skbl.BLAPTAllocator(wealth=1e7).fit(X[:10])
    growth = (1 + market.returns.loc[X.dates[9] : X.dates[15]][1:]).prod()
    assert_frame_equal(allocator.predict(X[15:17]), allocator.predict(X[15:17], allocator.holdings_ * growth))


@pytest.mark.parametrize("gap", [0.0, np.nan])
def test_a_stock_without_volume_is_untradable(market, panel, gap):
    never, later = market.returns.dropna(axis=1).columns[:2]
    volume, date = market.dollar_volume.copy(), panel[0].dates[10]
    volume[never] = gap
    volume.loc[date, later] = gap
    X, y = skbl.make_panel(rebuilt(market, dollar_volume=volume))
    weights = skbl.backtest(skbl.BLAPTAllocator(wealth=1e7), X, y).weights
    growth = (1 + market.returns.loc[X.dates[9] : date, later][1:]).prod()
    assert (weights[never] == 0).all()
    assert weights[later].iloc[10] == pytest.approx(weights[later].iloc[9] * growth, rel=1e-12)


def test_a_market_without_volume_gets_one_warning_and_no_costs(market):
    X, y = skbl.make_panel(rebuilt(market, dollar_volume=None))
    with pytest.warns(UserWarning, match="no dollar_volume") as caught:
        weights = skbl.BLAPTAllocator().fit(X).predict(X)
    assert len(caught) == 1
    assert_frame_equal(weights, skbl.backtest(skbl.BLAPTAllocator(impact=0), X, y).weights)


def test_score_is_the_annual_sharpe_ratio_net_of_costs(viewed):
    X, y = viewed
    allocator = skbl.BLAPTAllocator().fit(X, y)
    net = skbl.backtest(allocator, X, y).returns
    assert allocator.score(X, y.iloc[::-1, ::-1]) == pytest.approx(net.mean() / net.std() * 24**0.5)
    first = allocator.score(X, y, sample_weight=np.arange(len(X)) < 10)
    assert first == pytest.approx(net[:10].mean() / net[:10].std() * 24**0.5)


@pytest.mark.parametrize("constraints", [None, skbl.Constraints(max_weight=0.05)])
def test_the_forecast_volatility_meets_its_target(viewed, constraints):
    X, y = viewed
    allocator = skbl.BLAPTAllocator(target_volatility=0.05, wealth=1e7, constraints=constraints)
    weights = skbl.backtest(allocator, X[:6], y).weights
    for row in range(6):
        _, covariance, _ = by_hand(X, row)
        w = weights.iloc[row][covariance.index]
        assert np.sqrt(24 * w @ covariance @ w) == pytest.approx(0.05, rel=1e-5)
    assert constraints is None or weights.max().max() < 0.05 + 1e-7


def test_a_target_out_of_reach_is_reported(viewed):
    allocator = skbl.BLAPTAllocator(
        target_volatility=0.01, constraints=skbl.Constraints(budget=1, min_weight=0)
    )
    with pytest.warns(UserWarning, match="above target_volatility on 2 date"):
        allocator.fit(viewed[0][:2])


def test_drawdown_control_scales_risk_by_past_returns(viewed):
    X, y = viewed
    plain, controlled = (
        skbl.backtest(skbl.BLAPTAllocator(impact=0, max_drawdown=m), X, y) for m in (None, 0.2)
    )
    value = np.append(1, (1 + controlled.returns).cumprod())
    share = np.maximum(1 - (1 - value / np.maximum.accumulate(value)) / 0.2, 0.1)
    assert share.min() < 0.5
    assert_allclose(controlled.weights, plain.weights.mul(share, axis=0), atol=1e-10)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"risk_aversion": 0}, "risk_aversion must be a positive"),
        ({"impact": -1}, "impact must be"),
        ({"wealth": "all"}, "wealth"),
        ({"wealth": pd.Series(1e6, pd.to_datetime(["2030-01-01"]))}, "wealth has no value"),
        ({"factor_correlation": "sample"}, "factor_correlation must be one of"),
        ({"spread": pd.Series({"A00": 1e-4})}, "spread has no value for"),
        ({"spread": 5}, "five basis points"),
        ({"target_volatility": 10}, "decimal"),
        ({"constraints": {"budget": 1}}, "skbl.Constraints"),
    ],
)
def test_bad_settings_are_named(viewed, settings, message):
    with pytest.raises((ValueError, TypeError), match=message):
        skbl.BLAPTAllocator(**settings).fit(viewed[0])


def test_bad_data_are_named(market, panel, viewed):
    X, y = viewed
    allocator = skbl.BLAPTAllocator().fit(X[:5])
    for call, message in [
        (lambda: allocator.fit(y), "FactorPanel"),
        (lambda: allocator.predict(X[[3, 2]]), "time order"),
        (
            lambda: allocator.predict(skbl.RollingViews(quick_models()).fit_transform(panel[0][:1])),
            "Add a fuser",
        ),
        (lambda: allocator.predict(X, holdings={"nope": 0.1}), "unknown assets 'nope'"),
        (lambda: allocator.predict(X, holdings={"A00": np.nan}), "NaN for 'A00'"),
        (lambda: allocator.predict(X, holdings={"A00": 25_000}), "dollars"),
        (lambda: allocator.predict(X, holdings={"A00": 60, "A01": 40}), "per cent"),
        (lambda: skbl.plan_trades(allocator, market, {}), "make_panel"),
        (lambda: allocator.fit(X, y[1:]), "y lacks the dates"),
        (lambda: allocator.score(X, y[1:]), "y lacks the dates"),
        (lambda: allocator.score(X, y.add_prefix("x")), "y lacks the assets"),
        (lambda: allocator.score(X, y.assign(A00=np.nan)), "no return for 'A00'"),
        (lambda: allocator.score(X[-2:], y), "Too little history"),
        (lambda: allocator.fit(skbl.make_panel(market, warmup=2)[0]), "Too little history for the prior"),
        (lambda: skbl.BLAPTAllocator(max_drawdown=0.2).fit(X).predict(X, holdings={}), "give the drawdown"),
    ]:
        with pytest.raises((ValueError, TypeError), match=message):
            call()


def test_a_trade_plan_explains_the_next_weights(viewed):
    X, _ = viewed
    allocator = skbl.BLAPTAllocator(spread=1e-4, wealth=2e7).fit(X[:30])
    held = allocator.holdings_.where(X.assets.isin(X.exposures(X.dates[-1]).index), 0)
    plan = skbl.plan_trades(skbl.BLAPTAllocator(spread=1e-4).fit(X[:30]), X, held, wealth=2e7)
    target = allocator.predict(X[-1:], held).iloc[0]
    trade = (target - held)[plan.trades.index]
    mean, covariance, _ = by_hand(X, -1)
    w = target[mean.index]
    assert plan.date == X.dates[-1]
    assert set(trade.index) == set(X.assets[(target != 0) | (held != 0)])
    assert_allclose(plan.trades["trade_value"], 2e7 * trade)
    assert plan.expected_cost == pytest.approx(
        (0.1 * 2e7 * trade**2 / X.dollar_volume(plan.date) + 1e-4 * trade.abs()).sum()
    )
    assert plan.expected_return == pytest.approx(w @ mean)
    assert plan.volatility == pytest.approx(np.sqrt(w @ covariance @ w))
    assert_allclose(plan.covariance(), covariance)
    assert_allclose(plan.expected_returns, mean)


@pytest.mark.parametrize("fitted_rows", [30, None])
def test_a_trade_plan_carries_the_state_space_prior_to_the_last_date(panel, fitted_rows):
    X, y = panel
    pipeline = strategy(prior="state-space", impact=0)
    expected = skbl.backtest(pipeline, X, y).weights.iloc[-1]
    target = skbl.plan_trades(pipeline.fit(X[:fitted_rows]), X, {}).trades["target"]
    assert_allclose(target, expected[target.index], rtol=1e-9)


def test_a_plan_from_cash_keeps_its_drawdown(viewed):
    X, _ = viewed
    allocator = skbl.BLAPTAllocator(impact=0, max_drawdown=0.2).fit(X[:5])
    calm, hurt = (skbl.plan_trades(allocator, X, {}, drawdown=d).trades["target"] for d in (0, 0.15))
    assert_allclose(hurt, calm / 4)


def test_a_plan_keeps_what_has_no_price_and_says_why_it_sells(market, panel):
    halted, young = market.returns.dropna(axis=1).columns[:2]
    returns = market.returns.copy()
    returns.loc[panel[0].dates[-1], halted] = np.nan
    returns.loc[:"2004-08", young] = np.nan
    X, _ = skbl.make_panel(rebuilt(market, returns=returns))
    allocator = skbl.BLAPTAllocator(wealth=1e6, constraints=skbl.Constraints(min_weight=0, budget=1)).fit(
        X[:1]
    )
    with pytest.warns(UserWarning, match=f"'{halted}' have no price"):
        trades = skbl.plan_trades(allocator, X, {halted: 0.05, young: 0.02}).trades
    assert list(trades.loc[halted, ["target", "cost", "note"]]) == [0.05, 0, "no price"]
    assert list(trades.loc[young, ["target", "note"]]) == [0, "outside the universe"]
    assert trades["target"].sum() == pytest.approx(1)
    assert trades["trade"].drop(halted).abs().min() > 1e-6, "no dust"


def test_a_panel_built_another_way_is_refused(market, panel):
    allocator = skbl.BLAPTAllocator().fit(panel[0][:2])
    for other, arguments, message in [
        (rebuilt(market, earnings_yield=None), {}, "Its factors lack 'value'"),
        (rebuilt(market, industry=None), {}, "Its industries"),
        (market, {"predictors": market.risk_free.to_frame()}, "Its predictors"),
        (market, {"rebalance": "MS", "warmup": 20}, "Its rebalances a year: 12, against 24"),
    ]:
        with pytest.raises(ValueError, match=message):
            skbl.plan_trades(allocator, skbl.make_panel(other, **arguments)[0], {})


def test_a_view_in_per_cent_is_reported(panel):
    X = panel[0][:1]
    view = pd.DataFrame({"date": X.dates, "source": "me", "factor": "value", "mean": 0.5, "epistemic": 1e-4})
    with pytest.warns(UserWarning, match="0.5 for 'value'.*not per cent"):
        skbl.BLAPTAllocator().fit(X.with_views(view))


def test_drawdown_control_sees_a_loss_across_a_halt(market, panel):
    plain = skbl.BLAPTAllocator(impact=0)
    date, returns = panel[0].dates[1], market.returns.copy()
    asset = plain.fit(panel[0][:1]).holdings_.idxmax()
    returns.loc[date:, asset] = [np.nan, -0.9, *returns.loc[date:, asset][2:]]
    X, y = skbl.make_panel(rebuilt(market, returns=returns))
    controlled = skbl.backtest(skbl.BLAPTAllocator(impact=0, max_drawdown=0.9), X[:3], y)
    value = np.append(1, (1 + controlled.returns[:2]).cumprod())
    share = 1 - (1 - value[-1] / value.max()) / 0.9
    assert share < 0.9
    assert_allclose(controlled.weights.iloc[2], share * plain.predict(X[:3]).iloc[2], atol=1e-12)
