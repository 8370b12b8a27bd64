"""The second stage of choosing rows: drop those that cannot be used, and count them.

A row counts under the first reason that applies. Each step checks the values that it needs only in
the rows that are still in, so a row that has been dropped is never the cause of a refusal here.
"""

from collections.abc import Hashable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from .._messages import check_choice, counted
from .._typing import Bools, Floats, Ints
from ..exceptions import RefusalError
from .at_risk import find_time_at_risk
from .follow_up import flags_where_known
from .formulas.factors import Factor, IncompleteRowsError, learn_factor
from .read import Source
from .rows import COLUMNS, Rows
from .stratify import stratified
from .subjects import require_constant
from .table import Table
from .tally import DROPPED, Tally
from .times import Timing


@dataclass(frozen=True)
class Rules:
    """The options that decide which rows stay.

    Attributes
    ----------
    missing : str
        The user's ``missing=``.
    is_for_model : bool
        Only a model needs contrasts for its factors. Those of model-free curves just name groups.
    is_step : bool
        Only a model with a step baseline has a cure time if none is given.
    """

    timing: Timing
    missing: str
    is_for_model: bool
    is_step: bool = False

    def __post_init__(self) -> None:
        check_choice("missing", self.missing, ("auto", "drop", "raise", "none"))


@dataclass(frozen=True)
class Gaps:
    """Where values are missing, as positions in the whole table.

    Attributes
    ----------
    lacking : dict
        The rows that lack each column, option or term, under the title that messages give it.
    only_exit : ndarray
        The rows that lack an exit time and nothing else.
    """

    lacking: Mapping[str, Ints] = field(default_factory=dict)
    only_exit: Ints = field(default_factory=lambda: np.zeros(0, dtype=np.intp))

    def in_words(self) -> list[str]:
        lacking = self.lacking.items()
        return [f"{title} is missing in {counted(len(rows), 'row')}." for title, rows in lacking]


@dataclass(frozen=True)
class Kept:
    """The ``rows`` that stay, with the formulas' ``factors`` as they were learnt on those rows.

    The ``tally`` and the ``gaps`` say why the others went. The ``counts`` are of subjects. The
    ``timing`` has any cure times that were read from a column.
    """

    rows: Rows
    factors: dict[str, Factor]
    tally: Tally
    gaps: Gaps
    counts: dict[str, int]
    timing: Timing


@dataclass(frozen=True)
class _Remaining:
    """The rows that are still in after some of the steps, and the record of the others."""

    table: Table
    tally: Tally
    gaps: Gaps


def drop_rows(source: Source, rules: Rules) -> Kept:
    """Drop by the subset, by missing values, by weights of 0 and by the clock, in that order."""
    remaining = _Remaining(Table(source.frame), _empty_tally(source), Gaps())
    remaining = _drop_outside_subset(source, remaining)
    complete = _drop_incomplete(source, rules, remaining)
    while True:
        remaining, per_row = _drop_weightless(source, rules, complete)
        if len(per_row.get("cure_time", ())):
            rules = replace(rules, timing=rules.timing.with_cure_times(per_row["cure_time"]))
        rows, tally, counts = _drop_never_at_risk(source, rules, remaining, per_row)
        try:
            factors, rows = _learn_factors(source, rules, rows)
        except IncompleteRowsError as error:
            # A term such as np.log(x) can be evaluated only once the rows are known. Where it is
            # undefined the row is incomplete after all, and the later steps must be done again.
            undefined = np.isin(complete.table.positions, rows.table.positions[error.rows])
            complete = _note_missing(rules, complete, f"The term {error.name!r}", undefined)
            complete = _drop(source, rules, complete, undefined, "dropped_missing")
        else:
            return Kept(rows, factors, tally, complete.gaps, counts, rules.timing)


def column_title(label: Hashable) -> str:
    """The key of a column in `Gaps.lacking`."""
    return f"Column {label!r}"


