"""The covariance of factor returns, and the specific variance of assets."""

from skbl.risk._paper import paper_risk

__all__ = ["paper_risk"]
