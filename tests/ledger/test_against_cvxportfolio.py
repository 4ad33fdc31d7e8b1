"""The same trades through cvxportfolio's simulator, where it models the same thing."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import skbl
from tests.support import stock_returns

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(("rate", "tolerance"), [(0.0, 1e-5), (1e-4, 1e-4)])
def test_spread_impact_and_borrow_fees_agree(rate, tolerance, tmp_path):
    """It compounds a fee within the period, and pays interest on costs. That is the whole of the gap."""
    cvx = pytest.importorskip("cvxportfolio")
    returns = stock_returns(n_assets=12)[:"2019"]
    market = skbl.Market(returns, dollar_volume=5e7, risk_free=pd.Series(rate, returns.index))
    X, y = skbl.make_panel(market, rebalance="W", warmup=200)
    weights = pd.DataFrame(np.random.default_rng(0).normal(0.08, 0.15, y.shape), X.dates, X.assets)
    terms = skbl.BLAPTAllocator(wealth=1e7, reinvest=True, spread=5e-4, impact=0.1, borrow_fee=0.01)

    bill = (1 + market.risk_free).cumprod()[X.dates].pct_change().shift(-1)
    total = y.add(bill, axis=0).assign(USDOLLAR=bill).fillna(0.0)
    # Its impact is b × σ × volume × (trade / volume)², and its fees are in per cent a year.
    costs = [cvx.TransactionCost(a=5e-4, b=0.1, sigma=1.0, exponent=2.0), cvx.HoldingCost(short_fees=1.0)]
    data = cvx.UserProvidedMarketData(
        total, y.notna() * 0 + 5e7, min_history=pd.Timedelta(0), base_location=tmp_path
    )
    policy = cvx.FixedWeights(weights.assign(USDOLLAR=1 - weights.sum(axis=1)))
    theirs = cvx.MarketSimulator(market_data=data, costs=costs, base_location=tmp_path).backtest(
        policy, X.dates[1], X.dates[-1], initial_value=1e7
    )
    ours = skbl.backtest(weights[1:], X, y, costs=terms)
    assert ours.costs.mean() > 5e-3
    assert_allclose(ours.wealth, theirs.v[ours.wealth.index], rtol=tolerance)


def test_quantstats_finds_the_true_yearly_return_in_total_returns():
    quantstats = pytest.importorskip("quantstats")
    returns = stock_returns(n_assets=8)
    X, y = skbl.make_panel(skbl.Market(returns, risk_free=pd.Series(2e-4, returns.index)))
    result = skbl.backtest(pd.DataFrame({"S00": 1.0}, X.dates), X, y)
    growth = (1 + returns.loc[X.dates[0] : X.dates[-1], "S00"][1:]).prod()
    assert quantstats.stats.comp(result.total_returns()) == pytest.approx(growth - 1)
