"""The families of smooth baselines. Each gives log S and log f, in a few lines.

A family sees the time ``x`` in units of a typical event's. Its location is part of the predictor
``eta``, and ``shapes`` are its other parameters, each free to take any value. All are broadcast.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import exprel, gammainc, gammaincc, gammaln, log_ndtr

from ..._typing import Floats
from ..baseline import LOG_OF_ZERO

Shapes = Sequence[Floats]
_LOG_ROOT_2PI = np.log(2 * np.pi) / 2
# The exponential of such a predictor is far from both 0 and infinity.
_SAFE_ETA = 100


@dataclass(frozen=True)
class Family:
    """A kind of baseline. Only the splines have ``knots``, and only the cure spline no location."""

    knots: Floats
    n_shapes = 1
    has_time_ratios = False
    has_location = True

    def log_survival(self, x: Floats, eta: Floats, shapes: Shapes) -> Floats:
        raise NotImplementedError

    def log_density(self, x: Floats, eta: Floats, shapes: Shapes) -> Floats:
        raise NotImplementedError

    def log_hazard(self, x: Floats, eta: Floats, shapes: Shapes) -> Floats:
        return self.log_density(x, eta, shapes) - self.log_survival(x, eta, shapes)

    def change_in_log_survival(
        self, start: Floats, x: Floats, before: Floats, after: Floats, shapes: Shapes
    ) -> Floats:
        """The change from ``before``, which is log S at ``start``, to ``after``, log S at ``x``."""
        return after - before

    def textbook(self, location: float, shapes: Floats, unit: float) -> dict[str, float]:
        """The parameters as R names them, for times in the user's units."""
        return {
            name.removeprefix("log_"): np.exp(value) if name.startswith("log_") else value
            for name, value in self.unconstrained(location, shapes, unit).items()
        }

    def unconstrained(self, location: float, shapes: Floats, unit: float) -> dict[str, float]:
        """The same, with the log of each that must be positive, as in ``log_shape``."""
        raise NotImplementedError

    def start(self) -> Floats:
        """The parameters from which a search starts: any location, and then the shapes."""
        return np.zeros(1 + self.n_shapes)

    def restart(self, values: Floats) -> Floats:
        """The parameters from which a search starts, if another fit has ended at these."""
        return values

    def drawn(self, values: Floats, steps: Floats) -> Floats:
        """The parameters after ``steps`` that were drawn from their normal distribution."""
        return values + steps

    def special_cases(self) -> dict[str, Callable[[Floats], Floats]]:
        """Simpler families to start from, each with what turns its parameters into these."""
        return {}

    def extremes(self, values: Floats) -> list[Floats]:
        """Parameters far from ``values``, beyond which the likelihood may rise again."""
        return []


class ProportionalHazards(Family):
    """The cumulative hazard is ``exp(eta)`` times that of the baseline."""

    def logs(self, x: Floats, shapes: Shapes) -> tuple[Floats, Floats]:
        """The logs of the baseline's cumulative hazard, and of its hazard."""
        raise NotImplementedError

    def log_survival(self, x: Floats, eta: Floats, shapes: Shapes) -> Floats:
        log_cumulative = self.logs(x, shapes)[0]
        if np.shape(x)[-1:] == (1,) and np.abs(eta).max(initial=0) < _SAFE_ETA:
            # A fast path: if the subjects share their times, far fewer exponentials are needed.
            return -np.exp(eta) * np.exp(log_cumulative)
        return -np.exp(eta + log_cumulative)

    def log_density(self, x: Floats, eta: Floats, shapes: Shapes) -> Floats:
        log_cumulative, log_hazard = self.logs(x, shapes)
        return eta + log_hazard - np.exp(eta + log_cumulative)

    def log_hazard(self, x: Floats, eta: Floats, shapes: Shapes) -> Floats:
        return eta + self.logs(x, shapes)[1]


class Exponential(ProportionalHazards):
    n_shapes = 0

    def logs(self, x: Floats, shapes: Shapes) -> tuple[Floats, Floats]:
        return np.log(x), np.zeros_like(x)

    def unconstrained(self, location: float, shapes: Floats, unit: float) -> dict[str, float]:
        return {"log_rate": location - np.log(unit)}


