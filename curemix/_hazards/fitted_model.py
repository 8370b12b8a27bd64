"""A fitted model on the user's scale, and the risks that it implies."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from .._data.rows import Covariates, Layout
from .._typing import Floats, Ints
from .step import StepHazard
from .sums import sum_at_times

# This is far beyond any effect on survival, and small enough for exp(3 eta) to be finite.
MAX_ETA = 200.0


@dataclass(frozen=True)
class Risk:
    """The risks of ``n`` subjects between the positions ``given`` and ``until``.

    ``by_u`` and ``by_eta`` are their derivatives in the two linear predictors. ``by_until`` and
    ``by_given`` are their derivatives in the cumulative baseline hazard at the two positions.
    """

    value: Floats
    until: int | Ints
    given: int
    by_u: Floats
    by_eta: Floats
    by_until: Floats
    by_given: Floats


@dataclass(frozen=True)
class FittedModel:
    """Coefficients and a baseline: all that is needed to compute a risk.

    The baseline is that of a subject with latency covariates ``centre`` and latency offset
    ``offset_centre``. At covariates zero, such as the year 0, it could overflow.
    """

    params: Floats
    baseline: StepHazard
    centre: Floats
    offset_centre: float

    @property
    def layout(self) -> Layout:
        return Layout(len(self.params) - len(self.centre), len(self.centre))

    def position(self, times: Floats) -> Ints:
        return self.baseline.grid.position(times)

    def baseline_at_zero(self, with_end: bool) -> tuple[Floats, Floats]:
        """The times and the cumulative hazard of a subject whose latency covariates are 0."""
        beta = self.params[self.layout.latency]
        return self.baseline.table(-float(self.centre @ beta + self.offset_centre), with_end)

    def predictors(self, covariates: Covariates) -> tuple[Floats, Floats]:
        """Return the log-odds ``u`` of being susceptible, and the relative hazard ``r``."""
        alpha, beta = self.layout.split(self.params)
        u = covariates.incidence @ alpha + covariates.offset
        eta = (covariates.latency - self.centre) @ beta
        eta += covariates.latency_offset - self.offset_centre
        return u, np.exp(np.minimum(eta, MAX_ETA))

    def risk(self, u: Floats, r: Floats, until: int | Ints, given: int = 0) -> Risk:
        """The chance of the event by position ``until``, for those event-free at ``given``."""
        start, (stop, ended) = self.baseline.at_position(given)[0], self.baseline.at_position(until)
        follows = np.asarray(until) > given
        before = start * r
        between = np.where(follows & ~ended, stop - start, 0.0) * r
        susceptible = expit(u - before)
        surviving = np.where(follows & ~ended, np.exp(-between), 0.0)
        failing = np.where(follows & ended, 1.0, -np.expm1(-between))
        by_u = susceptible * expit(before - u) * failing
        by_between = susceptible * surviving
        by_eta = by_between * between - by_u * before
        by_until, by_given = by_between * r, -(by_u + by_between) * r
        return Risk(susceptible * failing, until, given, by_u, by_eta, by_until, by_given)

    def gradient(self, covariates: Covariates, risk: Risk, weights: Floats) -> Floats:
        """The gradient of ``weights @ risk.value``: in the coefficients, then the baseline."""
        size = len(self.baseline.grid)
        until = np.broadcast_to(risk.until, len(weights))
        by_baseline = sum_at_times(until, weights * risk.by_until, size + 1)[:size]
        if 0 < risk.given <= size:
            by_baseline[risk.given - 1] += weights @ risk.by_given
        by_eta = weights * risk.by_eta
        by_alpha = (weights * risk.by_u) @ covariates.incidence
        by_beta = by_eta @ covariates.latency - by_eta.sum() * self.centre
        return np.append(Layout.join(by_alpha, by_beta), by_baseline)

    def source_weights(self, covariates: Covariates, entry: Floats) -> Floats:
        """How many subjects each stands for, her ghosts included: 1 / P(event-free at entry)."""
        risk = self.risk(*self.predictors(covariates), self.position(entry))
        return 1 / np.maximum(1 - risk.value, 1e-16)
