"""Refuse to set a variable in a way that the data, or the life table, could not follow."""

from collections.abc import Hashable, Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._data.mortality import Mortality
from .._data.rows import OFFSETS, Rows
from .._data.subjects import any_by_subject
from .._data.table import Table
from .._fitting.checks import entry_columns_in_terms
from .._fitting.fit import Fit
from .._fitting.study import Study
from .._messages import Finding, Remark, listed, suggestion
from ..exceptions import RefusalError
from .paths import Path, Scenarios, Span, span_in_words
from .request import in_tail
from .standardization_request import Standardization

# A column with this many rows for each of its values is one of groups.
_ROWS_PER_GROUP = 5
_SAY_FOR_HOW_LONG = (
    "For the effect of a real period of exposure, pass during=(start, stop). To hold it throughout "
    "all the same, pass during=(0, None)."
)
_GIVE_A_PATH = (
    "For the effect of a real period of exposure, give the column a path, {from_time: value}. To "
    "hold it throughout all the same, write {0: value}."
)


def check_scenarios(
    fits: Sequence[Fit], scenarios: Scenarios, asked: Standardization, span: Span
) -> Iterator[Finding]:
    """The risks run over this ``span`` of time."""
    studies = [fit.study for fit in fits]
    if isinstance(asked.by, str) and asked.by in scenarios.columns:
        raise RefusalError(
            "conflicting_arguments",
            "by must be another variable than one that is set. For the effect in the exposed, "
            "pass subset=.",
        )
    remarks: list[Finding] = []
    for position, (label, paths) in enumerate(zip(scenarios.labels, scenarios.paths, strict=True)):
        if scenarios.timed_columns:
            title = (
                f"The scenario {label!r}" if asked.during is None else f"during={asked.during!r}"
            )
            changes = [start for path in paths.values() for start in path.starts]
            _check_times(fits[0], title, changes, scenarios.windows(position))
        for column, path in paths.items():
            if not any(column in study.changing_columns for study in studies):
                continue
            # Without the data nothing can be checked, and the other scenarios' times must do.
            is_base = position == scenarios.reference and column in scenarios.timed_columns
            is_meant = path.is_timed or (is_base and not studies[0].has_data)
            remedy = _SAY_FOR_HOW_LONG if asked.scenarios is None else _GIVE_A_PATH
            remarks += _check_spells(studies[0], column, path, span, None if is_meant else remedy)
    yield from dict.fromkeys(remarks)
    yield from check_held(studies, scenarios.columns_always_set, asked.held)


def _check_times(fit: Fit, title: str, changes: Sequence[float], windows: Sequence[Span]) -> None:
    """A scenario ``changes`` a value at some times, and departs from the reference in windows."""
    study, end = fit.study, fit.study.timing.cure_time or np.inf
    if windows and windows[0][0] >= end:
        raise RefusalError(
            "after_cure_time",
            f"{title} departs from the reference only at or after the cure time, {end:g}, when no "
            "event can happen any more. Check its unit.",
        )
    if in_tail(study, np.array(changes)).any():
        raise RefusalError(
            "inside_tail",
            f"{title} changes a value after tail_start={study.timing.tail_start:g}, where timing "
            "is not modelled. Fit without tail_start.",
        )
    if not study.has_data or fit.time_axis.is_continuous:
        return
    for start, stop in windows:
        if start < end and not _events_in(study, start, stop).size:
            raise RefusalError(
                "no_events_in_window",
                f"{title} departs from the reference {span_in_words((start, stop))}. No event fell "
                "in that window, so nothing shows what the variable does then. Widen the window, "
                "or use a smooth baseline.",
            )


def _events_in(study: Study, start: float, stop: float) -> np.ndarray:
    rows = study.rows
    return rows.exit[rows.event & (start < rows.exit) & (rows.exit <= stop)]


def _check_spells(
    study: Study, variable: Hashable, path: Path, span: Span, remedy: str | None
) -> Iterator[Finding]:
    """Refuse to hold a value for far longer than anyone had it. With no remedy, that was meant."""
    if not study.has_data:
        if remedy is not None:
            raise RefusalError(
                "data_removed",
                f"{variable!r} changed during follow-up, and remove_data() has removed what shows "
                f"for how long anyone had each value. {remedy}",
            )
        return
    for level, (start, stop) in path.spells():
        # Only the time in which events are common matters to the risk.
        events = _events_in(study, max(start, span[0]), min(stop, span[1]))
        needed = np.ptp(np.quantile(events, [0.05, 0.95])) if events.size else 0.0
        if (longest := _longest_time_at(study.rows, variable, level)) < 0.75 * needed:
            words = (
                f"These risks hold {variable} = {level!r} over a time of {needed:.3g} or more, but "
                f"hardly anyone had that value for longer than {longest:.3g}."
            )
            if remedy is not None:
                raise RefusalError("exposure_held_too_long", f"{words} {remedy}")
            yield Finding(Remark, words, code="exposure_held_too_long")


