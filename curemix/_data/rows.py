"""The rows that an analysis uses, and the options that give a value for each of them."""

from collections.abc import Collection, Hashable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._typing import Bools, Floats, Ints
from ..exceptions import RefusalError
from .strata import Strata
from .subjects import Units, any_by_subject, smallest_by_subject
from .table import Table, anonymous


@dataclass(frozen=True)
class Column:
    """What the values of a per-row option must be like.

    Attributes
    ----------
    is_label : bool
        They name things, and are kept as codes from 0.
    is_weight, is_count : bool
        A weight is 0 or more, and a row of weight 0 is dropped. A count is also whole.
    is_rate, is_time : bool
        A rate or a time is 0 or more.
    of_subject : bool
        All the rows of a subject have the same value.
    may_be_missing : bool
        A row without a value is kept.
    """

    is_label: bool = False
    is_weight: bool = False
    is_count: bool = False
    is_rate: bool = False
    is_time: bool = False
    of_subject: bool = False
    may_be_missing: bool = False

    def read(self, title: str, column: pd.Series, table: Table) -> Floats:
        values = table.numbers(column, title)
        problems = [("infinite_value", np.isinf(values), "is infinite", "Correct those values.")]
        if self.is_weight or self.is_rate or self.is_time:
            kind = "Weights" if self.is_weight else "Rates" if self.is_rate else "Times"
            remedy = f"{kind} must be 0 or more."
            problems.append(("negative_value", values < 0, "is negative", remedy))
        if self.is_count:
            remedy = (
                "These are counts of subjects; pass sampling or propensity weights as weights=."
            )
            is_fraction = values != np.round(values)
            problems.append(("fractional_count", is_fraction, "is not a whole number", remedy))
        for code, rows, problem, remedy in problems:
            if rows.any():
                raise RefusalError(code, f"{title} {problem} in {table.name(rows)}. {remedy}")
        return values


# Each is declared here alone, by its public name. It is then read, checked, kept in step with the
# rows, named in the summary and saved.
COLUMNS = {
    "event_after": Column(may_be_missing=True),
    "id": Column(is_label=True),
    "strata": Column(is_label=True, of_subject=True),
    "cure_time": Column(is_time=True, of_subject=True),
    "freq_weights": Column(is_weight=True, is_count=True, of_subject=True),
    "weights": Column(is_weight=True),
    "groups": Column(is_label=True, of_subject=True),
    "offset": Column(),
    "latency_offset": Column(),
    "background": Column(is_rate=True),
}
OFFSETS = ("offset", "latency_offset")


@dataclass(frozen=True)
class Covariates:
    """All that a risk depends on, for ``n`` subjects: designs (n, p) and (n, q), and offsets.

    An all-cause risk also depends on their ``lives`` in a life table. With strata, each subject
    has the number of her ``stratum``.
    """

    incidence: Floats
    latency: Floats
    offset: Floats
    latency_offset: Floats
    lives: Any = None
    stratum: Ints | None = None

    def __len__(self) -> int:
        return len(self.offset)

    @property
    def has_cure(self) -> bool:
        return bool(self.incidence.shape[1])

    @property
    def hazard_offset(self) -> Floats:
        """Without cure there is one predictor, to which both offsets are added."""
        return self.latency_offset if self.has_cure else self.latency_offset + self.offset

    def take(self, rows: Ints | slice) -> "Covariates":
        return replace(self, **{k: v[rows] for k, v in vars(self).items() if v is not None})


