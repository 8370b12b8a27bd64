"""The one engine of risks: a measure along a path of covariates, over one or two causes.

Time is cut into steps. In a step, each cause's model gives the chance ``q`` of that cause for a
subject who is event-free at the step's start. A measure is the sum over the steps of the chance of
being event-free so far, times the chance of a cause that counts, times the worth of that.

Arrays run over the steps, the times asked for and the subjects, in that order. An axis on which
they do not depend has the length 1.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, NamedTuple, cast

import numpy as np

from .._curves.curve import Baseline, Curve, Derivatives
from .._curves.smooth.baseline import SmoothBaseline
from .._curves.sums import batches, tail_sums
from .._data.life_table import Lives
from .._data.rows import Covariates
from .._typing import Floats, Ints
from .measures import MEASURES, Measure, Rate

# Up to the first number of event times each has a step of its own. Beyond it there are the second
# number of steps. A mean gets more, because it depends on when in a step the events fall.
_STEPS_FOR_SHARES, _STEPS_FOR_MEANS = (250, 100), (2000, 200)


@dataclass(frozen=True)
class Path:
    """The covariates of n subjects: from ``starts[j]`` on, they are ``pieces[j][cause]``.

    In the second piece, they are ``spared`` the causes that are marked there.
    """

    pieces: Sequence[Sequence[Covariates]]
    starts: Sequence[float] = (-np.inf,)
    spared: Sequence[int] = (0, 0)

    def __len__(self) -> int:
        return len(self.pieces[0][0])

    def take(self, rows: Ints) -> "Path":
        return replace(self, pieces=[[each.take(rows) for each in piece] for piece in self.pieces])


class Slopes(NamedTuple):
    """Each subject's derivatives in one model's coefficients (p + q, T, n) and in its baseline."""

    by_params: Floats
    by_baseline: Derivatives

    def stacked(self, numbers: Ints) -> Floats:
        """One matrix: a row for each coefficient, and then for each of the sorted ``numbers``."""
        size, shape = self.by_params[0].size, self.by_params.shape[1:]
        case, total = np.arange(size).reshape(shape), np.zeros((len(numbers) + 1) * size)
        for number, slope in self.by_baseline:
            # The number 0 stands for no parameter. It lands in a first row, which is left out.
            row = np.searchsorted(numbers, number, side="right")
            cell, slope = np.broadcast_arrays(row * size + case, slope)
            total += np.bincount(cell.ravel(), slope.ravel(), len(total))
        return np.vstack([self.by_params.reshape(-1, size), total.reshape(-1, size)[1:]])


class _Pulls(NamedTuple):
    """Each subject's derivatives in u and in eta, (T, n) for each piece, and in the baseline."""

    by_piece: list[tuple[Floats, Floats]]
    by_baseline: Derivatives


class _Cause:
    """One cause's chance ``q`` in each step."""

    def __init__(
        self, hazard: Baseline, u: Floats, r: Floats, starts: Floats, stops: Floats
    ) -> None:
        self.start, self.stop = hazard.at(starts, r), hazard.at(stops, r)
        # One exponential gives both the chance of being susceptible and that of being cured.
        with np.errstate(over="ignore", divide="ignore"):
            odds_of_cure = np.exp(self.start.value - u)
            self.susceptible, self.cured = 1 / (1 + odds_of_cure), 1 / (1 + 1 / odds_of_cure)
        self.failing = -np.expm1(np.minimum(self.start.value - self.stop.value, 0))
        if self.stop.ended.any():
            self.failing = np.where(self.stop.ended, ~self.start.ended, self.failing)
        self.q = self.susceptible * self.failing

    def derivatives(self, by_q: Floats) -> tuple[Floats, Floats, Derivatives]:
        """Turn derivatives in ``q`` into those in u, in eta and in the baseline."""
        by_u = by_q * (self.q * self.cured)
        by_stop = by_q * ((self.susceptible - self.q) * (self.failing > 0))
        ends = (self.start, -(by_u + by_stop)), (self.stop, by_stop)
        by_eta = ends[0][1] * self.start.by_eta + by_stop * self.stop.by_eta
        return by_u, by_eta, [(k, by * slope) for end, by in ends for k, slope in end.by_baseline]


