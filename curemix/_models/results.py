"""The results class. The work behind each method is in a module of its own."""

from abc import ABC
from collections.abc import Hashable, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, ClassVar, NoReturn, cast

import numpy as np
import pandas as pd
from statsmodels.base.model import (
    GenericLikelihoodModelResults,
    LikelihoodModelResults,
    LikelihoodResultsWrapper,
)
from statsmodels.stats.contrast import WaldTestResults

from .._fitting.fit import Fit
from .._inference.bootstrap import bootstrap
from .._inference.coefficients import coefficient_frame, confidence_bounds, p_values
from .._inference.entry_test import EntryTests, entry_tests
from .._inference.likelihood_ratio import likelihood_ratio, require_likelihood, require_unpenalised
from .._inference.profile import lr_term_tests, profiled
from .._inference.proportional_hazards import ScoreTests, proportional_hazards
from .._inference.wald import linear_constraint, term_tests
from .._messages import check_choice
from .._report.summary import fit_report, frame_report
from .._report.tables import FrameReport, Report
from .._report.wording import Wording
from .._risks.causes import Causes
from .._risks.check_fit import check_fit
from .._risks.prediction import Prediction, baseline_frame, make_request, prediction
from .._risks.standardize import Question, average_risks
from .._risks.standardized import Standardized, standardized
from .._saving.files import read_file, write_file
from .._typing import Floats
from ..exceptions import NotApplicableError

if TYPE_CHECKING:
    from .model import CurePH


class _AbsentAttributeError(NotApplicableError, AttributeError):
    """Lets ``hasattr``, and the table makers that use it, see that a quantity does not exist."""


@contextmanager
def _as_absent_attribute() -> Iterator[None]:
    try:
        yield
    except NotApplicableError as error:
        raise _AbsentAttributeError(*error.args) from None


