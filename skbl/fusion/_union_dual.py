"""The covariance union, solved through its dual with a certificate of optimality.

With B_s = [chol Σ_s, μ_s - μ], the union is the Σ of least determinant with Σ ≥ B_s B_s' for every s.
That is convex in Σ^(-1/2) and Σ^(-1/2) μ. Its dual has a matrix R_s of k + 1 columns for each source:

    minimise (Σ_s |R_s|² - logdet C) / 2,  where C = Σ_s B_s R_s' R_s B_s' and μ makes C smallest.

The dual has no constraints, so L-BFGS solves it. At its minimum C is the union. Any other R still
gives a feasible Σ and a lower bound on logdet Σ, and the solver stops when those two meet. Everything
else here only decides how soon they do.
"""

from dataclasses import dataclass, replace
from functools import partial
from itertools import accumulate
from typing import NamedTuple, Self

import numpy as np
from scipy.linalg import lapack

from skbl.fusion._algebra import Fused, as_matrices, diagonal, logdet, outer, symmetric, times
from skbl.fusion._lbfgs import descend
from skbl.fusion._union_lead import follow_lead

# When the means are close the dual hardly determines μ, and L-BFGS stalls. So each round ties μ to its
# last value with this weight. The bounds do not depend on it.
_ANCHOR_WEIGHT = 0.1
# The least curvature that the preconditioner assumes.
_DAMPING = 0.01
# From this many factors, arithmetic outweighs numpy's overhead. Problems are then solved one at a time,
# which lets each keep only the rows of R that it needs, or take the short cut in ``_union_lead``.
_MANY_FACTORS = 48

Multipliers = list[np.ndarray]  # each source's R_s, of shape (T, rank, k + 1)


class _Point(NamedTuple):
    """What a dual point implies."""

    mean: np.ndarray  # μ, (T, k)
    B: np.ndarray  # (T, S, k, k + 1)
    Y: np.ndarray  # every R_s B_s', one above the other: (T, total rank, k)
    C: np.ndarray  # (T, k, k)


@dataclass(frozen=True)
class _Dual:
    """A stack of dual problems, each source's in a basis of its own, where B_s = F_s - μ u_s'."""

    F: np.ndarray  # (T, S, k, k + 1)
    u: np.ndarray  # (T, S, k + 1)
    anchor: np.ndarray  # (T, k)

    def at(self, R: Multipliers, anchor_weight: float = _ANCHOR_WEIGHT) -> _Point:
        """μ is a least-squares fit, which makes C smallest in every direction at once."""
        pulls = np.stack([times(part.mT, times(part, self.u[:, s])) for s, part in enumerate(R)], axis=1)
        weight = np.vecdot(pulls, self.u).sum(axis=1, keepdims=True) + anchor_weight
        mean = (times(self.F, pulls).sum(axis=1) + anchor_weight * self.anchor) / weight
        B = self.F - mean[:, None, :, None] * self.u[:, :, None]
        Y = np.concatenate([part @ B[:, s].mT for s, part in enumerate(R)], axis=1)
        return _Point(mean, B, Y, Y.mT @ Y + anchor_weight * outer(mean - self.anchor))

    def objective(self, x: np.ndarray, ranks: list[int]) -> tuple[np.ndarray, np.ndarray]:
        """The value at a flattened R, and its gradient R_s - R_s B_s' C⁻¹ B_s."""
        _, B, Y, C = self.at(_unflatten(x, ranks))
        inverse, log_determinant = _inverse_and_logdet(_regular(C))
        pulled = [part @ B[:, s] for s, part in enumerate(_by_source(Y @ inverse, ranks))]
        return (np.vecdot(x, x) - log_determinant) / 2, x - _flatten(pulled)

    def lower_bound(self, R: Multipliers) -> np.ndarray:
        """No union has a logdet below logdet C - k log(Σ_s |R_s|² / k), for any R and without the anchor.

        If the means coincide, the part of R that acts on them only fades away, so try it at zero too.
        """
        k = self.anchor.shape[1]
        without_means = [part - part @ self.u[:, s, :, None] * self.u[:, s, None] for s, part in enumerate(R)]
        with np.errstate(divide="ignore", invalid="ignore"):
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
    k = means.shape[2]
    if k < _MANY_FACTORS:
        union = _by_whole_dual(means, covariances, tol, max_iter)
    else:
        unions = [
            follow_lead(mean, covariance, tol, max_iter)
            or _by_whole_dual(mean[None], covariance[None], tol, max_iter)
            for mean, covariance in zip(means, covariances, strict=True)
        ]
        union = Fused(*map(np.concatenate, zip(*unions, strict=True)))
    # Round outwards: with tight sources far apart, rounding alone could leave Σ singular.
    margin = as_matrices(diagonal(union.covariance)) * (k * np.finfo(float).eps)
    return union._replace(covariance=union.covariance + margin)


