"""Model-free risk curves by group."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._core.baseline.sums import sum_at_times
from .._data.observations import Observations, tally_outcomes
from .._data.row_selection import Reading, RowReader
from .._data.times import Timing, some_times
from .._formula.expressions import Expression
from .._formula.factors import Factor
from .._formula.parsing import parse_formula
from .._messages import warn
from .._report.notes import data_notes
from .._report.tables import Report, Reportable, TextTable
from .._study.building import capture_scope
from .._table.levels import find_levels
from .._table.table import Table, as_frame, snapshot
from .._typing import Floats, Ints
from .curve_checks import check_curves
from .group_curves import GroupCurve, members_of
from .intervals import contrast_frame, contrast_table, find_reference, risk_table

_MAX_GROUPS = 100


class RiskCurves(Reportable):
    """Cumulative risk of the event by group, from `risk_curves`.

    Attributes
    ----------
    groups : list
        The groups' labels.
    table : DataFrame
        A row for each ``group`` and ``time`` at which something happened to its curve:
        ``at_risk``, ``events`` (and ``competing``), which count subjects; ``risk``, ``se``,
        ``ci_lower`` and ``ci_upper``.
    counts : DataFrame
        The cohort's flow, with a row per group: subjects ``used``; their ``events``,
        ``competing`` events, ``cured`` and ``censored``; and those dropped for each reason. If
        dropped rows belong to none of the groups, a last row holds them.
    method : str
        ``"Kaplan-Meier"`` or ``"Aalen-Johansen"``.
    """

    def __init__(
        self,
        rows: Observations,
        groups: list[Any],
        curves: list[GroupCurve],
        counts: pd.DataFrame,
        timing: Timing,
        alpha: float,
        notes: list[str],
        factors: list[Factor],
    ) -> None:
        single = factors[0] if len(factors) == 1 else None
        self._reference = single.reference if single else None
        self._heading = (
            str(single.expression.columns[0])
            if single and single.expression.is_labels_of(single.expression.columns[0])
            else "group"
        )
        self.groups, self.counts = groups, counts
        self.method = "Aalen-Johansen" if "competing" in rows.extras else "Kaplan-Meier"
        self._rows, self._timing, self._alpha, self._notes = rows, timing, alpha, notes
        self._curves = curves
        self.table = self._stacked([self._steps(curve) for curve in self._curves])

    def _steps(self, group: GroupCurve) -> pd.DataFrame:
        table = group.curve.table
        frame = group.frame(table.times, self._alpha)
        kinds = {"competing": group.competing} if "competing" in self._rows.extras else {}
        for name, flags in (kinds | {"events": self._rows.event[group.members]}).items():
            number = sum_at_times(table.left[flags], group.units.frequency[flags], len(table.times))
            frame.insert(2, name, number.astype(int))
        return frame

    def _stacked(self, frames: list[pd.DataFrame]) -> pd.DataFrame:
        stacked = pd.concat(frames, ignore_index=True)
        stacked.insert(0, "group", pd.Series(self.groups).repeat(list(map(len, frames))).array)
        return stacked

    def _times(self, times: Any) -> Floats:
        if times is not None:
            return some_times(times)
        return np.array([self._timing.cure_time or self._rows.exit[self._rows.event].max()])

    def at(self, times: Any = None) -> pd.DataFrame:
        """Read the curves at some times.

        Parameters
        ----------
        times : float or array_like, optional
            By default the cure time, or without one the last event. Past a group's follow-up
            its last risk is carried on, and ``at_risk`` is 0.

        Returns
        -------
        DataFrame
            ``group``, ``time``, ``at_risk``, ``risk``, ``se``, ``ci_lower`` and ``ci_upper``.
        """
        return self._stacked(
            [curve.frame(self._times(times), self._alpha) for curve in self._curves]
        )

    def contrasts(self, times: Any = None, *, reference: Any = None) -> pd.DataFrame:
        """Give risk differences and ratios between the groups.

        Parameters
        ----------
        times : float or array_like, optional
            As in `at`.
        reference : optional
            The group that the others are compared with; by default the first, unless the
            formula has ``C(group, Treatment(...))``.

        Returns
        -------
        DataFrame
            Like `Standardized.contrasts`.
        """
        times = self._times(times)
        position = find_reference(self.groups, self._reference if reference is None else reference)
        steps = np.array([curve.positions(times) for curve in self._curves]).T
        risks = np.array(
            [[c.curve.risk[k] for c, k in zip(self._curves, at, strict=True)] for at in steps]
        )
        covariances = np.array([self._covariance(at) for at in steps])
        return contrast_frame(self.groups, position, times, risks, covariances, self._alpha)

    def _covariance(self, steps: Ints) -> Floats:
        pairs = list(zip(self._curves, steps, strict=True))
        if (clusters := self._rows.units.clusters) is None:
            return np.diag([group.se[step] ** 2 for group, step in pairs])
        # A cluster can have members in several groups.
        size = clusters.max() + 1
        totals = np.array(
            [np.bincount(clusters[g.members], g.curve.influence(k), size) for g, k in pairs]
        )
        return totals @ totals.T

    def summary(self) -> Report:
        """Tabulate the cohort's flow, final risks and contrasts as a statsmodels ``Summary``."""
        shown = [
            c for c in ("used", "events", "competing", "cured", "censored") if c in self.counts
        ]
        flow = [
            [str(group), *(f"{n:,}" for n in row)]
            for group, *row in self.counts[shown].itertuples()
        ]
        tables = [
            TextTable(flow[: len(self.groups)], [self._heading, *shown]),
            risk_table(self.at(), "group", self._heading, self._alpha),
        ]
        if len(self.groups) > 1:
            tables.append(contrast_table(self.contrasts(), self._heading, self._alpha))
        return Report(f"{self.method} risk of the event", tables, self._notes)

    def _among_not_cured(self) -> list[GroupCurve | None]:
        cured = self._rows.exit >= self._rows.cure_time
        rest = (group.members[~cured[group.members]] for group in self._curves)
        return [GroupCurve(self._rows, members) if len(members) else None for members in rest]


