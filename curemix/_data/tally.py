"""Why each row of the user's table was dropped, and the counts that follow."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from .._typing import Bools, Floats, Ints
from .subjects import smallest_by_subject

DROPPED = {
    "dropped_subset": "outside the subset",
    "dropped_missing": "with missing values",
    "dropped_zero_weight": "with weight zero",
    "dropped_late_entry": "entering at or after the cure time",
    "dropped_before_start": "leaving by the start time",
    "dropped_no_follow_up": "leaving at entry",
    "dropped_within_lag": "leaving within the entry lag",
}
# The first three reasons follow from the user's data. The others follow from the clock.
_BY_USER, BY_THE_CLOCK = [0, 1, 2], list(DROPPED)[3:]


@dataclass(frozen=True, eq=False)
class Tally:
    """Why each row of the user's table was dropped, if it was.

    Attributes
    ----------
    reason : ndarray
        Each row's position in `DROPPED`, or -1 while it stays.
    was_event : ndarray
        Dropped rows that are known to end in an event before the cure time.
    frequency : ndarray
        How many subjects each row stands for.
    subjects : ndarray or None
        With ``id=``, the number of each row's subject.
    entry : ndarray
        With ``id=``, each row's entry, which puts a subject's rows in order. Otherwise NaN.
    """

    reason: np.ndarray
    was_event: Bools
    frequency: Floats
    subjects: Ints | None
    entry: Floats

    @classmethod
    def of_all(
        cls, size: int, freq_weights: pd.Series | None, ids: pd.Series | None, entry: Floats | None
    ) -> "Tally":
        """The tally of a table from which nothing has been dropped yet."""
        frequency = np.broadcast_to(1.0, size)
        if freq_weights is not None:
            # A dropped row's weight is never checked, so one that makes no sense counts as 1.
            if freq_weights.dtype.kind not in "fiu":
                freq_weights = pd.to_numeric(freq_weights.astype(object), errors="coerce")
            stated = freq_weights.to_numpy(dtype=float, na_value=np.nan)
            frequency = np.where((stated > 0) & (stated < np.inf), stated, 1)
        subjects = None
        if ids is not None:
            # A row without an id counts as a subject of its own.
            subjects = np.where(ids.isna(), size + np.arange(size), ids).astype(np.intp)
        return cls(
            reason=np.full(size, -1, dtype=np.int8),
            was_event=np.zeros(size, dtype=bool),
            frequency=frequency,
            subjects=subjects,
            entry=np.broadcast_to(np.nan, size) if entry is None else entry,
        )

    def with_dropped(self, positions: Ints, reason: str, events: Ints | None = None) -> "Tally":
        """Record some more rows as dropped. Those at the positions ``events`` end in an event."""
        reasons, was_event = self.reason.copy(), self.was_event.copy()
        reasons[positions] = list(DROPPED).index(reason)
        if events is not None:
            was_event[events] = True
        return replace(self, reason=reasons, was_event=was_event)

    def subjects_left_out(self, among: Bools | bool = True) -> Ints:
        """The first row of each subject who was dropped, which takes the loss of all her rows."""
        gone = np.flatnonzero((self.reason >= 0) & among)
        if self.subjects is None:
            return gone
        return self.first_rows(gone[~np.isin(self.subjects[gone], self.subjects[self.reason < 0])])

    def first_rows(self, positions: Ints) -> Ints:
        """The earliest of each subject's rows among some ``positions``."""
        if self.subjects is None:
            return positions
        positions = positions[np.argsort(self.entry[positions], kind="stable")]
        return positions[np.unique(self.subjects[positions], return_index=True)[1]]

    def ends(self) -> tuple[Ints, Ints]:
        """For each row, the positions of its subject's earliest and latest rows."""
        if self.subjects is None:
            return np.arange(len(self.reason)), np.arange(len(self.reason))
        # A row outside the subset, or without a usable entry, is neither.
        is_usable = (self.entry >= 0) & (self.reason != list(DROPPED).index("dropped_subset"))
        found = []
        for key in (self.entry, -self.entry):
            key = np.where(is_usable, key, np.inf)
            rows = np.flatnonzero(key == smallest_by_subject(self.subjects, key))
            position = np.zeros(self.subjects.max(initial=0) + 1, dtype=np.intp)
            position[self.subjects[rows]] = rows
            found.append(position[self.subjects])
        return found[0], found[1]

    def counts(self, among: Bools | bool = True) -> dict[str, int]:
        """A subject who was dropped counts under the reason of her first row."""
        gone = self.subjects_left_out(among)
        events = self.was_event & (self.reason >= 0) & among
        partly = {}
        if self.subjects is not None:
            by_user = self.subjects[np.isin(self.reason, _BY_USER) & among]
            partly["rows_left_out"] = int(np.isin(by_user, self.subjects[self.reason < 0]).sum())
        totals = np.bincount(self.reason[gone], self.frequency[gone], len(DROPPED))
        by_reason = {reason: int(total) for reason, total in zip(DROPPED, totals, strict=True)}
        return by_reason | {"events_left_out": int(self.frequency[events].sum())} | partly
