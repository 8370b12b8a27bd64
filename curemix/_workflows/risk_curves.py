"""Model-free risk curves by group."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._data.follow_up import NO_WINDOWS_WITH_COMPETING
from .._data.formulas.expressions import Expression
from .._data.formulas.factors import Factor
from .._data.formulas.names import columns_named
from .._data.formulas.parsing import parse_formula
from .._data.levels import find_levels
from .._data.observation import Unseen, early_ends, latest_start, origin_of_risks
from .._data.row_selection import RowReader
from .._data.rows import COLUMNS, Rows
from .._data.table import Table, as_frame, snapshot
from .._data.times import SAME_TIME, Timing, is_before, snap, some_times
from .._fitting.building import capture_scope, checked_labels
from .._fitting.shared_period import from_shared_start
from .._inference.imputation import require_same_options, require_same_start
from .._inference.same_subjects import require_same_subjects
from .._messages import Finding, Remark, from_time, warn, with_warnings
from .._report.risks import contrast_table, risk_table
from .._report.summary import data_notes
from .._report.tables import Report, Reportable, TextTable
from .._report.wording import Wording, unknown_labels, unknown_levels
from .._risks.answerable import origin_remark, refuse_times_before_start
from .._risks.contrasts import Comparison, find_reference
from .._risks.grouping import MAX_GROUPS, members_of
from .._risks.observed import GroupInTable, ObservedRisk, check_curves, in_groups, jointly
from .._typing import Bools, Floats, Ints
from ..exceptions import RefusalError, WrongTypeError

_ENOUGH_AT_RISK = 10


@dataclass(frozen=True)
class ObservedGroups:
    """The model-free ``risks`` by the values of ``heading``, with all that a plot needs too."""

    risks: dict[Any, ObservedRisk]
    timing: Timing
    alpha: float
    heading: str
    reference: Any
    wording: Wording
    expressions: tuple[str, ...] = ()
    counts: Mapping[str, int] | None = None
    outcomes: tuple[str, ...] = ()

    @property
    def rows(self) -> Rows:
        """With imputation, these are the first table's."""
        return next(iter(self.risks.values())).tables[0].rows

    @property
    def risk_origin(self) -> float:
        tables = next(iter(self.risks.values())).tables
        return min(origin_of_risks(each.rows, self.timing.start_time) for each in tables)

    @property
    def early_ends(self) -> dict[str, Unseen]:
        """The groups that are lost from view while many events are still to come."""
        members = (risk.tables[0].members for risk in self.risks.values())
        groups = dict(zip(in_groups(list(self.risks)), members, strict=True))
        return {unseen.group: unseen for unseen in early_ends(self.rows, groups)}

    def is_past_follow_up(self, times: Floats) -> Bools:
        """Whether events could have happened by each time that nobody was followed to see."""
        rows, end = self.rows, self.rows.exit.max()
        is_over = end >= (self.timing.cure_time or np.inf) or rows.ended[rows.exit == end].all()
        # An infinite time asks for the last risk that there is.
        return is_before(end, times, SAME_TIME) & np.isfinite(times) & ~np.bool_(is_over)

    def final_time(self) -> float:
        """The cure time or the last event, or else the end of the period that all groups share."""
        last = self.timing.cure_time or self.rows.exit[self.rows.event].max()
        if self.is_past_follow_up(np.array([last])).any():
            last = self.rows.exit.max()
        return float(min([last, *(unseen.time for unseen in self.early_ends.values())]))

    def require_all_seen_by(self, time: float) -> None:
        refuse_times_before_start(self.timing, np.array([time]))
        for unseen in self.early_ends.values():
            if time > unseen.time:
                raise RefusalError(
                    "group_ends_early",
                    f"{unseen.in_words('after')} Its later risk is unknown, so compare the groups "
                    f"at time {self.final_time():g} or before.",
                )
        if self.is_past_follow_up(np.array([time])).any():
            raise RefusalError(
                "beyond_follow_up",
                f"Follow-up ends at time {self.rows.exit.max():g}, so the curves say nothing about "
                f"time {time:g}. Ask about an earlier time, or extrapolate with a smooth baseline.",
            )

    def columns_read(self) -> list[Hashable]:
        frame = self.rows.table.frame
        return [column for code in self.expressions for column in columns_named(code, frame)]

    def saved_fields(self) -> dict[str, Any]:
        """The groups share each table's rows, which are saved once."""
        tables = [each.rows for each in next(iter(self.risks.values())).tables]
        members = {label: [t.members for t in risk.tables] for label, risk in self.risks.items()}
        return {"tables": tables, "members": members}

    @classmethod
    def from_saved_fields(
        cls, tables: Sequence[Rows], members: Mapping[Any, Sequence[Ints]], **others: Any
    ) -> "ObservedGroups":
        risks = {
            label: ObservedRisk(list(map(GroupInTable, tables, own)))
            for label, own in members.items()
        }
        return cls(risks, **others)

    def just_after_origin(self, times: Floats) -> Floats:
        """A row is not at risk at its own entry time, so the origin stands for just after it."""
        origin, known = self.timing.start_time or 0.0, np.append(self.rows.entry, self.rows.exit)
        is_origin = (snap(times, np.array([origin])) == origin) & (known.min() == origin)
        return np.where(is_origin, (origin + known[known > origin].min(initial=np.inf)) / 2, times)

    def well_observed_time(self) -> float:
        """The last event time at which every group still has a fair number at risk.

        That is 10 subjects, or for a small group half the most that it ever has. If there is no
        such time, it is the last of those that come closest.
        """
        times = np.unique(self.rows.exit[self.rows.event])
        at_risk = np.array([group.at_risk(times) for group in self.risks.values()])
        enough = np.clip(at_risk.max(axis=1, keepdims=True) / 2, 1, _ENOUGH_AT_RISK)
        coverage = np.minimum(at_risk / enough, 1).min(axis=0)
        return float(times[coverage == coverage.max()][-1])


