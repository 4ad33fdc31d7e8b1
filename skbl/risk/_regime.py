"""A multiplier that corrects many variances at once, by how their forecasts have lately done."""

import numpy as np

from skbl.risk._blocks import Block
from skbl.risk._moments import Memory, row_weights

_PRIOR_ROWS = 4
_PRIOR_PERIODS = 20


class Regime:
    """A surprise is a squared return over its forecast, averaged across series.

    Those of single rows are many, and say soon that risk has changed. Those of whole periods are what
    the forecast is for, so over a longer memory they set the level.
    """

    def __init__(self, memory: Memory) -> None:
        self._memory = memory
        self._recent, self._lasting = np.zeros((2, 2))

    def update(self, block: Block, of_rows: np.ndarray, of_period: float, n_series: float) -> None:
        """Take surprises against one row's variance: of each row, and of the rows' sum."""
        if self._memory.regime is None:
            return
        fast, slow = block.decay(self._memory.regime), block.decay(self._memory.correlation)
        d, expected = len(of_rows), block.years * block.rows_per_year
        weights = row_weights(fast, d)
        self._recent = fast**d * self._recent + [weights @ of_rows, weights @ expected]
        self._lasting = (
            slow**d * self._lasting + np.array([of_period, of_rows.sum()]) * n_series / expected.sum()
        )

    @property
    def multiplier(self) -> float:
        """(The recent mean surprise of rows) × (surprises of periods / of their rows), each shrunk to 1."""
        (surprise, expected), (periods, rows) = self._recent + _PRIOR_ROWS, self._lasting + _PRIOR_PERIODS
        return float(surprise / expected * periods / rows)


def with_sum(rows: np.ndarray) -> np.ndarray:
    """The rows, and their sum as a last one."""
    return np.vstack([rows, rows.sum(axis=0)])
