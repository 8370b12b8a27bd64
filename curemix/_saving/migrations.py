"""Bring the content of an older saved file up to the next format.

A field that a migration leaves out takes its default value.
"""

from typing import Any

from .encoding import Record

Content = dict[str, Any]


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
    for part, listed in terms["designs"].items():
        terms["designs"][part] = Record(
            "Design", {"terms": tuple(Record("Term", t) for t in listed)}
        )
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
    return _records("Finding", ("category", "message", "rows", "factor"), findings)


def _records(kind: str, names: tuple[str, ...], items: list[Any]) -> tuple[Record, ...]:
    return tuple(Record(kind, dict(zip(names, item, strict=True))) for item in items)


def _take(source: Content, *names: str) -> Content:
    return {name: source.pop(name) for name in names}


MIGRATIONS = {1: _from_format_1}
