"""Checks that background mortality suits the data, and that two fits share it."""

from collections.abc import Iterator

import numpy as np
from scipy.special import pdtr

from .._data.life_table import LifeTable
from .._data.rows import Rows
from .._data.times import quantiles
from .._messages import Finding, Remark
from ..exceptions import DataWarning, RefusalError
from .study import Study

# The hazard at exit overstates that of the years before, and patients can be healthier than the
# population. So the background may predict this many times the events: in all, and late on.
_EXCESS_OVERALL, _EXCESS_LATE = 10, 3
_BY_CHANCE = 0.001


def background_findings(study: Study) -> Iterator[Finding]:
    """Refuse hazards in the wrong unit, and say how long a life table takes follow-up to be."""
    if "background" not in study.sources:
        return
    if study.life_table is not None:
        yield from findings_of_life_table(study.rows, study.life_table)
        return
    _refuse_excessive_background(study.rows, 0.0, _EXCESS_OVERALL)
    # Late in follow-up few die of the disease, so there a wrong unit shows most clearly.
    _refuse_excessive_background(study.rows, _last_third(study.rows), _EXCESS_LATE)


def findings_of_life_table(rows: Rows, table: LifeTable) -> Iterator[Finding]:
    """The ``rows`` have the table's hazards as their background."""
    _refuse_excessive_background(rows, 0.0, _EXCESS_OVERALL)
    yield years_of_follow_up(table, rows.exit.max())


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