class Weibull(ProportionalHazards):
    def logs(self, x: Floats, shapes: Shapes) -> tuple[Floats, Floats]:
        log_x = np.log(x)
        log_cumulative = np.exp(shapes[0]) * log_x
        return log_cumulative, log_cumulative + (shapes[0] - log_x)

    def unconstrained(self, location: float, shapes: Floats, unit: float) -> dict[str, float]:
        return {"log_shape": shapes[0], "log_scale": np.log(unit) - location / np.exp(shapes[0])}


class Gompertz(ProportionalHazards):
    def logs(self, x: Floats, shapes: Shapes) -> tuple[Floats, Floats]:
        return np.log(x * exprel(shapes[0] * x)), shapes[0] * x

    def unconstrained(self, location: float, shapes: Floats, unit: float) -> dict[str, float]:
        return {"shape": shapes[0] / unit, "log_rate": location - np.log(unit)}


class Spline(ProportionalHazards):
    """Royston and Parmar's natural cubic spline in log x. Shapes of 0 give the exponential."""

    @property
    def n_shapes(self) -> int:  # type: ignore[override]
        return len(self.knots) - 1

    def _basis(self, log_x: Floats) -> Iterator[tuple[Floats, Floats]]:
        """For each inner knot, the term that its shape multiplies, and that term's slope."""
        first, *inner, last = self.knots
        past_first, past_last = np.maximum(log_x - first, 0), np.maximum(log_x - last, 0)
        for knot in inner:
            share, past = (last - knot) / (last - first), np.maximum(log_x - knot, 0)
            squares = past**2, share * past_first**2, (1 - share) * past_last**2
            cubes = squares[0] * past - squares[1] * past_first - squares[2] * past_last
            slope = 3 * (squares[0] - squares[1] - squares[2])
            yield cubes / (last - first) ** 2, slope / (last - first) ** 2

    def logs(self, x: Floats, shapes: Shapes) -> tuple[Floats, Floats]:
        log_x = np.log(x)
        value, slope = (1 + shapes[0]) * log_x, 1 + shapes[0]
        for shape, (term, its_slope) in zip(shapes[1:], self._basis(log_x), strict=True):
            value, slope = value + shape * term, slope + shape * its_slope
        return value, value + np.log(slope) - log_x

    def change_in_log_survival(
        self, start: Floats, x: Floats, before: Floats, after: Floats, shapes: Shapes
    ) -> Floats:
        """In a narrow window, plain subtraction loses digits that the standard errors need.

        So the rise in the log cumulative hazard is found term by term, wherever it is finite.
        """
        log_start, log_x = np.log(start), np.log(x)
        rise = (1 + shapes[0]) * (log_x - log_start)
        terms = zip(shapes[1:], self._basis(log_start), self._basis(log_x), strict=True)
        for shape, (term_at_start, _), (term_at_x, _) in terms:
            rise = rise + shape * (term_at_x - term_at_start)
        has_finite_rise = (start > 0) & (after > LOG_OF_ZERO)
        return np.where(has_finite_rise, before * np.expm1(rise), after - before)

    def unconstrained(self, location: float, shapes: Floats, unit: float) -> dict[str, float]:
        slope = 1 + shapes[0]
        gammas = [location - slope * np.log(unit), slope, *shapes[1:] / np.ptp(self.knots) ** 2]
        return {f"gamma{j}": gamma for j, gamma in enumerate(gammas)}

    def special_cases(self) -> dict[str, Callable[[Floats], Floats]]:
        return {"weibull": lambda own: np.r_[own[0], np.expm1(own[1]), np.zeros(self.n_shapes - 1)]}


