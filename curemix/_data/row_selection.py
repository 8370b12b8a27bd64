"""One row mask for the outcome, both formulas and every per-row argument, with a tally."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._formula.expressions import Expression
from .._formula.factors import Factor, IncompleteRowsError, learn_factor
from .._messages import Finding, check_choice, counted, listed
from .._table.per_row import label_codes, read_numbers, read_subset, title_of, whole_column
from .._table.table import Table
from .._typing import Bools, Floats
from .observations import Observations
from .outcome import read_flags, read_outcome
from .times import Timing

DROPPED = {
    "dropped_subset": "outside the subset",
    "dropped_missing": "with missing values",
    "dropped_zero_weight": "with weight zero",
    "dropped_late_entry": "entering at or after the cure time",
    "dropped_before_start": "leaving by the start time",
    "dropped_no_follow_up": "leaving at entry",
}


class RowReader:
    """Chooses the rows to use, and learns the formula's factors on them.

    Rows that are not for a ``model`` need no contrasts, and get no cure time unless one is given.

    Attributes
    ----------
    reason_dropped : ndarray
        For each row of the table, its position in `DROPPED`, or -1 while it stays.
    factors, counts, findings
        What `read` learnt, counted and noticed.
    """

    def __init__(
        self,
        frame: pd.DataFrame,
        outcome: Mapping[str, Expression],
        timing: Timing,
        per_row: Mapping[str, Any],
        *,
        subset: Any = None,
        missing: str = "drop",
        model: bool = True,
    ) -> None:
        check_choice("missing", missing, ("drop", "raise", "none"))
        self.frame, self.outcome, self.timing, self.missing = frame, outcome, timing, missing
        self.model = model
        given = {argument: value for argument, value in per_row.items() if value is not None}
        self.titles = {argument: title_of(argument, value) for argument, value in given.items()}
        self.per_row = {name: whole_column(name, value, frame) for name, value in given.items()}
        if "groups" in self.per_row:
            self.per_row["groups"] = label_codes(self.per_row["groups"])
        self.reason_dropped = np.full(len(frame), -1, dtype=np.int8)
        self.frequency = np.broadcast_to(1.0, len(frame))
        if "freq_weights" in self.per_row:  # Only to count dropped rows, which go unchecked.
            column = self.per_row["freq_weights"]
            if column.dtype.kind not in "fiu":
                column = pd.to_numeric(column.astype(object), errors="coerce")
            stated = column.to_numpy(dtype=float, na_value=np.nan)
            self.frequency = np.where((stated > 0) & (stated < np.inf), stated, 1)
        self.incomplete: list[str] = []
        self.factors: dict[str, Factor] = {}
        self.counts: dict[str, int] = {}
        self.findings: list[Finding] = []
        self.table = Table(frame)
        if subset is not None:
            self._drop(~read_subset(subset, frame), "dropped_subset")

    def read(self, variables: Mapping[str, Expression]) -> Observations:
        """Select the rows that have all of ``variables``, and learn those as factors."""
        self._drop_incomplete([*self.outcome.values(), *variables.values()])
        while True:
            complete, reason_dropped = self.table, self.reason_dropped.copy()
            rows, self.findings = self._select(), []
            try:
                for name, expression in variables.items():
                    self.factors[name], rows.values[name], findings = learn_factor(
                        name, expression, rows.table, rows.freq_weights, self.model
                    )
                    findings += expression.warnings_about(rows.table)
                    self.findings.extend(f._replace(factor=name) for f in findings)
            except IncompleteRowsError as error:
                undefined = np.isin(complete.positions, rows.table.positions[error.rows])
                self.table, self.reason_dropped = complete, reason_dropped
                self._note_missing(f"The term {error.name!r}", undefined)
                self._drop(undefined, "dropped_missing")
            else:
                found = (
                    f for part in self.outcome.values() for f in part.warnings_about(rows.table)
                )
                self.findings.extend(dict.fromkeys(found))
                rows.table.forget()
                return rows

    def _drop(self, rows: Bools, reason: str) -> None:
        if rows.any():
            self.reason_dropped[self.table.positions[rows]] = list(DROPPED).index(reason)
            self.table = self.table.where(~rows)

    def _note_missing(self, title: str, rows: Bools) -> None:
        if rows.any():
            if self.missing != "drop":
                raise ValueError(
                    f"{title} is missing in {self.table.name(rows)}. Fill those in, or pass "
                    "missing='drop'."
                )
            self.incomplete.append(f"{title} is missing in {counted(rows.sum(), 'row')}.")

    def _column(self, argument: str) -> pd.Series:
        return self.table.simplify(self.table.align(self.per_row[argument]), self.titles[argument])

    def _drop_incomplete(self, expressions: list[Expression]) -> None:
        labels = dict.fromkeys(label for part in expressions for label in part.columns)
        columns = {f"Column {label!r}": self.table[label] for label in labels}
        columns |= {self.titles[argument]: self._column(argument) for argument in self.per_row}
        incomplete = np.zeros(len(self.table), dtype=bool)
        for title, column in columns.items():
            rows = column.isna().to_numpy()
            self._note_missing(title, rows)
            incomplete |= rows
        self._drop(incomplete, "dropped_missing")

    def _select(self) -> Observations:
        per_row: dict[str, np.ndarray] = {
            argument: read_numbers(argument, title, self._column(argument), self.table)
            for argument, title in self.titles.items()
        }
        weightless = np.zeros(len(self.table), dtype=bool)
        for argument in per_row.keys() & {"weights", "freq_weights"}:
            weightless |= per_row[argument] == 0
        self._drop(weightless, "dropped_zero_weight")
        self._require_rows()
        table, start = self.table, self.timing.start_time
        outcome = read_outcome(self.outcome, table, self.timing)
        per_row = {argument: values[~weightless] for argument, values in per_row.items()}
        if "competing" in self.outcome:
            per_row["competing"] = read_flags(self.outcome["competing"], table, "competing event")

        entry, exit, event = outcome.entry, outcome.exit, outcome.event
        early = exit <= (-np.inf if start is None else start)
        try:
            cure_time = self._cure_time(exit, event, early)
        except ValueError as error:
            if not self.incomplete:
                raise
            causes = ["Rows were dropped first, which may be the cause.", *self.incomplete]
            raise ValueError(" ".join([str(error), *causes])) from None
        late = entry >= cure_time
        instant = (entry == exit) & ~late & ~early
        if (rows := instant & (event | per_row.get("competing", False))).any():
            raise ValueError(
                f"An event has entry == exit in {table.name(rows)}, so it was never at risk: "
                "follow-up covers (entry, exit]. If both fell in one day or week, move entry "
                "back by half a unit."
            )
        keep = ~(late | early | instant)
        for rows, reason in (
            (late, "late_entry"),
            (early, "before_start"),
            (instant, "no_follow_up"),
        ):
            self.reason_dropped[table.positions[rows]] = list(DROPPED).index(f"dropped_{reason}")
        self.table = table.where(keep)
        self._require_rows()

        entry, exit, event = entry[keep], exit[keep], event[keep]
        raised = np.zeros(len(exit), dtype=bool) if start is None else entry < start
        entry[raised] = start or 0.0
        per_row = {argument: values[keep] for argument, values in per_row.items()}
        clusters = per_row.get("groups")
        cured = exit >= cure_time
        selected = Observations(
            self.table,
            entry,
            exit,
            event=event & ~cured,
            later_event=event & cured,
            cure_time=cure_time,
            freq_weights=per_row.get("freq_weights"),
            sampling_weights=per_row.get("weights"),
            clusters=None if clusters is None else np.unique(clusters, return_inverse=True)[1],
            offset=per_row.get("offset"),
            latency_offset=per_row.get("latency_offset"),
            competing=per_row.get("competing"),
        )
        self.counts = selected.count_outcomes() | self.dropped()
        self.counts["entries_raised"] = int(selected.frequency[raised].sum())
        self.counts["times_merged"] = int(selected.frequency[outcome.merged[keep]].sum())
        return selected

    def dropped(self, among: Bools | None = None) -> dict[str, int]:
        """Count the subjects left out for each reason."""
        gone = self.reason_dropped >= 0 if among is None else (self.reason_dropped >= 0) & among
        totals = np.bincount(self.reason_dropped[gone], self.frequency[gone], len(DROPPED))
        return {reason: int(total) for reason, total in zip(DROPPED, totals, strict=True)}

    def _require_rows(self) -> None:
        if not len(self.table):
            reasons = [f"{n:,} {DROPPED[reason]}" for reason, n in self.dropped().items() if n]
            why = f"dropped {', '.join(reasons)}" if reasons else "the data are empty"
            raise ValueError(" ".join([f"No rows are left: {why}.", *self.incomplete]))

    def _cure_time(self, exit: Floats, event: Bools, early: Bools) -> float:
        code, cure_time = self.outcome["event"].code, self.timing.cure_time
        if not event.any():
            seen = [
                f"Column {label!r} has the values {listed(self.table[label].unique())}."
                for label in self.outcome["event"].columns
            ]
            raise ValueError(
                " ".join(
                    [f"There are no events: {code!r} is never 1 or true in the rows used.", *seen]
                )
            )
        times = exit[event & ~early]
        if not times.size:
            raise ValueError(
                f"There are no events after start_time={self.timing.start_time:g}: the last is at "
                f"{exit[event].max():g}. Choose an earlier start, in the unit of the exit times."
            )
        if cure_time is None:
            return float(np.nextafter(times.max(), np.inf)) if self.model else np.inf
        if exit.max() < cure_time:
            raise ValueError(
                f"Nobody reaches cure_time={cure_time:g}: follow-up ends at {exit.max():g}. Are "
                "both in one unit, days or weeks? If cure is never observed, pass cure_time=None."
            )
        if times.min() >= cure_time:
            raise ValueError(
                f"There are no events before cure_time={cure_time:g}: they run from "
                f"{times.min():g} to {times.max():g}. Are both in one unit, days or weeks?"
            )
        return cure_time
