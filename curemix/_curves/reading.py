from abc import ABC, abstractmethod

from .._typing import Floats, Ints
from .step.curvature import BaselineCurvature

Derivatives = list[tuple[Ints, Floats]]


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
