"""Fit a study, check what it found, and hold the outcome."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._curves.baseline import TimeAxis
from .._curves.curve import Curve, time_axis
from .._curves.form import Maximum
from .._curves.likelihood.covariance import (
    AnalyticCovariance,
    Covariance,
    TabulatedCovariance,
    tabulate,
)
from .._curves.likelihood.infinite import RUN_AWAY, infinite_sides
from .._curves.likelihood.objective import Evaluation
from .._curves.likelihood.pointwise import Pointwise, pointwise
from .._curves.likelihood.steps import StartError
from .._curves.likelihood.stopping import Iteration, Settings, Status
from .._curves.strata import CERTAIN
from .._data.rows import Covariates
from .._data.subjects import Units, df_of_clusters
from .._messages import Finding, RaisedErrors, listed
from .._typing import Bools, Floats, Ints
from ..exceptions import (
    ConvergenceWarning,
    DataWarning,
    LevelWarning,
    NoCureWarning,
    RefusalError,
    UnprovenCureWarning,
)
from .checks import (
    NO_MAXIMUM_ERROR,
    UNBOUNDED_ERROR,
    check_cohort,
    errors_along_ridges,
    is_still_moving,
    is_undetermined,
    undetermined,
)
from .few_events import (
    FEW_EVENTS,
    ratios_from_the_prior,
    rests_on_few_clusters,
    rests_on_few_events,
)
from .fit_options import clusters_ignored
from .knots import earlier_knots
from .strata import (
    has_intercept_in_few_units,
    with_likelihood_for_strata,
)
from .study import Study

# Knots that raise the log-likelihood by this much lower the AIC by 10.
_CLEARLY_BETTER = 5.0


@dataclass(frozen=True)
class Fit:
    """A study and what its fit found. Every field is saved.

    Attributes
    ----------
    cov_type : str
        The kind of covariance in ``cov_params``: Louis', robust or clustered.
    findings : tuple
        The warnings, and the remarks that the summary makes about this fit.
    added_variance : ndarray or None
        What was added to a sandwich that rests on few events.
    selected : bool
        Whether the terms were chosen on these data.
    tabulated : TabulatedCovariance or None
        This stands in for the analytic covariance once the data are removed.
    df : float
        The degrees of freedom of its intervals and tests, which are finite with few clusters.
    infinite : ndarray or None
        If there is no finite maximum, the `infinite_sides` of the coefficients.
    profiled : dict
        The limits and tests of infinite estimates that have been worked out so far.
    """

    study: Study
    curve: Curve
    llf: float
    cov_params: Floats
    cov_type: str
    status: Status
    history: tuple[Iteration, ...]
    findings: tuple[Finding, ...]
    added_variance: Floats | None = None
    selected: bool = False
    tabulated: TabulatedCovariance | None = None
    df: float = np.inf
    infinite: Floats | None = None
    profiled: dict[Any, Any] = field(default_factory=dict)

    @property
    def params(self) -> Floats:
        return self.curve.params

    @property
    def converged(self) -> bool:
        return self.status == "converged"

    @property
    def n_parameters(self) -> int:
        """The coefficients, each stratum's intercept, and a smooth baseline's parameters."""
        study = self.study
        n_strata = int((study.by_stratum["events"] > 0).sum()) if study.strata else 1
        of_baseline = study.form.n_baseline_parameters(study.spline_df)
        return len(self.params) + (n_strata - 1) * self.curve.has_cure + n_strata * of_baseline

    @property
    def warnings(self) -> list[Finding]:
        return [finding for finding in self.findings if finding.is_warning]

    @property
    def is_cure_unproven(self) -> bool:
        return any(finding.kind is UnprovenCureWarning for finding in self.findings)

    @property
    def is_robust(self) -> bool:
        return self.cov_type != "louis"

    @property
    def units(self) -> Units:
        return self.study.rows.units(self.cov_type == "cluster", self.df)

    def is_undetermined_at(self, covariates: Covariates, with_timing: Bools | bool) -> Bools:
        """Whether a subject's risk rests on a coefficient that has run away.

        The delta method then sees no uncertainty where there is most. A risk that runs to 0 is left
        to `has_no_events_at`, since the number at risk can still bound it.
        """
        if self.converged:
            # In a stratum in which nobody is seen to be cured, the intercept is infinite.
            shifts, stratum = self.curve.baseline.shifts, covariates.stratum
            return shifts[stratum] >= CERTAIN if shifts.size else np.zeros(len(covariates), bool)
        eta = np.broadcast_to(self.curve.latency_predictor(covariates).value[0], len(covariates))
        if not covariates.has_cure:
            return eta > RUN_AWAY
        u = self.curve.log_odds(covariates).value[0]
        has_wild_timing = ~(np.abs(eta) < RUN_AWAY) & (u > -RUN_AWAY)
        return np.asarray((u > RUN_AWAY) | (has_wild_timing & with_timing))

    def has_no_events_at(self, covariates: Covariates) -> Bools:
        """Whether a subject's risk has run to 0, because nobody like her had the event."""
        has_none = np.zeros(len(covariates), dtype=bool)
        if covariates.stratum is not None:
            has_none = self.study.by_stratum["events"].to_numpy()[covariates.stratum] == 0
        if self.converged:
            return has_none
        predictor = self.curve.log_odds if covariates.has_cure else self.curve.latency_predictor
        return has_none | (predictor(covariates).value[0] < -RUN_AWAY)

    @cached_property
    def time_axis(self) -> TimeAxis:
        return time_axis([self.curve])

    @cached_property
    def analytic(self) -> AnalyticCovariance:
        """This holds arrays as large as the data, so it is rebuilt only when needed."""
        with np.errstate(all="ignore"):
            at_maximum = _evaluated_at(self.study, self.curve)
            covariance = analytic_covariance(self.study, at_maximum, self.cov_type, self.df)
        return replace(covariance, added=self.added_variance)

    @cached_property
    def centred(self) -> AnalyticCovariance:
        return self.analytic.centred(self.curve.centring)

    @property
    def covariance(self) -> Covariance:
        """That of the centred coefficients and the baseline, from which risks get their errors."""
        return self.tabulated or self.centred

    @cached_property
    def cov_centred(self) -> Floats:
        return self.covariance.of_params()

    def pointwise(self, positions: Ints) -> Pointwise:
        """What is known of each of the baseline's parameters at these positions, on its own."""
        numbers = np.maximum(positions - len(self.params) + 1, 0)
        return pointwise(self.covariance, self.cov_centred, self.curve.n_baseline, numbers)

    def with_covariance_tabulated(self) -> "Fit":
        if not self.study.has_data:
            return self
        if self.study.has_matched_sets:
            # They have no risks, and so no need of their many baselines' covariance.
            nothing = np.zeros(0, dtype=np.intp), np.zeros(0)
            return replace(self, tabulated=TabulatedCovariance(self.cov_centred, *nothing))
        return replace(
            self, tabulated=tabulate(self.centred, self.cov_centred, self.curve.baseline)
        )

    def without_data(self) -> "Fit":
        findings = tuple(finding.anonymous() for finding in self.findings)
        return replace(self, study=self.study.without_data(), findings=findings)


