"""Precision-weighted fusion (section 3.2.1)."""

import numpy as np
import pandas as pd

from skbl.fusion._algebra import Fused, invert, padded_precisions, times
from skbl.fusion._base import BaseFuser
from skbl.fusion._coverage import fuse_blocks


def add_precisions(means: np.ndarray, precisions: np.ndarray) -> Fused:
    """Σ = (Σ_s P_s)⁻¹ and μ = Σ_s Σ P_s μ_s."""
    total = precisions.sum(axis=1)
    if precisions.ndim == 3:
        covariance = 1 / total
        gains = precisions / total[:, None]
        mean = (gains * means).sum(axis=1)
    else:
        covariance = invert(total)
        gains = (precisions * covariance[:, None]).sum(axis=3)  # the diagonals of P_s Σ
        mean = times(covariance, times(precisions, means).sum(axis=1))
    return Fused(mean, covariance, gains.mean(axis=2), np.zeros(len(means)))


def precision_weighted(means: np.ndarray, covariances: np.ndarray) -> Fused:
    """Add the precisions P_s = Σ_s⁻¹. A source has no precision where its mean is NaN."""
    held = ~np.isnan(means)
    return add_precisions(np.where(held, means, 0.0), padded_precisions(covariances, held))


class PrecisionWeighted(BaseFuser):
    """Fuse sources whose errors are independent, by adding their precisions.

    This is the Bayesian update, and the most confident fuser. Sources that learn from the same data
    are not independent, and then it counts their evidence twice.

    Examples
    --------
    >>> PrecisionWeighted().fuse([[0.01], [0.03]], [[2e-4], [2e-4]])
    (array([0.02]), array([[0.0001]]))
    """

    def _fuse(self, means: np.ndarray, covariances: np.ndarray, sources: pd.Index | None) -> Fused:
        return fuse_blocks(
            means,
            covariances,
            lambda blocks: (precision_weighted(block.means, block.covariances) for block in blocks),
            jointly=True,
        )
