"""Pohar Perme's net survival, in which each patient counts as 1 / her expected survival.

Between two times at which somebody enters or leaves, net survival is multiplied by

    (the weight of those who survive, at the end) / (the weight of those at risk, at the start).

The weights grow, so the curve rises between deaths. This is the estimator in continuous time: the
growth of the log of the total weight is the integral of the weighted population hazard.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from .._curves.sums import at_risk_sums, sum_at_times, tail_sums, with_leading_zero
from .._data.life_table import Lives
from .._data.rows import Rows
from .._data.subjects import Units
from .._data.times import Rounding, snap
from .._typing import Floats, Ints
from .aalen_johansen import running_sum_of_squares

_MONTHS = 12
# A time within this share of a unit lies on it, as a month does when it is typed in years.
NEARLY_WHOLE = 0.002


class Month(NamedTuple):
    """The ``rows`` that are at risk in a month, which is made of some ``spells``.

    A row's weight is ``level + slope * offset``. The ``offsets`` are the times of the spells' ends
    since the month began, with a 0 in front. She is at risk in the spells numbered from ``entered``
    up to but not including ``left``, counted within the month.
    """

    rows: Ints
    spells: slice
    offsets: Floats
    level: Floats
    slope: Floats
    entered: Ints
    left: Ints

    def running_totals(self, at_start: Floats, at_end: Floats) -> tuple[Floats, Floats]:
        """What multiplies the level and the slope, in a sum of weights over the spells so far."""
        start, end = at_start[..., self.spells], at_end[..., self.spells]
        by_slope = start * self.offsets[:-1] + end * self.offsets[1:]
        return with_leading_zero((start + end).cumsum(-1)), with_leading_zero(by_slope.cumsum(-1))


class GrowingWeights:
    """Each row's 1 / expected survival from time 0, over the K spells between the ``cuts``.

    A weight is exact at the end of every month and at the row's exit, and is a straight line in
    between. The work is then linear in the person-months, and the memory in the rows.
    """

    def __init__(self, entry: Floats, exit: Floats, lives: Lives, also_at: Floats) -> None:
        self._lives, self._exit = lives, exit
        month = lives.table.units_per_year / _MONTHS
        # Deaths at time 0 fall in a month before it, in which every weight is 1.
        entry = np.where(entry < 0, -month, entry)
        edges = np.arange(-1, np.ceil(exit.max() / month) + 2) * month
        self._edges = snap(edges, np.unique(np.append(entry, exit)))
        cuts = np.unique(np.concatenate([entry, exit, self._edges, also_at]))
        self.cuts = cuts[(entry.min() <= cuts) & (cuts <= exit.max())]
        self.entered, self.left = (np.searchsorted(self.cuts, t) for t in (entry, exit))
        self.size = len(self.cuts) - 1

        self.at_exit = np.ones(len(exit))
        for rows, _, weights in self._years(by_month=False):
            self.at_exit[rows] = weights[-1]

    def _years(self, by_month: bool = True) -> Iterator[tuple[Ints, Floats, Floats]]:
        """For each year, those who are alive in it, its months' edges, and their weights at those.

        A weight stops growing at the row's exit.
        """
        rows, so_far = np.arange(len(self._exit)), np.zeros(len(self._exit))
        yield rows, self._edges[:2], np.ones((2, len(rows)))
        for first in range(1, len(self._edges) - 1, _MONTHS):
            edges = self._edges[first : first + _MONTHS + 1]
            edges = edges if by_month else edges[[0, -1]]
            if not (rows := rows[self._exit[rows] > edges[0]]).size:
                return
            lives = self._lives[rows]
            years = edges[0] / lives.table.units_per_year
            older = replace(lives, age=lives.age + years, year=lives.year + years)
            spent = np.minimum(edges[:, None], self._exit[rows]) - edges[0]
            hazards = so_far[rows] + older.hazard_until(spent)
            so_far[rows] = hazards[-1]
            yield rows, edges, np.exp(hazards)

    def months(self) -> Iterator[Month]:
        for alive, edges, weights in self._years():
            entered, left = self.entered[alive], self.left[alive]
            bounds = np.searchsorted(self.cuts, edges).clip(max=self.size)
            for m, (first, last) in enumerate(pairwise(bounds)):
                if first == last:
                    continue
                own = np.flatnonzero((entered < last) & (left > first))
                rows, level = alive[own], weights[m, own]
                length = np.minimum(self._exit[rows], edges[m + 1]) - edges[m]
                yield Month(
                    rows,
                    slice(first, last),
                    self.cuts[first : last + 1] - edges[m],
                    level,
                    (weights[m + 1, own] - level) / length,
                    np.maximum(entered[own], first) - first,
                    np.minimum(left[own], last) - first,
                )

    def at_risk(self, weights: Floats) -> tuple[Floats, Floats]:
        """The totals (c, K) at each spell's start and end, for the rows' own ``weights`` (c, n)."""
        at_start, at_end = np.zeros((2, len(weights), self.size))
        for month in self.months():
            own, size = weights[:, month.rows], len(month.offsets) - 1
            level = at_risk_sums(month.entered, month.left, own * month.level, size)
            slope = at_risk_sums(month.entered, month.left, own * month.slope, size)
            at_start[:, month.spells] = level + slope * month.offsets[:-1]
            at_end[:, month.spells] = level + slope * month.offsets[1:]
        return at_start, at_end

    def totals(self, at_start: Floats, at_end: Floats) -> Floats:
        """Each row's sum (c, n), over her spells, of her weights at their two ends times these."""
        totals = np.zeros((len(at_start), len(self._exit)))
        for month in self.months():
            by_level, by_slope = month.running_totals(at_start, at_end)
            for own, running in ((month.level, by_level), (month.slope, by_slope)):
                totals[:, month.rows] += own * (running[:, month.left] - running[:, month.entered])
        return totals


