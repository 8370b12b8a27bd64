"""Read the periods of an exposure, and refuse those that would put it at the wrong time."""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from .._messages import counted, listed
from .._typing import Floats, Ints
from ..exceptions import RefusalError
from .codes import refuse_codes
from .dates import are_dates
from .pieces import Intervals, kind_of
from .table import Table, holds_dates
from .times import is_before

# Fewer periods than this say nothing about the unit of a whole column.
_SEVERAL = 5


def find_subjects(periods: Table, id: Hashable, ids: pd.Index) -> Ints:
    """Each period's position among the cohort's ``ids``, or -1."""
    codes, distinct = pd.factorize(periods.raw(id))
    distinct = pd.Index(distinct.to_numpy())
    in_cohort, in_periods = kind_of(ids), kind_of(distinct)
    if in_cohort and in_periods and in_cohort != in_periods:
        raise RefusalError(
            "ids_do_not_match",
            f"The id column {id!r} holds {in_cohort} in data ({listed(ids[:3])}) but {in_periods} "
            f"in periods ({listed(distinct[:3])}), so none can match. Give both one type, for "
            f"example by reading both files with dtype={{{id!r}: str}}.",
        )
    if (has_no_id := (codes < 0) & periods.frame.notna().any(axis=1).to_numpy()).any():
        raise RefusalError(
            "missing_id",
            f"The id column {id!r} is missing in {periods.name(has_no_id)} of periods, so somebody "
            "would wrongly count as unexposed. Fill it in, or leave those periods out.",
        )
    positions = ids.get_indexer(distinct)
    unknown = distinct[positions < 0]
    misspelt = (
        unknown[_plain_ids(unknown).isin(_plain_ids(ids))] if in_cohort == "text" else unknown[:0]
    )
    if len(misspelt) or 0 < len(unknown) == len(distinct):
        raise RefusalError(
            "ids_do_not_match",
            f"periods has the id {listed(misspelt if len(misspelt) else unknown)}, which is not in "
            "data as it is written. Write the ids alike in both, with the same case, spaces and "
            "leading zeros.",
        )
    return np.append(positions, -1)[codes]


def _plain_ids(ids: pd.Index) -> pd.Index:
    return ids.astype(str).str.strip().str.casefold().str.lstrip("0").str.removesuffix(".0")


def read_times(table: Table, name: Hashable) -> Floats:
    column, title = table[name], f"Column {name!r}"
    present = column.dropna()
    if holds_dates(column) or (len(present) and are_dates(present.head(100)).all()):
        raise RefusalError(
            "dates_not_times",
            f"{title} holds dates or durations, not numbers. Convert dates with "
            "curemix.gestational_weeks(column, lmp=...), adding allow_outside=True for a drug's "
            "start and stop, or count from each subject's own time origin.",
        )
    if kind_of(present) == "true or false":
        raise RefusalError("not_a_time", f"{title} is true or false, not a time.")
    return table.numbers(column, title)


def read_periods(
    table: Table,
    subject: Ints,
    start: str,
    stop: str | None,
    value: str | None,
    tolerance: float,
    is_cohort: bool,
) -> tuple[Intervals, Floats | None, dict[str, int]]:
    """The periods that can be used, any doses of theirs, and a count of the others by reason."""
    title = "data" if is_cohort else "periods"
    starts = read_times(table, start)
    stops = np.full(len(table), np.nan) if stop is None else read_times(table, stop)
    if (backwards := is_before(stops, starts, tolerance)).any():
        raise RefusalError(
            "stop_before_start",
            f"The stop ({stop!r}) is before the start ({start!r}) in {table.name(backwards)} of "
            f"{title}. Both are times on the clock of entry and exit: the stop is not a duration. "
            "Leave it missing for an exposure that never stops.",
        )
    doses = np.zeros(len(table)) if value is None else _read_doses(table, value)
    is_period = np.ones(len(table), dtype=bool)
    # After an earlier split, every piece of a row carries a copy of its period.
    if is_cohort or "subject_id" in table.frame.attrs:
        stated = pd.DataFrame({"subject": subject, "start": starts, "stop": stops, "dose": doses})
        is_period = ~stated.duplicated().to_numpy()
        if is_cohort:
            is_period = is_period & ~(np.isnan(starts) & np.isnan(stops) & ~(doses > 0))
            _refuse_copies_that_differ(table, stated[is_period & ~np.isnan(starts)], value)
    known = is_period & (subject >= 0)
    # A row of periods that has nothing but an id stands for no exposure.
    is_blank = not is_cohort and table.frame.notna().sum(axis=1).to_numpy() <= 1
    no_start = known & np.isnan(starts)
    if (undated := no_start & ~np.asarray(is_blank)).any():
        raise RefusalError(
            "missing_start",
            f"The start ({start!r}) is missing in {table.name(undated)} of {title}, so those "
            "subjects would count as unexposed. Fill it in: for an exposure that began before "
            "entry, any start early enough will do. If they are no exposures, remove them.",
        )
    ignored = {"unknown_id": int((subject < 0).sum()), "no_start": int(no_start.sum())}
    # Users write -1 for "before the pregnancy", and in the cohort a late start means "never".
    intended = [-1, *(np.unique(starts[starts > 0]) if is_cohort else ())]
    refuse_codes(table.where(known), start, intended, "move it by a little")
    usable = known & ~np.isnan(starts)
    if stop is not None and (is_open := usable & np.isnan(stops)).any():
        latest = pd.Series(starts).groupby(subject).transform("max").to_numpy()
        if (is_refilled := is_open & (starts < latest)).any():
            raise RefusalError(
                "missing_stop",
                f"The stop ({stop!r}) is missing in {table.name(is_refilled)} of {title}, so those "
                "exposures would last for good, although a later one follows. If the stop is only "
                "unknown, fill it in from the usual length of a prescription. If there is none, "
                "make it infinite.",
            )
    stops = np.where(np.isnan(stops), np.inf, stops)
    periods = Intervals(subject[usable], starts[usable], stops[usable])
    if value is None:
        return periods, None, ignored
    _require_real_doses(table.where(usable), doses[usable], value, title)
    return periods, doses[usable], ignored


