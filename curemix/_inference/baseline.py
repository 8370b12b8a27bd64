"""The parameters of a smooth baseline in their textbook form, with errors."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tools.numdiff import approx_fprime

from .._curves.curve import Curve
from .._typing import Floats
from .estimates import Estimates, errors_from
from .joint import JointCovariance
from .uncertainty import Uncertainty


def baseline_parameters(uncertainty: Uncertainty) -> pd.DataFrame:
    model = uncertainty.fit.curve
    found = uncertainty.source.estimate(_Textbook(model), [])
    return pd.DataFrame({"estimate": found.value, "se": found.se}, list(_textbook(model)))


def _textbook(model: Curve) -> dict[str, float]:
    hazard: Any = model.baseline
    at_zero = hazard.values[0] + model.eta_at_zero
    with np.errstate(over="ignore"):
        return dict(hazard.family.textbook(at_zero, hazard.values[1:], hazard.unit))


def _values(model: Curve) -> Floats:
    return np.array(list(_textbook(model).values()))


@dataclass(frozen=True)
class _Textbook:
    model: Curve

    def by_delta_method(self, covariance: JointCovariance) -> Estimates:
        still = np.zeros(len(self.model.params) + self.model.n_baseline)
        slopes = approx_fprime(
            still, lambda step: _values(self.model.moved(step)), 1e-7, centered=True
        )
        return Estimates(
            _values(self.model),
            errors_from(covariance.of_estimates(slopes.reshape(-1, len(still)))),
        )

    def over_refits(self, refits: Iterator[Sequence[Curve]]) -> Estimates:
        return Estimates(
            _values(self.model), np.std([_values(m) for (m,) in refits], axis=0, ddof=1)
        )
