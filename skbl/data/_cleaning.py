"""Blanking reversed ticks and stale runs."""

import numpy as np
import pandas as pd

from skbl.data._suspects import STALE, TICK


def blank_suspects(returns: pd.DataFrame, suspects: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The returns without their ticks and stale runs, and a row for each return that this changes.

    A tick's two returns are compounded into the second, so each asset's total return is unchanged.
    """
    old = returns.to_numpy()
    new, ticks = old.copy(), np.zeros(old.shape, bool)
    found = suspects[suspects["kind"].isin([TICK, STALE])]
    firsts, lasts = (returns.index.get_indexer(found[name]) for name in ("date", "until"))
    columns = returns.columns.get_indexer(found["asset"])
    for kind, first, last, column in zip(found["kind"], firsts, lasts, columns, strict=True):
        new[first : last + 1, column] = np.nan
        if kind == TICK:
            new[last, column] = (1 + old[first, column]) * (1 + old[last, column]) - 1
            ticks[first : last + 1, column] = True
    rows, columns = np.nonzero((new != old) & ~np.isnan(old))
    changes = {
        "asset": returns.columns[columns],
        "date": returns.index[rows],
        "kind": np.where(ticks[rows, columns], TICK, STALE),
        "old": old[rows, columns],
        "new": new[rows, columns],
    }
    return pd.DataFrame(new, returns.index, returns.columns, copy=False), pd.DataFrame(changes)


def describe_blanks(suspects: pd.DataFrame) -> list[str]:
    """A line for each tick and each run."""
    found = suspects[suspects["kind"].isin([TICK, STALE])]
    return [
        f"{asset} {move:+.0%} on {first:%Y-%m-%d}, reversed on {last:%Y-%m-%d}."
        if kind == TICK
        else f"{asset} unchanged from {first:%Y-%m-%d} to {last:%Y-%m-%d}."
        for asset, first, last, kind, move in found.itertuples(index=False)
    ]
