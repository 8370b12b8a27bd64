"""The score test of proportional hazards."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._fitting.few_events import latency_terms_without_events, rests_on_few_events
from .._fitting.fit import Fit
from .._likelihood.trend_score import trend_score
from .._messages import check_choice
from .._report.tables import Report, Reportable
from .._report.wording import Wording
from ..exceptions import NotApplicableError
from .wald import chi_square, chi_square_table, frame_of_tests

# With fewer events than this for each latency column, the plain score test rejects too often.
_EVENTS_PER_COLUMN = 50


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
    _corrected: bool = False
    _words: dict[str, str] | None = None

    def summary(self) -> Report:
        """Tabulate the tests as a statsmodels ``Summary``."""
        note = (
            "Null hypothesis: the hazard ratio among the susceptible is constant, against a "
            f"trend in time (transform={self.transform!r}). A small p-value says that it changes."
        )
        notes = [note]
        if self._corrected:
            notes.append(
                "The events are few, so the statistics have a small-sample correction. The test "
                "then has little power, and a large p-value is weak evidence of a constant ratio."
            )
        if self.table["pvalue"].isna().any():
            notes.append("A term is not tested if one of its levels has no events.")
        table = chi_square_table(self.table.rename(index=self._words or {}), "")
        return Report("Score tests of proportional hazards", [table], notes)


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

    columns = fit.study.rows.covariates.latency[sample.order] - sample.centre
    columns = np.ascontiguousarray((columns / sample.deviation[sample.layout.latency]).T)
    frequency = study.rows.frequency[sample.order]
    score, model_based, empirical = trend_score(fit.analytic, columns, shape, frequency)
    events, layout = study.counts["events"], study.terms.layout
    corrected = events < _EVENTS_PER_COLUMN * layout.n_latency
    corrected = corrected or bool(rests_on_few_events(study)[layout.latency].any())
    if corrected:
        # The factor allows for fitting a level and a trend to each column. Simulations support it.
        variances = [v * (1 + 2 * layout.n_latency / events) for v in (model_based, empirical)]
    else:
        variances = [model_based if fit.cov_type == "louis" else empirical]

    def test(span: list[int]) -> tuple[float, float, int]:
        """Of two variances, the one that gives the smaller statistic is used."""
        if not span:
            return np.nan, np.nan, 0
        return min(chi_square(score[span], v[np.ix_(span, span)]) for v in variances)

    untestable = latency_terms_without_events(study)
    spans = {
        term.name: [] if term.name in untestable else list(span)
        for term, span in study.terms.designs["latency"].spans()
    }
    tests = {name: test(span) for name, span in spans.items()}
    overall = frame_of_tests({"overall": test([j for span in spans.values() for j in span])})
    words = Wording.of(study).summary_terms(study.terms)
    return ScoreTests(pd.concat([frame_of_tests(tests), overall]), transform, corrected, words)
