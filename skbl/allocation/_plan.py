"""The next trades of a fitted strategy."""

from copy import copy
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from skbl._checks import check_number
from skbl._saving import Versioned
from skbl.allocation._beliefs import Belief
from skbl.allocation._posterior import Posterior
from skbl.allocation._strategy import take_apart, transformed
from skbl.allocation._trading import Step
from skbl.data import FactorPanel
from skbl.data._panel import check_panel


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
        ``holding``, ``target``, ``trade``, ``trade_value`` in dollars, and ``cost``; the largest first.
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
    _posterior: tuple[np.ndarray, ...] = field(default=())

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
        Present positions as fractions of wealth. Empty means cash.
    wealth : float, optional
        Present wealth in dollars, in place of the allocator's.
    drawdown : float, optional
        The present fall from the peak; needed if the allocator has ``max_drawdown``.
    """
    transformers, allocator = take_apart(strategy)
    allocator, fitted_on = copy(allocator), allocator.holdings_.name
    if holdings is None:
        raise TypeError("holdings must be a Series of weights by asset; pass {} to start from cash.")
    if wealth is not None:
        check_number(wealth, "wealth")
        allocator.wealth = wealth
    # A state-space prior must see the views of every date since the fit.
    unseen = int((check_panel(X).dates > fitted_on).sum()) if allocator.prior == "state-space" else 1
    X = transformed(transformers, X[-max(unseen, 1) :])
    if len(X) > 1:
        for _, belief in allocator._trader(X).model.posteriors(X[:-1], Belief(*allocator._belief)):
            allocator._belief = tuple(belief)
    X = X[-1:]
    book = allocator._open(X, holdings, drawdown)
    (step,) = allocator._trade(X, book if book and book.weights.any() else None)
    dollars = np.nan if X._history.volume is None and isinstance(allocator.wealth, str) else step.book.wealth
    members = X._history.members[X._history.span(step.book.t)]
    posterior = step.posterior
    return TradePlan(
        date=X.dates[0],
        wealth=dollars,
        trades=_trades(step, X.assets, dollars),
        factors=_by_factor(posterior, step.book.weights[members], X.factors),
        expected_returns=pd.Series(posterior.mean, X.assets[members], name="expected_return"),
        _posterior=(
            posterior.exposures,
            posterior.factor_mean,
            posterior.factor_covariance,
            posterior.specific_variance,
        ),
    )


def _trades(step: Step, assets: pd.Index, wealth: float) -> pd.DataFrame:
    holding, target = step.holdings, step.book.weights
    trade = target - holding
    columns = {
        "holding": holding,
        "target": target,
        "trade": trade,
        "trade_value": trade * wealth,
        "cost": step.costs,
    }
    table = pd.DataFrame(columns, assets)[(holding != 0) | (target != 0)]
    return table.sort_values("trade", key=abs, ascending=False, kind="stable")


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
        "risk": variances / (posterior._volatility(weights) or 1.0),
    }
    return pd.DataFrame(columns, pd.Index([*factors, "specific"], name="factor"))
