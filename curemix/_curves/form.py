"""A form of curve: what ``baseline=`` names, and all that fitting one needs to know about it."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import Any, ClassVar, NamedTuple

from .._data.rows import Rows
from .._data.times import Rounding
from .._messages import Finding
from .._typing import Bools, Floats, Ints
from ..exceptions import NotApplicableError
from .curve import Curve, time_axis
from .likelihood.covariance import AnalyticCovariance
from .likelihood.objective import Likelihood, Solution
from .likelihood.stopping import Settings

ONLY_A_BOUND = (
    "The cure fraction, and survival after follow-up, are then only upper bounds: their intervals "
    "start at 0, and their contrasts have none. Report the risk by a time within follow-up. If the "
    "subject matter says when a patient is cured, pass that as cure_time, or as cured_after=."
)


class Choices(NamedTuple):
    """The options of a model that shape its likelihood."""

    likelihood: str
    start_time: float | None
    rounding: Rounding
    spline_df: int
    knots: list[Floats] | None = None


class Maximum(NamedTuple):
    """The ``solution`` for some ``rows``, with the ``names`` of its coefficients.

    ``rivals`` are where other searches ended, in whatever way the form keeps them.
    """

    solution: Solution
    rows: Rows
    names: Sequence[str]
    rivals: Any = None

    def named(self, is_chosen: Bools) -> tuple[str, ...]:
        return tuple(name for name, chosen in zip(self.names, is_chosen, strict=True) if chosen)


class Form(ABC):
    """Each form has its own likelihood and solver, and its own checks of a cohort and a maximum.

    Attributes
    ----------
    solver, plain_errors : str
        What the results call the method, and the covariance that is not robust.
    extrapolates : bool
        Its curves go on changing after the data end.
    has_exact_derivatives : bool
        The likelihood's derivatives come from formulas, and not from finite differences.
    has_time_ratios : bool
        The latency coefficients stretch time, where otherwise they multiply the hazard.
    """

    solver: ClassVar[str]
    plain_errors: ClassVar[str]
    extrapolates: ClassVar[bool]
    has_exact_derivatives: ClassVar[bool] = True

    @property
    def has_time_ratios(self) -> bool:
        return False

    def n_baseline_parameters(self, spline_df: int) -> int:
        """The parameters of one baseline that AIC counts. Jumps are not counted."""
        return 0

    @abstractmethod
    def likelihood(self, rows: Rows, choices: Choices) -> Likelihood: ...

    @abstractmethod
    def origin_of_risks(self, rows: Rows, start_time: float | None) -> float:
        """The time from which risks count."""

    @abstractmethod
    def check_cohort(self, rows: Rows, cohort: Any, likelihood: Any) -> Iterator[Finding]:
        """What makes a fit of this form fragile, before it is made."""

    def needs_dates(self, has_late_entry: bool) -> bool:
        """Whether the risk can be biased if most events have only a window."""
        return True

    def search_further(self, first: Maximum, settings: Settings) -> Maximum:
        """The highest regular maximum that can be found, with any rivals."""
        return first

    def check_maximum(self, maximum: Maximum, is_proper: bool) -> Iterator[Finding]:
        """What is wrong with the curve that was reached."""
        return iter(())

    def check_rivals(
        self, maximum: Maximum, cov_params: Floats, is_cure_in_doubt: bool
    ) -> list[Finding]:
        """Whether a quite different curve fits about as well as a maximum that has converged."""
        return []

    def why_not_converged(self, solution: Solution, settings: Settings) -> str:
        if solution.status == "maxiter":
            remedy = "Raise maxiter" + (
                "." if settings.accelerate else ", or pass accelerate=True."
            )
            return (
                f"The fit did not converge in maxiter={settings.maxiter} iterations: it is about "
                f"{solution.history[-1].distance:.1g} standard errors from a maximum. {remedy}"
            )
        return (
            "The fit did not converge: the likelihood stopped rising at a point that is not a "
            "proper maximum. Simplify the model, or try start_time or other start_params."
        )

    def times_of_baseline(self, curve: Curve, likelihood: str, strata: Ints | None) -> Floats:
        """The times at which the baseline is shown."""
        return time_axis([curve], strata).times

    def trend_score(
        self, fitted: AnalyticCovariance, columns: Floats, transform: str, frequency: Floats
    ) -> tuple[Floats, Floats, Floats]:
        """The score for a trend in each latency effect, and two versions of its variance."""
        raise NotApplicableError(
            "needs_step_baseline",
            "The test needs the step baseline. Fit with baseline='step' for it.",
        )
