"""Refuse cohorts that cannot be fitted, and gather what makes a fit fragile."""

import math
from collections.abc import Hashable, Iterator, Sequence
from typing import cast

import numpy as np

from .._curves.curve import Curve
from .._curves.smooth.baseline import SmoothBaseline
from .._curves.smooth.likelihood import SmoothCohort
from .._curves.sums import at_risk_sums, sum_at_times
from .._data.rows import Rows
from .._data.subjects import smallest_by_subject
from .._messages import Finding, counted, listed
from .._typing import Bools, Floats, Ints
from ..exceptions import (
    ConvergenceWarning,
    DataWarning,
    ExhaustedWarning,
    GapWarning,
    InfluenceWarning,
    NoCureWarning,
    OutlierWarning,
    RefusalError,
    UndeterminedWarning,
)
from .few_events import (
    FEW_EVENTS,
    empty_levels,
    remedy_for_few_events,
    too_many_coefficients,
)
from .shared_period import check_shared_period, with_own_timing
from .study import Study

_OUTLIER_SHARE = 0.5
_UNDETERMINED = 5.0
# These are two limits on `errors_along_ridges`. If a fit has no maximum, the coefficients above
# the first have no finite estimate. A tiny cohort can pass it at a true maximum, so only the second
# shows that there is none.
UNBOUNDED_ERROR = 100.0
NO_MAXIMUM_ERROR = 1000.0
_INFLUENCE_SHARE = 0.75
_UNSEEN_SHARE = 0.1
_SEVERAL_UNDATED = 5
# In a fit that has not converged, a log odds or log hazard ratio beyond this has run away.
RUN_AWAY = 10.0


def check_cohort(study: Study) -> list[Finding]:
    """The checks before a fit. A cohort with no meaningful estimate raises `ValueError`."""
    _refuse_unidentified(study)
    _require_intercept_for_prior(study)
    findings = [*empty_levels(study), *too_many_coefficients(study)]
    if study.is_smooth:
        findings += _before_anyone_is_seen(study)
    else:
        findings += [*thin_risk_sets(study), *gaps(study.rows)]
    for check in (outliers, undated_in_groups, check_shared_period):
        findings += check(study)
    return findings


def _before_anyone_is_seen(study: Study) -> Iterator[Finding]:
    first, cohort = float(study.rows.entry.min()), cast(SmoothCohort, study.sorted_cohort)
    if first - cohort.hazard.origin > _UNSEEN_SHARE * cohort.hazard.unit:
        yield Finding(
            GapWarning,
            f"Nobody is under observation until time {first:g}, so risks and the cure fraction "
            f"from time 0 are extrapolated backwards. Pass start_time={first:g}, or ask for them "
            "given= that time.",
            code="nobody_seen_early",
        )


def undated_in_groups(study: Study) -> list[Finding]:
    """The groups share the baseline's times, so a group needs only a few dates of its own."""
    rows = study.rows
    if study.is_smooth and not study.has_late_entry:
        # Windows then only cost precision, which the intervals show.
        return []
    if (found := mostly_undated(rows)) or rows.event_after is None:
        return found
    for label, members in with_own_timing(study).items():
        if rows.frequency[members] @ (rows.event & ~rows.undated)[members] < FEW_EVENTS:
            found += mostly_undated(rows, members, label)
    return found


