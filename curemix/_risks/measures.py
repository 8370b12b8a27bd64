"""What can be asked of the fitted curves, and the times at which it is asked.

Every measure is an expectation: each event that counts has a worth, which may depend on when it
comes. A risk gives every event the worth 1. So a new measure needs only an entry in `MEASURES`; its
gradient, its averages, its errors and its pooling follow from that.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import compress
from typing import Any, ClassVar

import numpy as np
from scipy.special import exprel

from .._curves.curve import Curve
from .._data.rows import Covariates
from .._data.times import one_time, snap, some_times
from .._fitting.fit import Fit
from .._fitting.study import Study
from .._messages import check_choice, checked_flag
from .._typing import Bools, Floats
from ..exceptions import NotApplicableError, RefusalError

EVENT, COMPETING, EITHER = (1, 0), (0, 1), (1, 1)
_BRIEF = 1e-4


@dataclass(frozen=True)
class Measure:
    """A chance of the event, or of being spared it.

    Attributes
    ----------
    title, heading, preposition : str
        Its words for a title, for a column, and for the link with a time.
    counts : tuple
        Whether the event counts, and whether a competing cause does.
    complement : bool
        The answer is the `ceiling` less the expected worth.
    times : {"optional", "needed", "none"}
        Without times, the answer is for "ever".
    susceptible : bool
        It is about a subject who is known not to be cured.
    all_cause : bool
        Background mortality counts too.
    """

    name: str
    title: str
    counts: tuple[int, int] = EVENT
    complement: bool = False
    times: str = "optional"
    heading: str = "risk"
    preposition: str = "by"
    susceptible: bool = False
    discount: float = 0.0
    all_cause: bool = False
    # Whether the worth of an event depends on when it comes.
    is_timed: ClassVar[bool] = False
    is_rate: ClassVar[bool] = False

    def worth(self, moments: Floats, until: float) -> Floats:
        return np.ones_like(moments)

    def floor(self, given: Floats, until: Floats) -> Floats:
        """The least that the measure can be for someone who is event-free at ``given``."""
        return np.zeros_like(until)

    def ceiling(self, until: Floats) -> Floats:
        """The most that the measure can be."""
        return np.ones_like(until)

    def slope(self, answer: Floats, until: Floats) -> Floats:
        """How fast the `answer` changes with the expected worth, but for its sign."""
        return np.ones_like(answer)

    def answer(self, expected: Floats, until: Floats) -> Floats:
        expected = np.clip(expected, 0, ceiling := self.ceiling(until))
        return ceiling - expected if self.complement else expected


class MeanTime(Measure):
    """The mean event-free time from 0. An event costs all the time from then on."""

    is_timed = True

    def worth(self, moments: Floats, until: float) -> Floats:
        return self.ceiling(np.array(until)) - self.ceiling(moments)

    def floor(self, given: Floats, until: Floats) -> Floats:
        return self.ceiling(np.minimum(np.maximum(given, 0), until))

    def ceiling(self, until: Floats) -> Floats:
        """The integral of ``(1 + discount) ** -t`` from 0."""
        return until * exprel(-np.log1p(self.discount) * until)


class Rate(Measure):
    """A hazard: the chance of the event in a brief `instant`, divided by the length of that."""

    is_rate = True

    def instant(self, time: Floats) -> Floats:
        return np.multiply.outer([1 - _BRIEF, 1 + _BRIEF], time)

    def ceiling(self, until: Floats) -> Floats:
        return 1 / (2 * _BRIEF * until)

    def slope(self, answer: Floats, until: Floats) -> Floats:
        return self.ceiling(until) * np.exp(answer / self.ceiling(until))

    def answer(self, expected: Floats, until: Floats) -> Floats:
        return -np.log1p(-np.clip(expected, 0, 1 - 1e-16)) * self.ceiling(until)


MEASURES = {
    measure.name: measure
    for measure in (
        Measure("risk", "risk of the event"),
        Measure("cure", "chance of never having the event", EITHER, True, "none", "chance"),
        Measure("survival", "chance of being event-free", EITHER, True, "needed", "chance", "at"),
        Measure(
            "latency", "survival of the susceptible", EVENT, True, "needed", "chance", "at", True
        ),
        MeanTime("mean", "mean event-free time", EITHER, True, "needed", "mean", "up to"),
        Rate("hazard", "hazard of the event", EVENT, False, "needed", "hazard", "at"),
    )
}
# With a competing cause, these stand in for the risk.
SHARES = {
    "event": Measure("event", "share with the event"),
    "competing": Measure("competing", "share with the competing cause", COMPETING),
    "neither": Measure("neither", "share with neither cause", EITHER, True, heading="chance"),
}

# With a competing cause, these measures are the share with neither cause.
NEITHER = ("cure", "survival")
# With background mortality, a short name and a note for whether it is counted.
MORTALITY = {
    False: (
        "relative survival",
        "This is relative survival, in which nobody dies of other causes.",
    ),
    True: ("all-cause survival", "This is all-cause survival, with the background mortality."),
}


def choose_measure(
    studies: Sequence[Study], which: str, cause: str, discount: Any, all_cause: Any, times: Any
) -> Measure:
    study, n_causes = studies[0], len(studies)
    check_choice("which", which, list(MEASURES))
    check_choice("cause", cause, list(SHARES) if n_causes > 1 else ["event"])
    measure = MEASURES[which]
    if np.ndim(discount) or discount != 0:
        if not measure.is_timed:
            raise RefusalError(
                "no_effect_alone", f"discount= goes with which='mean', not with which={which!r}."
            )
        if not isinstance(discount, int | float | np.floating) or not 0 < discount < 1:
            raise RefusalError(
                "bad_argument",
                f"discount is a rate for each unit of time, such as 0.035, not {discount!r}.",
            )
        measure = replace(measure, discount=float(discount))
    if measure.is_rate and not study.is_smooth:
        raise NotApplicableError(
            "needs_smooth_baseline", "A hazard needs a smooth baseline, such as baseline='spline'."
        )
    if all_cause is None:
        all_cause = _counts_other_deaths(study, measure, times)
    if checked_flag("all_cause", all_cause):
        if study.life_table is None:
            raise RefusalError(
                "needs_life_table", "all_cause=True needs a model whose background= is a LifeTable."
            )
        if measure.susceptible or measure.times == "none":
            raise RefusalError(
                "about_the_disease",
                f"which={which!r} is about the disease alone. Use which='survival'.",
            )
        return replace(measure, counts=EITHER, times="needed", all_cause=True)
    if n_causes == 1:
        return measure
    if which == "risk":
        return SHARES[cause]
    if measure.susceptible or measure.is_rate:
        raise NotApplicableError(
            "for_one_cause",
            "Each cause has its own hazard and its own susceptible subjects. Ask results.event or "
            f"results.competing for which={which!r}.",
        )
    if cause == "competing":
        raise RefusalError(
            "conflicting_arguments",
            f"which={which!r} is about being free of both causes, so omit cause=.",
        )
    return replace(SHARES["neither"], times=measure.times) if which in NEITHER else measure


def _counts_other_deaths(study: Study, measure: Measure, times: Any) -> bool:
    """By default, whatever happens by some time includes the background mortality."""
    is_about_disease = times is None or measure.susceptible or measure.times == "none"
    if is_about_disease or "background" not in study.sources:
        return False
    if study.life_table is None:
        raise RefusalError(
            "needs_life_table",
            f"The {measure.title} should allow for deaths from other causes, and a column of "
            "hazards gives those only at each exit. Fit with a LifeTable as background=, or pass "
            "all_cause=False for net survival, in which nobody dies of other causes.",
        )
    return True


def in_tail(study: Study, times: Floats) -> Bools:
    start, end = study.timing.tail_start, study.timing.cure_time
    if start is None or end is None:
        return np.zeros(len(times), dtype=bool)
    times = snap(times, np.array([start, end]))
    return (start < times) & (times < end)


def snapped(models: Sequence[Curve], times: Floats) -> Floats:
    """Move times onto the event times from which only rounding error parts them."""
    for model in reversed(models):
        times = model.baseline.snap(times)
    return times


def read_given(given: Any) -> Floats:
    """One time that is conditioned on, which is minus infinity if there is none."""
    return np.array([-np.inf if given is None else one_time("given", given)])


def known_event_free(study: Study, given: Floats) -> Floats:
    """The time up to which no event is counted."""
    return np.maximum(given, study.timing.start_time or 0)


def checked_times(study: Study, measure: Measure, times: Any, given: Floats) -> Floats:
    """The times asked for, with infinity for "ever"."""
    timing = study.timing
    if times is None and measure.times == "needed":
        raise RefusalError(
            "needs_times",
            f"The {measure.title} needs times=. For never having the event use which='cure'.",
        )
    if measure.times == "none" and not study.terms.has_cure:
        raise NotApplicableError(
            "needs_cure", "With cure=False nobody is cured. Ask for which='survival'."
        )
    # Without cure everyone fails in the end, so "ever" means by the end of what was studied.
    ever = np.inf if study.terms.has_cure else timing.cure_time or study.last_times[0]
    until = np.array([ever]) if times is None else some_times(times)
    if measure.is_rate and not ((until > 0) & (until < np.inf)).all():
        raise RefusalError("bad_argument", "A hazard needs finite times above 0.")
    if measure.is_timed and np.isinf(until).any():
        raise RefusalError(
            "infinite_mean", f"The {measure.title} needs finite times, since the cured never fail."
        )
    early = given[(-np.inf < given) & (given < (timing.start_time or 0))]
    if early.size:
        raise RefusalError(
            "before_start",
            f"given={early[0]:g} is before start_time={timing.start_time:g}, and the fit says "
            "nothing about that period.",
        )
    return np.full_like(until, ever) if measure.times == "none" else until


def counted_fits(fits: Sequence[Fit], measure: Measure) -> list[Fit]:
    """The fits of the causes that the measure counts."""
    return list(compress(fits, measure.counts))


def open_side(fits: Sequence[Fit], measure: Measure, times: Floats) -> Floats:
    """If a cure is unproven, events may go on. The risk "ever" is then only a lower bound."""
    is_unproven = any(fit.is_cure_unproven for fit in counted_fits(fits, measure))
    return np.where(is_unproven & np.isinf(times), -1.0 if measure.complement else 1.0, 0.0)


def is_undetermined(
    fits: Sequence[Fit],
    measure: Measure,
    covariates: Sequence[Covariates],
    given: Floats,
    times: Floats,
) -> Bools:
    """For each time and subject, (T, n), whether the data leave her value open."""
    until = times[:, None]
    with_timing = (until < last_counted_event(fits)) | (given > -np.inf)
    # That nobody fails after the last event is assumed, not seen, unless there is a cure time.
    is_open = is_past_last_event(counted_fits(fits, measure), given)
    # Who is susceptible is known no better than who is cured.
    is_open = is_open | (measure.susceptible and fits[0].is_cure_unproven)
    for fit, own in zip(fits, covariates, strict=True):
        is_open = is_open | fit.is_undetermined_at(own, with_timing)
    return np.asarray(is_open & (until > given))


def last_counted_event(fits: Sequence[Fit]) -> float:
    return fits[0].study.timing.cure_time or max(fit.study.last_times[0] for fit in fits)


def is_past_last_event(fits: Sequence[Fit], given: Floats) -> Bools:
    study, last_event = fits[0].study, last_counted_event(fits)
    is_assumed = not (study.is_smooth or (study.timing.cure_time and study.terms.has_cure))
    return np.asarray(is_assumed & (snap(given, np.array([last_event])) >= last_event))
