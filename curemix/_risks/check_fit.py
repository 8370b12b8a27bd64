"""The fitted risk of each group beside its model-free risk."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from .._data.causes import names_of, positions_of
from .._data.life_table import Lives
from .._data.observation import earliest_end
from .._data.rows import Covariates, Rows
from .._data.tally import DROPPED
from .._data.times import SAME_TIME, is_before
from .._fitting.checks import mostly_undated
from .._fitting.fit import Fit
from .._fitting.new_data import covariates_in, own_covariates
from .._fitting.new_subjects import NewSubjects, short_follow_up
from .._fitting.strata import require_risks
from .._fitting.study import Study
from .._inference.analysis import Analysis
from .._inference.estimates import Estimates
from .._messages import Finding, Remark, checked_flag, counted, warn, with_warnings
from .._parallel import in_steps
from .._typing import Floats, Ints
from ..exceptions import NotApplicableError, RefusalError
from .answerable import check_question
from .course import ANY_CAUSE, Course, Piece, log_source_weights
from .grouping import Sample, groups_by, quartiles_of
from .kinds import Measure
from .measures import MEASURES, SHARES
from .net_survival import group_in_table
from .observed import GroupInTable, ObservedRisk, check_curves
from .population import Population
from .request import checked_times, in_tail, read_ending, read_given
from .strata import require_seen

_MAX_STEPS = 300


@dataclass(frozen=True)
class Checked:
    """The subjects on whom the ``fits`` of the causes are checked: their own, or ``new`` ones."""

    fits: Sequence[Fit]
    new: NewSubjects | None = None

    @property
    def by_cause(self) -> list[Rows]:
        return self.new.by_cause if self.new else [fit.study.rows for fit in self.fits]

    @property
    def rows(self) -> Rows:
        return self.by_cause[0]

    @property
    def sample(self) -> Sample:
        if self.new is None:
            return Sample.of(self.fits[0].study, first_rows=False)
        table = self.rows.table
        return Sample(table, self.rows.frequency, (table.positions, len(table.frame)))

    def covariates(self, members: Ints, all_cause: bool) -> list[Covariates]:
        studies = [fit.study for fit in self.fits]
        if self.new is None:
            return [own_covariates(study, all_cause).take(members) for study in studies]
        return covariates_in(studies, self.rows.table.take(members), {}, all_cause)[0]

    def rows_of(self, cause: str, *, later: bool = False) -> Rows:
        """The rows with ``cause`` as their event, and any others as the competing one.

        For "neither" every cause is the event. With ``later``, so are those after the cure time.
        """
        positions = positions_of(cause, names_of([fit.study.outcome for fit in self.fits]))
        cases = np.array([rows.event | (later & rows.later_event) for rows in self.by_cause])
        event, others = cases[positions], np.delete(cases, positions, axis=0)
        competing = np.logical_or.reduce(others) if len(others) else None
        rows = replace(self.rows, event=np.logical_or.reduce(event), competing=competing)
        return replace(rows, cure_time=np.inf) if later else rows


def is_net(study: Study, all_cause: Any) -> bool:
    """Whether the user's ``all_cause=`` asks for net survival, which needs a life table."""
    is_all_cause = all_cause is None or checked_flag("all_cause", all_cause)
    if study.life_table is not None:
        return not is_all_cause
    if "background" in study.sources:
        raise NotApplicableError(
            "needs_life_table",
            "To set the fitted risk beside the observed one, all-cause or net, the expected deaths "
            "must be known throughout follow-up. Fit with a LifeTable as background=.",
        )
    if all_cause:
        raise RefusalError(
            "needs_life_table", "all_cause=True needs a model whose background= is a LifeTable."
        )
    return False


