"""Tables with a row for each date, and one column or several for each asset."""

import re
from itertools import permutations
from typing import Any

import numpy as np
import pandas as pd

from skbl._checks import some
from skbl.io._cells import Cells
from skbl.io._header import field_level
from skbl.io._long import from_yfinance, note_columns, repeated
from skbl.io._names import LABELS, find_roles, is_field, key, mapped_roles, unknown_layout
from skbl.io._numbers import MISSING
from skbl.io._table import Options, Table

_PER_DATE = ("benchmark", "risk_free")


def read_two_level(table: Table, options: Options, notes: list[str]) -> pd.DataFrame:
    """Fields by assets, in either order, as yfinance gives them."""
    level = field_level(table.header)
    single = [i for i, name in enumerate(table.header) if not isinstance(name, tuple)]
    if level is None or not single:
        raise unknown_layout(
            table.source, table.header, "its names have two levels, but not fields by assets"
        )
    date = next((i for i in single if table.header[i] != ""), single[0])
    places = {(name[level], name[1 - level]): i for i, name in enumerate(table.header) if i not in single}
    names = list(dict.fromkeys(name for name, _ in places))
    assets = list(dict.fromkeys(asset for name, asset in places if is_field(name)))
    roles = find_roles(names, options.columns, table.source)
    roles = {role: i for role, i in roles.items() if role not in LABELS}
    if absent := [
        (names[i], asset) for i in roles.values() for asset in assets if (names[i], asset) not in places
    ]:
        raise ValueError(
            f"{table.source} lacks the columns {some(absent)}. Give every asset the same fields."
        )
    columns = {role: [places[names[i], asset] for asset in assets] for role, i in roles.items()}
    cells = Cells(table, [date], [i for group in columns.values() for i in group], options, notes)
    dates = cells.dates(date)
    note_columns(names, roles, [], notes)
    fields = {role: np.concatenate([cells.numbers(i) for i in group]) for role, group in columns.items()}
    if from_yfinance([key(name) for name in names]):
        fields["yahoo"] = np.ones(len(dates) * len(assets))
    return _stack(cells, dates, assets, fields)


def _stack(cells: Cells, dates: np.ndarray, assets: list[Any], fields: dict[str, np.ndarray]) -> pd.DataFrame:
    cells.check_spelling(assets)
    keys = {"date": np.tile(dates, len(assets)), "asset": repeated(assets, len(dates))}
    return pd.DataFrame(keys | fields, np.tile(cells.frame.index, len(assets)), copy=False)


def read_wide(
    table: Table, date: int, options: Options, values: str | None, notes: list[str]
) -> pd.DataFrame:
    header, mapped = table.header, mapped_roles(table.header, options.columns)
    shared = {role: i for i, role in mapped.items() if role in _PER_DATE}
    columns = [i for i in range(len(header)) if i != date and i not in mapped]
    fields = [header[i] for i in columns if is_field(header[i])]
    if {*mapped.values()} - {"date", None, *_PER_DATE} or (
        values is None and 2 * len(fields) > len(columns) > 0
    ):
        raise unknown_layout(
            table.source,
            header,
            "no column is known to hold returns or prices (if each is an asset, pass values=)",
        )
    cells = Cells(table, [date], columns + list(shared.values()), options, notes)
    dates = cells.dates(date)
    if len(set(dates)) < 0.7 * len(dates):
        raise unknown_layout(
            table.source, header, "dates repeat, but no columns are known for assets and prices"
        )
    columns = [i for i in columns if _is_asset(cells, i, notes)]
    if not columns:
        raise unknown_layout(table.source, header, "no column holds numbers")
    assets = pd.Index([header[i] for i in columns], object)
    if assets.has_duplicates:
        raise ValueError(
            f"{table.source} has several columns named {some(assets[assets.duplicated()])}. Keep one."
        )
    numbers = np.array([cells.numbers(i) for i in columns])
    if values is None:
        in_order = numbers[:, dates.argsort()].T
        values = prices_or_returns(in_order, table.source, "Pass values='prices' or values='returns'")
        if values == "prices" and _has_other_fields(in_order):
            why = "some columns look like volumes, highs or lows (if each is an asset, pass values='prices')"
            raise unknown_layout(table.source, header, why)
    notes.append(f"Each column was read as the {values} of one asset.")
    per_date = {role: np.tile(cells.numbers(i), len(assets)) for role, i in shared.items()}
    return _stack(
        cells, dates, list(assets), {"close" if values == "prices" else "return": numbers.ravel()} | per_date
    )


def _is_asset(cells: Cells, column: int, notes: list[str]) -> bool:
    """False for a column of remarks, and for one without a name that is empty or counts rows."""
    name, content = cells.table.header[column], cells.frame[column]
    if name == "" or re.fullmatch(r"Unnamed: \d+", str(name)):
        numbers = cells.numbers(column)
        if not (column == 0 and (numbers % 1 == 0).all()):
            cells.refuse(~np.isnan(numbers), column, "is in a column without a name. Name it, or delete it")
        return False
    if content.dtype.kind not in "fiu":
        texts = [str(cell) for cell in cells.distinct(column)[1] if str(cell) not in MISSING]
        if texts and not any(re.search(r"\d|^#", text) for text in texts):
            notes.append(f"The column {name!r} holds no numbers, and is not used.")
            return False
    return True


def prices_or_returns(numbers: np.ndarray, source: str, advice: str) -> str:
    """What an array of dates by assets holds, where its values leave no doubt."""
    known = numbers[~np.isnan(numbers)]
    if not known.size:
        raise ValueError(f"{source} has no numbers.")
    typical, negative = np.median(np.abs(known)), (known < 0).mean()
    if negative > 0.15 or (negative > 0 and typical < 0.1):
        return "returns"
    if typical < 0.5:
        raise ValueError(f"{source} may hold returns or small prices. {advice}.")
    # Prices wander, whereas 1 + return jumps about one level.
    if len(numbers) > 4 and abs(typical - 1) < 0.03:
        steps, gaps = np.nansum(np.diff(numbers, axis=0) ** 2), np.nansum((numbers[1:] - 1) ** 2)
        if steps > gaps:
            raise ValueError(f"{source} may hold 1 + return: if so, subtract 1. {advice}.")
    return "prices"


def _has_other_fields(prices: np.ndarray) -> bool:
    """Whether a column behaves as a volume, or four of them as open, high, low and close."""
    if len(prices) < 3:
        return False
    with np.errstate(divide="ignore", invalid="ignore"):
        jumps = np.abs(np.diff(np.log(prices), axis=0)) > 0.1
    whole = ((prices % 1 == 0) | np.isnan(prices)).all(axis=0)
    volumes = whole & (jumps.mean(axis=0) > 0.5) & ((prices > 1000).mean(axis=0) > 0.5)
    if volumes.any() or len(prices) < 10 or prices.shape[1] > 8:
        return bool(volumes.any())
    prices = prices[~np.isnan(prices).any(axis=1)]
    for high, low in permutations(prices.T, 2):
        if (ranged := high > low).sum() > 0.9 * len(prices) > 8:
            place = (prices[ranged] - low[ranged, None]) / (high - low)[ranged, None]
            if (
                (place.min(axis=0) >= 0) & (place.max(axis=0) <= 1) & (np.ptp(place, axis=0) > 0.7)
            ).sum() > 1:
                return bool(np.median(low / high) > 0.85)
    return False
