"""The long-run mean as a view model."""

from typing import Any

import numpy as np

from skbl.views._base import View, _ViewModel, sample_view


class MeanView(_ViewModel):
    """Forecast a series by its mean. The epistemic variance is the squared standard error, variance / n.

    Parameters
    ----------
    window : int or None
        Rows to learn from; None is all.
    epistemic_floor : float or "standard_error"
        The least epistemic variance.
    """

    layout = "time"

    def __init__(self, window: int | None = None, *, epistemic_floor: float | str = 0.0) -> None:
        self.window = window
        self.epistemic_floor = epistemic_floor

    def _fit(self, X: np.ndarray, y: np.ndarray) -> None:
        self._moments = sample_view(self._recent(y))

    def _view(self, X: np.ndarray) -> tuple[Any, Any, Any]:
        return self._moments

    def _forecast_batch(self, series: np.ndarray) -> View:
        variance = series.var(axis=1, ddof=1)
        return View(series.mean(axis=1), variance, variance / series.shape[1])
