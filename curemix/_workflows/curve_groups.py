"""Read the rows of model-free curves, and sort them into a group for each curve."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._data.causes import (
    as_roles,
    competing_parts,
    ending_in,
    named_endings,
    read_conditions,
)
from .._data.drop import Rules
from .._data.follow_up import NO_WINDOWS_WITH_COMPETING
from .._data.formulas.expressions import Expression
from .._data.formulas.parsing import Formula
from .._data.levels import find_levels, members_of
from .._data.life_table import LifeTable
from .._data.observation import latest_start, origin_of_risks
from .._data.read import Source, read_source
from .._data.row_selection import RowSelection, select_rows
from .._data.table import Table
from .._fitting.shared_period import from_shared_start
from .._messages import Finding, Remark
from .._report.labels import unknown_labels, unknown_levels
from .._report.notes import data_notes
from .._report.wording import Wording
from .._risks.answerable import origin_remark
from .._risks.grouping import MAX_GROUPS
from .._risks.net_survival import group_in_table, net_findings
from .._risks.observed import GroupInTable, check_curves, in_groups
from .._typing import Bools, Ints
from ..exceptions import DataWarning, RefusalError


def checked_life_table(background: Any, competing: Any, cure_time: Any) -> LifeTable | None:
    if background is None:
        return None
    if not isinstance(background, LifeTable):
        raise RefusalError(
            "needs_life_table",
            "Net survival weights each patient by her expected survival throughout follow-up, and "
            "a column of hazards gives only the rate at her exit. Pass a LifeTable as background=.",
        )
    for name, value in {"competing": competing, "cure_time": cure_time}.items():
        if value is not None:
            raise RefusalError(
                "conflicting_arguments",
                "Net survival sets every death, of any cause and at any time, against those that "
                f"the life table expects. So background= cannot go with {name}=.",
            )
    return background


def read_for_curves(
    formula: Formula,
    competing: Any,
    frame: pd.DataFrame,
    scope: Mapping[str, Any],
    per_row: Mapping[str, Any],
    subset: Any,
    life_table: LifeTable | None,
) -> Source:
    codes = dict(formula.outcome)
    if competing is not None:
        codes |= as_roles(read_conditions(competing))
        if per_row["event_after"] is not None:
            raise RefusalError("windows_with_competing", NO_WINDOWS_WITH_COMPETING)
    outcome = {role: Expression.resolve(code, frame, scope) for role, code in codes.items()}
    names = dict.fromkeys(code for term in formula.terms for code in term)
    variables = {code: Expression.resolve(code, frame, scope) for code in names}
    also_needed = [] if life_table is None else life_table.columns_in(frame)
    return read_source(frame, outcome, variables, per_row, subset, also_needed)


@dataclass(frozen=True)
class Grouped:
    """The rows that were selected, in groups.

    Attributes
    ----------
    cells : list
        For each group, its value of each variable. Only the combinations that occur are listed.
    group_of_row : ndarray
        Each row's position among the ``cells``.
    """

    selection: RowSelection
    cells: list[tuple[Any, ...]]
    group_of_row: Ints
    life_table: LifeTable | None = None

    @property
    def labels(self) -> list[Any]:
        """With one variable a group's label is its value. With several, it names them all."""
        names = list(self.selection.kept.factors)
        if len(names) == 1:
            return [value for (value,) in self.cells]
        if not names:
            return ["all"]
        return [
            ", ".join(f"{name}={value}" for name, value in zip(names, cell, strict=True))
            for cell in self.cells
        ]

    @property
    def members(self) -> list[Ints]:
        return members_of(self.group_of_row, len(self.cells))

    @cached_property
    def curves(self) -> list[GroupInTable]:
        rows = self.selection.kept.rows
        return [group_in_table(rows, members, self.life_table) for members in self.members]

    @property
    def reference(self) -> Any:
        """The group that the formula's contrasts compare the others with, if they name one."""
        factors = list(self.selection.kept.factors.values())
        return factors[0].reference if len(factors) == 1 else None

    def heading(self, wording: Wording) -> tuple[str, Wording]:
        """The variable whose values the groups are, and a wording that can name those values."""
        factors = list(self.selection.kept.factors.values())
        if len(factors) == 1:
            (factor,) = factors
            if factor.expression.is_labels_of(column := factor.expression.columns[0]):
                return str(column), Wording({**wording.labels, str(column): wording.factor(factor)})
        if not (wording.labels and factors):
            return "group", wording
        words = {
            f"group={label}": ", ".join(map(wording.factor_at, factors, cell))
            for label, cell in zip(self.labels, self.cells, strict=True)
        }
        return "group", Wording({**wording.labels, "group": "group", **words})

    def flow(self) -> pd.DataFrame:
        """Count each group's outcomes, and those of its subjects who were dropped."""
        frame, kept = self.selection.source.frame, self.selection.kept
        # A dropped row has a group only if its own values show which.
        dropped = Table(frame, np.flatnonzero(kept.tally.reason >= 0))
        for factor in kept.factors.values():
            dropped = dropped.where(~factor.expression.missing(dropped) & factor.by_row)
        values = [factor.labels(dropped) for factor in kept.factors.values()]

        lines, has_no_group = [], np.ones(len(frame), dtype=bool)
        for number, cell in enumerate(self.cells):
            matches = np.ones(len(dropped), dtype=bool)
            for column, value in zip(values, cell, strict=True):
                matches &= column.isin([value]).to_numpy()
            dropped_from_group = np.zeros(len(frame), dtype=bool)
            dropped_from_group[dropped.positions[matches]] = True
            has_no_group &= ~dropped_from_group
            outcomes = self._count_outcomes(self.group_of_row == number)
            lines.append(outcomes | kept.tally.counts(dropped_from_group))
        index = self.labels
        if any((rest := kept.tally.counts(has_no_group)).values()):
            lines.append(dict.fromkeys(lines[0], 0) | rest)
            index.append("(no group)")
        return pd.DataFrame(lines, pd.Index(index, name="group", tupleize_cols=False))

    def _count_outcomes(self, among: Bools) -> dict[str, int]:
        """The count of each named cause follows that of all the competing causes."""
        rows, counts = self.selection.kept.rows, {}
        named = [name for name in competing_parts(self.selection.source.outcome) if name]
        for kind, count in rows.count_outcomes(among).items():
            counts[kind] = count
            if kind == "competing":
                endings = named_endings(rows, ["event", *named])
                counts |= {key: rows.count_subjects(own & among) for key, own in endings.items()}
        return counts

    def _causes_never_seen(self) -> Iterator[Finding]:
        rows, conditions = self.selection.kept.rows, competing_parts(self.selection.source.outcome)
        for position, (name, condition) in enumerate(conditions.items(), 1):
            if ending_in(rows, [position]).any():
                continue
            words = "competing= is never true, so these are Kaplan-Meier curves. Check it."
            if name:
                words = f"No row ends in the cause {name!r}, which is {condition.code}. Check it."
            yield Finding(DataWarning, words, code="competing_never_happens")

    def findings(self, wording: Wording) -> list[Finding]:
        """What is doubtful about the rows, the curves, or the user's words for them."""
        source, rows = self.selection.source, self.selection.kept.rows
        return [
            *self.selection.findings,
            *self._causes_never_seen(),
            *(() if self.life_table is None else net_findings(rows, self.life_table)),
            *check_curves(rows, self.labels, self.curves),
            *unknown_labels(wording.labels, [*source.frame.columns, *source.variables]),
            *unknown_levels(wording.labels, source.frame),
        ]

    def notes(self) -> list[Finding]:
        """What a summary says about how the subjects were counted."""
        kept, lag = self.selection.kept, self.selection.rules.timing.entry_lag
        notes = list(data_notes(kept.counts))
        if kept.rows.subjects is not None:
            notes.append("A subject whose group changes is counted in each group that she was in.")
        if lag:
            notes.append(f"Follow-up starts {lag:g} after each subject's entry.")
        return [Finding(Remark, note, code="counts") for note in notes]


