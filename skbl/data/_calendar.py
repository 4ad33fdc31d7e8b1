"""Dates: reading them, telling their frequency, and choosing the days to rebalance."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from skbl._checks import check_unique, some

_USUAL_FREQUENCIES = np.array([365, 252, 52, 26, 24, 12, 6, 4, 2, 1])


def as_dates(labels: pd.Index, name: str) -> pd.DatetimeIndex:
    """Calendar days in their own time zone. Text must be year first, so nothing is guessed."""
    if isinstance(labels, pd.PeriodIndex):
        labels = labels.to_timestamp(how="end")
    if not isinstance(labels, pd.DatetimeIndex):
        if len(labels) and labels.inferred_type not in ("string", "date", "datetime", "datetime64"):
            raise TypeError(f"{name} needs dates, but has {some(labels, 3)}. Convert with pd.to_datetime.")
        codes, distinct = pd.factorize(labels, use_na_sentinel=False)
        labels = pd.DatetimeIndex([_as_date(label, name) for label in distinct])[codes]
    if labels.hasnans:
        raise ValueError(f"{name} has a missing date.")
    return pd.DatetimeIndex(labels.tz_localize(None).normalize().as_unit("ns").to_numpy(), name="date")


def _as_date(label: Any, name: str) -> pd.Timestamp:
    if isinstance(label, str) and not label[:4].isdigit():
        raise ValueError(
            f"{name} has {label!r} where a year-first date belongs. Dates go in the rows; "
            "convert other spellings with pd.to_datetime(..., format=...)."
        )
    try:
        if isinstance(label, str) and len(label) < 8:
            # What belongs to a whole month, quarter or year is not known before its end.
            return pd.Period(label).end_time.normalize()
        return pd.Timestamp(label).tz_localize(None)
    except ValueError as error:
        raise ValueError(f"{name} has {label!r} where a date belongs.") from error


def periods_per_year(dates: pd.DatetimeIndex | np.ndarray) -> float:
    """How many of these dates make a year: the usual figure if one is near, else as measured."""
    gaps = np.diff(np.asarray(dates)) / np.timedelta64(1, "D")
    if not len(gaps):
        raise ValueError("Too little history: it takes two dates to tell a frequency.")
    if len(gaps) < 60 and gaps.min() == 1 and np.is_busday(np.asarray(dates, "datetime64[D]")).all():
        # In so few weekdays, where the weekends fall would decide the figure.
        return 252.0
    # A long closure of the market says nothing about the frequency.
    measured = 365.25 / gaps[gaps <= 3 * np.median(gaps) + 4].mean()
    nearest = _USUAL_FREQUENCIES[np.abs(np.log(_USUAL_FREQUENCIES / measured)).argmin()]
    return float(nearest if abs(nearest / measured - 1) < 0.06 else measured)


def rebalance_rows(dates: pd.DatetimeIndex, quotes: np.ndarray, rebalance: str | Iterable[Any]) -> np.ndarray:
    """Positions in ``dates`` of the first trading day of each period, or on or after each listed date.

    ``quotes`` counts the assets with a return on each date. A day on which most are missing, such
    as a holiday on which one foreign listing trades, is no trading day.
    """
    recent = pd.Series(quotes).rolling(10, min_periods=1).max().to_numpy()
    trading = pd.Series(np.arange(len(dates)), dates)[(quotes > 0) & (2 * quotes >= recent)]
    if isinstance(rebalance, str | pd.DateOffset):
        try:
            return trading.resample(rebalance).first().dropna().to_numpy(int)
        except ValueError as error:
            raise ValueError(f"rebalance={rebalance!r} is not a pandas frequency: {error}") from error
    if not isinstance(rebalance, Iterable):
        raise TypeError(f"rebalance must be a pandas frequency or a list of dates, got {rebalance!r}.")
    wanted = as_dates(pd.Index(list(rebalance)), "rebalance")
    check_unique(wanted, "rebalance", "dates")
    inside = wanted[(wanted >= dates[0]) & (wanted <= trading.index[-1])]
    if inside.empty:
        raise ValueError(f"No rebalance date lies within the data, {some(dates[[0, -1]])}.")
    return np.unique(trading.to_numpy()[trading.index.searchsorted(inside)])
