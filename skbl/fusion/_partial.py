"""Fusing estimates that each speak of a few directions only, as views on assets and spreads do.

Such an estimate has a singular precision P'Ω⁻¹P, so it has no covariance on the whole space.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from skbl.fusion._algebra import Fused, add_precisions, invert, symmetric

# The sine of the angle under which two directions are the same.
_PARALLEL = 1e-7

Fuse = Callable[[np.ndarray, np.ndarray], Fused]


class Partial(NamedTuple):
    """It says that Px = q, with an error of covariance Ω."""

    rows: np.ndarray  # (r, d), P
    mean: np.ndarray  # (r,), q
    covariance: np.ndarray  # (r, r), Ω
    shares: np.ndarray  # (S,), of the original sources; they add up to one


def span(rows: np.ndarray) -> np.ndarray:
    """An orthonormal basis of the rows' span."""
    _, sizes, basis = np.linalg.svd(rows / np.linalg.norm(rows, axis=1, keepdims=True), full_matrices=False)
    return basis[sizes > _PARALLEL]


def in_information_form(estimates: list[Partial]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A basis of all that they speak of, and on it each one's mean and precision P'Ω⁻¹P."""
    basis = span(np.vstack([estimate.rows for estimate in estimates]))
    means, precisions = [], []
    for rows, mean, covariance, _ in estimates:
        P, weights = rows @ basis.T, invert(covariance)
        own = span(P)
        inner = P @ own.T
        means.append(np.linalg.solve(inner.T @ weights @ inner, inner.T @ weights @ mean) @ own)
        precisions.append(symmetric(P.T @ weights @ P))
    return basis, np.array(means), np.array(precisions)


def add_information(estimates: list[Partial], weights: np.ndarray | None = None) -> Partial:
    """Σ⁻¹ = Σ_s ω_s P_s'Ω_s⁻¹P_s, and the mean likewise. The weights ω default to one."""
    basis, means, precisions = in_information_form(estimates)
    precisions = precisions if weights is None else precisions * weights[:, None, None]
    return _on(basis, add_precisions(means[None], precisions[None]), estimates)


def distinct(estimates: list[Partial]) -> list[Partial]:
    """Each estimate once, however it is written. Those that say the same split their share."""
    _, means, precisions = in_information_form(estimates)
    groups: dict[int, list[Partial]] = {}
    for i, estimate in enumerate(estimates):
        first = next(
            j for j in range(i + 1) if _close(precisions[i], precisions[j]) and _close(means[i], means[j])
        )
        groups.setdefault(first, []).append(estimate)
    return [same[0]._replace(shares=np.mean([x.shares for x in same], axis=0)) for same in groups.values()]


def where_they_overlap(estimates: list[Partial], fuse: Fuse) -> Partial:
    """Fuse on the directions that estimates share, and keep what each says of the rest, given those.

    Each estimate is its marginal on the shared directions times its conditional on the others. The
    marginals have full covariances, so any fuser applies. This repeats until nothing is shared.
    """
    # An order of their own, so that the order of a sheet's rows does not matter.
    pieces = [add_information([estimate]) for estimate in estimates]
    pieces.sort(
        key=lambda x: (-len(x.rows), float(f"{np.trace(x.covariance):.9g}"), float(f"{x.mean @ x.mean:.9g}"))
    )
    while len(span(np.vstack([x.rows for x in pieces]))) < sum(len(x.rows) for x in pieces):
        team, shared = _team(pieces)
        if not team:
            # As with a − b, b − c and c − a, where only two together overlap the third.
            pieces = [add_information(pieces[:2]), *pieces[2:]]
            continue
        marginals, rests = zip(*(_split(pieces[i], shared) for i in team), strict=True)
        means, covariances = (
            np.array([getattr(x, part) for x in marginals]) for part in ("mean", "covariance")
        )
        fused = _on(shared, fuse(means[None], covariances[None]), list(marginals))
        others = [x for i, x in enumerate(pieces) if i not in team]
        pieces = [fused, *(add_information([rest]) for rest in rests if len(rest.rows)), *others]
    return add_information(pieces)


def _team(pieces: list[Partial]) -> tuple[list[int], np.ndarray]:
    """Two or more pieces with directions in common, and a basis of those."""
    for first, piece in enumerate(pieces):
        team, shared = [first], piece.rows
        for other in range(first + 1, len(pieces)):
            rows = pieces[other].rows
            turn, sines, _ = np.linalg.svd(shared - shared @ rows.T @ rows, full_matrices=False)
            if (sines <= 2 * _PARALLEL).any():
                team, shared = [*team, other], turn[:, sines <= 2 * _PARALLEL].T @ shared
        if len(team) > 1:
            return team, shared
    return [], np.empty(0)


def _split(piece: Partial, shared: np.ndarray) -> tuple[Partial, Partial]:
    """The marginal on the shared directions s, and the conditional: a view on r − Ω_rs Ω_ss⁻¹ s."""
    inside = shared @ piece.rows.T
    outside = np.linalg.svd(inside)[2][len(shared) :]
    marginal = symmetric(inside @ piece.covariance @ inside.T)
    rest = outside - outside @ piece.covariance @ inside.T @ invert(marginal) @ inside
    conditional = rest @ piece.rows, rest @ piece.mean, symmetric(rest @ piece.covariance @ rest.T)
    return Partial(shared, inside @ piece.mean, marginal, piece.shares), Partial(*conditional, piece.shares)


def _on(basis: np.ndarray, fused: Fused, estimates: list[Partial]) -> Partial:
    shares = fused.shares[0] @ np.array([estimate.shares for estimate in estimates])
    return Partial(basis, fused.mean[0], fused.covariance[0], shares)


def _close(a: np.ndarray, b: np.ndarray) -> bool:
    return bool(np.abs(a - b).max() <= 1e-9 * np.abs(b).max())


def nothing_of(estimate: Partial) -> Partial:
    """No opinion, on the same space."""
    return Partial(estimate.rows[:0], np.empty(0), np.empty((0, 0)), 0 * estimate.shares)
