"""The results class. The work behind each method is in a module of its own."""

from collections.abc import Sequence
from typing import Any, ClassVar, cast

import numpy as np
import pandas as pd
from statsmodels.base.model import (
    LikelihoodModelResults,
    LikelihoodResultsWrapper,
)

from .._fitting.fit import Fit
from .._inference.analysis import Analysis
from .._inference.baseline import baseline_parameters, baseline_table
from .._inference.bootstrap import bootstrap
from .._inference.export import full_covariance
from .._inference.hypotheses import (
    likelihood_ratio,
    require_likelihood,
    require_unpenalised,
)
from .._inference.profile import profiled
from .._inference.uncertainty import Uncertainty
from .._messages import checked_flag
from .._parallel import showing_progress
from .._report.summary import summary_of, with_frames
from .._report.tables import FrameReport, Report
from .._saving.files import reduced, restore, write_state
from .._typing import Floats
from ..exceptions import RefusalError, WrongTypeError
from .absent import NotHere, as_absent_attribute
from .analyses import Analyses
from .coefficient_tests import CoefficientTests
from .diagnostics import Diagnostics
from .exported import Exported
from .likelihood_model import LikelihoodModel, additions_to, new_model, remember
from .parts import COUNTS_IN_SUMMARY_COL, Parts


