"""The log-rank test, with risk sets that allow for delayed entry.

A group's score is its events less its share of everyone's, added up over the spells of time. For
net survival each patient has her Pohar Perme weight, and the events are the excess deaths.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._curves.sums import at_risk_sums, sum_at_times, with_leading_zero
from .._data.life_table import LifeTable
from .._data.rows import Rows
from .._data.subjects import Units
from .._inference.estimates import Rubin, barnard_rubin
from .._inference.hypotheses import chi_square
from .._typing import Floats
from ..exceptions import NotApplicableError, RefusalError
from .aalen_johansen import times_passed
from .net_survival import rounding_of_deaths
from .observed import GroupInTable, ObservedRisk
from .pohar_perme import NEARLY_WHOLE, GrowingWeights, whole_units

# A sandwich learns a group's variance from its own events, and is far too small if they are few.
_FEW_EVENTS = 10


class LogRank(NamedTuple):
    """The test, with each group's ``observed`` and ``expected`` events, which may be weighted."""

    statistic: float
    df: int
    pvalue: float
    observed: Floats
    expected: Floats
    is_robust: bool


class _Scores(NamedTuple):
    """One table's events by group, with the covariance of observed less expected in two ways."""

    observed: Floats
    expected: Floats
    covariance: Floats
    under_null: Floats


class _FixedWeights:
    """`GrowingWeights` in which every weight is 1, with a spell that ends at each event time."""

    def __init__(self, rows: Rows) -> None:
        times = np.unique(rows.exit[rows.event])
        self.entered, self.left = times_passed(times, rows.entry), times_passed(times, rows.exit)
        self.size, self.at_exit = len(times), np.ones(len(rows))

    def at_risk(self, weights: Floats) -> tuple[Floats, Floats]:
        totals = at_risk_sums(self.entered, self.left, weights, self.size)
        return totals, totals

    def totals(self, at_start: Floats, at_end: Floats) -> Floats:
        running = with_leading_zero((at_start + at_end).cumsum(axis=-1))
        return np.asarray(running[:, self.left] - running[:, self.entered])


class _Spells(NamedTuple):
    """What the g groups of n rows went through in the K spells of time.

    Attributes
    ----------
    is_in : ndarray, (g, n)
        1 where a row is in a group.
    weights, own_event : ndarray, (n,)
        Each row's sampling weight, and the weight of her event if she has one.
    at_risk, events, excess, shares : ndarray, (g, K)
        A group's weight at the start of a spell, its events, those less the deaths that any life
        table expects, and its share of everyone's weight.
    all_at_risk : ndarray, (K,)
        Everyone's weight, or 1 if nobody is at risk.
    """

    follow_up: _FixedWeights | GrowingWeights
    is_in: Floats
    weights: Floats
    own_event: Floats
    at_risk: Floats
    events: Floats
    excess: Floats
    shares: Floats
    all_at_risk: Floats


def logrank(groups: Sequence[ObservedRisk], life_table: LifeTable | None) -> LogRank:
    if len(groups) < 2:
        raise NotApplicableError(
            "nothing_to_compare", "The log-rank test compares groups, and there is only one curve."
        )
    tables = list(zip(*(group.tables for group in groups), strict=True))
    rows = tables[0][0].rows
    is_robust = rows.is_weighted or rows.clusters is not None or life_table is not None
    each = [_scores(table, life_table, is_robust) for table in tables]
    observed, expected, covariance, under_null = (np.array(f) for f in zip(*each, strict=True))

    tested = _groups_to_test(under_null.mean(axis=0))
    scores, df = (observed - expected)[:, tested], min(each.units.df for each in tables[0])
    covariances = [covariance]
    if min(t.units.frequency @ t.rows.event[t.members] for t in tables[0]) < _FEW_EVENTS:
        covariances.append(under_null)
    tests = [
        _pooled_test(scores, own[:, tested][:, :, tested], df, groups[0].complete_df)
        for own in covariances
    ]
    # Of two tests the more cautious counts, which has the smaller statistic.
    statistic, pvalue, _ = min(tests)
    means = observed.mean(axis=0), expected.mean(axis=0)
    return LogRank(statistic, len(tested), pvalue, *means, is_robust)


def _groups_to_test(covariance: Floats) -> list[int]:
    """The scores add up to 0, so one is left out. So is a group that is at risk at no event."""
    variances = np.diag(covariance)
    tested = np.flatnonzero(variances > 1e-10 * max(variances.max(), 1e-3))[1:].tolist()
    if not tested or np.linalg.matrix_rank(covariance[np.ix_(tested, tested)]) < len(tested):
        raise RefusalError(
            "nothing_to_compare",
            "The groups are not at risk together when the events happen, so the log-rank test "
            "cannot compare them.",
        )
    return list(tested)


def _pooled_test(
    scores: Floats, covariances: Floats, df: float, complete_df: float
) -> tuple[float, float, int]:
    """Wald's test of the scores (tables, groups), by Rubin's rules if there are several tables."""
    if len(scores) == 1:
        return chi_square(scores[0], covariances[0], df)
    rubin = Rubin(scores, np.diagonal(covariances, axis1=1, axis2=2), complete_df)
    df = float(barnard_rubin(rubin.share_from_imputation.mean(), len(scores), complete_df))
    # So few imputations may leave less than the one degree of freedom that the F test needs.
    df = max(df, scores.shape[1])
    return chi_square(rubin.mean, covariances.mean(axis=0) + rubin.added_covariance, df)


