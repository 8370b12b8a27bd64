"""The notes that go with standardised values."""

from collections.abc import Hashable, Iterator, Sequence

import numpy as np

from .._data.formulas.design import PARTS
from .._fitting.study import Study
from .._inference.analysis import Analysis
from .._messages import Finding, Remark, counted
from .._typing import Floats
from .answerable import origin_remark
from .averaged_rows import AveragedRows
from .contrasts import Comparison
from .course import causes_counted
from .kinds import Integral, Measure, TimeReached
from .paths import Path, Scenarios, span_in_words
from .request import Request
from .standardization_request import Standardization

_POPULATIONS = {
    "source": "the source population: each subject is weighted by 1 / P(event-free at entry)",
    "sample": "the subjects in the fit, as they were enrolled",
    "nobody late": "the subjects in the fit",
    "data": "the rows of the data given",
    "standard": "the standard population given, whose weights are taken as known without error",
}


def about_population(
    analysis: Analysis, asked: Standardization, request: Request, averaged: Sequence[AveragedRows]
) -> Iterator[Finding]:
    study, rows = analysis.studies[0], averaged[0]
    if asked.data is not None:
        population = "data" if asked.weights is None else "standard"
    else:
        population = (asked.population or "source") if study.has_late_entry else "nobody late"
    yield Finding(Remark, f"Averaged over {_POPULATIONS[population]}.", code="population")
    if asked.subset is not None:
        name = f" {asked.subset!r}" if isinstance(asked.subset, str) else ""
        if asked.data is None:
            sizes = [each.sample.frequency.sum() for each in averaged]
            size = f"{np.mean(sizes):,.0f} of {counted(rows.n_subjects, 'subject')}"
        else:
            size = f"{len(rows.weights):,} of {counted(rows.n_subjects, 'row')}"
        yield Finding(Remark, f"Only the subset{name} counts: {size}.", code="averaged_subset")
    if rows.n_dropped:
        words = f"Left out: {counted(rows.n_dropped, 'row')} with missing values."
        yield Finding(Remark, words, code="rows_left_out")
    if not request.has_one_given_time:
        return
    if request.given is not None and request.given >= analysis.risk_origin:
        yield origin_remark(request.given)
    elif (lag := study.timing.entry_lag) and study.timing.start_time is None:
        words = (
            f"With entry_lag={lag:g}, risks count from a later time than without it. To compare "
            "fits with different lags, give them all the same given=."
        )
        yield Finding(Remark, words, code="entry_lag")


def own_time_in_words(given: object) -> str:
    return "each subject's own time" + (f" in {given!r}" if isinstance(given, str) else "")


def about_own_times(
    request: Request, measure: Measure, times: Floats, rows: AveragedRows
) -> Iterator[Finding]:
    if request.has_one_given_time:
        return
    given = rows.counted_given
    words = (
        f"Risks count from {own_time_in_words(request.given)}, which runs from {given.min():g} to "
        f"{given.max():g}. Times are still on the clock of entry and exit."
    )
    yield Finding(Remark, words, code="own_time_zero")
    if rows.n_raised:
        words = (
            f"For {counted(rows.n_raised, 'subject')} with an earlier time, they count from the "
            f"fit's start_time, {given.min():g}."
        )
        yield Finding(Remark, words, code="raised_to_start_time")
    if not isinstance(measure, TimeReached) and (is_late := given >= times.min()).any():
        share = np.average(is_late, weights=rows.weights[rows.counted])
        words = (
            f"For {100 * share:.3g}% of the population, that time is {times.min():g} or later. "
            "Until then they count as event-free and at no risk. To leave them out, pass subset=."
        )
        yield Finding(Remark, words, code="not_yet_at_risk")


