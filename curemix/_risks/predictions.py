"""Predictions for individual subjects: reading the request, and laying out the answer."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._curves.curve import Curve
from .._data.per_row import title_of
from .._data.rows import Covariates, Rows
from .._data.table import Table
from .._data.times import some_times
from .._fitting.fit import Fit
from .._fitting.later_columns import column_for
from .._fitting.new_data import covariates_in, new_frame, own_covariates
from .._inference.analysis import MOST_VALUES, Analysis, Sampler
from .._inference.estimates import Estimates
from .._messages import Finding, check_probability, check_size, rows_named, with_warnings
from .._parallel import in_steps
from .._stored import Stored
from .._typing import Bools, Floats
from ..exceptions import NotApplicableError, RefusalError
from .answerable import check_answer, check_question
from .course import Piece
from .individuals import Individuals
from .kinds import Measure
from .question import Question
from .request import Request, checked_times, read_given
from .time_limits import with_time_limits
from .unidentified import blanked, is_unidentified

_USUAL_ALPHA = 0.05


@dataclass(frozen=True)
class Shape:
    """How predictions are laid out: the ``complete`` rows among ``labels``, by any ``times``."""

    name: str
    labels: pd.Index
    complete: Bools
    times: Floats | None
    warnings: Sequence[Finding] = ()

    def in_place(self, values: Floats) -> Floats:
        filled = np.full((len(self.labels), 1 if self.times is None else len(self.times)), np.nan)
        filled[self.complete] = values.reshape(-1, filled.shape[1])
        return filled

    def labelled(self, values: Floats) -> pd.Series | pd.DataFrame:
        filled = self.in_place(values)
        if self.times is None:
            return with_warnings(
                pd.Series(filled[:, 0], self.labels, name=self.name), self.warnings
            )
        frame = pd.DataFrame(filled, self.labels, pd.Index(self.times, name="time"))
        return with_warnings(frame, self.warnings)


class Prediction(Stored):
    """Predictions with standard errors, from `CurePHResults.get_prediction`. It prints.

    Attributes
    ----------
    predicted, se : Series or DataFrame
        Shaped like the result of `CurePHResults.predict`.
    """

    _sampler = Sampler()

    def __init__(self, shape: Shape, estimates: Estimates, sampler: Sampler = _sampler) -> None:
        self._shape, self._estimates, self._sampler = shape, estimates, sampler
        self.predicted, self.se = shape.labelled(estimates.value), shape.labelled(estimates.se)

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Tabulate the predictions with their intervals.

        Those of a chance are formed on the logit scale, and those of a hazard or a time on the log
        scale. A step baseline's median has no ``se``, and its limits are read off the curve's.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.

        Returns
        -------
        DataFrame
            A row for each subject and time, under the subject's label, with ``time`` (if times
            were given), ``predicted``, ``se``, ``ci_lower`` and ``ci_upper``.
        """
        labels, times = self._shape.labels, self._shape.times
        columns = {} if times is None else {"time": np.tile(times, len(labels))}
        for name, values in self._at_level(alpha).columns("predicted", alpha).items():
            columns[name] = self._shape.in_place(values).ravel()
        frame = pd.DataFrame(columns, index=labels.repeat(1 if times is None else len(times)))
        return with_warnings(frame, self._shape.warnings)

    def _at_level(self, alpha: float) -> Estimates:
        """Limits that are read off a curve must be found again for each level."""
        check_probability("alpha", alpha)
        if not self._estimates.read_off or alpha in self._estimates.read_off:
            return self._estimates
        if self._sampler.with_limits_at is None:
            raise NotApplicableError(
                "needs_the_fit",
                f"A pickled prediction of times has only its 95% limits. For alpha={alpha:g}, "
                "make it again from the fit.",
            )
        return self._sampler.with_limits_at(alpha)

    def draws(self, n: int, rng: Any = None, *, progress: bool = True) -> Floats:
        """Draw the predictions from their uncertainty, as for a probabilistic sensitivity analysis.

        Each draw is one set of parameters, so it is coherent across subjects and times, and across
        calls with one seed. This needs a smooth baseline or a bootstrap. After a bootstrap the
        draws are its refits, so they repeat if ``n`` is larger than their number.

        Parameters
        ----------
        n : int
        rng : int or numpy.random.Generator, optional
        progress : bool
            Show a progress bar if the work takes over two seconds.

        Returns
        -------
        ndarray
            It has ``n`` rows, and a column for each row of `summary_frame`.
        """
        found = self._sampler.draws(n, rng, self._estimates.value, self._estimates.se, progress)
        return np.array([self._shape.in_place(each).ravel() for each in found])

    def __repr__(self) -> str:
        return "\n".join([repr(self.summary_frame()), *(f.note for f in self._shape.warnings)])

    def conf_int(self, alpha: float = 0.05) -> Floats:
        """Give the intervals of `summary_frame` as an array with two columns."""
        return self.summary_frame(alpha)[["ci_lower", "ci_upper"]].to_numpy()


def predicted(
    analysis: Analysis, request: Request, exog: Any, offsets: Mapping[str, Any]
) -> pd.Series | pd.DataFrame:
    shape, quantities = _prepare(analysis, request, exog, offsets)
    estimates = analysis.pooled(each.without_errors() for each in in_steps(quantities))
    shape, estimates = _checked(shape, analysis, quantities, estimates)
    return shape.labelled(estimates.value.T)


