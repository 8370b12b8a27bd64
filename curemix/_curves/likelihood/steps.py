"""Taking a step safely, which both solvers do alike."""

from collections.abc import Iterable, Iterator

import numpy as np

from ..._typing import Floats
from .cohort import Cohort, Parameters
from .objective import Evaluation, Objective
from .stopping import NewtonStep

_MAX_HALVINGS = 12


class StartError(ValueError):
    """The likelihood is zero, to machine precision, at the starting values."""


def evaluate_start(objective: Objective, start: Parameters) -> Evaluation:
    if start.is_usable and -1e300 <= (first := objective.at(start)).value < np.inf:
        return first
    raise StartError


def relative_move(rows: Cohort, coefficients: Floats, move: Floats) -> float:
    """A predictor may move by 5 plus its own size, so an outlier does not hold back the rest."""
    parts = zip(
        rows.linear_predictors(coefficients),
        rows.layout.split(move),
        (rows.incidence, rows.latency),
        strict=True,
    )
    moves = [
        (np.abs(step @ design) / (5 + np.abs(predictor))).max()
        for predictor, step, design in parts
        if len(step)
    ]
    return float(max(moves, default=0.0))


def halvings(start: Parameters, step: NewtonStep) -> Iterator[Parameters]:
    """The Newton step, cut to the size that is allowed, and then halved again and again."""
    if np.isfinite(step.distance) and np.isfinite(step.size_of_move):
        for length in 0.5 ** np.arange(_MAX_HALVINGS) / max(step.size_of_move, 1.0):
            yield step.taken_from(start, length)


def first_no_worse(current: Evaluation, candidates: Iterable[Parameters]) -> Evaluation | None:
    """Find the first candidate that does not lower the objective by more than rounding error."""
    lowest = current.value - 1e-14 * (abs(current.value) + current.cohort.size)
    for candidate in candidates:
        if candidate.is_usable:
            following = current.objective.at(candidate)
            if lowest <= following.value < np.inf:
                return following
    return None


def is_informative(fitted: Evaluation) -> bool:
    """Whether every row's two linear predictors have a standard error below 1.

    Otherwise, as with a rare level, a fit to a subsample could point towards a lesser maximum.
    """
    part, covariance = fitted.cohort, fitted.information().inverse
    designs = (part.incidence, part.layout.incidence), (part.latency, part.layout.latency)
    return all(((covariance[own, own] @ x) * x).sum(axis=0).max() < 1 for x, own in designs)
