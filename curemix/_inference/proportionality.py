"""The score test of proportional hazards."""

import numpy as np
import pandas as pd

from .._curves.likelihood.covariance import AnalyticCovariance
from .._curves.sums import cross_products, gradient_in_cumulative, tail_sums
from .._data.rows import Layout
from .._data.subjects import Units
from .._fitting.few_events import latency_terms_without_events, rests_on_few_events
from .._fitting.fit import Fit
from .._messages import check_choice
from .._typing import Floats
from ..exceptions import NotApplicableError, RefusalError
from .hypotheses import chi_square, frame_of_tests

# With fewer events than this for each latency column, the plain score test rejects too often.
_EVENTS_PER_COLUMN = 50


def proportional_hazards(fit: Fit, transform: str) -> tuple[pd.DataFrame, bool]:
    """The test of each term and of all, and whether they are corrected for few events."""
    check_choice("transform", transform, ("rank", "identity", "log"))
    study, sample = fit.study, fit.study.sorted_cohort
    if study.is_smooth:
        raise NotApplicableError(
            "needs_step_baseline",
            "The test needs the step baseline. Fit with baseline='step' for it.",
        )
    if not study.terms.designs["latency"].terms:
        raise NotApplicableError(
            "no_latency_terms", "The model has no latency terms, so there is nothing to test."
        )
    if len(sample.grid) < 2:
        raise NotApplicableError(
            "one_event_time", "There are too few distinct event times to see a trend."
        )
    if not fit.converged:
        raise NotApplicableError(
            "not_converged", "The fit did not converge, and the test needs its maximum."
        )
    if transform == "log" and sample.grid.times[0] == 0:
        raise RefusalError(
            "event_at_zero", "There is an event at time 0, which has no log. Use transform='rank'."
        )
    if transform == "rank":
        shape = sample.deaths.cumsum() - sample.deaths / 2
    else:
        shape = np.log(sample.grid.times) if transform == "log" else sample.grid.times
    shape = (shape - np.average(shape, weights=sample.deaths)) / np.ptp(shape)

    columns = fit.study.rows.covariates.latency[sample.order] - sample.centre
    columns = np.ascontiguousarray((columns / sample.deviation[sample.layout.latency]).T)
    frequency = study.rows.frequency[sample.order]
    score, model_based, empirical = trend_score(fit.analytic, columns, shape, frequency)
    events, layout = study.counts["events"], study.terms.layout
    corrected = events < _EVENTS_PER_COLUMN * layout.n_latency
    corrected = corrected or bool(rests_on_few_events(study)[layout.latency].any())
    if corrected:
        # The factor allows for fitting a level and a trend to each column. Simulations support it.
        variances = [v * (1 + 2 * layout.n_latency / events) for v in (model_based, empirical)]
    else:
        variances = [empirical if fit.is_robust else model_based]

    def test(span: list[int]) -> tuple[float, float, int]:
        """Of two variances, the one that gives the smaller statistic is used."""
        if not span:
            return np.nan, np.nan, 0
        return min(chi_square(score[span], v[np.ix_(span, span)], fit.df) for v in variances)

    untestable = latency_terms_without_events(study)
    spans = {
        term.name: [] if term.name in untestable else list(span)
        for term, span in study.terms.designs["latency"].spans()
    }
    tests = {name: test(span) for name, span in spans.items()}
    overall = frame_of_tests({"overall": test([j for span in spans.values() for j in span])})
    return pd.concat([frame_of_tests(tests), overall]), corrected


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
    evaluation, cohort = fitted.evaluation, fitted.evaluation.cohort
    w, jumps = cohort.weights, evaluation.parameters.baseline.jumps
    change = (shape * jumps).cumsum()
    own = columns * evaluation.slopes_along(np.zeros(len(cohort.to_user)), change)

    with_u, with_eta, with_itself = w * evaluation.curvatures_along(change)
    with_coefficients = Layout.join(
        cross_products(columns, with_u, cohort.incidence),
        cross_products(columns, with_eta, cohort.latency),
    )
    with_baseline = np.array(
        [
            evaluation.baseline_block(w * z).dot(change)
            - gradient_in_cumulative(shape * tail_sums(evaluation.score(w * z)[1]))
            for z in columns
        ]
    )
    coefficients, cumulative = fitted.information.solve(with_coefficients, with_baseline)
    score = own @ w * cohort.weight_unit

    efficient = (own - evaluation.slopes_along(coefficients, cumulative)) * w * cohort.weight_unit
    empirical = (fitted.units or Units(frequency)).sum_of_squares(efficient)

    information = -(with_coefficients @ coefficients.T + with_baseline @ cumulative.T)
    second = evaluation.slopes_along(np.zeros(cohort.layout.size), (shape**2 * jumps).cumsum())
    information += cross_products(columns, with_itself - second * w, columns)
    # Away from its own maximum, observed information need not be positive.
    if np.linalg.eigvalsh(information)[0] <= 0:
        return score, empirical, empirical
    # Sampling weights enter a variance squared, and the information only once.
    cases = cohort.failed
    mean_weight = np.average(w[cases] / frequency[cases], weights=w[cases]) * cohort.weight_unit
    return score, information * cohort.weight_unit * mean_weight, empirical
