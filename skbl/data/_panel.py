"""The ``X`` of a strategy."""

from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from skbl._checks import check_known, some
from skbl._saving import Versioned
from skbl.data._calendar import periods_per_year
from skbl.data._history import History
from skbl.data._views import Views, reindex


class FactorPanel(Versioned):
    """One row per rebalance date: the universe, its exposures, and the factor history so far.

    Build it with :func:`make_panel`. It slices by position, by date label and by index array. A
    slice shares memory and keeps the history before it, so it can forecast from its first row.
    """

    def __init__(
        self, history: History, rows: np.ndarray, views: Views | None = None, rolled: bool = False
    ) -> None:
        self._history = history
        self._rows = rows
        # Views stay whole in a slice, so that calibration can see a source's past.
        self._views = views
        # Whether the views came from RollingViews, which keeps none from before the rows it was given.
        self._rolled = rolled

    @property
    def dates(self) -> pd.DatetimeIndex:
        """The dates of the rows."""
        return self._dates_at(self._rows)

    @property
    def assets(self) -> pd.Index:
        """Every asset of the market, in or out of the universe."""
        return self._history.asset_index

    @property
    def factors(self) -> pd.Index:
        """The styles, then the industries."""
        return pd.Index(self._history.factors, name="factor")

    @property
    def shape(self) -> tuple[int, int, int]:
        """The numbers of dates, assets and factors."""
        return len(self), len(self._history.assets), len(self._history.factors)

    @property
    def views(self) -> Views | None:
        """The views on these rows, if any."""
        return None if self._views is None else reindex(self._views, self.dates, self.factors)

    @property
    def factor_returns(self) -> pd.DataFrame:
        """Factor returns up to the last row, warm-up included. Row t is the period that ended at t."""
        known = self._known()
        return pd.DataFrame(
            self._history.factor_returns[known], self._dates_at(known), self.factors, copy=True
        )

    @property
    def specific_variance(self) -> pd.Series:
        """The residual variance of the regression over the period that ended at each row."""
        return pd.Series(self._history.specific_variance[self._rows], self.dates, name="specific_variance")

    @property
    def periods_per_year(self) -> float:
        """Rebalances in a year, by which results are annualised."""
        return periods_per_year(self._history.dates[: max(self._known().stop, 2)])

    def exposures(self, date: Any) -> pd.DataFrame:
        """The universe on a date, as assets by factors."""
        t = self._row_at(date)
        members = self._history.universe(t)
        return pd.DataFrame(self._history.exposures(t), self.assets[members], self.factors)

    def dollar_volume(self, date: Any) -> pd.Series | None:
        """Each asset's last positive six-month average of daily dollar volume, as of a date."""
        volume = self._history.volume
        return None if volume is None else pd.Series(volume[self._row_at(date)], self.assets, copy=True)

    def with_views(self, views: Views | pd.DataFrame | None) -> "FactorPanel":
        """The same rows with these views in place of the present ones."""
        if isinstance(views, pd.DataFrame):
            views = Views.from_frame(views)
        if views is not None:
            self._check_views(views)
        return FactorPanel(self._history, self._rows, views)

    def __len__(self) -> int:
        return len(self._rows)

    def __getitem__(self, key: Any) -> "FactorPanel":
        if isinstance(key, tuple):
            key, *rest = key
            if not all(
                part is Ellipsis or (isinstance(part, slice) and part == slice(None)) for part in rest
            ):
                raise TypeError("A FactorPanel slices by date only. Choose assets and factors in make_panel.")
        rows = pd.Series(self._rows, self.dates)
        chosen = rows.loc[_naive(key)] if _by_label(key) else self._rows[key]
        return FactorPanel(self._history, np.atleast_1d(np.asarray(chosen)), self._views, self._rolled)

    def __iter__(self) -> Any:
        return (self[i] for i in range(len(self)))

    def __array__(self, dtype: Any = None, copy: Any = None) -> np.ndarray:
        raise TypeError(
            "A FactorPanel is not an array. Put view models inside RollingViews, which feeds them."
        )

    def __repr__(self) -> str:
        span = f" from {self.dates[0]:%Y-%m-%d} to {self.dates[-1]:%Y-%m-%d}" if len(self) else ""
        views = "" if self._views is None else f", views from {some(self._views.sources)}"
        return f"FactorPanel({len(self)} dates{span}, {self.shape[1]} assets, {self.shape[2]} factors{views})"

    def __getstate__(self) -> dict[str, Any]:
        return {**super().__getstate__(), "_history": self._history.state()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        self._history = History(**state["_history"])

    def _known(self) -> slice:
        return slice(1, self._rows.max(initial=0) + 1)

    def _dates_at(self, rows: np.ndarray | slice) -> pd.DatetimeIndex:
        return pd.DatetimeIndex(self._history.dates[rows], name="date")

    def _row_at(self, date: Any) -> int:
        found = self._rows[self.dates == _naive(pd.Timestamp(date))]
        if not len(found):
            raise ValueError(f"{date!r} is not a date of the panel, whose dates are {some(self.dates, 3)}.")
        return int(found[0])

    def _check_views(self, views: Views) -> None:
        if not isinstance(views, Views):
            raise TypeError(f"views must be Views or a DataFrame, got {type(views).__name__}.")
        check_known(views.factors, self.factors, "the views", "factors")
        known, dates = self._dates_at(slice(None)), views.dates
        inside = dates[(dates >= known[0]) & (dates <= known[-1])]
        stray = inside.difference(known) if len(inside) else dates
        if len(stray):
            nearest = known[[min(known.searchsorted(stray[0]), len(known) - 1)]]
            raise ValueError(
                f"The dates of the views do not match the panel: {some(stray)} are not rebalance dates. "
                f"The nearest to the first is {some(nearest)}."
            )


def check_panel(X: Any) -> FactorPanel:
    if not isinstance(X, FactorPanel):
        raise TypeError(f"X must be a FactorPanel from skbl.make_panel, got {type(X).__name__}.")
    if not len(X):
        raise ValueError("X has no rows.")
    if (np.diff(X._rows) <= 0).any():
        raise ValueError("The rows of X must be distinct and in time order. Do not shuffle dates.")
    return X


def history_of(X: FactorPanel) -> History:
    """The arrays behind a panel. They run past its last row: read no later than the row in hand."""
    return X._history


def rows_of(X: FactorPanel) -> np.ndarray:
    """The positions of a panel's rows in its history."""
    return X._rows


def whole_views(X: FactorPanel) -> tuple[Views | None, bool]:
    """A panel's views on every date of its history, and whether RollingViews has cut off their past."""
    return None if X._views is None else reindex(X._views, X._history.index, X.factors), X._rolled


def _naive(key: Any) -> Any:
    """A key without its time zone, as the dates of a panel are."""
    if isinstance(key, slice):
        return slice(_naive(key.start), _naive(key.stop), key.step)
    if isinstance(key, list):
        return [_naive(part) for part in key]
    if getattr(key, "tzinfo", None) is None:
        return key
    return (key if isinstance(key, pd.Index) else pd.Timestamp(key)).tz_localize(None)


def _by_label(key: Any) -> bool:
    if isinstance(key, slice):
        return _by_label(key.start) or _by_label(key.stop)
    if isinstance(key, list | np.ndarray | pd.Index | pd.Series):
        return np.asarray(key).dtype.kind in "MOU" or (isinstance(key, pd.Series) and key.dtype == bool)
    return isinstance(key, str | date | np.datetime64)
