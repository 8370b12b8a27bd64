"""A measure for individual subjects, with its standard errors."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._curves.curve import Curve
from .._curves.likelihood.covariance import Covariance
from .._curves.step.pointwise import pointwise
from .._data.per_row import title_of
from .._data.rows import Rows
from .._data.table import Table
from .._data.times import some_times
from .._fitting.new_data import covariates_in, new_frame, own_covariates
from .._fitting.study import column_for
from .._inference.estimates import Estimates
from .._inference.uncertainty import MOST_VALUES, Analysis, JointCovariance, Sampler
from .._messages import Finding, check_size, with_warnings
from .._stored import Stored
from .._typing import Bools, Floats
from ..exceptions import RefusalError
from .answerable import check_question
from .course import Course, Path, Slopes, courses, of_rows
from .measures import (
    Measure,
    checked_times,
    is_undetermined,
    known_event_free,
    open_side,
    read_given,
    snapped,
)

# The covariance of more of a baseline's parameters than this is not held as one matrix.
_LARGEST_MATRIX = 2500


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
        """Tabulate the predictions with intervals, formed on the logit scale.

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
        for name, values in self._estimates.columns("predicted", alpha).items():
            columns[name] = self._shape.in_place(values).ravel()
        frame = pd.DataFrame(columns, index=labels.repeat(1 if times is None else len(times)))
        return with_warnings(frame, self._shape.warnings)

    def draws(self, n: int, rng: Any = None) -> Floats:
        """Draw the predictions from their uncertainty, as for a probabilistic sensitivity analysis.

        Each draw is one set of parameters, so it is coherent across subjects and times, and across
        calls with one seed. This needs a smooth baseline or a bootstrap.

        Returns
        -------
        ndarray
            It has ``n`` rows, and a column for each row of `summary_frame`.
        """
        found = self._sampler.draws(n, rng, self._estimates.value, self._estimates.se)
        return np.array([self._shape.in_place(each).ravel() for each in found])

    def __repr__(self) -> str:
        return "\n".join([repr(self.summary_frame()), *(f.note for f in self._shape.warnings)])

    def conf_int(self, alpha: float = 0.05) -> Floats:
        """Give the intervals of `summary_frame` as an array with two columns."""
        return self.summary_frame(alpha)[["ci_lower", "ci_upper"]].to_numpy()


@dataclass(frozen=True)
class Individuals:
    """The quantity behind a prediction: a measure for each subject and time, (n, T)."""

    models: Sequence[Curve]
    path: Path
    measure: Measure
    given: Floats
    times: Floats
    floor: Floats
    undetermined: Bools | bool
    open_side: Floats

    def _courses(self, models: Sequence[Curve], with_slopes: bool = False) -> Iterator[Course]:
        return courses(
            models, self.path, self.measure, self.given, self.times, with_slopes=with_slopes
        )

    def values_under(self, models: Sequence[Curve]) -> Floats:
        expected = np.vstack([course.values() for course in self._courses(models)]).T
        return self.measure.answer(expected, self.times)

    def _with(self, variance: Floats | float, is_of_worth: bool = False) -> Estimates:
        values = self.values_under(self.models)
        # A coefficient that ran away can overflow the variance.
        se = np.sqrt(np.abs(np.nan_to_num(variance, nan=np.inf, posinf=np.inf)))
        se = se * self.measure.slope(values, self.times) if is_of_worth else se
        se = np.broadcast_to(np.where(self.undetermined, np.inf, se), values.shape)
        ceiling = self.measure.ceiling(self.times)
        return Estimates(values, se, floor=self.floor, ceiling=ceiling, open_side=self.open_side)

    def without_errors(self) -> Estimates:
        return replace(self, undetermined=False)._with(0.0)

    def by_delta_method(self, covariance: JointCovariance) -> Estimates:
        with np.errstate(all="ignore"):
            found = [_variances(course, covariance) for course in self._courses(self.models, True)]
        return self._with(np.vstack(found).T, is_of_worth=True)

    def over_refits(self, refits: Iterator[Sequence[Curve]]) -> Estimates:
        """Running sums about the estimates spare holding every refit's values at once."""
        centre = self.values_under(self.models)
        count, (total, squares) = 0, np.zeros((2, *centre.shape))
        for models in refits:
            change = self.values_under(models) - centre
            count, total, squares = count + 1, total + change, squares + change**2
        return self._with((squares - total**2 / count) / (count - 1))


def _variances(course: Course, joint: JointCovariance) -> Floats:
    """The delta method for each subject's own value, (T, n)."""
    if not len(course.path):
        return course.values()
    times = np.concatenate([course.given.ravel(), course.inner, course.until.ravel()])
    depends_on = [model.baseline.at(times, 1.0).by_baseline for model in course.models]
    if len(course.models) == len(course.piece) == len(depends_on[0]) == 1:
        return variances_of_one_step(course, joint.fits[0].covariance, joint.fits[0].cov_centred)
    numbers = [np.setdiff1d([number for number, _ in each], 0) for each in depends_on]
    variances, matrix = np.empty((len(course.until), len(course.path))), None
    # Either each parameter takes one solve with the information, or each value does.
    if sum(map(len, numbers)) <= min(variances.size, _LARGEST_MATRIX):
        matrix = joint.matrix(numbers)
    else:
        numbers = [np.arange(1, model.n_baseline + 1) for model in course.models]
    for rows in course.batches(sum(map(len, numbers))):
        slopes = np.vstack(list(map(Slopes.stacked, course.slopes(rows)[1], numbers)))
        if matrix is None:
            found = np.diag(joint.of_estimates(slopes.T))
        else:
            found = (matrix @ slopes * slopes).sum(axis=0)
        variances[:, rows] = found.reshape(len(course.until), -1)
    return variances


