"""One set of results from the fits to several imputed tables."""

from collections.abc import Hashable, Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import stdtr, stdtrit
from statsmodels.stats.contrast import WaldTestResults

from .._fitting.fit import Fit
from .._inference.coefficients import estimate_columns, labelled_rows
from .._inference.rubin import Pooled, joint_test, total_covariance
from .._inference.wald import term_contrasts
from .._messages import Finding, check_choice, check_probability, listed, warn
from .._report.notes import ERRORS
from .._report.summary import coefficient_tables, study_notes
from .._report.tables import Report, Reportable, TextTable, number, p_value
from .._report.wording import Wording
from .._risks.causes import Causes
from .._risks.pooled_risks import pooled_averages, pooled_prediction
from .._risks.prediction import Prediction, make_request
from .._risks.standardize import Question, average_risks
from .._risks.standardized import Standardized, standardized
from .._saving.encoding import encode
from .._saving.files import read_file, write_file
from ..exceptions import DataWarning
from .model import results_like
from .results import CurePHResults, fit_of

_NOT_PROFILED = (
    "Rubin's rules use the standard errors, so these intervals are symmetric on the log scale "
    "although the fits were profiled. With very few events they can be too narrow."
)


class PooledResults(Reportable):
    """Estimates that combine the fits to imputed tables, from `pool`.

    Attributes
    ----------
    results : list of CurePHResults
        The fits themselves.
    params, bse, tvalues, pvalues : Series
        As in `CurePHResults`.
    df : Series
        Each coefficient's degrees of freedom, by the rule of Barnard and Rubin.
    frac_miss_info : Series
        The share of each coefficient's variance that is due to the missing values.
    """

    def __init__(self, results: Sequence[CurePHResults]) -> None:
        self.results, self._fits = list(results), [fit_of(each) for each in results]
        self._study = self._fits[0].study
        self._estimates = np.array([fit.params for fit in self._fits])
        self._covariances = np.array([fit.cov_params for fit in self._fits])
        self._complete_df = float(max(min(each.df_resid for each in results), 1))
        variances = np.diagonal(self._covariances, axis1=1, axis2=2)
        pooled, names = (
            Pooled.of(self._estimates, variances, self._complete_df),
            self._study.terms.names,
        )
        self.params, self.bse = (
            pd.Series(pooled.mean, names),
            pd.Series(pooled.variance**0.5, names),
        )
        self.df, self.tvalues = pd.Series(pooled.df, names), self.params / self.bse
        self.pvalues = 2 * stdtr(self.df, -self.tvalues.abs())
        self.frac_miss_info = pd.Series(pooled.share_from_imputation, names)

    def __reduce__(self) -> tuple[Any, ...]:
        return restore_pooled, (self.results,)

    def cov_params(self) -> pd.DataFrame:
        """Give the pooled covariance of the coefficients."""
        covariance = total_covariance(self._estimates, self._covariances)
        return pd.DataFrame(covariance, self.params.index, self.params.index)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Give intervals for the coefficients, from the t distribution."""
        check_probability("alpha", alpha)
        half = stdtrit(self.df, 1 - alpha / 2) * self.bse
        return pd.DataFrame({0: self.params - half, 1: self.params + half})

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Give the columns of `CurePHResults.summary_frame`, with ``df`` and ``frac_miss_info``."""
        parts = (self.params, self.cov_params(), self.conf_int(alpha), self.pvalues)
        columns = estimate_columns(*(part.to_numpy() for part in parts))
        extra = {"df": self.df, "frac_miss_info": self.frac_miss_info}
        return labelled_rows(self._study.terms).assign(**columns, **extra)

    def wald_test_terms(self, part: str = "both") -> WaldTestResults:
        """Test each term by the pooled Wald test, which is an F test.

        Returns
        -------
        statsmodels.stats.contrast.WaldTestResults
            Its ``table`` has ``statistic``, ``pvalue``, ``df_constraint`` and ``df_denom``.
        """
        tests = {
            name: joint_test(
                self._estimates @ matrix.T, matrix @ self._covariances @ matrix.T, self._complete_df
            )
            for name, matrix in term_contrasts(self._study.terms, part).items()
        }
        columns = ["statistic", "pvalue", "df_constraint", "df_denom"]
        return WaldTestResults(
            None, "F", None, table=pd.DataFrame(tests.values(), list(tests), columns)
        )

    def summary(self, *, alpha: float = 0.05) -> Report:
        """Tabulate the pooled coefficients as a statsmodels ``Summary``."""
        study, first, m = self._study, self._fits[0], len(self._fits)
        errors = "bootstrap" if first.replicates else ERRORS[first.cov_type]
        header = [
            ["Subjects used:", f"{study.counts['used']:,}", "Imputed tables:", str(m)],
            ["Events:", f"{study.counts['events']:,}", "Errors in each:", errors],
        ]
        tables = [TextTable(header, left=(0, 2))]
        wording = Wording.of(study)
        named = self.summary_frame(alpha).assign(column=wording.summary_coefficients(study.terms))
        tables += coefficient_tables(study, named, alpha, with_z=False)
        frame = self.wald_test_terms().table.rename(index=wording.summary_terms(study.terms))
        tests = [
            [str(term), number(statistic), str(df), number(denominator, 0), p_value(pvalue)]
            for term, statistic, pvalue, df, denominator in frame.itertuples()
        ]
        if tests:
            title = "Pooled Wald test of each term, over both parts"
            tables.append(TextTable(tests, ["", "F", "df", "df denom", "P>F"], title))
        messages = dict.fromkeys(f.words for fit in self._fits for f in fit.warnings)
        notes = [
            "The fits are pooled by Rubin's rules, and intervals are for the odds ratio (OR) and "
            f"the hazard ratio (HR). Missing values cause up to {self.frac_miss_info.max():.0%} of "
            "a coefficient's variance.",
            *([_NOT_PROFILED] if first.profile else []),
            *(f.note for f in first.remarks),
            *study_notes(study),
            *(f"Warning: {message}" for message in messages),
        ]
        return Report(f"Pooled mixture cure model: {study.outcome}", tables, notes)

    def get_prediction(
        self,
        exog: Any = None,
        which: str = "risk",
        times: Any = None,
        given: float | None = None,
        *,
        offset: Any = None,
        latency_offset: Any = None,
    ) -> Prediction:
        """Pool the fits' predictions on the logit scale. See `CurePHResults.get_prediction`."""
        offsets = {"offset": offset, "latency_offset": latency_offset}
        requests = [
            make_request(fit.study, exog, which, times, given, offsets) for fit in self._fits
        ]
        return pooled_prediction(self._fits, requests, self._complete_df)

    def standardize(
        self, variable: Hashable, *, which: str = "risk", **options: Any
    ) -> Standardized:
        """Pool the fits' standardised risks on the logit scale. See `CurePHResults.standardize`."""
        check_choice("which", which, ("risk", "cure"))
        question = Question(variable, which, **options)
        each = [average_risks(Causes([fit]), question) for fit in self._fits]
        averages = pooled_averages(each, self._complete_df)
        return standardized(averages, question, Wording.of(self._study))

    def save(self, fname: Any, remove_data: bool = False) -> None:
        """Save all the fits. See `CurePHResults.save`."""
        fits = [fit.without_data() if remove_data else fit for fit in self._fits]
        write_file(PooledResults([results_like(self.results[0].model, f) for f in fits]), fname)

    @classmethod
    def load(cls, fname: Any) -> "PooledResults":
        """Open what `save` wrote. The file is a pickle, so open only files that you trust."""
        if not isinstance(loaded := read_file(fname), cls):
            raise ValueError("The file does not hold pooled fits. Open it with CurePHResults.load.")
        return loaded


