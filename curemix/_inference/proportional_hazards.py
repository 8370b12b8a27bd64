"""The score test of proportional hazards."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._core.variance.trend_score import time_varying_score
from .._fitting.fit import Fit
from .._messages import check_choice
from .._report.tables import Report, Reportable
from ..exceptions import NotApplicableError
from .wald import chi_square, chi_square_table, frame_of_tests

# Below this the proportional-hazards test rejects too often.
_EVENTS_PER_COLUMN = 20


@dataclass(frozen=True, repr=False, eq=False)
class ScoreTests(Reportable):
    """Tests of proportional hazards, from `CurePHResults.test_proportional_hazards`.

    Attributes
    ----------
    table : DataFrame
        ``statistic``, ``pvalue`` and ``df_constraint`` for each latency term, then ``"overall"``.
    transform : str
        The function of time with which the effects were allowed to change.
    """

    table: pd.DataFrame
    transform: str
    _events: int

    def summary(self) -> Report:
        """Tabulate the tests as a statsmodels ``Summary``."""
        note = (
            "Null hypothesis: the hazard ratio among the susceptible is constant, against a "
            f"trend in time (transform={self.transform!r}). A small p-value says that it changes."
        )
        notes = [note]
        if self._events < _EVENTS_PER_COLUMN * self.table["df_constraint"].iloc[-1]:
            notes.append(
                f"With only {self._events} events these p-values run small, the overall one most: "
                "take them as hints."
            )
        return Report(
            "Score tests of proportional hazards", [chi_square_table(self.table, "")], notes
        )


def proportional_hazards(fit: Fit, transform: str) -> ScoreTests:
    check_choice("transform", transform, ("rank", "identity", "log"))
    study, sample = fit.study, fit.study.sorted_cohort
    if not study.terms.designs["latency"].terms:
        raise NotApplicableError("The model has no latency terms, so there is nothing to test.")
    if len(sample.grid) < 2:
        raise NotApplicableError("There are too few distinct event times to see a trend.")
    if not fit.converged:
        raise NotApplicableError("The fit did not converge, and the test needs its maximum.")
    if transform == "log" and sample.grid.times[0] == 0:
        raise ValueError("There is an event at time 0, which has no log. Use transform='rank'.")
    if transform == "rank":
        shape = sample.deaths.cumsum() - sample.deaths / 2
    else:
        shape = np.log(sample.grid.times) if transform == "log" else sample.grid.times
    shape = (shape - np.average(shape, weights=sample.deaths)) / np.ptp(shape)

    columns = fit.study.cohort.covariates.latency[sample.order] - sample.centre
    columns = np.ascontiguousarray((columns / sample.deviation[sample.layout.latency]).T)
    frequency = study.rows.frequency[sample.order]
    score, variance = time_varying_score(fit.analytic, columns, shape, frequency)
    tests = {
        term.name: chi_square(score[span], variance[np.ix_(span, span)])
        for term, span in study.terms.designs["latency"].spans()
    }
    overall = frame_of_tests({"overall": chi_square(score, variance)})
    return ScoreTests(
        pd.concat([frame_of_tests(tests), overall]), transform, study.counts["events"]
    )
