"""Tables with a row for each date and asset, and a column for each field."""

import re
from typing import Any

import numpy as np
import pandas as pd

from skbl._checks import some
from skbl.io import _crsp
from skbl.io._cells import Cells
from skbl.io._names import LABELS, key, mapped_roles, unknown_layout
from skbl.io._numbers import MISSING
from skbl.io._table import Options, Table

_NOT_NEGATIVE = frozenset({"close", "adj_close", "volume", "dollar_volume", "shares", "market_cap", "split"})


def read_long(table: Table, roles: dict[str, int], options: Options, notes: list[str]) -> pd.DataFrame:
    ignored = [i for i, role in mapped_roles(table.header, options.columns).items() if role is None]
    keys = ["" if i in ignored else key(name) for i, name in enumerate(table.header)]
    if crsp := _crsp.is_crsp(table.header):
        _crsp.adapt_roles(roles, keys, table.source, notes)
    if "sic" in roles and "industry" in roles:
        del roles["sic" if "sic" not in options.columns.values() else "industry"]
    # A delisting return stays text at first, so that a code can be told from an empty cell.
    labels = [i for role, i in roles.items() if role in LABELS or (crsp and role == "delisting_return")]
    numbers = [i for i in roles.values() if i not in labels]
    kinds = _crsp.code_columns(keys) if crsp else []
    cells = Cells(table, labels + kinds, numbers, options, notes, _crsp.CODES if crsp else ())
    fields: dict[str, Any] = {"date": cells.dates(roles["date"])}
    if "asset" in roles:
        assets = cells.labels(roles["asset"])
        cells.refuse(assets.codes < 0, roles["asset"], "names no asset. Fill it in, or delete the row")
        fields["asset"] = assets
    else:
        if len(set(fields["date"])) < 0.7 * len(fields["date"]):
            raise unknown_layout(
                table.source, table.header, "dates repeat, but no column is known to name assets"
            )
        fields["asset"] = repeated([table.stem], len(cells.frame))
    for role in roles.keys() & {"industry", "sic"}:
        fields["industry"] = industries(cells, roles[role], sic=role == "sic")
    fields |= {role: cells.numbers(i) for role, i in roles.items() if role not in LABELS}
    if crsp:
        _crsp.decode(fields, roles, keys, cells, notes)
    for role in sorted(_NOT_NEGATIVE & fields.keys() & roles.keys()):
        cells.refuse(fields[role] < 0, roles[role], f"is negative, which {role} cannot be. Leave gaps empty")
    note_columns(table.header, roles, kinds, notes)
    if from_yfinance(keys):
        fields["yahoo"] = np.ones(len(cells.frame))
    fields["asset"] = _sorted(fields["asset"])
    return pd.DataFrame(fields, copy=False).set_axis(cells.frame.index)


def _sorted(assets: pd.Categorical) -> pd.Categorical:
    order = sorted(assets.categories, key=lambda name: (isinstance(name, str), name))
    return assets.reorder_categories(pd.Index(order, dtype=object))


def repeated(assets: list[Any], rows: int) -> pd.Categorical:
    return pd.Categorical.from_codes(
        np.arange(len(assets), dtype=np.int32).repeat(rows), pd.Index(assets, object)
    )


def from_yfinance(keys: list[str]) -> bool:
    """yfinance lists dividends and splits beside a Close that holds them already."""
    return "dividends" in keys and ("stocksplits" in keys or "capitalgains" in keys)


def note_columns(header: list[Any], roles: dict[str, int], also: list[int], notes: list[str]) -> None:
    notes.append("Columns: " + ", ".join(f"{role} from {header[i]!r}" for role, i in roles.items()) + ".")
    if unused := [name for i, name in enumerate(header) if i not in [*roles.values(), *also] and name != ""]:
        notes.append(f"Columns not used: {some(unused, 12)}.")
    if "benchmark" in roles and key(header[roles["benchmark"]]) == "sprtrn":
        notes.append("sprtrn is the S&P 500 without its dividends, so it understates the index's return.")


def industries(cells: Cells, column: int, *, sic: bool) -> pd.Categorical:
    """Industry names in one letter case each, or the first two digits of SIC codes."""
    labels = cells.labels(column)
    names: list[Any] = [None if str(name) in MISSING else name for name in labels.categories]
    if sic:
        texts = [
            "0" if name is None or name in _crsp.CODES else str(name).removesuffix(".0") for name in names
        ]
        wrong = np.array([*(not re.fullmatch(r"\d{1,4}", text) for text in texts), False])
        cells.refuse(
            wrong[labels.codes], column, "is not a SIC code. Correct it, or map the column to 'industry'"
        )
        digits = 100 if any(int(text) > 99 for text in texts) else 1
        names = [f"{int(text) // digits:02}" if int(text) else None for text in texts]
    else:
        first: dict[str, Any] = {}
        names = [name if name is None else first.setdefault(str(name).casefold(), name) for name in names]
    codes, groups = pd.factorize(np.array([*names, None], object))
    return pd.Categorical.from_codes(codes.astype(np.int32)[labels.codes], pd.Index(groups, object))