class _Background(NamedTuple):
    """The chance ``q`` of dying of other causes in each step. It has no parameters."""

    q: Floats


def _background_between(models: Sequence[Curve], lives: Lives, edges: Floats) -> Floats:
    """The life table's hazard between successive ``edges``, counted from the model's origin."""
    origin = cast(SmoothBaseline, models[0].baseline).origin
    return np.diff(lives.hazard_until(np.maximum(edges, origin)), axis=0)


class Course:
    """The expected worth of each subject's events after ``given`` (1, n) and by ``until`` (T, n).

    ``models`` are that of the event, and that of any competing cause. `courses` makes these.
    """

    def __init__(
        self,
        models: Sequence[Curve],
        path: Path,
        measure: Measure,
        given: Floats,
        until: Floats,
        stops: Any = (),
    ) -> None:
        self.models, self.path, self.measure = models, path, measure
        self.given, self.until = given, np.maximum(given, until)
        first, last = float(given.min(initial=np.inf)), float(until.max(initial=-np.inf))
        self.inner = np.unique([t for t in (*path.starts, *stops) if first < t < last])
        self.n_times = len(until)
        self.worth: Floats | float = 1.0
        self.competing_first: Floats | float = 0.0
        if len(models) > 1 or measure.is_timed:
            is_smooth = models[0].baseline.is_smooth
            (self._cut_at_nodes if is_smooth else self._cut_at_event_times)(first, last)
        self.piece = np.searchsorted(path.starts, np.append(first, self.inner), side="right") - 1

    def _cut_at_nodes(self, first: float, last: float) -> None:
        """Make the steps those of a quadrature, in which an event costs all the later nodes."""
        # A subject's curve has a corner at her given time. Many such times make the nodes dense.
        corners = np.unique(self.given)
        corners = np.append(self.inner, corners[:: -(-len(corners) // 8) or 1])
        times, weights = self.models[0].baseline.quadrature(first, last, corners.tolist())
        self.inner, self.competing_first = np.union1d(self.inner, times[times < last]), 0.5
        if self.measure.is_timed:
            early, late = (
                self.measure.worth(times + shift * last, last) for shift in (-1e-6, 1e-6)
            )
            costs = weights * (early - late) / max(2e-6 * last, 1e-300)
            by_step = np.bincount(np.searchsorted(self.inner, times), costs, len(self.inner) + 1)
            at_end = self.measure.worth(np.array(last), last)
            self.worth = tail_sums(by_step.astype(float))[:, None, None] + at_end

    def _cut_at_event_times(self, first: float, last: float) -> None:
        """Make the steps, and find two things in each from the baselines' own subject.

        ``worth`` is the mean worth of the step's events, weighted by their chances.
        ``competing_first`` is P(the competing cause comes first | both would strike in the step).
        """
        hazards = [model.baseline for model in self.models]
        times = np.unique(np.concatenate([hazard.cuts(first, last) for hazard in hazards]))
        most, fewer = _STEPS_FOR_MEANS if self.measure.is_timed else _STEPS_FOR_SHARES
        stride = -(-len(times) // fewer) if len(times) > most else 1
        self.inner = np.union1d(self.inner, times[times < last][::stride])
        if stride > 1 and self.measure.is_timed:
            # Where events are sparse, steps with equally many of them would be too long.
            evenly = np.searchsorted(times, np.linspace(times[0], times[-1], fewer))
            self.inner = np.union1d(self.inner, times[evenly][times[evenly] < last])
        step, n_steps = np.searchsorted(self.inner, times), len(self.inner) + 1
        survival = np.array([_survival(hazard, np.append(first, times)) for hazard in hazards])

        def by_step(values: Floats) -> Floats:
            return np.bincount(step, values, n_steps).astype(float)[:, None, None]

        if self.measure.is_timed:
            failing = np.maximum(-np.diff(survival.prod(axis=0)), 1e-300)
            worth = by_step(failing * self.measure.worth(times, last))
            self.worth = worth / np.maximum(by_step(failing), 1e-300)
        if len(hazards) > 1:
            # At a shared time the event comes first, so a step with one time gets 0.
            event, competing = -np.diff(survival)
            earlier = competing.cumsum() - competing
            earlier -= earlier[np.searchsorted(step, step)]
            pairs = np.maximum(by_step(event) * by_step(competing), 1e-300)
            self.competing_first = np.clip(by_step(event * earlier) / pairs, 0, 1)

    def batches(self, cells: int = 1) -> list[slice]:
        return batches(len(self.path), max(len(self.piece), cells) * len(self.until))

    def _ends(self, rows: slice) -> tuple[Floats, Floats]:
        given, until = of_rows(self.given, rows), of_rows(self.until, rows)
        if not self.inner.size:
            return given[None], until[None]
        edges = np.clip(np.r_[-np.inf, self.inner, np.inf][:, None, None], given, until)
        return edges[:-1], edges[1:]

    def _cause(self, m: int, rows: slice) -> _Cause:
        by_piece = [self.models[m].predictors(piece[m].take(rows)) for piece in self.path.pieces]
        u, r = by_piece[0]
        if len(by_piece) > 1:
            u, r = np.array(by_piece)[self.piece, :, None].swapaxes(0, 1)
        # Without latency covariates everyone has the same hazard, which is then worked out once.
        r = r[..., :1] if (r == r[..., :1]).all() else r
        u = np.full_like(u, np.inf) if self.measure.susceptible else u
        if self.path.spared[m]:
            u = np.where((self.piece == 1)[:, None, None], -np.inf, u)
        return _Cause(self.models[m].baseline, u, r, *self._ends(rows))

    @property
    def _if_both(self) -> Floats | float:
        """What to take off if both causes would strike in one step, as only the first counts."""
        event, competing = self.measure.counts
        return event * self.competing_first + competing * (1 - self.competing_first)

    def _gains(self, rows: slice) -> tuple[list[Any], Floats | float, Floats]:
        """The causes, the worth of an event in each step for all who start, and the step's gain."""
        causes: list[Any] = [self._cause(m, rows) for m in range(len(self.models))]
        if self.measure.all_cause:
            starts, stops = np.broadcast_arrays(*self._ends(rows))
            lives, edges = self.path.pieces[0][0].lives[rows], np.vstack([starts[:1], stops])
            causes.append(_Background(-np.expm1(-_background_between(self.models, lives, edges))))
        q, counted, passing = causes[0].q, self.measure.counts[0] * causes[0].q, 1 - causes[0].q
        for other in causes[1:]:
            counted = counted + other.q * (self.measure.counts[1] - self._if_both * q)
            passing *= 1 - other.q
        at_stake = self.worth
        if len(passing) > 1:
            event_free = np.concatenate([np.ones_like(q[:1]), passing[:-1].cumprod(axis=0)])
            at_stake = at_stake * event_free
        return causes, at_stake, at_stake * counted

    def values(self) -> Floats:
        """Each subject's own, (T, n)."""
        found = [self._total(self._gains(rows)[2]) for rows in self.batches()]
        return np.hstack(found or [np.zeros((self.n_times, 0))])

    def _total(self, gains: Floats) -> Floats:
        return np.asarray(gains.sum(axis=0))

    def totals(self, weights: Floats) -> Floats:
        """``values() @ weights.T``, without holding every value at once."""
        each = (self._total(self._gains(rows)[2]) @ weights[..., rows].T for rows in self.batches())
        return np.asarray(sum(each))

    def _directly(self, m: int, causes: Sequence[Any], at_stake: Floats | float) -> Floats:
        """The derivative of each step's own gain in the chance of cause ``m``."""
        other = causes[1 - m].q if len(causes) > 1 else 0.0
        return np.asarray(at_stake * (self.measure.counts[m] - self._if_both * other))

    def _steps_by_piece(self) -> list[slice]:
        bounds = np.searchsorted(self.piece, range(len(self.path.pieces) + 1))
        return [slice(*pair) for pair in pairwise(bounds)]

    def _pulls(self, rows: slice) -> tuple[Floats, list[_Pulls]]:
        causes, at_stake, gains = self._gains(rows)
        # A higher chance in one step adds to its gain, and takes from all the later ones.
        later = gains[::-1].cumsum(axis=0)[::-1] - gains if len(gains) > 1 else None
        pulls = []
        for m, cause in enumerate(causes[: len(self.models)]):
            by_q = self._directly(m, causes, at_stake)
            if later is not None:
                by_q = by_q - later / np.maximum(1 - cause.q, 1e-16)
            by_u, by_eta, by_baseline = cause.derivatives(by_q)
            by_piece = [(by_u[own].sum(0), by_eta[own].sum(0)) for own in self._steps_by_piece()]
            pulls.append(_Pulls(by_piece, by_baseline))
        return gains.sum(axis=0), pulls

    def _designs(self, m: int, rows: slice) -> Iterator[tuple[Floats, Floats]]:
        """The centred covariates of each piece."""
        model = self.models[m]
        for own in (piece[m] for piece in self.path.pieces):
            yield own.incidence[rows] - model.incidence_centre, own.latency[rows] - model.centre

    def slopes(self, rows: slice) -> tuple[Floats, list[Slopes]]:
        """The values of some subjects, and their derivatives in each model."""
        (values, pulls), slopes = self._pulls(rows), []
        for m, own in enumerate(pulls):
            pieces = zip(self._designs(m, rows), own.by_piece, strict=True)
            by_params = sum(
                np.vstack([x.T[:, None] * u, z.T[:, None] * eta]) for (x, z), (u, eta) in pieces
            )
            slopes.append(Slopes(np.asarray(by_params), own.by_baseline))
        return values, slopes

    def with_gradients(self, weights: Floats) -> tuple[Floats, Floats]:
        """Each subject's value (T, n), and the gradients (T, c, .) of ``values @ weights.T``."""
        values, size = np.empty((self.n_times, len(self.path))), (self.n_times, len(weights))
        by_params = [np.zeros((*size, model.layout.size)) for model in self.models]
        by_number = [np.zeros((*size, model.n_baseline + 1)) for model in self.models]
        time, which = np.ogrid[: size[0], : size[1]]
        for rows in self.batches():
            (values[:, rows], pulls), w = self._pulls(rows), weights[:, rows]
            for m, own in enumerate(pulls):
                pieces = zip(self._designs(m, rows), own.by_piece, strict=True)
                for (x, z), (by_u, by_eta) in pieces:
                    parts = by_u @ (w[:, :, None] * x), by_eta @ (w[:, :, None] * z)
                    by_params[m] += np.concatenate(parts, axis=2).swapaxes(0, 1)
                for number, slope in own.by_baseline:
                    total = self._weighted(slope, values[:, rows], w)
                    np.add.at(by_number[m], (time, which, number), total)
        by_model = [np.dstack([a, b[..., 1:]]) for a, b in zip(by_params, by_number, strict=True)]
        return values, np.dstack(by_model)

    def _weighted(self, slope: Floats, values: Floats, weights: Floats) -> Floats:
        """Add up derivatives in the baseline over the subjects, for each step, time and weight."""
        return slope @ weights.T


class Chain(Course):
    """One course that is read at several ``times`` on its way, so that one pass serves them all.

    It has no `slopes`. The derivative of the value V at a time, in an earlier step's chance, is
    ``a - V b``. Neither a nor b depends on the time, so both are worked out once, side by side.
    """

    def __init__(
        self,
        models: Sequence[Curve],
        path: Path,
        measure: Measure,
        given: Floats,
        times: Floats,
    ) -> None:
        super().__init__(models, path, measure, given, times.max(keepdims=True)[None], times)
        # Each row marks the steps that are over by one of the times.
        is_over = times[:, None] >= np.append(self.inner, self.until)
        self.over, self.n_times = 1.0 * is_over, len(times)

    def _total(self, gains: Floats) -> Floats:
        return np.asarray(self.over @ gains[:, 0])

    def _pulls(self, rows: slice) -> tuple[Floats, list[_Pulls]]:
        causes, at_stake, gains = self._gains(rows)
        so_far, values, pulls = gains.cumsum(axis=0), self._total(gains), []

        def summed(both: Floats, steps: slice) -> Floats:
            a, b = self.over[:, steps] @ both[steps].swapaxes(0, 1)
            return np.asarray(a - values * b)

        for m, cause in enumerate(causes[: len(self.models)]):
            b = 1 / np.maximum(1 - cause.q, 1e-16)
            a = self._directly(m, causes, at_stake) + so_far * b
            by_u, by_eta, by_baseline = cause.derivatives(np.hstack([a, b]))
            by_piece = [(summed(by_u, own), summed(by_eta, own)) for own in self._steps_by_piece()]
            pulls.append(_Pulls(by_piece, by_baseline))
        return values, pulls

    def _weighted(self, slope: Floats, values: Floats, weights: Floats) -> Floats:
        a, b = slope[:, :1] @ weights.T, slope[:, 1] @ (weights[:, None] * values).swapaxes(1, 2)
        return np.asarray(self.over.T[:, :, None] * (a - np.moveaxis(b, 0, 2)))


def courses(
    models: Sequence[Curve],
    path: Path,
    measure: Measure,
    given: Floats,
    times: Floats,
    *,
    with_slopes: bool = False,
) -> Iterator[Course]:
    """One course for all the times if that changes no value, and otherwise one for each."""
    if isinstance(measure, Rate):
        instants = measure.instant(times).T[:, :, None, None]
        yield from (Course(models, path, measure, *instant) for instant in instants)
        return
    is_plain = len(given) == 1 and not measure.is_timed
    if is_plain and len(models) == len(path.starts) == 1:
        yield Course(models, path, measure, given[None], times[:, None])
    elif (
        is_plain
        and 1 < len(times) <= _STEPS_FOR_SHARES[0]
        and not with_slopes
        and _has_exact_steps(models)
    ):
        yield Chain(models, path, measure, given[None], times)
    else:
        yield from (Course(models, path, measure, given[None], t) for t in times[:, None, None])


def _has_exact_steps(models: Sequence[Curve]) -> bool:
    """Whether cutting a course at further times leaves its values as they are."""
    if len(models) == 1:
        return True
    cuts = np.unique(np.concatenate([model.baseline.cuts(-np.inf, np.inf) for model in models]))
    return not models[0].baseline.is_smooth and len(cuts) <= _STEPS_FOR_SHARES[0]


def before_entry(model: Curve, covariates: Covariates, entry: Floats) -> Course:
    """The chance that a subject like each of these has the event before she can enter."""
    path, always = Path([[covariates]]), np.array([[-np.inf]])
    return Course([model], path, MEASURES["risk"], always, entry[None])


def step_chances(model: Curve, covariates: Covariates, times: Floats) -> Floats:
    """The chance (K, n) of the event by each time, for those event-free at the time before."""
    starts, stops = np.append(-np.inf, times[:-1])[:, None], times[:, None]
    return np.asarray(_Cause(model.baseline, *model.predictors(covariates), starts, stops).q)


def source_weights(models: Sequence[Curve], path: Path, entry: Floats) -> Floats:
    """How many subjects each stands for, her ghosts included: 1 / P(event-free at entry)."""
    pairs = zip(models, path.pieces[0], strict=True)
    entering = [np.maximum(1 - before_entry(*pair, entry).values()[0], 1e-16) for pair in pairs]
    if (lives := path.pieces[0][0].lives) is not None:
        # Those who died of other causes before they could enter are hidden too.
        edges = np.array([np.full_like(entry, -np.inf), entry])
        entering.append(np.exp(-_background_between(models, lives, edges)[0]))
    return np.asarray(1 / np.prod(entering, axis=0))


def of_rows(values: np.ndarray, rows: slice) -> np.ndarray:
    """The values of some subjects, unless all of them share one."""
    return values if values.shape[-1] == 1 else values[..., rows]


def _survival(hazard: Baseline, times: Floats) -> Floats:
    cumulative = hazard.at(times, 1.0)
    return np.where(cumulative.ended, 0.0, np.exp(-cumulative.value))
