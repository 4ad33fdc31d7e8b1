"""Tables with a row for each date, and one column or several for each asset."""

import re
from bisect import bisect_right
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from skbl._checks import some
from skbl.data import Doubt
from skbl.io._cells import Cells, filter_columns
from skbl.io._joined import shared_endings
from skbl.io._long import finished, note_columns
from skbl.io._memory import check_size
from skbl.io._merge import refuse_repeated_dates
from skbl.io._names import (
    FIELDS,
    LABELS,
    PER_DATE,
    PRICED,
    Lexicon,
    find_roles,
    key,
    mapped_roles,
    repeated_names,
    unknown_layout,
)
from skbl.io._numbers import ERROR, MISSING
from skbl.io._options import Options
from skbl.io._plausible import looks_like_one_asset
from skbl.io._records import Part, repeated
from skbl.io._table import Table
from skbl.io._text import NoRows

# With more columns than this, the dates are read first, to see whether the rest is worth reading.
_BROAD = 200


@dataclass
class _Block:
    """The columns that share a column of dates."""

    cells: Cells
    date: int
    dates: np.ndarray
    columns: list[int]


def is_unnamed(name: Any) -> bool:
    return name == "" or (isinstance(name, str) and name.startswith("Unnamed: ") and name[9:].isdigit())


def read_paired(
    table: Table, dates: list[int], options: Options, notes: list[str], needed: frozenset[str]
) -> list[Part]:
    """Columns named by a field and an asset. An asset may lack some of the fields."""
    failed = _failed_names(table)
    places = {i: name for i, name in enumerate(table.header) if isinstance(name, tuple) and i not in failed}
    if len(set(places.values())) < len(places):
        raise repeated_names(table.source, pd.Series(places)[lambda names: names.duplicated()])
    names = list(dict.fromkeys(name for name, _ in places.values()))
    roles = find_roles(names, options.columns, table.source, table.vendor.columns)
    roles = {role: i for role, i in roles.items() if role not in LABELS}
    if not roles:
        raise unknown_layout(table.source, names, "none of its fields is known")
    note_columns(names, roles, [], options, notes)
    by_name = {names[i]: role for role, i in roles.items()}
    used = {i: (by_name[name], asset) for i, (name, asset) in places.items() if name in by_name}
    if able := {asset for role, asset in used.values() if role in needed}:
        used = {i: pair for i, pair in used.items() if pair[1] in able}
        lexicon = table.lexicon(options)
        if lacking := {
            asset: None for name, asset in places.values() if asset not in able and lexicon.is_field(name)
        }:
            notes.append(
                Doubt(
                    f"{some(lacking)} lack the field that the other assets are read from, and are left out."
                )
            )
    shared = _shared(table, options)
    blocks = list(
        _blocks(
            table,
            dates,
            [*used, *shared.values()],
            len({asset for _, asset in used.values()}),
            options,
            notes,
        )
    )
    return _parts(blocks, used, shared, failed, options)


def read_wide(
    table: Table, dates: list[int], options: Options, notes: list[str], holds: str | None
) -> list[Part]:
    """A column for each asset."""
    failed, shared = _failed_names(table), _shared(table, options)
    mapped = mapped_roles(table.header, options.columns)
    aside = {*dates, *mapped, *failed, *shared.values(), *filter_columns(table, options)}
    columns = [i for i in range(len(table.header)) if i not in aside]
    names = [table.header[i] for i in columns if not is_unnamed(table.header[i])]
    if {*mapped.values()} - {"date", None, *PER_DATE}:
        raise unknown_layout(
            table.source, table.header, f"no column is known to hold {holds or 'returns or prices'}"
        )
    _check_names(table, names, options, notes, holds)
    blocks = list(_blocks(table, dates, [*columns, *shared.values()], len(names), options, notes))
    for block in blocks:
        refuse_repeated_dates(
            table, block.date, columns[:_BROAD], pd.Series(block.dates, block.cells.frame.index), options
        )
    assets = {
        i: table.header[i]
        for block in blocks
        for i in block.columns
        if i not in aside and _is_asset(block.cells, i, notes)
    }
    if not assets:
        raise unknown_layout(table.source, table.header, "no column holds numbers")
    if len(set(assets.values())) < len(assets):
        raise repeated_names(table.source, pd.Series(assets)[lambda names: names.duplicated()])
    role = holds or _stated_role(table, options)
    parts = _parts(
        blocks, {i: (role or "return", asset) for i, asset in assets.items()}, shared, failed, options
    )
    role = role or _guess_role(parts, notes)
    notes.append(
        f"Each column was read as the {({'close': 'prices', 'return': 'returns'}).get(role, role)} of "
        "one asset."
    )
    notes += [f"{name} is the column {table.header[i]!r}." for name, i in shared.items()]
    for part in parts:
        _check_riskless(part.records, notes)
        _benchmark_as_prices(part.records, role, options)
    return parts


