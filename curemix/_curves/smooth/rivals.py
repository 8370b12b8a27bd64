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

from ..._data.rows import Rows
from ..._messages import Finding
from ..._typing import Floats
from ...exceptions import DataWarning, UnprovenCureWarning
from ..form import ONLY_A_BOUND, Maximum
from ..likelihood.objective import Evaluation, Objective
from ..likelihood.penalties import NO_PENALTY
from ..likelihood.steps import StartError
from ..likelihood.stopping import Settings
from .newton import climb, distant_incidences, with_incidence

# The search takes longer than the fit, so it is skipped for more rows than this.
_MOST_TO_REFIT = 10_000
_BRIEF_SEARCH = Settings(tol=0.01, maxiter=40)
# A smaller gain in log-likelihood may only be the same maximum, placed more exactly.
LEAST_GAIN = 1e-3
# A rival is close if it lies inside the 95% likelihood-ratio limits, and different if it lies
# outside the Wald limits. Around a single, regular maximum no point is both.
_Z_95 = 1.96


class Rivals(NamedTuple):
    """Where searches end that start from another cure fraction, or from an extreme shape."""

    of_cure: Sequence[Evaluation] = ()
    of_shape: Sequence[Evaluation] = ()


def highest_maximum(first: Maximum, settings: Settings) -> Maximum:
    """The ``first`` maximum, or any higher regular one that is found, with its rivals."""
    best = first.solution
    if best.status != "converged" or len(first.rows) > _MOST_TO_REFIT:
        return first._replace(rivals=Rivals())
    rivals = _search(best.last)
    for rival in (*rivals.of_cure, *rivals.of_shape):
        if _gain(rival, best.last) > LEAST_GAIN:
            finished = climb(rival.objective, rival.parameters, settings)
            if finished.status == "converged" and finished.remaining.regular:
                best = finished
    if best is not first.solution and has_unseen_cure(best.last):
        rivals = rivals._replace(of_cure=(*rivals.of_cure, first.solution.last))
    return first._replace(solution=best, rivals=rivals)


def has_unseen_cure(point: Evaluation) -> bool:
    return bool(point.cohort.has_cure and point.parameters.baseline.end == np.inf)


def _gain(rival: Evaluation, top: Evaluation) -> float:
    return float((rival.value - top.value) * top.cohort.weight_unit)


def _search(top: Evaluation) -> Rivals:
    of_cure, of_shape, near = [], [], top.parameters
    for alpha in distant_incidences(top.cohort, near) if has_unseen_cure(top) else ():
        with suppress(StartError):
            start = with_incidence(top.objective, near, alpha)
            of_cure.append(climb(top.objective, start, _BRIEF_SEARCH).last)
    for values in near.baseline.family.extremes(near.baseline.values):
        with suppress(StartError):
            start = replace(near, baseline=replace(near.baseline, values=values))
            of_shape.append(climb(top.objective, start, _BRIEF_SEARCH).last)
    return Rivals(of_cure, of_shape)


def rival_findings(maximum: Maximum, cov_params: Floats, is_cure_in_doubt: bool) -> list[Finding]:
    """Report the most serious rival of a maximum."""
    top, rivals = maximum.solution.last, maximum.rivals
    found = chain(
        _other_cure(maximum, cov_params),
        _no_better_without_cure(top, maximum.rows)
        if rivals.of_cure and not is_cure_in_doubt
        else (),
        _other_shape(top, rivals.of_shape),
    )
    with np.errstate(all="ignore"):
        return list(islice(found, 1))


def _no_better_without_cure(top: Evaluation, rows: Rows) -> Iterator[Finding]:
    """A long tail can mimic a cure. The likelihood then often has other, quite different maxima."""
    if rows.is_weighted or top.objective.penalties[0] is not NO_PENALTY:
        return
    if not top.parameters.baseline.family.has_location:
        return  # The cure spline has no form without cure. The check of follow-up judges it.
    incidence, latency = rows.designs.values()
    rows = replace(rows, designs={"incidence": incidence[:, :0], "latency": latency})
    likelihood = top.objective.likelihood
    cohort = likelihood.prepare(rows.with_options(offset=None))
    with suppress(StartError):
        rival = Objective(cohort, likelihood).maximise(Settings(tol=0.1, maxiter=30))
        if (top.llf - rival.last.llf) * cohort.weight_unit < incidence.shape[1]:
            yield Finding(
                UnprovenCureWarning,
                f"By AIC, the {top.parameters.baseline.name} baseline fits no worse with nobody "
                f"cured, so it cannot tell a cure from late events. {ONLY_A_BOUND} "
                "See compare_baselines too.",
                is_about_cure=True,
                code="cure_not_shown",
            )


def _other_cure(maximum: Maximum, cov_params: Floats) -> Iterator[Finding]:
    top = maximum.solution.last
    for rival in maximum.rivals.of_cure:
        gain = _gain(rival, top)
        # Sampling weights give the likelihood no scale on which to call two fits close.
        is_close = gain > -(_Z_95**2) / 2 and not maximum.rows.is_weighted
        moved = rival.curve.params - top.curve.params
        is_different = moved**2 > _Z_95**2 * np.diag(cov_params)
        if gain > LEAST_GAIN or (is_close and is_different.any()):
            yield Finding(
                UnprovenCureWarning,
                f"Another start leads to a different fit, with {_cure_fraction(rival):.0%} cured "
                f"against {_cure_fraction(top):.0%} here, and a log-likelihood {abs(gain):.2f} "
                f"{'higher' if gain > 0 else 'lower'}. A coefficient on which the two disagree has "
                f"no Wald interval. {ONLY_A_BOUND} Fewer terms or a simpler baseline may help.",
                terms=maximum.named(is_different),
                is_about_cure=True,
                code="rival_maximum",
            )


def _cure_fraction(point: Evaluation) -> float:
    return float(np.average(expit(-point.log_odds), weights=point.cohort.weights))


def _other_shape(top: Evaluation, rivals: Sequence[Evaluation]) -> Iterator[Finding]:
    for rival in rivals:
        if (gain := _gain(rival, top)) > LEAST_GAIN:
            yield Finding(
                DataWarning,
                f"The log-likelihood is {gain:.2f} higher at an extreme shape of the "
                f"{top.parameters.baseline.name} baseline, where it has no maximum. This fit "
                "is the highest regular one, but the data do not settle the shape. "
                "Use a simpler baseline.",
                is_about_cure=has_unseen_cure(top),
                code="shape_not_settled",
            )
