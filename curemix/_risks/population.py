"""The people whom a standardised risk is averaged over, under each value of a variable."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._data.formulas.factors import Factor
from .._data.levels import find_levels
from .._data.rows import OFFSETS, Covariates
from .._data.table import Table
from .._fitting.new_data import covariates_of
from .._fitting.study import Study
from .._hazards.fitted_model import FittedModel
from .._messages import counted, python_value
from .._typing import Bools, Floats
from .paths import Path

_MAX_DEFAULT_VALUES = 10


@dataclass(frozen=True)
class Population:
    """The same n people under each value, as one of ``paths``.

    ``weights`` (subgroups, n) are 0 outside a subgroup. With ``entry`` and the covariates that each
    model ``observed``, the people stand for the source population.
    """

    paths: Sequence[Path]
    weights: Floats
    entry: Floats | None = None
    observed: Sequence[Covariates] = ()

    def shares(self, models: Sequence[FittedModel]) -> Floats:
        weights = self.weights
        if self.entry is not None:
            for model, covariates in zip(models, self.observed, strict=True):
                weights = weights * model.source_weights(covariates, self.entry)
        return weights / weights.sum(axis=1, keepdims=True)


def values_to_compare(
    studies: Sequence[Study], variable: Hashable, values: Any, reference: Any, table: Table
) -> tuple[list[Any], Any]:
    """The values of the variable, and the one that the others are compared with."""
    factors = (factor for study in studies for factor in study.terms.factors.values())
    factor = next((f for f in factors if f.levels and f.expression.is_labels_of(variable)), None)
    if values is None:
        own = table if not studies[0].has_data else studies[0].rows.table
        levels = _default_values(factor, variable, own)
    else:
        if isinstance(values, dict | set | frozenset):
            raise ValueError("values must be a list, such as [20, 30], since their order matters.")
        levels = [python_value(value) for value in (values if np.ndim(values) else [values])]
        if not levels or pd.isna(levels).any() or len(set(levels)) < len(levels):
            raise ValueError("values must be one or more distinct values, none of them missing.")
        if reference is not None and reference not in levels:
            levels.insert(0, reference)
    if reference is None and factor is not None and factor.reference in levels:
        reference = factor.reference
    return levels, reference


def _default_values(factor: Factor | None, variable: Hashable, table: Table) -> list[Any]:
    if factor is not None:
        return list(factor.levels or ())
    column = table[variable]
    levels = find_levels(column)[0]
    if column.dtype.kind == "f" and set(levels) <= {0, 1}:
        return [0, 1]
    if column.dtype.kind == "f" and not 1 < len(levels) <= _MAX_DEFAULT_VALUES:
        raise ValueError(
            f"{variable!r} has {counted(len(levels), 'distinct value')}. Say which to compare, "
            f"as in values=[{column.quantile(0.25):.3g}, {column.quantile(0.75):.3g}]."
        )
    return levels


def covariates_in(studies: Sequence[Study], table: Table) -> tuple[list[Covariates], Bools]:
    """Each model's covariates for the rows of new data that are complete for all of them."""
    return _in_common([covariates_of(study, table, {}) for study in studies])


def everyone_at(
    studies: Sequence[Study], table: Table, variable: Hashable, level: Any, own: bool
) -> tuple[list[Covariates], Bools]:
    """As `covariates_in`, with ``variable`` set to ``level``. ``own`` rows are those of the fit."""
    frame = table.to_frame().copy(deep=False)
    frame[variable] = pd.Series([level]).repeat(len(frame)).array
    found = []
    for study in studies:
        known, offsets = {}, {}
        if own:
            factors = study.terms.factors
            unchanged = (
                name for name in factors if variable not in factors[name].expression.columns
            )
            known = {name: study.rows.values[name] for name in unchanged}
            used = ((name, study.rows.option(name, 0.0)) for name in OFFSETS)
            offsets = {name: values for name, values in used if study.sources.get(name) != variable}
        found.append(covariates_of(study, Table(frame), offsets, known))
    covariates, complete = _in_common(found)
    if not complete.any() or (own and not complete.all()):
        raise ValueError(
            f"With {variable} = {level!r} a term has no value in {table.name(~complete)}."
        )
    return covariates, complete


def _in_common(found: Sequence[tuple[Covariates, Bools]]) -> tuple[list[Covariates], Bools]:
    complete = np.logical_and.reduce([own for _, own in found])
    if complete.all():
        return [covariates for covariates, _ in found], complete
    return [covariates.take(np.flatnonzero(complete[own])) for covariates, own in found], complete
