"""Model-free risk in groups of the rows."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._data.rows import Rows
from .._data.subjects import any_by_subject
from .._data.times import Timing, snap
from .._report.wording import Wording
from .._typing import Floats, Ints
from .aalen_johansen import RiskCurve, WindowCurve
from .effective_size import effective_at_risk
from .grouping import running_count
from .intervals import RiskEstimates, is_at_boundary

_ENOUGH_AT_RISK = 10


def needs_no_sandwich(rows: Rows) -> bool:
    """Whether Greenwood's variance applies."""
    return rows.competing is None and rows.clusters is None and not rows.is_weighted


class GroupCurve:
    """The model-free risk of the ``members`` of ``rows``."""

    def __init__(self, rows: Rows, members: Ints) -> None:
        self.rows = rows
        units = rows.units()
        self.members, self.units = members, units.take(members)
        entry, exit, frequency = rows.entry[members], rows.exit[members], self.units.frequency
        self.competing = np.zeros(len(members), dtype=bool)
        if rows.competing is not None:
            self.competing = rows.competing[members] & (exit < rows.cure_time)
        self.curve: RiskCurve | WindowCurve
        if rows.undated[members].any():
            self.curve = WindowCurve(replace(rows, designs={}).take(members))
        else:
            weights = rows.weights[members]
            self.curve = RiskCurve(entry, exit, rows.event[members], self.competing, weights)
        if needs_no_sandwich(rows):
            variance = self.curve.model_based_variance()
        else:
            variance = self.curve.robust_variance(self.units)
        self.se = np.sqrt(variance)
        self.last_seen = float(exit.max())
        self._flows = [running_count(times, frequency) for times in (entry, exit)]

    def at_risk(self, times: Floats, *, just_after: bool = False) -> Ints:
        """The number with ``entry < time <= exit``, or ``just_after``, ``entry <= time < exit``."""
        side: Any = "right" if just_after else "left"
        entered, left = (
            count[np.searchsorted(moments, snap(times, moments), side)]
            for moments, count in self._flows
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

    rows: Rows
    labels: list[Any]
    curves: list[GroupCurve]
    timing: Timing
    alpha: float
    interval: str
    heading: str
    reference: Any
    wording: Wording

    def well_observed_time(self) -> float:
        """The last event time at which every group still has a fair number at risk.

        That is 10 subjects, or for a small group half the most that it ever has. If there is no
        such time, it is the last of those that come closest.
        """
        times = np.unique(self.rows.exit[self.rows.event])
        at_risk = np.array([group.at_risk(times) for group in self.curves])
        enough = np.clip(at_risk.max(axis=1, keepdims=True) / 2, 1, _ENOUGH_AT_RISK)
        coverage = np.minimum(at_risk / enough, 1).min(axis=0)
        return float(times[coverage == coverage.max()][-1])

    def among_not_cured(self) -> list[GroupCurve | None]:
        cured = self.rows.exit >= self.rows.cure_time
        if self.rows.subjects is not None:
            cured = any_by_subject(self.rows.subjects, cured)
        rest = (group.members[~cured[group.members]] for group in self.curves)
        return [GroupCurve(self.rows, members) if len(members) else None for members in rest]
