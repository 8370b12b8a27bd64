"""A cohort's designs and weights, sorted and whitened once for each fit."""

from bisect import bisect_left
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy.linalg import lapack

from ..._data.rows import Layout, Rows
from ..._typing import Bools, Floats, Ints
from ..curve import MAX_ETA, Curve
from ..strata import NO_SHIFTS, CohortStrata, within_strata
from ..sums import CELLS_AT_ONCE, batches, block_diagonal, cross_products

# A whitened column has the variance 1, of which less than this is rounding error.
_NO_VARIATION = 1e-11


@dataclass(frozen=True)
class Parameters:
    """What the solver moves: the coefficients of the whitened designs, and the baseline."""

    coefficients: Floats
    baseline: Any

    @property
    def is_usable(self) -> bool:
        return self.baseline.is_usable and bool(np.isfinite(self.coefficients).all())


@dataclass(frozen=True)
class Cohort:
    """The rows as a solver sees them. Each kind of curve adds their times in the form it needs.

    Attributes
    ----------
    order : ndarray, (n,)
        The row of the unsorted `Rows` behind each row here.
    incidence, latency : ndarray, (p, n) and (q, n)
        The whitened designs. The user's coefficients are ``to_user @ coefficients``.
    weights : ndarray, (n,)
        The cohort's weights divided by their mean, which is ``weight_unit``.
    failed : slice
        The rows that end in the event, which come first.
    mean, deviation : ndarray, (p + q,)
        The mean and standard deviation of the user's columns.
    centre, offset_centre
        The latency covariates and offset of a typical case, to whom the baseline belongs.
    strata : CohortStrata or None
    """

    order: Ints
    incidence: Floats
    latency: Floats
    offset: Floats
    latency_offset: Floats
    weights: Floats
    weight_unit: float
    failed: slice
    to_user: Floats
    mean: Floats
    deviation: Floats
    centre: Floats
    offset_centre: float
    strata: CohortStrata | None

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
    def largest(self) -> Floats:
        """The largest absolute value in each whitened column."""
        designs = self.incidence, self.latency
        return Layout.join(*(np.maximum(x.max(axis=1), -x.min(axis=1)) for x in designs))

    def part(self, rows: slice) -> Self:
        """Some of the rows, on the same scale. Nothing is copied."""
        return replace(self, **self._fields_of(rows))

    def _fields_of(self, rows: slice) -> dict[str, Any]:
        return {
            "order": self.order[rows],
            "incidence": self.incidence[:, rows],
            "latency": self.latency[:, rows],
            "offset": self.offset[rows],
            "latency_offset": self.latency_offset[rows],
            "weights": self.weights[rows],
            "failed": self._among(rows, self.failed),
            "strata": self.strata and self.strata.part(rows),
        }

    def _among(self, rows: slice, leading: slice) -> slice:
        """Where some ``leading`` rows of the whole lie in a part."""
        return slice(0, bisect_left(range(self.size)[rows], leading.stop))

    @cached_property
    def blocks(self) -> list[Self]:
        """Parts that fit the processor's cache."""
        size = CELLS_AT_ONCE
        return [self.part(slice(start, start + size)) for start in range(0, self.size, size)]

    def linear_predictors(self, coefficients: Floats) -> tuple[Floats, Floats]:
        """Each row's ``u`` and ``eta``."""
        alpha, beta = self.layout.split(coefficients)
        eta = np.minimum(beta @ self.latency + self.latency_offset, MAX_ETA)
        return alpha @ self.incidence + self.offset, eta

    def predictors_at(self, parameters: Parameters) -> tuple[Floats, Floats]:
        """The `linear_predictors`, with the shift of each row's stratum."""
        u, eta = self.linear_predictors(parameters.coefficients)
        if self.strata:
            u += self.shift_of_rows(parameters.baseline.shifts)
        return u, eta

    def curvature_from(self, in_u: Floats, mixed: Floats, in_eta: Floats) -> Floats:
        """The curvature in the coefficients, from each row's weighted ones in u and in eta."""
        x, z, alpha, beta = self.incidence, self.latency, self.layout.incidence, self.layout.latency
        block = np.empty((self.layout.size, self.layout.size))
        block[alpha, alpha] = cross_products(x, in_u, x)
        block[beta, alpha] = cross_products(z, mixed, x)
        block[alpha, beta] = block[beta, alpha].T
        block[beta, beta] = cross_products(z, in_eta, z)
        return block

    def shift_of_rows(self, shifts: Floats) -> Floats | float:
        return shifts.take(self.strata.of_rows, axis=-1) if self.strata and shifts.size else 0.0

    def starting_shifts(self, near: Floats = NO_SHIFTS) -> Floats:
        return self.strata.starting_shifts(near) if self.strata else NO_SHIFTS

    @cached_property
    def intercept(self) -> Floats:
        """The whitened coefficients that add 1 to every row's log-odds, and do nothing else."""
        return self.whitened(1.0 * ((self.deviation == 0) & (self.mean == 1)))

    def curve_at(self, parameters: Parameters, form: type[Curve]) -> Curve:
        """The curve of this ``form`` that has these parameters, in the user's units."""
        mean = self.mean[self.layout.incidence]
        has_intercept = self.has_cure and (mean[0], self.deviation[0]) == (1, 0)
        return form(
            params=self.to_user @ parameters.coefficients,
            baseline=parameters.baseline,
            centre=self.centre,
            offset_centre=self.offset_centre,
            incidence_centre=np.append(0, mean[1:]) if has_intercept else 0.0,
        )

    def parameters_of(self, curve: Curve) -> Parameters:
        """Undo `curve_at`."""
        return Parameters(self.whitened(curve.params), curve.baseline)

    def centred_as(self, estimate: Curve) -> Self:
        """This cohort about the centre of ``estimate``, so that their baselines are comparable."""
        return self.centred_at(estimate.centre, estimate.offset_centre)

    def centred_at(self, centre: Floats, offset_centre: float) -> Self:
        """This cohort, with a baseline that belongs to these latency covariates and offset."""
        beta = self.layout.latency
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


