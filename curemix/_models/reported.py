"""Any kind of results, as the manuscript tables and the forest plot need them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import stdtrit

from .._fitting.few_events import is_only_the_prior
from .._fitting.fit import Fit
from .._fitting.study import Study
from .._inference.coefficients import confidence_bounds
from .._inference.normal import critical_value
from .._inference.profile import limits_of_combination
from .._inference.rubin import Pooled
from .._messages import OnlyThePrior
from .._report.notes import ERRORS
from .._typing import Floats
from .competing import CompetingRisks
from .pooling import PooledResults
from .results import CurePHResults, fit_of

PRIOR_MARK = "*"
PRIOR_NOTE = "* A group has no events, so this hazard ratio is only the prior."


@dataclass(frozen=True)
class Reported:
    """The user's ``results``, and the ``fits`` of the event behind them: several if pooled."""

    results: Any
    fits: list[Fit]
    competing: Fit | None = None

    @classmethod
    def of(cls, results: Any) -> "Reported":
        if isinstance(results, PooledResults):
            return cls(results, [fit_of(each) for each in results.results])
        if isinstance(results, CompetingRisks):
            return cls(results, [fit_of(results.event)], fit_of(results.competing))
        if not isinstance(results, CurePHResults):
            raise TypeError(
                "Expected the result of CurePH.fit(), pool or competing_risks, not "
                f"{type(results).__name__}."
            )
        return cls(results, [fit_of(results)])

    @property
    def study(self) -> Study:
        return self.fits[0].study

    @property
    def studies(self) -> list[Study]:
        """The study of the event, and that of any competing cause."""
        return [self.study] if self.competing is None else [self.study, self.competing.study]

    @property
    def converged(self) -> bool:
        return all(fit.converged for fit in [*self.fits, self.competing] if fit is not None)

    def log_ratio(self, contrasts: Sequence[Floats], alpha: float) -> Floats:
        """A combination of the coefficients and its two limits. Each fit has its own contrast."""
        pairs = list(zip(self.fits, contrasts, strict=True))
        estimates = np.array([contrast @ fit.params for fit, contrast in pairs])
        variances = np.array([contrast @ fit.cov_params @ contrast for fit, contrast in pairs])
        if len(pairs) == 1:
            return np.array([estimates[0], *_limits(*pairs[0], alpha)])
        complete_df = max(min(each.df_resid for each in self.results.results), 1)
        pooled = Pooled.of(estimates, variances, complete_df)
        half = stdtrit(pooled.df, 1 - alpha / 2) * np.sqrt(pooled.variance)
        return np.asarray(pooled.mean + half * np.array([0, -1, 1]))

    def is_only_the_prior(self, contrast: Floats) -> bool:
        return any(_is_only_the_prior(fit, contrast) for fit in self.fits)

    def methods(self) -> Iterator[str]:
        """Phrases that say how the estimates were made."""
        fit, study = self.fits[0], self.study
        if study.prior is None:
            yield "maximum likelihood"
        elif study.prior.penalty == "firth":
            yield "Firth's penalty"
        else:
            yield f"log-F({study.prior.df:g}, {study.prior.df:g}) prior"
        if study.weighted:
            yield "weighted, with unweighted counts"
        errors = "bootstrap" if fit.replicates else ERRORS[fit.cov_type]
        if len(self.fits) > 1:
            yield f"{len(self.fits)} imputed tables pooled by Rubin's rules, with {errors} errors"
        elif fit.profile is not None:
            yield "profile-likelihood intervals for odds and hazard ratios"
        elif fit.replicates is not None:
            yield f"intervals from {len(fit.replicates.params):,} bootstrap refits"
        else:
            yield f"Wald intervals for odds and hazard ratios, with {errors} errors"
        if self.competing is not None:
            yield (
                f"risks allow for the competing cause {self.competing.study.outcome}, and odds "
                "and hazard ratios are cause-specific"
            )
        if "id" in study.sources:
            yield "values are held throughout follow-up, and a subject counts at each value she had"
        if study.counts.get("undated"):
            yield f"events known only to lie in a window: {study.counts['undated']:,}"
        if study.timing.entry_lag:
            yield f"follow-up starts {study.timing.entry_lag:g} after entry"
        if study.timing.start_time is not None:
            yield f"among those event-free at time {study.timing.start_time:g}"
        if fit.selected:
            yield "terms selected on these data, which the intervals ignore"


def _limits(fit: Fit, contrast: Floats, alpha: float) -> Floats:
    """Limits of the same kind as the fit's own ``conf_int``."""
    if len(used := np.flatnonzero(contrast)) == 1:
        return np.sort(contrast[used[0]] * confidence_bounds(fit, alpha)[used[0]])
    if fit.profile is not None:
        return limits_of_combination(fit, contrast, alpha)
    if fit.replicates is not None:
        return np.quantile(fit.replicates.params @ contrast, [alpha / 2, 1 - alpha / 2])
    half = critical_value(alpha) * np.sqrt(abs(contrast @ fit.cov_params @ contrast))
    return np.asarray(contrast @ fit.params + np.array([-half, half]))


def _is_only_the_prior(fit: Fit, contrast: Floats) -> bool:
    """Whether a hazard ratio compares covariate values that the events do not span."""
    if fit.study.has_data:
        return bool(is_only_the_prior(fit.study, contrast[None])[0])
    marked = {term for f in fit.findings if f.kind is OnlyThePrior for term in f.terms}
    return not marked.isdisjoint(fit.study.terms.named(contrast != 0))
