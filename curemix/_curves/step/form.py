"""The mixture with a step baseline, which assumes no shape. It is the paper's model."""

from collections.abc import Iterator

from ..._data.observation import origin_of_risks
from ..._data.rows import Rows
from ..._messages import Finding
from ..._typing import Floats, Ints
from ..curve import Curve
from ..form import Choices, Form
from ..likelihood.covariance import AnalyticCovariance
from .checks import gaps, refuse_entries_into_nothing, thin_risk_sets
from .cohort import StepCohort
from .likelihood import LIKELIHOODS, StepLikelihood
from .trend import shape_of_trend, trend_score


class StepForm(Form):
    solver, plain_errors, extrapolates = "EM", "louis", False

    def likelihood(self, rows: Rows, choices: Choices) -> StepLikelihood:
        return LIKELIHOODS[choices.likelihood]

    def origin_of_risks(self, rows: Rows, start_time: float | None) -> float:
        return origin_of_risks(rows, start_time)

    def check_cohort(
        self, rows: Rows, cohort: StepCohort, likelihood: StepLikelihood
    ) -> Iterator[Finding]:
        # Matched sets have no risks, and their ratios come from risk sets that are all thin.
        if rows.stratification and rows.stratification.are_matched_sets and not cohort.has_cure:
            return
        refuse_entries_into_nothing(rows, cohort)
        yield from thin_risk_sets(rows, cohort, likelihood.for_tied_times)
        yield from gaps(rows)

    def times_of_baseline(self, curve: Curve, likelihood: str, strata: Ints | None) -> Floats:
        """On exact times the last jump is at the cure time, which is not an event's."""
        times = super().times_of_baseline(curve, likelihood, strata)
        return (
            times[:-1] if curve.has_cure and not LIKELIHOODS[likelihood].for_tied_times else times
        )

    def trend_score(
        self, fitted: AnalyticCovariance, columns: Floats, transform: str, frequency: Floats
    ) -> tuple[Floats, Floats, Floats]:
        shape = shape_of_trend(fitted.evaluation.cohort, transform)
        return trend_score(fitted, columns, shape, frequency)
