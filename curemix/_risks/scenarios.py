"""Refuse to set a variable in a way that the data, or the life table, could not follow."""

from collections.abc import Hashable, Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._data.rows import OFFSETS
from .._data.subjects import any_by_subject
from .._data.table import Table
from .._fitting.checks import entry_columns_in_terms
from .._fitting.fit import Fit
from .._fitting.study import Study
from .._messages import Finding, Remark, listed, suggestion
from ..exceptions import RefusalError
from .request import in_tail
from .standardization_request import read_window

# A column with this many rows for each of its values is one of groups.
_ROWS_PER_GROUP = 5
_SAY_FOR_HOW_LONG = (
    "For the effect of a real period of exposure, pass during=(start, stop). To hold it throughout "
    "all the same, pass during=(0, None)."
)


def check_window(fit: Fit, during: Any) -> None:
    study, (start, stop) = fit.study, read_window(during)
    if start >= (study.timing.cure_time or np.inf):
        raise RefusalError(
            "after_cure_time",
            f"during={during!r} starts at or after the cure time, "
            f"{study.timing.cure_time:g}, when no event can happen any more. Check its unit.",
        )
    if in_tail(study, np.array([start, stop])).any():
        raise RefusalError(
            "inside_tail",
            f"during={during!r} starts or stops after tail_start="
            f"{study.timing.tail_start:g}, where timing is not modelled. Fit without tail_start.",
        )
    if (
        study.has_data
        and not fit.time_axis.is_continuous
        and not _events_in(study, start, stop).size
    ):
        raise RefusalError(
            "no_events_in_window",
            f"No event fell in the window during={during!r}, so nothing shows what the variable "
            "does then. Widen the window, or use a smooth baseline.",
        )


def _events_in(study: Study, start: float, stop: float) -> np.ndarray:
    rows = study.rows
    return rows.exit[rows.event & (start < rows.exit) & (rows.exit <= stop)]


def check_length_of_exposure(
    study: Study, variable: Hashable, levels: Sequence[Any], span: tuple[float, float], meant: bool
) -> Iterator[Finding]:
    """Refuse to hold a value for far longer than anyone had it, unless that span was ``meant``."""
    if not study.has_data:
        if variable in study.changing_columns and not meant:
            raise RefusalError(
                "data_removed",
                f"{variable!r} changed during follow-up, and remove_data() has removed what shows "
                f"for how long anyone had each value. {_SAY_FOR_HOW_LONG}",
            )
        return
    rows, subjects = study.rows, study.rows.subjects
    if subjects is None:
        return
    # Only the time in which events are common matters to the risk.
    events = _events_in(study, *span)
    needed = np.ptp(np.quantile(events, [0.05, 0.95])) if events.size else 0.0
    length = np.minimum(rows.exit, rows.cure_time) - np.maximum(rows.entry, 0)
    for level in levels:
        at_level = rows.table[variable].isin([level]).to_numpy()
        if not (at_level & any_by_subject(subjects, ~at_level)).any():
            continue
        spells = np.bincount(subjects, length * at_level)[np.unique(subjects[at_level])]
        if (longest := np.quantile(spells, 0.98)) < 0.75 * needed:
            words = (
                f"These risks hold {variable} = {level!r} over a time of {needed:.3g} or more, but "
                f"hardly anyone had that value for longer than {longest:.3g}."
            )
            if not meant:
                raise RefusalError("exposure_held_too_long", f"{words} {_SAY_FOR_HOW_LONG}")
            yield Finding(Remark, words, code="exposure_held_too_long")


def check_held(studies: Sequence[Study], variable: Hashable, held: Any) -> Iterator[Finding]:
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
    others = [column for column in dict.fromkeys(used) if column != variable]
    changing = [c for c in others if any(c in study.changing_columns for study in studies)]
    if unsaid := [column for column in changing if column not in held]:
        doubt = "Averaging would leave it at each subject's first value, which is no real course"
        if variable is not None:
            doubt = (
                f"Setting {variable!r} would leave it at each subject's first value, which is "
                f"wrong if it follows from {variable!r} or from time"
            )
        raise RefusalError(
            "other_columns_change",
            f"The model also has {listed(unsaid, 20)}, which changes during follow-up. {doubt}. "
            f"Fit without it, or to hold it so all the same, pass held={changing!r}.",
        )
    if changing:
        yield Finding(
            Remark,
            f"Held at each subject's first value: {listed(changing, 20)}.",
            code="columns_held",
        )


def refuse_if_set_by_life_table(study: Study, variable: Hashable, averaged: Table) -> None:
    """Everyone would be put in one age group, and yet go on dying at her own age's rate.

    If the study's data were removed, the table that is ``averaged`` over must show that.
    """
    table = study.rows.table if study.has_data else averaged
    if study.life_table is None or variable not in table.frame:
        return
    columns = study.life_table.columns_in(table.frame)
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
