import os

# Test workers run side by side, so each gets one thread.
os.environ.setdefault("OMP_NUM_THREADS", "1")

import pytest

import skbl
from tests.support import quick_models


@pytest.fixture(scope="session")
def market():
    return skbl.datasets.make_market(n_assets=40, n_industries=3, n_years=5, random_state=0)


@pytest.fixture(scope="session")
def panel(market):
    return skbl.make_panel(market)


@pytest.fixture(scope="session")
def viewed(panel):
    """The panel with one source of views, ready for an allocator."""
    X, y = panel
    return skbl.RollingViews(quick_models()[:1]).fit_transform(X), y
