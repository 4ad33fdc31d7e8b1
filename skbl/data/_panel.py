"""The ``X`` of a strategy."""

import warnings
from copy import copy
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from skbl._checks import check_integer, check_known, some
from skbl._saving import Versioned
from skbl.data._calendar import as_date, spell_month
from skbl.data._feed import Feed
from skbl.data._history import History, history_from_format_1
from skbl.data._risk import Risk, stated_risk
from skbl.data._stated import Stated, Statement, is_stated, statements_of
from skbl.data._views import Views, reindex, revised


class FactorPanel(Versioned):
    """One row per rebalance date: the universe, its exposures, and the factor history so far.

    Build it with :func:`make_panel`. It slices by position, by date label and by index array. A
    slice shares memory and keeps the history before it, so it can forecast from its first row.
    """

    def __init__(self, history: History, rows: np.ndarray) -> None:
        self._history, self._rows = history, rows
        self._feed: Feed | None = None
        self._risk: Risk | None = None
        self._stated: Stated | None = None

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
        if self._feed is None:
            return None
        dates = self._dates_at(self._history.settled(self._rows))
        return revised(reindex(self._feed.covering(dates), dates, self.factors), dates=self.dates)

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
        """Rebalances in a year, by the time elapsed up to the last row."""
        return self._history.periods_per_year(self._rows.max(initial=0))

    def exposures(self, date: Any) -> pd.DataFrame:
        """The universe on a date, as assets by factors."""
        t = self._row_at(date)
        members = self._history.universe(t)
        return pd.DataFrame(self._history.exposures(t), self.assets[members], self.factors)

    def dollar_volume(self, date: Any) -> pd.Series | None:
        """Each asset's last positive six-month average of daily dollar volume, as of a date."""
        volume = self._history.volume
        return None if volume is None else pd.Series(volume[self._row_at(date)], self.assets, copy=True)

    def covariance(self, date: Any) -> pd.DataFrame:
        """The forecast covariance of the universe's returns over the period that starts on a date."""
        if self._risk is None:
            raise ValueError("X carries no risk. Transform it with skbl.RiskModel(), or use X.with_risk.")
        t = self._row_at(date)
        members = self._history.universe(t)
        exposures, specific = self._risk.assets_at(self._history, t, members)
        common = exposures @ self._risk.factors_at(self._history, t) @ exposures.T
        assets = self.assets[members]
        return pd.DataFrame((common + common.T) / 2 + np.diag(specific), assets, assets)

    def with_risk(
        self,
        factor_covariance: pd.DataFrame,
        specific_variance: pd.DataFrame | pd.Series | float,
        *,
        yearly: bool = False,
    ) -> "FactorPanel":
        """The same rows with your own or a vendor's risk, which the allocator then uses.

        Date each value by when it was known. A rebalance takes the latest, for up to 15 months.

        Parameters
        ----------
        factor_covariance : DataFrame
            The panel's factors by factors; or indexed by (date, factor), if it changes.
        specific_variance : DataFrame of dates by assets, Series by asset, or float
        yearly : bool
            Whether both are variances of a year's return, and not of one rebalance period's.
        """
        last = check_panel(self)._rows[-1]
        return carrying(self, stated_risk(self._history, last, factor_covariance, specific_variance, yearly))

    def with_views(self, views: Views | pd.DataFrame | None) -> "FactorPanel":
        """The same rows with these views in place of the present ones of their kind; None removes all.

        A table from :func:`read_views` is one kind, and forecasts of the factors for single periods are the
        other. Only those show in ``views``.
        """
        if views is None:
            return _changed(self, _feed=None, _stated=None)
        if is_stated(views):
            return stating(self, Stated(statements_of(views, self._history)))
        if isinstance(views, pd.DataFrame):
            views = Views.from_frame(views)
        self._check_views(views)
        # Views made from those of a slice have lost their past.
        cut = self._has_past(self._feed) and not self._has_past(Feed(views))
        return _changed(self, _feed=Feed(views, settled(self).dates.to_numpy() if cut else None))

    def with_past(self, periods: int | None = None) -> "FactorPanel":
        """Every row up to the last of these, with its views: how a step sees the past from any slice.

        It reaches back to the first row that ``make_panel`` gave, or at most ``periods`` rows. Earlier
        steps of the pipeline are run on the rows that they have not yet seen.
        """
        if periods is not None:
            check_integer(periods, "periods", least=0)
        past = reaching_back(check_panel(self), periods)
        if self._feed and self._feed.step is None and len(lost := self._feed.lacks(settled(past).dates)):
            warnings.warn(
                f"The views of {len(lost)} earlier dates are lost, so what is learnt from them depends on "
                "where X starts. Work the views out for the whole panel; in a step of your own, make them "
                "from X.with_past().views.",
                stacklevel=2,
            )
        return past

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
        return _changed(self, _rows=np.atleast_1d(np.asarray(chosen)))

    def __iter__(self) -> Any:
        return (self[i] for i in range(len(self)))

    def __array__(self, dtype: Any = None, copy: Any = None) -> np.ndarray:
        raise TypeError(
            "A FactorPanel is not an array. Put view models inside RollingViews, which feeds them."
        )

    def __repr__(self) -> str:
        span = f" from {self.dates[0]:%Y-%m-%d} to {self.dates[-1]:%Y-%m-%d}" if len(self) else ""
        sources = [
            *(self._feed.views.sources if self._feed else []),
            *(self._stated.sources if self._stated else []),
        ]
        views = f", views from {some(sources)}" if sources else ""
        return f"FactorPanel({len(self)} dates{span}, {self.shape[1]} assets, {self.shape[2]} factors{views})"

    def __getstate__(self) -> dict[str, Any]:
        return {**super().__getstate__(), **_packed(self), "_history": self._history.state()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        vars(self).update(vars(_unpacked(History(**vars(self)["_history"]), vars(self))))

    @classmethod
    def _from_format_1(cls, state: dict[str, Any]) -> dict[str, Any]:
        views, rows = state["_views"], state["_rows"]
        known = views.dates.to_numpy() if state["_rolled"] else None
        feed = None if views is None else (views, known, None, None)
        history = history_from_format_1(state["_history"], rows)
        return {"_history": history, "_rows": rows, "_feed": feed, "_risk": None, "_stated": None}

    def _has_past(self, feed: Feed | None) -> bool:
        """Whether a feed has, or had, views for the rows before these."""
        if feed is None or self._rows.min(initial=len(self._history.dates)) <= self._history.first:
            return False
        return feed.known is not None or bool((feed.views.dates < self.dates.min()).any())

    def _known(self) -> slice:
        return slice(1, self._history.settled(self._rows.max(initial=0)) + 1)

    def _dates_at(self, rows: np.ndarray | slice) -> pd.DatetimeIndex:
        return pd.DatetimeIndex(self._history.dates[rows], name="date")

    def _row_at(self, date: Any) -> int:
        found = self._rows[self.dates == as_date(date)]
        if not len(found):
            raise ValueError(f"{date!r} is not a date of the panel, whose dates are {some(self.dates, 3)}.")
        return int(found[0])

    def _check_views(self, views: Views) -> None:
        if not isinstance(views, Views):
            raise TypeError(f"views must be Views or a DataFrame, got {type(views).__name__}.")
        check_known(views.factors, self.factors, "the views", "factors")
        known, dates = self._dates_at(slice(None)), views.dates
        if self._history.partial and known[-1] in dates:
            before, after = reindex(views, known[-2:], views.factors).mean
            if not np.array_equal(before, after, equal_nan=True):
                raise ValueError(
                    f"{some(known[-1:])} is the end of the data and no rebalance date, so its forecasts are "
                    f"those of {some(known[-2:-1])}. Date the views so, or state them through read_views."
                )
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


def risk_of(X: FactorPanel) -> Risk | None:
    return X._risk


def stated_of(X: FactorPanel) -> Stated | None:
    return X._stated


def carrying(X: FactorPanel, risk: Risk) -> FactorPanel:
    """The same panel with this risk, which must reach its last row."""
    return _changed(X, _risk=risk)


def stating(X: FactorPanel, stated: Stated | None) -> FactorPanel:
    return _changed(X, _stated=stated)


def reaching_back(X: FactorPanel, periods: int | None = None) -> FactorPanel:
    """``X.with_past(periods)``, without its warning."""
    first = X._history.first
    start = first if periods is None else max(first, X._history.settled(X._rows[0]) - periods)
    return _changed(X, _rows=np.arange(start, X._rows.max(initial=0) + 1))


def settled(X: FactorPanel) -> FactorPanel:
    """The rows that forecasts are made on: one at the end of the data gives way to the last rebalance."""
    return _changed(X, _rows=np.unique(X._history.settled(X._rows))) if X._history.partial else X


def last_fusion(X: FactorPanel) -> tuple[Any, Views] | None:
    """The step that made several sources into one, and their views on the last row."""
    feed, date = X._feed, settled(X).dates[-1:]
    while feed is not None and feed.step is not None:
        if (views := feed.input[date].views) is not None and len(views.sources) > 1:
            return feed.loaded_step(), views
        feed = feed.input._feed
    return None


def whole_views(X: FactorPanel) -> Views | None:
    """A panel's views on every date of its history, where attached ones may reach into the warm-up."""
    return (
        None if X._feed is None else reindex(X._feed.covering(settled(X).dates), X._history.index, X.factors)
    )


def derived(X: FactorPanel, step: Any, views: Views) -> FactorPanel:
    """A panel with the views that a step made of it. The step is kept, to be asked for earlier rows."""
    dates, past = settled(X).dates, stating(settled(reaching_back(X)), None)
    feed = Feed(reindex(views, dates, X.factors), dates.to_numpy(), step, past)
    if X._feed and X._feed.step is None and len(X._feed.lacks(feed.input.dates)):
        # What is lost to the step is lost to those after it.
        feed.step = feed.input = None
    return _changed(X, _feed=feed)


def _changed(X: FactorPanel, **attributes: Any) -> FactorPanel:
    changed = copy(X)
    vars(changed).update(attributes)
    return changed


def _packed(X: FactorPanel) -> dict[str, Any]:
    """All but the history, in plain values. A feed that lacks nothing is saved without its step."""
    feed, stated = X._feed, X._stated
    step = feed.saved_step() if feed and len(feed.lacks(settled(reaching_back(X)).dates)) else None
    statements: list[Any] = [] if stated is None else [(*each,) for each in stated.statements]
    return {
        "_rows": X._rows,
        "_feed": feed and (feed.views, feed.known, step, step and _packed(feed.input)),
        "_risk": X._risk and tuple(X._risk),
        "_stated": stated and (statements, stated.fuser),
    }


def _unpacked(history: History, packed: dict[str, Any]) -> FactorPanel:
    feed, risk, stated = packed["_feed"], packed["_risk"], packed["_stated"]
    return _changed(
        FactorPanel(history, packed["_rows"]),
        _feed=feed and Feed(feed[0], feed[1], feed[2], feed[3] and _unpacked(history, feed[3])),
        _risk=risk and Risk(*risk),
        _stated=stated and Stated([Statement(*each) for each in stated[0]], stated[1]),
    )


def _naive(key: Any) -> Any:
    """A key without its time zone, as the dates of a panel are."""
    if isinstance(key, slice):
        return slice(_naive(key.start), _naive(key.stop), key.step)
    if isinstance(key, list) or (isinstance(key, np.ndarray | pd.Index) and key.dtype.kind in "OU"):
        return [as_date(part) for part in key]
    if getattr(key, "tzinfo", None) is None:
        return spell_month(key)
    return (key if isinstance(key, pd.Index) else pd.Timestamp(key)).tz_localize(None)


def _by_label(key: Any) -> bool:
    if isinstance(key, slice):
        return _by_label(key.start) or _by_label(key.stop)
    if isinstance(key, list | np.ndarray | pd.Index | pd.Series):
        return np.asarray(key).dtype.kind in "MOU" or (isinstance(key, pd.Series) and key.dtype == bool)
    return isinstance(key, str | date | np.datetime64)
