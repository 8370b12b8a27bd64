"""Coefficients that rest on few events, or on none."""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from .._curves.likelihood.infinite import lacks_events_for_timing
from .._data.formulas.design import PARTS, Term
from .._data.period_pieces import END_OF_PIECE
from .._messages import Finding, OnlyThePrior, counted, listed, python_value
from .._typing import Bools, Floats
from ..exceptions import FewEventsWarning, LevelWarning, RefusalError
from .study import Study

# With fewer events than this behind a coefficient, its sandwich error can be far too small.
FEW_EVENTS = 10
_EVENTS_PER_COEFFICIENT = 5
FEW_CLUSTERS = 3


@dataclass(frozen=True)
class Level:
    """The subjects at one level of a factor, or at one value of a two-valued column."""

    label: str
    events: float
    subjects: float
    is_member: Callable[[], Bools]


def remedy_for_few_events(study: Study) -> str:
    options = [] if study.prior else ["pass penalty='logf'"]
    if study.terms.has_cure and study.terms.layout.n_latency:
        options.append("use a simpler latency= such as '1'")
    return f"To mend this, {', '.join(options) or 'remove a term'}, or merge rare levels."


def too_many_coefficients(study: Study) -> Iterator[Finding]:
    events, designs = study.counts["events"], study.terms.designs
    slopes = {p: sum(len(t.columns) for t in designs[p].terms if t.factors) for p in PARTS}
    most = max(slopes.values())
    if study.prior is None and events < _EVENTS_PER_COEFFICIENT * most:
        yield Finding(
            FewEventsWarning,
            f"The model fits {counted(study.terms.layout.size, 'coefficient')} to "
            f"{counted(events, 'event')}. With fewer than {_EVENTS_PER_COEFFICIENT} events for "
            "each ratio in a part, the ratios tend to be too extreme and their intervals "
            f"unreliable. {remedy_for_few_events(study)}",
            code="few_events",
        )


def empty_levels(study: Study) -> Iterator[Finding]:
    """Without a penalty, a level with no events or only events has an infinite coefficient."""
    found: dict[tuple[str, bool], dict[str, None]] = defaultdict(dict)
    for part, term, level in _levels(study.in_pieces) if study.prior is None else ():
        if level.events == 0 or (level.events == level.subjects and part == "incidence"):
            found[term.name, level.events > 0][level.label] = None
    for (name, has_events), labels in found.items():
        lack = "only events" if has_events else "no events"
        yield Finding(
            LevelWarning,
            f"Subjects with {_shown(list(labels))} have {lack}, so the term {name!r} has no finite "
            f"estimate. {remedy_for_few_events(study)}",
            terms=(name,),
            code="only_events" if has_events else "empty_level",
        )


def ratios_from_the_prior(study: Study) -> Iterator[Finding]:
    """With a penalty, say which hazard ratios have no events behind them."""
    if not (terms := study.terms.named(is_only_the_prior(study, np.eye(study.terms.layout.size)))):
        return
    empty = [level.label for _, _, level in _levels(study, ["latency"]) if not level.events]
    cause = f"Subjects with {_shown(empty)} have no events"
    if not empty:
        cause = f"The events do not vary enough in {listed(terms)}"
    message = (
        f"{cause}, so the data say next to nothing about their timing: their hazard ratio is only "
        "the prior. Do not report it."
    )
    yield Finding(OnlyThePrior, message, terms=terms, code="only_the_prior")


def is_only_the_prior(study: Study, contrasts: Floats) -> Bools:
    """Whether each contrast of a penalised fit compares latency values that no events span."""
    if study.prior is None:
        return np.zeros(len(contrasts), dtype=bool)
    return lacks_events_for_timing(study.in_pieces.rows, contrasts)


def latency_terms_without_events(study: Study) -> set[str]:
    """The latency terms that have a level with no events, and so no timing to estimate."""
    levels = _levels(study.in_pieces, ["latency"])
    return {term.name for _, term, level in levels if not level.events}


def groups_in(study: Study, part: str) -> list[tuple[Level, Term]]:
    """The groups with events that have a coefficient in a part, or are its references."""
    return [(level, term) for _, term, level in _levels(study, [part]) if level.events]


