"""Read the argument ``knots``, one list of times or one for each stratum, and suggest others."""

from collections.abc import Hashable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._data.rows import Rows
from .._data.times import quantiles
from .._messages import listed, python_value
from .._typing import Floats
from ..exceptions import RefusalError

Knots = tuple[float, ...] | dict[Hashable, tuple[float, ...]]
_LEAST_SHARE_OF_DEATHS = 0.2


def checked_knots(knots: Any) -> Knots | None:
    if knots is None:
        return None
    if isinstance(knots, pd.DataFrame):
        knots = dict(zip(knots.index, knots.to_numpy(), strict=True))
    if not isinstance(knots, Mapping):
        return _checked_times(knots)
    each = {python_value(stratum): _checked_times(times) for stratum, times in knots.items()}
    if len({len(times) for times in each.values()}) != 1:
        raise RefusalError("bad_knots", "Every stratum needs the same number of knots.")
    return each


def _checked_times(knots: Any) -> tuple[float, ...]:
    times = np.asarray(knots, dtype=object)
    is_numbers = times.ndim == 1 and all(map(_is_finite_number, times))
    if not (is_numbers and len(times) > 1 and (np.diff(times) > 0).all()):
        raise RefusalError(
            "bad_knots",
            "knots must be two or more times in increasing order, the outer two included, such as "
            f"[0.1, 1, 3, 10], not {knots!r}.",
        )
    return tuple(map(float, times))


def _is_finite_number(value: Any) -> bool:
    return bool(
        (pd.api.types.is_float(value) or pd.api.types.is_integer(value)) and np.isfinite(value)
    )


def degrees_of_freedom(knots: Knots, is_mixture: bool) -> int:
    """The ``spline_df`` that these knots give. Ending flat costs the cure spline one."""
    n_knots = len(next(iter(knots.values())) if isinstance(knots, dict) else knots)
    if not is_mixture and n_knots < 3:
        raise RefusalError("bad_knots", "With mixture=False the spline needs three or more knots.")
    return n_knots - (1 if is_mixture else 2)


def knots_by_stratum(knots: Knots | None, rows: Rows) -> list[Floats] | None:
    """The knots of each stratum in turn. One without events needs none."""
    if not isinstance(knots, dict):
        return None if knots is None else [np.array(knots)] * rows.n_strata
    if rows.stratification is None or rows.strata is None:
        raise RefusalError("bad_knots", "Without strata, knots must be one list of times.")
    labels = list(rows.stratification.labels)
    if missing := [labels[s] for s in np.unique(rows.strata[rows.event]) if labels[s] not in knots]:
        raise RefusalError(
            "bad_knots",
            f"knots has none for the strata {listed(missing)}. Give one list for them all, or a "
            "row for each, as results.knots has.",
        )
    return [np.array(knots.get(label, ())) for label in labels]


def earlier_knots(rows: Rows, spline_df: int) -> Iterator[tuple[float, ...]]:
    """The cure spline's knots if follow-up were cut by a third, again and again.

    They are rounded to the digits that a message shows.
    """
    times, frequency = rows.exit[rows.event], rows.frequency[rows.event]
    shares = np.append(np.arange(spline_df) / spline_df, 0.95)
    for end in times.max() * (2 / 3) ** np.arange(1, 13):
        is_before = times < end
        if frequency[is_before].sum() < _LEAST_SHARE_OF_DEATHS * frequency.sum():
            return
        inner = quantiles(times[is_before], frequency[is_before], shares)
        knots = [float(f"{time:.4g}") for time in (*inner, end)]
        if (np.diff(knots) > 0).all():
            yield tuple(knots)
