"""Model-free risk in groups of the rows, and what makes it misleading."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._curves.step.checks import exhausted_message, gaps
from .._curves.sums import at_risk_sums, sum_at_times, with_leading_zero
from .._data.causes import named_endings
from .._data.rows import Rows
from .._data.subjects import any_by_subject, df_of_clusters, require_enough_clusters
from .._data.times import snap
from .._fitting.checks import mostly_undated
from .._inference.estimates import Estimates, pool_estimates
from .._messages import Finding
from .._typing import Bools, Floats, Ints
from ..exceptions import (
    ConvergenceWarning,
    InfluenceWarning,
    RefusalError,
)
from .aalen_johansen import AalenJohansen, WithWindows, risk_sets, times_passed
from .grouping import running_count
from .pohar_perme import PoharPerme

_THIN_RISK_SET = 5
_FEW_OWN_CLUSTERS = 10


def _needs_sandwich(rows: Rows) -> bool:
    """Whether Greenwood's variance does not apply."""
    return rows.competing is not None or rows.clusters is not None or rows.is_weighted


def _clusters_behind(rows: Rows, members: Ints) -> int:
    """A group in few clusters of its own counts as one arm of a study with twice as many."""
    assert rows.clusters is not None
    every, own = int(rows.clusters.max()) + 1, len(np.unique(rows.clusters[members]))
    return min(every, 2 * own) if own < _FEW_OWN_CLUSTERS else every


class GroupInTable:
    """The model-free risk of the ``members`` of one table's ``rows``."""

    def __init__(self, rows: Rows, members: Ints) -> None:
        self.rows, self.members = rows, members
        df = np.inf if rows.clusters is None else df_of_clusters(_clusters_behind(rows, members))
        self.units = rows.units(df=df).take(members)
        entry, exit = rows.entry[members], rows.exit[members]
        self.curve = self._curve()
        if _needs_sandwich(rows):
            self.se = np.sqrt(self.curve.robust_variance(self.units))
        else:
            self.se = np.sqrt(self.curve.model_based_variance())
        self.first_seen, self.last_seen = float(entry.min()), float(exit.max())
        self._flows = [running_count(times, self.units.frequency) for times in (entry, exit)]

    def _curve(self) -> AalenJohansen | WithWindows | PoharPerme:
        rows, members = self.rows, self.members
        if rows.undated[members].any():
            return WithWindows(rows.take(members))
        entry, exit, event = rows.entry[members], rows.exit[members], rows.event[members]
        competing = rows.ended[members] & ~event
        return AalenJohansen(entry, exit, event, competing, rows.weights[members])

    def like(self, rows: Rows, members: Ints) -> "GroupInTable":
        """The same kind of curve for other rows or members."""
        return GroupInTable(rows, members)

    @property
    def least_risk(self) -> Floats:
        """The risk at each position if nobody had had the event."""
        return np.zeros(len(self.curve.risk))

    @property
    def growth(self) -> Floats:
        """The share by which survival rises in a unit of time after each position."""
        return np.zeros(len(self.curve.risk))

    def variance_of(self, multipliers: Floats) -> float:
        """That of the sum of the risks at every position times these."""
        if not _needs_sandwich(self.rows):
            return self.curve.model_based_variance_of(multipliers)
        return float(self.units.sum_of_squares(self.curve.influence_on(multipliers)[None]).item())

    def at_risk(self, times: Floats, *, just_after: bool = False) -> Ints:
        """The number with ``entry < time <= exit``, or ``just_after``, ``entry <= time < exit``."""
        side: Any = "right" if just_after else "left"
        entered, left = (
            count[np.searchsorted(moments, snap(times, moments), side)]
            for moments, count in self._flows
        )
        return np.rint(entered - left).astype(int)

    def positions(self, times: Floats) -> Ints:
        return np.searchsorted(self.curve.times, snap(times, self.curve.times), side="right")

    def estimates(self, times: Floats) -> Estimates:
        position = self.positions(times)
        risk, se, least = (v[position] for v in (self.curve.risk, self.se, self.least_risk))
        if (growth := self.growth[position]).any():
            since = np.where(growth > 0, times - with_leading_zero(self.curve.times)[position], 0)
            gain = growth * since
            risk, se, least = risk - gain * (1 - risk), se * (1 + gain), least - gain * (1 - least)
        found = Estimates(risk, se, df=self.units.df, floor=least)
        if not found.at_boundary.any():
            return found
        return replace(found, at_risk=self.effective_at_risk(times))

    def effective_at_risk(self, times: Floats) -> Floats:
        times = snap(times, np.unique(self.rows.exit[self.rows.event]))
        return effective_at_risk(self.rows, self.members, times, -np.inf)

    def endings(self, names: Sequence[str]) -> dict[str, Bools]:
        """The members who end in each way that is counted, when the causes have these names."""
        kinds = {"events": self.rows.event}
        if self.rows.competing is not None:
            kinds |= {"competing": self.rows.competing, **named_endings(self.rows, names)}
        return {kind: flags[self.members] for kind, flags in kinds.items()}

    def ending_at(self, times: Floats, flags: Bools) -> Floats:
        """How many flagged members end at each of ``times``, which include all the curve's own."""
        own = self.curve.times
        passed = np.searchsorted(own, self.rows.exit[self.members][flags], side="right")
        numbers = np.zeros(len(times))
        numbers[np.searchsorted(times, own)] = sum_at_times(
            passed, self.units.frequency[flags], len(own)
        )
        return numbers


