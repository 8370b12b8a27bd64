"""The two ordinary regressions that the cure model is compared with."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from .._typing import Floats
from .arrays import safe_inverse
from .baseline.sums import with_leading_zero
from .cohort import Cohort
from .em.m_step import EXACT, breslow_objective, fit_breslow, fit_logistic, logistic_objective
from .em.start import naive_data
from .sorted_cohort import prepare
from .variance.information import FLOOR
from .variance.units import Units


@dataclass(frozen=True)
class NaiveFit:
    """Coefficients on the user's scale, and their covariance."""

    params: Floats
    covariance: Floats
    converged: bool


def naive_fits(cohort: Cohort, units: Units | None) -> tuple[NaiveFit, NaiveFit]:
    """Fit the logistic and the Cox regression; with ``units`` the errors are sandwiches."""
    sample = prepare(cohort, last_jump_infinite=False)
    data, x, z = naive_data(sample), sample.incidence, sample.latency
    p = len(x)

    logit = fit_logistic(x, sample.offset, data, np.zeros(p), EXACT)
    _, logit_information = logistic_objective(x, sample.offset, data)(logit.coefficients)[1]()
    chance = expit(logit.coefficients @ x + sample.offset)
    logit_scores = x * (data.susceptible - data.trials * chance)

    cox = fit_breslow(z, sample.latency_offset, data, np.zeros(len(z)), EXACT)
    _, cox_information = breslow_objective(z, sample.latency_offset, data)(cox.coefficients)[1]()
    r = np.exp(cox.coefficients @ z + sample.latency_offset)
    risk_sums = data.totals(r)
    means, jumps = data.totals(z * r) / risk_sums, data.deaths / risk_sums
    cox_scores = data.events * (z - with_leading_zero(means)[:, sample.left])
    cox_scores -= r * (z * data.exposure(jumps) - data.exposure(means * jumps))

    fits = []
    for fit, information, scores, to_user in (
        (logit, logit_information, logit_scores, sample.to_user[:p, :p]),
        (cox, cox_information, cox_scores, sample.to_user[p:, p:]),
    ):
        bread = to_user @ safe_inverse(information, FLOOR * sample.size)[0]
        covariance: Floats
        if units is None:
            covariance = bread @ to_user.T / sample.weight_unit
        else:
            covariance = units.take(sample.order).sum_of_squares(bread @ scores)
        fits.append(NaiveFit(to_user @ fit.coefficients, covariance, fit.converged))
    return fits[0], fits[1]
