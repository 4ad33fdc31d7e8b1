"""The next trades of a fitted strategy."""

import warnings
from collections import deque
from copy import copy
from dataclasses import astuple, dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from skbl._checks import check_number, some
from skbl._saving import Versioned
from skbl.allocation._allocator import trader_for
from skbl.allocation._strategy import take_apart, transformed
from skbl.allocation._trading import Step, Trader
from skbl.data import FactorPanel, History, check_panel, history_of
from skbl.posterior import Posterior, volatility

_DUST = 1e-8


@dataclass(eq=False, repr=False)
class TradePlan(Versioned):
    """What to trade on one date, and what to expect of it over one rebalance period.

    Returns, costs and volatility are fractions of wealth.

    Attributes
    ----------
    date : Timestamp
    wealth : float
        The dollars that costs and trade values assume; NaN if it is not known.
    trades : DataFrame by asset
        ``holding``, ``target``, ``trade``, ``trade_value`` in dollars, ``cost``, and a ``note`` on
        assets that cannot be traded or must be sold. The largest trade is first.
    factors : DataFrame by factor, with a last row ``"specific"``
        The target's ``exposure``, the ``premium``, the ``expected_return``, and the ``risk``: each row's
        contribution to the volatility.
    expected_return, expected_cost, volatility : float
        Of the target. The return is before the cost.
    expected_returns : Series by asset
        Excess returns of the assets in the universe.
    """

    date: pd.Timestamp
    wealth: float
    trades: pd.DataFrame
    factors: pd.DataFrame
    expected_returns: pd.Series
    _posterior: tuple[np.ndarray, ...]

    @property
    def expected_return(self) -> float:
        return float(self.factors["expected_return"].sum())

    @property
    def expected_cost(self) -> float:
        return float(self.trades["cost"].sum())

    @property
    def volatility(self) -> float:
        return float(self.factors["risk"].sum())

    def covariance(self) -> pd.DataFrame:
        """The dense covariance of the universe's returns, for another optimiser."""
        assets = self.expected_returns.index
        return pd.DataFrame(Posterior(*self._posterior).covariance(), assets, assets)

    def __repr__(self) -> str:
        return (
            f"TradePlan for {self.date:%Y-%m-%d}: turnover {self.trades['trade'].abs().sum():.1%}, "
            f"cost {self.expected_cost:.3%}, expected return {self.expected_return:.2%} and "
            f"volatility {self.volatility:.2%} a period"
        )


def plan_trades(
    strategy: Any,
    X: FactorPanel,
    holdings: pd.Series,
    *,
    wealth: float | None = None,
    drawdown: float | None = None,
) -> TradePlan:
    """The trades that take actual holdings to a fitted strategy's target on the last date of ``X``.

    Parameters
    ----------
    strategy : fitted pipeline, search or allocator
    X : FactorPanel
    holdings : Series by asset
        Present positions as fractions of wealth. Empty means cash. One with no price on the date is kept.
    wealth : float, optional
        Present wealth in dollars, in place of the allocator's.
    drawdown : float, optional
        The present fall from the peak; needed if the allocator has ``max_drawdown``.
    """
    check_panel(X)
    transformers, allocator = take_apart(strategy)
    if holdings is None:
        raise TypeError("holdings must be a Series of weights by asset; pass {} to start from cash.")
    if wealth is not None:
        check_number(wealth, "wealth")
        allocator = copy(allocator).set_params(wealth=wealth)
    elif allocator.reinvest:
        raise ValueError(
            "With reinvest=True the allocator's wealth is only its start. Give the present wealth=."
        )
    # A state-space prior must see the views of every date since the fit.
    unseen = int((X.dates > allocator.holdings_.name).sum()) if allocator.prior == "state-space" else 1
    X = transformed(transformers, X[-max(unseen, 1) :])
    trader = trader_for(allocator, X[-1:])
    book = trader.open(holdings, drawdown)
    if len(X) > 1 and trader.handover:
        _, belief = deque(trader.model.posteriors(X[:-1], trader.handover.belief), maxlen=1).pop()
        trader = replace(trader, handover=trader.handover._replace(belief=belief))
    stuck = np.where(history_of(X).quoted[book.t], 0.0, book.weights)
    (step,) = _making_room(trader, stuck, X).trade(book._replace(weights=book.weights - stuck))
    dollars = np.nan if history_of(X).volume is None and isinstance(allocator.wealth, str) else book.wealth
    members, posterior = history_of(X).universe(book.t), step.posterior
    return TradePlan(
        date=X.dates[-1],
        wealth=dollars,
        trades=_trades(step, stuck, history_of(X), dollars),
        factors=_by_factor(posterior, step.fill.book.weights[members], X.factors),
        expected_returns=pd.Series(posterior.mean, X.assets[members], name="expected_return"),
        _posterior=astuple(posterior),
    )


def _making_room(trader: Trader, stuck: np.ndarray, X: FactorPanel) -> Trader:
    """Take the holdings that have no price out of the budget and the leverage: they cannot be sold."""
    if stuck.any():
        warnings.warn(
            f"{some(X.assets[stuck != 0])} have no price on {some(X.dates[-1:])}, so they are kept. They "
            "count towards budget and max_leverage, but not in exposures or risk. If they were paid out, "
            "leave them out of holdings.",
            stacklevel=3,
        )
    used: dict[str | int, float] = {"budget": stuck.sum(), "max_leverage": np.abs(stuck).sum()}
    shifted = {
        name: (low - used[name], high - used[name])
        for name, (low, high) in trader.limits.items()
        if name in used
    }
    return replace(trader, limits=trader.limits | shifted)


def _trades(step: Step, stuck: np.ndarray, history: History, wealth: float) -> pd.DataFrame:
    holding, target = step.fill.holdings + stuck, step.fill.book.weights + stuck
    # A solver only approaches zero. Less than a dollar in a hundred million is no order.
    target = np.where(np.abs(target) < _DUST, 0.0, target)
    target = np.where(np.abs(target - holding) < _DUST, holding, target)
    span, note = (
        history.span(step.fill.book.t),
        np.where(stuck == 0, "outside the universe", "no price").astype(object),
    )
    note[history.members[span]] = np.where(history.tradable[span], "", "no volume")
    trade = target - holding
    columns = {"holding": holding, "target": target, "trade": trade, "trade_value": trade * wealth}
    table = pd.DataFrame(
        {**columns, "cost": step.fill.costs * (trade != 0), "note": note}, history.asset_index
    )
    return table[(holding != 0) | (target != 0)].sort_values("trade", key=abs, ascending=False, kind="stable")


def _by_factor(posterior: Posterior, weights: np.ndarray, factors: pd.Index) -> pd.DataFrame:
    """Euler's split of the volatility: a factor's part is x·(Gx) / σ, and the specific part w'Dw / σ."""
    exposure = weights @ posterior.exposures
    variances = np.append(
        exposure * (posterior.factor_covariance @ exposure), weights**2 @ posterior.specific_variance
    )
    columns = {
        "exposure": np.append(exposure, np.nan),
        "premium": np.append(posterior.factor_mean, np.nan),
        "expected_return": np.append(exposure * posterior.factor_mean, 0.0),
        "risk": variances / (volatility(posterior, weights) or 1.0),
    }
    return pd.DataFrame(columns, pd.Index([*factors, "specific"], name="factor"))
