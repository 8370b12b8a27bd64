"""Choose one set of rows for the outcome, both formulas and every option, and count the rest."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import bdtr, bdtrc

from .._messages import Finding, check_choice, counted, listed
from .._typing import Bools, Floats, Ints
from ..exceptions import DataWarning
from .follow_up import check_last_period, flags_where_known, follow_up
from .formulas.expressions import Expression
from .formulas.factors import Factor, IncompleteRowsError, learn_factor
from .levels import doubtful_labels
from .per_row import label_codes, read_subset, title_of, whole_column
from .rows import COLUMNS, Rows
from .subjects import (
    require_constant,
    smallest_by_subject,
    split_rows_without_id,
    split_table_without_id,
)
from .table import Table
from .times import Timing

DROPPED = {
    "dropped_subset": "outside the subset",
    "dropped_missing": "with missing values",
    "dropped_zero_weight": "with weight zero",
    "dropped_late_entry": "entering at or after the cure time",
    "dropped_before_start": "leaving by the start time",
    "dropped_no_follow_up": "leaving at entry",
    "dropped_within_lag": "leaving within the entry lag",
}
# The first three reasons follow from the user's data. The others follow from the clock.
_BY_USER, BY_THE_CLOCK = [0, 1, 2], list(DROPPED)[3:]
# Missing values take events out of proportion if they do so by this factor, beyond chance.
_DISPROPORTION, _BY_CHANCE = 1.5, 0.001


class RowReader:
    """Chooses the rows to use, and learns the formula's factors on them.

    Rows that are not for a ``model`` need no contrasts. Only a model whose baseline ``is_step`` has
    a cure time if none is given. A row must also have the columns that are ``also_needed``.

    Attributes
    ----------
    table : Table
        The rows that are still in.
    tally, factors, counts, findings
        What `read` dropped, learnt, counted and noticed.
    """

    def __init__(
        self,
        frame: pd.DataFrame,
        outcome: Mapping[str, Expression],
        timing: Timing,
        per_row: Mapping[str, Any],
        *,
        also_needed: Sequence[Hashable] = (),
        subset: Any = None,
        missing: str = "drop",
        model: bool = True,
        is_step: bool = False,
    ) -> None:
        check_choice("missing", missing, ("drop", "raise", "none"))
        self.frame, self.outcome, self.timing, self.missing = frame, outcome, timing, missing
        self.also_needed, self.model, self.is_step = also_needed, model, is_step
        given = {argument: value for argument, value in per_row.items() if value is not None}
        self.titles = {argument: title_of(argument, value) for argument, value in given.items()}
        self.per_row = {name: whole_column(name, value, frame) for name, value in given.items()}
        self.labels = {name: self.per_row[name] for name in given if COLUMNS[name].is_label}
        self.per_row |= {name: label_codes(labels) for name, labels in self.labels.items()}
        self.ids = self.labels.get("id")
        self.tally = Tally(len(frame), self.per_row.get("freq_weights"), self.per_row.get("id"))
        if self.ids is not None and "entry" in outcome:
            # Dropped rows go unchecked, so if their entries cannot be read they keep their order.
            with suppress(ValueError):
                self.tally.entry = Table(frame).numbers(outcome["entry"].series(Table(frame)), "")
        self.lacking: dict[str, Ints] = {}
        self.lacking_only_exit: Ints = np.zeros(0, dtype=np.intp)
        self.factors: dict[str, Factor] = {}
        self.counts: dict[str, int] = {}
        self.findings: list[Finding] = []
        self.table = Table(frame)
        if subset is not None:
            self._drop(~read_subset(subset, frame), "dropped_subset")

    def read(self, variables: Mapping[str, Expression]) -> Rows:
        """Select the rows that have all of ``variables``, and learn those as factors."""
        self._drop_incomplete(list(variables.values()))
        while True:
            complete, reasons = self.table, self.tally.reason.copy()
            rows, self.findings = self._select(), []
            try:
                for name, expression in variables.items():
                    self.factors[name], rows.values[name], findings = learn_factor(
                        name, expression, rows.table, rows.uneven_headcount, self.model
                    )
                    findings += expression.warnings_about(rows.table)
                    self.findings.extend(f._replace(terms=(name,)) for f in findings)
            except IncompleteRowsError as error:
                # A transform is undefined in some rows, so the choice starts again without them.
                undefined = np.isin(complete.positions, rows.table.positions[error.rows])
                self.table, self.tally.reason = complete, reasons
                self._note_missing(f"The term {error.name!r}", undefined)
                self._drop(undefined, "dropped_missing")
            else:
                self._check_outcome(rows)
                rows.table.forget()
                return rows

    def _check_outcome(self, rows: Rows) -> None:
        found = (f for part in self.outcome.values() for f in part.warnings_about(rows.table))
        self.findings += [*dict.fromkeys(found), *check_last_period(rows)]
        exit_title = f"column {listed(self.outcome['exit'].columns)}"
        lacking = self.lacking, self.lacking_only_exit, exit_title
        self.findings += self.tally.lost_events(Table(self.frame), *lacking, self.counts)
        flags = {f"Column {label!r}" for label in self.outcome["event"].columns}
        no_event = {title: lack for title, lack in self.lacking.items() if title in flags}
        self.findings += self.tally.lost_survivors(self.lacking, no_event, self.counts)
        if "competing" in self.outcome and self.lacking_only_exit.size:
            no_exit = Table(self.frame).take(self.lacking_only_exit)
            self.findings += undated_competing(self.outcome["competing"], no_exit)
        for name, labels in self.labels.items():
            self.findings += doubtful_labels(
                rows.table.align(labels), self.titles[name], rows.table
            )
        if rows.subjects is not None:
            self.findings += self.tally.lost_pieces(Table(self.frame), no_event)
        elif was_split := split_table_without_id(rows.table, rows.entry, rows.exit):
            self.findings += was_split
        elif rows.clusters is not None:
            self.findings += split_rows_without_id(rows.clusters, rows.entry, rows.exit)

    def _drop(self, rows: Bools, reason: str) -> None:
        if rows.any():
            if reason != "dropped_subset":
                self._note_events(self.table.where(rows))
            self.tally.drop(self.table.positions[rows], reason)
            self.table = self.table.where(~rows)

    def _note_events(self, dropped: Table) -> None:
        """Dropped rows go unchecked, so an outcome that cannot be read counts as no event."""
        event, exit = self.outcome["event"], self.outcome["exit"]
        with suppress(ValueError):
            events = dropped.where(flags_where_known(event, dropped, "event"))
            times = events.numbers(exit.series(events), exit.title)
            self.tally.was_event[events.positions] = ~(times > self.timing.last_counted)

    def _note_missing(self, title: str, rows: Bools) -> None:
        if rows.any():
            if self.missing != "drop":
                raise ValueError(
                    f"{title} is missing in {self.table.name(rows)}. Fill those in, or pass "
                    "missing='drop'."
                )
            self.lacking[title] = self.table.positions[rows]

    def _column(self, argument: str) -> pd.Series:
        return self.table.simplify(self.table.align(self.per_row[argument]), self.titles[argument])

    def _drop_incomplete(self, variables: list[Expression]) -> None:
        table, exit = self.table, self.outcome["exit"]
        others = [part for part in (*self.outcome.values(), *variables) if part is not exit]
        labels = [*(label for part in others for label in part.columns), *self.also_needed]
        needed = {f"Column {label!r}": table[label] for label in labels}
        required = (name for name in self.per_row if not COLUMNS[name].may_be_missing)
        needed |= {self.titles[name]: self._column(name) for name in required}
        incomplete, no_exit = np.zeros((2, len(table)), dtype=bool)
        # An event with a window may go without an exit.
        needs_exit: Bools | bool = True
        if "event_after" in self.per_row:
            needs_exit = self._column("event_after").isna().to_numpy()
        for label in exit.columns:
            rows = pd.isna(table[label].array) & needs_exit
            self._note_missing(f"Column {label!r}", rows)
            no_exit |= rows
        for title, column in needed.items():
            rows = pd.isna(column.array)
            self._note_missing(title, rows)
            incomplete |= rows
        if no_exit.any():
            self.lacking_only_exit = table.positions[no_exit & ~incomplete]
        self._drop(incomplete | no_exit, "dropped_missing")

    def _read_per_row(self) -> dict[str, Floats]:
        """Check the per-row arguments, and drop the rows of weight 0."""
        values = {
            argument: COLUMNS[argument].read(title, self._column(argument), self.table)
            for argument, title in self.titles.items()
        }
        if self.ids is not None:
            constant = {self.titles[a]: values[a] for a in values if COLUMNS[a].of_subject}
            require_constant(values["id"].astype(np.intp), self.table.align(self.ids), constant)
        weightless = np.zeros(len(self.table), dtype=bool)
        for argument, column in values.items():
            if COLUMNS[argument].is_weight:
                weightless |= column == 0
        self._drop(weightless, "dropped_zero_weight")
        return {argument: column[~weightless] for argument, column in values.items()}

    def _select(self) -> Rows:
        per_row = self._read_per_row()
        self._require_rows()
        ids = None if self.ids is None else self.table.align(self.ids)
        if "event_after" in per_row and self.per_row["event_after"].dtype == np.float32:
            per_row["event_after"] = per_row["event_after"].astype(np.float32)
        causes, enrolled, final = " ".join(self._causes()), None, None
        if ids is not None:
            # A subject's first and last rows matter even if they were dropped.
            first, final = (ends[self.table.positions] for ends in self.tally.ends())
            enrolled = self.tally.entry[first]
            final = None if np.isnan(enrolled).any() else final
        followed = follow_up(
            self.outcome, self.table, self.timing, per_row, ids, self.is_step, causes, enrolled
        )
        for reason, rows in followed.dropped.items():
            self.tally.drop(self.table.positions[rows], reason)
            self.tally.was_event[self.table.positions[rows & followed.rows.event]] = True
        keep = ~np.logical_or.reduce(list(followed.dropped.values()))
        selected = replace(followed.rows, final=final).where(keep)
        self.table = selected.table
        self._require_rows()
        self.counts = selected.count_outcomes() | self.tally.counts()
        self.counts["entries_raised"] = selected.count_subjects(followed.raised[keep])
        self.counts["times_merged"] = selected.count_subjects(followed.merged[keep])
        if selected.subjects is not None:
            self.counts["rows"] = len(selected)
        return selected

    def _causes(self) -> list[str]:
        lacking = self.lacking.items()
        return [f"{title} is missing in {counted(len(rows), 'row')}." for title, rows in lacking]

    def _require_rows(self) -> None:
        if not len(self.table):
            counts = self.tally.counts()
            reasons = [f"{counts[key]:,} {text}" for key, text in DROPPED.items() if counts[key]]
            why = f"dropped {', '.join(reasons)}" if reasons else "the data are empty"
            raise ValueError(" ".join([f"No rows are left: {why}.", *self._causes()]))


class Tally:
    """Why each row of the user's table was dropped, if it was.

    Attributes
    ----------
    reason : ndarray
        Each row's position in `DROPPED`, or -1 while it stays.
    was_event : ndarray
        Dropped rows that are known to end in an event before the cure time.
    """

    def __init__(self, size: int, freq_weights: pd.Series | None, ids: pd.Series | None) -> None:
        self.reason, self.was_event = np.full(size, -1, dtype=np.int8), np.zeros(size, dtype=bool)
        self.frequency: Floats = np.broadcast_to(1.0, size)
        if freq_weights is not None:
            # A dropped row's weight is never checked, so one that makes no sense counts as 1.
            if freq_weights.dtype.kind not in "fiu":
                freq_weights = pd.to_numeric(freq_weights.astype(object), errors="coerce")
            stated = freq_weights.to_numpy(dtype=float, na_value=np.nan)
            self.frequency = np.where((stated > 0) & (stated < np.inf), stated, 1)
        self.subjects: Ints | None = None
        self.entry: Floats = np.broadcast_to(np.nan, size)
        if ids is not None:
            # A row without an id counts as a subject of its own.
            self.subjects = np.where(ids.isna(), size + np.arange(size), ids).astype(np.intp)

    def drop(self, positions: Ints, reason: str) -> None:
        self.reason[positions] = list(DROPPED).index(reason)

    def subjects_left_out(self, among: Bools | bool = True) -> Ints:
        """The first row of each subject who was dropped, which takes the loss of all her rows."""
        gone = np.flatnonzero((self.reason >= 0) & among)
        if self.subjects is None:
            return gone
        return self.first_rows(gone[~np.isin(self.subjects[gone], self.subjects[self.reason < 0])])

    def first_rows(self, positions: Ints) -> Ints:
        """The earliest of each subject's rows among some ``positions``."""
        if self.subjects is None:
            return positions
        positions = positions[np.argsort(self.entry[positions], kind="stable")]
        return positions[np.unique(self.subjects[positions], return_index=True)[1]]

    def ends(self) -> tuple[Ints, Ints]:
        """For each row, the positions of its subject's earliest and latest rows."""
        if self.subjects is None:
            return np.arange(len(self.reason)), np.arange(len(self.reason))
        # A row outside the subset, or without a usable entry, is neither.
        is_usable = (self.entry >= 0) & (self.reason != list(DROPPED).index("dropped_subset"))
        found = []
        for key in (self.entry, -self.entry):
            key = np.where(is_usable, key, np.inf)
            rows = np.flatnonzero(key == smallest_by_subject(self.subjects, key))
            position = np.zeros(self.subjects.max(initial=0) + 1, dtype=np.intp)
            position[self.subjects[rows]] = rows
            found.append(position[self.subjects])
        return found[0], found[1]

    def counts(self, among: Bools | bool = True) -> dict[str, int]:
        """A subject who was dropped counts under the reason of her first row."""
        gone = self.subjects_left_out(among)
        events = self.was_event & (self.reason >= 0) & among
        partly = {}
        if self.subjects is not None:
            by_user = self.subjects[np.isin(self.reason, _BY_USER) & among]
            partly["rows_left_out"] = int(np.isin(by_user, self.subjects[self.reason < 0]).sum())
        totals = np.bincount(self.reason[gone], self.frequency[gone], len(DROPPED))
        by_reason = {reason: int(total) for reason, total in zip(DROPPED, totals, strict=True)}
        return by_reason | {"events_left_out": int(self.frequency[events].sum())} | partly

    def lost_events(
        self,
        table: Table,
        missing: Mapping[str, Ints],
        undated: Ints,
        exit_title: str,
        kept: Mapping[str, int],
    ) -> Iterator[Finding]:
        """Warn of events that were dropped for missing values.

        ``missing`` has the positions that lack each column, and ``undated`` those that lack only
        the exit. ``kept`` counts the subjects and events that are used.
        """
        if (undated := undated[self.was_event[undated]]).size:
            rows = table.name(undated)
            message = (
                f"{counted(self.frequency[undated].sum(), 'event')} had no exit time in "
                f"{exit_title} ({rows}) and had to be dropped, which makes the risk too low. To "
                "keep such events, pass event_after=, the last time at which each subject was "
                "known to be event-free."
            )
            yield Finding(DataWarning, message, rows)
        share = kept["events"] / kept["used"]
        for title, positions in missing.items():
            positions = np.setdiff1d(positions, undated) if undated.size else positions
            events = self.frequency[positions[self.was_event[positions]]].sum()
            if self.subjects is not None:
                positions = positions[np.unique(self.subjects[positions], return_index=True)[1]]
            subjects = max(self.frequency[positions].sum(), events)
            is_excess = events > _DISPROPORTION * share * subjects
            if is_excess and bdtrc(events - 1, int(subjects), share) < _BY_CHANCE:
                yield Finding(
                    DataWarning,
                    f"{title} is missing for {counted(subjects, 'subject')}, whose rows were "
                    f"dropped. {events:,.0f} of them had the event ({events / subjects:.0%}, "
                    f"against {share:.0%} of those kept), so the risk comes out too low. Fill in "
                    "the values by multiple imputation and combine the fits with pool, or leave "
                    "the column out.",
                )

    def lost_survivors(
        self, missing: Mapping[str, Ints], no_event: Mapping[str, Ints], kept: Mapping[str, int]
    ) -> Iterator[Finding]:
        """Warn if those dropped for a missing value had too few events, as undated births have."""
        # Some of them would have been dropped by the clock, so it is left out of the comparison.
        share = kept["events"] / (kept["used"] + sum(kept[reason] for reason in BY_THE_CLOCK))
        for title, positions in missing.items():
            is_lacking = np.bincount(positions, minlength=len(self.reason)) > 0
            for unknown in no_event.values():
                is_lacking[unknown] = False
            subjects = self.frequency[self.subjects_left_out(is_lacking)].sum()
            events = self.frequency[is_lacking & self.was_event].sum()
            is_deficit = _DISPROPORTION * events < share * subjects
            if is_deficit and bdtr(events, int(subjects), share) < _BY_CHANCE:
                yield Finding(
                    DataWarning,
                    f"{title} is missing for {counted(subjects, 'subject')}, whose rows were "
                    f"dropped. Only {events:,.0f} of them had the event ({events / subjects:.0%}, "
                    f"against {share:.0%} of the others), so the risk comes out too high. Fill in "
                    "the values. For an event-free subject without an exit, use her last contact, "
                    "or the cure time if she is known to have reached it.",
                )

    def lost_pieces(self, table: Table, no_event: Mapping[str, Ints]) -> Iterator[Finding]:
        """Warn of rows dropped for a missing event although the subject has other rows.

        ``no_event`` has the positions that lack each of the event's columns.
        """
        if self.subjects is None:
            return
        for title, positions in no_event.items():
            stays = np.isin(self.subjects[positions], self.subjects[self.reason < 0])
            if stays.any():
                rows = table.name(positions[stays])
                message = (
                    f"{title} is missing in {rows}, so that part of the subject's follow-up was "
                    "dropped and the rest kept. On a row that another follows, nothing has "
                    "happened yet: say so with a value such as 0."
                )
                yield Finding(DataWarning, message, rows)


def undated_competing(condition: Expression, no_exit: Table) -> list[Finding]:
    """Warn of competing events among the rows that were dropped for having no exit."""
    try:
        flags = flags_where_known(condition, no_exit, "competing event")
    except ValueError:
        # Dropped rows go unchecked, so an outcome that cannot be read counts as no event.
        return []
    if not flags.any():
        return []
    rows = no_exit.name(flags)
    message = (
        f"{condition.code!r} holds in {counted(flags.sum(), 'row')} without an exit time ({rows}), "
        "which had to be dropped. That makes the share of the competing cause too low. Give each a "
        "last contact, or else her entry time, as event_after, and draw dates with impute_dates."
    )
    return [Finding(DataWarning, message, rows)]