def _evaluated_at(study: Study, curve: Curve) -> Evaluation:
    cohort = study.sorted_cohort.centred_as(curve)
    return replace(study.objective, cohort=cohort).at(cohort.parameters_of(curve))


def analytic_covariance(
    study: Study, at_maximum: Evaluation, cov_type: str, df: float
) -> AnalyticCovariance:
    units = None
    if cov_type != "louis":
        pieces = study.in_pieces.rows
        units = pieces.units(cov_type == "cluster", df).take(at_maximum.cohort.order)
    return AnalyticCovariance(at_maximum, at_maximum.information(), units)


def fit_study(
    study: Study, checks: Sequence[Finding], start: Floats | None, settings: Settings, cov_type: str
) -> Fit:
    """Fit from whitened coefficients ``start``. The findings are recorded; the caller warns."""
    df = df_of_clusters(study.counts["clusters"]) if cov_type == "cluster" else np.inf
    if cov_type == "robust" and study.has_matched_sets:
        df = df_of_clusters(study.counts["strata"])
    rows = study.in_pieces.rows
    with np.errstate(all="ignore"):
        try:
            solution = study.objective.maximise(settings, start)
        except StartError:
            culprit = "start_params" if start is not None else "the offsets and weights"
            raise RefusalError(
                "underflow",
                f"The likelihood underflows at the starting values. Check the scale of {culprit}.",
            ) from None
        maximum = study.form.search_further(Maximum(solution, rows, study.terms.names), settings)
        solution = maximum.solution
        at_maximum = solution.last
        if not study.form.has_exact_derivatives:
            # Finite differences magnify a change in the last digit of a parameter. So the table's
            # covariance is worked out at exactly the point that `Fit.analytic` will use later.
            at_maximum = _evaluated_at(study, at_maximum.curve)
        covariance = analytic_covariance(study, at_maximum, cov_type, df)
        ridge_errors = errors_along_ridges(study, covariance.information.inverse)
        is_unbounded = ridge_errors > UNBOUNDED_ERROR
        if solution.status == "flat" and not is_unbounded.any():
            is_unbounded = is_still_moving(study, solution.remaining.coefficients)
        has_empty_level = any(finding.kind is LevelWarning for finding in checks)
        has_no_maximum = has_empty_level or bool((ridge_errors > NO_MAXIMUM_ERROR).any())
        is_proper = solution.status == "converged" and covariance.information.regular
        covariance, raised = _with_floor(study, covariance, is_proper and not has_no_maximum)
        cov_params = covariance.of_params()
        if has_intercept_in_few_units(study, cov_type):
            cov_params = _with_intercept_raised(study, covariance, cov_params)
        loose = undetermined(study, covariance.information.inverse, is_unbounded)

        status, curve = solution.status, solution.last.curve
        of_family = list(study.form.check_maximum(maximum, is_proper))
        if any(finding.code == "spline_slope_at_zero" for finding in of_family):
            _refuse_late_knots(study, solution.last.llf)
    # A maximum at the edge of a family explains whatever else looks undetermined.
    if at_edge := [f for f in of_family if f.kind in (NoCureWarning, ConvergenceWarning)][:1]:
        status, loose, of_family = "flat", at_edge, [f for f in of_family if f.kind is DataWarning]
    findings = [*study.findings, *checks, *loose, *of_family]
    if status == "converged" and (has_no_maximum or not covariance.information.regular):
        status = "flat"
    if status != "converged" and not (status == "flat" and (loose or has_empty_level)):
        findings.append(
            Finding(
                ConvergenceWarning,
                study.form.why_not_converged(solution, settings),
                code="not_converged",
            )
        )
    if status == "converged":
        is_in_doubt = any(finding.kind is UnprovenCureWarning for finding in study.findings)
        findings += study.form.check_rivals(maximum, cov_params, is_in_doubt)
    # An unproven cure is one cause, and its last finding says the most.
    repeated = [finding for finding in findings if finding.kind is UnprovenCureWarning][:-1]
    findings = [finding for finding in findings if finding not in repeated]
    infinite = infinite_sides(rows, curve.params, is_unbounded) if status == "flat" else None
    ignored = clusters_ignored(study, cov_type)
    return Fit(
        study=study,
        curve=curve,
        llf=solution.last.llf * study.sorted_cohort.weight_unit,
        cov_params=cov_params,
        cov_type=cov_type,
        status=status,
        history=solution.history,
        findings=(*ratios_from_the_prior(study), *ignored, *raised, *findings),
        added_variance=covariance.added,
        df=df,
        infinite=infinite,
    )