def _refuse_unidentified(study: Study) -> None:
    rows = study.rows
    cure_time, tail_start = study.timing.cure_time, study.timing.tail_start
    if cure_time is not None and not study.counts["cured"]:
        raise RefusalError(
            "cure_time_not_reached",
            f"Nobody who enters before cure_time={cure_time:g} reaches it, so no cure is observed. "
            "Pass cure_time=None.",
        )
    in_tail = False
    if tail_start is not None:
        if (split := (rows.entry > tail_start) & ~rows.is_first).any():
            raise RefusalError(
                "inside_tail",
                f"Follow-up is split after tail_start={tail_start:g} in {rows.table.name(split)}. "
                "The tail is a single step, within which nothing can change. Fit without "
                "tail_start, or join each subject's rows from that time on.",
            )
        if (late := rows.entry > tail_start).any():
            raise RefusalError(
                "inside_tail",
                f"Entry is after tail_start={tail_start:g} in {rows.table.name(late)}. Choose a "
                "later tail_start, or leave those rows out with subset=.",
            )
        censored = rows.is_last & ~(rows.event | rows.cured) & (rows.exit > tail_start)
        if censored.any():
            raise RefusalError(
                "inside_tail",
                f"Follow-up is censored between tail_start={tail_start:g} and the cure time in "
                f"{rows.table.name(censored)}. The tail is a single step, in which the censored "
                "would get no credit for their time, so the risk would be too high. Fit without "
                "tail_start, or choose one after the last censoring.",
            )
        in_tail = bool((rows.event & (rows.exit > tail_start)).any())
    has_timing = study.terms.has_cure and study.terms.designs["latency"].terms
    if has_timing and study.counts["event_times"] + in_tail < 2:
        when = "after tail_start" if in_tail else f"at one time, {rows.exit[rows.event][0]:g}"
        raise RefusalError(
            "one_event_time",
            f"All events are {when}, so the data say nothing about latency effects on their "
            "timing. Pass latency='1'.",
        )


def _require_intercept_for_prior(study: Study) -> None:
    """Without an intercept, a factor's coefficients are log-odds, not log odds ratios."""
    if study.prior is None or study.prior.penalty != "logf":
        return
    cohort = study.sorted_cohort
    has_intercept = (np.ptp(study.rows.covariates.incidence, axis=0) == 0).any()
    # The whitened columns are orthonormal, so this is the share of a constant that they explain.
    spans_constant = (cohort.incidence.mean(axis=1) ** 2).sum() > 1 - 1e-9
    if spans_constant and not has_intercept:
        raise RefusalError(
            "prior_needs_intercept",
            "penalty='logf' would pull the risk at each level towards one half, because the "
            "incidence part has a coefficient for every level and no intercept. Remove '0 +' or "
            "'- 1' from the formula.",
        )


def mostly_undated(rows: Rows, among: Ints | slice = slice(None), whose: str = "") -> list[Finding]:
    if rows.event_after is None:
        return []
    events, undated = (rows.frequency[among] @ flags[among] for flags in (rows.event, rows.undated))
    if 3 * undated <= 2 * events or (whose and undated < _SEVERAL_UNDATED):
        return []
    message = (
        f"Only {events - undated:,.0f} of the {events:,.0f} events{whose} have a date. Their "
        "timing is then poorly known, and under delayed entry that can bias the risk. Try to "
        "recover more dates, or narrower windows."
    )
    return [Finding(DataWarning, message, code="mostly_undated")]


def column_moments(study: Study) -> tuple[Floats, Floats]:
    """Each column's mean and standard deviation among the subjects."""
    frequency = study.rows.options.get("freq_weights")
    if frequency is None:
        return study.sorted_cohort.mean, study.sorted_cohort.deviation
    share = frequency / frequency.sum()
    mean = share @ study.matrix
    return mean, np.sqrt(share @ (study.matrix - mean) ** 2)


def outliers(study: Study) -> Iterator[Finding]:
    """Warn of a subject who dominates a latency column, which can give several maxima."""
    rows = study.rows
    for part, term, span in study.terms.spans(["latency"]):
        for name, j in zip(term.columns, span, strict=True):
            column, counts = study.matrix[:, j], rows.frequency * rows.is_first
            # A column that changes during follow-up has no one value for a subject.
            if (column != smallest_by_subject(rows.subjects, column)).any():
                continue
            squares = (column - np.average(column, weights=counts)) ** 2
            if (share := squares.max() / (counts @ squares)) > _OUTLIER_SHARE + 1e-9:
                row = rows.table.name(np.array([squares.argmax()]))
                message = (
                    f"The {study.terms.public_name(part)} column {name!r} has {share:.0%} of its "
                    f"variation in {row}, which can decide its coefficient alone. Check that value "
                    "(is it a code for missing?), or transform the variable."
                )
                yield Finding(OutlierWarning, message, row, code="outlier")
                break


