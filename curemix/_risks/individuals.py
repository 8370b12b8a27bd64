"""Each subject's own value, and its error."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._curves.curve import Curve
from .._curves.tracked import NO_DERIVATIVE, NO_PARAMETER, Derivative, Tracked, gradient_of_each
from .._fitting.fit import Fit
from .._inference.estimates import Estimates
from .._inference.joint import JointCovariance
from .._parallel import in_steps
from .._typing import Floats, Ints
from .course import Course, members_by_stratum, of_subjects
from .kinds import Measure
from .question import Question, open_side
from .strata import require_errors

# The covariance of more parameters than the first number is not held as one matrix. With no more
# than the second, all the times can share one pass.
_LARGEST_MATRIX, _FEW_PARAMETERS = 2500, 40
# With more parameters, a pass takes at most so many times, and so many values.
_FEW_TIMES, _FEW_VALUES = 16, 4096


@dataclass(frozen=True)
class Individuals:
    """What a prediction estimates: a row for each time, and a column for each subject."""

    fits: Sequence[Fit]
    question: Question

    def asking(self, measure: Measure, times: Floats) -> "Individuals":
        """Another measure, for the same subjects."""
        return replace(self, question=replace(self.question, measure=measure, times=times))

    def values_under(self, curves: Sequence[Curve]) -> Floats:
        """The values that these curves give."""
        question, course = self.question, self.question.course_under(curves)
        values = np.empty((len(question.times), len(course)))
        for run in question.runs_of_times(len(question.times)):
            for rows, own in _in_batches(question.measure, course, question.times[run]):
                values[run, rows] = own.value
        return question.scale(self.fits).clipped(values)

    def without_errors(self) -> Estimates:
        values, scale = self._values(), self.question.scale(self.fits)
        return Estimates(values, np.zeros_like(values), floor=scale.floor, ceiling=scale.ceiling)

    def by_delta_method(self, covariance: JointCovariance) -> Estimates:
        require_errors(self.fits[0], [self.question.strata], is_average_of_own_subjects=False)
        if not len(self.question) or not self.question.has_gradient(self.fits):
            values = self._values()
            return self._estimates(values, np.full_like(values, np.nan))
        with np.errstate(all="ignore"):
            values, variances = values_and_variances(self.question, covariance)
        if len(self.fits) > 1:
            # A share's last digit depends on the order of its sum, which must be that of predict.
            values = self._values()
        values = self.question.scale(self.fits).clipped(values)
        # A coefficient that ran away can overflow the variance.
        variances = np.where(np.isnan(variances), np.inf, variances)
        variances[self.question.lacks_gradient_at(self.fits, values)] = np.nan
        return self._estimates(values, variances)

    def over_refits(self, refits: Iterator[Sequence[Curve]]) -> Estimates:
        """Running sums about the estimates spare holding every refit's values at once."""
        require_errors(self.fits[0], [self.question.strata], is_average_of_own_subjects=False)
        values = self._values()
        count, (total, squares) = 0, np.zeros((2, *values.shape))
        for curves in refits:
            refitted = self.values_under(curves)
            with np.errstate(invalid="ignore"):
                change = refitted - values
                count, total, squares = count + 1, total + change, squares + change**2
        with np.errstate(invalid="ignore"):
            return self._estimates(values, (squares - total**2 / count) / (count - 1))

    def _values(self) -> Floats:
        return self.values_under([fit.curve for fit in self.fits])

    def _estimates(self, values: Floats, variances: Floats) -> Estimates:
        question, scale = self.question, self.question.scale(self.fits)
        se = question.measure.errors_of(values, np.sqrt(np.abs(variances)))
        is_open = question.is_undetermined(self.fits) | question.rests_on_no_events(self.fits)
        return Estimates(
            values,
            np.where(is_open, np.inf, se),
            floor=scale.floor,
            ceiling=scale.ceiling,
            open_side=open_side(self.fits, question.measure, question.times),
        )


def _in_batches(
    measure: Measure, course: Course, times: Floats, least_cells: int = 0
) -> Iterator[tuple[Ints | slice, Tracked]]:
    for rows, some in course.in_batches(max(measure.cells_each(course, len(times)), least_cells)):
        yield rows, measure.of_subjects(some, times)


def values_and_variances(question: Question, covariance: JointCovariance) -> Floats:
    """The values and their variances, (2, T, n). Each stratum has its own few parameters."""
    if question.path[0].covariates[0].stratum is None:
        return _within_one_stratum(question, covariance)
    both = np.empty((2, len(question.times), len(question)))
    for members in in_steps(members_by_stratum(question.path)):
        both[:, :, members] = _within_one_stratum(question.take(members), covariance)
    return both


