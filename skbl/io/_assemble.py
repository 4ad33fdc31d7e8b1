"""From records to the dates-by-assets tables that ``Market`` takes."""

from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import union_categoricals

from skbl._checks import some
from skbl.io._crsp import common_stock
from skbl.io._returns import adjusted_prices, places, total_returns


def merge(parts: list[pd.DataFrame], sources: list[str], notes: list[str]) -> pd.DataFrame:
    """The records of all tables, sorted by asset and date, with each pair once."""
    records = parts[0] if len(parts) == 1 else _concatenate(parts)
    starts = np.cumsum([len(part) for part in parts])
    parts.clear()
    days = records["date"].to_numpy().astype("datetime64[D]").view(np.int64)
    pair = records["asset"].cat.codes.to_numpy().astype(np.int64) * (np.ptp(days) + 1) + (days - days.min())
    order = pair.argsort(kind="stable")
    records, pair = records.take(order), pair[order]
    lines, records.index = records.index, pd.RangeIndex(len(records))
    if (same := np.diff(pair) == 0).any():
        twice = records[np.r_[same, False] | np.r_[False, same]]
        # An empty cell of a wide table says nothing, so it gives way to another file's value.
        empty = twice.drop(columns=["date", "asset"]).isna().all(axis=1)
        kept = pd.concat([twice[~empty].drop_duplicates(), twice[empty]])
        clash = kept.duplicated(["asset", "date"])
        if len(wrong := kept.index[clash & ~empty[kept.index]]):
            both = np.flatnonzero(pair == pair[wrong[0]])[0], wrong[0]
            where = " and ".join(
                f"{sources[starts.searchsorted(order[i], 'right')]} {lines[i]}" for i in both
            )
            raise ValueError(
                f"Duplicate rows differ for {places(records, records.index == wrong[0])}: "
                f"{where}. Keep one row for each asset and day."
            )
        notes.append(f"{same.sum():,} rows that repeat another were dropped.")
        records = records.drop(twice.index.difference(kept.index[~clash])).reset_index(drop=True)
    _check_case(records)
    return common_stock(records, notes) if "common" in records else records


def _concatenate(parts: list[pd.DataFrame]) -> pd.DataFrame:
    if len({type(part["asset"].cat.categories[0]) for part in parts}) > 1:
        # 7203 from a Parquet file and "7203" from a CSV file are one asset.
        parts = [
            part.assign(asset=part["asset"].cat.rename_categories(_as_text(part["asset"]))) for part in parts
        ]
    for role in ("asset", "industry"):
        if labels := [part[role].array[:0] for part in parts if role in part]:
            names = union_categoricals(labels).categories
            parts = [
                part.assign(
                    **{role: part[role].cat.set_categories(names) if role in part else _none(part, names)}
                )
                for part in parts
            ]
    return pd.concat(parts)


def _as_text(labels: pd.Series) -> pd.Index:
    return pd.Index([str(name) for name in labels.cat.categories], object)


def _none(part: pd.DataFrame, names: pd.Index) -> pd.Categorical:
    return pd.Categorical.from_codes(np.full(len(part), -1), names)


def _check_case(records: pd.DataFrame) -> None:
    """Refuse one asset whose history is split between two spellings."""
    assets = records["asset"].cat.categories
    folded = pd.Index([str(name).casefold() for name in assets])
    for name in folded[folded.duplicated()]:
        if records["date"][records["asset"].isin(assets[folded == name])].is_unique:
            raise ValueError(
                f"The assets {some(assets[folded == name])} differ only in case. Spell them one way."
            )


def check_size(dates: int, assets: int, max_cells: int) -> None:
    if dates * assets > max_cells:
        raise ValueError(
            f"{dates:,} dates by {assets:,} assets make {dates * assets:,} cells, or "
            f"{dates * assets * 8e-9:,.1f} GB for each table, and the limit is max_cells={max_cells:,}. "
            "Check the date and asset columns, read fewer, or raise max_cells."
        )


class Grid:
    """The place of each record among dates by assets."""

    def __init__(self, records: pd.DataFrame, max_cells: int) -> None:
        self._rows, dates = pd.factorize(records["date"], sort=True)
        self._columns = records["asset"].cat.codes.to_numpy()
        self.dates = pd.DatetimeIndex(dates, name="date")
        self.assets = pd.Index(records["asset"].cat.categories.tolist())
        check_size(len(self.dates), len(self.assets), max_cells)

    def spread(self, values: pd.Series) -> pd.DataFrame:
        dtype = float if values.dtype.kind == "f" else object
        table = np.full((len(self.dates), len(self.assets)), np.nan, dtype)
        table[self._rows, self._columns] = values.to_numpy(dtype)
        return pd.DataFrame(table, self.dates, self.assets, dtype=dtype, copy=False)


