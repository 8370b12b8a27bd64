"""The joint covariance of the coefficients and the baseline, as an operator.

Gradients come in pairs: (c, p + q) in the user's coefficients and (c, K) in the baseline.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import expit

from ..._data.subjects import Units
from ..._typing import Bools, Floats, Ints
from ..baseline import Baseline
from ..sums import batches, jumps_of, tail_sums, with_leading_zero
from .information import Information
from .objective import Evaluation


@dataclass(frozen=True)
class AnalyticCovariance:
    """The inverse of Louis' information or, with ``units``, the sandwich.

    ``units`` are in the order of the sorted cohort. ``added`` is variance that is added to the
    sandwich of the user's coefficients; see `shortfall`. With a ``centring``, it is about those
    centred coefficients instead of the user's.
    """

    evaluation: Evaluation
    information: Information
    units: Units | None
    added: Floats | None = None
    centring: Floats | None = None

    @cached_property
    def to_user(self) -> Floats:
        to_user = self.evaluation.cohort.to_user
        return to_user if self.centring is None else self.centring @ to_user

    def centred(self, centring: Floats) -> "AnalyticCovariance":
        added = None if self.added is None else centring @ self.added @ centring.T
        return replace(self, added=added, centring=centring)

    def of_params(self) -> Floats:
        covariance = self.between(*self._without_baseline(np.eye(len(self.to_user))))
        return (covariance + covariance.T) / 2

    def between(self, params: Floats, cumulative: Floats) -> Floats:
        """The covariance matrix of the estimates that have these gradients."""
        if self.units is None:
            by_params, by_cumulative = self.dot(params, cumulative)
            return params @ by_params.T + cumulative @ by_cumulative.T
        from_subjects = self.units.sum_of_squares(self.influence(params, cumulative))
        return from_subjects + self.beyond_subjects(params, cumulative)

    def influence(self, params: Floats, cumulative: Floats) -> Floats:
        """Each sorted row's contribution (c, n) to the estimates that have these gradients."""
        slopes = self.evaluation.slopes_along(*self._solve(params, cumulative))
        return self.evaluation.cohort.weights * slopes

    def beyond_subjects(self, params: Floats, cumulative: Floats) -> Floats:
        """The part of the sandwich that does not come from the subjects' scores."""
        solved = self._solve(params, cumulative)[0]
        return solved @ self._prior_meat @ solved.T + self._times_added(params) @ params.T

    def dot(self, params: Floats, cumulative: Floats) -> tuple[Floats, Floats]:
        """Multiply gradients by the covariance."""
        cohort = self.evaluation.cohort
        solved, moved = self._solve(params, cumulative)
        if self.units is None:
            return solved @ self.to_user.T / cohort.weight_unit, moved / cohort.weight_unit
        scores = []
        for i in range(len(params)):
            influence = cohort.weights * self.evaluation.slopes_along(solved[[i]], moved[[i]])
            scores.append(self.evaluation.score(cohort.weights * self.units.pooled(influence)[0]))
        by_params, by_cumulative = map(np.array, zip(*scores, strict=True))
        solved, moved = self.information.solve(by_params + solved @ self._prior_meat, by_cumulative)
        return solved @ self.to_user.T + self._times_added(params), moved

    def model_based(self, contrasts: Floats) -> Floats:
        """The covariance of ``contrasts`` if the model is right and the subjects are independent.

        This is the sandwich whose meat is the information, with squared sampling weights.
        """
        at = self.evaluation
        if self.units is None:
            return self.between(*self._without_baseline(contrasts))
        w = at.cohort.weights**2 / self.units.frequency
        solved, moved = self._solve(*self._without_baseline(contrasts))
        return at.curvature_along(w, solved, moved) + solved @ self._prior_meat @ solved.T

    def shortfall(self, columns: Bools) -> Floats:
        """The matrix to add so that ``columns`` have at least their model-based variances.

        Coefficients can share what they lack, as all levels do if the reference has few events.
        The matrix keeps that correlation, so a comparison of two other levels gains nothing.
        """
        from_centred = self._from_centred()
        chosen = np.linalg.inv(from_centred)[columns]
        # In units of Louis' errors, a huge variance does not hide the others in rounding error.
        root = self._louis_root(chosen)
        contrasts = np.linalg.solve(root, chosen)
        lacking = self.model_based(contrasts) - self.between(*self._without_baseline(contrasts))
        sizes, directions = np.linalg.eigh(lacking)
        directions = root @ directions
        # Only the directions that lack variance get more. Each coefficient is then scaled to get
        # exactly what it lacks by itself.
        added = (directions * np.maximum(sizes, 0)) @ directions.T
        wanted = np.maximum(directions**2 @ sizes, 0)
        share = np.divide(wanted, np.diag(added), out=np.zeros_like(wanted), where=wanted > 0)
        moves = from_centred[:, columns] * np.sqrt(share)
        return np.asarray(moves @ added @ moves.T)

    def _louis_root(self, contrasts: Floats) -> Floats:
        """A square matrix L such that ``L @ L.T`` is Louis' covariance of ``contrasts``."""
        variances, axes = np.linalg.eigh(self.information.inverse)
        wide = contrasts @ self.to_user @ (axes * np.sqrt(np.abs(variances)))
        return np.asarray(np.linalg.qr(wide.T)[1].T)

    def _from_centred(self) -> Floats:
        """The matrix that gives the coefficients from the slopes and a typical log-odds.

        An incidence slope then turns the line about the mean of its column, weighted as in a
        logistic regression. The baseline belongs to a typical case, so a latency slope does too.
        """
        cohort, u = self.evaluation.cohort, self.evaluation.log_odds
        alpha, matrix = cohort.layout.incidence, np.eye(cohort.layout.size)
        is_intercept = cohort.deviation[alpha] <= 1e-12 * np.abs(cohort.mean[alpha])
        for intercept in np.flatnonzero(is_intercept):
            whitened_total = cohort.incidence @ (cohort.weights * expit(u) * expit(-u))
            total = np.linalg.solve(cohort.to_user[alpha, alpha].T, whitened_total)
            matrix[intercept, alpha] = -total / total[intercept]
            matrix[intercept, intercept] = 1.0
        return matrix

    def _without_baseline(self, params: Floats) -> tuple[Floats, Floats]:
        return params, np.zeros((len(params), self.information.response.shape[1]))

    def _solve(self, params: Floats, cumulative: Floats) -> tuple[Floats, Floats]:
        return self.information.solve(params @ self.to_user, cumulative)

    def _times_added(self, params: Floats) -> Floats:
        return np.zeros_like(params) if self.added is None else params @ self.added

    @cached_property
    def _prior_meat(self) -> Floats:
        """A prior acts like extra subjects, whose scores vary as much as they inform."""
        return self.evaluation.objective.penalties[0].weight * self.evaluation.of_penalty[1]


