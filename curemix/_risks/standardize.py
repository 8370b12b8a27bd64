"""Risks averaged over a population in which everyone is given the same value of a variable."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._core.cohort import Covariates
from .._core.risk_model import RiskModel
from .._core.variance.units import Units
from .._fitting.fit import Fit
from .._formula.factors import Factor
from .._messages import check_choice, counted, python_value, suggestion
from .._report.tables import Report, Reportable
from .._study.new_data import OFFSETS, covariates_of, new_frame
from .._study.study import Study
from .._table.levels import find_levels
from .._table.table import Table
from .._typing import Floats
from .contrasts import contrast_frame, find_reference
from .effective_size import effective_at_risk
from .intervals import INTERVALS, RiskEstimates, is_at_boundary
from .prediction import Horizon
from .tables import contrast_table, risk_table

_MAX_DEFAULT_VALUES = 10
_POPULATIONS = {
    "source": "the source population: each subject is weighted by 1 / P(event-free at entry)",
    "sample": "the subjects in the fit, as they were enrolled",
    "data": "the rows of the data given",
}


@dataclass(frozen=True, repr=False, eq=False)
class Standardized(Reportable):
    """Covariate-adjusted risks, from `CurePHResults.standardize`.

    Attributes
    ----------
    risks : DataFrame
        ``level``, ``time``, ``risk``, ``se``, ``ci_lower`` and ``ci_upper``.
    contrasts : DataFrame
        ``level``, ``reference``, ``time``, ``measure`` (``"difference"`` or ``"ratio"``),
        ``estimate``, ``se``, ``ci_lower``, ``ci_upper`` and ``pvalue``.
    n_dropped : int
        Rows of ``data`` left out for missing values.
    """

    risks: pd.DataFrame
    contrasts: pd.DataFrame
    n_dropped: int
    _variable: str
    _alpha: float
    _notes: tuple[str, ...]

    def summary(self) -> Report:
        """Tabulate the risks and contrasts as a statsmodels ``Summary``."""
        tables = [risk_table(self.risks, "level", self._variable, self._alpha)]
        if len(self.contrasts):
            tables.append(contrast_table(self.contrasts, self._variable, self._alpha))
        return Report("Standardised risk of the event", tables, self._notes)


@dataclass(frozen=True)
class _Population:
    """The same people under each value; with ``entry``, they stand for the source population."""

    under: list[Covariates]
    weights: Floats
    observed: Covariates | None = None
    entry: Floats | None = None

    def shares(self, estimate: RiskModel) -> Floats:
        weights = self.weights
        if self.observed is not None and self.entry is not None:
            weights = weights * estimate.source_weights(self.observed, self.entry)
        return weights / weights.sum()

    def risks(self, estimate: RiskModel, horizon: Horizon) -> Floats:
        """(times, values)"""
        shares, (positions, given) = self.shares(estimate), horizon.positions(estimate)
        predictors = [estimate.predictors(subjects) for subjects in self.under]
        return np.array(
            [
                [shares @ estimate.risk(u, r, at, given).value for u, r in predictors]
                for at in positions
            ]
        )


def standardize(
    fit: Fit,
    variable: Hashable,
    values: Any,
    reference: Any,
    data: Any,
    population: str | None,
    times: Any,
    given: Any,
    alpha: float,
    interval: str,
) -> Standardized:
    check_choice("interval", interval, INTERVALS)
    study, estimate = fit.study, fit.risk_model
    if variable not in study.terms.columns:
        hint = suggestion(str(variable), study.terms.columns)
        raise ValueError(f"No term of the model uses a column {variable!r}. {hint}")
    if data is not None and population is not None:
        raise ValueError("Pass population= or data=, not both.")
    check_choice("population", population or "source", ("source", "sample"))
    population = "data" if data is not None else population or "source"
    horizon = Horizon.checked(study, times, given)
    table = study.rows.table if data is None else Table(new_frame(study, data))
    levels = _levels(study, variable, values, reference, table)
    factor = _factor_of(study, variable)
    if reference is None and factor is not None and factor.reference in levels:
        reference = factor.reference
    position = find_reference(levels, reference)

    under = [_everyone_at(study, table, variable, level, own=data is None) for level in levels]
    if data is not None:
        people = _Population(under, np.ones(len(under[0])))
    elif population == "sample":
        people = _Population(under, study.rows.weights)
    else:
        cohort = fit.study.cohort
        people = _Population(under, cohort.weights, cohort.covariates, cohort.entry)
    risks = people.risks(estimate, horizon)
    covariances = _covariances(fit, people, horizon, own=data is None)

    shown = horizon.times if times is not None else np.array([study.timing.cure_time or np.inf])
    se = np.sqrt(np.abs(np.diagonal(covariances, axis1=1, axis2=2)))
    at_risk = np.full_like(risks, np.inf)
    if interval == "mover" and is_at_boundary(risks):
        at_risk = np.column_stack([_at_risk(study, variable, level, horizon) for level in levels])
    estimates = [RiskEstimates(*at_time) for at_time in zip(risks, se, at_risk, strict=True)]
    frame = pd.DataFrame(
        {
            "level": [level for level in levels for _ in shown],
            "time": np.tile(shown, len(levels)),
            "risk": risks.T.ravel(),
            **RiskEstimates(risks.T.ravel(), se.T.ravel(), at_risk.T.ravel()).columns(alpha),
        }
    )
    dropped = len(table) - len(under[0])
    notes = [f"Averaged over {_POPULATIONS[population]}."]
    if dropped:
        notes.append(f"Left out: {counted(dropped, 'row')} with missing values.")
    if (since := study.timing.start_time if given is None else given) is not None:
        notes.append(f"Risks are for subjects who are event-free at time {since:g}.")
    if not fit.converged:
        notes.append("Warning: the fit did not converge.")
    contrasts = contrast_frame(levels, position, shown, estimates, covariances, alpha, interval)
    return Standardized(frame, contrasts, dropped, str(variable), alpha, tuple(notes))


def _at_risk(study: Study, variable: Hashable, level: Any, horizon: Horizon) -> Floats:
    """The effective number of subjects at this level, or of all if none has exactly that value."""
    if study.observations is None:
        return np.where(horizon.times <= horizon.given, np.inf, 0.0)
    at_level = study.rows.table[variable].isin([level]).to_numpy()
    members = np.flatnonzero(at_level) if at_level.any() else np.arange(len(at_level))
    return effective_at_risk(study.rows, members, horizon.times, horizon.given)


def _levels(
    study: Study, variable: Hashable, values: Any, reference: Any, table: Table
) -> list[Any]:
    if values is not None:
        levels = [python_value(value) for value in (values if np.ndim(values) else [values])]
        if not levels or pd.isna(levels).any() or len(set(levels)) < len(levels):
            raise ValueError("values must be one or more distinct values, none of them missing.")
        return levels if reference is None or reference in levels else [reference, *levels]
    if (factor := _factor_of(study, variable)) is not None:
        return list(factor.levels or ())
    column = (table if study.observations is None else study.rows.table)[variable]
    levels = find_levels(column)[0]
    if column.dtype.kind == "f" and set(levels) <= {0, 1}:
        return [0, 1]
    if column.dtype.kind == "f" and not 1 < len(levels) <= _MAX_DEFAULT_VALUES:
        raise ValueError(
            f"{variable!r} has {counted(len(levels), 'distinct value')}. Say which to compare, "
            f"as in values=[{column.quantile(0.25):.3g}, {column.quantile(0.75):.3g}]."
        )
    return levels


def _factor_of(study: Study, variable: Hashable) -> Factor | None:
    """The categorical factor that is this column, if there is one."""
    own = (
        f for f in study.terms.factors.values() if f.levels and f.expression.is_labels_of(variable)
    )
    return next(own, None)


def _everyone_at(
    study: Study, table: Table, variable: Hashable, level: Any, own: bool
) -> Covariates:
    known, offsets = {}, {}
    if own:
        known = {
            name: values
            for name, values in study.rows.values.items()
            if variable not in study.terms.factors[name].expression.columns
        }
        used = zip(OFFSETS, study.rows.offsets, strict=True)
        offsets = {name: values for name, values in used if study.sources.get(name) != variable}
    frame = table.to_frame().copy(deep=False)
    frame[variable] = pd.Series([level]).repeat(len(frame)).array
    subjects, complete = covariates_of(study, Table(frame), offsets, known)
    if not complete.any() or (own and not complete.all()):
        raise ValueError(
            f"With {variable} = {level!r} a term has no value in {table.name(~complete)}."
        )
    return subjects


def _covariances(fit: Fit, people: _Population, horizon: Horizon, own: bool) -> Floats:
    """(times, values, values): the parameters' uncertainty plus that of the covariate mix."""
    estimate, replicates = fit.risk_model, fit.replicates
    shares, (positions, given) = people.shares(estimate), horizon.positions(estimate)
    units = fit.units if own else Units(people.weights)
    predictors = [estimate.predictors(subjects) for subjects in people.under]
    if replicates is not None:
        repeated = np.array(
            [people.risks(each, horizon) for each in replicates.estimates(estimate)]
        )
    if people.observed is not None and people.entry is not None:
        entered = estimate.position(people.entry)
        before = estimate.risk(*estimate.predictors(people.observed), entered)

    covariances = []
    for i, position in enumerate(positions):
        risks = [estimate.risk(u, r, position, given) for u, r in predictors]
        sampling = np.array([shares * (risk.value - shares @ risk.value) for risk in risks])
        if replicates is not None:
            covariances.append(np.cov(repeated[:, i].T) + units.sum_of_squares(sampling))
            continue
        gradients = []
        for subjects, risk, deviation in zip(people.under, risks, sampling, strict=True):
            gradient = estimate.gradient(subjects, risk, shares)
            if people.observed is not None:  # The weights depend on the estimates too.
                pull = deviation / np.maximum(1 - before.value, 1e-16)
                gradient += estimate.gradient(people.observed, before, pull)
            gradients.append(gradient)
        covariances.append(_combined(fit, np.array(gradients), sampling, units, own))
    return np.array(covariances)


def _combined(fit: Fit, gradients: Floats, sampling: Floats, units: Units, own: bool) -> Floats:
    by_params, by_level = np.hsplit(gradients, [len(fit.cov_params)])
    if own and fit.cov_type != "louis":
        # If the model may be wrong, a subject's score need not be uncorrelated with her risk.
        influence = fit.study.sorted_cohort.unsorted(fit.analytic.influence(by_params, by_level))
        beyond = fit.analytic.beyond_subjects(by_params, by_level)
        return units.sum_of_squares(influence + sampling) + beyond
    product = np.hstack(fit.covariance.dot(by_params, by_level))
    return gradients @ product.T + units.sum_of_squares(sampling)
