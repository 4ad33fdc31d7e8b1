"""How far a view moves the premia from the prior: as it says, or as its record says."""

import numpy as np

from skbl.fusion import Record, bets_on
from skbl.posterior._update import Gaussian, as_matrix, update_premia, view_gain
from skbl.risk import Covariance, spread_over


def as_stated(prior: Gaussian, view: Gaussian, seen: np.ndarray) -> tuple[Gaussian, float]:
    """Bayes' rule, and the part of the view that gets through."""
    if not seen.any():
        return prior, 0.0
    V = prior[1][seen] if prior[1].ndim == 1 else prior[1][np.ix_(seen, seen)]
    return update_premia(prior, view, seen), view_gain(V, view[1])


def two_moves(prior: Gaussian, view: Gaussian, seen: np.ndarray, factors: np.ndarray) -> np.ndarray:
    """E(θ | q) − ξ and q − ξ, as columns. Both are linear in q − ξ."""
    bayes = update_premia(prior, view, seen)[0] - prior[0]
    return np.column_stack([bayes, spread_over(factors, seen, view[0] - prior[0][seen])])


def as_learned(
    prior: Gaussian,
    view: Gaussian,
    seen: np.ndarray,
    record: Record,
    t: int,
    covariance: Covariance,
    alphas: np.ndarray,
) -> tuple[Gaussian, float, np.ndarray]:
    """ξ + w₁(E(θ | q) − ξ) + w₂(q − ξ), with w ≥ 0 from the record of those moves, and no further than q.

    The first trusts the view's stated uncertainty, date by date and factor by factor. The second ignores
    it, and lets a modest source with a good record move the premia further than it dares to.
    """
    if not seen.any():
        return prior, 0.0, np.zeros(2)
    (xi, V), ((_, variance), gain) = prior, as_stated(prior, view, seen)
    moves = two_moves(prior, view, seen, covariance.factors)
    weights = record.weigh(bets_on(t, covariance, moves, covariance.exposures @ xi + alphas))
    weights /= max(weights @ [gain, 1.0], 1.0)
    variance = as_matrix(V) + min(weights[0], 1.0) * (as_matrix(variance) - as_matrix(V))
    return (xi + moves @ weights, variance), float(weights @ [gain, 1.0]), weights
