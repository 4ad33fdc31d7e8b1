from skbl import datasets
from skbl.data import FactorPanel, Market, Views, make_panel
from skbl.views import ARIMAView, BoostView, GPView, RegressorView, RollingViews
from skbl.allocation import BLAPTAllocator, Constraints, TradePlan, bl_apt_posterior, plan_trades
from skbl.evaluation import Backtest, WalkForward, backtest
from skbl import plots
from skbl.evaluation._run_study import run_study
from skbl.evaluation._significance import compare_strategies
from skbl.evaluation._study import Study
from skbl.fusion import CovarianceIntersection, CovarianceUnion, GatedUnion, InverseCI, PrecisionWeighted
from skbl.allocation._classic import black_litterman, market_implied_returns
