"""One model's forecasts from windows of factor returns, with every failure recorded."""

import threading
import warnings
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from sklearn.base import clone

from skbl._threads import single_thread
from skbl.views._base import CONSTANT, _ViewModel, is_constant, sample_view
from skbl.views._layouts import Layout, Problem

# The warning filters are global, so two threads must not swap them at once.
_WARNINGS = threading.RLock()


class Window(NamedTuple):
    """What is known at one date: periods by forecastable factors, and periods by predictors."""

    returns: np.ndarray
    predictors: np.ndarray


@dataclass
class Forecast:
    """Rows of mean, aleatoric, epistemic, sample size and fallback flag; and what went wrong, if anything."""

    values: np.ndarray
    remark: str = ""

    ROWS = 5

    def fall_back(self, factor: int, series: np.ndarray, reason: str) -> None:
        self.values[:, factor] = *sample_view(series), len(series), True
        self.remark = reason


def forecast_windows(model: Any, layout: Layout, windows: Sequence[Window]) -> list[Forecast]:
    forecasts = [Forecast(np.zeros((Forecast.ROWS, window.returns.shape[1]))) for window in windows]
    targets = {}
    for date, (window, forecast) in enumerate(zip(windows, forecasts, strict=True)):
        for factor, column in enumerate(window.returns.T):
            series = layout.target(column)
            forecast.values[3, factor] = len(series)
            if is_constant(series):
                forecast.fall_back(factor, series, CONSTANT)
            else:
                targets[date, factor] = series
    with single_thread():
        if layout.kind == "pooled":
            for window, forecast in zip(windows, forecasts, strict=True):
                _forecast_pooled(model, layout, window, forecast)
        else:
            for date, factor in _forecast_in_batches(model, targets, forecasts):
                problem = layout.single(windows[date].returns[:, factor], windows[date].predictors)
                _forecast_factors(model, problem, forecasts[date], {factor: targets[date, factor]})
    return forecasts


def _forecast_in_batches(
    model: Any, targets: dict[tuple[int, int], np.ndarray], forecasts: list[Forecast]
) -> list[tuple[int, int]]:
    """Fill in what the model can do at once, and return the (date, factor) pairs left over."""
    # A subclass with its own fit or forecast must have it called.
    if any(getattr(type(model), name) is not getattr(_ViewModel, name) for name in ("fit", "predict_view")):
        return list(targets)
    by_length, left = defaultdict(list), []
    for place, series in targets.items():
        by_length[len(series)].append(place)
    for places in by_length.values():
        view = model._forecast_batch(np.array([targets[place] for place in places]))
        if view is None:
            left += places
            continue
        for (date, factor), values in zip(places, np.transpose(view), strict=True):
            forecasts[date].values[:3, factor] = values
    return left


def _forecast_pooled(model: Any, layout: Layout, window: Window, forecast: Forecast) -> None:
    factors = np.flatnonzero(forecast.values[4] == 0)
    if not len(factors):
        return
    series = {factor: layout.target(window.returns[:, factor]) for factor in factors}
    centre, scale = np.array([(values.mean(), values.std()) for values in series.values()]).T
    problem = layout.pooled((window.returns[:, factors] - centre) / scale, window.predictors)
    _forecast_factors(model, problem, forecast, series, centre, scale)


def _forecast_factors(
    model: Any,
    problem: Problem,
    forecast: Forecast,
    series: dict[int, np.ndarray],
    centre: np.ndarray | float = 0.0,
    scale: np.ndarray | float = 1.0,
) -> None:
    """Fit once and write the forecasts of these factors, or their fallbacks."""
    with _WARNINGS, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            fitted = clone(model)
            fitted.fit(problem.X, problem.y)
            failure = getattr(fitted, "fallback_", None)
            mean, aleatoric, epistemic = _checked(fitted.predict_view(problem.ahead), len(series))
        except (ImportError, MemoryError, OSError):
            # These are faults of the machine, not of the window, and must not be cached as results.
            raise
        except Exception as error:
            failure = f"{type(error).__name__}: {error}"
    if failure:
        for factor, values in series.items():
            forecast.fall_back(factor, values, failure)
        return
    forecast.values[:3, list(series)] = centre + scale * mean, scale**2 * aleatoric, scale**2 * epistemic
    if caught and not forecast.remark:
        forecast.remark = f"{caught[0].category.__name__}: {caught[0].message}"


def _checked(view: Any, size: int) -> np.ndarray:
    values = np.array([np.broadcast_to(np.ravel(part), size) for part in view], dtype=float)
    if not np.isfinite(values).all():
        raise ValueError("predict_view gave NaN or infinity")
    if (values[1:] < 0).any():
        raise ValueError("predict_view gave a negative variance")
    return values
