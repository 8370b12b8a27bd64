"""The tests of coefficients that a single fit offers."""

from typing import Any

import numpy as np
from statsmodels.base.model import (
    GenericLikelihoodModelResults,
)
from statsmodels.stats.contrast import ContrastResults, WaldTestResults

from .._fitting.fit import Fit
from .._inference.analysis import Analysis
from .._inference.hypotheses import (
    hotelling,
    linear_constraint,
)
from .._inference.profile import lr_term_tests
from .._inference.proportionality import proportional_hazards
from .._inference.uncertainty import Uncertainty
from .._messages import with_bare_method_names
from .._parallel import showing_progress
from .._report.summary import ScoreTests
from .._report.wording import Wording
from .._typing import Floats
from ..exceptions import NotApplicableError


@with_bare_method_names
class CoefficientTests(GenericLikelihoodModelResults):
    """A part of `CurePHResults`, which sets these attributes."""

    _uncertainty: Uncertainty
    _fit: Fit

    def _constraint(self, r_matrix: Any) -> tuple[Floats, Floats]:
        matrix, constants = linear_constraint(self.model.exog_names, r_matrix)
        if self._uncertainty.involves_infinite(matrix).any():
            raise NotApplicableError(
                "infinite_estimate",
                "The hypothesis is about a coefficient with no finite estimate, which a Wald test "
                "cannot judge. Use lr_test_terms, or fit with penalty='logf'.",
            )
        return matrix, constants

    def t_test(self, r_matrix: Any, cov_p: Any = None, use_t: bool | None = None) -> Any:
        """Test linear hypotheses one by one, such as ``"incidence.bmi = latency.bmi"``."""
        constraint = self._constraint(r_matrix)
        return super().t_test(constraint, cov_p=cov_p, use_t=use_t)

    def wald_test(
        self,
        r_matrix: Any,
        cov_p: Any = None,
        invcov: Any = None,
        use_f: bool | None = None,
        df_constraints: int | None = None,
        scalar: bool = True,
    ) -> Any:
        """Test linear hypotheses jointly, such as ``"incidence.bmi = 0, latency.bmi = 0"``."""
        matrix, constants = self._constraint(r_matrix)
        if invcov is None:
            # statsmodels would take covariates in very different units for a singular matrix.
            scale = np.sqrt(np.diag(self.cov_params(r_matrix=matrix, cov_p=cov_p)))[:, None]
            scale[scale == 0] = 1
            matrix, constants = matrix / scale, constants / scale
        test = super().wald_test((matrix, constants), cov_p, invcov, use_f, df_constraints, scalar)
        if self._fit.df == np.inf or test.distribution != "F":
            return test
        k = int(test.df_num)
        statistic, _, df_denom = hotelling(k * np.asarray(test.statistic).item(), k, self._fit.df)
        return ContrastResults(F=statistic, df_denom=df_denom, df_num=k)

    def wald_test_terms(self, part: str = "both", *, scalar: bool = True) -> WaldTestResults:
        """Test each term: all its columns at once, by default over both parts.

        Parameters
        ----------
        part : {"both", "incidence", "latency"}
        scalar : bool
            Accepted for statsmodels' sake. The table always holds plain numbers.

        Returns
        -------
        statsmodels.stats.contrast.WaldTestResults
            Its ``table`` is indexed by term, with ``statistic``, ``pvalue`` and ``df_constraint``.
            With fewer than 50 clusters the tests are F tests, which also have a ``df_denom``.
        """
        table = self._uncertainty.wald_tests(part)
        return WaldTestResults(None, "F" if "df_denom" in table else "chi2", None, table=table)

    def lr_test_terms(self, part: str = "both", *, progress: bool = True) -> WaldTestResults:
        """Test each term as `wald_test_terms` does, but by the likelihood ratio.

        The term's coefficients are held at 0 within this model, and any penalty is kept. With few
        events this test is more reliable than the Wald test. It is not valid with ``weights`` or
        ``groups``.

        Parameters
        ----------
        part : {"both", "incidence", "latency"}
        progress : bool
            Show a progress bar if the work takes over two seconds.

        Returns
        -------
        statsmodels.stats.contrast.WaldTestResults
            Its ``table`` is indexed by term, with ``statistic``, ``pvalue`` and ``df_constraint``.
        """
        with showing_progress("Testing", progress):
            return WaldTestResults(None, "chi2", None, table=lr_term_tests(self._fit, part))

    def test_proportional_hazards(self, *, transform: str = "rank") -> ScoreTests:
        """Test whether latency effects change with time, by a score test in this model.

        Parameters
        ----------
        transform : {"rank", "identity", "log"}
            The function of time along which a log hazard ratio may drift.

        Returns
        -------
        ScoreTests
        """
        table, corrected = proportional_hazards(self._fit, transform)
        study, warnings = (
            self._fit.study,
            tuple(f.note for f in Analysis([self._uncertainty]).warnings),
        )
        words = Wording.of(study).summary_terms(study.terms)
        return ScoreTests(table, transform, corrected, words, warnings, study.terms.has_cure)
