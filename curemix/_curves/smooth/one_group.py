"""A quick smooth fit with no covariates.

The check of follow-up makes ten of these, in every fit without a cure time. Through the general
solver they would take ten times as long as a small fit itself.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit

from ..._typing import Floats
from .baseline import differences, stencil
from .families import Family

_MAX_TRIALS = 40
# The search stops when the log-likelihood can gain only about this much more.
_GAIN = 1e-4


class FollowUpTimes(NamedTuple):
    """One group's rows. An event lies in (``start``, ``exit``], or at the exit if both agree."""

    entry: Floats
    start: Floats
    exit: Floats
    event: Floats
    background: Floats
    weights: Floats


class GroupFit(NamedTuple):
    """A fit's AIC, the share ``cured``, and the survival of the uncured to the last exit."""

    aic: float
    cured: float
    survival_of_uncured: float

    @property
    def survival(self) -> float:
        return self.cured + (1 - self.cured) * self.survival_of_uncured

    @property
    def ratio(self) -> float:
        """The survival of the uncured over that of everyone."""
        return self.survival_of_uncured / self.survival if self.cured else 1.0

    @property
    def uncured_at_end(self) -> float:
        """The share uncured among those who are still event-free."""
        return (1 - self.cured) * self.ratio


def fit_without_covariates(family: Family, has_cure: bool, times: FollowUpTimes) -> GroupFit:
    failed, is_late, weights = times.event > 0.5, times.entry > 0, times.weights
    in_window = failed & (times.start < times.exit)
    is_exact = failed & ~in_window
    unit = np.exp(np.average(np.log(times.exit[failed]), weights=weights[failed]))
    entry, start, exit = (values / unit for values in times[:3])
    background = times.background * unit

    def llf(points: Floats) -> Floats:
        """Each point holds the location, any shapes, and with cure the log odds of the event."""
        location, *rest = points.T[:, :, None]
        shapes, susceptible = rest[: family.n_shapes], expit(rest[-1]) if has_cure else 1.0

        def log_event_free(x: Floats) -> Floats:
            log_survival = np.where(x > 0, family.log_survival(x, location, shapes), 0.0)
            return np.log1p(susceptible * np.expm1(log_survival)) if has_cure else log_survival

        exact = np.log(susceptible) + family.log_density(exit[is_exact], location, shapes)
        if background.any():
            other_causes = np.log(background[is_exact]) + log_event_free(exit[is_exact])
            exact = np.logaddexp(exact, other_causes)
        before, after = log_event_free(start[in_window]), log_event_free(exit[in_window])
        after = after - (background * (exit - start))[in_window]
        return np.asarray(
            exact @ weights[is_exact]
            + (before + np.log(-np.expm1(after - before))) @ weights[in_window]
            + log_event_free(exit[~failed]) @ weights[~failed]
            - log_event_free(entry[is_late]) @ weights[is_late]
        )

    events, start_values = weights[failed].sum(), np.zeros(1 + family.n_shapes + has_cure)
    if has_cure:
        outlasting = weights @ (~failed & (exit > np.quantile(exit[failed], 0.8)))
        start_values[-1] = logit(np.clip(events / (events + outlasting), 0.02, 0.9))
    else:
        start_values[0] = np.log(weights @ exit / events) * (1 if family.has_time_ratios else -1)
    best, highest = _maximum(llf, start_values)
    at_end = family.log_survival(exit.max(), best[0], list(best[1 : 1 + family.n_shapes]))
    cured = float(expit(-best[-1])) if has_cure else 0.0
    return GroupFit(2 * len(best) - 2 * highest, cured, float(np.exp(at_end)))


def _maximum(llf: Callable[[Floats], Floats], best: Floats) -> tuple[Floats, float]:
    """Newton's method from ``best``, with steps that are halved until they go uphill."""
    highest, step = -np.inf, np.zeros(len(best))
    for _ in range(_MAX_TRIALS):
        value, gradient, second = differences(llf(best + step + stencil(len(best))), len(best))
        if not (value > highest and np.isfinite(second).all()):
            step /= 2
            continue
        best, highest, (sizes, axes) = best + step, float(value), np.linalg.eigh(second)
        step = axes @ (gradient @ axes / np.maximum(np.abs(sizes), 1e-6))
        if step @ gradient < _GAIN:
            break
        step /= max(np.abs(step).max() / 2, 1)
    return best, highest