class PoharPerme:
    """One minus net survival. It has the members of `AalenJohansen`.

    Attributes
    ----------
    most : ndarray
        What net survival would be if nobody had died, which is above 1.
    growth : ndarray
        From each position to the next, net survival rises by this share for each unit of time.
    """

    def __init__(self, rows: Rows, lives: Lives, rounding: Rounding) -> None:
        self.converged, self._weights = True, rows.weights
        ends = whole_units(rows, rounding)
        self._follow_up = follow_up = GrowingWeights(rows.entry, rows.exit, lives, ends)
        entered, left, size = follow_up.entered, follow_up.left, follow_up.size

        (start,), (end,) = follow_up.at_risk(rows.weights[None])
        self._own_death = rows.event * rows.weights * follow_up.at_exit
        dying = sum_at_times(left, self._own_death, size)
        # Sums of weights carry rounding error, so heads are counted to see who is left.
        heads = at_risk_sums(entered, left, np.ones(len(rows)), size)
        has_survivors = heads > sum_at_times(left, 1.0 * rows.event, size)
        is_seen, is_exhausted = heads > 0, (heads > 0) & ~has_survivors
        start, end = np.where(is_seen, start, 1.0), np.where(is_seen, end, 1.0)
        most = np.append(1.0, np.cumprod(end / start))
        surviving = np.where(is_exhausted, 0.0, 1 - dying / end)
        self._survival = most * np.append(1.0, np.cumprod(surviving))

        # These are the derivatives of the log of net survival in a weight at a spell's two ends.
        self._by_start = np.where(has_survivors, -1 / start, 0.0)
        self._by_end = np.divide(1, end - dying, out=np.zeros(size), where=has_survivors)
        squares = sum_at_times(left, self._own_death * follow_up.at_exit, size)
        # A lone death adds its squared share of the weight. Tied deaths shrink the risk set for one
        # another, much as in Greenwood's formula.
        others = dying - np.divide(squares, dying, out=np.zeros(size), where=dying > 0)
        added = np.divide(squares, end * (end - others), out=np.zeros(size), where=has_survivors)
        self._added_variance = with_leading_zero(added)

        cuts = follow_up.cuts
        growth = np.append((end / start - 1) / np.diff(cuts), 0.0)
        shown, read_at = _cuts_to_read(cuts, left[rows.event], rounding)
        # Position 0 is before the first cut, at which nothing has happened yet.
        self.times, self._read_at = cuts[shown], np.append(0, read_at)
        self.exhausted = np.append(False, is_exhausted)[shown]
        self.risk, self.most = 1 - self._survival[self._read_at], most[self._read_at]
        self.growth = with_leading_zero(growth[shown] * (not rounding.unit))

    def _of_spells(self, multipliers: Floats) -> Floats:
        """How much a sum of risks falls with the log of the factor that ends at each cut."""
        at_cuts = np.bincount(self._read_at, multipliers, len(self._survival))
        return tail_sums(at_cuts * self._survival)

    def model_based_variance(self) -> Floats:
        """Pohar Perme's variance, for independent subjects."""
        return np.asarray((self._survival**2 * self._added_variance.cumsum())[self._read_at])

    def model_based_variance_of(self, multipliers: Floats) -> float:
        return float(self._of_spells(multipliers) ** 2 @ self._added_variance)

    def influence_on(self, multipliers: Floats) -> Floats:
        later, follow_up = self._of_spells(multipliers)[None, 1:], self._follow_up
        (at_risk,) = follow_up.totals(later * self._by_start, later * self._by_end)
        of_death = (later[0] * self._by_end)[follow_up.left - 1]
        return np.asarray(self._own_death * of_death - self._weights * at_risk)

    def robust_variance(self, units: Units) -> Floats:
        """The infinitesimal jackknife variance at every position: ``S_k**2 * sum(U_ck**2)``.

        Here S_k is net survival after spell k, and U_ck the influence of unit c on minus its log.
        That is the sum, over the unit's rows i and the spells j up to k, of

            (w_i(end) d_ij - w_i(end)) / (W_j(end) - D_j) + w_i(start) / W_j(start),

        where w_i is her weight while she is at risk and d_ij is 1 if she dies. W_j is the weight of
        all who are at risk, and D_j that of those who die. `influence_on` has this for one sum of
        risks. This is a fast path to all positions at once, a month at a time.
        """
        follow_up, scale = self._follow_up, np.sqrt(units.inflation / units.copies)
        codes = np.arange(len(scale)) if units.codes is None else units.codes
        so_far, variance = np.zeros(codes.max() + 1), np.zeros(len(self._survival))
        of_death = scale * self._own_death * self._by_end[follow_up.left - 1]
        for month in follow_up.months():
            rows, spells, unit = month.rows, month.spells, codes[month.rows]
            by_level, by_slope = month.running_totals(self._by_start, self._by_end)
            level, slope = (scale * self._weights)[rows] * np.array([month.level, month.slope])
            before = level * by_level[month.entered] + slope * by_slope[month.entered]
            after = level * by_level[month.left] + slope * by_slope[month.left]
            after -= of_death[rows] * (follow_up.left[rows] <= spells.stop)
            # A unit's influence is a constant, and a level and a slope while it is at risk.
            is_present = np.bincount(unit, minlength=len(so_far)) > 0
            present = np.flatnonzero(is_present)
            carried = np.outer([1, 0, 0], so_far[present])
            within = running_sum_of_squares(
                np.array([np.ones(len(by_level)), by_level, by_slope]),
                np.concatenate([0 * present, month.entered, month.left]),
                np.hstack([carried, [-before, level, slope], [after, -level, -slope]]),
                np.concatenate([present, unit, unit]),
            )
            variance[spells.start + 1 : spells.stop + 1] = (
                within[1:] + (so_far[~is_present] ** 2).sum()
            )
            so_far += np.bincount(unit, after - before, len(so_far))
        return np.asarray((self._survival**2 * np.maximum(variance, 0))[self._read_at])


