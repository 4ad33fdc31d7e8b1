"""The rows of a table as dates, labels and numbers, with errors that name the line."""

import re
from collections.abc import Collection, Iterable, Sequence
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from skbl._checks import some
from skbl.io._dates import is_date, to_dates
from skbl.io._names import tidy
from skbl.io._numbers import MISSING, decimal_mark, to_number
from skbl.io._table import Options, Table


class Cells:
    """Some columns of a table, by position. ``codes`` are further spellings of a missing number."""

    def __init__(
        self,
        table: Table,
        labels: Sequence[int],
        numbers: Sequence[int],
        options: Options,
        notes: list[str],
        codes: Collection[str] = (),
    ) -> None:
        self.table, self._options, self._notes, self._codes = table, options, notes, codes
        self.frame, decimal = table.load(labels, numbers, codes)
        self._decimal = options.decimal or decimal
        self._numbers = numbers
        if self.frame.empty:
            raise ValueError(f"{table.source} has a header but no rows.")
        if table.code_page:
            notes.append(f"{table.source} is not UTF-8, and was read as Windows-1252.")

    def error(self, row: int, column: int, problem: str) -> ValueError:
        cell, table = self.frame[column].iloc[row], self.table
        shown = "an empty cell" if pd.isna(cell) or cell == "" else repr(str(cell))
        where = f"{table.source}, {table.unit} {self.frame.index[row]}, column {table.header[column]!r}"
        return ValueError(f"{where}: {shown} {problem}.")

    def refuse(self, wrong: np.ndarray, column: int, problem: str) -> None:
        if wrong.any():
            raise self.error(int(wrong.argmax()), column, problem)

    def distinct(self, column: int) -> tuple[np.ndarray, list[Any]]:
        """Codes and distinct cells, trimmed, in order of appearance. An empty cell has the code -1."""
        codes, cells = pd.factorize(self.frame[column])
        trimmed = [_trim(cell) for cell in cells.tolist()]
        merged, cells = pd.factorize(np.array([*trimmed, None], object))
        return merged.astype(np.int32)[codes], cells.tolist()

    def dates(self, column: int) -> np.ndarray:
        """The date of each row. Call this first: it drops empty rows and footers."""
        codes, cells = self.distinct(column)
        dated = np.array([*map(is_date, cells), False])[codes]
        if not dated.all():
            self._drop_undated(column, codes, cells, dated)
            codes, cells = self.distinct(column)
        days = to_dates(
            cells,
            self._options.dayfirst,
            lambda i, problem: self.error(int((codes == i).argmax()), column, problem),
        )
        if str(cells[0])[:5].isdigit() and float(str(cells[0])[:6].replace(",", ".")) < 1e5:
            self._notes.append("Dates were read as Excel's serial numbers.")
        return days[codes]

    def _drop_undated(self, column: int, codes: np.ndarray, cells: list[Any], dated: np.ndarray) -> None:
        if not dated.any():
            raise self.error(int((codes >= 0).argmax()), column, "is not a date. Write it as 2024-01-31")
        rest = self.frame[~dated][list(self._numbers)].astype(object)
        bare = np.zeros(len(codes), bool)
        bare[~dated] = (rest.isna() | rest.map(lambda cell: str(cell).strip() in MISSING)).all(axis=1)
        drop = bare & (codes < 0)
        # Text below the last date is a footer, unless it has a digit and numbers, as a mistyped date would.
        wordy = np.array([*(not re.search(r"\d", str(cell)) for cell in cells), False])[codes]
        footer = wordy | (bare & ~drop)
        footer[: len(dated) - dated[::-1].argmax()] = False
        if footer.any():
            self._notes.append(
                f"{self.table.source}: ignored {some(self.frame[column][footer], 3)} below the data."
            )
        self.refuse(~(dated | drop | footer), column, "is not a date. Correct it, or delete the row")
        self.frame = self.frame[dated]

    def labels(self, column: int) -> pd.Categorical:
        """Names as they are written: NA and 0005 stay what they are."""
        codes, cells = self.distinct(column)
        self.check_spelling(cells)
        return pd.Categorical.from_codes(codes, pd.Index(cells, dtype=object))

    def check_spelling(self, names: Iterable[Any]) -> None:
        if self.table.code_page and (odd := [name for name in names if not str(name).isascii()]):
            raise ValueError(
                f"{self.table.source} is not UTF-8, and does not say which code page spells {some(odd, 3)}. "
                "Pass encoding='cp1252' if that looks right, or else its own encoding."
            )

    def numbers(self, column: int) -> np.ndarray:
        """Floats, with NaN for what is missing and per cent signs applied."""
        name = self.table.header[column]
        if re.search(r"[^\d\s]\s*%\W*$", str(name)) and not any(
            "%" in str(c) for c in self.distinct(column)[1]
        ):
            raise ValueError(
                f"{self.table.source}: the column {name!r} may hold per cent or decimals. "
                "Give decimals, and take the % out of its name."
            )
        if self.frame[column].dtype.kind in "fiu":
            values = self.frame[column].to_numpy(float, na_value=np.nan)
            self.refuse(np.isinf(values), column, "is not a finite number. Correct it, or leave it empty")
            return values
        codes, cells = self.distinct(column)
        decimal = self._decimal_mark()
        parsed = np.array(
            [*(np.nan if cell in self._codes else to_number(cell, decimal) for cell in cells), np.nan]
        )
        problem = f"is not a number with the decimal mark {decimal!r}. Correct it, or leave it empty"
        self.refuse(np.isinf(parsed)[codes], column, problem)
        percent = np.array([*(isinstance(cell, str) and "%" in cell for cell in cells), False])
        if percent.any():
            bare = ~percent & (np.abs(parsed) > 0)
            self.refuse(
                bare[codes], column, "lacks the % sign that others in its column have. Write all one way"
            )
        return parsed[codes]

    def _decimal_mark(self) -> str:
        if self._decimal is None:
            texts = [column for column in self._numbers if self.frame[column].dtype.kind not in "fiu"]
            mark, doubtful = decimal_mark(
                chain.from_iterable(self.frame[column].unique() for column in texts)
            )
            # Where commas separate cells, or nothing does, a point is a decimal point.
            if mark is None and doubtful and ("," in doubtful or self.table.separator not in (",", None)):
                column = next(column for column in texts if (self.frame[column] == doubtful).any())
                problem = "may have a decimal mark or a thousands mark. Pass decimal='.' or decimal=','"
                self.refuse((self.frame[column] == doubtful).to_numpy(bool, na_value=False), column, problem)
            self._decimal = mark or "."
        return self._decimal


def _trim(cell: Any) -> Any:
    if isinstance(cell, str):
        return tidy(cell) or None
    # A column of whole numbers turns into floats as soon as it has a gap.
    return int(cell) if isinstance(cell, float) and cell.is_integer() else cell
