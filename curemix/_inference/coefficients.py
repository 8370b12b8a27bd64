"""The table of coefficients. Each interval excludes 0 exactly when its p-value is below alpha."""

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from .._data.formulas.terms import Terms
from .._fitting.fit import Fit
from .._typing import Floats
from .normal import critical_value, two_sided
from .profile import profile_limits


def confidence_bounds(fit: Fit, alpha: float) -> Floats:
    """Profile limits, the bootstrap's percentiles, or else Wald limits: (p + q, 2)."""
    wald = wald_bounds(fit.params, fit.cov_params, alpha)
    if fit.profile is not None:
        return profile_limits(fit, fit.profile, alpha)
    if fit.replicates is not None:
        return np.quantile(fit.replicates.params, [alpha / 2, 1 - alpha / 2], axis=0).T
    return wald


def wald_bounds(params: Floats, covariance: Floats, alpha: float) -> Floats:
    z = critical_value(alpha)
    return params[:, None] + np.outer(np.sqrt(np.diag(covariance)), [-z, z])


def p_values(fit: Fit) -> Floats:
    if fit.profile is not None:
        return np.asarray(chdtrc(1, fit.profile.deviances))
    if fit.replicates is not None:
        ordered = np.sort(fit.replicates.params, axis=0)
        shares = np.linspace(0, 1, len(ordered))
        below = np.array([np.interp(0.0, column, shares) for column in ordered.T])
        return np.maximum(2 * np.minimum(below, 1 - below), smallest_bootstrap_p(len(ordered)))
    with np.errstate(all="ignore"):
        return np.asarray(two_sided(fit.params / np.sqrt(np.diag(fit.cov_params))))


def smallest_bootstrap_p(n_refits: int) -> float:
    """What is reported when no refit falls beyond 0."""
    return 0.5 / n_refits


def estimate_columns(
    params: Floats, covariance: Floats, bounds: Floats, pvalues: Floats | None = None
) -> dict[str, Floats]:
    se = np.sqrt(np.diag(covariance))
    with np.errstate(all="ignore"):
        return {
            "coef": params,
            "se": se,
            "z": params / se,
            "pvalue": two_sided(params / se) if pvalues is None else pvalues,
            "ci_lower": bounds[:, 0],
            "ci_upper": bounds[:, 1],
            "ratio": np.exp(params),
            "ratio_lower": np.exp(bounds[:, 0]),
            "ratio_upper": np.exp(bounds[:, 1]),
        }


def labelled_rows(terms: Terms) -> pd.DataFrame:
    labels = [(part, term.name, name) for part, term, _ in terms.spans() for name in term.columns]
    return pd.DataFrame(labels, terms.names, ["part", "term", "column"])


def coefficient_frame(fit: Fit, alpha: float) -> pd.DataFrame:
    bounds = confidence_bounds(fit, alpha)
    columns = estimate_columns(fit.params, fit.cov_params, bounds, p_values(fit))
    return labelled_rows(fit.study.terms).assign(**columns)
