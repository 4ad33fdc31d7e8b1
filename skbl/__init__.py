from skbl import datasets
from skbl.data import FactorPanel, Market, Views, make_panel
from skbl.views import ARIMAView, BoostView, GPView, RegressorView, RollingViews
from skbl.allocation import BLAPTAllocator, Constraints, TradePlan, bl_apt_posterior, plan_trades
from skbl.evaluation import Backtest, WalkForward, backtest