def is_undetermined(study: Study, inverse_information: Floats) -> Bools:
    """For each coefficient, whether its standard error is huge for the spread of its column."""
    cohort, incidence = study.sorted_cohort, study.terms.layout.incidence
    covariance = _for_all_subjects(study, inverse_information)
    mean, deviation = column_moments(study)
    scaled = deviation[:, None] * cohort.to_user

    def is_precise(contrasts: Floats) -> Bools:
        return np.asarray(((contrasts @ covariance) * contrasts).sum(axis=1) <= _UNDETERMINED**2)

    # The intercept need only be precise at covariates of 0, or else at their mean.
    is_intercept = deviation <= 1e-12 * np.abs(mean)
    scaled[is_intercept] = mean[incidence] @ cohort.to_user[incidence]
    return ~(is_precise(scaled) | (is_intercept & is_precise(cohort.to_user)))


def _for_all_subjects(study: Study, inverse_information: Floats) -> Floats:
    """The fit scales weights to a mean of 1, but a row in a table of counts is many subjects."""
    return np.asarray(inverse_information * study.sorted_cohort.size / study.rows.frequency.sum())


def errors_along_ridges(study: Study, inverse_information: Floats) -> Floats:
    """The part of each log ratio's standard error that comes from nearly flat directions.

    A ridge is such a direction: the coefficients can move along it and the likelihood stays level.
    The whole error would not do, since a year beside its square has a huge one too.
    """
    variances, directions = np.linalg.eigh(_for_all_subjects(study, inverse_information))
    is_flat = variances > _UNDETERMINED**2
    if not is_flat.any():
        return np.zeros(len(variances))
    moves = study.sorted_cohort.to_user @ directions[:, is_flat] * np.sqrt(variances[is_flat])
    contrasts = [_usual_contrast(column) for column in study.matrix.T]
    return np.asarray(np.linalg.norm(moves, axis=1) * contrasts)


def _usual_contrast(column: Floats) -> float:
    """How far the values lie from their median. Unlike the SD, this ignores an outlier."""
    distances = np.abs(column - np.median(column))
    return float(np.median(distances[distances > 0])) if distances.any() else 1.0


def undetermined(study: Study, inverse_information: Floats, is_unbounded: Bools) -> list[Finding]:
    """The check after a fit, on the inverse of Louis' information."""
    loose = is_undetermined(study, inverse_information)
    if not loose.any():
        return []
    terms = study.terms.named(is_unbounded if is_unbounded.any() else loose)
    names = listed(terms, 20)
    if np.linalg.eigvalsh(inverse_information)[-1] < study.rows.frequency.mean():
        message = (
            f"The columns of {names} are nearly collinear, so each coefficient alone says little, "
            "though predictions are sound. If a variable far from zero, such as a year, is in an "
            "interaction or a power, write center(year)."
        )
    else:
        message = (
            f"The data say almost nothing about {names}, whose estimate may be infinite. "
            f"{remedy_for_few_events(study)}"
        )
    return [Finding(UndeterminedWarning, message, terms=terms, code="undetermined")]


