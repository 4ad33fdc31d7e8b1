"""The conventions of CRSP's stock files, in the legacy layout and in CIZ."""

import string
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from skbl._checks import some
from skbl.io._cells import Cells
from skbl.io._names import key

CODES = frozenset(prefix + letter for letter in string.ascii_uppercase for prefix in ("", "."))
_MISSING_RETURNS = (-44, -55, -66, -77, -88, -99)
_THOUSANDS = ("shrout", "dlycap", "mthcap")
_DELISTING_FLAGS = ("dlstcd", "dlydelflg", "mthdelflg")
_COMMON_STOCK = {
    "shrcd": ("10", "11"),
    "sharetype": ("NS",),
    "securitytype": ("EQTY",),
    "securitysubtype": ("COM",),
    "usincflg": ("Y",),
    "issuertype": ("ACOR", "CORP"),
}


def is_crsp(header: Sequence[Any]) -> bool:
    return any(
        key(name) in ("permno", "dlycaldt", "mthcaldt", "dlyret", "shrcd", "shrout") for name in header
    )


def adapt_roles(roles: dict[str, int], keys: list[str], source: str, notes: list[str]) -> None:
    """Add the names that have these meanings in CRSP only."""
    for role, name in (("volume", "vol"), ("price_factor", "cfacpr"), ("price_factor", "dlycumfacpr")):
        if name in keys:
            roles.setdefault(role, keys.index(name))
    if not roles.keys() & {"return", "adj_close"} and keys[roles["close"]] in ("prc", "dlyprc", "mthprc"):
        if not roles.keys() & {"price_factor", "split"}:
            raise ValueError(
                f"{source} has CRSP's prices, which ignore splits, and no returns. Add RET or DlyRet."
            )
        notes.append("The CRSP extract has no returns, and its price factor leaves out cash dividends.")
    if "return" in roles and keys[roles["return"]] in ("dlyret", "mthret"):
        roles.pop("delisting_return", None)
        notes.append("CRSP's CIZ returns hold delisting returns already, so none is added.")
    elif "delisting_return" not in roles:
        notes.append(
            "The CRSP extract has no DLRET, so delisting losses are missing and returns are flattered."
        )


def share_columns(keys: list[str]) -> list[int]:
    """The columns that say what kind of security a row is."""
    return [i for i, name in enumerate(keys) if name in _COMMON_STOCK]


def code_columns(keys: list[str]) -> list[int]:
    return share_columns(keys) + [i for i, name in enumerate(keys) if name in _DELISTING_FLAGS]


def _has_delisted(flag: Any) -> bool:
    """CIZ marks the rows of a live security N, and the legacy layout gives it a code under 200."""
    text = str(flag).upper().removesuffix(".0")
    return int(text) >= 200 if text.isdecimal() else text not in ("N", "")


def decode(
    fields: dict[str, Any], roles: dict[str, int], keys: list[str], cells: Cells, notes: list[str]
) -> None:
    """Turn codes into NaN, quote midpoints into prices, and thousands into units."""
    names = {role: keys[column] for role, column in roles.items()}
    for role in fields.keys() & {"return", "delisting_return", "benchmark"}:
        fields[role] = np.where(np.isin(fields[role], _MISSING_RETURNS), np.nan, fields[role])
    for role in fields.keys() & {"volume", "dollar_volume"}:
        fields[role] = np.where(fields[role] < 0, np.nan, fields[role])
    for role in fields.keys() & {"shares", "market_cap", "price_factor"}:
        fields[role] = np.where(fields[role] > 0, fields[role], np.nan) * (
            1000 if names[role] in _THOUSANDS else 1
        )
    if "close" in fields:
        fields["close"] = np.where(fields["close"] == 0, np.nan, np.abs(fields["close"]))
    if (factor := fields.pop("price_factor", None)) is not None and "close" in fields:
        fields.setdefault("adj_close", fields["close"] / factor)
    notes.append(
        "CRSP: codes are missing values, negative prices are midpoints, SHROUT and caps are in thousands."
    )
    if names.get("volume") == "vol" and _is_monthly(fields["date"]):
        fields["volume"] = fields["volume"] * 100
        notes.append("CRSP's monthly VOL is in hundreds of shares.")
    permnos = [str(name).removesuffix(".0") for name in fields["asset"].categories]
    if names.get("asset") == "permno" and all(map(str.isdecimal, permnos)):
        fields["asset"] = fields["asset"].rename_categories(pd.Index(list(map(int, permnos)), object))
    for column in (i for i, name in enumerate(keys) if name in _DELISTING_FLAGS):
        codes, flags = cells.distinct(column)
        gone = np.array([*(_has_delisted(flag) for flag in flags), False])[codes]
        fields["delisted"] = np.where(gone, 1.0, fields.get("delisted", np.nan))
    if "delisting_return" in fields:
        unknown = (cells.distinct(roles["delisting_return"])[0] >= 0) & np.isnan(fields["delisting_return"])
        if unknown.any():
            assets = some(fields["asset"][unknown].unique())
            notes.append(f"CRSP does not know the delisting return of {assets}, so any loss is missing.")
    if columns := share_columns(keys):
        fields["common"] = np.logical_and.reduce(
            [_is_common(cells, column, keys[column]) for column in columns]
        )
    else:
        notes.append("The CRSP extract has no share codes, so funds and other securities are kept.")


def _is_monthly(dates: np.ndarray) -> bool:
    days = np.sort(pd.unique(dates))
    return len(days) > 1 and bool(np.median(np.diff(days)) > np.timedelta64(20, "D"))


def _is_common(cells: Cells, column: int, name: str) -> np.ndarray:
    codes, kinds = cells.distinct(column)
    return np.array(
        [*(str(kind).upper().removesuffix(".0") in _COMMON_STOCK[name] for kind in kinds), False]
    )[codes]


def common_stock(records: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """Each asset from the day it is first a common stock. ``records`` are sorted by asset and date.

    Its later rows stay whatever their code, since a stock that is held can still lose its value.
    """
    common = records.pop("common").ne(False)
    keep = common.groupby(records["asset"], observed=True).cummax()
    if not keep.any():
        raise ValueError("No row is a common stock. To keep other securities, pass columns={'SHRCD': None}.")
    assets = records["asset"]
    if not keep.all():
        notes.append(
            f"Left out while not common stock: {(~keep).sum():,} rows of {some(assets[~keep].unique())}."
        )
    if (keep & ~common).any():
        notes.append(
            f"No longer coded as common stock, but kept to the end: {some(assets[keep & ~common].unique())}."
        )
    if keep.all():
        return records
    records = records[keep].reset_index(drop=True)
    return records.assign(asset=records["asset"].cat.remove_unused_categories())
