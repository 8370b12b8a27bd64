"""The three kinds of measure: a value at a time, an integral up to one, and a time to a value.

A measure gives only its formula, in `Tracked` values. Its gradient, its average over a population,
its errors and its pooling follow from its kind. The measures themselves are in ``measures.py``.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import ClassVar, Literal, NamedTuple, NoReturn

import numpy as np

from .._curves.baseline import FAR_FUTURE, discounted_length
from .._curves.tracked import Tracked
from .._data.mortality import Mortality
from .._inference.scales import LOG, Scale
from .._typing import Floats
from ..exceptions import NotApplicableError, RefusalError
from .course import ANY_CAUSE, Course, total_of
from .lifetime import first_time, is_smooth_at, panels
from .population import Average, Population

# A sum over time has about this many terms.
_TERMS_OF_A_SUM, _TERMS_WITH_LIFE_TABLE = 100, 250
# An integral is infinite if the far future would still add this share to it.
_NEGLIGIBLE_REST = 1e-7
# The slope of a smooth curve is taken over this share of the time on either side.
_BRIEF = 1e-5
MEDIAN = 0.5


class Ending(NamedTuple):
    """The way of ending that ``cause=`` asks about, when causes compete.

    Its ``kind`` is "event", "competing" or "neither", and its ``cause`` is as in `Measure`. The
    ``words`` go after "share with", and the ``first_words`` after "time to".
    """

    kind: str
    cause: int | None
    words: str
    first_words: str


@dataclass(frozen=True)
class Measure(ABC):
    """Something that can be asked of the curves, by its ``name`` as ``which=``.

    Attributes
    ----------
    title, heading, preposition : str
        Its words for a title, for a column, and for the link with a time.
    times : {"optional", "needed", "none"}
        Whether it takes times. Without them, the answer is for "ever".
    cause : int or None
        The place of the cause that it is about, or `ALL_COMPETING`, or None if any cause counts.
    all_cause : bool
        Background mortality counts too.
    mortality : Mortality or None
        The life tables that then give it. By default there is only the fit's.
    cured_after : float
        After this time, the fitted curves have no hazard.
    scale : Scale
        That on which its intervals are formed and its imputations are pooled.
    rises_with_events : bool
        Further events would raise it, as they do a risk.
    is_of_uncured : bool
        It is about a subject who is known not to be cured.
    rests_on_cure : bool
        At any time it depends on who is cured in the end, so it needs a model with a cure.
    rests_on_fit : bool
        It depends on the fitted curves at all.
    needs_general_population : bool
        It is about a life table's own population, or compares the patients with that.
    is_share_of_everyone : bool
        If it is a chance of 0 or 1, the number at risk says how far from that it could be.
    """

    name: str
    title: str
    heading: str = "value"
    preposition: str = "at"
    times: Literal["optional", "needed", "none"] = "needed"
    cause: int | None = ANY_CAUSE
    all_cause: bool = False
    mortality: Mortality | None = None
    cured_after: float = np.inf

    scale: ClassVar[Scale]
    rises_with_events: ClassVar[bool] = False
    is_of_uncured: ClassVar[bool] = False
    rests_on_cure: ClassVar[bool] = False
    rests_on_fit: ClassVar[bool] = True
    needs_general_population: ClassVar[bool] = False
    is_share_of_everyone: ClassVar[bool] = True

    @abstractmethod
    def of_subjects(self, course: Course, times: Floats) -> Tracked:
        """Each subject's own value, (T, n)."""

    def of_population(self, population: Population, times: Floats) -> Average:
        """Its value in a population, which for most measures is the mean of the subjects' own."""
        return population.mean_of(
            lambda course: self.of_subjects(course, times),
            len(times),
            self.cells_each(population.course, len(times)),
        )

    def scale_at(self, event_free_until: Floats, times: Floats) -> Scale:
        """Its `scale`, narrowed by what is known of subjects who are event-free until some time."""
        return self.scale

    def errors_of(self, values: Floats, se: Floats) -> Floats:
        """An infinite value has no error. One that only some refits make infinite is left open."""
        return np.where(np.isinf(values), np.nan, np.where(np.isnan(se), np.inf, se))

    def with_competing_cause(self, ending: Ending) -> "Measure":
        """What it means if causes compete, and the user has asked about this ``ending``."""
        if ending.kind == "competing":
            raise RefusalError(
                "conflicting_arguments",
                f"which={self.name!r} is not a measure of one cause, so omit cause=.",
            )
        return self

    @property
    def is_about_disease_alone(self) -> bool:
        """Whether background mortality has no part in it."""
        return self.is_of_uncured or self.rests_on_cure

    @property
    def other_deaths(self) -> Mortality | bool:
        """What the subjects' covariates must allow for."""
        return self.mortality or self.all_cause

    @property
    def full_title(self) -> str:
        """Its title, with any share that it is about."""
        return self.title

    def times_at_once(self, n_times: int) -> int:
        """How many of the times one pass over the subjects can serve."""
        return n_times

    def cells_each(self, course: Course, n_times: int) -> int:
        """About how many numbers that pass takes for each subject."""
        is_share = self.cause is not ANY_CAUSE and len(course.curves) > 1
        return n_times + _TERMS_OF_A_SUM * is_share


class ValueAtTime(Measure):
    """A value that the curves have at a time. A subclass gives its `scale` and `of_subjects`."""

    @property
    def is_about_disease_alone(self) -> bool:
        return super().is_about_disease_alone or self.times == "none"


