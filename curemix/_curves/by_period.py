"""A cure model in which some coefficients each apply for one period of time.

Within a period it is the ordinary curve, with the coefficients that apply then. G is the product
over the periods of ``G(stop) / G(start)``, as it is along any path of covariates.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, fields, replace
from itertools import pairwise
from typing import Any, Self

import numpy as np

from .._data.rows import Covariates
from .._data.schedule import covariates_at, cuts_in
from .._typing import Floats
from .baseline import LOG_OF_ZERO
from .curve import Curve
from .likelihood.cohort import Parameters
from .likelihood.objective import Objective
from .mixture import MixtureCurve
from .non_mixture import NonMixtureCurve
from .tracked import Tracked, constant

_START, _EVER = np.array([[-np.inf]]), np.array([[np.inf]])


@dataclass(frozen=True)
class CurveByPeriod(Curve):
    """The ``schedule`` (p + q, 2) has the start and stop of each coefficient's period.

    Covariates hold a term's value in the column of every period, so `log_odds` and
    `latency_predictor` mean something only for those that `covariates_at` has placed in time.
    """

    schedule: Floats = field(kw_only=True)
    is_mixture: bool = field(default=True, kw_only=True)

    @classmethod
    def of(cls, curve: Curve, schedule: Floats) -> Self:
        is_mixture = not isinstance(curve, NonMixtureCurve)
        return cls(**_fields_of(curve), schedule=schedule, is_mixture=is_mixture)

    def log_event_free(self, covariates: Covariates, times: Floats) -> Tracked:
        return self.log_event_free_since(covariates, _START, times)

    def log_event_free_since(self, covariates: Covariates, start: Floats, stop: Floats) -> Tracked:
        within, total = self._within_a_period, _zeros(start, stop)
        for begins, ends in self._periods():
            since, until = _clipped(start, begins, ends), _clipped(stop, begins, ends)
            if (since < until).any():
                own = covariates_at(covariates, self.schedule, ends)
                total = total + within.log_event_free_since(own, since, until).where(
                    since < until, 0.0
                )
        return total

    def log_hazard(self, covariates: Covariates, times: Floats) -> Tracked:
        within, total = self._within_a_period, _zeros(times)
        for begins, ends in self._periods():
            if (is_inside := (begins < times) & (times <= ends)).any():
                own = covariates_at(covariates, self.schedule, ends)
                total = total + within.log_hazard(own, times).where(is_inside, 0.0)
        return total

    def of_uncured(self) -> Curve:
        if not self.has_cure:
            return self
        return UncuredByPeriod(**_fields_of(self), whole=self)

    def expanded(self, condensed: Any) -> Self:
        """A refit is made from rows that are cut already, and knows nothing of the periods."""
        return replace(self, **_fields_of(super().expanded(condensed)))

    @property
    def _within_a_period(self) -> Curve:
        return (MixtureCurve if self.is_mixture else NonMixtureCurve)(**_fields_of(self))

    def _periods(self) -> Iterator[tuple[float, float]]:
        return pairwise([-np.inf, *cuts_in(self.schedule), np.inf])


@dataclass(frozen=True)
class UncuredByPeriod(Curve):
    """The curve of those who will have the event: ``(G(t) - G(inf)) / (1 - G(inf))``.

    It is no longer the baseline's S, since a term that acts only early makes events earlier too.
    """

    whole: CurveByPeriod = field(kw_only=True)

    def log_event_free(self, covariates: Covariates, times: Floats) -> Tracked:
        later, ever = (self._log_risk_after(covariates, t) for t in (times, _START))
        log_survival = self.whole.log_event_free(covariates, times) + later - ever
        return log_survival.where(later.value > LOG_OF_ZERO, LOG_OF_ZERO)

    def log_hazard(self, covariates: Covariates, times: Floats) -> Tracked:
        return self.whole.log_hazard(covariates, times) - self._log_risk_after(covariates, times)

    def of_uncured(self) -> Curve:
        return self

    def _log_risk_after(self, covariates: Covariates, times: Floats) -> Tracked:
        risk = self.whole.log_event_free_since(covariates, times, _EVER).one_minus_exp()
        is_possible = risk.value > np.finfo(float).tiny
        return risk.where(is_possible, 1.0).log().where(is_possible, LOG_OF_ZERO)


@dataclass(frozen=True)
class ObjectiveByPeriod(Objective):
    """The ordinary objective of rows that are cut into periods. Its curves know the periods."""

    schedule: Floats = field(kw_only=True)

    def curve_at(self, parameters: Parameters) -> Curve:
        return CurveByPeriod.of(super().curve_at(parameters), self.schedule)


def _fields_of(curve: Curve) -> dict[str, Any]:
    """The coefficients, the baseline and all else that every curve has."""
    return {each.name: getattr(curve, each.name) for each in fields(Curve)}


def _zeros(*times: Floats) -> Tracked:
    return constant(np.zeros(np.broadcast_shapes(*(each.shape for each in times))))


def _clipped(times: Floats, begins: float, ends: float) -> Floats:
    """The nearest times within a period. If those are all the same, one row will do."""
    inside = np.clip(times, begins, ends)
    return inside[:1] if (inside == inside[:1]).all() else inside
