"""Carrying a book of holdings from one rebalance to the next."""

import warnings
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from skbl._checks import some
from skbl._threads import single_thread
from skbl.allocation._beliefs import Belief, FactorModel
from skbl.allocation._constraints import Limits
from skbl.allocation._costs import CostModel, Prices
from skbl.allocation._posterior import Posterior
from skbl.allocation._programme import Infeasible, Programme
from skbl.allocation._risk_control import at_volatility, cushion, next_drawdown
from skbl.data import FactorPanel
from skbl.data._calendar import periods_per_year

_UNBUILDABLE = "max_turnover is too low to build a book from cash, and was not applied"
_STUCK = "An asset with no volume could not be brought within min_weight and max_weight"
_OFF_TARGET = "Costs or constraints kept the forecast volatility {} target_volatility"


class Book(NamedTuple):
    """Positions in all assets at a row of the history, as fractions of wealth.

    An asset with no price on a rebalance date is outside the universe, and its sale is charged. But
    nobody can sell into a halt: it stays in ``unfilled`` until a rebalance at which it has a price.
    ``cost`` is what it took to reach the weights.
    """

    t: int
    weights: np.ndarray
    unfilled: np.ndarray
    wealth: float
    drawdown: float = 0.0
    cost: float = 0.0

    def drifted(self, costs: CostModel, t: int) -> "Book":
        """The same positions at a later row: R·w, with R = (1 + total return) × old wealth / new wealth."""
        if t == self.t:
            return self
        history, since = costs.history, slice(self.t + 1, t + 1)
        growth, bill = (
            np.prod(1 + history.total_returns[since], axis=0),
            np.prod(1 + history.risk_free[since]),
        )
        earned = (self.weights + self.unfilled * (growth != 1)) @ (growth - bill) - self.cost
        wealth = self.wealth * (bill + earned) if costs.reinvest else costs.wealth(t)
        if wealth <= 0:
            raise ValueError(
                f"The strategy has lost all its wealth by {history.day(t)}, so none is left to reinvest."
            )
        drift = growth * (self.wealth / wealth)
        return Book(
            t, self.weights * drift, self.unfilled * drift, wealth, next_drawdown(self.drawdown, earned)
        )


class Step(NamedTuple):
    """One rebalance."""

    holdings: np.ndarray  # before it
    book: Book  # after it
    costs: np.ndarray  # by asset
    posterior: Posterior
    belief: Belief


