"""Limits for a time such as a median, read off those of its curve, as R's ``survfit`` does.

The earliest plausible time is the first at which the curve's upper limit reaches the target, and
the latest is the first at which its lower limit does. This serves for a step curve, whose times
have no standard error, and for a time that is infinite or that some refits make so.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._curves.curve import time_axis
from .._inference.analysis import Analysis
from .._inference.estimates import Estimates, critical_value
from .._messages import check_size
from .._typing import Bools, Ints
from .averages import Averages
from .individuals import Individuals
from .kinds import TimeReached
from .question import is_cure_unproven

Quantities = Sequence[Averages] | Sequence[Individuals]
# Up to this many times are all tried at once. Among more, the search closes in over a few rounds.
_TRIED_AT_ONCE = 200
_MOST_VALUES = 20_000_000


def with_time_limits(
    analysis: Analysis, quantities: Quantities, estimates: Estimates, alpha: float
) -> Estimates:
    """Add the limits at this ``alpha`` for any times that need them."""
    question, fits = quantities[0].question, analysis.fits[0]
    if not isinstance(measure := question.measure, TimeReached) or alpha in estimates.read_off:
        return estimates
    z, se = critical_value(alpha), estimates.se[0]
    is_wanted = np.isnan(se) if question.has_gradient(fits) else ~np.isinf(se)
    if not is_wanted.any():
        return estimates
    axes = (time_axis([fit.curve for fit in each]) for each in analysis.fits)
    times = np.unique(np.concatenate([[np.inf], *(axis.times_to_search for axis in axes)]))
    size = len(se) * min(len(times), _TRIED_AT_ONCE + 20 * int(is_wanted.sum()))
    check_size(f"The number of risks behind these times' limits, {size:,},", size, _MOST_VALUES)

    search = _Search(len(times), is_wanted)
    while (tried := search.next_to_try()).size:
        rising = [each.asking(measure.rising, times[tried, None]) for each in quantities]
        lower, upper = analysis.estimate(rising).limits(z)
        search.record(tried, np.array([upper, lower]) >= measure.q)
    earliest, latest = np.append(times, np.inf)[search.first_reached]
    # A curve that gets there only in the limit has at least outlasted the times that were tried.
    earliest = np.where(search.first_reached[0] == len(times) - 1, times[-2], earliest)

    study = analysis.studies[0]
    if (tail_start := study.timing.tail_start) is not None:
        earliest = np.where(earliest < np.inf, np.minimum(earliest, tail_start), earliest)
    if not study.terms.has_cure or is_cure_unproven(fits, measure):
        # Events may go on, so a curve that stays short of the target does so only within the data.
        end = min(study.last_times[1], study.timing.cure_time or np.inf)
        earliest = np.where(earliest < np.inf, earliest, end)
    limits = np.array([np.minimum(earliest, estimates.value), np.maximum(latest, estimates.value)])
    return replace(
        estimates, read_off=estimates.read_off | {alpha: np.where(is_wanted, limits, np.nan)}
    )


class _Search:
    """For two limits of each value, find the first of some times at which a target is reached.

    Each lies after the time numbered ``last_short``, and no later than ``first_reached``.
    """

    def __init__(self, n_times: int, is_wanted: Bools) -> None:
        self.n_times, self.is_first_round = n_times, True
        self.first_reached = np.full((2, len(is_wanted)), n_times)
        self.last_short = np.where(is_wanted, -1, self.first_reached - 1)

    def next_to_try(self) -> Ints:
        if self.is_first_round:
            return np.unique(np.linspace(0, self.n_times - 1, _TRIED_AT_ONCE).round().astype(int))
        gap = self.first_reached - self.last_short
        start, gap = self.last_short[gap > 1], gap[gap > 1]
        return np.unique([start + np.maximum(gap * quarter // 4, 1) for quarter in (1, 2, 3)])

    def record(self, tried: Ints, has_reached: Bools) -> None:
        """``has_reached`` is (2, tried, values)."""
        self.is_first_round, numbers = False, tried[:, None]
        is_open = (self.last_short[:, None] < numbers) & (numbers < self.first_reached[:, None])
        first = np.where(is_open & has_reached, numbers, self.n_times).min(axis=1)
        self.first_reached = np.minimum(self.first_reached, first)
        is_short = is_open & (numbers < self.first_reached[:, None])
        self.last_short = np.maximum(self.last_short, np.where(is_short, numbers, -1).max(axis=1))
