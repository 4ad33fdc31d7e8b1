"""One table, from a text file, a workbook, a Parquet file or a DataFrame, and its cells as values."""

import csv
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from skbl._checks import import_extra, some
from skbl.io import _files
from skbl.io._dates import is_date
from skbl.io._header import find_header
from skbl.io._names import Lexicon, tidy
from skbl.io._options import Options
from skbl.io._text import NoRows, TextRows
from skbl.io._vendors import Vendor, identify


@dataclass
class Table:
    """A table whose header is known and whose rows may still be on disk.

    ``load(labels, numbers, codes, rows=None)`` takes positions of columns, further spellings of a missing
    number, and lines. It returns those columns, indexed by line, and the decimal mark if it has settled it.
    """

    source: str
    stem: str
    header: list[Any]
    load: Callable[..., tuple[pd.DataFrame, str | None]]
    unit: str = "row"
    separator: str | None = None
    code_page: bool = False
    vendor: Vendor = field(default_factory=Vendor)
    # Rows between the header and the data, which say more of each column.
    skipped: list[list[str]] = field(default_factory=list)

    def lexicon(self, options: Options) -> Lexicon:
        return self.vendor.lexicon(options.columns)


def open_table(path: Path, parts: list[str], options: Options) -> Table:
    """The table in a file. The name of a sheet is taken off the front of ``parts``."""
    kind = _files.kind_of(path)
    if kind == "text":
        return _text_table(path, options)
    if kind == "excel":
        return _grid_table(sheet_grid(path, parts), path, options)
    arrow = import_extra("pyarrow", "parquet", "Reading Parquet")
    try:
        frame = pd.read_parquet(path.resolve())
    except MemoryError:
        # Arrow's is also an ArrowException.
        raise
    except (arrow.ArrowException, OSError) as error:
        raise ValueError(f"{path} is damaged or cut short ({error}). Export it again.") from error
    return frame_table(frame, str(path), _files.stem(path), options)


def frame_table(frame: pd.DataFrame, source: str, stem: str, options: Options | None = None) -> Table:
    """A DataFrame, with its index as columns unless that only counts rows."""
    if options is not None and options.dates == "across":
        if texts := [name for name in frame.columns[:5] if not is_date(name)]:
            frame = frame.set_index(texts)
        frame = frame.T.rename_axis("date")
    index = frame.index
    # Unnamed whole numbers are row labels, unless they are large enough to be dates such as 202401.
    counts = index.names == [None] and index.dtype.kind in "iu" and not (len(index) and index.min() > 180000)
    levels = [] if counts else [index.get_level_values(level) for level in range(index.nlevels)]
    levels = [
        level.to_timestamp(how="end") if isinstance(level, pd.PeriodIndex) else level for level in levels
    ]
    other = "asset" if len(levels) == 2 and any(level.dtype.kind == "M" for level in levels) else ""
    names = [level.name or ("date" if level.dtype.kind == "M" else other) for level in levels]
    if frame.columns.nlevels == 2:
        # reset_index() leaves the dates under ("Date", "").
        names += [name[0] if name[1] == "" else name for name in frame.columns]
    else:
        names += list(frame.columns)

    def load(
        labels: Sequence[int],
        numbers: Sequence[int],
        codes: Collection[str],
        rows: Sequence[int] | None = None,
    ) -> tuple[pd.DataFrame, None]:
        columns = {
            i: levels[i] if i < len(levels) else frame.iloc[:, i - len(levels)] for i in [*labels, *numbers]
        }
        arrays = {i: column.array for i, column in columns.items()}
        return _only(pd.DataFrame(arrays, pd.RangeIndex(1, len(frame) + 1), copy=False), rows), None

    halves = [[name[half] if isinstance(name, tuple) else name for name in names] for half in (0, -1)]
    return Table(source, stem, names, load, vendor=identify(halves, stem))


def _only(frame: pd.DataFrame, rows: Sequence[int] | None) -> pd.DataFrame:
    return frame if rows is None else frame[frame.index.isin(rows)]


