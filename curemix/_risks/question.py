"""A question that has been checked, and is ready to be asked of the curves."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from .._curves.curve import Curve, time_axis
from .._data.rows import Covariates
from .._data.schedule import covariates_at, cuts_in
from .._data.times import snap
from .._fitting.fit import Fit
from .._inference.scales import Scale
from .._parallel import in_steps
from .._typing import Bools, Floats, Ints
from ..exceptions import RefusalError
from .course import Course, Piece, causes_counted, of_subjects
from .kinds import Measure, TimeReached, ValueAtTime
from .strata import require_seen

# Below this log of a chance, the differences between such logs are mostly rounding error.
_LOWEST_LOG_CHANCE = -1e9
# Up to this multiple of follow-up, a curve that wrongly assumes a cure has not yet gone far astray.
_JUST_BEYOND = 1.1


@dataclass(frozen=True)
class Question:
    """A ``measure`` at ``times`` (T, 1), of subjects who follow a ``path`` of covariates.

    They are event-free at the time ``given``, which is (1, 1), or (1, n) if each has her own.
    """

    measure: Measure
    path: Sequence[Piece]
    times: Floats
    given: Floats

    @classmethod
    def of(
        cls,
        fits: Sequence[Fit],
        measure: Measure,
        path: Sequence[Piece],
        times: Floats,
        given: Floats,
    ) -> "Question":
        """Times that differ from an event's only by rounding error are taken to be that time."""
        axis = time_axis([fit.curve for fit in fits])
        ends = (axis.snap(np.array([piece.start, piece.stop])) for piece in path)
        path = [replace(p, start=a, stop=b) for p, (a, b) in zip(path, ends, strict=True)]
        path = _cut_at_periods(path, fits)
        if measure.cured_after < np.inf:
            time = axis.snap(np.array([measure.cured_after])).item()
            path = _spared_after(path, time, len(fits))
        question = cls(measure, path, axis.snap(times)[:, None], axis.snap(given)[None])
        if len(fits) > 1 and axis.is_continuous and (given > -np.inf).any():
            question._require_survivors([fit.curve for fit in fits])
        return question

    def _require_survivors(self, curves: Sequence[Curve]) -> None:
        log_event_free = Course.of(curves, self.path).log_event_free(self.given).value
        if (log_event_free < _LOWEST_LOG_CHANCE).any():
            raise RefusalError(
                "nobody_left",
                "The fitted chance of being event-free at the given time is so small that the "
                "causes cannot be told apart after it. Pass an earlier given=.",
            )

    def __len__(self) -> int:
        return len(self.path[0].covariates[0])

    @property
    def strata(self) -> Ints:
        """The strata that any of the subjects is in, at any time."""
        each = (piece.covariates[0].stratum for piece in self.path)
        return np.unique([s for own in each if own is not None for s in np.unique(own)]).astype(int)

    def require_strata_seen(self, fit: Fit) -> None:
        """A search for a time goes only as far as it must, which is not known beforehand."""
        measure, stop = self.measure, self.times.max()
        if isinstance(measure, TimeReached) and not measure.rests_on_cure:
            stop = measure.cured_after if measure.cured_after < np.inf else 0.0
        for piece in self.path if measure.rests_on_fit else ():
            start = np.maximum(self.given, piece.start)
            require_seen(
                fit, piece.covariates[0], start, min(piece.stop, stop, measure.cured_after)
            )

    def course_under(self, curves: Sequence[Curve]) -> Course:
        return Course.of(curves, self.path, self.given)

    def take(self, rows: Ints) -> "Question":
        path = [piece.take(rows) for piece in self.path]
        return replace(self, path=path, given=of_subjects(self.given, rows))

    def runs_of_times(self, most: int) -> Iterator[slice]:
        """The times in runs of at most this many, each of which takes one pass."""
        size = max(min(most, self.measure.times_at_once(len(self.times))), 1)
        return (slice(first, first + size) for first in in_steps(range(0, len(self.times), size)))

    def scale(self, fits: Sequence[Fit]) -> Scale:
        """Its bounds broadcast to (T, n). No event is counted before a fit's start either."""
        event_free_until = np.maximum(self.given, fits[0].study.timing.start_time or 0)
        return self.measure.scale_at(event_free_until, self.times)

    def has_gradient(self, fits: Sequence[Fit]) -> bool:
        """The time at which a step curve reaches a value does not move smoothly."""
        return self._smooth_after(fits) < np.inf

    def lacks_gradient_at(self, fits: Sequence[Fit], values: Floats) -> Bools:
        """Nor does a time that has come before any has passed."""
        is_at_jump = values <= self._smooth_after(fits)
        if isinstance(self.measure, TimeReached) and self.measure.may_hold_from_start:
            return np.asarray(is_at_jump | self.scale(fits).is_at_floor(values))
        return np.asarray(is_at_jump & isinstance(self.measure, TimeReached))

    def _smooth_after(self, fits: Sequence[Fit]) -> float:
        if fits[0].time_axis.is_continuous or not isinstance(self.measure, TimeReached):
            return -np.inf
        return self.measure.cured_after if self.measure.all_cause else np.inf

    @property
    def rests_on_fit(self) -> Bools:
        """For each time and subject, whether the fitted curves have any part in her value."""
        is_asked = (self.times > self.given) | self.measure.rests_on_cure
        is_asked = is_asked & (self.given < self.measure.cured_after) & self.measure.rests_on_fit
        return np.asarray(is_asked)

    def is_undetermined(self, fits: Sequence[Fit]) -> Bools:
        """Whether the data leave a value open. It broadcasts to (T, n)."""
        until = np.minimum(self.times, self.measure.cured_after)
        with_timing = (until < last_counted_event(fits)) | (self.given > -np.inf)
        with_timing = with_timing | (not isinstance(self.measure, ValueAtTime))
        # That nobody fails after the last event is assumed, not seen, unless there is a cure time.
        is_open = is_past_last_event(
            counted_fits(fits, self.measure), self.given, self.path[-1].covariates[0].stratum
        )
        # Who is susceptible is known no better than who is cured.
        needs_cure = self.measure.is_of_uncured or self.measure.rests_on_cure
        is_open = is_open | (needs_cure and fits[0].is_cure_unproven)
        for piece in self.path:
            for cause, fit in enumerate(fits):
                is_loose = fit.is_undetermined_at(_in_force(piece, cause, fit), with_timing)
                if is_loose.any():
                    is_open = is_open | (is_loose & self._rests_on(piece))
        return np.asarray(is_open & self.rests_on_fit)

    def rests_on_no_events(self, fits: Sequence[Fit]) -> Bools:
        """For each time and subject, whether nobody like her had any of the causes that count.

        Her value then seems certain to the delta method, although it is not.
        """
        causes = causes_counted(self.measure.cause, len(fits))
        has_none = self.rests_on_fit
        for piece in self.path:
            for cause in causes:
                is_empty = fits[cause].has_no_events_at(_in_force(piece, cause, fits[cause]))
                has_none = has_none & (is_empty | ~self._rests_on(piece))
        return np.asarray(has_none)

    def _rests_on(self, piece: Piece) -> Bools:
        """For each time and subject, whether a piece of the path bears on her value."""
        measure = self.measure
        is_ahead = (self.given < piece.stop) & (piece.start < measure.cured_after)
        if measure.is_of_uncured or measure.rests_on_cure or isinstance(measure, TimeReached):
            return np.asarray(is_ahead)
        return np.asarray(is_ahead & (piece.start < self.times))


