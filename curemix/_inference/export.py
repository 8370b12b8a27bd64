"""Every parameter of a smooth fit, with their covariance, for use outside the package."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tools.numdiff import approx_fprime

from .._curves.curve import Curve
from .._curves.strata import CERTAIN
from .._fitting.clocks import clocks_of, have_same_clocks
from .._fitting.few_events import FEW_CLUSTERS
from .._fitting.fit import Fit
from .._fitting.strata import require_risks
from .._messages import listed, with_warnings
from .._typing import Floats, Ints
from ..exceptions import NotApplicableError
from .bootstrap import Bootstrapped
from .estimates import Estimates, Rubin, errors_from
from .joint import JointCovariance
from .uncertainty import Uncertainty, complete_df

# A slope that rests at its bound has no variance. Cholesky's method needs it to have a little.
_LEAST_VARIANCE = 1e-200


def knot_times(uncertainty: Uncertainty) -> Any:
    """An array, or with strata a table that has a row for each."""
    fits, study = [each.fit for each in uncertainty.imputations], uncertainty.fit.study
    if study.baseline != "spline":
        raise NotApplicableError("needs_spline", "Only baseline='spline' has knots.")
    _require_same_clocks(fits)
    each = {label: clock.knot_times for label, clock in clocks_of(fits[0]).items()}
    if given := study.given_knots:
        # The way to the log scale and back leaves a rounding error, so these go as they came.
        each = {
            label: np.array(given[label] if isinstance(given, dict) else given) for label in each
        }
    times = np.array(list(each.values()))
    if study.strata is None:
        return times[0]
    index = pd.Index(list(each)).set_names(study.strata.naming_columns)
    return pd.DataFrame(times, index).rename_axis(columns="knot")


def full_params(uncertainty: Uncertainty) -> pd.Series:
    fits = _exportable_fits(uncertainty)
    values = [_EveryParameter.of(fit).values(fit.curve) for fit in fits]
    found = pd.Series(np.mean(values, axis=0), _names(fits[0]))
    clocks = clocks_of(fits[0])
    for name in "start", "cure_time":
        each = {label: getattr(clock, name) for label, clock in clocks.items()}
        found.attrs[name] = each if fits[0].study.strata else each[None]
    return with_warnings(found, uncertainty.warnings_of_fit)


def full_covariance(uncertainty: Uncertainty) -> pd.DataFrame:
    fits = _exportable_fits(uncertainty)
    for each in uncertainty.imputations:
        _require_sound_errors(each.source)
    found = [
        each.source.estimate(_EveryParameter.of(each.fit), []) for each in uncertainty.imputations
    ]
    matrix = np.mean(np.array([each.covariance for each in found]), axis=0)
    if found[1:]:
        values, variances = np.array([(each.value, each.se**2) for each in found]).swapaxes(0, 1)
        matrix += Rubin(values, variances, complete_df(uncertainty)).added_covariance
    matrix = (matrix + matrix.T) / 2
    np.fill_diagonal(matrix, np.maximum(np.diag(matrix), _LEAST_VARIANCE))
    names = _names(fits[0])
    return with_warnings(pd.DataFrame(matrix, names, names), uncertainty.warnings_of_fit)


@dataclass(frozen=True)
class _EveryParameter:
    """The coefficients, the baselines' parameters, and the shifts of the ``shifted`` strata."""

    curve: Curve
    shifted: Ints

    @classmethod
    def of(cls, fit: Fit) -> "_EveryParameter":
        return cls(fit.curve, _shifted_strata(fit))

    def values(self, curve: Curve) -> Floats:
        shifts = curve.baseline.shifts[self.shifted]
        shifts = np.where(np.abs(shifts) < CERTAIN, shifts, np.copysign(np.inf, shifts))
        return np.concatenate([curve.params, list(curve.unconstrained().values()), shifts])

    def by_delta_method(self, covariance: JointCovariance) -> Estimates:
        still = np.zeros(self.curve.size)
        slopes = approx_fprime(
            still, lambda step: self.values(self.curve.moved(step)), 1e-6, centered=True
        ).reshape(-1, len(still))
        # The coefficients' slopes are known exactly, which avoids the differences' rounding error.
        size = len(self.curve.params)
        slopes[:size, :size] = np.linalg.inv(self.curve.centring)
        return self._with(covariance.of_estimates(slopes))

    def over_refits(self, refits: Iterator[Sequence[Curve]]) -> Estimates:
        draws = np.array([self.values(curve) for (curve,) in refits])
        if not np.isfinite(draws).all():
            raise _cannot_export("A stratum's intercept is infinite in some resamples")
        return self._with(np.atleast_2d(np.cov(draws.T)))

    def _with(self, matrix: Floats) -> Estimates:
        return Estimates(self.values(self.curve), errors_from(matrix), covariance=matrix)


