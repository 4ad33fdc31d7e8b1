"""Finding the header among the first rows of a file or a sheet."""

import re
from itertools import takewhile
from typing import Any

from skbl.io._dates import is_date
from skbl.io._joined import pair_with_codes
from skbl.io._names import PRICED, Lexicon, key
from skbl.io._numbers import ERROR, is_number
from skbl.io._options import Options
from skbl.io._vendors import Vendor

Row = list[str]
_SECURITY = re.compile(r" (?:Equity|Index|Comdty|Curncy|Govt|Corp)$", re.IGNORECASE)
_NUMBERED = re.compile(r"\.\d+$")


def find_header(
    rows: list[Row], options: Options, vendor: Vendor, source: str
) -> tuple[list[Any], int, list[Row]]:
    """The names of the columns, the position of the first row of data, and the rows skipped between them.

    Under a header of two levels, as yfinance and Bloomberg write, the names are pairs.
    """
    lexicon = vendor.lexicon(options.columns)
    firsts = [key("".join(row[:1])) for row in rows]
    labelled = [firsts.index(label) for label in vendor.header_rows if label in firsts]
    if labelled and _dated_column(rows[max(labelled) + 1 :]) != 0:
        labelled = []
    if not (stated := [row - 1 for row in options.header_rows] or labelled):
        return *_guessed(rows, lexicon, source), []
    if not all(i < len(rows) and any(rows[i]) for i in stated):
        raise ValueError(f"header_rows={list(options.header_rows)} names a row that is empty in {source}.")
    last = max(stated)
    below = rows[last + 1 :]
    date = _dated_column(below)
    extra = [] if date is None else list(takewhile(lambda row: _is_heading(row, date), below))
    dates = _date_columns(rows[last], below, date or 0, lexicon)
    if len(stated) == 1:
        names = _one_row(rows[last], dates)
        names = ["Date", *names[1:]] if labelled else names
    elif sorted(stated) == sorted(labelled):
        names = ["Date", *pair_with_codes(rows[labelled[0]][1:], rows[labelled[1]][1:], lexicon, vendor)]
    else:
        names = _zipped(rows[min(stated)], rows[last], dates)
    return names, last + 1 + len(extra), [row for row in extra if any(row)]


def _dated_column(rows: list[Row]) -> int | None:
    """The first column that has dates in it, preferring those that cannot be numbers."""
    for numbers in (False, True):
        for j in range(30):
            if any(is_date(cell, numbers=numbers) for row in rows for cell in row[j : j + 1]):
                return j
    return None


def _is_heading(row: Row, date: int) -> bool:
    """Whether a row says more of the columns. One with a mistyped or a missing date does not."""
    cell = "".join(row[date : date + 1])
    return not (re.search(r"\d", cell) if cell else any(map(is_number, row[:30])))


def _guessed(rows: list[Row], lexicon: Lexicon, source: str) -> tuple[list[Any], int]:
    filled = [i for i, row in enumerate(rows) if any(row)]
    at, date = _anchor(rows, filled, lexicon, source)
    names, above = rows[at], [rows[i] for i in filled if i < at]
    below = next((i for i in filled if i > at), at)
    dates = _date_columns(names, rows[below:], date, lexicon)
    others = [name for i, name in enumerate(names) if name and i not in dates]
    if (
        len(above) > 1
        and 2 * len(others) < _count(above[-1])
        and (pairs := _pairs(above[-2], above[-1], dates, lexicon))
    ):
        return pairs, at + 1
    if not others and above and _count(above[-1]) > 1:
        return [names[date] if i == date else name for i, name in enumerate(above[-1])], at + 1
    if below > at and not any(map(is_date, rows[below][date : date + 1])):
        corner = "".join(rows[below][date : date + 1])
        heading = not corner or lexicon.is_field(corner) or not any(map(is_number, rows[below][:30]))
        if heading and (pairs := _pairs(names, rows[below], dates, lexicon)):
            return pairs, below + 1
    # Descriptions, currencies and the dates of the request may stand between the assets and their fields.
    securities = [row for row in above if len({*filter(_SECURITY.search, row[:500])}) > 1]
    for upper in reversed(above + securities if len(set(others)) < len(others) else securities):
        if pairs := _pairs(upper, names, dates, lexicon):
            return pairs, at + 1
    return _one_row(names, dates), at + 1


def heads_dates(name: Any, lexicon: Lexicon) -> bool:
    """pandas numbers a name that is repeated, as in Date.1."""
    return (
        isinstance(name, str)
        and lexicon.role(name.rpartition(".")[0] if _NUMBERED.search(name) else name) == "date"
    )


