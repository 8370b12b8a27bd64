"""The studies of the competing causes, on the rows of the study of the event."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._data.causes import read_conditions
from .._data.follow_up import (
    NO_WINDOWS_WITH_COMPETING,
    read_flags,
    refuse_heap_at_cure_time,
    require_exclusive,
)
from .._data.formulas.design import Design, Terms, design_from_terms
from .._data.formulas.expressions import Expression, absent_labels, check_values
from .._data.formulas.factors import IncompleteRowsError, learn_factor
from .._data.formulas.parsing import parse_latency, parse_terms
from .._data.missing import refuse_or_note, undated_competing
from .._data.rows import OFFSETS, Rows
from .._data.table import Table
from .._data.tally import DROPPED
from .._data.times import COARSE
from .._messages import Finding, listed
from .._typing import Bools
from ..exceptions import RefusalError, WrongTypeError
from .building import count_times_and_clusters, events_per_time, too_hidden
from .plateau import follow_up_findings
from .study import Study


class CompetingCause(NamedTuple):
    """What the user says of one cause. Without ``incidence`` it has the terms of the event."""

    name: str
    condition: str
    incidence: str | None
    latency: str


def read_causes(competing: Any, incidence: Any = None, latency: Any = "1") -> list[CompetingCause]:
    """Read the arguments of `competing_risks`."""
    conditions = read_conditions(competing)
    incidences = _terms_of_each("incidence", incidence, None, list(conditions))
    latencies = _terms_of_each("latency", latency, "1", list(conditions))
    return list(map(CompetingCause, conditions, conditions.values(), incidences, latencies))


def _terms_of_each(part: str, terms: Any, default: str | None, names: list[str]) -> list[Any]:
    if not isinstance(terms, Mapping):
        return [terms] * len(names)
    if names == [""]:
        raise WrongTypeError(f"{part}= can be a dict only if competing= names the causes in one.")
    if unknown := [name for name in terms if name not in names]:
        raise RefusalError(
            "bad_argument",
            f"{part}= has terms for {listed(unknown)}, but the competing causes are "
            f"{listed(names, 20)}.",
        )
    return [terms.get(name, default) for name in names]


def competing_studies(
    first: Study, causes: Sequence[CompetingCause], scope: Mapping[str, Any]
) -> list[Study]:
    """A study for each of the ``causes``, in which every other way of ending is censoring."""
    studies = [first]
    for cause in causes:
        studies.append(_next_study(studies, cause, scope))
    return studies[1:]


def _next_study(earlier: Sequence[Study], cause: CompetingCause, scope: Mapping[str, Any]) -> Study:
    first = earlier[0]
    if first.rows.event_after is not None:
        raise RefusalError("windows_with_competing", NO_WINDOWS_WITH_COMPETING)
    if "background" in first.sources:
        raise RefusalError(
            "background_with_competing",
            "background= cannot go with a competing cause: it is one already.",
        )
    expression = Expression.resolve(cause.condition, first.rows.table.frame, scope)
    rows = _with_event(earlier, _read_condition(expression, earlier))
    terms, values = _terms(first, cause.incidence, cause.latency, scope)
    expressions = [expression, *(factor.expression for factor in terms.factors.values())]
    _check_new_values(first, expressions)
    rows, timing = replace(rows, values=values), replace(first.timing, tail_start=None)
    counts = first.counts | rows.count_outcomes() | count_times_and_clusters(rows, None)
    counts.pop("events_left_out", None)
    findings = _dropped_for_no_exit(first, expression)
    absent = absent_labels(expressions, first.rows.table)
    findings += [note for note in absent if note not in first.findings]
    is_coarse = events_per_time(rows, None, counts) >= COARSE
    likelihood = "grouped" if is_coarse else first.likelihood
    if likelihood == "ghost" and first.likelihood_is_auto and (why := too_hidden(rows)):
        likelihood, findings = "grouped", findings + why
    study = replace(
        first,
        outcome=first.outcome.for_competing_cause(expression, cause.name, first.rows.table),
        timing=timing,
        likelihood=likelihood,
        terms=terms,
        sources={name: source for name, source in first.sources.items() if name not in OFFSETS},
        counts=counts,
        findings=tuple(findings),
        observations=rows,
        formula=None,
        # The event's knots need not suit the times of another cause.
        given_knots=None,
    )
    study = (study if first.terms.has_cure else study.without_cure()).with_baseline(first.baseline)
    return replace(study, findings=(*study.findings, *follow_up_findings(study)))


def _dropped_for_no_exit(first: Study, condition: Expression) -> list[Finding]:
    if first.tally is None and first.undated_rows_dropped:
        raise RefusalError(
            "needs_dropped_rows",
            "The first fit dropped rows without an exit time, which may be cases of the competing "
            "cause. Those rows are not saved, so fit again from the data.",
        )
    if not first.counts["dropped_missing"] or first.tally is None:
        return []
    everyone, names = Table(first.rows.table.frame), set(first.outcome.exit.columns)
    no_exit = np.zeros(len(everyone), dtype=bool)
    for label in names.intersection(everyone.frame.columns):
        no_exit |= everyone[label].isna().to_numpy()
    no_exit &= first.tally.reason == list(DROPPED).index("dropped_missing")
    biases = undated_competing(condition, everyone.where(no_exit)) if no_exit.any() else ()
    return list(refuse_or_note(biases, "auto" if first.undated_rows_dropped else "drop"))


def _check_new_values(first: Study, expressions: list[Expression]) -> None:
    """The columns of the first study have been checked, or accepted."""
    known = {*first.terms.columns, *first.outcome.entry_columns, *first.outcome.exit.columns}
    check_values([e for e in expressions if not set(e.columns) <= known], first.rows.table)


def _require_complete(missing: Bools, what: str, table: Table) -> None:
    if missing.any():
        raise RefusalError(
            "competing_needs_same_rows",
            f"{what} is missing in {table.name(missing)}, which the first fit used. All causes "
            "need the same rows, so fill those in, or leave them out of the first fit with "
            "subset=.",
        )


def _read_condition(expression: Expression, earlier: Sequence[Study]) -> Bools:
    first = earlier[0]
    rows, table, code = first.rows, first.rows.table, expression.code
    _require_complete(expression.missing(table), f"The condition {code!r}", table)
    flags = read_flags(expression, table, "competing event")
    require_exclusive(rows.event, flags, code, table)
    for other in earlier[1:]:
        cases = other.rows.event | other.rows.later_event
        require_exclusive(cases, flags, code, table, repr(other.outcome.text))
    refuse_heap_at_cure_time(first.timing, rows.cure_time, rows.exit, flags)
    if (continued := flags & ~rows.is_last).any():
        raise RefusalError(
            "row_after_event",
            f"{code!r} holds in {table.name(continued)}, although the subject has a later row. "
            "Mark the cause only on her last row: list its column in split_at_exposure's outcome=.",
        )
    if not (flags & _is_in_time(first)).any():
        seen = (
            f"Column {c!r} has the values {listed(table[c].unique())}." for c in expression.columns
        )
        problem = f"There are no competing events: {code!r} never holds before the cure time."
        raise RefusalError("no_events", " ".join([problem, *seen]))
    return flags


def _is_in_time(study: Study) -> Bools:
    """Whether an event at each row's exit would count."""
    return study.rows.exit <= study.timing.last_counted_at(study.rows.cure_time)


