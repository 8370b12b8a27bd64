"""The members by which a user of statsmodels judges a fit: the null model and the residuals."""

from functools import cached_property

import numpy as np
import pandas as pd

from .._fitting.fit import Fit
from .._inference.hypotheses import likelihood_ratio
from .._inference.null_model import null_fit
from .._risks.residuals import influence_on_params, linear_predictors, martingale_residuals
from .absent import as_absent_attribute


class Diagnostics:
    """A part of `CurePHResults`, which sets the fit."""

    _fit: Fit

    @cached_property
    def _null_fit(self) -> Fit:
        return null_fit(self._fit)

    @property
    def llnull(self) -> float:
        """The log-likelihood without the terms of either part. Strata and offsets stay."""
        with as_absent_attribute():
            return self._null_fit.llf

    @property
    def llr(self) -> float:
        """The likelihood-ratio statistic for all the terms at once, ``2 * (llf - llnull)``."""
        return self._against_the_null_model()[0]

    @property
    def llr_pvalue(self) -> float:
        """The p-value of `llr`. It is missing if the model has no terms."""
        return self._against_the_null_model()[1]

    def _against_the_null_model(self) -> tuple[float, float]:
        with as_absent_attribute():
            if not self._fit.study.terms.term_names():
                return 0.0, np.nan
            return likelihood_ratio(self._fit, self._null_fit)[:2]

    @property
    def fittedvalues(self) -> pd.Series:
        """Each subject's log-odds of the event, as in statsmodels' ``Logit``. `predict` has risks.

        It includes any offset. With ``cure=False`` it is the linear predictor of the hazard. If
        covariates change over time, it is that of her first row.
        """
        with as_absent_attribute():
            return linear_predictors(self._fit)

    @property
    def martingale_residuals(self) -> pd.Series:
        """Each subject's event, 1 or 0, less the number that the model expects over her follow-up.

        They are not weighted. With ``id``, a subject's rows are added up, under the index of her
        first. With a `LifeTable`, the expected number includes deaths from other causes.
        """
        with as_absent_attribute():
            return martingale_residuals(self._fit)

    @property
    def dfbeta(self) -> pd.DataFrame:
        """For each subject, about how far ``params`` would fall if she were left out.

        The rows are those of `martingale_residuals`. Divide by ``bse`` to compare the columns.
        """
        with as_absent_attribute():
            return influence_on_params(self._fit)
