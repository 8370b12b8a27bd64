"""Choose one set of rows for the outcome, both formulas and every option, and count the rest."""

from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._messages import Finding, check_choice, counted, listed
from .._typing import Bools, Floats, Ints
from ..exceptions import RefusalError
from .codes import refuse_joining_labels
from .follow_up import flags_where_known, follow_up
from .formulas.expressions import Expression, check_values
from .formulas.factors import Factor, IncompleteRowsError, learn_factor
from .missing import (
    Bias,
    early_leavers_without_outcome,
    lost_pieces,
    refuse_or_note,
    too_few_events,
    too_many_events,
    undated_competing,
    undated_events,
)
from .per_row import label_codes, read_subset, title_of, whole_column
from .rows import COLUMNS, Rows
from .subjects import refuse_split_clusters, refuse_split_table, require_constant
from .table import Table
from .tally import DROPPED, Tally
from .times import Timing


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
        missing: str = "auto",
        model: bool = True,
        is_step: bool = False,
    ) -> None:
        check_choice("missing", missing, ("auto", "drop", "raise", "none"))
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
            rows = self._select()
            try:
                for name, expression in variables.items():
                    self.factors[name], rows.values[name] = learn_factor(
                        name, expression, rows.table, rows.uneven_headcount, self.model
                    )
            except IncompleteRowsError as error:
                # A transform is undefined in some rows, so the choice starts again without them.
                undefined = np.isin(complete.positions, rows.table.positions[error.rows])
                self.table, self.tally.reason = complete, reasons
                self._note_missing(f"The term {error.name!r}", undefined)
                self._drop(undefined, "dropped_missing")
            else:
                self._check_values(rows, variables.values())
                self.findings = list(refuse_or_note(self._biases(rows), self.missing))
                rows.table.forget()
                return rows

    def _check_values(self, rows: Rows, variables: Iterable[Expression]) -> None:
        times = dict.fromkeys(self.outcome["exit"].columns, (*self.timing.anchors, *_filler(rows)))
        check_values([*self.outcome.values(), *variables], rows.table, times)
        for name, labels in self.labels.items():
            refuse_joining_labels(rows.table.align(labels), self.titles[name], rows.table)
        if rows.subjects is None:
            refuse_split_table(rows.table, rows.entry, rows.exit, rows.ended)
            if rows.clusters is not None:
                refuse_split_clusters(rows.clusters, rows.entry, rows.exit, rows.ended)

    def _biases(self, rows: Rows) -> Iterator[Bias]:
        everyone, tally, no_exit = Table(self.frame), self.tally, self.lacking_only_exit
        flags = {f"Column {label!r}" for label in self.outcome["event"].columns}
        no_event = {title: lack for title, lack in self.lacking.items() if title in flags}
        yield from undated_events(tally, everyone, no_exit, listed(self.outcome["exit"].columns))
        if "competing" in self.outcome and no_exit.size:
            yield from undated_competing(self.outcome["competing"], everyone.take(no_exit))
        yield from too_many_events(tally, self.lacking, no_exit, self.counts)
        yield from too_few_events(tally, self.lacking, no_event, self.counts)
        yield from early_leavers_without_outcome(self.outcome["exit"], rows, tally, no_event)
        yield from lost_pieces(tally, everyone, no_event)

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
            if self.missing in ("raise", "none"):
                raise RefusalError(
                    "missing_values",
                    f"{title} is missing in {self.table.name(rows)}. Fill those in, or pass "
                    "missing='drop'.",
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
            raise RefusalError(
                "no_rows_left", " ".join([f"No rows are left: {why}.", *self._causes()])
            )


def _filler(rows: Rows) -> list[float]:
    """A number such as 999 as the exit of most who are event-free only means "much later"."""
    is_last = rows.exit == rows.exit.max()
    has_event = rows.ended | rows.later_event
    is_filler = (
        not has_event[is_last].any() and is_last.sum() > (rows.is_last & ~has_event).sum() / 2
    )
    return [rows.exit.max()] if is_filler else []
