"""Bring the content of an older saved file up to the next format.

A field that a migration leaves out takes its default value.
"""

import ast
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from .._curves.likelihood.infinite import is_unspanned
from .._data.formulas.names import columns_named, find_column, parse, plain_name
from .._data.formulas.outcome import label_key_of
from .._data.formulas.parsing import parse_formula
from .._data.times import commonest_gap
from .._messages import listed
from ..exceptions import RefusalError
from .encoding import Record

Content = dict[str, Any]
_OLD_OPTIONS = {"id": "subjects", "weights": "sampling_weights", "groups": "clusters"}
_OLD_OPTIONS |= {name: name for name in ("event_after", "freq_weights", "offset", "latency_offset")}
_OLD_FINDING = ("category", "message", "rows", "factor")

# Before format 6 a finding had no code. Each of these kinds had one cause, and the others several.
_CODE_OF_KIND = {
    "CoarseTimesWarning": "coarse_times",
    "ExhaustedWarning": "risk_set_exhausted",
    "FewEventsWarning": "few_events",
    "InfluenceWarning": "influential_event",
    "LevelWarning": "empty_level",
    "NoCureWarning": "nobody_cured",
    "OnlyThePrior": "only_the_prior",
    "OutlierWarning": "outlier",
    "RaisedErrors": "raised_errors",
    "UndeterminedWarning": "undetermined",
}
_GENERAL_CODE = "saved_without_code"


def _from_format_1(content: Content) -> Content:
    saved = _study(content["study"])
    if (fit := content["fit"]) is not None:
        estimate = fit.pop("estimate")
        grid = Record("TimeGrid", _take(estimate, "times", "end"))
        estimate["baseline"] = Record("Baseline", {"grid": grid, **_take(estimate, "jumps")})
        fit["llf"] = fit["history"][-1][0]
        fit["history"] = _records("Iteration", ("llf", "distance", "step"), fit["history"])
        fit["findings"] = _findings(fit["findings"])
        for field, kind in (("replicates", "Replicates"), ("tabulated", "TabulatedCovariance")):
            fit[field] = fit[field] and Record(kind, fit[field])
        saved = Record("Fit", fit | {"study": saved, "risk_model": Record("RiskModel", estimate)})
    return {"saved": saved, "subclasses": [], "attributes": {}}


def _study(study: Content) -> Record:
    terms = _take(study, "designs", "factors", "from_formula")
    terms["factors"] = {factor["name"]: _factor(factor) for factor in terms["factors"]}
    for part, own in terms["designs"].items():
        terms["designs"][part] = Record("Design", {"terms": tuple(Record("Term", t) for t in own)})
    if (rows := study.pop("records")) is not None:
        renamed = {"weights": "sampling_weights", "groups": "clusters"}
        rows |= {renamed.get(name, name): values for name, values in rows.pop("extras").items()}
        rows["table"] = Record("Table", _take(rows, "frame"))
    study["observations"] = rows and Record("Observations", rows)
    study["timing"], study["terms"] = Record("Timing", study["timing"]), Record("Terms", terms)
    return Record("Study", study | {"findings": _findings(study["findings"])})


def _factor(factor: Content) -> Record:
    names = Record("Names", _take(factor, "program", "columns", "namespace"))
    expression = _take(factor, "code", "orders", "transforms") | {"names": names}
    codings = [(matrix, list(suffixes)) for matrix, suffixes in factor["codings"]]
    factor["codings"] = _records("ContrastMatrix", ("matrix", "column_suffixes"), codings)
    return Record("Factor", factor | {"expression": Record("Expression", expression)})


def _findings(findings: list[Any]) -> tuple[Record, ...]:
    return _records("Finding", _OLD_FINDING, findings)


def _records(kind: str, names: tuple[str, ...], items: list[Any]) -> tuple[Record, ...]:
    return tuple(Record(kind, dict(zip(names, item, strict=True))) for item in items)


def _take(source: Content, *names: str) -> Content:
    return {name: source.pop(name) for name in names}


