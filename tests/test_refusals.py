"""Every refusal and finding has a code, by which programs and filters know it."""

import ast
import pickle
import re
import warnings
from pathlib import Path

import pytest
from cohorts import few_events, fit, trial

import curemix as cm
from curemix.exceptions import CureWarning, NotApplicableError, RefusalError, WrongTypeError

SOURCES = {path: ast.parse(path.read_text()) for path in Path(cm.__file__).parent.rglob("*.py")}
PAGE = Path(__file__).parents[1] / "docs" / "troubleshooting.rst"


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


def name_of(node):
    return getattr(node, "id", None) or getattr(node, "attr", None)


def argument(call, position, keyword):
    """What a call passes for a parameter: None if nothing, and the call if that cannot be seen."""
    if any(isinstance(each, ast.Starred) for each in call.args[: position + 1]):
        return call
    named = {each.arg: each.value for each in call.keywords}
    if position < len(call.args):
        return call.args[position]
    return named.get(keyword, call if None in named else None)


class UnknownCodeError(Exception):
    """The syntax tree does not show which code a refusal or a finding has."""


class CodeReader:
    """Works out the codes of all refusals and findings from the syntax trees of some files."""

    def __init__(self, sources):
        self.paths = {node: path for path, tree in sources.items() for node in ast.walk(tree)}
        self.parents = {part: node for node in self.paths for part in ast.iter_child_nodes(node)}
        self.calls = [node for node in self.paths if isinstance(node, ast.Call)]
        classes = [node for node in self.paths if isinstance(node, ast.ClassDef)]
        # Whether each kind of refusal is given its code, or sets it in an __init__ of its own.
        self.takes_code = {"RefusalError": True}
        for _ in classes:
            for kind in classes:
                for base in self.takes_code.keys() & map(name_of, kind.bases):
                    has_init = any(getattr(f, "name", None) == "__init__" for f in kind.body)
                    self.takes_code[kind.name] = self.takes_code[base] and not has_init

    def codes(self):
        return {code for node in self.paths for code in self.given_at(node)}

    def given_at(self, node):
        match node:
            case ast.Call(func=func) if self.takes_code.get(name_of(func)):
                return self.values(argument(node, 0, "code") or node)
            case ast.Call(func=ast.Attribute(value=ast.Call(func=ast.Name("super")), attr=method)):
                kind = next(self.around(node, ast.ClassDef)).name
                if method == "__init__" and self.takes_code.get(kind) is False:
                    return self.values(argument(node, 0, "code") or node)
            case ast.Call(func=func) if name_of(func) == "Finding":
                code = argument(node, 5, "code")
                # A finding that is read from a file passes on the code with which it was saved.
                if not (code is node and self.paths[node].name == "schema.py"):
                    return self.values(code or node)
            case ast.Call(func=ast.Attribute(attr="_replace"), keywords=keywords):
                return [code for k in keywords if k.arg == "code" for code in self.values(k.value)]
            # This is how a finding from an older file gets its code.
            case ast.Assign(targets=[ast.Subscript(slice=ast.Constant("code"))], value=value):
                return self.values(value)
        return []

    def values(self, node):
        """Every code that an expression can be."""
        match node:
            case ast.Constant(str(code)) if code:
                return [code]
            case ast.IfExp(body=first, orelse=second):
                options = [first, second]
            case ast.Name():
                options = self.bound_to(node)
            case ast.Subscript(value=table):
                options = self.entries(table)
            case ast.Call(func=ast.Attribute(value=table, attr="get"), args=[_, default]):
                options = [*self.entries(table), default]
            case ast.Attribute(value=ast.Name(error), attr="code") if any(
                handler.name == error for handler in self.around(node, ast.ExceptHandler)
            ):
                return []
            case _:
                raise self.unknown(node)
        return [code for option in options for code in self.values(option)]

    def bound_to(self, name):
        """The expressions that a variable is given, in the nearest scope that has it."""
        for scope in self.around(name, ast.FunctionDef | ast.Lambda | ast.Module):
            found = []
            for node in ast.walk(scope):
                is_target = isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store)
                if is_target and node.id == name.id and self.scope_of(node) is scope:
                    found += self.assigned(node)
                elif isinstance(node, ast.arg) and node.arg == name.id:
                    found += self.passed(node, scope) if self.scope_of(node) is scope else []
            if found:
                return found
        raise self.unknown(name)

    def assigned(self, target):
        match parent := self.parents[target]:
            case ast.Assign(value=value) | ast.AnnAssign(value=value) if value:
                return [value]
            case ast.Tuple(elts=targets) if isinstance(loop := self.parents[parent], ast.For):
                return [self.entries(row)[targets.index(target)] for row in self.entries(loop.iter)]
        raise self.unknown(target)

    def passed(self, parameter, function):
        """The default of a helper's parameter, and what each of its callers passes for it."""
        parameters, owner = function.args.args, self.parents[function]
        if isinstance(function, ast.Lambda) or parameter not in parameters:
            raise self.unknown(parameter)
        defaults = dict(zip(parameters[::-1], function.args.defaults[::-1], strict=False))
        position = parameters.index(parameter) - isinstance(owner, ast.ClassDef)
        name = owner.name if function.name == "__init__" else function.name
        calls = ast.walk(owner) if isinstance(owner, ast.FunctionDef) else self.calls
        found = [defaults.get(parameter)] + [
            argument(call, position, parameter.arg)
            for call in calls
            if isinstance(call, ast.Call) and name_of(call.func) == name
        ]
        if not any(found):
            raise self.unknown(parameter)
        return list(filter(None, found))

    def entries(self, table):
        """The expressions in a list, a tuple or a dictionary, with any that are appended to it."""
        match table:
            case ast.List(elts=found) | ast.Tuple(elts=found) | ast.Dict(values=found):
                return found
            case ast.Name(name):
                found = [entry for each in self.bound_to(table) for entry in self.entries(each)]
                for node in ast.walk(self.scope_of(table)):
                    match node:
                        case ast.Call(func=ast.Attribute(ast.Name(owner), method)) if owner == name:
                            if method not in ("append", "get"):
                                raise self.unknown(node)
                            found += node.args if method == "append" else []
                return found
        raise self.unknown(table)

    def around(self, node, kind):
        while node := self.parents.get(node):
            if isinstance(node, kind):
                yield node

    def scope_of(self, node):
        return next(self.around(node, ast.FunctionDef | ast.Lambda | ast.Module))

    def unknown(self, node):
        return UnknownCodeError(f"{self.paths[node]}:{node.lineno}: {ast.unparse(node)}")


