"""Confidence intervals for risks."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit, ndtr, stdtrit

from .._inference.normal import critical_value
from .._typing import Floats

INTERVALS = ("mover", "wald")
# A fit whose coefficient ran away stops about here, short of a risk of exactly 0 or 1.
_NEARLY_CERTAIN = 1e-8


@dataclass(frozen=True)
class RiskEstimates:
    """Risks and their standard errors, with what else their intervals need.

    Attributes
    ----------
    at_risk : ndarray or float
        The effective number of subjects behind each risk, which gives the interval of a risk of 0
        or 1. Where it is infinite, such a risk is taken as certain.
    df : ndarray or float
        Degrees of freedom, which are finite only for pooled imputations.
    """

    risk: Floats
    se: Floats
    at_risk: Floats | float = np.inf
    df: Floats | float = np.inf

    @classmethod
    def of(cls, single: Sequence["RiskEstimates"]) -> "RiskEstimates":
        """Undo `take`."""
        return cls(*np.array([[one.risk, one.se, one.at_risk, one.df] for one in single]).T)

    def take(self, position: int) -> "RiskEstimates":
        fields = np.broadcast_arrays(self.risk, self.se, self.at_risk, self.df)
        return RiskEstimates(*(field[position] for field in fields))

    def quantile(self, z: float) -> Floats:
        """The t quantile that leaves as much in its tail as the normal quantile ``z``."""
        finite = np.isfinite(self.df)
        return np.where(finite, -stdtrit(self.df, ndtr(-z)), z) if finite.any() else np.array(z)

    def limits(self, z: float) -> tuple[Floats, Floats]:
        """Limits formed on the logit scale, or Wilson's where the risk is 0 or 1."""
        risk = self.risk
        with np.errstate(all="ignore"):
            half = self.quantile(z) * self.se / (risk * (1 - risk))
            half = np.where((risk > 0) & (risk < 1), half, 0)
            lower, upper = expit(logit(risk) - half), expit(logit(risk) + half)
            wilson = np.nan_to_num(z**2 / (self.at_risk + z**2))
        counted = np.isfinite(self.at_risk)
        none, every = counted & (risk < _NEARLY_CERTAIN), counted & (risk > 1 - _NEARLY_CERTAIN)
        lower = np.where(none, 0.0, np.where(every, np.minimum(1 - wilson, risk), lower))
        upper = np.where(every, 1.0, np.where(none, np.maximum(wilson, risk), upper))
        return lower, upper

    def columns(self, alpha: float) -> dict[str, Floats]:
        lower, upper = self.limits(critical_value(alpha))
        return {"se": self.se, "ci_lower": lower, "ci_upper": upper}


def is_at_boundary(risk: Floats) -> bool:
    return bool((np.minimum(risk, 1 - risk) < _NEARLY_CERTAIN).any())