def _refuse_late_knots(study: Study, llf: float) -> None:
    """The default knots follow all deaths, and those of the disease may end long before."""
    if study.given_knots is not None or "background" not in study.sources:
        return
    # Sampling weights have no natural scale, but counts do.
    unit = 1.0 if study.weighted else study.sorted_cohort.weight_unit
    gains = {}
    for knots in earlier_knots(study.rows, study.spline_df):
        try:
            solution = study.with_form(False, knots).objective.maximise(Settings(), None)
        except (RefusalError, StartError):
            # These knots do not suit every stratum, or leave a death without any hazard.
            continue
        if (gain := unit * (solution.last.llf - llf)) > _CLEARLY_BETTER:
            gains[knots] = gain
    if gains:
        best = max(gains, key=gains.__getitem__)
        raise RefusalError(
            "knots_too_late",
            "The spline's default knots follow all deaths, but those due to the disease end much "
            "earlier, so the ratios and the cure fraction would be biased. Pass "
            f"knots={list(best)}, which raises the log-likelihood by {gains[best]:.1f}, or use "
            "mixture=True.",
        )


def refitted(fit: Fit, study: Study) -> Fit:
    """Check and fit another study of the same rows, with the same kind of errors."""
    study = with_likelihood_for_strata(study)
    return replace(
        fit_study(study, check_cohort(study), None, Settings(), fit.cov_type), selected=fit.selected
    )


def _with_floor(
    study: Study, covariance: AnalyticCovariance, has_maximum: bool
) -> tuple[AnalyticCovariance, list[Finding]]:
    """A fit passes close to a few events, so their scores are near 0 and the sandwich collapses."""
    if covariance.units is None:
        return covariance, []
    thin, few = rests_on_few_events(study), f"Fewer than {FEW_EVENTS} events"
    if covariance.units.clusters is not None and (in_few := rests_on_few_clusters(study)).any():
        thin, few = thin | in_few, f"{few}, or only one or two clusters,"
    if not thin.any():
        return covariance, []
    terms = study.terms.named(thin)
    if not has_maximum:
        # Slopes that run away together can have a finite sum, so they are raised together.
        is_slope = study.sorted_cohort.deviation > 0
        thin |= is_undetermined(study, covariance.information.inverse) & is_slope
    note = (
        f"{few} bear on {listed(terms, 20)}. Robust errors can be far too small then, so there the "
        "error shown is the larger of the robust and the model-based one."
    )
    raised = replace(covariance, added=covariance.shortfall(thin))
    return raised, [Finding(RaisedErrors, note, terms=terms, code="raised_errors")]


def _with_intercept_raised(study: Study, covariance: AnalyticCovariance, matrix: Floats) -> Floats:
    """Only the table of coefficients shows this error. Risks have their own check."""
    is_intercept = study.sorted_cohort.deviation == 0
    model_based = covariance.model_based(np.eye(len(matrix))[is_intercept]).item()
    return matrix + np.diag(is_intercept * np.maximum(model_based - np.diag(matrix), 0))
