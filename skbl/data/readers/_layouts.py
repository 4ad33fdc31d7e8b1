"""Every layout as records: a row for each date and asset, and a column for each role."""

import re
from itertools import permutations
from typing import Any

import numpy as np
import pandas as pd

from skbl._checks import some
from skbl.data.readers import _crsp
from skbl.data.readers._cells import Cells
from skbl.data.readers._dates import is_date
from skbl.data.readers._header import field_level
from skbl.data.readers._names import LABELS, PRICED, find_roles, is_field, key, mapped_roles, unknown_layout
from skbl.data.readers._numbers import MISSING
from skbl.data.readers._table import Options, Table

_NOT_NEGATIVE = frozenset({"close", "adj_close", "volume", "dollar_volume", "shares", "market_cap", "split"})
_PER_DATE = ("benchmark", "risk_free")


def read_records(table: Table, options: Options, values: str | None, notes: list[str]) -> pd.DataFrame:
    if any(isinstance(name, tuple) for name in table.header):
        return _two_level(table, options, notes)
    roles = table_roles(table, options)
    if is_long(table, roles, options, values):
        return _long(table, roles, options, notes)
    return _wide(table, roles["date"], options, values, notes)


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


def is_long(table: Table, roles: dict[str, int], options: Options, values: str | None) -> bool:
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
        why = f"{priced} may be an asset among others (pass values='prices' or 'returns'), or a field"
        raise unknown_layout(table.source, table.header, why)
    return False


def _long(table: Table, roles: dict[str, int], options: Options, notes: list[str]) -> pd.DataFrame:
    ignored = [i for i, role in mapped_roles(table.header, options.columns).items() if role is None]
    keys = ["" if i in ignored else key(name) for i, name in enumerate(table.header)]
    if crsp := _crsp.is_crsp(table.header):
        _crsp.adapt_roles(roles, keys, notes)
    _drop_applied_actions(roles, keys, notes)
    if "sic" in roles and "industry" in roles:
        del roles["sic" if "sic" not in options.columns.values() else "industry"]
    # A delisting return stays text at first, so that a code can be told from an empty cell.
    labels = [i for role, i in roles.items() if role in LABELS or (crsp and role == "delisting_return")]
    numbers = [i for i in roles.values() if i not in labels]
    kinds = _crsp.share_columns(keys) if crsp else []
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
        fields["asset"] = _repeated([table.stem], len(cells.frame))
    for role in roles.keys() & {"industry", "sic"}:
        fields["industry"] = industries(cells, roles[role], sic=role == "sic")
    fields |= {role: cells.numbers(i) for role, i in roles.items() if role not in LABELS}
    if crsp:
        _crsp.decode(fields, roles, keys, cells, notes)
    for role in sorted(_NOT_NEGATIVE & fields.keys() & roles.keys()):
        cells.refuse(fields[role] < 0, roles[role], f"is negative, which {role} cannot be. Leave gaps empty")
    _note_columns(table.header, roles, kinds, notes)
    fields["asset"] = _sorted(fields["asset"])
    return pd.DataFrame(fields, copy=False).set_axis(cells.frame.index)


def _sorted(assets: pd.Categorical) -> pd.Categorical:
    order = sorted(assets.categories, key=lambda name: (isinstance(name, str), name))
    return assets.reorder_categories(pd.Index(order, dtype=object))


def _repeated(assets: list[Any], rows: int) -> pd.Categorical:
    return pd.Categorical.from_codes(
        np.arange(len(assets), dtype=np.int32).repeat(rows), pd.Index(assets, object)
    )


def _drop_applied_actions(roles: dict[str, int], keys: list[str], notes: list[str]) -> None:
    """yfinance lists dividends and splits beside a Close that holds them already."""
    if "stocksplits" in keys and "dividends" in keys and "adj_close" not in roles:
        roles.pop("dividend", None)
        roles.pop("split", None)
        notes.append("Dividends and Stock Splits are not applied: yfinance's Close holds them already.")


def _note_columns(header: list[Any], roles: dict[str, int], also: list[int], notes: list[str]) -> None:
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


def _two_level(table: Table, options: Options, notes: list[str]) -> pd.DataFrame:
    """Fields by assets, in either order, as yfinance gives them."""
    level = field_level(table.header)
    single = [i for i, name in enumerate(table.header) if not isinstance(name, tuple)]
    if level is None or not single:
        raise unknown_layout(
            table.source, table.header, "its names have two levels, but not fields by assets"
        )
    date = next((i for i in single if table.header[i] != ""), single[0])
    places = {(name[level], name[1 - level]): i for i, name in enumerate(table.header) if i not in single}
    names, assets = (list(dict.fromkeys(half)) for half in zip(*places, strict=True))
    roles = find_roles(names, options.columns, table.source)
    roles = {role: i for role, i in roles.items() if role not in LABELS}
    _drop_applied_actions(roles, [key(name) for name in names], notes)
    if absent := [
        (names[i], asset) for i in roles.values() for asset in assets if (names[i], asset) not in places
    ]:
        raise ValueError(
            f"{table.source} lacks the columns {some(absent)}. Give every asset the same fields."
        )
    columns = {role: [places[names[i], asset] for asset in assets] for role, i in roles.items()}
    cells = Cells(table, [date], [i for group in columns.values() for i in group], options, notes)
    dates = cells.dates(date)
    _note_columns(names, roles, [], notes)
    fields = {role: np.concatenate([cells.numbers(i) for i in group]) for role, group in columns.items()}
    return _stack(cells, dates, assets, fields)


