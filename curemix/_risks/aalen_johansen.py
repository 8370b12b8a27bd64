"""Model-free risk under delayed entry: Aalen-Johansen, and Kaplan-Meier as its special case."""

from dataclasses import dataclass, replace

import numpy as np

from .._curves.likelihood.covariance import AnalyticCovariance
from .._curves.likelihood.objective import Objective
from .._curves.likelihood.pointwise import pointwise
from .._curves.likelihood.stopping import Settings
from .._curves.step.likelihood import GROUPED
from .._curves.sums import at_risk_sums, batches, sum_at_times, tail_sums, with_leading_zero
from .._curves.tracked import Tracked, add_gradient_of_total
from .._data.rows import Rows
from .._data.subjects import Units
from .._typing import Bools, Floats, Ints
from .course import EVENT, Course, Piece


@dataclass(frozen=True)
class RiskTable:
    """Weight at risk on ``(entry, exit]`` and failing at each of K ``times``.

    ``entered`` and ``left`` (n,) count the times at or before each entry and exit.
    """

    times: Floats
    at_risk: Floats
    failing: Floats
    entered: Ints
    left: Ints


def risk_sets(entry: Floats, exit: Floats, failed: Bools, weights: Floats) -> RiskTable:
    times = np.unique(exit[failed])
    entered, left = times_passed(times, entry), times_passed(times, exit)
    size = len(times)
    at_risk = at_risk_sums(entered, left, weights, size)
    return RiskTable(
        times, at_risk, sum_at_times(left[failed], weights[failed], size), entered, left
    )


def times_passed(times: Floats, moments: Floats) -> Ints:
    # Searching in order is several times faster on large samples, sort included.
    order = np.argsort(moments)
    passed = np.empty(len(moments), dtype=np.intp)
    passed[order] = np.searchsorted(times, moments[order], side="right")
    return passed


def running_sum_of_squares(
    loadings: Floats, when: Ints, change: Floats, unit: Ints | None
) -> Floats:
    """At every position, the sum over the units of the square of ``loadings.T @ state``.

    A unit's state is the sum of its ``change`` (3, m) at the positions ``when`` that have passed.
    If no ``unit`` is given, each two changes in a row are those of one unit.
    """
    size = loadings.shape[1]
    if unit is None:
        after = change.reshape(3, -1, 2).cumsum(axis=-1).reshape(3, -1)
    else:
        order = np.argsort(unit * size + when, kind="stable")
        when, unit, change = when[order], unit[order], change[:, order]
        running = with_leading_zero(change.cumsum(axis=1))
        after = running[:, 1:] - running[:, np.searchsorted(unit, unit)]
    before, total = after - change, np.zeros(size)
    for i, j in zip(*np.triu_indices(3), strict=True):
        growth = np.bincount(when, after[i] * after[j] - before[i] * before[j], size)
        total += (1 if i == j else 2) * loadings[i] * loadings[j] * growth.cumsum()
    return total


class AalenJohansen:
    """The cumulative risk of one kind of event. Arrays of length K + 1 start before any event.

    A row's influence on the risk at a time is ``loadings[:, time] @ state``. Her ``state`` is
    three numbers that change only at her entry and exit, so the infinitesimal jackknife at all
    times is a running sum of their outer products.
    """

    def __init__(
        self, entry: Floats, exit: Floats, event: Bools, competing: Bools, weights: Floats
    ) -> None:
        failed, self.converged = event | competing, True
        self.table = table = risk_sets(entry, exit, failed, weights)
        size, n = len(table.times), table.at_risk
        # Sums of unequal weights carry rounding error, so heads are counted to see who is left.
        heads, one_head = table, weights[0]
        if np.ptp(weights):
            heads, one_head = risk_sets(entry, exit, failed, np.ones(len(exit))), 1.0
        self.exhausted = heads.at_risk - heads.failing < one_head / 2
        any_hazard = np.where(self.exhausted, 1.0, table.failing / n)
        hazard = sum_at_times(table.left[event], weights[event], size) / n
        before = np.append(1.0, np.cumprod(1 - any_hazard))[:-1]
        self.risk = with_leading_zero(np.minimum((before * hazard).cumsum(), 1.0))

        self._per_survivor = np.divide(
            1, n * (1 - any_hazard), out=np.zeros(size), where=~self.exhausted
        )
        self._any_hazard = any_hazard
        own, other = with_leading_zero(before / n), with_leading_zero(self._per_survivor)
        drift_b = (other * with_leading_zero(any_hazard)).cumsum()
        drift_a = (
            own * with_leading_zero(hazard) + self.risk * other * with_leading_zero(any_hazard)
        ).cumsum()
        self._loadings = np.array([np.ones(size + 1), -self.risk, self.risk * drift_b - drift_a])
        first, last, one = table.entered, table.left, np.ones(len(exit))
        self._at_entry = weights * np.array([drift_a[first], drift_b[first], one])
        self._at_exit = -weights * np.array([drift_a[last], drift_b[last], one])
        self._at_exit[0] += weights * (event * own[last] + failed * (self.risk * other)[last])
        self._at_exit[1] += weights * failed * other[last]

    @property
    def times(self) -> Floats:
        return self.table.times

    def model_based_variance(self) -> Floats:
        """Greenwood's variance, for counts of subjects with no competing event."""
        return (1 - self.risk) ** 2 * with_leading_zero(
            (self._any_hazard * self._per_survivor).cumsum()
        )

    def model_based_variance_of(self, multipliers: Floats) -> float:
        """Greenwood's variance of the sum of the risks times these ``multipliers``."""
        later = tail_sums(multipliers * (1 - self.risk))[1:]
        return float(later**2 @ (self._any_hazard * self._per_survivor))

    def influence_on(self, multipliers: Floats) -> Floats:
        """Each row's weight times the derivative in it of the sum of risks times multipliers."""
        later = tail_sums(multipliers * self._loadings)
        entered, left = later[:, self.table.entered], later[:, self.table.left]
        return np.asarray((entered * self._at_entry + left * self._at_exit).sum(axis=0))

    def robust_variance(self, units: Units) -> Floats:
        """The infinitesimal jackknife variance at every position."""
        when = np.column_stack([self.table.entered, self.table.left]).ravel()
        change = np.stack([self._at_entry, self._at_exit], axis=-1)
        change /= np.sqrt(units.copies / units.inflation)[:, None]
        unit = None if units.codes is None else np.repeat(units.codes, 2)
        variance = running_sum_of_squares(self._loadings, when, change.reshape(3, -1), unit)
        return np.where((self.risk > 0) & (self.risk < 1), np.maximum(variance, 0), 0.0)


