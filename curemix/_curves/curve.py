"""The curve: the one thing that risks, errors and reports know about a fitted model.

It gives log G, the log of the chance of being event-free, for any covariates and times. The value
is `Tracked`, so its gradient in the parameters comes with it. ``mixture.py`` and
``non_mixture.py`` have the formulas.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from .._data.rows import Covariates, Layout
from .._typing import Floats, Ints
from ..exceptions import NotApplicableError
from .baseline import LOG_OF_ZERO, Baseline, TimeAxis
from .tracked import Parameter, Predictor, Tracked

# This is far beyond any effect on survival, and small enough for exp(3 eta) to be finite.
MAX_ETA = 200.0


@dataclass(frozen=True)
class Curve(ABC):
    """Coefficients and a baseline. Each form of curve says how they make up G.

    The baseline is that of a subject with latency covariates ``centre`` and latency offset
    ``offset_centre``. At covariates zero, such as the year 0, it could overflow.

    The parameters are the coefficients and then the baseline's own. Gradients and steps are in
    centred coordinates, in which the intercept is the log-odds at the ``incidence_centre``. A
    covariate that lies far from zero would otherwise lose all precision.

    ``times`` are a column (T, 1) that the n subjects share, or have a column for each subject.
    """

    params: Floats
    baseline: Baseline
    centre: Floats
    offset_centre: float
    incidence_centre: Floats | float = 0.0

    @abstractmethod
    def log_event_free(self, covariates: Covariates, times: Floats) -> Tracked:
        """log G, the log of the chance of being event-free at ``times``, which may be infinite."""

    @abstractmethod
    def log_hazard(self, covariates: Covariates, times: Floats) -> Tracked:
        """The log of the hazard among all who are event-free, cured or not."""

    def event_free(self, covariates: Covariates, times: Floats) -> Tracked:
        """G itself, to which a form may have a quicker way."""
        return self.log_event_free(covariates, times).exp()

    def risk(self, covariates: Covariates, times: Floats) -> Tracked:
        """1 - G, likewise."""
        return self.log_event_free(covariates, times).one_minus_exp()

    def of_uncured(self) -> "Curve":
        """The curve of those who are not cured, with the same parameters."""
        raise NotApplicableError("needs_cure", "This form of curve has none for the uncured.")

    def log_event_free_since(self, covariates: Covariates, start: Floats, stop: Floats) -> Tracked:
        """log G(stop) - log G(start), which is for those who are event-free at ``start``."""
        before = self.log_event_free(covariates, start)
        since = self.log_event_free(covariates, stop) - before
        # Where even the log has underflowed, the hazard is so high that the event comes at once.
        return since.where(before.value > LOG_OF_ZERO, LOG_OF_ZERO)

    def log_odds(self, covariates: Covariates) -> Tracked:
        """The incidence predictor u: the log-odds of not being cured."""
        alpha, x = self.params[self.layout.incidence], covariates.incidence
        u = x @ alpha + covariates.offset
        shared = Predictor(u[None], lambda: x - self.incidence_centre, first=0)
        if not (shifts := self.baseline.shifts).size:
            return shared
        stratum = _stratum_of(covariates)[None]
        return shared + Parameter(shifts[stratum], self.size - len(shifts) + stratum)

    def latency_predictor(self, covariates: Covariates) -> Tracked:
        """The predictor eta, which is 0 for the baseline's own subject."""
        beta, z = self.params[self.layout.latency], covariates.latency - self.centre
        eta = np.minimum(z @ beta + (covariates.hazard_offset - self.offset_centre), MAX_ETA)
        # If everyone has the same predictor, what follows from it is worked out only once.
        eta = eta[:1] if (eta == eta[:1]).all() else eta
        return Predictor(eta[None], lambda: z, first=self.layout.n_incidence)

    def log_baseline_survival(self, covariates: Covariates, times: Floats) -> Tracked:
        """log S: the baseline's survival, moved by the latency predictor."""
        eta = self.latency_predictor(covariates)
        return self.baseline.log_survival(times, eta, len(self.params), _stratum_of(covariates))

    def log_baseline_hazard(self, covariates: Covariates, times: Floats) -> Tracked:
        """The log of the hazard that goes with S."""
        eta = self.latency_predictor(covariates)
        return self.baseline.log_hazard(times, eta, len(self.params), _stratum_of(covariates))

    @property
    def layout(self) -> Layout:
        return Layout(len(self.params) - len(self.centre), len(self.centre))

    @property
    def has_cure(self) -> bool:
        return bool(self.layout.n_incidence)

    @cached_property
    def n_baseline(self) -> int:
        return len(self.baseline.parameters)

    @property
    def size(self) -> int:
        """The length of a gradient."""
        return len(self.params) + self.n_baseline

    @property
    def end(self) -> float:
        """The time from which nobody who is uncured is still event-free. It may be infinite."""
        return self.baseline.end

    @property
    def centring(self) -> Floats:
        """The matrix that turns the coefficients into centred ones."""
        matrix = np.eye(len(self.params))
        matrix[:1, self.layout.incidence] += self.incidence_centre
        return matrix

    @property
    def eta_at_zero(self) -> float:
        """The predictor of a subject whose latency covariates and offset are 0."""
        return float(-self.centre @ self.params[self.layout.latency] - self.offset_centre)

    def cumulative_hazard_at_zero(self, times: Floats, stratum: Ints | None = None) -> Floats:
        """Minus log S, for a subject whose latency columns and offset are 0."""
        return self.baseline.cumulative_hazard(times, self.eta_at_zero, stratum)

    def textbook(self) -> dict[Any, float]:
        """The baseline's parameters as R names them, for a subject whose latency columns are 0."""
        return self.baseline.textbook(self.eta_at_zero)

    def unconstrained(self) -> dict[Any, float]:
        """The same, with the log of each that must be positive."""
        return self.baseline.unconstrained(self.eta_at_zero)

    def moved(self, steps: Floats) -> Self:
        """The curve after a change in its coefficients, followed by one in its baseline."""
        of_params, of_baseline = np.split(steps, [len(self.params)])
        params = self.params + np.linalg.solve(self.centring, of_params)
        return replace(self, params=params, baseline=self.baseline.moved(of_baseline))

    def drawn(self, steps: Floats) -> Self:
        """The curve after steps that were drawn from the normal distribution of its errors."""
        return replace(self.moved(steps), baseline=self.baseline.drawn(steps[len(self.params) :]))

    def condensed(self, refit: Self) -> Self:
        """As much of a ``refit`` of this curve as is worth keeping a thousand times over."""
        return replace(refit, baseline=self.baseline.condensed(refit.baseline))

    def expanded(self, condensed: Self) -> Self:
        """Undo `condensed`."""
        return replace(condensed, baseline=self.baseline.expanded(condensed.baseline))


def _stratum_of(covariates: Covariates) -> Any:
    """Each subject's stratum, if there are any. If all are in one, a single value will do."""
    stratum = covariates.stratum
    return stratum[:1] if stratum is not None and (stratum == stratum[:1]).all() else stratum


def time_axis(curves: Sequence[Curve], strata: Ints | None = None) -> TimeAxis:
    """How to sum, integrate and search over time with these curves, one for each cause."""
    first, *others = (curve.baseline for curve in curves)
    return first.time_axis(others, strata)