def _by_whole_dual(means: np.ndarray, covariances: np.ndarray, tol: float, max_iter: int) -> Fused:
    centre, root, F = _whiten(means, covariances)
    mean, covariance, shares, gap = _solve(F, tol, max_iter)
    covariance = symmetric(root @ covariance @ root.mT)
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
    R, preconditioner = [np.tile(np.eye(n) / np.sqrt(S), (T, 1, 1))] * S, np.ones((T, S * n * n))
    mean, covariance, shares = np.full((T, k), np.nan), np.full((T, k, k), np.nan), np.full((T, S), np.nan)
    lower, upper, live, done = np.full(T, -np.inf), np.full(T, np.inf), np.arange(T), 0
    while True:
        # The first round only has to yield a preconditioner. Later ones lengthen, because a hard problem
        # gains more from L-BFGS's memory.
        n_steps = min(10 + 3 * done // 10 if done else 4, max_iter - done)
        done += n_steps
        ranks = [part.shape[1] for part in R]
        objective = partial(dual.objective, ranks=ranks)
        R = _unflatten(descend(objective, _flatten(R), preconditioner, n_steps, noise=2e-13 * k), ranks)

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
        live, reach, Q = live[going], reach[going], Q[going]
        dual = replace(dual, anchor=point.mean).take(going).rotated(Q)
        restarts = [_restart(part[going] @ Q[:, s], reach[:, s], S) for s, part in enumerate(R)]
        R, preconditioner = [part for part, _ in restarts], _flatten([inverse for _, inverse in restarts])


def _inflate(point: _Point) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """C plus whatever part of each B_s B_s' sticks out of it, which is feasible.

    Also returns the eigenvalues and eigenvectors of B_s' C⁻¹ B_s: how far each source reaches, where
    1 is the edge of C, and in which directions.
    """
    C = _regular(point.C)
    E = np.linalg.inv(np.linalg.cholesky(C))[:, None] @ point.B
    reach, Q = np.linalg.eigh(E.mT @ E)
    excess = point.B @ Q * np.sqrt(1 - 1 / np.maximum(reach, 1))[:, :, None]
    return C + (excess @ excess.mT).sum(axis=1), reach, Q


def _restart(R: np.ndarray, reach: np.ndarray, n_sources: int) -> tuple[np.ndarray, np.ndarray]:
    """One source's R for the next round, with orthogonal rows, and its inverse curvature.

    The columns lie along the directions of ``reach``. The curvature at row i and column j is then close
    to |1 - reach_j| + reach_j |row i|². Only R'R matters, and at the optimum it is zero wherever the
    source falls short of the edge, so rows are needed only for the directions near the edge.
    """
    n = reach.shape[1]
    # A row of zeros has no gradient. Seeding each direction that sticks out lets a lost row come back.
    weights, rows = np.linalg.eigh(R.mT @ R + as_matrices(0.1 * np.clip(reach - 1, 0, 1)))
    rank = n
    if n > _MANY_FACTORS:
        # The second count sees to it that the rows dropped from all sources hold less than half of C.
        rank = min(n, max((reach > 0.9).sum() + 2, (weights * reach.max() > 0.5 / n_sources).sum()))
    weights, rows = np.maximum(weights[:, -rank:, None], 0), rows.mT[:, -rank:]
    reach = reach[:, None]
    return np.sqrt(weights) * rows, 1 / (np.abs(1 - reach) + reach * weights + _DAMPING)


def _regular(C: np.ndarray) -> np.ndarray:
    """A step can land on a singular C, and one such problem must not stop the stack."""
    return C + 1e-14 * diagonal(C).max(axis=1, initial=1)[:, None, None] * np.eye(C.shape[1])


def _inverse_and_logdet(C: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    if C.shape[1] >= _MANY_FACTORS:
        root, failed = lapack.dpotrf(C[0], lower=True)
        if not failed:
            inverse_root = lapack.dtrtri(root, lower=True)[0]
            return (inverse_root.T @ inverse_root)[None], 2 * np.log(root.diagonal()).sum(keepdims=True)
    return np.linalg.inv(C), logdet(C)


def _sizes(R: Multipliers) -> np.ndarray:
    """|R_s|², of shape (T, S)."""
    return np.stack([np.vecdot(part, part).sum(axis=1) for part in R], axis=1)


def _by_source(rows: np.ndarray, ranks: list[int]) -> Multipliers:
    return [rows[:, end - rank : end] for rank, end in zip(ranks, accumulate(ranks), strict=True)]


def _flatten(R: Multipliers) -> np.ndarray:
    return np.concatenate([part.reshape(len(part), -1) for part in R], axis=1)


def _unflatten(x: np.ndarray, ranks: list[int]) -> Multipliers:
    return _by_source(x.reshape(len(x), sum(ranks), -1), ranks)
