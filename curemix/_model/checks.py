"""Refuse cohorts that cannot be fitted, and find what makes a fit fragile."""

import math
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from .._core.arrays import Bools, Floats, Ints, sum_by, tail_sums
from .._inputs.design import Term
from .._inputs.messages import Finding, listed, python_value
from .._inputs.rows import Rows
from ..exceptions import (
    ExhaustedWarning,
    GapWarning,
    InfluenceWarning,
    LevelWarning,
    OutlierWarning,
    UndeterminedWarning,
)
from .problem import Problem

_INFLUENCE_SHARE = 0.75
_OUTLIER_SHARE = 0.5
_UNDETERMINED = 5.0


def check_cohort(problem: Problem) -> list[Finding]:
    """The checks before a fit. A cohort with no meaningful estimate raises `ValueError`."""
    _refuse_unidentified(problem)
    return [
        *_levels(problem),
        *_risk_sets(problem),
        *gaps(problem.study.records.rows),
        *_outliers(problem),
    ]


def _refuse_unidentified(problem: Problem) -> None:
    study, rows = problem.study, problem.study.records.rows
    cure_time, tail_start = study.timing.cure_time, study.timing.tail_start
    if cure_time is not None and not study.counts["cured"]:
        raise ValueError(
            f"Nobody who enters before cure_time={cure_time:g} reaches it, so no cure is observed. "
            "Pass cure_time=None."
        )
    in_tail = False
    if tail_start is not None:
        if (late := rows.entry > tail_start).any():
            raise ValueError(
                f"Entry is after tail_start={tail_start:g} in {rows.table.name(late)}. Choose a "
                "later tail_start, or leave those rows out with subset=."
            )
        in_tail = bool((rows.event & (rows.exit > tail_start)).any())
    if study.designs["latency"].terms and study.counts["event_times"] + in_tail < 2:
        when = "after tail_start" if in_tail else f"at one time, {rows.exit[rows.event][0]:g}"
        raise ValueError(
            f"All events are {when}, so the data say nothing about latency effects on their "
            "timing. Pass latency='1'."
        )


def _levels(problem: Problem) -> Iterator[Finding]:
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


def _risk_sets(problem: Problem) -> Iterator[Finding]:
    """The exhausted and the influential event times."""
    sample, rows = problem.sample, problem.study.records.rows
    frequency, times = rows.frequency[sample.order], sample.times
    size = len(times)
    at_risk = tail_sums(
        sum_by(sample.left, frequency, size) - sum_by(sample.entered, frequency, size)
    )
    failing = sum_by(sample.left[sample.events], frequency[sample.events], size)
    if sample.end < rows.cure_time:
        times = np.append(times, sample.end)
        present = (rows.entry < sample.end) & (rows.exit >= sample.end)
        at_risk = np.append(at_risk, rows.frequency[present].sum())
        failing = np.append(failing, frequency[sample.events.stop : sample.failed.stop].sum())

    if (exhausted := at_risk == failing).any():
        message = exhausted_message(times[exhausted], at_risk[exhausted], rows)
        if problem.likelihood.allows_ties:
            raise ValueError(f"{message} The grouped likelihood has no finite maximum here.")
        yield Finding(ExhaustedWarning, message)
    times, at_risk, failing = times[~exhausted], at_risk[~exhausted], failing[~exhausted]
    variance = 1 / (at_risk * (at_risk - failing))
    if len(times) and variance.max() > _INFLUENCE_SHARE * (failing @ variance):
        k = variance.argmax()
        remedy = "Read the estimates with caution: start_time cannot help, as no event follows."
        if (rows.exit[rows.event] > times[k]).any():
            remedy = f"Compare with a fit that has start_time={_rounded_up(times[k])} or later."
        yield Finding(
            InfluenceWarning,
            f"One event at time {times[k]:g}, with only {at_risk[k]:.0f} at risk, carries most of "
            f"the uncertainty and can move the risk a long way. {remedy}",
        )