def about_scenario(
    analysis: Analysis, asked: Standardization, scenarios: Scenarios
) -> Iterator[Finding]:
    study = analysis.studies[0]
    if (window := asked.window()) is not None:
        words = (
            f"{asked.variable} has each value {span_in_words(window)}, and is "
            f"{scenarios.labels[scenarios.reference]} at other times."
        )
        yield Finding(Remark, words, code="exposure_window")
    if asked.scenarios is not None:
        for label, paths in zip(scenarios.labels, scenarios.paths, strict=True):
            parts = [f"{column} is {_in_words(path)}" for column, path in paths.items()]
            parts += [f"{c} is each subject's own" for c in scenarios.columns if c not in paths]
            words = f"In the scenario {label!r}, {'; '.join(parts) or 'nothing is set'}."
            yield Finding(Remark, words, code="scenario")
    if scenarios.timed_columns and "id" not in study.sources:
        words = "The model was fitted without id=, so no such change was seen in its data."
        yield Finding(Remark, words, code="no_change_seen")


def about_subgroups(
    analysis: Analysis, asked: Standardization, scenarios: Scenarios, measure: Measure
) -> Iterator[Finding]:
    """Without a term for it, a test of interaction sees only the subgroups' underlying risks."""
    if not scenarios.columns or asked.by is None:
        return
    by = asked.by if isinstance(asked.by, str) else getattr(asked.by, "name", None)
    causes = causes_counted(measure.cause, len(analysis.studies))
    modifiers = {
        column: None
        for cause in causes
        for crossed in _columns_crossed(analysis.studies[cause], measure)
        if set(scenarios.columns) & set(crossed)
        for column in crossed
        if column not in scenarios.columns
    }
    if by in modifiers:
        return
    is_odds = analysis.studies[0].terms.has_cure and not measure.is_of_uncured
    ratio = f"{'odds' if is_odds else 'hazard'} ratio of {' or '.join(map(str, scenarios.columns))}"
    words = f"The model has no interaction, so it assumes the same {ratio} in every subgroup."
    if modifiers:
        words = f"In the model, the {ratio} varies only with {' and '.join(map(str, modifiers))}."
    remedy = (
        "To test whether the effect differs, cross it with the subgroups' column in the formula."
    )
    yield Finding(Remark, f"{words} {remedy}", code="no_interaction")


def _columns_crossed(study: Study, measure: Measure) -> Iterator[Sequence[Hashable]]:
    """The columns of each term. An interaction in the timing cannot change the final risk."""
    terms = study.terms
    parts = PARTS if measure.is_of_uncured else [terms.main_part]
    yield from (terms.columns_of(term) for _, term, _ in terms.spans(parts))
    if study.strata:
        yield study.strata.columns


def _in_words(path: Path) -> str:
    if len(spells := list(path.spells())) == 1:
        return f"{path.values[0]} throughout"
    return ", then ".join(f"{value} {span_in_words(span)}" for value, span in spells)


def about_answer(analysis: Analysis, measure: Measure, found: Comparison) -> Iterator[Finding]:
    if isinstance(measure, Integral):
        name = measure.name if measure.needs_general_population else "mean"
        rate = f", discounted by {100 * measure.discount:g}% for each unit of time"
        words = f"The {name} counts from time 0{rate if measure.discount else ''}."
        yield Finding(Remark, words, code="mean_from_zero")
        if len(analysis.studies) > 1:
            words = "It is the time free of the event and of every competing cause."
            yield Finding(Remark, words, code="free_of_both")
    if isinstance(measure, TimeReached):
        words = measure.population_words
        if found.estimates.read_off:
            words += " Some limits are read off those of the curve."
        if found.estimates.has_no_usable_error.any():
            words += (
                " A contrast has an interval only if both times have finite limits and standard "
                "errors, which on a step curve take a bootstrap()."
            )
        yield Finding(Remark, words, code="time_of_average_curve")
    if not analysis.converged:
        yield Finding(Remark, "The fit did not converge.", code="not_converged")
    if len(analysis.tables) > 1:
        words = f"Pooled over {len(analysis.tables)} imputed tables by Rubin's rules."
        yield Finding(Remark, words, code="pooled")
