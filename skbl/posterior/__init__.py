"""From a prior and a view to the distribution of the next returns."""

from skbl.posterior._beliefs import Belief, FactorModel, Outlook
from skbl.posterior._classic import black_litterman, market_implied_returns
from skbl.posterior._update import Posterior, best_weights, bl_apt_posterior, volatility

__all__ = [
    "Belief",
    "FactorModel",
    "Outlook",
    "Posterior",
    "best_weights",
    "bl_apt_posterior",
    "black_litterman",
    "market_implied_returns",
    "volatility",
]