def check_fit(
    analysis: Analysis,
    by: Any,
    cause: str,
    times: Any,
    alpha: float,
    extrapolate: bool = False,
    net: bool = False,
    new: NewSubjects | None = None,
) -> pd.DataFrame:
    """With ``extrapolate`` the fitted risk alone goes on after a group's follow-up.

    With ``net`` nobody dies of other causes, and the model-free risk is Pohar Perme's.
    """
    require_risks(analysis.studies[0])
    study = analysis.studies[0]
    checked = [Checked(fits, new) for fits in analysis.fits]
    # Pooled fits each have their own table, but they share one of new subjects.
    seen = checked[:1] if new else checked
    # Deaths after a cure time are expected ones, which net survival must count too.
    tables = [each.rows_of(cause, later=net) for each in seen]
    group = partial(group_in_table, life_table=study.life_table if net else None)
    # The share with neither cause is worked out as one minus the risk of any.
    ending, is_neither = read_ending(cause, analysis.studies), cause == "neither"
    share = replace(SHARES["event"], title=f"share with {ending.words}", cause=ending.cause)
    if study.life_table is not None and not net:
        share = replace(share, cause=ANY_CAUSE, all_cause=True)
    if times is None:
        times = _default_times(checked[0], cause)
    times = checked_times(study, share, times, read_given(None))
    warnings = check_question(analysis, share, times, read_given(None))
    if new:
        warnings += _about_new_subjects(checked[0], new, cause, times)

    frames = []
    for level, members in in_steps(groups_by(by, [each.sample for each in seen]).items()):
        observed = ObservedRisk(list(map(group, tables, members)), is_neither)
        warn(mostly_undated(tables[0], members[0], "" if by is None else f" in group {level!r}"))
        frame = observed.frame(times, alpha)
        if not net and (is_later := times > (study.timing.cure_time or np.inf)).any():
            pairs = zip(seen, members, strict=True)
            every = [GroupInTable(each.rows_of(cause, later=True), own) for each, own in pairs]
            frame.loc[is_later] = ObservedRisk(every, is_neither).frame(times, alpha)[is_later]
        frame = frame.rename(columns={"risk": "observed"})
        if extrapolate:
            frame.loc[times > observed.last_seen, "observed"] = np.nan
        pairs = zip(checked, members * len(checked) if new else members, strict=True)
        fitted = analysis.pooled(_fitted(*pair, share, times, extrapolate) for pair in pairs)
        frame["fitted"] = observed.as_asked(fitted).value
        # A group that is lost from view early would show its last risk under a later time.
        if not extrapolate and (lost := earliest_end(tables[0], {level: members[0]})):
            frame.loc[times > lost.time, frame.columns.drop(["time", "at_risk"])] = np.nan
        frame["difference"] = frame["observed"] - frame["fitted"]
        frame.insert(0, "group", [level] * len(frame))
        frames.append(frame)
    return with_warnings(pd.concat(frames, ignore_index=True), warnings)


def _default_times(checked: Checked, cause: str) -> Floats:
    """The quartiles of the event times, and the cure time or else the last event."""
    study, rows = checked.fits[0].study, checked.rows_of(cause)
    if not rows.event.any():
        raise RefusalError(
            "no_events", f"None of the new subjects has cause={cause!r}. Pass times= to check it."
        )
    quartiles = quartiles_of(rows.exit[rows.event], rows.frequency[rows.event])
    times = np.array([*quartiles[:3], study.timing.cure_time or quartiles[3]])
    if checked.new:
        times = np.minimum(times, min(rows.exit.max(), study.last_times[1]))
    times = np.unique(times)
    return np.asarray(times[~in_tail(study, times)])


def _about_new_subjects(
    checked: Checked, new: NewSubjects, cause: str, times: Floats
) -> list[Finding]:
    """Make the checks that a fit has made of its own subjects, and say whom the table is about."""
    studies, rows = [fit.study for fit in checked.fits], checked.rows_of(cause)
    everyone, last = np.arange(len(rows)), rows.exit.max()
    if not rows.cured.any() and is_before(last, times, SAME_TIME).any():
        raise short_follow_up(studies, last, times.max())
    if studies[0].strata:
        stop = np.minimum(times.max(), last)
        require_seen(checked.fits[0], checked.covariates(everyone, False)[0], rows.entry, stop)
    findings = [*new.findings, *check_curves(rows, ["all"], [GroupInTable(rows, everyone)])]
    warn(findings)
    counts = [f"{new.counts[key]:,} {why}" for key, why in DROPPED.items() if new.counts[key]]
    words = f"The check is on {counted(new.counts['used'], 'new subject')}"
    words += f", after dropping {'; '.join(counts)}" if counts else ""
    return [*findings, Finding(Remark, f"{words}.", code="counts")]


@dataclass(frozen=True)
class _Weights:
    """For net survival, a row also stands for those of its ``lives`` who died of other causes."""

    own: Floats
    lives: Lives | None

    @classmethod
    def of(cls, study: Study, rows: Rows, all_cause: bool) -> "_Weights":
        table = None if all_cause else study.life_table
        return cls(rows.weights, None if table is None else table.lives(rows.table))

    def at(self, times: Floats | float, rows: Ints | slice = slice(None)) -> Floats:
        own = self.own[rows]
        if self.lives is None:
            return own
        return np.asarray(own * np.exp(self.lives[rows].hazard_until(times + np.zeros(len(own)))))


def _fitted(
    checked: Checked, members: Ints, share: Measure, times: Floats, extrapolate: bool
) -> Estimates:
    fits, rows = checked.fits, checked.rows.take(members)
    covariates = checked.covariates(members, share.all_cause)
    course = Course.of([fit.curve for fit in fits], [Piece(covariates)])
    if extrapolate:
        rows = replace(rows, exit=np.where(rows.exit == rows.exit.max(), np.inf, rows.exit))
    times, weights = course.axis.snap(times), _Weights.of(fits[0].study, rows, share.all_cause)
    of_group = _of_fixed_group if rows.subjects is None else _of_changing_group
    risks = np.clip(of_group(course, rows, weights, share, times), 0, 1)
    return Estimates(risks, np.zeros_like(risks))


