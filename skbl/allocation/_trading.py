"""Carrying a book of holdings from one rebalance to the next."""

import warnings
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from skbl._checks import some
from skbl._threads import single_thread
from skbl.allocation._constraints import Limits
from skbl.allocation._handover import Handover
from skbl.allocation._programme import Infeasible, Programme
from skbl.allocation._risk_control import at_volatility, cushion
from skbl.data import FactorPanel, rows_of
from skbl.ledger import Accounts, Book, CostModel, Fill, keep_accounts, open_book, with_halted
from skbl.posterior import FactorModel, Outlook, Posterior, volatility

_UNBUILDABLE = "max_turnover is too low to build a book from cash, and was not applied"
_STUCK = "An asset with no price or no volume could not be brought within min_weight and max_weight"
_OFF_TARGET = "Costs or constraints kept the forecast volatility {} target_volatility"


class Step(NamedTuple):
    """One rebalance, and the beliefs behind it."""

    fill: Fill
    assets: np.ndarray  # those of the posterior
    posterior: Posterior
    outlook: Outlook
    forecasts: dict[str, float]


def accounts_of(steps: Iterable[Step], X: FactorPanel, y: Any) -> Accounts:
    return keep_accounts(((step.fill, step.forecasts) for step in steps), X, y)


@dataclass(frozen=True)
class Trader:
    """An allocator's checked settings, and where its fit ended, aligned to one panel."""

    X: FactorPanel
    model: FactorModel
    costs: CostModel
    limits: Limits
    risk_aversion: float
    target_volatility: float | None
    max_drawdown: float | None
    handover: Handover | None

    def open(self, holdings: Any = None, drawdown: float | None = None) -> Book:
        """The book that the first row trades from: these holdings, else the fitted book, else cash."""
        t, fitted = rows_of(self.X)[0], self.handover
        if holdings is None or fitted is None:
            if drawdown is not None:
                raise ValueError("drawdown describes holdings: give both or neither.")
            later = fitted is not None and self.X.dates[0] > fitted.holdings.name
            return fitted.book_in(self.X) if fitted and later else open_book(self.costs, t)
        weights = fitted.weights_in(self.X, holdings)
        if drawdown is None and self.max_drawdown is not None:
            raise ValueError("With max_drawdown, give the drawdown of the holdings too: 0 at their peak.")
        if not 0 <= (drawdown or 0.0) <= 1:
            raise ValueError(f"drawdown must be between 0 and 1, got {drawdown!r}.")
        return open_book(self.costs, t, weights, drawdown or 0.0)

    def trade(self, book: Book | None = None) -> Iterator[Step]:
        """Rebalance on each row, from the book or from where it opens by itself."""
        history, remarks = self.costs.history, defaultdict(list)
        book = self.open() if book is None else book
        outlooks = self.model.outlooks(self.X, self.handover.resumable if self.handover else None)
        from_cash = not book.weights.any()
        for t in rows_of(self.X).tolist():
            # Not around the yield: a caller that fails there would leave the limit on.
            with single_thread():
                step, noticed = self._rebalance(next(outlooks), book.drifted(self.costs, t), from_cash)
            for remark in noticed:
                remarks[remark].append(history.day(t))
            book, from_cash = step.fill.book, False
            yield step
        for remark, days in remarks.items():
            warnings.warn(f"{remark} on {len(days)} date(s), first on {days[0]}.", stacklevel=2)

    def _rebalance(self, outlook: Outlook, held: Book, from_cash: bool) -> tuple[Step, list[str]]:
        assets = with_halted(self.costs.history, held.t, held.weights)
        posterior, target = outlook.posterior(assets), np.zeros(len(held.weights))
        benchmark = (
            np.zeros(len(assets)) if self.model.benchmark is None else self.model.benchmark[held.t, assets]
        )
        judged = posterior if self.model.benchmark is None else outlook.beyond_equilibrium(posterior, assets)
        chosen, remarks = self._choose(self._programme(judged, assets, held, benchmark), held, from_cash)
        target[assets] = chosen
        forecasts = {
            "predicted_returns": chosen @ posterior.mean,
            "predicted_volatility": volatility(posterior, chosen),
        }
        return Step(held.filled(self.costs, target), assets, posterior, outlook, forecasts), remarks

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
