"""Turn a request to standardise into questions about a population, and answer them.

The arithmetic is in ``averages.py``.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._curves.curve import Curve
from .._data.rows import Covariates
from .._data.subjects import Units
from .._data.table import Table
from .._fitting.fit import Fit
from .._fitting.new_data import covariates_in, everyone_at, new_frame, own_covariates
from .._fitting.study import Study
from .._inference.analysis import Analysis, Sampler
from .._messages import (
    Finding,
)
from .._typing import Bools, Floats, Ints
from ..exceptions import RefusalError
from .answerable import check_answer, check_question
from .averages import Averages, Seen, Subgroup, Subjects
from .contrasts import Comparison, find_reference
from .course import ANY_CAUSE, Piece
from .grouping import Sample, groups_by
from .kinds import Measure, ValueAtTime
from .levels import require_in_terms, values_to_compare
from .question import Question
from .remarks import about_answer, about_population, about_scenario
from .request import Request, checked_times, read_given
from .scenarios import (
    check_held,
    check_length_of_exposure,
    check_window,
    refuse_if_set_by_life_table,
    require_source_population,
)
from .standardization_request import Standardization
from .time_limits import with_time_limits

_MAX_RISKS, _MAX_CELLS = 1000, 500_000_000
# Without a variable there is one level, which has this label.
EVERYONE = "all"


class Answer(NamedTuple):
    """The averages, how many rows of new data were left out, what to say, and a way to draw."""

    measure: Measure
    comparison: Comparison
    n_dropped: int
    findings: list[Finding]
    sampler: Sampler


class _Levels(NamedTuple):
    """The ``values`` that the variable is set to, and the position of the ``reference``."""

    values: list[Any]
    reference: int


def standardize(analysis: Analysis, request: Request, asked: Standardization) -> Answer:
    studies, study = analysis.studies, analysis.studies[0]
    measure = _checked_measure(studies, request)
    given = read_given(request.given)
    table = study.rows.table if asked.data is None else Table(new_frame(study, asked.data))
    levels = _levels(studies, asked, table)
    times = checked_times(study, measure, request.times, given)
    _refuse_too_many(len(levels.values), len(table), study.terms.layout.size)
    assumed = check_question(analysis, measure, times, given)
    assumed += _check_scenario(analysis.fits[0], asked, levels, (given[0], times.max()))
    if measure.all_cause and asked.variable is not None:
        refuse_if_set_by_life_table(study, asked.variable, table)

    if asked.data is None:
        dropped, samples = 0, [Sample.of(fits[0].study, first_rows=True) for fits in analysis.fits]
    else:
        complete = _set_to(levels.values[levels.reference], studies, asked, measure, table)[1]
        dropped, table = int((~complete).sum()), table.where(complete)
        samples = [Sample(table, np.ones(len(table)))] * len(analysis.fits)
    subgroups = groups_by(asked.by, samples)
    _refuse_too_many(len(levels.values) * len(subgroups), len(table), 1)

    # Contrasts within a window also need the value with no events in it, if that has a logit.
    splits_window = asked.during is not None and np.all(
        measure.scale_at(given, times).ceiling < np.inf
    )
    quantities = []
    for fits, sample, *members in zip(analysis.fits, samples, *subgroups.values(), strict=True):
        paths = _paths([fit.study for fit in fits], asked, measure, sample.table, levels)
        paths = paths if splits_window else paths[: len(levels.values)]
        questions = [Question.of(fits, measure, path, times, given) for path in paths]
        quantities.append(_averages(fits, asked, levels, questions, members))
    estimates = analysis.estimate(quantities)
    assumed += check_answer(analysis, measure, estimates.value)
    estimates = with_time_limits(analysis, quantities, estimates, asked.alpha)

    if request.times is None and isinstance(measure, ValueAtTime):
        times = np.minimum(times, study.timing.cure_time or np.inf)
    labels = None if asked.by is None else list(subgroups)
    comparison = Comparison(*levels, times, estimates, asked.alpha, labels, bool(splits_window))
    notes = [
        *about_population(analysis, asked, request.given, dropped),
        *about_scenario(analysis, asked, levels.values[levels.reference]),
        *about_answer(analysis, measure, comparison),
    ]
    functions = [partial(_in_table_order, each, len(levels.values)) for each in quantities]
    sampler = Sampler(analysis, functions, np.any(estimates.open_side))
    return Answer(measure, comparison, dropped, [*notes, *assumed], sampler)


def _checked_measure(studies: Sequence[Study], request: Request) -> Measure:
    measure = request.measure(studies)
    if measure.times == "none" and request.times is not None:
        raise RefusalError(
            "conflicting_arguments", f"The {measure.title} is not taken at a time, so omit times=."
        )
    if not request.has_one_given_time:
        raise RefusalError(
            "bad_argument", "given must be one time. A time for each row goes with predict."
        )
    if measure.is_of_uncured:
        raise RefusalError(
            "latency_not_standardised",
            "Who is susceptible depends on the covariates, so they are no fixed population. Use "
            "which='survival'.",
        )
    return measure


def _levels(studies: Sequence[Study], asked: Standardization, table: Table) -> _Levels:
    if asked.variable is None:
        return _Levels([EVERYONE], 0)
    require_in_terms(studies, asked.variable)
    values, reference = values_to_compare(
        studies, asked.variable, asked.values, asked.reference, table
    )
    return _Levels(values, find_reference(values, reference))


def _set_to(
    level: Any, studies: Sequence[Study], asked: Standardization, measure: Measure, table: Table
) -> tuple[list[Covariates], Bools]:
    """Each cause's covariates with the variable at this level, and the rows that are complete."""
    is_own = asked.data is None
    if asked.variable is not None:
        return everyone_at(studies, table, asked.variable, level, is_own, measure.all_cause)
    if is_own:
        covariates = [own_covariates(study, measure.all_cause) for study in studies]
        return covariates, np.ones(len(table), dtype=bool)
    covariates, complete = covariates_in(studies, table, {}, measure.all_cause)
    if not complete.any():
        raise RefusalError(
            "no_rows_left", "No row of data= has all the columns that the model uses."
        )
    return covariates, complete


