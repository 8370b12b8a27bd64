"""Differences and ratios of two risks, with their intervals and p-values."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import stdtr

from .._inference.normal import critical_value, two_sided
from .._messages import listed
from .._typing import Floats
from .intervals import RiskEstimates

_COLUMNS = [
    "level",
    "reference",
    "time",
    "measure",
    "estimate",
    "se",
    "ci_lower",
    "ci_upper",
    "pvalue",
]
# The search for a p-value goes through these normal quantiles. Beyond the last, it is 0.
_Z_GRID = (1e-9, 1.0, 2.0, 3.0, 5.0, 10.0, 37.0)


@dataclass(frozen=True)
class Pair:
    """One risk, the risk that it is compared with, and their covariance."""

    first: RiskEstimates
    second: RiskEstimates
    covariance: float

    def swapped(self) -> "Pair":
        return Pair(self.second, self.first, self.covariance)

    def se(self, slope: Any, other_slope: Any) -> float:
        """The standard error of a function with these slopes in the two risks."""
        variance = (slope * self.first.se) ** 2 + (other_slope * self.second.se) ** 2
        return float(np.sqrt(abs(variance + 2 * slope * other_slope * self.covariance)))

    def lower_limits(self, z: float) -> tuple[float, float]:
        """The lower limits of the difference and of the ratio, by MOVER (Donner and Zou).

        The lower limit of ``r1 - k r0`` combines the distance ``a`` from ``r1`` down to its lower
        limit with the distance ``b`` from ``r0`` up to its upper limit. The difference has k = 1,
        and the ratio's limit is the k at which that lower limit is 0.
        """
        r1, r0 = float(self.first.risk), float(self.second.risk)
        a, b = r1 - float(self.first.limits(z)[0]), float(self.second.limits(z)[1]) - r0
        product = float(self.first.se * self.second.se)
        rho = np.clip(self.covariance / product, -1, 1) if 0 < product < np.inf else 0.0
        difference = r1 - r0 - np.sqrt(max(a**2 + b**2 - 2 * rho * a * b, 0))
        constant, linear = r1**2 - a**2, r1 * r0 - rho * a * b
        divisor = linear + np.sqrt(max(linear**2 - (r0**2 - b**2) * constant, 0))
        return float(difference), float(constant / divisor) if constant > 0 else 0.0

    def mover_p_value(self) -> float:
        """The alpha at which the interval just reaches "no difference"."""
        higher = self if self.first.risk >= self.second.risk else self.swapped()

        def lower_limit(z: float) -> float:
            return higher.lower_limits(z)[0]

        if not lower_limit(_Z_GRID[0]) > 0:
            return 1.0
        for inside, outside in pairwise(_Z_GRID):
            if lower_limit(outside) <= 0:
                return float(two_sided(brentq(lower_limit, inside, outside, xtol=1e-10)))
        return 0.0

    def rows(self, alpha: float, interval: str) -> list[tuple[Any, ...]]:
        """The measure, its estimate, standard error, two limits and p-value, for both measures."""
        z, r1, r0 = critical_value(alpha), self.first.risk, self.second.risk
        difference, se, log_se = r1 - r0, self.se(1, -1), self.se(1 / r1, -1 / r0)
        if interval == "wald":
            ratio = r1 / r0 if r0 else np.nan
            log_ratio, log_se = np.log(ratio), log_se if r0 and r1 else np.nan
            *of_difference, p_difference = self._wald(difference, se, z)
            *of_log_ratio, p_ratio = self._wald(log_ratio, log_se, z)
            of_ratio = list(np.exp(of_log_ratio))
        else:
            ratio, p_difference = r1 / r0, self.mover_p_value()
            lower, reverse = self.lower_limits(z), self.swapped().lower_limits(z)
            of_difference, of_ratio = [lower[0], -reverse[0]], [lower[1], np.divide(1, reverse[1])]
            p_ratio = p_difference
        return [
            ("difference", difference, se, *of_difference, p_difference),
            ("ratio", ratio, ratio * log_se, *of_ratio, p_ratio),
        ]

    def _wald(self, estimate: Any, se: float, z: float) -> tuple[float, float, float]:
        fewer = self.first if self.first.df <= self.second.df else self.second
        half, t = float(fewer.quantile(z)) * se, np.divide(estimate, se)
        pvalue = 2 * stdtr(fewer.df, -abs(t)) if np.isfinite(fewer.df) else two_sided(t)
        return estimate - half, estimate + half, pvalue


def find_reference(levels: Sequence[Any], reference: Any) -> int:
    if reference is None:
        return 0
    if reference not in levels:
        raise ValueError(f"reference={reference!r} is not one of {listed(levels, 20)}.")
    return list(levels).index(reference)


def contrast_frame(
    levels: Sequence[Any],
    reference: int,
    times: Floats,
    estimates: Sequence[RiskEstimates],
    covariances: Floats,
    alpha: float,
    interval: str,
) -> pd.DataFrame:
    """Compare each level with one. ``estimates`` and ``covariances`` have an item for each time."""
    rows = []
    for i in (i for i in range(len(levels)) if i != reference):
        for time, risks, covariance in zip(times, estimates, covariances, strict=True):
            pair = Pair(risks.take(i), risks.take(reference), covariance[i, reference])
            with np.errstate(all="ignore"):
                rows += [
                    (levels[i], levels[reference], time, *r) for r in pair.rows(alpha, interval)
                ]
    return pd.DataFrame(rows, columns=_COLUMNS)
