"""The mixture cure model: ``G = 1 - p + p S``, where p is the chance of not being cured."""

from dataclasses import fields

from .._data.rows import Covariates
from .._typing import Floats
from .curve import Curve
from .tracked import Tracked


class MixtureCurve(Curve):
    """With ``p = expit(u)``, the curve is ``G = (1 + exp(u) S) / (1 + exp(u))``.

    Without an incidence part nobody is cured, and G is S.
    """

    def log_event_free(self, covariates: Covariates, times: Floats) -> Tracked:
        log_survival = self.log_baseline_survival(covariates, times)
        if not self.has_cure:
            return log_survival
        u = self.log_odds(covariates)
        return (u + log_survival).log_one_plus_exp() - u.log_one_plus_exp()

    def event_free(self, covariates: Covariates, times: Floats) -> Tracked:
        """A fast path: G without the way through its log, which is most of the work."""
        survival = self.log_baseline_survival(covariates, times).exp()
        if not self.has_cure:
            return survival
        cured = (-self.log_odds(covariates)).expit()
        return cured + (1 - cured) * survival

    def risk(self, covariates: Covariates, times: Floats) -> Tracked:
        """A fast path too: ``1 - G = p (1 - S)``."""
        failed = self.log_baseline_survival(covariates, times).one_minus_exp()
        return self.log_odds(covariates).expit() * failed if self.has_cure else failed

    def log_event_free_since(self, covariates: Covariates, start: Floats, stop: Floats) -> Tracked:
        """The denominator cancels. Leaving it out keeps the digits of a tiny, late risk."""
        if not self.has_cure:
            return super().log_event_free_since(covariates, start, stop)
        u = self.log_odds(covariates)
        before, after = (u + self.log_baseline_survival(covariates, t) for t in (start, stop))
        log_after = after.log_one_plus_exp(is_precise_near_zero=True)
        return log_after - before.log_one_plus_exp(is_precise_near_zero=True)

    def log_hazard(self, covariates: Covariates, times: Floats) -> Tracked:
        """The hazard of the uncured, times their share of those who are still event-free."""
        log_hazard = self.log_baseline_hazard(covariates, times)
        if not self.has_cure:
            return log_hazard
        log_odds_now = self.log_odds(covariates) + self.log_baseline_survival(covariates, times)
        return log_hazard - (-log_odds_now).log_one_plus_exp()

    def of_uncured(self) -> Curve:
        return Uncured(*(getattr(self, field.name) for field in fields(self)))


class Uncured(Curve):
    """In a mixture, the curve of those who are not cured is the baseline's own S."""

    def log_event_free(self, covariates: Covariates, times: Floats) -> Tracked:
        return self.log_baseline_survival(covariates, times)

    def log_hazard(self, covariates: Covariates, times: Floats) -> Tracked:
        return self.log_baseline_hazard(covariates, times)

    def of_uncured(self) -> Curve:
        return self
