"""Cut rows where the periods of a term end, so that each piece has one set of coefficients."""

from dataclasses import replace

import numpy as np

from .._typing import Bools, Floats, Ints
from ..exceptions import RefusalError
from .follow_up import DRAW_DATES
from .rows import Rows
from .schedule import cuts_in

# Among the ``values`` of rows that have been cut, this is the key of the time that places each
# piece in its period. No factor can have this name.
END_OF_PIECE = "(end of piece)"


def changes_at(matrix: Floats, schedule: Floats) -> dict[float, Bools]:
    """For each cut, the rows whose predictor changes there. The unexposed need no cutting."""
    stops, cuts = schedule[:, 1], cuts_in(schedule).tolist()
    return {cut: np.asarray(matrix[:, stops == cut].any(axis=1)) for cut in cuts}


def cut_rows(rows: Rows, changes: dict[float, Bools]) -> tuple[Rows, Ints]:
    """Cut rows at the times at which they change. Return the pieces, and the row of each.

    The pieces of a subject share an ``id``, so that she stays one unit for errors and resampling.
    """
    cuts = np.array(sorted(changes))
    ends = np.minimum(rows.exit, rows.cure_time)
    is_cut = np.column_stack([changes[t] & (rows.entry < t) & (t < ends) for t in cuts])
    _refuse_cut_windows(rows, cuts, is_cut)
    row = np.repeat(np.arange(len(rows)), 1 + is_cut.sum(axis=1))
    is_last = np.append(row[1:] != row[:-1], True)

    subjects = np.arange(len(rows)) if rows.subjects is None else rows.subjects
    pieces = replace(rows, designs={}).with_options(id=subjects).take(row)
    entry, exit = pieces.entry.copy(), pieces.exit.copy()
    exit[~is_last] = entry[np.roll(~is_last, 1)] = cuts[np.nonzero(is_cut)[1]]
    if pieces.event_after is not None:
        pieces = pieces.with_options(event_after=np.where(is_last, pieces.event_after, np.nan))
    pieces = replace(
        pieces,
        entry=entry,
        exit=exit,
        event=pieces.event & is_last,
        later_event=pieces.later_event & is_last,
        values=pieces.values | {END_OF_PIECE: np.minimum(exit, pieces.cure_time)},
    )
    return pieces, row


def _refuse_cut_windows(rows: Rows, cuts: Floats, is_cut: Bools) -> None:
    is_in_window = is_cut & (rows.option("event_after", np.nan)[:, None] < cuts)
    if (crossed := is_in_window.any(axis=1) & rows.event).any():
        cut = cuts[is_in_window[crossed].any(axis=0)][0]
        raise RefusalError(
            "period_cuts_window",
            f"The window of an undated event crosses the end of a period, such as {cut:g}, in "
            f"{rows.table.name(crossed)}, so the event's period is unknown. {DRAW_DATES}",
        )
