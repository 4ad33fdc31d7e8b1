"""A book of holdings, and how it changes: by drift between rebalances, and by fills at them."""

import warnings
from typing import NamedTuple

import numpy as np

from skbl._checks import some
from skbl.data import History
from skbl.ledger._costs import CostModel


class Book(NamedTuple):
    """Positions in all assets at a row of the history, as fractions of wealth.

    Whatever earns is in ``weights``: a position without a price stays there until it can be sold, or
    is paid out. ``cost`` is what it took to reach them.
    """

    t: int
    weights: np.ndarray
    wealth: float
    drawdown: float = 0.0
    cost: float = 0.0

    def drifted(self, costs: CostModel, t: int) -> "Book":
        """The same positions at a later row."""
        book = self
        while book.t < t:
            book = book._next(costs)
        return book

    def filled(self, costs: CostModel, target: np.ndarray) -> "Fill":
        """Trade to the target in the assets that have a price, and pay for it."""
        history = costs.history
        weights = np.where(history.quoted[self.t], target, self.weights)
        paid = costs.prices(self.t, self.wealth).charge(weights - self.weights)
        if not np.isfinite(paid).all():
            raise ValueError(
                f"Selling {some(history.asset_index[~np.isfinite(paid)])} cannot be priced on "
                f"{history.day(self.t)}: they have no spread, or never had any dollar_volume."
            )
        return Fill(self.weights, self._replace(weights=weights, cost=float(paid.sum())), paid)

    def _next(self, costs: CostModel) -> "Book":
        """R·w, with R = (1 + total return) × old wealth / new wealth. What was paid out is cash, for free."""
        history, t = costs.history, self.t + 1
        growth, bill = 1 + history.total_returns[t], 1 + history.risk_free[t]
        earned = self.weights @ (growth - bill) - self.cost
        wealth = self.wealth * (bill + earned) if costs.reinvest else costs.wealth(t)
        if wealth <= 0:
            raise ValueError(
                f"The strategy has lost all its wealth by {history.day(t)}, so none is left to reinvest."
            )
        gone = history.closed[t] | history.dead[t]
        weights = np.where(gone, 0.0, self.weights * (growth * (self.wealth / wealth)))
        return Book(t, weights, wealth, next_drawdown(self.drawdown, earned))


class Fill(NamedTuple):
    """One rebalance, as the ledger sees it."""

    holdings: np.ndarray  # before it
    book: Book  # after it
    costs: np.ndarray  # by asset


def open_book(costs: CostModel, t: int, weights: np.ndarray | None = None, drawdown: float = 0.0) -> Book:
    """A book of these weights, or of cash, before the rebalance at a row."""
    history = costs.history
    weights = np.zeros(len(history.assets)) if weights is None else weights
    if (gone := history.dead[t] & (weights != 0)).any():
        warnings.warn(
            f"{some(history.asset_index[gone])} had delisted by {history.day(t)}, or had no price for over "
            f"max_halt={history.max_halt} days, so these holdings count as cash. If you still hold them, "
            "raise max_halt in make_panel.",
            stacklevel=2,
        )
    return Book(int(t), np.where(gone, 0.0, weights), costs.wealth(t), drawdown)


def with_halted(history: History, t: int, weights: np.ndarray) -> np.ndarray:
    """The assets that can be in a book after a rebalance: the universe, then holdings without a price."""
    halted = (weights != 0) & ~history.quoted[t]
    halted[history.universe(t)] = False
    return np.append(history.universe(t), np.flatnonzero(halted))


def next_drawdown(drawdown: float, period_return: float) -> float:
    """The fall from the peak after one more period. Once everything is lost it stays at one."""
    return float(np.clip(1 - (1 - drawdown) * (1 + period_return), 0, 1))