def sheet_grid(path: Path, parts: list[str]) -> pd.DataFrame:
    """The cells of a workbook's one sheet, or of the one named, by their row numbers."""
    import_extra("openpyxl", "excel", "Reading xlsx")
    try:
        with path.open("rb") as file, pd.ExcelFile(file, engine="openpyxl") as book:
            names = [parts.pop(0)] if parts and parts[0] in book.sheet_names else book.sheet_names
            sheets = pd.read_excel(book, names, header=None, dtype=object, na_filter=False)
    except (KeyError, OSError, SyntaxError, ValueError) as error:
        raise ValueError(f"{path} is not a readable workbook ({error}). Save it again as xlsx.") from error
    sheets = {name: sheet for name, sheet in sheets.items() if min(sheet.shape) > 1} or dict(
        list(sheets.items())[:1]
    )
    if len(sheets) > 1:
        raise ValueError(
            f"{path} has the sheets {some(sheets, 20)}. Name one, as in '{path}:{next(iter(sheets))}'."
        )
    sheet = next(iter(sheets.values()), pd.DataFrame())
    return sheet.set_axis(sheet.index + 1)


def _grid_table(grid: pd.DataFrame, path: Path, options: Options, **details: Any) -> Table:
    """The table among cells that are all in memory."""
    if options.dates == "across":
        grid, details["unit"] = _turned(grid, path), "column"
    head = [[tidy(str(cell)) for cell in row] for row in grid.head(_files.HEAD_ROWS).to_numpy()]
    found, start = _headed(head, path, options)

    def load(
        labels: Sequence[int],
        numbers: Sequence[int],
        codes: Collection[str],
        rows: Sequence[int] | None = None,
    ) -> tuple[pd.DataFrame, None]:
        return _only(grid.iloc[start:][sorted({*labels, *numbers})], rows), None

    return Table(load=load, **found, **details)


def _turned(grid: pd.DataFrame, path: Path) -> pd.DataFrame:
    """Dates down the first column, without the titles above them or the empty rows."""
    counts = [sum(map(is_date, row)) for row in grid.iloc[:40, :50].to_numpy()]
    top = next((i for i, count in enumerate(counts) if count >= max(2, max(counts) / 2)), None)
    if top is None:
        raise ValueError(f"dates='across' is stated, but no row of {path} holds dates.")
    cells = grid.iloc[top:].to_numpy()
    cells = cells[(cells != "").any(axis=1)].T
    return pd.DataFrame(cells, pd.RangeIndex(1, len(cells) + 1), dtype=object)


def _headed(head: list[list[str]], path: Path, options: Options) -> tuple[dict[str, Any], int]:
    """What the first rows say of a table, and the position of its first row of data."""
    if not any(map(any, head)):
        raise NoRows(f"{path} is empty.")
    vendor = identify(head, _files.stem(path))
    header, start, skipped = find_header(head, options, vendor, str(path))
    found = {"source": str(path), "stem": _files.stem(path), "header": header, "vendor": vendor}
    return found | {"skipped": skipped}, start


def _text_table(path: Path, options: Options) -> Table:
    marked = _files.find_encoding(path, options.encoding)
    encoding = marked or "cp1252"
    separator, head = _files.split_head(path, encoding, 12 + max(options.header_rows, default=0))
    details: dict[str, Any] = {"separator": separator, "code_page": marked is None}
    if options.dates == "across":
        return _grid_table(_text_grid(path, encoding, separator), path, options, **details)
    found, start = _headed(head, path, options)
    header, sample = found["header"], [row for row in head[start:] if any(row)]
    while not header[-1] and sample and len(header) > len(sample[0]):
        header.pop()
    rows = TextRows(path, encoding, separator, start, len(header), sample, options.decimal)
    return Table(load=rows.load, unit="line", **found, **details)


def _text_grid(path: Path, encoding: str, separator: str) -> pd.DataFrame:
    with _files.open_text(path, encoding) as file:
        rows = list(csv.reader(file, delimiter=separator, skipinitialspace=True))
    dated = next((i for i, row in enumerate(rows) if sum(map(is_date, row[:50])) > 2), len(rows))
    for line, row in enumerate(rows[dated:], dated + 1):
        if len(row) > 1 and len(row) != len(rows[dated]):
            raise ValueError(
                f"{path}, line {line} has {len(row)} cells where the dates have {len(rows[dated])}. "
                "Correct it."
            )
    width = max(map(len, rows), default=0)
    return pd.DataFrame([row + [""] * (width - len(row)) for row in rows], dtype=object)
