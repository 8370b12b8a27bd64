"""The joint covariance of the fits of one or more causes, which share their rows."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from .._data.subjects import Units
from .._fitting.fit import Fit
from .._likelihood.covariance import joint_covariance
from .._typing import Floats, Ints

# For each cause, gradients (c, p + q) in its coefficients and (c, K) in its baseline.
Gradients = Sequence[tuple[Floats, Floats]]


@dataclass(frozen=True)
class JointCovariance:
    """The likelihood factorises by cause, so only a sandwich links one fit with another."""

    fits: Sequence[Fit]

    @property
    def _is_linked(self) -> bool:
        return self.fits[0].is_robust and len(self.fits) > 1

    def of_estimates(self, gradients: Gradients) -> Floats:
        """The covariance matrix of the estimates that have these gradients."""
        if self._is_linked:
            return self._sandwich(gradients, 0.0)
        pairs = zip(self.fits, gradients, strict=True)
        parts = [np.hstack(own) @ np.hstack(fit.covariance.dot(*own)).T for fit, own in pairs]
        return np.asarray(np.sum(parts, axis=0))

    def of_averages(
        self, gradients: Gradients, sampling: Floats, units: Units, own: bool
    ) -> Floats:
        """The covariance of averages over rows, whose own deviations are ``sampling``.

        ``own`` says that those are the rows of the fit. If the model may be wrong, their deviations
        are then correlated with their scores.
        """
        if own and self.fits[0].is_robust:
            return self._sandwich(gradients, sampling)
        return self.of_estimates(gradients) + units.sum_of_squares(sampling)

    def _sandwich(self, gradients: Gradients, sampling: Floats | float) -> Floats:
        """Add up each unit's influence through all the fits, and then square it."""
        pairs = list(zip(self.fits, gradients, strict=True))
        influence = np.sum([_influence(fit, *own) for fit, own in pairs], axis=0) + sampling
        beyond = np.sum([fit.analytic.beyond_subjects(*own) for fit, own in pairs], axis=0)
        return np.asarray(self.fits[0].units.sum_of_squares(influence) + beyond)

    def matrix(self, numbers: Sequence[Ints]) -> Floats:
        """That of each fit's coefficients and of the baseline's parameters with these numbers."""
        pairs = list(zip(self.fits, numbers, strict=True))
        blocks = [
            joint_covariance(f.covariance, f.cov_params, f.model.n_baseline, n) for f, n in pairs
        ]
        matrix: Floats = block_diag(*blocks)
        if self._is_linked:
            first, second = (_each_influence(*pair) for pair in pairs)
            pooled = self.fits[0].units.pooled(np.array(list(second)))
            between, size = np.array([pooled @ influence for influence in first]), len(blocks[0])
            matrix[:size, size:], matrix[size:, :size] = between, between.T
        return matrix


def _influence(fit: Fit, by_params: Floats, by_baseline: Floats) -> Floats:
    return fit.study.sorted_cohort.unsorted(fit.analytic.influence(by_params, by_baseline))


def _each_influence(fit: Fit, numbers: Ints) -> Iterator[Floats]:
    size, every_number = len(fit.params), np.arange(1, fit.model.n_baseline + 1)[None]
    for by_params in np.eye(size):
        yield _influence(fit, by_params[None], 0.0 * every_number)[0]
    for number in numbers:
        yield _influence(fit, np.zeros((1, size)), 1.0 * (every_number == number))[0]
