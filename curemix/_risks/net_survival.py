"""A group's model-free net survival, and what it needs of the rows."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from .._data.life_table import LifeTable
from .._data.rows import Rows
from .._data.times import EXACT, Rounding
from .._fitting.background import findings_of_life_table
from .._fitting.rounding import (
    are_inside_units,
    findings_of_rounded_censoring,
    has_rounded_times,
    rounding_of_events,
)
from .._messages import Finding, Remark
from .._typing import Floats, Ints
from ..exceptions import RefusalError
from .observed import GroupInTable
from .pohar_perme import NEARLY_WHOLE, PoharPerme

# In units of this many years or more, it matters when within a unit someone enters or is censored.
_COARSE_YEARS = 0.2


def rounding_of_deaths(rows: Rows) -> Rounding:
    """Ties alone do not show rounding: nearly all the deaths must also lie on whole units."""
    if not (rows.event.any() and has_rounded_times(rows)):
        return EXACT
    rounding = rounding_of_events(rows)
    units = (rows.exit[rows.event] + rounding.shift) / rounding.unit
    is_whole = np.abs(units - units.round()) < NEARLY_WHOLE
    return rounding if np.average(is_whole, weights=rows.frequency[rows.event]) > 0.9 else EXACT


class NetGroupInTable(GroupInTable):
    """The risk of the ``members`` if nobody died of other causes. It can fall, and be below 0."""

    curve: PoharPerme

    def __init__(self, rows: Rows, members: Ints, life_table: LifeTable) -> None:
        self.life_table = life_table
        super().__init__(rows, members)

    def _curve(self) -> PoharPerme:
        _require_dated_deaths(self.rows)
        own, rounding = self.rows.take(self.members), rounding_of_deaths(self.rows)
        _require_usable_units(self.rows, rounding, self.life_table)
        return PoharPerme(own, self.life_table.lives(own.table), rounding)

    def like(self, rows: Rows, members: Ints) -> GroupInTable:
        if members is self.members and np.array_equal(rows.event, self.rows.event):
            return self
        return NetGroupInTable(rows, members, self.life_table)

    @property
    def least_risk(self) -> Floats:
        return 1 - self.curve.most

    @property
    def growth(self) -> Floats:
        return self.curve.growth


def group_in_table(rows: Rows, members: Ints, life_table: LifeTable | None) -> GroupInTable:
    """The group's net risk if there is a life table, and otherwise its plain risk."""
    if life_table is None:
        return GroupInTable(rows, members)
    return NetGroupInTable(rows, members, life_table)


def _require_dated_deaths(rows: Rows) -> None:
    if rows.undated.any():
        raise RefusalError(
            "net_survival_needs_dates",
            "Pohar Perme's net survival weights each death by the expected survival at its date, "
            f"and there is none in {rows.table.name(rows.undated)}. If all the times are rounded "
            "alike, give the end of each window and omit event_after=. Otherwise take net survival "
            "from a smooth fit with background=.",
        )


def _require_usable_units(rows: Rows, rounding: Rounding, life_table: LifeTable) -> None:
    at_zero = rows.event & (rows.exit == 0)
    if (unit := rounding.unit) and at_zero.any():
        raise RefusalError(
            "event_at_zero",
            f"Times are in whole units of {unit:.3g}, with deaths at 0 "
            f"({rows.table.name(at_zero)}), so they were rounded down. Net survival would be too "
            "low, as those deaths come before any are expected. Add a unit to every death's time, "
            "so that each marks the end of its day, month or year.",
        )
    if unit >= _COARSE_YEARS * life_table.units_per_year and any(are_inside_units(rows, rounding)):
        raise RefusalError(
            "net_survival_needs_dates",
            f"Deaths are known only to a unit of {unit:.3g}, while patients enter or are censored "
            "inside those units. Who was at risk of each death is then unknown, and Pohar Perme's "
            "curve would be biased. Give the deaths' dates, or take net survival from a smooth "
            "fit with background=.",
        )


def net_findings(rows: Rows, life_table: LifeTable) -> Iterator[Finding]:
    """Refuse a life table that does not suit the rows, and say how net survival was found."""
    hazards = life_table.hazard_over(rows.table, rows.exit, rows.exit, rows.event)
    whole = replace(rows.with_options(background=hazards), cure_time=np.inf)
    yield from findings_of_life_table(whole, life_table)
    rounding = rounding_of_deaths(rows)
    yield from findings_of_rounded_censoring(rows, rounding)
    yield Finding(
        Remark,
        "Net survival is that of a world with no deaths from other causes. Its estimate rises "
        "between deaths, and by chance can exceed 1. It is erratic once few old patients are left.",
        code="net_survival",
    )
    if unit := rounding.unit:
        yield Finding(
            Remark,
            f"Times are rounded to {unit:.3g}, so net survival is worked out at the end of each "
            "such unit, and held until the next.",
            code="net_survival",
        )
