"""The parameters of a smooth baseline in their textbook form, with errors."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from statsmodels.tools.numdiff import approx_fprime

from .._curves.curve import Curve
from .._typing import Floats
from .estimates import Estimates, errors_from
from .joint import JointCovariance
from .uncertainty import Uncertainty


def baseline_parameters(uncertainty: Uncertainty) -> pd.DataFrame:
    curve = uncertainty.fit.curve
    names, found = list(curve.textbook()), uncertainty.source.estimate(_Textbook(curve), [])
    return pd.DataFrame({"estimate": found.value, "se": found.se}, names)


def _values(curve: Curve) -> Floats:
    return np.array(list(curve.textbook().values()))


@dataclass(frozen=True)
class _Textbook:
    curve: Curve

    def by_delta_method(self, covariance: JointCovariance) -> Estimates:
        still = np.zeros(self.curve.size)
        slopes = approx_fprime(
            still, lambda step: _values(self.curve.moved(step)), 1e-7, centered=True
        )
        return Estimates(
            _values(self.curve),
            errors_from(covariance.of_estimates(slopes.reshape(-1, len(still)))),
        )

    def over_refits(self, refits: Iterator[Sequence[Curve]]) -> Estimates:
        return Estimates(
            _values(self.curve), np.std([_values(m) for (m,) in refits], axis=0, ddof=1)
        )
