"""Uncertainty that is pooled over the fits to several imputed tables."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._data.times import Timing
from .._fitting.background import have_same_life_table
from .._fitting.fit import Fit
from .._fitting.strata import require_same_strata
from .._messages import Finding, listed, warn
from .._typing import Floats
from ..exceptions import DataWarning, RefusalError
from .estimates import Rubin, critical_value, errors_from, t_quantile, two_sided
from .hypotheses import f_test, hotelling, term_contrasts
from .same_subjects import require_same_subjects
from .uncertainty import Uncertainty, complete_df


@dataclass(frozen=True, eq=False)
class Pooled(Uncertainty):
    """Rubin's rules over the ``tables``, each with any other kind. ``fit`` is the first one's."""

    tables: Sequence[Uncertainty]
    has_z = False

    @property
    def fit(self) -> Fit:  # type: ignore[override]
        return self.tables[0].fit

    @property
    def imputations(self) -> Sequence[Uncertainty]:
        return self.tables

    @cached_property
    def _covariances(self) -> Floats:
        return np.array([each.covariance for each in self.tables])

    @cached_property
    def rubin(self) -> Rubin:
        estimates = np.array([each.params for each in self.tables])
        return Rubin(estimates, errors_from(self._covariances) ** 2, complete_df(self))

    @property
    def params(self) -> Floats:
        return self.rubin.mean

    @property
    def covariance(self) -> Floats:
        return np.asarray(self._covariances.mean(axis=0) + self.rubin.added_covariance)

    def pvalues(self) -> Floats:
        return np.asarray(two_sided(self.params / np.sqrt(self.rubin.variance), self.rubin.df))

    def limits(self, alpha: float) -> Floats:
        return _with_t_limits(self.rubin, alpha)[1:].T

    def combination(self, contrasts: Floats, alpha: float) -> Floats:
        estimates = (contrasts * self.rubin.estimates).sum(axis=1)
        variances = np.einsum("ma,mab,mb->m", contrasts, self._covariances, contrasts)
        return _with_t_limits(Rubin(estimates, variances, complete_df(self)), alpha)

    def frame(self, alpha: float) -> pd.DataFrame:
        frame = super().frame(alpha)
        return frame.assign(df=self.rubin.df, frac_miss_info=self.rubin.share_from_imputation)

    def wald_tests(self, part: str) -> pd.DataFrame:
        tests = {
            name: f_test(self.rubin.estimates @ c.T, c @ self._covariances @ c.T, complete_df(self))
            for name, c in term_contrasts(self.fit.study.terms, part).items()
        }
        columns = ["statistic", "pvalue", "df_constraint", "df_denom"]
        table = pd.DataFrame(tests.values(), list(tests), columns)
        if (df := self.fit.df) < np.inf:
            # Imputation cannot make a test from few clusters stronger than it is without.
            pairs = zip(table["statistic"], table["df_constraint"], strict=True)
            least = [hotelling(statistic * k, k, df)[1] for statistic, k in pairs]
            table["pvalue"] = np.maximum(table["pvalue"], least)
        return table

    def summary_tests(self) -> tuple[str, pd.DataFrame]:
        return "Pooled Wald", self.wald_tests("both")

    @property
    def errors(self) -> str:
        return " and ".join(dict.fromkeys(each.errors for each in self.tables))

    @property
    def method(self) -> str:
        return (
            f"{len(self.tables)} imputed tables pooled by Rubin's rules, with {self.errors} errors"
        )

    @property
    def notes(self) -> list[str]:
        notes = [
            *Uncertainty(self.fit).notes,
            "The fits are pooled by Rubin's rules. Missing values cause up to "
            f"{self.rubin.share_from_imputation.max():.0%} of a coefficient's variance.",
        ]
        if any(each.fit.study.counts != self.fit.study.counts for each in self.tables):
            notes.append("The counts and the likelihood are those of the first imputed table.")
        if any(each.source is not each for each in self.tables):
            notes.append(
                "Rubin's rules use the standard errors, so these intervals are symmetric on the "
                "log scale although the fits were profiled. With very few events they can be too "
                "narrow."
            )
        return notes

    @property
    def findings(self) -> Sequence[Finding]:
        return list(dict.fromkeys(finding for each in self.tables for finding in each.findings))

    def without_data(self) -> "Pooled":
        return Pooled([each.without_data() for each in self.tables])


def _with_t_limits(rubin: Rubin, alpha: float) -> Floats:
    half = t_quantile(critical_value(alpha), rubin.df) * np.sqrt(rubin.variance)
    return np.asarray(rubin.mean + np.multiply.outer([0, -1, 1], half))


def pooled_fits(tables: Sequence[Uncertainty], whose: str = "") -> Pooled:
    """Check that these are fits of one model to imputed copies of one table."""
    fits = [each.fit for each in tables]
    require_same_start([fit.study.timing for fit in fits])
    require_same_strata([fit.study for fit in fits], whose)
    for position, fit in enumerate(fits):
        _require_same_model(fits[0], fit, f"Fits 0 and {position}{whose}")
        if not fit.converged:
            raise RefusalError(
                "not_converged",
                f"Fit {position}{whose} did not converge, so it cannot be pooled. Simplify the "
                "model, or pass penalty='logf' to every fit.",
            )
    require_same_subjects([(fit.study.observations, fit.study.counts) for fit in fits], "Fits")
    warn(_differing_transforms(fits))
    return Pooled(tables)


def _require_same_model(first: Fit, other: Fit, which: str) -> None:
    ours, theirs = first.study.terms.names, other.study.terms.names
    if ours != theirs:
        unshared = sorted(set(ours) ^ set(theirs))
        what = f"only one of them has {listed(unshared)}" if unshared else "their order differs"
        raise RefusalError(
            "tables_differ",
            f"{which} have different columns: {what}. Use one formula, and make sure "
            "that every level occurs in every table.",
        )
    # Drawn dates change the number of ties, and with it what "auto" chooses.
    both_are_auto = first.study.likelihood_is_auto and other.study.likelihood_is_auto

    def options_of(fit: Fit) -> dict[str, Any]:
        return {
            "outcome": fit.study.outcome.text,
            "penalty": fit.study.prior,
            "baseline": (fit.study.baseline, fit.study.spline_df, fit.study.given_knots),
            "choice of mixture=": fit.study.mixture,
            "likelihood": both_are_auto or fit.study.likelihood,
            "times": fit.study.timing,
            "background": (
                "background" in fit.study.sources,
                have_same_life_table(first.study, fit.study),
            ),
            "weights, offsets, clusters or id": set(fit.study.sources),
            "kind of standard error": fit.cov_type,
        }

    require_same_options(options_of(first), options_of(other), which)


def require_same_start(timings: Sequence[Timing]) -> None:
    """Each table may have found another time at which its last group is first seen."""
    starts = {timing.start_time or 0.0 for timing in timings}
    if len(starts) > 1 and any(timing.is_start_automatic for timing in timings):
        raise RefusalError(
            "starts_differ",
            "One group is seen only late, and from when differs between the tables, so their risks "
            f"count from different times. Pass start_time={max(starts):g} for every table.",
        )


def require_same_options(first: Mapping[str, Any], other: Mapping[str, Any], which: str) -> None:
    for words, value in first.items():
        if other[words] != value:
            raise RefusalError(
                "tables_differ", f"{which} differ in their {words}. Give all the same options."
            )


def _differing_transforms(fits: Sequence[Fit]) -> list[Finding]:
    """A centre or a knot that is learnt from imputed values gives each fit its own coefficients."""

    def learnt(fit: Fit, name: str) -> str:
        with np.printoptions(floatmode="unique", threshold=10**6):
            return repr([vars(t) for t in fit.study.terms.factors[name].expression.transforms])

    names = [n for n in fits[0].study.terms.factors if len({learnt(fit, n) for fit in fits}) > 1]
    message = (
        f"The centre, scale or knots of {listed(names)} differ between the tables, so the pooled "
        "coefficients mix slightly different things. Pooled risks are not affected. Give fixed "
        "values, as in I(bmi - 25) or cr(bmi, knots=..., lower_bound=..., upper_bound=...)."
    )
    return [Finding(DataWarning, message, code="transforms_differ")] if names else []
