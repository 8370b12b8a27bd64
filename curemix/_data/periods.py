"""Read and check the subjects' follow-up and their periods of exposure."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._messages import Finding, counted, listed, suggestion
from .._typing import Floats, Ints
from ..exceptions import DataWarning
from .gestation import are_dates
from .pieces import Intervals, kind_of
from .table import Table, holds_dates
from .times import is_before
from .unknown_codes import coded_numbers


@dataclass(frozen=True)
class Periods:
    """The periods that can be used, a count of the others by reason, and warnings about them."""

    usable: Intervals
    ignored: dict[str, int]
    findings: list[Finding]


def require_columns(table: Table, title: str, columns: dict[str, object]) -> None:
    """Check that each argument in ``columns`` names a column, unless it is an optional None."""
    for argument, name in columns.items():
        if name is None and argument in ("id", "stop"):
            continue
        if not isinstance(name, Hashable):
            raise ValueError(f"{argument} must be the name of a column of {title}.")
        if name not in table.frame.columns:
            hint = suggestion(str(name), table.frame.columns)
            if argument == "entry":
                hint += " If everyone is followed from time 0, pass data.assign(entry=0)."
            raise ValueError(f"{argument}={name!r} is not a column of {title}. {hint}")


def read_times(table: Table, name: Hashable) -> Floats:
    column, title = table[name], f"Column {name!r}"
    present = column.dropna()
    if holds_dates(column) or (len(present) and are_dates(present.head(100)).all()):
        raise ValueError(
            f"{title} holds dates or durations, not numbers. Convert dates with "
            "curemix.gestational_weeks(column, lmp=...), adding allow_outside=True for a drug's "
            "start and stop, or count from each subject's own time origin."
        )
    if kind_of(present) == "true or false":
        raise ValueError(f"{title} is true or false, not a time.")
    return table.numbers(column, title)


def number_subjects(cohort: Table, id: Hashable | None) -> tuple[Ints, pd.Index]:
    """Each row's subject, numbered from 0, and the ids in the order of those numbers."""
    if id is None:
        return np.arange(len(cohort)), pd.RangeIndex(len(cohort))
    subject, ids = _factorize(cohort.raw(id))
    blank = np.zeros(len(ids), dtype=bool)
    if ids.dtype.kind == "O":
        blank[:] = [isinstance(label, str) and not label.strip() for label in ids.tolist()]
    if (missing := np.append(blank, True)[subject]).any():
        raise ValueError(
            f"The id column {id!r} is missing in {cohort.name(missing)}. Give every subject an id."
        )
    return subject, ids


def _factorize(column: pd.Series) -> tuple[Ints, pd.Index]:
    codes, distinct = pd.factorize(column)
    return codes, pd.Index(distinct.to_numpy())


def periods_on_rows(
    cohort: Table, subject: Ints, start: Hashable, stop: Hashable | None, tolerance: float
) -> Periods:
    """Read the periods that stand on the cohort's own rows."""
    starts, stops = _start_and_stop(cohort, "data", start, stop, tolerance)
    stated = ~(np.isnan(starts) & np.isnan(stops))
    # After an earlier split, every piece of a row carries a copy of its period.
    copies = pd.DataFrame({"subject": subject, "start": starts, "stop": stops}).duplicated()
    stated &= ~copies.to_numpy()
    table = cohort.where(stated)
    return _sort_out(table, "data", subject[stated], starts[stated], stops[stated], [start, stop])


def periods_in_table(
    table: Table,
    id: Hashable,
    ids: pd.Index,
    start: Hashable,
    stop: Hashable | None,
    tolerance: float,
) -> Periods:
    """Read a table of periods, and find each one's subject among the cohort's ``ids``."""
    codes, distinct = _factorize(table.raw(id))
    in_cohort, in_periods = kind_of(ids), kind_of(distinct)
    if in_cohort and in_periods and in_cohort != in_periods:
        raise ValueError(
            f"The id column {id!r} holds {in_cohort} in data ({listed(ids[:3])}) but {in_periods} "
            f"in periods ({listed(distinct[:3])}), so none can match. Give both one type, for "
            f"example by reading both files with dtype={{{id!r}: str}}."
        )
    subject = np.append(ids.get_indexer(distinct), -1)[codes]
    starts, stops = _start_and_stop(table, "periods", start, stop, tolerance)
    return _sort_out(table, "periods", subject, starts, stops, [start, stop])


def _start_and_stop(
    table: Table, title: str, start: Hashable, stop: Hashable | None, tolerance: float
) -> tuple[Floats, Floats]:
    starts = read_times(table, start)
    stops = np.full(len(table), np.nan) if stop is None else read_times(table, stop)
    if (backwards := is_before(stops, starts, tolerance)).any():
        raise ValueError(
            f"The stop ({stop!r}) is before the start ({start!r}) in {table.name(backwards)} of "
            f"{title}. Both are times on the clock of entry and exit: the stop is not a duration. "
            "Leave it missing for an exposure that never stops."
        )
    return starts, stops


def _sort_out(
    table: Table,
    title: str,
    subject: Ints,
    starts: Floats,
    stops: Floats,
    columns: list[Hashable | None],
) -> Periods:
    unknown = subject < 0
    unstarted = np.isnan(starts) & ~unknown
    faults = {
        "unknown_id": (
            unknown,
            "whose id is missing or not in data",
            "Check how the ids are written. If those subjects were left out on purpose, leave "
            "out their periods too.",
        ),
        "no_start": (
            unstarted,
            "without a start",
            "For an exposure that began before entry, give any start early enough.",
        ),
    }
    findings = [
        Finding(
            DataWarning,
            f"Ignored {counted(rows.sum(), 'period')} {fault} ({table.name(rows)} of {title}). "
            f"{remedy}",
        )
        for rows, fault, remedy in faults.values()
        if rows.any()
    ]
    for column in dict.fromkeys(column for column in columns if column is not None):
        # Users write -1 on purpose for an exposure that began before the pregnancy.
        findings += coded_numbers(table.where(table[column].notna().to_numpy()), column, [-1])
    ignored = {reason: int(rows.sum()) for reason, (rows, _, _) in faults.items()}
    keep = ~(unknown | unstarted)
    stops = np.where(np.isnan(stops), np.inf, stops)
    return Periods(Intervals(subject[keep], starts[keep], stops[keep]), ignored, findings)
