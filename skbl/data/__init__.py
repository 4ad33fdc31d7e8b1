"""From market data to a panel."""

from skbl.data._make_panel import make_panel
from skbl.data._market import Market
from skbl.data._panel import FactorPanel
from skbl.data._views import Views
from skbl.data.readers import read_french, read_market

__all__ = ["FactorPanel", "Market", "Views", "make_panel", "read_french", "read_market"]
