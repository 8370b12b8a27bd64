"""The package's folders keep to their order, and to their own business."""

import ast
from pathlib import Path

import pytest

import curemix

ROOT = Path(curemix.__file__).parent
MODULES = sorted(path.relative_to(ROOT) for path in ROOT.rglob("*.py"))

# A module may import from its own place in this list, and from any earlier one.
ORDER = [
    *("_typing", "exceptions", "_messages", "_parallel", "_table", "_formula", "_data", "datasets"),
    *("_core/arrays", "_core/coefficients", "_core/baseline", "_core/cohort", "_core/whitening"),
    *("_core/risk_model", "_core/sorted_cohort", "_core/likelihood", "_core/variance", "_core/em"),
    *("_core", "_study", "_checks", "_fitting", "_report", "_inference", "_risks", "_saving"),
    *("_model", "_analysis", "_restore", "plots", "simulation", "__init__", "__main__"),
]


def place(parts):
    within = "/".join(parts[:2])
    return ORDER.index(within if within in ORDER else parts[0])


def imported_by(module):
    for node in ast.walk(ast.parse((ROOT / module).read_text())):
        if isinstance(node, ast.ImportFrom) and node.level:
            parts = [*module.parts[: -node.level], *(node.module or "").split(".")]
            parts = [part for part in parts if part]
            for alias in node.names:
                is_module = parts or alias.name in ORDER
                yield [*parts, alias.name] if is_module else ["__init__", alias.name]


@pytest.mark.parametrize("module", MODULES, ids=str)
def test_imports_keep_to_the_order(module):
    own = module.with_suffix("").parts
    for target in imported_by(module):
        assert place(target) <= place(own), f"{module} imports {'.'.join(target)}"
        assert own[0] != "_core" or target[0] in ("_core", "_typing"), "the core sees only arrays"
        assert not target[-1].startswith("_"), f"{module} imports the private {target[-1]}"


def attributes_in(module):
    nodes = ast.walk(ast.parse((ROOT / module).read_text()))
    return [node for node in nodes if isinstance(node, ast.Attribute)]


@pytest.mark.parametrize("module", MODULES, ids=str)
def test_private_members_stay_in_their_folder(module):
    folder = [other for other in MODULES if other.parts[0] == module.parts[0]]
    source = "".join((ROOT / other).read_text() for other in folder)
    of_the_standard_library = {"_replace", "_asdict", "_getframe"}
    for name in {node.attr for node in attributes_in(module)} - of_the_standard_library:
        if name.startswith("_") and not name.startswith("__"):
            assert f"self.{name}" in source or f"def {name}" in source or f" {name}:" in source


def test_only_the_core_handles_the_baselines_jumps():
    outside = [module for module in MODULES if module.parts[0] != "_core"]
    used = {node.attr for module in outside for node in attributes_in(module)}
    assert not used & {"jumps", "cumulative"}