def _within_one_stratum(question: Question, covariance: JointCovariance) -> Floats:
    """See `values_and_variances`.

    A variance is ``g' V g``, for the value's gradient g and the covariance V of the parameters. A
    step curve has very many parameters, of which a value depends on few. So V is needed only at the
    positions that some gradient uses.
    """
    course = question.course_under([fit.curve for fit in covariance.fits])
    measure, both = question.measure, np.empty((2, len(question.times), len(course)))
    values, variances = both
    coefficients = covariance.positions_of_coefficients
    used = np.union1d(coefficients, _baseline_positions(question, course))
    is_few = len(used) - len(coefficients) <= _FEW_PARAMETERS
    if not is_few and (quick := _from_two_readings(question, course, covariance)):
        return np.concatenate(quick, axis=1)

    # Either each parameter takes one solve with the information, or each value does.
    has_matrix = is_few or len(used) <= min(variances.size, _LARGEST_MATRIX)
    matrix = covariance.among(used) if has_matrix else None
    # Each further time in a pass lengthens every gradient, which pays only with few subjects.
    at_once = len(question.times) if is_few else min(_FEW_VALUES // len(course), _FEW_TIMES)
    for run in question.runs_of_times(at_once):
        times = question.times[run]
        cells = len(times) * (len(used) if has_matrix else course.n_parameters)
        for rows, tracked in _in_batches(
            measure, course, times, min(cells // 4, 1000 * len(times))
        ):
            derivatives, shape = tracked.derivatives(), variances[run, rows].shape
            if matrix is None:
                every = np.arange(course.n_parameters)
                gradients = gradient_of_each(derivatives, every, shape).reshape(len(every), -1)
                found = np.diag(covariance.of_estimates(gradients.T))
            else:
                own = used if is_few else np.union1d(coefficients, _positions_in(derivatives))
                gradients = gradient_of_each(derivatives, own, shape)
                gradients = gradients.reshape(len(own), math.prod(shape))
                places = np.searchsorted(used, own)
                found = (matrix[np.ix_(places, places)] @ gradients * gradients).sum(axis=0)
            values[run, rows], variances[run, rows] = tracked.value, found.reshape(shape)
    return both


def _positions_in(derivatives: Sequence[Derivative]) -> Ints:
    """The parameters of the baselines that these terms have."""
    each = [term.position.ravel() for term in derivatives if term.design is None]
    return np.setdiff1d(np.concatenate([[NO_PARAMETER], *each]), NO_PARAMETER)


def _baseline_positions(question: Question, course: Course) -> Ints:
    """These depend on the times alone, so one subject shows them unless each has a given time."""
    if course.n_parameters <= _FEW_PARAMETERS:
        return np.arange(course.n_parameters)
    sample = course if question.given.size > 1 else course.take(slice(0, 1))
    each = [
        _positions_in(values.derivatives())
        for run in question.runs_of_times(len(question.times))
        for _, values in _in_batches(question.measure, sample, question.times[run])
    ]
    return np.unique(np.concatenate(each))


class _Readings(NamedTuple):
    """The terms of a gradient that reads one baseline at two times, of which one is ``shared``."""

    of_coefficients: list[Derivative]
    own: Derivative
    shared: Derivative

    @classmethod
    def of(cls, values: Tracked) -> "_Readings | None":
        derivatives = values.derivatives()
        readings = [term for term in derivatives if term.design is None]
        readings.sort(key=lambda term: -term.position.size)
        own, shared, *further = [*readings, *[NO_DERIVATIVE] * (2 - len(readings))]
        if further or shared.position.size > 1 or any(t.summing is not None for t in readings):
            return None
        return cls([term for term in derivatives if term.design is not None], own, shared)


def _from_two_readings(
    question: Question, course: Course, covariance: JointCovariance
) -> list[Floats]:
    """A fast path, which takes linear time for any number of times. It is empty if it cannot serve.

    A plain risk depends on the baseline only at its own time and at the given time. If all the
    values share one of those, the covariances between the others are not needed.
    """
    (fit, *others), measure = covariance.fits, question.measure
    found: list[Floats] = []
    if others or len(course.path) > 1 or fit.study.strata:
        return []
    coefficients, is_given_shared = covariance.positions_of_coefficients, question.given.size == 1
    for run in question.runs_of_times(len(question.times) if is_given_shared else 1):
        times = question.times[run]
        if _Readings.of(measure.of_subjects(course.take(slice(0, 2)), times)) is None:
            return []
        sample = course.take(slice(0, 1)) if is_given_shared else course
        if (layout := _Readings.of(measure.of_subjects(sample, times))) is None:
            return []
        known = fit.pointwise(np.append(layout.own.position, layout.shared.position))
        index = np.arange(layout.own.position.size).reshape(layout.own.position.shape)
        values, variances = both = np.empty((2, len(times), len(course)))
        parts = course.in_batches(len(times)) if is_given_shared else [(slice(None), course)]
        for rows, some in parts:
            tracked = measure.of_subjects(some, times)
            values[:, rows] = tracked.value
            readings, at = _Readings.of(tracked), of_subjects(index, rows)
            assert readings is not None
            by_own, by_shared = readings.own.slope, readings.shared.slope
            shape = variances[:, rows].shape
            by_params = gradient_of_each(readings.of_coefficients, coefficients, shape)
            linked = np.tensordot(fit.cov_centred, by_params, 1)
            linked += 2 * known.with_params[:, at] * by_own
            linked += 2 * known.with_params[:, -1, None, None] * by_shared
            variances[:, rows] = (
                (linked * by_params).sum(axis=0)
                + by_own * (by_own * known.variance[at] + 2 * by_shared * known.with_last[at])
                + by_shared**2 * known.variance[-1]
            )
        found.append(both)
    return found