def _failed_names(table: Table) -> set[int]:
    """The columns whose very name is a vendor's error message."""
    return {
        i
        for i, name in enumerate(table.header)
        if any(ERROR.match(str(half)) for half in (name if isinstance(name, tuple) else [name]))
    }


def _shared(table: Table, options: Options) -> dict[str, int]:
    """The columns of the benchmark and the risk-free rate. ``values=`` says that only mapped ones are."""
    mapped, lexicon = mapped_roles(table.header, options.columns), table.lexicon(options)
    found = {
        i: name
        for i, name in enumerate(table.header)
        if not isinstance(name, tuple) and lexicon.role(name) in PER_DATE
    }
    if not found:
        return {}
    casing, names = _casing(table.header), [""] * len(table.header)
    for i, name in found.items():
        if i in mapped or not (options.values or may_be_ticker(name, casing)):
            names[i] = name
    return find_roles(names, options.columns, table.source)


def _casing(names: list[Any]) -> Any:
    """The test for the letter case in which a table writes its tickers."""
    return str.islower if 2 * sum(str(name).islower() for name in names) > len(names) + 2 else str.isupper


def may_be_ticker(name: Any, casing: Any = str.isupper) -> bool:
    """LOW, RF, EPS and CAP are all tickers."""
    return isinstance(name, str) and len(name) <= 4 and name.isalpha() and (name.isupper() or casing(name))


def _check_names(
    table: Table, names: list[Any], options: Options, notes: list[str], holds: str | None
) -> None:
    """Stop unless every name may be an asset, or the user says that it is."""
    lexicon, casing = table.lexicon(options), _casing(table.header)
    known = names if table.vendor.units else list(filter(lexicon.is_field, names))
    telling = [name for name in known if _is_telling(name, casing, lexicon, table)]
    if options.values is not None:
        if roles := [name for name in telling if lexicon.role(name) in PER_DATE]:
            notes.append(
                Doubt(f"{some(roles)} is read as an asset. If it is none, give its role in columns=.")
            )
        return
    fields = [name for name in known if lexicon.is_field(name) and lexicon.role(name) != "excess_benchmark"]
    if telling or (2 * len(fields) > len(names) and not table.vendor.values):
        why = (
            f"{some(telling or fields)} may name a field and not an asset "
            "(if each column is an asset, pass values='prices' or values='returns')"
        )
        raise unknown_layout(table.source, table.header, why)
    stem = table.stem if lexicon.is_field(table.stem) else table.stem.removesuffix("s")
    if (
        holds is None
        and (role := lexicon.role(stem)) in FIELDS
        and _is_telling(stem, str.isupper, lexicon, table)
    ):
        raise ValueError(
            f"{table.source} seems by its name to hold one field, and not prices or returns. "
            f"Pass it as {role}=, or else pass values='prices' or values='returns'."
        )


def _is_telling(name: Any, casing: Any, lexicon: Lexicon, table: Table) -> bool:
    if table.vendor.values or lexicon.role(name) == "excess_benchmark":
        return False
    known = lexicon.is_telling(name) or (
        bool(table.vendor.units) and table.vendor.unit(name) == "yearly_percent"
    )
    return lexicon.role(name) in PRICED or (known and not may_be_ticker(name, casing))


