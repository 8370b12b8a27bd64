"""Turn a request to standardise into questions about a population, and answer them.

The arithmetic is in ``averages.py``.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cache, partial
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
from .._messages import Finding, listed
from .._typing import Floats, Ints
from ..exceptions import RefusalError
from .answerable import check_answer, check_question
from .averaged_rows import AveragedRows, rows_of_data, rows_of_fit
from .averages import Averages, Seen, Subgroup, Subjects
from .contrasts import Comparison, find_reference
from .course import ANY_CAUSE, Piece
from .grouping import groups_by
from .kinds import Measure, ValueAtTime
from .levels import require_in_terms, values_to_compare
from .paths import Scenarios, Settings, read_scenarios
from .question import Question
from .remarks import (
    about_answer,
    about_own_times,
    about_population,
    about_scenario,
    about_subgroups,
)
from .request import Request, checked_times
from .scenarios import check_scenarios, refuse_if_set_by_life_table, require_source_population
from .standardization_request import Standardization
from .time_limits import with_time_limits
from .unidentified import blanked, is_average_unidentified

_MAX_RISKS, _MAX_CELLS = 1000, 500_000_000
# For each span of time, whether a scenario differs from the reference.
_Window = tuple[bool, ...]


class Answer(NamedTuple):
    """The averages, how many rows of new data were left out, what to say, and a way to draw."""

    measure: Measure
    comparison: Comparison
    n_dropped: int
    findings: list[Finding]
    sampler: Sampler


def standardize(analysis: Analysis, request: Request, asked: Standardization) -> Answer:
    studies, study = analysis.studies, analysis.studies[0]
    measure = _checked_measure(studies, request)
    asked = _with_population(asked, request)
    table = study.rows.table if asked.data is None else Table(new_frame(study, asked.data))
    scenarios = _scenarios(studies, asked, table)
    n_settings = len({tuple(own.items()) for each in scenarios.settings for own in each})
    _refuse_too_many(max(len(scenarios), n_settings), len(table), study.terms.layout.size)
    if asked.data is None:
        averaged = [rows_of_fit([f.study for f in fits], request, asked) for fits in analysis.fits]
    else:
        rows = rows_of_data(studies, table, request, asked, scenarios, measure.other_deaths)
        averaged = [rows] * len(analysis.fits)

    given = np.concatenate([rows.counted_given for rows in averaged])
    times = checked_times(study, measure, request.times, given)
    assumed = check_question(analysis, measure, times, given)
    assumed += check_scenarios(analysis.fits[0], scenarios, asked, (given.min(), times.max()))
    if asked.data is None and asked.population != "sample":
        require_source_population(studies)
    if measure.mortality is not None:
        for fits in analysis.fits if asked.data is None else ():
            # The fit has not checked that its subjects are in a table that it never saw.
            own_covariates(fits[0].study, measure.mortality)
        for column in scenarios.columns:
            refuse_if_set_by_life_table(study, measure.mortality, column, table)
    subgroups = groups_by(asked.by, [rows.sample for rows in averaged])
    _refuse_too_many(len(scenarios) * len(subgroups), len(averaged[0].weights), 1)

    # Contrasts within a window also need the value with no events in it, if that has a logit.
    has_logit = np.all(measure.scale_at(given.min(keepdims=True), times).ceiling < np.inf)
    windows, window_of = _windows(scenarios) if has_logit else ([], {})
    quantities = []
    for fits, rows, *members in zip(analysis.fits, averaged, *subgroups.values(), strict=True):
        covariates_at = _covariates_at([f.study for f in fits], asked, measure, rows.sample.table)
        paths = _paths(scenarios, windows, covariates_at, measure)
        questions = [Question.of(fits, measure, path, times, rows.given) for path in paths]
        quantities.append(_averages(fits, asked, scenarios, questions, rows, members))
    estimates = analysis.estimate(quantities)
    assumed += check_answer(analysis, measure, estimates.value)
    estimates = with_time_limits(analysis, quantities, estimates, asked.alpha)
    if (is_blank := np.any([is_average_unidentified(each) for each in quantities], axis=0)).any():
        estimates, finding = blanked(estimates, is_blank, "Averages over some subjects are")
        assumed.append(finding)

    if request.times is None and isinstance(measure, ValueAtTime):
        times = np.minimum(times, study.timing.cure_time or np.inf)
    labels = None if asked.by is None else list(subgroups)
    comparison = Comparison(
        scenarios.labels, scenarios.reference, times, estimates, asked.alpha, labels, window_of
    )
    notes = [
        *about_population(analysis, asked, request, averaged),
        *about_own_times(request, measure, times, averaged[0]),
        *about_scenario(analysis, asked, scenarios),
        *about_subgroups(analysis, asked, scenarios, measure),
        *about_answer(analysis, measure, comparison),
    ]
    functions = [partial(_in_table_order, each, len(scenarios)) for each in quantities]
    sampler = Sampler(analysis, functions, np.any(estimates.open_side))
    return Answer(measure, comparison, averaged[0].n_dropped, [*notes, *assumed], sampler)


def _checked_measure(studies: Sequence[Study], request: Request) -> Measure:
    measure = request.measure(studies)
    if measure.times == "none" and request.times is not None:
        raise RefusalError(
            "conflicting_arguments", f"The {measure.title} is not taken at a time, so omit times=."
        )
    if measure.is_of_uncured and isinstance(measure, ValueAtTime):
        raise RefusalError(
            "latency_not_standardised",
            "Who is susceptible depends on the covariates, so they are no fixed population. Use "
            "which='survival'.",
        )
    return measure


def _with_population(asked: Standardization, request: Request) -> Standardization:
    """Those who were lost before their own time zero are no part of a risk that counts from it."""
    if request.has_one_given_time or asked.data is not None:
        return asked
    if asked.population == "source":
        raise RefusalError(
            "conflicting_arguments",
            "A risk from each subject's own time is about those who reached that time, who are "
            "the sample. Omit population='source', or give one time as given=.",
        )
    return replace(asked, population="sample")


def _scenarios(studies: Sequence[Study], asked: Standardization, table: Table) -> Scenarios:
    if asked.scenarios is not None:
        scenarios = read_scenarios(asked.scenarios)
        for column in scenarios.columns:
            require_in_terms(studies, column)
        return replace(scenarios, reference=find_reference(scenarios.labels, asked.reference))
    if asked.variable is None:
        return Scenarios.as_they_are()
    require_in_terms(studies, asked.variable)
    values, reference = values_to_compare(
        studies, asked.variable, asked.values, asked.reference, table
    )
    position = find_reference(values, reference)
    return Scenarios.of_values(asked.variable, values, position, asked.window())


def _windows(scenarios: Scenarios) -> tuple[list[_Window], dict[int, int]]:
    """The distinct windows, and which of them each scenario has, if any were given times."""
    own = {k: scenarios.differs(k) for k in range(len(scenarios)) if scenarios.timed_columns}
    windows = [window for window in dict.fromkeys(own.values()) if any(window)]
    return windows, {k: windows.index(window) for k, window in own.items() if any(window)}


def _covariates_at(
    studies: Sequence[Study], asked: Standardization, measure: Measure, table: Table
) -> Callable[[Settings], list[Covariates]]:
    """A function that gives each cause's covariates under some settings, working out each once."""
    is_own = asked.data is None

    @cache
    def under(*pairs: tuple[Any, Any]) -> list[Covariates]:
        if not pairs and is_own:
            return [own_covariates(study, measure.other_deaths) for study in studies]
        if not pairs:
            return covariates_in(studies, table, {}, measure.other_deaths)[0]
        settings = dict(pairs)
        covariates, complete = everyone_at(studies, table, settings, is_own, measure.other_deaths)
        if not complete.all():
            raise RefusalError(
                "term_undefined",
                f"Some values of {listed(list(settings))} leave a term undefined in some rows.",
            )
        return covariates

    return lambda settings: under(*settings.items())


