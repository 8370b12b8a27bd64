"""The table of coefficients, with their intervals and p-values."""

import numpy as np
import pandas as pd

from .._fitting.fit import Fit
from .._typing import Floats
from .normal import critical_value, two_sided


def confidence_bounds(fit: Fit, alpha: float) -> Floats:
    """Wald intervals (p + q, 2), or the bootstrap's percentiles."""
    z = critical_value(alpha)
    if fit.replicates is not None:
        return np.quantile(fit.replicates.params, [alpha / 2, 1 - alpha / 2], axis=0).T
    return fit.params[:, None] + np.outer(np.sqrt(np.diag(fit.cov_params)), [-z, z])


def estimate_columns(params: Floats, covariance: Floats, bounds: Floats) -> dict[str, Floats]:
    se = np.sqrt(np.diag(covariance))
    with np.errstate(all="ignore"):
        return {
            "coef": params,
            "se": se,
            "z": params / se,
            "pvalue": two_sided(params / se),
            "ci_lower": bounds[:, 0],
            "ci_upper": bounds[:, 1],
            "ratio": np.exp(params),
            "ratio_lower": np.exp(bounds[:, 0]),
            "ratio_upper": np.exp(bounds[:, 1]),
        }


def coefficient_frame(fit: Fit, alpha: float) -> pd.DataFrame:
    study = fit.study
    labels = [
        (part, term.name, name) for part, term, _ in study.terms.spans() for name in term.columns
    ]
    columns = estimate_columns(fit.params, fit.cov_params, confidence_bounds(fit, alpha))
    return pd.DataFrame(labels, study.terms.names, ["part", "term", "column"]).assign(**columns)
