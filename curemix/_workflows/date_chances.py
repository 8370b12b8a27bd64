"""The chance of each time in an undated event's window, and the drawing of one of them.

`chances_of_times` is the formula, and `draw_from_table` draws from it. That takes work for every
subject at every time, so `draw_by_search` is the fast path for untied times.

A *position* is a number of event times that have been passed.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._curves.curve import Curve
from .._curves.sums import batches
from .._data.rows import Covariates
from .._typing import Bools, Floats, Ints

NO_POSITION = 0
_NO_PIECE = -1
# The days of a pregnancy are fewer than this.
_MANY_TIMES = 500
_MOST_PROPOSALS = 50


class Spans(NamedTuple):
    """Each span belongs to an ``owner``, and has the times after ``start`` and up to ``stop``."""

    owner: Ints
    start: Ints
    stop: Ints

    def holds(self, n_times: int) -> Bools:
        """Whether each time lies in each span, (K, spans)."""
        position = np.arange(1, n_times + 1)[:, None]
        return (self.start < position) & (position <= self.stop)


class CauseModel(NamedTuple):
    """One cause's ``curve``, with the covariates of each piece and those of a typical subject."""

    curve: Curve
    of_pieces: Covariates
    typical: Covariates


@dataclass(frozen=True)
class UndatedEvents:
    """Each of n subjects had an event of some ``cause`` at one of the ``times`` in her window.

    The ``pieces`` of her follow-up give her covariates. Outside them she is a typical subject.
    """

    times: Floats
    models: Sequence[CauseModel]
    cause: Ints
    windows: Spans
    pieces: Spans

    def __len__(self) -> int:
        return len(self.cause)

    def take(self, subjects: Ints) -> "UndatedEvents":
        """Some of the subjects, who are in rising order."""
        own = np.flatnonzero(np.isin(self.pieces.owner, subjects))
        windows, pieces = self.windows, self.pieces
        owner = np.searchsorted(subjects, pieces.owner[own])
        return replace(
            self,
            models=[model._replace(of_pieces=model.of_pieces.take(own)) for model in self.models],
            cause=self.cause[subjects],
            windows=Spans(
                np.arange(len(subjects)), windows.start[subjects], windows.stop[subjects]
            ),
            pieces=Spans(owner, pieces.start[own], pieces.stop[own]),
        )

    @cached_property
    def stretches(self) -> tuple[Spans, Ints]:
        """The windows, cut wherever a piece starts or stops, and the piece that each lies in."""
        # These keys lay the subjects' positions end to end, so that one sort orders them all.
        base = len(self.times) + 1
        opens, closes = (self.windows.owner * base + end for end in self.windows[1:])
        enters, leaves = (self.pieces.owner * base + end for end in self.pieces[1:])
        cuts = np.unique(np.concatenate([opens, closes, enters, leaves]))
        owner = cuts[:-1] // base
        is_inside = (opens[owner] <= cuts[:-1]) & (cuts[1:] <= closes[owner])
        owner, start, stop = owner[is_inside], cuts[:-1][is_inside], cuts[1:][is_inside]
        # Only the last piece to have started can hold a stretch.
        order = np.lexsort((leaves, enters))
        piece = np.append(_NO_PIECE, order)[np.searchsorted(enters[order], start, "right")]
        has_piece = piece != _NO_PIECE
        has_piece[has_piece] = stop[has_piece] <= leaves[piece[has_piece]]
        return Spans(owner, start % base, stop % base), np.where(has_piece, piece, _NO_PIECE)


def draw_positions(events: UndatedEvents, rng: np.random.Generator) -> Ints:
    """The position of each subject's event, or `NO_POSITION` if no time has any chance."""
    draw = draw_by_search if len(events.times) > _MANY_TIMES else draw_from_table
    return draw(events, rng)


def chances_of_times(events: UndatedEvents) -> Floats:
    """Each subject's chance (K, n) of her cause at each time, with none before in her window."""
    times, n = events.times, len(events)
    # q is the chance (causes, K, n) of each cause at a time, for those who are event-free until it.
    q = np.empty((len(events.models), len(times), n))
    time, piece = np.nonzero(events.pieces.holds(len(times)))
    for chances, model in zip(q, events.models, strict=True):
        chances[:] = _step_chances(model.curve, model.typical, times)
        by_piece = _step_chances(model.curve, model.of_pieces, times)
        chances[time, events.pieces.owner[piece]] = by_piece[time, piece]
    q *= events.windows.holds(len(times))
    event_free = np.insert((1 - q).prod(axis=0).cumprod(axis=0)[:-1], 0, 1, axis=0)
    # At a shared time the causes come in order, so she must escape those before hers.
    strikes = q * np.insert((1 - q[:-1]).cumprod(axis=0), 0, 1, axis=0)
    return np.asarray(event_free * strikes[events.cause, :, np.arange(n)].T)


