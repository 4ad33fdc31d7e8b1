"""Many views to one (section 3 of the paper)."""

from skbl.fusion._gated import GatedUnion
from skbl.fusion._intersection import CovarianceIntersection
from skbl.fusion._inverse import InverseCI
from skbl.fusion._precision import PrecisionWeighted
from skbl.fusion._union import CovarianceUnion

__all__ = ["CovarianceIntersection", "CovarianceUnion", "GatedUnion", "InverseCI", "PrecisionWeighted"]
