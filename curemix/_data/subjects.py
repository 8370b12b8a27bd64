"""Subjects, whose follow-up may be spread over several rows, and the clusters that they form."""

import zlib
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from .._messages import listed
from .._typing import Bools, Floats, Ints
from ..exceptions import RefusalError
from .table import Table

_CLUSTERS_EXAMINED, _ROWS_EXAMINED = 2000, 20_000
_MANY_CLUSTERS = 50
_SEVERAL = 5
# A column that is sorted within a few groups turns back once for each, so not every step agrees.
_SHARE_OF_STEPS_IF_SORTED = 0.9


def smallest_by_subject(codes: Ints | None, values: Floats) -> Floats:
    """For each row, the smallest of ``values`` over its subject's rows."""
    if codes is None:
        return values
    smallest = np.full(int(codes.max(initial=0)) + 1, np.inf)
    np.minimum.at(smallest, codes, values)
    return smallest[codes]


def any_by_subject(codes: Ints | None, flags: Bools) -> Bools:
    """For each row, whether any of its subject's rows is flagged."""
    return flags if codes is None else np.asarray(np.bincount(codes, flags)[codes] > 0)


def key_of_subjects(table: Table) -> int:
    """A number that is the same for two analyses of the same subjects, and differs for others.

    The index alone cannot tell, since two arms of one size may both have their rows numbered from
    0. Pairing those rows is harmless if their order is arbitrary, but not if both arms are sorted,
    say by time. So the values by which a table is sorted are part of its key.
    """
    key = zlib.crc32(pd.util.hash_pandas_object(table.labels).to_numpy().tobytes())
    for _, column in table.frame.items():
        if column.dtype.kind in "fiub":
            values = column.dropna().to_numpy(dtype=float)
            if _is_sorted(values):
                key = zlib.crc32(values.tobytes(), key)
    return key


def _is_sorted(values: Floats) -> bool:
    rises = np.count_nonzero(values[1:] > values[:-1])
    falls = np.count_nonzero(values[1:] < values[:-1])
    return bool(max(rises, falls) > _SHARE_OF_STEPS_IF_SORTED * (rises + falls))


def _named(ids: pd.Series, rows: Bools | Ints) -> str:
    labels = ids.iloc[rows].unique()
    return f"the subject{'' if len(labels) == 1 else 's'} with id {listed(list(labels))}"


def require_constant(codes: Ints, ids: pd.Series, per_subject: Mapping[str, Floats]) -> None:
    for title, values in per_subject.items():
        if (changed := values != smallest_by_subject(codes, values)).any():
            raise RefusalError(
                "changes_within_subject",
                f"{title} changes between the rows of {_named(ids, changed)}. It belongs to the "
                "subject, so give all her rows the same value.",
            )


def require_successive(
    codes: Ints, ids: pd.Series, entry: Floats, exit: Floats, ended: Bools
) -> None:
    """Each subject's rows must follow one another, and only her last may have ``ended``."""
    lasting = np.flatnonzero((entry != exit) | ended)
    order = lasting[np.lexsort((entry[lasting], codes[lasting]))]
    same = codes[order[1:]] == codes[order[:-1]]
    earlier, later = order[:-1][same], order[1:][same]
    if (overlapping := exit[earlier] > entry[later]).any():
        raise RefusalError(
            "rows_overlap",
            f"Rows overlap in time for {_named(ids, later[overlapping])}. Each row covers (entry, "
            "exit], and must start at or after the end of the one before. If these are separate "
            "pregnancies, give each its own id and pass the woman as groups=.",
        )
    if (copied := ended[earlier] & ended[later]).any():
        raise RefusalError(
            "event_on_several_rows",
            f"The event, or the competing event, is marked on several rows of "
            f"{_named(ids, later[copied])}, as if it had been copied onto every row. Mark it only "
            "on the row in which it happens, her last.",
        )
    if (continued := ended[earlier]).any():
        raise RefusalError(
            "row_after_event",
            f"A row follows the event for {_named(ids, later[continued])}. Follow-up ends with the "
            "event, so remove the later rows.",
        )


def _follow_one_another(codes: Ints, entry: Floats, exit: Floats, ended: Bools, least: int) -> bool:
    """Whether rows with one code are pieces of one subject. Different subjects would overlap."""
    rows = np.flatnonzero((codes >= 0) & (codes < _CLUSTERS_EXAMINED))
    order = rows[np.lexsort((entry[rows], codes[rows]))]
    same = codes[order[1:]] == codes[order[:-1]]
    earlier, later = order[:-1][same], order[1:][same]
    gaps = entry[later] - exit[earlier]
    # With recurrent events, each row is meant to count on its own.
    if (gaps == 0).sum() < max(least, len(gaps) / 4) or (ended[earlier] & ~ended[later]).any():
        return False
    return bool((gaps < 0).mean() <= 0.02)


