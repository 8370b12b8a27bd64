"""Results that combine several fits: of a competing cause, or to imputed tables."""

from collections.abc import Sequence
from typing import Any

import pandas as pd
from statsmodels.stats.contrast import WaldTestResults

from .._fitting.building import capture_scope
from .._fitting.competing import competing_study
from .._fitting.fit import refitted
from .._inference.analysis import FOR_COMPETING, Analysis
from .._inference.bootstrap import bootstrap
from .._inference.imputation import Pooled, pooled_fits
from .._messages import warn
from .._report.summary import summary_of
from .._report.tables import Report, Reportable
from ..exceptions import NotApplicableError, RefusalError, WrongTypeError
from .analyses import Analyses, analysis_of, results_like
from .results import CurePHResults


class CompetingRisks(Analyses, Reportable):
    """Cure models for the event and for a competing cause, from `competing_risks` or `pool`.

    Its risks are the shares of outcomes that actually occur, and ``cause=`` chooses among them.

    Attributes
    ----------
    event, competing : CurePHResults or PooledResults
        The fit of each cause, with the other as censoring. Their ratios are cause-specific, and
        their own predictions are for a world without the other cause.
    """

    def __init__(self, event: Any, competing: Any) -> None:
        self.event, self.competing = event, competing

    @property
    def _analysis(self) -> Analysis:
        return Analysis([analysis_of(each).event for each in (self.event, self.competing)])

    def _like(self, analysis: Analysis) -> "CompetingRisks":
        return CompetingRisks(*(results_like(self.event, cause) for cause in analysis.causes))

    @staticmethod
    def _opens(analysis: Analysis) -> bool:
        return len(analysis.causes) > 1

    def summary(self, *, alpha: float = 0.05) -> Report:
        """Tabulate the coefficients of both causes as a statsmodels ``Summary``."""
        return summary_of(self._analysis, alpha)

    def bootstrap(
        self, nrep: int = 1000, *, rng: Any = None, n_jobs: int | None = None, progress: bool = True
    ) -> "CompetingRisks":
        """Refit both models to the same resamples. See `CurePHResults.bootstrap`."""
        fits, *other_tables = self._analysis.fits
        if other_tables:
            raise NotApplicableError(
                "bootstrap_after_pooling",
                "Resampling pooled results would hold the imputations fixed. Bootstrap each "
                "table's competing risks, and then pool those.",
            )
        return self._like(Analysis(bootstrap(fits, nrep, rng, n_jobs, progress)))


def competing_risks(
    results: Any,
    competing: str,
    *,
    incidence: str | None = None,
    latency: str = "1",
    eval_env: Any = 0,
) -> CompetingRisks:
    """Add a cure model for a competing cause, to get the shares of outcomes that actually occur.

    A single cure model treats a termination as censoring, so its risk is the one that would be seen
    if nobody terminated. This fits a second model, for terminations, and combines the two. It uses
    the first fit's rows, weights, clusters, penalty and ``id``, but not its offsets. If the first
    fit was profiled, so is the second.

    Parameters
    ----------
    results : CurePHResults or PooledResults
        The fit of the event, with its data and without ``event_after``. For pooled fits, the second
        model is fitted to each imputed table and pooled too.
    competing : str
        A column or an expression, such as ``"cause == 1"``, that marks the competing cause.
    incidence : str, optional
        The incidence terms of the competing cause; by default those of ``results``.
    latency : str
        Its latency terms; by default none.
    eval_env : int, dict or patsy.EvalEnvironment
        As in `curemix.cureph`.

    Returns
    -------
    CompetingRisks

    Examples
    --------
    >>> import curemix as cm
    >>> df = cm.datasets.load_pregnancy()
    >>> res = cm.cureph("Surv(entry, exit, event) ~ smoking", df, cure_time=20).fit()
    >>> both = cm.competing_risks(res, "outcome == 'termination'", incidence="1")
    >>> [round(both.predict({"smoking": 1}, cause=c).item(), 3) for c in ("event", "competing")]
    [0.152, 0.019]
    """
    (event, *others), scope = analysis_of(results).causes, capture_scope(eval_env)
    if others:
        raise WrongTypeError("These results have a competing cause already. Pass results.event.")
    if not isinstance(competing, str):
        raise WrongTypeError("competing must be a column or an expression, such as 'cause == 1'.")
    if not all(each.fit.study.has_data for each in event.imputations):
        raise RefusalError(
            "data_removed",
            "competing_risks needs the data, which remove_data() has removed from these results. "
            "Fit again, or load results that were saved with their data.",
        )
    tables = []
    for first in event.imputations:
        study = competing_study(first.fit.study, competing, incidence, latency, scope)
        try:
            second = refitted(first.fit, study)
        except RefusalError as error:
            raise RefusalError(error.code, FOR_COMPETING + error.words) from None
        tables.append(first.for_other_cause(second))
    findings = dict.fromkeys(finding for each in tables for finding in each.fit.findings)
    warn(f._replace(words=FOR_COMPETING + f.words) for f in findings)
    other = pooled_fits(tables, " of the competing cause") if tables[1:] else tables[0]
    return CompetingRisks(results_like(results, event), results_like(results, other))


class PooledResults(Analyses, Reportable):
    """Estimates that combine the fits to imputed tables, from `pool`.

    Coefficients are pooled as they are, and risks on the logit scale.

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
        self.results = list(results)
        frame = self.summary_frame()
        columns = (frame[name].rename(None) for name in ("coef", "se", "z", "pvalue"))
        self.params, self.bse, self.tvalues, self.pvalues = columns
        self.df = frame["df"].rename(None)
        self.frac_miss_info = frame["frac_miss_info"].rename(None)

    @property
    def _analysis(self) -> Analysis:
        return Analysis([Pooled([analysis_of(each).event for each in self.results])])

    def _like(self, analysis: Analysis) -> "PooledResults":
        pairs = zip(self.results, analysis.event.imputations, strict=True)
        return PooledResults([results_like(*pair) for pair in pairs])

    @staticmethod
    def _opens(analysis: Analysis) -> bool:
        return len(analysis.tables) > 1

    def cov_params(self) -> pd.DataFrame:
        """Give the pooled covariance of the coefficients."""
        return pd.DataFrame(self._analysis.event.covariance, self.params.index, self.params.index)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Give intervals for the coefficients, from the t distribution."""
        return pd.DataFrame(self._analysis.event.limits(alpha), self.params.index)

    def wald_test_terms(self, part: str = "both", *, scalar: bool = True) -> WaldTestResults:
        """Test each term by the pooled Wald test, which is an F test.

        Returns
        -------
        statsmodels.stats.contrast.WaldTestResults
            Its ``table`` has ``statistic``, ``pvalue``, ``df_constraint`` and ``df_denom``.
        """
        return WaldTestResults(None, "F", None, table=self._analysis.event.wald_tests(part))

    def summary(self, *, alpha: float = 0.05) -> Report:
        """Tabulate the pooled coefficients as a statsmodels ``Summary``."""
        return summary_of(self._analysis, alpha)
