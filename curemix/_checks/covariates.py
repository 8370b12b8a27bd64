"""Coefficients that the data leave undetermined."""

import numpy as np

from .._messages import Finding, listed
from .._study.study import Study
from .._typing import Bools, Floats
from ..exceptions import UndeterminedWarning
from .few_events import remedy_for_few_events
from .outliers import column_moments

_UNDETERMINED = 5.0


def is_undetermined(study: Study, inverse_information: Floats) -> Bools:
    """For each coefficient, whether its standard error is huge for the spread of its column."""
    cohort, incidence = study.sorted_cohort, study.terms.layout.incidence
    covariance = inverse_information * cohort.size / study.rows.frequency.sum()
    mean, deviation = column_moments(study)
    scaled = deviation[:, None] * cohort.to_user
    # The intercept is judged at the mean of the covariates.
    scaled[deviation <= 1e-12 * np.abs(mean)] = mean[incidence] @ cohort.to_user[incidence]
    return ~(((scaled @ covariance) * scaled).sum(axis=1) <= _UNDETERMINED**2)


def undetermined(study: Study, inverse_information: Floats) -> list[Finding]:
    """The check after a fit, on the inverse of Louis' information."""
    loose = is_undetermined(study, inverse_information)
    if not loose.any():
        return []
    names = listed([name for name, flag in zip(study.terms.names, loose, strict=True) if flag], 20)
    if np.linalg.eigvalsh(inverse_information)[-1] < study.rows.frequency.mean():
        message = (
            f"The columns of {names} are nearly collinear, so each coefficient alone says little, "
            "though predictions are sound. If a variable far from zero, such as a year, is in an "
            "interaction or a power, write center(year)."
        )
    else:
        message = (
            f"The data do not determine {names}: the estimate may be infinite, and its standard "
            f"error and test mean nothing. {remedy_for_few_events(study)}"
        )
    return [Finding(UndeterminedWarning, message)]
