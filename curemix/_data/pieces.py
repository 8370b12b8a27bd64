"""Cut rows of follow-up where periods of exposure begin and end, and rewrite their columns."""

import numbers
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pandas.api import types

from .._messages import listed, python_value
from .._typing import Bools, Floats, Ints
from ..exceptions import RefusalError
from .table import Table
from .times import merge_close

_KINDS = {
    "string": "text",
    "boolean": "true or false",
    **dict.fromkeys(("integer", "floating", "mixed-integer-float", "decimal"), "numbers"),
    **dict.fromkeys(("date", "datetime", "datetime64"), "dates"),
}


class Intervals(NamedTuple):
    """Stretches of time (start, stop], each of a subject numbered from 0. No time is NaN."""

    subject: Ints
    start: Floats
    stop: Floats


@dataclass(frozen=True)
class Pieces:
    """Pieces of follow-up, in the order of their rows and then of time.

    ``row`` is the row that a piece comes from, and ``last`` marks each row's last piece.
    ``cuts`` has the time at which each of the other pieces ends and the next one starts.
    ``dose`` is the total of the periods that cover a piece, or 1 for any if they have no doses.
    """

    row: Ints
    last: Bools
    dose: Floats
    cuts: Floats

    @property
    def exposed(self) -> Bools:
        return self.dose > 0


class Timeline:
    """All subjects' rows and periods on one axis of whole numbers, one subject after another.

    Times that differ only by rounding share a position, so every comparison is exact, and one
    sort or search serves all subjects. ``tolerance`` is as in `same_time`, and ``shift`` is the
    most that was added to any time, which leaves rounding of its own. With ``doses``, one for each
    period, those that overlap add up. Otherwise they merge.
    """

    def __init__(
        self,
        rows: Intervals,
        periods: Intervals,
        tolerance: float,
        shift: float = 0.0,
        doses: Floats | None = None,
    ) -> None:
        columns = [rows.start, rows.stop, periods.start, periods.stop]
        times = np.concatenate(columns)
        # The rows' own times take precedence, so that a cut gets the very value that they have.
        times = merge_close(times, times[::-1], tolerance, near_zero=tolerance * shift)
        ranks, self._times = pd.factorize(times, sort=True)
        subjects = np.concatenate([rows.subject, rows.subject, periods.subject, periods.subject])
        positions = subjects.astype(np.int64) * len(self._times) + ranks
        ends = np.cumsum([len(column) for column in columns])
        self._entry, self._exit, start, stop = np.split(positions, ends[:-1])
        lasting = np.flatnonzero(start < stop)
        in_order = lasting[np.argsort(start[lasting])]
        self._start, self._stop = start[in_order], stop[in_order]
        self._doses = None if doses is None else doses[in_order]
        self.empty_periods = len(start) - len(lasting)

    def overlapping_rows(self, among: Bools) -> Ints:
        """Those of some rows that overlap the row before or after them."""
        rows = np.flatnonzero(among & (self._entry < self._exit))
        rows = rows[np.argsort(self._entry[rows])]
        overlaps = self._entry[rows[1:]] < self._exit[rows[:-1]]
        return np.union1d(rows[:-1][overlaps], rows[1:][overlaps])

    def periods_outside(self) -> int:
        """Count the periods that share no time with any row of their subject."""
        order = np.argsort(self._entry)
        latest_exit = np.append(-1, np.maximum.accumulate(self._exit[order]))
        rows_begun = np.searchsorted(self._entry[order], self._stop, side="left")
        return int((latest_exit[rows_begun] <= self._start).sum())

    def cut(self, splittable: Bools) -> tuple[Pieces, Bools]:
        """Cut the ``splittable`` rows, and also mark every row in which the exposure changes."""
        switches, doses = self._changes()
        before_exit = np.searchsorted(switches, self._exit, side="left")
        # A row of no length takes the exposure at its exit.
        by_entry = np.minimum(np.searchsorted(switches, self._entry, side="right"), before_exit)
        sizes = np.where(splittable, before_exit - by_entry + 1, 1)
        row = np.repeat(np.arange(len(sizes)), sizes)
        place_in_row = _places_within(sizes)
        switches_passed = by_entry[row] + place_in_row
        last = place_in_row == sizes[row] - 1
        cuts = self._times[switches[switches_passed[~last]] % len(self._times)]
        return Pieces(
            row, last, np.append(0.0, doses)[switches_passed], cuts
        ), before_exit > by_entry

    def lengths(self) -> tuple[Floats, Floats]:
        """Those of the merged periods, and of the gaps between two periods of one subject."""
        subject, rank = np.divmod(self._switches(), len(self._times))
        times = np.where(np.isinf(self._times), np.nan, self._times)[rank]
        lengths = np.where(np.diff(subject) == 0, np.diff(times), np.nan)
        periods, gaps = lengths[::2], lengths[1::2]
        return periods[periods > 0], gaps[gaps > 0]

    def _changes(self) -> tuple[Ints, Floats]:
        """Where the dose changes, and what it is from each of those places on."""
        if self._doses is None:
            switches = self._switches()
            return switches, 1.0 - np.arange(len(switches)) % 2
        ends = np.union1d(self._start, self._stop)
        first = np.searchsorted(ends, self._start)
        sizes = np.searchsorted(ends, self._stop) - first
        # Each stretch between two ends is added up afresh. A running total would subtract too, and
        # leave a residue such as 3e-17 where there is no dose at all.
        stretch = np.repeat(first, sizes) + _places_within(sizes)
        totals = np.bincount(stretch, np.repeat(self._doses, sizes), len(ends)).astype(float)
        is_sum = np.bincount(stretch, minlength=len(ends)) > 1
        totals[is_sum] = _without_residue(totals[is_sum])
        is_change = np.diff(totals, prepend=0.0) != 0
        return ends[is_change], totals[is_change]

    def _switches(self) -> Ints:
        """Where exposure turns on and off in turn, once periods that touch are merged."""
        if not self._start.size:
            return self._start
        latest_stop = np.maximum.accumulate(self._stop)
        gap_follows = self._start[1:] > latest_stop[:-1]
        on = self._start[np.append(True, gap_follows)]
        off = latest_stop[np.append(gap_follows, True)]
        return np.column_stack([on, off]).ravel()


