"""Sort a cohort and find its event times, once per fit."""

from bisect import bisect_left
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import lapack

from ..._data.rows import Layout, Rows
from ..._typing import Floats, Ints
from ..curve import MAX_ETA, Curve
from ..mixture import MixtureCurve
from ..step.baseline import TimeGrid, Windows, jump_times
from ..sums import CELLS_AT_ONCE, block_diagonal, sum_at_times

_EVENT, _LAST_WINDOW, _CENSORED, _CURED, _UNINFORMATIVE = range(5)


@dataclass(frozen=True)
class Parameters:
    """What the solver moves: the coefficients of the whitened designs, and the baseline."""

    coefficients: Floats
    baseline: Any

    @property
    def is_usable(self) -> bool:
        return self.baseline.is_usable and bool(np.isfinite(self.coefficients).all())


@dataclass(frozen=True)
class SortedCohort:
    """A cohort as the solver sees it: sorted, with whitened designs and times as positions.

    The rows come in five kinds, in this order:

    1. events at a finite jump of the baseline;
    2. events whose window holds its infinite jump, such as those after ``tail_start``;
    3. the censored;
    4. the cured;
    5. those who enter when no susceptible subject is left, and so carry no information.

    Attributes
    ----------
    order : ndarray, (n,)
        The row of the unsorted `Rows` behind each row here.
    incidence, latency : ndarray, (p, n) and (q, n)
        The whitened designs. The user's coefficients are ``to_user @ coefficients``.
    weights : ndarray, (n,)
        The cohort's weights divided by their mean, which is ``weight_unit``.
    entered, left : ndarray, (n,)
        The number of finite jumps at or before each entry, and each exit. An undated event of
        kind 2 leaves at the start of its window.
    windows : Windows
        Those of the events of kind 1.
    events, failed, followed, informative : slice
        The rows from the first to the last of kind 1, 2, 3 and 4.
    mean, deviation : ndarray, (p + q,)
        The mean and standard deviation of the user's columns.
    centre, offset_centre
        The latency covariates and offset of a typical case, to whom the baseline belongs.
    """

    order: Ints
    incidence: Floats
    latency: Floats
    offset: Floats
    latency_offset: Floats
    weights: Floats
    weight_unit: float
    entered: Ints
    left: Ints
    windows: Windows
    events: slice
    failed: slice
    followed: slice
    informative: slice
    grid: TimeGrid
    to_user: Floats
    mean: Floats
    deviation: Floats
    centre: Floats
    offset_centre: float

    @property
    def size(self) -> int:
        return len(self.order)

    @property
    def layout(self) -> Layout:
        return Layout(len(self.incidence), len(self.latency))

    @property
    def has_cure(self) -> bool:
        return bool(len(self.incidence))

    @cached_property
    def survived(self) -> Ints:
        """The number of finite jumps that each row is known to have passed without the event."""
        return np.append(self.windows.start, self.left[self.events.stop :])

    @cached_property
    def deaths(self) -> Floats:
        """The weight of the events at each finite jump; an undated one is at its window's last."""
        return sum_at_times(self.windows.stop, self.weights[self.events], len(self.grid))

    @cached_property
    def largest(self) -> Floats:
        """The largest absolute value in each whitened column."""
        designs = self.incidence, self.latency
        return Layout.join(*(np.maximum(x.max(axis=1), -x.min(axis=1)) for x in designs))

    def part(self, rows: slice) -> "SortedCohort":
        """Some of the rows, on the same time grid and scale. Nothing is copied."""
        chosen = range(self.size)[rows]

        def among(kinds: slice) -> slice:
            return slice(0, bisect_left(chosen, kinds.stop))

        return replace(
            self,
            order=self.order[rows],
            incidence=self.incidence[:, rows],
            latency=self.latency[:, rows],
            offset=self.offset[rows],
            latency_offset=self.latency_offset[rows],
            weights=self.weights[rows],
            entered=self.entered[rows],
            left=self.left[rows],
            windows=Windows(self.windows.start[rows], self.windows.stop[rows], len(self.grid)),
            events=among(self.events),
            failed=among(self.failed),
            followed=among(self.followed),
            informative=among(self.informative),
        )

    @cached_property
    def blocks(self) -> list["SortedCohort"]:
        """Parts that fit the cache. Each is summed over the whole grid, so it must be longer."""
        size = max(CELLS_AT_ONCE, 16 * len(self.grid))
        return [self.part(slice(start, start + size)) for start in range(0, self.size, size)]

    def linear_predictors(self, coefficients: Floats) -> tuple[Floats, Floats]:
        """Each row's ``u`` and ``eta``."""
        alpha, beta = self.layout.split(coefficients)
        eta = np.minimum(beta @ self.latency + self.latency_offset, MAX_ETA)
        return alpha @ self.incidence + self.offset, eta

    def fitted_model(self, parameters: Parameters) -> Curve:
        params = self.to_user @ parameters.coefficients
        mean = self.mean[self.layout.incidence]
        has_intercept = self.has_cure and (mean[0], self.deviation[0]) == (1, 0)
        centres = self.centre, self.offset_centre, np.append(0, mean[1:]) if has_intercept else 0.0
        return MixtureCurve(params, parameters.baseline, *centres)

    def parameters_of(self, model: Curve) -> Parameters:
        """Undo `fitted_model`."""
        return Parameters(self.whitened(model.params), model.baseline)

    def centred_as(self, estimate: Curve) -> "SortedCohort":
        """This cohort about the centre of ``estimate``, so that their baselines are comparable."""
        centre, offset_centre, beta = estimate.centre, estimate.offset_centre, self.layout.latency
        return replace(
            self,
            latency=self.latency + ((self.centre - centre) @ self.to_user[beta, beta])[:, None],
            latency_offset=self.latency_offset + (self.offset_centre - offset_centre),
            centre=centre,
            offset_centre=offset_centre,
        )

    def whitened(self, params: Floats) -> Floats:
        return np.linalg.solve(self.to_user, params)

    def unsorted(self, values: Floats) -> Floats:
        """Put per-row values back in the cohort's order."""
        restored = np.empty_like(values)
        restored[..., self.order] = values
        return restored


