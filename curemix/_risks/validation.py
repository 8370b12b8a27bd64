"""Validate a model on new subjects: who is followed, what is predicted, and how the two agree."""

from collections.abc import Iterator
from dataclasses import astuple, dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._data.causes import ending_in
from .._data.levels import members_of
from .._data.rows import Rows
from .._data.subjects import df_of_clusters, require_enough_clusters
from .._data.times import snap, some_times
from .._fitting.new_subjects import read_new_subjects, short_follow_up
from .._fitting.strata import require_risks
from .._fitting.study import Study
from .._inference.analysis import Analysis
from .._inference.estimates import Estimates, critical_value
from .._messages import Finding, Remark, listed, warn, with_warnings
from .._parallel import in_steps
from .._typing import Floats, Ints
from ..exceptions import DataWarning, FewEventsWarning, NotApplicableError, RefusalError
from .accuracy import (
    Followed,
    Outcomes,
    area_under_curve,
    brier_score,
    observed_over_expected,
    observed_risk,
    ranks_of,
    shift_by_censoring,
)
from .net_survival import rounding_of_deaths
from .pohar_perme import NEARLY_WHOLE
from .predictions import predicted
from .request import Request, read_given

_FEW_EVENTS = 10
# Rounding may leave so many events in doubt for each case.
_CASES_IN_DOUBT = 0.05
# A `shift_by_censoring` of this size biases the AUC and the observed risk by a point or two. With
# heavy censoring its tails are long, so it must also have many standard errors.
_HARMFUL_SHIFT, _CLEAR_SHIFT = 0.1, 5
# Units of time differ by at least the first factor. Sound risks are seldom off by the second.
_OTHER_UNIT, _FAR_OFF = 3, 2
# The calibration plot has a group for about every so many cases, within these limits.
_CASES_PER_GROUP, _FEWEST_GROUPS, _MOST_GROUPS = 15, 3, 10


@dataclass(frozen=True)
class Validated:
    """The ``table`` and ``calibration`` of a `Validation`, and whom they are about.

    Risks count from ``start``. The ``counts`` are those of `NewSubjects`, with the number who are
    ``followed`` from then. The ``attrs`` of the table hold all warnings and remarks.
    """

    table: pd.DataFrame
    calibration: pd.DataFrame
    start: float
    counts: dict[str, int]


def validate(
    analysis: Analysis, data: Any, times: Any, given: Any, cause: str, missing: str, alpha: float
) -> Validated:
    study, z, times = analysis.studies[0], critical_value(alpha), some_times(times)
    require_risks(study)
    if "background" in study.sources and study.life_table is None:
        raise NotApplicableError(
            "needs_life_table",
            "New subjects die of other causes too, and a column of hazards cannot predict that. "
            "Fit with a LifeTable as background=.",
        )
    positions = analysis.positions_of(cause)
    new = read_new_subjects(analysis.studies, data, missing, analysis.risk_origin)
    rows = new.rows
    start = _start_of(rows, given)
    first, last = _first_and_last_rows(rows, start)
    subjects = _followed(study, rows, first, last, positions)
    horizons = snap(times, np.unique(subjects.end))
    for time in horizons:
        _require_follow_up(analysis, subjects, start, time)
    _refuse_cut_windows(rows, last, subjects, start, horizons)
    _refuse_times_inside_units(rows, subjects, horizons)

    request = Request("risk", times, None if given is None and start <= 0 else start, cause)
    prediction = predicted(analysis, request, rows.table.take(first).to_frame(), {})
    risks = prediction.to_numpy().T
    if (is_unknown := np.isnan(risks).any(axis=0)).any():
        raise RefusalError(
            "not_identified",
            f"The fit does not identify the risk in {rows.table.name(first[is_unknown])} of the "
            "new data. Ask about earlier times, leave those rows out, or refit with levels merged.",
        )
    # Being free of every cause is checked as its opposite, which has the same AUC and Brier score.
    risks = 1 - risks if cause == "neither" else risks

    lines, groups = [], []
    for time, horizon, own in in_steps(list(zip(times, horizons, risks, strict=True))):
        outcomes = Outcomes(subjects, horizon)
        _require_both_outcomes(outcomes, own, time)
        _refuse_censoring_by_risk(outcomes, own, time)
        lines.append({"time": time, **_accuracy(outcomes, own, z)})
        groups += [{"time": time, **group} for group in _calibration(outcomes, own, horizon, z)]
    table = pd.DataFrame(lines)
    findings = [*new.findings, *_remarks(study, first, last), *_few_events(table)]
    findings += _other_unit_of_time(study, rows, table)
    warn(findings)
    table.attrs = prediction.attrs
    counts = new.counts | {"followed": int(subjects.units.frequency.sum())}
    return Validated(with_warnings(table, findings), pd.DataFrame(groups), start, counts)


