"""Checks that background mortality suits the data, and that two fits share it."""

from collections.abc import Iterator

import numpy as np
from scipy.special import pdtr

from .._data.life_table import LifeTable
from .._data.rows import Rows
from .._data.times import Rounding, quantiles
from .._messages import Finding, Remark
from .._typing import Bools, Floats
from ..exceptions import CoarseTimesWarning, DataWarning, RefusalError
from .study import Study

# The hazard at exit overstates that of the years before, and patients can be healthier than the
# population. So the background may predict this many times the events: in all, and late on.
_EXCESS_OVERALL, _EXCESS_LATE = 10, 3
_BY_CHANCE = 0.001
# In units of this many years or more, it matters when within a unit someone enters or is censored.
_COARSE_YEARS = 0.2
# So many subjects may do that within a unit and be taken for strays.
_STRAYS = 0.05
# A time within this share of a unit from its end counts as lying on it.
_ON_A_UNIT = 0.02


def background_findings(study: Study) -> Iterator[Finding]:
    """Refuse hazards in the wrong unit, and say how long a life table takes follow-up to be."""
    if "background" not in study.sources:
        return
    if study.life_table is not None:
        yield from findings_of_life_table(study.rows, study.life_table)
        yield from findings_of_coarse_units(study.rows, study.rounding, study.life_table)
        return
    _refuse_excessive_background(study.rows, 0.0, _EXCESS_OVERALL)
    # Late in follow-up few die of the disease, so there a wrong unit shows most clearly.
    _refuse_excessive_background(study.rows, _last_third(study.rows), _EXCESS_LATE)


def findings_of_life_table(rows: Rows, table: LifeTable) -> Iterator[Finding]:
    """The ``rows`` have the table's hazards as their background."""
    _refuse_excessive_background(rows, 0.0, _EXCESS_OVERALL)
    yield years_of_follow_up(table, rows.exit.max())


def is_coarse(rounding: Rounding, table: LifeTable) -> bool:
    return rounding.unit / table.units_per_year >= _COARSE_YEARS


def are_inside_units(rows: Rows, rounding: Rounding) -> tuple[bool, bool]:
    """Whether entries, and whether censorings, fall inside the units in which deaths are known."""

    def is_common(times: Floats, among: Bools) -> bool:
        units = np.where(among & np.isfinite(times), times, 0.0).clip(min=0) / rounding.unit
        is_inside = np.abs(units - units.round()) > _ON_A_UNIT
        return bool(rows.frequency @ is_inside > _STRAYS * (rows.frequency @ rows.is_first))

    return is_common(rows.entry, rows.is_first), is_common(rows.exit, rows.is_last & ~rows.ended)


def findings_of_coarse_units(rows: Rows, rounding: Rounding, table: LifeTable) -> Iterator[Finding]:
    """The data cannot show whether censored times were rounded too, and that moves net survival."""
    if not is_coarse(rounding, table) or len(np.unique(rows.exit[rows.is_last & ~rows.ended])) < 2:
        return
    enter_inside, leave_inside = are_inside_units(rows, rounding)
    if leave_inside:
        return
    words = (
        f"Censored times are in whole units of {rounding.unit:.3g}, and are taken as exact. If "
        "they were rounded, net survival is biased: give the exact times, or mid-unit ones."
    )
    if enter_inside:
        yield Finding(CoarseTimesWarning, f"Entries are exact. {words}", code="rounded_censoring")
    else:
        yield Finding(Remark, words, code="rounded_censoring")


def years_of_follow_up(table: LifeTable, last_exit: float) -> Finding:
    """The user can tell from this whether the table has the right unit."""
    years = last_exit / table.units_per_year
    words = f"With units_per_year={table.units_per_year:g}, follow-up lasts {years:.3g} years."
    if years >= 1:
        return Finding(Remark, words, code="follow_up_in_years")
    words += " Is that right for the times?"
    return Finding(DataWarning, words, code="short_follow_up_in_years")


def _last_third(rows: Rows) -> float:
    """When the last third of follow-up begins, leaving aside the few longest times."""
    exit = np.minimum(rows.exit, rows.cure_time)[rows.is_last]
    return float(2 / 3 * quantiles(exit, rows.frequency[rows.is_last], np.array([0.95]))[0])


def _refuse_excessive_background(rows: Rows, start: float, allowed_excess: float) -> None:
    exit = np.minimum(rows.exit, rows.cure_time)
    followed = np.maximum(exit - np.maximum(rows.entry, start), 0)
    expected = rows.frequency @ (rows.options["background"] * followed)
    events = rows.frequency @ (rows.event & (exit >= start))
    if expected > allowed_excess * events and pdtr(events, expected / 2) < _BY_CHANCE:
        raise RefusalError(
            "background_unit",
            f"The background hazards alone predict about {expected:,.0f} events from time "
            f"{start:.3g} on, but there are {events:,.0f}. The event must include death from any "
            "cause, and background= be the hazard of one person for one unit of the exit times: "
            "not per thousand, and not per year if the times are in months or days.",
        )


def have_same_life_table(first: Study, other: Study) -> bool:
    """Two studies without a life table have the same one."""
    if first.life_table is None or other.life_table is None:
        return first.life_table is other.life_table
    return first.life_table.has_rates_of(other.life_table)
