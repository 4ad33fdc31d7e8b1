"""Epistemic variance from past forecast errors (appendix A.2), shared by the views and the prior."""

from typing import Any

import numpy as np

from skbl._checks import check_number

# No factor is forecast from fewer returns than this, unless its window is shorter.
FEWEST_PERIODS = 8


def check_floor(floor: Any, *, zero: bool = True) -> None:
    if not (isinstance(floor, str) and floor == "standard_error"):
        check_number(floor, "epistemic_floor, if not 'standard_error',", zero=zero)


def floor_epistemic(
    epistemic: np.ndarray, aleatoric: np.ndarray, count: np.ndarray | int, floor: float | str
) -> tuple[np.ndarray, np.ndarray]:
    """The floored variance, and where the floor bound.

    ``"standard_error"`` is aleatoric / n: a mean of n points is not known better than that. Even a
    floor of zero leaves a trace, since fusion inverts these variances.
    """
    least = aleatoric / count if floor == "standard_error" else floor
    least = np.maximum(least, 1e-12 * aleatoric + 1e-20)
    return np.maximum(epistemic, least), epistemic <= least


def epistemic_from_errors(
    error_variance: np.ndarray, aleatoric: np.ndarray, count: np.ndarray | int
) -> np.ndarray:
    """Mean squared out-of-sample error minus the aleatoric variance; aleatoric / n before any error."""
    return np.where(np.isnan(error_variance), aleatoric / count, error_variance - aleatoric)


def trailing_mean(values: np.ndarray, window: int) -> tuple[np.ndarray, np.ndarray]:
    """The mean and the number of the values in the last ``window`` rows, skipping NaN.

    Each window is summed afresh, so a row's result does not depend on where the array starts.
    """
    known = ~np.isnan(values)
    filled = np.where(known, values, 0.0)
    total, count = np.zeros(values.shape), np.zeros(values.shape)
    for lag in range(min(window, len(values))):
        total[lag:] += filled[: len(values) - lag]
        count[lag:] += known[: len(values) - lag]
    return total / np.where(count > 0, count, np.nan), count


def trailing_moments(values: np.ndarray, window: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Mean, sample variance and count over the last ``window`` rows; NaN where there are too few."""
    mean, count = trailing_mean(values, window)
    count[count < min(FEWEST_PERIODS, window)] = np.nan
    variance = np.maximum(trailing_mean(values**2, window)[0] - mean**2, 0) * count / (count - 1)
    return np.where(np.isnan(count), np.nan, mean), variance, count


def previous(values: np.ndarray) -> np.ndarray:
    """Each row's predecessor: the forecast that the return in this row has tested."""
    return np.concatenate([np.full_like(values[:1], np.nan), values[:-1]])