def _scores(groups: Sequence[GroupInTable], life_table: LifeTable | None, robust: bool) -> _Scores:
    rows = groups[0].rows
    if rows.undated.any():
        raise RefusalError(
            "logrank_needs_dates",
            "The log-rank test needs the order of the events, and there is no date in "
            f"{rows.table.name(rows.undated)}. Pool the curves of the tables from impute_dates, or "
            "test the groups in a model, which takes windows.",
        )
    spells = _spells_of(groups, life_table)
    observed, expected = spells.excess.sum(axis=1), spells.shares @ spells.excess.sum(axis=0)
    under_null = _covariance_under_null(spells, rows.frequency, robust)
    if not robust:
        return _Scores(observed, expected, under_null, under_null)
    units = rows.units(df=min(group.units.df for group in groups))
    return _Scores(observed, expected, _sandwich(_residuals(spells), units), under_null)


def _spells_of(groups: Sequence[GroupInTable], life_table: LifeTable | None) -> _Spells:
    rows = groups[0].rows
    follow_up: _FixedWeights | GrowingWeights
    if life_table is None:
        follow_up = _FixedWeights(rows)
    else:
        rounding, lives = rounding_of_deaths(rows), life_table.lives(rows.table)
        follow_up = GrowingWeights(rows.entry, rows.exit, lives, whole_units(rows, rounding))
    is_in = np.zeros((len(groups), len(rows)))
    for own, group in zip(is_in, groups, strict=True):
        own[group.members] = 1
    # Only the ratios of sampling weights matter.
    weights = rows.weights * (rows.frequency.sum() / rows.weights.sum())
    is_seen = at_risk_sums(follow_up.entered, follow_up.left, is_in, follow_up.size) > 0
    start, end = (is_seen * totals for totals in follow_up.at_risk(is_in * weights))
    own_event = weights * rows.event * follow_up.at_exit
    events = sum_at_times(follow_up.left, is_in * own_event, follow_up.size)
    # The weights grow by the deaths that the life table expects.
    excess = events - (end - start)
    all_at_risk = np.where(is_seen.any(axis=0), start.sum(axis=0), 1.0)
    shares: Floats = start / all_at_risk
    if isinstance(follow_up, GrowingWeights) and rounding.unit:
        shares = _shares_as_units_begin(start, end, follow_up.cuts[:-1] / rounding.unit)
    return _Spells(follow_up, is_in, weights, own_event, start, events, excess, shares, all_at_risk)


def _covariance_under_null(spells: _Spells, frequency: Floats, robust: bool) -> Floats:
    """The hypergeometric covariance, or with weights its like for independent rows."""
    at_risk, shares, weights = spells.all_at_risk, spells.shares, spells.weights
    dying = np.minimum(spells.events.sum(axis=0) / at_risk, 1)
    if robust:
        typical_weight = (spells.is_in @ (weights**2 / frequency)) / (spells.is_in @ weights)
        own = spells.at_risk * typical_weight[:, None] * (dying * (1 - dying))
    else:
        by_spell = dying * (1 - dying) * at_risk / np.maximum(at_risk - 1, 1e-300) * (at_risk > 1)
        own = spells.at_risk * by_spell
    covariance = np.diag(own.sum(axis=1)) - own @ shares.T - shares @ own.T
    return np.asarray(covariance + (shares * own.sum(axis=0)) @ shares.T)


def _residuals(spells: _Spells) -> Floats:
    """A row's residual adds up (is she in the group - its share) times (her excess - expected)."""
    follow_up, hazard = spells.follow_up, spells.excess.sum(axis=0) / spells.all_at_risk
    factors = np.vstack([np.ones(follow_up.size), spells.shares])
    sums = spells.weights * follow_up.totals(factors * (1 - hazard), -factors)
    sums += spells.own_event * with_leading_zero(factors)[:, follow_up.left]
    return np.asarray(spells.is_in * sums[0] - sums[1:])


def _shares_as_units_begin(start: Floats, end: Floats, units: Floats) -> Floats:
    """The groups' shares of the weight, without its growth within each unit of rounded time.

    A unit's deaths are all recorded at its end, by when the older group's share would have grown.
    """
    growth = np.log(np.divide(end, start, out=np.ones_like(end), where=start > 0))
    so_far, whole = growth.cumsum(axis=1) - growth, np.floor(units + NEARLY_WHOLE)
    held = start * np.exp(so_far[:, np.searchsorted(whole, whole)] - so_far)
    return np.asarray(held / np.maximum(held.sum(axis=0), 1e-300))


def _sandwich(residuals: Floats, units: Units) -> Floats:
    """The t distribution, which few clusters get, is for squares about the clusters' mean."""
    covariance = units.sum_of_squares(residuals)
    if units.clusters is not None and units.df < np.inf:
        total = residuals.sum(axis=1)
        covariance -= units.inflation * np.outer(total, total) / (units.clusters.max() + 1)
    return covariance
