"""The package's folders keep to their order, and to their own business."""

import ast
from pathlib import Path

import curemix

ROOT = Path(curemix.__file__).parent
TREES = {path.relative_to(ROOT): ast.parse(path.read_text()) for path in ROOT.rglob("*.py")}

# A module may import from its own place in this list, and from any earlier one.
ORDER = [
    *("_typing", "exceptions", "_messages", "_parallel", "datasets", "_data", "_hazards"),
    *("_likelihood", "_solver", "_fitting", "_inference", "_risks", "_report", "_saving"),
    *("_models", "_restore", "plots", "simulation", "__init__", "__main__"),
]
NUMERICAL = {"_hazards", "_likelihood", "_solver"}


def place_of(module):
    return module.with_suffix("").parts[0]


def imports_of(module):
    """The path to each name that a module imports from the package."""
    for node in ast.walk(TREES[module]):
        if isinstance(node, ast.ImportFrom) and node.level:
            parts = [*module.parts[: -node.level], *filter(None, (node.module or "").split("."))]
            for alias in node.names:
                yield [*parts, alias.name] if parts or alias.name in ORDER else ["__init__"]


def test_imports_keep_to_the_order():
    faults = [
        f"{module} imports {'.'.join(target)}"
        for module in TREES
        for target in imports_of(module)
        if ORDER.index(target[0]) > ORDER.index(place_of(module))
        or (len(target) > 1 and target[-1].startswith("_"))
    ]
    assert not faults
