"""A fitted model on the user's scale, and the risks that it implies."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from .._typing import Floats, Ints
from .baseline.sums import with_leading_zero
from .cohort import Covariates

# Far beyond any effect on survival, and small enough for exp(3 eta) to be finite.
MAX_ETA = 200.0


@dataclass(frozen=True)
class Risk:
    """Risks of ``n`` subjects, and their derivatives.

    ``by_u`` and ``by_eta`` are in the two linear predictors; ``by_level`` and ``by_given``
    in the baseline's level at the horizon and at the time conditioned on.
    """

    value: Floats
    by_u: Floats
    by_eta: Floats
    by_level: Floats
    by_given: Floats


@dataclass(frozen=True)
class RiskModel:
    """Coefficients and baseline.

    Attributes
    ----------
    params : ndarray, (p + q,)
        Incidence, then latency.
    times, jumps : ndarray, (K,)
        The finite jumps of the cumulative hazard of a subject with latency covariates
        ``centre`` and latency offset ``offset_centre``. At covariates zero, such as the
        year 0, they could overflow.
    end : float
        No susceptible subject is event-free from this time on.
    """

    params: Floats
    times: Floats
    jumps: Floats
    centre: Floats
    offset_centre: float
    end: float

    @property
    def levels(self) -> Floats:
        """The cumulative hazard before the first time (0), and at each time."""
        return with_leading_zero(self.jumps.cumsum())

    def position(self, times: Floats) -> Ints:
        """Index ``levels`` at ``times``; ``K + 1`` stands for ``end`` or later."""
        passed = np.searchsorted(self.times, times, side="right")
        return np.where(times >= self.end, len(self.times) + 1, passed)

    def predictors(self, subjects: Covariates) -> tuple[Floats, Floats]:
        """Return ``u`` and ``r``."""
        p = subjects.incidence.shape[1]
        u = subjects.incidence @ self.params[:p] + subjects.offset
        eta = (subjects.latency - self.centre) @ self.params[p:]
        eta += subjects.latency_offset - self.offset_centre
        return u, np.exp(np.minimum(eta, MAX_ETA))

    def risk(self, u: Floats, r: Floats, position: int | Ints, given: int = 0) -> Risk:
        """The chance of the event by ``position``, for those event-free at ``given``."""
        levels = np.append(self.levels, 0.0)
        ended = np.asarray(position) == len(levels) - 1
        open_interval = np.asarray(position) > given
        before = levels[given] * r
        between = np.where(open_interval & ~ended, levels[position] - levels[given], 0.0) * r
        susceptible = expit(u - before)
        surviving = np.where(open_interval & ~ended, np.exp(-between), 0.0)
        failing = np.where(open_interval & ended, 1.0, -np.expm1(-between))
        by_u = susceptible * expit(before - u) * failing
        by_between = susceptible * surviving
        return Risk(
            value=susceptible * failing,
            by_u=by_u,
            by_eta=by_between * between - by_u * before,
            by_level=by_between * r,
            by_given=-(by_u + by_between) * r,
        )