def prepare(rows: Rows, tail_start: float | None, *, last_jump_infinite: bool) -> SortedCohort:
    """Sort, whiten and index ``rows``; raise ``RankError`` for a collinear design."""
    grid, kind = _classify(rows, tail_start, last_jump_infinite)
    # Sorting by entry makes every pass over the baseline a sweep through memory.
    order = np.argsort(rows.entry)
    order = order[np.argsort(kind[order], kind="stable")]
    stops = np.bincount(kind, minlength=_UNINFORMATIVE).cumsum()[:_UNINFORMATIVE]
    events, failed, followed, informative = (slice(0, int(stop)) for stop in stops)

    left = np.full(len(order), len(grid))
    exits = rows.exit[order[followed]]
    by_exit = np.argsort(exits)
    left[by_exit] = grid.finite_jumps_by(exits[by_exit])
    start = left[events] - 1
    if rows.event_after is not None:
        after = rows.event_after[order[failed]]
        undated, opened = ~np.isnan(after), grid.finite_jumps_by(after)
        start = np.where(undated[events], opened[events], start)
        last = slice(events.stop, failed.stop)
        left[last] = np.where(undated[last], opened[last], left[last])
    return SortedCohort(
        entered=grid.finite_jumps_by(rows.entry[order]),
        left=left,
        windows=Windows(start, left[events], len(grid)),
        events=events,
        followed=followed,
        informative=informative,
        grid=grid,
        **whitened_in_order(rows, order, failed),
    )


def whitened_in_order(rows: Rows, order: Ints, failed: slice) -> dict[str, Any]:
    """The fields of a `SortedCohort` that do not depend on the kind of baseline."""
    weights = rows.weights[order]
    weight_unit = float(weights.mean())
    weights /= weight_unit

    covariates = rows.covariates
    incidence = whiten(covariates.incidence.T.take(order, axis=1), "incidence", has_baseline=False)
    columns = covariates.latency.T.take(order, axis=1)
    latency = whiten(columns, "latency", has_baseline=True)
    centre = _typical_case(columns[:, failed])
    latency.design[:] += ((latency.mean - centre) @ latency.to_user)[:, None]
    latency_offset = _in_order(covariates.hazard_offset, order)
    offset_centre = float(latency_offset[failed].mean())

    return {
        "order": order,
        "incidence": incidence.design,
        "latency": latency.design,
        "offset": _in_order(covariates.offset * covariates.has_cure, order),
        "latency_offset": latency_offset - offset_centre if offset_centre else latency_offset,
        "weights": weights,
        "weight_unit": weight_unit,
        "failed": failed,
        "to_user": block_diagonal(incidence.to_user, latency.to_user),
        "mean": np.concatenate([incidence.mean, latency.mean]),
        "deviation": np.concatenate([incidence.deviation, latency.deviation]),
        "centre": centre,
        "offset_centre": offset_centre,
    }