class CurePHResults(GenericLikelihoodModelResults, ABC):
    """A fitted cure model, from `CurePH.fit`.

    Attributes
    ----------
    params, bse, tvalues : Series
        Named ``incidence.<column>``, then ``latency.<column>``. A positive incidence
        coefficient raises the risk of the event; a positive latency one brings it earlier.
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
        After `bootstrap`, the coefficients of each refit that succeeded.
    bootstrap_failures : dict
        After `bootstrap`, the number of failed refits for each reason.
    """

    model: "CurePH"
    params: pd.Series
    bse: pd.Series
    tvalues: pd.Series

    default_model_infos: ClassVar[dict[str, Any]] = {
        "N": lambda results: str(results.nobs),
        "Events": lambda results: str(results.counts["events"]),
    }

    def __init__(self, model: Any, fit: Fit) -> None:
        LikelihoodModelResults.__init__(self, model, fit.params.copy(), fit.cov_params.copy())
        self._fit, self.endog, self.exog = fit, model.endog, model.exog
        self.nobs, self.df_model, self.df_resid = model.nobs, model.df_model, model.df_resid
        self.likelihood, self.counts = model.likelihood, dict(fit.study.counts)
        self.cov_type, self.converged, self.method = fit.cov_type, fit.converged, "EM"
        steps = len(fit.history) - 1
        self.mle_retvals = {"converged": fit.converged, "iterations": steps, "status": fit.status}
        self.mle_settings = {"optimizer": "em"}
        if fit.replicates is not None:
            self.cov_type, self.bootstrap_failures = "bootstrap", dict(fit.replicates.failures)
            self.bootstrap_params = pd.DataFrame(
                fit.replicates.params.copy(), columns=model.exog_names
            )

    @property
    def pvalues(self) -> pd.Series:
        """The p-values that go with `conf_int`."""
        return pd.Series(p_values(self._fit), self.model.exog_names)

    @property
    def llf(self) -> float:
        """The log-likelihood at the estimates, without any penalty."""
        return self._fit.llf

    @property
    def aic(self) -> float:
        """Akaike's criterion. The baseline's jumps are not counted as parameters."""
        self._require_maximum_likelihood("AIC")
        return 2 * len(self.params) - 2 * self.llf

    @property
    def bic(self) -> float:
        """The Bayesian criterion, with the log of ``nobs`` rather than of the events."""
        self._require_maximum_likelihood("BIC")
        return float(np.log(self.nobs) * len(self.params) - 2 * self.llf)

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
        with _as_absent_attribute():
            require_unpenalised(self._fit.study, "covjhj")
        bread = np.linalg.inv(self.hessv)
        return np.asarray(bread @ self._score_products() @ bread)

    def _require_maximum_likelihood(self, what: str) -> None:
        with _as_absent_attribute():
            require_likelihood(self._fit.study, what)
            require_unpenalised(self._fit.study, what)

    def _score_products(self) -> Floats:
        return self._fit.study.rows.units(clustered=False).sum_of_squares(self.score_obsv.T)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Give Wald intervals for the coefficients, or those of `profile` or `bootstrap`."""
        return confidence_bounds(self._fit, alpha)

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
        return fit_report(self._fit, alpha, title, yname, xname)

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
        return frame_report(self._fit, alpha, title, yname, xname)

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Give the numbers behind `summary`.

        Returns
        -------
        DataFrame
            A row for each parameter: ``part``, ``term``, ``column``, ``coef``, ``se``, ``z``,
            ``pvalue``, ``ci_lower`` and ``ci_upper``; then the odds or hazard ratio as ``ratio``,
            ``ratio_lower`` and ``ratio_upper``.
        """
        return coefficient_frame(self._fit, alpha)

    def baseline(self) -> pd.DataFrame:
        """Give the baseline of the susceptible, at latency covariates and offset zero.

        Returns
        -------
        DataFrame
            ``time``, ``cumulative_hazard`` and ``survival`` at each event time. Under the
            grouped likelihood the last hazard is infinite. If zero is far from the data, as for a
            calendar year, centre the covariate or use ``predict(which="latency")``.
        """
        return baseline_frame(self._fit)

    def t_test(self, r_matrix: Any, cov_p: Any = None, use_t: bool | None = None) -> Any:
        """Test linear hypotheses one by one, such as ``"incidence.bmi = latency.bmi"``."""
        constraint = linear_constraint(self.model.exog_names, r_matrix)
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
        matrix, constants = linear_constraint(self.model.exog_names, r_matrix)
        if invcov is None:
            # statsmodels would take covariates in very different units for a singular matrix.
            scale = np.sqrt(np.diag(self.cov_params(r_matrix=matrix, cov_p=cov_p)))[:, None]
            scale[scale == 0] = 1
            matrix, constants = matrix / scale, constants / scale
        return super().wald_test((matrix, constants), cov_p, invcov, use_f, df_constraints, scalar)

    def wald_test_terms(self, part: str = "both") -> WaldTestResults:
        """Test each term: all its columns at once, by default over both parts.

        Parameters
        ----------
        part : {"both", "incidence", "latency"}

        Returns
        -------
        statsmodels.stats.contrast.WaldTestResults
            Its ``table`` is indexed by term, with ``statistic``, ``pvalue`` and ``df_constraint``.
        """
        return WaldTestResults(None, "chi2", None, table=term_tests(self._fit, part))

    def lr_test_terms(self, part: str = "both") -> WaldTestResults:
        """Test each term as `wald_test_terms` does, but by the likelihood ratio.

        The term's coefficients are held at 0 within this model, and any penalty is kept. With few
        events this test is more reliable than the Wald test. It is not valid with ``weights`` or
        ``groups``.

        Parameters
        ----------
        part : {"both", "incidence", "latency"}

        Returns
        -------
        statsmodels.stats.contrast.WaldTestResults
            Its ``table`` is indexed by term, with ``statistic``, ``pvalue`` and ``df_constraint``.
        """
        return WaldTestResults(None, "chi2", None, table=lr_term_tests(self._fit, part))

    def profile(self) -> "CurePHResults":
        """Take intervals and p-values from the profile likelihood, penalised if the fit is.

        An interval holds the values that a likelihood-ratio test would not reject. It need not be
        symmetric, and without a penalty a limit can be infinite. It is not valid with ``weights``
        or ``groups``.

        Returns
        -------
        CurePHResults
            New results, whose ``conf_int``, ``pvalues``, summary and forest plot use the profile.
            Their standard errors, Wald tests and risks are unchanged.
        """
        return wrapped_results(self.model, profiled(self._fit))

    def compare_lr_test(self, restricted: Any) -> tuple[float, float, int]:
        """Test against a nested fit on the same rows, such as one from `CurePH.drop`.

        Returns
        -------
        statistic, pvalue : float
        df : int
        """
        return likelihood_ratio(self._fit, fit_of(restricted))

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
        return proportional_hazards(self._fit, transform)

    def test_entry(self, window: float | None = None) -> EntryTests:
        """Test the assumption that the time of entry says nothing about the outcome.

        ``trend`` adds the entry time to the incidence part. ``recent`` asks whether the event is
        likelier just after entry, as it is if women enrol because a loss has begun.

        Parameters
        ----------
        window : float, optional
            How long after entry counts as recent. The default is a twentieth of the cure time, or
            without one, of the last event time.

        Returns
        -------
        EntryTests
        """
        return entry_tests(self._fit, window)

    def predict(
        self,
        exog: Any = None,
        which: str = "risk",
        times: Any = None,
        given: float | None = None,
        *,
        offset: Any = None,
        latency_offset: Any = None,
    ) -> pd.Series | pd.DataFrame:
        """Predict risk or survival.

        Parameters
        ----------
        exog : DataFrame or dict, optional
            New data; by default the rows of the fit. A row with missing values gives NaN. A model
            made from arrays also takes ``(exog, exog_latency)``.
        which : {"risk", "cure", "survival", "latency"}
            The chance of the event, ever or by ``times``; of never having it; of being event-free
            at ``times``; or of that among the susceptible.
        times : float or array_like, optional
        given : float, optional
            Predict for someone who is event-free at this time.
        offset, latency_offset : str or array_like, optional
            For the new data; by default the columns that the fit used.

        Returns
        -------
        Series or DataFrame
            With ``times``, subjects are rows and times are columns.
        """
        offsets = {"offset": offset, "latency_offset": latency_offset}
        request = make_request(self._fit.study, exog, which, times, given, offsets)
        return request.labelled(request.predicted(self._fit.model))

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
        """Predict as `predict` does, with errors that include the baseline's uncertainty.

        Returns
        -------
        Prediction
        """
        offsets = {"offset": offset, "latency_offset": latency_offset}
        request = make_request(self._fit.study, exog, which, times, given, offsets)
        return prediction(self._fit, request)

    def standardize(
        self,
        variable: Hashable,
        *,
        values: Any = None,
        reference: Any = None,
        data: Any = None,
        population: str | None = None,
        times: Any = None,
        given: float | None = None,
        which: str = "risk",
        by: Any = None,
        during: Any = None,
        alpha: float = 0.05,
        interval: str = "mover",
    ) -> Standardized:
        """Average the risk over a population, with everyone set to each value of a variable.

        Parameters
        ----------
        variable : str
            A column that the model uses.
        values : list, optional
            By default its levels. A numeric column with more than ten values needs them.
        reference : optional
            The value that the others are compared with; by default the model's reference level.
        data : DataFrame, optional
            A population of your own, taken as an independent random sample.
        population : {"source", "sample"}, optional
            The default, ``"source"``, weights each subject by 1 / P(event-free at entry), which
            restores those whom delayed entry hid. ``"sample"`` takes the subjects as they are.
        times : float or array_like, optional
            By default the risk is of ever having the event.
        given : float, optional
            Average each subject's risk were she event-free at this time.
        which : {"risk", "cure"}
            The chance of the event, or of never having it.
        by : str or array_like, optional
            Standardise within each subgroup, and test whether the contrasts are equal. Numbers
            with more than ten values go by quartile.
        during : (float, float), optional
            The variable has each value only in this window of time, and the reference value
            outside it. A stop of None means for good. This is for models fitted with ``id``.
        alpha : float
            One minus the confidence level.
        interval : {"mover", "wald"}
            As in `curemix.risk_curves`.

        Returns
        -------
        Standardized
        """
        check_choice("which", which, ("risk", "cure"))
        question = Question(
            variable,
            which,
            values=values,
            reference=reference,
            data=data,
            population=population,
            times=times,
            given=given,
            by=by,
            during=during,
            alpha=alpha,
            interval=interval,
        )
        averages = average_risks(Causes([self._fit]), question)
        return standardized(averages, question, Wording.of(self._fit.study))

    def check_fit(self, by: Any = None, *, times: Any = None, alpha: float = 0.05) -> pd.DataFrame:
        """Set the Kaplan-Meier risk in each group beside the risk that the model gives it.

        Both cover only the time in which somebody in the group is under observation.

        Parameters
        ----------
        by : str or array_like, optional
            Any column, in the model or not, or a value for each row used. Numbers with more than
            ten values go by quartile.
        times : float or array_like, optional
            By default the quartiles of the event times, and the cure time.
        alpha : float
            One minus the confidence level.

        Returns
        -------
        DataFrame
            ``group``, ``time``, ``at_risk``; ``observed`` with its ``se``, ``ci_lower`` and
            ``ci_upper``; ``fitted``; and their ``difference``.
        """
        return check_fit(self._fit, by, times, alpha)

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
            Show a progress bar.

        Returns
        -------
        CurePHResults
            New results, whose errors, tests and intervals come from the refits.

        Warns
        -----
        curemix.exceptions.BootstrapWarning
            If refits fail. They are counted and left out.
        """
        (resampled,) = bootstrap([self._fit], nrep, rng, n_jobs, progress)
        return wrapped_results(self.model, resampled)

    def remove_data(self) -> None:
        """Drop every subject's row. The summary, Wald tests and new predictions still work."""
        fit = self._fit.without_data()
        stripped = CurePHResults(self.model._from_study(fit.study), fit)
        self.__dict__ = stripped.__dict__

    def __reduce__(self) -> tuple[Any, ...]:
        return tuple(self.model._reduce(self._fit))

    def save(self, fname: Any, remove_data: bool = False) -> None:
        """Save the results in a form that later releases can open.

        Parameters
        ----------
        fname : str, Path or binary file
        remove_data : bool
            Leave the subjects' rows out of the file; these results keep them. Otherwise the file
            holds every column of the rows used, whether the model needs it or not.
        """
        fit = self._fit.without_data() if remove_data else self._fit
        write_file(CurePHResults(self.model, fit), fname)

    @classmethod
    def load(cls, fname: Any) -> "CurePHResults":
        """Open saved results. The file is a pickle, so open only files that you trust."""
        results = read_file(fname)
        if not hasattr(results, "standardize"):
            raise ValueError(f"The file holds a {type(results).__name__}, not curemix results.")
        return cast(CurePHResults, results)

    def _refuse(self, *args: Any, **kwargs: Any) -> NoReturn:
        """Not available for this model."""
        raise NotApplicableError(
            "This statsmodels method does not apply to a cure model. Use wald_test, t_test or "
            "wald_test_terms for coefficients, and standardize to compare the levels of a factor."
        )

    def get_margeff(self, *args: Any, **kwargs: Any) -> NoReturn:
        """Not available: `standardize` gives average effects on the risk."""
        raise NotApplicableError(
            "For an average effect on the risk, use standardize. It gives the risk difference and "
            "ratio between values of a variable, as in results.standardize('smoking')."
        )

    f_test = t_test_pairwise = get_nlfun = _refuse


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

    def cov_params(self, *args: Any, **kwargs: Any) -> Any:
        """Give the covariance of the coefficients; statsmodels' options give a plain array."""
        covariance, names = self._results.cov_params(*args, **kwargs), self.model.exog_names
        return covariance if args or kwargs else pd.DataFrame(covariance, names, names)

    def save(self, fname: Any, remove_data: bool = False) -> None:
        """Save the results. See `CurePHResults.save`."""
        self._results.save(fname, remove_data)

    load = CurePHResults.load

    def __reduce__(self) -> Any:
        return self._results.__reduce__()


# The wrapper passes every member on, so it counts as an instance of the class that it wraps.
CurePHResults.register(CurePHResultsWrapper)


def wrapped_results(model: Any, fit: Fit) -> CurePHResults:
    return cast(CurePHResults, CurePHResultsWrapper(CurePHResults(model, fit)))


def fit_of(results: Any) -> Fit:
    if not isinstance(results, CurePHResults):
        raise TypeError(f"Expected the result of CurePH.fit(), not {type(results).__name__}.")
    return results._fit
