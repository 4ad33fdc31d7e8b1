"""Forecasts of factor returns, by date, source and factor."""

from collections.abc import Iterable
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from skbl._checks import check_covariance, check_unique, some
from skbl._saving import Versioned
from skbl.data._calendar import as_dates

_KEYS = ["date", "source", "factor"]
_VALUES = ["mean", "aleatoric", "epistemic"]


class Views(Versioned):
    """Forecasts of the factor returns of the period that starts at each date.

    Every argument is also an attribute. Treat the arrays as read-only: slices share them.

    Parameters
    ----------
    dates, sources, factors : sequences of length T, S and k
        The labels of the three axes.
    mean : array of shape (T, S, k)
        Expected excess return per period. NaN means that the source has no opinion there.
    aleatoric : array of shape (T, S, k)
        Variance of the return around its mean. NaN leaves it to the other sources, or to history.
    epistemic : array of shape (T, S, k) or (T, S, k, k)
        Variance, or full covariance, of the error in ``mean``.
    floored, fallback : boolean arrays of shape (T, S, k), optional
        Where the epistemic floor bound, and where the sample mean stood in for a failed fit.
    shares : DataFrame of dates by sources, optional
        For fused views, how much each original source was believed. Rows add up to one.
    """

    def __init__(
        self,
        dates: Iterable[Any],
        sources: Iterable[str],
        factors: Iterable[Any],
        mean: ArrayLike,
        aleatoric: ArrayLike,
        epistemic: ArrayLike,
        *,
        floored: ArrayLike | None = None,
        fallback: ArrayLike | None = None,
        shares: pd.DataFrame | None = None,
    ) -> None:
        # Labels are kept as plain values, so that a saved file does not depend on pandas' internals.
        self._dates = as_dates(pd.Index(dates), "views").to_numpy()
        self._sources = list(sources)
        self._factors = list(factors)
        self.mean = np.asarray(mean, dtype=float)
        self.aleatoric = np.asarray(aleatoric, dtype=float)
        self.epistemic = np.asarray(epistemic, dtype=float)
        self.floored = np.zeros(self.mean.shape, bool) if floored is None else np.asarray(floored, bool)
        self.fallback = np.zeros(self.mean.shape, bool) if fallback is None else np.asarray(fallback, bool)
        self._shares = None if shares is None else (list(shares), shares.loc[self.dates].to_numpy(float))
        self._check_layout()
        self._check_values()

    @property
    def dates(self) -> pd.DatetimeIndex:
        return pd.DatetimeIndex(self._dates, name="date")

    @property
    def sources(self) -> pd.Index:
        return pd.Index(self._sources, name="source")

    @property
    def factors(self) -> pd.Index:
        return pd.Index(self._factors, name="factor")

    @property
    def shares(self) -> pd.DataFrame | None:
        if self._shares is None:
            return None
        names, values = self._shares
        return pd.DataFrame(values, self.dates, pd.Index(names, name="source"))

    @property
    def epistemic_variance(self) -> np.ndarray:
        """The diagonal of ``epistemic``, of shape (T, S, k)."""
        return self.epistemic if self.epistemic.ndim == 3 else np.diagonal(self.epistemic, axis1=2, axis2=3)

    def __len__(self) -> int:
        return len(self._dates)

    def __repr__(self) -> str:
        return f"Views({len(self)} dates, {len(self._factors)} factors, sources {some(self._sources)})"

    @classmethod
    def from_frame(cls, frame: pd.DataFrame) -> Self:
        """Build views from the columns ``date, source, factor, mean, aleatoric, epistemic``.

        A missing row means no opinion. ``aleatoric`` may be blank or absent, as for an analyst who
        has a view on a mean and none on the noise around it.
        """
        if not isinstance(frame, pd.DataFrame):
            raise TypeError(f"frame must be a DataFrame, got {type(frame).__name__}.")
        required = [*_KEYS, "mean", "epistemic"]
        if absent := [name for name in required if name not in frame]:
            raise ValueError(f"The frame of views lacks the columns {some(absent)}. It has {some(frame, 9)}.")
        if "aleatoric" not in frame and (others := [name for name in frame if name not in required]):
            raise ValueError(f"The frame of views has no column 'aleatoric'. Rename or drop {some(others)}.")
        for name in required:
            if (blank := frame[name].isna()).any():
                raise ValueError(
                    f"{name} is missing (NaN) in rows {some(frame.index[blank])} of the views. "
                    "Leave out the rows on which a source has no opinion."
                )
        date, dates = pd.factorize(as_dates(pd.Index(frame["date"]), "views"), sort=True)
        source, sources = pd.factorize(frame["source"])
        factor, factors = pd.factorize(frame["factor"])
        check_unique(
            pd.MultiIndex.from_arrays([dates[date].astype(str), *map(frame.get, _KEYS[1:])]), "views", "rows"
        )
        values = np.full((3, len(dates), len(sources), len(factors)), np.nan)
        values[:, date, source, factor] = frame.reindex(columns=_VALUES).to_numpy(float, na_value=np.nan).T
        return cls(dates, sources, factors, *values)

    def to_frame(self) -> pd.DataFrame:
        """One row per opinion. Of a full covariance the frame holds the diagonal only."""
        held = np.nonzero(~np.isnan(self.mean))
        labels = [axis[i] for axis, i in zip((self.dates, self.sources, self.factors), held, strict=True)]
        values = [array[held] for array in (self.mean, self.aleatoric, self.epistemic_variance)]
        return pd.DataFrame(dict(zip(_KEYS + _VALUES, labels + values, strict=True)))

    def select(self, sources: Iterable[str]) -> "Views":
        """The views of the named sources alone."""
        names = [sources] if isinstance(sources, str) else list(sources)
        if unknown := [name for name in names if name not in self._sources]:
            raise ValueError(f"Unknown sources {some(unknown)}. The views have {some(self._sources)}.")
        keep = self.sources.get_indexer(names)
        return _changed(
            self, _sources=names, **{name: array[:, keep] for name, array in self._arrays().items()}
        )

    def _arrays(self) -> dict[str, np.ndarray]:
        return {name: getattr(self, name) for name in (*_VALUES, "floored", "fallback")}

    def _check_layout(self) -> None:
        for kind in ("dates", "sources", "factors"):
            check_unique(getattr(self, kind), "views", kind)
        shape = (len(self), len(self._sources), len(self._factors))
        for name, array in self._arrays().items():
            if array.shape != shape and not (name == "epistemic" and array.shape == (*shape, shape[2])):
                raise ValueError(f"{name} has shape {array.shape}, and its labels have {shape}.")

    def _check_values(self) -> None:
        held, variance = ~np.isnan(self.mean), self.epistemic_variance
        for fault, where in {
            "mean is infinite": np.isinf(self.mean),
            "aleatoric is a negative variance": self.aleatoric < 0,
            "aleatoric is infinite": np.isinf(self.aleatoric),
            "epistemic is a negative variance": variance < 0,
            "epistemic must be a positive, finite variance": ~np.isfinite(variance) | (variance == 0),
        }.items():
            if (found := where & held).any():
                t, s, k = np.argwhere(found)[0]
                raise ValueError(f"{fault} for {self._place(t, s)}, factor {self._factors[k]!r}.")
        if self.epistemic.ndim == 4:
            for t, s in np.ndindex(held.shape[:2]):
                block = self.epistemic[t, s][held[t, s]][:, held[t, s]]
                name = f"The epistemic covariance of {self._place(t, s)}"
                if not np.isfinite(block).all():
                    raise ValueError(f"{name} contains NaN or infinity.")
                check_covariance(block, name)

    def _place(self, t: int, s: int) -> str:
        return f"source {self._sources[s]!r} on {np.datetime_as_string(self._dates[t], 'D')}"


