"""Plan a study: its power, its size and the ratio that it can detect."""

import numbers
from collections.abc import Iterator
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property, partial
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import ndtr
from statsmodels.stats.proportion import power_proportions_2indep

from .._data.times import one_time
from .._inference.analysis import Analysis
from .._inference.estimates import critical_value
from .._inference.power import (
    MOST_TIED_TIMES,
    STEPS,
    Group,
    SampleOfTimes,
    expected_statistic,
    likelihood_ratio,
)
from .._messages import Finding, check_count, check_probability, checked_flag, warn
from .._models.analyses import analysis_of
from .._parallel import MOST_SIMULATED, repeat
from .._report.tables import Report, TextTable
from .._risks.check_fit import check_fit
from .._risks.request import in_tail
from .._stored import Stored
from .._typing import Floats
from ..exceptions import FewEventsWarning, RefusalError
from .design_checks import check_design

FEWEST_EVENTS = 10


@dataclass(frozen=True, eq=False, repr=False)
class StudyDesign(Stored):
    """A planned cohort of controls and exposed subjects, with delayed entry and an observed cure.

    Its power is that of the two-sided likelihood-ratio test of exposure in the incidence part. In
    its methods, ``n`` is the number of exposed subjects who enrol before the cure time, and
    ``ratio`` is their risk divided by the controls'. Arrays of those are broadcast.

    Parameters
    ----------
    risk : float
        The controls' risk of the event by the cure time, events before entry included.
    cure_time : float
    timing : SciPy distribution or array_like
        The times of the events, or a sample of them, as they would be without delayed entry. It is
        cut off at 0 and at the cure time.
    entry : SciPy distribution, array_like or float, or a pair of those
        The entry times of those who enrol, cut off at the cure time. A pair is (controls, exposed).
    dropout : float
        The share of the event-free who would leave before the cure time, terminations included.
        They leave at a constant rate.
    allocation : float
        The number of controls for each exposed subject.
    own_timing : bool
        Whether the analysis will have exposure in the latency part too, as `cureph` does unless it
        is given ``latency=``. That costs some power. The true timing is the same in both groups.
    alpha : float
        The level of the test.
    """

    risk: float
    _: KW_ONLY
    cure_time: float
    timing: Any
    entry: Any = 0
    dropout: float = 0
    allocation: float = 1
    own_timing: bool = False
    alpha: float = 0.05

    def __post_init__(self) -> None:
        check_probability("risk", self.risk)
        check_probability("alpha", self.alpha)
        checked_flag("own_timing", self.own_timing)
        for name in ("cure_time", "allocation"):
            one_time(name, _positive(name, getattr(self, name))[()])
        if not (isinstance(self.dropout, numbers.Real) and 0 <= self.dropout < 1):
            raise RefusalError(
                "bad_argument", f"dropout is a share from 0 up to 1, not {self.dropout!r}."
            )
        warn(check_design(self._groups(1)))

    @classmethod
    def from_results(cls, results: Any, **changes: Any) -> "StudyDesign":
        """Plan from a pilot study, or from an earlier cohort.

        The risk and the timing are those of the fit's whole source population, so fit the controls
        alone or pass ``risk=``. Entry and dropout are its subjects', and a competing cause counts
        as dropout. The pilot's own uncertainty is ignored.

        Parameters
        ----------
        results : CurePHResults, PooledResults or CompetingRisks
        **changes
            Arguments of `StudyDesign` to use instead.
        """
        analysis = Analysis(analysis_of(results).causes[:1])
        (study,) = analysis.studies
        rows, cure_time = study.rows, changes.get("cure_time", study.timing.cure_time)
        seen = study.timing.cure_time or rows.exit.max()
        if cure_time is None or _positive("cure_time", cure_time) > seen:
            raise RefusalError(
                "beyond_follow_up",
                f"The pilot gives the risk up to time {seen:g}. Pass a cure_time= no later than "
                "that.",
            )
        times = np.unique(np.append(rows.exit[rows.event], cure_time).clip(max=cure_time))
        if analysis.fits[0][0].time_axis.is_continuous or len(times) > MOST_TIED_TIMES:
            times = np.linspace(0, cure_time, STEPS + 1)[1:]
        times = times[~in_tail(study, times)]
        risks = check_fit(analysis, None, "event", times, 0.05)["fitted"].to_numpy()
        # An event of the last step must come before the cure time, or it would count as a cure.
        timing = SampleOfTimes.of(
            np.minimum(times, cure_time * (1 - 1e-8)), np.diff(risks, prepend=0)
        )
        entry = SampleOfTimes.of(np.maximum(rows.entry, 0), rows.weights * rows.is_first)
        followed = np.diff(np.clip([rows.entry, rows.exit], 0, cure_time), axis=0)[0]
        left = rows.is_last & ~rows.event & (rows.exit < cure_time)
        pilot = Group(risks[-1], cure_time, timing, entry, 0)
        dropout = pilot.share_leaving((rows.weights @ left) / (rows.weights @ followed))
        warn(analysis.warnings)
        found = {"cure_time": cure_time, "timing": timing, "entry": entry, "dropout": dropout}
        return cls(**found | {"risk": risks[-1]} | changes)

    def power(
        self,
        n: Any,
        ratio: Any,
        *,
        nrep: int | None = None,
        rng: Any = None,
        n_jobs: int | None = None,
        progress: bool = True,
    ) -> Any:
        """Give the chance that the test rejects.

        Parameters
        ----------
        n, ratio : float or array_like
        nrep : int, optional
            Simulate and fit this many studies, in place of the formula.
        rng, n_jobs, progress
            For the simulation, as in `CurePHResults.bootstrap`.
        """
        if nrep is None:
            warn(self._roughness(n, ratio))
            return power_by_formula(self, n, ratio)[0]
        check_count("nrep", nrep, 1)

        def simulated(size: int, own: float) -> float:
            self.simulate(size, own)  # Bad arguments should fail here, and not in a worker.
            trial = partial(self._statistic, size, own)
            found = repeat(trial, nrep, rng=rng, n_jobs=n_jobs, progress=progress, label="Power")
            return float(np.mean(np.array(found) > critical_value(self.alpha) ** 2))

        return np.vectorize(simulated, [float])(n, ratio)[()]

    def sample_size(self, ratio: Any, power: Any = 0.8) -> Any:
        """Give the least whole number of exposed subjects that has this power."""
        n = size_by_formula(self, ratio, power)
        warn(self._roughness(n, ratio))
        return n

    def detectable_ratio(self, n: Any, power: Any = 0.8, *, protective: bool = False) -> Any:
        """Give the ratio above 1, or if ``protective`` that below 1, that has this power."""
        furthest = 1e-3 if checked_flag("protective", protective) else 0.999 / self.risk

        def solved(size: float, needed: float) -> float:
            def excess(ratio: float) -> float:
                return float(np.sqrt(size * self._noncentrality(ratio)) - np.sqrt(needed))

            if excess(furthest) < 0:
                raise RefusalError(
                    "power_unreachable", f"No ratio reaches that power with n={size:g}. Enrol more."
                )
            return float(brentq(excess, 1, furthest, xtol=1e-7))

        ratio = np.vectorize(solved, [float])(_positive("n", n), self._needed(power))[()]
        warn(self._roughness(n, ratio))
        return ratio

    def simulate(self, n: int, ratio: float, rng: Any = None) -> pd.DataFrame:
        """Draw a cohort, with the columns ``entry``, ``exit``, ``event`` and ``exposed``."""
        check_count("n", n, 1, MOST_SIMULATED / (1 + self.allocation))
        rng, sizes = np.random.default_rng(rng), (max(round(n * self.allocation), 1), n)
        each = (g.draw(size, rng) for g, size in zip(self._groups(ratio), sizes, strict=True))
        entry, exit, event = map(np.concatenate, zip(*each, strict=True))
        exposed = np.repeat([0, 1], sizes)
        return pd.DataFrame({"entry": entry, "exit": exit, "event": 1 * event, "exposed": exposed})

    def summary(self, n: Any, ratio: Any) -> Report:
        """Tabulate the assumptions and the power for a protocol, as a statsmodels ``Summary``."""
        sizes, ratios = map(np.ravel, np.broadcast_arrays(n, ratio))
        lines = []
        for size, own, power in zip(
            sizes, ratios, power_by_formula(self, sizes, ratios)[0], strict=True
        ):
            controls, exposed = (group.expected() for group in self._groups(own))
            binomial = power_proportions_2indep(
                self.risk * (own - 1), self.risk, size, self.allocation, self.alpha
            )
            lines.append(
                [
                    f"{own:.3g}",
                    f"{size:,.0f} / {size * self.allocation:,.0f}",
                    f"{size * exposed.events.sum():.1f} / "
                    f"{size * self.allocation * controls.events.sum():.1f}",
                    f"{exposed.share_hidden:.0%} / {controls.share_hidden:.0%}",
                    f"{power:.1%}",
                    f"{binomial.power:.1%}",
                ]
            )
        header = ["risk ratio", "enrolled", "events", "hidden", "power", "binomial"]
        notes = [
            "Pairs are exposed / controls. 'hidden' is the share of events that come before entry. "
            "'binomial' is the power that the formula for two proportions would claim, as it "
            "ignores delayed entry and dropout.",
            "The test is the two-sided likelihood-ratio test of exposure in the incidence part.",
            *(
                finding.note
                for finding in (*check_design(self._groups(1)), *self._roughness(n, ratio))
            ),
        ]
        tables = [self._assumptions(), TextTable(lines, header, "Expected events and power")]
        return Report("Power of a planned study", tables, notes)

    def __repr__(self) -> str:
        return self._assumptions().as_text()

    def _assumptions(self) -> TextTable:
        def quartiles(times: Any) -> str:
            first, last = times.cdf([-np.inf, controls.last])
            lower, median, upper = times.ppf(first + (last - first) * np.array([0.25, 0.5, 0.75]))
            return f"{median:.3g} ({lower:.3g} to {upper:.3g})"

        controls, exposed = self._groups(1)
        assumptions = {
            f"Controls' risk by time {self.cure_time:g}": f"{self.risk:.1%}",
            "Time of the event: median (quartiles)": quartiles(controls.timing),
            "Entry of the exposed": quartiles(exposed.entry),
            "Entry of the controls": quartiles(controls.entry),
            "Dropout of the event-free": f"{self.dropout:.1%}",
            "Controls for each exposed subject": f"{self.allocation:g}",
            "Exposure in the latency part": "yes" if self.own_timing else "no",
            "Level of the test": f"{self.alpha:g}",
        }
        return TextTable(assumptions.items(), title="Assumptions")

    def _groups(self, ratio: float) -> tuple[Group, Group]:
        if self.risk * float(_positive("ratio", ratio)) >= 1:
            raise RefusalError(
                "risk_above_one",
                f"A risk of {self.risk:g} times a ratio of {ratio:g} is 1 or more. The ratio is of "
                f"risks, not of odds, so it must be below {1 / self.risk:.3g}.",
            )
        controls, exposed = self._without_effect
        return controls, replace(exposed, risk=self.risk * ratio)

    @cached_property
    def _without_effect(self) -> list[Group]:
        is_pair = type(self.entry) in (tuple, list) and len(self.entry) == 2
        timing = _times("timing", self.timing)
        entries = [
            _times("entry", entry) for entry in (self.entry if is_pair else [self.entry] * 2)
        ]
        samples = (
            np.unique(each.times) for each in (timing, *entries) if isinstance(each, SampleOfTimes)
        )
        ties = [time for times in samples if len(times) <= MOST_TIED_TIMES for time in times]
        return [Group(self.risk, self.cure_time, timing, e, self.dropout, ties) for e in entries]

    def _noncentrality(self, ratio: Any) -> Floats:
        """That for each exposed subject. It takes two fits for each distinct ratio."""
        ratios, position = np.unique(_positive("ratio", ratio), return_inverse=True)
        options = self.allocation, self.own_timing
        each = np.array([expected_statistic(self._groups(own), *options) for own in ratios])
        return np.asarray(each[position].reshape(np.shape(ratio)))

    def _needed(self, power: Any) -> Floats:
        """The noncentrality that gives this power."""

        def solved(wanted: float) -> float:
            if not self.alpha < wanted < 1:
                raise RefusalError(
                    "bad_argument",
                    f"No size reaches a power of {wanted:g}. It must lie above alpha and below 1, "
                    "such as 0.8.",
                )
            return float(brentq(lambda x: _power(x, self.alpha) - wanted, 0, 1000))

        return np.asarray(np.vectorize(solved, [float])(power))

    def _roughness(self, n: Any, ratio: Any) -> Iterator[Finding]:
        if (fewest := np.min(_positive("n", n) * self._fewer_events(ratio))) < FEWEST_EVENTS:
            yield Finding(
                FewEventsWarning,
                f"Only {fewest:.1f} events are expected in one group, so the formula for the power "
                "is rough. Check it by simulation, with power(n, ratio, nrep=2000).",
                code="few_events",
            )

    def _fewer_events(self, ratio: Any) -> Floats:
        """The events in the group with fewer, for each exposed subject."""

        def fewer(own: float) -> float:
            controls, exposed = (group.expected().events.sum() for group in self._groups(own))
            return float(min(self.allocation * controls, exposed))

        return np.asarray(np.vectorize(fewer, [float])(ratio))

    def _statistic(self, n: int, ratio: float, rng: np.random.Generator) -> float:
        """A study with no event has no test, and so does not reject."""
        cohort = self.simulate(n, ratio, rng)
        if not cohort["event"].any():
            return 0.0
        return likelihood_ratio(cohort, self.cure_time, self.own_timing)


