"""Estimates with their errors and limits, and Rubin's rules for pooling them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit, logit, ndtr, ndtri, stdtr, stdtrit

from .._messages import check_probability
from .._typing import Bools, Floats

# A fit whose coefficient ran away stops about here, short of a risk of exactly 0 or 1.
_NEARLY_CERTAIN = 1e-8


def critical_value(alpha: float) -> float:
    check_probability("alpha", alpha)
    return float(-ndtri(alpha / 2))


def t_quantile(z: float, df: Any) -> Any:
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
        The least and the most that the measure can be. Intervals are formed on the logit of the
        share of the way from one to the other.
    covariance : ndarray or None
        Between the values along the last axis, if those are to be compared.
    imputed : Imputed or None
        With pooled imputations, what gives a comparison its own degrees of freedom.
    open_side : ndarray or float
        -1 where a value is only an upper bound, so that its interval reaches the floor, and 1 where
        it is only a lower bound.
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

    def take(self, index: Any) -> "Estimates":
        names = "value", "se", "at_risk", "df", "floor", "ceiling", "open_side"
        fields = np.broadcast_arrays(*(getattr(self, name) for name in names))
        return Estimates(**{name: field[index] for name, field in zip(names, fields, strict=True)})

    @property
    def _span(self) -> Floats:
        return np.asarray(np.maximum(self.ceiling - self.floor, 1e-300))

    @property
    def _share(self) -> Floats:
        return np.clip((self.value - self.floor) / self._span, 0, 1)

    @property
    def at_boundary(self) -> Bools:
        return np.asarray(np.minimum(self._share, 1 - self._share) < _NEARLY_CERTAIN)

    @property
    def or_zero(self) -> Floats:
        """The values, with 0 for those that a runaway coefficient has left just above it."""
        return np.where(self.value < _NEARLY_CERTAIN * self._span, 0.0, self.value)[()]

    def on_scale(self) -> tuple[Floats, Floats]:
        """The values on the scale of their intervals, and the slope of that transformation."""
        return logit(self._share), 1 / (self._span * self._share * (1 - self._share))

    def from_scale(self, scaled: Floats) -> Floats:
        return np.asarray(self.floor + (self.ceiling - self.floor) * expit(scaled))

    def limits(self, z: Any) -> tuple[Floats, Floats]:
        """Limits formed on the logit scale, or Wilson's where a risk is 0 or 1."""
        value, share, floor, ceiling = self.value, self._share, self.floor, self.ceiling
        with np.errstate(all="ignore"):
            centre, slope = self.on_scale()
            half = np.where(np.isfinite(slope), t_quantile(z, self.df) * self.se * slope, 0)
            lower, upper = self.from_scale(centre - half), self.from_scale(centre + half)
            # Where the error is infinite, every value is possible.
            lower = np.where(np.isinf(self.se), floor, lower)
            upper = np.where(np.isinf(self.se), ceiling, upper)
            wilson = (ceiling - floor) * np.nan_to_num(z**2 / (self.at_risk + z**2))
        counted = np.isfinite(self.at_risk) & self.at_boundary
        none, every = counted & (share < 0.5), counted & (share > 0.5)
        lower = np.where(none, floor, np.where(every, np.minimum(ceiling - wilson, value), lower))
        upper = np.where(every, ceiling, np.where(none, np.maximum(floor + wilson, value), upper))
        side = np.asarray(self.open_side)
        return np.where(side < 0, floor, lower), np.where(side > 0, ceiling, upper)

    def columns(self, name: str, alpha: float) -> dict[str, Floats]:
        """The values under ``name``, their errors and their limits, each as one column."""
        columns = self.value, self.se, *self.limits(critical_value(alpha))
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
    each: Sequence[Estimates], complete_df: Floats | float, *, as_logits: bool = True
) -> Estimates:
    """Apply Rubin's rules to the logits or to the values. A single table's estimates stay so."""
    if len(each) == 1:
        return each[0]
    floor = np.array([one.floor for one in each]).min(axis=0)
    each = [replace(one, floor=floor) for one in each]
    first, values = each[0], np.array([one.value for one in each])
    # A risk of 0 or 1 has no logit, so where any table gives one, the risks themselves are pooled.
    plain = np.any([one.at_boundary for one in each], axis=0) | (not as_logits)
    with np.errstate(all="ignore"):
        scaled, slopes = np.array([one.on_scale() for one in each]).swapaxes(0, 1)
        scaled, slopes = np.where(plain, values, scaled), np.where(plain, 1.0, slopes)
        rubin = Rubin(scaled, (np.array([one.se for one in each]) * slopes) ** 2, complete_df)
        value = np.where(plain, rubin.mean, first.from_scale(rubin.mean))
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
