"""From weights to evidence."""

from skbl.evaluation._backtest import Backtest, backtest
from skbl.evaluation._walk_forward import WalkForward

__all__ = ["Backtest", "WalkForward", "backtest"]
