"""Rubin's rules for estimates from several imputed tables."""

from dataclasses import dataclass

import numpy as np
from scipy.special import fdtrc

from .._typing import Floats
from .wald import chi_square


@dataclass(frozen=True)
class Pooled:
    """The ``mean`` of ``m`` estimates, and their variances ``within`` and ``between`` the tables.

    ``complete_df`` is the degrees of freedom that a table without missing values would have.
    """

    mean: Floats
    within: Floats
    between: Floats
    m: int
    complete_df: float

    @classmethod
    def of(cls, estimates: Floats, variances: Floats, complete_df: float) -> "Pooled":
        """Pool along the first axis, each estimate on its own."""
        mean, between = estimates.mean(axis=0), estimates.var(axis=0, ddof=1)
        return cls(mean, variances.mean(axis=0), between, len(estimates), complete_df)

    @property
    def variance(self) -> Floats:
        return self.within + (1 + 1 / self.m) * self.between

    @property
    def share_from_imputation(self) -> Floats:
        with np.errstate(invalid="ignore"):
            return np.nan_to_num((1 + 1 / self.m) * self.between / self.variance)

    @property
    def df(self) -> Floats:
        """The degrees of freedom of Barnard and Rubin (1999)."""
        share, complete = self.share_from_imputation, self.complete_df
        observed = np.maximum((complete + 1) / (complete + 3) * complete * (1 - share), 1e-3)
        return np.asarray(1 / (share**2 / (self.m - 1) + 1 / observed))


def total_covariance(estimates: Floats, covariances: Floats) -> Floats:
    """The pooled covariance matrix of ``estimates`` (m, k)."""
    between = np.atleast_2d(np.cov(estimates.T))
    return np.asarray(covariances.mean(axis=0) + (1 + 1 / len(estimates)) * between)


def joint_test(
    estimates: Floats, covariances: Floats, complete_df: float
) -> tuple[float, float, int, float]:
    """The F test of Li, Raghunathan and Rubin (1991) that all k estimates are 0.

    Returns the statistic, the p-value and both degrees of freedom. The second of those has the
    small-sample limit of Barnard and Rubin, so that a test of one estimate is its own t test.
    """
    (m, k), within = estimates.shape, covariances.mean(axis=0)
    scale = np.outer(*[np.sqrt(np.diag(within))] * 2)
    added = total_covariance(estimates, covariances) - within
    increase = max(float(np.trace(np.linalg.pinv(within / scale) @ (added / scale))) / k, 1e-12)
    statistic = chi_square(estimates.mean(axis=0), within * (1 + increase))[0] / k
    t = k * (m - 1)
    if k > 1 and t > 4:
        large_sample = 4 + (t - 4) * (1 + (1 - 2 / t) / increase) ** 2
    else:
        large_sample = t * (1 + 1 / k) * (1 + 1 / increase) ** 2 / 2
    observed = (complete_df + 1) / (complete_df + 3) * complete_df / (1 + increase)
    df = 1 / (1 / large_sample + 1 / observed)
    return statistic, float(fdtrc(k, df, statistic)), k, df