class RiskCurves(Reportable):
    """Cumulative risk of the event by group, from `risk_curves` or `pool`.

    Pooled curves have Rubin's errors, and their counts are means over the imputed tables.

    Attributes
    ----------
    groups : list
        The groups' labels.
    table : DataFrame
        A row for each ``group`` and ``time`` at which something happened to its curve:
        ``at_risk``, ``events`` (and ``competing``), which count subjects; ``risk``, ``se``,
        ``ci_lower`` and ``ci_upper``. A subject with an undated event is at risk until, and has
        it at, the last time in its window.
    counts : DataFrame
        The cohort's flow, with a row per group: subjects ``used``; their ``events``,
        ``competing`` events, ``cured`` and ``censored``; and those dropped for each reason. If
        dropped rows belong to none of the groups, a last row holds them.
    method : str
        ``"Kaplan-Meier"`` or ``"Aalen-Johansen"``.
    """

    def __init__(
        self, observed: ObservedGroups, counts: pd.DataFrame, findings: Sequence[Finding]
    ) -> None:
        self._observed, self._findings = observed, findings
        self.groups, self.counts = list(observed.risks), counts
        self.method = "Kaplan-Meier" if observed.rows.competing is None else "Aalen-Johansen"
        self.table = self._stacked([risk.steps(observed.alpha) for risk in observed.risks.values()])

    def _stacked(self, frames: list[pd.DataFrame]) -> pd.DataFrame:
        stacked = pd.concat(frames, ignore_index=True)
        stacked.insert(0, "group", pd.Series(self.groups).repeat(list(map(len, frames))).array)
        return stacked

    def _times(self, times: Any) -> Floats:
        asked = some_times(self._observed.final_time() if times is None else times)
        refuse_times_before_start(self._observed.timing, asked)
        return asked

    def at(self, times: Any = None) -> pd.DataFrame:
        """Read the curves at some times.

        Parameters
        ----------
        times : float or array_like, optional
            By default the cure time, or without one the last event. If a group is lost from view
            while over a tenth of all events are to come, the default is that time, and its later
            risks are missing. So are all risks after the cohort's follow-up ends. Until then, any
            other group's last risk is carried on, and ``at_risk`` is 0. Time 0, or the
            ``start_time``, is read as just after that time.

        Returns
        -------
        DataFrame
            ``group``, ``time``, ``at_risk``, ``risk``, ``se``, ``ci_lower`` and ``ci_upper``.
        """
        observed, times = self._observed, self._times(times)
        options = observed.just_after_origin(times), observed.alpha
        frames = [risk.frame(*options).assign(time=times) for risk in observed.risks.values()]
        ends = observed.early_ends
        for frame, group in zip(frames, in_groups(self.groups), strict=True):
            if group in ends:
                frame.loc[times > ends[group].time, "risk":] = np.nan
            frame.loc[observed.is_past_follow_up(times), "risk":] = np.nan
        return with_warnings(self._stacked(frames), self._findings)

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
        times, observed = self._times(times), self._observed
        observed.require_all_seen_by(times.max())
        base = find_reference(self.groups, observed.reference if reference is None else reference)
        risks = jointly(list(observed.risks.values()), times)
        found = Comparison(self.groups, base, times, risks, observed.alpha)
        return with_warnings(found.contrasts(), self._findings)

    def summary(self, times: Any = None, *, reference: Any = None) -> Report:
        """Tabulate the cohort's flow, risks and contrasts as a statsmodels ``Summary``.

        Parameters
        ----------
        times : float or array_like, optional
            By default the cure time. Without one, it is the last event time at which every group
            has 10 subjects at risk, or for a small group half the most that it ever has.
        reference : optional
            As in `contrasts`.
        """
        observed, notes = self._observed, [finding.note for finding in self._findings]
        heading, wording, alpha = observed.heading, observed.wording, observed.alpha
        if times is None and observed.timing.cure_time is None:
            times = min(observed.well_observed_time(), observed.final_time())
            if times < self._times(None)[0]:
                notes.append(
                    f"Risks are at time {times:g}, because after it a group has few subjects at "
                    "risk. For other times, use summary(times=...)."
                )
        notes += [
            f"{end.in_words('after')} Its curve ends then." for end in observed.early_ends.values()
        ]
        outcomes = ("used", "events", "undated", "competing", "cured", "censored")
        shown = [outcome for outcome in outcomes if outcome in self.counts]
        flow = [
            [wording.level(heading, group), *(f"{n:,}" for n in row)]
            for group, *row in self.counts[shown].itertuples()
        ]
        tables = [
            TextTable(flow[: len(self.groups)], [wording.variable(heading), *shown]),
            risk_table(self.at(times), "group", heading, wording, alpha),
        ]
        if len(self.groups) > 1:
            contrasts = self.contrasts(times, reference=reference)
            tables.append(contrast_table(contrasts, heading, wording, alpha))
        return Report(
            f"{self.method} risk of the event{from_time(observed.risk_origin)}", tables, notes
        )


