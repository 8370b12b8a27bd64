"""The saved form of a model and its fit.

Every key is written out here, so that renaming a field elsewhere cannot change the format. To
change it, raise `FORMAT`, migrate older states in `read_state`, and add a saved file to the tests.
"""

from typing import Any

from patsy import ContrastMatrix

from .. import exceptions
from .._core.baseline.hazard import Baseline, TimeGrid
from .._core.em.stopping import Iteration
from .._core.resampling import Replicates
from .._core.risk_model import RiskModel
from .._core.variance.tabulated import TabulatedCovariance
from .._data.observations import Observations
from .._data.times import Timing
from .._fitting.fit import Fit
from .._formula.design import Design, Term
from .._formula.expressions import Expression
from .._formula.factors import Factor
from .._formula.names import Names
from .._messages import Finding
from .._study.study import Records, Study
from .._table.table import Table
from .encoding import decode, encode

FORMAT = 1
State = dict[str, Any]

_TIMING = ("cure_time", "tail_start", "start_time")
_TERM = ("name", "factors", "blocks", "columns")
_FACTOR = ("name", "width", "levels", "by_row")
_STUDY = ("outcome", "likelihood", "sources", "weighted", "from_formula", "counts")
_ROWS = ("entry", "exit", "event", "later_event", "cure_time", "extras")
_FIT = ("cov_params", "cov_type", "status", "selected")
_ESTIMATE = ("params", "centre", "offset_centre")
_REPLICATES = ("params", "rises", "ends", "knots", "failures", "seed")
_TABULATED = ("matrix", "knots", "jumps")


def write_state(study: Study, fit: Fit | None) -> State:
    content = {"study": _study_state(study), "fit": None if fit is None else _fit_state(fit)}
    return {"format": FORMAT, "content": encode(content)}


def read_state(state: State) -> tuple[Study, Fit | None]:
    if state.get("format") != FORMAT:
        raise ValueError(
            f"These results were saved in format version {state.get('format')!r}, and this curemix "
            f"reads version {FORMAT}. Upgrade curemix to open them."
        )
    content = decode(state["content"])
    return _study(content["study"]), None if content["fit"] is None else _fit(content["fit"])


def _fields(source: Any, names: tuple[str, ...]) -> State:
    return {name: getattr(source, name) for name in names}


def _picked(state: State, names: tuple[str, ...]) -> State:
    return {name: state[name] for name in names}


def _study_state(study: Study) -> State:
    records = None
    if study.stored is not None:
        rows = study.stored.rows
        records = _fields(rows, _ROWS) | {
            "frame": rows.table.to_frame(),
            "values": study.stored.values,
        }
    return _fields(study, _STUDY) | {
        "timing": _fields(study.timing, _TIMING),
        "designs": {
            part: [_fields(term, _TERM) for term in design.terms]
            for part, design in study.designs.items()
        },
        "factors": [_factor_state(factor) for factor in study.factors.values()],
        "findings": _findings_state(study.findings),
        "records": records,
    }


def _study(state: State) -> Study:
    stored = None
    if (records := state["records"]) is not None:
        stored = Records(
            Observations(Table(records["frame"]), **_picked(records, _ROWS)), records["values"]
        )
    return Study(
        **_picked(state, _STUDY),
        timing=Timing(**state["timing"]),
        designs={
            part: Design(tuple(Term(**term) for term in terms))
            for part, terms in state["designs"].items()
        },
        factors={factor["name"]: _factor(factor) for factor in state["factors"]},
        findings=_findings(state["findings"]),
        stored=stored,
    )


def _factor_state(factor: Factor) -> State:
    expression = factor.expression
    return _fields(factor, _FACTOR) | {
        "codings": [[coding.matrix, tuple(coding.column_suffixes)] for coding in factor.codings],
        "code": expression.code,
        "program": expression.names.program,
        "columns": expression.names.columns,
        "namespace": expression.names.namespace,
        "orders": expression.orders,
        "transforms": [vars(transform) for transform in expression.transforms],
    }


def _factor(state: State) -> Factor:
    expression = Expression(
        state["code"], Names(state["program"], state["columns"], state["namespace"])
    )
    expression.orders = state["orders"]
    for transform, learnt in zip(expression.transforms, state["transforms"], strict=True):
        vars(transform).update(learnt)
    codings = tuple(ContrastMatrix(matrix, list(suffixes)) for matrix, suffixes in state["codings"])
    return Factor(**_picked(state, _FACTOR), expression=expression, codings=codings)


def _findings_state(findings: tuple[Finding, ...]) -> list[list[str]]:
    return [[f.category.__name__, f.message, f.rows, f.factor] for f in findings]


def _findings(state: list[list[str]]) -> tuple[Finding, ...]:
    return tuple(Finding(getattr(exceptions, name), *texts) for name, *texts in state)


def _fit_state(fit: Fit) -> State:
    baseline = fit.estimate.baseline
    return _fields(fit, _FIT) | {
        "estimate": _fields(fit.estimate, _ESTIMATE)
        | vars(baseline.grid)
        | {"jumps": baseline.jumps},
        "history": [[step.llf, step.distance, step.step] for step in fit.history],
        "findings": _findings_state(fit.findings),
        "replicates": fit.replicates and _fields(fit.replicates, _REPLICATES),
        "tabulated": fit.tabulated and _fields(fit.tabulated, _TABULATED),
    }


def _fit(state: State) -> Fit:
    estimate = state["estimate"]
    baseline = Baseline(TimeGrid(estimate["times"], estimate["end"]), estimate["jumps"])
    return Fit(
        **_picked(state, _FIT),
        estimate=RiskModel(**_picked(estimate, _ESTIMATE), baseline=baseline),
        history=tuple(Iteration(*step) for step in state["history"]),
        findings=_findings(state["findings"]),
        replicates=state["replicates"] and Replicates(**state["replicates"]),
        tabulated=state["tabulated"] and TabulatedCovariance(**state["tabulated"]),
    )
