"""The rows that an analysis uses, after every check."""

from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._typing import Bools, Floats, Ints
from .subjects import any_by_subject, smallest_by_subject
from .table import Table


@dataclass(frozen=True)
class Observations:
    """One value for each row used. An optional field is None if its argument was not given.

    Attributes
    ----------
    table : Table
        These rows of the user's table.
    entry, exit : ndarray
        A row is at risk on ``(entry, exit]``. Without an entry column, entry is minus infinity.
    event, later_event : ndarray
        Events before ``cure_time``, and those from then on, which count as cures.
    cure_time : float
        As the user gave it, or else just after the last event.
    clusters : ndarray
        The labels of ``groups=``, as codes from 0.
    competing : ndarray
        Rows that end in a competing event.
    event_after : ndarray
        For an event without a date, the start of its window, which ends at the exit. Otherwise NaN.
    subjects : ndarray
        The labels of ``id=``, as codes from 0.
    unraised_entry : ndarray
        With ``start_time``, the subject's first entry before it was raised to that time.
    values : dict
        The values of each factor of the formula.
    """

    table: Table
    entry: Floats
    exit: Floats
    event: Bools
    later_event: Bools
    cure_time: float
    freq_weights: Floats | None = None
    sampling_weights: Floats | None = None
    clusters: Ints | None = None
    offset: Floats | None = None
    latency_offset: Floats | None = None
    competing: Bools | None = None
    event_after: Floats | None = None
    subjects: Ints | None = None
    unraised_entry: Floats | None = None
    values: dict[str, np.ndarray] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.exit)

    @property
    def frequency(self) -> Floats:
        """How many subjects each row stands for."""
        return self._or(self.freq_weights, 1.0)

    @property
    def weights(self) -> Floats:
        """What multiplies each row's log-likelihood."""
        return self.frequency * self._or(self.sampling_weights, 1.0)

    @property
    def is_weighted(self) -> bool:
        return self.sampling_weights is not None and bool((self.sampling_weights != 1).any())

    @property
    def offsets(self) -> tuple[Floats, Floats]:
        return self._or(self.offset, 0.0), self._or(self.latency_offset, 0.0)

    def _or(self, values: Floats | None, default: float) -> Floats:
        return np.broadcast_to(default, len(self)) if values is None else values

    @property
    def undated(self) -> Bools:
        return (
            np.zeros(len(self), dtype=bool)
            if self.event_after is None
            else ~np.isnan(self.event_after)
        )

    @cached_property
    def share(self) -> Floats | None:
        """With ``id``, each row's share of its subject's follow-up before the cure time."""
        if self.subjects is None:
            return None
        length = np.maximum(
            np.minimum(self.exit, self.cure_time) - np.maximum(self.entry, 0), 1e-300
        )
        return np.asarray(length / np.bincount(self.subjects, length)[self.subjects])

    @property
    def subjects_per_row(self) -> Floats | None:
        """How many subjects each row counts as, or None if that is always 1."""
        return self.freq_weights if self.share is None else self.frequency * self.share

    @cached_property
    def is_first(self) -> Bools:
        """Whether each row is its subject's first."""
        if self.subjects is None:
            return np.ones(len(self), dtype=bool)
        return np.asarray(self.entry == smallest_by_subject(self.subjects, self.entry))

    @cached_property
    def is_last(self) -> Bools:
        if self.subjects is None:
            return np.ones(len(self), dtype=bool)
        return np.asarray(-self.exit == smallest_by_subject(self.subjects, -self.exit))

    def take(self, rows: Ints) -> "Observations":
        """Some of the rows. Clusters and subjects are numbered afresh."""
        names = (each.name for each in fields(self))
        per_row = (name for name in names if isinstance(getattr(self, name), np.ndarray))
        taken: dict[str, Any] = {name: getattr(self, name)[rows] for name in per_row}
        for name in taken.keys() & {"clusters", "subjects"}:
            taken[name] = (np.bincount(taken[name]) > 0).cumsum()[taken[name]] - 1
        values = {name: column[rows] for name, column in self.values.items()}
        return replace(self, table=self.table.take(rows), values=values, **taken)

    def where(self, keep: Bools) -> "Observations":
        is_whole = keep.all() and self.clusters is None and self.subjects is None
        return self if is_whole else self.take(np.flatnonzero(keep))

    def count_subjects(self, flagged: Bools) -> int:
        """Count the subjects who have a flagged row."""
        if self.subjects is not None:
            flagged = any_by_subject(self.subjects, flagged) & self.is_first
        return int(
            np.count_nonzero(flagged) if self.freq_weights is None else self.freq_weights @ flagged
        )

    def count_outcomes(self, among: Bools | bool = True) -> dict[str, int]:
        """Count subjects by how their follow-up ended. ``later_events`` are among the ``cured``."""
        cured = self.exit >= self.cure_time
        kinds = {"used": np.ones(len(self), dtype=bool), "events": self.event}
        if self.event_after is not None:
            kinds["undated"] = self.undated
        if self.competing is not None:
            kinds["competing"] = self.competing & ~cured
        censored = self.is_last & ~(cured | self.event | kinds.get("competing", False))
        kinds |= {"cured": cured, "censored": censored, "later_events": self.later_event}
        return {kind: self.count_subjects(mask & among) for kind, mask in kinds.items()}


@dataclass(frozen=True)
class Covariates:
    """Covariates of ``n`` subjects: designs (n, p) and (n, q), and offsets (n,)."""

    incidence: Floats
    latency: Floats
    offset: Floats
    latency_offset: Floats

    def __len__(self) -> int:
        return len(self.offset)

    def take(self, rows: Ints) -> "Covariates":
        return Covariates(
            self.incidence[rows], self.latency[rows], self.offset[rows], self.latency_offset[rows]
        )


@dataclass(frozen=True)
class Cohort:
    """Rows at risk on ``(entry, exit]``, in the caller's order.

    ``event`` marks events before ``cure_time``. ``weights`` are positive, and are the sampling
    weights times ``frequency``, the number of subjects that each row stands for.

    An event with a value in ``event_after`` fell between that time and its exit. Where a subject
    has several rows, ``share`` is each row's part of her follow-up.
    """

    entry: Floats
    exit: Floats
    event: Bools
    weights: Floats
    frequency: Floats
    covariates: Covariates
    cure_time: float
    tail_start: float | None = None
    event_after: Floats | None = None
    share: Floats | None = None

    @property
    def subjects(self) -> Floats:
        """How many subjects each row counts as."""
        return self.frequency if self.share is None else self.frequency * self.share

    def resample(self, counts: Floats) -> "Cohort":
        """Repeat each row ``counts`` times, leaving out rows that get none."""
        rows = np.flatnonzero(counts)
        per_row = (name for name, value in vars(self).items() if isinstance(value, np.ndarray))
        taken: dict[str, Any] = {name: getattr(self, name)[rows] for name in per_row}
        for name in ("weights", "frequency"):
            taken[name] = taken[name] * counts[rows]
        return replace(self, **taken, covariates=self.covariates.take(rows))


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
