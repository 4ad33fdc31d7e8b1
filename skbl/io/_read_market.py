"""Files, folders and DataFrames to a ``Market``, in one call."""

import codecs
import io
import os
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, Literal

import numpy as np
import pandas as pd

from skbl._checks import check_choice, check_integer, some
from skbl.data import Market
from skbl.io import _files
from skbl.io._assemble import market_arguments, merge
from skbl.io._companions import read_companion
from skbl.io._french import is_french, read_french
from skbl.io._layouts import read_records
from skbl.io._names import check_columns, position
from skbl.io._table import Options, Table, frame_table, open_table

_Path = str | os.PathLike[str]


def read_market(
    source: _Path | pd.DataFrame | Iterable[_Path | pd.DataFrame],
    *,
    columns: Mapping[Any, str | None] | None = None,
    values: Literal["prices", "returns"] | None = None,
    benchmark: _Path | pd.Series | pd.DataFrame | None = None,
    risk_free: _Path | pd.Series | pd.DataFrame | None = None,
    industry: _Path | pd.Series | pd.DataFrame | None = None,
    dollar_volume: float | None = None,
    dayfirst: bool | None = None,
    decimal: Literal[".", ","] | None = None,
    encoding: str | None = None,
    max_cells: int = 200_000_000,
) -> Market:
    """Read market data from long or wide tables, Yahoo and yfinance exports, or CRSP extracts.

    What a file leaves in doubt is refused, with the argument that settles it.
    :meth:`Market.summary` lists what was read, assumed and dropped.

    Parameters
    ----------
    source : path, DataFrame, or list of them
        Local CSV, TSV, Parquet or xlsx files, or a folder of them. A file of one asset takes its
        name from the file. ``"book.xlsx:Sheet"`` names a sheet.
    columns : dict, optional
        From the table's names to roles, for names that are not recognised. The roles are ``date``,
        ``asset``, ``return``, ``adj_close``, ``close``, ``volume``, ``dollar_volume``, ``shares``,
        ``market_cap``, ``eps``, ``net_income``, ``earnings``, ``earnings_yield``, ``industry``,
        ``sic``, ``dividend``, ``split``, ``delisting_return``, ``benchmark`` and ``risk_free``.
        None ignores a column.
    values : {"prices", "returns"}, optional
        What a table with a column for each asset holds, where its numbers do not show it.
    benchmark, risk_free : Series, DataFrame or path, optional
        A Series holds decimal returns per row. A file may also be one of Kenneth French's, or, for
        the benchmark, hold prices. ``"market.csv:rf"`` names a column.
    industry : Series, DataFrame or path, optional
        A table of assets and their industries or SIC codes. ``"meta.csv:sector"`` names a column.
    dollar_volume : float, optional
        An assumed daily dollar volume for every asset, in place of any in the source.
    dayfirst : bool, optional
        Whether 01/02/2024 is the first of February.
    decimal : {".", ","}, optional
        The decimal mark, for files whose numbers all look like 1.234 or 1,234.
    encoding : str, optional
        The code page of text that is not Unicode, such as ``"cp1252"``.
    max_cells : int, default=200_000_000
        The most dates times assets to accept. A cell takes 8 bytes in each of the market's tables.

    Returns
    -------
    Market

    Examples
    --------
    >>> market = read_market("prices.csv", benchmark="SPY.csv", industry="meta.csv:sic")  # doctest: +SKIP
    """
    options = _options(columns, dayfirst, decimal, encoding)
    check_choice(values, "values", (None, "prices", "returns"))
    check_integer(max_cells, "max_cells", least=1)
    companions = {"benchmark": benchmark, "risk_free": risk_free, "industry": industry}
    companions = {name: given for name, given in companions.items() if given is not None}
    for name, given in companions.items():
        if not isinstance(given, pd.Series | pd.DataFrame | dict):
            _files.locate(given, name)

    notes: list[str] = []
    parts, sources, units, header = [], [], [], []
    for table in _tables(source, options, notes):
        records = read_records(table, options, values, notes)
        parts.append(records.drop(columns=records.columns.intersection(list(companions))))
        sources.append(table.source)
        units.append(f"{table.source}, {table.unit}")
        header += [half for name in table.header for half in (name if isinstance(name, tuple) else [name])]
        del records, table
    if not parts:
        raise ValueError("source is an empty list. Give at least one file.")
    title = sources[0] + (f" and {len(sources) - 1} more" if len(sources) > 1 else "")
    if absent := [name for name in options.columns if position(name, header) is None]:
        raise ValueError(f"columns names {some(absent)}, but {title} has {some(dict.fromkeys(header), 30)}.")
    notes.insert(0, f"Read from {title}.")
    try:
        arguments = market_arguments(merge(parts, units, notes), max_cells, notes)
    except ValueError as error:
        raise ValueError(f"{title}: {error}") from None

    assets = arguments["returns" if "returns" in arguments else "prices"].columns
    for name, given in companions.items():
        arguments[name] = read_companion(name, given, assets, options, max_cells, notes)
    if dollar_volume is not None:
        notes += ["The volumes in the source are not used."] if "dollar_volume" in arguments else []
        arguments["dollar_volume"] = dollar_volume
    try:
        return Market(**arguments, notes=list(dict.fromkeys(notes)))
    except ValueError as error:
        raise ValueError(f"{title}: {error}") from None


def _options(columns: Any, dayfirst: Any, decimal: Any, encoding: Any) -> Options:
    check_choice(decimal, "decimal", (None, ".", ","))
    if dayfirst is not None and not isinstance(dayfirst, bool | np.bool_):
        raise TypeError(f"dayfirst must be True, False or None, got {dayfirst!r}.")
    if encoding is not None:
        try:
            codecs.lookup(encoding)
        except LookupError:
            raise ValueError(f"encoding={encoding!r} is unknown. Try a name such as 'cp1252'.") from None
    return Options(check_columns(columns), None if dayfirst is None else bool(dayfirst), decimal, encoding)


def _tables(source: Any, options: Options, notes: list[str]) -> Iterator[Table]:
    if isinstance(source, pd.DataFrame):
        yield frame_table(source, "the DataFrame", "asset")
    elif isinstance(source, Iterable) and not isinstance(
        source, str | bytes | Mapping | pd.Series | io.IOBase
    ):
        for each in source:
            yield from _tables(each, options, notes)
    elif not isinstance(source, str | os.PathLike):
        raise TypeError(f"source must be a path, a DataFrame or a list of them, got {type(source).__name__}.")
    else:
        path, parts = _files.locate(source, "source")
        for file in _files.tables_in(path, notes) if path.is_dir() else [path]:
            if is_french(file):
                notes.append(
                    f"{file} is from French's library: its first block was read, from per cent to decimals."
                )
                table = frame_table(read_french(file), str(file), file.stem)
            else:
                table = open_table(file, parts, options)
            if parts:
                raise FileNotFoundError(f"source: there is no file or sheet {os.fspath(source)!r}.")
            yield table
