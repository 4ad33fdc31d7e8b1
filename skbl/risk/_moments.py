"""Exponentially weighted sums, and the few ways in which they become variances."""

from typing import Any, NamedTuple

import numpy as np

# A yearly volatility of a hundredth of a per cent, for what never moves.
LEAST_VARIANCE = 1e-8
ENOUGH_ROWS = 10
_RATIO_PRIOR = 100


class Memory(NamedTuple):
    """Half-lives, in years of daily rows."""

    variance: float
    correlation: float
    regime: float | None


def row_weights(decay: float, n_rows: int) -> np.ndarray:
    """λ^age, the last row's age being zero."""
    return decay ** np.arange(n_rows - 1, -1, -1.0)


def weighted_sum(weights: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Σ w·x over rows. BLAS would let a column's last bits depend on its position."""
    return (weights[:, None] * values).sum(axis=0)


def ratio(top: Any, bottom: Any, default: Any = 0.0) -> np.ndarray:
    """top / bottom, and ``default`` where the bottom is not positive."""
    return np.where(bottom > 0, top / np.where(bottom > 0, bottom, 1.0), default)


class RunningSums:
    """Each row added to those just before it, across blocks.

    The mean square of sums of L rows, over L, is γ₀ + 2Σ(1 − l/L)γₗ: Newey and West's estimate with
    L − 1 lags, in a form that cannot be negative.
    """

    def __init__(self, width: int) -> None:
        self._tail = np.zeros((0, width))

    def __call__(self, rows: np.ndarray, length: int) -> np.ndarray:
        """(xₜ + … + xₜ₋ₗ₊₁) / √L"""
        joined = np.vstack(
            [np.zeros((max(length - 1 - len(self._tail), 0), rows.shape[1])), self._tail, rows]
        )
        first, sums = len(joined) - len(rows), rows.copy()
        for lag in range(1, length):
            sums += joined[first - lag : len(joined) - lag]
        self._tail = joined[len(joined) - length + 1 :]
        return sums / np.sqrt(length)


def with_stand_in(variance: np.ndarray, stand_in: Any, n_rows: np.ndarray) -> np.ndarray:
    """v^a·v₀^(1 − a), with a = min(n / 10, 1): the stand-in is gone after ten rows."""
    trust = np.minimum(n_rows / ENOUGH_ROWS, 1)
    return np.where(trust < 1, variance**trust * stand_in ** (1 - trust), variance)


def variance_ratio(
    summed: np.ndarray, single: np.ndarray, n_rows: np.ndarray, pool: np.ndarray
) -> np.ndarray:
    """What autocorrelation does to variances: q = summed / single, shrunk to (nq + n₀q̄) / (n + n₀).

    q̄ is the like mean over the positions in ``pool``, itself shrunk to one.
    """
    own = ratio(summed, single, 1.0)
    pooled = (n_rows[pool] @ own[pool] + _RATIO_PRIOR) / (n_rows[pool].sum() + _RATIO_PRIOR)
    return (n_rows * own + _RATIO_PRIOR * pooled) / (n_rows + _RATIO_PRIOR)
