"""The covariance of all the parameters, for one cause or for several."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.linalg import block_diag

from .._curves.likelihood.covariance import joint_covariance
from .._data.subjects import Units
from .._fitting.fit import Fit
from .._typing import Floats, Ints


@dataclass(frozen=True)
class JointCovariance:
    """The covariance of the fits of one or more causes, which share their rows.

    A gradient holds each fit's coefficients and then its baseline's parameters, one fit after the
    other. The likelihood factorises by cause, so only a sandwich links one fit with another.
    """

    fits: Sequence[Fit]

    @property
    def _is_linked(self) -> bool:
        return self.fits[0].is_robust and len(self.fits) > 1

    def of_estimates(self, gradients: Floats) -> Floats:
        """The covariance matrix of the estimates that have these gradients."""
        if self._is_linked:
            return self._sandwich(gradients, 0.0)
        products = [
            part for fit, own in self._split(gradients) for part in fit.covariance.dot(*own)
        ]
        return gradients @ np.hstack(products).T

    def _split(self, gradients: Floats) -> list[tuple[Fit, tuple[Floats, Floats]]]:
        sizes = [size for fit in self.fits for size in (len(fit.params), fit.curve.n_baseline)]
        parts = np.hsplit(gradients, np.cumsum(sizes)[:-1])
        return [(fit, (parts[2 * m], parts[2 * m + 1])) for m, fit in enumerate(self.fits)]

    def of_averages(
        self, gradients: Floats, contributions: Floats, units: Units, rows: Ints | None
    ) -> Floats:
        """The covariance of averages, to which some rows make these ``contributions``.

        They may be some of the ``rows`` of the fit. If the model may be wrong, their contributions
        are then correlated with their scores.
        """
        if rows is not None and self.fits[0].is_robust:
            of_every_row = np.zeros((len(contributions), len(self.fits[0].study.rows)))
            of_every_row[:, rows] = contributions
            return self._sandwich(gradients, of_every_row)
        return self.of_estimates(gradients) + units.sum_of_squares(contributions)

    def _sandwich(self, gradients: Floats, contributions: Floats | float) -> Floats:
        """Add up each unit's influence through all the fits, and then square it."""
        pairs = self._split(gradients)
        influence = np.sum([_influence(fit, *own) for fit, own in pairs], axis=0) + contributions
        beyond = np.sum([fit.centred.beyond_subjects(*own) for fit, own in pairs], axis=0)
        return np.asarray(self.fits[0].units.sum_of_squares(influence) + beyond)

    @property
    def _starts(self) -> Ints:
        """The position of each fit's first parameter."""
        return np.cumsum([0, *(fit.curve.size for fit in self.fits[:-1])])

    @property
    def positions_of_coefficients(self) -> Ints:
        pairs = zip(self._starts, self.fits, strict=True)
        return np.concatenate([start + np.arange(len(fit.params)) for start, fit in pairs])

    def among(self, positions: Ints) -> Floats:
        """The covariance matrix at sorted ``positions``, which include every coefficient's."""
        pairs = []
        for start, fit in zip(self._starts, self.fits, strict=True):
            # A baseline's own parameters are numbered from 1.
            numbers = positions - start - len(fit.params) + 1
            pairs.append((fit, numbers[(numbers >= 1) & (numbers <= fit.curve.n_baseline)]))
        blocks = [
            joint_covariance(f.covariance, f.cov_centred, f.curve.n_baseline, n) for f, n in pairs
        ]
        matrix: Floats = block_diag(*blocks)
        if self._is_linked:
            ends = np.cumsum([0, *map(len, blocks)])
            spans = [slice(start, stop) for start, stop in pairwise(ends)]
            # The covariance of two causes' estimates comes from each unit's influence on both.
            for j in range(1, len(pairs)):
                pooled = self.fits[0].units.pooled(np.array(list(_each_influence(*pairs[j]))))
                for i in range(j):
                    between = np.array([pooled @ own for own in _each_influence(*pairs[i])])
                    matrix[spans[i], spans[j]], matrix[spans[j], spans[i]] = between, between.T
        return matrix


def _influence(fit: Fit, by_params: Floats, by_baseline: Floats) -> Floats:
    return fit.study.by_row(fit.centred.influence(by_params, by_baseline))


def _each_influence(fit: Fit, numbers: Ints) -> Iterator[Floats]:
    size, every_number = len(fit.params), np.arange(1, fit.curve.n_baseline + 1)[None]
    for by_params in np.eye(size):
        yield _influence(fit, by_params[None], 0.0 * every_number)[0]
    for number in numbers:
        yield _influence(fit, np.zeros((1, size)), 1.0 * (every_number == number))[0]
