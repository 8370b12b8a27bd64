"""The score for a latency effect that drifts with time, which tests proportional hazards."""

from typing import Any

import numpy as np

from ..._data.rows import Layout
from ..._data.subjects import Units
from ..._typing import Floats
from ...exceptions import NotApplicableError, RefusalError
from ..likelihood.covariance import AnalyticCovariance
from ..sums import cross_products
from .cohort import StepCohort


def shape_of_trend(cohort: StepCohort, transform: str) -> Floats:
    """The function of time at each jump, centred among the events and with a range of 1."""
    times, which = np.unique(cohort.grid.times, return_inverse=True)
    if len(times) < 2:
        raise NotApplicableError(
            "one_event_time", "There are too few distinct event times to see a trend."
        )
    if transform == "log" and times[0] == 0:
        raise RefusalError(
            "event_at_zero", "There is an event at time 0, which has no log. Use transform='rank'."
        )
    if transform == "rank":
        deaths = np.bincount(which, cohort.deaths)
        shape = (deaths.cumsum() - deaths / 2)[which]
    else:
        shape = np.log(cohort.grid.times) if transform == "log" else cohort.grid.times
    return (shape - np.average(shape, weights=cohort.deaths)) / np.ptp(shape)


def trend_score(
    fitted: AnalyticCovariance, columns: Floats, shape: Floats, frequency: Floats
) -> tuple[Floats, Floats, Floats]:
    """Test ``gamma = 0`` in the hazards ``jump_k r exp(shape_k gamma'z)``.

    For one subject a change in gamma is a change in her jumps, so every derivative in gamma is
    a derivative in the baseline with her weight multiplied by her ``z``.

    Parameters
    ----------
    columns : ndarray, (q, n)
        The covariates ``z``, in sample order, like ``frequency``.
    shape : ndarray, (K,)

    Returns
    -------
    score : ndarray, (q,)
    model_based, empirical : ndarray, (q, q)
        Its variance from the information, and from the subjects' or clusters' own scores. Both
        allow for the estimated coefficients and baseline.
    """
    evaluation: Any = fitted.evaluation
    cohort = evaluation.cohort
    w, jumps = cohort.weights, evaluation.parameters.baseline.jumps
    grid, still = cohort.grid, np.zeros(cohort.layout.size)

    def slopes_along(change: Floats) -> Any:
        unshifted = np.append(change, np.zeros_like(evaluation.parameters.baseline.shifts))
        return evaluation.slopes_along(still, unshifted)

    def with_hazard(weights: Floats) -> Any:
        by_jump = grid.tail_sums(evaluation.score(weights)[1][: len(grid)])
        curvature = evaluation.baseline_block(weights).dot(change)
        return curvature - grid.gradient_in_cumulative(shape * by_jump)

    change = grid.running_sums(shape * jumps)
    own = columns * slopes_along(change)

    with_u, with_eta, with_itself = w * evaluation.curvatures_along(change)
    with_coefficients = Layout.join(
        cross_products(columns, with_u, cohort.incidence),
        cross_products(columns, with_eta, cohort.latency),
    )
    with_hazards = np.array([with_hazard(w * z) for z in columns])
    with_baseline = evaluation.with_shifts(with_hazards, columns * with_u)
    coefficients, cumulative = fitted.information.solve(with_coefficients, with_baseline)
    score = own @ w * cohort.weight_unit

    efficient = (own - evaluation.slopes_along(coefficients, cumulative)) * w * cohort.weight_unit
    empirical = (fitted.units or Units(frequency)).sum_of_squares(efficient)

    information = -(with_coefficients @ coefficients.T + with_baseline @ cumulative.T)
    second = slopes_along(grid.running_sums(shape**2 * jumps))
    information += cross_products(columns, with_itself - second * w, columns)
    # Away from its own maximum, observed information need not be positive.
    if np.linalg.eigvalsh(information)[0] <= 0:
        return score, empirical, empirical
    # Sampling weights enter a variance squared, and the information only once.
    cases = cohort.failed
    mean_weight = np.average(w[cases] / frequency[cases], weights=w[cases]) * cohort.weight_unit
    return score, information * cohort.weight_unit * mean_weight, empirical
