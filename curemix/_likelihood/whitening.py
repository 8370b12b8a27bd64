"""Whiten a design matrix, so that the solver does not feel the covariates' units."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from .._typing import Floats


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