def exhausted_message(times: Floats, at_risk: Floats | Ints, rows: Rows, whose: str = "") -> str:
    remedy = "Nobody is seen event-free after it, so nothing shows that anyone is cured."
    if rows.entry.max() >= times[-1]:
        remedy = f"Pass start_time={_rounded_up(times[-1])} or later to begin after it."
    earlier = f" (and at {listed([float(f'{t:g}') for t in times[:-1]])})" * (len(times) > 1)
    return (
        f"Everyone{whose} at risk at time {times[-1]:g}{earlier} had the event then "
        f"({at_risk[-1]:.0f} of {at_risk[-1]:.0f}), which makes the event look certain. {remedy}"
    )


def _rounded_up(time: float) -> str:
    """Six digits that are not below ``time``, so that the advice works when it is typed in."""
    if float(f"{time:g}") >= time:
        return f"{time:g}"
    unit = 10.0 ** (math.floor(math.log10(time)) - 5)
    return f"{math.ceil(time / unit) * unit:g}"


def gaps(rows: Rows, among: Bools | None = None, whose: str = "") -> Iterator[Finding]:
    entry, exit = (
        (rows.entry, rows.exit) if among is None else (rows.entry[among], rows.exit[among])
    )
    # No gap can follow the entry of someone who stays to the cure time.
    early = entry <= entry[exit >= rows.cure_time].min(initial=np.inf)
    entries, exits = np.sort(entry[early])[1:], np.sort(exit[early])[:-1]
    if (empty := entries > exits).any():
        spans = [f"{a:g} to {b:g}" for a, b in zip(exits[empty], entries[empty], strict=True)]
        yield Finding(
            GapWarning,
            f"Nobody{whose} is under observation from time {' or '.join(spans[:5])}, and the "
            "estimates assume that no events happen then. Pass "
            f"start_time={_rounded_up(entries[empty][-1])} to begin after that.",
        )


def _moments(problem: Problem) -> tuple[Floats, Floats]:
    """Each column's mean and standard deviation among the subjects."""
    frequency = problem.study.records.rows.extras.get("freq_weights")
    if frequency is None:
        return problem.sample.mean, problem.sample.deviation
    share = frequency / frequency.sum()
    mean = share @ problem.matrix
    return mean, np.sqrt(share @ (problem.matrix - mean) ** 2)


def _outliers(problem: Problem) -> Iterator[Finding]:
    study, (mean, deviation) = problem.study, _moments(problem)
    for _, term, span in study.spans(["latency"]):
        for name, j in zip(term.columns, span, strict=True):
            squares = (problem.matrix[:, j] - mean[j]) ** 2
            share = squares.max() / (study.counts["used"] * deviation[j] ** 2)
            if share > _OUTLIER_SHARE + 1e-9:
                row = study.records.rows.table.name(squares.argmax(keepdims=True))
                message = (
                    f"The latency column {name!r} has {share:.0%} of its variation in {row}, which "
                    "can decide its coefficient alone. Check that value (is it a code for "
                    "missing?), or transform the variable."
                )
                yield Finding(OutlierWarning, message, row)
                break


def undetermined(problem: Problem, whitened_covariance: Floats) -> list[Finding]:
    """The check after a fit, on the inverse of Louis' information."""
    study, sample, p = problem.study, problem.sample, problem.study.n_incidence
    mean, deviation = _moments(problem)
    scaled = deviation[:, None] * sample.to_user
    scaled[deviation <= 1e-12 * np.abs(mean)] = mean[:p] @ sample.to_user[:p]
    variance = ((scaled @ whitened_covariance) * scaled).sum(axis=1)
    loose = ~(variance * sample.size / study.counts["used"] <= _UNDETERMINED**2)
    if not loose.any():
        return []
    names = [name for name, flag in zip(study.names, loose, strict=True) if flag]
    message = (
        f"The data do not determine {listed(names, 20)}: the estimate may be infinite, and its "
        "standard error and test mean nothing. Remove or simplify the term, or merge rare levels."
    )
    return [Finding(UndeterminedWarning, message)]
