"""Differences and ratios of two risks, with their intervals and p-values."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise, product
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import brentq

from .._inference.estimates import Estimates, barnard_rubin, critical_value, t_quantile, two_sided
from .._inference.hypotheses import chi_square
from .._messages import listed
from .._typing import Floats

INTERVALS = ("joint", "mover", "wald")
_COLUMNS = ("level", "reference", "time", "measure", "estimate", "se", "ci_lower", "ci_upper")
# The search for a p-value goes through these normal quantiles. Beyond the last, it is 0.
_Z_GRID = (1e-9, 1.0, 2.0, 3.0, 5.0, 10.0, 37.0)
_ANGLES = 181


@dataclass(frozen=True)
class Pair:
    """One risk, the risk that it is compared with, and their covariance.

    ``df`` belongs to the comparison itself, and is finite only for pooled imputations.
    """

    first: Estimates
    second: Estimates
    covariance: float
    df: float = np.inf

    @classmethod
    def of(cls, risks: Estimates, t: int, i: int, j: int) -> "Pair":
        """The risks in the columns ``i`` and ``j``, at the time in the row ``t``."""
        assert risks.covariance is not None
        pair = cls(risks.take((t, i)), risks.take((t, j)), risks.covariance[t, i, j])
        if (imputed := risks.imputed) is None:
            return pair
        slopes, both = pair._on_one_scale()[1], [i, j]
        share = slopes @ imputed.added[t][np.ix_(both, both)] @ slopes / pair.se(*slopes) ** 2
        share, complete_df = np.clip(np.nan_to_num(share), 0, 1), imputed.complete_df[both].min()
        return replace(pair, df=float(barnard_rubin(share, imputed.n_tables, complete_df)))

    def swapped(self) -> "Pair":
        return replace(self, first=self.second, second=self.first)

    def se(self, slope: Any, other_slope: Any) -> float:
        """The standard error of a function with these slopes in the two risks."""
        variance = (slope * self.first.se) ** 2 + (other_slope * self.second.se) ** 2
        return float(np.sqrt(abs(variance + 2 * slope * other_slope * self.covariance)))

    @property
    def _correlation(self) -> float:
        product = float(self.first.se * self.second.se)
        return float(np.clip(self.covariance / product, -1, 1)) if 0 < product < np.inf else 0.0

    @property
    def _has_logits(self) -> bool:
        return not (self.first.at_boundary or self.second.at_boundary)

    def _on_one_scale(self) -> tuple[float, Floats]:
        """The difference of the logits, or else of the risks, and its slopes in the two risks."""
        if not self._has_logits:
            return float(self.first.value - self.second.value), np.array([1.0, -1.0])
        (logit, slope), (other, other_slope) = self.first.on_scale(), self.second.on_scale()
        return float(logit - other), np.array([slope, -other_slope])

    def joint_lower_limits(self, z: float) -> tuple[float, float]:
        """The least difference and the least ratio in the joint region of the two risks.

        The region's edge is an ellipse, in which each risk is moved along its own interval.
        """
        rho, radius = self._correlation, t_quantile(z, self.df)
        angles = np.tile(np.linspace(0, 2 * np.pi, _ANGLES), (2, 1))
        # The second round looks between the neighbours of the best angle of the first.
        for _ in range(2):
            q0 = radius * np.cos(angles)
            q1 = rho * q0 + radius * np.sqrt(1 - rho**2) * np.sin(angles)
            r1, r0 = _moved(self.first, q1), _moved(self.second, q0)
            contrasts = np.array([r1[0] - r0[0], np.where(r1[1] > 0, r1[1] / r0[1], 0)])
            best = angles[[0, 1], np.nan_to_num(contrasts, nan=np.inf).argmin(axis=1)]
            angles = best[:, None] + np.linspace(-2, 2, _ANGLES) * np.pi / (_ANGLES - 1)
        difference, ratio = np.fmin.reduce(contrasts, axis=1)
        return float(difference), float(ratio)

    def mover_lower_limits(self, z: float) -> tuple[float, float]:
        """The lower limits of the difference and of the ratio, by MOVER (Donner and Zou).

        The lower limit of ``r1 - k r0`` combines the distance ``a`` from ``r1`` down to its lower
        limit with the distance ``b`` from ``r0`` up to its upper limit. The difference has k = 1,
        and the ratio's limit is the k at which that lower limit is 0.
        """
        r1, r0, rho = float(self.first.value), float(self.second.value), self._correlation
        a, b = r1 - float(self.first.limits(z)[0]), float(self.second.limits(z)[1]) - r0
        difference = r1 - r0 - np.sqrt(max(a**2 + b**2 - 2 * rho * a * b, 0))
        constant, linear = r1**2 - a**2, r1 * r0 - rho * a * b
        divisor = linear + np.sqrt(max(linear**2 - (r0**2 - b**2) * constant, 0))
        return float(difference), float(constant / divisor) if constant > 0 else 0.0

    def _lower_limits(self, z: float, interval: str) -> tuple[float, float]:
        return self.joint_lower_limits(z) if interval == "joint" else self.mover_lower_limits(z)

    def _p_value(self, interval: str) -> float:
        """The alpha at which the interval just reaches "no difference"."""
        if interval == "joint" and self._has_logits:
            difference, slopes = self._on_one_scale()
            is_rounding = abs(difference) < 1e-12
            z = 0.0 if is_rounding else np.divide(difference, self.se(*slopes))
            return float(two_sided(z, self.df))
        higher = self if self.first.value >= self.second.value else self.swapped()

        def lower_limit(z: float) -> float:
            return higher._lower_limits(z, interval)[0]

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
            ratio, p_difference = r1 / r0, self._p_value(interval)
            lower, reverse = (pair._lower_limits(z, interval) for pair in (self, self.swapped()))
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


def _moved(risk: Estimates, quantiles: Floats) -> Floats:
    """The risk, moved by some normal quantiles along its own interval."""
    return np.where(quantiles < 0, *replace(risk, df=np.inf).limits(np.abs(quantiles)))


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
        base = first + self.reference
        for (i, level), (t, time) in product(enumerate(self.levels, first), enumerate(self.times)):
            if i != base:
                with np.errstate(all="ignore"):
                    rows = Pair.of(self.estimates, t, i, base).rows(self.alpha, self.interval)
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
                # A risk of 0 or 1 has no standard error to test with, nor has an undetermined one.
                if not (self.estimates.at_boundary | np.isinf(self.estimates.se))[t].any():
                    test = chi_square(equal @ values, slopes @ covariances[t] @ slopes.T)
                rows.append((self.times[t], measure, *test))
        return pd.DataFrame(
            rows, columns=["time", "measure", "statistic", "pvalue", "df_constraint"]
        )
