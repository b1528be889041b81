import ast
import doctest
import importlib

import pytest
from commands import ROOT

LAYERS = [
    "__init__ __main__ train evaluate sweep plot diagnose",
    "analysis",
    "experiment",
    "algorithms parallel rollout",
    "estimators policies sims",
    "distributions",
    "checks errors imports storage tables",
]
DEPTH = {name: depth for depth, layer in enumerate(LAYERS) for name in layer.split()}
SOURCES = sorted((ROOT / "esgrad").rglob("*.py"))


def imported_parts(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.ImportFrom | ast.Import):
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            for alias in node.names:
                package, _, rest = (prefix + alias.name).partition(".")
                if package == "esgrad" and rest != "__version__":
                    yield rest.partition(".")[0]


def test_imports_point_one_way():
    for path in SOURCES:
        own = path.relative_to(ROOT / "esgrad").parts[0].removesuffix(".py")
        for part in imported_parts(path):
            assert DEPTH[part] >= DEPTH[own], f"{path} imports {part}"


@pytest.mark.parametrize(
    "path", [p for p in SOURCES if ">>> " in p.read_text()], ids=lambda p: p.stem
)
def test_docstring_examples(path):
    module = importlib.import_module(".".join(path.relative_to(ROOT).with_suffix("").parts))
    failed, attempted = doctest.testmod(module)
    assert attempted and not failed