def _shifted_strata(fit: Fit) -> Ints:
    """The strata with events, but for the one whose intercept is among the coefficients."""
    if not (shifts := fit.curve.baseline.shifts).size:
        return np.zeros(0, dtype=np.intp)
    reference = (np.abs(shifts) < CERTAIN).argmax()
    return np.setdiff1d(np.flatnonzero(fit.study.by_stratum["events"]), reference)


def _names(fit: Fit) -> list[str]:
    own = list(fit.curve.unconstrained())
    if fit.study.strata is not None:
        labels = [_in_brackets(label) for label in fit.study.strata.labels]
        own += [(stratum, "intercept_shift") for stratum in _shifted_strata(fit)]
        own = [name + labels[stratum] for stratum, name in own]
    return [*fit.study.terms.names, *(f"baseline.{name}" for name in own)]


def _in_brackets(label: Hashable) -> str:
    return f"[{', '.join(map(str, label)) if isinstance(label, tuple) else label}]"


def _exportable_fits(uncertainty: Uncertainty) -> list[Fit]:
    fits = [each.fit for each in uncertainty.imputations]
    require_risks(fits[0].study)
    if not fits[0].time_axis.is_continuous:
        raise NotApplicableError(
            "needs_smooth_baseline",
            "The step baseline has no parameters to export. See baseline(), or fit with a smooth "
            "one, such as baseline='spline'.",
        )
    _require_same_clocks(fits)
    for fit in fits:
        _require_reference_at_zero(fit)
        if _names(fit) != _names(fits[0]):
            raise _cannot_export("The strata that have events differ between the imputed tables")
    return fits


def _require_same_clocks(fits: Sequence[Fit]) -> None:
    if not have_same_clocks(fits):
        raise NotApplicableError(
            "tables_differ",
            "The baselines of the imputed tables have different knots or starts, so their "
            "parameters mean different things. Give every fit the same knots= and start_time=.",
        )


def _require_reference_at_zero(fit: Fit) -> None:
    """A spline with a cure knot cannot be restated for another subject than its own."""
    if fit.study.has_cure_knot and fit.curve.centre.any():
        pairs = zip(fit.study.terms.designs["latency"].columns, fit.curve.centre, strict=True)
        away = [f"I({column} - {value:g})" for column, value in pairs if value]
        raise NotApplicableError(
            "reference_not_zero",
            "This spline is the curve of a typical subject, and has no parameters at covariates 0. "
            f"Put her at 0 by writing {listed(away)} in the latency terms, which is the same fit.",
        )


def _require_sound_errors(uncertainty: Uncertainty) -> None:
    fit = uncertainty.fit
    if not fit.converged:
        raise _cannot_export("The fit did not converge")
    if not np.isfinite(_EveryParameter.of(fit).values(fit.curve)).all():
        raise _cannot_export("A stratum's intercept is infinite")
    if isinstance(uncertainty, Bootstrapped) and not np.isfinite(uncertainty.draws).all():
        raise _cannot_export("A coefficient is infinite in some resamples")
    if fit.study.strata is not None and fit.cov_type == "cluster":
        counts = fit.study.by_stratum
        if (counts["clusters"][counts["events"] > 0] < FEW_CLUSTERS).any():
            raise NotApplicableError(
                "strata_within_clusters",
                "A stratum has too few clusters to show the error in its own baseline. Fit "
                "without groups=, or without strata=.",
            )


def _cannot_export(why: str) -> NotApplicableError:
    return NotApplicableError(
        "cannot_export",
        f"{why}, so no normal distribution describes the parameters. Simplify the model, merge "
        "small strata or levels, or fit with penalty='logf'.",
    )
