"""The members that give a smooth fit's numbers to another program."""

from typing import Any

import pandas as pd

from .._inference.export import full_params, knot_times
from .absent import as_absent_attribute
from .analyses import analysis_of


class Exported:
    """A part of `CurePHResults` and of `PooledResults`."""

    @property
    def full_params(self) -> pd.Series:
        """A smooth fit's coefficients, and then its baseline's parameters at covariates zero.

        Those are unconstrained and in the unit of the exit times, as in ``baseline.log_scale``.
        ``cov_params(full=True)`` is their covariance, and :doc:`/export` has the formulas. The
        ``attrs`` hold the baseline's ``"start"`` and ``"cure_time"``.
        """
        with as_absent_attribute():
            return full_params(analysis_of(self).event)

    @property
    def knots(self) -> Any:
        """The spline's knots as times, the outer two included, as ``knots=`` takes them.

        With strata this is a DataFrame, with a row for each stratum that has events.
        """
        with as_absent_attribute():
            return knot_times(analysis_of(self).event)
