"""The two ordinary regressions that the cure model is compared with."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from .._data.rows import Rows
from .._data.subjects import Units
from .._hazards.sums import safe_inverse, with_leading_zero
from .._likelihood.cohort import prepare
from .._likelihood.information import FLOOR
from .._typing import Floats
from .m_step import EXACT, Cox, Logistic
from .start import naive_data


@dataclass(frozen=True)
class NaiveFit:
    """Coefficients on the user's scale, and their covariance."""

    params: Floats
    covariance: Floats
    converged: bool


def naive_fits(unsorted: Rows, units: Units | None) -> tuple[NaiveFit, NaiveFit]:
    """Fit the logistic and the Cox regression; with ``units`` the errors are sandwiches.

    A subject with several rows enters the logistic fit with her last, as the others are censored.
    """
    cohort = prepare(unsorted, None, last_jump_infinite=False)
    data, x, z = naive_data(cohort), cohort.incidence, cohort.latency
    alpha, beta = cohort.layout.incidence, cohort.layout.latency

    logit = Logistic(cohort, data).fit(np.zeros(len(x)), EXACT)
    _, logit_information = Logistic(cohort, data).log_likelihood(logit.coefficients)[1]()
    chance = expit(logit.coefficients @ x + cohort.offset)
    logit_scores = x * (data.susceptible - data.trials * chance)

    cox = Cox(cohort, data).fit(np.zeros(len(z)), EXACT)
    _, cox_information = Cox(cohort, data).log_likelihood(cox.coefficients)[1]()
    r = np.exp(cox.coefficients @ z + cohort.latency_offset)
    risk_sums = data.totals(r)
    means, jumps = data.totals(z * r) / risk_sums, data.deaths / risk_sums
    cox_scores = data.events * (z - with_leading_zero(means)[:, cohort.left])
    cox_scores -= r * (z * data.exposure(jumps) - data.exposure(means * jumps))

    fits = []
    for fit, information, scores, to_user in (
        (logit, logit_information, logit_scores, cohort.to_user[alpha, alpha]),
        (cox, cox_information, cox_scores, cohort.to_user[beta, beta]),
    ):
        bread = to_user @ safe_inverse(information, FLOOR * cohort.size)[0]
        covariance: Floats
        if units is None:
            covariance = bread @ to_user.T / cohort.weight_unit
        else:
            covariance = units.take(cohort.order).sum_of_squares(bread @ scores)
        fits.append(NaiveFit(to_user @ fit.coefficients, covariance, fit.converged))
    return fits[0], fits[1]
