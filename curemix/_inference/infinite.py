"""Limits and tests for an infinite estimate, whose standard error says nothing.

They come from the profile likelihood, and are missing where that is not valid. Each takes several
refits, so it is worked out only when it is asked for, and is then kept with the fit.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.special import chdtrc

from .._fitting.fit import Fit
from .._typing import Floats
from .estimates import critical_value
from .profiler import Profiler, profiler_of


def has_profile(fit: Fit) -> bool:
    return not fit.study.weighted and fit.cov_type != "cluster"


def profile_limits(fit: Fit, contrast: Floats, estimate: float, alpha: float) -> list[float]:
    """An infinite ``estimate`` is one of its own limits."""

    def limits(profiler: Profiler) -> list[float]:
        z = critical_value(alpha)
        return [
            estimate if estimate == side * np.inf else profiler.limit(contrast, side * z)
            for side in (-1, 1)
        ]

    return _remembered(fit, ("limits", alpha, *contrast.tolist()), limits)


def likelihood_ratio_test(fit: Fit, matrix: Floats) -> tuple[float, float, int]:
    """The statistic, p-value and degrees of freedom for ``matrix @ params`` being 0."""

    def test(profiler: Profiler) -> list[float]:
        deviance = profiler.held_at(matrix, np.zeros(len(matrix))).deviance
        return [deviance, float(chdtrc(len(matrix), deviance))]

    statistic, pvalue = _remembered(fit, ("test", *matrix.ravel().tolist()), test)
    return statistic, pvalue, len(matrix)


def _remembered(fit: Fit, key: Any, work_out: Callable[[Profiler], list[float]]) -> list[float]:
    if key not in fit.profiled and has_profile(fit) and fit.study.has_data:
        fit.profiled[key] = work_out(profiler_of(fit, is_thorough=False))
    return list(fit.profiled.get(key, [np.nan, np.nan]))
