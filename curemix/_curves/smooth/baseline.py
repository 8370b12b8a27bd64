"""A smooth baseline hazard: a family, its clock, and its derivatives by central differences."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, cached_property, partial
from itertools import combinations
from typing import Any

import numpy as np

from ..._typing import Floats, Ints
from ..baseline import LOG_OF_ZERO, Baseline, Clock, TimeAxis
from ..strata import NO_SHIFTS
from ..tracked import Parameter, Slope, Tracked
from .families import CURE_SPLINE, Family, Shapes, family_named
from .time_axis import SmoothAxis

# A value for each row, from her predictor and the family's shapes.
RowFunction = Callable[[Floats, Shapes], Floats]

# With this step, derivatives are good to about 1e-7. A smaller one lets rounding error into a
# spline's standard errors, because its parameters are so highly correlated.
_STEP = 2e-4
_HUGE = 1e100


@dataclass(frozen=True)
class SmoothBaseline(Baseline):
    """The hazard of the family with this ``name``. Its ``values`` are any location, then shapes.

    The family's own time x starts at the ``origin``, and has the ``unit`` of a typical event. It is
    stretched so as to reach infinity at the ``end``, if that is an observed cure time. ``knots``
    are a spline's, in log x. The data stop at the ``horizon``.

    For rows from several strata, each field has a last axis with a value for each row.
    """

    name: str
    values: Floats
    origin: float
    end: float
    unit: float
    horizon: float
    knots: Floats
    shifts: Floats = field(default_factory=lambda: NO_SHIFTS, repr=False)

    def of(self, stratum: Ints | None) -> "SmoothBaseline":
        """Without strata, every row has the same baseline."""
        return self

    @cached_property
    def family(self) -> Family:
        return family_named(self.name, self.knots)

    @property
    def parameters(self) -> Floats:
        return self.values

    @property
    def located(self) -> Floats:
        """The location and the shapes. A family without a location has 0 in its place."""
        return self.values if self.family.has_location else np.insert(self.values, 0, 0.0, axis=0)

    @property
    def is_usable(self) -> bool:
        return bool(np.isfinite(self.values).all())

    def moved(self, steps: Floats) -> "SmoothBaseline":
        return replace(self, values=self.values + steps)

    def textbook(self, eta: float) -> dict[str, float]:
        with np.errstate(over="ignore"):
            return self.family.textbook(self.located[0] + eta, self.located[1:], self.unit)

    def unconstrained(self, eta: float) -> dict[str, float]:
        return self.family.unconstrained(self.located[0] + eta, self.located[1:], self.unit)

    def drawn(self, steps: Floats) -> "SmoothBaseline":
        return replace(self, values=self.family.drawn(self.values, steps))

    def clock(self, stratum: int) -> Clock:
        return Clock(float(self.origin), float(self.end), self._time_at(np.exp(self.knots)))

    def end_of(self, stratum: Ints | None) -> Floats | float:
        return self._time_at(np.exp(self.knots[-1])) if self.name == CURE_SPLINE else self.end

    def with_values(self, change: Callable[[Floats], Floats], name: str = "") -> "SmoothBaseline":
        """Other parameters on the same clock, perhaps those of a family with another ``name``."""
        return replace(self, name=name or self.name, values=change(self.values))

    def as_family(self, name: str) -> "SmoothBaseline":
        """Another family on the same clock, at its starting values."""
        return replace(self, name=name, values=family_named(name, self.knots).start())

    @cached_property
    def _has_end(self) -> bool:
        return bool(np.all(self.end < np.inf))

    def own_time(self, times: Floats) -> Floats:
        x, width = np.maximum(times - self.origin, 0), self.end - self.origin
        if self._has_end:
            with np.errstate(divide="ignore"):
                x = -width * np.log1p(-np.minimum(x / width, 1))
        return np.minimum(x / self.unit, _HUGE)

    def _time_at(self, x: Floats) -> Floats:
        """Undo `own_time`."""
        since, width = x * self.unit, self.end - self.origin
        return self.origin + (-width * np.expm1(-since / width) if self._has_end else since)

    def log_survival_at(self, times: Floats) -> RowFunction:
        x = self.own_time(times)

        def function(eta: Floats, shapes: Shapes) -> Floats:
            if not x.any():
                return np.zeros(np.broadcast_shapes(eta.shape, x.shape))
            found = np.maximum(self.family.log_survival(x + (x == 0), eta, shapes), LOG_OF_ZERO)
            found = found if x.all() else found * (x > 0)
            return np.where(times < self.end, found, LOG_OF_ZERO) if self._has_end else found

        return function

    def log_survival_across(
        self, starts: Floats, times: Floats
    ) -> Callable[[Floats, Shapes], tuple[Floats, Floats]]:
        """A function that gives log S at the start of each window, and its change within it."""
        at_start, at_end = self.log_survival_at(starts), self.log_survival_at(times)
        start, x = self.own_time(starts), self.own_time(times)

        def function(eta: Floats, shapes: Shapes) -> tuple[Floats, Floats]:
            before, after = at_start(eta, shapes), at_end(eta, shapes)
            return before, self.family.change_in_log_survival(start, x, before, after, shapes)

        return function

    def log_density_at(self, times: Floats) -> RowFunction:
        x = self.own_time(times)
        log_pace = self._log_pace(x)
        return lambda eta, shapes: self.family.log_density(x, eta, shapes) + log_pace

    def log_hazard_at(self, times: Floats) -> RowFunction:
        x, is_at_risk = self.own_time(times), (self.origin < times) & (times < self.end)

        def function(eta: Floats, shapes: Shapes) -> Floats:
            found = self.family.log_hazard(x, eta, shapes) + self._log_pace(x)
            # A spline's hazard can fall below 0, where it has no log.
            return np.where(is_at_risk & (found > LOG_OF_ZERO), found, LOG_OF_ZERO)

        return function

    def _log_pace(self, x: Floats) -> Floats:
        """The log of the rate at which the family's own time passes."""
        return x * self.unit / (self.end - self.origin) - np.log(self.unit)

    def log_survival(
        self, times: Floats, eta: Tracked, first: Any, stratum: Ints | None = None
    ) -> Tracked:
        return self._tracked(self.log_survival_at(times), eta, first)

    def log_hazard(
        self, times: Floats, eta: Tracked, first: Any, stratum: Ints | None = None
    ) -> Tracked:
        return self._tracked(self.log_hazard_at(times), eta, first)

    def _tracked(self, function: RowFunction, eta: Tracked, first: Any) -> Tracked:
        """The function's value, with slopes by central differences if they are ever needed."""

        @cache
        def slope_in(k: int) -> Floats:
            step = _STEP * (np.arange(len(self.located)) == k)
            up, down = around(function, eta.value, self, np.array([step, -step]))
            return np.asarray((up - down) / (2 * _STEP))

        skip = len(self.located) - len(self.values)
        inputs: list[tuple[Slope, Tracked]] = [
            (partial(slope_in, skip + k), Parameter(np.atleast_2d(value), np.atleast_2d(first + k)))
            for k, value in enumerate(self.values)
        ]
        # The location is added to eta, so the slope in one is that in the other.
        inputs.append((partial(slope_in, 0), eta))
        return Tracked(around(function, eta.value, self, np.zeros((1, 1)))[0], inputs)

    def time_axis(self, others: Sequence["SmoothBaseline"], strata: Ints | None = None) -> TimeAxis:
        return SmoothAxis(self.origin, self.end, self.horizon)


