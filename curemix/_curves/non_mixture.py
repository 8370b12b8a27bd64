"""The non-mixture cure model: ``G = (1 - p) ** F``, where F is ``1 - S``.

As in the mixture, p is the chance of not being cured. The cumulative hazard is ``theta * F``, which
rises to the bound ``theta = -log(1 - p)``. So S is not the survival of the uncured here.
"""

from dataclasses import fields

import numpy as np
from scipy.special import exprel

from .._data.rows import Covariates
from .._typing import Floats
from .baseline import LOG_OF_ZERO
from .curve import Curve
from .tracked import Tracked


class NonMixtureCurve(Curve):
    def log_event_free(self, covariates: Covariates, times: Floats) -> Tracked:
        failed = self.log_baseline_survival(covariates, times).one_minus_exp()
        return -_theta(self, covariates) * failed

    def log_event_free_since(self, covariates: Covariates, start: Floats, stop: Floats) -> Tracked:
        """The fall in S is taken from its logs, which keeps the digits of a tiny, late risk."""
        before, after = (self.log_baseline_survival(covariates, t) for t in (start, stop))
        return -_theta(self, covariates) * before.exp() * (after - before).one_minus_exp()

    def log_hazard(self, covariates: Covariates, times: Floats) -> Tracked:
        """The hazard is theta times the density of F."""
        log_density = self.log_baseline_hazard(covariates, times)
        log_density += self.log_baseline_survival(covariates, times)
        log_hazard = _theta(self, covariates).log() + log_density
        return log_hazard.where(log_density.value > LOG_OF_ZERO, LOG_OF_ZERO)

    def of_uncured(self) -> Curve:
        return NonMixtureUncured(*(getattr(self, field.name) for field in fields(self)))


class NonMixtureUncured(Curve):
    """Their survival is ``(G - (1 - p)) / p``, in which the digits cancel at late times.

    With ``g(y) = (1 - exp(-y)) / y`` it is ``S G g(theta S) / g(theta)``, in which they do not.
    """

    def log_event_free(self, covariates: Covariates, times: Floats) -> Tracked:
        theta, log_s = _theta(self, covariates), self.log_baseline_survival(covariates, times)
        return log_s - theta * log_s.one_minus_exp() + (_log_g(theta * log_s.exp()) - _log_g(theta))

    def log_hazard(self, covariates: Covariates, times: Floats) -> Tracked:
        left = _theta(self, covariates) * self.log_baseline_survival(covariates, times).exp()
        return self.log_baseline_hazard(covariates, times) - _log_g(left)

    def of_uncured(self) -> Curve:
        return self


def _theta(curve: Curve, covariates: Covariates) -> Tracked:
    """Minus the log of the cure fraction."""
    return curve.log_odds(covariates).log_one_plus_exp(is_precise_near_zero=True)


def _log_g(y: Tracked) -> Tracked:
    """The log of ``(1 - exp(-y)) / y``, which is 0 at 0."""

    def slope() -> Floats:
        # Near 0 the two terms cancel, so a series takes over.
        away = np.maximum(y.value, 1e-4)
        plain = np.exp(-away) / -np.expm1(-away) - 1 / away
        return np.where(y.value < 1e-4, y.value / 12 - 0.5, plain)

    return Tracked(np.log(exprel(-y.value)), [(slope, y)])
