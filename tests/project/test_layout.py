"""The source keeps to docs/architecture.md."""

import ast
import doctest
import importlib
import re
from collections import Counter
from graphlib import TopologicalSorter

import pytest
from commands import ROOT

from esgrad.algorithms.registry import ALGORITHMS
from esgrad.rollout.registry import ENGINES

SOURCES = sorted((ROOT / "esgrad").rglob("*.py"))
TREES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): ast.parse(
        path.read_text()
    )
    for path in SOURCES
}
OF_NAMED_TUPLES = ("_asdict", "_fields", "_make", "_replace")
BASICS = {"checks", "errors", "imports", "machine", "ownership", "seeds", "storage", "tables"}
BASICS |= {"version"}


def part_of(module):
    return module.split(".")[1] if "." in module else "esgrad"


def imports_of(module):
    """(module, name) for each import from esgrad, wherever in the file it stands."""
    for node in ast.walk(TREES[module]):
        if isinstance(node, ast.ImportFrom) and node.module in TREES:
            for alias in node.names:
                inner = f"{node.module}.{alias.name}"
                yield (inner, "") if inner in TREES else (node.module, alias.name)
        elif isinstance(node, ast.Import):
            yield from ((alias.name, "") for alias in node.names if alias.name in TREES)


def documented_arrows():
    page = (ROOT / "docs/architecture.md").read_text().split("## Packages")[1].split("\n## ")[0]
    rows = re.findall(r"(?m)^\| `(\w+)` \|.*\|(.*)\|$", page)
    return {part: set(re.findall(r"`(\w+)`", targets)) for part, targets in rows}


def test_the_packages_import_exactly_what_the_manual_says():
    arrows = {path.parent.name: set() for path in (ROOT / "esgrad").glob("*/__init__.py")}
    for module in TREES:
        own, targets = part_of(module), {part_of(target) for target, _ in imports_of(module)}
        if own in arrows:
            arrows[own] |= targets - BASICS - {own}
        elif own in BASICS:
            assert targets <= BASICS, module
    assert arrows == documented_arrows()
    TopologicalSorter(arrows).prepare()


def test_no_modules_import_each_other_in_a_circle():
    graph = {module: {target for target, _ in imports_of(module)} for module in TREES}
    TopologicalSorter(graph).prepare()


def test_no_package_uses_anothers_private_names():
    def is_private(name):
        return name.startswith("_") and not name.endswith("__") and name not in OF_NAMED_TUPLES

    owners, uses = {}, []
    for module, tree in TREES.items():
        assert not [name for _, name in imports_of(module) if is_private(name)], module
        for node in ast.walk(tree):
            if isinstance(node, ast.FunctionDef | ast.ClassDef):
                owners.setdefault(node.name, set()).add(part_of(module))
            elif isinstance(node, ast.Attribute) and getattr(node.value, "id", None) == "self":
                owners.setdefault(node.attr, set()).add(part_of(module))
            elif isinstance(node, ast.Attribute) and is_private(node.attr):
                uses.append((module, node.attr))
    foreign = [(m, name) for m, name in uses if part_of(m) not in owners.get(name, {part_of(m)})]
    assert foreign == []


def test_only_registries_know_algorithms_and_engines_by_name():
    named = []
    for module, tree in TREES.items():
        for node in ast.walk(tree):
            is_compared = isinstance(node, ast.Compare) and re.search(
                "algo|engine|method", ast.unparse(node)
            )
            if is_compared or (isinstance(node, ast.keyword) and node.arg in ("algo", "engine")):
                words = {each.value for each in ast.walk(node) if isinstance(each, ast.Constant)}
                named += [(module, node.lineno)] * bool(words & {*ALGORITHMS, *ENGINES})
    assert named == []


def test_a_name_means_one_class():
    classes = [n.name for tree in TREES.values() for n in tree.body if isinstance(n, ast.ClassDef)]
    assert [name for name, count in Counter(classes).items() if count > 1 and name[0] != "_"] == []


@pytest.mark.parametrize(
    "path", [p for p in SOURCES if ">>> " in p.read_text()], ids=lambda p: p.stem
)
def test_docstring_examples(path):
    module = importlib.import_module(".".join(path.relative_to(ROOT).with_suffix("").parts))
    failed, attempted = doctest.testmod(module)
    assert attempted and not failed
