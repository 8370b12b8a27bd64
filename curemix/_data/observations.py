"""The rows that an analysis uses, after every check."""

from dataclasses import dataclass, field

import numpy as np

from .._table.table import Table
from .._typing import Bools, Floats, Ints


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

    def count_outcomes(self, among: Bools | bool = True) -> dict[str, int]:
        """Count subjects by what happened to them. ``later_events`` are among the ``cured``."""
        cured = self.exit >= self.cure_time
        kinds = {"used": np.ones(len(self), dtype=bool), "events": self.event}
        if self.competing is not None:
            kinds["competing"] = self.competing & ~cured
        censored = ~(cured | self.event | kinds.get("competing", False))
        kinds |= {"cured": cured, "censored": censored, "later_events": self.later_event}
        return {kind: int(self.frequency[mask & among].sum()) for kind, mask in kinds.items()}
