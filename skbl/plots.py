"""The pictures of a study. Each function draws on the axes ``ax``, or on new ones, and returns them."""

from skbl.evaluation._plot_performance import cumulative_return, drawdown, sharpe_ratios, volatility
from skbl.evaluation._plot_views import calibration, ellipses, factor_returns, source_shares

__all__ = [
    "calibration",
    "cumulative_return",
    "drawdown",
    "ellipses",
    "factor_returns",
    "sharpe_ratios",
    "source_shares",
    "volatility",
]