def power_by_formula(design: StudyDesign, n: Any, ratio: Any) -> tuple[Any, Any]:
    """The power, and whether too few events are expected for it to be trusted."""
    n = _positive("n", n)
    power = _power(n * design._noncentrality(ratio), design.alpha)
    return power, n * design._fewer_events(ratio) < FEWEST_EVENTS


def size_by_formula(design: StudyDesign, ratio: Any, power: Any) -> Any:
    if ((each := design._noncentrality(ratio)) < 1e-11).any():
        raise RefusalError(
            "power_unreachable", "No size reaches that power at a ratio of 1. Choose another ratio."
        )
    return np.ceil(design._needed(power) / each * (1 - 1e-6)).astype(int)[()]


def _power(noncentrality: Any, alpha: float) -> Any:
    shift, z = np.sqrt(noncentrality), critical_value(alpha)
    return ndtr(shift - z) + ndtr(-shift - z)


def _positive(name: str, values: Any) -> Floats:
    array = np.asarray(values)
    if array.dtype.kind not in "fiu" or not (array.size and ((array > 0) & (array < np.inf)).all()):
        raise RefusalError("bad_argument", f"{name} must be above 0, not {values!r}.")
    return array.astype(float)


def _times(name: str, times: Any) -> Any:
    if hasattr(times, "icdf") and not callable(times):
        # SciPy's newer distributions have another name for the quantile function.
        times = SimpleNamespace(cdf=times.cdf, ppf=times.icdf)
    if isinstance(times, SampleOfTimes) or (hasattr(times, "ppf") and not callable(times)):
        if np.isnan(times.ppf(0.5)):
            raise RefusalError(
                "bad_argument", f"SciPy does not accept the parameters of the distribution {name}."
            )
        return times
    array = np.atleast_1d(times)
    if array.dtype.kind not in "fiu" or array.ndim > 1 or not (array.size and (array >= 0).all()):
        raise RefusalError(
            "bad_argument",
            f"{name} must be a SciPy distribution, such as stats.gamma(2, scale=14), or a "
            "sample of times that are 0 or more, with none missing.",
        )
    return SampleOfTimes.of(array.astype(float), np.ones(len(array)))
