"""The delta method for the risks of single subjects."""

import numpy as np

from ..._data.rows import Covariates
from ..._typing import Floats, Ints
from ..risk_model import RiskModel
from .covariance import Covariance
from .pointwise import pointwise

_RISKS_AT_ONCE = 30_000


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
    alpha, beta = model.layout.incidence, model.layout.latency
    var_u = ((x @ of_params[alpha, alpha]) * x).sum(axis=1)
    cov_u_eta = ((x @ of_params[alpha, beta]) * z).sum(axis=1)
    var_eta = ((z @ of_params[beta, beta]) * z).sum(axis=1)
    n_times = len(model.baseline.grid)
    hazard = pointwise(covariance, of_params, n_times, np.append(positions, given))
    given_with_u = x @ hazard.with_params[alpha, -1]
    given_with_eta = z @ hazard.with_params[beta, -1]

    variance = np.empty((len(x), len(positions)))
    at_once = max(1, _RISKS_AT_ONCE // max(len(x), 1))
    for start in range(0, len(positions), at_once):
        times = slice(start, min(start + at_once, len(positions)))
        risk = model.risk(*predictors, positions[times, None], given)
        with_u = hazard.with_params[alpha, times].T @ x.T
        with_eta = hazard.with_params[beta, times].T @ z.T
        variance[:, times] = (
            risk.by_u**2 * var_u
            + risk.by_eta**2 * var_eta
            + risk.by_until**2 * hazard.variance[times, None]
            + risk.by_given**2 * hazard.variance[-1]
            + 2 * risk.by_u * risk.by_eta * cov_u_eta
            + 2 * risk.by_until * (risk.by_u * with_u + risk.by_eta * with_eta)
            + 2 * risk.by_given * (risk.by_u * given_with_u + risk.by_eta * given_with_eta)
            + 2 * risk.by_until * risk.by_given * hazard.with_last[times, None]
        ).T
    return variance
