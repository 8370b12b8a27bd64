"""Read ``all_cause=``, ``cured_after=`` and ``background=``, and say what they assume."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._data.life_table import LifeTable
from .._data.mortality import Mortality
from .._data.rows import Rows
from .._data.times import SAME_TIME, is_before, one_time
from .._fitting.background import years_of_follow_up
from .._fitting.study import Study
from .._messages import Finding, Remark, checked_flag
from .._typing import Floats
from ..exceptions import RefusalError, WrongTypeError
from .course import ANY_CAUSE
from .kinds import Measure, ValueAtTime
from .measures import MORTALITY

# In no cohort do so many live for so many years, and to this age.
_RARE_SHARE, _MANY_YEARS, _RARE_AGE = 0.01, 15, 105


def end_of_follow_up(study: Study) -> float:
    return min(study.last_times[1], study.timing.cure_time or np.inf)


def with_cured_after(measure: Measure, study: Study, cured_after: Any) -> Measure:
    if cured_after is None:
        return measure
    time = one_time("cured_after", cured_after)
    if measure.rests_on_cure or measure.is_of_uncured:
        raise RefusalError(
            "about_the_disease",
            f"which={measure.name!r} is about the cure that the model estimates, and cured_after= "
            "would assume another. Omit one of them.",
        )
    if time < study.risk_origin:
        raise RefusalError(
            "before_start",
            f"cured_after={time:g} is before time {study.risk_origin:g}, from which risks count. "
            "Pass a later time.",
        )
    end = end_of_follow_up(study)
    if not study.form.extrapolates and is_before(end, np.array([time]), SAME_TIME).any():
        raise RefusalError(
            "beyond_follow_up",
            f"Follow-up ends at time {end:g}, and a step baseline says nothing about the time from "
            f"then to cured_after={time:g}. Pass an earlier time, or fit a smooth baseline.",
        )
    return replace(measure, cured_after=time)


def with_other_deaths(
    measure: Measure, studies: Sequence[Study], has_times: bool, all_cause: Any, background: Any
) -> Measure:
    """The measure, with the life tables that it counts."""
    study = studies[0]
    if background is not None:
        _check_background(measure, study, background)
    table = background or study.life_table
    if not _counts_other_deaths(measure, study, has_times, all_cause):
        if background is not None:
            raise RefusalError(
                "no_effect_alone",
                "background= has no part in the cure, the risk ever or net survival. Omit it, or "
                "ask for all-cause survival, with times=.",
            )
        return measure
    if "background" in study.sources and study.life_table is None and measure.rests_on_fit:
        raise RefusalError(
            "needs_life_table",
            f"The {measure.title} should allow for deaths from other causes, and a column of "
            "hazards gives those only at each exit. Fit with a LifeTable as background=, or pass "
            "all_cause=False for net survival, in which nobody dies of other causes.",
        )
    if table is None:
        needy = "all_cause=True" if measure.cured_after == np.inf else "cured_after="
        if measure.needs_general_population:
            needy = f"which={measure.name!r}"
        raise RefusalError(
            "needs_life_table",
            f"{needy} needs the general population's mortality. Fit with a LifeTable as "
            "background=, or pass one here as background=, along with cured_after=.",
        )
    if measure.is_about_disease_alone:
        raise RefusalError(
            "about_the_disease",
            f"which={measure.name!r} is about the disease alone. Use which='survival'.",
        )
    if studies[1:] and measure.cause is not ANY_CAUSE:
        raise RefusalError(
            "conflicting_arguments",
            "A life table's deaths belong to none of the competing causes. Ask for "
            "which='survival' or 'mean', or pass cause='neither'.",
        )
    mortality = Mortality(
        before=study.life_table,
        after=table,
        switch=measure.cured_after,
        origin=0.0 if study.form.extrapolates else study.risk_origin,
        follow_up=end_of_follow_up(study) if study.life_table is None else 0.0,
    )
    return replace(measure, cause=ANY_CAUSE, all_cause=True, mortality=mortality)


def _counts_other_deaths(measure: Measure, study: Study, has_times: bool, all_cause: Any) -> bool:
    """By default, all but the cure and the risk "ever" includes any background mortality."""
    if all_cause is not None and not checked_flag("all_cause", all_cause):
        if measure.needs_general_population:
            raise RefusalError(
                "conflicting_arguments",
                f"which={measure.name!r} counts deaths from every cause, so omit all_cause=False.",
            )
        return False
    if all_cause is not None or measure.needs_general_population:
        return True
    is_ever = isinstance(measure, ValueAtTime) and measure.times == "optional" and not has_times
    if is_ever or measure.is_about_disease_alone:
        return False
    return "background" in study.sources or measure.cured_after < np.inf


def _check_background(measure: Measure, study: Study, background: Any) -> None:
    if not isinstance(background, LifeTable):
        raise WrongTypeError(
            "In a prediction, background= must be a LifeTable, since a column of hazards says "
            "nothing about later ages."
        )
    if measure.cured_after == np.inf and not measure.needs_general_population:
        raise RefusalError(
            "no_effect_alone",
            "background= is the mortality from the time cured_after=, so pass that too. To allow "
            "for other deaths throughout, fit with it.",
        )
    if study.life_table and study.life_table.units_per_year != background.units_per_year:
        raise RefusalError(
            "life_table_unit",
            f"background= has units_per_year={background.units_per_year:g}, and the fit's life "
            f"table has {study.life_table.units_per_year:g}. Give them the same.",
        )
    if study.life_table is None and study.has_data:
        _refuse_unlikely_ages(study.rows, background)


def _refuse_unlikely_ages(rows: Rows, table: LifeTable) -> None:
    """Months that are taken for years make many subjects outlive nearly everyone."""
    if table.age not in rows.table.frame or rows.table[table.age].dtype.kind != "f":
        return
    years = np.minimum(rows.exit, rows.cure_time) / table.units_per_year
    is_unlikely = (years > _MANY_YEARS) & (rows.table[table.age].to_numpy() + years > _RARE_AGE)
    if rows.count_subjects(is_unlikely) > max(_RARE_SHARE * rows.count_subjects(rows.is_first), 2):
        raise RefusalError(
            "life_table_unit",
            f"Subjects would be followed beyond age {_RARE_AGE} in {rows.table.name(is_unlikely)}. "
            f"Is units_per_year={table.units_per_year:g} right for the times?",
        )


def refuse_immortal_cured(study: Study, measure: Measure, until: Floats) -> None:
    """Beside the general population, the cured of a fit without background would gain life."""
    never_die = study.terms.has_cure and study.life_table is None and measure.cured_after == np.inf
    if not (measure.needs_general_population and never_die):
        return
    if is_before(end := end_of_follow_up(study), until, SAME_TIME).any():
        raise RefusalError(
            "beyond_follow_up",
            f"Follow-up ends at time {end:g}, and in a fit without background the cured never die. "
            "Pass cured_after=, or times= within follow-up, or fit with background=.",
        )


def about_other_deaths(study: Study, measure: Measure) -> Iterator[Finding]:
    mortality, has_background = measure.mortality, "background" in study.sources
    if has_background and measure.rests_on_fit:
        code = "all_cause_survival" if measure.all_cause else "net_survival"
        yield Finding(Remark, MORTALITY[measure.all_cause][1], code=code)
    if measure.cured_after < np.inf and measure.rests_on_fit:
        then = "nobody has the event"
        if mortality is not None:
            raised = f", times {mortality.after.smr:g}" if mortality.after.smr != 1 else ""
            then = f"the only hazard is that of the life table{raised}"
        words = (
            f"After time {measure.cured_after:g}, {then}. That is an assumption, whose uncertainty "
            "is not in the intervals."
        )
        if mortality and not (study.life_table or mortality.after.age in study.terms.columns):
            words += (
                f" The fit has no term for {mortality.after.age!r}, so those alive then are taken "
                "to be as old as everyone. If the old die sooner, that understates their lifetime."
            )
        yield Finding(Remark, words, code="cured_after")
    if mortality is None:
        return
    if measure.needs_general_population:
        unraised = f", without its smr={mortality.after.smr:g}" if mortality.after.smr != 1 else ""
        words = f"The general population has the life table's rates{unraised}, taken as exact."
        yield Finding(Remark, words, code="general_population")
    if 0 < mortality.follow_up < np.inf:
        yield years_of_follow_up(mortality.after, mortality.follow_up)
