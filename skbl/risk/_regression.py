"""The weighted cross-sectional regression of each row of a period on the period's opening exposures."""

from typing import NamedTuple

import numpy as np


class Fit(NamedTuple):
    """Of d rows, on n assets and the factors that they hold."""

    held: np.ndarray  # positions of the factors to which some asset is exposed
    factor_returns: np.ndarray  # (d, held)
    common: np.ndarray  # (d, n), the fitted returns
    freedom: np.ndarray  # (n,), one less the leverage: the share of specific variance left in the residual


def regress(exposures: np.ndarray, returns: np.ndarray, variances: np.ndarray) -> Fit:
    """f = (X'WX)⁺X'Wr with W = diag(1 / variances), and the leverages diag(X(X'WX)⁺X'W).

    Collinear factors share their return, by the solution of least norm on columns of equal length.
    """
    held, scale = np.flatnonzero(exposures.any(axis=0)), np.sqrt(variances)
    design = exposures[:, held] / scale[:, None]
    gram = design.T @ design
    lengths = np.sqrt(np.diag(gram))
    values, vectors = np.linalg.eigh(gram / np.outer(lengths, lengths))
    kept = values > 1e-10 * values.max(initial=0)
    root = vectors[:, kept] / np.sqrt(values[kept]) / lengths[:, None]
    basis = design @ root
    scores = (returns / scale) @ basis
    freedom = 1 - np.einsum("ij,ij->i", basis, basis)
    return Fit(held, scores @ root.T, scores @ basis.T * scale, np.where(freedom > 1e-6, freedom, 0.0))
