"""The cross-sectional regression r = Xf + ε."""

import numpy as np

from skbl._design import Design


def cross_sectional_regression(
    exposures: np.ndarray, returns: np.ndarray, industries: np.ndarray | None = None
) -> tuple[np.ndarray, float]:
    """Least-squares factor returns f, and the mean squared error ‖r − Xf‖² / (n − rank X).

    A factor to which nobody is exposed has no return: NaN. Collinear factors share theirs, by the
    solution of least norm on columns of equal length. An exact fit tells factors from noise no
    more than no data does: all its results are NaN. ``industries`` are the groups of ``Design``.
    """
    design = Design(exposures, industries)
    gram = design.gram(np.ones(len(returns)))
    held = gram.diagonal() > 0
    lengths = np.sqrt(gram.diagonal()[held])
    values, vectors = np.linalg.eigh(gram[held][:, held] / np.outer(lengths, lengths))
    kept = values > 1e-10 * values.max(initial=0)
    moments, solution = design.exposure(returns)[held] / lengths, np.zeros(len(held))
    solution[held] = vectors[:, kept] @ (moments @ vectors[:, kept] / values[kept]) / lengths
    residuals, freedom = returns - design.times(solution), len(returns) - kept.sum()
    if freedom < 1 or residuals @ residuals <= 1e-20 * (returns @ returns):
        return np.full(len(held), np.nan), np.nan
    return np.where(held, solution, np.nan), float(residuals @ residuals / freedom)
