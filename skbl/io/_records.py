"""Records: a row for each date and asset, and a column for each role. Every layout is read into them."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from skbl.io._table import Table


@dataclass
class Part:
    """The records from one table, or from those of its columns that share their dates, indexed by line."""

    records: pd.DataFrame
    table: Table
    date: int
    # The columns that might tell apart two rows of one date.
    spare: list[int]
    # How the table names its assets: by a "column", in its "header", or by its "file".
    assets_by: str
    # Names that were split into an asset and its only field.
    written: dict[Any, Any] = field(default_factory=dict)


def repeated(assets: list[Any], rows: int) -> pd.Categorical:
    return pd.Categorical.from_codes(
        np.arange(len(assets), dtype=np.int32).repeat(rows), pd.Index(assets, object)
    )


def places(records: pd.DataFrame, which: pd.Series | np.ndarray, most: int = 3) -> str:
    """The first few of some records, for a message."""
    rows = np.flatnonzero(which)
    chosen = records[["asset", "date"]].iloc[rows[:most]]
    shown = ", ".join(f"{asset} on {date:%Y-%m-%d}" for asset, date in chosen.itertuples(index=False))
    return shown + (f" and {len(rows) - most:,} more" if len(rows) > most else "")


def asset_codes(records: pd.DataFrame) -> np.ndarray:
    return records["asset"].array.codes


def first_rows(records: pd.DataFrame) -> np.ndarray:
    """Whether each record is its asset's first. They must be sorted by asset."""
    codes = asset_codes(records)
    return np.r_[True, codes[1:] != codes[:-1]]


def last_rows(records: pd.DataFrame) -> np.ndarray:
    return np.r_[first_rows(records)[1:], True]


def of_assets_with(records: pd.DataFrame, which: pd.Series | np.ndarray) -> np.ndarray:
    """Whether each record's asset has one of these records."""
    codes, found = asset_codes(records), np.zeros(len(records["asset"].cat.categories), bool)
    found[codes[np.asarray(which)]] = True
    return found[codes]


def has_any(records: pd.DataFrame, roles: Any) -> np.ndarray:
    """Whether each record has a value for one of these roles."""
    found = np.zeros(len(records), bool)
    for role in records.columns.intersection(list(roles)):
        found |= ~np.isnan(records[role].to_numpy())
    return found


def only(records: pd.DataFrame, which: pd.Series | np.ndarray) -> pd.DataFrame:
    """Some of the records, without the assets that then have none."""
    if np.all(which):
        return records
    records = records[which].reset_index(drop=True)
    return records.assign(asset=records["asset"].cat.remove_unused_categories())


def day_numbers(dates: Any) -> np.ndarray:
    """Days since 1970."""
    return np.asarray(dates, "datetime64[ns]").view(np.int64) // (86_400 * 10**9)
