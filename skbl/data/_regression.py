"""The cross-sectional regression r = Xf + ε."""

import numpy as np


def cross_sectional_regression(exposures: np.ndarray, returns: np.ndarray) -> tuple[np.ndarray, float]:
    """Least-squares factor returns f, and the mean squared error ‖r − Xf‖² / (n − rank X).

    A factor to which nobody is exposed has no return: NaN. Collinear factors share theirs, by the
    solution of least norm on columns of equal length. An exact fit tells factors from noise no
    more than no data does: all its results are NaN.
    """
    lengths = np.sqrt(np.einsum("ij,ij->j", exposures, exposures))
    held = lengths > 0
    design = exposures[:, held] / lengths[held]
    values, vectors = np.linalg.eigh(design.T @ design)
    kept = values > 1e-10 * values.max(initial=0)
    solution = vectors[:, kept] @ (vectors[:, kept].T @ (design.T @ returns) / values[kept])
    factor_returns = np.full(len(held), np.nan)
    factor_returns[held] = solution / lengths[held]
    residuals, freedom = returns - design @ solution, len(returns) - kept.sum()
    if freedom < 1 or residuals @ residuals <= 1e-20 * (returns @ returns):
        return np.full(len(held), np.nan), np.nan
    return factor_returns, float(residuals @ residuals / freedom)