def _start_of(rows: Rows, given: Any) -> float:
    """The time at which the predictions are made, and from which the subjects are followed."""
    if given is not None:
        return float(snap(read_given(given), np.union1d(rows.entry, rows.exit))[0])
    entries = rows.entry[rows.is_first]
    if entries.min() < entries.max():
        raise RefusalError(
            "needs_given",
            f"The new subjects enter from time {entries.min():g} to {entries.max():g}, so their "
            "risks have no common start. Pass given=, such as their median entry, "
            f"{np.median(entries):g}. Those who are under observation then are followed from then.",
        )
    return float(entries[0])


def _first_and_last_rows(rows: Rows, start: float) -> tuple[Ints, Ints]:
    """Each subject's row at the ``start``, and her last before any gap in her follow-up."""
    is_current = (rows.entry <= start) & (start < np.minimum(rows.exit, rows.cure_time))
    if not is_current.any():
        raise RefusalError(
            "nobody_under_observation",
            f"None of the new subjects is at risk just after given={start:g}. They are seen from "
            f"time {max(rows.entry.min(), 0):g} to "
            f"{np.minimum(rows.exit, rows.cure_time).max():g}, so pass a time between those.",
        )
    if rows.subjects is None:
        return np.flatnonzero(is_current), np.flatnonzero(is_current)
    order = np.lexsort((rows.entry, rows.subjects))
    earlier, later = order[:-1], order[1:]
    is_same_subject = rows.subjects[earlier] == rows.subjects[later]
    goes_on = is_same_subject & (rows.exit[earlier] == rows.entry[later])
    # A spell is a run of rows without a gap.
    spell = np.empty(len(rows), dtype=np.intp)
    spell[order] = np.append(0, (~goes_on).cumsum())
    first, last_of_spell = np.flatnonzero(is_current), order[np.append(~goes_on, True)]
    _require_one_weight(rows, spell, first, start)
    return first, last_of_spell[spell[first]]


def _require_one_weight(rows: Rows, spell: Ints, first: Ints, start: float) -> None:
    at_start = np.full(spell.max() + 1, np.nan)
    at_start[spell[first]] = rows.weights[first]
    is_followed = ~np.isnan(at_start[spell]) & (rows.exit > start)
    if (changes := is_followed & (rows.weights != at_start[spell])).any():
        raise RefusalError(
            "changes_within_subject",
            f"weights= changes during a subject's follow-up, in {rows.table.name(changes)}, and a "
            "validation gives each subject one weight. Give all her rows the weight that she has "
            "at the start, or use check_fit(data=), which allows for changing weights.",
        )


def _followed(study: Study, rows: Rows, first: Ints, last: Ints, positions: list[int]) -> Followed:
    # Without cure, the cure time only ends follow-up.
    cured = rows.cured & study.terms.has_cure
    units = rows.units().take(first)
    if units.clusters is not None:
        require_enough_clusters(n_clusters := len(np.unique(units.clusters)), " in the new data")
        units = replace(units, df=df_of_clusters(n_clusters))
    return Followed(
        end=np.minimum(rows.exit, rows.cure_time)[last],
        event=ending_in(rows, positions)[last],
        censored=~(rows.ended | cured)[last],
        cured=cured[last],
        weights=rows.weights[first],
        units=units,
    )


