"""A market's rows, cut into the blocks that each rebalance date adds to what is known."""

import warnings
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from skbl.data import History, MarketRows, frequency

_TRADING_DAYS = 252
# Rows that tell the kind of data, and that the first date may learn from.
_RECENT_ROWS = 252
_LONGEST_SUM = 4


class Block(NamedTuple):
    """The d rows of the period that ended on a date. The first date's are the rows before it."""

    excess: np.ndarray  # (d, N); NaN without a price
    moved: np.ndarray  # (d, N), whether the price changed
    years: np.ndarray  # (d,), since the row before
    spans: np.ndarray  # (d, N), the years that each return covers; zero without one
    rows_per_year: float
    horizon: float  # the years that the next period is expected to last

    def decay(self, half_life: float) -> float:
        """The weight that a row keeps after each later one: 2^(−1/H), with H = half_life·ρ·(252/ρ)^¼.

        With ρ rows a year, that is ``half_life`` years of daily rows. Slower rows tell less in the same
        time, so their memory is longer.
        """
        return 0.5 ** (1 / (half_life * self.rows_per_year * (_TRADING_DAYS / self.rows_per_year) ** 0.25))

    @property
    def sum_length(self) -> int:
        """How many rows to add up to see their autocorrelation: no more than a period has."""
        return int(np.clip(round(self.horizon * self.rows_per_year), 1, _LONGEST_SUM))


def blocks(history: History, last: int) -> Iterator[Block]:
    """One for each row of the history up to ``last``."""
    rows = history.market_rows or _period_rows(history)
    dates = rows.dates
    clock = (dates - dates[0]) / np.timedelta64(1, "D") / 365.25
    stops = dates.searchsorted(history.dates[: last + 1], side="right")
    # The market's first row is left out, since the time that its return covers is not known.
    start = max(stops[0] - _RECENT_ROWS, 1)
    priced = np.full(len(history.assets), -np.inf)
    for t, stop in enumerate(stops):
        years = np.diff(clock[start - 1 : stop])
        excess = rows.returns[start:stop] - rows.risk_free[start:stop, None]
        moved = np.abs(rows.returns[start:stop]) > 0
        spans, priced = _spans(~np.isnan(excess), clock[start:stop], years, priced, history.max_halt / 365.25)
        rate = frequency(dates[max(stop - _RECENT_ROWS, 0) : stop]) if stop > 1 else _TRADING_DAYS
        # No period has ended by the first date, so a row's length stands in.
        yield Block(excess, moved, years, spans, rate, 1 / (history.periods_per_year(t) if t else rate))
        start = stop


def _spans(
    known: np.ndarray, clock: np.ndarray, years: np.ndarray, priced: np.ndarray, max_halt: float
) -> tuple[np.ndarray, np.ndarray]:
    """The time since each return's previous price, and the time of each asset's last price."""
    latest = np.maximum.accumulate(np.vstack([priced, np.where(known, clock[:, None], -np.inf)]), axis=0)
    since, row = clock[:, None] - latest[:-1], years[:, None]
    # After a longer gap the asset is a new listing, whose first return covers one row.
    return np.where(since > max_halt + 2 * row, row, since) * known, latest[-1]


def _period_rows(history: History) -> MarketRows:
    warnings.warn(
        "This panel was saved without the market's own rows, so RiskModel learns from one return a period, "
        "which is less accurate. Build the panel again with make_panel.",
        stacklevel=2,
    )
    known = history.quoted | (history.total_returns != 0)
    # An asset's first price comes without a return.
    known[1:] &= (np.logical_or.accumulate(known) & ~history.dead)[:-1]
    returns = np.where(known, history.total_returns, np.nan)
    return MarketRows(history.dates, returns, history.risk_free)
