"""A smooth baseline for each stratum: one family, on each stratum's own clock."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from ..._typing import Bools, Floats, Ints
from ..baseline import Baseline, Clock, TimeAxis
from ..tracked import Tracked
from .baseline import SmoothBaseline
from .families import Family
from .time_axis import SmoothAxis

# A stratum without events has this unit of time, so that its clock all but stands still.
UNIT_WITHOUT_EVENTS = 1e50


@dataclass(frozen=True)
class StratifiedBaseline(Baseline):
    """The fields of a `SmoothBaseline`, each with a first axis for the strata.

    The parameters are one stratum's ``values`` after another's, and then the ``shifts``.
    """

    name: str
    values: Floats
    origins: Floats
    ends: Floats
    units: Floats
    horizons: Floats
    knots: Floats
    shifts: Floats

    @classmethod
    def joining(cls, each: Sequence[SmoothBaseline], shifts: Floats) -> Self:
        fields = "values", "origin", "end", "unit", "horizon", "knots"
        values, origins, ends, units, horizons, knots = (
            np.array([getattr(own, field) for own in each]) for field in fields
        )
        return cls(each[0].name, values, origins, ends, units, horizons, knots, shifts)

    def of(self, stratum: Any) -> SmoothBaseline:
        """That of one stratum. For an array of them, its fields have a last axis for the rows."""
        stratum = stratum[0] if np.shape(stratum) == (1,) else stratum
        return SmoothBaseline(
            self.name,
            self.values.T.take(stratum, axis=1),
            self.origins[stratum],
            self.ends[stratum],
            self.units[stratum],
            self.horizons[stratum],
            self.knots.T.take(stratum, axis=1),
        )

    @property
    def has_events(self) -> Bools:
        return self.units < UNIT_WITHOUT_EVENTS

    @property
    def origin(self) -> float:
        return float(self.origins.min())

    @property
    def end(self) -> float:  # type: ignore[override]
        return float(self.ends.max())

    def end_of(self, stratum: Ints | None) -> Floats | float:
        return self.of(stratum).end_of(None)

    @property
    def unit(self) -> float:
        return float(np.median(self.units[self.has_events]))

    @cached_property
    def family(self) -> Family:
        return self.of(0).family

    @property
    def parameters(self) -> Floats:
        return np.append(self.values, self.shifts)

    @property
    def is_usable(self) -> bool:
        return bool(np.isfinite(self.parameters).all())

    def moved(self, steps: Floats) -> Self:
        of_values, of_shifts = np.split(steps, [self.values.size])
        values = self.values + of_values.reshape(self.values.shape)
        return replace(self, values=values, shifts=self.shifts + of_shifts)

    def with_values(self, change: Callable[[Floats], Floats], name: str = "") -> Self:
        values = np.array([change(own) for own in self.values])
        return replace(self, name=name or self.name, values=values)

    def textbook(self, eta: float) -> dict[Any, float]:
        return self._of_each(lambda own: own.textbook(eta))

    def unconstrained(self, eta: float) -> dict[Any, float]:
        return self._of_each(lambda own: own.unconstrained(eta))

    def _of_each(self, named: Callable[[SmoothBaseline], dict[str, float]]) -> dict[Any, float]:
        """The keys are pairs of a stratum and a name."""
        return {
            (stratum, name): value
            for stratum in np.flatnonzero(self.has_events).tolist()
            for name, value in named(self.of(stratum)).items()
        }

    def clock(self, stratum: int) -> Clock:
        return self.of(stratum).clock(0)

    def drawn(self, steps: Floats) -> Self:
        of_values = steps[: self.values.size].reshape(self.values.shape)
        return replace(self.moved(steps), values=self.family.drawn(self.values, of_values))

    def log_survival(
        self, times: Floats, eta: Tracked, first: Any, stratum: Ints | None = None
    ) -> Tracked:
        return self.of(stratum).log_survival(times, eta, self._first_of(stratum, first))

    def log_hazard(
        self, times: Floats, eta: Tracked, first: Any, stratum: Ints | None = None
    ) -> Tracked:
        return self.of(stratum).log_hazard(times, eta, self._first_of(stratum, first))

    def _first_of(self, stratum: Ints | None, first: int) -> Ints:
        assert stratum is not None
        return first + self.values.shape[1] * stratum

    def time_axis(self, others: Sequence[Self], strata: Ints | None = None) -> TimeAxis:
        chosen = slice(None) if strata is None else strata
        origin, end = self.origins[chosen].min(), self.ends[chosen].max()
        return SmoothAxis(float(origin), float(end), float(self.horizons[chosen].max()))
