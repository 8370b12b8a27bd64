"""Find the answers that are only the number at which a search happened to stop.

A level with no events has no finite coefficients. Its risk is 0 for as long as it was followed. If
it was lost from view early, every later risk fits the data equally well.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.linalg import null_space

from .._data.rows import Covariates
from .._fitting.fit import Fit
from .._inference.estimates import Estimates
from .._messages import Finding, warn
from .._typing import Bools, Floats
from ..exceptions import UndeterminedWarning
from .averages import Averages
from .course import EVENT, Course, Piece, causes_counted
from .population import share_of
from .question import Question

# A level is lost from view early if it is not followed until this share of all events is over.
_MOST_EVENTS = 0.9
# A search that runs towards a risk of 0 ends below this.
_NO_RISK = 1e-4
# A predictor with such a variance is not pinned down by anything.
_BOUNDLESS = 1e6
# So small a share of a population can hardly move its average, whatever their own risk is.
_NEGLIGIBLE_SHARE = 0.01


def blanked(estimates: Estimates, is_blank: Bools, which: str) -> tuple[Estimates, Finding]:
    """Put NaN in place of those values, and warn of it."""
    words = (
        f"{which} NaN: nobody like them had the event, and the data do not identify their risk "
        "beyond the time for which they were seen. Ask about earlier times, or merge that level "
        "with another."
    )
    warn([finding := Finding(UndeterminedWarning, words, code="not_identified")])
    value = np.where(is_blank, np.nan, estimates.value)
    return replace(estimates, value=value, se=np.where(is_blank, np.inf, estimates.se)), finding


def is_average_unidentified(averages: Averages) -> Bools:
    """For each time and average."""
    shares = [
        share_of(
            is_unidentified(question, averages.fits),
            np.bincount(group.pattern) / len(group.pattern),
        )
        for group in averages.subgroups
        for question in group.questions
    ]
    return np.column_stack(shares) > _NEGLIGIBLE_SHARE


def is_unidentified(question: Question, fits: Sequence[Fit]) -> Bools:
    """For each time and subject of a prediction, (T, n)."""
    found = np.zeros((len(question.times), len(question)), dtype=bool)
    for cause in causes_counted(question.measure.cause, len(fits)):
        is_empty = any(finding.code == "empty_level" for finding in fits[cause].findings)
        if is_empty and found.size:
            found |= _of_one_cause(question, fits[cause], cause) & question.rests_on_fit
    return found


def _of_one_cause(question: Question, fit: Fit, cause: int) -> Bools:
    measure, subjects = question.measure, question.path[0].covariates[cause]
    until = np.minimum(question.times, measure.cured_after)
    if fit.study.has_data:
        rows = fit.study.rows
        has_no_events = _is_unlike(subjects, rows.covariates, rows.event)
    else:
        design = _design(subjects)[:, 1:]
        has_no_events = (design @ fit.cov_params * design).sum(axis=1) > _BOUNDLESS
    if measure.is_of_uncured:
        return has_no_events
    course = Course.of([fit.curve], [Piece([subjects])])
    is_arbitrary = course.log_free_of(EVENT, until).value < -_NO_RISK
    if not fit.study.has_data:
        return np.asarray(has_no_events & is_arbitrary)
    needed = np.minimum(until[:, 0], np.quantile(rows.exit[rows.event], _MOST_EVENTS))
    is_lost = [_is_unlike(subjects, rows.covariates, rows.event | (rows.exit >= t)) for t in needed]
    return np.asarray(has_no_events & (is_arbitrary | np.array(is_lost)))


def _design(covariates: Covariates) -> Floats:
    return np.column_stack([np.ones(len(covariates)), covariates.incidence, covariates.latency])


def _is_unlike(subjects: Covariates, fitted: Covariates, chosen: Bools) -> Bools:
    """Whether each subject has a coefficient about which the ``chosen`` rows can say nothing."""
    every = _design(fitted)
    size = np.abs(every).max(axis=0).clip(1e-300)
    unseen = null_space(np.linalg.qr(every[chosen] / size, mode="r"), rcond=1e-10)
    return np.asarray(np.abs(_design(subjects) / size @ unseen).max(axis=1, initial=0) > 1e-6)
