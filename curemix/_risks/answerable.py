"""Refuse a question that a fit cannot answer, and say what an answer assumes."""

from collections.abc import Iterator, Sequence

import numpy as np

from .._data.follow_up import which_side_of_cure_time
from .._data.observation import rounded_down
from .._data.rows import Rows
from .._data.times import SAME_TIME, Timing, is_before
from .._fitting.checks import entry_columns_in_terms
from .._fitting.study import Study
from .._inference.analysis import Analysis
from .._messages import Finding, Remark, listed, warn
from .._typing import Floats
from ..exceptions import DataWarning, RefusalError, UnprovenCureWarning
from .kinds import Integral, Measure, TimeReached, ValueAtTime
from .other_deaths import about_other_deaths, end_of_follow_up, refuse_immortal_cured
from .question import (
    counted_fits,
    is_cure_unproven,
    is_past_last_event,
    last_counted_event,
    may_be_reached_later,
    open_side,
)
from .request import in_tail

# Yearly discount rates lie between these.
_LOWEST_YEARLY_RATE, _HIGHEST_YEARLY_RATE = 0.01, 0.125
# Few studies last the first number of years, and nobody lives beyond the second.
_LONG_STUDY, _LONGEST_LIFE = 48, 125


def check_question(
    analysis: Analysis, measure: Measure, until: Floats, given: Floats
) -> list[Finding]:
    """Return the fit's own warnings, and what the answer assumes beyond the fit."""
    study = analysis.studies[0]
    assumed: list[Finding] = []
    if not measure.rests_on_fit:
        assumed += _assumptions(analysis, measure, given)
        warn(assumed)
        return assumed
    # After an assumed cure, nothing more is asked of the fitted curves.
    fitted_until = np.minimum(until, measure.cured_after)
    _refuse_times_in_tail(study, measure, fitted_until, given)
    refuse_times_before_start(study.timing, until)
    _refuse_entry_as_covariate(analysis.studies, given)
    if isinstance(measure, Integral):
        _refuse_yearly_discount(study, measure, until)
        refuse_immortal_cured(study, measure, until)
    # How far a search for a time has to go is known only from its answer.
    if not isinstance(measure, TimeReached):
        _refuse_unsettled_end(study, fitted_until)
        assumed += _beyond_follow_up(analysis, measure, fitted_until)
    assumed += _assumptions(analysis, measure, given)
    warn(assumed)
    is_bound = any(open_side(fits, measure, until).any() for fits in analysis.fits)
    if is_bound or measure.rests_on_cure:
        _warn_again_of_unproven_cure(analysis)
    return [*analysis.warnings, *assumed]


def check_answer(analysis: Analysis, measure: Measure, values: Floats) -> list[Finding]:
    """Refuse an infinite mean, and return what the times that a search has found assume."""
    study = analysis.studies[0]
    if isinstance(measure, Integral) and np.isinf(values).any():
        reason = (
            "is infinite, because some are cured"
            if study.terms.has_cure or measure.cured_after < np.inf
            else "is infinite or cannot be computed, because this curve has so long a tail"
        )
        remedy = "Pass a horizon as times="
        if len(analysis.studies) == 1:
            remedy += ", or allow for other deaths with a LifeTable as background="
        raise RefusalError("infinite_mean", f"The {measure.title} {reason}. {remedy}.")
    if not isinstance(measure, TimeReached) or not values.size:
        return []
    finite = np.minimum(values[values < np.inf], measure.cured_after)
    if (finite > (tail_start := study.timing.tail_start or np.inf)).any():
        raise _inside_tail(tail_start, "a time that falls later")
    _refuse_unsettled_end(study, np.minimum(values, measure.cured_after))
    return [
        *_beyond_follow_up(analysis, measure, finite),
        *_never_reached(analysis, measure, values),
    ]


def _never_reached(analysis: Analysis, measure: TimeReached, times: Floats) -> Iterator[Finding]:
    if not np.isinf(times).any():
        return
    if any(is_cure_unproven(fits, measure) for fits in analysis.fits):
        _warn_again_of_unproven_cure(analysis)
    is_open = any(may_be_reached_later(fits, measure) for fits in analysis.fits)
    when = "within follow-up. It may do so later" if is_open else "at any time"
    words = (
        f"An infinite time means that the fitted risk does not reach {100 * measure.q:g}% {when}."
    )
    yield Finding(Remark, words, code="never_reached")


def _warn_again_of_unproven_cure(analysis: Analysis) -> None:
    """The fit has warned already, but a bare number cannot show that it is only a bound."""
    warn(finding for finding in analysis.warnings if finding.kind is UnprovenCureWarning)


def _refuse_times_in_tail(study: Study, measure: Measure, until: Floats, given: Floats) -> None:
    if (tail_start := study.timing.tail_start) is None:
        return
    if isinstance(measure, Integral) and until.max() > tail_start:
        raise _inside_tail(tail_start, f"a mean up to time {until.max():g}")
    if (is_inside := in_tail(study, times := np.append(until, given))).any():
        raise _inside_tail(tail_start, f"a value at time {times[is_inside][0]:g}")


def _inside_tail(tail_start: float, asked: str) -> RefusalError:
    return RefusalError(
        "inside_tail",
        f"Timing after tail_start={tail_start:g} is not modelled, so the fit cannot give {asked}. "
        "Ask about times up to tail_start, or fit without it.",
    )


