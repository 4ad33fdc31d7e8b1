"""Finding the header among the first rows of a file or a sheet."""

import re
from collections.abc import Mapping
from typing import Any

from skbl.io._dates import is_date
from skbl.io._names import PRICED, ROLES, is_field, key
from skbl.io._numbers import is_number

Row = list[str]
_FIELD = (
    r"(?P<field>adj[a-z]*[ ._]?close|adjusted|open|high|low|close|price|return|ret|volume"
    r"|dividends|stock splits|capital gains)"
)
_JOINED = [
    re.compile(pattern, re.IGNORECASE)
    for pattern in (rf"{_FIELD}[ ._](?P<asset>.+)", rf"(?P<asset>.+?)[ ._]{_FIELD}")
]


def find_header(rows: list[Row], columns: Mapping[Any, str | None], source: str) -> tuple[list[Any], int]:
    """The names of the columns, and the position of the first row below them.

    Under a header of two levels, as yfinance writes, the names are pairs.
    """
    filled = [i for i, row in enumerate(rows) if any(row)]
    if not filled:
        raise ValueError(f"{source} is empty.")
    at, date = _anchor(rows, filled, columns, source)
    names = rows[at]
    above = [rows[i] for i in filled if i < at]
    below = next((i for i in filled if i > at), at)
    others = [name for i, name in enumerate(names) if name and i != date]
    if (
        len(above) > 1
        and 2 * len(others) < _count(above[-1])
        and (pairs := _pairs(above[-2], above[-1], date))
    ):
        return pairs, at + 1
    if not others and above and _count(above[-1]) > 1:
        return [names[date] if i == date else name for i, name in enumerate(above[-1])], at + 1
    if below > at and not any(map(is_date, rows[below][date : date + 1])):
        corner = "".join(rows[below][date : date + 1])
        if (not corner or is_field(corner)) and (pairs := _pairs(names, rows[below], date)):
            return pairs, below + 1
    elif above and len(set(others)) < len(others) and (pairs := _pairs(above[-1], names, date)):
        return pairs, at + 1
    return list(names), at + 1


def _count(row: Row) -> int:
    return sum(map(bool, row))


def _anchor(
    rows: list[Row], filled: list[int], columns: Mapping[Any, str | None], source: str
) -> tuple[int, int]:
    """The row and the column of the cell that heads the dates, or else the first full row."""
    roles = ROLES | {key(name): role or "" for name, role in columns.items()}
    named = None
    for n, i in enumerate(filled):
        dated = [j for j, cell in enumerate(rows[i][:30]) if is_date(cell, numbers=j == 0)]
        places = [j for j, cell in enumerate(rows[i]) if roles.get(key(cell)) == "date"]
        found = {roles.get(key(cell)) for cell in rows[i]}
        if not places and "asset" in found and found & {"industry", "sic"} and not named:
            return i, 0
        if places and not dated:
            # Below a header, an equally full row with "date" in it gives units.
            if not (named and named[0] == i - 1 and _count(rows[i - 1]) >= _count(rows[i]) > 1):
                named = i, places[0]
        elif named and any(map(is_date, rows[i][named[1] : named[1] + 1])):
            return named
        elif dated and n and _starts_data([rows[j] for j in filled[n : n + 3]], dated[0]):
            top = filled[n - 1]
            if any(map(is_number, rows[top][dated[0] : dated[0] + 1])):
                break
            if n > 1 and _count(rows[filled[n - 2]]) >= _count(rows[top]) > 1:
                upper = rows[filled[n - 2]]
                if _pairs(upper, rows[top], dated[0]):
                    return filled[n - 2], dated[0]
                if len(upper) > 2:
                    raise ValueError(
                        f"Line {top} or line {top + 1} of {source} may be its header. Delete one."
                    )
            return top, dated[0]
        elif dated and not n and _starts_data([rows[j] for j in filled[:3]], dated[0]):
            raise ValueError(f"{source} has no header. Add a first line that names its columns.")
    fullest = max(_count(rows[i]) for i in filled)
    known = (i for i in filled if _count(rows[i]) > 1 and any(roles.get(key(c)) == "asset" for c in rows[i]))
    return named or (
        next(known, next(i for i in filled if _count(rows[i]) >= min(fullest, 0.6 * fullest + 0.5))),
        0,
    )


def _starts_data(rows: list[Row], date: int) -> bool:
    """Whether these rows have dates in one column and numbers beside them, unlike export details."""
    dated = all(any(map(is_date, row[date : date + 1])) for row in rows)
    return dated and any(is_number(cell) for row in rows for j, cell in enumerate(row) if j != date)


def _pairs(upper: Row, lower: Row, date: int) -> list[Any] | None:
    """Names from two rows, if one of them holds fields such as Close and the other does not."""
    pairs: list[Any] = []
    last = ""
    for i, (top, bottom) in enumerate(zip(upper + [""] * len(lower), lower, strict=False)):
        # Merged cells of a spreadsheet hold their text in the first one only.
        last = "" if i == date else top or last
        pairs.append("Date" if i == date else (last, bottom) if bottom else "")
    return pairs if field_level(pairs) is not None else None


def field_level(names: list[Any]) -> int | None:
    """Which half of the paired names says what a column holds; the other names the asset."""
    pairs = [name for name in names if isinstance(name, tuple) and len(name) == 2]
    priced = [[pair for pair in pairs if ROLES.get(key(pair[level])) in PRICED] for level in (0, 1)]
    level = int(len(priced[1]) > len(priced[0]))
    fields = [pair for pair in pairs if is_field(pair[level])]
    assets = {pair[1 - level] for pair in fields}
    # A row of units also stands under the fields, but gives "shares" no price and "-" no name.
    named = all(key(asset) for asset in assets) and assets == {pair[1 - level] for pair in priced[level]}
    long = any(ROLES.get(key(pair[level])) == "asset" for pair in pairs)
    return level if assets and named and not long and len(set(fields)) == len(fields) else None


def split_names(names: list[Any]) -> list[Any]:
    """Names such as AAPL.Close or Volume_AAPL as pairs, if nearly all are of that kind."""
    for pattern in _JOINED:
        matches = [pattern.fullmatch(str(name)) for name in names]
        pairs = [(m["field"], m["asset"]) if m else name for m, name in zip(matches, names, strict=True)]
        if matches.count(None) <= 1 + names.count("") and field_level(pairs) == 0:
            return pairs
    return names