def codes_on_the_page():
    """A code is in the heading of an entry, or in a list that follows the word "Also"."""
    text, run = PAGE.read_text(), r"``\w+``(?:(?:,|\s+and)\s+``\w+``)*"
    headings = re.findall(rf"^({run})\n    \S", text, re.MULTILINE)
    lists = re.findall(rf"Also: ({run})", text)
    return set(re.findall(r"``(\w+)``", " ".join(headings + lists)))


def test_the_troubleshooting_page_has_exactly_the_codes_in_the_source():
    # Users' programs rely on the codes, so one that is renamed or removed breaks them.
    assert CodeReader(SOURCES).codes() == codes_on_the_page()


def codes_in(source):
    return CodeReader({Path("example.py"): ast.parse(source)}).codes()


@pytest.mark.parametrize(
    "source",
    [
        "RefusalError('a' if x else 'b', words)",
        "code = 'a'\nif x: code = 'b'\nFinding(Remark, words, code=code)",
        "TABLE = {1: 'a'}\nRefusalError(TABLE.get(x, 'b'), words)",
        "rows = [(1, 'a')]\nrows.append((2, 'b'))\nfor x, code in rows: RefusalError(code, words)",
        "def refuse(x, code='a'): raise RefusalError(code, words)\nrefuse(1, 'b')",
        "class Own(RefusalError): pass\nOwn('a', words)\nfinding._replace(code='b')",
    ],
)
def test_codes_are_found_however_they_are_chosen(source):
    assert codes_in(source) == {"a", "b"}


@pytest.mark.parametrize(
    "source",
    [
        "RefusalError(f'no_{x}', words)",
        "RefusalError(imported, words)",
        "RefusalError(expression.code, words)",
        "RefusalError(*arguments)",
        "Finding(Remark, words)",
        "Finding(Remark, words, **fields)",
        "code = 'a'\ncode += x\nRefusalError(code, words)",
        "def refuse(code): raise RefusalError(code, words)\nrefuse(choose())",
    ],
)
def test_a_code_that_cannot_be_worked_out_is_not_passed_over(source):
    with pytest.raises(UnknownCodeError):
        codes_in(source)


def test_the_code_of_a_remark_is_in_the_table_of_coefficients():
    results = cm.cureph("Surv(exit, event) ~ arm", trial(300), cure_time=None).fit()
    assert results.summary_frame().attrs["codes"] == ["plateau"]
