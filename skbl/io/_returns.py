"""Total returns from what records hold: prices, dividends, splits, returns and delisting returns.

Records are sorted by asset and date throughout.
"""

import numpy as np
import pandas as pd

from skbl._checks import some
from skbl.io._records import asset_codes, first_rows, has_any, last_rows, of_assets_with, places


def _each(values: pd.Series, records: pd.DataFrame) -> "pd.api.typing.SeriesGroupBy":
    return values.groupby(asset_codes(records), sort=False)


def _previous(values: pd.Series, records: pd.DataFrame) -> pd.Series:
    """The asset's last value before each row."""
    return _each(_each(values, records).ffill(), records).shift()


def adjusted_prices(records: pd.DataFrame, notes: list[str]) -> pd.Series | None:
    """Each asset's adjusted close if it has one, or else its close with dividends and splits applied."""
    adjusted = records.get("adj_close")
    if "close" not in records:
        return adjusted
    if adjusted is None:
        return _apply_actions(records, notes)
    lacking = ~of_assets_with(records, adjusted.notna()) & records["close"].notna()
    if not lacking.any():
        return adjusted
    notes.append(f"No adjusted close, so the close is used: {some(records['asset'][lacking].unique())}.")
    return adjusted.fillna(_apply_actions(records[lacking], notes))


def _apply_actions(records: pd.DataFrame, notes: list[str]) -> pd.Series:
    """Prices that grow by split * (close + dividend) / previous close."""
    close = records["close"]
    if "split" not in records and "dividend" not in records:
        if "return" not in records:
            notes.append("Prices are taken as adjusted for splits and dividends.")
        return close
    # An action on a day without a price takes effect at the next price.
    price = _each(close.where(close > 0), records).bfill()
    split = (
        records["split"].where(records["split"] > 0, 1.0)
        if "split" in records
        else pd.Series(1.0, records.index)
    )
    yahoo = records["yahoo"].notna() if "yahoo" in records else pd.Series(False, records.index)
    adjusted = _holds_splits(records, split, price, yahoo)
    if (skipped := adjusted & (split != 1)).any():
        notes.append(f"Splits not applied, as the closes hold them already: {places(records, skipped)}.")
    if (applied := ~adjusted & (split != 1)).any():
        notes.append(f"Splits applied to closes: {places(records, applied)}.")
    growth = split.mask(adjusted, 1.0)
    if (included := yahoo & adjusted).any():
        notes.append("Dividends are not added, as yfinance's Close holds them already.")
    if "dividend" in records and not included.all():
        growth *= 1 + _dividend_yield(records, price.mask(included), notes)
    return close * _each(growth, records).cumprod()


def _holds_splits(records: pd.DataFrame, split: pd.Series, price: pd.Series, yahoo: pd.Series) -> pd.Series:
    """Whether an asset's closes are adjusted for splits: as its own splits show, or else those of others."""
    if (repeated := (split != 1) & (split == _each(split, records).shift())).any():
        raise ValueError(
            f"A split belongs on its ex-date only, but repeats for {places(records, repeated)}. "
            "If it is a cumulative factor, give an adjusted close, and map it to None in columns=."
        )
    size = np.log(split)
    move = np.log(price / _previous(records["close"].where(records["close"] > 0), records))
    # -1 if the close falls by the ratio, 0 if it is adjusted already. Small splits drown in ordinary moves.
    response = move / size.where(size.abs() > 0.2)
    if (response > 0.6).any():
        raise ValueError(
            f"The close moves with the split, not against it, for {places(records, response > 0.6)}. "
            "Give splits as new shares per old share: 2 for two-for-one. "
            "If the closes are adjusted already, map the splits to None in columns=."
        )
    typical = _each(response, records).transform("median").fillna(response.groupby(yahoo).transform("median"))
    return (typical > -0.5) | (typical.isna() & yahoo)


def _dividend_yield(records: pd.DataFrame, price: pd.Series, notes: list[str]) -> pd.Series:
    paid = (records["dividend"] / price).fillna(0.0)
    repeated = (paid > 0) & (records["dividend"] == _each(records["dividend"], records).shift())
    # A fund may pay the same on each monthly row, but nothing does on each daily row.
    repeated &= records["date"].diff() < pd.Timedelta(days=8)
    if (wrong := (paid < 0) | repeated).any():
        raise ValueError(
            "Dividends must be the cash paid on each ex-date, but are negative or repeat for "
            f"{places(records, wrong)}. Correct them, or map the column to None in columns=."
        )
    notes.append(f"{(paid > 0).sum():,} dividends were added to closes, which are taken to exclude them.")
    return paid


def total_returns(records: pd.DataFrame, notes: list[str]) -> pd.Series:
    """The given returns, with gaps filled from prices and delisting returns compounded in."""
    returns = records["return"] if "return" in records else pd.Series(np.nan, records.index)
    gaps = returns.isna() & has_any(records, ("close", "adj_close")) & ~first_rows(records)
    if gaps.any():
        affected = records[of_assets_with(records, gaps)]
        returns = returns.fillna(_from_prices(affected, returns[affected.index], notes))
    if "delisting_return" in records:
        returns = _with_delistings(records, returns, notes)
    return returns


def _from_prices(records: pd.DataFrame, returns: pd.Series, notes: list[str]) -> pd.Series:
    """Returns for the rows that have a price and no return, unless the next return holds their move."""
    price = adjusted_prices(records, notes)
    assert price is not None
    price = price.where((price > 0) | last_rows(records))
    # A return on a row without a price has used up the price before it.
    previous = _previous(price.mask(price.isna() & returns.notna(), 0.0), records)
    implied = price / previous.where(previous > 0) - 1
    before_gap = _previous(price.where(returns.notna() | previous.isna()), records)
    spans = (returns - (price / before_gap - 1)).abs() < 0.1 * (returns - implied).abs()
    spanned = _each(spans.astype(float).where(returns.notna()), records).bfill() == 1
    filled = implied.where(returns.isna() & ~spanned)
    if "return" not in records:
        return filled
    raw = not {"adj_close", "split"} & {*records}
    if raw and "shares" in records:
        shares = records["shares"].where(price.notna() & (records["shares"] > 0))
        split = filled.notna() & (np.log(shares / _previous(shares, records)).abs() > 0.2)
        if split.any():
            notes.append(
                f"Returns left missing, as the share count suggests a split: {places(records, split)}."
            )
            filled = filled.mask(split)
    if filled.notna().any():
        basis = "closes, which may not allow for splits or dividends" if raw else "prices"
        notes.append(f"Missing returns were taken from {basis}: {places(records, filled.notna())}.")
    return filled


def _with_delistings(records: pd.DataFrame, returns: pd.Series, notes: list[str]) -> pd.Series:
    delisting = records["delisting_return"]
    moves = delisting.abs() > 0
    last = records.iloc[np.flatnonzero(moves)]
    if (again := last["asset"].duplicated()).any():
        raise ValueError(
            f"An asset delists once, but there are further delisting returns for {places(last, again)}. "
            "Keep each on its asset's last row only."
        )
    if moves.any():
        notes.append(f"Delisting returns were compounded into the last return: {places(records, moves)}.")
    values = returns.to_numpy(copy=True)
    values[last.index] = (1 + np.nan_to_num(values[last.index])) * (1 + last["delisting_return"]) - 1
    return pd.Series(values, returns.index, copy=False)