class WithWindows:
    """The grouped fit without covariates, which is Kaplan-Meier's if every event is dated.

    It has the members of `AalenJohansen`.
    """

    def __init__(self, rows: Rows) -> None:
        rows = replace(rows, strata=None, stratification=None, cure_time=rows.last_cure_time)
        self._rows = rows = replace(rows, designs={})
        ordered = GROUPED.prepare(rows)
        solution = Objective(ordered, GROUPED).maximise(Settings())
        with np.errstate(all="ignore"):
            information = solution.last.information()
        self._covariance = AnalyticCovariance(solution.last, information, None)
        self._curve = solution.last.curve
        self._anyone = Course.of([self._curve], [Piece([rows.covariates.take(slice(1))])])
        self.times = self._anyone.axis.times
        self.risk = self._risk(slice(None)).value[:, 0]
        self.exhausted = self.risk[1:] > 1 - 1e-8
        self.converged = solution.status in ("converged", "flat")

    def __reduce__(self) -> tuple[type, tuple[Rows]]:
        """The information holds functions that cannot be pickled, so a copy is fitted again."""
        return WithWindows, (self._rows,)

    def _risk(self, positions: slice | Ints) -> Tracked:
        return self._anyone.risk(EVENT, np.append(-np.inf, self.times)[positions, None])

    def influence_on(self, multipliers: Floats) -> Floats:
        gradient, used = np.zeros((1, self._curve.size)), np.flatnonzero(multipliers)
        for run in batches(len(used), self._curve.size):
            each, risks = np.zeros((len(used[run]), self._curve.size)), self._risk(used[run])
            add_gradient_of_total(each, risks.derivatives(), np.ones(1))
            gradient += multipliers[used[run]] @ each
        influence = self._covariance.influence(gradient[:, :1], gradient[:, 1:])
        return self._covariance.evaluation.cohort.unsorted(influence[0])

    def model_based_variance(self) -> Floats:
        return self._variance(self._covariance)

    def model_based_variance_of(self, multipliers: Floats) -> float:
        """Greenwood's formula has no form for windows, so this is the jackknife's."""
        return float(self._rows.units().sum_of_squares(self.influence_on(multipliers)[None]).item())

    def robust_variance(self, units: Units) -> Floats:
        order = self._covariance.evaluation.cohort.order
        return self._variance(replace(self._covariance, units=units.take(order)))

    def _variance(self, covariance: AnalyticCovariance) -> Floats:
        """Each risk depends on the log-odds, and on the baseline at its own time alone."""
        derivatives = self._risk(slice(None)).derivatives()
        by_u = sum(
            term.slope[:, 0] for term in derivatives if term.design is not None and term.design.size
        )
        (baseline,) = (term for term in derivatives if term.design is None)
        by_own, of_u = baseline.slope[:, 0], covariance.of_params()
        numbers = np.maximum(baseline.position[:, 0], 0)
        known = pointwise(covariance, of_u, self._curve.n_baseline, numbers)
        linked = 2 * by_u * by_own * known.with_params[0]
        return np.maximum(by_u**2 * of_u.item() + linked + by_own**2 * known.variance, 0)
