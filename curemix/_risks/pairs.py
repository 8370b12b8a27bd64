"""The difference and the ratio of two risks, with their limits and p-value.

Everything here has a last axis that runs over the times, each of which is compared on its own.
"""

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, ClassVar, Self

import numpy as np
from scipy.special import expit, logit

from .._curves.sums import batches
from .._inference.estimates import Estimates, critical_value, t_quantile, two_sided
from .._parallel import in_steps
from .._typing import Bools, Floats, Ints

# The search for a p-value goes through these normal quantiles. Beyond the last, it is 0.
_Z_GRID = (1e-9, 1.0, 2.0, 3.0, 5.0, 10.0, 37.0)
_BISECTIONS = 36
_STEPS = np.linspace(-1, 1, 41)


@dataclass(frozen=True)
class Pair:
    """One risk, the risk that it is compared with, and their covariance.

    ``df`` belongs to the comparison itself, and is finite for imputations and few clusters.
    """

    first: Estimates
    second: Estimates
    covariance: Floats
    df: Floats
    # A direction in the joint region has two angles. With two coordinates, the second stays at 0.
    steps_of_second_angle: ClassVar[Floats] = np.zeros(1)

    def swapped(self) -> Self:
        return replace(self, first=self.second, second=self.first)

    def take(self, times: Ints | slice) -> Self:
        fields: dict[str, Any] = {
            name: value.take(times) if isinstance(value, Estimates) else value[..., times]
            for name, value in vars(self).items()
        }
        return replace(self, **fields)

    def se(self, slope: Any, other_slope: Any) -> Floats:
        """The standard error of a function with these slopes in the two risks."""
        variance = (slope * self.first.se) ** 2 + (other_slope * self.second.se) ** 2
        return np.asarray(np.sqrt(np.abs(variance + 2 * slope * other_slope * self.covariance)))

    @property
    def _correlation(self) -> Floats:
        product = self.first.se * self.second.se
        is_defined = (product > 0) & (product < np.inf)
        return np.where(is_defined, np.clip(self.covariance / product, -1, 1), 0.0)

    @property
    def _share_a_scale(self) -> Bools:
        """A value at a bound is on none, and each group's net survival has its own range."""
        is_same = np.isclose(np.array(self.first.scale), np.array(self.second.scale), 1e-9, 0)
        return np.asarray(is_same.all(axis=0) & ~self.first.at_boundary & ~self.second.at_boundary)

    def on_one_scale(self) -> tuple[Floats, Floats, Floats]:
        """The difference, its slopes and its error: on the measure's scale, unless at a bound."""
        risks, is_shared = (self.first, self.second), self._share_a_scale
        one, other = (np.where(is_shared, risk.on_scale()[0], risk.value) for risk in risks)
        slope, other_slope = (np.where(is_shared, risk.on_scale()[1], 1.0) for risk in risks)
        return one - other, np.array([slope, -other_slope]), self.se(slope, -other_slope)

    def _risks_at(self, x: Floats, y: Floats, z: Floats) -> tuple[Floats, Floats]:
        """The two risks at points whose coordinates are independent standard errors."""
        rho = self._correlation
        return _moved(self.first, rho * x + np.sqrt(1 - rho**2) * y), _moved(self.second, x)

    def joint_lower_limits(self, z: Floats | float) -> Floats:
        """The least difference and the least ratio on the edge of the joint region, (2, T)."""
        radius, is_difference = t_quantile(z, self.df), np.array([[True], [False]])
        a_steps, b_steps = _STEPS, self.steps_of_second_angle
        best_a = best_b = np.zeros((2, len(self.df)))
        reach = np.pi
        # Each round looks between the neighbours of the best direction of the round before.
        for _ in range(3):
            a = best_a + reach * a_steps[:, None, None]
            b = best_b + reach * b_steps[:, None, None, None]
            level = radius * np.cos(b)
            r1, r0 = self._risks_at(level * np.cos(a), level * np.sin(a), radius * np.sin(b))
            contrasts = np.where(is_difference, r1 - r0, np.where(r1 > 0, r1 / r0, 0))
            contrasts = contrasts.reshape(-1, *best_a.shape)
            least = np.where(np.isnan(contrasts), np.inf, contrasts).argmin(axis=0)
            of_b, of_a = np.divmod(least, len(a_steps))
            best_a, best_b = best_a + reach * a_steps[of_a], best_b + reach * b_steps[of_b]
            reach *= _STEPS[1] - _STEPS[0]
        return np.take_along_axis(contrasts, least[None], axis=0)[0]

    def _p_value(self) -> Floats:
        """The alpha at which the interval just reaches "no difference"."""
        difference, _, se = self.on_one_scale()
        is_rounding = np.abs(difference) < 1e-12
        pvalue = np.array(two_sided(np.where(is_rounding, 0.0, difference / se), self.df))
        is_higher = self.first.value >= self.second.value
        for higher, holds in (self, is_higher), (self.swapped(), ~is_higher):
            if (times := np.flatnonzero(holds & ~self._share_a_scale)).size:
                pvalue[times] = higher.take(times)._p_value_by_search()
        return pvalue

    def _p_value_by_search(self) -> Floats:
        """The first risk is the higher. Widen the interval until its lower limit falls to 0."""
        is_apart = self.joint_lower_limits(_Z_GRID[0])[0] > 0
        pvalue = np.where(is_apart, 0.0, 1.0)
        for inside, outside in pairwise(_Z_GRID):
            if not is_apart.any():
                break
            times = np.flatnonzero(is_apart & (self.joint_lower_limits(outside)[0] <= 0))
            if times.size:
                pvalue[times] = two_sided(self.take(times)._z_at_no_difference(inside, outside))
                is_apart[times] = False
        return pvalue

    def _z_at_no_difference(self, inside: float, outside: float) -> Floats:
        low, high = np.full(len(self.df), inside), np.full(len(self.df), outside)
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            is_apart = self.joint_lower_limits(middle)[0] > 0
            low, high = np.where(is_apart, middle, low), np.where(is_apart, high, middle)
        return (low + high) / 2

    def contrasts(self, alpha: float) -> Floats:
        """For the difference and the ratio: the estimate, error, limits and p-value, (2, 5, T)."""
        r1, r0 = self.first.or_zero, self.second.or_zero
        found = np.full((2, 5, len(r1)), np.nan)
        found[:, 0] = r1 - r0, r1 / r0
        usable = np.flatnonzero(~self.first.has_no_usable_error & ~self.second.has_no_usable_error)
        n_directions = len(_STEPS) * len(self.steps_of_second_angle)
        for some in in_steps(batches(len(usable), 2 * n_directions)):
            found[:, :, usable[some]] = self.take(usable[some])._with_errors(critical_value(alpha))
        return found

    def _with_errors(self, z: float) -> Floats:
        r1, r0, pvalue = self.first.or_zero, self.second.or_zero, self._p_value()
        lower, reverse = (pair.joint_lower_limits(z) for pair in (self, self.swapped()))
        of_difference = np.array([r1 - r0, self.se(1, -1), lower[0], -reverse[0], pvalue])
        ratio_se = r1 / r0 * self.se(1 / r1, -1 / r0)
        of_ratio = np.array([r1 / r0, ratio_se, lower[1], 1 / reverse[1], pvalue])
        # A net risk can be below 0. Its ratio then means nothing, and near there has no limits.
        for risk in self.first, self.second:
            may_be_negative = (risk.floor < 0) & (risk.limits(z)[0] <= 0)
            of_ratio[0, may_be_negative & ~(np.minimum(r1, r0) > 0)] = np.nan
            of_ratio[1:4, may_be_negative] = np.nan
        return np.array([of_difference, of_ratio])


