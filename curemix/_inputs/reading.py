"""Build a study from formulas and a table, or from ready-made arrays."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from patsy import EvalEnvironment

from .._core.likelihood.evaluation import GHOST, GROUPED, LIKELIHOODS
from ..exceptions import CoarseTimesWarning
from .design import Design, design_from_columns, design_from_terms
from .expressions import Expression
from .factors import MAX_COLUMNS, too_wide
from .formulas import parse_formula, parse_latency
from .messages import Finding, check_choice, listed
from .per_row import source_of
from .rows import Reading, RowReader
from .study import Records, Study
from .table import Table, as_frame, snapshot
from .times import Timing

# Events per distinct event time from which times count as coarse.
COARSE = 1.25


@dataclass(frozen=True)
class Options:
    """The arguments that both constructors share."""

    timing: Timing
    likelihood: str
    per_row: dict[str, Any]
    missing: str
    subset: Any = None

    def __post_init__(self) -> None:
        check_choice("likelihood", self.likelihood, ("auto", *LIKELIHOODS))

    def reader(self, frame: pd.DataFrame, outcome: Mapping[str, Expression]) -> RowReader:
        return RowReader(
            frame, outcome, self.timing, self.per_row, subset=self.subset, missing=self.missing
        )


def capture_scope(eval_env: Any) -> Mapping[str, Any]:
    """The names that a formula may use. Call this directly from the public function."""
    if isinstance(eval_env, Mapping):
        return eval_env
    scope: Mapping[str, Any] = EvalEnvironment.capture(eval_env, reference=2).namespace
    return scope


def study_from_formula(
    formula: str, latency: str | None, data: Any, scope: Mapping[str, Any], options: Options
) -> Study:
    parsed, frame = parse_formula(formula), snapshot(as_frame(data))
    terms = {
        "incidence": parsed.terms,
        "latency": parsed.terms if latency is None else parse_latency(latency),
    }
    if not parsed.terms:
        raise ValueError("The incidence part has no terms. Write '~ 1' for an intercept alone.")
    outcome = {
        role: Expression.resolve(code, frame, scope) for role, code in parsed.outcome.items()
    }
    codes = dict.fromkeys(code for part in terms.values() for term in part for code in term)
    variables = {code: Expression.resolve(code, frame, scope) for code in codes}
    reading = options.reader(frame, outcome).read(variables)
    designs = {
        part: design_from_terms(listing, reading.factors, has_baseline=part == "latency")
        for part, listing in terms.items()
    }
    return _study(parsed.left, reading, designs, options, from_formula=True)


def study_from_arrays(endog: Any, exog: Any, exog_latency: Any, options: Options) -> Study:
    response = _matrix("endog", endog)
    if response.shape[1] not in (2, 3):
        raise ValueError(
            "endog must have the columns (entry, exit, event) or (exit, event), but it has "
            f"{response.shape[1]}."
        )
    if exog_latency is None:
        exog_latency = np.zeros((len(response), 0))
    given = {"endog": endog, "exog": exog, "exog_latency": exog_latency}
    indexes = [
        value.index for value in given.values() if isinstance(value, pd.DataFrame | pd.Series)
    ]
    index = indexes[0] if indexes else pd.RangeIndex(len(response))
    parts = {name: _matrix(name, given[name]) for name in ("exog", "exog_latency")}
    if any(len(part) != len(response) for part in parts.values()):
        sizes = [len(response), *map(len, parts.values())]
        raise ValueError(
            f"endog, exog and exog_latency have {listed(sizes)} rows; they must match."
        )
    if not all(other.equals(index) for other in indexes):
        raise ValueError(
            "endog, exog and exog_latency have different indexes. Align them, or pass arrays to "
            "match rows by position."
        )

    columns: dict[str, np.ndarray] = {}
    incidence, intercept = _name_columns("exog", parts["exog"].set_axis(index), columns)
    latency, _ = _name_columns("exog_latency", parts["exog_latency"].set_axis(index), columns)
    if not incidence:
        raise ValueError("exog has no columns. For an intercept alone pass a column of ones.")
    variables = {
        name: Expression.of_column(name) for name in columns if name != intercept or name in latency
    }
    roles = ("entry", "exit", "event")[-response.shape[1] :]
    labels = [f"endog.{role}" if role in columns else role for role in roles]
    frame = pd.DataFrame(columns)
    for position, label in enumerate(labels):
        frame[label] = response.iloc[:, position].array.copy()
    outcome = {
        role: Expression.resolve(label, frame, {}) if label == role else Expression.of_column(label)
        for role, label in zip(roles, labels, strict=True)
    }
    reading = options.reader(frame.set_axis(index), outcome).read(variables)
    designs = {
        "incidence": design_from_columns(incidence, intercept),
        "latency": design_from_columns(latency),
    }
    return _study(f"Surv({', '.join(roles)})", reading, designs, options, from_formula=False)


def _matrix(argument: str, value: Any) -> pd.DataFrame:
    if isinstance(value, pd.Series):
        return value.to_frame()
    if hasattr(value, "columns"):
        return as_frame(value)
    if np.ndim(value) not in (1, 2):
        raise ValueError(f"{argument} must be a matrix with one row per subject.")
    return pd.DataFrame(np.asarray(value))


def _name_columns(
    argument: str, matrix: pd.DataFrame, columns: dict[str, np.ndarray]
) -> tuple[list[str], str | None]:
    """Add a matrix's columns to ``columns``; return their names, and the intercept's.

    An unnamed latency column that repeats an incidence column takes its name.
    """
    if matrix.shape[1] > MAX_COLUMNS:
        raise too_wide(argument, matrix.shape[1])
    table, earlier = Table(matrix), dict(columns)
    names: list[str] = []
    intercept = None
    for label in matrix.columns:
        values = table.numbers(table[label], f"Column {label!r} of {argument}").copy()
        constant = argument == "exog" and intercept is None and bool((values == 1).all())
        twins = [n for n, known in earlier.items() if np.array_equal(known, values, equal_nan=True)]
        if isinstance(label, str):
            name = label
        elif constant:
            name = "Intercept"
        elif twins and twins[0] not in names:
            name = twins[0]
        else:
            name = f"{'x' if argument == 'exog' else 'z'}{len(names) + (intercept is None)}"
        if name in earlier and name not in twins:
            raise ValueError(
                f"exog and exog_latency have different columns named {name!r}. Rename one."
            )
        columns[name] = values
        names.append(name)
        intercept = name if constant else intercept
    return names, intercept


def _study(
    outcome: str, reading: Reading, designs: dict[str, Design], options: Options, from_formula: bool
) -> Study:
    rows, counts, findings = reading.rows, dict(reading.counts), list(reading.findings)
    tail_start = options.timing.tail_start
    timed = rows.event if tail_start is None else rows.event & (rows.exit <= tail_start)
    counts["event_times"] = len(np.unique(rows.exit[timed]))
    if "groups" in rows.extras:
        counts["clusters"] = int(rows.extras["groups"].max()) + 1

    per_time = rows.frequency[timed].sum() / max(counts["event_times"], 1)
    name = options.likelihood
    if name == "auto":
        name = (GROUPED if per_time >= COARSE else GHOST).name
    elif per_time >= COARSE and not LIKELIHOODS[name].allows_ties:
        message = (
            f"likelihood={name!r} assumes exact times, but there are {per_time:.2f} events per "
            "distinct event time. On coarse times it is biased however large the sample. Use "
            "likelihood='auto' or 'grouped'."
        )
        findings.append(Finding(CoarseTimesWarning, message))
    return Study(
        outcome=outcome,
        timing=options.timing,
        likelihood=name,
        designs=designs,
        factors=reading.factors,
        sources={key: source_of(v) for key, v in options.per_row.items() if v is not None},
        weighted=bool((rows.extra("weights", 1.0) != 1).any()),
        from_formula=from_formula,
        counts=counts,
        findings=tuple(findings),
        stored=Records(rows, reading.values),
    )
