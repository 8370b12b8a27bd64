"""Starting values."""

import numpy as np

from ..._typing import Floats, Ints
from ..likelihood.evaluation import Evaluation
from ..likelihood.kinds import Likelihood
from ..sorted_cohort import Parameters, SortedCohort
from .complete_data import AtRiskUntil, CompleteData
from .m_step import fit_breslow, fit_logistic, with_best_jumps


def naive_data(sample: SortedCohort, ignored: Ints | None = None) -> CompleteData:
    """The data as two ordinary regressions see them.

    The logistic fit ignores entry and leaves out the censored. The Cox fit has delayed entry,
    and keeps the cured at risk to the end. Event-free rows may be ``ignored``.
    """
    w, everyone, n_times = sample.weights.copy(), slice(None), len(sample.grid)
    if ignored is not None:
        w[ignored] = 0
    failed, trials, events = np.zeros(sample.size), w.copy(), np.zeros(sample.size)
    failed[sample.failed] = w[sample.failed]
    trials[sample.failed.stop : sample.followed.stop] = 0
    events[sample.events] = w[sample.events]
    until_exit = AtRiskUntil(everyone, w, sample.left, n_times)
    not_yet_entered = AtRiskUntil(everyone, -w, sample.entered, n_times)
    return CompleteData(failed, trials, events, sample.deaths, (until_exit, not_yet_entered))


def event_free_outliers(sample: SortedCohort) -> Ints:
    """Event-free rows that hold over half of the variation in some latency direction."""
    columns = sample.latency[:, sample.failed.stop :]
    leverage = np.einsum("ij,ij->j", columns, columns) / sample.size
    return sample.failed.stop + np.flatnonzero(leverage > 0.5)


def papers_start(sample: SortedCohort, tol: float, ignored: Ints | None = None) -> Parameters:
    """The naive logistic and Cox fits; zeros for one that has no finite maximum."""
    data = naive_data(sample, ignored)
    alpha, beta = np.zeros(len(sample.incidence)), np.zeros(len(sample.latency))
    fits = (
        fit_logistic(sample.incidence, sample.offset, data, alpha, tol),
        fit_breslow(sample.latency, sample.latency_offset, data, beta, tol),
    )
    coefficients = np.concatenate([fit.coefficients * fit.converged for fit in fits])
    point = with_best_jumps(sample, data, coefficients)
    # Risk sums under delayed entry are differences, which an extreme offset can wipe out.
    return point if usable(point) else _jumps_among_cases(sample, coefficients)


def warm_start(
    sample: SortedCohort, likelihood: Likelihood, coefficients: Floats, jumps: Floats | None = None
) -> Parameters:
    """Given coefficients, with a baseline that one EM step has fitted to them."""
    point = (
        _jumps_among_cases(sample, coefficients)
        if jumps is None
        else Parameters(coefficients, jumps)
    )
    if not usable(point):
        return point
    better = with_best_jumps(sample, Evaluation(sample, likelihood, point).e_step(), coefficients)
    # An outlier who is all but certain to have failed before entry has too many ghosts to count.
    return better if usable(better) else point


def usable(point: Parameters) -> bool:
    """Whether the likelihood's derivatives can be computed at ``point``."""
    in_range = (point.jumps > 1e-100) & (point.jumps < 1e50)
    return bool(in_range.all() and np.isfinite(point.coefficients).all())


def _jumps_among_cases(sample: SortedCohort, coefficients: Floats) -> Parameters:
    rows = sample.failed
    at_risk = AtRiskUntil(rows, sample.weights[rows], sample.left[rows], len(sample.grid))
    unused = np.zeros(0)
    data = CompleteData(unused, unused, unused, sample.deaths, (at_risk,))
    return with_best_jumps(sample, data, coefficients)
