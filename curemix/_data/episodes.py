"""Split a cohort's rows where an exposure starts or stops."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._messages import listed, suggestion
from .._typing import Floats, Ints
from ..exceptions import RefusalError
from .periods import (
    find_subjects,
    read_periods,
    read_times,
    refuse_gaps_between_refills,
    refuse_idle_periods,
)
from .pieces import Intervals, Pieces, Timeline, censored_values, kind_of, table_of_pieces
from .table import Table, as_frame, blanks_among
from .times import is_before, one_time, rounding_of


def split_at_exposure(
    data: Any,
    periods: Any = None,
    *,
    start: str,
    stop: str | None = None,
    value: str | None = None,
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
    times, and still at the second. Periods that overlap or touch are merged, unless they have a
    ``value``. Fit the result with ``id=``, so that her pieces count as one subject. For a second
    drug, split the result again with the same ``id`` and another ``name``.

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
    value : str, optional
        A column beside ``start`` with each period's dose, which is a number, 0 or more. The new
        column holds it during the period, and 0 outside. Periods that overlap add up, also where
        they do so only through their carry-over.
    id : str, optional
        The column that identifies a subject, in both tables. In a pregnancy cohort the subject
        is the pregnancy, not the woman. The default is the column that an earlier split used, or
        else one named ``id``. If there is neither, a column ``id`` is added to number the rows.
    name : str, default "exposed"
        The name of the new column, which without ``value`` is 0 or 1.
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
        ``carryover``, which may be 0; and if a ``value`` is missing, negative or no number.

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
    title = "data" if periods is None else "periods"
    _require_columns(source, title, id=id, start=start, stop=stop, value=value)
    blanks = censored_values(cohort, outcome, censored)
    _check_names(cohort, name, [id or "id", entry, exit, *blanks])

    clocks = [cohort.raw(entry), cohort.raw(exit), source.raw(start), source.raw(stop or start)]
    tolerance = rounding_of(clock.dtype for clock in clocks)
    subject, ids = _number_subjects(cohort, id)
    entries, exits = _follow_up(cohort, entry, exit, tolerance)
    owner = subject if periods is None else find_subjects(source, id, ids)
    stated, doses, ignored = read_periods(
        source, owner, start, stop, value, tolerance, periods is None
    )

    has_entry = ~np.isnan(entries)
    rows = Intervals(
        subject, np.where(has_entry, entries, 0), np.where(np.isnan(exits), np.inf, exits)
    )
    in_effect = Intervals(stated.subject, stated.start + lag, stated.stop + carryover)
    timeline = Timeline(rows, in_effect, tolerance, max(lag, carryover), doses)
    _refuse_overlaps(cohort, timeline.overlapping_rows(has_entry), ids, subject)
    # Later pieces of a row without an entry would look complete, and the model would use them.
    pieces, changes = timeline.cut(splittable=has_entry)
    refuse_idle_periods(stated, timeline.empty_periods, exits, start)
    if not is_carryover_stated:
        refuse_gaps_between_refills(*timeline.lengths())
    _refuse_cut_without_last_contact(cohort, pieces, exits, blanks)

    result = table_of_pieces(cohort, pieces, entry, exit, blanks)
    if id is None:
        result["id"] = pieces.row
    undecided = (changes & ~has_entry)[pieces.row]
    is_whole = value is None or source.raw(value).dtype.kind in "iub"
    exposed = pieces.dose.astype(np.int64) if is_whole else pieces.dose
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
        if name is None and argument in ("id", "stop", "value"):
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


def _follow_up(cohort: Table, entry: str, exit: str, tolerance: float) -> tuple[Floats, Floats]:
    entries, exits = read_times(cohort, entry), read_times(cohort, exit)
    if (backwards := is_before(exits, entries, tolerance)).any():
        raise RefusalError(
            "exit_before_entry",
            f"Exit ({exit!r}) is before entry ({entry!r}) in {cohort.name(backwards)}. Both times "
            "are on one clock: exit is not a duration since entry.",
        )
    return entries, exits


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
