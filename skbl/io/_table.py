"""One table, from a text file, a workbook, a Parquet file or a DataFrame, and its cells as values."""

import csv
import warnings
from collections import Counter
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import islice, repeat
from pathlib import Path
from typing import Any

import pandas as pd

from skbl._checks import import_extra, some
from skbl.io import _files
from skbl.io._dates import is_date
from skbl.io._header import find_header
from skbl.io._names import tidy
from skbl.io._numbers import MISSING, decimal_mark, is_number


@dataclass(frozen=True)
class Options:
    """What the user said about how to read."""

    columns: dict[Any, str | None] = field(default_factory=dict)
    dayfirst: bool | None = None
    decimal: str | None = None
    encoding: str | None = None


@dataclass
class Table:
    """A table whose header is known and whose rows may still be on disk.

    ``load(labels, numbers, codes)`` takes positions of columns, and further spellings of a missing
    number. It returns those columns, indexed by line, and the decimal mark if it has settled it.
    """

    source: str
    stem: str
    header: list[Any]
    load: Callable[[Sequence[int], Sequence[int], Collection[str]], tuple[pd.DataFrame, str | None]]
    unit: str = "row"
    separator: str | None = None
    code_page: bool = False


def open_table(path: Path, parts: list[str], options: Options) -> Table:
    """The table in a file. The name of a sheet is taken off the front of ``parts``."""
    kind = _files.kind_of(path)
    if kind == "text":
        return _text_table(path, options)
    if kind == "excel":
        return _sheet_table(path, parts, options)
    arrow = import_extra("pyarrow", "parquet", "Reading Parquet")
    try:
        frame = pd.read_parquet(path.resolve())
    except (arrow.ArrowException, OSError) as error:
        raise ValueError(f"{path} is damaged or cut short ({error}). Export it again.") from error
    return frame_table(frame, str(path), _files.stem(path))


def frame_table(frame: pd.DataFrame, source: str, stem: str) -> Table:
    """A DataFrame, with its index as columns unless that only counts rows."""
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
        labels: Sequence[int], numbers: Sequence[int], codes: Collection[str]
    ) -> tuple[pd.DataFrame, None]:
        columns = {
            i: levels[i] if i < len(levels) else frame.iloc[:, i - len(levels)] for i in [*labels, *numbers]
        }
        arrays = {i: column.array for i, column in columns.items()}
        return pd.DataFrame(arrays, pd.RangeIndex(1, len(frame) + 1), copy=False), None

    return Table(source, stem, names, load)


def _sheet_table(path: Path, parts: list[str], options: Options) -> Table:
    import_extra("openpyxl", "excel", "Reading xlsx")
    try:
        with path.open("rb") as file, pd.ExcelFile(file, engine="openpyxl") as book:
            names = [parts.pop(0)] if parts and parts[0] in book.sheet_names else book.sheet_names
            sheets = pd.read_excel(book, names, header=None, dtype=object, na_filter=False)
    except (KeyError, OSError, SyntaxError, ValueError) as error:
        raise ValueError(f"{path} is not a readable workbook ({error}). Save it again as xlsx.") from error
    sheets = {name: sheet for name, sheet in sheets.items() if min(sheet.shape) > 1}
    if len(sheets) > 1:
        raise ValueError(
            f"{path} has the sheets {some(sheets, 20)}. Name one, as in '{path}:{next(iter(sheets))}'."
        )
    sheet = next(iter(sheets.values()), pd.DataFrame())
    head = [[tidy(str(cell)) for cell in row] for row in sheet.head(_files.HEAD_ROWS).to_numpy()]
    header, start = find_header(head, options.columns, str(path))
    rows = sheet.set_axis(sheet.index + 1).iloc[start:]
    return Table(
        str(path), _files.stem(path), header, lambda labels, numbers, _: (rows[[*labels, *numbers]], None)
    )


def _text_table(path: Path, options: Options) -> Table:
    found = _files.find_encoding(path, options.encoding)
    encoding = found or "cp1252"
    separator, head = _files.split_head(path, encoding)
    header, start = find_header(head, options.columns, str(path))
    sample = [row for row in head[start:] if any(row)]
    while not header[-1] and sample and len(header) > len(sample[0]):
        header.pop()
    load = partial(_load_text, path, encoding, separator, start, len(header), sample, options.decimal)
    return Table(str(path), _files.stem(path), header, load, "line", separator, code_page=found is None)


def _load_text(
    path: Path,
    encoding: str,
    separator: str,
    start: int,
    width: int,
    sample: list[list[str]],
    decimal: str | None,
    labels: Sequence[int],
    numbers: Sequence[int],
    codes: Collection[str],
) -> tuple[pd.DataFrame, str | None]:
    if not sample:
        raise ValueError(f"{path} has a header but no rows.")
    # Rows may all end in a separator that the header lacks.
    trailing = len(sample[0]) == width + 1 and not any(any(row[width:]) for row in sample)
    with _files.open_text(path, encoding) as file:
        # Counting separators is several times faster than splitting at them, and clears most files.
        counts = Counter(map(str.count, islice(file, start, None), repeat(separator)))
    check_rows = partial(_check_rows, path, encoding, separator, start, width + trailing)
    if not (regular := {len(sample[0]), *(count + 1 for count in counts)} == {width + trailing}):
        check_rows()
    decimal = decimal or decimal_mark(row[i] for row in sample for i in numbers if i < len(row))[0]
    # Until the decimal mark is known, numbers stay text: the parser would take 1.234 its own way.
    types = dict.fromkeys([*labels, *([] if decimal else numbers)], object)
    with _files.open_text(path, encoding) as file, warnings.catch_warnings():
        warnings.simplefilter("ignore", pd.errors.DtypeWarning)
        for _ in islice(csv.reader(file, delimiter=separator, skipinitialspace=True), start):
            pass
        try:
            frame = pd.read_csv(
                file,
                sep=separator,
                names=range(width),
                usecols=[*labels, *numbers],
                index_col=False,
                dtype=types,
                decimal=decimal or ".",
                keep_default_na=False,
                na_values=dict.fromkeys(labels, ("",)) | dict.fromkeys(numbers, (*MISSING, *codes)),
                skipinitialspace=True,
                skip_blank_lines=False,
            )
        except pd.errors.ParserError as error:
            check_rows()
            raise ValueError(f"{path} is not a regular table ({error}). Look for a stray quote.") from error
    if regular and len(frame) != counts.total():
        check_rows()
    return frame.set_axis(frame.index + start + 1), decimal


def _check_rows(path: Path, encoding: str, separator: str, start: int, width: int) -> None:
    """Refuse rows of data with too many or too few cells, which pandas would cut or pad in silence."""
    with _files.open_text(path, encoding) as file:
        reader = csv.reader(file, delimiter=separator, skipinitialspace=True)
        line = start
        for row in islice(reader, start, None):
            if reader.line_num > line + 1 and any(
                "\n" in cell and cell.count(separator) >= width - 1 for cell in row
            ):
                raise ValueError(
                    f"{path}, line {line + 1} opens a quote that takes in the next rows. Close it."
                )
            line = reader.line_num
            if len(row) != width and any(is_date(cell) or is_number(cell) for cell in row):
                raise ValueError(
                    f"{path}, line {line} has {len(row)} cells where the header has {width}: "
                    f"{separator.join(row)[:80]!r}. Complete or delete it, "
                    f"and quote any value with {separator!r} in it."
                )