def _mean(course: Course, weights: Floats, measure: Measure, start: float, stops: Any) -> Floats:
    """The mean chance by each of ``stops``, for those who are event-free at ``start``."""
    population = Population(replace(course, given=np.array([[start]])), weights / weights.sum())
    return measure.of_population(population, np.reshape(stops, (-1, 1))).value


def _source_weights(course: Course, rows: Rows, weights: _Weights) -> Floats:
    log_weights = log_source_weights(course.curves, course.path[0].covariates, rows.entry)
    return np.asarray(weights.at(rows.entry) * np.exp(log_weights.value[0]))


def _of_fixed_group(
    course: Course, rows: Rows, own: _Weights, share: Measure, times: Floats
) -> Floats:
    """The mean risk of the group's source population, over the spans in which it is observed."""
    source = _source_weights(course, rows, own)
    entries, exits = np.sort(rows.entry), np.sort(rows.exit)
    before_gap = np.flatnonzero(entries[1:] > exits[:-1])
    risks, event_free, either = np.zeros(len(times)), 1.0, replace(share, cause=ANY_CAUSE)
    for start, stop in zip(entries[[0, *before_gap + 1]], exits[[*before_gap, -1]], strict=True):
        # Each span starts afresh, with those of the source population who are still event-free.
        weights = source * np.exp(course.log_event_free(np.array([[start]])).value[0])
        ends, position = np.unique(np.clip(times, start, stop), return_inverse=True)
        risks += event_free * _mean(course, weights, share, start, ends)[position]
        event_free *= 1 - _mean(course, weights, either, start, min(stop, times.max()))[0]
    return risks


def _of_changing_group(
    course: Course, rows: Rows, own: _Weights, share: Measure, times: Floats
) -> Floats:
    """With several rows for a subject, a group has no fixed members to average over.

    So the fitted curve is built as Aalen-Johansen's is, from the fitted hazards of those at risk.
    """
    cuts, either = course.axis.times, replace(share, cause=ANY_CAUSE)
    knots = np.union1d(cuts[:: -(-len(cuts) // _MAX_STEPS)], [cuts[-1], *times])
    gains, event_free = np.zeros(len(knots)), 1.0
    for k, (start, stop) in enumerate(pairwise([-np.inf, *knots])):
        if (at_risk := _at_risk(rows, course.axis.middle(start, stop))).size:
            present, weights = course.take(at_risk), own.at(start, at_risk)
            (chance,) = _mean(present, weights, share, start, stop)
            gains[k] = event_free * chance
            if course.curves[1:]:
                (chance,) = _mean(present, weights, either, start, stop)
            event_free *= 1 - chance
    return gains.cumsum()[np.searchsorted(knots, times)]


def _at_risk(rows: Rows, time: float) -> Ints:
    return np.flatnonzero((rows.entry < time) & (time <= rows.exit))


def fitted_hazards(
    analysis: Analysis, by: Any, times: Floats, extrapolate: bool, net: bool
) -> list[Floats]:
    """The hazard of each group of `check_fit`. It is missing where the group is not observed."""
    samples = [Sample.of(fits[0].study, first_rows=False) for fits in analysis.fits]
    hazards = []
    for members in groups_by(by, samples).values():
        pairs = zip(analysis.fits, members, strict=True)
        each = [_hazard_of_group(fit, own, times, extrapolate, net) for (fit,), own in pairs]
        hazards.append(np.mean(each, axis=0))
    return hazards


def _hazard_of_group(
    fit: Fit, members: Ints, times: Floats, extrapolate: bool, net: bool
) -> Floats:
    rows = fit.study.rows.take(members)
    if extrapolate:
        rows = replace(rows, exit=np.where(rows.exit == rows.exit.max(), np.inf, rows.exit))
    course = Course.of([fit.curve], [Piece([own_covariates(fit.study, not net).take(members)])])
    own = _Weights.of(fit.study, rows, not net)
    hazard, found = MEASURES["hazard"], np.full(len(times), np.nan)
    is_seen = (rows.entry.min() < times) & (times <= rows.exit.max()) & (times < fit.curve.end)
    if rows.subjects is None and is_seen.any():
        weights = _source_weights(course, rows, own)
        found[is_seen] = _mean(course, weights, hazard, -np.inf, times[is_seen])
        return found
    for k in np.flatnonzero(is_seen):
        if (at_risk := _at_risk(rows, times[k])).size:
            present, weights = course.take(at_risk), own.at(times[k], at_risk)
            (found[k],) = _mean(present, weights, hazard, times[k], times[k])
    return found
