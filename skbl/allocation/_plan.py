"""The next trades of a fitted strategy."""

import warnings
from copy import copy
from dataclasses import astuple, dataclass
from typing import Any

import numpy as np
import pandas as pd

from skbl._checks import check_number, some
from skbl._saving import Versioned
from skbl.allocation._allocator import trader_for
from skbl.allocation._strategy import take_apart, transformed
from skbl.data import FactorPanel, History, check_panel, history_of
from skbl.ledger import Fill
from skbl.posterior import Posterior, volatility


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
        Excess returns of the assets in the universe, and of holdings without a price.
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
    trader = trader_for(allocator, transformed(transformers, X[-1:]))
    (step,) = trader.trade(trader.open(holdings, drawdown))
    history, book, posterior = history_of(X), step.fill.book, step.posterior
    if (halted := (book.weights != 0) & ~history.quoted[book.t]).any():
        warnings.warn(
            f"{some(X.assets[halted])} have no price on {some(X.dates[-1:])}, so they are kept, and count in "
            "the limits and the risk. If they were paid out, leave them out of holdings.",
            stacklevel=2,
        )
    dollars = np.nan if history.volume is None and isinstance(allocator.wealth, str) else book.wealth
    return TradePlan(
        date=X.dates[-1],
        wealth=dollars,
        trades=_trades(step.fill, history, dollars),
        factors=_by_factor(posterior, book.weights[step.assets], X.factors),
        expected_returns=pd.Series(posterior.mean, X.assets[step.assets], name="expected_return"),
        _posterior=astuple(posterior)[:4],
    )


def _trades(fill: Fill, history: History, wealth: float) -> pd.DataFrame:
    t, holding, target = fill.book.t, fill.holdings, fill.book.weights
    note = np.full(len(target), "outside the universe", object)
    note[history.universe(t)] = np.where(history.tradable[history.span(t)], "", "no volume")
    note[~history.quoted[t]] = "no price"
    trade = target - holding
    columns = {"holding": holding, "target": target, "trade": trade, "trade_value": trade * wealth}
    table = pd.DataFrame({**columns, "cost": fill.costs, "note": note}, history.asset_index)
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
        "expected_return": np.append(exposure * posterior.factor_mean, np.sum(weights * posterior.alpha)),
        "risk": variances / (volatility(posterior, weights) or 1.0),
    }
    return pd.DataFrame(columns, pd.Index([*factors, "specific"], name="factor"))