def _paths(
    studies: Sequence[Study],
    asked: Standardization,
    measure: Measure,
    table: Table,
    levels: _Levels,
) -> list[list[Piece]]:
    """A path for each level. With a window, a last one is spared the causes that count in it."""
    under = [_set_to(level, studies, asked, measure, table) for level in levels.values]
    if not all(complete.all() for _, complete in under):
        raise RefusalError(
            "term_undefined",
            f"Some values of {asked.variable!r} leave a term undefined in some rows.",
        )
    if (window := asked.window()) is None:
        return [[Piece(covariates)] for covariates, _ in under]
    (start, stop), usual = window, under[levels.reference][0]
    spared = range(len(studies)) if measure.cause is ANY_CAUSE else [measure.cause]
    inside = [Piece(covariates, start, stop) for covariates, _ in under]
    inside.append(Piece(usual, start, stop, spared))
    return [[Piece(usual, stop=start), piece, Piece(usual, start=stop)] for piece in inside]


def _averages(
    fits: Sequence[Fit],
    asked: Standardization,
    levels: _Levels,
    questions: Sequence[Question],
    subgroups: Sequence[Ints],
) -> Averages:
    """The questions have all the rows of a table, and so do the ``subgroups``."""
    study, size = fits[0].study, sum(map(len, subgroups))
    if asked.data is not None:
        counted_rows = np.arange(size)
        subjects = Subjects(np.ones(size), Units(np.ones(size)))
    else:
        weights = study.rows.weights * study.rows.is_first
        counted_rows = np.flatnonzero(weights)
        units = replace(fits[0].units, subjects=None).take(counted_rows)
        subjects = Subjects(weights[counted_rows], units, counted_rows)
        if asked.population != "sample" and study.has_late_entry:
            # A subject's own covariates, and not those she is set to, say how many she stands for.
            own = [own_covariates(fit.study, all_cause=True).take(counted_rows) for fit in fits]
            subjects = replace(subjects, covariates=own, entry=study.rows.entry[counted_rows])
    questions = [question.take(counted_rows) for question in questions]
    values = [*levels.values, levels.values[levels.reference]][: len(questions)]
    groups = []
    for rows in subgroups:
        members = np.flatnonzero(np.isin(counted_rows, rows, kind="table"))
        seen = [partial(_seen, fits[0], asked, level, rows) for level in values]
        groups.append(Subgroup.of(members, questions, seen))
    return Averages(fits, subjects, groups)


def _seen(fit: Fit, asked: Standardization, level: Any, subgroup: Ints) -> Seen:
    """The fit's rows at this level within a subgroup, or all of those if none has that value."""
    if not fit.study.has_data:
        return Seen(None, all_fail=False)
    rows = fit.study.rows
    is_at_level = np.ones(len(rows), dtype=bool)
    if asked.variable is not None:
        is_at_level = rows.table[asked.variable].isin([level]).to_numpy()
    endings = rows.event[is_at_level & rows.is_last]
    members = subgroup if asked.data is None else np.arange(len(rows))
    members = members[is_at_level[members]] if is_at_level[members].any() else members
    return Seen(members, not fit.converged and bool(endings.size and endings.all()))


def _in_table_order(averages: Averages, n_levels: int, curves: Sequence[Curve]) -> Floats:
    """The averages under other curves, in the order of `Comparison.risks`."""
    values = averages.values_under(curves)
    return values.T.reshape(len(averages.subgroups), -1, len(values))[:, :n_levels].ravel()


def _check_scenario(
    fits: Sequence[Fit], asked: Standardization, levels: _Levels, span: tuple[float, float]
) -> Iterator[Finding]:
    """The risks run over this ``span`` of time."""
    studies, values, window = [fit.study for fit in fits], list(levels.values), asked.window()
    if window is not None:
        check_window(fits[0], asked.during)
        del values[levels.reference]
        span = max(window[0], span[0]), min(window[1], span[1])
    if asked.variable is not None:
        meant = window is not None
        yield from check_length_of_exposure(studies[0], asked.variable, values, span, meant)
    yield from check_held(studies, asked.variable, asked.held)
    if asked.data is None and asked.population != "sample":
        require_source_population(studies)


def _refuse_too_many(n_risks: int, n_rows: int, n_columns: int) -> None:
    limit = min(_MAX_RISKS, max(_MAX_CELLS // (n_rows * n_columns + 1), _MAX_RISKS // 100))
    if n_risks > limit:
        raise RefusalError(
            "too_large",
            f"This asks for {n_risks:,} risks at each time, and with {n_rows:,} rows the limit is "
            f"{limit:,}. Use fewer values or subgroups; 30 values draw a smooth curve.",
        )