def _blocks(
    table: Table, dates: list[int], columns: list[int], assets: int, options: Options, notes: list[str]
) -> Iterator[_Block]:
    """The columns with their dates, unless there are too many."""
    if len(dates) == 1 and len(columns) > _BROAD:
        peek = Cells(table, dates, [], options, notes)
        days = peek.dates(dates[0])
        inside = options.within(days)
        check_size(len(np.unique(days[inside])), assets, options.max_cells)
        if not inside.any():
            raise NoRows(f"{table.source} has no dates from start= to end=.")
        if not inside.all():
            cells = Cells(table, dates, columns, options, notes, rows=peek.frame.index[inside].tolist())
            yield _Block(cells, dates[0], days[inside], columns)
            return
    cells = Cells(table, dates, columns, options, notes)
    groups = _by_dates(table, dates, columns, cells)
    if len(groups) > 1:
        notes.append("Each block of columns was read on its own dates.")
    for date, group in groups.items():
        block = cells if len(dates) == 1 else cells.block([date], group)
        if (
            len(dates) > 1
            and all(ERROR.match(str(cell)) or str(cell) in MISSING for cell in block.distinct(date)[1])
            and block.is_empty()
        ):
            cells.failed.update(column for column in group if not is_unnamed(table.header[column]))
        else:
            yield _Block(block, date, block.dates(date), group)


def _by_dates(table: Table, dates: list[int], columns: list[int], cells: Cells) -> dict[int, list[int]]:
    """Where dates have several columns, each must stand just left of its values."""
    groups: dict[int, list[int]] = {}
    for column in columns:
        groups.setdefault(dates[max(bisect_right(dates, column) - 1, 0)], []).append(column)
    names = [table.header[date] for date in dates]
    early = [i for i in columns if i < dates[0] and len(dates) > 1 and not is_unnamed(table.header[i])]
    adjacent = any(date + 1 in dates and names[n] == names[n + 1] for n, date in enumerate(dates))
    if adjacent or (early and not cells.block([], early).is_empty()):
        raise ValueError(
            f"{table.source} has several columns of dates, and does not show which values each one dates. "
            "Put each asset's own dates just left of its values."
        )
    return groups


def _parts(
    blocks: list[_Block],
    used: dict[int, tuple[str, Any]],
    shared: dict[str, int],
    failed: set[int],
    options: Options,
) -> list[Part]:
    """The records of each block. ``used`` gives the role and the asset of a column."""
    if not blocks:
        raise NoRows("Every column holds its vendor's error message.")
    parts = [part for block in blocks if (part := _part(block, used, shared, options))]
    cells = blocks[0].cells
    cells.failed |= failed
    cells.report_failures()
    if not parts:
        raise NoRows(f"{cells.table.source} holds only its vendor's error messages.")
    return parts


def _part(
    block: _Block, used: dict[int, tuple[str, Any]], shared: dict[str, int], options: Options
) -> Part | None:
    cells, columns = block.cells, [i for i in block.columns if i in used]
    assets = {asset: n for n, asset in enumerate(dict.fromkeys(used[i][1] for i in columns))}
    fields = {
        role: np.full((len(assets), len(block.dates)), np.nan)
        for role in dict.fromkeys(used[i][0] for i in columns)
    }
    for i in columns:
        fields[used[i][0]][assets[used[i][1]]] = cells.numbers(i, used[i][0])
    errors = {assets[used[i][1]] for i in columns if i in cells.failed}
    if void := {n for n in errors if all(np.isnan(values[n]).all() for values in fields.values())}:
        assets = {asset: n for asset, n in assets.items() if n not in void}
        fields = {role: values[list(assets.values())] for role, values in fields.items()}
    if not assets and (alone := [role for role, i in shared.items() if i in block.columns]):
        column = f"{cells.table.source}:{cells.table.header[shared[alone[0]]]}"
        raise ValueError(
            f"{column} has its own dates. Pass it as {alone[0]}={column!r}, and map it to None in columns=."
        )
    if not assets:
        return None
    cells.check_spelling(assets)
    records: dict[str, Any] = {
        "date": np.tile(block.dates, len(assets)),
        "asset": repeated(list(assets), len(block.dates)),
    }
    records |= {role: values.ravel() for role, values in fields.items()}
    records |= {
        role: np.tile(cells.numbers(i, role), len(assets)) for role, i in shared.items() if i in block.columns
    }
    lines = np.tile(cells.frame.index.to_numpy(np.int32), len(assets))
    return Part(finished(records, lines, cells.table, options), cells.table, block.date, [], "header")


