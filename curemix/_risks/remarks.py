"""The notes that go with standardised values."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from .._inference.analysis import Analysis
from .._messages import Finding, Remark, counted
from .answerable import origin_remark
from .contrasts import Comparison
from .kinds import Integral, Measure, TimeReached
from .standardization_request import Standardization

_POPULATIONS = {
    "source": "the source population: each subject is weighted by 1 / P(event-free at entry)",
    "sample": "the subjects in the fit, as they were enrolled",
    "nobody late": "the subjects in the fit",
    "data": "the rows of the data given",
}


def about_population(
    analysis: Analysis, asked: Standardization, given: float | None, dropped: int
) -> Iterator[Finding]:
    study = analysis.studies[0]
    population = "data" if asked.data is not None else asked.population or "source"
    if asked.data is None and not study.has_late_entry:
        population = "nobody late"
    yield Finding(Remark, f"Averaged over {_POPULATIONS[population]}.", code="population")
    if dropped:
        words = f"Left out: {counted(dropped, 'row')} with missing values."
        yield Finding(Remark, words, code="rows_left_out")
    if given is not None and given >= analysis.risk_origin:
        yield origin_remark(given)
    elif (lag := study.timing.entry_lag) and study.timing.start_time is None:
        words = (
            f"With entry_lag={lag:g}, risks count from a later time than without it. To compare "
            "fits with different lags, give them all the same given=."
        )
        yield Finding(Remark, words, code="entry_lag")


def about_scenario(analysis: Analysis, asked: Standardization, reference: Any) -> Iterator[Finding]:
    study, variable = analysis.studies[0], asked.variable
    if (window := asked.window()) is not None:
        until = "on" if window[1] == np.inf else f"to {window[1]:g}"
        words = (
            f"{variable} has each value from time {max(window[0], 0):g} {until}, and is "
            f"{reference} at other times."
        )
        yield Finding(Remark, words, code="exposure_window")
        if "id" not in study.sources:
            words = "The model was fitted without id=, so no such change was seen in its data."
            yield Finding(Remark, words, code="no_change_seen")
    if variable is None or not isinstance(asked.by, str):
        return
    terms = (s.terms.columns_of(term) for s in analysis.studies for _, term, _ in s.terms.spans())
    if not any({variable, asked.by} <= set(used) for used in terms):
        words = (
            f"The model has no interaction of {variable} and {asked.by}, so it assumes the same "
            f"{'odds' if study.terms.has_cure else 'hazard'} ratio in every subgroup. To test "
            "whether the effect differs, add one."
        )
        yield Finding(Remark, words, code="no_interaction")


def about_answer(analysis: Analysis, measure: Measure, found: Comparison) -> Iterator[Finding]:
    if isinstance(measure, Integral):
        rate = f", discounted by {100 * measure.discount:g}% for each unit of time"
        words = f"The mean counts from time 0{rate if measure.discount else ''}."
        yield Finding(Remark, words, code="mean_from_zero")
        if len(analysis.studies) > 1:
            words = "It is the time free of both the event and the competing cause."
            yield Finding(Remark, words, code="free_of_both")
    if isinstance(measure, TimeReached):
        words = "Each time is that of the population's average curve."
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