def _typical_case(cases: Floats) -> Floats:
    """The latency covariates to which the baseline belongs, from those of the cases (q, events).

    The mean of a column's middle half keeps the baseline in range even beside an outlier. The
    columns of a factor keep their plain means, which give no share to a level without events.
    """
    quarter = cases.shape[1] // 4
    middle_half = np.sort(cases)[:, quarter : cases.shape[1] - quarter]
    is_of_factor = np.isin(cases, (-1, 0, 1)).all(axis=1)
    return np.where(is_of_factor, cases.mean(axis=1), middle_half.mean(axis=1))


def _in_order(offset: Floats, order: Ints) -> Floats:
    """Most models have no offsets, and then the zeros need no memory."""
    return offset[order] if offset.any() else np.broadcast_to(0.0, len(order))


def _classify(
    rows: Rows, tail_start: float | None, last_jump_infinite: bool
) -> tuple[TimeGrid, Ints]:
    """Find the baseline's time grid, and each row's kind."""
    tail_start = np.inf if tail_start is None else tail_start
    end = rows.cure_time if rows.covariates.has_cure else np.inf
    # An event at the cure time itself belongs to the infinite jump there, as one in the tail does.
    in_tail = rows.event & ((rows.exit > tail_start) | (rows.exit == end))
    timed = rows.event & ~in_tail
    after = None if rows.event_after is None else rows.event_after[timed]
    times = jump_times(rows.exit[timed], after)
    # Events in the tail use up the infinite jump, so that every dated event has a finite one.
    last_infinite = last_jump_infinite and not in_tail.any()
    if last_infinite and not rows.covariates.has_cure:
        # Without cure, the last jump is infinite only if nobody is known to outlast it.
        last_infinite = not (
            ~rows.event & (rows.entry < times[-1]) & (times[-1] <= rows.exit)
        ).any()
    grid = TimeGrid(times[:-1], float(times[-1])) if last_infinite else TimeGrid(times, end)
    kind = np.full(len(rows.exit), _CENSORED, dtype=np.int8)
    kind[rows.exit >= grid.end] = _CURED
    kind[rows.entry >= grid.end] = _UNINFORMATIVE
    kind[rows.event] = _EVENT
    kind[in_tail | (rows.event & (rows.exit >= grid.end))] = _LAST_WINDOW
    return grid, kind


class RankError(ValueError):
    """A column of a design is a linear combination of the constant and the ``partners``."""

    def __init__(self, part: str, column: int, partners: list[int]) -> None:
        super().__init__(part, column, partners)
        self.part, self.column, self.partners = part, column, partners


@dataclass(frozen=True)
class Whitened:
    """Uncorrelated columns of unit size, and the way back to the user's coefficients.

    Attributes
    ----------
    design : ndarray, (p, n)
    to_user : ndarray, (p, p)
        The user's coefficients are ``to_user @ coefficients``.
    mean, deviation : ndarray, (p,)
        Of the user's columns.
    """

    design: Floats
    to_user: Floats
    mean: Floats
    deviation: Floats


def whiten(columns: Floats, part: str, *, has_baseline: bool) -> Whitened:
    """Whiten ``columns`` (p, n), centring them if an intercept or the baseline absorbs it."""
    p, n = columns.shape
    if p == 0:
        return Whitened(columns, np.eye(0), np.zeros(0), np.zeros(0))
    mean = columns.mean(axis=1)
    centred = columns - mean[:, None]
    deviation = np.sqrt(np.einsum("ij,ij->i", centred, centred) / n)
    centring = np.eye(p)
    if not has_baseline:
        constant = np.flatnonzero((deviation <= 1e-14 * np.abs(mean)) & (mean != 0))
        if constant.size:
            intercept = constant[0]
            centred[intercept] = mean[intercept]
            centring[intercept] = -mean / mean[intercept]
            centring[intercept, intercept] = 1.0
        else:
            centred = columns
    triangle = np.zeros((p, p))
    triangle[:n] = np.triu(lapack.dgeqrf(centred.T)[0][:p]) / np.sqrt(n)
    _require_full_rank(triangle, np.hypot(mean, deviation), part)
    inverse = lapack.dtrtri(triangle)[0]
    return Whitened(inverse.T @ centred, centring @ inverse, mean, deviation)


def _require_full_rank(triangle: Floats, raw_size: Floats, part: str) -> None:
    size = np.linalg.norm(triangle, axis=0)
    # The second bound is the rounding error that centring leaves in a large column.
    dependent = np.abs(np.diag(triangle)) <= np.maximum(1e-8 * size, 1e-13 * raw_size)
    if dependent.any():
        j = int(dependent.argmax())
        shares = np.linalg.solve(triangle[:j, :j], triangle[:j, j]) * size[:j]
        partners = np.abs(shares) > max(1e-6 * size[j], 1e-12 * raw_size[j])
        raise RankError(part, j, np.flatnonzero(partners).tolist())
