"""The package's folders keep to their order, and to their own business."""

import ast
import graphlib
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
    for module, tree in trees.items():
        defined, used = private_members(tree)
        yield from (f"{module} uses {name}" for name in used - defined)


def test_private_members_stay_in_their_file():
    assert not list(trespasses(TREES))
    module = Path("_workflows/selection.py")
    with_trespass = ast.parse((ROOT / module).read_text() + "\nfitted = results._fit")
    assert list(trespasses(TREES | {module: with_trespass})) == [f"{module} uses _fit"]


def test_the_curves_see_arrays_only():
    allowed = {"_typing", "exceptions", "_messages"}
    allowed |= {
        "_data.levels",
        "_data.rows",
        "_data.schedule",
        "_data.subjects",
        "_data.times",
        "_data.observation",
    }
    for module in (module for module in TREES if place_of(module) == "_curves"):
        outside = {".".join(t[:-1]) for t in imports_of(module) if t[0] != "_curves"}
        assert outside <= allowed, module
        assert "pandas" not in ast.dump(TREES[module]), module


def test_step_and_smooth_meet_only_in_the_list_of_forms():
    for module in (module for module in TREES if place_of(module) == "_curves"):
        kinds = {t[1] for t in imports_of(module) if t[0] == "_curves"} & {"step", "smooth"}
        assert kinds <= {module.parts[1]} or module.name == "forms.py", module


def attributes_in(module):
    return {node.attr for node in ast.walk(TREES[module]) if isinstance(node, ast.Attribute)}


def test_only_building_and_wording_ask_whether_a_model_is_step_or_smooth():
    building = {"_fitting/building.py", "_fitting/baselines.py", "_fitting/study.py"}
    building |= {"_fitting/period_checks.py", "_fitting/strata.py"}
    wording = {"_report/summary.py", "_report/notes.py", "_report/wording.py"}
    wording |= {"_workflows/results_notes.py"}
    assert {str(m) for m in TREES if "is_smooth" in attributes_in(m)} <= building | wording


def test_nothing_outside_the_curves_looks_inside_a_baseline():
    for module in (module for module in TREES if place_of(module) != "_curves"):
        assert not attributes_in(module) & {"jumps", "cumulative", "knots", "family"}, module


def module_named(parts):
    """The file of the longest start of ``parts`` that is a module or a folder."""
    for length in range(len(parts), 0, -1):
        path = Path(*parts[:length])
        for module in (path.with_suffix(".py"), path / "__init__.py"):
            if module in TREES:
                return module
    return Path("__init__.py")


def circle_in(imports):
    """Some modules that import each other, or None."""
    try:
        graphlib.TopologicalSorter(imports).prepare()
    except graphlib.CycleError as error:
        return " is imported by ".join(map(str, error.args[1]))
    return None


def test_no_modules_import_each_other():
    # Imports within functions and under TYPE_CHECKING count too, since a reader must follow them.
    imports = {
        module: {module_named(target) for target in imports_of(module)} - {module}
        for module in TREES
    }
    assert circle_in(imports) is None
    imports[Path("_data/rows.py")].add(Path("_models/model.py"))
    assert circle_in(imports) is not None


def test_no_source_file_is_too_long_to_read():
    lengths = {str(module): len((ROOT / module).read_text().splitlines()) for module in TREES}
    assert not {module: length for module, length in lengths.items() if length > 410}