def _split_rows(named_by: str, remedy: str) -> RefusalError:
    return RefusalError(
        "split_rows_without_id",
        f"Rows with the same {named_by} follow one another, so they are the pieces of one subject. "
        f"Each would count as a subject, in the counts and in standardised risks. Pass {remedy}.",
    )


def refuse_split_clusters(clusters: Ints, entry: Floats, exit: Floats, ended: Bools) -> None:
    """Refuse clusters that are really the successive rows of one subject."""
    if _follow_one_another(clusters, entry, exit, ended, _SEVERAL):
        raise _split_rows("label in groups=", "id= too")


def refuse_split_table(table: Table, entry: Floats, exit: Floats, ended: Bools) -> None:
    """Refuse a table with a column under each of whose values the rows follow on."""
    first = slice(_ROWS_EXAMINED)
    entry, exit, ended = entry[first], exit[first], ended[first]
    if not np.isin(exit, entry).any():
        return
    for name, column in table.frame.take(table.positions[first]).items():
        if column.dtype == float and (np.modf(column.to_numpy())[0] > 0).any():
            continue  # A measurement can tell subjects apart too, but it is no id.
        try:
            codes, labels = pd.factorize(column.array)
        except (TypeError, NotImplementedError):
            continue  # Lists and the like identify nobody.
        least = 1 if name == table.frame.attrs.get("subject_id") else _SEVERAL
        if 2 < len(labels) < len(codes) and _follow_one_another(codes, entry, exit, ended, least):
            raise _split_rows(repr(name), f"id={name!r}")


def require_enough_clusters(clusters: int, whose: str = "") -> None:
    if clusters < 3:
        raise RefusalError(
            "too_few_clusters",
            f"groups= has too few clusters{whose} to show how much they differ. Put a variable "
            "with so few levels in the formula instead.",
        )


def df_of_clusters(clusters: int) -> float:
    """The degrees of freedom of a sandwich, which are infinite if the clusters are many."""
    return max(clusters - 2, 1) if clusters < _MANY_CLUSTERS else np.inf


def inflation_for(df: float) -> float:
    """G / (G - 2) for G clusters. With few of them the plain sandwich is too small."""
    return 1 + 2 / df


@dataclass(frozen=True)
class Units:
    """The independent units: ``clusters`` if there are any, and otherwise subjects.

    A subject is one row, or all the rows with one code in ``subjects``. She stands for
    ``frequency`` identical subjects. Codes count from 0. Intervals from few clusters use the t
    distribution on ``df`` degrees of freedom, and a sandwich with a matching `inflation`.
    """

    frequency: Floats
    clusters: Ints | None = None
    subjects: Ints | None = None
    df: float = np.inf

    @property
    def inflation(self) -> float:
        return inflation_for(self.df)

    @property
    def codes(self) -> Ints | None:
        """Each row's unit, or None if every row is a unit of its own."""
        return self.subjects if self.clusters is None else self.clusters

    @property
    def copies(self) -> Floats:
        """How many independent copies there are of each row's unit."""
        return self.frequency if self.clusters is None else np.broadcast_to(1.0, len(self.clusters))

    def take(self, rows: Ints) -> "Units":
        clusters, subjects = (c if c is None else c[rows] for c in (self.clusters, self.subjects))
        return Units(self.frequency[rows], clusters, subjects, self.df)

    def pooled(self, values: Floats) -> Floats:
        """For each row, the total of ``values`` (c, n) over one copy of its unit, inflated."""
        pooled = values * self.inflation / self.copies
        if (codes := self.codes) is not None:
            for row in pooled:
                row[:] = np.bincount(codes, row)[codes]
        return pooled

    def sum_of_squares(self, values: Floats) -> Floats:
        """Add up the outer products of the units' totals, (c, c)."""
        return values @ self.pooled(values).T

    def totals(self, values: sparse.coo_matrix) -> sparse.csr_matrix:
        """Add up rows (n, K) within units, scaled so that their squares give `sum_of_squares`."""
        units = values.row if self.codes is None else self.codes[values.row]
        scaled = values.data / np.sqrt(self.copies[values.row] / self.inflation)
        shape = units.max(initial=0) + 1, values.shape[1]
        return sparse.csr_matrix((scaled, (units, values.col)), shape)

    def resample(self, rng: np.random.Generator) -> Floats:
        """Draw units with replacement. Return the factor by which each row's weight changes."""
        codes = np.arange(len(self.frequency)) if self.codes is None else self.codes
        copies = np.zeros(int(codes.max()) + 1)
        copies[codes] = self.copies
        if (copies != 1).any():
            draws = rng.multinomial(int(copies.sum()), copies / copies.sum())
        else:
            draws = np.bincount(rng.integers(len(copies), size=len(copies)), minlength=len(copies))
        return np.asarray((draws / copies)[codes])
