"""Each asset's total variance, in or out of the universe, and the cleaning of returns that it allows."""

import numpy as np

from skbl.risk._blocks import Block
from skbl.risk._moments import (
    ENOUGH_ROWS,
    LEAST_VARIANCE,
    Memory,
    RunningSums,
    ratio,
    row_weights,
    variance_ratio,
    weighted_sum,
    with_stand_in,
)

_CLIP = 6
_RECENT_ROWS = 21
_FEWEST_MOVES = 3
_SURE = 3
# Before any member has had a return: a yearly volatility of 30%.
_BLIND_VARIANCE = 0.09


def sure_drift(count: np.ndarray, total: np.ndarray, squares: np.ndarray) -> np.ndarray:
    """m·max(1 − 3²/t², 0), for a mean m with t-statistic t.

    A stock's mean is noise and is left alone. A bill fund's can be most of its mean square, and is no risk.
    """
    mean = ratio(total, count)
    error = ratio(np.maximum(ratio(squares, count) - mean**2, 0), count)
    return mean * np.maximum(1 - ratio(_SURE**2 * error, mean**2, 1.0), 0)


def clip_limits(
    sizes: np.ndarray, deviations: np.ndarray, recent: np.ndarray, members: np.ndarray
) -> np.ndarray:
    """The larger of 6σ·max(z, 1) and three times the asset's third largest recent move.

    z is the row's median of |return| / σ over the universe, so a crash is not clipped. A bad tick and its
    reversal are two moves, so a third says that the asset has changed.
    """
    scores = sizes[:, members] / deviations[:, members]
    storm = np.maximum(np.median(scores, axis=1, keepdims=True), 1) if scores.size else 1.0
    third = np.partition(recent, -3, axis=0)[-3] if len(recent) >= 3 else 0.0
    return np.maximum(_CLIP * storm * deviations, 3 * third)


class TotalVariance:
    """Yearly variances over the time that returns cover, so that holidays and halts do not dilute them.

    Attributes
    ----------
    of_rows : array of shape (N,), as if rows were independent
    of_periods : array of shape (N,), with their autocorrelation
    """

    def __init__(self, n_assets: int, memory: Memory) -> None:
        self._memory = memory
        self._raw, self._fast, self._slow = np.zeros((3, 3, n_assets))
        self._count, self._typical = np.zeros(n_assets), _BLIND_VARIANCE
        self._recent, self._sums = np.zeros((0, n_assets)), RunningSums(n_assets)
        self.of_rows = self.of_periods = np.full(n_assets, _BLIND_VARIANCE)

    def update(self, block: Block, members: np.ndarray) -> np.ndarray:
        """Learn from a block, and return it without sure drifts, clipped, and zero without a price."""
        known = block.spans > 0
        self._count += known.sum(axis=0)
        returns = np.where(known, block.excess, 0.0)
        fast, slow = block.decay(self._memory.variance), block.decay(self._memory.correlation)
        self._raw = _extended(self._raw, fast, known, known, returns, returns**2)
        returns = returns - sure_drift(*self._raw) * (self._count >= ENOUGH_ROWS) * known
        returns = self._clipped(returns, block, members)
        squares, summed = returns**2, self._sums(returns, block.sum_length) ** 2
        self._fast = _extended(self._fast, fast, known, squares, block.spans, block.moved)
        self._slow = _extended(self._slow, slow, known, summed, squares, known)

        variance = np.maximum(ratio(self._fast[0], self._fast[1]), LEAST_VARIANCE)
        if len(peers := members[self._count[members] > 0]):
            self._typical = float(np.median(variance[peers]))
        self.of_rows = with_stand_in(variance, self._typical, self._count)
        self.of_periods = self.of_rows * variance_ratio(self._slow[0], self._slow[1], self._slow[2], members)
        return returns

    def _clipped(self, returns: np.ndarray, block: Block, members: np.ndarray) -> np.ndarray:
        sizes, (_, years, moves) = np.abs(returns), self._fast
        self._recent = np.vstack([self._recent, sizes])[-max(_RECENT_ROWS, len(sizes)) :]
        # A price that is often stale moves by more when it does. One that has hardly moved gives no scale.
        between_moves = np.maximum(years / (moves + 1), 1 / block.rows_per_year)
        variance = np.maximum(self.of_rows, self._typical * (moves < _FEWEST_MOVES))
        deviations = np.sqrt(variance * np.maximum(block.spans, between_moves))
        limits = clip_limits(sizes, deviations, self._recent, members)
        return np.clip(returns, -limits, limits)


def _extended(sums: np.ndarray, decay: float, known: np.ndarray, *terms: np.ndarray) -> np.ndarray:
    """λᵈ·S + Σλ^age·x. Nothing is forgotten during a halt, or one row after it would be all that counts."""
    weights = row_weights(decay, len(known))
    kept = np.where(known.any(axis=0), decay ** len(known), 1.0)
    return kept * sums + [weighted_sum(weights, term) for term in terms]