def whole_units(rows: Rows, rounding: Rounding) -> Floats:
    """The ends of the windows that rounded times stand for."""
    if not rounding.unit:
        return np.zeros(0)
    ends = np.arange(np.ceil(rows.exit.max() / rounding.unit) + 1) * rounding.unit
    return snap(ends, np.unique(np.append(rows.entry[rows.entry >= 0], rows.exit)))


def _cuts_to_read(cuts: Floats, deaths: Ints, rounding: Rounding) -> tuple[Ints, Ints]:
    """The cuts that the curve shows, and for each the cut whose value it has.

    Within a rounded time's window the expected deaths accrue before the recorded ones, so the
    curve would be too high there. It is right at the window's end, and is held until the next.
    """
    shown = np.flatnonzero(cuts >= 0)
    if not rounding.unit:
        return shown, shown
    whole = np.floor((cuts + rounding.shift) / rounding.unit + NEARLY_WHOLE)
    read_at = np.searchsorted(cuts, (whole + NEARLY_WHOLE) * rounding.unit, side="right") - 1
    read_at = np.maximum(read_at, 0)
    changes = np.flatnonzero(np.diff(read_at, prepend=0))
    shown = np.intersect1d(shown, np.union1d(changes, deaths))
    return shown, read_at[shown]
