"""Model-free risk curves by group."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from .._data.causes import competing_parts
from .._data.drop import Rules
from .._data.formulas.outcome import OutcomeDefinition
from .._data.formulas.parsing import parse_formula
from .._data.life_table import LifeTable
from .._data.table import as_frame, snapshot
from .._data.times import Timing, has_value_for_each_row
from .._fitting.building import capture_scope, checked_labels
from .._inference.imputation import require_same_options, require_same_start
from .._inference.same_subjects import require_same_subjects
from .._messages import Finding, Remark, from_time, warn, with_warnings
from .._report.risks import contrast_table, risk_table
from .._report.tables import Report, Reportable
from .._report.wording import Wording
from .._risks.contrasts import find_reference
from .._risks.observed import ObservedRisk
from ..exceptions import WrongTypeError
from .curve_groups import Grouped, checked_life_table, in_groups_seen_together, read_for_curves
from .curve_measures import contrasts_of, curves_for, frames_of, times_for
from .curve_tables import flow_table, medians_and_test
from .logrank_test import LogRankTest, logrank_test_of
from .observed_groups import ObservedGroups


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
        it at, the last time in its window. Each named cause is also counted on its own, here and
        in ``counts``, in a column such as ``competing.ectopic``.
    counts : DataFrame
        The cohort's flow, with a row per group: subjects ``used``; their ``events``,
        ``competing`` events, ``cured`` and ``censored``; and those dropped for each reason. If
        dropped rows belong to none of the groups, a last row holds them.
    method : str
        ``"Kaplan-Meier"``, ``"Aalen-Johansen"`` or ``"Pohar Perme"``. With the last, each ``risk``
        is one minus net survival, and ``table`` also has every entry, exit and month's end.
    """

    def __init__(
        self, observed: ObservedGroups, counts: pd.DataFrame, findings: Sequence[Finding]
    ) -> None:
        self._observed, self._findings = observed, findings
        self.groups, self.counts = list(observed.risks), counts
        self.method = observed.method
        risks = observed.risks.values()
        self.table = self._stacked([risk.steps(observed.alpha, observed.names) for risk in risks])

    def _stacked(self, frames: list[pd.DataFrame]) -> pd.DataFrame:
        stacked = pd.concat(frames, ignore_index=True)
        stacked.insert(0, "group", pd.Series(self.groups).repeat(list(map(len, frames))).array)
        return stacked

    def at(self, times: Any = None, which: str = "risk", *, cause: str = "event") -> pd.DataFrame:
        """Read the curves at some times.

        Parameters
        ----------
        times : float or array_like, optional
            By default the cure time, or without one the last event. If a group is lost from view
            while over a tenth of all events are to come, the default is that time, and its later
            risks are missing. So are all risks after the cohort's follow-up ends. Until then, any
            other group's last risk is carried on, and ``at_risk`` is 0. Time 0, or the
            ``start_time``, is read as just after that time.
        which : {"risk", "survival", "mean", "median"}
            Survival is being free of every cause, and the mean is the area under it from time 0 to
            each of ``times``. The median takes no ``times``. It is when the risk of the ``cause``
            reaches one half, or with ``"neither"`` that of any cause, and is infinite if the curve
            never does. Its limits are the times at which the curve's own limits do, so it has no
            ``se``. With a ``start_time``, all are for those who are event-free then.
        cause : str
            With ``competing=``, the way of ending whose share is the ``risk``: ``"event"``, the
            name of a competing cause, ``"competing"`` for all of those together, or ``"neither"``.

        Returns
        -------
        DataFrame
            ``group``, ``time``, ``at_risk``, a column named by ``which``, ``se``, ``ci_lower`` and
            ``ci_upper``.
        """
        observed = curves_for(self._observed, which, cause)
        frames = frames_of(observed, which, times_for(observed, which, times))
        return with_warnings(self._stacked(frames), self._findings)

    def contrasts(
        self, times: Any = None, which: str = "risk", *, reference: Any = None, cause: str = "event"
    ) -> pd.DataFrame:
        """Give the differences and ratios between the groups, of the risk or another measure.

        A ratio of net risks has no limits if either risk may be 0 or less.

        Parameters
        ----------
        times, which
            As in `at`.
        reference : optional
            The group that the others are compared with; by default the first, unless the
            formula has ``C(group, Treatment(...))``.
        cause : str
            As in `at`.

        Returns
        -------
        DataFrame
            Like `Standardized.contrasts`.
        """
        observed = curves_for(self._observed, which, cause)
        base = find_reference(self.groups, observed.reference if reference is None else reference)
        found = contrasts_of(observed, which, times_for(observed, which, times), base)
        return with_warnings(found, self._findings)

    def logrank_test(self, *, cause: str = "event") -> LogRankTest:
        """Test that the groups have the same hazard at all times, up to any cure time.

        A subject is at risk only after her entry. With ``weights`` or clusters the variance is
        robust, though if a group has under 10 events it is no less than that for independent rows.
        For net survival the test is of the excess hazards. Imputed tables' scores are pooled by
        Rubin's rules.

        Parameters
        ----------
        cause : str
            With ``competing=``, the cause whose cause-specific hazard is tested, or ``"neither"``
            for the hazard of any. This is not Gray's test of the risks: for those use `contrasts`.

        Returns
        -------
        LogRankTest
            With ``statistic``, ``df`` and ``pvalue``.
        """
        return logrank_test_of(self._observed, cause, self._findings)

    def summary(
        self, times: Any = None, *, reference: Any = None, cause: str | None = None
    ) -> Report:
        """Tabulate the cohort's flow, risks and contrasts as a statsmodels ``Summary``.

        Without a cure time, the medians follow if any is reached, and then the log-rank test.

        Parameters
        ----------
        times : float or array_like, optional
            By default the cure time. Without one, it is the last event time at which every group
            has 10 subjects at risk, or for a small group half the most that it ever has.
        reference : optional
            As in `contrasts`.
        cause : str, optional
            As in `at`. By default the event is shown, and then each competing cause with a name.
        """
        observed, notes = self._observed, [finding.note for finding in self._findings]
        causes = [cause]
        if cause is None:
            named = [outcome.name for outcome in observed.outcomes if outcome.name]
            causes = ["event", *filter(observed.has_cases_of, named)]
        shown = {name: observed.of_cause(name) for name in map(str, causes)}
        first, *others = shown.values()
        # A group may be lost from view too early for one cause and not for another.
        ends = {group: end for each in (*others, first) for group, end in each.early_ends.items()}
        if times is None:
            times = min([first.final_time(), *(end.time for end in ends.values())])
            if observed.timing.cure_time is None and first.well_observed_time() < times:
                times = first.well_observed_time()
                notes.append(
                    f"Risks are at time {times:g}, because after it a group has few subjects at "
                    "risk. For other times, use summary(times=...)."
                )
        notes += [f"{end.in_words('after')} Its curve ends then." for end in ends.values()]
        tables, options = (
            [flow_table(observed, self.counts)],
            (observed.heading, observed.wording, observed.alpha),
        )
        which = "risk" if observed.life_table is None else "survival"
        for name in shown:
            frame = self.at(times, which, cause=name)
            tables.append(risk_table(frame, "group", *options, which, which))
            if others:
                tables[-1].title = f"Share with {observed.words_for(name)}"
            if len(self.groups) > 1:
                contrasts = self.contrasts(times, which, reference=reference, cause=name)
                tables.append(contrast_table(contrasts, *options))
        if observed.timing.cure_time is None and not others:
            more_tables, more_notes = medians_and_test(observed, cause or "event")
            tables, notes = tables + more_tables, notes + more_notes
        what = "risk of each cause" if others else "risk of the event"
        if observed.life_table is not None:
            what = "net survival"
        elif cause not in (None, "event"):
            what = f"share with {observed.words_for(str(cause))}"
        return Report(f"{self.method} {what}{from_time(observed.risk_origin)}", tables, notes)


