"""Covariates that leave a coefficient infinite, undetermined or at the mercy of a few rows."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from .._formula.design import Term
from .._messages import Finding, listed, python_value
from .._study.problem import Problem
from .._typing import Bools, Floats
from ..exceptions import LevelWarning, OutlierWarning, UndeterminedWarning

_OUTLIER_SHARE = 0.5
_UNDETERMINED = 5.0
_MISSING_CODES = {-9.0, *(sign * (10.0**digits - 1) for sign in (1, -1) for digits in range(2, 7))}


def empty_levels(problem: Problem) -> Iterator[Finding]:
    study, event = problem.study, problem.cohort.event
    has_constant = any(map(study.is_categorical, study.designs["incidence"].terms))
    found: dict[tuple[str, str], dict[str, None]] = defaultdict(dict)
    for part, term, span in study.spans():
        if not term.factors:
            continue
        if study.is_categorical(term):
            cells = list(_factor_cells(problem, term, event))
        else:
            absorbed = has_constant or part == "latency"
            cells = [
                cell
                for name, j in zip(term.columns, span, strict=True)
                for cell in _two_values(name, problem.matrix[:, j], event, absorbed)
            ]
        for label, events, size in cells:
            if events == 0 or (events == size and part == "incidence"):
                found[term.name, "only events" if events else "no events"][label] = None
    for (name, lack), labels in found.items():
        shown = "; ".join(list(labels)[:5]) + (f" and {len(labels) - 5} more" * (len(labels) > 5))
        yield Finding(
            LevelWarning,
            f"Subjects with {shown} have {lack}, so the term {name!r} has no finite estimate and "
            "its coefficients, errors and tests mean nothing. Merge levels, or remove the term.",
        )


def _factor_cells(problem: Problem, term: Term, event: Bools) -> Iterator[tuple[str, int, int]]:
    factors = [problem.study.factors[name] for name in term.factors]
    levels = [factor.levels or () for factor in factors]
    shape = tuple(map(len, levels))
    # With fewer contrasts than that, a level has no coefficient of its own to run away.
    if any(f.codings[0].matrix.shape[1] < size - 1 for f, size in zip(factors, shape, strict=True)):
        return
    cell = np.ravel_multi_index([problem.study.records.values[n] for n in term.factors], shape)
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


def _moments(problem: Problem) -> tuple[Floats, Floats]:
    """Each column's mean and standard deviation among the subjects."""
    frequency = problem.study.records.rows.extras.get("freq_weights")
    if frequency is None:
        return problem.sample.mean, problem.sample.deviation
    share = frequency / frequency.sum()
    mean = share @ problem.matrix
    return mean, np.sqrt(share @ (problem.matrix - mean) ** 2)


def outliers(problem: Problem) -> Iterator[Finding]:
    study, (mean, deviation) = problem.study, _moments(problem)
    table, flagged = study.records.rows.table, set()
    for _, term, span in study.spans(["latency"]):
        for name, j in zip(term.columns, span, strict=True):
            squares = (problem.matrix[:, j] - mean[j]) ** 2
            share = squares.max() / (study.counts["used"] * deviation[j] ** 2)
            if share > _OUTLIER_SHARE + 1e-9:
                row = table.name(squares.argmax(keepdims=True))
                message = (
                    f"The latency column {name!r} has {share:.0%} of its variation in {row}, which "
                    "can decide its coefficient alone. Check that value (is it a code for "
                    "missing?), or transform the variable."
                )
                yield Finding(OutlierWarning, message, row)
                flagged.add(term.name)
                break
    # Codes for missing come several at a time, and so escape the check above.
    for name, factor in study.factors.items():
        if factor.levels is None and factor.expression.is_column and name not in flagged:
            column = study.records.values[name][:, 0]
            for code in _MISSING_CODES & {column.min(), column.max()}:
                rest = column[column != code]
                if np.abs(rest - code).min() > np.ptp(rest) > 0:
                    rows = table.name(column == code)
                    message = (
                        f"{name!r} is {code:.0f} in {rows}, far from its other values. If that is "
                        "a code for missing, replace it with NaN."
                    )
                    yield Finding(OutlierWarning, message, rows)


def undetermined(problem: Problem, whitened_covariance: Floats) -> list[Finding]:
    """The check after a fit, on the inverse of Louis' information."""
    study, sample, p = problem.study, problem.sample, problem.study.n_incidence
    covariance = whitened_covariance * sample.size / study.counts["used"]
    mean, deviation = _moments(problem)
    scaled = deviation[:, None] * sample.to_user
    scaled[deviation <= 1e-12 * np.abs(mean)] = mean[:p] @ sample.to_user[:p]
    loose = ~(((scaled @ covariance) * scaled).sum(axis=1) <= _UNDETERMINED**2)
    if not loose.any():
        return []
    names = listed([name for name, flag in zip(study.names, loose, strict=True) if flag], 20)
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
