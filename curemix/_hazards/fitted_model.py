"""A fitted model on the user's scale."""

from dataclasses import dataclass

import numpy as np

from .._data.rows import Covariates, Layout
from .._typing import Floats
from .hazard import Hazard

# This is far beyond any effect on survival, and small enough for exp(3 eta) to be finite.
MAX_ETA = 200.0


@dataclass(frozen=True)
class FittedModel:
    """Coefficients and a baseline: all that is needed to compute a risk.

    The baseline is that of a subject with latency covariates ``centre`` and latency offset
    ``offset_centre``. At covariates zero, such as the year 0, it could overflow.
    """

    params: Floats
    baseline: Hazard
    centre: Floats
    offset_centre: float

    @property
    def layout(self) -> Layout:
        return Layout(len(self.params) - len(self.centre), len(self.centre))

    @property
    def n_baseline(self) -> int:
        return len(self.baseline.parameters)

    def baseline_at_zero(self) -> tuple[Floats, Floats]:
        """The times and the cumulative hazard of a subject whose latency covariates are 0."""
        times = self.baseline.cuts(-np.inf, np.inf)
        hazard, beta = self.baseline.at(times, 1.0), self.params[self.layout.latency]
        with np.errstate(over="ignore", divide="ignore"):
            at_zero = np.exp(np.log(hazard.value) - self.centre @ beta - self.offset_centre)
        return times, np.where(hazard.ended, np.inf, at_zero)

    def predictors(self, covariates: Covariates) -> tuple[Floats, Floats]:
        """Return the log-odds ``u`` of being susceptible, and the relative hazard ``r``."""
        alpha, beta = self.layout.split(self.params)
        # Without an incidence part nobody is cured.
        u = covariates.incidence @ alpha + (covariates.offset if alpha.size else np.inf)
        eta = (covariates.latency - self.centre) @ beta
        eta += covariates.latency_offset - self.offset_centre
        return u, np.exp(np.minimum(eta, MAX_ETA))
