"""Fuse several forecasts into one Black-Litterman portfolio, as a scikit-learn pipeline."""

from skbl import _moved, datasets, plots
from skbl._version import __version__
from skbl.allocation import BLAPTAllocator, Constraints, TradePlan, plan_trades
from skbl.data import FactorPanel, Market, Views, make_panel
from skbl.evaluation import Backtest, Study, WalkForward, backtest, compare_strategies, run_study
from skbl.fusion import CovarianceIntersection, CovarianceUnion, GatedUnion, InverseCI, PrecisionWeighted
from skbl.io import read_french, read_market
from skbl.posterior import bl_apt_posterior, black_litterman, market_implied_returns
from skbl.risk import RiskModel
from skbl.views import ARIMAView, BoostView, GPView, RegressorView, RollingViews

# In the order that data flows, which is also the order of the API reference.
__all__ = [  # noqa: RUF022
    "Market",
    "read_market",
    "read_french",
    "datasets",
    "make_panel",
    "FactorPanel",
    "Views",
    "RiskModel",
    "ARIMAView",
    "GPView",
    "BoostView",
    "RegressorView",
    "RollingViews",
    "PrecisionWeighted",
    "CovarianceIntersection",
    "InverseCI",
    "CovarianceUnion",
    "GatedUnion",
    "BLAPTAllocator",
    "Constraints",
    "bl_apt_posterior",
    "plan_trades",
    "TradePlan",
    "black_litterman",
    "market_implied_returns",
    "WalkForward",
    "backtest",
    "Backtest",
    "run_study",
    "Study",
    "compare_strategies",
    "plots",
    "__version__",
]

_moved.keep_old_imports()