def _paths(
    scenarios: Scenarios,
    windows: Sequence[_Window],
    covariates_at: Callable[[Settings], list[Covariates]],
    measure: Measure,
) -> list[list[Piece]]:
    """Each scenario's path. Then the reference's, spared the causes that count, in each window."""
    paths = [
        [Piece(covariates_at(own), *span) for own, span in zip(each, scenarios.spans, strict=True)]
        for each in scenarios.settings
    ]
    usual = paths[scenarios.reference]
    spared = range(len(usual[0].covariates)) if measure.cause is ANY_CAUSE else [measure.cause]
    for window in windows:
        pairs = zip(usual, window, strict=True)
        paths.append([replace(p, spared=spared) if is_inside else p for p, is_inside in pairs])
    return paths


def _averages(
    fits: Sequence[Fit],
    asked: Standardization,
    scenarios: Scenarios,
    questions: Sequence[Question],
    averaged: AveragedRows,
    subgroups: Sequence[Ints],
) -> Averages:
    """The questions have all the rows of a table, and so do the ``subgroups``."""
    study, counted = fits[0].study, averaged.counted
    weights = averaged.weights[counted]
    if asked.data is not None:
        units = Units(np.ones(len(counted)))
        subjects = Subjects(weights, units, is_fixed=asked.weights is not None)
    else:
        subjects = Subjects(weights, replace(fits[0].units, subjects=None).take(counted), counted)
        if asked.population != "sample" and study.has_late_entry:
            # A subject's own covariates, and not those she is set to, say how many she stands for.
            own = [own_covariates(fit.study, all_cause=True).take(counted) for fit in fits]
            subjects = replace(subjects, covariates=own, entry=study.rows.entry[counted])
    questions = [question.take(counted) for question in questions]
    # The paths that are spared a window come last, and are the reference's.
    positions = [k if k < len(scenarios) else scenarios.reference for k in range(len(questions))]
    groups = []
    for rows in subgroups:
        members = np.flatnonzero(np.isin(counted, rows, kind="table"))
        for question in questions if study.strata else ():
            question.take(members).require_strata_seen(fits[0])
        in_fit = rows[averaged.in_subset[rows]] if asked.data is None else None
        seen = [partial(_seen, fits[0], scenarios.hallmark(k), in_fit) for k in positions]
        groups.append(Subgroup.of(members, questions, seen))
    return Averages(fits, subjects, groups)


