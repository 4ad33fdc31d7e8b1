"""What comes beside the source: the benchmark, the risk-free rate, industries, volumes, caps and yields."""

from bisect import bisect_right
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from skbl._checks import some
from skbl.data import Doubt, numeric
from skbl.io import _files
from skbl.io._assemble import Grid, changes, industry_table, market_arguments, per_date, settle
from skbl.io._cells import Cells
from skbl.io._impossible import blank_impossible
from skbl.io._layouts import date_columns, read_records, table_roles
from skbl.io._long import industries
from skbl.io._merge import merge
from skbl.io._names import FIELDS, PER_DATE, PRICED, ROLES, find_roles, key, position
from skbl.io._numbers import to_number
from skbl.io._options import Options
from skbl.io._plausible import first_day_doubt
from skbl.io._records import Part, only
from skbl.io._sources import open_any
from skbl.io._table import Table, frame_table
from skbl.io._units import convert
from skbl.io._wide import prices_or_returns

_ALWAYS = ("units", "dated_by", "timezone", "missing", "start", "end", "max_cells")


def read_companion(
    name: str, given: Any, options: Options, notes: list[str]
) -> tuple[Any, str | float | None]:
    """The argument ``name`` as a pandas object, and the unit that it came in."""
    unit = options.units.get(name)
    if isinstance(given, pd.Series | dict):
        if name in FIELDS:
            raise TypeError(
                f"{name} must be a path or a DataFrame of dates by assets, got {type(given).__name__}."
            )
        series = pd.Series(given)
        return (series if unit is None else convert(numeric(series, name, pd.Series), unit)), unit
    if name == "industry" and _is_dates_by_assets(given):
        return given, None

    def read(options: Options, notes: list[str]) -> tuple[Any, str | float | None]:
        table, wanted = _open(name, given, options)
        if name in PER_DATE:
            return _series(name, table, wanted, options, notes)
        return (
            _industry(table, wanted, options, notes)
            if name == "industry"
            else _field(name, table, wanted, options, notes)
        ), unit

    return _on_its_own_terms(read, _passed_on(name, options), notes)


def _is_dates_by_assets(given: Any) -> bool:
    dated = isinstance(given, pd.DataFrame) and isinstance(given.index, pd.DatetimeIndex | pd.PeriodIndex)
    return dated and not any(ROLES.get(key(name)) == "asset" for name in given)


def _passed_on(name: str, options: Options) -> Options:
    """The source's options, less those that cannot be meant for another file."""
    units = {role: unit for role, unit in options.units.items() if role == name}
    # Beside a monthly source, daily rows are still days. A first of the month means what it does there.
    dated_by = "period" if options.dated_by in ("week", "month") else options.dated_by
    values = options.values if name in FIELDS else None
    # A zero that is a gap among prices is a true rate or return.
    missing = tuple(code for code in options.missing if name in FIELDS or to_number(code, ".") != 0)
    passed = replace(
        options,
        units=units,
        dated_by=dated_by,
        values=values,
        missing=missing,
        where={},
        start=None,
        end=None,
    )
    if name not in FIELDS:
        return passed
    # A value from before the start may still stand, and a month may be dated after its last trading day.
    start, end = (
        day and day + pd.Timedelta(days=days) for day, days in ((options.start, -460), (options.end, 4))
    )
    return replace(passed, start=start, end=end)


def _on_its_own_terms(read: Callable[[Options, list[str]], Any], options: Options, notes: list[str]) -> Any:
    """Use the options only where the file cannot do without: they describe the source, and it may differ."""
    always = {name: getattr(options, name) for name in _ALWAYS}
    own: list[str] = []
    try:
        found = read(Options(**always), own)
    except ValueError:
        if options == Options(**always):
            raise
        return read(options, notes)
    if options.encoding and any("encoding=" in note for note in own):
        return read(Options(**always, encoding=options.encoding), notes)
    notes += own
    return found


def _open(name: str, given: Any, options: Options) -> tuple[Table, str]:
    """The table, and the column or asset that is named after its path."""
    if isinstance(given, pd.DataFrame):
        return frame_table(given, f"the {name} DataFrame", name, options), ""
    path, parts = _files.locate(given, name)
    return open_any(path, parts, options, name), ":".join(parts)


def _field(name: str, table: Table, wanted: str, options: Options, notes: list[str]) -> pd.DataFrame:
    """One role, as dates by assets."""
    if wanted:
        options = replace(options, columns={**options.columns, wanted: name})
    own: list[str] = []
    parts = read_records(table, options, own, holds=name)
    role = "dollar_volume" if options.units.get(name) == "dollars" else name
    for part in parts:
        if role not in part.records:
            raise ValueError(
                f"{table.source} has no field known to hold {name}. Name it, as in "
                f"{name}='{table.source}:<field>'."
            )
        part.records = part.records[["date", "asset", role]]
    records = merge(parts, options, own)
    if not (inside := options.within(records["date"].to_numpy())).any():
        raise ValueError(f"{table.source} has no {name} for the dates from start= to end=.")
    records = only(records, inside)
    if not (options.dated_by or table.vendor.dated_by):
        own += filter(None, [first_day_doubt(records["date"].unique().to_numpy())])
    blank_impossible(records, np.ones(len(records), bool), own)
    _keep_notes(f"{name} is from {table.source}.", own, notes)
    return Grid(records, options.max_cells).spread(records[role])


def _keep_notes(heading: str, own: list[str], notes: list[str]) -> None:
    notes.append(" ".join([heading, *(note for note in dict.fromkeys(own) if not isinstance(note, Doubt))]))
    notes += [Doubt(f"{heading} {note}") for note in own if isinstance(note, Doubt)]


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


