"""The mixture and the non-mixture model, with a smooth baseline from one of the families."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ..._data.rows import Rows
from ..._messages import Finding
from ..._typing import Floats
from ..form import Choices, Form, Maximum
from ..likelihood.objective import Solution
from ..likelihood.stopping import Settings
from .checks import before_anyone_is_seen, faults_of_shape, nobody_cured
from .cohort import SmoothCohort, origins_of_curves, starting_baseline
from .each_stratum import faults_in_strata, highest_by_stratum, rivals_in_strata
from .families import family_named
from .knots import number_of_knots
from .likelihood import SmoothLikelihood
from .non_mixture import NonMixtureLikelihood
from .rivals import has_unseen_cure, highest_maximum, rival_findings


@dataclass(frozen=True)
class SmoothForm(Form):
    """Another way to make G from a ``family`` overrides the ``likelihood_type``."""

    family: str
    likelihood_type: ClassVar[type[SmoothLikelihood]] = SmoothLikelihood
    solver, plain_errors, extrapolates = "Newton", "nonrobust", True
    has_exact_derivatives = False

    @property
    def has_time_ratios(self) -> bool:
        return family_named(self.family, np.zeros(0)).has_time_ratios

    def n_baseline_parameters(self, spline_df: int) -> int:
        family = family_named(self.family, np.zeros(number_of_knots(self.family, spline_df)))
        return family.has_location + family.n_shapes

    def likelihood(self, rows: Rows, choices: Choices) -> SmoothLikelihood:
        _, start_time, rounding, spline_df, knots = choices
        baseline = starting_baseline(self.family, spline_df, rows, start_time, rounding, knots)
        return self.likelihood_type(baseline, rounding)

    def origin_of_risks(self, rows: Rows, start_time: float | None) -> float:
        return float(origins_of_curves(rows, start_time).min())

    def check_cohort(
        self, rows: Rows, cohort: SmoothCohort, likelihood: SmoothLikelihood
    ) -> Iterator[Finding]:
        return before_anyone_is_seen(cohort)

    def needs_dates(self, has_late_entry: bool) -> bool:
        """Without delayed entry windows only cost precision, which the intervals show."""
        return has_late_entry

    def search_further(self, first: Maximum, settings: Settings) -> Maximum:
        return (highest_maximum if first.rows.strata is None else highest_by_stratum)(
            first, settings
        )

    def check_maximum(self, maximum: Maximum, is_proper: bool) -> Iterator[Finding]:
        last = maximum.solution.last
        if has_unseen_cure(last) and not is_proper:
            yield from nobody_cured(maximum)
        check = faults_of_shape if maximum.rows.strata is None else faults_in_strata
        yield from check(last.parameters.baseline, maximum.rows, is_proper)

    def check_rivals(
        self, maximum: Maximum, cov_params: Floats, is_cure_in_doubt: bool
    ) -> list[Finding]:
        if maximum.rows.strata is not None:
            return rivals_in_strata(maximum, is_cure_in_doubt)
        return rival_findings(maximum, cov_params, is_cure_in_doubt)

    def why_not_converged(self, solution: Solution, settings: Settings) -> str:
        if solution.status == "maxiter" and settings.maxiter < Settings.maxiter:
            return super().why_not_converged(solution, settings)
        return (
            "The fit did not converge: the data do not determine all the parameters of this "
            "baseline, which drift towards a limit. Use a simpler baseline, or fewer terms."
        )


class NonMixtureForm(SmoothForm):
    likelihood_type = NonMixtureLikelihood
