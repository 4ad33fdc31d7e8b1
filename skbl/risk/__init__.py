"""The covariance of factor returns, and the specific variance of assets."""

from skbl.risk._model import RiskModel
from skbl.risk._paper import paper_noise

__all__ = ["RiskModel", "paper_noise"]