def _series(
    name: str, table: Table, wanted: str, options: Options, notes: list[str]
) -> tuple[pd.Series, Any]:
    header = table.header
    two_level = any(isinstance(column, tuple) for column in header)
    roles = {"date": 0} if two_level else table_roles(table, options)
    if name == "benchmark" and _is_price_export(table, roles, wanted, two_level):
        return _asset_returns(table, wanted, options, notes), None
    dates = date_columns(table, roles["date"], table.lexicon(options))
    usual = roles.get(name, roles.get("excess_benchmark") if name == "benchmark" else None)
    others = [i for i, column in enumerate(header) if i not in dates and column != ""]
    names = [column[-1] if isinstance(column, tuple) else column for column in header]
    column = _choose(name, table.source, names, wanted, others if usual is None else [usual])
    date = (
        roles["date"]
        if "excess_benchmark" in roles or "asset" in roles
        else dates[max(bisect_right(dates, column) - 1, 0)]
    )
    factors = (
        [roles[role] for role in ("excess_benchmark", "risk_free") if role in roles]
        if "excess_benchmark" in roles
        else []
    )
    cells = Cells(table, [date], list(dict.fromkeys([column, *factors])), options, notes)
    days, label, unit = cells.dates(date), f"{header[column]!r} in {table.source}", cells.unit(column, name)
    values = cells.numbers(column, name)
    cells.report_failures()
    if name not in options.units:
        _check_unit(cells, name, values, unit, factors, label)
    if name == "benchmark" and factors[:1] == [column]:
        values, label = _with_rate(cells, values, factors, label, notes)
    series = per_date(pd.DataFrame({"date": days, label: values}), label).dropna()
    if name == "benchmark" and unit is None and not factors:
        unit = _benchmark_unit(series, table.lexicon(options).role(header[column]), label)
    meaning = "prices adjusted for dividends" if unit == "prices" else unit or "decimal returns"
    notes.append(f"{name} is {label}, taken as {meaning}.")
    return series, unit


def _is_price_export(table: Table, roles: dict[str, int], wanted: str, two_level: bool) -> bool:
    """Whether the benchmark is an asset of the table, and not one of its columns."""
    # A long table's own benchmark column serves only if the table is not one asset's prices.
    quotes = two_level or (bool(PRICED & roles.keys()) and "benchmark" not in roles and len(table.header) > 2)
    return (quotes or bool(wanted and "asset" in roles)) and position(wanted or "\0?", table.header) is None


def _check_unit(
    cells: Cells, name: str, values: np.ndarray, unit: Any, factors: list[int], label: str
) -> None:
    """Stop where a file that was saved again may no longer have its vendor's unit."""
    if unit is None and factors and (np.abs(cells.numbers(factors[0], name)) > 0.2).mean() > 0.1:
        # In years of low rates, RF alone would pass for decimals.
        raise ValueError(
            f"{label} may be in per cent, as the market's return beside it seems to be. "
            f"Pass units={{{name!r}: 'percent'}}, or 'decimal'."
        )
    quoted = 100 * values[~np.isnan(values)]
    if (
        unit == "yearly_percent"
        and (np.abs(quoted) < 0.2).all()
        and not np.allclose(quoted, quoted.round(3), 0, 1e-9)
    ):
        raise ValueError(
            f"{label} is named as a yield in per cent a year, but seems to hold decimals. Pass "
            "units={'risk_free': 'yearly_decimal'}, 'yearly_percent', or 'decimal' for a return per row."
        )


def _with_rate(
    cells: Cells, excess: np.ndarray, factors: list[int], label: str, notes: list[str]
) -> tuple[np.ndarray, str]:
    if len(factors) == 1:
        notes.append(Doubt(f"{label} is an excess return, and the file has no RF to add to it."))
        return excess, label
    return excess + cells.numbers(factors[1], "benchmark"), f"{cells.table.header[factors[1]]!r} + {label}"


def _benchmark_unit(series: pd.Series, role: str | None, label: str) -> str | None:
    if role == "return":
        return None
    advice, gross = "Pass units={'benchmark': 'prices'} or 'decimal'", "units={'benchmark': 'gross'}"
    prices = role in PRICED or prices_or_returns(series.to_numpy()[:, None], label, advice, gross) == "prices"
    return "prices" if prices else None


def _asset_returns(table: Table, wanted: str, options: Options, notes: list[str]) -> pd.Series:
    """The returns of one asset of a price export."""
    own: list[str] = []
    unit = options.units.get("benchmark", "prices")
    options = replace(options, units={} if unit == "prices" else {"return": unit})
    records = merge(read_records(table, options, own), options, own)
    assets = list(records["asset"].cat.categories)
    asset = assets[_choose("benchmark", table.source, assets, wanted, list(range(len(assets))))]
    kept = records.columns.intersection(["date", "asset", *PRICED, "dividend", "split", "yahoo"], sort=False)
    records, _ = settle(only(records[kept].copy(), records["asset"] == asset), options, own)
    found = market_arguments(records, options.max_cells, own)
    _keep_notes(f"benchmark is the return of {asset!r} in {table.source}.", own, notes)
    return (
        found["returns"][asset]
        if "returns" in found
        else changes(found["prices"][asset], table.source, notes)
    )


def _industry(table: Table, wanted: str, options: Options, notes: list[str]) -> pd.Series | pd.DataFrame:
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
    records = merge([Part(records, table, dated[0] if dated else asset, [], "column")], options, notes)
    grid = Grid(records, options.max_cells)
    return (
        grid.spread(records["industry"]) if records["date"].nunique() > 1 else industry_table(records, grid)
    )
