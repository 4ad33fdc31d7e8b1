"""Columns of labels as codes, which is most of the work in reading a long file."""

import numpy as np
import pandas as pd

# Odd, so that multiplying by it loses no bits.
_MIXER = np.uint64(0x9E3779B97F4A7C15)


def as_codes(cells: np.ndarray) -> pd.Categorical:
    """Text, or bytes of a fixed width, with its categories in order of appearance."""
    if cells.dtype.kind == "S":
        codes, distinct = _factorize_bytes(cells)
    else:
        codes, distinct = pd.factorize(cells)
    # A label that was cut short may end within a letter. It is found by its length, and read again.
    names = [
        cell.decode(errors="surrogateescape") if isinstance(cell, bytes) else cell
        for cell in distinct.tolist()
    ]
    return pd.Categorical.from_codes(codes, pd.Index(names, object), validate=False)


def _factorize_bytes(cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """By one number that is mixed from each cell's words of eight bytes, and once for each run of cells."""
    words = np.ascontiguousarray(cells).view(np.uint64).reshape(len(cells), -1)
    mixed = words[:, 0].copy()
    for word in words.T[1:]:
        mixed *= _MIXER
        mixed += word
    starts = np.flatnonzero(np.r_[True, mixed[1:] != mixed[:-1]])
    # Without a hint, the table of labels is too large for the processor's cache.
    codes, distinct = pd.factorize(mixed[starts], size_hint=1 << 12)
    firsts = starts[np.maximum.accumulate(codes).searchsorted(np.arange(len(distinct)))]
    if len(starts) < len(cells):
        codes = codes.repeat(np.diff(starts, append=len(cells)))
    if words.shape[1] == 1 or np.array_equal(words[firsts].take(codes, axis=0), words):
        return codes, cells[firsts]
    # Two cells gave the same number.
    return pd.factorize(cells.astype(object))


def factorize(column: pd.Series) -> tuple[np.ndarray, pd.Index]:
    """As ``pd.factorize``, without the work where the column is in such codes already."""
    if isinstance(column.dtype, pd.CategoricalDtype) and len(codes := column.array.codes):
        # Only the changes up to the first of the last code can be out of order.
        last = len(column.cat.categories) - 1
        early = codes[: (codes == last).argmax() + 1]
        highest = np.maximum.accumulate(early[np.r_[True, early[1:] != early[:-1]]])
        if highest[0] == 0 and highest[-1] == last and np.diff(highest).max(initial=0) < 2:
            return codes, column.cat.categories
    return pd.factorize(column)
