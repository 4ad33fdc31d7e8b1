"""The types that flow: a market, the panel made from it, and views."""

from skbl.data._align import numeric
from skbl.data._calendar import as_dates, periods_per_year
from skbl.data._history import History
from skbl.data._make_panel import make_panel
from skbl.data._market import Market, notes_and_doubts, risk_free_rates
from skbl.data._panel import FactorPanel, check_panel, history_of, rows_of, whole_views
from skbl.data._styles import standardise
from skbl.data._views import Views, join, reindex, revised

__all__ = [
    "FactorPanel",
    "History",
    "Market",
    "Views",
    "as_dates",
    "check_panel",
    "history_of",
    "join",
    "make_panel",
    "notes_and_doubts",
    "numeric",
    "periods_per_year",
    "reindex",
    "revised",
    "risk_free_rates",
    "rows_of",
    "standardise",
    "whole_views",
]
