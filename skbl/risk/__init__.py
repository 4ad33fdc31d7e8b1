"""The covariance of factor returns, and the specific variance of assets."""

from skbl.risk._paper import paper_noise

__all__ = ["paper_noise"]
