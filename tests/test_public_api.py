"""The names that programs rely on."""

import inspect

import pytest

import skbl
from docs import build_api
from tests.support import ROOT

RELEASED_PLACES = {
    "data": "FactorPanel Market Views make_panel read_french read_market",
    "data.readers": "read_french read_market",
    "views": "ARIMAView BoostView GPView RegressorView RollingViews",
    "fusion": "CovarianceIntersection CovarianceUnion GatedUnion InverseCI PrecisionWeighted",
    "allocation": "BLAPTAllocator Constraints TradePlan bl_apt_posterior black_litterman "
    "market_implied_returns plan_trades",
    "evaluation": "Backtest Study WalkForward backtest compare_strategies run_study",
}


def test_public_names_and_signatures_are_as_released():
    """A line of public_api.txt may gain an optional argument. Any other edit to one breaks a user."""
    found = [build_api.signature(name, value) for name, value in build_api.public_objects()]
    assert found == (ROOT / "tests" / "public_api.txt").read_text().splitlines()


def test_nothing_else_is_public():
    names = {name for name, value in vars(skbl).items() if name[0] != "_" and not inspect.ismodule(value)}
    assert names <= set(skbl.__all__)


def test_the_api_reference_is_up_to_date():
    assert build_api.page() == (ROOT / "docs" / "api.md").read_text(encoding="utf-8"), "run docs/build_api.py"


@pytest.mark.parametrize("package", RELEASED_PLACES)
def test_names_import_from_the_subpackages_that_they_were_released_in(package):
    scope = {}
    exec(f"from skbl.{package} import *", scope)
    for name in RELEASED_PLACES[package].split():
        assert scope[name] is getattr(skbl, name)


@pytest.mark.parametrize("name", [name for name in skbl.__all__ if inspect.isclass(getattr(skbl, name))])
def test_the_source_of_a_public_class_can_be_shown(name):
    assert f"class {name}" in inspect.getsource(getattr(skbl, name))