def _date_columns(names: Row, rows: list[Row], date: int, lexicon: Lexicon) -> set[int]:
    """The first column of dates and, where each asset has its own, the others."""
    first = next((row for row in rows if any(is_date(cell) for cell in row[date : date + 1])), [])
    names = names + [""] * (len(first) + 1 - len(names))
    return {date} | {
        j
        for j, cell in enumerate(first[:-1])
        if (names[j] and key(names[j]) == key(names[date]) and heads_dates(names[j], lexicon))
        or (not (names[j] and names[j + 1]) and is_date(cell, numbers=False) and _is_value(first[j + 1]))
    }


def _is_value(cell: str) -> bool:
    return is_number(cell) or bool(ERROR.match(cell)) or cell.startswith("#N/A")


def _one_row(names: Row, dates: set[int]) -> list[Any]:
    """The names, where an asset's may stand above its own dates and not above its values."""
    header = list(names)
    for j in dates if len(dates) > 1 else ():
        header += [""] * (j + 2 - len(header))
        header[j : j + 2] = "Date", header[j + 1] or header[j]
    return header


def _count(row: Row) -> int:
    return sum(map(bool, row))


def _anchor(rows: list[Row], filled: list[int], lexicon: Lexicon, source: str) -> tuple[int, int]:
    """The row and the column of the cell that heads the dates, or else the first full row."""
    named = None
    for n, i in enumerate(filled):
        dated = [j for j, cell in enumerate(rows[i][:30]) if is_date(cell, numbers=j == 0)]
        roles = [lexicon.role(cell) for cell in rows[i]]
        places = [j for j, role in enumerate(roles) if role == "date"]
        if not places and "asset" in roles and {"industry", "sic"} & {*roles} and not named:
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
                if _pairs(upper, rows[top], {dated[0]}, lexicon):
                    return filled[n - 2], dated[0]
                if len(upper) > 2:
                    raise ValueError(
                        f"Line {filled[n - 2] + 1} or line {top + 1} of {source} may be its header. Pass "
                        f"one as header_rows=, or header_rows={[filled[n - 2] + 1, top + 1]} for assets and "
                        "fields."
                    )
            return top, dated[0]
        elif dated and not n and _starts_data([rows[j] for j in filled[:3]], dated[0]):
            raise ValueError(f"{source} has no header. Add a first line that names its columns.")
    fullest = max(_count(rows[i]) for i in filled)
    known = (i for i in filled if _count(rows[i]) > 1 and "asset" in map(lexicon.role, rows[i]))
    return named or (
        next(known, next(i for i in filled if _count(rows[i]) >= min(fullest, 0.6 * fullest + 0.5))),
        0,
    )


def _starts_data(rows: list[Row], date: int) -> bool:
    """Whether these rows have dates in one column and numbers beside them, unlike export details."""
    dated = all(any(map(is_date, row[date : date + 1])) for row in rows)
    return dated and any(is_number(cell) for row in rows for j, cell in enumerate(row) if j != date)


def _zipped(upper: Row, lower: Row, dates: set[int]) -> list[Any]:
    names: list[Any] = []
    last = ""
    for i, (top, bottom) in enumerate(zip(upper + [""] * len(lower), lower, strict=False)):
        # Only the first of merged cells holds their text. With its own dates, an asset may stand above them.
        last = (top if len(dates) > 1 else "") if i in dates else top or last
        names.append("Date" if i in dates else (last, bottom) if bottom else "")
    return names


def _pairs(upper: Row, lower: Row, dates: set[int], lexicon: Lexicon) -> list[Any] | None:
    """Names from two rows, if one of them holds fields such as Close and the other does not."""
    pairs = _zipped(upper, lower, dates)
    return pairs if field_level(pairs, lexicon) is not None else None


def field_level(names: list[Any], lexicon: Lexicon) -> int | None:
    """Which half of the paired names says what a column holds; the other names the asset."""
    pairs = [name for name in names if isinstance(name, tuple) and len(name) == 2]
    halves = {half for pair in pairs for half in pair}
    if errors := {half for half in halves if ERROR.match(str(half))}:
        pairs = [pair for pair in pairs if errors.isdisjoint(pair)]
    roles = {half: lexicon.role(half) for half in halves if lexicon.is_field(half)}
    telling = {half for half, role in roles.items() if lexicon.is_sure_field(half) or role in PRICED}
    sure = [[pair[level] for pair in pairs if pair[level] in telling] for level in (0, 1)]
    level = int(len(sure[1]) > len(sure[0]))
    fields = [pair for pair in pairs if pair[level] in roles]
    assets = {pair[1 - level] for pair in fields}
    priced = {pair[1 - level] for pair in fields if roles[pair[level]] in PRICED}
    # A row of units also stands under the fields, but there no field repeats, and "shares" has no price.
    named = all(map(key, assets)) and (assets == priced or len(set(sure[level])) < len(sure[level]))
    long = any(roles[pair[level]] == "asset" for pair in fields)
    return level if assets and named and not long and len(set(fields)) == len(fields) else None