def smooth_findings(study: Study, model: Curve, converged: bool) -> Iterator[Finding]:
    """What can be wrong with a smooth baseline's maximum."""
    hazard, rows = cast(SmoothBaseline, model.baseline), study.rows
    never_cured = model.log_odds(rows.covariates).value[0] > RUN_AWAY
    if never_cured.any() and study.terms.has_cure and not (converged or study.timing.cure_time):
        is_loose = ~(np.abs(model.params) * study.sorted_cohort.deviation < 1) | never_cured.all()
        is_loose[study.terms.layout.latency] = False
        among = f" among {counted(rows.count_subjects(never_cured), 'subject')}"
        yield Finding(
            NoCureWarning,
            f"The likelihood is highest when nobody is cured{'' if never_cured.all() else among}, "
            "so there is no odds ratio or cure fraction to report. Pass cure=False, or try "
            "another baseline.",
            terms=study.terms.named(is_loose),
            code="nobody_cured",
        )
    if hazard.name == "gompertz" and hazard.values[1] < 0 and hazard.end == np.inf:
        yield Finding(
            DataWarning,
            "The Gompertz shape is below 0, so the hazard dies away and some never have the event. "
            "That is itself a cure, which no coefficient shows. Use another baseline to estimate "
            "one.",
            code="gompertz_cures",
        )
    if hazard.name == "spline":
        times = np.append(hazard.time_axis([]).times[:-1], hazard.horizon * 0.999999)
        # The log of the hazard is needed at each event, so the fit cannot pass where that is 0.
        events = rows.exit[rows.event & (rows.exit < hazard.end)]
        before, after = (hazard.cumulative_hazard(events * side) for side in (1 - 1e-5, 1))
        if not converged and (is_flat := after - before < 1e-8 * after).any():
            yield Finding(
                ConvergenceWarning,
                "The fit did not converge: the spline's hazard falls to 0 near time "
                f"{events[is_flat].min():g}. Lower spline_df, or use another baseline.",
                code="spline_hazard_reaches_zero",
            )
        elif (falls := np.diff(hazard.cumulative_hazard(times[times < hazard.end])) < -1e-9).any():
            yield Finding(
                DataWarning,
                f"The spline's hazard is negative near time {times[falls.argmax()]:g}, so survival "
                "rises there. Lower spline_df, or use another baseline.",
                code="negative_hazard",
            )


def entry_columns_in_terms(studies: Sequence[Study]) -> list[Hashable]:
    """The columns of the entry time that the terms of any of these causes use."""
    used = [column for study in studies for column in study.terms.columns]
    return [column for column in studies[0].time_columns.get("entry", ()) if column in used]


def thin_risk_sets(study: Study) -> Iterator[Finding]:
    """The exhausted and the influential event times."""
    sample, rows = study.sorted_cohort, study.rows
    frequency, times = rows.frequency[sample.order], sample.grid.times
    size = len(times)
    failing = sum_at_times(sample.left[sample.events], frequency[sample.events], size)
    # A subject whose event has no date counts as at risk only while she is known to be.
    at_risk = failing + at_risk_sums(sample.entered, sample.survived, frequency, size)
    if sample.grid.end < rows.cure_time:
        times = np.append(times, sample.grid.end)
        present = (rows.entry < sample.grid.end) & (rows.exit >= sample.grid.end)
        at_risk = np.append(at_risk, rows.frequency[present].sum())
        failing = np.append(failing, frequency[sample.events.stop : sample.failed.stop].sum())

    if not study.terms.has_cure:
        # Risk sets that thin out at the end of follow-up do Cox's model no harm.
        times, at_risk, failing = (v[times <= rows.entry.max()] for v in (times, at_risk, failing))
    if (exhausted := at_risk == failing).any():
        message = exhausted_message(times[exhausted], at_risk[exhausted], rows)
        if study.for_tied_times:
            raise RefusalError(
                "risk_set_exhausted",
                f"{message} The grouped likelihood has no finite maximum here.",
            )
        yield Finding(ExhaustedWarning, message, code="risk_set_exhausted")
    times, at_risk, failing = times[~exhausted], at_risk[~exhausted], failing[~exhausted]
    variance = 1 / (at_risk * (at_risk - failing))
    if (
        study.terms.has_cure
        and len(times)
        and variance.max() > _INFLUENCE_SHARE * (failing @ variance)
    ):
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
    early = entry <= entry[exit >= rows.cure_time].min(initial=np.inf)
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