@dataclass(frozen=True)
class ObservedRisk:
    """A group's model-free risk, pooled over the ``tables`` if there are several.

    Curves start at 0, which has no logit. They are averaged as they are, so the mean never falls.
    If it ``is_complement``, the estimates are one minus the risk.
    """

    tables: Sequence[GroupInTable]
    is_complement: bool = False

    @property
    def times(self) -> Floats:
        """The times at which something happens to the curve."""
        return np.unique(np.concatenate([each.curve.times for each in self.tables]))

    @property
    def last_seen(self) -> float:
        return max(each.last_seen for each in self.tables)

    @property
    def complete_df(self) -> float:
        events = min(float(each.rows.frequency @ each.rows.event) for each in self.tables)
        return max(min(events - 1, self.tables[0].units.df), 1)

    def at_risk(self, times: Floats, *, just_after: bool = False) -> Ints:
        numbers = [each.at_risk(times, just_after=just_after) for each in self.tables]
        return np.rint(np.mean(numbers, axis=0)).astype(int)

    def risks(self, times: Floats) -> Estimates:
        return pooled([table.estimates(times) for table in self.tables], self.complete_df)

    def frame(self, times: Floats, alpha: float) -> pd.DataFrame:
        columns = {"time": times, "at_risk": self.at_risk(times)}
        return pd.DataFrame(columns | self.as_asked(self.risks(times)).columns("risk", alpha))

    def as_asked(self, risks: Estimates) -> Estimates:
        if not self.is_complement:
            return risks
        value, floor, ceiling = 1 - risks.value, 1 - risks.ceiling, 1 - risks.floor
        return replace(risks, value=value, floor=floor, ceiling=ceiling)

    def steps(self, alpha: float, names: Sequence[str] = ()) -> pd.DataFrame:
        """The `frame` at the curve's own times, with the numbers who end at each."""
        times = self.times
        frame = self.frame(times, alpha)
        endings = [each.endings(names) for each in self.tables]
        for kind in reversed(endings[0]):
            pairs = zip(self.tables, endings, strict=True)
            mean = np.mean([each.ending_at(times, own[kind]) for each, own in pairs], axis=0)
            frame.insert(2, kind, mean if self.tables[1:] else mean.astype(int))
        return frame

    def with_rows(self, change: Callable[[Rows], Rows]) -> "ObservedRisk":
        """The same group's risk of another event, which ``change`` marks in the rows."""
        return ObservedRisk([t.like(change(t.rows), t.members) for t in self.tables])

    def among_not_cured(self) -> "ObservedRisk | None":
        tables = []
        for each in self.tables:
            cured = any_by_subject(each.rows.subjects, each.rows.cured)
            if cured[each.members].all():
                return None
            tables.append(each.like(each.rows, each.members[~cured[each.members]]))
        return ObservedRisk(tables)


def pooled(each: Sequence[Estimates], complete_df: Floats | float) -> Estimates:
    """Pool the values as they are, within the widest range that any table allows."""
    ceiling = np.array([one.ceiling for one in each]).max(axis=0)
    each = [replace(one, ceiling=ceiling) for one in each]
    return pool_estimates(each, complete_df, on_scale=False)


def side_by_side(groups: Sequence[Estimates], covariance: Floats) -> Estimates:
    """Put each group's estimates in a column."""
    names = "value", "se", "at_risk", "df", "floor", "ceiling"
    fields = np.array([np.broadcast_arrays(*(getattr(one, n) for n in names)) for one in groups])
    value, se, at_risk, df, floor, ceiling = fields.transpose(1, 2, 0)
    return Estimates(value, se, at_risk, df, floor, ceiling, covariance)


def jointly(groups: Sequence[ObservedRisk], times: Floats) -> Estimates:
    """The risks (T, groups), with their covariance at each time."""
    each = []
    for table in zip(*(group.tables for group in groups), strict=True):
        steps = np.array([group.positions(times) for group in table]).T
        covariance = np.array([covariance_at(table, at) for at in steps])
        each.append(side_by_side([group.estimates(times) for group in table], covariance))
    complete_df = np.array([group.complete_df for group in groups])
    return groups[0].as_asked(pooled(each, complete_df))


