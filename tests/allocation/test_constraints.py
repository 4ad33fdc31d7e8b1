import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import skbl
from tests.support import rebuilt


@pytest.fixture(scope="module")
def halted(market, panel):
    """One date on which an asset has no volume, and that asset."""
    asset, volume = market.returns.dropna(axis=1).columns[0], market.dollar_volume.copy()
    volume.loc[panel[0].dates[-1], asset] = 0
    return skbl.make_panel(rebuilt(market, dollar_volume=volume))[0][-1:], asset


@pytest.mark.parametrize("seed", range(30))
def test_constrained_weights_equal_cvxpy(market, halted, seed):
    cp = pytest.importorskip("cvxpy")
    (X, frozen), rng = halted, np.random.default_rng(seed)
    B, volume = X.exposures(X.dates[0]), X.dollar_volume(X.dates[0])
    held = pd.Series(rng.uniform(0, 0.04, len(X.assets)), X.assets)
    held[market.delisted.index] = 0
    options = {
        "min_weight": rng.choice([0, -0.03]),
        "max_weight": pd.Series(rng.uniform(0.04, 0.1, len(X.assets)), X.assets[::-1]),
        "budget": [0.8, (0.5, None), (0.6, 0.9)][seed % 3],
        "max_leverage": rng.uniform(0.9, 1.3),
        "max_turnover": rng.uniform(0.5, 1),
        "factor_bounds": {"beta": 0.0, "value": (-0.05, 0.05)},
    }
    chosen = {name: value for name, value in options.items() if rng.random() < 0.6}
    spread, impact, aversion = rng.choice([0, 1e-3]), rng.choice([0, 0.1]), rng.choice([1.0, 10, 100])
    allocator = skbl.BLAPTAllocator(aversion, impact=impact, spread=spread, wealth=1e7).fit(X)
    plan = skbl.plan_trades(allocator, X, {})
    found = allocator.set_params(constraints=skbl.Constraints(**chosen)).predict(X, held).iloc[0]

    w, h = cp.Variable(len(B)), held[B.index].to_numpy()
    budget = [[cp.sum(w) == 0.8], [cp.sum(w) >= 0.5], [cp.sum(w) >= 0.6, cp.sum(w) <= 0.9]][seed % 3]
    rules = {
        "min_weight": [w >= options["min_weight"]],
        "max_weight": [w <= options["max_weight"][B.index].to_numpy()],
        "budget": budget,
        "max_leverage": [cp.norm1(w) <= options["max_leverage"]],
        "max_turnover": [cp.norm1(w - h) + held.drop(B.index).sum() <= options["max_turnover"]],
        "factor_bounds": [B["beta"].to_numpy() @ w == 0, cp.abs(B["value"].to_numpy() @ w) <= 0.05],
    }
    cost = (impact * 1e7 / volume[B.index].to_numpy()) @ cp.square(w - h) + spread * cp.norm1(w - h)
    utility = (
        plan.expected_returns.to_numpy() @ w
        - aversion / 2 * cp.quad_form(w, plan.covariance().to_numpy())
        - cost
    )
    fixed = w[B.index.get_loc(frozen)] == held[frozen]
    problem = cp.Problem(
        cp.Maximize(1e3 * utility), [fixed, *(rule for name in chosen for rule in rules[name])]
    )
    problem.solve(cp.CLARABEL, tol_gap_abs=1e-11, tol_gap_rel=1e-11, tol_feas=1e-11)
    assert_allclose(found[B.index], w.value, atol=2e-6)


def test_constraints_hold_on_every_date(viewed):
    X, y = viewed
    limits = skbl.Constraints(
        min_weight=-0.04,
        max_weight=0.06,
        budget=0.1,
        max_leverage=1,
        max_turnover=0.2,
        factor_bounds={"beta": 0},
    )
    result = skbl.backtest(skbl.BLAPTAllocator(constraints=limits), X, y)
    w = result.weights
    assert_allclose([w.min().min(), w.max().max()], [-0.04, 0.06], atol=1e-7)
    assert_allclose([result.leverage.max(), result.turnover.max()], [1, 0.2], atol=1e-7)
    assert_allclose(w.sum(axis=1), 0.1, atol=1e-7)
    assert_allclose([(X.exposures(date)["beta"] * w.loc[date]).sum() for date in X.dates], 0, atol=1e-7)