def _with_event(earlier: Sequence[Study], flags: Bools) -> Rows:
    first = earlier[0]
    rows, cured = first.rows, ~_is_in_time(first)
    # At a shared time the earlier causes come first, so their cases leave just before that time.
    comes_first = np.logical_or.reduce([study.rows.event for study in earlier])
    exit = np.where(comes_first, np.nextafter(rows.exit, -np.inf), rows.exit)
    event, later = flags & ~cured, flags & cured
    rows = rows.with_options(**dict.fromkeys(OFFSETS))
    rows = replace(rows, exit=exit, event=event, later_event=later)
    return rows.cured_after_last_event() if first.timing.cure_time is None else rows


def _terms(
    first: Study, incidence: str | None, latency: str, scope: Mapping[str, Any]
) -> tuple[Terms, dict[str, np.ndarray]]:
    """Code the terms on the first study's rows. A factor that it has already is shared."""
    rows, own = first.rows, first.terms.designs[first.terms.main_part]
    wanted = {"latency": parse_latency(latency)}
    wanted["incidence"] = (
        [term.factors for term in own.terms] if incidence is None else parse_terms(incidence)
    )
    if not first.terms.has_cure and any(wanted["latency"]):
        raise RefusalError(
            "needs_cure", "With cure=False there is no latency part. Give the terms as incidence=."
        )
    if first.terms.has_cure and not wanted["incidence"]:
        raise RefusalError(
            "no_terms", "The incidence part has no terms. Write '1' for an intercept alone."
        )
    factors, values = {}, {}
    for name in dict.fromkeys(code for part in wanted.values() for term in part for code in term):
        if name in first.terms.factors:
            factors[name], values[name] = first.terms.factors[name], rows.values[name]
            continue
        expression = Expression.resolve(name, rows.table.frame, scope)
        _require_complete(expression.missing(rows.table), f"The term {name!r}", rows.table)
        try:
            factors[name], values[name] = learn_factor(
                name, expression, rows.table, rows.uneven_headcount, True
            )
        except IncompleteRowsError as error:
            _require_complete(error.rows, f"The term {name!r}", rows.table)
    designs: dict[str, Design] = {"incidence": own}
    if incidence is not None:
        designs["incidence"] = design_from_terms(wanted["incidence"], factors, has_baseline=False)
    designs["latency"] = design_from_terms(wanted["latency"], factors, has_baseline=True)
    return Terms(designs, factors, first.terms.from_formula), values