class CureSpline(Family):
    """The spline of Andersson and others: log F is a natural cubic spline in log x.

    It is 0, and flat, from the last knot on, so it has no location. Its slope is a sum of quadratic
    B-splines, whose coefficients are the squares of the shapes, so that F never falls.
    """

    has_location = False

    @property
    def n_shapes(self) -> int:  # type: ignore[override]
        return len(self.knots) - 2

    def _ramps(self, shapes: Shapes) -> Iterator[tuple[Floats, Floats, Floats, Floats]]:
        """Across each three neighbouring knots the slope changes by a multiple of a ``drop``."""
        slopes = [*(shape**2 for shape in shapes), np.zeros(())]
        for j in range(self.n_shapes):
            before, knot, after = self.knots[j : j + 3]
            drop = (slopes[j] - slopes[j + 1]) / (3 * (knot - before) * (after - knot))
            yield before, knot, after, drop

    def _logs(self, x: Floats, shapes: Shapes) -> tuple[Floats, Floats]:
        """The logs of the baseline's survival, and of its density."""
        log_x = np.log(x)
        log_failed = slope = np.zeros_like(log_x)
        for before, knot, after, drop in self._ramps(shapes):
            share = (knot - before) / (after - before)
            low, middle, high = (np.maximum(k - log_x, 0) for k in (before, knot, after))
            log_failed = log_failed + drop * (middle**3 - share * high**3 - (1 - share) * low**3)
            slope = slope - drop * (3 * (middle**2 - share * high**2 - (1 - share) * low**2))
        log_failed = np.minimum(log_failed, 0)
        log_survival = np.where(
            log_failed < -1, np.log1p(-np.exp(log_failed)), np.log(-np.expm1(log_failed))
        )
        return log_survival, log_failed + np.log(np.maximum(slope, 0)) - log_x

    def log_survival(self, x: Floats, eta: Floats, shapes: Shapes) -> Floats:
        return np.exp(eta) * self._logs(x, shapes)[0]

    def log_density(self, x: Floats, eta: Floats, shapes: Shapes) -> Floats:
        log_survival, log_density = self._logs(x, shapes)
        found = eta + log_density + np.expm1(eta) * log_survival
        return np.where(log_survival > -np.inf, found, -np.inf)

    def start(self) -> Floats:
        """The slopes are roughly those of an exponential, between each knot and the next."""
        x = np.exp((self.knots[:-2] + self.knots[1:-1]) / 2)
        return np.sqrt(np.maximum(1 / exprel(x), 0.05))

    def restart(self, values: Floats) -> Floats:
        """At a shape of 0 the likelihood is level, so a search could never leave it."""
        return np.maximum(np.abs(values), 0.05)

    def drawn(self, values: Floats, steps: Floats) -> Floats:
        """It is the slopes that are nearly normal, and not their roots."""
        return np.sqrt(np.maximum(values**2 + 2 * values * steps, 0))

    def unconstrained(self, location: float, shapes: Floats, unit: float) -> dict[str, float]:
        return {f"slope{j}": shape**2 for j, shape in enumerate(shapes, 1)}

    def textbook(self, location: float, shapes: Floats, unit: float) -> dict[str, float]:
        """Andersson's coefficients, each of which multiplies the cube at one inner knot."""
        gammas = np.zeros(len(self.knots))
        for j, (before, knot, after, drop) in enumerate(self._ramps(list(shapes))):
            share = (knot - before) / (after - before)
            gammas[j : j + 3] += drop * np.array([share - 1, 1, -share])
        return {f"gamma{j}": gamma for j, gamma in enumerate(gammas[1:-1], 1)}


class LogNormal(Family):
    """Here and below, the log of the time is ``eta`` plus sigma times a standard variable w."""

    has_time_ratios = True

    def log_survival(self, x: Floats, eta: Floats, shapes: Shapes) -> Floats:
        return self.log_tail((np.log(x) - eta) / np.exp(shapes[0]), shapes)

    def log_density(self, x: Floats, eta: Floats, shapes: Shapes) -> Floats:
        w = (np.log(x) - eta) / np.exp(shapes[0])
        return self.log_height(w, shapes) - shapes[0] - np.log(x)

    def log_tail(self, w: Floats, shapes: Shapes) -> Floats:
        return log_ndtr(-w)

    def log_height(self, w: Floats, shapes: Shapes) -> Floats:
        return -(w**2) / 2 - _LOG_ROOT_2PI

    def unconstrained(self, location: float, shapes: Floats, unit: float) -> dict[str, float]:
        return {"meanlog": location + np.log(unit), "log_sdlog": shapes[0]}


class LogLogistic(LogNormal):
    def log_tail(self, w: Floats, shapes: Shapes) -> Floats:
        return -np.logaddexp(0, w)

    def log_height(self, w: Floats, shapes: Shapes) -> Floats:
        return w - 2 * np.logaddexp(0, w)

    def unconstrained(self, location: float, shapes: Floats, unit: float) -> dict[str, float]:
        return {"log_shape": -shapes[0], "log_scale": location + np.log(unit)}