def _seen(fit: Fit, settings: Settings, subgroup: Ints | None) -> Seen:
    """The fit's rows with these values within a subgroup, or all of those if none has them."""
    if not fit.study.has_data:
        return Seen(None, all_fail=False)
    rows = fit.study.rows
    is_at_level = np.ones(len(rows), dtype=bool)
    for column, value in settings.items():
        is_at_level &= rows.table[column].isin([value]).to_numpy()
    endings = rows.event[is_at_level & rows.is_last]
    members = np.arange(len(rows)) if subgroup is None else subgroup
    members = members[is_at_level[members]] if is_at_level[members].any() else members
    return Seen(members, not fit.converged and bool(endings.size and endings.all()))


def _in_table_order(
    averages: Averages, n_levels: int, models: Iterable[Sequence[Curve]]
) -> Iterator[Floats]:
    """The averages under other curves, in the order of `Comparison.risks`."""
    for values in averages.values_under_each(models):
        yield values.T.reshape(len(averages.subgroups), -1, len(values))[:, :n_levels].ravel()


def _refuse_too_many(n_risks: int, n_rows: int, n_columns: int) -> None:
    limit = min(_MAX_RISKS, max(_MAX_CELLS // (n_rows * n_columns + 1), _MAX_RISKS // 100))
    if n_risks > limit:
        raise RefusalError(
            "too_large",
            f"This asks for {n_risks:,} risks at each time, and with {n_rows:,} rows the limit is "
            f"{limit:,}. Use fewer values or subgroups; 30 values draw a smooth curve.",
        )
