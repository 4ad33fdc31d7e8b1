"""From beliefs to weights: limits, solvers, the allocator and the plan."""

from skbl.allocation._allocator import BLAPTAllocator, trader_for
from skbl.allocation._constraints import Constraints
from skbl.allocation._make_strategy import CALIBRATED, make_strategy
from skbl.allocation._plan import TradePlan
from skbl.allocation._plan_trades import plan_trades
from skbl.allocation._replay import replay, targets_on
from skbl.allocation._strategy import is_search, take_apart, transformed
from skbl.allocation._trading import Step

__all__ = [
    "CALIBRATED",
    "BLAPTAllocator",
    "Constraints",
    "Step",
    "TradePlan",
    "is_search",
    "make_strategy",
    "plan_trades",
    "replay",
    "take_apart",
    "targets_on",
    "trader_for",
    "transformed",
]
