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

_CLIP = 8
_RECENT_ROWS = 21
_SURE = 5
# Before any asset has had a return: a yearly volatility of 30%.
_BLIND_VARIANCE = 0.09


def sure_drift(count: np.ndarray, total: np.ndarray, squares: np.ndarray) -> np.ndarray:
    """m·max(1 − 5²/t², 0), for a mean m with t-statistic t.

    A stock's mean is noise and is left alone. A bill fund's can be most of its mean square, and is no risk.
    """
    mean = ratio(total, count)
    error = ratio(np.maximum(ratio(squares, count) - mean**2, 0), count)
    return mean * np.maximum(1 - ratio(_SURE**2 * error, mean**2, 1.0), 0) * (count >= ENOUGH_ROWS)


def clip_limits(
    sizes: np.ndarray, deviations: np.ndarray, recent: np.ndarray, members: np.ndarray
) -> np.ndarray:
    """The larger of 8σ·max(z, 1) and three times the asset's third largest recent move.

    z is the row's median of |return| / σ over the universe, so a crash is not clipped. A bad tick and its
    reversal are two moves, so a third says that the asset has changed.
    """
    scores = ratio(sizes[:, members], deviations[:, members])
    day = np.maximum(np.median(scores, axis=1, keepdims=True), 1) if len(members) else 1.0
    third = np.partition(recent, -3, axis=0)[-3] if len(recent) >= 3 else 0.0
    return np.maximum(_CLIP * day * deviations, 3 * third)


class TotalVariance:
    """Yearly variances over the time that returns cover, so that holidays and halts do not dilute them."""

    def __init__(self, n_assets: int, memory: Memory) -> None:
        self._memory = memory
        self._raw, self._fast, self._slow = np.zeros((3, n_assets)), *np.zeros((2, 2, n_assets))
        self._count, self._slow_count = np.zeros((2, n_assets))
        self._recent, self._sums = np.zeros((0, n_assets)), RunningSums(n_assets)
        self.of_rows = np.full(n_assets, _BLIND_VARIANCE)
        self.of_periods = self.of_rows

    def update(self, block: Block, members: np.ndarray) -> np.ndarray:
        """Learn from a block, and return it without sure drifts, clipped, and zero without a price."""
        known = block.spans > 0
        returns = self._clean(block, known, members)
        fast, slow = block.decay(self._memory.variance), block.decay(self._memory.correlation)
        squares, summed, d = returns**2, self._sums(returns, block.sum_length) ** 2, len(returns)
        quick, lasting = row_weights(fast, d), row_weights(slow, d)
        self._fast = fast**d * self._fast + [weighted_sum(quick, x) for x in (squares, block.spans)]
        self._slow = slow**d * self._slow + [weighted_sum(lasting, x) for x in (summed, squares)]
        self._slow_count = slow**d * self._slow_count + weighted_sum(lasting, known)
        self._count += known.sum(axis=0)

        variance = np.maximum(ratio(*self._fast), LEAST_VARIANCE)
        peers = members[self._count[members] > 0]
        typical = np.median(variance[peers]) if len(peers) else _BLIND_VARIANCE
        self.of_rows = with_stand_in(variance, typical, self._count)
        self.of_periods = self.of_rows * variance_ratio(
            self._slow[0], self._slow[1], self._slow_count, members
        )
        return returns

    def _clean(self, block: Block, known: np.ndarray, members: np.ndarray) -> np.ndarray:
        returns, decay = np.where(known, block.excess, 0.0), block.decay(self._memory.variance)
        weights = row_weights(decay, len(returns))
        terms = [weighted_sum(weights, x) for x in (known, returns, returns**2)]
        self._raw = decay ** len(returns) * self._raw + terms
        returns -= sure_drift(*self._raw) * known
        sizes = np.abs(returns)
        self._recent = np.vstack([self._recent, sizes])[-max(_RECENT_ROWS, len(sizes)) :]
        deviations = np.sqrt(self.of_rows * np.maximum(block.spans, 1 / block.rows_per_year))
        limits = clip_limits(sizes, deviations, self._recent, members)
        return np.clip(returns, -limits, limits)