def prediction(
    analysis: Analysis, request: Request, exog: Any, offsets: Mapping[str, Any]
) -> Prediction:
    shape, quantities = _prepare(analysis, request, exog, offsets)
    shape, estimates = _checked(shape, analysis, quantities, analysis.estimate(quantities))

    def with_limits_at(alpha: float) -> Estimates:
        return with_time_limits(analysis, quantities, estimates, alpha).rearranged(np.transpose)

    functions = [partial(_by_subject, each) for each in quantities]
    sampler = Sampler(analysis, functions, np.any(estimates.open_side), with_limits_at)
    return Prediction(shape, with_limits_at(_USUAL_ALPHA), sampler)


def _by_subject(individuals: Individuals, models: Iterable[Sequence[Curve]]) -> Iterator[Floats]:
    return (individuals.values_under(curves).T for curves in models)


def _checked(
    shape: Shape, analysis: Analysis, quantities: Sequence[Individuals], estimates: Estimates
) -> tuple[Shape, Estimates]:
    """Blank the values that the data do not identify, and add what the others assume."""
    is_blank = np.any([is_unidentified(each.question, each.fits) for each in quantities], axis=0)
    findings = check_answer(analysis, quantities[0].question.measure, estimates.value[~is_blank])
    if is_blank.any():
        rows = rows_named(shape.labels[shape.complete][is_blank.any(axis=0)])
        estimates, finding = blanked(estimates, is_blank, f"The prediction for {rows} is")
        findings.append(finding)
    return replace(shape, warnings=[*shape.warnings, *findings]), estimates


class _Subjects(NamedTuple):
    """The rows of a ``table`` that are ``complete``, with their covariates and given times."""

    table: Table
    complete: Bools
    covariates: Sequence[Covariates]
    given: Floats


def _prepare(
    analysis: Analysis, request: Request, exog: Any, offsets: Mapping[str, Any]
) -> tuple[Shape, list[Individuals]]:
    """Check a request, and make its question for each imputed table."""
    study, measure = analysis.studies[0], request.measure(analysis.studies)
    if exog is None and any(value is not None for value in offsets.values()):
        raise RefusalError(
            "no_effect_alone", "An offset goes with new data. Pass the data as well."
        )
    new = None if exog is None else Table(new_frame(study, exog))
    tables = [_subjects(fits, request, measure, new, offsets) for fits in analysis.fits]
    first = tables[0]

    times = checked_times(study, measure, request.times, first.given)
    size = len(first.table) * len(times)
    check_size(f"The number of rows times that of times, {size:,},", size, MOST_VALUES)
    findings = check_question(analysis, measure, times, first.given)

    quantities = []
    for fits, own in zip(analysis.fits, tables, strict=True):
        is_alike = own.table.labels.equals(first.table.labels) and np.array_equal(
            own.complete, first.complete
        )
        if not is_alike or (new is None and _is_reordered(study.rows, fits[0].study.rows)):
            raise RefusalError(
                "tables_differ",
                "The fits use different rows, or have them in different orders, so their own "
                "predictions cannot be pooled. Pass new data.",
            )
        question = Question.of(fits, measure, [Piece(own.covariates)], times, own.given)
        question.require_strata_seen(fits[0])
        end = fits[0].curve.baseline.end_of(own.covariates[0].stratum)
        if measure.is_of_uncured and (question.given >= end).any():
            raise RefusalError(
                "no_susceptible_left",
                f"No susceptible subject is event-free at given={question.given.max():g}, so "
                "their survival from then on is undefined.",
            )
        quantities.append(Individuals(fits, question))

    name, asked = measure.name, None if request.times is None else some_times(request.times)
    if name == "competing":
        name = request.cause
    is_plain = measure.needs_general_population or measure.rests_on_cure
    if "background" in study.sources and not is_plain:
        name = f"{'all-cause' if measure.all_cause else 'relative'} {name}"
    return Shape(name, first.table.labels, first.complete, asked, findings), quantities


def _subjects(
    fits: Sequence[Fit],
    request: Request,
    measure: Measure,
    new: Table | None,
    offsets: Mapping[str, Any],
) -> _Subjects:
    studies = [fit.study for fit in fits]
    if new is None:
        table, origin = studies[0].rows.table, studies[0].origin
        covariates = [own_covariates(study, measure.other_deaths) for study in studies]
        complete = np.ones(len(table), dtype=bool)
    else:
        table, origin = new, None
        covariates, complete = covariates_in(studies, new, offsets, measure.other_deaths)
    if request.has_one_given_time:
        return _Subjects(table, complete, covariates, read_given(request.given))
    given = _given_by_row(request.given, table, origin)
    known = np.flatnonzero(~np.isnan(given[complete]))
    complete = complete & ~np.isnan(given)
    return _Subjects(table, complete, [each.take(known) for each in covariates], given[complete])


def _is_reordered(first: Rows, other: Rows) -> bool:
    """Whether two tables have the same follow-up times, but in different rows."""
    if first is other:
        return False
    ours, theirs = (np.array([rows.entry, rows.exit]) for rows in (first, other))
    same_times = np.array_equal(ours[:, np.lexsort(ours)], theirs[:, np.lexsort(theirs)])
    return same_times and not np.array_equal(ours, theirs)


def _given_by_row(given: Any, table: Table, origin: Any) -> Floats:
    title = title_of("given", given)
    times = table.numbers(table.simplify(column_for("given", given, table, origin), title), title)
    if (wrong := (times < 0) | np.isinf(times)).any():
        raise RefusalError(
            "negative_time" if (times < 0).any() else "infinite_time",
            f"{title} is negative or infinite in {table.name(wrong)}. Give the time at which each "
            "subject is known to be event-free.",
        )
    return times
