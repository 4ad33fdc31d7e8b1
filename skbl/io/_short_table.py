"""Short tables with known columns, such as views and holdings. No row below the header is ever skipped."""

import csv
import os
from collections.abc import Collection
from pathlib import Path
from typing import Any

import pandas as pd

from skbl._checks import some
from skbl.io import _files
from skbl.io._names import key, tidy
from skbl.io._options import Options
from skbl.io._table import Table, frame_table, open_table, sheet_grid


def open_short_table(source: Any, name: str, titles: Collection[str], options: Options) -> Table:
    """The table whose header is the first row with one of these ``titles`` and another cell beside it."""
    if isinstance(source, pd.DataFrame):
        return frame_table(source, f"The {name}", name)
    if not isinstance(source, str | os.PathLike):
        raise TypeError(f"{name} must be a path or a DataFrame, got {type(source).__name__}.")
    path, parts = _files.locate(source, name)
    details: dict[str, Any] = {}
    if (kind := _files.kind_of(path)) == "text":
        grid, details = _text_grid(path, options)
    elif kind == "excel":
        grid = sheet_grid(path, parts)
    else:
        return open_table(path, parts, options)
    if parts:
        raise FileNotFoundError(f"{name}: there is no file or sheet {os.fspath(source)!r}.")
    rows = [[tidy(str(cell)) for cell in row] for row in grid.to_numpy()]
    full = [i for i, row in enumerate(rows) if sum(map(bool, row)) > 1]
    if (at := next((i for i in full if any(key(cell) in titles for cell in rows[i])), None)) is None:
        raise ValueError(f"{path} has no header with a column named {some(titles, 3)}.")
    header, body = rows[at], grid.iloc[at + 1 :]
    width = max(i + 1 for i, title in enumerate(header) if title)
    if kind == "text" and (
        wide := [line for line, row in zip(body.index, rows[at + 1 :], strict=True) if any(row[width:])]
    ):
        raise ValueError(
            f"{path}, line {wide[0]} has more cells than its header. Put quotes around a cell with a "
            "comma in it."
        )
    return Table(
        str(path),
        _files.stem(path),
        header,
        lambda labels, numbers, *_: (body[sorted({*labels, *numbers})], None),
        **details,
    )


def _text_grid(path: Path, options: Options) -> tuple[pd.DataFrame, dict[str, Any]]:
    marked = _files.find_encoding(path, options.encoding)
    separator, _ = _files.split_head(path, marked or "cp1252")
    with _files.open_text(path, marked or "cp1252") as file:
        reader = csv.reader(file, delimiter=separator, skipinitialspace=True, strict=True)
        try:
            numbered = [(reader.line_num, row) for row in reader]
        except csv.Error as error:
            raise ValueError(f"{path} is not a regular table ({error}). Look for a stray quote.") from error
    width = max((len(row) for _, row in numbered), default=0)
    cells = [row + [""] * (width - len(row)) for _, row in numbered]
    grid = pd.DataFrame(cells, [line for line, _ in numbered], dtype=object)
    return grid, {"unit": "line", "separator": separator, "code_page": marked is None}
