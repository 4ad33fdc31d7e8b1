"""From a view to weights."""

from skbl.allocation._allocator import BLAPTAllocator
from skbl.allocation._classic import black_litterman, market_implied_returns
from skbl.allocation._constraints import Constraints
from skbl.allocation._plan import TradePlan, plan_trades
from skbl.allocation._posterior import bl_apt_posterior

__all__ = [
    "BLAPTAllocator",
    "Constraints",
    "TradePlan",
    "bl_apt_posterior",
    "black_litterman",
    "market_implied_returns",
    "plan_trades",
]
