"""Whether a smooth fit has a rival: a quite different model that fits about as well, or better.

The likelihood can have several maxima, and Wald intervals know only of the one that was found.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np
from scipy.special import expit

from .._likelihood.evaluation import Evaluation
from .._likelihood.objective import Objective
from .._messages import Finding
from .._solver.maximise import maximise
from .._solver.newton import climb, distant_incidences, with_incidence
from .._solver.start import StartError
from .._solver.stopping import Settings
from .._typing import Floats
from ..exceptions import DataWarning
from .study import Study

# The search takes longer than the fit, so it is skipped for more rows than this.
_MOST_TO_REFIT = 10_000
_BRIEF_SEARCH = Settings(tol=0.01, maxiter=40)
# A smaller gain in log-likelihood may only be the same maximum, placed more exactly.
_LEAST_GAIN = 1e-3
# A rival is close if it lies inside the 95% likelihood-ratio limits, and different if it lies
# outside the Wald limits. Around a single, regular maximum no point is both.
_Z_95 = 1.96


def rival_findings(study: Study, top: Evaluation, cov_params: Floats) -> list[Finding]:
    """Report the first rival of the maximum ``top`` that is found."""
    if not study.is_smooth or len(study.rows) > _MOST_TO_REFIT:
        return []
    with np.errstate(all="ignore"):
        return list(islice(_rivals(study, top, cov_params), 1))


def _rivals(study: Study, top: Evaluation, cov_params: Floats) -> Iterator[Finding]:
    has_unseen_cure = study.terms.has_cure and study.timing.cure_time is None
    if has_unseen_cure:
        if not (study.weighted or study.prior):
            yield from _no_better_without_cure(study, top)
        yield from _other_cure(study, top, cov_params)
    yield from _other_shape(study, top, has_unseen_cure)


def _no_better_without_cure(study: Study, top: Evaluation) -> Iterator[Finding]:
    """A long tail can mimic a cure. The likelihood then often has other, quite different maxima."""
    incidence, latency = study.rows.designs.values()
    rows = replace(study.rows, designs={"incidence": incidence[:, :0], "latency": latency})
    likelihood = study.objective.likelihood
    cohort = likelihood.prepare(rows.with_options(offset=None))
    with suppress(StartError):
        rival = maximise(Objective(cohort, likelihood), Settings(tol=0.1, maxiter=30))
        if (top.llf - rival.last.llf) * cohort.weight_unit < incidence.shape[1]:
            yield Finding(
                DataWarning,
                f"By AIC, the {study.baseline} baseline fits no worse with nobody cured. It cannot "
                "tell a cure from late events here, so the cure fraction and odds ratios are less "
                "certain than their intervals say. See compare_baselines, or use fewer terms.",
                is_about_cure=True,
            )


def _other_cure(study: Study, top: Evaluation, cov_params: Floats) -> Iterator[Finding]:
    cured, params = _cure_fraction(top), top.cohort.fitted_model(top.parameters).params
    for alpha in distant_incidences(top.cohort, top.parameters):
        with suppress(StartError):
            start = with_incidence(top.objective, top.parameters, alpha)
            rival = climb(top.objective, start, _BRIEF_SEARCH).last
            gain = (rival.value - top.value) * top.cohort.weight_unit
            # Sampling weights give the likelihood no scale on which to call two fits close.
            is_close = gain > -(_Z_95**2) / 2 and not study.weighted
            moved = top.cohort.fitted_model(rival.parameters).params - params
            is_different = (moved**2 > _Z_95**2 * np.diag(cov_params)).any()
            if gain > _LEAST_GAIN or (is_close and is_different):
                yield Finding(
                    DataWarning,
                    f"Another start leads to a different fit, with {_cure_fraction(rival):.0%} "
                    f"cured against {cured:.0%} here, and a log-likelihood {abs(gain):.2f} "
                    f"{'higher' if gain > 0 else 'lower'}. The cure fraction and odds ratios are "
                    "less certain than their intervals say. Use fewer terms or a simpler baseline.",
                    is_about_cure=True,
                )


def _cure_fraction(point: Evaluation) -> float:
    cohort = point.cohort
    alpha = point.parameters.coefficients[: len(cohort.incidence)]
    log_odds = alpha @ cohort.incidence + cohort.offset
    return float(np.average(expit(-log_odds), weights=cohort.weights))


def _other_shape(study: Study, top: Evaluation, has_unseen_cure: bool) -> Iterator[Finding]:
    baseline: Any = top.parameters.baseline
    for values in baseline.family.extremes(baseline.values):
        with suppress(StartError):
            start = replace(top.parameters, baseline=replace(baseline, values=values))
            rival = climb(top.objective, start, _BRIEF_SEARCH).last
            if (gain := (rival.value - top.value) * top.cohort.weight_unit) > _LEAST_GAIN:
                yield Finding(
                    DataWarning,
                    f"Another start, with an extreme shape of the {study.baseline} baseline, leads "
                    f"to a log-likelihood {gain:.2f} higher. The data do not settle the shape, so "
                    "hazards and times are less certain than their intervals say. Use a simpler "
                    "baseline.",
                    is_about_cure=has_unseen_cure,
                )
