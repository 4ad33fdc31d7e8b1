"""Telling wrong units and suspect values from market data."""

import numpy as np
import pandas as pd

from skbl._checks import some
from skbl.data._align import refuse

_SPLITS = np.array([2, 3, 4, 5, 6, 7, 8, 10, 15, 20, 25, 30, 50, 100])
# One-month US bills never paid more than about 16% a year.
_HIGHEST_RATE = 0.2
_ZEROS = "gaps written as a price of zero, which count as total losses"


def check_returns(returns: pd.DataFrame, name: str, *, units: bool = True) -> None:
    """Refuse impossible returns, and with ``units`` what looks like prices, gross returns or per cent."""
    values = returns.to_numpy()
    count = (~np.isnan(values)).sum(axis=0)
    if not count.any():
        raise ValueError(f"{name} has no values.")
    never_fall = (values > 0).sum(axis=0) == count
    mostly_large = 2 * (values > 0.5).sum(axis=0) > count
    level = never_fall & (
        (mostly_large & (count >= min(3, len(values)))) | _creeps(values, never_fall, count)
    )
    if units and level.any():
        advice = "Pass them as prices=." if name == "returns" else "Pass its pct_change()."
        raise ValueError(
            f"The values of {name} look like prices, not returns: {some(returns.columns[level])} "
            f"never fall below zero. {advice}"
        )
    advice = "Are they in per cent, or is this a code for a missing value? Give decimals, with NaN for gaps."
    refuse(returns, values < -1, f"{name} cannot lose more than 100%", advice)
    if units and count.sum() >= 20 and (np.abs(values) > 0.25).sum() > 0.4 * count.sum():
        raise ValueError(
            f"The values of {name} look like per cent: many are beyond 0.25. Give decimals, or if these are "
            "decimals pass check_units=False."
        )


def _creeps(values: np.ndarray, candidates: np.ndarray, count: np.ndarray) -> np.ndarray:
    """Columns such as a penny stock's price: always positive, and more than a bill could pay."""
    found = candidates & (count >= 60)
    if found.any():
        found[found] = np.nanmedian(values[:, found], axis=0) > 0.05
    return found


def check_prices(prices: pd.DataFrame) -> None:
    values = prices.to_numpy()
    refuse(prices, values < 0, "prices cannot be negative", "If these are returns, pass them as returns=.")
    if (values == 0).any():
        priced_later = np.logical_or.accumulate((values > 0)[::-1], axis=0)[::-1]
        refuse(prices, (values == 0) & priced_later, "A price of zero must be final", "Use NaN for gaps.")


def check_risk_free(rate: pd.Series, periods_per_year: float, doubts: list[str]) -> None:
    yearly = rate.abs() * periods_per_year
    if yearly.quantile(0.99) > _HIGHEST_RATE:
        raise ValueError(
            f"risk_free is {rate[yearly.idxmax()]:g} on {yearly.idxmax():%Y-%m-%d}, or {yearly.max():.0%} "
            f"a year at {periods_per_year:.0f} rows a year. It looks annualised or in per cent: give a "
            "decimal return per row. If rates really are this high, subtract them from the returns yourself."
        )
    if yearly.mean() > _HIGHEST_RATE / 2:
        doubts.append(f"risk_free averages {yearly.mean():.0%} a year. Is it annualised, or in per cent?")


def check_benchmark(benchmark: pd.Series, average: pd.Series, doubts: list[str]) -> None:
    """Compare the benchmark with the market's own average."""
    if average.count() < 20 or not min(benchmark.std(), average.std()) > 0:
        return
    ratio = benchmark.std() / average.std()
    if not 0.05 < ratio < 8:
        raise ValueError(
            f"benchmark moves {ratio:.2g} times as much as the average asset. "
            "One of them looks annualised or in per cent: give decimal returns per row."
        )
    nearby = max(benchmark.shift(lag).corr(average) for lag in (-1, 1))
    if nearby > max(0.6, benchmark.corr(average)):
        doubts.append("benchmark follows the assets better when moved by one row. Are its dates off by one?")


def filled_gaps(returns: pd.DataFrame, periods_per_year: float) -> list[str]:
    """A doubt about assets that stand still for a quarter, or for six rows if that is longer."""
    zero, run = returns.to_numpy() == 0, max(int(periods_per_year / 4), 6)
    suspects = np.flatnonzero(zero.sum(axis=0) >= run)
    still = [returns.columns[i] for i in suspects if b"\x01" * run in zero[:, i].tobytes()]
    if not still:
        return []
    return [
        f"{some(still)} return exactly zero for {run} rows or more on end. If gaps were filled, as by "
        "ffill or fillna, leave them NaN: filled, an unlisted asset looks safe and gets bought."
    ]


def suspect_moves(returns: pd.DataFrame, periods_per_year: float) -> tuple[list[str], list[str]]:
    """Moves that are probably errors, and moves that are merely large, each in words."""
    values = returns.to_numpy()
    probable: dict[str, list[str]] = {"unadjusted splits": [], "bad ticks": [], _ZEROS: []}
    large, undone = [], set()
    for row, column in np.argwhere((values < -0.3) | (values > 0.45)):
        if (row, column) in undone:
            continue
        growth = 1 + values[row, column]
        later = values[row + 1 : row + 2, column]
        place = f"{returns.columns[column]} {growth - 1:+.0%} on {returns.index[row]:%Y-%m-%d}"
        size = max(growth, 1 / growth) if growth > 0 else 0.0
        # Over a week or a month, real moves blur a split's ratio and often come close to one.
        sharp = periods_per_year > 200 and len(later) and not np.isnan(later[0])
        if growth == 0:
            probable[_ZEROS].append(place)
        elif size > 1.9 and len(later) and abs(growth * (1 + later[0]) - 1) < 0.1:
            probable["bad ticks"].append(place)
            undone.add((row + 1, column))
        elif sharp and np.abs(size / _SPLITS - 1).min() < (0.025 if size < 2.5 else 0.05):
            probable["unadjusted splits"].append(place)
        else:
            large.append((size, place))
    doubts = [
        f"Possible {kind}, left as they are: {_listed(found)}." for kind, found in probable.items() if found
    ]
    places = [place for _, place in sorted(large, reverse=True)]
    return doubts, [f"Large moves, real or a split or bad tick: {_listed(places)}."] if large else []


def _listed(places: list[str], most: int = 10) -> str:
    return "; ".join(places[:most]) + (f"; and {len(places) - most} more" if len(places) > most else "")
