"""Differences and ratios of two risks, with their intervals and p-values."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise, product
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import brentq

from .._inference.estimates import Estimates, critical_value, t_quantile, two_sided
from .._inference.hypotheses import chi_square
from .._messages import listed
from .._typing import Floats

INTERVALS = ("mover", "wald")
_COLUMNS = ("level", "reference", "time", "measure", "estimate", "se", "ci_lower", "ci_upper")
# The search for a p-value goes through these normal quantiles. Beyond the last, it is 0.
_Z_GRID = (1e-9, 1.0, 2.0, 3.0, 5.0, 10.0, 37.0)


@dataclass(frozen=True)
class Pair:
    """One risk, the risk that it is compared with, and their covariance."""

    first: Estimates
    second: Estimates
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
        r1, r0 = float(self.first.value), float(self.second.value)
        a, b = r1 - float(self.first.limits(z)[0]), float(self.second.limits(z)[1]) - r0
        product = float(self.first.se * self.second.se)
        rho = np.clip(self.covariance / product, -1, 1) if 0 < product < np.inf else 0.0
        difference = r1 - r0 - np.sqrt(max(a**2 + b**2 - 2 * rho * a * b, 0))
        constant, linear = r1**2 - a**2, r1 * r0 - rho * a * b
        divisor = linear + np.sqrt(max(linear**2 - (r0**2 - b**2) * constant, 0))
        return float(difference), float(constant / divisor) if constant > 0 else 0.0

    def mover_p_value(self) -> float:
        """The alpha at which the interval just reaches "no difference"."""
        higher = self if self.first.value >= self.second.value else self.swapped()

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
        z, r1, r0 = critical_value(alpha), self.first.value, self.second.value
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
        df = min(float(self.first.df), float(self.second.df))
        half = float(t_quantile(z, df)) * se
        return estimate - half, estimate + half, two_sided(np.divide(estimate, se), df)


def find_reference(levels: Sequence[Any], reference: Any) -> int:
    if reference is None:
        return 0
    if reference not in levels:
        raise ValueError(f"reference={reference!r} is not one of {listed(levels, 20)}.")
    return list(levels).index(reference)


@dataclass(frozen=True)
class Comparison:
    """The risks of some ``levels``, of which the one at the position ``reference`` is the base.

    ``estimates`` has a row for each of ``times``, which runs over the levels within each of any
    ``subgroups`` in turn.
    """

    levels: Sequence[Any]
    reference: int
    times: Floats
    estimates: Estimates
    alpha: float
    interval: str
    subgroups: Sequence[Any] | None = None

    def _by_subgroup(self, frame_of: Callable[[int], pd.DataFrame]) -> pd.DataFrame:
        """Stack the frames that are made from the first column of each subgroup."""
        if self.subgroups is None:
            return frame_of(0)
        frames = [frame_of(i * len(self.levels)) for i in range(len(self.subgroups))]
        stacked = pd.concat(frames, ignore_index=True)
        stacked.insert(0, "subgroup", [label for label in self.subgroups for _ in frames[0].index])
        return stacked

    def risks(self) -> pd.DataFrame:
        level, time = np.indices((len(self.levels), len(self.times))).reshape(2, -1)
        labels = {"level": [self.levels[i] for i in level], "time": self.times[time]}
        return self._by_subgroup(
            lambda first: pd.DataFrame(
                labels | self.estimates.take((time, first + level)).columns("risk", self.alpha)
            )
        )

    def contrasts(self) -> pd.DataFrame:
        return self._by_subgroup(
            lambda first: pd.DataFrame(self._rows(first), columns=[*_COLUMNS, "pvalue"])
        )

    def _rows(self, first: int) -> Iterator[tuple[Any, ...]]:
        risks, base = self.estimates, first + self.reference
        assert risks.covariance is not None
        for (i, level), (t, time) in product(enumerate(self.levels, first), enumerate(self.times)):
            if i != base:
                pair = Pair(risks.take((t, i)), risks.take((t, base)), risks.covariance[t, i, base])
                with np.errstate(all="ignore"):
                    rows = pair.rows(self.alpha, self.interval)
                yield from ((level, self.levels[self.reference], time, *row) for row in rows)

    def interaction(self) -> pd.DataFrame | None:
        """Differences are compared between subgroups as they are, and ratios on the log scale."""
        if self.subgroups is None or (covariances := self.estimates.covariance) is None:
            return None
        identity = np.eye(len(self.levels))
        within = np.delete(identity - identity[self.reference], self.reference, 0)
        equal = np.kron(np.diff(np.eye(len(self.subgroups)), axis=0), within)
        rows = []
        for t, risks in enumerate(self.estimates.value):
            with np.errstate(divide="ignore", invalid="ignore"):
                scales = {"difference": (risks, equal), "ratio": (np.log(risks), equal / risks)}
            for measure, (values, slopes) in scales.items() if len(equal) else ():
                test = (np.nan, np.nan, len(equal))
                # A risk of 0 or 1 has no standard error to test with.
                if not self.estimates.at_boundary[t].any():
                    test = chi_square(equal @ values, slopes @ covariances[t] @ slopes.T)
                rows.append((self.times[t], measure, *test))
        return pd.DataFrame(
            rows, columns=["time", "measure", "statistic", "pvalue", "df_constraint"]
        )