def _empty_tally(source: Source) -> Tally:
    values = {argument: option.values for argument, option in source.per_row.items()}
    entry = None
    if "id" in values and "entry" in source.outcome:
        everyone = Table(source.frame)
        # Entries put a subject's rows in order. If they cannot be read, the table's order serves.
        with suppress(ValueError):
            entry = everyone.numbers(source.outcome["entry"].series(everyone), "")
    return Tally.of_all(len(source.frame), values.get("freq_weights"), values.get("id"), entry)


def _drop_outside_subset(source: Source, everyone: _Remaining) -> _Remaining:
    if source.in_subset is None:
        return everyone
    # These are no part of the cohort, so their events do not count as left out.
    tally = everyone.tally.with_dropped(np.flatnonzero(~source.in_subset), "dropped_subset")
    return replace(everyone, table=everyone.table.where(source.in_subset), tally=tally)


def _drop_incomplete(source: Source, rules: Rules, remaining: _Remaining) -> _Remaining:
    table = remaining.table
    needed = _needed_besides_exit(source, table)
    # An event with a window may go without an exit.
    needs_exit: Bools | bool = True
    if "event_after" in source.per_row:
        needs_exit = source.per_row["event_after"].in_rows(table).isna().to_numpy()

    lacks_exit = np.zeros(len(table), dtype=bool)
    for label in source.outcome["exit"].columns:
        is_missing = pd.isna(table[label].array) & needs_exit
        remaining = _note_missing(rules, remaining, column_title(label), is_missing)
        lacks_exit |= is_missing
    lacks_other = np.zeros(len(table), dtype=bool)
    for title, column in needed.items():
        is_missing = pd.isna(column.array)
        remaining = _note_missing(rules, remaining, title, is_missing)
        lacks_other |= is_missing

    gaps = replace(remaining.gaps, only_exit=table.positions[lacks_exit & ~lacks_other])
    remaining = replace(remaining, gaps=gaps)
    return _drop(source, rules, remaining, lacks_exit | lacks_other, "dropped_missing")


def _needed_besides_exit(source: Source, table: Table) -> dict[str, pd.Series]:
    """The columns and options in which a row must have a value, by their titles."""
    expressions = [part for role, part in source.outcome.items() if role != "exit"]
    expressions += source.variables.values()
    labels = [label for expression in expressions for label in expression.columns]
    needed = {column_title(label): table[label] for label in (*labels, *source.also_needed)}
    for argument, option in source.per_row.items():
        if not COLUMNS[argument].may_be_missing:
            needed[option.title] = option.in_rows(table)
    return needed


def _drop_weightless(
    source: Source, rules: Rules, remaining: _Remaining
) -> tuple[_Remaining, dict[str, Floats]]:
    """Drop the rows of weight 0. Return also the per-row options of the others, as numbers."""
    table, options = remaining.table, source.per_row
    values = {
        argument: COLUMNS[argument].read(option.title, option.in_rows(table), table)
        for argument, option in options.items()
    }
    if (ids := source.ids_in(table)) is not None:
        of_subject = {options[a].title: values[a] for a in values if COLUMNS[a].of_subject}
        require_constant(values["id"].astype(np.intp), ids, of_subject)
    # The type of a time says how much rounding error it may have.
    if "event_after" in options and options["event_after"].values.dtype == np.float32:
        values["event_after"] = values["event_after"].astype(np.float32)

    weightless = np.zeros(len(table), dtype=bool)
    for argument, column in values.items():
        if COLUMNS[argument].is_weight:
            weightless |= column == 0
    remaining = _drop(source, rules, remaining, weightless, "dropped_zero_weight")
    return remaining, {argument: column[~weightless] for argument, column in values.items()}


