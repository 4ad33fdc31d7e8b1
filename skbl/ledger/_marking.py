"""A book's gains on the rows of the market between rebalances."""

import numpy as np
import pandas as pd

from skbl._checks import some
from skbl.data import Market, risk_free_rates


def mark_to_market(
    market: Market,
    weights: pd.DataFrame,
    unfilled: pd.DataFrame,
    gross: pd.Series,
    costs: pd.Series,
    ends: pd.DatetimeIndex,
) -> pd.Series:
    """Net excess returns by row, as fractions of the wealth at the period's start."""
    dates, columns = market.returns.index, market.returns.columns.get_indexer(weights.columns)
    starts, stops = (dates.get_indexer(days) + 1 for days in (gross.index, ends))
    if (columns < 0).any() or not (starts.all() and stops.all()):
        raise ValueError("The labels of market do not match the backtest: it lacks some dates or assets.")
    returns = market.returns.to_numpy()
    rate = risk_free_rates(market)
    positions, halted = weights.to_numpy(), weights.columns.get_indexer(unfilled.columns)
    parts = []
    for row, (start, stop) in enumerate(zip(starts, stops, strict=True)):
        held = positions[row].copy()
        held[halted] += unfilled.iloc[row].to_numpy()
        block = returns[start:stop, columns]
        marked = ~np.isnan(block).all(axis=1)
        marked[-1] = True
        gain = np.nancumprod(1 + block, axis=0) @ held - held.sum() * np.cumprod(1 + rate[start:stop])
        if not np.isclose(gain[-1], gross.iloc[row], rtol=1e-6, atol=1e-8):
            raise ValueError(f"market does not give the backtest's return after {some(dates[[start - 1]])}.")
        daily = np.diff(gain[marked] - costs.iloc[row], prepend=0)
        parts.append(pd.Series(daily, dates[start:stop][marked], name="returns"))
    return pd.concat(parts)