def covariance_at(groups: Sequence[GroupInTable], steps: Iterable[int]) -> Floats:
    """That of the groups' risks, each at its own position."""
    pairs = list(zip(groups, steps, strict=True))
    only_then = (1.0 * (np.arange(len(group.se)) == step) for group, step in pairs)
    return covariance_of(groups, only_then, [group.se[step] ** 2 for group, step in pairs])


def covariance_of(
    groups: Sequence[GroupInTable], multipliers: Iterable[Floats], variances: Sequence[float]
) -> Floats:
    """That of the sums of each group's risks times its multipliers, which have these variances."""
    rows = groups[0].rows
    if len(groups) == 1 or not _needs_sandwich(rows) or rows.units().codes is None:
        return np.diag(variances)
    # A cluster, or a subject with several rows, can be in several groups.
    influence = np.zeros((len(groups), len(rows)))
    for own, group, each in zip(influence, groups, multipliers, strict=True):
        own[group.members] = group.curve.influence_on(each) * np.sqrt(group.units.inflation)
    return rows.units().sum_of_squares(influence)


def effective_at_risk(rows: Rows, members: Ints, times: Floats, given: float) -> Floats:
    """How many subjects stand behind a risk of 0 or 1, whose standard error says nothing.

    That is the members' number at risk, averaged over all event times from ``given`` to each time
    with the pooled hazard as weights. Before any event, it is the number at risk at the time
    itself. With sampling weights, it is Kish's effective number. Where no event is possible, it is
    infinite.
    """
    pooled = risk_sets(rows.entry, rows.exit, rows.event, rows.weights)
    hazard = np.where(pooled.times > given, pooled.failing / pooled.at_risk, 0.0)
    passed = np.searchsorted(pooled.times, times, side="right")
    total = with_leading_zero(hazard.cumsum())[passed]
    weighted = with_leading_zero((hazard * _at_risk(rows, members, pooled.times)).cumsum())[passed]
    distinct, position = np.unique(np.minimum(times, rows.last_cure_time), return_inverse=True)
    average = _at_risk(rows, members, distinct)[position]
    np.divide(weighted, total, out=average, where=total > 0)
    impossible = (times <= max(given, rows.entry.min())) | (given >= rows.last_cure_time)
    impossible |= (times <= 0) & (passed == 0)
    return np.where(impossible, np.inf, average)


def _at_risk(rows: Rows, members: Ints, times: Floats) -> Floats:
    entered, left = (times_passed(times, t[members]) for t in (rows.entry, rows.exit))
    weights, frequency = rows.weights[members], rows.frequency[members]
    sums = at_risk_sums(
        entered, left, np.array([frequency, weights, weights**2 / frequency]), len(times)
    )
    heads, total, squares = sums
    return np.divide(total**2, squares, out=np.zeros(len(times)), where=heads > 0.5)


def in_groups(labels: Sequence[Any]) -> list[str]:
    """The words for each group in a message."""
    return [f" in group {label!r}" if len(labels) > 1 else "" for label in labels]


def check_curves(
    rows: Rows, labels: Sequence[Any], curves: Sequence[GroupInTable]
) -> Iterator[Finding]:
    whose = in_groups(labels)
    for group, where in zip(curves, whose, strict=True):
        if rows.clusters is not None:
            require_enough_clusters(_clusters_behind(rows, group.members), where)
        if not group.curve.converged:
            yield Finding(
                ConvergenceWarning, f"The curve{where} did not converge.", code="not_converged"
            )
        yield from mostly_undated(rows, group.members, where)
        yield from _thin_start(rows, group, where)
        yield from gaps(rows, group.members, where)


def _thin_start(rows: Rows, group: GroupInTable, whose: str) -> Iterator[Finding]:
    """Running out of subjects is how a curve normally ends; it misleads only if more come."""
    times = group.curve.times
    exhausted = times[group.curve.exhausted & (times < group.last_seen)]
    if len(exhausted):
        raise RefusalError(
            "risk_set_exhausted",
            exhausted_message(exhausted, group.at_risk(exhausted), rows, whose),
        )
    # Net survival also has times at which nobody dies.
    times = times[np.diff(group.curve.risk) > 0] if group.least_risk.any() else times
    at_risk = group.at_risk(times)
    most_later = np.maximum.accumulate(at_risk[::-1])[::-1]
    if (thin := np.flatnonzero((at_risk <= _THIN_RISK_SET) & (most_later >= 10 * at_risk))).size:
        yield Finding(
            InfluenceWarning,
            f"An event{whose} at time {times[thin[-1]]:g}, with only {at_risk[thin[-1]]} at risk, "
            "moves the whole curve. Compare with a later start_time.",
            code="influential_event",
        )