def joint_covariance(
    covariance: "Covariance", of_params: Floats, n_times: int, positions: Ints
) -> Floats:
    """The covariance matrix of the coefficients and some of the baseline's parameters.

    Those are numbered by ``positions``, from 1 to ``n_times``. The number 0 has no variance.
    """
    size = len(of_params)
    matrix = np.zeros((size + len(positions),) * 2)
    matrix[:size, :size] = of_params
    uncertain = np.flatnonzero(positions)
    for chosen in (uncertain[some] for some in batches(len(uncertain), n_times)):
        cumulative = np.zeros((len(chosen), n_times))
        cumulative[np.arange(len(chosen)), positions[chosen] - 1] = 1.0
        with_params, with_baseline = covariance.dot(np.zeros((len(chosen), size)), cumulative)
        matrix[size + chosen, :size] = with_params
        matrix[:size, size + chosen] = with_params.T
        matrix[size + chosen, size:] = with_leading_zero(with_baseline)[:, positions]
    return (matrix + matrix.T) / 2


@dataclass(frozen=True)
class TabulatedCovariance:
    """A covariance that needs no subject's data.

    ``matrix`` is that of the coefficients and the baseline's rises between ``knots`` (positions
    from 1 to K). Within a rise the baseline is a Brownian bridge on the clock of its own
    ``jumps``. With a knot at every time this is exact.
    """

    matrix: Floats
    knots: Ints
    jumps: Floats

    def of_params(self) -> Floats:
        size = len(self.matrix) - len(self.knots)
        return self.matrix[:size, :size]

    def dot(self, params: Floats, cumulative: Floats) -> tuple[Floats, Floats]:
        size = params.shape[1]
        if not len(self.knots):
            return params @ self.matrix, cumulative
        starts, rise, share = self._rises()
        by_jump = tail_sums(cumulative)
        by_rise = np.add.reduceat(by_jump * share, starts, axis=1)
        product = np.hstack([params, by_rise]) @ self.matrix
        bridge = np.diag(self.matrix)[size:][rise] * (by_jump - by_rise[:, rise])
        return product[:, :size], (share * (product[:, size:][:, rise] + bridge)).cumsum(axis=1)

    def baseline_variances(self) -> Floats:
        """The variance of the cumulative hazard at every time, (K,)."""
        starts, rise, share = self._rises()
        of_rises = self.matrix[-len(starts) :, -len(starts) :]
        own, with_earlier = np.diag(of_rises), np.tril(of_rises, -1).sum(axis=1)
        at_start = np.append(0.0, (own + 2 * with_earlier).cumsum())
        # A part f of a rise has f**2 of its variance, and the bridge adds f (1 - f).
        done = share.cumsum()
        done -= np.append(0.0, done)[starts][rise]
        return np.asarray(at_start[rise] + done * (own + 2 * with_earlier)[rise])

    def _rises(self) -> tuple[Ints, Ints, Floats]:
        """Where each rise starts, and for each jump its rise and its share of that."""
        starts = np.append(0, self.knots[:-1])
        rise = np.repeat(np.arange(len(starts)), self.knots - starts)
        return starts, rise, self.jumps / np.add.reduceat(self.jumps, starts)[rise]


Covariance = AnalyticCovariance | TabulatedCovariance


def tabulate(covariance: Covariance, of_params: Floats, baseline: Baseline) -> TabulatedCovariance:
    size, (knots, jumps) = len(of_params), baseline.knots_and_rises()
    matrix = joint_covariance(covariance, of_params, len(jumps), knots)
    matrix[:, size:] = jumps_of(matrix[:, size:])
    matrix[size:] = jumps_of(matrix[size:].T).T
    return TabulatedCovariance(matrix, knots, jumps)
