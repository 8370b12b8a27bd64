"""The score test of proportional hazards."""

import numpy as np
import pandas as pd

from .._fitting.few_events import latency_terms_without_events, rests_on_few_events
from .._fitting.fit import Fit
from .._messages import check_choice
from ..exceptions import NotApplicableError
from .hypotheses import chi_square, frame_of_tests

# With fewer events than this for each latency column, the plain score test rejects too often.
_EVENTS_PER_COLUMN = 50


def proportional_hazards(fit: Fit, transform: str) -> tuple[pd.DataFrame, bool]:
    """The test of each term and of all, and whether they are corrected for few events."""
    check_choice("transform", transform, ("rank", "identity", "log"))
    study, sample = fit.study.in_pieces, fit.study.sorted_cohort
    if not study.terms.designs["latency"].terms:
        raise NotApplicableError(
            "no_latency_terms", "The model has no latency terms, so there is nothing to test."
        )
    if not fit.converged:
        raise NotApplicableError(
            "not_converged", "The fit did not converge, and the test needs its maximum."
        )
    columns = study.rows.covariates.latency[sample.order] - sample.centre
    columns = np.ascontiguousarray((columns / sample.deviation[sample.layout.latency]).T)
    frequency = study.rows.frequency[sample.order]
    score, model_based, empirical = study.form.trend_score(
        fit.analytic, columns, transform, frequency
    )
    events, layout = study.counts["events"], study.terms.layout
    corrected = events < _EVENTS_PER_COLUMN * layout.n_latency
    corrected = corrected or bool(rests_on_few_events(study)[layout.latency].any())
    if corrected:
        # The factor allows for fitting a level and a trend to each column. Simulations support it.
        variances = [v * (1 + 2 * layout.n_latency / events) for v in (model_based, empirical)]
    else:
        variances = [empirical if fit.is_robust else model_based]

    def test(span: list[int]) -> tuple[float, float, int]:
        """Of two variances, the one that gives the smaller statistic is used."""
        if not span:
            return np.nan, np.nan, 0
        return min(chi_square(score[span], v[np.ix_(span, span)], fit.df) for v in variances)

    untestable = latency_terms_without_events(study)
    spans = {
        term.name: [] if term.name in untestable else list(span)
        for term, span in study.terms.designs["latency"].spans()
    }
    tests = {name: test(span) for name, span in spans.items()}
    overall = frame_of_tests({"overall": test([j for span in spans.values() for j in span])})
    return pd.concat([frame_of_tests(tests), overall]), corrected
