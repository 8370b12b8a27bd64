"""Where errors, limits and tests come from, for coefficients and for any other quantity.

`Uncertainty` is the ordinary kind: Louis' errors or the sandwich. Every other kind is a subclass
that overrides what it does differently. Reports and risks ask it, and never ask which kind it is.
"""

import zlib
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, Protocol

import numpy as np
import pandas as pd

from .._curves.curve import Curve
from .._curves.likelihood.infinite import with_infinities
from .._fitting.fit import Fit
from .._messages import Finding
from .._typing import Bools, Floats
from ..exceptions import NoCureWarning, NotApplicableError, UnprovenCureWarning
from .estimates import Estimates, critical_value, errors_from, t_quantile, two_sided
from .hypotheses import as_f_tests, chi_square, frame_of_tests, term_contrasts
from .infinite import has_profile, likelihood_ratio_test, profile_limits
from .joint import JointCovariance

ERRORS = {
    "louis": "Louis",
    "nonrobust": "model-based",
    "robust": "robust",
    "cluster": "cluster-robust",
}


class Quantity(Protocol):
    """Numbers that are computed from the fitted model of each cause."""

    def by_delta_method(self, covariance: JointCovariance) -> Estimates: ...

    def over_refits(self, refits: Iterator[Sequence[Curve]]) -> Estimates:
        """The errors are the spread of the numbers that other models would give."""