def market_arguments(records: pd.DataFrame, max_cells: int, notes: list[str]) -> dict[str, Any]:
    """Everything that the records hold, under the names that ``Market`` takes."""
    grid, delisted = Grid(records, max_cells), _delisting_dates(records)
    for role in list(records.columns[2:]):
        if records[role].isna().all() and role != "delisting_return":
            del records[role]
            notes.append(f"The {role} column is empty.")
    if not {"return", "close", "adj_close"} & {*records}:
        raise ValueError("Every return and price is missing.")
    if len(records) == len(grid.assets) == len(grid.dates) > 2:
        raise ValueError(
            f"Every row names another asset: {some(grid.assets)}. Map that column to None in columns=."
        )
    if "return" in records or "delisting_return" in records:
        arguments = {"returns": grid.spread(total_returns(records, notes))}
    else:
        arguments = {"prices": grid.spread(adjusted_prices(records, notes))}
    arguments |= {name: grid.spread(values) for name, values in _derived(records, notes).items()}
    if len(delisted):
        arguments["delisted"] = delisted
    if "industry" in records:
        arguments["industry"] = industry_table(records, grid)
    return arguments | {
        role: per_date(records, role) for role in ("benchmark", "risk_free") if role in records
    }


def _delisting_dates(records: pd.DataFrame) -> pd.Series:
    """The last row of each asset that has a delisting flag or a delisting return there."""
    gone = records.pop("delisted").notna() if "delisted" in records else pd.Series(False, records.index)
    if "delisting_return" in records:
        gone |= records["delisting_return"].abs() > 0
    last = records[gone & ~records["asset"].duplicated(keep="last")]
    return pd.Series(last["date"].to_numpy(), last["asset"].tolist())


def _derived(records: pd.DataFrame, notes: list[str]) -> dict[str, pd.Series]:
    """Dollar volume, market cap and earnings yield: as given, or from the price at which shares traded."""
    found = {
        name: records[name] for name in ("dollar_volume", "market_cap", "earnings_yield") if name in records
    }
    basis = next((role for role in ("close", "adj_close") if role in records), None)
    price = None if basis is None else records[basis].where(records[basis] > 0)

    def derive(name: str, role: str, by: pd.Series | None, formula: str) -> None:
        if role not in records or (name in found and found[name].notna().all()):
            return
        if by is None:
            notes.extend(
                [] if name in found else [f"{role} is not used: {name} needs a price or a cap beside it."]
            )
            return
        notes.append(f"{name} is {formula}{' where it is not given' if name in found else ''}.")
        found[name] = found[name].fillna(records[role] * by) if name in found else records[role] * by

    derive("dollar_volume", "volume", price, f"{basis} * volume")
    derive("market_cap", "shares", price, f"{basis} * shares")
    if records.columns.isin(["eps", "net_income", "earnings"]).any():
        per_share = None if price is None else 1 / price
        per_firm = 1 / found["market_cap"].where(found["market_cap"] > 0) if "market_cap" in found else None
        derive("earnings_yield", "eps", per_share, f"eps / {basis}")
        derive("earnings_yield", "net_income", per_firm, "net_income / market_cap")
        if "earnings" in records and "earnings_yield" not in found:
            scales = {str(basis): per_share, "market_cap": per_firm}
            divisor = _earnings_divisor(records["earnings"], scales)
            derive("earnings_yield", "earnings", scales[divisor], f"earnings / {divisor}")
    if basis == "adj_close" and records.columns.isin(["volume", "shares", "eps", "earnings"]).any():
        notes.append("With no close as traded, those figures are off by any later dividends and splits.")
    return found


def _earnings_divisor(earnings: pd.Series, scales: dict[str, pd.Series | None]) -> str:
    """Earnings may be per share or in total. Only one reading gives yields of a few per cent."""
    yields = {name: (earnings * by).abs().dropna() for name, by in scales.items() if by is not None}
    likely = [name for name, values in yields.items() if len(values) and 0.002 < values.median() < 0.5]
    if len(likely) != 1:
        raise ValueError(
            "Earnings may be per share or in total. Map the column to 'eps', 'net_income', 'earnings_yield' "
            "or None, as in columns={'earnings': 'eps'}."
        )
    return likely[0]


def industry_table(records: pd.DataFrame, grid: Grid) -> pd.Series | pd.DataFrame:
    """A Series by asset if no industry ever changes, and otherwise a frame."""
    codes, first = records["industry"].cat.codes, ~records["asset"].duplicated()
    latest = codes.where(codes >= 0).groupby(records["asset"].cat.codes).ffill().fillna(-1)
    if (latest.diff().ne(0) & ~first).any():
        return grid.spread(records["industry"])
    return pd.Series(records["industry"][first].to_numpy(object), grid.assets, name="industry")


def per_date(records: pd.DataFrame, column: str) -> pd.Series:
    """A column that all assets share, with one value for each date."""
    groups = records[column].groupby(records["date"])
    low, high = groups.min(), groups.max()
    if (low < high).any():
        raise ValueError(
            f"{column} has several values on {some(low.index[low < high], 3)}. "
            "Keep one for each date, or map its column to None in columns=."
        )
    return low