def observed_of(curves: RiskCurves) -> ObservedGroups:
    return curves._observed


def warnings_of(curves: RiskCurves) -> list[Finding]:
    return [finding for finding in curves._findings if finding.is_warning]


def pooled_curves(each: Sequence[RiskCurves]) -> RiskCurves:
    def options_of(curves: RiskCurves) -> dict[str, Any]:
        observed = curves._observed
        return {
            "groups": curves.groups,
            "times": observed.timing,
            "formula or competing cause": (observed.expressions, curves.method),
            "weights, clusters or id": set(observed.rows.options) - {"event_after"},
            "alpha": observed.alpha,
        }

    first = each[0]._observed
    require_same_start([curves._observed.timing for curves in each])
    for position, curves in enumerate(each):
        if any(risk.tables[1:] for risk in curves._observed.risks.values()):
            raise WrongTypeError(
                f"Curves {position} are pooled already. Pool all the tables at once."
            )
        require_same_options(options_of(each[0]), options_of(curves), f"Curves 0 and {position}")
    tables = [curves._observed for curves in each]
    counted = [(table.rows, table.counts or table.rows.count_outcomes()) for table in tables]
    require_same_subjects(counted, "Curves")
    risks = {
        label: ObservedRisk([curves._observed.risks[label].tables[0] for curves in each])
        for label in first.risks
    }
    totals = pd.concat([curves.counts for curves in each]).groupby(level=0, sort=False).sum()
    note = Finding(
        Remark, f"Pooled over {len(each)} imputed tables by Rubin's rules.", code="pooled"
    )
    warnings = (finding for curves in each for finding in warnings_of(curves))
    findings = list(dict.fromkeys([note, *each[0]._findings, *warnings]))
    return RiskCurves(
        replace(first, risks=risks), (totals / len(each)).round().astype(int), findings
    )


