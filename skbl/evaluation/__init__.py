"""From weights to evidence."""

from skbl.evaluation._backtest import Backtest, backtest
from skbl.evaluation._run_study import run_study
from skbl.evaluation._significance import compare_strategies
from skbl.evaluation._study import Study
from skbl.evaluation._walk_forward import WalkForward

__all__ = ["Backtest", "Study", "WalkForward", "backtest", "compare_strategies", "run_study"]
