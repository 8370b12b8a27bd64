"""Count the subjects who are left out of an analysis, and the events among them."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd
from scipy.special import bdtrc

from .._messages import Finding, counted
from .._typing import Bools, Floats, Ints
from ..exceptions import DataWarning
from .formulas.expressions import Expression
from .outcome import read_flags
from .table import Table

DROPPED = {
    "dropped_subset": "outside the subset",
    "dropped_missing": "with missing values",
    "dropped_zero_weight": "with weight zero",
    "dropped_late_entry": "entering at or after the cure time",
    "dropped_before_start": "leaving by the start time",
    "dropped_no_follow_up": "leaving at entry",
    "dropped_within_lag": "leaving within the entry lag",
}
_BY_USER = [list(DROPPED).index(reason) for reason in ("dropped_subset", "dropped_missing")]
# Missing values take events out of proportion if they do so by this factor, beyond chance.
_DISPROPORTION, _BY_CHANCE = 1.5, 0.001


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
        if ids is not None:
            # A row without an id counts as a subject of its own.
            self.subjects = np.where(ids.isna(), size + np.arange(size), ids).astype(np.intp)

    def drop(self, positions: Ints, reason: str) -> None:
        self.reason[positions] = list(DROPPED).index(reason)

    def counts(self, among: Bools | bool = True) -> dict[str, int]:
        """A subject is dropped only if all her rows are. Her first row gives the reason."""
        gone = np.flatnonzero((self.reason >= 0) & among)
        events = gone[self.was_event[gone]]
        partly: dict[str, int] = {}
        if self.subjects is not None:
            stays = np.isin(self.subjects[gone], self.subjects[self.reason < 0])
            by_user = np.isin(self.reason[gone], _BY_USER)
            partly["rows_left_out"] = int((stays & by_user).sum())
            gone = gone[~stays][np.unique(self.subjects[gone[~stays]], return_index=True)[1]]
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
    known = no_exit.where(~condition.missing(no_exit))
    try:
        flags = read_flags(condition, known, "competing event")
    except ValueError:
        # Dropped rows go unchecked, so an outcome that cannot be read counts as no event.
        return []
    if not flags.any():
        return []
    rows = known.name(flags)
    message = (
        f"{condition.code!r} holds in {counted(flags.sum(), 'row')} without an exit time ({rows}), "
        "which had to be dropped. That makes the share of the competing cause too low. Give them "
        "a date, and try other dates to see how much it matters."
    )
    return [Finding(DataWarning, message, rows)]
