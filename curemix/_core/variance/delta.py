"""The delta method for the risks of single subjects."""

import numpy as np

from ..._typing import Floats, Ints
from ..cohort import Covariates
from ..risk_model import RiskModel
from .covariance import Covariance, joint_covariance

_TIMES_AT_ONCE = 64


def risk_variances(
    model: RiskModel,
    covariance: Covariance,
    of_params: Floats,
    covariates: Covariates,
    predictors: tuple[Floats, Floats],
    positions: Ints,
    given: int,
) -> Floats:
    """The variance of each subject's risk at each position, (n, positions).

    A risk depends on four estimates: the subject's two linear predictors, and the cumulative
    baseline hazard at the position and at ``given``.
    """
    x, z = covariates.incidence, covariates.latency - model.centre
    alpha, beta, size = model.layout.incidence, model.layout.latency, model.layout.size
    var_u = ((x @ of_params[alpha, alpha]) * x).sum(axis=1)
    cov_u_eta = ((x @ of_params[alpha, beta]) * z).sum(axis=1)
    var_eta = ((z @ of_params[beta, beta]) * z).sum(axis=1)
    variance = np.empty((len(x), len(positions)))
    for start in range(0, len(positions), _TIMES_AT_ONCE):
        chosen = positions[start : start + _TIMES_AT_ONCE]
        n_times = len(model.baseline.grid)
        joint = joint_covariance(covariance, of_params, n_times, np.append(chosen, given))
        for i, position in enumerate(chosen):
            risk, pair = model.risk(*predictors, position, given), [size + i, -1]
            by_baseline = np.column_stack([risk.by_until, risk.by_given])
            linked = risk.by_u[:, None] * (x @ joint[alpha, pair])
            linked += risk.by_eta[:, None] * (z @ joint[beta, pair])
            within = by_baseline @ joint[np.ix_(pair, pair)]
            variance[:, start + i] = (
                risk.by_u**2 * var_u
                + 2 * risk.by_u * risk.by_eta * cov_u_eta
                + risk.by_eta**2 * var_eta
                + ((2 * linked + within) * by_baseline).sum(axis=1)
            )
    return variance
