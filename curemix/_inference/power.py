"""The power of the likelihood-ratio test of exposure, from an expected or a simulated cohort."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import brentq

from .._curves.likelihood.objective import Objective
from .._curves.likelihood.stopping import Settings
from .._curves.step.likelihood import GROUPED
from .._data.rows import Rows
from .._data.table import Table
from .._typing import Bools, Floats

STEPS = 140
# A sample with more distinct times than this has too few ties for them to matter.
MOST_TIED_TIMES = 400
# Times that differ by less than this share are the same time.
ROUNDING = 1e-9


class SampleOfTimes(NamedTuple):
    """Sorted times, and the share of them up to each. It acts as a SciPy distribution."""

    times: Floats
    shares: Floats

    @classmethod
    def of(cls, times: Floats, weights: Floats) -> "SampleOfTimes":
        order = np.argsort(times)
        return cls(times[order], weights[order].cumsum() / weights.sum())

    def cdf(self, times: Any) -> Any:
        return np.append(0, self.shares)[np.searchsorted(self.times, times, "right")]

    def ppf(self, shares: Any) -> Any:
        return self.times[np.searchsorted(self.shares[:-1], shares, "right")]


class Expected(NamedTuple):
    """For one subject who enrols: her chance of being at risk in each step, and of the event."""

    at_risk: Floats
    events: Floats
    share_hidden: float


@dataclass(frozen=True)
class Group:
    """The controls or the exposed. They are event-free at t with the chance ``1 - risk F(t)``.

    The steps of the expected cohort also end at any ``ties``, so that those are not rounded.
    """

    risk: float
    cure_time: float
    timing: Any
    entry: Any
    dropout: float
    ties: Any = ()

    @cached_property
    def edges(self) -> Floats:
        return np.union1d(
            np.linspace(0, self.cure_time, STEPS + 1), np.clip(self.ties, 0, self.cure_time)
        )

    @property
    def last(self) -> float:
        """An event or an entry at the cure time itself does not count."""
        return self.cure_time * (1 - ROUNDING)

    def event_free(self, times: Any) -> Any:
        """F is the distribution of ``timing`` between 0 and the cure time."""
        first, last = self.timing.cdf([0, self.last])
        passed = self.timing.cdf(np.clip(times * (1 + ROUNDING), 0, self.last))
        return 1 - self.risk * (passed - first) / (last - first)

    @cached_property
    def entering(self) -> Floats:
        """The share who enter at the start of each step, to which entry times are rounded."""
        middles = (self.edges[:-2] + self.edges[1:-1]) / 2
        entered = self.entry.cdf(np.append(middles, self.last))
        return np.asarray(np.diff(entered, prepend=0) / entered[-1])

    def share_leaving(self, rate: float) -> float:
        """The share of the event-free who would drop out at this rate before the cure time."""
        return float(-self.entering @ np.expm1(-rate * (self.cure_time - self.edges[:-1])))

    @cached_property
    def dropout_rate(self) -> float:
        most = 40 / np.diff(self.edges)[-1]
        return float(brentq(lambda rate: self.share_leaving(rate) - self.dropout, 0, most))

    def expected(self) -> Expected:
        event_free = self.event_free(self.edges)
        source = self.entering / event_free[:-1]
        # She is at risk in a step if she stays until its middle.
        followed = (self.edges[:-1] + np.diff(self.edges) / 2)[:, None] - self.edges[:-1]
        staying = np.tril(np.exp(-self.dropout_rate * np.abs(followed))) @ source
        hidden = np.average(1 - event_free[:-1], weights=source) / self.risk
        return Expected(staying * event_free[:-1], -staying * np.diff(event_free), float(hidden))

    def draw(self, n: int, rng: np.random.Generator) -> tuple[Floats, Floats, Bools]:
        """The entry, exit and event of ``n`` subjects."""
        entry = np.maximum(self.entry.ppf(rng.random(n) * self.entry.cdf(self.last)), 0)
        share = (1 - rng.random(n) * self.event_free(entry)) / self.risk
        first, last = self.timing.cdf([0, self.last])
        failure = self.timing.ppf(first + np.minimum(share, 1) * (last - first))
        stay = rng.exponential(size=n) / max(self.dropout_rate, 1e-300)
        end = np.minimum(entry + stay, self.cure_time)
        event = (share < 1) & (failure <= end)
        return entry, np.where(event, failure, end), event


def expected_statistic(groups: tuple[Group, Group], allocation: float, own_timing: bool) -> float:
    """The test's noncentrality for each exposed subject who enrols.

    A subject's likelihood is a product over the steps in which she is at risk. So the expected
    cohort needs only two rows for each group and step: one with the event, and one without.
    """
    each = [group.expected() for group in groups]
    weights = np.array([[e.at_risk - e.events, e.events] for e in each])
    weights[0] *= allocation
    exposed, event, step = np.nonzero(weights > 1e-12 * weights.max())
    edges = groups[0].edges
    columns = {"entry": edges[step], "exit": edges[step + 1], "event": event, "exposed": exposed}
    return likelihood_ratio(columns, edges[-1], own_timing, weights=weights[exposed, event, step])


def likelihood_ratio(cohort: Any, cure_time: float, own_timing: bool, **options: Floats) -> float:
    """Twice the gain in log-likelihood from having exposure in the incidence part."""
    entry, exit, event = (np.asarray(cohort[name]) for name in ("entry", "exit", "event"))
    rows = Rows(Table(pd.DataFrame()), entry, exit, event > 0, event < 0, cure_time, options)
    design, llf = np.column_stack([np.ones(len(rows)), cohort["exposed"]]), []
    for incidence in (design, design[:, :1]):
        designs = {"incidence": incidence, "latency": design[:, 1 : 1 + own_timing]}
        ordered = GROUPED.prepare(replace(rows, designs=designs))
        best = Objective(ordered, GROUPED).maximise(Settings(tol=1e-6)).last
        llf.append(best.llf * ordered.weight_unit)
    return max(2 * (llf[0] - llf[1]), 0.0)
