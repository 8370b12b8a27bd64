"""A measure averaged over a population in which everyone is given the same value of a variable."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from .._curves.curve import Curve
from .._data.formulas.factors import Factor
from .._data.levels import find_levels
from .._data.rows import Covariates
from .._data.subjects import Units
from .._data.table import Table
from .._fitting.checks import entry_columns_in_terms
from .._fitting.fit import Fit
from .._fitting.new_data import everyone_at, new_frame, own_covariates
from .._fitting.study import Study, factor_of
from .._inference.estimates import Estimates, errors_from
from .._inference.uncertainty import Analysis, JointCovariance, Sampler
from .._messages import (
    Finding,
    Remark,
    check_choice,
    check_probability,
    counted,
    python_value,
    suggestion,
)
from .._typing import Bools, Floats, Ints
from ..exceptions import RefusalError
from .answerable import check_question, origin_remark
from .contrasts import Comparison, find_reference
from .course import Path, before_entry, courses, source_weights
from .grouping import MAX_NUMERIC_GROUPS, Sample, groups_by
from .measures import (
    COMPETING,
    Measure,
    Rate,
    checked_times,
    is_undetermined,
    known_event_free,
    open_side,
    read_given,
    snapped,
)
from .observed import effective_at_risk
from .scenarios import (
    check_held,
    check_length_of_exposure,
    check_window,
    read_window,
    refuse_if_set_by_life_table,
)

_POPULATIONS = {
    "source": "the source population: each subject is weighted by 1 / P(event-free at entry)",
    "sample": "the subjects in the fit, as they were enrolled",
    "nobody late": "the subjects in the fit",
    "data": "the rows of the data given",
}
_MAX_RISKS, _MAX_CELLS = 1000, 500_000_000
# So many subjects' values are held at once. Further times take another pass.
_MOST_VALUES = 30_000_000


@dataclass(frozen=True)
class Standardization:
    """The arguments of `CurePHResults.standardize`."""

    variable: Hashable
    which: str
    measure: Measure
    values: Any
    reference: Any
    data: Any
    population: str | None
    times: Any
    given: Any
    by: Any
    during: Any
    held: Any
    alpha: float

    def __post_init__(self) -> None:
        check_probability("alpha", self.alpha)
        check_choice("population", self.population or "source", ("source", "sample"))
        if self.data is not None and self.population is not None:
            raise RefusalError("conflicting_arguments", "Pass population= or data=, not both.")
        if self.measure.times == "none" and self.times is not None:
            raise RefusalError(
                "conflicting_arguments",
                "which='cure' is the chance of never having the event: omit times=.",
            )
        if isinstance(self.given, str) or np.ndim(self.given):
            raise RefusalError(
                "bad_argument", "given must be one time. A time for each row goes with predict."
            )
        if self.measure.susceptible:
            raise RefusalError(
                "latency_not_standardised",
                "Who is susceptible depends on the variable. Use which='survival'.",
            )
        if isinstance(self.by, str) and self.by == self.variable:
            raise RefusalError(
                "conflicting_arguments",
                "by must be another variable than the one that is standardised.",
            )

    @property
    def splits_window(self) -> bool:
        """Whether the contrasts also need the value with no events in the window."""
        return self.during is not None

    def window(self) -> tuple[float, float] | None:
        return None if self.during is None else read_window(self.during)


def standardize(
    analysis: Analysis, asked: Standardization
) -> tuple[Comparison, int, list[Finding], Sampler]:
    """The averages, how many rows of new data were left out, what to say, and a way to draw."""
    studies, study, variable = analysis.studies, analysis.studies[0], asked.variable
    require_in_terms(studies, variable)
    times = checked_times(study, asked.measure, asked.times, read_given(asked.given))
    table = study.rows.table if asked.data is None else Table(new_frame(study, asked.data))
    levels, reference = values_to_compare(studies, variable, asked.values, asked.reference, table)
    reference = find_reference(levels, reference)
    _refuse_too_many(len(levels), len(table), study.terms.layout.size)
    assumed = check_question(analysis, asked.measure, times, read_given(asked.given))
    assumed += _check_scenario(studies, asked, levels, levels[reference], times.max())
    if asked.measure.all_cause:
        refuse_if_set_by_life_table(study, variable, table)

    if asked.data is None:
        dropped, samples = 0, [Sample.of(fits[0].study, first_rows=True) for fits in analysis.fits]
    else:
        complete = everyone_at(
            studies, table, variable, levels[reference], False, asked.measure.all_cause
        )[1]
        dropped, table = int((~complete).sum()), table.where(complete)
        samples = [Sample(table, np.ones(len(table)))] * len(analysis.fits)
    subgroups = groups_by(asked.by, samples)
    _refuse_too_many(len(levels) * len(subgroups), len(table), 1)
    quantities = [
        Averages(fits, asked, sample.table, members, levels, reference, times)
        for fits, sample, *members in zip(analysis.fits, samples, *subgroups.values(), strict=True)
    ]
    estimates = analysis.estimate(quantities)
    shown = np.minimum(times, study.timing.cure_time or np.inf) if asked.times is None else times
    labels = None if asked.by is None else list(subgroups)
    options = asked.alpha, labels, asked.splits_window
    found = Comparison(levels, reference, shown, estimates, *options)
    findings = [
        Finding(Remark, n, code="standardization")
        for n in _notes(analysis, asked, levels[reference], dropped)
    ]
    sampler = Sampler(
        analysis, [each.values_under for each in quantities], np.any(estimates.open_side)
    )
    return found, dropped, [*findings, *assumed], sampler


class Averages:
    """The quantity behind a standardisation: for each time, the levels within each subgroup.

    A subject of the fit is represented by her first row. Its variance is that of the estimates plus
    that of the mix of covariates.
    """

    def __init__(
        self,
        fits: Sequence[Fit],
        asked: Standardization,
        table: Table,
        subgroups: Sequence[Ints],
        levels: Sequence[Any],
        reference: int,
        times: Floats,
    ) -> None:
        self.asked, self.fits = asked, fits
        self.subgroups = subgroups
        self.levels = levels
        self.own = asked.data is None
        self.studies, self.models = [fit.study for fit in fits], [fit.model for fit in fits]
        self.times, self.given = (snapped(self.models, t) for t in (times, read_given(asked.given)))
        under = [
            everyone_at(self.studies, table, asked.variable, v, self.own, asked.measure.all_cause)
            for v in levels
        ]
        if not all(complete.all() for _, complete in under):
            raise RefusalError(
                "term_undefined",
                f"Some values of {asked.variable!r} leave a term undefined in some rows.",
            )
        self.paths = [Path([covariates]) for covariates, _ in under]
        if (window := asked.window()) is not None:
            starts, base = [-np.inf, *snapped(self.models, np.array(window))], under[reference][0]
            self.paths = [Path([base, covariates, base], starts) for covariates, _ in under]
            if asked.splits_window:
                self.paths.append(Path([base] * 3, starts, asked.measure.counts))
                self.levels = [*levels, levels[reference]]

        # The hazard of a population comes from its risks just before and just after each time.
        self._measure, self._moments = asked.measure, self.times[None]
        if isinstance(rate := asked.measure, Rate):
            self._measure, self._moments = Measure(**vars(rate)), rate.instant(self.times)

        rows = self.studies[0].rows if self.own else None
        weights = np.ones(len(table)) if rows is None else rows.weights * rows.is_first
        # Only these rows carry weight, and those with one pattern of covariates share their values.
        self.counted = np.flatnonzero(weights)
        self.pattern = _patterns([c.take(self.counted) for each, _ in under for c in each])
        typical = self.counted[np.unique(self.pattern, return_index=True)[1]]
        self.paths = [path.take(typical) for path in self.paths]
        units = fits[0].units if self.own else Units(weights)
        self.units = replace(units, subjects=None).take(self.counted)
        self.weights = np.array(
            [np.bincount(m, weights[m], len(table))[self.counted] for m in subgroups]
        )
        # For the source population, the people's own covariates say how many each stands for.
        self.observed = None
        if self.own and asked.population != "sample" and self.studies[0].has_late_entry:
            observed = [own_covariates(study, all_cause=True) for study in self.studies]
            self.observed = Path([observed]).take(self.counted)
            self.entry = self.studies[0].rows.entry[self.counted]

    def _shares(self, models: Sequence[Curve]) -> Floats:
        weights = self.weights
        if self.observed is not None:
            weights = weights * source_weights(models, self.observed, self.entry)
        return np.asarray(weights / weights.sum(axis=1, keepdims=True))

    def _by_pattern(self, shares: Floats) -> Floats:
        return np.array([np.bincount(self.pattern, own) for own in shares])

    def _expected(self, models: Sequence[Curve]) -> Floats:
        shares, by_level = self._by_pattern(self._shares(models)), []
        for path in self.paths:
            each = courses(models, path, self._measure, self.given, self._moments.ravel())
            by_level.append(np.vstack([course.totals(shares) for course in each]))
        totals = np.stack(by_level, axis=-1).reshape(*self._moments.shape, -1)
        if len(totals) == 1:
            return np.asarray(totals[0])
        return np.asarray((totals[1] - totals[0]) / (1 - totals[0]))

    def values_under(self, models: Sequence[Curve]) -> Floats:
        """The averages under other models, in the order of `Comparison.risks`."""
        values = self.asked.measure.answer(self._expected(models), self.times[:, None])
        values = values.T.reshape(len(self.subgroups), -1, len(self.times))
        return values[:, : len(self.levels) - self.asked.splits_window].ravel()

    def _at_moments(self) -> Iterator[tuple[Floats, Floats, Floats]]:
        """At each in turn: the averages, each person's part in their error, and their gradients."""
        shares, moments = self._shares(self.models), self._moments.T.ravel()
        merged = self._by_pattern(shares)
        at_once = _MOST_VALUES // len(self.paths[0]) // len(self.paths)
        for some in np.array_split(moments, -(-len(moments) // max(at_once, 1))):
            each = (courses(self.models, p, self._measure, self.given, some) for p in self.paths)
            for by_level in zip(*each, strict=True):
                values, gradients = zip(*(c.with_gradients(merged) for c in by_level), strict=True)
                for t in range(len(values[0])):
                    own = np.array([at_level[t] for at_level in values])
                    means = merged @ own.T
                    sampling = shares[:, None] * (
                        own.take(self.pattern, axis=1) - means[:, :, None]
                    )
                    slopes = np.stack([at_level[t] for at_level in gradients], axis=1)
                    yield means.ravel(), np.concatenate(sampling), np.concatenate(slopes)

    def _linearised(self) -> Iterator[tuple[Floats, Floats, Floats]]:
        """The same at each time. For a hazard, that is of the chance between two moments."""
        found = self._at_moments()
        if len(self._moments) == 1:
            yield from found
        for (before, *early), (after, *late) in zip(found, found, strict=True):
            left, passing = (1 - before)[:, None], ((1 - after) / (1 - before))[:, None]
            sampling, gradients = (
                (b - passing * a) / left for a, b in zip(early, late, strict=True)
            )
            yield (after - before) / (1 - before), sampling, gradients

    def by_delta_method(self, covariance: JointCovariance) -> Estimates:
        of_weights, found = list(self._slopes_of_weights()), []
        for expected, sampling, gradients in self._linearised():
            if of_weights:
                gradients = gradients + np.vstack([part @ sampling.T for part in of_weights]).T
            rows = self.counted if self.own else None
            found.append((expected, covariance.of_averages(gradients, sampling, self.units, rows)))
        return self._estimates(*map(np.array, zip(*found, strict=True)))

    def _slopes_of_weights(self) -> Iterator[Any]:
        """The source weights are estimated too. These are the derivatives (., n) of their logs."""
        if self.observed is None:
            return
        for model, covariates in zip(self.models, self.observed.pieces[0], strict=True):
            (hidden,), (slopes,) = before_entry(model, covariates, self.entry).slopes(slice(None))
            entering, people = np.maximum(1 - hidden, 1e-16), np.arange(len(hidden))
            yield slopes.by_params[:, 0] / entering
            cells = [np.broadcast_arrays(s / entering, k, people) for k, s in slopes.by_baseline]
            slope, number, person = (np.ravel(each) for each in zip(*cells, strict=True))
            shape = model.n_baseline + 1, len(people)
            yield sparse.csr_array((slope, (number, person)), shape)[1:]

    def over_refits(self, refits: Iterator[Sequence[Curve]]) -> Estimates:
        repeated = np.array([self._expected(models) for models in refits])
        # The bootstrap inflates the whole variance for few clusters.
        units = replace(self.units, df=np.inf)
        found = [
            (expected, np.cov(repeated[:, t].T) + units.sum_of_squares(sampling))
            for t, (expected, sampling, _) in enumerate(self._linearised())
        ]
        return self._estimates(*map(np.array, zip(*found, strict=True)))

    def _estimates(self, expected: Floats, covariance: Floats) -> Estimates:
        measure, until = self.asked.measure, self.times[:, None]
        value, ceiling = measure.answer(expected, until), measure.ceiling(until)
        floor = measure.floor(known_event_free(self.studies[0], self.given), until)
        is_open = self._is_undetermined()
        slope = measure.slope(value, until)
        covariance = covariance * slope[:, :, None] * slope[:, None, :]
        se = np.where(is_open, np.inf, errors_from(covariance))
        side = open_side(self.fits, measure, until)
        found = Estimates(
            value, se, floor=floor, ceiling=ceiling, covariance=covariance, open_side=side
        )
        if measure.is_rate or not found.at_boundary.any():
            return found
        counts = [
            self._at_risk(level, members) for members in self.subgroups for level in self.levels
        ]
        # Wilson's interval at a risk of 1 needs a group in which everyone had the event.
        is_open &= [not self._all_fail(level) for _ in self.subgroups for level in self.levels]
        return replace(found, at_risk=np.where(is_open, 0, np.column_stack(counts)))

    def _is_undetermined(self) -> Bools:
        """Whether the data leave most of the values in each average open."""
        shares, by_level = self._by_pattern(self.weights / self.weights.sum(axis=1)[:, None]), []
        for path in self.paths:
            each = (
                is_undetermined(self.fits, self.asked.measure, p, self.given, self.times)
                for p in path.pieces
            )
            by_level.append(np.logical_or.reduce(list(each)) @ shares.T > 0.5)
        return np.stack(by_level, axis=-1).reshape(len(self.times), -1)

    def _all_fail(self, level: Any) -> bool:
        if self.fits[0].converged or not self.studies[0].has_data:
            return False
        rows = self.studies[0].rows
        at_level = rows.table[self.asked.variable].isin([level]).to_numpy() & rows.is_last
        return bool(at_level.any() and rows.event[at_level].all())

    def _at_risk(self, level: Any, members: Ints) -> Floats:
        """The effective number of subjects at this level, or of all if none has that very value."""
        study = self.studies[1 if self.asked.measure.counts == COMPETING else 0]
        if not study.has_data:
            return np.where(self.times <= self.given, np.inf, 0.0)
        members = members if self.own else np.arange(len(study.rows))
        at_level = study.rows.table[self.asked.variable].isin([level]).to_numpy()[members]
        members = members[at_level] if at_level.any() else members
        return effective_at_risk(study.rows, members, self.times, self.given[0])


def _patterns(covariates: Sequence[Covariates]) -> Ints:
    """Number the rows so that those with the same covariates throughout share a number."""
    key = np.zeros(len(covariates[0]), dtype=np.uint64)
    for each in covariates:
        lives = () if each.lives is None else (each.lives.stratum, each.lives.age, each.lives.year)
        offsets = each.offset, each.latency_offset
        for column in (*each.incidence.T, *each.latency.T, *offsets, *lives):
            if (column != column[0]).any():
                key = pd.util.hash_array(key) + pd.util.hash_array(column)
    return np.asarray(pd.factorize(key)[0])


def require_in_terms(studies: Sequence[Study], variable: Hashable) -> None:
    columns = [column for study in studies for column in study.terms.columns]
    if variable not in columns:
        hint = suggestion(str(variable), columns)
        raise RefusalError(
            "variable_not_in_model", f"No term of the model uses a column {variable!r}. {hint}"
        )


def values_to_compare(
    studies: Sequence[Study], variable: Hashable, values: Any, reference: Any, table: Table
) -> tuple[list[Any], Any]:
    """The values of the variable, and the one that the others are compared with."""
    factor = factor_of(studies, variable)
    if values is None:
        own = table if not studies[0].has_data else studies[0].rows.table
        levels = _default_values(factor, variable, own)
    else:
        if isinstance(values, dict | set | frozenset):
            raise RefusalError(
                "bad_argument",
                "values must be a list, such as [20, 30], since their order matters.",
            )
        levels = [python_value(value) for value in (values if np.ndim(values) else [values])]
        if not levels or pd.isna(levels).any() or len(set(levels)) < len(levels):
            raise RefusalError(
                "bad_argument", "values must be one or more distinct values, none of them missing."
            )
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
    if column.dtype.kind == "f" and not 1 < len(levels) <= MAX_NUMERIC_GROUPS:
        raise RefusalError(
            "needs_values",
            f"{variable!r} has {counted(len(levels), 'distinct value')}. Say which to compare, "
            f"as in values=[{column.quantile(0.25):.3g}, {column.quantile(0.75):.3g}].",
        )
    return levels


def _check_scenario(
    studies: Sequence[Study],
    asked: Standardization,
    levels: Sequence[Any],
    reference: Any,
    until: float,
) -> Iterator[Finding]:
    study, is_window = studies[0], asked.during is not None
    if is_window:
        check_window(study, asked.during)
        levels = [level for level in levels if level != reference]
    start, stop = asked.window() or (-np.inf, np.inf)
    span = max(start, read_given(asked.given)[0]), min(stop, until)
    yield from check_length_of_exposure(study, asked.variable, levels, span, meant=is_window)
    yield from check_held(studies, asked.variable, asked.held)
    if asked.data is None and asked.population != "sample":
        _require_source_population(studies)


def _require_source_population(studies: Sequence[Study]) -> None:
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


def _refuse_too_many(n_risks: int, n_rows: int, n_columns: int) -> None:
    limit = min(_MAX_RISKS, max(_MAX_CELLS // (n_rows * n_columns + 1), _MAX_RISKS // 100))
    if n_risks > limit:
        raise RefusalError(
            "too_large",
            f"This asks for {n_risks:,} risks at each time, and with {n_rows:,} rows the limit is "
            f"{limit:,}. Use fewer values or subgroups; 30 values draw a smooth curve.",
        )


def _notes(
    analysis: Analysis, asked: Standardization, reference: Any, dropped: int
) -> Iterator[str]:
    study, variable = analysis.studies[0], asked.variable
    population = "data" if asked.data is not None else asked.population or "source"
    if asked.data is None and not study.has_late_entry:
        population = "nobody late"
    yield f"Averaged over {_POPULATIONS[population]}."
    if dropped:
        yield f"Left out: {counted(dropped, 'row')} with missing values."
    if asked.given is not None and asked.given >= analysis.risk_origin:
        yield origin_remark(asked.given).words
    elif (lag := study.timing.entry_lag) and study.timing.start_time is None:
        yield (
            f"With entry_lag={lag:g}, risks count from a later time than without it. To compare "
            "fits with different lags, give them all the same given=."
        )
    if (window := asked.window()) is not None:
        until = "on" if window[1] == np.inf else f"to {window[1]:g}"
        yield (
            f"{variable} has each value from time {max(window[0], 0):g} {until}, and is "
            f"{reference} at other times."
        )
        if "id" not in study.sources:
            yield "The model was fitted without id=, so no such change was seen in its data."
    if asked.measure.is_timed:
        rate = f", discounted by {100 * asked.measure.discount:g}% for each unit of time"
        yield f"The mean counts from time 0{rate if asked.measure.discount else ''}."
        if len(analysis.studies) > 1:
            yield "It is the time free of both the event and the competing cause."
    terms = (s.terms.columns_of(term) for s in analysis.studies for _, term, _ in s.terms.spans())
    if isinstance(asked.by, str) and not any({variable, asked.by} <= set(used) for used in terms):
        yield (
            f"The model has no interaction of {variable} and {asked.by}, so it assumes the same "
            f"{'odds' if study.terms.has_cure else 'hazard'} ratio in every subgroup. To test "
            "whether the effect differs, add one."
        )
    if not analysis.converged:
        yield "The fit did not converge."
    if len(analysis.tables) > 1:
        yield f"Pooled over {len(analysis.tables)} imputed tables by Rubin's rules."