def _from_format_2(content: Content) -> Content:
    saved = content["saved"]
    study = saved.fields.get("study", saved).fields
    remarks = [_finding("Remark", note) for note in study.pop("notes", ())]
    study["findings"] = (*map(_with_kind, study["findings"]), *remarks)
    if study["observations"] is not None:
        with_options(study["observations"].fields)
    if saved.kind == "Fit":
        fit = saved.fields
        remarks += [_remark_on_fit(note, study["terms"].fields) for note in fit.pop("notes", ())]
        fit["findings"] = (*remarks, *map(_with_kind, fit["findings"]))
        content["saved"] = _with_uncertainty(saved)
    return content


def with_options(rows: Content) -> Content:
    """The per-row options used to be fields of their own, under other names."""
    found = {name: rows.pop(old, None) for name, old in _OLD_OPTIONS.items()}
    rows["options"] = {name: values for name, values in found.items() if values is not None}
    return rows


def _with_uncertainty(fit: Record) -> Record:
    """A fit used to hold its bootstrap and its profile, and now they hold it."""
    replicates, profile = (fit.fields.pop(name, None) for name in ("replicates", "profile"))
    uncertainty = Record("Analytic", {"fit": fit})
    if replicates:
        old, model, refits = replicates.fields, fit.fields["risk_model"].fields, []
        times = model["baseline"].fields["grid"].fields["times"][old["knots"] - 1]
        for params, rises, end in zip(old["params"], old["rises"], old["ends"], strict=True):
            grid = Record("TimeGrid", {"times": times, "end": float(end)})
            baseline = Record("Baseline", {"grid": grid, "jumps": rises})
            refits.append(Record("RiskModel", model | {"params": params, "baseline": baseline}))
        fields = {"fit": fit, "refits": refits, **_take(old, "failures", "seed")}
        uncertainty = Record("Bootstrapped", fields)
    if profile:
        fields = {"errors_of": uncertainty, "known_limits": profile.fields.pop("limits")}
        uncertainty = Record("Profiled", fields | profile.fields)
    return uncertainty


def _finding(kind: str, words: str, rows: str = "", terms: Iterable[str] = ()) -> Record:
    return Record("Finding", {"kind": kind, "words": words, "rows": rows, "terms": tuple(terms)})


def _with_kind(finding: Record) -> Record:
    category, message, rows, factor = _take(finding.fields, *_OLD_FINDING).values()
    return _finding(category, message, rows, [factor] if factor else [])


def _remark_on_fit(note: str, terms: Content) -> Record:
    """Format 2 kept these two remarks only as English, so their facts are read back from that."""
    if not note.startswith("Subjects with"):
        return _finding("RaisedErrors", note)
    marked: list[str] = []
    for term in (term.fields for term in terms["designs"]["latency"].fields["terms"]):
        first, *others = (terms["factors"][name].fields for name in term["factors"])
        columns = term["columns"]
        if first["levels"] is not None and not others:
            has_events = [
                not any(f" {first['name']} = {listed([level])}{end}" in note for end in "; ")
                for level in first["levels"]
            ]
            coding = first["codings"][term["blocks"][0][0][1]].fields["matrix"]
            marked += compress(columns, is_unspanned(coding[has_events], np.eye(len(columns))))
        else:
            is_named = all(f" {name} = " in note for name in term["factors"])
            marked += [column for column in columns if is_named or f" {column} = " in note]
    return _finding("OnlyThePrior", note, terms=(f"latency.{column}" for column in marked))


def _from_format_4(content: Content) -> Content:
    """Only a model or its results could be saved. Now the record says which kind of thing it is."""
    for record in _records_in(content["saved"]):
        if record.kind == "Study":
            _add_rounding(record.fields)
    kind = "Model" if content["saved"].kind == "Study" else "Results"
    return {"saved": Record(kind, _take(content, "saved", "subclasses", "attributes"))}


def _records_in(value: Any) -> Iterator[Record]:
    if isinstance(value, Record):
        yield value
        yield from _records_in(value.fields)
    elif isinstance(value, dict):
        yield from _records_in(list(value.values()))
    elif isinstance(value, list | tuple):
        for item in value:
            yield from _records_in(item)


def _add_rounding(study: Content) -> None:
    """A smooth fit's windows were as wide as the commonest gap between any of its times."""
    is_smooth = study.get("baseline", "step") != "step"
    if is_smooth and study["likelihood"] == "grouped" and study["observations"] is not None:
        rows = study["observations"].fields
        unit = commonest_gap(np.append(rows["entry"], rows["exit"]))
        study["rounding"] = Record("Rounding", {"unit": unit})