def _spared_after(path: Sequence[Piece], time: float, n_causes: int) -> list[Piece]:
    """The same path, on which none of the fitted causes strikes after this time."""
    before = [replace(piece, stop=min(piece.stop, time)) for piece in path if piece.start < time]
    return [*before, replace(before[-1], start=time, stop=np.inf, spared=range(n_causes))]


def _cut_at_periods(path: Sequence[Piece], fits: Sequence[Fit]) -> list[Piece]:
    """A curve has a corner where a period ends, and sums over time must allow for that."""
    cuts = cuts_in(np.vstack([fit.study.terms.schedule for fit in fits]))
    pieces = []
    for piece in path:
        inside = cuts[(piece.start < cuts) & (cuts < piece.stop)].tolist()
        ends = pairwise([piece.start, *inside, piece.stop])
        pieces += [replace(piece, start=start, stop=stop) for start, stop in ends]
    return pieces


def _in_force(piece: Piece, cause: int, fit: Fit) -> Covariates:
    """A cause's covariates in a piece that lies within one period."""
    return covariates_at(piece.covariates[cause], fit.study.terms.schedule, piece.stop)


def counted_fits(fits: Sequence[Fit], measure: Measure) -> Sequence[Fit]:
    """The fits of the causes that the measure counts."""
    return [fits[cause] for cause in causes_counted(measure.cause, len(fits))]


def is_cure_unproven(fits: Sequence[Fit], measure: Measure) -> bool:
    """It does not matter once the user has assumed a cure."""
    is_assumed = measure.cured_after < np.inf or not measure.rests_on_fit
    return not is_assumed and any(fit.is_cure_unproven for fit in counted_fits(fits, measure))


def may_be_reached_later(fits: Sequence[Fit], measure: Measure) -> bool:
    """Whether a curve that stays short of a target might still reach it after follow-up."""
    says_nothing_later = not (fits[0].study.terms.has_cure or fits[0].time_axis.is_continuous)
    return (says_nothing_later and measure.cured_after == np.inf) or is_cure_unproven(fits, measure)


def open_side(fits: Sequence[Fit], measure: Measure, times: Floats) -> Floats:
    """If a cure is unproven, events may go on. A risk after follow-up is then a lower bound."""
    is_bound = is_cure_unproven(fits, measure) and not isinstance(measure, TimeReached)
    is_later = np.isinf(times) | (times > _JUST_BEYOND * fits[0].study.last_times[1])
    return np.where(is_bound & is_later, 1.0 if measure.rises_with_events else -1.0, 0.0)


def last_counted_event(fits: Sequence[Fit]) -> float:
    return fits[0].study.timing.cure_time or max(fit.study.last_times[0] for fit in fits)


def is_past_last_event(fits: Sequence[Fit], given: Floats, stratum: Ints | None = None) -> Bools:
    """Whether the curves are flat from ``given`` on only because the events have run out."""
    study, last_event = fits[0].study, last_counted_event(fits)
    is_cure_observed = bool(study.timing.cure_time and study.terms.has_cure)
    is_assumed = not (fits[0].time_axis.is_continuous or is_cure_observed)
    is_past = snap(given.ravel(), np.array([last_event])) >= last_event
    is_past = is_past.reshape(given.shape)
    if stratum is not None:
        own = np.max([fit.study.by_stratum["last_event"] for fit in fits], axis=0)[stratum]
        is_past = is_past | ((given >= own) & (own > -np.inf))
    return np.asarray(is_assumed & is_past)