def _drop_never_at_risk(
    source: Source, rules: Rules, remaining: _Remaining, per_row: Mapping[str, Floats]
) -> tuple[Rows, Tally, dict[str, int]]:
    """Drop the rows that have no time at risk. Nothing else goes, so the counts are final."""
    _require_rows(remaining)
    table, tally = remaining.table, remaining.tally
    enrolled, final = _ends_of_subjects(remaining)
    at_risk = find_time_at_risk(
        source.outcome,
        table,
        rules.timing,
        per_row,
        source.ids_in(table),
        is_step=rules.is_step,
        missing_values=" ".join(remaining.gaps.in_words()),
        enrolled=enrolled,
    )
    keep = np.ones(len(table), dtype=bool)
    for reason, is_dropped in at_risk.dropped.items():
        events = table.positions[is_dropped & at_risk.rows.event]
        tally = tally.with_dropped(table.positions[is_dropped], reason, events)
        keep &= ~is_dropped
    rows = replace(at_risk.rows, final=final).where(keep)
    _require_rows(replace(remaining, table=rows.table, tally=tally))

    if rules.is_for_model:
        rows = stratified(rows, source, rules.timing)
    counts = rows.count_outcomes() | tally.counts()
    if rows.strata is not None:
        counts["strata"] = rows.n_strata
    counts["entries_raised"] = rows.count_subjects(at_risk.raised[keep])
    counts["times_merged"] = rows.count_subjects(at_risk.merged[keep])
    if rows.subjects is not None:
        counts["rows"] = len(rows)
    return rows, tally, counts


def _ends_of_subjects(remaining: _Remaining) -> tuple[Floats | None, Ints | None]:
    """With ``id=``, when each row's subject was enrolled, and the position of her last row.

    Her first and last rows matter even if they were dropped.
    """
    tally, positions = remaining.tally, remaining.table.positions
    if tally.subjects is None:
        return None, None
    first, last = tally.ends()
    enrolled = tally.entry[first[positions]]
    is_order_known = not np.isnan(enrolled).any()
    return enrolled, last[positions] if is_order_known else None


def _learn_factors(source: Source, rules: Rules, rows: Rows) -> tuple[dict[str, Factor], Rows]:
    """Fix the levels, centres and knots on these rows, and give the rows their values."""
    factors, values, headcount = {}, {}, rows.uneven_headcount
    for name, expression in source.variables.items():
        factors[name], values[name] = learn_factor(
            name, expression, rows.table, headcount, rules.is_for_model
        )
    return factors, replace(rows, values=values)


def _note_missing(rules: Rules, remaining: _Remaining, title: str, rows: Bools) -> _Remaining:
    """Record that some rows lack a value, or refuse them if the user asked for that."""
    if not rows.any():
        return remaining
    if rules.missing in ("raise", "none"):
        raise RefusalError(
            "missing_values",
            f"{title} is missing in {remaining.table.name(rows)}. Fill those in, or pass "
            "missing='drop'.",
        )
    lacking = {**remaining.gaps.lacking, title: remaining.table.positions[rows]}
    return replace(remaining, gaps=replace(remaining.gaps, lacking=lacking))


def _drop(
    source: Source, rules: Rules, remaining: _Remaining, rows: Bools, reason: str
) -> _Remaining:
    if not rows.any():
        return remaining
    dropped = remaining.table.where(rows)
    events = _events_among(dropped, source, rules.timing)
    tally = remaining.tally.with_dropped(dropped.positions, reason, events)
    return replace(remaining, table=remaining.table.where(~rows), tally=tally)


def _events_among(dropped: Table, source: Source, timing: Timing) -> Ints | None:
    """The positions of the rows with an event that is not known to come after the cure time."""
    event, exit = source.outcome["event"], source.outcome["exit"]
    try:
        events = dropped.where(flags_where_known(event, dropped, "event"))
        times = events.numbers(exit.series(events), exit.title)
        last_counted: Floats | float = timing.last_counted
        if (own := source.per_row.get("cure_time")) is not None:
            last_counted = timing.last_counted_at(events.numbers(own.in_rows(events), own.title))
    except ValueError:
        # Dropped rows go unchecked, so an outcome that cannot be read counts as no event.
        return None
    return events.positions[~(times > last_counted)]


def _require_rows(remaining: _Remaining) -> None:
    if len(remaining.table):
        return
    counts = remaining.tally.counts()
    reasons = [f"{counts[key]:,} {text}" for key, text in DROPPED.items() if counts[key]]
    why = f"dropped {', '.join(reasons)}" if reasons else "the data are empty"
    sentences = [f"No rows are left: {why}.", *remaining.gaps.in_words()]
    raise RefusalError("no_rows_left", " ".join(sentences))
