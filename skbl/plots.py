"""The pictures of a study. Each function draws on the axes ``ax``, or on new ones, and returns them."""

from skbl.report import (
    calibration,
    cumulative_return,
    drawdown,
    ellipses,
    expected_returns,
    factor_returns,
    sharpe_ratios,
    source_shares,
    volatility,
)

__all__ = [
    "calibration",
    "cumulative_return",
    "drawdown",
    "ellipses",
    "expected_returns",
    "factor_returns",
    "sharpe_ratios",
    "source_shares",
    "volatility",
]
