"""Refuse cohorts that cannot be fitted, and gather what makes a fit fragile."""

from collections.abc import Hashable, Iterator, Sequence

import numpy as np

from .._data.rows import Rows
from .._data.subjects import smallest_by_subject
from .._messages import Finding, listed
from .._typing import Bools, Floats, Ints
from ..exceptions import (
    DataWarning,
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
from .period_checks import refuse_unsound_periods
from .shared_period import check_shared_period, with_own_timing
from .strata import refuse_unsuited_strata, remarks_on_strata
from .study import Study

_OUTLIER_SHARE = 0.5
_UNDETERMINED = 5.0
# These are two limits on `errors_along_ridges`. If a fit has no maximum, the coefficients above
# the first have no finite estimate. A tiny cohort can pass it at a true maximum, so only the second
# shows that there is none.
UNBOUNDED_ERROR = 100.0
NO_MAXIMUM_ERROR = 1000.0
_SEVERAL_UNDATED = 5
_REAL_MOVE = 0.01


def check_cohort(study: Study) -> list[Finding]:
    """The checks before a fit. A cohort with no meaningful estimate raises `ValueError`."""
    _refuse_unidentified(study)
    refuse_unsound_periods(study)
    refuse_unsuited_strata(study)
    _require_intercept_for_prior(study)
    findings = [*empty_levels(study), *too_many_coefficients(study)]
    findings += remarks_on_strata(study, study.sorted_cohort)
    findings += study.form.check_cohort(
        study.in_pieces.rows, study.sorted_cohort, study.unpenalised.likelihood
    )
    for check in (outliers, undated_in_groups, check_shared_period):
        findings += check(study)
    return findings


def undated_in_groups(study: Study) -> list[Finding]:
    """The groups share the baseline's times, so a group needs only a few dates of its own."""
    rows = study.rows
    if not study.form.needs_dates(study.has_late_entry):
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
            f"Nobody who enters before {study.timing.cure_time_in_words} reaches it, so no cure is "
            "observed. Pass cure_time=None.",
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
    study = study.in_pieces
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
    rows = study.in_pieces.rows
    return np.asarray(inverse_information * len(rows) / rows.frequency.sum())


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
    contrasts = [_usual_contrast(column) for column in study.in_pieces.matrix.T]
    return np.asarray(np.linalg.norm(moves, axis=1) * contrasts)


def is_still_moving(study: Study, step: Floats) -> Bools:
    """Whether a ``step`` that gains nothing would move each coefficient all the same.

    In a table of very many subjects, rounding error ends the search before errors become huge.
    """
    contrasts = [_usual_contrast(column) for column in study.in_pieces.matrix.T]
    return np.asarray(np.abs(study.sorted_cohort.to_user @ step) * contrasts > _REAL_MOVE)


def _usual_contrast(column: Floats) -> float:
    """How far the values lie from their median. Unlike the SD, this ignores an outlier."""
    distances = np.abs(column - np.median(column))
    return float(np.median(distances[distances > 0])) if distances.any() else 1.0


def undetermined(study: Study, inverse_information: Floats, is_unbounded: Bools) -> list[Finding]:
    """The check after a fit, on the inverse of Louis' information."""
    loose = is_undetermined(study, inverse_information)
    if not (loose | is_unbounded).any():
        return []
    terms = study.terms.named(is_unbounded if is_unbounded.any() else loose)
    names = listed(terms, 20)
    if np.linalg.eigvalsh(inverse_information)[-1] < study.rows.frequency.mean():
        message = (
            f"The columns of {names} are nearly collinear, so each coefficient alone says little, "
            "though predictions are sound. If a variable far from zero, such as a year, is in an "
            "interaction or a power, write center(year)."
        )
        code = "nearly_collinear"
    else:
        code = "undetermined"
        message = (
            f"The data say almost nothing about {names}, whose estimate may be infinite. "
            f"{remedy_for_few_events(study)}"
        )
    return [Finding(UndeterminedWarning, message, terms=terms, code=code)]


def entry_columns_in_terms(studies: Sequence[Study]) -> list[Hashable]:
    """The columns of the entry time that the terms of any of these causes use."""
    used = [column for study in studies for column in study.terms.columns]
    return [column for column in studies[0].outcome.entry_columns if column in used]
