"""Person-time, and crude rates with their limits.

A count of independent events has exact Poisson limits. Weights, clusters and imputation make a
rate less precise than its count suggests. It then gets the same limits for the *effective* count:
the one whose Poisson variance, relative to its size, is the rate's own.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import gammaincinv

from .._data.rows import Rows
from .._data.subjects import df_of_clusters
from .._data.times import Timing
from .._typing import Bools, Floats
from .estimates import Rubin, critical_value, t_quantile


class Experience(NamedTuple):
    """What one group of a table's ``rows``, those ``among`` it, went through.

    ``events`` marks the rows that end in the event that is counted. Only time in the ``period``
    counts.
    """

    rows: Rows
    timing: Timing
    among: Bools
    events: Bools
    period: tuple[float, float] = (0.0, np.inf)

    def within(self, start: float, stop: float) -> "Experience":
        """What the group went through after ``start`` and up to ``stop``."""
        entry, exit = self._followed
        is_seen = (start < exit) & (entry < stop)
        return self._replace(
            among=self.among & is_seen, events=self.events & (exit <= stop), period=(start, stop)
        )

    @property
    def n_subjects(self) -> int:
        return self.rows.count_subjects(self.among)

    @property
    def n_events(self) -> int:
        return self.rows.count_subjects(self.among & self.events)

    @property
    def _followed(self) -> tuple[Floats, Floats]:
        """Each row's entry and exit. An undated event is placed in the middle of its window."""
        rows = self.rows
        # Without a cure time of the user's, the rows have one just after the last event.
        exit = rows.exit if self.timing.cure_time is None else np.minimum(rows.exit, rows.cure_time)
        entry = np.maximum(rows.entry, 0)
        if rows.event_after is not None:
            exit = np.where(rows.undated, (np.maximum(rows.event_after, entry) + exit) / 2, exit)
        return entry, exit

    @property
    def time_at_risk(self) -> Floats:
        """Each row's time in the group."""
        entry, exit = np.clip(self._followed, *self.period)
        return np.where(self.among, np.maximum(exit - entry, 0), 0.0)

    @property
    def person_time(self) -> float:
        """Like the counts, it is without sampling weights."""
        return float(self.rows.frequency @ self.time_at_risk)


class _Rate(NamedTuple):
    """A rate, its variance on ``df`` degrees of freedom, and what ``one_event`` would add to it."""

    value: float
    variance: float
    df: float
    one_event: float


def _rate_in(group: Experience) -> _Rate:
    rows, time, events = group.rows, group.time_at_risk, group.among & group.events
    weights, squares = rows.weights, rows.weights**2 / rows.frequency
    total_time = float(weights @ time)
    rate, variance, df = float(weights @ events) / total_time, float(squares @ events), np.inf
    if rows.clusters is not None:
        df = df_of_clusters(len(np.unique(rows.clusters[group.among])))
    if rows.clusters is not None or rows.is_weighted:
        # With few events the sandwich is often too small, so Poisson's variance is its least.
        residuals = weights * (events - rate * time)
        variance = max(variance, rows.units(df=df).sum_of_squares(residuals[None]).item())
    return _Rate(rate, variance / total_time**2, df, float(squares @ time) / total_time**2)


def crude_rate(tables: Sequence[Experience], alpha: float) -> Floats:
    """The events for each unit of person-time, and two limits, pooled over any imputed tables."""
    rates, variances, dfs, one_event = np.array([_rate_in(each) for each in tables]).T
    rate, variance, df = rates.mean(), variances.mean(), dfs.min()
    if rate == 0:
        return np.array([0, 0, -np.log(alpha / 2) * one_event.mean()])
    if len(tables) > 1:
        rubin = Rubin(rates, variances, df)
        variance = rubin.variance
        df = min(df, (len(tables) - 1) / max(float(rubin.share_from_imputation) ** 2, 1e-12))
    # A variance that is itself uncertain counts as larger, as far as t exceeds z.
    z = critical_value(alpha)
    count = rate**2 / variance * (z / t_quantile(z, df)) ** 2
    lower, upper = gammaincinv([count, count + 1], [alpha / 2, 1 - alpha / 2]) / count
    return np.asarray(rate * np.array([1, lower, upper]))
