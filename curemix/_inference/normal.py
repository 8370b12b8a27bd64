"""Limits and p-values from the normal distribution."""

from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from .._messages import check_probability


def critical_value(alpha: float) -> float:
    check_probability("alpha", alpha)
    return float(-ndtri(alpha / 2))


def two_sided(z: Any) -> Any:
    return 2 * ndtr(-np.abs(z))