def risk_curves(
    formula: str,
    data: Any,
    *,
    cure_time: float | None = None,
    competing: str | None = None,
    start_time: float | None = None,
    freq_weights: Any = None,
    weights: Any = None,
    groups: Any = None,
    subset: Any = None,
    missing: str = "drop",
    alpha: float = 0.05,
    eval_env: Any = 0,
) -> RiskCurves:
    """Estimate the cumulative risk of the event by group, under delayed entry, with no model.

    Parameters
    ----------
    formula : str
        ``Surv(...) ~ group``, ``~ a + b`` for each combination, or ``~ 1``.
    data : DataFrame
    cure_time : float, optional
        Only events before this time count.
    competing : str, optional
        An expression such as ``"cause == 1"`` for an event that rules out the one of interest.
        With it the curves are Aalen-Johansen, the risk in the world as it is; without it they
        are Kaplan-Meier, which takes such events for censoring.
    start_time, freq_weights, weights, groups, subset, missing, eval_env
        As in `curemix.cureph`. ``groups`` are clusters, not the curves' groups.
    alpha : float
        One minus the confidence level. Intervals are formed on the logit scale, from
        Greenwood's errors, or with competing events, weights or clusters from the
        infinitesimal jackknife.

    Returns
    -------
    RiskCurves
    """
    parsed, frame, scope = parse_formula(formula), snapshot(as_frame(data)), capture_scope(eval_env)
    codes = dict(parsed.outcome)
    if competing is not None:
        if not isinstance(competing, str):
            raise TypeError("competing must be a column or an expression, such as 'cause == 1'.")
        codes["competing"] = competing
    outcome = {role: Expression.resolve(code, frame, scope) for role, code in codes.items()}
    names = dict.fromkeys(code for term in parsed.terms for code in term)
    variables = {code: Expression.resolve(code, frame, scope) for code in names}
    timing = Timing.checked(cure_time, None, start_time)
    per_row = {"freq_weights": freq_weights, "weights": weights, "groups": groups}
    reader = RowReader(frame, outcome, timing, per_row, subset=subset, missing=missing, model=False)
    reading = reader.read(variables)
    rows = reading.rows
    if competing is not None and (both := rows.extras["competing"] & rows.event).any():
        raise ValueError(
            f"The event and {competing!r} both hold in {rows.table.name(both)}. "
            "Make them exclusive."
        )

    cells, code = _groups(reading)
    labels = [_label(names, cell) for cell in cells]
    counts = _flow(reader, reading, dict(zip(cells, labels, strict=True)), code)
    notes = list(data_notes(reading.counts))
    if start_time is not None:
        notes.append(f"Risks are for subjects who are event-free at time {start_time:g}.")
    curves = [GroupCurve(rows, members) for members in members_of(code, len(cells))]
    findings = [*reading.findings, *check_curves(rows, labels, curves)]
    if not counts["events"].iloc[: len(labels)].all():
        notes.append(
            "A group without events has no interval, and its contrasts ignore its uncertainty."
        )
    notes += [f"Warning: {finding.message}" for finding in findings]
    warn(findings)
    factors = list(reading.factors.values())
    return RiskCurves(rows, labels, curves, counts, timing, alpha, notes, factors)