def in_groups_seen_together(source: Source, rules: Rules) -> tuple[Grouped, list[Finding]]:
    """Group the rows, from the time at which every group is seen. The remarks say when that is."""
    grouped, remarks = _grouped(source, rules), []
    members = dict(zip(in_groups(grouped.labels), grouped.members, strict=True))
    if late := latest_start(grouped.selection.kept.rows, members):
        grouped, remark = from_shared_start(
            late, rules.timing, lambda timing: _grouped(source, replace(rules, timing=timing))
        )
        remarks.append(remark)
    rows, timing = grouped.selection.kept.rows, grouped.selection.rules.timing
    if origin := origin_of_risks(rows, timing.start_time):
        remarks.append(origin_remark(origin, rows))
    return grouped, remarks


def _grouped(source: Source, rules: Rules) -> Grouped:
    selection = select_rows(source, rules)
    rows = selection.kept.rows
    cells: list[tuple[Any, ...]] = [()]
    group_of_row = np.zeros(len(rows), dtype=np.intp)
    # Each variable in turn divides the groups that those before it have made.
    for name, factor in selection.kept.factors.items():
        levels, level_of_row = factor.levels, rows.values[name]
        if levels is None:
            numbers, level_of_row = find_levels(pd.Series(level_of_row[:, 0]))
            levels = tuple(numbers)
        present, group_of_row = find_levels(pd.Series(group_of_row * len(levels) + level_of_row))
        if len(present) > MAX_GROUPS or factor.width > 1:
            raise RefusalError(
                "too_many_groups",
                f"{name!r} would make {len(present):,} curves, and the limit is {MAX_GROUPS}. Cut "
                "a numeric variable into a few groups, as in I(bmi > 25).",
            )
        pairs = (divmod(combination, len(levels)) for combination in present)
        cells = [(*cells[group], levels[level]) for group, level in pairs]
    return Grouped(selection, cells, group_of_row)