def _shown(labels: list[str]) -> str:
    more = f" and {len(labels) - 5} more" if len(labels) > 5 else ""
    return "; ".join(labels[:5]) + more


def _levels(study: Study, parts: Collection[str] = PARTS) -> Iterator[tuple[str, Term, Level]]:
    terms = study.terms
    has_constant = any(map(terms.is_categorical, terms.designs["incidence"].terms))
    for part, term, span in terms.spans(parts):
        levels: list[Level] = []
        if term.factors and terms.is_categorical(term):
            levels += _factor_levels(study, term)
        elif term.factors:
            columns = study.matrix[:, span.start : span.stop]
            if term.cuts:
                # A piece has its value in one period's column, and a whole row has it in them all.
                columns = columns.reshape(len(columns), -1, len(term.bounds))
                columns = columns.sum(axis=2) if _is_cut(study) else columns[:, :, 0]
            for name, column in zip(term.plain_columns, columns.T, strict=True):
                levels += _two_values(study, name, column, has_constant or part == "latency")
        if term.cuts and _is_cut(study):
            levels = list(_in_each_period(study, term, span, levels))
        yield from ((part, term, level) for level in levels)


def _is_cut(study: Study) -> bool:
    return END_OF_PIECE in study.rows.values


def _in_each_period(study: Study, term: Term, span: range, levels: list[Level]) -> Iterator[Level]:
    """A level with a coefficient for each period needs events in each. The reference has none."""
    rows, is_reference = study.rows, ~np.asarray(study.matrix[:, span].any(axis=1))
    for level in levels:
        is_member = level.is_member()
        if is_reference[is_member].all():
            yield level
            continue
        for words, (start, stop) in zip(term.periods, term.bounds, strict=True):
            among = is_member & (start < rows.exit) & (rows.exit <= stop)
            if size := rows.frequency[among].sum():
                events = rows.frequency[among & rows.event].sum()
                yield Level(f"{level.label} in the period {words!r}", events, size, among.copy)


def _factor_levels(study: Study, term: Term) -> Iterator[Level]:
    rows, factors = study.rows, [study.terms.factors[name] for name in term.factors]
    levels = [factor.levels or () for factor in factors]
    shape = tuple(map(len, levels))
    # With fewer contrasts than that, a level has no coefficient of its own.
    if any(f.codings[0].matrix.shape[1] < size - 1 for f, size in zip(factors, shape, strict=True)):
        return
    cell = np.ravel_multi_index([rows.values[name] for name in term.factors], shape)
    sizes = np.bincount(cell, rows.frequency)
    events = np.bincount(cell[rows.event], rows.frequency[rows.event], len(sizes))
    for number in np.flatnonzero(sizes):
        where = zip(term.factors, levels, np.unravel_index(number, shape), strict=True)
        label = ", ".join(f"{name} = {listed([known[i]])}" for name, known, i in where)
        yield Level(label, events[number], sizes[number], partial(np.equal, cell, number))


def _two_values(study: Study, name: str, column: Floats, has_constant: bool) -> Iterator[Level]:
    rows = study.rows
    if len(set(column[:20].tolist())) > 2:
        return
    low, high = column.min(), column.max()
    if ((column == low) | (column == high)).all():
        for value, other in (low, high), (high, low):
            if has_constant or other == 0:
                among = column == value
                events, size = rows.count_rows(among & rows.event), rows.count_rows(among)
                yield Level(f"{name} = {python_value(value)}", events, size, among.copy)


def rests_on_few_events(study: Study, few: int = FEW_EVENTS) -> Bools:
    """For each coefficient, whether fewer than ``few`` events bear on it.

    A column tells events apart only where it differs from its commonest value among them. The
    columns of a factor also rest on its reference level, where they are all 0, and those of an
    interaction on each of its cells.
    """
    study = study.in_pieces
    rows, layout = study.rows, study.terms.layout
    cases, frequency = study.matrix[rows.event], rows.frequency[rows.event]
    support = np.full(layout.size, frequency.sum())
    for _, term, span in study.terms.spans():
        if not term.factors:
            continue
        support[span] = [_off_the_mode(cases[:, j], frequency) for j in span]
        if study.terms.is_categorical(term) and len(term.factors) == 1:
            reference = study.terms.factors[term.factors[0]].reference
            if reference is not None and not term.blocks[0][0][1]:
                at_reference = frequency[~cases[:, span].any(axis=1)].sum()
                support[span] = np.minimum(support[span], at_reference)
    incidence, latency = layout.split(cases)
    # The baseline serves as the intercept of the latency part.
    with_baseline = np.column_stack([latency, np.ones(len(latency))])
    needs_small_cell = np.append(
        _needs_a_small_cell(incidence, frequency, few),
        _needs_a_small_cell(with_baseline, frequency, few)[:-1],
    )
    return (support < few) | needs_small_cell


