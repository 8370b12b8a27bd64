"""Split a cohort's rows where an exposure starts or stops."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._messages import counted, listed, suggestion
from .._typing import Floats, Ints
from ..exceptions import RefusalError
from .codes import refuse_codes
from .dates import are_dates
from .pieces import Intervals, Pieces, Timeline, censored_values, kind_of, table_of_pieces
from .table import Table, as_frame, blanks_among, holds_dates
from .times import is_before, one_time, rounding_of

# Fewer periods than this say nothing about the unit of a whole column.
_SEVERAL = 5


def split_at_exposure(
    data: Any,
    periods: Any = None,
    *,
    start: str,
    stop: str | None = None,
    id: str | None = None,
    name: str = "exposed",
    lag: float = 0,
    carryover: float | None = None,
    entry: str = "entry",
    exit: str = "exit",
    outcome: str | Sequence[str] = "event",
    censored: Any = 0,
) -> pd.DataFrame:
    """Split follow-up into pieces, in each of which a subject is exposed or is not.

    A subject is exposed on (``start + lag``, ``stop + carryover``]: not yet at the first of these
    times, and still at the second. Periods that overlap or touch are merged. Fit the result with
    ``id=``, so that her pieces count as one subject. For a second drug, split the result again
    with the same ``id`` and another ``name``.

    Parameters
    ----------
    data : DataFrame
        The cohort. With ``id``, a subject may have several rows that do not overlap.
    periods : DataFrame, optional
        A table of prescriptions, with any number of rows for a subject. It needs ``id``.
    start, stop : str
        The columns of ``periods``, or else of ``data``, that say when exposure starts and stops.
        They are on the clock of entry and exit, and may lie outside follow-up; convert dates
        with `gestational_weeks`. In ``data``, a missing start means never exposed. Without a
        stop, exposure lasts for good.
    id : str, optional
        The column that identifies a subject, in both tables. In a pregnancy cohort the subject
        is the pregnancy, not the woman. The default is the column that an earlier split used, or
        else one named ``id``. If there is neither, a column ``id`` is added to number the rows.
    name : str, default "exposed"
        The name of the new 0/1 column.
    lag, carryover : float, optional
        How long after the start an exposure takes effect, and how long after the stop it lasts.
        Both are 0 by default.
        For a single dose, name one column as both ``start`` and ``stop``, and give a carry-over.
    entry, exit : str
        The columns of ``data`` that bound follow-up.
    outcome : str or list of str, default "event"
        Every column that says how follow-up ended. Only a row's last piece keeps these values.
        All other columns are copied to every piece.
    censored : scalar or dict, default 0
        What the earlier pieces get in the ``outcome`` columns, or a value for each column, as in
        ``{"outcome": "ongoing", "last_seen": None}``. None means missing.

    Returns
    -------
    DataFrame
        A new table with one row for each piece, which keeps the index label of its row in
        ``data``. ``attrs["ignored"][name]`` counts the periods that played no part:

        =====================  ===============================================================
        ``unknown_id``         the id is not in ``data``
        ``no_start``           the row is blank but for its id
        ``no_length``          ``stop + carryover`` is not after ``start + lag``
        ``outside_follow_up``  the period shares no time with the subject's follow-up
        =====================  ===============================================================

    Raises
    ------
    ValueError
        If exposure would be misplaced: a period lacks its id or its start, or lacks its stop though
        another follows; an id is written in two ways; a start is a code such as -99; no period has
        any length, or most start after everyone has left; or a row is split although it has neither
        an exit nor a last contact. Also if many refills leave the same brief gap, unless you pass
        ``carryover``, which may be 0.

    Notes
    -----
    No row is lost. A row without an entry stays whole, for the model to drop and count; if the
    exposure changes before its exit, ``name`` is missing there. A row without an exit is taken
    as open-ended, and its last piece keeps the missing exit.

    For events without a date, list the column that the model gets as ``event_after`` in
    ``outcome``, with None in ``censored``. If the exposure changes within the window, nobody knows
    in which piece the event fell: the model refuses the row, and `impute_dates` is needed.

    Examples
    --------
    >>> import pandas as pd
    >>> import curemix as cm
    >>> cohort = pd.DataFrame({"id": [1, 2], "entry": [6, 8], "exit": [14, 40], "event": [1, 0]})
    >>> drug = pd.DataFrame({"id": [1, 2, 2, 2], "from": [9, 2, 7, 44], "to": [20, 9, 11, 48]})
    >>> pieces = cm.split_at_exposure(cohort, drug, id="id", start="from", stop="to", carryover=1)
    >>> pieces
       id  entry  exit  event  exposed
    0   1      6     9      0        0
    0   1      9    14      1        1
    1   2      8    12      0        1
    1   2     12    40      0        0
    >>> pieces.attrs["ignored"]["exposed"]
    {'unknown_id': 0, 'no_start': 0, 'no_length': 0, 'outside_follow_up': 1}
    """
    is_carryover_stated = carryover is not None
    lag, carryover = (
        one_time("lag", lag),
        one_time("carryover", 0 if carryover is None else carryover),
    )
    cohort = Table(as_frame(data))
    source = cohort if periods is None else Table(as_frame(periods))
    id = _id_column(cohort.frame, id, needed=periods is not None)
    _require_columns(cohort, "data", id=id, entry=entry, exit=exit)
    _require_columns(
        source, "data" if periods is None else "periods", id=id, start=start, stop=stop
    )
    blanks = censored_values(cohort, outcome, censored)
    _check_names(cohort, name, [id or "id", entry, exit, *blanks])

    clocks = [cohort.raw(entry), cohort.raw(exit), source.raw(start), source.raw(stop or start)]
    tolerance = rounding_of(clock.dtype for clock in clocks)
    subject, ids = _number_subjects(cohort, id)
    entries, exits = _follow_up(cohort, entry, exit, tolerance)
    owner = subject if periods is None else _find_subjects(source, id, ids)
    stated, ignored = _read_periods(source, owner, start, stop, tolerance, periods is None)

    has_entry = ~np.isnan(entries)
    rows = Intervals(
        subject, np.where(has_entry, entries, 0), np.where(np.isnan(exits), np.inf, exits)
    )
    in_effect = Intervals(stated.subject, stated.start + lag, stated.stop + carryover)
    timeline = Timeline(rows, in_effect, tolerance, shift=max(lag, carryover))
    _refuse_overlaps(cohort, timeline.overlapping_rows(has_entry), ids, subject)
    # Later pieces of a row without an entry would look complete, and the model would use them.
    pieces, changes = timeline.cut(splittable=has_entry)
    _refuse_idle_periods(stated, timeline.empty_periods, exits, start)
    if not is_carryover_stated:
        _refuse_gaps_between_refills(*timeline.lengths())
    _refuse_cut_without_last_contact(cohort, pieces, exits, blanks)

    result = table_of_pieces(cohort, pieces, entry, exit, blanks)
    if id is None:
        result["id"] = pieces.row
    undecided = (changes & ~has_entry)[pieces.row]
    exposed = pieces.exposed.astype(np.int64)
    result[name] = np.where(undecided, np.nan, exposed) if undecided.any() else exposed
    ignored |= {
        "no_length": timeline.empty_periods,
        "outside_follow_up": timeline.periods_outside(),
    }
    earlier = cohort.frame.attrs.get("ignored")
    reports = {**earlier, name: ignored} if isinstance(earlier, dict) else {name: ignored}
    result.attrs = {**cohort.frame.attrs, "ignored": reports, "subject_id": id or "id"}
    result.attrs["outcome_columns"] = list(blanks)
    return result


def _id_column(frame: pd.DataFrame, id: str | None, needed: bool) -> str | None:
    if id is not None:
        return id
    # New numbers for the pieces of an earlier split would turn each of them into a subject.
    for known in (frame.attrs.get("subject_id"), "id"):
        if known is not None and known in frame.columns:
            return str(known)
    if needed:
        raise RefusalError(
            "needs_id", "With periods, pass id=, the column that names the subject in both tables."
        )
    return None


def _require_columns(table: Table, title: str, **columns: object) -> None:
    """Check that each argument in ``columns`` names a column, unless it is an optional None."""
    for argument, name in columns.items():
        if name is None and argument in ("id", "stop"):
            continue
        if not isinstance(name, Hashable):
            raise RefusalError(
                "bad_argument", f"{argument} must be the name of a column of {title}."
            )
        if name not in table.frame.columns:
            hint = suggestion(str(name), table.frame.columns)
            if argument == "entry":
                hint += " If everyone is followed from time 0, pass data.assign(entry=0)."
            raise RefusalError(
                "no_such_column", f"{argument}={name!r} is not a column of {title}. {hint}"
            )


def _check_names(cohort: Table, name: str, roles: list[Hashable]) -> None:
    if not isinstance(name, str) or not name:
        raise RefusalError("bad_argument", f"name must be text, such as 'exposed', not {name!r}.")
    if name in cohort.frame.columns or name in roles:
        raise RefusalError(
            "column_exists",
            f"There is already a column {name!r}. Pass another name= for the new exposure.",
        )
    if len(set(roles)) < len(roles):
        raise RefusalError(
            "bad_argument",
            f"id, entry, exit and outcome must be different columns, not {listed(roles, 20)}.",
        )


def _number_subjects(cohort: Table, id: Hashable | None) -> tuple[Ints, pd.Index]:
    """Each row's subject, numbered from 0, and the ids in the order of those numbers."""
    if id is None:
        return np.arange(len(cohort)), pd.RangeIndex(len(cohort))
    subject, ids = pd.factorize(cohort.raw(id))
    if (missing := (subject < 0) | np.isin(subject, blanks_among(ids))).any():
        raise RefusalError(
            "missing_id",
            f"The id column {id!r} is missing in {cohort.name(missing)}. Give every subject an id.",
        )
    return subject, pd.Index(ids.to_numpy())