def _from_format_5(content: Content) -> Content:
    """An outcome was kept as text, and a finding had no code."""
    records = list(_records_in(content["saved"]))
    for record in records:
        if record.kind == "Study":
            _define_outcome_of_study(record.fields)
        elif record.kind == "ObservedGroups":
            _define_outcomes_of_curves(record.fields)
    _add_codes(records)
    return content


def _define_outcome_of_study(study: Content) -> None:
    frame = None if study["observations"] is None else _frame_of(study["observations"])
    # The first two formats did not list the columns of the times.
    study["outcome"] = _outcome_definition(study["outcome"], study.pop("time_columns", {}), frame)


def _define_outcomes_of_curves(curves: Content) -> None:
    """Curves kept their expressions from the third release on, and outcomes from the fourth."""
    frame, outcomes = _frame_of(curves["tables"][0]), []
    time_columns: dict[str, Sequence[Hashable]] = {}
    for text in curves.get("outcomes", ()):
        outcomes.append(_outcome_definition(text, time_columns, frame))
        # A competing cause comes second, and has the times of the event.
        times = {role: outcomes[0].fields[role] for role in ("entry", "exit")}
        time_columns = {role: part.fields["columns"] for role, part in times.items() if part}
    curves["outcomes"] = tuple(outcomes)
    curves["columns_read"] = tuple(
        column for code in curves.get("expressions", ()) for column in columns_named(code, frame)
    )


def _frame_of(rows: Record) -> pd.DataFrame:
    return rows.fields["table"].fields["frame"]


def _outcome_definition(
    text: str, time_columns: Mapping[str, Sequence[Hashable]], frame: pd.DataFrame | None
) -> Record:
    """The ``text`` is ``Surv(...)``, or else the condition of a competing cause."""
    try:
        codes = parse_formula(f"{text} ~ 1").outcome
    except RefusalError:
        codes = {"event": text}
    parts = {"entry": None, "exit": _outcome_part(None, ())}
    parts |= {role: _outcome_part(None, columns) for role, columns in time_columns.items()}
    for role, code in codes.items():
        names = time_columns[role] if role in time_columns else _variables_in(code)
        # Without the data, nothing tells a column from a constant, so every name is kept.
        found = names if frame is None else [find_column(str(name), frame) for name in names]
        parts[role] = _outcome_part(code, [column for column in found if column is not None])
    fields = {"text": text, **parts, "event_label_key": label_key_of(codes["event"])}
    return Record("OutcomeDefinition", fields)


def _outcome_part(code: str | None, columns: Sequence[Hashable]) -> Record:
    return Record("OutcomePart", {"code": code, "columns": tuple(columns)})


def _variables_in(code: str) -> list[str]:
    """Every name in the code but those of the functions that it calls."""
    nodes = list(ast.walk(parse(code)))
    called = {node.func for node in nodes if isinstance(node, ast.Call)}
    names = (plain_name(node) for node in nodes if node not in called)
    return list(dict.fromkeys(filter(None, names)))


def _add_codes(records: Sequence[Record]) -> None:
    """Give each finding a code, which a frame lists beside its warnings and notes."""
    code_of_words = {}
    for finding in (record.fields for record in records if record.kind == "Finding"):
        finding["code"] = _CODE_OF_KIND.get(finding["kind"], _GENERAL_CODE)
        code_of_words[finding["words"]] = finding["code"]
    for record in records:
        for frame in (value for value in record.fields.values() if isinstance(value, pd.DataFrame)):
            if messages := [*frame.attrs.get("warnings", ()), *frame.attrs.get("notes", ())]:
                frame.attrs["codes"] = [code_of_words.get(m, _GENERAL_CODE) for m in messages]


# Formats 4, 7 and 8 only added kinds of table, or fields whose defaults suit the older files.
MIGRATIONS: dict[int, Callable[[Content], Content]] = {
    1: _from_format_1,
    2: _from_format_2,
    3: dict,
    4: _from_format_4,
    5: _from_format_5,
    6: dict,
    7: dict,
}


def migrated(content: Content, version: int) -> Content:
    """Bring content of this format ``version`` up to the current one."""
    while version in MIGRATIONS:
        content = MIGRATIONS[version](content)
        version += 1
    return content