def _needs_a_small_cell(cases: Floats, frequency: Floats, few: int) -> Bools:
    """For each slope, whether leaving out fewer than ``few`` events would leave it no estimate.

    In ``drug * smoker``, the exposed non-smokers can be such a cell although no column is rare.
    The hat matrix of the events finds the cell: each of its k events has a leverage of at least
    1 / k, and their block of that matrix has an eigenvalue of 1.
    """
    largest = np.abs(cases).max(axis=0)
    design = cases / np.where(largest > 0, largest, 1.0) * np.sqrt(frequency)[:, None]
    to_coefficients = np.linalg.pinv(design, rcond=1e-10)
    leverage = (design * to_coefficients.T).sum(axis=1) / frequency
    high = leverage > 1 / few
    design, to_coefficients, frequency = design[high], to_coefficients[:, high], frequency[high]

    needs_cell = np.zeros(cases.shape[1], dtype=bool)
    for event in design:
        # The other events of its cell have the largest entries in this event's row of the matrix.
        likeness = np.abs(event @ to_coefficients) / np.sqrt(frequency)
        most_alike = np.argsort(-likeness)
        cell = most_alike[frequency[most_alike].cumsum() < few]
        eigenvalues, eigenvectors = np.linalg.eigh(design[cell] @ to_coefficients[:, cell])
        moving_only_the_cell = to_coefficients[:, cell] @ eigenvectors[:, eigenvalues > 1 - 1e-8]
        needs_cell |= (np.abs(moving_only_the_cell) > 1e-6).any(axis=1)
    return np.asarray(needs_cell & (np.ptp(cases, axis=0) > 0))


def rests_on_few_clusters(study: Study) -> Bools:
    """For each coefficient, whether its column stands out in only one or two clusters.

    The intercept then rests on few clusters too, as when each has a coefficient of its own.
    """
    study = study.in_pieces
    is_thin, clusters = np.zeros(study.terms.layout.size, dtype=bool), study.rows.clusters
    if clusters is None:
        return is_thin
    for j, column in enumerate(study.matrix.T):
        # A value that over half of the rows have is the median. Without one, most rows stand out.
        is_thin[j] = 0 < len(np.unique(clusters[column != np.median(column)])) < FEW_CLUSTERS
    return is_thin | (is_thin.any() & (np.ptp(study.matrix, axis=0) == 0))


def refuse_level_that_is_one_cluster(study: Study) -> None:
    """Nothing can tell the effect of such a level from that of its cluster.

    A term with a level for every cluster is about the clusters themselves, and so may stay. A level
    with few events may too, as chance then outweighs what sets its cluster apart.
    """
    clusters = study.rows.clusters
    assert clusters is not None
    sizes = np.bincount(clusters)
    alone: dict[str, dict[str, Level]] = defaultdict(dict)
    for _, term, level in _levels(study):
        own = clusters[level.is_member()]
        if own.min() == own.max() and len(own) == sizes[own[0]]:
            alone[term.name][level.label] = level
    for levels in alone.values():
        large = [label for label, level in levels.items() if level.events >= FEW_EVENTS]
        if large and len(levels) < np.count_nonzero(sizes):
            raise RefusalError(
                "level_is_one_cluster",
                f"Subjects with {large[0]} are one whole cluster, so nothing shows how much of "
                "their difference is the cluster's own. Merge that level with another. To compare "
                "that very cluster with the rest, leave out groups=.",
            )


def _off_the_mode(values: Floats, frequency: Floats) -> float:
    return float(
        frequency.sum() - np.bincount(np.unique(values, return_inverse=True)[1], frequency).max()
    )
