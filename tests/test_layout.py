"""Imports run one way, as docs/contributing.md describes."""

import ast
from pathlib import Path

import control_singular as cs

PACKAGE = Path(cs.__file__).parent
LAYERS = [
    "_errors _display",
    "_linalg",
    "_systems",
    "_riccati _recursion",
    "_models",
    "_plotting _records",
    "_estimation",
    "_synthesis _factorization",
    "_analysis _identification",
    "_matlab",
    "matlab examples",
    "__init__",
]
LEVEL = {part: level for level, layer in enumerate(LAYERS) for part in layer.split()}


def imports():
    """Each import as (the importing module's path, the imported module's path)."""
    for file in PACKAGE.rglob("*.py"):
        here = file.relative_to(PACKAGE.parent).with_suffix("").parts
        for node in ast.walk(ast.parse(file.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom):
                yield here, (*here[: -node.level], *(node.module or "__init__").split("."))
            elif isinstance(node, ast.Import):
                yield from ((here, tuple(alias.name.split("."))) for alias in node.names)


def test_imports_point_to_lower_layers():
    inner = [(here, there) for here, there in imports() if there[0] == here[0]]
    assert len(inner) > 100
    assert not [(a, b) for a, b in inner if a[1] != b[1] and LEVEL[a[1]] <= LEVEL[b[1]]]


def test_one_module_imports_slycot():
    assert {here[1:] for here, there in imports() if there == ("slycot",)} == {
        ("_linalg", "slicot")
    }


def test_no_module_imports_what_changes_the_defaults_of_python_control():
    assert not [here for here, there in imports() if there[:2] == ("control", "matlab")]
