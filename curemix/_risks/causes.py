"""The fit of the event, alone or with that of a competing cause, and their joint uncertainty."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from .._data.subjects import Units
from .._data.times import snap
from .._fitting.fit import Fit
from .._hazards.fitted_model import FittedModel
from .._likelihood.covariance import joint_covariance
from .._typing import Floats, Ints


@dataclass(frozen=True)
class Causes:
    """Fits on the same rows. A gradient holds each one's coefficients, then its baseline."""

    fits: Sequence[Fit]

    @property
    def models(self) -> list[FittedModel]:
        return [fit.model for fit in self.fits]

    @property
    def is_robust(self) -> bool:
        return self.fits[0].cov_type != "louis"

    def refits(self) -> Iterator[Sequence[FittedModel]] | None:
        """The models of each bootstrap resample, if there was a bootstrap."""
        each = [fit.replicates.estimates(fit.model) for fit in self.fits if fit.replicates]
        return zip(*each, strict=True) if each else None

    def snap(self, times: Floats) -> Floats:
        """Move times onto the event times from which only rounding error parts them."""
        grids = [model.baseline.grid for model in self.models]
        for known in (*(np.array([grid.end]) for grid in grids), *(grid.times for grid in grids)):
            times = snap(times, known)
        return times

    def covariance(self, gradients: Floats, sampling: Floats, units: Units, own: bool) -> Floats:
        """The covariance of averages over rows, whose own deviations are ``sampling``.

        ``own`` says that those are the rows of the fit. If the model may be wrong, their deviations
        are then correlated with their scores.
        """
        parts = list(zip(self.fits, self._split(gradients), strict=True))
        if self.is_robust and (own or len(parts) == 2):
            # A sandwich adds up each unit's influence through both fits, and then squares it.
            influence = np.sum([_influence(fit, *gradient) for fit, gradient in parts], axis=0)
            beyond = np.sum([fit.analytic.beyond_subjects(*g) for fit, g in parts], axis=0)
            if own:
                return units.sum_of_squares(influence + sampling) + beyond
            of_estimates = self.fits[0].units.sum_of_squares(influence) + beyond
        else:
            # Here the fits are independent, so this is the delta method with each one's covariance.
            products = [part for fit, gradient in parts for part in fit.covariance.dot(*gradient)]
            of_estimates = gradients @ np.hstack(products).T
        return np.asarray(of_estimates + units.sum_of_squares(sampling))

    def covariance_at(self, positions: Sequence[Ints]) -> Floats:
        """The covariance of each fit's coefficients and its cumulative hazard at ``positions``."""
        blocks = [
            joint_covariance(fit.covariance, fit.cov_params, len(fit.model.baseline.grid), at)
            for fit, at in zip(self.fits, positions, strict=True)
        ]
        matrix: Floats = block_diag(*blocks)
        if self.is_robust and len(blocks) == 2:
            # The likelihood factorises, so only a sandwich links the two fits.
            first, second = (
                _influences_at(*each) for each in zip(self.fits, positions, strict=True)
            )
            pooled = self.fits[0].units.pooled(np.array(list(second)))
            between = np.array([pooled @ influence for influence in first])
            size = len(blocks[0])
            matrix[:size, size:], matrix[size:, :size] = between, between.T
        return matrix

    def _split(self, gradients: Floats) -> Iterator[tuple[Floats, Floats]]:
        sizes = [size for m in self.models for size in (m.layout.size, len(m.baseline.grid))]
        parts = np.hsplit(gradients, np.cumsum(sizes)[:-1])
        return zip(parts[::2], parts[1::2], strict=True)


def _influence(fit: Fit, by_params: Floats, by_baseline: Floats) -> Floats:
    return fit.study.sorted_cohort.unsorted(fit.analytic.influence(by_params, by_baseline))


def _influences_at(fit: Fit, positions: Ints) -> Iterator[Floats]:
    size, n_times = len(fit.params), len(fit.model.baseline.grid)
    for j in range(size):
        yield _influence(fit, np.eye(size)[[j]], np.zeros((1, n_times)))[0]
    for position in positions:
        by_baseline = np.arange(1, n_times + 1) == position
        yield _influence(fit, np.zeros((1, size)), by_baseline[None].astype(float))[0]