@dataclass(frozen=True, kw_only=True)
class PairInWindow(Pair):
    """Two risks that differ only by what happens in a window of time.

    A short window holds few events, so the difference between the risks is skewed. The region is
    therefore formed from three ``logits``, with the covariance ``root @ root.T``. They are those of
    the risk in the window at each level, and of the risk with no events in the window, measured
    from the ``start`` of the measure's range to its ``end``. ``slopes`` are their derivatives.
    """

    logits: Floats
    slopes: Floats
    root: Floats
    start: Floats
    end: Floats
    steps_of_second_angle = _STEPS

    @classmethod
    def of(cls, pair: Pair, three: Estimates, covariance: Floats) -> tuple[Ints, Self]:
        """The times at which the logits exist, and the pair at those times.

        The last of the ``three`` values (3, T) has no events in the window. Their ``covariance`` is
        (T, 3, 3), as NumPy stacks matrices.
        """
        floor, ceiling = pair.first.floor, pair.first.ceiling
        is_falling = three.value[0] < three.value[2]
        start, end = np.where(is_falling, ceiling, floor), np.where(is_falling, floor, ceiling)
        *both, outside = (three.value - start) / (end - start)
        shares = np.vstack([(np.array(both) - outside) / (1 - outside), outside])
        has_logit = (shares > 1e-8) & (shares < 1 - 1e-8) & np.isfinite(three.se)
        times = np.flatnonzero(has_logit.all(axis=0))
        shares, outside, start, end = shares[:, times], outside[times], start[times], end[times]

        slopes = np.zeros((3, 3, len(times)))
        slopes[0, 0] = slopes[1, 1] = 1
        slopes[:, 2] = shares[0] - 1, shares[1] - 1, 1 - outside
        slopes /= ((1 - outside) * (end - start) * shares * (1 - shares))[:, None]
        stacked = np.moveaxis(slopes, -1, 0)
        variances, axes = np.linalg.eigh(stacked @ covariance[times] @ stacked.swapaxes(1, 2))
        root = np.moveaxis(axes * np.sqrt(np.maximum(variances, 0))[:, None], 0, -1)
        plain = vars(pair.take(times))
        own = cls(**plain, logits=logit(shares), slopes=slopes, root=root, start=start, end=end)
        return times, own

    def swapped(self) -> Self:
        order = [1, 0, 2]
        return replace(super().swapped(), logits=self.logits[order], root=self.root[order])

    def on_one_scale(self) -> tuple[Floats, Floats, Floats]:
        se = np.linalg.norm(self.root[0] - self.root[1], axis=0)
        return self.logits[0] - self.logits[1], self.slopes[0] - self.slopes[1], se

    def _risks_at(self, x: Floats, y: Floats, z: Floats) -> tuple[Floats, Floats]:
        first, second, outside = (
            expit(centre + by_z * z + by_x * x + by_y * y)
            for centre, (by_x, by_y, by_z) in zip(self.logits, self.root, strict=True)
        )
        without_window = self.start + (self.end - self.start) * outside
        rest = (self.end - self.start) * (1 - outside)
        return without_window + rest * first, without_window + rest * second


def _moved(risk: Estimates, quantiles: Floats) -> Floats:
    """The risk, moved by some normal quantiles along its own interval."""
    return np.where(quantiles < 0, *replace(risk, df=np.inf).limits(np.abs(quantiles)))