def observed_of(curves: RiskCurves) -> ObservedGroups:
    return curves._observed


def warnings_of(curves: RiskCurves) -> list[Finding]:
    return [finding for finding in curves._findings if finding.is_warning]


def _has_life_table(observed: ObservedGroups, table: LifeTable | None) -> bool:
    if observed.life_table is None or table is None:
        return observed.life_table is table
    return table.has_rates_of(observed.life_table)


def pooled_curves(each: Sequence[RiskCurves]) -> RiskCurves:
    def options_of(curves: RiskCurves) -> dict[str, Any]:
        observed = curves._observed
        return {
            "groups": curves.groups,
            "times": observed.timing,
            "formula or competing cause": (observed.expressions, observed.names),
            "weights, clusters or id": set(observed.rows.options) - {"event_after"},
            "alpha": observed.alpha,
            "background": _has_life_table(observed, first.life_table),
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
    cure_time: Any = None,
    include_cure_time: bool | None = None,
    competing: str | Mapping[str, str] | None = None,
    background: LifeTable | None = None,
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
    cure_time : float or str, optional
        Only events before this time count. A column gives each subject her own.
    competing : str or dict, optional
        An expression such as ``"cause == 1"`` for an event that rules out the one of interest.
        With it the curves are Aalen-Johansen, the risk in the world as it is; without it they
        are Kaplan-Meier, which takes such events for censoring. For several causes, give a dict of
        expressions by name, as in `competing_risks`.
    background : LifeTable, optional
        Estimate net survival by Pohar Perme's method, in which each patient counts as 1 / her
        expected survival since time 0. The event is then death from any cause. It cannot go with
        ``cure_time``, ``competing`` or undated events.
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
    timing = Timing.checked(
        {
            "cure_time": cure_time,
            "include_cure_time": include_cure_time,
            "start_time": start_time,
            "entry_lag": entry_lag,
        }
    )
    per_row = {
        "cure_time": cure_time if has_value_for_each_row(cure_time) else None,
        "event_after": event_after,
        "id": id,
        "freq_weights": freq_weights,
        "weights": weights,
        "groups": groups,
    }
    parsed, frame, scope = parse_formula(formula), snapshot(as_frame(data)), capture_scope(eval_env)
    life_table = checked_life_table(background, competing, cure_time)
    source = read_for_curves(parsed, competing, frame, scope, per_row, subset, life_table)
    grouped, remarks = in_groups_seen_together(source, Rules(timing, missing, is_for_model=False))
    grouped = replace(grouped, life_table=life_table)
    return _curves_of(grouped, remarks, parsed.left, alpha, Wording(checked_labels(labels)))


def _curves_of(
    grouped: Grouped, remarks: list[Finding], outcome_text: str, alpha: float, wording: Wording
) -> RiskCurves:
    source, kept = grouped.selection.source, grouped.selection.kept
    counts, findings = grouped.flow(), grouped.findings(wording)
    warn([finding for finding in findings if finding.is_warning])

    outcomes = [OutcomeDefinition.of(outcome_text, source.outcome, kept.rows.table)]
    for name, condition in competing_parts(source.outcome).items():
        outcomes.append(outcomes[0].for_competing_cause(condition, name, kept.rows.table))
    heading, wording = grouped.heading(wording)
    risks = [ObservedRisk([curve]) for curve in grouped.curves]
    columns_read = [column for each in source.expressions for column in each.columns]
    observed = ObservedGroups(
        risks=dict(zip(grouped.labels, risks, strict=True)),
        timing=grouped.selection.rules.timing,
        alpha=alpha,
        heading=heading,
        reference=grouped.reference,
        wording=wording.with_outcome(*outcomes),
        expressions=tuple(expression.code for expression in source.expressions),
        counts=kept.counts,
        outcomes=tuple(outcomes),
        columns_read=(*columns_read, *source.also_needed),
        life_table=grouped.life_table,
    )
    return RiskCurves(observed, counts, [*grouped.notes(), *remarks, *findings])