def risk_curves(
    formula: str,
    data: Any,
    *,
    cure_time: float | None = None,
    include_cure_time: bool | None = None,
    competing: str | None = None,
    start_time: float | None = None,
    entry_lag: float = 0,
    event_after: Any = None,
    id: Any = None,
    freq_weights: Any = None,
    weights: Any = None,
    groups: Any = None,
    subset: Any = None,
    missing: str = "auto",
    alpha: float = 0.05,
    labels: Mapping[Any, str] | None = None,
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
    event_after : str or array_like, optional
        As in `curemix.cureph`. A group with undated events gets the model's grouped fit without
        covariates, which extends Kaplan-Meier to them. It cannot go with ``competing``.
    id : str or array_like, optional
        As in `curemix.cureph`. A subject counts in the group of each of her rows while that row
        lasts, so a curve is the risk of someone who stays in its group throughout.
    include_cure_time : bool, optional
        Whether those at exactly the cure time count too, as in `curemix.cureph`.
    start_time, entry_lag, freq_weights, weights, groups, subset, missing, eval_env
        As in `curemix.cureph`. ``groups`` are clusters, not the curves' groups. If a group is first
        seen after a tenth of all events, ``start_time`` is by default that time.
    alpha : float
        One minus the confidence level. Intervals are formed on the logit scale, from
        Greenwood's errors, or with competing events, weights or clusters from the
        infinitesimal jackknife. A risk of 0 or 1 gets Wilson's interval, and a difference or
        ratio gets its extremes over the joint region of its two risks.
    labels : dict, optional
        The words to show in the summary and in plots, for a column or for one of its levels, as
        in ``{"smoking": "Smoking", "smoking=1": "yes"}``. Data frames keep the data's values.

    Returns
    -------
    RiskCurves
    """
    per_row = {name: value for name, value in locals().items() if name in COLUMNS}
    timing = Timing.checked(locals())
    parsed, frame, scope = parse_formula(formula), snapshot(as_frame(data)), capture_scope(eval_env)
    codes = dict(parsed.outcome)
    if competing is not None:
        if not isinstance(competing, str):
            raise WrongTypeError(
                "competing must be a column or an expression, such as 'cause == 1'."
            )
        if event_after is not None:
            raise RefusalError("windows_with_competing", NO_WINDOWS_WITH_COMPETING)
        codes["competing"] = competing
    outcome = {role: Expression.resolve(code, frame, scope) for role, code in codes.items()}
    names = dict.fromkeys(code for term in parsed.terms for code in term)
    variables = {code: Expression.resolve(code, frame, scope) for code in names}

    def read(timing: Timing) -> _Grouped:
        options = {"subset": subset, "missing": missing}
        reader = RowReader(frame, outcome, timing, per_row, model=False, **options)
        rows = reader.read(variables)
        return _Grouped(reader, rows, *_groups(rows, reader.factors))

    grouped, remarks = read(timing), []
    if late := latest_start(grouped.rows, grouped.members_by_name()):
        grouped, remark = from_shared_start(late, timing, read)
        remarks.append(remark)
    reader, rows, cells, code = grouped
    timing, wording = reader.timing, Wording(checked_labels(labels))
    group_names = [_label(names, cell) for cell in cells]
    counts = _flow(reader, rows, dict(zip(cells, group_names, strict=True)), code)
    notes = list(data_notes(reader.counts))
    if id is not None:
        notes.append("A subject whose group changes is counted in each group that she was in.")
    if entry_lag:
        notes.append(f"Follow-up starts {entry_lag:g} after each subject's entry.")
    if origin := origin_of_risks(rows, timing.start_time):
        remarks.append(origin_remark(origin, rows))
    curves = [GroupInTable(rows, members) for members in members_of(code, len(cells))]
    findings = [*reader.findings, *check_curves(rows, group_names, curves)]
    findings += unknown_labels(wording.labels, [*frame.columns, *names])
    findings += unknown_levels(wording.labels, frame)
    warn(findings)
    heading, wording = _heading(reader.factors, cells, wording)
    columns = {role: part.columns for role, part in outcome.items()}
    wording = wording.with_outcome(columns, codes["event"], competing)
    factors = list(reader.factors.values())
    reference = factors[0].reference if len(factors) == 1 else None
    risks = {name: ObservedRisk([curve]) for name, curve in zip(group_names, curves, strict=True)}
    expressions = (*codes.values(), *names)
    shown = alpha, heading, reference, wording
    outcomes = (parsed.left,) if competing is None else (parsed.left, competing)
    observed = ObservedGroups(risks, timing, *shown, expressions, reader.counts, outcomes)
    return RiskCurves(
        observed,
        counts,
        [*(Finding(Remark, note, code="counts") for note in notes), *remarks, *findings],
    )


class _Grouped(NamedTuple):
    """The ``rows`` that were read, and each one's ``code`` among the ``cells`` that occur."""

    reader: RowReader
    rows: Rows
    cells: list[tuple[Any, ...]]
    code: Ints

    def members_by_name(self) -> dict[str, Ints]:
        labels = [_label(dict.fromkeys(self.reader.factors), cell) for cell in self.cells]
        return dict(zip(in_groups(labels), members_of(self.code, len(labels)), strict=True))


def _heading(
    factors: Mapping[str, Factor], cells: list[tuple[Any, ...]], wording: Wording
) -> tuple[str, Wording]:
    """The variable whose values the groups are, and a wording that can name those values."""
    if len(factors) == 1:
        (factor,) = factors.values()
        if factor.expression.is_labels_of(column := factor.expression.columns[0]):
            return str(column), Wording({**wording.labels, str(column): wording.factor(factor)})
    if not (wording.labels and factors):
        return "group", wording
    words = {
        f"group={_label(dict.fromkeys(factors), cell)}": ", ".join(
            map(wording.factor_at, factors.values(), cell)
        )
        for cell in cells
    }
    return "group", Wording({**wording.labels, "group": "group", **words})


def _groups(rows: Rows, factors: Mapping[str, Factor]) -> tuple[list[tuple[Any, ...]], Ints]:
    """The combinations of values that occur, and each row's position among them."""
    cells: list[tuple[Any, ...]] = [()]
    code = np.zeros(len(rows), dtype=np.intp)
    for name, factor in factors.items():
        levels, own = factor.levels, rows.values[name]
        if levels is None:
            found, own = find_levels(pd.Series(own[:, 0]))
            levels = tuple(found)
        present, code = find_levels(pd.Series(code * len(levels) + own))
        if len(present) > MAX_GROUPS or factor.width > 1:
            raise RefusalError(
                "too_many_groups",
                f"{name!r} would make {len(present):,} curves, and the limit is {MAX_GROUPS}. Cut "
                "a numeric variable into a few groups, as in I(bmi > 25).",
            )
        cells = [(*cells[cell // len(levels)], levels[cell % len(levels)]) for cell in present]
    return cells, code


def _label(names: Mapping[str, None], cell: tuple[Any, ...]) -> Any:
    if len(cell) == 1:
        return cell[0]
    return ", ".join(f"{name}={value}" for name, value in zip(names, cell, strict=True)) or "all"


def _flow(
    reader: RowReader, rows: Rows, labels: Mapping[tuple[Any, ...], Any], code: Ints
) -> pd.DataFrame:
    gone = Table(reader.frame, np.flatnonzero(reader.tally.reason >= 0))
    for factor in reader.factors.values():
        gone = gone.where(~factor.expression.missing(gone) & factor.by_row)
    values = [factor.labels(gone) for factor in reader.factors.values()]
    flow, unplaced = [], np.ones(len(reader.frame), dtype=bool)
    for number, cell in enumerate(labels):
        match = np.ones(len(gone), dtype=bool)
        for column, value in zip(values, cell, strict=True):
            match &= column.isin([value]).to_numpy()
        among = np.zeros(len(reader.frame), dtype=bool)
        among[gone.positions[match]] = True
        unplaced &= ~among
        flow.append(rows.count_outcomes(code == number) | reader.tally.counts(among))
    index = list(labels.values())
    if any((rest := reader.tally.counts(unplaced)).values()):
        flow.append(dict.fromkeys(flow[0], 0) | rest)
        index.append("(no group)")
    return pd.DataFrame(flow, pd.Index(index, name="group", tupleize_cols=False))
