"""Every refusal and finding has a code, by which programs and filters know it."""

import ast
import pickle
import warnings
from pathlib import Path

import pytest
from cohorts import few_events, fit

import curemix as cm
from curemix.exceptions import CureWarning, NotApplicableError, RefusalError, WrongTypeError

SOURCES = {path: ast.parse(path.read_text()) for path in Path(cm.__file__).parent.rglob("*.py")}


def calls_of(*names):
    for path, tree in SOURCES.items():
        for node in ast.walk(tree):
            if isinstance(node, ast.Call) and getattr(node.func, "id", None) in names:
                yield f"{path.name}:{node.lineno}", node


def test_nothing_is_refused_without_a_code():
    assert not [place for place, _ in calls_of("ValueError", "TypeError")]


def test_nothing_is_found_without_a_code():
    # What a file holds brings its own code.
    assert not [
        place
        for place, call in calls_of("Finding")
        if not {"code", None} & {keyword.arg for keyword in call.keywords}
    ]


def test_a_refusal_is_a_value_error_that_ends_in_its_code(data):
    with pytest.raises(ValueError, match=r"\[no_such_column\]$") as caught:
        fit(data, "z3")
    assert caught.value.code == "no_such_column"
    assert str(caught.value) == f"{caught.value.words} [no_such_column]"


@pytest.mark.parametrize(
    "error",
    [RefusalError("a", "Words."), NotApplicableError("a", "Words."), WrongTypeError("Words.")],
)
def test_a_refusal_keeps_its_code_on_the_way_back_from_a_worker(error):
    copy = pickle.loads(pickle.dumps(error))
    assert (type(copy), copy.code, copy.words) == (type(error), error.code, error.words)


def test_warnings_can_be_filtered_by_their_code():
    data = few_events("none")
    with pytest.warns(CureWarning) as caught:
        results = fit(data, "z2", cure_time=140)
    codes = [warning.message.code for warning in caught]
    assert "empty_level" in codes
    assert results.summary_frame().attrs["codes"] == codes
    with warnings.catch_warnings(record=True) as left:
        warnings.simplefilter("always")
        warnings.filterwarnings("ignore", message=r".*\[empty_level\]")
        fit(data, "z2", cure_time=140)
    assert [warning.message.code for warning in left] == [c for c in codes if c != "empty_level"]