class CurePHResults(Analyses, Parts, Diagnostics, Exported, NotHere, CoefficientTests):
    """A fitted cure model, from `CurePH.fit`.

    Attributes
    ----------
    params, bse, tvalues : Series
        Named ``incidence.<column>``, then ``latency.<column>``. A positive incidence
        coefficient raises the risk of the event; a positive latency one brings it earlier.
        With ``cure=False`` the names are ``hazard.<column>``.
    llf : float
    nobs : int
        The subjects used, counting ``freq_weights``.
    converged : bool
        False also when a coefficient has no finite estimate.
    mle_retvals : dict
        ``converged``, ``iterations`` and ``status``: ``"converged"``, ``"maxiter"``, ``"flat"``
        (the maximum is at infinity or not unique) or ``"stalled"``.
    likelihood, cov_type : str
    counts : dict
        Subjects ``used``, and of those the ``events``, ``cured`` and ``censored``;
        ``later_events`` among the cured; a ``dropped_...`` entry for each reason, and the
        ``events_left_out`` with them; ``entries_raised`` to ``start_time``; ``times_merged`` for
        rounding error; and the number of ``event_times``. With ``groups`` there are also
        ``clusters``, and with ``event_after`` the ``undated`` events. With ``id`` there are the
        ``rows`` used, and the ``rows_left_out`` of subjects who stay.
    bootstrap_params : DataFrame
        After `bootstrap`, the coefficients of each refit that succeeded. They may be infinite.
    bootstrap_failures : dict
        After `bootstrap`, the number of failed refits for each reason.
    """

    model: Any
    params: pd.Series
    bse: pd.Series
    tvalues: pd.Series

    default_model_infos: ClassVar[dict[str, Any]] = COUNTS_IN_SUMMARY_COL

    def __init__(self, model: Any, uncertainty: Uncertainty) -> None:
        fit = uncertainty.fit
        LikelihoodModelResults.__init__(
            self, model, fit.params.copy(), uncertainty.covariance.copy()
        )
        self._uncertainty = uncertainty
        self._fit = fit
        self.endog = model.endog
        self.exog = model.exog
        self.nobs, self.df_model, self.df_resid = model.nobs, model.df_model, model.df_resid
        self.likelihood, self.counts = model.likelihood, dict(fit.study.counts)
        self.converged, steps = fit.converged, len(fit.history) - 1
        self.method = fit.study.form.solver
        self.mle_retvals = {"converged": fit.converged, "iterations": steps, "status": fit.status}
        self.mle_settings = {"optimizer": self.method.lower()}
        if fit.df < np.inf:
            self.use_t, self.df_resid_inference = True, fit.df
        self.__dict__.update(uncertainty.source.attributes)

    @property
    def _analysis(self) -> Analysis:
        return Analysis([self._uncertainty])

    def _like(self, analysis: Analysis) -> "CurePHResults":
        return results_for(self.model, analysis.event)

    @property
    def pvalues(self) -> pd.Series:
        """The p-values that go with `conf_int`."""
        return pd.Series(self._uncertainty.pvalues(), self.model.exog_names)

    @property
    def llf(self) -> float:
        """The log-likelihood at the estimates, without any penalty."""
        return self._fit.llf

    @property
    def aic(self) -> float:
        """Akaike's criterion. It counts a smooth baseline's parameters, but not jumps."""
        self._require_maximum_likelihood("AIC")
        return 2 * self._fit.n_parameters - 2 * self.llf

    @property
    def bic(self) -> float:
        """The Bayesian criterion, with the log of ``nobs`` rather than of the events."""
        self._require_maximum_likelihood("BIC")
        return float(np.log(self.nobs) * self._fit.n_parameters - 2 * self.llf)

    @property
    def baseline_params(self) -> pd.DataFrame:
        """A smooth baseline's parameters at covariates zero, as ``estimate`` and ``se``.

        They are named as in R's flexsurv; :doc:`/method` has the forms. With strata, the index
        starts with the stratum.
        """
        with as_absent_attribute():
            return baseline_parameters(self._uncertainty)

    @property
    def history(self) -> pd.DataFrame:
        """The ``llf``, ``distance`` from the maximum and kind of ``step``, from the start on.

        With a penalty, this ``llf`` includes it.
        """
        return pd.DataFrame(list(self._fit.history)).rename_axis("iteration")

    @property
    def score_obsv(self) -> Floats:
        """Each row's score at the estimates."""
        return np.asarray(self.model.score_obs(self.params))

    @property
    def covjac(self) -> Floats:
        """The covariance from the outer products of the scores."""
        self._require_maximum_likelihood("covjac")
        return np.linalg.inv(self._score_products())

    @property
    def covjhj(self) -> Floats:
        """The sandwich covariance, for independent subjects."""
        with as_absent_attribute():
            require_unpenalised(self._fit.study, "covjhj")
        bread = np.linalg.inv(self.hessv)
        return np.asarray(bread @ self._score_products() @ bread)

    def _require_maximum_likelihood(self, what: str) -> None:
        with as_absent_attribute():
            require_likelihood(self._fit.study, what)
            require_unpenalised(self._fit.study, what)

    def _score_products(self) -> Floats:
        return self._fit.study.rows.units(clustered=False).sum_of_squares(self.score_obsv.T)

    def cov_params(self, *args: Any, full: bool = False, **kwargs: Any) -> Any:
        """Give the covariance of the coefficients, or with ``full=True`` that of `full_params`.

        The other arguments are statsmodels', and give a plain array.
        """
        if not checked_flag("full", full):
            return super().cov_params(*args, **kwargs)
        if args or kwargs:
            raise RefusalError("conflicting_arguments", "full=True goes with no other argument.")
        return full_covariance(self._uncertainty)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Give Wald intervals for the coefficients, or those of `profile` or `bootstrap`."""
        return self._uncertainty.limits(alpha)

    def summary(
        self,
        *,
        alpha: float = 0.05,
        title: str | None = None,
        xname: Sequence[str] | None = None,
        yname: str | None = None,
    ) -> Report:
        """Summarise the fit for a report.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.
        title : str, optional
        xname : list of str, optional
            A name for each parameter, in the order of ``params``.
        yname : str, optional
            The name of the outcome, for the title.

        Returns
        -------
        statsmodels.iolib.summary.Summary
            With ``as_text``, ``as_html``, ``as_latex`` and ``as_csv``.
        """
        return summary_of(self._analysis, alpha, title, xname, yname)

    def summary2(
        self,
        *,
        alpha: float = 0.05,
        title: str | None = None,
        xname: Sequence[str] | None = None,
        yname: str | None = None,
    ) -> FrameReport:
        """Summarise the fit as `summary` does, in statsmodels' second kind of summary.

        Returns
        -------
        statsmodels.iolib.summary2.Summary
            Its ``tables`` are DataFrames. ``tables[1]`` holds the coefficients, under
            statsmodels' usual column names.
        """
        report = summary_of(self._analysis, alpha, title, xname, yname)
        frame = self.summary_frame(alpha)
        return with_frames(
            report, frame if xname is None else frame.set_axis(list(xname)), alpha, self._fit.df
        )

    def baseline(self) -> pd.DataFrame:
        """Give the baseline of the susceptible, at latency covariates and offset zero.

        In a non-mixture model it is that of ``1 - F``, which is not their survival.

        Returns
        -------
        DataFrame
            ``time``, ``cumulative_hazard`` and ``survival`` at each event time, or on a grid. Under
            the grouped likelihood the last hazard is infinite. If zero is far from the data, as for
            a calendar year, centre the covariate or use ``predict(which="latency")``. With strata,
            the columns that define them come first, and each stratum's ``intercept`` last.
        """
        return baseline_table(self._fit)

    def profile(self, *, progress: bool = True) -> "CurePHResults":
        """Take intervals and p-values from the profile likelihood, penalised if the fit is.

        An interval holds the values that a likelihood-ratio test would not reject. It need not be
        symmetric, and without a penalty a limit can be infinite. It is not valid with ``weights``
        or ``groups``.

        Parameters
        ----------
        progress : bool
            Show a progress bar if the work takes over two seconds.

        Returns
        -------
        CurePHResults
            New results, whose ``conf_int``, ``pvalues``, summary and forest plot use the profile.
            Their standard errors, Wald tests and risks are unchanged.
        """
        with showing_progress("Profiling", progress):
            return wrapped_results(self.model, profiled(self._uncertainty))

    def compare_lr_test(self, restricted: Any) -> tuple[float, float, int]:
        """Test against a nested fit on the same rows, such as one from `CurePH.drop`.

        Returns
        -------
        statistic, pvalue : float
        df : int
        """
        return likelihood_ratio(self._fit, fit_of(restricted))

    def bootstrap(
        self, nrep: int = 1000, *, rng: Any = None, n_jobs: int | None = None, progress: bool = True
    ) -> "CurePHResults":
        """Refit on resampled subjects, or on whole clusters if the errors are clustered.

        Parameters
        ----------
        nrep : int
        rng : int or numpy.random.Generator, optional
            A seed gives the same numbers for any ``n_jobs``.
        n_jobs : int, optional
            As in joblib, whose ``parallel_config`` is respected.
        progress : bool
            Show a progress bar if the work takes over two seconds.

        Returns
        -------
        CurePHResults
            New results, whose errors, tests and intervals come from the refits.

        Warns
        -----
        curemix.exceptions.BootstrapWarning
            If a few refits fail. They are counted and left out. Over 2.5% is an error.
        """
        (resampled,) = bootstrap([self._fit], nrep, rng, n_jobs, progress)
        return wrapped_results(self.model, resampled)

    def remove_data(self) -> None:
        """Drop every subject's row. The summary, Wald tests and new predictions still work."""
        stripped = self._like(Analysis([self._uncertainty.without_data()]))
        self.__dict__ = stripped._results.__dict__

    def __reduce__(self) -> tuple[Any, ...]:
        return reduced(self)

    def __deepcopy__(self, memo: Any = None) -> Any:
        return restore(write_state(self, keep=None))

    __copy__ = __deepcopy__