@cache
def stencil(size: int) -> Floats:
    """The centre, a step up and down in each variable, and the same for each pair of them."""
    units = np.eye(size)
    ups = np.array([*units, *(units[i] + units[j] for i, j in combinations(range(size), 2))])
    return _STEP * np.vstack([np.zeros(size), ups, -ups])


def differences(found: Floats, size: int) -> tuple[Floats, Floats, Floats]:
    """A function's value and its first and second derivatives, from its values on a `stencil`."""
    value, (up, down) = found[0], found[1:].reshape(2, -1, *found.shape[1:])
    bends = (up + down - 2 * value) / _STEP**2
    second = np.empty((size, size, *value.shape))
    second[range(size), range(size)] = bends[:size]
    for (i, j), both in zip(combinations(range(size), 2), bends[size:], strict=True):
        second[i, j] = second[j, i] = (both - bends[i] - bends[j]) / 2
    return value, (up[:size] - down[:size]) / (2 * _STEP), second


def parameters_near(hazard: SmoothBaseline, points: Floats, n_axes: int) -> Floats:
    """Each parameter at each point, with further axes of which the last is that of the rows."""
    values = hazard.located.reshape(len(hazard.located), *[1] * n_axes, -1)
    return values + points.T.reshape(-1, len(points), *[1] * n_axes)


def around(function: RowFunction, eta: Floats, hazard: SmoothBaseline, points: Floats) -> Floats:
    """The function at each of some ``points`` near the hazard's parameters, along a first axis."""
    location, *shapes = parameters_near(hazard, points, eta.ndim)
    with np.errstate(all="ignore"):
        return function(eta + location, shapes)
