"""Standardised values and their errors.

A standardised risk is ``sum(share_i * risk_i)``. Here ``risk_i`` is subject i's risk with the
variable set to some level, and ``share_i`` is her share of the population. Its variance has two
parts. One is that of the parameters, by the delta method. The other is that of the mix of
covariates, to which subject i makes the contribution ``share_i * (risk_i - the average)``. In
method.rst the shares are a_i, the contributions d_i, and the source weights w_i.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._curves.curve import Curve, time_axis
from .._curves.sums import batches
from .._curves.tracked import Tracked, constant, gradient_in_blocks
from .._data.rows import Covariates
from .._data.subjects import Units
from .._fitting.fit import Fit
from .._inference.estimates import Estimates, errors_from
from .._inference.joint import JointCovariance
from .._inference.scales import Scale
from .._parallel import in_steps
from .._typing import Bools, Floats, Ints
from .course import EVENT, Course, log_source_weights, patterns_of
from .fixed_background import FixedBackground
from .kinds import Measure
from .observed import effective_at_risk
from .population import Average, Population, share_of
from .question import Question, open_side
from .strata import require_errors

# So many numbers are held at once. Further times take another pass over the subjects.
_MOST_VALUES = 30_000_000
# Times that are taken together also get covariances with each other, which are thrown away. To keep
# those few, an average at one time counts as at least so many numbers.
_FEWEST_CELLS = 500


@dataclass(frozen=True)
class Subjects:
    """Those who are averaged over. A subject with several rows is represented by her first.

    Attributes
    ----------
    weights : ndarray, (n,)
        Their counts and sampling weights.
    units : Units
        Which of them are independent.
    rows : ndarray or None
        Their rows in the fit, if they are its own subjects.
    covariates, entry
        For the source population, each cause's own covariates and the times of entry.
    is_fixed : bool
        They are a standard population and no sample, so their mix adds no variance.
    """

    weights: Floats
    units: Units
    rows: Ints | None = None
    covariates: Sequence[Covariates] = ()
    entry: Floats | None = None
    is_fixed: bool = False

    def log_source_weights(self, curves: Sequence[Curve]) -> Tracked:
        if self.entry is None:
            return constant(0.0)
        return log_source_weights(curves, self.covariates, self.entry)


class Subgroup(NamedTuple):
    """Some ``members`` of the `Subjects`, and the question that is asked of them at each level.

    As a fast path, members with the same covariates and given time share a ``pattern``, and the
    questions have one row for each pattern. ``seen`` looks up, for each level, the fit's rows that
    really had it.
    """

    members: Ints
    pattern: Ints
    questions: Sequence[Question]
    seen: Sequence[Callable[[], "Seen"]]

    @classmethod
    def of(
        cls, members: Ints, questions: Sequence[Question], seen: Sequence[Callable[[], "Seen"]]
    ) -> "Subgroup":
        pieces = [piece for question in questions for piece in question.path]
        pattern = patterns_of(pieces, questions[0].given, members)
        typical = members[np.unique(pattern, return_index=True)[1]]
        return cls(members, pattern, [question.take(typical) for question in questions], seen)


class Seen(NamedTuple):
    """The ``rows`` of the fit that stand behind one average, and whether they ``all_fail``."""

    rows: Ints | None
    all_fail: bool


@dataclass(frozen=True)
class Averages:
    """What a standardisation estimates: a row for each time, and a column for each average.

    The columns run over the levels within each of the ``subgroups`` in turn.
    """

    fits: Sequence[Fit]
    subjects: Subjects
    subgroups: Sequence[Subgroup]

    @property
    def question(self) -> Question:
        """The first of the questions, which differ only in their paths."""
        return self.subgroups[0].questions[0]

    @property
    def _curves(self) -> list[Curve]:
        return [fit.curve for fit in self.fits]

    @cached_property
    def _earliest_given(self) -> Floats:
        """For each average, the first time from which anyone's risk counts."""
        return np.array([q.given.min() for group in self.subgroups for q in group.questions])

    @property
    def _strata(self) -> list[Ints]:
        return [question.strata for group in self.subgroups for question in group.questions]

    @cached_property
    def _scale(self) -> Scale:
        return replace(self.question, given=self._earliest_given[None]).scale(self.fits)

    def asking(self, measure: Measure, times: Floats) -> "Averages":
        """Another measure, for the same subjects and levels."""
        subgroups = [
            group._replace(
                questions=[replace(q, measure=measure, times=times) for q in group.questions]
            )
            for group in self.subgroups
        ]
        return replace(self, subgroups=subgroups)

    def values_under(self, curves: Sequence[Curve]) -> Floats:
        """The averages that these curves give."""
        shares = self._shares(self.subjects.log_source_weights(curves))
        runs = self._averages(curves, shares, with_errors=False)
        values = np.vstack([np.column_stack([each.value for each in run]) for run in runs])
        return self._scale.clipped(values)

    def values_under_each(self, models: Iterable[Sequence[Curve]]) -> Iterator[Floats]:
        """`values_under` for many sets of curves, by any fast path that a life table allows."""
        asked = self._by_pattern(self._shares(constant(0.0)))
        fast = FixedBackground.of(asked, self._curves, self.subjects.entry is None, _MOST_VALUES)
        for curves in models:
            if fast is None or not fast.serves(curves):
                yield self.values_under(curves)
                continue
            asked = self._by_pattern(self._shares(self.subjects.log_source_weights(curves)))
            yield self._scale.clipped(fast.values_under(curves, [shares for _, shares in asked]))

    # A time that is infinite has no gradient, and a hazard far out can overflow its own.
    @np.errstate(over="ignore", invalid="ignore")
    def by_delta_method(self, covariance: JointCovariance) -> Estimates:
        require_errors(self.fits[0], self._strata, self.subjects.rows is not None)
        curves, units, rows = self._curves, self.subjects.units, self.subjects.rows
        log_weights = self.subjects.log_source_weights(curves)
        shape = len(self.subjects.weights), sum(curve.size for curve in curves)
        of_weights = list(gradient_in_blocks(log_weights.derivatives(), *shape))
        each_value, each_covariance = [], []
        for value, gradients, contributions in self._linearised(self._shares(log_weights)):
            # The source weights are estimated too, so g += sum(d_i * gradient of log w_i).
            for columns, block in of_weights:
                gradients[:, columns] += contributions @ block
            among_all = covariance.of_averages(gradients, contributions, units, rows)
            each_value.append(value)
            each_covariance.append(_at_each_time(among_all, len(value)))
        values, covariances = np.vstack(each_value), np.vstack(each_covariance)
        question = replace(self.question, given=self._earliest_given[None])
        lacks = question.lacks_gradient_at(self.fits, values)
        is_unknown = lacks[:, :, None] | lacks[:, None, :]
        return self._estimates(values, np.where(is_unknown, np.nan, covariances))

    def over_refits(self, refits: Iterator[Sequence[Curve]]) -> Estimates:
        """The refits stand in for the delta method, and the mix of covariates adds its own part."""
        require_errors(self.fits[0], self._strata, is_average_of_own_subjects=False)
        repeated = np.array(list(self.values_under_each(refits)))
        # The bootstrap inflates the whole variance for few clusters.
        units = replace(self.subjects.units, df=np.inf)
        shares = self._shares(self.subjects.log_source_weights(self._curves))
        values, of_mix = [], []
        with np.errstate(invalid="ignore"):
            for value, _, contributions in self._linearised(shares):
                values.append(value)
                of_mix.append(_at_each_time(units.sum_of_squares(contributions), len(value)))
            spread = repeated - repeated.mean(axis=0)
            of_parameters = np.einsum("rti,rtj->tij", spread, spread) / (len(repeated) - 1)
            return self._estimates(np.vstack(values), of_parameters + np.vstack(of_mix))

    def _shares(self, log_source_weights: Tracked) -> list[Floats]:
        """Each member's share of her subgroup."""
        weights = self.subjects.weights * np.exp(log_source_weights.value[0])
        return [weights[group.members] / weights[group.members].sum() for group in self.subgroups]

    def _by_pattern(self, shares: Sequence[Floats]) -> list[tuple[Question, Floats]]:
        """For each average, its question and the share of each of that question's rows."""
        return [
            (question, np.asarray(np.bincount(group.pattern, of_members), dtype=float))
            for group, of_members in zip(self.subgroups, shares, strict=True)
            for question in group.questions
        ]

    def _averages(
        self, curves: Sequence[Curve], shares: Sequence[Floats], with_errors: bool
    ) -> Iterator[list[Average]]:
        """Every average, for one run of the times after another."""
        axis, measure = time_axis(curves), self.question.measure
        populations = [
            Population(Course(curves, question.path, question.given, axis), own, with_errors)
            for question, own in self._by_pattern(shares)
        ]
        held = sum(len(each.course) + each.course.n_parameters for each in populations)
        for run in self.question.runs_of_times(_MOST_VALUES // held):
            times = self.question.times[run]
            yield [measure.of_population(each, times) for each in in_steps(populations)]

    def _linearised(self, shares: Sequence[Floats]) -> Iterator[tuple[Floats, Floats, Floats]]:
        """The m averages (t, m) at a few times after another, with what their errors need.

        That is their gradients (t m, P) and the contributions (t m, n), one time after another.
        """
        subgroup_of = [k for k, group in enumerate(self.subgroups) for _ in group.questions]
        curves, n = self._curves, len(self.subjects.weights)
        cells_each = max(n + sum(curve.size for curve in curves), _FEWEST_CELLS) * len(subgroup_of)
        for run in self._averages(curves, shares, with_errors=True):
            for times in batches(len(run[0].value), cells_each):
                values = np.stack([average.value[times] for average in run], axis=1)
                gradients = np.stack([average.gradient[times] for average in run], axis=1)
                contributions = np.zeros((*values.shape, n))
                for j, k in enumerate(subgroup_of):
                    # d_i = a_i (R_i - the average).
                    group = self.subgroups[k]
                    deviations = run[j].deviations[times].take(group.pattern, axis=1)
                    contributions[:, j, group.members] = shares[k] * deviations
                if self.subjects.is_fixed:
                    contributions[:] = 0
                # An infinite value has no error, and must not spoil those of the others.
                gradients[np.isinf(values)] = contributions[np.isinf(values)] = 0
                yield values, gradients.reshape(values.size, -1), contributions.reshape(-1, n)

    def _estimates(self, values: Floats, covariances: Floats) -> Estimates:
        question, scale = self.question, self._scale
        se = question.measure.errors_of(values, errors_from(covariances))
        is_open = self._holds_for_most(Question.is_undetermined)
        if self.fits[0].study.strata or not all(fit.converged for fit in self.fits):
            # Without events, only a value that is at its bound can be given an interval.
            is_at_bound = scale.is_at_floor(values) | scale.is_at_ceiling(values)
            is_open |= self._holds_for_most(Question.rests_on_no_events) & ~is_at_bound
        found = Estimates(
            scale.clipped(values),
            np.where(is_open, np.inf, se),
            floor=scale.floor,
            ceiling=scale.ceiling,
            covariance=covariances,
            open_side=open_side(self.fits, question.measure, question.times),
        )
        is_certain = found.at_boundary & np.isfinite(scale.ceiling)
        if not (is_certain.any() and question.measure.is_share_of_everyone):
            return found
        # A risk of 0 or 1 gets Wilson's interval. At 1, everyone must really have had the event.
        every_seen = [look_up() for group in self.subgroups for look_up in group.seen]
        at_risk = np.column_stack(list(map(self._at_risk, every_seen, self._earliest_given)))
        is_open &= [not seen.all_fail for seen in every_seen]
        return replace(found, at_risk=np.where(is_open, 0, at_risk))

    def _holds_for_most(self, condition: Callable[[Question, Sequence[Fit]], Bools]) -> Bools:
        """Whether a condition holds for most of the subjects in each average."""
        asked = self._by_pattern(self._shares(constant(0.0)))
        return np.column_stack([share_of(condition(q, self.fits), own) > 0.5 for q, own in asked])

    def _at_risk(self, seen: Seen, given: float) -> Floats:
        """The effective number of subjects behind an average, at each time."""
        times = self.question.times[:, 0]
        if seen.rows is None:
            return np.where(times <= max(given, 0), np.inf, 0.0)
        study = self.fits[self.question.measure.cause or EVENT].study
        return effective_at_risk(study.rows, seen.rows, times, given)


def _at_each_time(covariance: Floats, n_times: int) -> Floats:
    """The blocks (t, m, m) on the diagonal of a covariance (t m, t m)."""
    size, times = len(covariance) // n_times, np.arange(n_times)
    return covariance.reshape(n_times, size, n_times, size)[times, :, times]