class CurePHResultsWrapper(LikelihoodResultsWrapper):
    """Puts the parameters' names on the arrays of `CurePHResults`, as statsmodels does."""

    _wrap_attrs: ClassVar[dict[str, str]] = {
        **dict.fromkeys(("params", "bse", "tvalues", "bsejac", "bsejhj"), "columns"),
        **dict.fromkeys(("normalized_cov_params", "covjac", "covjhj"), "cov"),
    }
    _wrap_methods: ClassVar[dict[str, str]] = {}

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Give Wald intervals for the coefficients, or those of a profile or a bootstrap."""
        return pd.DataFrame(self._results.conf_int(alpha), self.model.exog_names)

    def cov_params(self, *args: Any, full: bool = False, **kwargs: Any) -> Any:
        """Give the covariance of the coefficients. See `CurePHResults.cov_params`."""
        found, names = self._results.cov_params(*args, full=full, **kwargs), self.model.exog_names
        return found if args or kwargs or full else pd.DataFrame(found, names, names)

    def save(self, fname: Any, remove_data: bool = False, *, keep: Any = None) -> None:
        """Save the results. See `CurePHResults.save`."""
        self._results.save(fname, remove_data, keep=keep)

    load = CurePHResults.load

    def __reduce__(self) -> Any:
        return self._results.__reduce__()

    def __copy__(self) -> Any:
        return self._results.__copy__()


# The wrapper passes every member on, so it counts as an instance of the class that it wraps.
CurePHResults.register(CurePHResultsWrapper)


def wrapped_results(model: LikelihoodModel, uncertainty: Uncertainty) -> CurePHResults:
    remember(model, uncertainty.fit)
    return cast(CurePHResults, CurePHResultsWrapper(CurePHResults(model, uncertainty)))


def results_for(model: LikelihoodModel, uncertainty: Uncertainty) -> CurePHResults:
    """Results for another study, with a new model of the same class as this one."""
    own = new_model(type(model), uncertainty.fit.study, additions_to(model))
    return wrapped_results(own, uncertainty)


def fit_of(results: Any) -> Fit:
    if not isinstance(results, CurePHResults):
        raise WrongTypeError(f"Expected the result of CurePH.fit(), not {type(results).__name__}.")
    return results._fit
