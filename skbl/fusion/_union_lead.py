"""A short cut to the covariance union, for one problem of many factors.

In the dual of ``_union_dual``, most rows of R belong to the widest source, the lead, and only ask that
the union cover its own covariance. Given the other rows, those have a closed form. In units where that
covariance is I, they raise to 1 each eigenvalue of Y'Y that is below it, where Y stacks the other rows'
R_s B_s'. That gives C. With c the eigenvalues of the small matrix Y Y', what is left is

    minimise (Σ_s |R_s|² - Σ log max(c, 1) - Σ min(c, 1)) / 2,

which has a third of the unknowns, and takes half of the steps. It can stall where the means are close, or
the lead is far narrower than the others in some direction. So a result counts only with a certificate.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack
from scipy.linalg.blas import dger

from skbl.fusion._algebra import Fused, as_matrices, symmetric
from skbl.fusion._lbfgs import descend_one

# The steps of each round. The first only has to show which rows are needed.
_ROUNDS = (5, 30, 30, 40)
# A direction in which a source reaches this share of the edge gets a row.
_NEAR = 0.995
# The least curvature that the preconditioner assumes.
_DAMPING = 0.01
# Where a source is this many of the lead's standard deviations wide, rounding hides the gradient.
_WIDEST = 1e4
# Sources whose variances tie can split their shares in many ways. Only the whole dual splits them evenly.
_TIE = 1e-6


class _Point(NamedTuple):
    """What the rows imply."""

    mean: np.ndarray  # μ, (k,)
    Y: np.ndarray  # (rows, k)
    # μ is a least-squares fit, which leaves Y Y' zero in this one direction.
    null: np.ndarray  # (rows,)

    def function(self, of: Callable[[np.ndarray], np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        """c, and Y Y' with a function of max(c, 1) in its place."""
        c, Q = np.linalg.eigh(self.Y @ self.Y.T)
        return c, Q * of(np.maximum(c, 1)) @ Q.T

    def cover(self) -> tuple[float, np.ndarray]:
        """Σ log max(c, 1) + Σ min(c, 1), and half its gradient, Y C⁻¹."""
        full = dger(2.0, self.null, self.null, a=(self.Y @ self.Y.T).T, overwrite_a=True)
        root, n = lapack.dpotrf(full, lower=True)[0], len(full)
        full.flat[:: n + 1] -= 1
        if _is_positive(full):
            # Every other c is above 1, as it mostly is, and Cholesky's factor is quicker than eigenvectors.
            inverse = lapack.dtrtri(root, lower=True)[0]
            return 2 * np.log(root.diagonal()).sum() - math.log(2) + n - 1, inverse.T @ inverse @ self.Y
        c, inverse = self.function(np.reciprocal)
        return (np.log(np.maximum(c, 1)) + np.minimum(c, 1)).sum(), inverse @ self.Y


