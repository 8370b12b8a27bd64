"""What any baseline hazard offers to the likelihood and to the risks.

A hazard has K ``parameters`` of its own, numbered from 1. The number 0 stands for none of them.
Gradients in those parameters have the shape (..., K), and so do changes of them.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from .._data.rows import Covariates, Layout
from .._typing import Bools, Floats, Ints
from .step.curvature import BaselineCurvature

# Each item holds the numbers of some of a hazard's parameters, and the derivatives in them.
Derivatives = list[tuple[Ints, Floats]]
# This is far beyond any effect on survival, and small enough for exp(3 eta) to be finite.
MAX_ETA = 200.0


class Cumulative(NamedTuple):
    """A susceptible subject's cumulative hazard H, with its derivatives in eta and the baseline.

    Where it has ``ended``, H is infinite, and ``value`` is what it had reached before that.
    """

    value: Floats
    ended: Bools
    by_eta: Floats
    by_baseline: Derivatives


class Reading(ABC):
    """A ``value`` y for each of some rows, through which the hazard enters their likelihood.

    A term of the likelihood is some function f(y). Given its derivatives in y, the ``slope`` and
    the ``second``, the methods apply the chain rule and add up over the rows.
    """

    value: Floats
    by_eta: Floats | float
    by_eta_twice: Floats | float

    @abstractmethod
    def gradient(self, slope: Floats, columns: Floats | None = None) -> Floats:
        """The gradient in the hazard's parameters, once for each of any ``columns`` (c, n)."""

    @abstractmethod
    def gradient_by_eta(self, slope: Floats, second: Floats, columns: Floats) -> Floats:
        """The derivative of `gradient` as eta moves by each of ``columns``."""

    @abstractmethod
    def curvature(self, slope: Floats, second: Floats) -> BaselineCurvature:
        """Minus the second derivatives in the hazard's parameters."""

    @abstractmethod
    def along(self, change: Floats) -> Floats:
        """Each row's derivative of y along a ``change`` of the hazard's parameters."""

    def along_twice(self, moved: Floats) -> tuple[Floats | float, Floats | float]:
        """The derivatives of what `along` gave: in eta, and along the same change again."""
        raise NotImplementedError("Only the test of proportional hazards needs this.")

    def by_baseline(self) -> Derivatives:
        """Each row's own derivatives of y."""
        raise NotImplementedError("Only a hazard with very many parameters needs this.")


class Baseline(ABC):
    """The hazard of a susceptible subject whose relative hazard is ``r = exp(eta)``."""

    is_smooth: ClassVar[bool] = False

    @property
    @abstractmethod
    def parameters(self) -> Floats: ...

    @abstractmethod
    def at(self, times: Floats, r: Floats | float) -> Any:
        """The `Cumulative` at ``times``, which may be infinite. The arguments are broadcast."""

    @abstractmethod
    def cuts(self, start: float, stop: float) -> Floats:
        """The times in ``(start, stop]`` at which it changes, or for a smooth one, a fine grid."""

    @abstractmethod
    def moved(self, steps: Floats) -> Self:
        """The hazard after a Newton step."""

    def quadrature(
        self, start: float, stop: float, breaks: Sequence[float]
    ) -> tuple[Floats, Floats]:
        """Nodes and weights for an integral over time, of a curve with corners at ``breaks``."""
        raise NotImplementedError("Only a smooth hazard needs this.")

    def snap(self, times: Floats) -> Floats:
        """Move times onto any jump from which only rounding error parts them."""
        return times

    def condensed(self, refit: Self) -> Self:
        """As much of a ``refit`` of this hazard as is worth keeping a thousand times over."""
        return refit

    def expanded(self, condensed: Self) -> Self:
        """Undo `condensed`."""
        return condensed


@dataclass(frozen=True)
class Curve:
    """Coefficients and a baseline: all that is needed to compute a risk.

    The baseline is that of a subject with latency covariates ``centre`` and latency offset
    ``offset_centre``. At covariates zero, such as the year 0, it could overflow.

    Gradients and steps are in centred coordinates, in which the intercept is the log-odds at the
    ``incidence_centre``. A covariate that lies far from zero would otherwise lose all precision.
    """

    params: Floats
    baseline: Baseline
    centre: Floats
    offset_centre: float
    incidence_centre: Floats | float = 0.0

    @property
    def centring(self) -> Floats:
        """The matrix that turns the coefficients into centred ones."""
        matrix = np.eye(len(self.params))
        matrix[:1, self.layout.incidence] += self.incidence_centre
        return matrix

    @property
    def layout(self) -> Layout:
        return Layout(len(self.params) - len(self.centre), len(self.centre))

    @property
    def n_baseline(self) -> int:
        return len(self.baseline.parameters)

    @property
    def eta_at_zero(self) -> float:
        """The predictor of a subject whose latency covariates and offset are 0."""
        return float(-self.centre @ self.params[self.layout.latency] - self.offset_centre)

    def baseline_at_zero(self) -> tuple[Floats, Floats]:
        """The times and the cumulative hazard of that subject."""
        times = self.baseline.cuts(-np.inf, np.inf)
        with np.errstate(over="ignore"):
            hazard = self.baseline.at(times, np.exp(self.eta_at_zero))
        return times, np.where(hazard.ended, np.inf, hazard.value)

    def moved(self, steps: Floats) -> "Curve":
        """The model after a change in its coefficients, followed by one in its baseline."""
        of_params, of_baseline = np.split(steps, [len(self.params)])
        params = self.params + np.linalg.solve(self.centring, of_params)
        return replace(self, params=params, baseline=self.baseline.moved(of_baseline))

    def predictors(self, covariates: Covariates) -> tuple[Floats, Floats]:
        """Return the log-odds ``u`` of being susceptible, and the relative hazard ``r``."""
        alpha, beta = self.layout.split(self.params)
        # Without an incidence part nobody is cured.
        u = covariates.incidence @ alpha + (covariates.offset if alpha.size else np.inf)
        eta = (covariates.latency - self.centre) @ beta
        eta += covariates.hazard_offset - self.offset_centre
        return u, np.exp(np.minimum(eta, MAX_ETA))
