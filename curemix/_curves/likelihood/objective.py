"""What is maximised, and what each kind of curve must provide to have it maximised.

A `Likelihood` is one kind's own, and comes with its own solver. An `Objective` is a likelihood for
one cohort, with any penalty. An `Evaluation` is the objective at some parameters.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from scipy.linalg import null_space

from ..._data.rows import Rows
from ..._data.subjects import Units
from ..._typing import Floats, Ints
from ..curve import Curve
from ..mixture import MixtureCurve
from ..sums import block_diagonal
from .cohort import Cohort, Parameters
from .information import Information
from .penalties import NO_PENALTY, Penalty
from .stopping import Iteration, NewtonStep, Settings, Status

# A refit takes its last step unchecked, which leaves an error far below this tolerance.
FOR_A_REFIT = Settings(tol=1e-6)


class Likelihood(ABC):
    """The likelihood of a ``curve_type``, with the solver that suits it."""

    curve_type: ClassVar[type[Curve]] = MixtureCurve

    @abstractmethod
    def prepare(self, rows: Rows, tail_start: float | None = None) -> Cohort:
        """Sort and whiten the rows. A collinear design raises `RankError`."""

    @abstractmethod
    def evaluate(self, objective: "Objective", parameters: Parameters) -> "Evaluation": ...

    @abstractmethod
    def maximise(
        self, objective: "Objective", settings: Settings, coefficients: Floats | None, baseline: Any
    ) -> "Solution":
        """See `Objective.maximise`."""

    def refit(
        self, objective: "Objective", start: Parameters, whole: Callable[[], Any]
    ) -> "Solution":
        """Maximise for a resample, from the maximum for the cohort that ``whole`` returns."""
        return objective.maximise(FOR_A_REFIT, start.coefficients, start.baseline)


@dataclass(frozen=True)
class Objective:
    """A cohort's log-likelihood plus a penalty for each of the two parts.

    Each row of ``held`` is a combination of the user's coefficients, within one part, that stays
    at its starting value. Holding them all leaves only the baseline to be maximised.
    """

    # This is the kind of `Cohort` that the likelihood has prepared.
    cohort: Any
    likelihood: Likelihood
    penalties: tuple[Penalty, Penalty] = (NO_PENALTY, NO_PENALTY)
    held: Floats | None = None

    def at(self, parameters: Parameters) -> "Evaluation":
        return self.likelihood.evaluate(self, parameters)

    def maximise(
        self, settings: Settings, coefficients: Floats | None = None, baseline: Any = None
    ) -> "Solution":
        """Climb from whitened ``coefficients`` and near a ``baseline``, or else from scratch."""
        with np.errstate(all="ignore"):
            return self.likelihood.maximise(self, settings, coefficients, baseline)

    def curve_at(self, parameters: Parameters) -> Curve:
        curve: Curve = self.cohort.curve_at(parameters, self.likelihood.curve_type)
        return curve

    @cached_property
    def free_by_part(self) -> tuple[Floats, Floats]:
        """For each part, columns that span the moves open to its whitened coefficients."""
        layout = self.cohort.layout
        if self.held is None:
            return np.eye(layout.n_incidence), np.eye(layout.n_latency)
        held = self.held @ self.cohort.to_user
        alpha, beta = layout.split(held / np.linalg.norm(held, axis=1, keepdims=True))
        first, second = (null_space(part) if part.size else np.eye(0) for part in (alpha, beta))
        return first, second

    @cached_property
    def free(self) -> Floats:
        return block_diagonal(*self.free_by_part)

    def penalty(self, coefficients: Floats) -> float:
        alpha, beta = self.cohort.layout.split(coefficients)
        return self.penalties[0].value(alpha) + self.penalties[1].value(beta)

    def penalty_derivatives(self, coefficients: Floats) -> tuple[Floats, Floats]:
        layout = self.cohort.layout
        gradient, information = np.zeros(layout.size), np.zeros((layout.size, layout.size))
        for penalty, part in zip(self.penalties, (layout.incidence, layout.latency), strict=True):
            if penalty is not NO_PENALTY:
                gradient[part], information[part, part] = penalty.derivatives(coefficients[part])
        return gradient, information


class Evaluation(ABC):
    """The log-likelihood ``llf`` at some parameters, with its derivatives.

    The ``value`` adds the penalty, which the methods leave out. Their weights ``w`` (n,) may have
    any values, negative ones too. Derivatives come in pairs: (p + q,) in the whitened coefficients,
    and (K,) in the baseline's parameters.
    """

    llf: float

    def __init__(self, objective: Objective, parameters: Parameters) -> None:
        self.objective, self.parameters, self.cohort = objective, parameters, objective.cohort

    @cached_property
    def value(self) -> float:
        return self.llf + self.objective.penalty(self.parameters.coefficients)

    @cached_property
    def of_penalty(self) -> tuple[Floats, Floats]:
        """The penalty's gradient and information."""
        return self.objective.penalty_derivatives(self.parameters.coefficients)

    @cached_property
    def gradient(self) -> tuple[Floats, Floats]:
        """The `score` with the cohort's own weights."""
        return self.score(self.cohort.weights)

    @property
    def log_odds(self) -> Floats:
        """Each row's log-odds of not being cured."""
        return np.asarray(self.cohort.predictors_at(self.parameters)[0])

    @property
    def curve(self) -> Curve:
        return self.objective.curve_at(self.parameters)

    @abstractmethod
    def by_subject(self) -> Floats:
        """Each row's unweighted log-likelihood."""

    @abstractmethod
    def score(self, w: Floats) -> tuple[Floats, Floats]:
        """The weighted gradient."""

    @abstractmethod
    def slopes_along(self, coefficients: Floats, baseline: Floats) -> Floats:
        """Each row's unweighted derivative (c, n) along some directions (c, p + q), (c, K)."""

    @abstractmethod
    def curvature_along(self, w: Floats, coefficients: Floats, baseline: Floats) -> Floats:
        """Minus the weighted second derivatives (c, c) between some directions."""

    @abstractmethod
    def information(self) -> Information:
        """That of the objective, ready to be solved with. Held coefficients get no variance."""

    def baseline_variances(
        self, information: Information, units: Units | None, numbers: Ints
    ) -> Floats | None:
        """A fast path for a baseline with very many parameters, or None if there is none.

        It gives the variance of each of those with these ``numbers``, at known coefficients.
        """
        return None


@dataclass(frozen=True)
class Solution:
    """Where a solver stopped, why it did, and each step on the way."""

    last: Evaluation
    status: Status
    history: tuple[Iteration, ...]
    remaining: NewtonStep

    @property
    def one_step_on(self) -> Parameters:
        """The last parameters, moved by the Newton step that was too short to need checking."""
        return self.remaining.taken_from(self.last.parameters)
