"""Risks averaged over a population in which everyone is given the same value of a variable."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._data.subjects import Units
from .._data.table import Table
from .._data.times import one_time
from .._fitting.new_data import new_frame
from .._fitting.study import Study
from .._hazards.fitted_model import FittedModel
from .._inference.normal import critical_value
from .._messages import check_choice, counted, suggestion
from .._typing import Floats, Ints
from .causes import Causes
from .contrasts import find_reference
from .effective_size import effective_at_risk
from .grouping import groups_by
from .horizon import Horizon, in_tail
from .intervals import INTERVALS, is_at_boundary
from .paths import COMPETING, EITHER, EVENT, Path, PathRisk
from .population import Population, everyone_at, values_to_compare

# What is asked for: the cause whose risk is computed, and whether the answer is 1 minus that.
OUTCOMES = {
    "risk": (EVENT, False),
    "cure": (EVENT, True),
    "event": (EVENT, False),
    "competing": (COMPETING, False),
    "neither": (EITHER, True),
}
_POPULATIONS = {
    "source": "the source population: each subject is weighted by 1 / P(event-free at entry)",
    "sample": "the subjects in the fit, as they were enrolled",
    "data": "the rows of the data given",
}
_MAX_RISKS, _MAX_CELLS = 1000, 500_000_000


@dataclass(frozen=True)
class Question:
    """The arguments of `CurePHResults.standardize`. ``outcome`` is a key of `OUTCOMES`."""

    variable: Hashable
    outcome: str = "risk"
    values: Any = None
    reference: Any = None
    data: Any = None
    population: str | None = None
    times: Any = None
    given: float | None = None
    by: Any = None
    during: Any = None
    alpha: float = 0.05
    interval: str = "mover"

    def __post_init__(self) -> None:
        critical_value(self.alpha)
        check_choice("interval", self.interval, INTERVALS)
        check_choice("population", self.population or "source", ("source", "sample"))
        if self.data is not None and self.population is not None:
            raise ValueError("Pass population= or data=, not both.")
        if self.outcome == "cure" and self.times is not None:
            raise ValueError("which='cure' is the chance of never having the event: omit times=.")
        if isinstance(self.by, str) and self.by == self.variable:
            raise ValueError("by must be another variable than the one that is standardised.")

    def window(self) -> tuple[float, float] | None:
        if self.during is None:
            return None
        if isinstance(self.during, str) or np.shape(self.during) != (2,):
            raise ValueError(f"during must be a pair of times (start, stop), not {self.during!r}.")
        start, stop = self.during
        start = one_time("The start of during", start)
        stop = np.inf if stop is None or stop == np.inf else one_time("The stop of during", stop)
        if stop <= start:
            raise ValueError(f"during={self.during!r} must stop after it starts.")
        # Exposure on (start, stop] from time 0 is meant to cover an event at 0 too.
        return start or -np.inf, stop


@dataclass(frozen=True)
class AverageRisks:
    """Standardised risks. The last axes run over the levels within each subgroup in turn.

    ``risks``, ``at_risk`` and ``df`` have a row for each time, as in `RiskEstimates`, and
    ``covariances`` has a matrix for each time. ``subgroups`` is None without ``by``.
    """

    levels: list[Any]
    reference: int
    subgroups: list[Any] | None
    times: Floats
    risks: Floats
    covariances: Floats
    at_risk: Floats
    df: Floats
    n_dropped: int
    notes: tuple[str, ...]


def average_risks(causes: Causes, question: Question) -> AverageRisks:
    studies, variable, own = (
        [fit.study for fit in causes.fits],
        question.variable,
        question.data is None,
    )
    require_in_terms(studies, variable)
    study = studies[0]
    horizon = Horizon.checked(study, question.times, question.given)
    _check_window(study, question)
    table = study.rows.table if own else Table(new_frame(study, question.data))
    levels, reference = values_to_compare(
        studies, variable, question.values, question.reference, table
    )
    reference = find_reference(levels, reference)
    _refuse_too_many(len(levels), len(table), study.terms.layout.size)

    under = [everyone_at(studies, table, variable, level, own) for level in levels]
    complete = under[0][1]
    if any((rows != complete).any() for _, rows in under):
        raise ValueError(f"Some values of {variable!r} leave a term undefined in some rows.")
    paths = [_path(causes, question, each, under[reference][0]) for each, _ in under]
    subgroups, members, people = _population(studies, question, table.where(complete), paths)
    _refuse_too_many(len(levels) * len(subgroups), len(table), 1)

    cause, complement = OUTCOMES[question.outcome]
    *times, given = causes.snap(np.append(horizon.times, horizon.given))
    found = [_at_one_time(causes, people, given, time, cause, own) for time in times]
    risks, covariances = map(np.array, zip(*found, strict=True))
    at_risk = np.full_like(risks, np.inf)
    if question.interval == "mover" and is_at_boundary(risks):
        study_of_cause = studies[1] if cause == COMPETING else study
        groups = members if own else [None] * len(members)
        counts = (_at_risk(study_of_cause, variable, v, g, horizon) for g in groups for v in levels)
        at_risk = np.column_stack(list(counts))
    dropped = int((~complete).sum())
    ever = np.array([study.timing.cure_time or np.inf])
    return AverageRisks(
        levels=levels,
        reference=reference,
        subgroups=None if question.by is None else subgroups,
        times=ever if question.times is None else horizon.times,
        risks=1 - risks if complement else risks,
        covariances=covariances,
        at_risk=at_risk,
        df=np.full_like(risks, np.inf),
        n_dropped=dropped,
        notes=tuple(_notes(causes, question, levels[reference], dropped)),
    )


def require_in_terms(studies: Sequence[Study], variable: Hashable) -> None:
    columns = [column for study in studies for column in study.terms.columns]
    if variable not in columns:
        hint = suggestion(str(variable), columns)
        raise ValueError(f"No term of the model uses a column {variable!r}. {hint}")


def _check_window(study: Study, question: Question) -> None:
    if (window := question.window()) is None:
        return
    if window[0] >= (study.timing.cure_time or np.inf):
        raise ValueError(
            f"during={question.during!r} starts at or after the cure time, "
            f"{study.timing.cure_time:g}, when no event can happen any more. Check its unit."
        )
    if in_tail(study, np.array(window)).any():
        raise ValueError(
            f"during={question.during!r} starts or stops after tail_start="
            f"{study.timing.tail_start:g}, where timing is not modelled. Fit without tail_start."
        )


def _refuse_too_many(n_risks: int, n_rows: int, n_columns: int) -> None:
    limit = min(_MAX_RISKS, max(_MAX_CELLS // (n_rows * n_columns + 1), _MAX_RISKS // 100))
    if n_risks > limit:
        raise ValueError(
            f"This asks for {n_risks:,} risks at each time, and with {n_rows:,} rows the limit is "
            f"{limit:,}. Use fewer values or subgroups; 30 values draw a smooth curve."
        )


def _path(causes: Causes, question: Question, exposed: Any, unexposed: Any) -> Path:
    if (window := question.window()) is None:
        return Path([-np.inf], [exposed])
    return Path([-np.inf, *causes.snap(np.array(window))], [unexposed, exposed, unexposed])


def _population(
    studies: Sequence[Study], question: Question, table: Table, paths: list[Path]
) -> tuple[list[Any], list[Ints], Population]:
    """The subgroups, their rows, and the population. A subject is represented by her first row."""
    study, weights, origin = studies[0], np.ones(len(table)), None
    frequency = weights
    if question.data is None:
        weights, origin = np.where(study.rows.is_first, study.rows.weights, 0.0), study.origin
        frequency = np.where(study.rows.is_first, study.rows.frequency, 0.0)
    found = zip(*groups_by(table, question.by, frequency, origin), strict=True)
    groups = {label: rows for label, rows in found if weights[rows].any()}
    within = np.zeros((len(groups), len(table)))
    for own, rows in zip(within, groups.values(), strict=True):
        own[rows] = weights[rows]
    people = Population(paths, within)
    if question.data is None and question.population != "sample":
        people = Population(paths, within, study.rows.entry, [s.rows.covariates for s in studies])
    return list(groups), list(groups.values()), people


def _at_one_time(
    causes: Causes, people: Population, given: float, time: float, cause: int, own: bool
) -> tuple[Floats, Floats]:
    """The risks, and their covariance: that of the estimates plus that of the covariate mix."""
    models = causes.models
    shares = people.shares(models)
    each = (PathRisk(models, path, given, time, cause) for path in people.paths)
    values, gradients = zip(*(risk.values_and_gradients(shares) for risk in each), strict=True)
    risks = np.array([[share @ value for value in values] for share in shares])
    sampling = np.array(
        [
            share * (value - risk)
            for share, row in zip(shares, risks, strict=True)
            for value, risk in zip(values, row, strict=True)
        ]
    )
    units = causes.fits[0].units if own else Units(np.ones(shares.shape[1]))
    if (refits := causes.refits()) is not None:
        repeated = [_risks_only(refit, people, given, time, cause) for refit in refits]
        return risks.ravel(), np.cov(np.array(repeated).T) + units.sum_of_squares(sampling)
    gradient = np.stack(gradients, axis=1).reshape(risks.size, -1)
    if people.entry is not None:
        gradient += _through_source_weights(models, people, people.entry, sampling)
    return risks.ravel(), causes.covariance(gradient, sampling, units, own)


def _risks_only(
    models: Sequence[FittedModel], people: Population, given: float, time: float, cause: int
) -> Floats:
    values = [PathRisk(models, path, given, time, cause).values() for path in people.paths]
    return np.ravel(people.shares(models) @ np.array(values).T)


def _through_source_weights(
    models: Sequence[FittedModel], people: Population, entry: Floats, sampling: Floats
) -> Floats:
    """The part of the gradients that arises because the weights depend on the estimates too."""
    parts = []
    for model, observed in zip(models, people.observed, strict=True):
        hidden = model.risk(*model.predictors(observed), model.position(entry))
        by_hidden = sampling / np.maximum(1 - hidden.value, 1e-16)
        parts.append(np.array([model.gradient(observed, hidden, row) for row in by_hidden]))
    return np.hstack(parts)


def _at_risk(
    study: Study, variable: Hashable, level: Any, subgroup: Ints | None, horizon: Horizon
) -> Floats:
    """The effective number of subjects at this level, or of all if none has exactly that value."""
    if not study.has_data:
        return np.where(horizon.times <= horizon.given, np.inf, 0.0)
    members = np.arange(len(study.rows)) if subgroup is None else subgroup
    at_level = study.rows.table[variable].isin([level]).to_numpy()[members]
    members = members[at_level] if at_level.any() else members
    return effective_at_risk(study.rows, members, horizon.times, horizon.given)


def _notes(causes: Causes, question: Question, reference: Any, dropped: int) -> Iterator[str]:
    study, variable = causes.fits[0].study, question.variable
    population = "data" if question.data is not None else question.population or "source"
    yield f"Averaged over {_POPULATIONS[population]}."
    if dropped:
        yield f"Left out: {counted(dropped, 'row')} with missing values."
    if (since := study.timing.start_time if question.given is None else question.given) is not None:
        yield f"Risks are for subjects who are event-free at time {since:g}."
    elif lag := study.timing.entry_lag:
        yield (
            f"With entry_lag={lag:g}, risks count from a later time than without it. To compare "
            "fits with different lags, give them all the same given=."
        )
    if (window := question.window()) is not None:
        until = "on" if window[1] == np.inf else f"to {window[1]:g}"
        yield (
            f"{variable} has each value from time {max(window[0], 0):g} {until}, and is "
            f"{reference} at other times."
        )
        if "id" not in study.sources:
            yield "The model was fitted without id=, so no such change was seen in its data."
    if isinstance(question.by, str) and not _interact(causes, variable, question.by):
        yield (
            f"The model has no interaction of {variable} and {question.by}, so it assumes the same "
            "odds ratio in every subgroup. To test whether the effect differs, add one."
        )
    if not all(fit.converged for fit in causes.fits):
        yield "Warning: the fit did not converge."


def _interact(causes: Causes, first: Hashable, second: Hashable) -> bool:
    for terms in (fit.study.terms for fit in causes.fits):
        for _, term, _ in terms.spans():
            used = {c for name in term.factors for c in terms.factors[name].expression.columns}
            if {first, second} <= used:
                return True
    return False