@dataclass(frozen=True)
class Integral(Measure):
    """The integral from time 0 of a chance, in which t has the weight ``(1 + discount) ** -t``.

    A subclass gives the `integrand`. An integral that does not converge is infinite.
    """

    heading: str = "mean"
    preposition: str = "up to"
    times: Literal["optional", "needed", "none"] = "optional"
    discount: float = 0.0

    scale = LOG

    @abstractmethod
    def integrand(self, course: Course, times: Floats) -> Tracked: ...

    def of_subjects(self, course: Course, times: Floats) -> Tracked:
        until = min(times.item(), FAR_FUTURE)
        integral = total_of(
            [
                (weights * self.integrand(course, nodes)).summed(np.ones((1, len(nodes))))
                for nodes, weights in panels(course, until, self.discount)
            ]
        )
        if until < FAR_FUTURE or self.discount:
            return integral
        rest = FAR_FUTURE * self.integrand(course, np.array([[FAR_FUTURE]])).value
        return integral.where(rest <= _NEGLIGIBLE_REST * integral.value, np.inf)

    def scale_at(self, event_free_until: Floats, times: Floats) -> Scale:
        """It is at most the length of the time, so its scale is the log only without a horizon."""
        return Scale(0.0, self.length_of(times))

    def length_of(self, times: Floats) -> Floats:
        """The discounted time from 0."""
        length = discounted_length(np.minimum(times, FAR_FUTURE), self.discount)
        return np.where(length < FAR_FUTURE, length, np.inf)

    def times_at_once(self, n_times: int) -> int:
        return 1

    def cells_each(self, course: Course, n_times: int) -> int:
        return _TERMS_WITH_LIFE_TABLE if self.all_cause else _TERMS_OF_A_SUM


@dataclass(frozen=True)
class TimeReached(Measure):
    """The first time at which a `rising` chance reaches ``q``, or infinity if it never does.

    Its error comes from the implicit function theorem: it is that of the chance at this time,
    divided by the rate at which the chance rises. A step curve has no such rate, and so the time
    has no standard error. Its limits are then read off those of the curve; see ``time_limits.py``.
    """

    heading: str = "time"
    times: Literal["optional", "needed", "none"] = "none"
    q: float = MEDIAN

    scale = LOG
    # Unlike a risk, the chance may be above q before any time has passed.
    may_hold_from_start: ClassVar[bool] = False
    population_words: ClassVar[str] = "Each time is that of the population's average curve."

    @property
    @abstractmethod
    def rising(self) -> ValueAtTime: ...

    @property
    def full_title(self) -> str:
        if self.q == MEDIAN:
            return f"median {self.title}"
        return f"{100 * self.q:g}% quantile of the {self.title}"

    def scale_at(self, event_free_until: Floats, times: Floats) -> Scale:
        return Scale(np.maximum(event_free_until, 0), np.inf)

    def errors_of(self, values: Floats, se: Floats) -> Floats:
        """A time without an error is not left open, because its curve still gives it limits."""
        return np.where(np.isinf(values), np.nan, se)

    def of_subjects(self, course: Course, times: Floats) -> Tracked:
        def chance_at(moments: Floats) -> Floats:
            return np.broadcast_to(self.rising.of_subjects(course, moments).value, moments.shape)

        time = self._first_time(course, chance_at, len(course))
        # A time at a jump has no gradient. Each must still read the baseline where the others do.
        is_smooth = is_smooth_at(course, time) & (time > 0) & (time < np.inf)
        moment = np.where(is_smooth, time, self.cured_after if self.cured_after < np.inf else 1.0)
        chance = self.rising.of_subjects(course, moment)
        return Tracked(time, [(lambda: -1 / _rate(chance_at, moment), chance)])

    def of_population(self, population: Population, times: Floats) -> Average:
        """That of the population's average curve, which is not the mean of the subjects' times."""
        values_only, course = replace(population, with_errors=False), population.course

        def chance_at(moments: Floats) -> Floats:
            return self.rising.of_population(values_only, moments).value[:, None]

        time = self._first_time(course, chance_at, 1)
        moment = np.where(time < np.inf, time, 1.0)
        if not population.with_errors:
            rate: Floats = np.ones((1, 1))
        elif self.may_hold_from_start and time.item() == 0:
            rate = np.full((1, 1), np.inf)
        elif is_smooth_at(course, time).all():
            rate = _rate(chance_at, moment)
        else:
            # A bootstrap needs a rough rate for the small part of the variance that is due to the
            # mix of covariates. This is the mean rate around the target (Woodruff, 1952).
            margin = min(self.q, 1 - self.q) / 10
            early, late = (first_time(course, chance_at, self.q + d, 1) for d in (-margin, margin))
            with np.errstate(all="ignore"):
                rate = 2 * margin / (late - early)
        with np.errstate(all="ignore"):
            chance = self.rising.of_population(population, moment)
            return chance.transformed(time[0], -1 / rate[0])

    def _first_time(
        self, course: Course, chance_at: Callable[[Floats], Floats], size: int
    ) -> Floats:
        time = first_time(course, chance_at, self.q, size)
        if not self.may_hold_from_start:
            return time
        return np.where(chance_at(np.zeros((1, size))) >= self.q, 0.0, time)

    def cells_each(self, course: Course, n_times: int) -> int:
        return self.rising.cells_each(course, 1)


def refuse_several_causes(which: str) -> NoReturn:
    raise NotApplicableError(
        "for_one_cause",
        "Each cause has its own hazard and its own susceptible subjects. Ask results.event or "
        f"results.competing for which={which!r}.",
    )


def _rate(chance_at: Callable[[Floats], Floats], time: Floats) -> Floats:
    early, late = (chance_at(time * (1 + side * _BRIEF)) for side in (-1, 1))
    return np.asarray((late - early) / (2 * _BRIEF * time))
