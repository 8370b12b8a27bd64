"""A quick smooth fit with no covariates.

The check of follow-up makes six of these for each group, in every fit without a cure time. Through
the general solver they would take ten times as long as a small fit itself.
"""

import numpy as np
from scipy.special import expit, logit

from .._hazards.families import Family
from .._hazards.smooth import differences, stencil
from .._typing import Floats

_MAX_TRIALS = 40
# The search stops when the log-likelihood can gain only about this much more.
_GAIN = 1e-4


def fit_without_covariates(
    family: Family,
    has_cure: bool,
    entry: Floats,
    exit: Floats,
    event: Floats,
    background: Floats,
    weights: Floats,
) -> tuple[float, float, float]:
    """The log-likelihood, the share cured, and the share uncured of those event-free at the end."""
    failed, is_late = event > 0.5, entry > 0
    unit = np.exp(np.average(np.log(exit[failed]), weights=weights[failed]))
    entry, exit, log_b = entry[is_late] / unit, exit / unit, np.log(background[failed] * unit)
    outlasting = ~failed & (exit > np.quantile(exit[failed], 0.8))
    events = weights[failed].sum()

    def llf(points: Floats) -> Floats:
        location, shape, *rest = points.T[:, :, None]
        susceptible = expit(rest[0]) if has_cure else 1.0

        def log_event_free(x: Floats) -> Floats:
            log_survival = family.log_survival(x, location, [shape])
            return np.log1p(susceptible * np.expm1(log_survival)) if has_cure else log_survival

        of_events = np.log(susceptible) + family.log_density(exit[failed], location, [shape])
        if background.any():
            of_events = np.logaddexp(of_events, log_b + log_event_free(exit[failed]))
        total = of_events @ weights[failed] + log_event_free(exit[~failed]) @ weights[~failed]
        return np.asarray(total - log_event_free(entry) @ weights[is_late])

    if has_cure:
        best = np.array([0, 0, logit(np.clip(events / (events + weights @ outlasting), 0.02, 0.9))])
    else:
        best = np.array(
            [np.log(weights @ exit / events) * (1 if family.has_time_ratios else -1), 0]
        )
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
    u = best[2] if has_cure else np.inf
    at_end = family.log_survival(exit.max(), best[0], [best[1]])
    return highest, float(expit(-u)), float(expit(u + at_end))