class GeneralisedGamma(LogNormal):
    """Prentice's form, which is the log-normal at Q = 0 and the Weibull at Q = 1."""

    n_shapes = 2

    def _q(self, shapes: Shapes) -> Floats:
        return np.where(np.abs(shapes[1]) < 1e-6, 1e-6, shapes[1])

    def log_tail(self, w: Floats, shapes: Shapes) -> Floats:
        q = self._q(shapes)
        shape, y = np.broadcast_arrays(q**-2, np.exp(q * w) / q**2)
        lower = gammainc(shape, y)
        # The upper tail is slow to work out, and is needed only where a subtraction loses digits.
        upper, is_small = 1 - lower, lower > 0.9
        upper[is_small] = gammaincc(shape[is_small], y[is_small])
        failed, left = np.where(q > 0, [lower, upper], [upper, lower])
        found = np.where(failed < 0.5, np.log1p(-failed), np.log(left))
        if (has_underflowed := left < 1e-290).any():
            found = np.where(has_underflowed, self._log_far_tail(w, shapes), found)
        return found

    def _log_far_tail(self, w: Floats, shapes: Shapes) -> Floats:
        """Laplace's series: far out, the tail is the density over the rate at which that falls."""
        q = self._q(shapes)
        growth = np.exp(np.minimum(q * w, 230))
        fall = np.expm1(np.minimum(q * w, 230)) / q
        ratio = growth / fall**2
        correction = np.log1p(ratio * (3 * ratio - q / fall - 1))
        return self.log_height(w, shapes) - np.log(fall) + correction

    def log_height(self, w: Floats, shapes: Shapes) -> Floats:
        q = self._q(shapes)
        # For a small Q the terms of this constant cancel, so Stirling's series takes over.
        exact = gammaln(q**-2) + q**-2 + (q**-2 - 0.5) * np.log(q**2)
        constant = np.where(np.abs(q) < 0.1, _LOG_ROOT_2PI + q**2 / 12 - q**6 / 360, exact)
        return (q * w - np.expm1(q * w)) / q**2 - constant

    def unconstrained(self, location: float, shapes: Floats, unit: float) -> dict[str, float]:
        return {"mu": location + np.log(unit), "log_sigma": shapes[0], "Q": shapes[1]}

    def special_cases(self) -> dict[str, Callable[[Floats], Floats]]:
        return {
            "lognormal": lambda own: np.append(own, 0.05),
            "gamma": lambda own: np.append(own, np.exp(own[1])),
        }

    def extremes(self, values: Floats) -> list[Floats]:
        """As Q grows the times get an upper bound, and as it falls they get a lower one."""
        location, log_sigma, _ = values
        # A larger Q widens and skews the times, so sigma and the location move to offset that.
        shift = 1.5 * np.exp(log_sigma)
        return [
            np.array([location + side * shift, log_sigma - np.log(3), 6 * side]) for side in (1, -1)
        ]


class Gamma(GeneralisedGamma):
    """The case Q = sigma, whose shape is ``1 / sigma**2``."""

    n_shapes = 1

    def _q(self, shapes: Shapes) -> Floats:
        return np.exp(shapes[0])

    def unconstrained(self, location: float, shapes: Floats, unit: float) -> dict[str, float]:
        log_shape = -2 * shapes[0]
        return {"log_shape": log_shape, "log_rate": log_shape - location - np.log(unit)}

    def special_cases(self) -> dict[str, Callable[[Floats], Floats]]:
        return {}

    def extremes(self, values: Floats) -> list[Floats]:
        return []


FAMILIES: dict[str, type[Family]] = {
    "exponential": Exponential,
    "weibull": Weibull,
    "gompertz": Gompertz,
    "spline": Spline,
    "lognormal": LogNormal,
    "loglogistic": LogLogistic,
    "gamma": Gamma,
    "gengamma": GeneralisedGamma,
}

# This is no value of ``baseline=``, but what ``"spline"`` means in a non-mixture model.
CURE_SPLINE = "cure spline"
SPLINES = ("spline", CURE_SPLINE)


def family_named(name: str, knots: Floats) -> Family:
    return CureSpline(knots) if name == CURE_SPLINE else FAMILIES[name](knots)
