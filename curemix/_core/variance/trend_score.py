"""The score for latency effects that change with time."""

import numpy as np

from ..._typing import Floats
from ..baseline.sums import gradient_in_cumulative, tail_sums
from .covariance import AnalyticCovariance
from .units import Units


def time_varying_score(
    fitted: AnalyticCovariance, columns: Floats, shape: Floats, frequency: Floats
) -> tuple[Floats, Floats]:
    """Test ``gamma = 0`` in the hazards ``jump_k r exp(shape_k gamma'z)``.

    For one subject a change in gamma is a change in her jumps, so every derivative in gamma is
    a derivative in the baseline with her weight multiplied by her ``z``.

    Parameters
    ----------
    columns : ndarray, (q, n)
        The covariates ``z``, in sample order, like ``frequency``.
    shape : ndarray, (K,)

    Returns
    -------
    score : ndarray, (q,)
    variance : ndarray, (q, q)
        Allowing for the estimated coefficients and baseline.
    """
    state, sample = fitted.state, fitted.state.sample
    w, jumps = sample.weights, state.point.jumps
    change = (shape * jumps).cumsum()
    own = columns * state.slopes_along(np.zeros(len(sample.to_user)), change)

    with_coefficients = np.array([state.cross_block(w * z) @ change for z in columns])
    with_levels = np.array(
        [
            state.baseline_block(w * z).dot(change)
            - gradient_in_cumulative(shape * tail_sums(state.score(w * z)[1]))
            for z in columns
        ]
    )
    coefficients, levels = fitted.information.solve(with_coefficients, with_levels)
    score = own @ w * sample.weight_unit

    if fitted.units is None:
        variance = -(with_coefficients @ coefficients.T + with_levels @ levels.T)
        second = columns * state.slopes_along(
            np.zeros(len(sample.to_user)), (shape**2 * jumps).cumsum()
        )
        variance -= (second * w) @ columns.T
        for i, j in zip(*np.triu_indices(len(columns)), strict=True):
            curvature = change @ state.baseline_block(w * columns[i] * columns[j]).dot(change)
            variance[i, j] += curvature
            variance[j, i] = variance[i, j]
        # Away from its own maximum, observed information need not be positive.
        if np.linalg.eigvalsh(variance)[0] > 0:
            return score, variance * sample.weight_unit
    efficient = (own - state.slopes_along(coefficients, levels)) * w * sample.weight_unit
    return score, (fitted.units or Units(frequency)).sum_of_squares(efficient)