@dataclass(frozen=True)
class Trader:
    """An allocator's checked settings, aligned to one panel."""

    model: FactorModel
    costs: CostModel
    limits: Limits
    risk_aversion: float
    target_volatility: float | None
    max_drawdown: float | None

    def opening(self, t: int, weights: np.ndarray | None = None, drawdown: float = 0.0) -> Book:
        """A book of these weights, or of cash, before the rebalance at a row."""
        nothing = np.zeros(len(self.costs.history.assets))
        return Book(int(t), nothing if weights is None else weights, nothing, self.costs.wealth(t), drawdown)

    def trade(self, X: FactorPanel, book: Book, belief: Belief | None) -> Iterator[Step]:
        """Rebalance on each row, opening from the book."""
        history, remarks = X._history, defaultdict(list)
        from_cash = not book.weights.any()
        with single_thread():
            for (posterior, latest), t in zip(
                self.model.posteriors(X, belief), X._rows.tolist(), strict=True
            ):
                held = book.drifted(self.costs, t)
                prices, weights = self.costs.prices(t, held.wealth), np.zeros(len(history.assets))
                programme = self._programme(posterior, held, prices)
                weights[history.universe(t)], noticed = self._choose(programme, held, from_cash)
                for remark in noticed:
                    remarks[remark].append(history.day(t))
                costs = prices.charge(weights - held.weights)
                if not np.isfinite(costs).all():
                    raise ValueError(
                        f"Selling {some(history.asset_index[~np.isfinite(costs)])} cannot be priced on "
                        f"{history.day(t)}: they have no spread, or never had any dollar_volume."
                    )
                unfilled = np.where(history.quoted[t], 0.0, held.unfilled + held.weights)
                book = held._replace(weights=weights, unfilled=unfilled, cost=float(costs.sum()))
                from_cash = False
                yield Step(held.weights, book, costs, posterior, latest)
        for remark, days in remarks.items():
            warnings.warn(f"{remark} on {len(days)} date(s), first on {days[0]}.", stacklevel=2)

    def _programme(self, posterior: Posterior, held: Book, prices: Prices) -> Programme:
        history = self.costs.history
        members, tradable = history.universe(held.t), history.tradable[history.span(held.t)]
        if (unpriced := np.isnan(prices.spread[members])).any():
            raise ValueError(f"spread has no value for {some(history.asset_index[members[unpriced]])}.")
        limits = {
            name: (low[members] if np.ndim(low) else low, high[members] if np.ndim(high) else high)
            for name, (low, high) in self.limits.items()
        }
        impact = np.where(tradable, prices.impact[members], np.inf)
        sold = float(np.abs(np.delete(held.weights, members)).sum())
        return Programme(posterior, impact, prices.spread[members], held.weights[members], sold, limits)

    def _choose(self, programme: Programme, held: Book, from_cash: bool) -> tuple[np.ndarray, list[str]]:
        history = self.costs.history
        try:
            weights, remarks = self._steer(programme, held)
        except Infeasible as conflict:
            if from_cash and "max_turnover" in conflict.args:
                weights, remarks = self._choose(programme.without("max_turnover"), held, from_cash)
                return weights, [*remarks, _UNBUILDABLE]
            raise ValueError(self._explain(conflict, programme, held.t)) from None
        except ArithmeticError as failure:
            raise ValueError(f"There are no weights for {history.day(held.t)}: {failure}.") from None
        if not np.isfinite(weights).all():
            raise ValueError(f"The weights of {history.day(held.t)} overflow. Check the size of the views.")
        if programme.limits and not programme.holds(weights, ~programme.free):
            remarks.append(_STUCK)
        return weights, remarks

    def _steer(self, programme: Programme, held: Book) -> tuple[np.ndarray, list[str]]:
        share = cushion(held.drawdown, self.max_drawdown)
        if self.target_volatility is None:
            return programme.solve(self.risk_aversion / share), []
        target = (
            share * self.target_volatility / np.sqrt(periods_per_year(self.costs.history.dates[: held.t + 1]))
        )
        volatility = programme.posterior._volatility
        weights = at_volatility(programme.solve, volatility, target, self.risk_aversion)
        miss = volatility(weights) / target - 1
        return weights, [_OFF_TARGET.format("above" if miss > 0 else "below")] if abs(miss) > 1e-3 else []

    def _explain(self, conflict: Infeasible, programme: Programme, t: int) -> str:
        history = self.costs.history
        names = [f"factor_bounds[{history.factors[x]!r}]" if isinstance(x, int) else x for x in conflict.args]
        facts = [f"the universe has {len(programme.holdings)} assets"]
        if not programme.free.all():
            facts.append(f"{(~programme.free).sum()} of them cannot be traded")
        if programme.sold and "max_turnover" in names:
            facts.append(f"selling what left it takes a turnover of {programme.sold:.3g}")
        if {"budget", "max_turnover"} <= set(names):
            facts.append(f"the holdings have drifted to a sum of {programme.holdings.sum():.3g}")
            if not self.costs.reinvest:
                facts.append("if wealth should follow the portfolio's value, set reinvest=True")
        together = " together" if len(names) > 1 else ""
        return (
            f"The constraints are infeasible on {history.day(t)}: {' and '.join(names)} "
            f"cannot be met{together} ({'; '.join(facts)})."
        )
