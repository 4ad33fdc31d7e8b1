"""Steering risk: towards a volatility, and down in a drawdown."""

from collections.abc import Callable
from functools import cache

import numpy as np
from scipy.optimize import brentq

# With no risk left at the limit, a portfolio could never earn its way back.
_LEAST_CUSHION = 0.1
_WIDEST_SEARCH = 5  # powers of ten either side of the risk aversion given


def cushion(drawdown: float, max_drawdown: float | None) -> float:
    """The share of the usual risk to take: 1 − drawdown / max_drawdown, and at least a tenth."""
    return 1.0 if max_drawdown is None else max(1 - drawdown / max_drawdown, _LEAST_CUSHION)


def at_volatility(
    solve: Callable[[float], np.ndarray],
    volatility: Callable[[np.ndarray], float],
    target: float,
    start: float,
) -> np.ndarray:
    """The weights at the risk aversion whose forecast volatility is the target, or the nearest to it.

    Scaling the weights instead would break the constraints and ignore the cost of the trade.
    """
    weights = cache(lambda power: solve(start * 10.0**power))

    def excess(power: float) -> float:
        return float(np.log(max(volatility(weights(power)), 1e-12) / target))

    step = 1 if excess(0) > 0 else -1
    for power in range(step, step * (_WIDEST_SEARCH + 1), step):
        if excess(power) * step <= 0:
            return weights(brentq(excess, power - step, power, xtol=1e-7))
    return weights(step * _WIDEST_SEARCH)