def refuse_times_before_start(timing: Timing, until: Floats) -> None:
    """The risk is 0 until the start. That would surprise a user who did not choose the start."""
    if timing.is_start_automatic and 0 < until.max() < (timing.start_time or 0):
        raise RefusalError(
            "before_start",
            f"Risks count from time {timing.start_time:g}, as one group is hardly seen before "
            f"then, so there is none by time {until.max():g}. Ask about a later time, or leave "
            "that group out.",
        )


def _refuse_unsettled_end(study: Study, until: Floats) -> None:
    if study.unsettled_events and until.max() >= (study.timing.cure_time or np.inf):
        raise RefusalError(
            "events_at_cure_time", which_side_of_cure_time(study.timing, study.unsettled_events)
        )


def _refuse_yearly_discount(study: Study, measure: Integral, until: Floats) -> None:
    """The rate is for one unit of time, and a yearly one on months leaves almost nothing."""
    last_exit, rate = study.last_times[1], measure.discount
    if table := measure.mortality.after if measure.mortality else study.life_table:
        units = table.units_per_year
        is_yearly = units > 1 and units * np.log1p(rate) > np.log1p(_HIGHEST_YEARLY_RATE)
    else:
        units = 12
        outlives_anyone = until.max() > _LONGEST_LIFE and last_exit > _LONG_STUDY / 2
        is_not_in_years = last_exit < np.inf and (last_exit >= _LONG_STUDY or outlives_anyone)
        is_yearly = rate >= _LOWEST_YEARLY_RATE and is_not_in_years
    if is_yearly:
        raise RefusalError(
            "yearly_discount",
            f"discount={rate:g} is the rate for one unit of time, and these times, which run to "
            f"{last_exit:g}, are not in years. Convert a yearly rate: with {units:g} units in a "
            f"year, pass discount={1 + rate:g} ** (1 / {units:g}) - 1.",
        )


def _refuse_entry_as_covariate(studies: Sequence[Study], given: Floats) -> None:
    if (columns := entry_columns_in_terms(studies)) and (given == -np.inf).any():
        raise RefusalError(
            "entry_is_covariate",
            f"The entry time, {listed(columns)}, is a covariate of this model, so its risks would "
            "extrapolate to the time before each subject entered, and can be absurdly high. Fit "
            "without it, and call test_entry() to check whether entry is related to the outcome. "
            "For the risk from entry on, pass given= to predict or standardize.",
        )


def _beyond_follow_up(analysis: Analysis, measure: Measure, until: Floats) -> Iterator[Finding]:
    study = analysis.studies[0]
    has_cure, cure_time = study.terms.has_cure, study.timing.cure_time
    end = end_of_follow_up(study)
    # With a cure, "ever" is not a time to which the curve is extrapolated.
    asked = until[until < np.inf] if has_cure and isinstance(measure, ValueAtTime) else until
    if (has_cure and cure_time is not None) or not is_before(end, asked, SAME_TIME).any():
        return
    ends = f"Follow-up ends at time {end:g}."
    if analysis.fits[0][0].time_axis.is_continuous:
        words = f"Later values are extrapolated: they assume that the {study.baseline} baseline"
        yield Finding(Remark, f"{ends} {words} still holds.", code="extrapolated")
    elif has_cure and not any(is_cure_unproven(fits, measure) for fits in analysis.fits):
        yield Finding(
            Remark,
            f"{ends} Later values assume that nobody has an event after that.",
            code="no_later_events",
        )
    else:
        raise RefusalError(
            "beyond_follow_up",
            f"{ends} Events may go on after that, and a step baseline says nothing about them. Ask "
            "about earlier times, or extrapolate with a smooth baseline, such as "
            "baseline='spline'.",
        )


def _assumptions(analysis: Analysis, measure: Measure, given: Floats) -> Iterator[Finding]:
    fits, origin = counted_fits(analysis.fits[0], measure), analysis.risk_origin
    if origin > 0 and (given < origin).any():
        remark = origin_remark(origin, analysis.studies[0].observations)
        if (given > origin).any():
            words = (
                f"Nobody's risk counts from before time {origin:g}, where the fit's risks start."
            )
            remark = remark._replace(words=words)
        yield remark
    if measure.rests_on_fit and is_past_last_event(fits, given[given < measure.cured_after]).any():
        yield Finding(
            DataWarning,
            f"No event is counted after time {last_counted_event(fits):g}. The model assumes "
            "that there is none, so what it gives for those event-free by then is not an estimate.",
            code="past_last_event",
        )
    yield from about_other_deaths(analysis.studies[0], measure)


def origin_remark(origin: float, rows: Rows | None = None) -> Finding:
    return Finding(Remark, f"Risks count {from_origin(origin, rows)}.", code="risk_origin")


def from_origin(origin: float, rows: Rows | None) -> str:
    """Say from when risks count, and why, if some of the ``rows`` were seen before then."""
    words = f"from time {origin:g}, for those who are event-free then"
    if rows is None or (first := max(rows.entry.min(), 0)) >= origin:
        return words
    return f"{words} (entries begin at {rounded_down(first):g}, but are few)"