def _read_doses(table: Table, value: str) -> Floats:
    return table.numbers(table[value], f"value (column {value!r})")


def _refuse_copies_that_differ(table: Table, stated: pd.DataFrame, value: str | None) -> None:
    """``stated`` has the distinct periods of a cohort's own rows, indexed by their positions."""
    if (differs := stated.duplicated(["subject", "start", "stop"])).any():
        raise RefusalError(
            "changes_within_subject",
            f"The rows of a subject give one period different values of {value!r}, as in "
            f"{table.name(stated.index[differs])} of data. Give all its copies the same value. If "
            "they are separate prescriptions, which add up, pass them as periods.",
        )


def _require_real_doses(table: Table, doses: Floats, value: str, title: str) -> None:
    problems = [
        ("missing_values", np.isnan(doses), "missing"),
        ("negative_value", doses < 0, "negative"),
        ("infinite_value", np.isinf(doses), "infinite"),
    ]
    for code, rows, problem in problems:
        if rows.any():
            raise RefusalError(
                code,
                f"The value ({value!r}) is {problem} in {table.name(rows)} of {title}, so the dose "
                "in those periods is not known. Give each a number, 0 or more.",
            )
    # A code such as 999 could no longer be recognised once it was added to another dose.
    refuse_codes(table, value, (), "move it by a little")


def refuse_idle_periods(periods: Intervals, empty: int, exits: Floats, start: str) -> None:
    """All periods may be ``empty``, or most may come after everyone has left."""
    total, latest_exit = len(periods.start), np.fmax.reduce(exits, initial=-np.inf)
    if 0 < empty == total:
        raise RefusalError(
            "nobody_exposed",
            "Nobody is exposed, because in every period stop + carryover is not after start + lag. "
            "For single doses, say with carryover= how long the effect lasts.",
        )
    too_late = np.count_nonzero(periods.start > latest_exit)
    if too_late >= _SEVERAL and 2 * too_late > total:
        raise RefusalError(
            "exposure_after_follow_up",
            f"Of {counted(total, 'period')}, {too_late:,} start after the last exit of anyone "
            f"({latest_exit:g}), and so expose nobody. Check that {start!r} is in the same unit "
            "as entry and exit, and counts from the same origin.",
        )


def refuse_gaps_between_refills(periods: Floats, gaps: Floats) -> None:
    """From a first to a last day, a prescription ends one day before its refill begins."""
    shortest = gaps.min(initial=np.inf)
    count = int(np.count_nonzero(gaps < 1.001 * shortest))
    # A day is at most 1, in any unit that is used for prescriptions.
    if count >= max(_SEVERAL, len(gaps) / 4) and shortest <= min(1.001, np.median(periods) / 4):
        raise RefusalError(
            "gaps_between_periods",
            f"{counted(count, 'period')} start exactly {shortest:.4g} after the one before has "
            "stopped, and that time would count as unexposed. If stop is the last day of a "
            f"prescription, pass carryover={shortest:.10g}. If the gaps are real, pass "
            "carryover=0.",
        )
