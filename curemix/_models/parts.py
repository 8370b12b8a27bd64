"""One part of a model on its own, under the names that patsy gives its columns."""

from dataclasses import dataclass
from typing import Any, ClassVar, cast

import pandas as pd
from statsmodels.stats.contrast import WaldTestResults

from .._data.formulas.design import PARTS
from .._inference.uncertainty import Uncertainty
from .._report.tables import Report
from ..exceptions import NotApplicableError
from .absent import as_absent_attribute
from .analyses import analysis_of

# The rows that statsmodels' summary_col puts beneath the coefficients.
COUNTS_IN_SUMMARY_COL = {
    "N": lambda results: str(results.nobs),
    "Events": lambda results: str(results.counts["events"]),
}


@dataclass(frozen=True)
class _Headings:
    """All that ``summary_col`` asks of a model: the names of a column and of its rows."""

    endog_names: str
    exog_names: list[str]


class PartResults:
    """The coefficients of one part, from ``results.incidence``, ``.latency`` or ``.hazard``.

    They are named as in a logistic regression, such as ``"Intercept"`` and ``"bmi"``, and have the
    numbers of the whole results. statsmodels' ``summary_col`` takes a list of these.

    Attributes
    ----------
    params, bse, tvalues, pvalues : Series
        As in ``summary_frame``, so a coefficient with no finite estimate is infinite.
    nobs, counts, llf, aic, bic
        Those of the whole model, for ``summary_col``'s ``info_dict``.
    """

    default_model_infos: ClassVar[dict[str, Any]] = COUNTS_IN_SUMMARY_COL

    def __init__(self, results: Any, name: str) -> None:
        self._whole, self._name = results, name
        study = self._uncertainty.fit.study
        part = "latency" if name == "hazard" else name
        self._span = getattr(study.terms.layout, part)
        self._columns = study.terms.designs[part].columns
        self.nobs, self.counts = study.counts["used"], dict(study.counts)

    @property
    def model(self) -> _Headings:
        """The names that ``summary_col`` reads. It cannot lay out a column with no rows."""
        if not self._columns:
            with as_absent_attribute():
                raise NotApplicableError(
                    "no_terms", f"The {self._name} part has no terms. Leave it out of the table."
                )
        return _Headings(self._name, self._columns)

    @property
    def _uncertainty(self) -> Uncertainty:
        return analysis_of(self._whole).event

    def _column(self, name: str) -> pd.Series:
        return self.summary_frame()[name].rename(None)

    params = property(lambda self: self._column("coef"))
    bse = property(lambda self: self._column("se"))
    tvalues = property(lambda self: self._column("z"))
    pvalues = property(lambda self: self._column("pvalue"))
    llf = property(lambda self: self._whole.llf)
    aic = property(lambda self: self._whole.aic)
    bic = property(lambda self: self._whole.bic)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Give the coefficients' intervals."""
        return pd.DataFrame(self._uncertainty.limits(alpha)[self._span], self._columns)

    def cov_params(self) -> pd.DataFrame:
        """Give the covariance of these coefficients with one another."""
        own, names = self._uncertainty.covariance[self._span, self._span], self._columns
        return pd.DataFrame(own, names, names, copy=True)

    def summary(self, *, alpha: float = 0.05) -> Report:
        """Summarise the whole model, since a part's ratios are adjusted for the other part."""
        return cast(Report, self._whole.summary(alpha=alpha))

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Give this part's rows of `CurePHResults.summary_frame`, which have the ratios too."""
        whole: pd.DataFrame = self._whole.summary_frame(alpha)
        return whole.iloc[self._span].set_axis(self._columns)

    def wald_test_terms(self, *, scalar: bool = True) -> WaldTestResults:
        """Test each term in this part alone. A factor's columns are tested together."""
        return self._whole.wald_test_terms(self._name)

    def __repr__(self) -> str:
        shown = ["coef", "se", "pvalue", "ratio", "ratio_lower", "ratio_upper"]
        table = self.summary_frame()[shown]
        return f"The {self._name} part\n{table.to_string() if len(table) else 'It has no terms.'}"

    def __reduce__(self) -> tuple[Any, ...]:
        # Only the results are stored, in their own format.
        return getattr, (self._whole, self._name)


class Parts:
    """A part of `CurePHResults` and of `PooledResults`."""

    @property
    def incidence(self) -> PartResults:
        """The log odds ratios of having the event at all, without the prefix in their names."""
        return self._part("incidence")

    @property
    def latency(self) -> PartResults:
        """Likewise the coefficients that say when the event comes."""
        return self._part("latency")

    @property
    def hazard(self) -> PartResults:
        """Likewise all the coefficients of a model with ``cure=False``."""
        return self._part("hazard")

    def _part(self, name: str) -> PartResults:
        has_cure = analysis_of(self).studies[0].terms.has_cure
        with as_absent_attribute():
            if has_cure and name not in PARTS:
                raise NotApplicableError(
                    "no_such_part",
                    "A cure model has the parts incidence and latency. For Cox's hazard ratios, "
                    "use results.without_cure().hazard.",
                )
            if not has_cure and name in PARTS:
                raise NotApplicableError(
                    "no_such_part", "With cure=False there is one part. Use results.hazard."
                )
        return PartResults(self, name)
