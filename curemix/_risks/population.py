"""The average of a value over a population, with what its error needs."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._curves.tracked import Tracked, add_gradient_of_total
from .._typing import Bools, Floats
from .course import Course


@dataclass(frozen=True)
class Average:
    """A ``value`` (T,) at some times, and the two ways in which it can err.

    Attributes
    ----------
    gradient : ndarray, (T, P)
        How it moves with the parameters.
    deviations : ndarray, (T, n)
        How it moves with each subject's share of the population. For a plain mean, that is her
        own value less the mean.
    """

    value: Floats
    gradient: Floats
    deviations: Floats

    def __truediv__(self, other: "Average") -> "Average":
        ratio = (self.value / other.value)[:, None]
        gradient = (self.gradient - ratio * other.gradient) / other.value[:, None]
        deviations = (self.deviations - ratio * other.deviations) / other.value[:, None]
        return Average(ratio[:, 0], gradient, deviations)

    def transformed(self, value: Floats, slope: Floats) -> "Average":
        """A function of this average, which has that ``value`` and ``slope``."""
        return Average(value, slope[:, None] * self.gradient, slope[:, None] * self.deviations)


@dataclass(frozen=True)
class Population:
    """The subjects of a ``course``, whose ``shares`` add up to 1.

    Unless it is ``with_errors``, its averages have empty gradients and deviations.
    """

    course: Course
    shares: Floats
    with_errors: bool = False

    def mean_of(
        self, value_of: Callable[[Course], Tracked], n_times: int, cells_each: int
    ) -> Average:
        """The weighted mean of the subjects' values, each of which takes ``cells_each`` numbers."""
        values = np.empty((n_times, len(self.course)))
        gradient = np.zeros((n_times, self.course.n_parameters if self.with_errors else 0))
        for rows, some in self.course.in_batches(cells_each):
            own = value_of(some)
            values[:, rows] = own.value
            if self.with_errors:
                add_gradient_of_total(gradient, own.derivatives(), self.shares[rows])
        # The shares add up to 1 only roughly, and a value that is certain must stay exact.
        is_certain = values.min(axis=1) == values.max(axis=1)
        mean = np.where(is_certain, values[:, 0], values @ self.shares)
        with np.errstate(invalid="ignore"):
            deviations = values - mean[:, None] if self.with_errors else values[:, :0]
        return Average(mean, gradient, deviations)


def share_of(holds: Bools, shares: Floats) -> Floats:
    """At each time, the share for whom a condition holds. Mostly it is nobody, or everybody."""
    if holds.shape[1] == 1 or not holds.any():
        return 1.0 * holds[:, 0]
    return holds @ shares