def _find_subjects(periods: Table, id: Hashable, ids: pd.Index) -> Ints:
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


def _read_times(table: Table, name: Hashable) -> Floats:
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


def _follow_up(cohort: Table, entry: str, exit: str, tolerance: float) -> tuple[Floats, Floats]:
    entries, exits = _read_times(cohort, entry), _read_times(cohort, exit)
    if (backwards := is_before(exits, entries, tolerance)).any():
        raise RefusalError(
            "exit_before_entry",
            f"Exit ({exit!r}) is before entry ({entry!r}) in {cohort.name(backwards)}. Both times "
            "are on one clock: exit is not a duration since entry.",
        )
    return entries, exits


def _read_periods(
    table: Table, subject: Ints, start: str, stop: str | None, tolerance: float, is_cohort: bool
) -> tuple[Intervals, dict[str, int]]:
    """The periods that can be used, and a count of the others by reason."""
    title = "data" if is_cohort else "periods"
    starts = _read_times(table, start)
    stops = np.full(len(table), np.nan) if stop is None else _read_times(table, stop)
    if (backwards := is_before(stops, starts, tolerance)).any():
        raise RefusalError(
            "stop_before_start",
            f"The stop ({stop!r}) is before the start ({start!r}) in {table.name(backwards)} of "
            f"{title}. Both are times on the clock of entry and exit: the stop is not a duration. "
            "Leave it missing for an exposure that never stops.",
        )
    is_period = np.ones(len(table), dtype=bool)
    if is_cohort:
        # After an earlier split, every piece of a row carries a copy of its period.
        copies = pd.DataFrame({"subject": subject, "start": starts, "stop": stops}).duplicated()
        is_period = ~(np.isnan(starts) & np.isnan(stops)) & ~copies.to_numpy()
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
    return Intervals(subject[usable], starts[usable], stops[usable]), ignored


