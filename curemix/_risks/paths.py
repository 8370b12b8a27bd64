"""Risk along a path of covariates, with or without a competing cause.

Time is cut into steps at *knots*. In a step, each cause's cure model gives the chance ``q`` of that
cause for a subject who is event-free at the step's start. A risk is the sum over the steps of the
chance of being event-free so far, times the chance of the cause in that step.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._data.rows import Covariates
from .._hazards.fitted_model import FittedModel, Risk
from .._hazards.sums import tail_sums
from .._typing import Floats, Ints

EVENT, COMPETING, EITHER = range(3)
# With two causes every event time is a knot, unless there are more than this.
_MAX_EXACT_KNOTS = 250
_COARSE_KNOTS = 100
_CELLS_AT_ONCE = 32_768


@dataclass(frozen=True)
class Path:
    """The covariates of n subjects: from ``starts[j]`` on, they are ``pieces[j][model]``."""

    starts: Sequence[float]
    pieces: Sequence[Sequence[Covariates]]

    def __len__(self) -> int:
        return len(self.pieces[0][0])


class PathRisk:
    """The chance of a ``cause`` between the times ``given`` and ``until``.

    ``models`` are that of the event, and that of the competing cause if there is one. Derivatives
    are in each model's coefficients and its cumulative hazard at the knots, one after the other.
    """

    def __init__(
        self, models: Sequence[FittedModel], path: Path, given: float, until: float, cause: int
    ) -> None:
        self.models, self.path, self.cause = models, path, cause
        until = max(given, until)
        inner = np.array([start for start in path.starts if given < start < until])
        if len(models) == 2:
            times = _event_times(models, given, until)
            step = -(-len(times) // _COARSE_KNOTS) if len(times) > _MAX_EXACT_KNOTS else 1
            inner = np.union1d(inner, times[times < until][::step])
        knots = np.concatenate([[given], inner, [until]])
        self.positions = [model.position(knots) for model in models]
        self.piece = np.searchsorted(path.starts, knots[:-1], side="right") - 1
        self.competing_first = _competing_first(models, knots)[:, None]

    def values(self) -> Floats:
        return np.concatenate([self._block(rows)[0] for rows in self._blocks()] or [np.zeros(0)])

    def values_and_gradients(self, weights: Floats) -> tuple[Floats, Floats]:
        """Each subject's risk, and the gradients of ``weights @ risk`` in all the parameters."""
        values, total = np.empty(len(self.path)), np.zeros(())
        for rows, block_values, derivatives in self._derivatives():
            values[rows] = block_values
            total = total + weights[:, rows] @ derivatives.T
        gradients, start = [], 0
        for model, positions in zip(self.models, self.positions, strict=True):
            middle, n_times = start + model.layout.size, len(model.baseline.grid)
            stop = middle + len(positions)
            by_knot = (np.bincount(positions, row, n_times + 2) for row in total[:, middle:stop])
            gradients += [total[:, start:middle], np.array(list(by_knot))[:, 1:-1]]
            start = stop
        return values, np.hstack(gradients)

    def variances(self, covariance: Floats) -> Floats:
        """The delta method for each subject, with the covariance of what the derivatives are in."""
        found = [((covariance @ d) * d).sum(axis=0) for _, _, d in self._derivatives()]
        return np.concatenate(found or [np.zeros(0)])

    def _blocks(self) -> Iterator[slice]:
        size = max(_CELLS_AT_ONCE // len(self.piece), 1)
        return (slice(start, start + size) for start in range(0, len(self.path), size))

    def _step_risks(self, m: int, rows: Any) -> Risk:
        model, positions = self.models[m], self.positions[m]
        by_piece = [model.predictors(piece[m].take(rows)) for piece in self.path.pieces]
        u, r = by_piece[0] if len(by_piece) == 1 else np.array(by_piece)[self.piece].swapaxes(0, 1)
        before: Any = positions[:-1, None]
        return model.risk(u, r, positions[1:, None], before)

    def _block(self, rows: slice) -> tuple[Floats, list[Risk], Floats, Floats]:
        """The risks, each model's chances by step, the survival to each step, and its gain."""
        risks = [self._step_risks(m, rows) for m in range(len(self.models))]
        q1, q2 = risks[0].value, risks[1].value if len(risks) == 2 else 0.0
        event_free = np.ones_like(q1)
        np.cumprod(((1 - q1) * (1 - q2))[:-1], axis=0, out=event_free[1:])
        of_event, of_competing, of_both = self._weights_of_chances()
        gains = event_free * (of_event * q1 + of_competing * q2 - of_both * q1 * q2)
        return gains.sum(axis=0), risks, event_free, gains

    def _weights_of_chances(self) -> tuple[float, float, Floats | float]:
        """If both causes would strike in one step, only the first of them counts."""
        if self.cause == EVENT:
            return 1.0, 0.0, self.competing_first
        return (0.0, 1.0, 1 - self.competing_first) if self.cause == COMPETING else (1.0, 1.0, 1.0)

    def _derivatives(self) -> Iterator[tuple[slice, Floats, Floats]]:
        *of_cause, of_both = self._weights_of_chances()
        for rows in self._blocks():
            values, risks, event_free, gains = self._block(rows)
            later_gains = (tail_sums(gains.T).T - gains) if len(gains) > 1 else 0.0
            derivatives: list[Floats] = []
            for m, risk in enumerate(risks):
                other = risks[1 - m].value if len(risks) == 2 else 0.0
                # A higher chance in one step adds to its gain, and takes from all the later ones.
                by_q = event_free * (of_cause[m] - of_both * other)
                by_q -= later_gains / np.maximum(1 - risk.value, 1e-16)
                derivatives += self._through_model(m, rows, risk, by_q)
            yield rows, values, np.vstack(derivatives)

    def _through_model(self, m: int, rows: slice, risk: Risk, by_q: Floats) -> list[Floats]:
        by_alpha, by_beta = np.zeros(()), np.zeros(())
        for j, piece in enumerate(self.path.pieces):
            steps = slice(*np.searchsorted(self.piece, [j, j + 1]))
            by_u, by_eta = ((by_q[steps] * d[steps]).sum(axis=0) for d in (risk.by_u, risk.by_eta))
            by_alpha = by_alpha + piece[m].incidence[rows].T * by_u
            by_beta = by_beta + (piece[m].latency[rows] - self.models[m].centre).T * by_eta
        by_knot = np.zeros((len(by_q) + 1, by_q.shape[1]))
        by_knot[1:] = by_q * risk.by_until
        by_knot[:-1] += by_q * risk.by_given
        return [by_alpha, by_beta, by_knot]


def _event_times(models: Sequence[FittedModel], given: float, until: float) -> Floats:
    grids = [model.baseline.grid for model in models]
    times = np.unique(np.concatenate([np.append(grid.times, grid.end) for grid in grids]))
    return times[(given < times) & (times <= until)]


def _competing_first(models: Sequence[FittedModel], knots: Floats) -> Floats:
    """For each step, the chance that the competing cause comes first if both would strike in it.

    At a shared time the event comes first, so this is 0 for a step that holds one time. For a
    longer step it is that of a subject with each baseline's own hazard.
    """
    n_steps = len(knots) - 1
    if len(models) == 1 or not (times := _event_times(models, knots[0], knots[-1])).size:
        return np.zeros(n_steps)
    step: Ints = np.searchsorted(knots, times) - 1
    event, competing = (-np.diff(_survival(model, np.append(knots[0], times))) for model in models)
    earlier = competing.cumsum() - competing
    earlier -= earlier[np.searchsorted(step, step)]
    pairs = np.bincount(step, event, n_steps) * np.bincount(step, competing, n_steps)
    first = np.bincount(step, event * earlier, n_steps)
    return np.clip(np.divide(first, pairs, out=np.zeros(n_steps), where=pairs > 0), 0, 1)


def _survival(model: FittedModel, times: Floats) -> Floats:
    hazard, ended = model.baseline.at_position(model.position(times))
    return np.where(ended, 0.0, np.exp(-hazard))
