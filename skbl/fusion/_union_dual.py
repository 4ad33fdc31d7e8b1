"""The covariance union, solved through its dual with a certificate of optimality.

With B_s = [chol Σ_s, μ_s - μ], the union is the Σ of least determinant with Σ ≥ B_s B_s' for every s.
That is convex in Σ^(-1/2) and Σ^(-1/2) μ. Its dual has a square matrix R_s of side k + 1 for each source:

    minimise (Σ_s |R_s|² - logdet C) / 2,  where C = Σ_s B_s R_s' R_s B_s' and μ makes C smallest.

The dual has no constraints, so L-BFGS solves it. At its minimum C is the union. Any other R still
gives a feasible Σ and a lower bound on logdet Σ, and the solver stops when those two meet.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from skbl.fusion._algebra import Fused, as_matrices, diagonal, logdet, outer, symmetric, times
from skbl.fusion._lbfgs import descend

# When the means are close the dual hardly determines μ, and L-BFGS stalls. So each round ties μ to its
# last value with this weight. The bounds do not depend on it.
_ANCHOR_WEIGHT = 0.1
# The least curvature that the preconditioner assumes.
_DAMPING = 0.01


class _Point(NamedTuple):
    """What a dual point implies."""

    mean: np.ndarray  # μ, (T, k)
    B: np.ndarray  # (T, S, k, k + 1)
    Y: np.ndarray  # every R_s B_s', one above the other: (T, S (k + 1), k)
    C: np.ndarray  # (T, k, k)


@dataclass(frozen=True)
class _Dual:
    """A stack of dual problems, each source's in a basis of its own, where B_s = F_s - μ u_s'."""

    F: np.ndarray  # (T, S, k, k + 1)
    u: np.ndarray  # (T, S, k + 1)
    anchor: np.ndarray  # (T, k)

    def at(self, R: np.ndarray, anchor_weight: float = _ANCHOR_WEIGHT) -> _Point:
        """μ is a least-squares fit, which makes C smallest in every direction at once."""
        r = times(R, self.u)
        pull = times(self.F, times(R.mT, r)).sum(axis=1) + anchor_weight * self.anchor
        mean = pull / (np.vecdot(r, r).sum(axis=1, keepdims=True) + anchor_weight)
        B = self.F - mean[:, None, :, None] * self.u[:, :, None]
        Y = (R @ B.mT).reshape(len(R), -1, mean.shape[1])
        return _Point(mean, B, Y, Y.mT @ Y + anchor_weight * outer(mean - self.anchor))

    def objective(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The value at a flattened R, and its gradient R_s - R_s B_s' C⁻¹ B_s."""
        T, S, k, n = self.F.shape
        _, B, Y, C = self.at(x.reshape(T, S, n, n))
        # A step can land on a singular C, and one such problem must not stop the stack.
        C += 1e-14 * diagonal(C).max(axis=1, initial=1)[:, None, None] * np.eye(k)
        pulled = (Y @ np.linalg.inv(C)).reshape(T, S, n, k) @ B
        return (np.vecdot(x, x) - logdet(C)) / 2, x - pulled.reshape(x.shape)

    def lower_bound(self, R: np.ndarray) -> np.ndarray:
        """No union has a logdet below logdet C - k log(Σ_s |R_s|² / k), for any R and without the anchor.

        If the means coincide, the part of R that acts on them only fades away, so try it at zero too.
        """
        k = self.anchor.shape[1]
        without_means = R - times(R, self.u)[..., None] * self.u[:, :, None]
        # A weight far below rounding only keeps μ defined when nothing else pulls on it.
        bounds = [
            logdet(self.at(candidate, 1e-24).C) - k * np.log(_sizes(candidate).sum(axis=1) / k)
            for candidate in (R, without_means)
        ]
        return np.fmax(*bounds)

    def rotated(self, Q: np.ndarray) -> Self:
        return replace(self, F=self.F @ Q, u=times(Q.mT, self.u))

    def take(self, rows: np.ndarray) -> Self:
        return replace(self, F=self.F[rows], u=self.u[rows], anchor=self.anchor[rows])