def _places_within(sizes: Ints) -> Ints:
    """Count from 0 within each run of these sizes."""
    return np.asarray(np.arange(sizes.sum()) - np.repeat(np.cumsum(sizes) - sizes, sizes))


def _without_residue(sums: Floats) -> Floats:
    """Doses of 0.1 and 0.2 must make the same dose as one of 0.3."""
    distinct, position = np.unique(sums, return_inverse=True)
    return np.array([float(f"{total:.14g}") for total in distinct])[position]


def kind_of(values: pd.Series | pd.Index) -> str | None:
    """Say in a word what a column holds, or None if it is empty or a mixture."""
    if isinstance(values.dtype, pd.CategoricalDtype):
        values = values.dtype.categories
    values = values.dropna()
    return _KINDS.get(types.infer_dtype(values)) if len(values) else None


def censored_values(table: Table, outcome: Any, censored: Any) -> dict[Hashable, Any]:
    """What each outcome column holds on a piece that another follows. None means missing."""
    columns = list(outcome) if types.is_list_like(outcome) else [outcome]
    if not columns:
        raise RefusalError(
            "bad_argument", "outcome must name at least the column that holds the event."
        )
    if not isinstance(censored, Mapping):
        censored = dict.fromkeys(columns, censored)
    if set(censored) != set(columns):
        raise RefusalError(
            "bad_argument",
            f"censored has values for {listed(list(censored)) or 'no column'}, but outcome names "
            f"{listed(columns)}. Name the same columns in both.",
        )
    values = {name: _suited(censored[name], table.raw(name)) for name in columns}
    if all(value is None for value in values.values()):
        raise RefusalError(
            "no_outcome_on_earlier_pieces",
            "censored leaves every outcome column missing on the earlier pieces, so the model "
            "would drop them, and the unexposed time with them. Give the column of the event the "
            "value that means 'nothing has happened yet', such as 0 or 'ongoing'.",
        )
    return values


def _suited(value: Any, column: pd.Series) -> Any:
    if not types.is_scalar(value):
        raise RefusalError(
            "bad_argument",
            "censored must be one value, or a mapping from each outcome column to one value, "
            f"not {value!r}.",
        )
    if pd.isna(value):
        return None
    kind = kind_of(column)
    if kind == "true or false" and value in (0, 1):
        return bool(value)
    if kind == "numbers" and isinstance(value, numbers.Real | np.bool_):
        return python_value(float(value))
    if kind is None or kind == kind_of(pd.Series([value])):
        return value
    example = {"text": "ongoing", "numbers": 0, "true or false": False, "dates": None}[kind]
    raise RefusalError(
        "bad_censored_value",
        f"The outcome column {column.name!r} holds {kind}, so censored={value!r} does not suit "
        "it. Give each outcome column the value that means 'nothing has happened yet', as in "
        f"censored={{{column.name!r}: {example!r}}}.",
    )


def table_of_pieces(
    cohort: Table, pieces: Pieces, entry: str, exit: str, blanks: Mapping[Hashable, Any]
) -> pd.DataFrame:
    """A row for each piece. All but a row's last piece get ``blanks`` as their outcome."""
    result = cohort.frame.take(pieces.row).reset_index(drop=True)
    follows_a_cut = np.roll(~pieces.last, 1)
    result[entry] = _with_numbers(result[entry], follows_a_cut, pieces.cuts)
    result[exit] = _with_numbers(result[exit], ~pieces.last, pieces.cuts)
    for column, value in blanks.items():
        result[column] = _with_censored(result[column], ~pieces.last, value)
    result.index = cohort.labels.take(pieces.row)
    return result


def _with_censored(column: pd.Series, rows: Bools, value: Any) -> pd.Series:
    """Put ``value`` in some rows. The type widens only if it cannot hold the value."""
    if not rows.any():
        return column
    if value is None:
        return (column.astype("boolean") if column.dtype == bool else column).mask(rows)
    if isinstance(column.dtype, pd.CategoricalDtype):
        if value not in column.cat.categories:
            column = column.cat.add_categories([value])
    elif column.dtype.kind in "iuf" and isinstance(value, numbers.Real):
        return _with_numbers(column, rows, np.array([value], dtype=float))
    elif column.isna().all():
        column = column.astype(object)
    column = column.copy()
    column[rows] = value
    return column


def _with_numbers(column: pd.Series, rows: Bools, values: Floats) -> pd.Series:
    """Put ``values`` in some rows. Whole numbers become floats only if they must."""
    table = Table(column.to_frame(name="values"))
    floats = table.numbers(table["values"], f"Column {column.name!r}").copy()
    floats[rows] = values
    result = pd.Series(floats, index=column.index)
    if column.dtype.kind in "iu":
        limits = np.iinfo(getattr(column.dtype, "numpy_dtype", column.dtype))
        if (values == np.round(values).clip(limits.min, limits.max)).all():
            return result.astype(column.dtype)
    return result.astype(column.dtype) if column.dtype.kind == "f" else result