def _groups(reading: Reading) -> tuple[list[tuple[Any, ...]], Ints]:
    """The combinations of values that occur, and each row's position among them."""
    cells: list[tuple[Any, ...]] = [()]
    code = np.zeros(len(reading.rows), dtype=np.intp)
    for name, factor in reading.factors.items():
        levels, own = factor.levels, reading.values[name]
        if levels is None:
            found, own = find_levels(pd.Series(own[:, 0]))
            levels = tuple(found)
        present, code = find_levels(pd.Series(code * len(levels) + own))
        if len(present) > _MAX_GROUPS or factor.width > 1:
            raise ValueError(
                f"{name!r} would make {len(present):,} curves, and the limit is {_MAX_GROUPS}. Cut "
                "a numeric variable into a few groups, as in I(bmi > 25)."
            )
        cells = [(*cells[cell // len(levels)], levels[cell % len(levels)]) for cell in present]
    return cells, code


def _label(names: Mapping[str, None], cell: tuple[Any, ...]) -> Any:
    if len(cell) == 1:
        return cell[0]
    return ", ".join(f"{name}={value}" for name, value in zip(names, cell, strict=True)) or "all"


def _flow(
    reader: RowReader,
    reading: Reading,
    labels: Mapping[tuple[Any, ...], Any],
    code: Ints,
) -> pd.DataFrame:
    gone = Table(reader.frame, np.flatnonzero(reader.reason_dropped >= 0))
    for factor in reading.factors.values():
        gone = gone.where(~factor.expression.missing(gone) & factor.by_row)
    values = [factor.labels(gone) for factor in reading.factors.values()]
    flow, unplaced = [], np.ones(len(reader.frame), dtype=bool)
    for number, cell in enumerate(labels):
        match = np.ones(len(gone), dtype=bool)
        for column, value in zip(values, cell, strict=True):
            match &= column.isin([value]).to_numpy()
        among = np.zeros(len(reader.frame), dtype=bool)
        among[gone.positions[match]] = True
        unplaced &= ~among
        flow.append(tally_outcomes(reading.rows, code == number) | reader.dropped(among))
    index = list(labels.values())
    if any((rest := reader.dropped(unplaced)).values()):
        flow.append(dict.fromkeys(flow[0], 0) | rest)
        index.append("(no group)")
    return pd.DataFrame(flow, pd.Index(index, name="group", tupleize_cols=False))
