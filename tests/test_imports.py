"""The modules import each other in one direction. `make lint` checks the packages' order."""

import ast
import graphlib
from collections import Counter
from pathlib import Path

import pytest

import nlap_torch as nl

PACKAGE = Path(nl.__file__).parent


@pytest.fixture(scope="module")
def modules():
    """The syntax tree of each, by its dotted name."""
    trees = {}
    for path in PACKAGE.rglob("*.py"):
        name = ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts)
        trees[name.removesuffix(".__init__")] = ast.parse(path.read_bytes())
    return trees


def imported_by(tree, modules):
    """Also within functions, and for types only."""
    for node in ast.walk(tree):
        if isinstance(node, ast.ImportFrom):
            for alias in node.names:
                submodule = f"{node.module}.{alias.name}"
                yield submodule if submodule in modules else node.module


def test_no_imports_form_a_circle(modules):
    # The package itself imports its public names only when they are asked for.
    inner = modules.keys() - {"nlap_torch"}
    imports = {name: set(imported_by(modules[name], modules)) & inner for name in inner}
    order = list(graphlib.TopologicalSorter(imports).static_order())
    assert order.index("nlap_torch.data.batch") < order.index("nlap_torch.training.learner")


def test_no_two_classes_share_a_name(modules):
    names = Counter(
        node.name
        for name, tree in modules.items()
        if not name.startswith("nlap_torch.studies")  # Each study has its `Options` and its `Row`.
        for node in tree.body
        if isinstance(node, ast.ClassDef) and not node.name.startswith("_")
    )
    assert [name for name, count in names.items() if count > 1] == []
