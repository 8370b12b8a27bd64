"""The covariates of rows that a model was not fitted on."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._data.formulas.design import PARTS
from .._data.formulas.factors import undefined
from .._data.mortality import Mortality
from .._data.per_row import title_of, whole_column
from .._data.rows import COLUMNS, OFFSETS, Covariates
from .._data.table import Table, as_frame, unmasked
from .._messages import listed
from .._typing import Bools, Floats, Ints
from ..exceptions import RefusalError
from .study import Study

# Whether other deaths count, by the fit's own life table, or else the tables by which they do.
AllCause = bool | Mortality


def covariates_in(
    studies: Sequence[Study], table: Table, offsets: Mapping[str, Any], all_cause: AllCause = False
) -> tuple[list[Covariates], Bools]:
    """Each cause's covariates for the rows that are complete for all. Offsets are the event's."""
    return _in_common(
        [_covariates_of(s, table, {} if i else offsets, all_cause) for i, s in enumerate(studies)]
    )


def everyone_at(
    studies: Sequence[Study],
    table: Table,
    settings: Mapping[Hashable, Any],
    own: bool,
    all_cause: AllCause = False,
) -> tuple[list[Covariates], Bools]:
    """As `covariates_in`, with some columns set to one value. ``own`` rows are those of the fit."""
    frame = table.to_frame().copy(deep=False)
    for column, value in settings.items():
        frame[column] = pd.Series([value]).repeat(len(frame)).array
    found = []
    for study in studies:
        known, offsets = {}, {}
        if own:
            factors = study.terms.factors
            unchanged = (
                name
                for name in factors
                if settings.keys().isdisjoint(factors[name].expression.columns)
            )
            known = {name: study.rows.values[name] for name in unchanged}
            used = ((name, study.rows.option(name, 0.0)) for name in OFFSETS)
            offsets = {
                name: values for name, values in used if study.sources.get(name) not in settings
            }
        stratum = None
        if strata := study.strata:
            if not settings.keys().isdisjoint(strata.naming_columns):
                stratum = strata.of_rows(Table(frame), is_set=True)
            elif own:
                stratum = study.rows.strata
        found.append(_covariates_of(study, Table(frame), offsets, all_cause, known, stratum))
    covariates, complete = _in_common(found)
    if not complete.any() or (own and not complete.all()):
        words = " and ".join(f"{column} = {value!r}" for column, value in settings.items())
        raise RefusalError(
            "term_undefined",
            f"With {words} a term has no value in {table.name(~complete)}.",
        )
    return covariates, complete


def _in_common(found: Sequence[tuple[Covariates, Bools]]) -> tuple[list[Covariates], Bools]:
    complete = np.logical_and.reduce([own for _, own in found])
    if complete.all():
        return [covariates for covariates, _ in found], complete
    return [covariates.take(np.flatnonzero(complete[own])) for covariates, own in found], complete


def _covariates_of(
    study: Study,
    table: Table,
    offsets: Mapping[str, Any],
    all_cause: AllCause,
    known: Mapping[str, np.ndarray] | None = None,
    stratum: Ints | None = None,
) -> tuple[Covariates, Bools]:
    """The covariates of the complete rows of ``table``, and which rows those are.

    Factors in ``known`` are not evaluated again, and nor is a ``stratum`` that is given.
    """
    terms, values = study.terms, dict(known or {})
    wanted = {name: factor for name, factor in terms.factors.items() if name not in values}
    shifts = np.array([_offset(study, name, offsets.get(name), table) for name in OFFSETS])
    complete = ~np.isnan(shifts.sum(axis=0))
    if mortality := _mortality(study, all_cause):
        complete &= mortality.is_known(table)
    if study.strata:
        stratum = study.strata.of_rows(table) if stratum is None else stratum
        complete &= stratum >= 0
    for factor in wanted.values():
        complete &= ~factor.expression.missing(table)
    matrix: Floats = np.zeros((0, terms.layout.size))
    if complete.any():
        values = {name: value[complete] for name, value in values.items()}
        present = table.where(complete)
        values |= {name: factor.values(present) for name, factor in wanted.items()}
        defined = np.ones(len(present), dtype=bool)
        for value in values.values():
            defined &= ~undefined(value)
        if not defined.all():
            values = {name: value[defined] for name, value in values.items()}
            complete[complete] = defined
        matrix = terms.matrix(values, complete.sum())
    covariates = Covariates(*terms.layout.split(matrix), *shifts[:, complete])
    if stratum is not None:
        covariates = replace(covariates, stratum=stratum[complete])
    if mortality:
        covariates = replace(covariates, lives=mortality.of(table.where(complete)))
    return covariates, complete


def own_covariates(study: Study, all_cause: AllCause) -> Covariates:
    if mortality := _mortality(study, all_cause):
        mortality.require_columns_kept(study.rows.table)
        return replace(study.rows.covariates, lives=mortality.of(study.rows.table))
    return study.rows.covariates


def _mortality(study: Study, all_cause: AllCause) -> Mortality | None:
    if isinstance(all_cause, Mortality):
        return all_cause
    table = study.life_table
    return Mortality(table, table) if all_cause and table else None


def _offset(study: Study, argument: str, value: Any, table: Table) -> Floats:
    if value is None and argument not in study.sources:
        return np.zeros(len(table))
    if value is None and not (value := study.sources[argument]):
        raise RefusalError(
            "needs_offset",
            f"The model was fitted with an array as {argument}, so new data need one too. "
            f"Pass {argument}= to predict, or refit with the name of a column.",
        )
    if not isinstance(value, str) and np.ndim(value) == 0:
        value = np.full(len(table.frame), value)
    title = title_of(argument, value)
    column = table.simplify(table.align(whole_column(argument, value, table.frame)), title)
    return COLUMNS[argument].read(title, column, table)


def new_frame(study: Study, exog: Any) -> pd.DataFrame:
    """A table; for a model made from arrays also ``(exog, exog_latency)``, or the two joined."""
    is_records = isinstance(exog, np.ndarray) and exog.dtype.names
    if study.terms.from_formula or is_records or not isinstance(exog, tuple | list | np.ndarray):
        return as_frame(exog)
    wanted = [study.terms.designs[part].columns for part in PARTS]
    if not isinstance(exog, tuple) or len(exog) != 2:
        exog, wanted = (exog,), [wanted[0] + wanted[1]]
    columns: dict[str, Floats] = {}
    for piece, names in zip(exog, wanted, strict=True):
        if not names:
            continue
        if isinstance(piece, pd.DataFrame) and set(names) <= set(piece.columns):
            piece = piece[names]
        matrix = np.asarray(unmasked(piece), dtype=float)
        matrix = (
            matrix.reshape(-1, 1) if matrix.ndim < 2 and len(names) == 1 else np.atleast_2d(matrix)
        )
        if matrix.shape[1:] != (len(names),):
            raise RefusalError(
                "bad_argument",
                f"Pass (exog, exog_latency), with the columns {listed(study.terms.names, 20)}.",
            )
        for name, values in zip(names, matrix.T, strict=True):
            if not np.array_equal(columns.setdefault(name, values), values, equal_nan=True):
                raise RefusalError(
                    "bad_matrix",
                    f"{name!r} is one variable in both parts, but its new values differ.",
                )
    return pd.DataFrame(columns, exog[0].index if isinstance(exog[0], pd.DataFrame) else None)
