"""Columns of labels as codes, which is most of the work in reading a long file."""

import numpy as np
import pandas as pd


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
    """Eight bytes at a time, and once for each run of equal cells."""
    words = [
        word for word in np.ascontiguousarray(cells).view(np.uint64).reshape(len(cells), -1).T if word.any()
    ]
    new = np.zeros(len(cells), bool)
    new[0] = True
    for word in words:
        new[1:] |= word[1:] != word[:-1]
    starts = np.flatnonzero(new)
    codes = np.zeros(len(starts), np.intp)
    for n, word in enumerate(words):
        own, distinct = pd.factorize(word[starts])
        codes = pd.factorize(codes * len(distinct) + own)[0] if n else own
    firsts = starts[np.diff(np.maximum.accumulate(codes), prepend=-1) > 0]
    return codes.repeat(np.diff(starts, append=len(cells))), cells[firsts]


def factorize(column: pd.Series) -> tuple[np.ndarray, pd.Index]:
    """As ``pd.factorize``, without the work where the column is in such codes already."""
    if isinstance(column.dtype, pd.CategoricalDtype) and len(codes := column.array.codes):
        highest = np.maximum.accumulate(codes)
        if (
            codes[0] == 0
            and highest[-1] + 1 == len(column.cat.categories)
            and np.diff(highest).max(initial=0) < 2
        ):
            return codes, column.cat.categories
    return pd.factorize(column)
