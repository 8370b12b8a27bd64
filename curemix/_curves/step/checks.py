"""Risk sets that are too thin for a step curve, and times at which nobody is seen."""

import math
from collections.abc import Iterator

import numpy as np

from ..._data.rows import Rows
from ..._messages import Finding, listed
from ..._typing import Floats, Ints
from ...exceptions import ExhaustedWarning, GapWarning, InfluenceWarning, RefusalError
from ..sums import sum_at_times
from .cohort import StepCohort

_INFLUENCE_SHARE = 0.75


def thin_risk_sets(rows: Rows, cohort: StepCohort, is_grouped: bool) -> Iterator[Finding]:
    """The exhausted and the influential event times."""
    frequency, times = rows.frequency[cohort.order], cohort.grid.times
    size = len(times)
    failing = sum_at_times(cohort.left[cohort.events], frequency[cohort.events], size)
    # A subject whose event has no date counts as at risk only while she is known to be.
    leaving, entering = (
        sum_at_times(p, frequency, size) for p in (cohort.survived, cohort.entered)
    )
    at_risk = failing + cohort.grid.tail_sums(leaving - entering)
    if rows.strata is None and cohort.grid.end < rows.last_cure_time:
        times = np.append(times, cohort.grid.end)
        present = (rows.entry < cohort.grid.end) & (rows.exit >= cohort.grid.end)
        at_risk = np.append(at_risk, rows.frequency[present].sum())
        failing = np.append(failing, frequency[cohort.events.stop : cohort.failed.stop].sum())
    stratum = np.append(cohort.grid.stratum_of_jumps, 0)[: len(times)]
    if cohort.strata or not cohort.has_cure:
        # Risk sets that thin out at the end of follow-up do Cox's model no harm. Nor do they a
        # stratum, which is then taken to have nobody who is cured.
        matters = times <= rows.largest_by_stratum(rows.entry)[stratum]
        times, at_risk, failing, stratum = (v[matters] for v in (times, at_risk, failing, stratum))
    if (exhausted := at_risk == failing).any():
        worst = stratum[exhausted][times[exhausted].argmax()]
        own, strata = exhausted & (stratum == worst), rows.stratification
        whose = f" with {strata.in_words(worst)}" if strata else ""
        message = exhausted_message(times[own], at_risk[own], rows, whose)
        message += " Or merge that stratum with another." if strata else ""
        if is_grouped:
            raise RefusalError(
                "risk_set_exhausted",
                f"{message} The grouped likelihood has no finite maximum here.",
            )
        yield Finding(ExhaustedWarning, message, code="risk_set_exhausted")
    times, at_risk, failing = times[~exhausted], at_risk[~exhausted], failing[~exhausted]
    variance = 1 / (at_risk * (at_risk - failing))
    if cohort.has_cure and len(times) and variance.max() > _INFLUENCE_SHARE * (failing @ variance):
        k = variance.argmax()
        remedy = "Read the estimates with caution: start_time cannot help, as no event follows."
        if (rows.exit[rows.event] > times[k]).any():
            remedy = f"Compare with a fit that has start_time={_rounded_up(times[k])} or later."
        yield Finding(
            InfluenceWarning,
            f"One event at time {times[k]:g}, with only {at_risk[k]:.0f} at risk, carries most of "
            f"the uncertainty and can move the risk a long way. {remedy}",
            code="influential_event",
        )


def refuse_entries_into_nothing(rows: Rows, cohort: StepCohort) -> None:
    """A stratum's curve may fall to 0, but not if somebody is seen in it afterwards."""
    if rows.stratification is None or rows.strata is None:
        return
    end = np.asarray(cohort.grid.end_of(rows.strata))
    is_outlasted = np.bincount(rows.strata, ~rows.event & (rows.entry < end) & (end <= rows.exit))
    if (is_later := (rows.entry >= end) & (is_outlasted[rows.strata] == 0)).any():
        first = np.where(is_later, end, -np.inf).argmax()
        raise RefusalError(
            "risk_set_exhausted",
            f"Everyone with {rows.stratification.in_words(rows.strata[first])} at risk at time "
            f"{end[first]:g} had an event then, and yet others enter later. Pass "
            f"start_time={_rounded_up(end[first])} or later, or merge that stratum with another.",
        )


def exhausted_message(times: Floats, at_risk: Floats | Ints, rows: Rows, whose: str = "") -> str:
    remedy = "Nobody is seen event-free after it, so nothing shows that anyone is cured."
    if rows.entry.max() >= times[-1]:
        remedy = f"Pass start_time={_rounded_up(times[-1])} or later to begin after it."
    others = listed([float(f"{time:g}") for time in times[:-1]])
    earlier = f" (and at {others})" if others else ""
    return (
        f"Everyone{whose} at risk at time {times[-1]:g}{earlier} had an event then "
        f"({at_risk[-1]:.0f} of {at_risk[-1]:.0f}), which leaves nobody event-free. {remedy}"
    )


def _rounded_up(time: float) -> str:
    """Six digits that are not below ``time``, so that the advice works when it is typed in."""
    if float(f"{time:g}") >= time:
        return f"{time:g}"
    unit = 10.0 ** (math.floor(math.log10(time)) - 5)
    return f"{math.ceil(time / unit) * unit:g}"


def gaps(rows: Rows, among: Ints | slice = slice(None), whose: str = "") -> Iterator[Finding]:
    entry, exit = rows.entry[among], rows.exit[among]
    # No gap can follow the entry of someone who stays to the cure time.
    early = entry <= entry[exit >= rows.last_cure_time].min(initial=np.inf)
    entries, exits = np.sort(entry[early])[1:], np.sort(exit[early])[:-1]
    if (empty := entries > exits).any():
        spans = [f"{a:g} to {b:g}" for a, b in zip(exits[empty], entries[empty], strict=True)]
        yield Finding(
            GapWarning,
            f"Nobody{whose} is under observation from time {' or '.join(spans[:5])}, and the "
            "estimates assume that no events happen then. Pass "
            f"start_time={_rounded_up(entries[empty][-1])} to begin after that.",
            code="gap_in_observation",
        )
