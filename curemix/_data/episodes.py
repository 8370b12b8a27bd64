"""Split a cohort's rows where an exposure starts or stops."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._messages import Finding, counted, listed, warn
from .._typing import Floats, Ints
from ..exceptions import DataWarning
from .periods import (
    number_subjects,
    periods_in_table,
    periods_on_rows,
    read_times,
    require_columns,
)
from .pieces import (
    Intervals,
    Pieces,
    Timeline,
    censored_values,
    kind_of,
    with_censored,
    with_numbers,
)
from .table import Table, as_frame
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
    carryover: float = 0,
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
    lag, carryover : float, default 0
        How long after the start an exposure takes effect, and how long after the stop it lasts.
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
        ``unknown_id``         the id is missing or not in ``data``
        ``no_start``           the start is missing
        ``no_length``          ``stop + carryover`` is not after ``start + lag``
        ``outside_follow_up``  the period shares no time with the subject's follow-up
        =====================  ===============================================================

    Warns
    -----
    DataWarning
        If a period has an unknown id or no start, if no period has any length, if most periods
        start after everyone has left, as they do in another unit of time, or if a row without
        an exit is split later than the subject is known to have been followed.
    OutlierWarning
        If a start or a stop looks like a code for unknown, such as -99.

    Notes
    -----
    No row is lost. A row without an entry stays whole, for the model to drop and count; if the
    exposure changes before its exit, ``name`` is missing there. A row without an exit is taken
    as open-ended, and its last piece keeps the missing exit.

    For events without a date, list the column that the model gets as ``event_after`` in
    ``outcome``, with None in ``censored``. If the exposure changes after that time, nobody knows
    in which piece the event fell, and the model refuses the row.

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
    lag, carryover = one_time("lag", lag), one_time("carryover", carryover)
    cohort = Table(as_frame(data))
    source = cohort if periods is None else Table(as_frame(periods))
    id = _id_column(cohort.frame, id, needed=periods is not None)
    require_columns(cohort, "data", {"id": id, "entry": entry, "exit": exit})
    title = "data" if periods is None else "periods"
    require_columns(source, title, {"id": id, "start": start, "stop": stop})
    blanks = censored_values(cohort, outcome, censored)
    _check_names(cohort, name, [id or "id", entry, exit, *blanks])

    clocks = [cohort.raw(entry), cohort.raw(exit), source.raw(start), source.raw(stop or start)]
    tolerance = rounding_of(clock.dtype for clock in clocks)
    subject, ids = number_subjects(cohort, id)
    entries, exits = _follow_up(cohort, entry, exit, tolerance)
    if periods is None:
        found = periods_on_rows(cohort, subject, start, stop, tolerance)
    else:
        found = periods_in_table(source, id, ids, start, stop, tolerance)

    has_entry = ~np.isnan(entries)
    rows = Intervals(
        subject, np.where(has_entry, entries, 0), np.where(np.isnan(exits), np.inf, exits)
    )
    in_effect = found.usable._replace(
        start=found.usable.start + lag, stop=found.usable.stop + carryover
    )
    timeline = Timeline(rows, in_effect, tolerance, shift=max(lag, carryover))
    _refuse_overlaps(cohort, timeline.overlapping_rows(has_entry), ids, subject)
    # Later pieces of a row without an entry would look complete, and the model would use them.
    pieces, changes = timeline.cut(splittable=has_entry)

    result = _table_of_pieces(cohort, pieces, entry, exit, blanks)
    if id is None:
        result["id"] = pieces.row
    undecided = (changes & ~has_entry)[pieces.row]
    exposed = pieces.exposed.astype(np.int64)
    result[name] = np.where(undecided, np.nan, exposed) if undecided.any() else exposed
    ignored = found.ignored | {
        "no_length": timeline.empty_periods,
        "outside_follow_up": timeline.periods_outside(),
    }
    earlier = cohort.frame.attrs.get("ignored")
    reports = {**earlier, name: ignored} if isinstance(earlier, dict) else {name: ignored}
    result.attrs = {**cohort.frame.attrs, "ignored": reports, "subject_id": id or "id"}
    warn(found.findings)
    warn(_if_no_period_lasts(timeline, in_effect))
    warn(_if_most_start_too_late(found.usable, exits, start))
    warn(_if_cut_after_last_contact(cohort, pieces, exits, blanks, tolerance))
    return result


def _id_column(frame: pd.DataFrame, id: str | None, needed: bool) -> str | None:
    if id is not None:
        return id
    # New numbers for the pieces of an earlier split would turn each of them into a subject.
    for known in (frame.attrs.get("subject_id"), "id"):
        if known is not None and known in frame.columns:
            return str(known)
    if needed:
        raise ValueError(
            "With periods, pass id=, the column that names the subject in both tables."
        )
    return None


def _check_names(cohort: Table, name: str, roles: list[Hashable]) -> None:
    if not isinstance(name, str) or not name:
        raise ValueError(f"name must be text, such as 'exposed', not {name!r}.")
    if name in cohort.frame.columns or name in roles:
        raise ValueError(
            f"There is already a column {name!r}. Pass another name= for the new exposure."
        )
    if len(set(roles)) < len(roles):
        raise ValueError(
            f"id, entry, exit and outcome must be different columns, not {listed(roles, 20)}."
        )


def _follow_up(cohort: Table, entry: str, exit: str, tolerance: float) -> tuple[Floats, Floats]:
    entries, exits = read_times(cohort, entry), read_times(cohort, exit)
    if (backwards := is_before(exits, entries, tolerance)).any():
        raise ValueError(
            f"Exit ({exit!r}) is before entry ({entry!r}) in {cohort.name(backwards)}. Both times "
            "are on one clock: exit is not a duration since entry."
        )
    return entries, exits


def _refuse_overlaps(cohort: Table, overlapping: Ints, ids: pd.Index, subject: Ints) -> None:
    if overlapping.size:
        named = listed(ids[pd.unique(subject[overlapping])])
        raise ValueError(
            f"Rows with the same id overlap in time: id {named} ({cohort.name(overlapping)}). A "
            "subject's rows must follow one another, and only the last may lack an exit. If they "
            "are one woman's pregnancies, pass as id= a column that tells pregnancies apart. If "
            "they are prescriptions, pass them as periods."
        )


def _table_of_pieces(
    cohort: Table, pieces: Pieces, entry: str, exit: str, blanks: Mapping[Hashable, Any]
) -> pd.DataFrame:
    result = cohort.frame.take(pieces.row).reset_index(drop=True)
    follows_a_cut = np.roll(~pieces.last, 1)
    result[entry] = with_numbers(result[entry], follows_a_cut, pieces.cuts)
    result[exit] = with_numbers(result[exit], ~pieces.last, pieces.cuts)
    for column, value in blanks.items():
        result[column] = with_censored(result[column], ~pieces.last, value)
    result.index = cohort.labels.take(pieces.row)
    return result


def _if_no_period_lasts(timeline: Timeline, periods: Intervals) -> list[Finding]:
    if not 0 < timeline.empty_periods == len(periods.subject):
        return []
    message = (
        "Nobody is exposed, because in every period stop + carryover is not after start + lag. "
        "For single doses, say with carryover= how long the effect lasts."
    )
    return [Finding(DataWarning, message)]


def _if_most_start_too_late(periods: Intervals, exits: Floats, start: str) -> list[Finding]:
    latest_exit = np.fmax.reduce(exits, initial=-np.inf)
    too_late = np.count_nonzero(periods.start > latest_exit)
    if too_late < _SEVERAL or 2 * too_late <= len(periods.start):
        return []
    message = (
        f"Of {counted(len(periods.start), 'period')}, {too_late:,} start after the last exit of "
        f"anyone ({latest_exit:g}), and so expose nobody. Check that {start!r} is in the same unit "
        "as entry and exit, and counts from the same origin."
    )
    return [Finding(DataWarning, message)]


def _if_cut_after_last_contact(
    cohort: Table, pieces: Pieces, exits: Floats, blanks: Mapping[Hashable, Any], tolerance: float
) -> list[Finding]:
    """Without an exit, only a last contact among the outcomes shows that follow-up went on."""
    cut_rows = pieces.row[~pieces.last]
    open_ended = np.isnan(exits[cut_rows])
    rows, cuts = cut_rows[open_ended], pieces.cuts[open_ended]
    last_contact = np.full(len(rows), -np.inf)
    for column, value in blanks.items():
        if value is None and kind_of(cohort.raw(column)) == "numbers":
            last_contact = np.fmax(last_contact, cohort[column].to_numpy(dtype=float)[rows])
    doubtful = np.unique(rows[is_before(last_contact, cuts, tolerance)])
    if not doubtful.size:
        return []
    message = (
        f"The exit is missing in {cohort.name(doubtful)}, and nothing shows that follow-up lasted "
        "until the exposure changed, yet the earlier pieces say so. If a column holds the last "
        "contact before an undated event, list it in outcome=, with None in censored=. Otherwise "
        "give those rows an exit, or remove the starts and stops that follow the last contact."
    )
    return [Finding(DataWarning, message)]