def whitened_in_order(rows: Rows, order: Ints, failed: slice, shows_cure: Bools) -> dict[str, Any]:
    """The fields of a `Cohort`, for rows that are taken in this order.

    A stratum without a row that ``shows_cure`` is taken to have nobody who is cured.
    """
    weights = rows.weights[order]
    weight_unit = float(weights.mean())
    weights /= weight_unit

    covariates = rows.covariates
    incidence = whiten(covariates.incidence.T.take(order, axis=1), "incidence", has_baseline=False)
    columns = covariates.latency.T.take(order, axis=1)
    latency = whiten(columns, "latency", has_baseline=True)
    strata = None
    if rows.strata is not None:
        has_events, has_cured = (
            np.bincount(rows.strata, flags, rows.n_strata) > 0 for flags in (rows.event, shows_cure)
        )
        strata = CohortStrata(
            rows.strata[order], has_events, has_cured if covariates.has_cure else None
        )
        _require_variation_within(strata, incidence, latency)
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
        "strata": strata,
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


class WithinStrataError(RankError):
    """Within the strata that say anything about it, a column is constant or follows from others."""


def _require_variation_within(strata: CohortStrata, incidence: Whitened, latency: Whitened) -> None:
    parts = {
        "incidence": (incidence, strata.has_both_outcomes),
        "latency": (latency, strata.has_events),
    }
    for part, (whitened, counts) in parts.items():
        # The whitening keeps the columns in order, so the first that adds nothing is the culprit.
        slopes = np.flatnonzero(whitened.deviation > 0)
        within = within_strata(whitened.design[slopes], strata, counts)
        if len(slopes) and np.linalg.eigvalsh(within)[0] < _NO_VARIATION:
            leading = (within[:j, :j] for j in range(1, len(slopes) + 1))
            is_singular = [np.linalg.eigvalsh(block)[0] < _NO_VARIATION for block in leading]
            raise WithinStrataError(part, int(slopes[is_singular.index(True)]), [])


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
    # The QR triangle of the blocks' triangles is that of all the rows, and needs no large copy.
    triangles = [_triangle_of(centred[:, rows].T) for rows in batches(n)]
    triangle = (_triangle_of(np.vstack(triangles)) if triangles[1:] else triangles[0]) / np.sqrt(n)
    _require_full_rank(triangle, np.hypot(mean, deviation), part)
    inverse = lapack.dtrtri(triangle)[0]
    return Whitened(inverse.T @ centred, centring @ inverse, mean, deviation)


def _triangle_of(design: Floats) -> Floats:
    n, p = design.shape
    triangle = np.zeros((p, p))
    triangle[:n] = np.triu(lapack.dgeqrf(design)[0][:p])
    return triangle


def _require_full_rank(triangle: Floats, raw_size: Floats, part: str) -> None:
    size = np.linalg.norm(triangle, axis=0)
    # The second bound is the rounding error that centring leaves in a large column.
    dependent = np.abs(np.diag(triangle)) <= np.maximum(1e-8 * size, 1e-13 * raw_size)
    if dependent.any():
        j = int(dependent.argmax())
        shares = np.linalg.solve(triangle[:j, :j], triangle[:j, j]) * size[:j]
        partners = np.abs(shares) > max(1e-6 * size[j], 1e-12 * raw_size[j])
        raise RankError(part, j, np.flatnonzero(partners).tolist())