def revised(
    views: Views,
    *,
    dates: pd.DatetimeIndex | None = None,
    sources: list[str] | None = None,
    shares: pd.DataFrame | None = None,
    **arrays: np.ndarray,
) -> Views:
    """A copy with other arrays, labels or shares, for values that need no second check."""
    changes: dict[str, Any] = {} if sources is None else {"_sources": sources}
    if dates is not None:
        changes["_dates"] = dates.to_numpy()
    if shares is not None:
        changes["_shares"] = list(shares), shares.to_numpy()
    return _changed(views, **changes, **arrays)


def reindex(views: Views, dates: pd.DatetimeIndex, factors: pd.Index) -> Views:
    """The same views on other labels, with no opinion on the new ones."""
    rows, columns = views.dates.get_indexer(dates), views.factors.get_indexer(factors)
    arrays = {}
    for name, array in views._arrays().items():
        array = _take(array, rows, axis=0)
        for axis in range(2, array.ndim):
            array = _take(array, columns, axis)
        arrays[name] = array
    shares = views._shares and (views._shares[0], _take(views._shares[1], rows, axis=0))
    return _changed(views, _dates=dates.to_numpy(), _factors=list(factors), _shares=shares, **arrays)


def join(first: Views, second: Views) -> Views:
    """The sources of both, on the dates and factors of the second."""
    check_unique(first.sources.append(second.sources), "views", "sources")
    parts = [reindex(first, second.dates, second.factors)._arrays(), second._arrays()]
    if first.epistemic.ndim != second.epistemic.ndim:
        for part in parts:
            if part["epistemic"].ndim == 3:
                part["epistemic"] = part["epistemic"][..., None] * np.eye(len(second.factors))
    arrays = {name: np.concatenate([part[name] for part in parts], axis=1) for name in parts[0]}
    return _changed(second, _sources=first._sources + second._sources, _shares=None, **arrays)


def stacked(views: Views, more: Views) -> Views:
    """The dates of both, which have the same sources and factors. Where they overlap, the first stands."""
    dates, order = np.unique(np.append(views._dates, more._dates), return_index=True)

    def both(first: np.ndarray, second: np.ndarray) -> np.ndarray:
        return np.concatenate([first, second])[order]

    arrays = {name: both(array, getattr(more, name)) for name, array in views._arrays().items()}
    shares = views._shares and more._shares and (views._shares[0], both(views._shares[1], more._shares[1]))
    return _changed(views, _dates=dates, _shares=shares, **arrays)


def _changed(views: Views, **attributes: Any) -> Views:
    changed = object.__new__(Views)
    vars(changed).update(vars(views), **attributes)
    return changed


def _take(array: np.ndarray, positions: np.ndarray, axis: int) -> np.ndarray:
    """Like ``np.take``, with a blank wherever the position is -1, and no copy for a run."""
    before: Any = (slice(None),) * axis
    if len(positions) and positions[0] >= 0 and (np.diff(positions) == 1).all():
        return array[(*before, slice(positions[0], positions[-1] + 1))]
    shape = (*array.shape[:axis], len(positions), *array.shape[axis + 1 :])
    taken = np.full(shape, False if array.dtype == bool else np.nan)
    taken[(*before, positions >= 0)] = np.take(array, positions[positions >= 0], axis)
    return taken
