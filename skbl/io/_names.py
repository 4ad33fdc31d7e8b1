"""What columns are called, and which role each plays."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from typing import Any

from skbl._checks import some

# Spellings without case or punctuation. Where a table has several for one role, the first wins.
_SPELLINGS = {
    "date": "date dlycaldt mthcaldt caldt tradedate tradingdate datadate dates datetime timestamp "
    "observationdate",
    "asset": "asset permno ticker symbol tic assetid secid securityid ric isin cusip sedol stock security "
    "instrument id code",
    "return": "return totalreturn ret dlyret mthret returns dailyreturn monthlyreturn",
    "adj_close": "adjclose adjustedclose closeadj adjusted adjprice adjustedprice",
    "close": "close closeprice closingprice closelast dlyprc mthprc prc price prices pxlast last",
    "volume": "volume dlyvol mthvol sharevolume",
    "dollar_volume": "dollarvolume dlyprcvol mthprcvol dollarvol",
    "shares": "shares sharesoutstanding shrout sharesout",
    "market_cap": "marketcap dlycap mthcap mktcap mcap marketcapitalization marketcapitalisation cap",
    "eps": "eps epsttm earningspershare",
    "net_income": "netincome",
    "earnings": "earnings",
    "earnings_yield": "earningsyield",
    "industry": "industry sector gicssector gsector",
    "sic": "sic siccd siccode hsiccd",
    "dividend": "dividend dividends divcash dividendamount exdividend",
    "split": "split splits stocksplits splitfactor splitratio splitcoefficient",
    "delisting_return": "delistingreturn dlret delret",
    "benchmark": "benchmark benchmarkreturn sp500ret vwretd sprtrn",
    "risk_free": "riskfree riskfreerate rf",
}
SPELLINGS = {role: spellings.split() for role, spellings in _SPELLINGS.items()}
ROLES = {spelling: role for role, spellings in SPELLINGS.items() for spelling in spellings}
PRICED = frozenset({"return", "adj_close", "close"})
LABELS = frozenset({"date", "asset", "industry", "sic"})
_UNUSED = frozenset({"open", "high", "low", "vol", "change", "capitalgains", "openint", "name", "currency"})


def key(name: Any) -> str:
    """A name without its case, spaces and punctuation."""
    return re.sub(r"[\W_]+", "", str(name).casefold())


def tidy(text: str) -> str:
    """Text with one form of each accent and single plain spaces, so that what looks alike is alike."""
    return " ".join(unicodedata.normalize("NFC", text).split())


def is_field(name: Any) -> bool:
    """Whether this names something known of an asset, as opposed to an asset."""
    return key(name) in ROLES or key(name) in _UNUSED


def position(name: Any, header: Sequence[Any]) -> int | None:
    """Where a column is, by its exact name or else by its spelling."""
    for spell in (str, key):
        if (wanted := spell(name)) in (names := [spell(label) for label in header]):
            return names.index(wanted)
    return None


def check_columns(columns: Mapping[Any, str | None] | None) -> dict[Any, str | None]:
    """The user's mapping, from a table's names to roles."""
    if columns is None:
        return {}
    if not isinstance(columns, Mapping):
        raise TypeError(f"columns must be a dict such as {{'Kurs': 'close'}}, got {columns!r}.")
    unknown = [role for role in columns.values() if role is not None and key(role) not in ROLES]
    if unknown and all(key(name) in ROLES for name in columns):
        # Written from role to name, which can mean only one thing.
        return {name: ROLES[key(role)] for role, name in columns.items()}
    if unknown:
        raise ValueError(
            f"columns maps names to roles, but {some(unknown)} is no role. Roles: {', '.join(SPELLINGS)}."
        )
    return {name: None if role is None else ROLES[key(role)] for name, role in columns.items()}


def mapped_roles(header: Sequence[Any], columns: Mapping[Any, str | None]) -> dict[int, str | None]:
    """The role that the user gave to each position."""
    places = {name: position(name, header) for name in columns}
    return {place: columns[name] for name, place in places.items() if place is not None}


def find_roles(header: Sequence[Any], columns: Mapping[Any, str | None], source: str) -> dict[str, int]:
    """The position of each role: as the user mapped it, or else by its usual names."""
    mapped, found = mapped_roles(header, columns), dict[str, int]()
    for place, role in mapped.items():
        if role is not None and found.setdefault(role, place) != place:
            raise ValueError(f"columns maps two columns of {source} to {role!r}. Keep one.")
    keys = [None if place in mapped else key(name) for place, name in enumerate(header)]
    for spelling, role in ROLES.items():
        if role not in found and spelling in keys:
            if keys.count(spelling) > 1:
                raise ValueError(
                    f"{source} has several columns named {header[keys.index(spelling)]!r}. Keep one."
                )
            found[role] = keys.index(spelling)
    return found


def unknown_layout(source: str, header: Sequence[Any], why: str) -> ValueError:
    return ValueError(
        f"The layout of {source} is unknown: {why}. Its columns are {some(header, 30)}. Map them with "
        "columns={'<its name>': 'date', '<its name>': 'asset', '<its name>': 'close'}, leaving out 'asset' "
        f"if there is only one. Roles: {', '.join(SPELLINGS)}, or None to ignore a column."
    )