class Uncertainty:
    """The ``fit`` of one cause, with Wald limits from Louis' errors or the sandwich."""

    fit: Fit
    # Whether a p-value is that of the estimate divided by its standard error.
    has_z = True

    def __init__(self, fit: Fit) -> None:
        self.fit = fit

    @property
    def imputations(self) -> Sequence["Uncertainty"]:
        """The uncertainty within each imputed table. Without imputation there is one table."""
        return [self]

    @property
    def source(self) -> "Uncertainty":
        """The kind that supplies the standard errors."""
        return self

    @property
    def params(self) -> Floats:
        return self.fit.params

    @property
    def covariance(self) -> Floats:
        return self.fit.cov_params if self.source is self else self.source.covariance

    def estimates_of(self, contrasts: Floats) -> Floats:
        """``contrasts @ params``, but infinite where the fit ran away, or NaN if any value fits."""
        if self.fit.infinite is None:
            return contrasts @ self.params
        sides = np.where(self._named_by(NoCureWarning), np.nan, self.fit.infinite)
        return with_infinities(contrasts, self.params, sides)

    def involves_infinite(self, contrasts: Floats) -> Bools:
        """Whether each contrast uses a coefficient that has no finite estimate."""
        is_finite = np.isfinite(self.estimates_of(np.eye(len(self.params))))
        return np.asarray(contrasts[:, ~is_finite].any(axis=1))

    def pvalues(self) -> Floats:
        with np.errstate(all="ignore"):
            pvalues = two_sided(self.params / errors_from(self.covariance), self.fit.df)
        identity = np.eye(len(self.params))
        estimates = self.estimates_of(identity)
        for j in np.flatnonzero(np.isinf(estimates)):
            pvalues[j] = likelihood_ratio_test(self.fit, identity[[j]])[1]
        return np.where(self.has_rival | np.isnan(estimates), np.nan, pvalues)

    def limits_of(self, contrasts: Floats, alpha: float) -> Floats:
        """The limits (c, 2) of ``contrasts @ params``."""
        quantile = t_quantile(critical_value(alpha), self.fit.df)
        half = quantile * errors_from(contrasts @ self.covariance @ contrasts.T)
        estimates = self.estimates_of(contrasts)
        limits = estimates[:, None] + np.outer(half, [-1, 1])
        for i in np.flatnonzero(self.involves_infinite(contrasts) & ~np.isnan(estimates)):
            limits[i] = profile_limits(self.fit, contrasts[i], estimates[i], alpha)
        limits[contrasts[:, self.has_rival].any(axis=1)] = np.nan
        return np.asarray(limits)

    def limits(self, alpha: float) -> Floats:
        """Each interval excludes 0 exactly when its p-value is below alpha."""
        return self.limits_of(np.eye(len(self.params)), alpha)

    def combination(self, contrasts: Floats, alpha: float) -> Floats:
        """A combination of the coefficients and its two limits. Each table has its own contrast."""
        return np.append(self.estimates_of(contrasts), self.limits_of(contrasts, alpha))

    def frame(self, alpha: float) -> pd.DataFrame:
        terms, limits = self.fit.study.terms, self.limits(alpha)
        params = self.estimates_of(np.eye(len(limits)))
        labels = [(terms.public_name(p), t.name, c) for p, t, _ in terms.spans() for c in t.columns]
        columns = coefficient_columns(params, errors_from(self.covariance), limits, self.pvalues())
        frame = pd.DataFrame(labels, terms.names, ["part", "term", "column"]).assign(**columns)
        frame.loc[self.has_no_ratio, ["ratio", "ratio_lower", "ratio_upper"]] = np.nan
        return frame

    @property
    def has_no_ratio(self) -> Bools:
        """The coefficients for which any value fits, or that only say that nobody is cured."""
        is_open = np.isnan(self.estimates_of(np.eye(len(self.params))))
        return np.asarray(is_open | self._named_by(NoCureWarning))

    @property
    def has_rival(self) -> Bools:
        """The coefficients that are quite different at another maximum, which fits as well."""
        return self._named_by(UnprovenCureWarning)

    def _named_by(self, kind: type) -> Bools:
        names = [name for f in self.findings if f.kind is kind for name in f.terms]
        return np.isin(self.fit.study.terms.names, names)

    def wald_tests(self, part: str) -> pd.DataFrame:
        """One test for each term, over the parts named."""
        contrasts = term_contrasts(self.fit.study.terms, part)
        tests = frame_of_tests({name: self._test(matrix) for name, matrix in contrasts.items()})
        return as_f_tests(tests, self.fit.df)

    def _test(self, matrix: Floats) -> tuple[float, float, int]:
        if self.involves_infinite(matrix).any():
            return likelihood_ratio_test(self.fit, matrix)
        return chi_square(matrix @ self.params, matrix @ self.covariance @ matrix.T, self.fit.df)

    def summary_tests(self) -> tuple[str, pd.DataFrame]:
        """The name of the test of each term that goes with these limits, and its results."""
        return "Wald", self.wald_tests("both")

    def estimate(self, quantity: Quantity, others: Sequence[Any]) -> Estimates:
        """``others`` are of this kind too, and belong to any further causes."""
        found = quantity.by_delta_method(JointCovariance([each.fit for each in (self, *others)]))
        return replace(found, df=self.fit.df)

    @property
    def fingerprint(self) -> int:
        """A number that tells this fit from others, on any machine and after saving."""
        study = self.fit.study
        facts = study.counts["used"], study.counts["events"], study.baseline, *study.terms.names
        return zlib.crc32(" ".join(map(str, [*facts, f"{self.fit.llf:.2f}"])).encode())

    def draw_models(
        self, others: Sequence[Any], n: int, rng: np.random.Generator
    ) -> list[Sequence[Curve]]:
        """Draw the model of each cause n times, from the normal distribution of its parameters."""
        fits = [each.fit for each in (self, *others)]
        if not all(fit.time_axis.is_continuous and fit.converged for fit in fits):
            raise NotApplicableError(
                "cannot_draw", "Draws need a smooth baseline that converged, or a bootstrap()."
            )
        matrix = JointCovariance(fits).among(np.arange(sum(fit.curve.size for fit in fits)))
        scale = np.sqrt(np.diag(matrix))
        # With strata some parameters are fixed, such as the reference stratum's shift.
        divisor = np.where(scale > 0, scale, 1.0)
        # The symmetric root is unique, so a seed gives the same draws on every machine.
        sizes, axes = np.linalg.eigh(matrix / np.outer(divisor, divisor))
        root = (axes * np.sqrt(np.maximum(sizes, 0))) @ axes.T
        steps = scale * (rng.normal(size=(n, len(scale))) @ root)
        if (df := self.fit.df) < np.inf:
            steps /= np.sqrt(rng.chisquare(df, (n, 1)) / df)
        by_fit = np.hsplit(steps, np.cumsum([fit.curve.size for fit in fits[:-1]], dtype=int))
        return [
            [f.curve.drawn(own[i]) for f, own in zip(fits, by_fit, strict=True)] for i in range(n)
        ]

    @property
    def errors(self) -> str:
        """The name of the standard errors."""
        if self.source is not self:
            return self.source.errors
        return ERRORS[self.attributes["cov_type"]]

    @property
    def method(self) -> str:
        """A phrase for a footnote."""
        return f"Wald intervals for odds and hazard ratios, with {self.errors} errors"

    @property
    def notes(self) -> list[str]:
        """Sentences for a summary."""
        notes = []
        if (df := self.fit.df) < np.inf:
            notes.append(
                f"With only {df + 2:g} clusters, variances are multiplied by {df + 2:g} / {df:g}, "
                f"and intervals and tests have {df:g} degrees of freedom."
            )
        if np.isinf(self.estimates_of(np.eye(len(self.params)))).any():
            notes.append(
                "An infinite estimate has a profile-likelihood limit, and its tests are "
                "likelihood-ratio tests."
                if has_profile(self.fit)
                else "With weights or clusters, an infinite estimate has no limit and no test."
            )
        return notes

    @property
    def attributes(self) -> dict[str, Any]:
        """What the user's results show of it."""
        fit = self.fit
        return {"cov_type": fit.cov_type if fit.is_robust else fit.study.form.plain_errors}

    @property
    def findings(self) -> Sequence[Finding]:
        return self.fit.findings

    @property
    def warnings_of_fit(self) -> list[Finding]:
        return [finding for finding in self.findings if finding.is_warning]

    @property
    def links_causes(self) -> bool:
        """Whether the errors of several causes together need each subject's data."""
        return self.fit.is_robust

    def for_fits(self, fits: Sequence[Fit]) -> Sequence["Uncertainty"]:
        """The same kind of uncertainty for other fits to the same rows, one for each cause."""
        return [type(self)(fit) for fit in fits]

    def for_other_cause(self, fit: Fit) -> "Uncertainty":
        return self.for_fits([fit])[0]

    def without_data(self) -> "Uncertainty":
        # What the summary shows of infinite estimates must be worked out while there are data.
        self.frame(0.05)
        self.wald_tests("both")
        return type(self)(self.fit.with_covariance_tabulated().without_data())


def coefficient_columns(
    params: Floats, se: Floats, limits: Floats, pvalues: Floats
) -> dict[str, Floats]:
    with np.errstate(all="ignore"):
        return {
            "coef": params,
            "se": np.where(np.isfinite(params), se, np.abs(params)),
            "z": np.where(np.isfinite(params), params / se, np.nan),
            "pvalue": pvalues,
            "ci_lower": limits[:, 0],
            "ci_upper": limits[:, 1],
            "ratio": np.exp(params),
            "ratio_lower": np.exp(limits[:, 0]),
            "ratio_upper": np.exp(limits[:, 1]),
        }


def complete_df(uncertainty: Uncertainty) -> float:
    """The degrees of freedom that a table without missing values would have, as in mice."""
    fits = (each.fit for each in uncertainty.imputations)
    each = (min(fit.study.counts["events"] - len(fit.params), fit.df) for fit in fits)
    return float(max(min(each), 1))
