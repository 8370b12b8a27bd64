"""Search for rivals of a smooth fit: quite different models that fit about as well, or better.

The likelihood can have several maxima, and Wald intervals know only of the one that was found.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import chain, islice
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from .._curves.likelihood.evaluation import Evaluation
from .._curves.likelihood.objective import Objective
from .._curves.likelihood.stopping import Settings
from .._curves.smooth.newton import climb, distant_incidences, with_incidence
from .._curves.step.loop import Solution
from .._curves.step.maximise import maximise
from .._curves.step.start import StartError
from .._messages import Finding
from .._typing import Floats
from ..exceptions import DataWarning, UnprovenCureWarning
from .plateau import ONLY_A_BOUND
from .study import Study

# The search takes longer than the fit, so it is skipped for more rows than this.
_MOST_TO_REFIT = 10_000
_BRIEF_SEARCH = Settings(tol=0.01, maxiter=40)
# A smaller gain in log-likelihood may only be the same maximum, placed more exactly.
_LEAST_GAIN = 1e-3
# A rival is close if it lies inside the 95% likelihood-ratio limits, and different if it lies
# outside the Wald limits. Around a single, regular maximum no point is both.
_Z_95 = 1.96


class Rivals(NamedTuple):
    """Where searches end that start from another cure fraction, or from an extreme shape."""

    of_cure: Sequence[Evaluation] = ()
    of_shape: Sequence[Evaluation] = ()


def highest_maximum(study: Study, first: Solution, settings: Settings) -> tuple[Solution, Rivals]:
    """The ``first`` maximum, or any higher regular one that is found, with its rivals."""
    if not study.is_smooth or first.status != "converged" or len(study.rows) > _MOST_TO_REFIT:
        return first, Rivals()
    rivals, best = _search(study, first.last), first
    for rival in (*rivals.of_cure, *rivals.of_shape):
        if _gain(rival, best.last) > _LEAST_GAIN:
            finished = climb(rival.objective, rival.parameters, settings)
            if finished.status == "converged" and finished.remaining.regular:
                best = finished
    if best is not first and _has_unseen_cure(study):
        rivals = rivals._replace(of_cure=(*rivals.of_cure, first.last))
    return best, rivals


def _has_unseen_cure(study: Study) -> bool:
    return study.terms.has_cure and study.timing.cure_time is None


def _gain(rival: Evaluation, top: Evaluation) -> float:
    return float((rival.value - top.value) * top.cohort.weight_unit)


def _search(study: Study, top: Evaluation) -> Rivals:
    of_cure, of_shape, near = [], [], top.parameters
    for alpha in distant_incidences(top.cohort, near) if _has_unseen_cure(study) else ():
        with suppress(StartError):
            start = with_incidence(top.objective, near, alpha)
            of_cure.append(climb(top.objective, start, _BRIEF_SEARCH).last)
    for values in near.baseline.family.extremes(near.baseline.values):
        with suppress(StartError):
            start = replace(near, baseline=replace(near.baseline, values=values))
            of_shape.append(climb(top.objective, start, _BRIEF_SEARCH).last)
    return Rivals(of_cure, of_shape)


def rival_findings(
    study: Study, top: Evaluation, rivals: Rivals, cov_params: Floats
) -> list[Finding]:
    """Report the most serious rival of the maximum ``top``."""
    found = chain(
        _other_cure(study, top, rivals.of_cure, cov_params),
        _no_better_without_cure(study, top) if rivals.of_cure else (),
        _other_shape(study, top, rivals.of_shape),
    )
    with np.errstate(all="ignore"):
        return list(islice(found, 1))


def _no_better_without_cure(study: Study, top: Evaluation) -> Iterator[Finding]:
    """A long tail can mimic a cure. The likelihood then often has other, quite different maxima."""
    is_known = any(finding.kind is UnprovenCureWarning for finding in study.findings)
    if is_known or study.weighted or study.prior:
        return
    incidence, latency = study.rows.designs.values()
    rows = replace(study.rows, designs={"incidence": incidence[:, :0], "latency": latency})
    likelihood = study.objective.likelihood
    cohort = likelihood.prepare(rows.with_options(offset=None))
    with suppress(StartError):
        rival = maximise(Objective(cohort, likelihood), Settings(tol=0.1, maxiter=30))
        if (top.llf - rival.last.llf) * cohort.weight_unit < incidence.shape[1]:
            yield Finding(
                UnprovenCureWarning,
                f"By AIC, the {study.baseline} baseline fits no worse with nobody cured, so it "
                f"cannot tell a cure from late events. {ONLY_A_BOUND} See compare_baselines too.",
                is_about_cure=True,
                code="cure_not_shown",
            )


def _other_cure(
    study: Study, top: Evaluation, rivals: Sequence[Evaluation], cov_params: Floats
) -> Iterator[Finding]:
    params = top.cohort.fitted_model(top.parameters).params
    for rival in rivals:
        gain = _gain(rival, top)
        # Sampling weights give the likelihood no scale on which to call two fits close.
        is_close = gain > -(_Z_95**2) / 2 and not study.weighted
        moved = top.cohort.fitted_model(rival.parameters).params - params
        is_different = moved**2 > _Z_95**2 * np.diag(cov_params)
        if gain > _LEAST_GAIN or (is_close and is_different.any()):
            yield Finding(
                UnprovenCureWarning,
                f"Another start leads to a different fit, with {_cure_fraction(rival):.0%} cured "
                f"against {_cure_fraction(top):.0%} here, and a log-likelihood {abs(gain):.2f} "
                f"{'higher' if gain > 0 else 'lower'}. A coefficient on which the two disagree has "
                f"no Wald interval. {ONLY_A_BOUND} Fewer terms or a simpler baseline may help.",
                terms=study.terms.named(is_different),
                is_about_cure=True,
                code="rival_maximum",
            )


def _cure_fraction(point: Evaluation) -> float:
    cohort = point.cohort
    alpha = point.parameters.coefficients[: len(cohort.incidence)]
    log_odds = alpha @ cohort.incidence + cohort.offset
    return float(np.average(expit(-log_odds), weights=cohort.weights))


def _other_shape(study: Study, top: Evaluation, rivals: Sequence[Evaluation]) -> Iterator[Finding]:
    for rival in rivals:
        if (gain := _gain(rival, top)) > _LEAST_GAIN:
            yield Finding(
                DataWarning,
                f"The log-likelihood is {gain:.2f} higher at an extreme shape of the "
                f"{study.baseline} baseline, where it has no maximum. This fit is the highest "
                "regular one, but the data do not settle the shape. Use a simpler baseline.",
                is_about_cure=_has_unseen_cure(study),
                code="shape_not_settled",
            )
