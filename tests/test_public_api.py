"""The names that programs rely on, and the order of the packages behind them."""

import ast

import pytest

import skbl
from docs import build_api
from tests.support import ROOT

LAYERS = ["data", "datasets", "views", "fusion", "allocation", "evaluation", "plots", "_cli", "__main__"]


def test_public_names_and_signatures_are_as_released():
    """A line of public_api.txt may gain an optional argument. Any other edit to one breaks a user."""
    found = [build_api.signature(name, value) for name, value in build_api.public_objects()]
    assert found == (ROOT / "tests" / "public_api.txt").read_text().splitlines()


def test_nothing_else_is_public():
    assert {name for name in vars(skbl) if name[0] != "_"} - set(skbl.__all__) <= set(LAYERS)


def test_the_api_reference_is_up_to_date():
    assert build_api.page() == (ROOT / "docs" / "api.md").read_text(encoding="utf-8"), "run docs/build_api.py"


@pytest.mark.parametrize(
    "layer", ["_[!_c]*.py", "_checks.py", *(f"{name}/**/*.py" for name in LAYERS[:6] if name != "datasets")]
)
def test_imports_point_up_the_flow_of_data(layer):
    name = layer.split("/")[0]
    later = LAYERS[LAYERS.index(name) + 1 :] if name in LAYERS else LAYERS
    paths = list((ROOT / "skbl").glob(layer))
    assert paths
    for path in paths:
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module.split(".")[0] == "skbl":
                assert node.module != "skbl", path
                assert node.module.split(".")[1] not in later, path
