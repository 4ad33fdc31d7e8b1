"""A short cut to the union's dual optimum, for one problem of many factors.

Most rows of R belong to the widest source, the lead, and only ask that the union cover its own
covariance. Given the other rows, those have a closed form. In units where that covariance is I, they
raise to 1 each eigenvalue of Y'Y that is below it, where Y stacks the other rows' R_s B_s'. With c the
eigenvalues of the small matrix Y Y', what is left of the dual in ``_union_dual`` is

    minimise (Σ_s |R_s|² - Σ log max(c, 1) - Σ min(c, 1)) / 2.

That has a third of the unknowns, and takes half of the steps. It can stall where the means are close, or
the lead is far narrower than the others in some direction, so its result counts only once certified.
"""

from dataclasses import dataclass
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from skbl.fusion._lbfgs import descend

# The first round only has to show which rows are needed.
_ROUNDS = (4, 25, 30, 40)
# A direction in which a source reaches this share of the edge gets a row.
_NEAR = 0.9
# The least curvature that the preconditioner assumes.
_DAMPING = 0.01


class _Point(NamedTuple):
    """What the rows imply."""

    mean: np.ndarray  # μ, (k,)
    Y: np.ndarray  # (rows, k)
    c: np.ndarray  # the eigenvalues of Y Y'
    Q: np.ndarray  # and its eigenvectors

    def function(self, values: np.ndarray) -> np.ndarray:
        """Y Y' with other eigenvalues."""
        return self.Q * values @ self.Q.T


@dataclass
class _Reduced:
    """The dual without the lead's own rows. The columns of R_s are in ``bases[s]``: B_s = F_s - μ u_s'."""

    F: np.ndarray  # (S, k, k + 1)
    bases: np.ndarray  # (S, k + 1, k + 1), whose last rows are u
    R: list[np.ndarray]

    @property
    def places(self) -> list[slice]:
        return [slice(*ends) for ends in pairwise(accumulate(map(len, self.R), initial=0))]

    def at(self, R: list[np.ndarray]) -> _Point:
        pulls = np.concatenate([part @ basis[-1] for part, basis in zip(R, self.bases, strict=True)])
        Y = np.concatenate([part @ F.T for part, F in zip(R, self.F, strict=True)])
        mean = pulls @ Y / (pulls @ pulls + 1e-24)
        Y -= pulls[:, None] * mean
        return _Point(mean, Y, *np.linalg.eigh(Y @ Y.T))

    def improve(self, preconditioner: np.ndarray, n_steps: int, enough: float) -> bool:
        """Take steps, and tell whether the length of the gradient is down to ``enough``."""
        places, (_, k, n) = self.places, self.F.shape

        def objective(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            rows = x.reshape(-1, n)
            point = self.at([rows[place] for place in places])
            raised = np.maximum(point.c, 1)
            pulled = point.function(1 / raised) @ point.Y
            back, gradient = pulled @ point.mean, rows.copy()
            for place, F, basis in zip(places, self.F, self.bases, strict=True):
                gradient[place] -= pulled[place] @ F - back[place, None] * basis[-1]
            value = np.vecdot(x, x) - (np.log(raised) + np.minimum(point.c, 1)).sum()
            return value / 2, gradient.reshape(1, -1)

        # An eigenvalue is rounded in proportion to the largest.
        noise = 2e-13 * k + 1e-15 * self.at(self.R).c[-1]
        start = np.concatenate(self.R).reshape(1, -1)
        x, gradient = descend(objective, start, preconditioner.reshape(1, -1), n_steps, noise, enough)
        self.R = [x.reshape(-1, n)[place] for place in places]
        return bool(np.linalg.norm(gradient) <= enough)

    def choose_rows(self, s: int, *, first: bool) -> np.ndarray | None:
        """Turn a source's basis to the directions of its reach, and keep a row for each near the edge.

        Returns the reach, or None for a source that is well inside everywhere but along its rows.
        """
        point, R, n = self.at(self.R), self.R[s], self.F.shape[2]
        B, raised = self.F[s] - point.mean[:, None] * self.bases[s, -1], np.maximum(point.c, 1)
        inside = (point.Q * np.sqrt(raised - 1) / raised).T @ point.Y @ B
        reaches = B.T @ B - inside.T @ inside
        if len(R) == 1 and not lapack.dpotrf(np.eye(n) / 2 - reaches + 10 * R.T @ R)[1]:
            return None
        reach, Q = np.linalg.eigh(reaches)
        self.F[s], self.bases[s], R = self.F[s] @ Q, self.bases[s] @ Q, R @ Q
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
        point = self.at(self.R)
        slacks = point.function(1 - 1 / np.maximum(point.c, 1))
        curvature = np.ones((len(point.Y), self.F.shape[2]))
        for s, reach in reaches.items():
            if reach is None:
                continue
            place, sizes = self.places[s], self.R[s] @ self.R[s].T
            weighted = sizes @ slacks[place, place]
            # The last term sets apart the rows that are fading away.
            slack, rows = np.linalg.eigh((weighted + weighted.T) / 2 + 1e-3 * sizes)
            R, slack = rows.T @ self.R[s], np.clip(slack, 0, 1)[:, None]
            own = np.vecdot(R.T, R.T) * np.maximum(2 * np.vecdot(R, R)[:, None] - slack, 0)
            self.R[s], curvature[place] = R, np.abs(1 - reach) + reach * slack + own + _DAMPING
        return 1 / curvature

    def whole(self, lead: int) -> list[np.ndarray]:
        """Every R_s in the basis that it came in, the lead's own rows among them."""
        point, k = self.at(self.R), self.F.shape[1]
        cut = 1 / (np.maximum(point.c, 1) + np.sqrt(np.maximum(1 - point.c, 0)))
        own = np.pad(np.eye(k) - point.Y.T @ point.function(cut) @ point.Y, ((0, 0), (0, 1)))
        R = [part @ basis.T for part, basis in zip(self.R, self.bases, strict=True)]
        R[lead] = np.concatenate([R[lead], own])
        return R


def follow_lead(F: np.ndarray, tol: float, max_iter: int) -> list[np.ndarray] | None:
    """Each source's R_s where the dual is flat, or None if that was not reached.

    ``F`` holds each B_s at the centre of the means, in units where the average B_s B_s' is I, and with a
    lower triangle for the root of Σ_s.
    """
    S, k, n = F.shape
    lead, *others = np.argsort(-np.square(F[..., :k]).sum(axis=(1, 2)), kind="stable")
    # Each source starts with one row, towards its mean.
    towards = F[:, None, :, k] @ F + 1e-12 * np.eye(n)[-1]
    R = list(0.8 * towards / np.linalg.norm(towards, axis=2, keepdims=True))
    inverse, singular = lapack.dtrtri(np.tril(F[lead, :, :k]), lower=True)
    # With a narrower lead, rounding in the eigenvalues hides the gradient.
    if singular or not np.abs(inverse).max() < 1e4:
        return None
    dual = _Reduced(inverse @ F, np.tile(np.eye(n), (S, 1, 1)), R)
    for i, n_steps in enumerate(_ROUNDS):
        if (max_iter := max_iter - n_steps) < 0:
            break
        reaches = {s: dual.choose_rows(s, first=i == 0) for s in others}
        if dual.improve(dual.precondition(reaches), n_steps, tol / 10):
            return dual.whole(lead)
    return None