def covariance_union(means: np.ndarray, covariances: np.ndarray, tol: float, max_iter: int) -> Fused:
    """Minimise logdet Σ subject to Σ ≥ Σ_s + (μ - μ_s)(μ - μ_s)' for every source s.

    The result meets the constraints even if the solver stops short.
    """
    centre, root, F = _whiten(means, covariances)
    mean, covariance, shares, gap = _solve(F, tol, max_iter)
    covariance = symmetric(root @ covariance @ root.mT)
    # Round outwards: with tight sources far apart, rounding alone could leave Σ singular.
    covariance += as_matrices(diagonal(covariance)) * (means.shape[2] * np.finfo(float).eps)
    return Fused(centre + times(root, mean), covariance, shares, np.where(gap <= tol, 0.0, gap))


def _whiten(means: np.ndarray, covariances: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The centre of the means, a root W of the average B_s B_s' there, and each W⁻¹ B_s.

    A QR factorisation gives them without forming that average, which would square its condition number.
    """
    T, S, k = means.shape
    centre = means.mean(axis=1)
    roots = as_matrices(np.sqrt(covariances)) if covariances.ndim == 3 else np.linalg.cholesky(covariances)
    stacked = np.concatenate([roots.mT, (means - centre[:, None])[:, :, None]], axis=2)
    Q, upper = np.linalg.qr(stacked.reshape(T, -1, k))
    F = np.sqrt(S) * Q.reshape(T, S, k + 1, k).mT
    return centre, np.ascontiguousarray(upper.mT / np.sqrt(S)), np.ascontiguousarray(F)


def _solve(F: np.ndarray, tol: float, max_iter: int) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Alternate rounds of L-BFGS with certificates. Returns μ, Σ, the shares and the duality gap."""
    T, S, k, n = F.shape
    dual = _Dual(F, np.tile(np.eye(n)[-1], (T, S, 1)), np.zeros((T, k)))
    R, preconditioner = np.tile(np.eye(n) / np.sqrt(S), (T, S, 1, 1)), np.ones((T, S * n * n))
    mean, covariance, shares = np.full((T, k), np.nan), np.full((T, k, k), np.nan), np.full((T, S), np.nan)
    lower, upper, live, done = np.full(T, -np.inf), np.full(T, np.inf), np.arange(T), 0
    while True:
        # Rounds lengthen, because a problem that needs many gains more from L-BFGS's memory.
        n_steps = min(10 + 3 * done // 10, max_iter - done)
        done += n_steps
        x = descend(dual.objective, R.reshape(len(R), -1), preconditioner, n_steps, noise=2e-13 * k)
        R = x.reshape(R.shape)

        point = dual.at(R)
        feasible, reach, Q = _inflate(point)
        value, sizes = logdet(feasible), _sizes(R)
        better = value < upper[live]
        rows = live[better]
        upper[rows], mean[rows], covariance[rows] = value[better], point.mean[better], feasible[better]
        # At the optimum |R_s|² is the trace of the source's gain in μ, and those traces add up to k.
        shares[rows] = (sizes / sizes.sum(axis=1, keepdims=True))[better]
        lower[live] = np.fmax(lower[live], dual.lower_bound(R))

        going = upper[live] - lower[live] > tol
        if done == max_iter or not going.any():
            return mean, covariance, shares, upper - lower
        live = live[going]
        dual = replace(dual, anchor=point.mean).take(going).rotated(Q[going])
        R, preconditioner = _precondition(R[going] @ Q[going], reach[going])


def _inflate(point: _Point) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """C plus whatever part of each B_s B_s' sticks out of it, which is feasible.

    Also returns the eigenvalues and eigenvectors of B_s' C⁻¹ B_s: how far each source reaches, where
    1 is the edge of C, and in which directions.
    """
    E = np.linalg.inv(np.linalg.cholesky(point.C))[:, None] @ point.B
    reach, Q = np.linalg.eigh(E.mT @ E)
    excess = point.B @ Q * np.sqrt(1 - 1 / np.maximum(reach, 1))[:, :, None]
    return point.C + (excess @ excess.mT).sum(axis=1), reach, Q


def _precondition(R: np.ndarray, reach: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Make the rows of each R_s orthogonal, which changes no value, and estimate the inverse Hessian.

    With columns along the directions of ``reach``, the curvature at row i and column j is close to
    |1 - reach_j| + reach_j |row i|².
    """
    weights, P = np.linalg.eigh(R @ R.mT)
    reach = reach[:, :, None]
    curvature = np.abs(1 - reach) + reach * weights[..., None] + _DAMPING
    return P.mT @ R, 1 / curvature.reshape(len(R), -1)


def _sizes(R: np.ndarray) -> np.ndarray:
    """|R_s|², of shape (T, S)."""
    return np.vecdot(R, R).sum(axis=2)
