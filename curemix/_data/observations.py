"""The rows that an analysis uses, after every check."""

from dataclasses import dataclass

import numpy as np

from .._core.variance.units import Units
from .._table.table import Table
from .._typing import Bools, Floats


@dataclass(frozen=True)
class Observations:
    """The rows that are used.

    Attributes
    ----------
    event, later_event : ndarray
        Events before ``cure_time``, and those from then on, which count as cures.
    cure_time : float
        As given, or just after the last event.
    extras : dict
        The per-row arguments that were given; ``groups`` as codes from 0.
    """

    table: Table
    entry: Floats
    exit: Floats
    event: Bools
    later_event: Bools
    cure_time: float
    extras: dict[str, np.ndarray]

    def __len__(self) -> int:
        return len(self.exit)

    def extra(self, argument: str, default: float) -> Floats:
        return self.extras.get(argument, np.broadcast_to(default, len(self)))

    @property
    def frequency(self) -> Floats:
        return self.extra("freq_weights", 1.0)

    @property
    def weights(self) -> Floats:
        return self.frequency * self.extra("weights", 1.0)

    @property
    def units(self) -> Units:
        return Units(self.frequency, self.extras.get("groups"))


def tally_outcomes(rows: Observations, among: Bools) -> dict[str, int]:
    """Count subjects by what happened to them; ``later_events`` are among the ``cured``."""
    cured = rows.exit >= rows.cure_time
    kinds = {"used": among, "events": rows.event}
    if "competing" in rows.extras:
        kinds["competing"] = rows.extras["competing"] & ~cured
    censored = ~(cured | rows.event | kinds.get("competing", False))
    kinds |= {"cured": cured, "censored": censored, "later_events": rows.later_event}
    return {kind: int(rows.frequency[mask & among].sum()) for kind, mask in kinds.items()}
