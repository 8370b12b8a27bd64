"""Whether follow-up is long enough to show a cure that is not observed.

The rule is RECeUS, of Selukar and Othus (doi:10.1002/sim.9610).
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np

from .._data.rows import Rows
from .._data.times import EXACT
from .._hazards.families import FAMILIES
from .._likelihood.smooth import event_windows
from .._messages import Finding, Remark, counted
from .._solver.one_group import fit_without_covariates
from .._typing import Floats, Ints
from ..exceptions import DataWarning
from .few_events import groups_in
from .study import Study

_FAMILIES = ("weibull", "lognormal", "loglogistic")
_LEAST_CURED, _MOST_UNCURED = 0.025, 0.05
# In simulated cohorts without any cure, follow-up seldom went this far beyond the last event.
_SHORTEST = 0.15
_FEWEST, _SMALLEST_SHARE = 10, 0.02
# A level is checked on its own if it has this many events, and this share of them.
_LEVEL_EVENTS, _LEVEL_SHARE = 30, 0.05
# Beyond this many rows, those with nearly the same times are merged.
_MOST_ROWS = 1000
# They then fall into so many bins of the exit, of the entry and of the background hazard.
_BINS = (60, 10, 5)
_ADVICE = (
    "Do not report a cure fraction. Pass a cure_time if the subject matter gives one, or report "
    "the risk by a fixed time."
)


class Verdict(NamedTuple):
    """The columns of `FollowUpCheck.table`."""

    plateau: float
    on_plateau: int
    best_model: str
    cure_fraction: float
    uncured_at_end: float
    sufficient: bool


def judge_follow_up(rows: Rows, members: Ints) -> Verdict:
    exit, event = rows.exit[members], rows.event[members]
    if not event.any():
        return Verdict(np.nan, 0, "none", np.nan, np.nan, False)
    last_event, is_member = exit[event].max(), np.bincount(members, minlength=len(rows)) > 0
    plateau = exit.max() - last_event, rows.count_subjects(is_member & (rows.exit > last_event))
    merged, fits = _merged(rows, members), []
    for has_cure, name in product((False, True), _FAMILIES):
        with np.errstate(all="ignore"):
            llf, cured, uncured = fit_without_covariates(
                FAMILIES[name](np.zeros(0)), has_cure, *merged
            )
        fits.append((llf - has_cure, name, has_cure, cured, uncured))
    _, name, has_cure, cured, uncured = max(fits, key=lambda fit: fit[0])
    model = f"{name}, {'with' if has_cure else 'no'} cure"
    return Verdict(
        *plateau, model, cured, uncured, bool(cured > _LEAST_CURED and uncured < _MOST_UNCURED)
    )


def _merged(rows: Rows, members: Ints) -> Floats:
    """Entry, exit, event, background hazard and weight. A window counts at its middle."""
    exit = rows.exit[members]
    if rows.undated.any():
        exit = np.mean(event_windows(replace(rows, cure_time=np.inf), EXACT), axis=0)[members]
    exit = np.maximum(exit, exit[exit > 0].min(initial=1.0) / 2)
    event, background = rows.event[members], rows.option("background", 0.0)[members]
    sampling = rows.option("weights", 1.0)[members]
    weights = rows.frequency[members] * sampling / sampling.mean()
    columns = np.array([np.maximum(rows.entry[members], 0), exit, event, background * event])
    if len(members) > _MOST_ROWS:
        cell = 1 * event
        scales = np.log(exit), np.sqrt(columns[0]), np.sqrt(columns[3])
        for values, bins in zip(scales, _BINS, strict=True):
            if spread := np.ptp(values):
                position = (values - values.min()) * (bins / spread)
                cell = cell * (bins + 1) + position.astype(np.intp)
        totals = np.bincount(cell, weights)
        sums = np.array([np.bincount(cell, weights * values) for values in columns])
        columns, weights = sums[:, totals > 0] / totals[totals > 0], totals[totals > 0]
    return np.vstack([columns, weights])


def follow_up_findings(study: Study) -> list[Finding]:
    """Check the whole cohort, and each sizeable level of an incidence term."""
    rows, everyone = study.rows, np.arange(len(study.rows))
    # With background mortality the events never stop, so there is no plateau to look for.
    findings = [] if "background" in study.sources else list(_plateau(rows))
    if not any(finding.is_warning for finding in findings):
        findings += _if_too_short(judge_follow_up(rows, everyone), "", ())
    for level, term in groups_in(study, "incidence"):
        if level.events >= max(_LEVEL_EVENTS, _LEVEL_SHARE * study.counts["events"]):
            verdict = judge_follow_up(rows, np.flatnonzero(level.is_member()))
            findings += _if_too_short(verdict, f" of those with {level.label}", term.factors)
    return [finding._replace(is_about_cure=True) for finding in findings]


def _if_too_short(verdict: Verdict, whose: str, terms: tuple[str, ...]) -> Iterator[Finding]:
    if not verdict.sufficient:
        why = f"{verdict.uncured_at_end:.1%} of those event-free at the end are still uncured"
        if not verdict.cure_fraction > _LEAST_CURED:
            why = "hardly anyone or nobody is cured"
        message = (
            f"The follow-up{whose} is too short to show a cure: in the smooth model that fits best "
            f"({verdict.best_model}), {why}. See check_follow_up(). {_ADVICE}"
        )
        yield Finding(DataWarning, message, terms=terms)


def _plateau(rows: Rows) -> Iterator[Finding]:
    """Describe the flat end of the survival curve, and warn if it cannot carry a cure fraction."""
    last_event, end = rows.exit[rows.event].max(), rows.exit.max()
    on_plateau = rows.count_subjects(rows.exit > last_event)
    yield Finding(
        Remark,
        f"The plateau runs from the last event, at {last_event:g}, to the end of follow-up at "
        f"{end:g}, and holds {counted(on_plateau, 'subject')}.",
    )
    if end - last_event < _SHORTEST * last_event:
        problem = f"Follow-up ends only {end / last_event - 1:.0%} beyond the last event"
    elif on_plateau < min(_FEWEST, _SMALLEST_SHARE * rows.count_outcomes()["used"]):
        problem = f"Follow-up outlasts the last event for only {counted(on_plateau, 'subject')}"
    else:
        return
    yield Finding(
        DataWarning,
        f"{problem}, so the plateau cannot show that anyone is cured: those who look cured may "
        f"just have later events. {_ADVICE}",
    )
