"""Read what the user asks for: which measure, at what times, and for whom."""

import numbers
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._data.causes import names_of, positions_of
from .._data.times import one_time, snap, some_times
from .._fitting.strata import require_risks
from .._fitting.study import Study
from .._messages import check_choice
from .._typing import Bools, Floats
from ..exceptions import NotApplicableError, RefusalError
from .course import ALL_COMPETING, ANY_CAUSE, EVENT
from .kinds import MEDIAN, Ending, Integral, Measure, TimeReached, ValueAtTime
from .measures import MEASURES, Hazard
from .other_deaths import with_cured_after, with_other_deaths


@dataclass(frozen=True)
class Request:
    """The arguments that `predict`, `get_prediction` and `standardize` share, unchecked."""

    which: str = "risk"
    times: Any = None
    given: Any = None
    cause: str = "event"
    discount: Any = 0
    all_cause: Any = None
    q: Any = None
    cured_after: Any = None
    background: Any = None

    @property
    def has_one_given_time(self) -> bool:
        return not isinstance(self.given, str) and np.ndim(self.given) == 0

    def measure(self, studies: Sequence[Study]) -> Measure:
        """The measure that this means for these causes."""
        require_risks(studies[0])
        check_choice("which", self.which, list(MEASURES))
        ending = read_ending(self.cause, studies)
        measure = self._with_q(self._with_discount(MEASURES[self.which]))
        if studies[1:]:
            measure = measure.with_competing_cause(ending)
        if measure.rests_on_cure and not studies[0].terms.has_cure:
            raise NotApplicableError(
                "needs_cure", "With cure=False nobody is cured. Ask for which='median'."
            )
        measure = with_cured_after(measure, studies[0], self.cured_after)
        has_times = self.times is not None
        return with_other_deaths(measure, studies, has_times, self.all_cause, self.background)

    def _with_discount(self, measure: Measure) -> Measure:
        if np.ndim(self.discount) == 0 and self.discount == 0:
            return measure
        if not isinstance(measure, Integral):
            raise RefusalError(
                "no_effect_alone",
                f"discount= goes with which='mean' or 'life lost', not with which={self.which!r}.",
            )
        if not isinstance(self.discount, numbers.Real) or not 0 < float(self.discount) < 1:
            raise RefusalError(
                "bad_argument",
                f"discount is a rate for each unit of time, such as 0.035, not {self.discount!r}.",
            )
        return replace(measure, discount=float(self.discount))

    def _with_q(self, measure: Measure) -> Measure:
        if self.q is None:
            return measure
        if not isinstance(measure, TimeReached):
            if np.ndim(self.q) == 0 and self.q == MEDIAN:
                return measure
            raise RefusalError(
                "no_effect_alone",
                f"q= goes with a time, such as which='median', not with which={self.which!r}.",
            )
        if not isinstance(self.q, numbers.Real) or not 0 < float(self.q) < 1:
            raise RefusalError(
                "bad_argument",
                f"q is one share between 0 and 1, such as 0.25 for a quartile, not {self.q!r}.",
            )
        return replace(measure, q=float(self.q))


def read_ending(cause: Any, studies: Sequence[Study]) -> Ending:
    """What the user's ``cause=`` means, among the causes that have these studies."""
    position, *further = positions_of(cause, names_of([study.outcome for study in studies]))
    if cause == "neither":
        any_cause = "either cause" if len(studies) == 2 else "any cause"
        return Ending("neither", ANY_CAUSE, "neither cause", any_cause)
    if further:
        return Ending("competing", ALL_COMPETING, "any competing cause", "any competing cause")
    outcome = studies[position].outcome
    words = outcome.title
    if outcome.name:
        words = studies[position].labels.get(outcome.event_label_key, outcome.name)
    return Ending("event" if position == EVENT else "competing", position, words, words)


def read_given(given: Any) -> Floats:
    """One time that is conditioned on, which is minus infinity if there is none."""
    return np.array([-np.inf if given is None else one_time("given", given)])


def checked_times(study: Study, measure: Measure, times: Any, given: Floats) -> Floats:
    """The times asked for, with infinity for "ever"."""
    timing, is_value = study.timing, isinstance(measure, ValueAtTime)
    if times is None and (measure.times == "needed" or (is_value and measure.all_cause)):
        raise RefusalError(
            "needs_times",
            f"The {measure.title} needs times=. For never having the event use which='cure'.",
        )
    if times is not None and isinstance(measure, TimeReached):
        raise RefusalError(
            "conflicting_arguments", f"which={measure.name!r} is itself a time, so omit times=."
        )
    has_cure = study.terms.has_cure or measure.cured_after < np.inf
    if is_value and measure.times == "none" and not has_cure:
        raise NotApplicableError(
            "needs_cure", "With cure=False nobody is cured. Ask for which='survival'."
        )
    ever = np.inf
    if is_value and not has_cure:
        # Without cure everyone fails in the end, so "ever" means by the end of what was studied.
        ever = timing.cure_time or study.last_times[0]
        if times is None and timing.own_cure_times and study.form.extrapolates:
            raise RefusalError(
                "needs_times",
                "Without cure a smooth curve goes on after each subject's own end of follow-up, so "
                "say by which time you want the risk, with times=.",
            )
    until = np.array([ever]) if times is None else some_times(times)
    if isinstance(measure, Hazard) and not ((until > 0) & (until < np.inf)).all():
        raise RefusalError("bad_argument", "A hazard needs finite times above 0.")
    early = given[(-np.inf < given) & (given < (timing.start_time or 0))]
    if early.size:
        raise RefusalError(
            "before_start",
            f"given={early[0]:g} is before start_time={timing.start_time:g}, and the fit says "
            "nothing about that period.",
        )
    return np.full_like(until, ever) if measure.times == "none" else until


def in_tail(study: Study, times: Floats) -> Bools:
    start, end = study.timing.tail_start, study.timing.cure_time
    if start is None or end is None:
        return np.zeros(len(times), dtype=bool)
    times = snap(times, np.array([start, end]))
    return (start < times) & (times < end)
