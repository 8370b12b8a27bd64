"""Limits for a time such as a median, read off those of its curve, as R's ``survfit`` does.

The earliest plausible time is that from which the curve's upper limit stays above the target, and
the latest is the first at which its lower limit reaches it. This serves wherever a standard error
does not: on a step curve, for an infinite time, and where a smooth curve levels off nearby.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._curves.curve import time_axis
from .._data.published_rates import OLDEST
from .._inference.analysis import Analysis
from .._inference.estimates import Estimates, critical_value
from .._messages import check_size
from .._typing import Bools, Floats, Ints
from .averages import Averages
from .individuals import Individuals
from .kinds import TimeReached
from .question import may_be_reached_later

Quantities = Sequence[Averages] | Sequence[Individuals]
# Up to this many times are all tried at once. Among more, the search closes in over a few rounds.
_TRIED_AT_ONCE = 200
_MOST_VALUES = 20_000_000
# The risk ever is well above q if an interval so many times as wide as usual leaves q out.
_WIDENING = 2


def with_time_limits(
    analysis: Analysis, quantities: Quantities, estimates: Estimates, alpha: float
) -> Estimates:
    """Add the limits at this ``alpha`` for any times that need them."""
    question, fits = quantities[0].question, analysis.fits[0]
    if not isinstance(measure := question.measure, TimeReached) or alpha in estimates.read_off:
        return estimates
    z, se = critical_value(alpha), estimates.se[0]
    # An infinite error means that the data leave the time open, which its usual limits show.
    is_wanted = ~np.isinf(se)
    if question.has_gradient(fits) and is_wanted.any():
        is_wanted &= np.isnan(se) | _levels_off_nearby(analysis, quantities, measure, z)
    if not is_wanted.any():
        return estimates
    axes = (time_axis([fit.curve for fit in each]) for each in analysis.fits)
    ends = np.array([0.0, np.inf] if measure.may_hold_from_start else [np.inf])
    each_grid = [ends, _after_cure(measure), *(axis.times_to_search for axis in axes)]
    times = np.unique(np.concatenate(each_grid))
    size = len(se) * min(len(times), _TRIED_AT_ONCE + 20 * int(is_wanted.sum()))
    check_size(f"The number of risks behind these times' limits, {size:,},", size, _MOST_VALUES)

    search = _Search(len(times), is_wanted)
    while (tried := search.next_to_try()).size:
        rising = [each.asking(measure.rising, times[tried, None]) for each in quantities]
        lower, upper = analysis.estimate(rising).limits(z)
        # A risk never falls, so a wide early interval does not count if a later one is below q.
        lowest_from_then_on = np.minimum.accumulate(upper[::-1])[::-1]
        search.record(tried, np.array([lowest_from_then_on, lower]) >= measure.q)
    earliest, latest = np.append(times, np.inf)[search.first_reached]
    # A curve that gets there only in the limit has at least outlasted the times that were tried.
    earliest = np.where(search.first_reached[0] == len(times) - 1, times[-2], earliest)

    study = analysis.studies[0]
    if (tail_start := study.timing.tail_start) is not None:
        earliest = np.where(earliest < np.inf, np.minimum(earliest, tail_start), earliest)
    if may_be_reached_later(fits, measure):
        # Events may go on, so a curve that stays short of the target does so only within the data.
        end = min(study.last_times[1], study.timing.cure_time or np.inf)
        earliest = np.where(earliest < np.inf, earliest, end)
    earliest = np.minimum(np.maximum(earliest, estimates.floor), estimates.value)
    limits = np.array([earliest, np.maximum(latest, estimates.value)])
    return replace(
        estimates, read_off=estimates.read_off | {alpha: np.where(is_wanted, limits, np.nan)}
    )


def _after_cure(measure: TimeReached) -> Floats:
    """A life table's curve goes on falling where the fitted one has ended."""
    if measure.mortality is None or measure.cured_after == np.inf:
        return np.zeros(0)
    year = measure.mortality.after.units_per_year
    return measure.cured_after + year * np.geomspace(1e-3, OLDEST, 4096)


def _levels_off_nearby(
    analysis: Analysis, quantities: Quantities, measure: TimeReached, z: float
) -> Bools | bool:
    """Whether the risk ever may be little above q, so that a far later time is plausible too."""
    if measure.all_cause:
        # Other deaths raise the risk to 1 in the end, but only slowly once the cured are left.
        return analysis.studies[0].terms.has_cure or measure.cured_after < np.inf
    if measure.may_hold_from_start:
        # Here the danger is at the other end: the chance may be above q from the very start.
        zero = np.zeros((1, 1))
        at_start = analysis.estimate([each.asking(measure.rising, zero) for each in quantities])
        return np.asarray(at_start.limits(_WIDENING * z)[1] >= measure.q)[0]
    forever = np.array([[np.inf]])
    ever = analysis.estimate([each.asking(measure.rising, forever) for each in quantities])
    lower, _ = ever.limits(_WIDENING * z)
    return np.asarray((lower < measure.q) & ~ever.at_boundary)[0]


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
