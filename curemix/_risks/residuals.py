"""What a fit says of each of its subjects: her predictor, her residual and her influence.

A subject with several rows has one value, under the label of her first row.
"""

import numpy as np
import pandas as pd

from .._curves.smooth.cohort import event_windows
from .._data.rows import Rows
from .._fitting.fit import Fit
from .._fitting.new_data import own_covariates
from .._fitting.study import Study
from .._typing import Floats
from ..exceptions import NotApplicableError
from .course import Course, Piece


def linear_predictors(fit: Fit) -> pd.Series:
    """The log-odds of the event, or without cure the latency predictor, in each first row."""
    study, rows = fit.study, fit.study.rows
    if any(term.cuts for _, term, _ in study.terms.spans([study.terms.main_part])):
        raise NotApplicableError(
            "not_with_periods",
            "With periods= the linear predictor changes over time. Use predict for each risk.",
        )
    covariates = rows.covariates
    if study.terms.has_cure:
        predictors = fit.curve.log_odds(covariates).value[0]
        if study.strata:
            has_events = study.by_stratum["events"].to_numpy()[rows.strata] > 0
            predictors = np.where(has_events, predictors, -np.inf)
    else:
        predictors = covariates.latency @ fit.params + covariates.hazard_offset
    return pd.Series(predictors, rows.table.labels)[rows.is_first]


def martingale_residuals(fit: Fit) -> pd.Series:
    """Each subject's events less her cumulative hazard, ``log G(entry) - log G(exit)``.

    If her event fell somewhere in a window that holds the hazard H, she is expected to have met
    ``1 - H / (exp(H) - 1)`` of that. So the residuals have mean zero however coarse the times are.
    """
    study, rows = fit.study, fit.study.rows
    if "background" in study.sources and study.life_table is None:
        raise NotApplicableError(
            "needs_life_table",
            "A residual needs the expected deaths throughout follow-up, and not only at the exit. "
            "Fit with a LifeTable as background=.",
        )
    opens, closes = _windows(study)
    before, within = _hazard(fit, rows.entry, opens), _hazard(fit, opens, closes)
    with np.errstate(all="ignore"):
        unmet = np.where(within > 0, within / np.expm1(within), 1.0)
    residuals = rows.event * np.nan_to_num(unmet) - before
    return _by_subject(rows, residuals[:, None])[0].rename(None)


def _windows(study: Study) -> tuple[Floats, Floats]:
    """The times between which each event fell. For an exact time or no event, both are the exit."""
    rows = study.rows
    if study.rounding.unit:
        return event_windows(rows, study.rounding)
    closes = np.minimum(rows.exit, rows.cure_time)
    # A tied event, or one at the cure time itself, fell somewhere within a jump of the curve.
    is_at_cure_time = study.terms.has_cure & (rows.exit == rows.cure_time)
    is_in_jump = rows.event & (study.for_tied_times | is_at_cure_time)
    opens = np.where(is_in_jump, np.nextafter(closes, -np.inf), closes)
    opens = np.where(rows.undated, rows.option("event_after", 0.0), opens)
    if (tail_start := study.timing.tail_start) is not None:
        is_in_tail = rows.event & (rows.exit > tail_start)
        opens = np.where(is_in_tail, np.maximum(rows.entry, tail_start), opens)
        closes = np.where(is_in_tail, rows.cure_time, closes)
    return opens, closes


def _hazard(fit: Fit, start: Floats, stop: Floats) -> Floats:
    """Each row's cumulative hazard between two times of her own, with any from the life table."""
    course = Course.of([fit.curve], [Piece([own_covariates(fit.study, True)])], start[None])
    return -np.broadcast_to(course.log_event_free(stop[None]).value[0], len(stop))


def influence_on_params(fit: Fit) -> pd.DataFrame:
    """Each subject's weighted score, times the inverse of the information."""
    study, rows, size = fit.study, fit.study.rows, len(fit.params)
    if not fit.converged:
        raise NotApplicableError(
            "not_converged",
            "The fit has no finite maximum, so no subject's influence on it can be measured. Mend "
            "what its warning names, or fit with penalty='logf'.",
        )
    influence = fit.analytic.influence(np.eye(size), np.zeros((size, fit.curve.n_baseline)))
    # A row with a count stands for several subjects, and only one of them is left out.
    of_one = study.by_row(influence) / rows.frequency
    return _by_subject(rows, of_one.T).set_axis(study.terms.names, axis=1)


def _by_subject(rows: Rows, values: Floats) -> pd.DataFrame:
    """Add up the values (n, c) of each subject's rows."""
    frame = pd.DataFrame(values, rows.table.labels)
    if rows.subjects is None:
        return frame
    return frame.groupby(rows.subjects).transform("sum")[rows.is_first]
