"""Dates as people write them. Day and month are never guessed."""

import calendar
import re
import unicodedata
from collections.abc import Callable
from datetime import date
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

_ENGLISH = "january february march april may june july august september october november december"
_MONTHS = {name[:n]: i for i, name in enumerate(_ENGLISH.split(), 1) for n in (3, 4, len(name))}
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +")
_TIME = re.compile(
    r"(?:t|,? +|:)(\d{1,2}:\d\d)(?::\d\d(?:[.,]\d+)?)? *(?:[ap]m)? *[a-z]{0,4} *(?:[+-]\d\d:?\d*)?$"
)
_SPELLINGS = {
    "year first": r"(?P<y>\d{4})[-/. 年](?P<m>\d\d?|[a-z]{3,9})[-/. 月](?P<d>\d\d?)日?",
    "compact": r"(?P<y>[12]\d{3})(?P<m>\d\d)(?P<d>\d\d)(?:\.0)?",
    "month": r"(?P<y>1[89]\d\d|20\d\d)(?:[-/m]|(?=\d\d))(?P<m>\d\d?)(?:\.0)?",
    "month first": r"(?P<m>\d\d?|[a-z]{3,9})[-/ ](?P<y>\d{4})",
    "year last": r"(?P<d>\d\d?)[-/.] ?(?P<m>\d\d?)[-/.] ?(?P<y>\d{4}|\d\d)",
    "day, name": r"(?P<d>\d\d?)(?:st|nd|rd|th)?[-/. ]*(?P<m>[a-z]{3,9})[-/., ]*(?P<y>\d{4}|\d\d)",
    "name, day": r"(?P<m>[a-z]{3,9})[-/. ]+(?P<d>\d\d?)(?:st|nd|rd|th)?[-/., ]+(?P<y>\d{4}|\d\d)",
    # From 1982 on. Smaller numbers may be SAS or Stata days, which count from another year.
    "serial": r"(?P<n>[345]\d{4})(?:[.,]\d+)?",
}
_PATTERNS = {spelling: re.compile(pattern) for spelling, pattern in _SPELLINGS.items()}
_SERIAL_ZERO = date(1899, 12, 30).toordinal()


# The files of a folder repeat the same dates.
@lru_cache(maxsize=1 << 15)
def _match(cell: str) -> tuple[str, dict[str, str]]:
    text = unicodedata.normalize("NFKC", cell).strip().lower()
    text = _TIME.sub("", _WEEKDAY.sub("", text))
    for spelling, pattern in _PATTERNS.items():
        if (match := pattern.fullmatch(text)) and (
            not (m := match.groupdict().get("m", "")).isalpha() or m in _MONTHS
        ):
            return spelling, match.groupdict()
    return "", {}


def is_date(cell: Any, *, numbers: bool = True) -> bool:
    """Whether the cell is spelled as a date; without ``numbers``, in a way that no number is."""
    return bool(_match(str(cell))[0]) and (
        numbers or not re.fullmatch(r"[\d.,]\d*[.,]?\d*", str(cell).strip())
    )


def _day(parts: dict[str, str], order: str = "ymd") -> date | None:
    """The date, with ``order`` naming the parts that stand for year, month and day."""
    if "n" in parts:
        return date.fromordinal(_SERIAL_ZERO + int(parts["n"]))
    try:
        year, month = int(parts[order[0]]), _MONTHS.get(parts[order[1]]) or int(parts[order[1]])
        if year < 100:
            year += 2000 if year <= date.today().year % 100 + 1 else 1900
        day = int(parts[order[2]]) if "d" in parts else calendar.monthrange(year, month)[1]
        return date(year, month, day) if 1700 < year < 2200 else None
    except (KeyError, ValueError):
        return None


def to_dates(cells: list[Any], dayfirst: bool | None, fail: Callable[[int, str], ValueError]) -> np.ndarray:
    """The calendar day of each distinct cell, in its own time zone. A month stands for its last day.

    ``fail`` makes the error for the cell at a position.
    """
    spellings, parts = zip(*map(_match, map(str, cells)), strict=True)
    if "" in spellings:
        raise fail(spellings.index(""), "is not a date. Write it as 2024-01-31, or delete the row")
    if "year last" in spellings and len(set(spellings)) > 1:
        # A spreadsheet converts the dates that fit its own order, swapping day and month, and no others.
        odd = next(i for i, spelling in enumerate(spellings) if spelling != spellings[0])
        raise fail(odd, f"is spelled unlike {str(cells[0])!r}. Write every date one way")
    days = [_day(part) for part in parts]
    if spellings[0] == "year last":
        days = _ordered(days, [_day(part, "ydm") for part in parts], dayfirst, fail)
    if None in days:
        raise fail(days.index(None), "is not a date. Write it as 2024-01-31")
    result = _as_array(days)
    if len(parts[0].get("y", "")) == 2:
        other = [_day(part, "dmy") for part in parts]
        if None not in other and np.ptp(_as_array(other)) < np.ptp(result):
            raise fail(0, "may have its year first or last. Write years with four digits")
    _check_weekdays(cells, result, spellings[0] == "serial", fail)
    return result.astype("datetime64[ns]")


def _as_array(days: list[Any]) -> np.ndarray:
    return (np.fromiter(map(date.toordinal, days), np.int64) - date(1970, 1, 1).toordinal()).view(
        "datetime64[D]"
    )


def _ordered(
    day_first: list[date | None],
    month_first: list[date | None],
    dayfirst: bool | None,
    fail: Callable[[int, str], ValueError],
) -> list[date | None]:
    if dayfirst is None:
        if None not in day_first + month_first and day_first != month_first:
            doubtful = next(i for i, day in enumerate(day_first) if day != month_first[i])
            raise fail(doubtful, "may have its day or its month first. Pass dayfirst=True or dayfirst=False")
        chosen_day_first = day_first.count(None) <= month_first.count(None)
    else:
        chosen_day_first = dayfirst
    days, other = (day_first, month_first) if chosen_day_first else (month_first, day_first)
    if None in days and other[days.index(None)]:
        rule = "the other dates" if dayfirst is None else f"dayfirst={dayfirst}"
        raise fail(days.index(None), f"has day and month in an order that contradicts {rule}")
    return days


def _check_weekdays(
    cells: list[Any], days: np.ndarray, serial: bool, fail: Callable[[int, str], ValueError]
) -> None:
    """Midnight east of Greenwich is the day before in UTC, so the week runs from Sunday to Thursday."""
    weekdays = pd.DatetimeIndex(days).day_of_week
    if (weekdays == 6).any() and not weekdays.isin([4, 5]).any() and weekdays.nunique() > 3:
        sunday = int(np.argmax(weekdays == 6))
        if serial:
            raise fail(sunday, "is a Sunday if days count from 1900. Save the dates as 2024-01-31")
        if re.search(r"(?:1[0-9]|2[0-3]):\d\d:\d\d(?:\.0+)? ?(?:Z|UTC|\+00(?::?00)?)?$", str(cells[sunday])):
            raise fail(
                sunday, "is a Sunday, and no date is a Friday. Convert from UTC to the exchange's time zone"
            )
