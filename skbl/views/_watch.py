"""Fits for the cache, watched for what no reading of a model can tell: chance, and state that moves."""

import pickle
import random
from typing import Any

import numpy as np

from skbl.views._contents import Opaque
from skbl.views._fingerprint import ModelDigest, model_digest
from skbl.views._forecast import Forecast, Window, forecast_windows
from skbl.views._layouts import Layout

_RANDOM = (
    "two fits of one window gave different forecasts. Give an integer random_state to the model and to "
    "every estimator in it, and draw only from generators seeded in fit"
)


def is_same_here(model: Any, expected: ModelDigest) -> bool:
    """Whether this process has the model as it was keyed. A worker imports its modules afresh."""
    return _digest_now(model).contents == expected.contents


def watched_forecasts(
    model: Any, layout: Layout, windows: list[Window], expected: ModelDigest
) -> list[Forecast]:
    """The forecasts, each with the reason if they must not be stored under the expected digest."""
    if not windows:
        return []
    before, generators = _digest_now(model, forget=True), _global_generators()
    forecasts = forecast_windows(model, layout, windows)
    # A draw proves nothing: Lasso and SVR take a seed that they do not use. And a draw from another
    # generator, or in another process, shows only in the result.
    repeats = len(windows) if _global_generators() != generators else int(expected.may_draw)
    reason = _change(model, before, expected)
    if not reason and not all(_recurs(model, layout, windows[i], forecasts[i]) for i in range(repeats)):
        reason = _RANDOM
    for forecast in forecasts:
        forecast.uncacheable = reason
    return forecasts


def _digest_now(model: Any, *, forget: bool = False) -> ModelDigest:
    try:
        return model_digest(model, forget=forget)
    except Opaque:
        # It could be read when it was keyed, so this is one more way to have changed.
        return ModelDigest(b"", b"", False, {})


def _global_generators() -> bytes:
    return pickle.dumps((np.random.get_state(legacy=False), random.getstate()))


def _change(model: Any, before: ModelDigest, expected: ModelDigest) -> str:
    after = _digest_now(model)
    if after == before and after.contents == expected.contents:
        return ""
    return f"{after.difference(expected)} changed while it was fitted. Let a fit change only the model itself"


def _recurs(model: Any, layout: Layout, window: Window, forecast: Forecast) -> bool:
    (again,) = forecast_windows(model, layout, [window])
    # A seeded forest on several threads adds up its trees in any order.
    return np.allclose(again.values, forecast.values, rtol=1e-9, atol=1e-15, equal_nan=True)
