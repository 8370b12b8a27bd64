"""The package's folders keep to their order, and to their own business."""

import ast
from pathlib import Path

import curemix

ROOT = Path(curemix.__file__).parent
TREES = {path.relative_to(ROOT): ast.parse(path.read_text()) for path in ROOT.rglob("*.py")}

# A module may import from its own place in this list, and from any earlier one.
ORDER = [
    *("_typing", "exceptions", "_messages", "_parallel", "_stored", "datasets", "_data"),
    *("_curves", "_fitting", "_inference", "_risks", "_report", "_saving", "_restore"),
    *("_models", "_workflows", "plots", "simulation", "__init__", "__main__"),
]
NUMERICAL = {"_curves"}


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


def private_members(tree):
    """The private names that a module gives to objects, and those that it uses on others'."""
    defined, used = set(), set()
    for node in ast.walk(tree):
        match node:
            case ast.FunctionDef(name=name) | ast.AnnAssign(target=ast.Name(id=name)):
                defined.add(name)
            case ast.Attribute(value=ast.Name(id="self" | "cls"), attr=name):
                defined.add(name)
            case ast.Attribute(attr=name) if name[0] == "_" and name[1] != "_":
                used.add(name)
    return defined, used - {"_replace", "_asdict", "_getframe"}


def trespasses(trees):
    # The model and its results are two halves of one thing, as they are in statsmodels.
    of_the_model = private_members(trees[Path("_models/model.py")])[0]
    for module, tree in trees.items():
        defined, used = private_members(tree)
        defined |= of_the_model if module == Path("_models/results.py") else set()
        yield from (f"{module} uses {name}" for name in used - defined)


def test_private_members_stay_in_their_file():
    assert not list(trespasses(TREES))
    module = Path("_workflows/selection.py")
    with_trespass = ast.parse((ROOT / module).read_text() + "\nfitted = results._fit")
    assert list(trespasses(TREES | {module: with_trespass})) == [f"{module} uses _fit"]


def test_the_numerical_folders_see_arrays_only():
    allowed = {"_typing", "exceptions", "_data.rows", "_data.subjects", "_data.times"}
    for module in (module for module in TREES if place_of(module) in NUMERICAL):
        outside = {".".join(t[:-1]) for t in imports_of(module) if t[0] not in NUMERICAL}
        assert outside <= allowed, module
        assert "pandas" not in ast.dump(TREES[module]), module


def test_risks_reports_and_inference_know_nothing_of_jumps():
    # The test of proportional hazards is one of the step function's jumps.
    exempt = Path("_inference/proportionality.py")
    for module, tree in TREES.items():
        if place_of(module) in ("_inference", "_risks", "_report", "plots") and module != exempt:
            used = {node.attr for node in ast.walk(tree) if isinstance(node, ast.Attribute)}
            assert not used & {"jumps", "cumulative", "grid"}, module
            assert "StepBaseline" not in ast.dump(tree), module