@dataclass(frozen=True)
class Layout:
    """Says which coefficients belong to which part. No other code splits the vector."""

    n_incidence: int
    n_latency: int

    @property
    def size(self) -> int:
        return self.n_incidence + self.n_latency

    @property
    def incidence(self) -> slice:
        return slice(0, self.n_incidence)

    @property
    def latency(self) -> slice:
        return slice(self.n_incidence, self.size)

    def split(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Divide the last axis of ``values`` between the two parts."""
        return values[..., self.incidence], values[..., self.latency]

    @staticmethod
    def join(incidence: Floats, latency: Floats) -> Floats:
        """Undo `split`."""
        return np.concatenate([incidence, latency], axis=-1)


@dataclass(frozen=True)
class Rows:
    """One value for each row used, in the user's order and units.

    Attributes
    ----------
    table : Table
        These rows of the user's table.
    entry, exit : ndarray
        A row is at risk on ``(entry, exit]``. Without an entry column, entry is minus infinity.
    event, later_event : ndarray
        The events that count, and the later ones, whose subjects count as cured.
    cure_time : float or ndarray
        As the user gave it, or else just after the last event. Strata may each have their own, and
        then there is one for each row.
    options : dict
        The values of those of `COLUMNS` that were given.
    competing : ndarray or None
        For model-free curves, the rows that end in a competing event that counts.
    competing_cause : ndarray or None
        If several causes compete there, which of them those rows end in, counted from 1.
    unraised_entry : ndarray or None
        The subject's first entry plus any lag, if her first row may not show that.
    final : ndarray or None
        With ``id``, the position in the table's frame of the subject's last row, which may have
        been dropped.
    strata : ndarray or None
        The number of each row's stratum in the ``stratification``. It stays if rows are taken.
    values : dict
        The values of each factor of the formula.
    designs : dict
        The matrix of each part, once a study has built it from ``values``.
    """

    table: Table
    entry: Floats
    exit: Floats
    event: Bools
    later_event: Bools
    cure_time: float | Floats
    options: dict[str, np.ndarray]
    competing: Bools | None = None
    unraised_entry: Floats | None = None
    final: Ints | None = None
    strata: Ints | None = None
    stratification: Strata | None = None
    values: dict[str, np.ndarray] = field(default_factory=dict)
    designs: dict[str, Floats] = field(default_factory=dict)
    competing_cause: Ints | None = None

    def __len__(self) -> int:
        return len(self.exit)

    def option(self, name: str, default: float) -> Floats:
        return self.options[name] if name in self.options else np.broadcast_to(default, len(self))

    @property
    def subjects(self) -> Ints | None:
        return self.options.get("id")

    @property
    def clusters(self) -> Ints | None:
        return self.options.get("groups")

    @property
    def event_after(self) -> Floats | None:
        """For an event without a date, the start of its window, which ends at the exit."""
        return self.options.get("event_after")

    @property
    def undated(self) -> Bools:
        return ~np.isnan(self.option("event_after", np.nan))

    @property
    def ended(self) -> Bools:
        """Whether each row ends in the event, or in a competing one."""
        return self.event if self.competing is None else self.event | self.competing

    @property
    def cured(self) -> Bools:
        return (self.exit >= self.cure_time) & ~self.ended

    @property
    def frequency(self) -> Floats:
        """How many subjects each row stands for."""
        return self.option("freq_weights", 1.0)

    @property
    def weights(self) -> Floats:
        """What multiplies each row's log-likelihood."""
        return self.frequency * self.option("weights", 1.0)

    @property
    def is_weighted(self) -> bool:
        return bool((self.option("weights", 1.0) != 1).any())

    @property
    def covariates(self) -> Covariates:
        """Without designs, the model has an intercept alone."""
        if not self.designs:
            return Covariates(
                np.ones((len(self), 1)), np.ones((len(self), 0)), *np.zeros((2, len(self)))
            )
        incidence, latency = self.designs.values()
        offset, latency_offset = (self.option(name, 0.0) for name in OFFSETS)
        return Covariates(incidence, latency, offset, latency_offset, stratum=self.strata)

    @property
    def n_strata(self) -> int:
        return 1 if self.stratification is None else self.stratification.size

    @property
    def last_cure_time(self) -> float:
        return float(np.max(self.cure_time))

    def largest_by_stratum(self, values: Floats | float, among: Bools | bool = True) -> Floats:
        """Each stratum's largest value ``among`` some rows, or minus infinity if it has none."""
        values = np.broadcast_to(np.where(among, values, -np.inf), len(self))
        if self.strata is None:
            return values.max(keepdims=True)
        largest = np.full(self.n_strata, -np.inf)
        np.maximum.at(largest, self.strata, values)
        return largest

    def cured_after_last_event(self) -> "Rows":
        """Put the cure time just after the last event, or in each stratum after its own."""
        last = self.largest_by_stratum(self.exit, self.event)
        ends = np.nextafter(np.where(last > -np.inf, last, last.max()), np.inf)
        if self.strata is None or (self.designs and not self.covariates.has_cure):
            return replace(self, cure_time=float(ends.max()))
        return replace(self, cure_time=ends[self.strata])

    def units(self, clustered: bool = True, df: float = np.inf) -> Units:
        """The members of a matched set are compared with one another, so they are one unit."""
        clusters = self.clusters if clustered else None
        if clusters is None and self.stratification and self.stratification.are_matched_sets:
            clusters = self.strata
        return Units(self.frequency, clusters, self.subjects, df)

    @cached_property
    def headcount(self) -> Floats:
        """How many subjects each row counts as. A subject's rows share her by their length."""
        if self.subjects is None:
            return self.frequency
        length = np.minimum(self.exit, self.cure_time) - np.maximum(self.entry, 0)
        length = np.maximum(length, 1e-300)
        return self.frequency * (length / np.bincount(self.subjects, length)[self.subjects])

    @property
    def uneven_headcount(self) -> Floats | None:
        """The `headcount`, or None if that is always 1."""
        return self.headcount if self.options.keys() & {"id", "freq_weights"} else None

    @cached_property
    def is_first(self) -> Bools:
        """Whether each row is its subject's first."""
        return np.asarray(self.entry == smallest_by_subject(self.subjects, self.entry))

    @property
    def first_entry(self) -> Floats:
        """Each subject's entry plus any lag, whatever the start time."""
        if self.unraised_entry is None:
            return smallest_by_subject(self.subjects, self.entry)
        return self.unraised_entry

    @cached_property
    def is_last(self) -> Bools:
        return np.asarray(-self.exit == smallest_by_subject(self.subjects, -self.exit))

    @property
    def final_rows(self) -> Ints:
        """The `final` positions, or failing those, the positions of the last rows used."""
        if self.final is not None or self.subjects is None:
            return self.table.positions if self.final is None else self.final
        last = np.zeros(self.subjects.max() + 1, dtype=np.intp)
        last[self.subjects[self.is_last]] = self.table.positions[self.is_last]
        return last[self.subjects]

    def with_options(self, **options: np.ndarray | None) -> "Rows":
        """Set some per-row options, or with None remove them."""
        merged = self.options | options
        return replace(self, options={k: v for k, v in merged.items() if v is not None})

    def with_causes_joined(self) -> "Rows":
        return replace(self, event=self.ended, competing=None, competing_cause=None)

    def take(self, rows: Ints) -> "Rows":
        """Some of the rows. Labels are numbered afresh."""
        taken: dict[str, Any] = {"table": self.table.take(rows)}
        for name in self.__dataclass_fields__:
            if isinstance(value := getattr(self, name), np.ndarray):
                taken[name] = value[rows]
            elif isinstance(value, dict):
                taken[name] = {key: column[rows] for key, column in value.items()}
        for name, codes in taken["options"].items():
            if COLUMNS[name].is_label:
                taken["options"][name] = (np.bincount(codes) > 0).cumsum()[codes] - 1
        return replace(self, **taken)

    def where(self, keep: Bools) -> "Rows":
        is_whole = keep.all() and not any(COLUMNS[name].is_label for name in self.options)
        return self if is_whole else self.take(np.flatnonzero(keep))

    def resample(self, counts: Floats) -> "Rows":
        """Repeat each row ``counts`` times, leaving out rows that get none."""
        return self.with_options(freq_weights=self.frequency * counts).take(np.flatnonzero(counts))

    def trimmed(self, columns: Collection[Hashable] | None) -> "Rows":
        """Cut the user's table down to these rows, and their subjects' last rows.

        With ``columns``, it keeps only those, and loses its index.
        """
        whole, positions = self.table.frame, self.table.positions
        kept = positions if self.final is None else np.union1d(positions, self.final)
        frame = whole.take(kept) if columns is None else anonymous(whole, kept, columns)
        if self.final is None:
            return replace(self, table=Table(frame))
        table = Table(frame, np.searchsorted(kept, positions))
        return replace(self, table=table, final=np.searchsorted(kept, self.final))

    def bare(self) -> "Rows":
        """Only the arrays that a fit needs, which travel cheaply to another process."""
        return replace(self, table=Table(pd.DataFrame()), values={})

    def count_subjects(self, flagged: Bools) -> int:
        """Count the subjects who have a flagged row."""
        if self.subjects is not None:
            flagged = any_by_subject(self.subjects, flagged) & self.is_first
        return self.count_rows(flagged)

    def count_rows(self, flagged: Bools) -> int:
        """Each flagged row counts as often as its frequency."""
        counts = self.options.get("freq_weights")
        return int(np.count_nonzero(flagged) if counts is None else counts @ flagged)

    def count_outcomes(self, among: Bools | bool = True) -> dict[str, int]:
        """Count subjects by how their follow-up ended. ``later_events`` are among the ``cured``."""
        kinds = {"used": np.ones(len(self), dtype=bool), "events": self.event}
        if self.event_after is not None:
            kinds["undated"] = self.undated
        if self.competing is not None:
            kinds["competing"] = self.competing
        censored = self.is_last & ~(self.cured | self.ended)
        kinds |= {"cured": self.cured, "censored": censored, "later_events": self.later_event}
        return {kind: self.count_subjects(mask & among) for kind, mask in kinds.items()}
