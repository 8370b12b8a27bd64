"""The model class."""

from collections.abc import Iterable, Mapping
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from .._curves.likelihood.stopping import Settings
from .._data.formulas.design import parts_named
from .._data.life_table import LifeTable
from .._fitting.building import (
    DEFAULT_PRIOR_DF,
    Options,
    capture_scope,
    over_shared_period,
    study_from_arrays,
    study_from_formula,
)
from .._fitting.checks import check_cohort
from .._fitting.fit import Fit, fit_study
from .._fitting.fit_options import check_method, choose_cov_type
from .._fitting.given_params import whitened_params
from .._fitting.later_columns import with_cov_kwds
from .._fitting.study import DEFAULT_SPLINE_DF
from .._fitting.watching import watching_steps
from .._inference.analysis import Analysis
from .._inference.uncertainty import Uncertainty
from .._messages import Finding, check_count, check_probability, warn
from .._risks.predictions import predicted
from .._risks.request import Request
from .likelihood_model import LikelihoodModel
from .results import CurePHResults, wrapped_results


class CurePH(LikelihoodModel):
    """The logistic and Cox mixture cure model, with delayed entry and an observed cure.

    Most models are made by `curemix.cureph`, which describes the keyword arguments. This
    constructor takes ready-made matrices, and per-row arguments as arrays.

    Parameters
    ----------
    endog : array_like, (n, 3) or (n, 2)
        Entry, exit and event; or exit and event.
    exog : array_like, (n, p)
        The incidence design. It has an intercept only if you include a column of ones.
    exog_latency : array_like, (n, q), or None
        The latency design, without a constant.

    Attributes
    ----------
    exog : ndarray, (n, p + q)
        Both designs side by side, for the rows that are used. A term with ``periods`` has its
        value in the column of every period.
    likelihood : str
        The likelihood in use; never ``"auto"``.
    cure_time : float or None
        If subjects have their own, this is the latest.

    Notes
    -----
    `loglike`, `score`, `score_obs` and `hessian` are those of the profile likelihood: at each
    ``params`` the baseline is maximised out. They leave out any penalty.
    """

    def __init__(
        self,
        endog: Any,
        exog: Any,
        exog_latency: Any,
        *,
        cure_time: Any,
        include_cure_time: bool | None = None,
        cure: bool = True,
        mixture: bool = True,
        strata: Any = None,
        periods: Mapping[str, Any] | None = None,
        baseline: str = "step",
        spline_df: int = DEFAULT_SPLINE_DF,
        knots: Any = None,
        background: Any = None,
        likelihood: str = "auto",
        penalty: str | None = None,
        prior_df: float = DEFAULT_PRIOR_DF,
        tail_start: float | None = None,
        start_time: float | None = None,
        entry_lag: float = 0,
        event_after: Any = None,
        id: Any = None,
        freq_weights: Any = None,
        weights: Any = None,
        groups: Any = None,
        offset: Any = None,
        latency_offset: Any = None,
        missing: str = "auto",
        labels: Mapping[Any, str] | None = None,
    ) -> None:
        options = Options.of(locals())
        build = partial(study_from_arrays, endog, exog, exog_latency)
        self._adopt(over_shared_period(build, options))
        self._checks  # noqa: B018  Refuse an impossible cohort now.

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Any,
        *,
        cure_time: Any,
        include_cure_time: bool | None = None,
        cure: bool = True,
        mixture: bool = True,
        latency: str | None = None,
        strata: Any = None,
        periods: Mapping[str, Any] | None = None,
        baseline: str = "step",
        spline_df: int = DEFAULT_SPLINE_DF,
        knots: Any = None,
        background: Any = None,
        likelihood: str = "auto",
        penalty: str | None = None,
        prior_df: float = DEFAULT_PRIOR_DF,
        tail_start: float | None = None,
        start_time: float | None = None,
        entry_lag: float = 0,
        event_after: Any = None,
        id: Any = None,
        freq_weights: Any = None,
        weights: Any = None,
        groups: Any = None,
        offset: Any = None,
        latency_offset: Any = None,
        subset: Any = None,
        missing: str = "auto",
        labels: Mapping[Any, str] | None = None,
        eval_env: Any = 0,
    ) -> "CurePH":
        """Make a cure model from formulas and a table.

        Parameters
        ----------
        formula : str
            ``Surv(entry, exit, event)`` or ``Surv(exit, event)``, then ``~`` and the incidence
            terms in patsy's notation. A subject is at risk on ``(entry, exit]``. The event is 0/1
            or boolean, and may be an expression such as ``cause == 3``.
        data : DataFrame
            A pandas, polars or Arrow table; the last two need pyarrow. It is never changed.
        cure_time : float, str or None
            Whoever is followed to this time is cured, even if an event comes later. None if cure
            is never observed: then those followed beyond the last event count as cured. A column
            gives each subject her own, and its values then make strata, within any others.
        include_cure_time : bool, optional
            Count an event at exactly the cure time as an event, as for death within 30 days. By
            default it is a cure, but if follow-up ends with such events you must say which.
        cure : bool
            False fits the ordinary, Cox model. The formula's terms and both offsets then act on
            everyone's hazard, as ``hazard.<column>``, and ``cure_time`` only ends follow-up.
        mixture : bool
            False fits the non-mixture cure model, in which survival is ``cure ** F(t)``. The
            incidence part is as before, and the baseline and the latency part give F. It needs a
            smooth baseline and ``cure_time=None``. Its spline has no hazard after the last knot.
        latency : str, optional
            The latency terms: by default the incidence terms, and ``"1"`` for none.
        strata : str, list of str or array_like, optional
            Each stratum has its own baseline and its own incidence intercept, and shares the other
            coefficients. With ``cure=False`` the strata may be as small as matched pairs.
        periods : dict, optional
            ``{"drug": [9, 13]}`` gives that term of the formula a coefficient for each period: up
            to 9, from 9 to 13, and after 13. By default the term then leaves latency.
        baseline : str
            The default, ``"step"``, assumes no shape. The smooth ones can extrapolate:
            ``"exponential"``, ``"weibull"``, ``"gompertz"`` and ``"spline"`` give hazard ratios,
            and ``"lognormal"``, ``"loglogistic"``, ``"gamma"`` and ``"gengamma"`` give time ratios.
        spline_df : int
            The spline's degrees of freedom. With 1, in a mixture, it is the Weibull.
        knots : array_like, optional
            The spline's knots as times, the outer two included, in place of ``spline_df``. Strata
            share them, unless this is a dict or a table with a row for each, as ``results.knots``.
        background : str, array_like or LifeTable, optional
            Each row's expected hazard at her exit, or the table that gives it. The model is then
            one of relative survival. It needs a smooth baseline.
        likelihood : {"auto", "ghost", "continuous", "grouped"}
            ``"auto"`` is ``"grouped"`` when there are 1.25 or more events per distinct event
            time, or with ``penalty``, ``event_after``, ``id`` or ``periods``, or if delayed entry
            hides most events. Otherwise it is the paper's ``"ghost"``, or with a smooth baseline
            ``"continuous"``. A smooth baseline without a cure time, or with ``background``, is
            ``"grouped"`` if there are windows, or if the times are that coarse and their unit is
            over 1% of the median event time. With ``strata``, ``"continuous"`` replaces
            ``"ghost"``, and also ``"grouped"`` if the strata are many and small.
        penalty : {None, "logf", "firth"}
            For a study with few events. ``"logf"`` puts a weak prior on every odds ratio and
            hazard ratio, which keeps them finite. ``"firth"`` uses Firth's penalty for the
            incidence part instead.
        prior_df : float
            The strength of the log-F prior. With 2, it is 95% sure that a ratio lies between
            1/39 and 39. A larger value makes that range narrower.
        tail_start : float, optional
            Events after this time count, but their timing is not modelled.
        start_time : float, optional
            Condition on being event-free at this time. By default it is set only if a level of a
            latency term is first seen after a tenth of the events, and then to that time.
        entry_lag : float
            Start each subject's follow-up this long after her entry. Those who leave by then are
            dropped and counted. This guards against women who enrol because a loss has begun.
        event_after : str or array_like, optional
            For an event without a date, the last time at which the subject was known to be
            event-free: the event fell in (``event_after``, exit]. If her exit is missing, it fell
            before the cure time. Leave this missing in all other rows. Like the arguments from
            here to the offsets, it is a column's name or a value for each row of ``data``.
        id : str or array_like, optional
            Rows with one id are successive pieces of one subject's follow-up, and covariates may
            change between them. See `curemix.split_at_exposure`.
        freq_weights : str or array_like, optional
            Counts: the same as repeating rows.
        weights : str or array_like, optional
            Sampling, propensity or censoring weights. Errors become robust. With ``id`` they may
            change between a subject's rows, and standardisation uses her first.
        groups : str or array_like, optional
            Cluster labels, which may each hold several ids. Errors become cluster-robust.
        offset, latency_offset : str or array_like, optional
            Fixed additions to the two linear predictors.
        subset : array_like, optional
            A boolean mask, or index labels, of the rows to use.
        missing : {"auto", "drop", "raise"}
            What to do with a row that lacks any column used. ``"auto"`` drops and counts it, but
            refuses if that would bias the risk, as for an event without a date. ``"drop"`` never
            refuses. statsmodels' ``"none"`` is taken as ``"raise"``.
        labels : dict, optional
            The words to show for columns or terms in tables and plots, as in
            ``{"bmi": "Body-mass index"}``. A level's key is ``"smoking=1"``, or give them all as
            ``{"smoking": {0: "no", 1: "yes"}}``. ``"event"``, ``"cured"`` and ``"censored"`` name
            those ways of ending. The names of ``params`` do not change.
        eval_env : int, dict or patsy.EvalEnvironment
            Where to find the formula's functions and constants; 0 is the caller's scope.
            Variables come from ``data`` alone.

        Returns
        -------
        CurePH

        Raises
        ------
        ValueError
            For data that cannot be fitted, naming the column, the rows and the remedy.

        Examples
        --------
        >>> import curemix as cm
        >>> df = cm.datasets.load_pregnancy()
        >>> model = cm.cureph("Surv(entry, exit, event) ~ bmi + smoking", df,
        ...                   latency="smoking", cure_time=20)
        >>> model.exog_names
        ['incidence.Intercept', 'incidence.bmi', 'incidence.smoking', 'latency.smoking']
        """
        options = Options.of(locals())
        build = partial(study_from_formula, formula, latency, data, capture_scope(eval_env))
        model = cls._from_study(over_shared_period(build, options))
        model._checks  # noqa: B018  Refuse an impossible cohort now.
        return model

    @cached_property
    def _checks(self) -> list[Finding]:
        return check_cohort(self._study)

    @property
    def formula(self) -> str | None:
        """The outcome and the incidence terms, or None for a model made of arrays."""
        study = self._study
        if study.formula is not None or not study.terms.from_formula:
            return study.formula
        own = study.terms.designs[study.terms.main_part].terms
        names = [term.name for term in own if term.factors]
        if len(names) == len(own) and study.terms.has_cure:
            names.insert(0, "0")
        return f"{study.outcome.text} ~ {' + '.join(names) or 1}"

    @property
    def terms(self) -> list[str]:
        """The names of the terms in either part, without the intercept."""
        return list(self._study.terms.term_names().values())

    def drop(self, terms: str | Iterable[str], part: str = "both") -> "CurePH":
        """Make the model without some terms, on the same rows and with the same likelihood.

        Parameters
        ----------
        terms : str or list of str
            Names as in `terms`. A factor goes whole. What is left is coded as its formula would
            be, so an interaction with a factor takes over a dropped main effect: drop it first.
            If the incidence part loses its constant or its last column, it gets an intercept.
        part : {"both", "incidence", "latency"}

        Returns
        -------
        CurePH
        """
        study, parts = self._study, parts_named(part)
        return self._from_study(study.without(study.terms.find_terms(terms, parts), parts))

    def fit(
        self,
        start_params: Any = None,
        *,
        method: str | None = None,
        maxiter: int | None = None,
        tol: float = 1e-8,
        accelerate: bool = True,
        cov_type: str | None = None,
        cov_kwds: Mapping[str, Any] | None = None,
        disp: bool = False,
        progress: bool = True,
    ) -> CurePHResults:
        """Fit the model by the ghost-copy EM, or with a smooth baseline by Newton's method.

        Parameters
        ----------
        start_params : array_like or Series, optional
            A Series is matched by name. The default is the paper's: naive logistic and Cox fits.
        method : {"em", "newton"}, optional
            There is no need to give it. A step baseline takes either name for its EM with Newton's
            steps, and a smooth one takes ``"newton"``.
        maxiter : int, optional
            By default 200, or 20,000 without acceleration.
        tol : float
            Stop when the score puts the maximum within this many standard errors.
        accelerate : bool
            Take Newton steps on Louis' information where they raise the likelihood. False gives
            the paper's plain iteration.
        cov_type : {"louis", "nonrobust", "robust", "HC0", "cluster"}, optional
            By default ``"cluster"`` with ``groups``, ``"robust"`` with ``weights``, and otherwise
            ``"louis"``. ``"nonrobust"`` is another name for that, and is what a smooth fit reports.
            ``"HC0"`` is another name for ``"robust"``. Only ``"cluster"`` allows for ``groups``.
        cov_kwds : dict, optional
            ``{"groups": labels}`` gives the clusters, as in statsmodels.
        disp : bool
            Print a line for each iteration.
        progress : bool
            Show a progress bar if the work takes over two seconds.

        Returns
        -------
        CurePHResults

        Warns
        -----
        curemix.exceptions.CureWarning
            If the fit did not converge, or the cohort makes it fragile.
        """
        if maxiter is None:
            maxiter = Settings.maxiter if accelerate else 20_000
        check_method(self._study, method, accelerate)
        check_count("maxiter", maxiter, 0)
        check_probability("tol", tol)
        model = (
            self._from_study(with_cov_kwds(self._study, cov_type, cov_kwds)) if cov_kwds else self
        )
        study = model._study
        cov_type = choose_cov_type(study, cov_type)
        start = None
        if start_params is not None:
            start = whitened_params(study, start_params, "start_params")
        with watching_steps(tol, disp, progress) as report:
            settings = Settings(maxiter, tol, bool(accelerate), report=report)
            fit = fit_study(study, self._checks, start, settings, cov_type)
        warn(fit.findings)
        return wrapped_results(model, Uncertainty(fit))

    def predict(
        self,
        params: Any,
        exog: Any = None,
        which: str = "risk",
        times: Any = None,
        given: Any = None,
        *,
        q: float | None = None,
        discount: float = 0,
        all_cause: bool | None = None,
        cured_after: float | None = None,
        background: LifeTable | None = None,
        offset: Any = None,
        latency_offset: Any = None,
    ) -> pd.Series | pd.DataFrame:
        """Predict at ``params`` and their best baseline. See `CurePHResults.predict`."""
        offsets = {"offset": offset, "latency_offset": latency_offset}
        state = self._profile(params)
        request = Request(
            which, times, given, "event", discount, all_cause, q, cured_after, background
        )
        held = Fit(self._study, state.curve, np.nan, np.empty(0), "louis", "converged", (), ())
        return predicted(Analysis([Uncertainty(held)]), request, exog, offsets)
