"""Read what the user asks of a standardisation: who is averaged over, and what is set."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._data.times import one_time
from .._messages import check_choice, check_probability
from ..exceptions import RefusalError


@dataclass(frozen=True, kw_only=True)
class Standardization:
    """The arguments of `CurePHResults.standardize` that say who is averaged over, and how."""

    variable: Hashable | None
    values: Any
    reference: Any
    scenarios: Any
    data: Any
    subset: Any
    weights: Any
    population: str | None
    by: Any
    during: Any
    held: Any
    alpha: float

    def __post_init__(self) -> None:
        check_probability("alpha", self.alpha)
        check_choice("population", self.population or "source", ("source", "sample"))
        if self.data is not None and self.population is not None:
            raise RefusalError("conflicting_arguments", "Pass population= or data=, not both.")
        if self.weights is not None and self.data is None:
            raise RefusalError(
                "no_effect_alone",
                "weights= goes with data=, whose rows it makes a fixed standard population. The "
                "fit's own subjects keep the weights that they were fitted with.",
            )
        if self.scenarios is not None:
            for name in ("variable", "values", "during"):
                if getattr(self, name) is not None:
                    raise RefusalError(
                        "conflicting_arguments",
                        f"scenarios= says what is set and when, so omit {name}=.",
                    )
        elif self.variable is None:
            for name in ("values", "reference", "during"):
                if getattr(self, name) is not None:
                    raise RefusalError(
                        "needs_variable", f"{name}= needs a variable to set, as the first argument."
                    )

    def window(self) -> tuple[float, float] | None:
        return None if self.during is None else read_window(self.during)


def read_window(during: Any) -> tuple[float, float]:
    if isinstance(during, str) or np.shape(during) != (2,):
        raise RefusalError(
            "bad_argument", f"during must be a pair of times (start, stop), not {during!r}."
        )
    start, stop = during
    start = one_time("The start of during", start)
    stop = np.inf if stop is None or stop == np.inf else one_time("The stop of during", stop)
    if stop <= start:
        raise RefusalError("bad_argument", f"during={during!r} must stop after it starts.")
    # Exposure on (start, stop] from time 0 is meant to cover an event at 0 too.
    return start or -np.inf, stop
