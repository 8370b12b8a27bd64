"""Model-free risk in groups of the rows."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from .._core.aalen_johansen import RiskCurve
from .._core.baseline.sums import with_leading_zero
from .._core.variance.units import Units
from .._core.window_curve import WindowCurve, intercept_only
from .._data.observations import Observations
from .._data.subjects import any_by_subject
from .._data.times import Timing, snap
from .._study.study import cohort_of
from .._table.levels import find_levels
from .._table.per_row import title_of, whole_column
from .._typing import Floats, Ints
from .effective_size import effective_at_risk
from .intervals import RiskEstimates, is_at_boundary

_MAX_NUMERIC_GROUPS = 10


def needs_no_sandwich(rows: Observations) -> bool:
    """Whether Greenwood's variance applies."""
    return rows.competing is None and rows.clusters is None and not rows.is_weighted


class GroupCurve:
    """The model-free risk of the ``members`` of ``rows``."""

    def __init__(self, rows: Observations, members: Ints) -> None:
        self.rows = rows
        units = Units(rows.frequency, rows.clusters, rows.subjects)
        self.members, self.units = members, units.take(members)
        entry, exit, frequency = rows.entry[members], rows.exit[members], self.units.frequency
        self.competing = np.zeros(len(members), dtype=bool)
        if rows.competing is not None:
            self.competing = rows.competing[members] & (exit < rows.cure_time)
        self.curve: RiskCurve | WindowCurve
        if rows.undated[members].any():
            self.curve = WindowCurve(
                cohort_of(rows.take(members), intercept_only(len(members)), None)
            )
        else:
            weights = rows.weights[members]
            self.curve = RiskCurve(entry, exit, rows.event[members], self.competing, weights)
        if needs_no_sandwich(rows):
            variance = self.curve.model_based_variance()
        else:
            variance = self.curve.robust_variance(self.units)
        self.se = np.sqrt(variance)
        self.last_seen = float(exit.max())
        self._flows = [_running_count(times, frequency) for times in (entry, exit)]

    def at_risk(self, times: Floats) -> Ints:
        """The number of subjects with ``entry < time <= exit``."""
        entered, left = (
            count[np.searchsorted(moments, snap(times, moments))] for moments, count in self._flows
        )
        return np.rint(entered - left).astype(int)

    def positions(self, times: Floats) -> Ints:
        return self.curve.position(snap(times, self.curve.times))

    def estimates(self, times: Floats, interval: str) -> RiskEstimates:
        position = self.positions(times)
        risk, se = self.curve.risk[position], self.se[position]
        if interval == "wald" or not is_at_boundary(risk):
            return RiskEstimates(risk, se)
        times = snap(times, np.unique(self.rows.exit[self.rows.event]))
        return RiskEstimates(risk, se, effective_at_risk(self.rows, self.members, times, -np.inf))

    def frame(self, times: Floats, alpha: float, interval: str = "mover") -> pd.DataFrame:
        estimates = self.estimates(times, interval)
        columns = {"time": times, "at_risk": self.at_risk(times), "risk": estimates.risk}
        return pd.DataFrame(columns | estimates.columns(alpha))


@dataclass(frozen=True)
class CurveSet:
    """The curves of the groups named ``labels``, which are the values of ``heading``."""

    rows: Observations
    labels: list[Any]
    curves: list[GroupCurve]
    timing: Timing
    alpha: float
    interval: str
    heading: str
    reference: Any

    def among_not_cured(self) -> list[GroupCurve | None]:
        cured = self.rows.exit >= self.rows.cure_time
        if self.rows.subjects is not None:
            cured = any_by_subject(self.rows.subjects, cured)
        rest = (group.members[~cured[group.members]] for group in self.curves)
        return [GroupCurve(self.rows, members) if len(members) else None for members in rest]


def _running_count(times: Floats, frequency: Floats) -> tuple[Floats, Floats]:
    order = np.argsort(times)
    return times[order], with_leading_zero(frequency[order].cumsum())


def quartiles_of(values: Floats, frequency: Floats) -> Floats:
    """The three quartiles and the maximum."""
    ordered, count = _running_count(values, frequency)
    return ordered[np.searchsorted(count[1:], count[-1] * np.array([0.25, 0.5, 0.75, 1]))]


def members_of(codes: Ints, size: int) -> list[Ints]:
    order = np.argsort(codes, kind="stable")
    return np.split(order, np.bincount(codes, minlength=size).cumsum()[:-1])


def groups_by(rows: Observations, by: Any) -> tuple[list[Any], list[Ints]]:
    """Split the rows by a column or array; numbers with many values go by quartile."""
    if by is None:
        return ["all"], [np.arange(len(rows))]
    table = rows.table
    if isinstance(by, pd.Series) and by.index.equals(table.labels):
        column = by.reset_index(drop=True)
    elif not isinstance(by, str | pd.Series) and np.shape(by) == (len(rows),):
        column = pd.Series(by)
    else:
        column = table.align(whole_column("by", by, table.frame))
    column = table.simplify(column, title_of("by", by))
    if column.dtype.kind == "f" and column.nunique() > _MAX_NUMERIC_GROUPS:
        known = column.notna().to_numpy()
        cuts = np.unique([-np.inf, *quartiles_of(column.to_numpy()[known], rows.frequency[known])])
        texts = ([f"{cut:.{digits}g}" for cut in cuts[1:]] for digits in range(4, 18))
        ends = next(text for text in texts if len(set(text)) == len(text))
        names = [f"up to {ends[0]}", *(f"over {low}, to {high}" for low, high in pairwise(ends))]
        column = pd.cut(column, cuts, labels=names)
    levels, codes = find_levels(column)
    if (codes < 0).any():
        levels, codes = [*levels, "missing"], np.where(codes < 0, len(levels), codes)
    return levels, members_of(codes, len(levels))