def _longest_time_at(rows: Rows, variable: Hashable, level: Any) -> float:
    """For how long all but a few had this value. It is infinite if nobody came to it or left it."""
    column, subjects = rows.table[variable], rows.subjects
    at_level = column.isin([level]).to_numpy()
    if not at_level.any() and column.dtype.kind == "f" and level != 0:
        # Nobody had this very dose, but it cannot have lasted longer than any dose did.
        at_level = column.to_numpy() != 0
    if subjects is None or not (at_level & any_by_subject(subjects, ~at_level)).any():
        return np.inf
    length = np.minimum(rows.exit, rows.cure_time) - np.maximum(rows.entry, 0)
    spells = np.bincount(subjects, length * at_level)[np.bincount(subjects, at_level) > 0]
    return float(np.quantile(spells, 0.98))


def check_held(
    studies: Sequence[Study], are_set: Sequence[Hashable], held: Any
) -> Iterator[Finding]:
    """Other columns keep one value, which is no real course if they change during follow-up."""
    held = [] if held is None else [held] if isinstance(held, str) else list(held)
    used = [column for study in studies for column in study.terms.columns]
    used += filter(None, (studies[0].sources.get(name) for name in OFFSETS))
    for column in held:
        if column not in used:
            hint = suggestion(str(column), used)
            raise RefusalError(
                "variable_not_in_model",
                f"held names {column!r}, which the model does not use. {hint}",
            )
    others = [column for column in dict.fromkeys(used) if column not in are_set]
    changing = [c for c in others if any(c in study.changing_columns for study in studies)]
    if unsaid := [column for column in changing if column not in held]:
        doubt = "Averaging would leave it at each subject's first value, which is no real course"
        if are_set:
            doubt = (
                f"Setting {listed(are_set)} would leave it at each subject's first value, which is "
                f"wrong if it follows from {listed(are_set)} or from time"
            )
        raise RefusalError(
            "other_columns_change",
            f"The model also has {listed(unsaid, 20)}, which changes during follow-up. {doubt}. "
            "Give its path in each of scenarios=, or fit without it. To hold it so all the same, "
            f"pass held={changing!r}.",
        )
    if changing:
        yield Finding(
            Remark,
            f"Held at each subject's first value: {listed(changing, 20)}.",
            code="columns_held",
        )


def refuse_if_set_by_life_table(
    study: Study, mortality: Mortality, variable: Hashable, averaged: Table
) -> None:
    """Everyone would be put in one age group, and yet go on dying at her own age's rate.

    If the study's own columns were removed, the table that is ``averaged`` over must show that.
    """
    is_kept = study.has_data and not mortality.after.columns_absent_from(study.rows.table.frame)
    table = study.rows.table if is_kept else averaged
    if variable not in table.frame:
        return
    columns = mortality.columns_in(table.frame)
    for column in () if variable in columns else columns:
        if _is_determined(table[variable], table[column]):
            raise RefusalError(
                "set_by_life_table",
                f"{variable!r} follows from {column!r}, by which the life table gives each subject "
                f"her other mortality, so it cannot be set while {column!r} stays. To compare its "
                f"groups, pass by={variable!r} and standardise another variable, or predict for "
                "typical patients. For net survival, pass all_cause=False.",
            )


def _is_determined(variable: pd.Series, column: pd.Series) -> bool:
    """Whether ``variable`` is a grouping of ``column``, or rises or falls with it."""
    in_order = variable.groupby(column, observed=True).agg(["first", "nunique"])
    if (in_order["nunique"] > 1).any() or variable.nunique() < 2:
        return False
    if _ROWS_PER_GROUP * len(in_order) <= len(column):
        return True
    # With a value of its own for nearly every row, a column would seem to determine anything.
    values = in_order["first"]
    runs = np.count_nonzero(np.diff(pd.factorize(values)[0])) + 1
    is_in_bands = runs == values.nunique() and _ROWS_PER_GROUP * runs <= len(column)
    return bool(is_in_bands or values.is_monotonic_increasing or values.is_monotonic_decreasing)


def require_source_population(studies: Sequence[Study]) -> None:
    """The source weights need each subject's chance of being event-free at her entry."""
    study = studies[0]
    entry = study.rows.entry[study.rows.is_first]
    if entry.max() <= max(entry.min(), 0):
        return
    if entry_columns_in_terms(studies):
        raise RefusalError(
            "entry_is_covariate",
            "With the entry time as a covariate, the model cannot say who was lost before entry. "
            "Pass population='sample'.",
        )
    if "background" in study.sources and study.life_table is None:
        raise RefusalError(
            "needs_life_table",
            "A column of hazards cannot restore those who died of other causes before entry, so "
            "the old would count for too little. Give background= as a LifeTable, or pass "
            "population='sample'.",
        )
