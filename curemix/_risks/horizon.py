"""The times at which risks are asked for, and what makes such a question misleading."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._data.times import one_time, snap, some_times
from .._fitting.checks import entry_as_covariate
from .._fitting.study import Study
from .._hazards.fitted_model import FittedModel
from .._messages import Finding, warn
from .._typing import Bools, Floats, Ints
from ..exceptions import DataWarning


def in_tail(study: Study, times: Floats) -> Bools:
    start, end = study.timing.tail_start, study.timing.cure_time
    if start is None or end is None:
        return np.zeros(len(times), dtype=bool)
    times = snap(times, np.array([start, end]))
    return (start < times) & (times < end)


@dataclass(frozen=True)
class Horizon:
    """The ``times`` asked for (infinity for "ever"), and the time conditioned on."""

    times: Floats
    given: float

    @classmethod
    def checked(cls, study: Study, times: Any, given: Any) -> "Horizon":
        start = study.timing.start_time
        given = -np.inf if given is None else one_time("given", given)
        if start is not None and -np.inf < given < start:
            raise ValueError(
                f"given={given:g} is before start_time={start:g}, and the fit says nothing about "
                "that period."
            )
        horizon = cls(np.array([np.inf]) if times is None else some_times(times), given)
        if in_tail(study, np.append(horizon.times, given)).any():
            message = (
                f"Timing after tail_start={study.timing.tail_start:g} is not modelled: until the "
                "cure time you get the values at tail_start, not estimates for later times."
            )
            warn([Finding(DataWarning, message)])
        warn(entry_as_covariate(study))
        return horizon

    def positions(self, estimate: FittedModel) -> tuple[Ints, int]:
        grid, times = estimate.baseline.grid, np.append(self.times, self.given)
        positions = grid.position(snap(snap(times, np.array([grid.end])), grid.times))
        return positions[:-1], int(positions[-1])