def _refuse_overlaps(cohort: Table, overlapping: Ints, ids: pd.Index, subject: Ints) -> None:
    if overlapping.size:
        named = listed(ids[pd.unique(subject[overlapping])])
        raise RefusalError(
            "rows_overlap",
            f"Rows with the same id overlap in time: id {named} ({cohort.name(overlapping)}). A "
            "subject's rows must follow one another, and only the last may lack an exit. If they "
            "are one woman's pregnancies, pass as id= a column that tells pregnancies apart. If "
            "they are prescriptions, pass them as periods.",
        )


def _refuse_idle_periods(periods: Intervals, empty: int, exits: Floats, start: str) -> None:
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


def _refuse_gaps_between_refills(periods: Floats, gaps: Floats) -> None:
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


def _refuse_cut_without_last_contact(
    cohort: Table, pieces: Pieces, exits: Floats, blanks: Mapping[Hashable, Any]
) -> None:
    """The model checks a cut against a last contact. Without one, nothing would."""
    doubtful = np.isnan(exits) & (np.bincount(pieces.row, minlength=len(exits)) > 1)
    for column, value in blanks.items():
        if value is None and kind_of(cohort.raw(column)) == "numbers":
            doubtful &= cohort[column].isna().to_numpy()
    if doubtful.any():
        raise RefusalError(
            "exit_unknown_at_change",
            f"The exit is missing in {cohort.name(doubtful)}, and nothing shows that follow-up "
            "lasted until the exposure changed, yet the earlier pieces would say so. If a column "
            "holds the last contact before an undated event, list it in outcome=, with None "
            "in censored=. Otherwise give those rows an exit, or remove the starts and stops that "
            "follow the last contact.",
        )