def _is_asset(cells: Cells, column: int, notes: list[str]) -> bool:
    """False for a column of remarks, and for one without a name that is empty or counts rows."""
    name = cells.table.header[column]
    if is_unnamed(name):
        numbers = cells.numbers(column)
        if not (column == 0 and (numbers % 1 == 0).all()):
            cells.refuse(~np.isnan(numbers), column, "is in a column without a name. Name it, or delete it")
        return False
    if cells.frame[column].dtype.kind not in "fiu":
        texts = [str(cell) for cell in cells.distinct(column)[1] if str(cell) not in MISSING]
        if texts and not any(re.search(r"\d|^#|^\$\$", text) for text in texts):
            notes.append(f"The column {name!r} holds no numbers, and is not used.")
            return False
    return True


def _stated_role(table: Table, options: Options) -> str | None:
    if options.values == "prices" and "return" in options.units:
        raise ValueError("values='prices' contradicts the units= of the returns. Leave one out.")
    values = options.values or table.vendor.values
    if values or options.units.keys() & {"return", "close"}:
        return "close" if values == "prices" or (not values and "return" not in options.units) else "return"
    return None


def _guess_role(parts: list[Part], notes: list[str]) -> str:
    """Settle whether what was read as returns is that, or prices."""
    table, tables = parts[0].table, [_by_date(part.records) for part in parts]
    longest = max(map(len, tables))
    numbers = (
        tables[0]
        if len(tables) == 1
        else np.hstack(
            [np.pad(each, ((0, longest - len(each)), (0, 0)), constant_values=np.nan) for each in tables]
        )
    )
    advice = "Pass values='prices' or values='returns'"
    if prices_or_returns(numbers, table.source, advice, "units='gross'") == "returns":
        return "return"
    if looks_like_one_asset(numbers):
        why = (
            "some columns look like volumes, highs or lows (if each is an asset, pass values='prices'; "
            "if the file holds one field, such as volume=, pass it as that)"
        )
        raise unknown_layout(table.source, table.header, why)
    if endings := shared_endings([asset for part in parts for asset in part.records["asset"].cat.categories]):
        notes.append(
            Doubt(
                f"Each column is read as an asset, but the endings {some(endings)} may be fields. "
                "If so give their roles in columns=, and if not pass values='prices'."
            )
        )
    for part in parts:
        part.records.columns = ["close" if role == "return" else role for role in part.records]
    return "close"


def _by_date(records: pd.DataFrame) -> np.ndarray:
    numbers = records["return"].to_numpy().reshape(len(records["asset"].cat.categories), -1).T
    order = records["date"].to_numpy()[: len(numbers)].argsort()
    return numbers if (np.diff(order) == 1).all() else numbers[order]


def prices_or_returns(numbers: np.ndarray, source: str, advice: str, gross: str) -> str:
    """What an array of dates by assets holds, where its values leave no doubt."""
    known = numbers[~np.isnan(numbers)]
    if not known.size:
        raise NoRows(f"{source} has no numbers.")
    negative = (known < 0).mean()
    typical = np.median(np.abs(known, out=known), overwrite_input=True)
    if negative > 0.15 or (negative > 0 and typical < 0.1):
        return "returns"
    if typical < 0.5:
        raise ValueError(f"{source} may hold returns or small prices. {advice}.")
    # Prices wander, whereas 1 + return jumps about one level.
    if len(numbers) > 4 and abs(typical - 1) < 0.03:
        steps, gaps = np.nansum(np.diff(numbers, axis=0) ** 2), np.nansum((numbers[1:] - 1) ** 2)
        if steps > gaps:
            raise ValueError(f"{source} may hold 1 + return: if so, pass {gross}. If not: {advice}.")
    return "prices"


def _check_riskless(records: pd.DataFrame, notes: list[str]) -> None:
    """RF is Regions Financial, unless it never loses."""
    for name in (
        name for name in records["asset"].cat.categories if key(name) == "rf" and "return" in records
    ):
        returns = records["return"][records["asset"] == name].dropna()
        if len(returns) and returns.min() >= 0:
            notes.append(
                Doubt(
                    f"{name!r} is read as an asset. If it is the risk-free rate, pass "
                    f"columns={{{name!r}: 'risk_free'}}."
                )
            )


def _benchmark_as_prices(records: pd.DataFrame, role: str, options: Options) -> None:
    """Beside prices, a benchmark that is never near zero is a price as well."""
    if (
        role == "close"
        and "benchmark" in records
        and "benchmark" not in options.units
        and records["benchmark"].min() > 1
    ):
        records["benchmark_level"] = records.pop("benchmark")
