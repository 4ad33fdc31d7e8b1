"""The types that flow: a market, the panel made from it, and views."""

from skbl.data._align import Unshared, as_of, numeric, refuse
from skbl.data._calendar import as_date, as_dates, frequency, per_year
from skbl.data._faults import Doubt, wrong_units
from skbl.data._history import History, MarketRows
from skbl.data._listing import average_return, follow_lives
from skbl.data._make_panel import make_panel
from skbl.data._market import Market, notes_and_doubts, risk_free_rates, row_frequency
from skbl.data._panel import (
    FactorPanel,
    carrying,
    check_panel,
    derived,
    history_of,
    last_fusion,
    reaching_back,
    risk_of,
    rows_of,
    settled,
    stated_of,
    stating,
    whole_views,
)
from skbl.data._periods import WindowSums
from skbl.data._risk import Risk
from skbl.data._stated import STATED_COLUMNS, Stated, Statement, checked_table
from skbl.data._styles import standardise
from skbl.data._views import Views, join, reindex, revised

__all__ = [
    "STATED_COLUMNS",
    "Doubt",
    "FactorPanel",
    "History",
    "Market",
    "MarketRows",
    "Risk",
    "Stated",
    "Statement",
    "Unshared",
    "Views",
    "WindowSums",
    "as_date",
    "as_dates",
    "as_of",
    "average_return",
    "carrying",
    "check_panel",
    "checked_table",
    "derived",
    "follow_lives",
    "frequency",
    "history_of",
    "join",
    "last_fusion",
    "make_panel",
    "notes_and_doubts",
    "numeric",
    "per_year",
    "reaching_back",
    "refuse",
    "reindex",
    "revised",
    "risk_free_rates",
    "risk_of",
    "row_frequency",
    "rows_of",
    "settled",
    "standardise",
    "stated_of",
    "stating",
    "whole_views",
    "wrong_units",
]
