"""The benchmark, the risk-free rate and the industries, from files of their own."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandas as pd

from skbl._checks import some
from skbl.io import _files
from skbl.io._assemble import Grid, industry_table, market_arguments, merge, per_date
from skbl.io._cells import Cells
from skbl.io._french import is_french, read_french
from skbl.io._layouts import read_records, table_roles
from skbl.io._long import industries
from skbl.io._names import PRICED, ROLES, find_roles, key, position
from skbl.io._table import Options, Table, frame_table, open_table
from skbl.io._wide import prices_or_returns

# FRED's and Yahoo's interest rates. In years of low rates they would pass for daily returns.
_YIELDS = re.compile(r"dtb\d+(?:wk|yr)?|dgs\d+(?:mo)?|gs\d+m?|tb\dms|dff|effr|fedfunds|sofr|irx")


def read_companion(
    name: str, given: Any, assets: pd.Index, options: Options, max_cells: int, notes: list[str]
) -> Any:
    """``benchmark``, ``risk_free`` or ``industry`` as ``Market`` takes it."""
    if isinstance(given, pd.Series | pd.DataFrame | dict):
        found = _from_pandas(name, given, options, max_cells, notes)
    else:
        path, parts = _files.locate(given, name)

        def read(options: Options, notes: list[str]) -> Any:
            if name == "industry":
                return _industry(*_open(path, parts, options), options, max_cells, notes)
            if is_french(path):
                return _from_french(name, path, ":".join(parts), notes)
            return _series(name, *_open(path, parts, options), options, max_cells, notes)

        found = _on_its_own_terms(read, options, notes)
    return _spelled_as(found, assets) if name == "industry" else found


def _on_its_own_terms(read: Callable[[Options, list[str]], Any], options: Options, notes: list[str]) -> Any:
    """Use the options only where the file cannot do without: they describe the source, and it may differ."""
    own: list[str] = []
    try:
        found = read(Options(), own)
    except ValueError:
        if options == Options():
            raise
        return read(options, notes)
    notes += own
    return found


def _open(path: Path, parts: list[str], options: Options) -> tuple[Table, str]:
    parts = list(parts)
    return open_table(path, parts, options), ":".join(parts)


def _from_pandas(name: str, given: Any, options: Options, max_cells: int, notes: list[str]) -> Any:
    if isinstance(given, dict):
        return pd.Series(given)
    if isinstance(given, pd.Series):
        return given
    table = frame_table(given, f"the {name} DataFrame", name)
    if name != "industry":
        return _series(name, table, "", options, max_cells, notes)
    if isinstance(given.index, pd.DatetimeIndex | pd.PeriodIndex) and not any(
        ROLES.get(key(c)) == "asset" for c in given
    ):
        return given
    return _industry(table, "", options, max_cells, notes)


def _choose(name: str, source: str, names: list[Any], wanted: str, candidates: list[int]) -> int:
    """The column that the user named, or the only candidate."""
    if wanted and (found := position(wanted, names)) is not None:
        return found
    if not wanted and len(candidates) == 1:
        return candidates[0]
    problem = f"has no column {wanted!r}" if wanted else f"does not show which column holds the {name}"
    example = names[candidates[0] if candidates else -1]
    raise ValueError(
        f"{source} {problem}. It has {some(names, 20)}. Name one, as in {name}='{source}:{example}'."
    )


def _from_french(name: str, path: Path, wanted: str, notes: list[str]) -> pd.Series:
    frame = read_french(path)
    names = list(frame.columns)
    usual = [i for i, column in enumerate(names) if key(column) == ("rf" if name == "risk_free" else "mktrf")]
    column = names[_choose(name, str(path), names, wanted, usual)]
    excess = key(column) == "mktrf" and "RF" in frame
    notes.append(f"{name} is {column}{' + RF' if excess else ''} of {path}, from per cent to decimals.")
    return frame[column] + frame["RF"] if excess else frame[column]


def _series(
    name: str, table: Table, wanted: str, options: Options, max_cells: int, notes: list[str]
) -> pd.Series:
    header = table.header
    two_level = any(isinstance(column, tuple) for column in header)
    roles = {} if two_level else table_roles(table, options)
    # A long table's own benchmark column serves only if the table is not one asset's prices.
    quotes = two_level or (bool(PRICED & roles.keys()) and name not in roles and len(header) > 2)
    if (
        name == "benchmark"
        and (quotes or (wanted and "asset" in roles))
        and position(wanted or "\0?", header) is None
    ):
        return _asset_returns(table, wanted, options, max_cells, notes)
    others = [i for i, column in enumerate(header) if i != roles.get("date") and column != ""]
    column = _choose(name, table.source, header, wanted, [roles[name]] if name in roles else others)
    if name == "risk_free" and any(_YIELDS.fullmatch(key(label)) for label in (header[column], table.stem)):
        raise ValueError(
            f"{header[column]!r} in {table.source} is a yield in per cent a year. Give risk_free as a "
            "decimal return per row, such as yield / 100 / 252 for daily rows, or pass French's factor file."
        )
    date = roles.get("date", 0)
    cells = Cells(table, [date], [column], options, notes)
    label = f"{header[column]!r} in {table.source}"
    series = per_date(pd.DataFrame({"date": cells.dates(date), label: cells.numbers(column)}), label).dropna()
    role = ROLES.get(key(header[column]))
    if name == "benchmark" and role != "return":
        advice = "Head the column 'close' or 'return'"
        if role in PRICED or prices_or_returns(series.to_numpy()[:, None], label, advice) == "prices":
            notes.append(f"benchmark is the change in {label}, taken as adjusted for dividends.")
            return _changes(series, label)
    notes.append(f"{name} is {label}, taken as decimal returns.")
    return series


def _asset_returns(
    table: Table, wanted: str, options: Options, max_cells: int, notes: list[str]
) -> pd.Series:
    """The returns of one asset of a price export."""
    own: list[str] = []
    records = merge([read_records(table, options, None, own)], [f"{table.source}, {table.unit}"], own)
    assets = list(records["asset"].cat.categories)
    asset = assets[_choose("benchmark", table.source, assets, wanted, list(range(len(assets))))]
    kept = records.columns.intersection(["date", "asset", *PRICED, "dividend", "split", "yahoo"], sort=False)
    records = records.loc[records["asset"] == asset, kept].reset_index(drop=True)
    found = market_arguments(
        records.assign(asset=records["asset"].cat.remove_unused_categories()), max_cells, own
    )
    notes.append(" ".join([f"benchmark is the return of {asset!r} in {table.source}.", *own]))
    return (
        found["returns"][asset]
        if "returns" in found
        else _changes(found["prices"][asset].dropna(), table.source)
    )


def _changes(prices: pd.Series, source: str) -> pd.Series:
    if (prices <= 0).any():
        raise ValueError(
            f"{source} has a price of zero or less on {some(prices.index[prices <= 0])}. Leave gaps empty."
        )
    return prices / prices.shift() - 1


def _industry(
    table: Table, wanted: str, options: Options, max_cells: int, notes: list[str]
) -> pd.Series | pd.DataFrame:
    header = table.header
    roles = find_roles(header, options.columns, table.source)
    asset = roles.get("asset", 0)
    others = [i for i, name in enumerate(header) if i not in (asset, roles.get("date")) and name != ""]
    known = [
        i for i in others if ROLES.get(key(header[i])) in ("industry", "sic") or i == roles.get("industry")
    ]
    column = _choose("industry", table.source, header, wanted, known or others)
    if asset in (column, roles.get("date")):
        raise ValueError(f"{table.source} needs a column of assets, headed 'ticker', beside its industries.")
    dated = [roles["date"]] if "date" in roles else []
    cells = Cells(table, [asset, column, *dated], [], options, notes)
    dates = cells.dates(dated[0]) if dated else pd.Timestamp(0)
    sic = ROLES.get(key(header[column])) == "sic" or column == roles.get("sic")
    records = pd.DataFrame(
        {"date": dates, "asset": cells.labels(asset), "industry": industries(cells, column, sic=sic)},
        cells.frame.index,
    ).dropna(subset="asset")
    if records["industry"].isna().all():
        raise ValueError(f"The column {header[column]!r} of {table.source} is empty.")
    notes.append(
        f"industry is {'the first two digits of ' if sic else ''}{header[column]!r} in {table.source}."
    )
    if not dated:
        assets = records.dropna().drop_duplicates()["asset"]
        if assets.duplicated().any():
            raise ValueError(
                f"{table.source} gives several industries for {some(assets[assets.duplicated()])}. Keep one."
            )
    records = merge([records], [f"{table.source}, {table.unit}"], notes)
    grid = Grid(records, max_cells)
    return (
        grid.spread(records["industry"]) if records["date"].nunique() > 1 else industry_table(records, grid)
    )


def _spelled_as(industry: Any, assets: pd.Index) -> Any:
    """Match "10107" to 10107 and "aapl" to "AAPL", as two files seldom agree on those."""
    spellings = {str(asset).casefold(): asset for asset in assets} | {str(asset): asset for asset in assets}
    labels = [
        spellings.get(str(name), spellings.get(str(name).casefold(), name)) for name in industry.axes[-1]
    ]
    return industry.set_axis(pd.Index(labels), axis=industry.ndim - 1)