def _stack(cells: Cells, dates: np.ndarray, assets: list[Any], fields: dict[str, np.ndarray]) -> pd.DataFrame:
    cells.check_spelling(assets)
    keys = {"date": np.tile(dates, len(assets)), "asset": _repeated(assets, len(dates))}
    return pd.DataFrame(keys | fields, np.tile(cells.frame.index, len(assets)), copy=False)


def _wide(table: Table, date: int, options: Options, values: str | None, notes: list[str]) -> pd.DataFrame:
    header, mapped = table.header, mapped_roles(table.header, options.columns)
    shared = {role: i for i, role in mapped.items() if role in _PER_DATE}
    columns = [i for i in range(len(header)) if i != date and i not in mapped]
    fields = [header[i] for i in columns if is_field(header[i])]
    if {*mapped.values()} - {"date", None, *_PER_DATE} or (
        values is None and 2 * len(fields) > len(columns) > 0
    ):
        raise unknown_layout(table.source, header, "no column is known to hold returns or prices")
    cells = Cells(table, [date], columns + list(shared.values()), options, notes)
    dates = cells.dates(date)
    if len(set(dates)) < 0.7 * len(dates):
        raise unknown_layout(
            table.source, header, "dates repeat, but no columns are known for assets and prices"
        )
    columns = [i for i in columns if _is_asset(cells, i, notes)]
    if not columns:
        raise unknown_layout(table.source, header, "no column holds numbers")
    assets = pd.Index([header[i] for i in columns], object)
    if assets.has_duplicates:
        raise ValueError(
            f"{table.source} has several columns named {some(assets[assets.duplicated()])}. Keep one."
        )
    numbers = np.array([cells.numbers(i) for i in columns])
    if values is None:
        in_order = numbers[:, dates.argsort()].T
        values = prices_or_returns(in_order, table.source, "Pass values='prices' or values='returns'")
        if values == "prices" and _is_one_quote(in_order):
            why = "it looks like the quotes of one asset (if each column is an asset, pass values='prices')"
            raise unknown_layout(table.source, header, why)
    notes.append(f"Each column was read as the {values} of one asset.")
    per_date = {role: np.tile(cells.numbers(i), len(assets)) for role, i in shared.items()}
    return _stack(
        cells, dates, list(assets), {"close" if values == "prices" else "return": numbers.ravel()} | per_date
    )


def _is_asset(cells: Cells, column: int, notes: list[str]) -> bool:
    """False for a column of remarks, and for one without a name that is empty or counts rows."""
    name, content = cells.table.header[column], cells.frame[column]
    if name == "" or re.fullmatch(r"Unnamed: \d+", str(name)):
        numbers = cells.numbers(column)
        if not (column == 0 and (numbers % 1 == 0).all()):
            cells.refuse(~np.isnan(numbers), column, "is in a column without a name. Name it, or delete it")
        return False
    if content.dtype.kind not in "fiu":
        texts = [str(cell) for cell in cells.distinct(column)[1] if str(cell) not in MISSING]
        if texts and not any(re.search(r"\d|^#", text) for text in texts):
            notes.append(f"The column {name!r} holds no numbers, and is not used.")
            return False
    return True


def prices_or_returns(numbers: np.ndarray, source: str, advice: str) -> str:
    """What an array of dates by assets holds, where its values leave no doubt."""
    known = numbers[~np.isnan(numbers)]
    if not known.size:
        raise ValueError(f"{source} has no numbers.")
    typical, negative = np.median(np.abs(known)), (known < 0).mean()
    if negative > 0.15 or (negative > 0 and typical < 0.1):
        return "returns"
    if typical < 0.5:
        raise ValueError(f"{source} may hold returns or small prices. {advice}.")
    # Prices wander, whereas 1 + return jumps about one level.
    if len(numbers) > 4 and abs(typical - 1) < 0.03:
        steps, gaps = np.nansum(np.diff(numbers, axis=0) ** 2), np.nansum((numbers[1:] - 1) ** 2)
        if steps > gaps:
            raise ValueError(f"{source} may hold 1 + return: if so, subtract 1. {advice}.")
    return "prices"


def _is_one_quote(prices: np.ndarray) -> bool:
    """Whether the columns behave as open, high, low and close, or one of them as a volume."""
    prices = prices[(prices > 0).all(axis=1)]
    if len(prices) < 3 or not 1 < prices.shape[1] < 9:
        return False
    jumpy = np.median(np.abs(np.diff(np.log(prices), axis=0)), axis=0) > 0.08
    volumes = jumpy & (prices % 1 == 0).all(axis=0) & (np.median(prices, axis=0) > 1000)
    if volumes.any() and not volumes.all():
        return True
    for high, low in permutations(prices.T, 2):
        within = prices[:, ((prices <= high[:, None]) & (prices >= low[:, None])).all(axis=0)]
        if within.shape[1] > 3 and len(prices) > 9 and np.median(high / low) < 1.15:
            return True
    return False
