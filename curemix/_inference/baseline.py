"""A fit's baseline as a table, and a smooth one's parameters in their textbook form."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from statsmodels.tools.numdiff import approx_fprime

from .._curves.curve import Curve
from .._curves.strata import CERTAIN
from .._fitting.fit import Fit
from .._fitting.strata import require_risks
from .._messages import with_warnings
from .._typing import Floats, Ints
from .estimates import Estimates, errors_from
from .joint import JointCovariance
from .uncertainty import Uncertainty


def baseline_table(fit: Fit) -> pd.DataFrame:
    if (strata := fit.study.strata) is None:
        return _table_of(fit, None)
    require_risks(fit.study)
    assert strata.levels is not None
    tables = []
    for stratum in np.flatnonzero(fit.study.by_stratum["events"]):
        table = _table_of(fit, np.array([stratum]))
        levels = strata.levels.take([stratum] * len(table)).reset_index(drop=True)
        if fit.curve.has_cure:
            table["intercept"] = intercepts(fit)[stratum]
        tables.append(pd.concat([levels, table], axis=1))
    return pd.concat(tables, ignore_index=True)


def _table_of(fit: Fit, stratum: Ints | None) -> pd.DataFrame:
    times = fit.study.form.times_of_baseline(fit.curve, fit.study.likelihood, stratum)
    hazard = fit.curve.cumulative_hazard_at_zero(times, stratum)
    return pd.DataFrame({"time": times, "cumulative_hazard": hazard, "survival": np.exp(-hazard)})


def intercepts(fit: Fit) -> Floats:
    """Each stratum's incidence intercept, which is infinite if it has only one outcome."""
    shifts = fit.curve.baseline.shifts
    (position,) = (span[0] for _, term, span in fit.study.terms.spans() if not term.factors)
    is_finite = np.abs(shifts) < CERTAIN
    return np.where(is_finite, fit.params[position] + shifts, np.copysign(np.inf, shifts))


def baseline_parameters(uncertainty: Uncertainty) -> pd.DataFrame:
    curve = uncertainty.fit.curve
    names, found = list(curve.textbook()), uncertainty.source.estimate(_Textbook(curve), [])
    if (strata := uncertainty.fit.study.strata) is not None:
        labels = strata.labels
        names = pd.MultiIndex.from_tuples([(labels[stratum], name) for stratum, name in names])
    table = pd.DataFrame({"estimate": found.value, "se": found.se}, names)
    return with_warnings(table, uncertainty.warnings_of_fit)


def _values(curve: Curve) -> Floats:
    return np.array(list(curve.textbook().values()))


@dataclass(frozen=True)
class _Textbook:
    curve: Curve

    def by_delta_method(self, covariance: JointCovariance) -> Estimates:
        still = np.zeros(self.curve.size)
        slopes = approx_fprime(
            still, lambda step: _values(self.curve.moved(step)), 1e-7, centered=True
        )
        return Estimates(
            _values(self.curve),
            errors_from(covariance.of_estimates(slopes.reshape(-1, len(still)))),
        )

    def over_refits(self, refits: Iterator[Sequence[Curve]]) -> Estimates:
        return Estimates(
            _values(self.curve), np.std([_values(m) for (m,) in refits], axis=0, ddof=1)
        )