def test_limits_that_do_not_bind_keep_the_closed_form(viewed):
    X, _ = viewed
    loose = skbl.BLAPTAllocator(constraints=skbl.Constraints(max_leverage=1e3, max_weight=50))
    with pytest.warns(UserWarning, match="max_weight is a decimal"):
        weights = loose.fit(X).predict(X)
    assert_frame_equal(weights, skbl.BLAPTAllocator().fit(X).predict(X), check_exact=True)


@pytest.mark.parametrize(
    ("limits", "message"),
    [
        (
            {"max_weight": 0.01, "budget": 1, "min_weight": 0},
            "2003-03-03: max_weight and budget cannot be met together",
        ),
        ({"budget": 1, "max_leverage": 0.5, "max_weight": 0.3}, ": budget and max_leverage cannot"),
        ({"min_weight": 0.2, "max_weight": 0.1}, ": min_weight and max_weight cannot"),
        (
            {"min_weight": 0, "factor_bounds": {"industry_0": -1}},
            r": min_weight and factor_bounds\['industry_0'\] cannot",
        ),
        ({"factor_bounds": {"quality": 0}}, "unknown factors 'quality'"),
        ({"budget": (1, 0)}, "budget must be"),
    ],
)
def test_impossible_constraints_name_the_date_and_the_conflict(viewed, limits, message):
    with pytest.raises(ValueError, match=message):
        skbl.BLAPTAllocator(constraints=skbl.Constraints(**limits)).fit(viewed[0])


def test_only_a_first_book_from_cash_is_exempt_from_the_turnover_limit(viewed):
    X, y = viewed
    allocator = skbl.BLAPTAllocator(wealth=1e7, constraints=skbl.Constraints(budget=1, max_turnover=0.3))
    with pytest.warns(UserWarning, match="too low to build a book from cash"):
        turnover = skbl.backtest(allocator, X[:6], y).turnover
    assert turnover.iloc[0] >= 1
    assert turnover[1:].max() < 0.3 + 1e-7
    with pytest.warns(UserWarning, match="from cash"):
        allocator.fit(X[:1])
    with pytest.raises(ValueError, match="budget and max_turnover"):
        allocator.predict(X[1:2], holdings={"A00": 0.1})


def test_an_untradable_holding_beyond_its_bound_is_kept_and_reported(halted):
    X, frozen = halted
    allocator = skbl.BLAPTAllocator(constraints=skbl.Constraints(max_weight=0.05)).fit(X)
    with pytest.warns(UserWarning, match="no volume could not be brought within"):
        assert allocator.predict(X, holdings={frozen: 0.2})[frozen].item() == pytest.approx(0.2)


def test_limits_that_leave_no_room_are_solved_like_their_plain_equivalent(viewed):
    def weights(**limits):
        constraints = skbl.Constraints(budget=1, max_turnover=0.5, **limits)
        allocator = skbl.BLAPTAllocator(impact=0, constraints=constraints).fit(viewed[0][:1])
        return allocator.predict(viewed[0], allocator.holdings_)

    with pytest.warns(UserWarning, match="from cash"):
        assert_allclose(weights(max_leverage=1), weights(min_weight=0), atol=1e-5)


def test_a_fund_that_reinvests_stays_fully_invested_without_trading(market, viewed):
    X, y = viewed
    limits = skbl.Constraints(min_weight=0, budget=1, max_turnover=0.002)
    X, allocator = X[:8], skbl.BLAPTAllocator(wealth=1e6, reinvest=True, constraints=limits)
    with pytest.warns(UserWarning, match="from cash"):
        result = skbl.backtest(allocator, X, y)
    bill = (1 + market.risk_free).cumprod()[X.dates].pct_change()[1:].to_numpy()
    assert_allclose(result.wealth[1:], 1e6 * (1 + result.returns[:-1] + bill).cumprod())
    with pytest.raises(ValueError, match="drifted to a sum of.*reinvest=True"):
        allocator.set_params(reinvest=False).fit(X)
