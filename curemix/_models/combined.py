"""Results that combine several fits: of competing causes, or to imputed tables."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd
from statsmodels.stats.contrast import WaldTestResults

from .._fitting.building import capture_scope
from .._fitting.competing import competing_studies, read_causes
from .._fitting.fit import refitted
from .._fitting.study import Study
from .._inference.analysis import Analysis, prefix_for
from .._inference.bootstrap import bootstrap
from .._inference.export import full_covariance
from .._inference.imputation import Pooled, pooled_fits
from .._inference.uncertainty import Uncertainty
from .._messages import checked_flag, warn
from .._parallel import in_steps, showing_progress
from .._report.summary import summary_of
from .._report.tables import Report, Reportable
from ..exceptions import NotApplicableError, RefusalError, WrongTypeError
from .absent import Absent
from .analyses import Analyses, analysis_of, results_like
from .exported import Exported
from .parts import Parts
from .results import CurePHResults


class CompetingRisks(Analyses, Reportable):
    """Cure models for the event and for competing causes, from `competing_risks` or `pool`.

    Its risks are the shares of outcomes that actually occur, and ``cause=`` chooses among them.

    Attributes
    ----------
    event : CurePHResults or PooledResults
        The fit of the event, with the other causes as censoring. Its ratios are cause-specific,
        and its own predictions are for a world without those causes.
    competing : CurePHResults, PooledResults or dict
        Likewise the fit of the competing cause. If the causes were named, it is a dict of their
        fits, as in ``results.competing["termination"]``.
    """

    params = Absent("Each cause has its own, as in results.event.params.")
    incidence = Absent("Each cause has its own, as in results.event.incidence.")
    latency = Absent("Each cause has its own, as in results.event.latency.")
    hazard = Absent("Each cause has its own, as in results.event.hazard.")

    def __init__(self, event: Any, competing: Any) -> None:
        self.event, self.competing = event, competing

    @property
    def _analysis(self) -> Analysis:
        return Analysis([analysis_of(each).event for each in results_of_causes(self)])

    def _like(self, analysis: Analysis) -> "CompetingRisks":
        return joined([results_like(self.event, cause) for cause in analysis.causes])

    @staticmethod
    def _opens(analysis: Analysis) -> bool:
        return len(analysis.causes) > 1

    def summary(self, *, alpha: float = 0.05) -> Report:
        """Tabulate the coefficients of every cause as a statsmodels ``Summary``."""
        return summary_of(self._analysis, alpha)

    def bootstrap(
        self, nrep: int = 1000, *, rng: Any = None, n_jobs: int | None = None, progress: bool = True
    ) -> "CompetingRisks":
        """Refit all the models to the same resamples. See `CurePHResults.bootstrap`."""
        fits, *other_tables = self._analysis.fits
        if other_tables:
            raise NotApplicableError(
                "bootstrap_after_pooling",
                "Resampling pooled results would hold the imputations fixed. Bootstrap each "
                "table's competing risks, and then pool those.",
            )
        return self._like(Analysis(bootstrap(fits, nrep, rng, n_jobs, progress)))


def results_of_causes(results: CompetingRisks) -> list[Any]:
    """The results of each cause on its own, with the event's first."""
    others = results.competing
    return [results.event, *(others.values() if isinstance(others, dict) else [others])]


def joined(each: Sequence[Any]) -> CompetingRisks:
    """Undo `results_of_causes`."""
    by_name = {analysis_of(results).studies[0].outcome.name: results for results in each[1:]}
    return CompetingRisks(each[0], by_name.get("", by_name))


def competing_risks(
    results: Any,
    competing: str | Mapping[str, str],
    *,
    incidence: str | Mapping[str, str] | None = None,
    latency: str | Mapping[str, str] = "1",
    eval_env: Any = 0,
    progress: bool = True,
) -> CompetingRisks:
    """Add a cure model for each competing cause, to get the shares of outcomes that actually occur.

    A single cure model treats a termination as censoring, so its risk is the one that would be seen
    if nobody terminated. This fits a further model, for terminations, and combines the two. It uses
    the first fit's rows, weights, clusters, penalty and ``id``, but not its offsets. If the first
    fit was profiled, so are the others.

    Parameters
    ----------
    results : CurePHResults or PooledResults
        The fit of the event, with its data and without ``event_after``. For pooled fits, each
        further model is fitted to each imputed table and pooled too.
    competing : str or dict
        A column or an expression, such as ``"cause == 1"``, that marks the competing cause. For
        several causes, give a dict of those by name. The names are then values of ``cause=``. At a
        shared time the event comes first, and then the causes in the order of the dict.
    incidence : str or dict, optional
        The incidence terms of every competing cause, or a dict of them for some of the names. By
        default they are those of ``results``.
    latency : str or dict
        Likewise the latency terms; by default none.
    eval_env : int, dict or patsy.EvalEnvironment
        As in `curemix.cureph`.
    progress : bool
        Show a progress bar if the work takes over two seconds.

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
    causes = read_causes(competing, incidence, latency)
    if not all(each.fit.study.has_data for each in event.imputations):
        raise RefusalError(
            "data_removed",
            "competing_risks needs the data, which remove_data() has removed from these results. "
            "Fit again, or load results that were saved with their data.",
        )
    tables = [competing_studies(first.fit.study, causes, scope) for first in event.imputations]
    by_cause = list(zip(*tables, strict=True))
    with showing_progress("Fitting", progress):
        others = [_fit_of_cause(event, studies) for studies in in_steps(by_cause)]
    return joined([results_like(results, cause) for cause in (event, *others)])


def _fit_of_cause(event: Uncertainty, studies: Sequence[Study]) -> Uncertainty:
    """Fit one competing cause, which has a study in each table, as the event was fitted."""
    tables, prefix = [], prefix_for(studies[0])
    for study, first in zip(in_steps(studies), event.imputations, strict=True):
        try:
            fit = refitted(first.fit, study)
        except RefusalError as error:
            raise RefusalError(error.code, prefix + error.words) from None
        tables.append(first.for_other_cause(fit))
    findings = dict.fromkeys(finding for each in tables for finding in each.fit.findings)
    warn(finding._replace(words=prefix + finding.words) for finding in findings)
    return pooled_fits(tables, f" of {studies[0].outcome.title}") if tables[1:] else tables[0]


class PooledResults(Analyses, Parts, Exported, Reportable):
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

    llr = Absent("Use wald_test_terms(), since the tables' likelihoods cannot be pooled.")
    fittedvalues = Absent("Use predict(), or each table's own in results.results.")
    martingale_residuals = Absent("Each table has its own, in results.results.")
    dfbeta = Absent("Each table has its own, in results.results.")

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

    def cov_params(self, *, full: bool = False) -> pd.DataFrame:
        """Give the pooled covariance of the coefficients, or with ``full`` of `full_params`."""
        if checked_flag("full", full):
            return full_covariance(self._analysis.event)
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