def _require_follow_up(analysis: Analysis, subjects: Followed, start: float, time: float) -> None:
    if time <= start:
        raise RefusalError(
            "before_start",
            f"The new subjects are followed from time {start:g}, so they have no risk by time "
            f"{time:g}. Pass later times=: they count from time 0, and not from given=.",
        )
    if not subjects.reaches(time):
        raise short_follow_up(analysis.studies, subjects.end.max(), time)


def _refuse_cut_windows(
    rows: Rows, last: Ints, subjects: Followed, start: float, times: Floats
) -> None:
    """An undated event needs no date if every time in its window would give the same answer."""
    if rows.event_after is None:
        return
    lost = subjects.end[subjects.censored & (subjects.end < times.max())]
    cuts, after = np.unique([start, *times, *lost]), rows.event_after[last]
    n_inside = np.searchsorted(cuts, subjects.end) - np.searchsorted(cuts, after, side="right")
    if (is_cut := rows.undated[last] & (n_inside > 0)).any():
        raise RefusalError(
            "validation_needs_dates",
            f"The event has no date in {rows.table.name(last[is_cut])} of the new data. Its window "
            "holds given=, one of times= or another subject's censoring, so the date matters. Give "
            "the dates, or use check_fit(data=), which allows for windows.",
        )


def _refuse_times_inside_units(rows: Rows, subjects: Followed, times: Floats) -> None:
    """An event that was rounded to the end of its year may have come before the middle of it."""
    unit, shift = astuple(rounding_of_deaths(rows))
    ends, counts = subjects.end + shift, subjects.units.frequency * subjects.event
    for time in times if unit else ():
        is_cut = np.abs(ends - unit / 2 - time) < (0.5 - NEARLY_WHOLE) * unit
        if counts @ is_cut > _CASES_IN_DOUBT * (counts @ (subjects.end <= time)):
            raise RefusalError(
                "validation_needs_dates",
                f"The new data's events are in whole units of {unit:.3g}, so it is unknown "
                f"whether {counts @ is_cut:,.0f} of them came by time {time:g}. Ask about the end "
                f"of a unit, such as {ends[is_cut][0]:g}.",
            )


def _require_both_outcomes(outcomes: Outcomes, risks: Floats, time: float) -> None:
    if not outcomes.is_case.any():
        raise RefusalError(
            "no_events",
            f"None of the new subjects has the event by time {time:g}. Pass later times=.",
        )
    if not risks.any():
        raise RefusalError(
            "no_events",
            f"The fit has no event by time {time:g}, so it gives nobody a risk. Pass later times=.",
        )
    if not outcomes.is_control.any():
        raise RefusalError(
            "nobody_left",
            f"None of the new subjects is known to be without the event at time {time:g}. Pass "
            "earlier times=.",
        )


def _refuse_censoring_by_risk(outcomes: Outcomes, risks: Floats, time: float) -> None:
    shift = shift_by_censoring(outcomes, risks)
    if abs(shift.value.item()) > max(_HARMFUL_SHIFT, _CLEAR_SHIFT * shift.se.item()):
        raise RefusalError(
            "censoring_by_risk",
            f"Before time {time:g}, new subjects at {'high' if shift.value < 0 else 'low'} risk "
            "are censored far more often than the others, which would bias every measure. Pass "
            "earlier times=, or validate apart the groups whose follow-up differs, such as centres "
            "or stages. check_fit(by, data=) shows the calibration in each.",
        )


def _with_limits(name: str, estimate: Estimates, z: float) -> dict[str, float]:
    value, (lower, upper) = estimate.scale.clipped(estimate.value), estimate.limits(z)
    return {name: value.item(), f"{name}_lower": lower.item(), f"{name}_upper": upper.item()}


