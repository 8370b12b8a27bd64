"""One set of results from the fits to several imputed tables."""

from collections.abc import Iterable, Sequence
from typing import Any

import pandas as pd
from statsmodels.stats.contrast import WaldTestResults

from .._inference.imputation import Pooled, pooled_fits
from .._inference.uncertainty import Analysis
from .._report.summary import summary_of
from .._report.tables import Report, Reportable
from .analyses import Analyses, analysis_of, results_like
from .competing import CompetingRisks
from .curves import RiskCurves, pooled_curves
from .results import CurePHResults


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
        self.df, self.frac_miss_info = (
            frame["df"].rename(None),
            frame["frac_miss_info"].rename(None),
        )

    @property
    def _analysis(self) -> Analysis:
        return Analysis([Pooled([analysis_of(each).event for each in self.results])])

    def _like(self, analysis: Analysis) -> "PooledResults":
        pairs = zip(self.results, analysis.event.imputations, strict=True)
        return PooledResults([results_like(*pair) for pair in pairs])

    @staticmethod
    def _opens(analysis: Analysis) -> bool:
        return len(analysis.tables) > 1

    def __reduce__(self) -> tuple[Any, ...]:
        return restore_pooled, (self.results,)

    def cov_params(self) -> pd.DataFrame:
        """Give the pooled covariance of the coefficients."""
        return pd.DataFrame(self._analysis.event.covariance, self.params.index, self.params.index)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Give intervals for the coefficients, from the t distribution."""
        return pd.DataFrame(self._analysis.event.limits(alpha), self.params.index)

    def wald_test_terms(self, part: str = "both") -> WaldTestResults:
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


def restore_pooled(results: Sequence[CurePHResults]) -> PooledResults:
    return PooledResults(results)


# Pickles know this function by its permanent address.
restore_pooled.__module__ = "curemix._restore"


def pool(results: Iterable[Any]) -> Any:
    """Combine the analyses of several imputed tables, by Rubin's rules.

    Parameters
    ----------
    results : list of CurePHResults, of CompetingRisks or of RiskCurves
        Two or more, with the same coefficients or groups and the same options. Any tool may have
        filled in the values. The imputation model should include the outcome.

    Returns
    -------
    PooledResults, CompetingRisks or RiskCurves
        For competing risks the result is the same as from `competing_risks` on the pooled fits.

    Raises
    ------
    ValueError
        If the columns or options differ, or a fit did not converge.
    """
    if isinstance(results, Analyses | RiskCurves):
        raise TypeError("pool takes a list of fits, one for each imputed table.")
    results = list(results)
    if len(results) < 2:
        raise ValueError("pool needs the fits to two or more imputed tables.")
    if all(isinstance(each, RiskCurves) for each in results):
        return pooled_curves(results)
    if all(isinstance(each, CompetingRisks) for each in results):
        events, others = zip(*((each.event, each.competing) for each in results), strict=True)
        return CompetingRisks(_pooled(events), _pooled(others, " of the competing cause"))
    return _pooled(results)


def _pooled(results: Sequence[Any], whose: str = "") -> PooledResults:
    if kinds := {type(each).__name__ for each in results if not isinstance(each, CurePHResults)}:
        raise TypeError(
            "pool takes fits, competing risks or curves, all of one kind and none pooled already. "
            f"It was given {', '.join(sorted(kinds))}."
        )
    tables = pooled_fits([analysis_of(each).event for each in results], whose).tables
    return PooledResults([results_like(*pair) for pair in zip(results, tables, strict=True)])
