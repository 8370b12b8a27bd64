"""The median of a model-free curve, with limits and contrasts that invert the curve's own limits.

A step curve has no slope, so its median has no standard error. A time is plausible as the median if
the interval of the risk at that time includes one half (Brookmeyer and Crowley). A contrast takes
its extremes over the joint region of two medians, as the contrasts of risks do.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtri, stdtr

from .._inference.estimates import critical_value, two_sided
from .._typing import Floats
from .observed import ObservedRisk, covariance_at

_HALF, _ROUNDING = 0.5, 1e-9
_ANGLES = np.linspace(0, 2 * np.pi, 2000, endpoint=False)
# Beyond this normal quantile a p-value is 0.
_LARGEST_Z = 37.0


@dataclass(frozen=True)
class Median:
    """A curve's median ``value``, which is infinite if the risk stays below one half.

    ``z`` says by how many normal errors the risk is above one half at each of the ``times``.
    Nothing is known of the curve after its ``end``, which is infinite if no event can come later.
    """

    value: float
    times: Floats
    z: Floats
    end: float

    @classmethod
    def of(cls, group: ObservedRisk, cure_time: float | None) -> "Median":
        times = group.times
        risks = group.risks(times)
        logit, slope = risks.on_scale()
        with np.errstate(all="ignore"):
            t = (logit - risks.scale.of(np.array(_HALF))[0]) / (risks.se * slope)
            z = np.where(np.isfinite(risks.df), -np.sign(t) * ndtri(stdtr(risks.df, -abs(t))), t)
            # At a bound, this is the quantile at which Wilson's limit is one half.
            wilson = np.sign(risks.value - _HALF) * np.sqrt(risks.at_risk)
        z = np.nan_to_num(np.where(risks.at_boundary, wilson, z))
        is_over = group.last_seen >= (cure_time or np.inf)
        return cls(_halfway(times, risks.value), times, z, np.inf if is_over else group.last_seen)

    def moved(self, quantiles: Floats) -> tuple[Floats, Floats]:
        """The least and the most that the median is, if moved so many errors along its interval.

        The two differ only if the curve ends first. A wide early interval does not count if the
        risk is later shown to be below one half.
        """
        highest_so_far = np.maximum.accumulate(self.z)
        lowest_from_then_on = np.minimum.accumulate(self.z[::-1])[::-1]
        times = np.append(self.times, np.inf)
        later = np.maximum(times[np.searchsorted(highest_so_far, quantiles)], self.value)
        earlier = np.minimum(times[np.searchsorted(lowest_from_then_on, quantiles)], self.value)
        most = np.where(quantiles > 0, later, earlier)
        return np.where(most < np.inf, most, self.end), most

    def limits(self, alpha: float) -> tuple[float, float]:
        least, most = self.moved(critical_value(alpha) * np.array([-1, 1]))
        return float(least[0]), float(most[1])


def _halfway(times: Floats, risks: Floats) -> float:
    """If the risk rests at exactly one half, take the middle of that stretch, as a sample does."""
    reached, passed = times[risks >= _HALF - _ROUNDING], times[risks > _HALF + _ROUNDING]
    if not reached.size:
        return np.inf
    return float((reached[0] + passed[0]) / 2 if passed.size else reached[0])


@dataclass(frozen=True)
class _PairOfMedians:
    first: Median
    second: Median
    correlation: float

    def lower_limits(self, z: float) -> tuple[float, float]:
        """The least difference and the least ratio on the edge of the joint region."""
        own, other = z * np.cos(_ANGLES), z * np.cos(_ANGLES + np.arccos(self.correlation))
        least, most = self.first.moved(own)[0], self.second.moved(other)[1]
        # If the second median may never come, nothing bounds the first from below.
        difference = np.where(most < np.inf, least - most, -np.inf)
        return float(difference.min()), float(np.where(most < np.inf, least / most, 0).min())

    def swapped(self) -> "_PairOfMedians":
        return _PairOfMedians(self.second, self.first, self.correlation)

    def p_value(self) -> float:
        """The alpha at which the interval just reaches "no difference"."""
        later = self if self.first.value > self.second.value else self.swapped()
        inside, outside = 0.0, _LARGEST_Z
        for _ in range(40):
            z = (inside + outside) / 2
            inside, outside = (z, outside) if later.lower_limits(z)[0] > 0 else (inside, z)
        return float(two_sided(inside))

    def rows(self, alpha: float) -> list[tuple[Any, ...]]:
        one, other, z = np.float64(self.first.value), self.second.value, critical_value(alpha)
        lower, reverse = self.lower_limits(z), self.swapped().lower_limits(z)
        pvalue = self.p_value() if min(one, other) < np.inf else np.nan
        return [
            ("difference", one - other, np.nan, lower[0], -reverse[0], pvalue),
            ("ratio", one / other, np.nan, lower[1], np.divide(1, reverse[1]), pvalue),
        ]


def contrasts_of_medians(
    groups: Sequence[ObservedRisk], reference: int, cure_time: float | None, alpha: float
) -> Iterator[tuple[int, tuple[Any, ...]]]:
    """The position of each other group, with its rows of a table of contrasts."""
    medians = [Median.of(group, cure_time) for group in groups]
    # Groups that share clusters have medians as correlated as their risks are at those times.
    each = []
    for table in zip(*(group.tables for group in groups), strict=True):
        pairs = zip(table, medians, strict=True)
        each.append(covariance_at(table, [t.positions(np.array([m.value]))[0] for t, m in pairs]))
    covariance = np.mean(each, axis=0)
    errors = np.sqrt(np.diag(covariance))
    for i, median in enumerate(medians):
        if i == reference:
            continue
        with np.errstate(all="ignore"):
            rho = np.nan_to_num(covariance[i, reference] / (errors[i] * errors[reference]))
            rows = _PairOfMedians(median, medians[reference], np.clip(rho, -1, 1)).rows(alpha)
        yield from ((i, row) for row in rows)