@dataclass
class _Reduced:
    """The dual without the lead's own rows. Each source has its own basis, in which B_s = F_s - μ u_s'."""

    F: np.ndarray  # (S, k + 1, k + 1): each F_s, with u_s below it
    R: list[np.ndarray]

    @property
    def places(self) -> list[slice]:
        return [slice(*ends) for ends in pairwise(accumulate(map(len, self.R), initial=0))]

    def at(self, R: list[np.ndarray]) -> _Point:
        both = np.concatenate([part.dot(F.T) for part, F in zip(R, self.F, strict=True)])
        Y, pulls = both[:, :-1], both[:, -1]
        size = pulls.dot(pulls) + 1e-24
        mean = (pulls / size).dot(Y)
        return _Point(mean, Y - pulls[:, None] * mean, pulls / math.sqrt(size))

    def choose_rows(self, s: int, *, first: bool) -> np.ndarray | None:
        """Turn a source's basis to the directions of its reach, and keep a row for each near the edge.

        Returns the reach, or None for a source that is well inside everywhere but along its one row.
        """
        point, R, n = self.at(self.R), self.R[s], self.F.shape[2]
        B = self.F[s, :-1] - point.mean[:, None] * self.F[s, -1]
        inside = point.function(lambda c: np.sqrt(c - 1) / c)[1] @ point.Y @ B
        reaches = B.T @ B - inside.T @ inside
        if len(R) == 1 and _is_positive(np.eye(n) / 2 - reaches + 10 * R.T * R):
            return None
        reach, Q = np.linalg.eigh(reaches)
        self.F[s], R = self.F[s] @ Q, R @ Q
        # A row of zeros has no gradient, so each direction that sticks out is seeded.
        seeds = 1 - np.vecdot(R.T, R.T) if first else 0.1 * np.minimum(reach - 1, 1)
        R = np.concatenate([R, np.diag(np.sqrt(np.maximum(seeds, 0)))[reach > 1]])
        weights, rows = np.linalg.eigh(R @ R.T)
        self.R[s] = (rows.T @ R)[-max(1, (reach > _NEAR).sum(), (weights > 0.05).sum()) :]
        return reach

    def precondition(self, reaches: dict[int, np.ndarray | None]) -> np.ndarray:
        """Turn each source's rows so that the curvature is close to diagonal, and return its inverse.

        A row's slack is how far the lead falls short of the edge in its direction. The curvature is
        1 - reach (1 - slack) in a column that the source does not fill, and 2 in one that it does.
        """
        slacks = self.at(self.R).function(lambda c: 1 - 1 / c)[1]
        curvature = np.ones((len(slacks), self.F.shape[2]))
        for s, reach in reaches.items():
            if reach is not None:
                place, sizes = self.places[s], self.R[s] @ self.R[s].T
                # The last term sets apart the rows that are fading away.
                slack, rows = np.linalg.eigh(symmetric(sizes @ slacks[place, place]) + 1e-3 * sizes)
                R, slack = rows.T @ self.R[s], np.clip(slack, 0, 1)[:, None]
                own = np.vecdot(R.T, R.T) * np.maximum(2 * np.vecdot(R, R)[:, None] - slack, 0)
                self.R[s], curvature[place] = R, np.abs(1 - reach) + reach * slack + own + _DAMPING
        return 1 / curvature

    def improve(self, preconditioner: np.ndarray, n_steps: int, enough: float) -> float:
        """Take steps, and return the length of the gradient."""
        places, n = self.places, self.F.shape[2]
        sources = list(zip(places, self.F, strict=True))

        def objective(x: np.ndarray) -> tuple[float, np.ndarray]:
            rows = x.reshape(-1, n)
            point = self.at([rows[place] for place in places])
            covered, pulled = point.cover()
            pulled = np.concatenate([pulled, pulled.dot(-point.mean)[:, None]], axis=1)
            back = np.concatenate([pulled[place].dot(F) for place, F in sources])
            return (x.dot(x) - covered) / 2, x - back.ravel()

        # An eigenvalue is rounded in proportion to the largest.
        noise = 2e-13 * n + 1e-15 * np.square(self.at(self.R).Y).sum()
        x, left = descend_one(
            objective, np.concatenate(self.R).ravel(), preconditioner.ravel(), n_steps, noise, enough
        )
        self.R = [x.reshape(-1, n)[place] for place in places]
        return left

    def certified(self, lead: int, tol: float) -> tuple[np.ndarray, np.ndarray, np.ndarray] | None:
        """μ, a Σ a hair above C, and the shares, if that Σ covers every source and is within ``tol``.

        No union has a logdet below logdet C - k log(Σ_s |R_s|² / k), the lead's own rows included.
        """
        point, k = self.at(self.R), self.F.shape[1] - 1
        c, raised = point.function(lambda c: 1 - 1 / c)
        covariance = np.exp(0.9 * tol / k) * (np.eye(k) + point.Y.T @ raised @ point.Y)
        sizes = np.array([np.vdot(part, part) for part in self.R])
        sizes[lead] += k - np.minimum(c, 1).sum()
        roots = self.F[:, :-1] - point.mean[:, None] * self.F[:, -1:]
        # The last term allows for the rounding of c.
        gap = 0.9 * tol + k * np.log(sizes.sum() / k) + np.finfo(float).eps * c.sum()
        if gap <= tol and all(_is_positive(covariance - B @ B.T) for B in roots):
            return point.mean, covariance, sizes / sizes.sum()
        return None


def follow_lead(means: np.ndarray, covariances: np.ndarray, tol: float, max_iter: int) -> Fused | None:
    """The union of one problem, as a stack of one, or None if it was not found in this way."""
    S, k = means.shape
    roots = as_matrices(np.sqrt(covariances)) if covariances.ndim == 2 else np.linalg.cholesky(covariances)
    variances, centre = np.vecdot(roots, roots), means.mean(axis=0)
    ranked = np.sort(variances, axis=0)
    if (ranked[1:] < (1 + _TIE) * ranked[:-1]).any():
        return None
    # The certificate spends all of it, and a looser one would save few steps.
    tol = min(tol, 1e-8)
    lead, *others = np.argsort(-(variances / variances.sum(axis=0)).sum(axis=1), kind="stable")
    B = np.concatenate([roots, (means - centre)[:, :, None]], axis=2)
    F = lapack.dtrtri(roots[lead], lower=True)[0] @ B
    if not np.abs(F).max() < _WIDEST:
        return None
    # Each source starts with one row, towards its mean.
    towards = ((means - centre) / variances.sum(axis=0))[:, None] @ B + 1e-12 * np.eye(k + 1)[-1]
    R = list(0.8 * towards / np.linalg.norm(towards, axis=2, keepdims=True))
    dual = _Reduced(np.concatenate([F, np.tile(np.eye(k + 1)[-1], (S, 1, 1))], axis=1), R)
    left = 1.0
    for i, n_steps in enumerate(_ROUNDS):
        if (max_iter := max_iter - n_steps) < 0:
            break
        reaches = {s: dual.choose_rows(s, first=i == 0) for s in others}
        # A certificate that is narrowly missed needs a little more.
        before, left = left, dual.improve(dual.precondition(reaches), n_steps, tol / k * 0.2 ** max(i - 1, 0))
        if i and (found := dual.certified(lead, tol)):
            mean, covariance, shares = (part[None] for part in found)
            root = roots[lead]
            return Fused(centre + mean @ root.T, symmetric(root @ covariance @ root.T), shares, np.zeros(1))
        if not left < before / 2:
            break
    return None


def _is_positive(matrix: np.ndarray) -> bool:
    """Whether it is positive definite. Some builds of LAPACK let NaN through."""
    root, failed = lapack.dpotrf(matrix, lower=True, clean=False)
    return not failed and math.isfinite(root[-1, -1])
