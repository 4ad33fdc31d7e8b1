"""Everything that is believed on one date."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from skbl._design import Design
from skbl.data import History, Risk
from skbl.posterior._opinions import Opinion
from skbl.posterior._priors import Belief
from skbl.posterior._update import Gaussian, Posterior, as_matrix
from skbl.risk import covariance_of


class Outlook(NamedTuple):
    """It serves any assets, since a book may hold some that are outside the universe."""

    history: History
    risk: Risk | None
    t: int
    belief: Belief  # what the next date's prior builds on
    factor_noise: np.ndarray
    premia: Gaussian
    alphas: Gaussian  # the mean and variance for each of all assets
    implied: (
        tuple[np.ndarray, np.ndarray] | None
    )  # the premia and alphas of the equilibrium, if it is the prior
    believed: dict[str, float]  # each source's share; the rest is the prior's
    opinion: Opinion  # the models' fused view
    confidence: np.ndarray  # the weights of its two moves: (1, 0) is Bayes' rule

    def posterior(self, assets: np.ndarray) -> Posterior:
        """E(f | q) = E(θ | q) and var(f | q) = var(θ | q) + F, and likewise for the alphas."""
        B, F, D = covariance_of(self.history, self.risk, self.t, assets, self.factor_noise)
        alphas, variances = (part[assets] for part in self.alphas)
        design = Design(B, self.history.industries_of(self.t, assets))
        return Posterior(B, self.premia[0], as_matrix(self.premia[1]) + F, D + variances, alphas, design)

    def beyond_equilibrium(self, posterior: Posterior, assets: np.ndarray) -> Posterior:
        """The same risk, with the returns that a benchmark does not already stand for."""
        if self.implied is None:
            return posterior
        premia, alphas = self.implied
        return replace(
            posterior, factor_mean=posterior.factor_mean - premia, alpha=posterior.alpha - alphas[assets]
        )