def restore_pooled(results: Sequence[CurePHResults]) -> PooledResults:
    return PooledResults(results)


# Pickles know this function by its permanent address.
restore_pooled.__module__ = "curemix._restore"


def pool(results: Iterable[CurePHResults]) -> PooledResults:
    """Combine fits of one model to several imputed tables, by Rubin's rules.

    Parameters
    ----------
    results : list of CurePHResults
        Two fits or more, with the same coefficients and options. Any tool may have filled in the
        covariates. The imputation model should include the outcome.

    Returns
    -------
    PooledResults

    Raises
    ------
    ValueError
        If the fits' columns or options differ, or one of them did not converge.
    """
    if isinstance(results, CurePHResults):
        raise TypeError("pool takes a list of fits, one for each imputed table.")
    results = list(results)
    fits = [fit_of(each) for each in results]
    if len(fits) < 2:
        raise ValueError("pool needs the fits to two or more imputed tables.")
    for position, fit in enumerate(fits):
        _require_same_model(fits[0], fit, position)
        if not fit.converged:
            raise ValueError(
                f"Fit {position} did not converge, so it cannot be pooled. Simplify the model, or "
                "pass penalty='logf' to every fit."
            )
    warn([*_differing_subjects(fits), *_differing_transforms(fits)])
    return PooledResults(results)


def _require_same_model(first: Fit, other: Fit, position: int) -> None:
    ours, theirs = first.study, other.study
    if ours.terms.names != theirs.terms.names:
        unshared = sorted(set(ours.terms.names) ^ set(theirs.terms.names))
        what = f"only one of them has {listed(unshared)}" if unshared else "their order differs"
        raise ValueError(
            f"Fits 0 and {position} have different columns: {what}. Use one formula, and make sure "
            "that every level occurs in every table."
        )
    options = {
        "outcome": (ours.outcome, theirs.outcome),
        "likelihood": (ours.likelihood, theirs.likelihood),
        "times": (ours.timing, theirs.timing),
        "penalty": (ours.prior, theirs.prior),
        "weights, offsets, clusters or id": (set(ours.sources), set(theirs.sources)),
        "kind of standard error": (first.cov_type, other.cov_type),
    }
    for words, (one, another) in options.items():
        if one != another:
            raise ValueError(
                f"Fits 0 and {position} differ in their {words}. Fit one model to all."
            )


def _differing_subjects(fits: Sequence[Fit]) -> list[Finding]:
    sizes = sorted({(fit.study.counts["used"], fit.study.counts["events"]) for fit in fits})
    if len(sizes) == 1:
        return []
    message = (
        f"The fits use different subjects: from {sizes[0][0]:,} with {sizes[0][1]:,} events to "
        f"{sizes[-1][0]:,} with {sizes[-1][1]:,}. The summary shows the first fit's counts. pool "
        "is for imputed copies of one table, and cannot combine separate studies."
    )
    return [Finding(DataWarning, message)]


def _differing_transforms(fits: Sequence[Fit]) -> list[Finding]:
    """A centre or a knot that is learnt from imputed values gives each fit its own coefficients."""

    def learnt(fit: Fit, name: str) -> str:
        return repr(encode([vars(t) for t in fit.study.terms.factors[name].expression.transforms]))

    names = [n for n in fits[0].study.terms.factors if len({learnt(fit, n) for fit in fits}) > 1]
    message = (
        f"The centre, scale or knots of {listed(names)} differ between the tables, so the pooled "
        "coefficients mix slightly different things. Pooled risks are not affected. Give fixed "
        "values, as in I(bmi - 25) or cr(bmi, knots=..., lower_bound=..., upper_bound=...)."
    )
    return [Finding(DataWarning, message)] if names else []
