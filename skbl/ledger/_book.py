"""A book of holdings, and how it changes: by drift between rebalances, and by fills at them."""

from typing import NamedTuple

import numpy as np

from skbl._checks import some
from skbl.ledger._costs import CostModel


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

    def filled(self, costs: CostModel, weights: np.ndarray) -> "Fill":
        """Trade to these weights, and pay for it."""
        history = costs.history
        paid = costs.prices(self.t, self.wealth).charge(weights - self.weights)
        if not np.isfinite(paid).all():
            raise ValueError(
                f"Selling {some(history.asset_index[~np.isfinite(paid)])} cannot be priced on "
                f"{history.day(self.t)}: they have no spread, or never had any dollar_volume."
            )
        unfilled = np.where(history.quoted[self.t], 0.0, self.unfilled + self.weights)
        return Fill(
            self.weights, self._replace(weights=weights, unfilled=unfilled, cost=float(paid.sum())), paid
        )


class Fill(NamedTuple):
    """One rebalance, as the ledger sees it."""

    holdings: np.ndarray  # before it
    book: Book  # after it
    costs: np.ndarray  # by asset


def open_book(costs: CostModel, t: int, weights: np.ndarray | None = None, drawdown: float = 0.0) -> Book:
    """A book of these weights, or of cash, before the rebalance at a row."""
    nothing = np.zeros(len(costs.history.assets))
    return Book(int(t), nothing if weights is None else weights, nothing, costs.wealth(t), drawdown)


def next_drawdown(drawdown: float, period_return: float) -> float:
    """The fall from the peak after one more period. Once everything is lost it stays at one."""
    return float(np.clip(1 - (1 - drawdown) * (1 + period_return), 0, 1))
