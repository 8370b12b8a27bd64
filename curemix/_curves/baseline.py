"""What a curve asks of its baseline, whether that is a step function or a smooth family."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from scipy.special import exprel

from .._typing import Floats, Ints
from ..exceptions import NotApplicableError
from .tracked import Tracked, constant

# This stands for the log of 0. It is finite so that differences of such logs are defined.
LOG_OF_ZERO = -1e100
# An integral to infinity stops here.
FAR_FUTURE = 1e90


class Baseline(ABC):
    """The survival S of a subject who is not cured, and whose latency predictor is ``eta``.

    The methods take ``times`` and ``eta`` that broadcast to (T, n). The baseline's `parameters`
    follow the coefficients, from the position ``first``. Nobody survives from the ``end`` on.

    With strata, the methods also take each subject's ``stratum``, and the last of the parameters
    are the ``shifts`` of the intercept. See ``strata.py``.
    """

    end: float
    shifts: Floats

    @property
    @abstractmethod
    def parameters(self) -> Floats: ...

    @abstractmethod
    def log_survival(
        self, times: Floats, eta: Tracked, first: int, stratum: Ints | None = None
    ) -> Tracked:
        """log S at ``times``, which may be infinite."""

    def end_of(self, stratum: Ints | None) -> Floats | float:
        return self.end

    def cumulative_hazard(
        self, times: Floats, eta: float = 0.0, stratum: Ints | None = None
    ) -> Floats:
        """Minus log S, at some times (T,) for one subject."""
        with np.errstate(all="ignore"):
            log_survival = self.log_survival(times[:, None], constant(eta), 0, stratum).value[:, 0]
        return np.where(log_survival == LOG_OF_ZERO, np.inf, 0.0 - log_survival)

    def log_hazard(
        self, times: Floats, eta: Tracked, first: int, stratum: Ints | None = None
    ) -> Tracked:
        raise NotApplicableError(
            "needs_smooth_baseline", "A hazard needs a smooth baseline, such as baseline='spline'."
        )

    @abstractmethod
    def time_axis(self, others: Sequence[Self], strata: Ints | None = None) -> "TimeAxis":
        """That of this baseline and those of any competing causes, in some ``strata`` or in all."""

    @abstractmethod
    def moved(self, steps: Floats) -> Self:
        """The baseline after a Newton step."""

    def textbook(self, eta: float) -> dict[Any, float]:
        """Its parameters as R names them, for a subject with this predictor."""
        raise NotApplicableError(
            "needs_smooth_baseline", "The step baseline has no parameters. See baseline()."
        )

    def unconstrained(self, eta: float) -> dict[Any, float]:
        """The same, with the log of each that must be positive."""
        return self.textbook(eta)

    def clock(self, stratum: int) -> "Clock":
        raise NotApplicableError("needs_smooth_baseline", "The step baseline has no knots.")

    def drawn(self, steps: Floats) -> Self:
        """The baseline after steps that were drawn from the normal distribution of its errors."""
        return self.moved(steps)

    def knots_and_rises(self) -> tuple[Ints, Floats]:
        """The parameters whose covariance is kept without the data, and a clock for the others.

        See `TabulatedCovariance`. A baseline with few parameters keeps them all.
        """
        return np.arange(1, len(self.parameters) + 1), np.ones_like(self.parameters)

    def condensed(self, refit: Self) -> Self:
        """As much of a ``refit`` of this baseline as is worth keeping a thousand times over."""
        return refit

    def expanded(self, condensed: Self) -> Self:
        """Undo `condensed`."""
        return condensed

    def emptied(self) -> Self:
        """Next to nothing of it, for a refit whose curve will never be asked for."""
        return self


class Clock(NamedTuple):
    """When a smooth baseline starts, its observed cure time or infinity, and a spline's knots."""

    start: float
    cure_time: float
    knot_times: Floats


class Panel(NamedTuple):
    """Part of an integral over time: the sum of the ``weights`` times the values at the ``nodes``.

    Both have a row for each node, and one column, or one for each subject.
    """

    nodes: Floats
    weights: Floats


class TimeAxis(ABC):
    """How to sum, integrate and search over time, for the curves of one or more causes.

    ``breaks`` are times at which a curve has a corner, as when a covariate changes.

    Attributes
    ----------
    origin : float
        Nothing happens before this time.
    is_continuous : bool
        The curves change at every moment, and go on changing after the data end.
    """

    origin: float
    is_continuous: ClassVar[bool]

    @property
    @abstractmethod
    def times(self) -> Floats:
        """The times at which the curves are worth reading: each jump, or else a fine grid."""

    @property
    def times_to_search(self) -> Floats:
        """The times among which to look for the first at which something holds."""
        return self.times

    def snap(self, times: Floats) -> Floats:
        """Move times onto any jump from which only rounding error parts them."""
        return times

    @abstractmethod
    def middle(self, start: float, stop: float) -> float:
        """A typical time for an event in ``(start, stop]``."""

    @abstractmethod
    def panels(
        self, until: float, given: Floats, breaks: Sequence[float], discount: float
    ) -> Iterator[Panel]:
        """The integral from 0 to ``until``, with the weight ``(1 + discount) ** -t``.

        A subject's curve has a further corner at her ``given`` time. No panel crosses a break.
        """

    @abstractmethod
    def edges(self, given: Floats) -> Floats:
        """Times that cut the axis into steps so short that two causes seldom strike in one.

        That must hold for subjects who are event-free at the ``given`` times.
        """

    @abstractmethod
    def chance_of_being_first(
        self, cause: int, other: int, starts: Floats, stops: Floats
    ) -> Floats | float:
        """P(``cause`` comes before ``other``, if both would strike in ``(start, stop]``)."""

    @abstractmethod
    def first_time(self, rising: Callable[[Floats], Floats], target: float, size: int) -> Floats:
        """When each of ``size`` rising curves first reaches the target, or infinity.

        ``rising`` takes a time for each curve, (1, size), and gives each one's value then.
        """


def discounted_length(until: Floats, discount: float) -> Floats:
    """The integral of ``(1 + discount) ** -t`` from 0 to finite times."""
    return until * exprel(-np.log1p(discount) * until)
