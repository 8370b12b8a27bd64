"""Whether follow-up is long enough to show a cure that is not observed.

`judge_follow_up` is RECeUS, of Selukar and Othus (doi:10.1002/sim.9610). That rule is strict, so
a fit acts only on the milder one of `follow_up_findings`.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._curves.form import ONLY_A_BOUND
from .._curves.smooth.cohort import event_windows
from .._curves.smooth.one_group import best_by_aic
from .._data.rows import Rows
from .._data.table import Table
from .._data.times import EXACT, Rounding
from .._messages import Finding, Remark, counted
from .._typing import Floats, Ints
from ..exceptions import UnprovenCureWarning
from .few_events import groups_in
from .rounding import has_rounded_times, rounding_of_events
from .study import Study

_RECEUS_FAMILIES = ("exponential", "weibull", "gamma", "loglogistic")
_LEAST_CURED, _HIGHEST_RATIO = 0.025, 0.05
# The long tail of the log-normal is the likeliest to be mistaken for a cure.
_FAMILIES_OF_A_FIT = (*_RECEUS_FAMILIES, "lognormal")
_MOST_UNCURED = 0.15
# With fewer events than this, or a smaller share of them, a level would often fail by chance.
_LEVEL_EVENTS, _LEVEL_SHARE = 50, 0.1
# Beyond so many rows, those with nearly the same times are merged: in RECeUS, and in a fit.
_MOST_ROWS, _MOST_ROWS_OF_A_FIT = 20_000, 1000
# They then fall into so many bins of the exit, the window's width, the entry and the background.
_BINS = (60, 5, 10, 5)


class FollowUpTimes(NamedTuple):
    """One group's rows. An event lies in (``start``, ``exit``], or at the exit if both agree."""

    entry: Floats
    start: Floats
    exit: Floats
    event: Floats
    background: Floats
    weights: Floats

    def as_rows(self) -> Rows:
        event = self.event > 0.5
        window = np.where(event & (self.start < self.exit), self.start, np.nan)
        options = {"weights": self.weights, "background": self.background, "event_after": window}
        nobody = np.zeros_like(event)
        return Rows(Table(pd.DataFrame()), self.entry, self.exit, event, nobody, np.inf, options)


class Verdict(NamedTuple):
    """The columns of `FollowUpCheck.table`."""

    plateau: float
    on_plateau: int
    best_model: str
    cure_fraction: float
    uncured_at_end: float
    ratio: float
    sufficient: bool


def judge_follow_up(rows: Rows, members: Ints) -> Verdict:
    exit, event = rows.exit[members], rows.event[members]
    if not event.any():
        return Verdict(np.nan, 0, "none", np.nan, np.nan, np.nan, False)
    last_event, is_member = exit[event].max(), np.bincount(members, minlength=len(rows)) > 0
    plateau = exit.max() - last_event, rows.count_subjects(is_member & (rows.exit > last_event))
    best = best_by_aic(_times_of(rows, members, EXACT, _MOST_ROWS), _RECEUS_FAMILIES)
    is_sufficient = best.cured > _LEAST_CURED and best.ratio < _HIGHEST_RATIO
    return Verdict(*plateau, best.name, best.cured, best.uncured_at_end, best.ratio, is_sufficient)


def follow_up_findings(study: Study) -> Iterator[Finding]:
    """Describe the plateau, and say if the cohort does not show a cure."""
    if study.timing.cure_time is not None or not study.terms.has_cure:
        return
    rows, (last_event, end) = study.rows, study.last_times
    # With background mortality the events never stop, so there is no plateau to describe.
    if "background" not in study.sources:
        on_plateau = counted(rows.count_subjects(rows.exit > last_event), "subject")
        words = (
            f"The plateau runs from the last event, at {last_event:g}, to the end of follow-up at "
            f"{end:g}, and holds {on_plateau}."
        )
        yield Finding(Remark, words, is_about_cure=True, code="plateau")
    rounding = rounding_of_events(rows) if has_rounded_times(rows) else EXACT
    for whose, members, terms in _groups_to_check(study):
        times = _times_of(rows, members, rounding, _MOST_ROWS_OF_A_FIT)
        # A long tail wins by chance in some level or other, so a level must fail without one too.
        if whose and best_by_aic(times, ["weibull"], cures=[True]).uncured_at_end <= _MOST_UNCURED:
            continue
        best = best_by_aic(times, _FAMILIES_OF_A_FIT)
        if best.uncured_at_end > _MOST_UNCURED:
            why = f"{best.uncured_at_end:.0%} of those event-free at the end are still uncured"
            words = (
                f"The follow-up{whose} does not show a cure: in the smooth model that fits best "
                f"({best.name}), {why if best.cured else 'nobody is cured'}. {ONLY_A_BOUND}"
            )
            yield Finding(
                UnprovenCureWarning, words, terms=terms, is_about_cure=True, code="cure_not_shown"
            )
            return


def _groups_to_check(study: Study) -> Iterator[tuple[str, Ints, tuple[str, ...]]]:
    """Everyone, and then each large level or stratum, whose events may come later."""
    yield "", np.arange(len(study.rows)), ()
    least = max(_LEVEL_EVENTS, _LEVEL_SHARE * study.counts["events"])
    for level, term in groups_in(study, "incidence"):
        if level.events >= least:
            yield f" of those with {level.label}", np.flatnonzero(level.is_member()), term.factors
    if study.strata is not None:
        for stratum in np.flatnonzero(study.by_stratum["events"] >= least).tolist():
            members = np.flatnonzero(study.rows.strata == stratum)
            yield f" of those with {study.strata.in_words(stratum)}", members, ()


def _times_of(rows: Rows, members: Ints, rounding: Rounding, most_rows: int) -> Rows:
    start, exit = (t[members] for t in event_windows(replace(rows, cure_time=np.inf), rounding))
    # No smooth family allows an event at time 0.
    earliest = exit[exit > 0].min(initial=1.0) / 2
    start, exit = np.where(exit > 0, start, earliest), np.maximum(exit, earliest)
    event, background = rows.event[members], rows.option("background", 0.0)[members]
    sampling = rows.option("weights", 1.0)[members]
    weights = rows.frequency[members] * sampling / sampling.mean()
    entry = np.maximum(rows.entry[members], 0)
    times = FollowUpTimes(entry, start, exit, 1.0 * event, background * event, weights)
    return (_merged(times) if len(members) > most_rows else times).as_rows()


def _merged(times: FollowUpTimes) -> FollowUpTimes:
    width = times.exit - times.start
    cell = 2 * times.event.astype(np.intp) + (width > 0)
    scales = np.log(times.exit), width / times.exit, np.sqrt(times.entry), np.sqrt(times.background)
    for values, bins in zip(scales, _BINS, strict=True):
        if spread := np.ptp(values):
            position = (values - values.min()) * (bins / spread)
            cell = cell * (bins + 1) + position.astype(np.intp)
    totals = np.bincount(cell, times.weights)
    is_used = totals > 0
    sums = np.array([np.bincount(cell, times.weights * values) for values in times[:-1]])
    return FollowUpTimes(*np.vstack([sums[:, is_used] / totals[is_used], totals[is_used]]))