def variances_of_one_step(course: Course, covariance: Covariance, of_params: Floats) -> Floats:
    """The same, in linear time for any number of times.

    A value then depends on the baseline at two times only, and all the values share one of those.
    """
    (model,), shares_given = course.models, course.given.size == 1
    # Whoever is given a later time than the one asked for has no variance, so the earliest serves.
    own, shared = (
        (course.until, course.given) if shares_given else (course.given, course.until.min())
    )
    ((numbers, _),) = model.baseline.at(np.append(own, shared), 1.0).by_baseline
    known = pointwise(covariance, of_params, model.n_baseline, numbers)
    index = np.arange(own.size).reshape(own.shape)
    variances = np.empty((len(course.until), len(course.path)))
    for rows in course.batches():
        (slopes,), at = course.slopes(rows)[1], of_rows(index, rows)
        by_given, by_until = (slope[0] for _, slope in slopes.by_baseline)
        by_own, by_shared = (by_until, by_given) if shares_given else (by_given, by_until)
        linked = np.tensordot(of_params, slopes.by_params, 1)
        linked += 2 * known.with_params[:, at] * by_own
        linked += 2 * known.with_params[:, -1, None, None] * by_shared
        variances[:, rows] = (
            (linked * slopes.by_params).sum(axis=0)
            + by_own * (by_own * known.variance[at] + 2 * by_shared * known.with_last[at])
            + by_shared**2 * known.variance[-1]
        )
    return variances


def individuals(
    analysis: Analysis,
    measure: Measure,
    exog: Any,
    times: Any,
    given: Any,
    offsets: Mapping[str, Any],
) -> tuple[Shape, list[Individuals]]:
    """Check a request, and make its quantity for each imputed table."""
    if exog is None and any(value is not None for value in offsets.values()):
        raise RefusalError(
            "no_effect_alone", "An offset goes with new data. Pass the data as well."
        )
    new = None if exog is None else Table(new_frame(analysis.studies[0], exog))
    quantities: list[Individuals] = []
    for fits in analysis.fits:
        studies, models = [fit.study for fit in fits], [fit.model for fit in fits]
        table, origin = (studies[0].rows.table, studies[0].origin) if new is None else (new, None)
        if new is None:
            covariates = [own_covariates(s, measure.all_cause) for s in studies]
            complete = np.ones(len(table), bool)
        else:
            covariates, complete = covariates_in(studies, new, offsets, measure.all_cause)
        since = read_given(given) if _is_one_time(given) else _given_by_row(given, table, origin)
        if not _is_one_time(given):
            known = np.flatnonzero(~np.isnan(since[complete]))
            complete = complete & ~np.isnan(since)
            covariates, since = [each.take(known) for each in covariates], since[complete]
        if not quantities:
            until = checked_times(studies[0], measure, times, since)
            size = len(table) * len(until)
            check_size(f"The number of rows times that of times, {size:,},", size, MOST_VALUES)
            warnings = check_question(analysis, measure, until, since)
            asked = None if times is None else some_times(times)
            name = measure.name
            if "background" in studies[0].sources:
                name = f"{'all-cause' if measure.all_cause else 'relative'} {name}"
            shape = Shape(name, table.labels, complete, asked, warnings)
        elif not (table.labels.equals(shape.labels) and (complete == shape.complete).all()) or (
            new is None and _is_reordered(analysis.studies[0].rows, studies[0].rows)
        ):
            raise RefusalError(
                "tables_differ",
                "The fits use different rows, or have them in different orders, so their own "
                "predictions cannot be pooled. Pass new data.",
            )
        since = snapped(models, since)
        if measure.susceptible and (ended := models[0].baseline.at(since, 1.0).ended).any():
            raise RefusalError(
                "no_susceptible_left",
                f"No susceptible subject is event-free at given={since[ended][0]:g}, so their "
                "survival from then on is undefined.",
            )
        path, stops = Path([covariates]), snapped(models, until)
        floor = measure.floor(known_event_free(studies[0], since)[:, None], stops)
        is_open = is_undetermined(fits, measure, covariates, since, stops).T
        side = open_side(fits, measure, stops)
        quantities.append(Individuals(models, path, measure, since, stops, floor, is_open, side))
    return shape, quantities


def _is_reordered(first: Rows, other: Rows) -> bool:
    """Whether two tables have the same follow-up times, but in different rows."""
    ours, theirs = (np.array([rows.entry, rows.exit]) for rows in (first, other))
    same_times = np.array_equal(ours[:, np.lexsort(ours)], theirs[:, np.lexsort(theirs)])
    return same_times and not np.array_equal(ours, theirs)


def _is_one_time(given: Any) -> bool:
    return not isinstance(given, str) and np.ndim(given) == 0


def _given_by_row(given: Any, table: Table, origin: Any) -> Floats:
    title = title_of("given", given)
    times = table.numbers(table.simplify(column_for("given", given, table, origin), title), title)
    if (wrong := (times < 0) | np.isinf(times)).any():
        raise RefusalError(
            "impossible_time",
            f"{title} is negative or infinite in {table.name(wrong)}. Give the time at which each "
            "subject is known to be event-free.",
        )
    return times