def _step_chances(curve: Curve, covariates: Covariates, times: Floats) -> Floats:
    """The chance (K, n) of the event by each time, for those event-free at the time before."""
    log_event_free = curve.log_event_free(covariates, np.append(-np.inf, times)[:, None]).value
    chances = -np.expm1(np.minimum(np.diff(log_event_free, axis=0), 0))
    return np.broadcast_to(chances, (len(times), len(covariates)))


def draw_from_table(events: UndatedEvents, rng: np.random.Generator) -> Ints:
    """Take the first time at which her running chance passes a random share of its total."""
    drawn = np.empty(len(events), dtype=np.intp)
    for some in batches(len(events), len(events.times) // 8):
        running = chances_of_times(events.take(np.arange(some.start, some.stop))).cumsum(axis=0)
        is_past = running > rng.random(running.shape[1]) * running[-1]
        drawn[some] = np.where(running[-1] > 0, 1 + is_past.argmax(axis=0), NO_POSITION)
    return drawn


def draw_by_search(events: UndatedEvents, rng: np.random.Generator) -> Ints:
    """A fast path that draws from the same distribution as `draw_from_table`, by rejection.

    A time is proposed as if hers were the only cause, and is kept with her chance of escaping the
    others until then. With one cause every proposal is kept, and the two give the same draws.
    """
    drawn, waiting = np.full(len(events), NO_POSITION), np.arange(len(events))
    for _ in range(_MOST_PROPOSALS):
        some = events.take(waiting)
        proposed = _by_own_cause(some, rng.random(len(some)))
        if len(events.models) == 1:
            return proposed
        is_kept = rng.random(len(some)) < _chance_of_escaping_others(some, proposed)
        drawn[waiting[is_kept]] = proposed[is_kept]
        waiting = waiting[~is_kept]
        if not waiting.size:
            return drawn
    # Those who are left are all but certain to meet another cause first.
    drawn[waiting] = draw_from_table(events.take(waiting), rng)
    return drawn


def _by_own_cause(events: UndatedEvents, shares: Floats) -> Ints:
    """Find, by bisection, where each subject's risk passes a share of that in her whole window."""
    drawn = np.empty(len(events), dtype=np.intp)
    for cause in np.unique(events.cause):
        subjects = np.flatnonzero(events.cause == cause)
        own = events.take(subjects)
        escaping = _Escaping(own, own.models[cause])
        low, high = own.windows.start, own.windows.stop
        whole_risk = -np.expm1(escaping.log_chance(high))
        while (high - low > 1).any():
            middle = (low + high) // 2
            is_past = -np.expm1(escaping.log_chance(middle)) > shares[subjects] * whole_risk
            low, high = np.where(is_past, low, middle), np.where(is_past, middle, high)
        drawn[subjects] = np.where(whole_risk > 0, high, NO_POSITION)
    return drawn


def _chance_of_escaping_others(events: UndatedEvents, position: Ints) -> Floats:
    """She must escape the causes before hers at that time too, and those after hers until it."""
    log_chance = np.zeros(len(events))
    for other, model in enumerate(events.models):
        until = np.where(other < events.cause, position, position - 1)
        log_chance += np.where(other == events.cause, 0, _Escaping(events, model).log_chance(until))
    return np.exp(log_chance)


class _Escaping:
    """Each subject's chance of escaping one cause, from the start of her window.

    It is the product, over the stretches of her window, of ``G(stop) / G(start)``.
    """

    def __init__(self, events: UndatedEvents, model: CauseModel) -> None:
        self.model, self.n, self.times = model, len(events), np.append(-np.inf, events.times)
        self.stretches, piece = events.stretches
        self.has_piece = piece != _NO_PIECE
        self.covariates = model.of_pieces.take(piece[self.has_piece])
        self.at_start = self._log_event_free(self.stretches.start)

    def log_chance(self, until: Ints) -> Floats:
        owner, start, stop = self.stretches
        since = self._log_event_free(np.clip(until[owner], start, stop)) - self.at_start
        return np.bincount(owner, np.minimum(since, 0), self.n).astype(float)

    def _log_event_free(self, position: Ints) -> Floats:
        """log G at one position in each stretch."""
        times, values = self.times[position][None], np.empty(len(position))
        groups = (self.has_piece, self.covariates), (~self.has_piece, self.model.typical)
        for among, covariates in groups:
            if among.any():
                values[among] = self.model.curve.log_event_free(covariates, times[:, among]).value[
                    0
                ]
        return values
