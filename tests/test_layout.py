"""How files may use each other. The order of the packages is held by import-linter, in pyproject.toml."""

import ast
from graphlib import TopologicalSorter

import pytest

from tests.support import ROOT

TREES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): ast.parse(
        path.read_text("utf-8")
    )
    for path in sorted((ROOT / "skbl").rglob("*.py"))
}
PACKAGES = sorted({name.split(".")[1] for name in TREES if "." in name})
# Of named tuples, and of pickle.
STANDARD = {"_replace", "_fields", "_asdict", "_reconstructor"}


def imports(module):
    """The modules of skbl that one imports, inside functions and for type checking too."""
    for node in ast.walk(TREES[module]):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names if alias.name in TREES)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{module} has a relative import"
            for alias in node.names if node.module in TREES else []:
                inner = f"{node.module}.{alias.name}"
                yield inner if inner in TREES else node.module


def modules_of(package):
    return [name for name in TREES if name.split(".")[1:2] == [package]]


def test_no_files_import_each_other_in_a_circle():
    order = TopologicalSorter({module: set(imports(module)) for module in TREES}).static_order()
    assert set(order) == set(TREES)


@pytest.mark.parametrize("package", PACKAGES)
def test_a_package_uses_another_through_its_init(package):
    used = {name for module in modules_of(package) for name in imports(module)}
    assert not {name for name in used if name.count(".") > 1 and name.split(".")[1] != package}


@pytest.mark.parametrize("package", PACKAGES)
def test_a_package_reads_no_private_member_of_another(package):
    nodes = [node for module in modules_of(package) for node in ast.walk(TREES[module])]
    attributes = [node for node in nodes if isinstance(node, ast.Attribute)]
    own = {node.name for node in nodes if isinstance(node, ast.FunctionDef)}
    bodies = [line for node in nodes if isinstance(node, ast.ClassDef) for line in node.body]
    own |= {line.target.id for line in bodies if isinstance(line, ast.AnnAssign)}
    own |= {node.attr for node in attributes if getattr(node.value, "id", "") in ("self", "cls")}
    private = {node.attr for node in attributes if node.attr[0] == "_" and node.attr[:2] != "__"}
    assert not private - own - STANDARD
