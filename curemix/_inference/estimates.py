"""Estimates with their errors and limits, and Rubin's rules for pooling them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri, stdtr, stdtrit

from .._messages import check_probability
from .._typing import Bools, Floats
from .scales import Scale


def critical_value(alpha: float) -> float:
    check_probability("alpha", alpha)
    return float(-ndtri(alpha / 2))


def t_quantile(z: Floats | float, df: Any) -> Any:
    """The t quantile that leaves as much in its tail as the normal quantile ``z``."""
    finite = np.isfinite(df)
    return np.where(finite, -stdtrit(df, ndtr(-z)), z) if finite.any() else z


def two_sided(z: Any, df: Any = np.inf) -> Any:
    return 2 * (stdtr(df, -np.abs(z)) if np.isfinite(df).any() else ndtr(-np.abs(z)))


@dataclass(frozen=True)
class Estimates:
    """Values of a measure and their standard errors, with what else their intervals need.

    Attributes
    ----------
    at_risk : ndarray or float
        The effective number of subjects behind each value, which gives the interval of a risk of 0
        or 1. Where it is infinite, such a risk is taken as certain.
    df : ndarray or float
        Degrees of freedom, which are finite for pooled imputations and for few clusters.
    floor, ceiling : ndarray or float
        The least and the most that the measure can be, which set the `Scale` of its intervals.
    covariance : ndarray or None
        Between the values along the last axis, if those are to be compared.
    imputed : Imputed or None
        With pooled imputations, what gives a comparison its own degrees of freedom.
    open_side : ndarray or float
        -1 where a value is only an upper bound, so that its interval reaches the floor, and 1 where
        it is only a lower bound.
    read_off : dict
        For each alpha, two limits that were found without the standard errors. Where they are NaN,
        the usual ones hold.
    """

    value: Floats
    se: Floats
    at_risk: Floats | float = np.inf
    df: Floats | float = np.inf
    floor: Floats | float = 0.0
    ceiling: Floats | float = 1.0
    covariance: Floats | None = None
    imputed: "Imputed | None" = None
    open_side: Floats | float = 0.0
    read_off: dict[float, Floats] = field(default_factory=dict)

    def rearranged(self, arrange: Callable[[Floats], Floats]) -> "Estimates":
        """The same estimates, picked out or put in another order. The covariance is left out."""
        names = "value", "se", "at_risk", "df", "floor", "ceiling", "open_side"
        arrays = np.broadcast_arrays(*(getattr(self, name) for name in names))
        fields: dict[str, Any] = dict(zip(names, map(arrange, arrays), strict=True))
        read_off = {
            alpha: np.array([arrange(limit) for limit in limits])
            for alpha, limits in self.read_off.items()
        }
        return Estimates(**fields, read_off=read_off)

    def take(self, index: Any) -> "Estimates":
        return self.rearranged(lambda values: values[index])

    @property
    def scale(self) -> Scale:
        return Scale(self.floor, self.ceiling)

    @cached_property
    def at_boundary(self) -> Bools:
        return self.scale.is_at_floor(self.value) | self.scale.is_at_ceiling(self.value)

    @property
    def has_no_usable_error(self) -> Bools:
        """A bound has none, and nor has a time whose limits show that it may never come."""
        is_unusable = np.isnan(self.se) | (np.asarray(self.open_side) != 0)
        for _, upper in self.read_off.values():
            is_unusable = is_unusable | (upper == np.inf)
        return np.asarray(is_unusable)

    @property
    def or_zero(self) -> Floats:
        """The values, with 0 for those that a runaway coefficient has left just above it."""
        is_zero = self.scale.is_at_floor(self.value) & (self.floor == 0)
        return np.where(is_zero, 0.0, self.value)[()]

    def on_scale(self) -> tuple[Floats, Floats]:
        """The values on the scale of their intervals, and the slope of that transformation."""
        return self.scale.of(self.value)

    def limits(self, z: Any) -> tuple[Floats, Floats]:
        """Limits that are symmetric on the measure's scale, or Wilson's where a risk is 0 or 1."""
        (floor, ceiling), (centre, slope) = self.scale, self.on_scale()
        with np.errstate(all="ignore"):
            half = t_quantile(z, self.df) * self.se * slope
            lower, upper = self.scale.back(centre - half), self.scale.back(centre + half)
        if not np.isfinite(half).all():
            # A value at a bound stays there. Where the error is infinite, every value is possible.
            is_open, is_at_bound = np.isinf(self.se), ~np.isfinite(slope)
            lower = np.where(is_open, floor, np.where(is_at_bound, self.value, lower))
            upper = np.where(is_open, ceiling, np.where(is_at_bound, self.value, upper))
        if np.isfinite(self.at_risk).any() and self.at_boundary.any():
            lower, upper = self._with_wilsons(z, lower, upper)
        if not np.any(self.open_side):
            return lower, upper
        side = np.asarray(self.open_side)
        return np.where(side < 0, floor, lower), np.where(side > 0, ceiling, upper)

    def _with_wilsons(self, z: Any, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
        (floor, ceiling), value = self.scale, self.value
        with np.errstate(all="ignore"):
            width = (ceiling - floor) * np.nan_to_num(z**2 / (self.at_risk + z**2))
            highest, lowest = np.maximum(floor + width, value), np.minimum(ceiling - width, value)
        is_counted = np.isfinite(self.at_risk) & np.isfinite(ceiling)
        none = is_counted & self.scale.is_at_floor(value)
        every = is_counted & self.scale.is_at_ceiling(value)
        lower = np.where(none, floor, np.where(every, lowest, lower))
        return lower, np.where(every, ceiling, np.where(none, highest, upper))

    def columns(self, name: str, alpha: float) -> dict[str, Floats]:
        """The values under ``name``, their errors and their limits, each as one column."""
        limits = np.array(self.limits(critical_value(alpha)))
        if (read_off := self.read_off.get(alpha)) is not None:
            limits = np.where(np.isnan(read_off), limits, read_off)
        columns = self.value, self.se, *limits
        return dict(zip((name, "se", "ci_lower", "ci_upper"), map(np.ravel, columns), strict=True))


def errors_from(covariance: Floats) -> Floats:
    return np.asarray(np.sqrt(np.abs(np.diagonal(covariance, axis1=-2, axis2=-1))))


@dataclass(frozen=True)
class Rubin:
    """Rubin's rules for ``estimates`` from imputed tables, which lie along the first axis.

    ``complete_df`` is the degrees of freedom that a table without missing values would have.
    """

    estimates: Floats
    variances: Floats
    complete_df: Floats | float

    @property
    def mean(self) -> Floats:
        return np.asarray(self.estimates.mean(axis=0))

    @property
    def _added(self) -> Floats:
        return np.asarray((1 + 1 / len(self.estimates)) * self.estimates.var(axis=0, ddof=1))

    @property
    def variance(self) -> Floats:
        return np.asarray(self.variances.mean(axis=0) + self._added)

    @property
    def share_from_imputation(self) -> Floats:
        with np.errstate(invalid="ignore"):
            return np.nan_to_num(self._added / self.variance)

    @property
    def df(self) -> Floats:
        return barnard_rubin(self.share_from_imputation, len(self.estimates), self.complete_df)

    @property
    def added_covariance(self) -> Floats:
        """What the imputation adds to the covariance between the estimates along the last axis."""
        m, between = len(self.estimates), _outer(self.estimates - self.mean).sum(axis=0)
        return np.asarray((1 + 1 / m) * between / (m - 1))


def observed_df(share: Any, complete_df: Any) -> Any:
    """The degrees of freedom that are left when imputation causes a ``share`` of the variance."""
    return np.maximum((complete_df + 1) / (complete_df + 3) * complete_df * (1 - share), 1e-3)


def barnard_rubin(share: Any, n_tables: int, complete_df: Any) -> Floats:
    """The degrees of freedom of Barnard and Rubin (1999)."""
    return np.asarray(1 / (share**2 / (n_tables - 1) + 1 / observed_df(share, complete_df)))


class Imputed(NamedTuple):
    """The part of a pooled covariance that the imputation ``added``, and the tables behind it."""

    added: Floats
    n_tables: int
    complete_df: Floats


def pool_estimates(
    each: Sequence[Estimates], complete_df: Floats | float, *, on_scale: bool = True
) -> Estimates:
    """Apply Rubin's rules on the measure's scale, or not. A single table's estimates stay so."""
    if len(each) == 1:
        return each[0]
    floor = np.array([one.floor for one in each]).min(axis=0)
    each = [replace(one, floor=floor) for one in each]
    first, values = each[0], np.array([one.value for one in each])
    # A risk of 0 or 1 has no logit, so where any table gives one, the risks themselves are pooled.
    plain = np.any([one.at_boundary for one in each], axis=0) | (not on_scale)
    with np.errstate(all="ignore"):
        scaled, slopes = np.array([one.on_scale() for one in each]).swapaxes(0, 1)
        scaled, slopes = np.where(plain, values, scaled), np.where(plain, 1.0, slopes)
        rubin = Rubin(scaled, (np.array([one.se for one in each]) * slopes) ** 2, complete_df)
        value = np.where(plain, rubin.mean, first.scale.back(rubin.mean))
        back = np.where(plain, 1.0, 1 / replace(first, value=value).on_scale()[1])
        covariance = imputed = None
        if first.covariance is not None:
            within = np.mean(np.array([one.covariance for one in each]) * _outer(slopes), axis=0)
            added = rubin.added_covariance * _outer(back)
            covariance = within * _outer(back) + added
            imputed = Imputed(added, len(each), np.broadcast_to(complete_df, value.shape[-1]))
        at_risk = np.min([np.broadcast_to(one.at_risk, value.shape) for one in each], axis=0)
        se = np.sqrt(rubin.variance) * back
        side = np.sign(np.array([one.open_side for one in each]).sum(axis=0))
        ends = floor, first.ceiling
        return Estimates(value, se, at_risk, rubin.df, *ends, covariance, imputed, side)


def _outer(values: Floats) -> Floats:
    return values[..., :, None] * values[..., None, :]
