"""The gradients that tracked values carry are those of their formulas."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from statsmodels.tools.numdiff import approx_fprime

from curemix._curves.tracked import (
    NO_PARAMETER,
    Parameter,
    Predictor,
    add_gradient_of_total,
    gradient_in_blocks,
    gradient_of_each,
)

RNG = np.random.default_rng(0)
DESIGN, THETA, WEIGHTS = RNG.normal(size=(5, 2)), RNG.normal(size=6), RNG.random(5)
POSITIONS = np.array([[NO_PARAMETER], [2], [3], [5]])
SUMS, MASK = RNG.random((2, 3)), RNG.random((4, 5)) < 0.5

FORMULAS = {
    "arithmetic": lambda u, h: (2.0 * u - h) * (1 - h * u) + 3.0 - np.ones((4, 1)),
    "functions": lambda u, h: (u + h).log_one_plus_exp().exp() * (-h * u).one_minus_exp(),
    "a mixture": lambda u, h: u.expit() + (1 - u.expit()) * h.exp(),
    "a huge value": lambda u, h: (u + h + 800.0 * np.eye(4, 1)).log_one_plus_exp(),
    "masks": lambda u, h: (u * h).where(MASK, 7.0) + (u + h).where(MASK[:, :1], 0.0),
    "a sum over steps": lambda u, h: ((u * h)[1:] * (u + h).exp()[:-1]).summed(SUMS) * 2.0 + u,
    "a sum of a constant": lambda u, h: u.exp().summed(SUMS),
}


def tracked(name, theta):
    u = Predictor((DESIGN @ theta[:2])[None], lambda: DESIGN, first=0)
    h = Parameter(np.where(POSITIONS == NO_PARAMETER, 0.0, theta[POSITIONS]), POSITIONS)
    return FORMULAS[name](u, h)


@pytest.mark.parametrize("shift", [0, 3])
@pytest.mark.parametrize("name", FORMULAS)
def test_gradients_are_those_by_differences(name, shift):
    values = tracked(name, THETA).shifted(shift)
    n_times = len(values.value)
    expected = approx_fprime(THETA, lambda theta: tracked(name, theta).value.ravel(), centered=True)
    expected = np.pad(expected.T.reshape(6, n_times, 5), [(shift, 0), (0, 0), (0, 0)])
    each = gradient_of_each(values.derivatives(), np.arange(6 + shift), (n_times, 5))
    assert_allclose(each, expected, atol=1e-6)
    total = np.zeros((n_times, 6 + shift))
    add_gradient_of_total(total, values.derivatives(), WEIGHTS)
    assert_allclose(total, (expected @ WEIGHTS).T, atol=1e-6)


def test_blocks_add_up_to_the_gradients_of_subjects_who_read_their_own_parameters():
    own = np.array([[NO_PARAMETER, 2, 5, 2, 3]])
    u = Predictor((DESIGN @ THETA[:2])[None], lambda: DESIGN, first=0)
    values = u.exp() * Parameter(THETA[own], own) + Parameter(THETA[None, [4]], np.array([[4]]))
    found = np.zeros((5, 6))
    for columns, block in gradient_in_blocks(values.derivatives(), 5, 6):
        found[:, columns] += np.eye(5) @ block
    assert_allclose(found, gradient_of_each(values.derivatives(), np.arange(6), (1, 5))[:, 0].T)
