"""One rebalance's target: the programme, the steering of its risk, and what went wrong."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from skbl._checks import some
from skbl.allocation._constraints import Limits
from skbl.allocation._programme import Infeasible, Programme
from skbl.allocation._risk_control import at_volatility, cushion
from skbl.ledger import Book, CostModel
from skbl.posterior import Posterior

_UNBUILDABLE = "max_turnover is too low to build a book from cash, and was not applied"
_STUCK = "An asset with no price or no volume could not be brought within min_weight and max_weight"
_OFF_TARGET = "Costs or constraints kept the forecast volatility {} target_volatility"


class Decision(NamedTuple):
    weights: np.ndarray
    remarks: list[str]  # to be warned of, once for all dates
    binding: dict[str, bool]  # for each limit, by the name that the user knows, whether it binds


@dataclass(frozen=True)
class Mandate:
    """What an allocator may do, and at what price, aligned to one panel."""

    costs: CostModel
    limits: Limits
    risk_aversion: float
    target_volatility: float | None
    max_drawdown: float | None

    def decide(
        self, posterior: Posterior, assets: np.ndarray, benchmark: np.ndarray, held: Book, from_cash: bool
    ) -> Decision:
        """The weights of ``assets``, which the posterior and the benchmark are of."""
        return Decision(
            *self._choose(self._programme(posterior, assets, held, benchmark), held, from_cash), {}
        )

    def _programme(
        self, posterior: Posterior, assets: np.ndarray, held: Book, benchmark: np.ndarray
    ) -> Programme:
        history, prices = self.costs.history, self.costs.prices(held.t, held.wealth)
        members, tradable = history.universe(held.t), np.zeros(len(assets), bool)
        tradable[: len(members)] = history.tradable[history.span(held.t)]
        if (unpriced := np.isnan(prices.spread[members])).any():
            raise ValueError(f"spread has no value for {some(history.asset_index[members[unpriced]])}.")
        limits = {
            name: (low[assets] if np.ndim(low) else low, high[assets] if np.ndim(high) else high)
            for name, (low, high) in self.limits.items()
        }
        impact, spread = (
            np.where(tradable, prices.impact[assets], np.inf),
            np.nan_to_num(prices.spread[assets]),
        )
        sold = float(np.abs(np.delete(held.weights, assets)).sum())
        exposures = history.exposures_of(held.t, assets) if limits else posterior.exposures
        return Programme(posterior, benchmark, exposures, impact, spread, held.weights[assets], sold, limits)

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
        target = share * self.target_volatility / np.sqrt(self.costs.history.periods_per_year(held.t))
        risk = programme.risk
        weights = at_volatility(programme.solve, risk, target, self.risk_aversion)
        miss = risk(weights) / target - 1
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
