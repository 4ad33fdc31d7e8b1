"""Every layout as records: a row for each date and asset, and a column for each role."""

from dataclasses import replace

import pandas as pd

from skbl._checks import some
from skbl.io._dates import is_date
from skbl.io._header import split_names
from skbl.io._long import read_long
from skbl.io._names import PRICED, find_roles, is_field, mapped_roles, unknown_layout
from skbl.io._table import Options, Table
from skbl.io._wide import read_two_level, read_wide


def read_records(table: Table, options: Options, values: str | None, notes: list[str]) -> pd.DataFrame:
    if not options.columns:
        table = replace(table, header=split_names(table.header))
    if any(isinstance(name, tuple) for name in table.header):
        return read_two_level(table, options, notes)
    roles = table_roles(table, options)
    if _is_long(table, roles, options, values):
        return read_long(table, roles, options, notes)
    return read_wide(table, roles["date"], options, values, notes)


def table_roles(table: Table, options: Options) -> dict[str, int]:
    """The position of each role. Dates with no known name are looked for in the first free column."""
    roles = find_roles(table.header, options.columns, table.source)
    if "date" not in roles:
        if sum(is_date(name, numbers=False) for name in table.header) > len(table.header) / 2:
            raise ValueError(
                f"{table.source} has dates across its columns. Transpose it, so that they go down."
            )
        taken = {*roles.values(), *mapped_roles(table.header, options.columns)}
        first = next((i for i in range(len(table.header)) if i not in taken), None)
        if first is None or len(table.header) < 2 or not _has_dates(table, first):
            raise unknown_layout(table.source, table.header, "no column is known to hold dates")
        roles["date"] = first
    return roles


def _has_dates(table: Table, column: int) -> bool:
    cells = table.load([column], [], ())[0][column].dropna().head(20)
    # Five digits are more often an identifier than a spreadsheet's date, unless they rise row by row.
    serial = cells.astype(str).str.fullmatch(r"\d{5}").all()
    return any(map(is_date, cells)) and (cells.is_unique or not serial)


def _is_long(table: Table, roles: dict[str, int], options: Options, values: str | None) -> bool:
    """Whether the columns are fields of an asset, as opposed to assets."""
    mapped = mapped_roles(table.header, options.columns)
    if not roles.keys() & PRICED:
        return False
    if "asset" in roles or PRICED & set(mapped.values()):
        return True
    names = [
        name for i, name in enumerate(table.header) if i != roles["date"] and i not in mapped and name != ""
    ]
    if 2 * sum(map(is_field, names)) > len(names):
        return True
    if values is None:
        priced = some(table.header[roles[role]] for role in sorted(PRICED & roles.keys()))
        why = f"{priced} may be a field, or an asset among others (only then pass values='prices')"
        raise unknown_layout(table.source, table.header, why)
    return False
