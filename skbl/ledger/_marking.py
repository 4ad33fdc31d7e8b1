"""A book's gains on the rows of the market between rebalances."""

import numpy as np
import pandas as pd

from skbl._checks import some
from skbl.data import Market, MarketRows, follow_lives, risk_free_rates


def mark_to_market(
    rows: MarketRows, weights: np.ndarray, gross: pd.Series, costs: pd.Series, ends: pd.DatetimeIndex
) -> pd.Series:
    """Net excess returns by row, as fractions of the wealth at the period's start."""
    starts, stops = (rows.dates.get_indexer(days) + 1 for days in (gross.index, ends))
    dates, parts = [], []
    for period, (start, stop) in enumerate(zip(starts, stops, strict=True)):
        held, block = weights[period], rows.returns[start:stop]
        marked = ~np.isnan(block).all(axis=1)
        marked[-1] = True
        gain = np.nancumprod(1 + block, axis=0) @ held - held.sum() * np.cumprod(
            1 + rows.risk_free[start:stop]
        )
        if not np.isclose(gain[-1], gross.iloc[period], rtol=1e-6, atol=1e-8):
            raise ValueError(
                f"market does not give the backtest's return after {some(gross.index[[period]])}."
            )
        parts.append(np.diff(gain[marked] - costs.iloc[period], prepend=0))
        dates.append(start + np.flatnonzero(marked))
    return pd.Series(np.concatenate(parts), rows.dates[np.concatenate(dates)], name="returns")


def rows_of_market(
    market: Market, rebalances: pd.DatetimeIndex, assets: pd.Index, max_halt: int | None
) -> MarketRows:
    """A market's rows as a panel on these dates holds them. Without ``max_halt``, none is paid out."""
    rows, columns = market.returns.index.get_indexer(rebalances), market.returns.columns.get_indexer(assets)
    if (columns < 0).any() or (rows < 0).any():
        raise ValueError("The labels of market do not match the backtest: it lacks some dates or assets.")
    returns = market.returns.to_numpy() if max_halt is None else follow_lives(market, rows, max_halt).returns
    if not market.returns.columns.equals(assets):
        returns = returns[:, columns]
    return MarketRows(market.returns.index, returns, risk_free_rates(market))
