"""A smooth likelihood with strata, whose information has a small block for each of them.

A block is in the order of a row's own derivatives: the shift, the location, and the shapes.
"""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..._typing import Bools, Floats
from ..likelihood.information import (
    FLOOR,
    Information,
    NotPositiveDefiniteError,
    Operator,
    eliminate_baseline,
)
from .cohort import SmoothCohort
from .evaluation import ETA, RowLikelihoods, SmoothEvaluation, U


class _Curvature(NamedTuple):
    """That in the ``coefficients``, between those and the baseline, and each stratum's ``own``."""

    coefficients: Floats
    cross: Floats
    own: Floats


class StratifiedEvaluation(SmoothEvaluation):
    def _gradient(self, cohort: SmoothCohort, rows: RowLikelihoods, w: Floats) -> Floats:
        assert cohort.strata is not None
        first = rows.first * w
        own = self._as_vectors(cohort.strata.totals(first).T)
        return np.concatenate([cohort.incidence @ first[U], cohort.latency @ first[ETA], own])

    def _curvature(self, cohort: SmoothCohort, rows: RowLikelihoods, w: Floats) -> _Curvature:
        assert cohort.strata is not None
        second, totals = rows.second * -w, cohort.strata.totals
        cross = [totals(x * second[U]).T for x in cohort.incidence]
        cross += [totals(z * second[ETA]).T for z in cohort.latency]
        own = totals(second).T
        by_stratum = np.reshape(cross, (len(cross), *own.shape[:2]))
        shared = cohort.curvature_from(second[U, U], second[U, ETA], second[ETA, ETA])
        return _Curvature(shared, self._as_vectors(by_stratum), own)

    def _total(self, curvatures: list[Any]) -> _Curvature:
        return _Curvature(*(np.sum(parts, axis=0) for parts in zip(*curvatures, strict=True)))

    def _as_vectors(self, blocks: Floats) -> Floats:
        """Lay out values (..., S, m + 1) as the baseline's parameters are."""
        *stack, n_strata, size = blocks[..., self.in_baseline].shape
        values = blocks[..., self.in_baseline].reshape(*stack, n_strata * size)
        return np.concatenate([values, blocks[..., U]], axis=-1) if self.cohort.has_cure else values

    def _as_blocks(self, vectors: Floats) -> Floats:
        """Undo `_as_vectors`."""
        n_strata, size = self.parameters.baseline.values.shape
        blocks = np.zeros((len(vectors), n_strata, self.in_baseline.start + size))
        values = vectors[:, : n_strata * size]
        blocks[..., self.in_baseline] = values.reshape(len(vectors), n_strata, size)
        if self.cohort.has_cure:
            blocks[..., U] = vectors[:, n_strata * size :]
        return blocks

    def _slopes_in_baseline(self, baseline: Floats) -> Floats:
        assert self.cohort.strata is not None
        of_rows = self._as_blocks(baseline).take(self.cohort.strata.of_rows, axis=1)
        return np.asarray(np.einsum("cnm,mn->cn", of_rows, self.rows.first))

    def curvature_along(self, w: Floats, coefficients: Floats, baseline: Floats) -> Floats:
        curvature, blocks = self._curvature(self.cohort, self.rows, w), self._as_blocks(baseline)
        mixed = coefficients @ curvature.cross @ baseline.T
        own = np.einsum("asi,sij,bsj->ab", blocks, curvature.own, blocks, optimize=True)
        return coefficients @ curvature.coefficients @ coefficients.T + mixed + mixed.T + own

    @cached_property
    def _is_free(self) -> Bools:
        """Which of each stratum's parameters are estimated, (S, m + 1)."""
        strata = self.cohort.strata
        assert strata is not None
        is_free = np.tile(strata.has_events[:, None], self.whole_curvature.own.shape[1])
        is_free[:, U] = strata.is_shift_free & strata.has_shifts
        is_free[:, ETA] &= self.parameters.baseline.family.has_location
        return is_free

    @cached_property
    def _axes(self) -> tuple[Floats, Floats]:
        """The eigenvalues and eigenvectors of each block. What is not estimated gets no part."""
        is_free, own = self._is_free, self.whole_curvature.own
        is_kept = is_free[:, :, None] & is_free[:, None]
        sizes, axes = np.linalg.eigh(
            np.where(is_kept & np.isfinite(own), own, np.eye(own.shape[1]))
        )
        return sizes, axes * is_free[:, :, None]

    def _solver(self, sizes: Floats) -> Operator:
        if not ((sizes > 0).all() and np.isfinite(self.whole_curvature.own).all()):
            raise NotPositiveDefiniteError
        axes = self._axes[1]
        inverses = (axes / sizes[:, None]) @ axes.transpose(0, 2, 1)
        return lambda targets: self._as_vectors(
            np.einsum("sij,csj->csi", inverses, self._as_blocks(targets))
        )

    def _information_with(self, sizes: Floats) -> Information:
        return eliminate_baseline(
            self.whole_curvature.coefficients + self.of_penalty[1],
            self.whole_curvature.cross,
            lambda damping: self._solver(sizes + damping),
            self.objective.free,
            self.cohort.size,
        )

    def information(self) -> Information:
        return self._information_with(self._axes[0])

    def uphill(self) -> tuple[Floats, Floats, bool]:
        sizes, floor = self._axes[0], FLOOR * self.cohort.size
        information = self._information_with(np.maximum(np.abs(sizes), floor))
        by_coefficient, by_baseline = self.gradient
        by_coefficient = by_coefficient + self.of_penalty[0]
        (move,), (change,) = information.solve(by_coefficient[None], by_baseline[None])
        return move, change, bool(information.regular and (sizes > floor).all())