def _accuracy(outcomes: Outcomes, risks: Floats, z: float) -> dict[str, float]:
    frequency = outcomes.subjects.units.frequency
    observed = _with_limits("observed", observed_risk(outcomes), z)
    # Giving everyone the observed risk p scores p (1 - p), which is highest at a half.
    risk, lower, upper = observed.values()
    null = [p * (1 - p) for p in (risk, lower, upper, float(np.clip(0.5, lower, upper)))]
    return {
        "cases": int(frequency @ outcomes.is_case),
        "controls": int(frequency @ outcomes.is_control),
        **_with_limits("auc", area_under_curve(outcomes, risks), z),
        **_with_limits("brier", brier_score(outcomes, risks), z),
        "null_brier": null[0],
        "null_brier_lower": min(null),
        "null_brier_upper": max(null),
        **observed,
        "expected": float(np.average(risks, weights=outcomes.subjects.weights)),
        **_with_limits("oe_ratio", observed_over_expected(outcomes, risks), z),
    }


def _calibration(
    outcomes: Outcomes, risks: Floats, time: float, z: float
) -> Iterator[dict[str, float]]:
    """Groups of about equal weight, in order of risk. Those with one risk stay together."""
    subjects, rank = outcomes.subjects, ranks_of(risks)
    wanted = subjects.units.frequency @ outcomes.is_case // _CASES_PER_GROUP
    n_groups = np.clip(wanted, _FEWEST_GROUPS, _MOST_GROUPS)
    if rank.max() >= n_groups:
        shares = np.bincount(rank, subjects.weights) / subjects.weights.sum()
        group_of_rank = np.floor(n_groups * (shares.cumsum() - shares / 2))
        rank = np.unique(group_of_rank, return_inverse=True)[1][rank]
    for members in members_of(rank, 0):
        group = subjects.take(members)
        observed = Estimates(np.array([np.nan]), np.array([np.nan]))
        # If the last of a group has an event, nobody's outcome is left open.
        if group.reaches(time) or not group.censored[group.end == group.end.max()].any():
            observed = observed_risk(Outcomes(group, time))
        yield {
            "subjects": int(group.units.frequency.sum()),
            "expected": float(np.average(risks[members], weights=group.weights)),
            **_with_limits("observed", observed, z),
        }


def _remarks(study: Study, first: Ints, last: Ints) -> Iterator[Finding]:
    if (first != last).any():
        words = "Each prediction uses the covariates at the start, as if they did not change later."
        yield Finding(Remark, words, code="columns_held")
    if used := [name for name in ("weights", "groups") if name in study.sources]:
        options = " and ".join(f"{name}={study.sources[name]!r}" for name in used)
        yield Finding(Remark, f"As in the fit, the new subjects have {options}.", code="population")


def _few_events(table: pd.DataFrame) -> Iterator[Finding]:
    if (is_few := table[["cases", "controls"]].min(axis=1) < _FEW_EVENTS).any():
        words = (
            f"By time {listed(table['time'][is_few].tolist())} the new data have fewer than "
            f"{_FEW_EVENTS} cases or controls. That says little about the model, and the intervals "
            "are rough."
        )
        yield Finding(FewEventsWarning, words, code="few_events")


def _other_unit_of_time(study: Study, rows: Rows, table: pd.DataFrame) -> Iterator[Finding]:
    """In a smaller unit follow-up seems longer, and fewer events seem to come by any time."""
    own, new, ratios = study.last_times[1], rows.exit.max(), table["oe_ratio"]
    seems_smaller = new > _OTHER_UNIT * own and (ratios < 1 / _FAR_OFF).any()
    if seems_smaller or (_OTHER_UNIT * new < own < np.inf and (ratios > _FAR_OFF).any()):
        words = (
            f"Follow-up runs to time {new:g} in the new data and to {own:g} in the fit, and the "
            "risks are far off. If the tables have different units of time, convert the new one."
        )
        yield Finding(DataWarning, words, code="other_unit_of_time")
