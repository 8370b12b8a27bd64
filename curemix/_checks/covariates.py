"""Covariates that leave a coefficient infinite, undetermined or at the mercy of a few rows."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from .._formula.design import Term
from .._messages import Finding, listed, python_value
from .._study.study import Study
from .._typing import Bools, Floats
from ..exceptions import LevelWarning, UndeterminedWarning
from .outliers import column_moments

_UNDETERMINED = 5.0


def empty_levels(study: Study) -> Iterator[Finding]:
    event = study.cohort.event
    has_constant = any(map(study.terms.is_categorical, study.terms.designs["incidence"].terms))
    found: dict[tuple[str, str], dict[str, None]] = defaultdict(dict)
    for part, term, span in study.terms.spans():
        if not term.factors:
            continue
        if study.terms.is_categorical(term):
            cells = list(_factor_cells(study, term, event))
        else:
            absorbed = has_constant or part == "latency"
            cells = [
                cell
                for name, j in zip(term.columns, span, strict=True)
                for cell in _two_values(name, study.matrix[:, j], event, absorbed)
            ]
        for label, events, size in cells:
            if events == 0 or (events == size and part == "incidence"):
                found[term.name, "only events" if events else "no events"][label] = None
    for (name, lack), labels in found.items():
        shown = "; ".join(list(labels)[:5])
        if len(labels) > 5:
            shown += f" and {len(labels) - 5} more"
        yield Finding(
            LevelWarning,
            f"Subjects with {shown} have {lack}, so the term {name!r} has no finite estimate and "
            "its coefficients, errors and tests mean nothing. Merge levels, or remove the term.",
        )


def _factor_cells(study: Study, term: Term, event: Bools) -> Iterator[tuple[str, int, int]]:
    factors = [study.terms.factors[name] for name in term.factors]
    levels = [factor.levels or () for factor in factors]
    shape = tuple(map(len, levels))
    # With fewer contrasts than that, a level has no coefficient of its own to run away.
    if any(f.codings[0].matrix.shape[1] < size - 1 for f, size in zip(factors, shape, strict=True)):
        return
    cell = np.ravel_multi_index([study.rows.values[n] for n in term.factors], shape)
    sizes, events = np.bincount(cell), np.bincount(cell, event)
    for number in np.flatnonzero((sizes > 0) & ((events == 0) | (events == sizes))):
        where = zip(term.factors, levels, np.unravel_index(number, shape), strict=True)
        label = ", ".join(f"{name} = {listed([known[i]])}" for name, known, i in where)
        yield label, events[number], sizes[number]


def _two_values(
    name: str, column: Floats, event: Bools, absorbed: bool
) -> Iterator[tuple[str, int, int]]:
    if len(set(column[:20].tolist())) > 2:
        return
    low, high = column.min(), column.max()
    if ((column == low) | (column == high)).all():
        for value, other in (low, high), (high, low):
            if absorbed or other == 0:
                among = column == value
                yield f"{name} = {python_value(value)}", int(event[among].sum()), int(among.sum())


def undetermined(study: Study, whitened_covariance: Floats) -> list[Finding]:
    """The check after a fit, on the inverse of Louis' information."""
    sample, incidence = study.sorted_cohort, study.terms.layout.incidence
    covariance = whitened_covariance * sample.size / study.counts["used"]
    mean, deviation = column_moments(study)
    scaled = deviation[:, None] * sample.to_user
    scaled[deviation <= 1e-12 * np.abs(mean)] = mean[incidence] @ sample.to_user[incidence]
    loose = ~(((scaled @ covariance) * scaled).sum(axis=1) <= _UNDETERMINED**2)
    if not loose.any():
        return []
    names = listed([name for name, flag in zip(study.terms.names, loose, strict=True) if flag], 20)
    if np.linalg.eigvalsh(covariance)[-1] < 1:
        message = (
            f"The columns of {names} are nearly collinear, so each coefficient alone says little, "
            "though predictions are sound. If a variable far from zero, such as a year, is in an "
            "interaction or a power, write center(year)."
        )
    else:
        message = (
            f"The data do not determine {names}: the estimate may be infinite, and its standard "
            "error and test mean nothing. Remove or simplify the term, or merge rare levels."
        )
    return [Finding(UndeterminedWarning, message)]
