"""How well predicted risks agree with censored outcomes: the AUC, the Brier score and O/E.

Each is a function of the weights of those whose outcome is known. Its error is the infinitesimal
jackknife's, and so rests on each subject's *influence*: her weight times the derivative in it.
"""

from dataclasses import dataclass, replace

import numpy as np

from .._curves.sums import sum_at_times, tail_sums, with_leading_zero
from .._data.subjects import Units
from .._inference.estimates import Estimates
from .._typing import Bools, Floats, Ints

# Rounding error can part the risks of two subjects who are alike by this share.
_SAME_RISK = 1e-12


@dataclass(frozen=True)
class Followed:
    """Subjects who are all followed from one time, each until her own ``end``.

    She then has the ``event``, or is ``censored``. If neither, she can no longer have the event:
    she had a competing one, or is ``cured``.
    """

    end: Floats
    event: Bools
    censored: Bools
    cured: Bools
    weights: Floats
    units: Units

    def take(self, subjects: Ints) -> "Followed":
        arrays = {name: value[subjects] for name, value in vars(self).items() if name != "units"}
        return Followed(**arrays, units=self.units.take(subjects))

    def reaches(self, time: float) -> bool:
        """Whether follow-up shows the risk by this time. If it ends in cure, it shows any."""
        is_last = self.end == self.end.max()
        ends_in_cure = self.cured[is_last].any() and not self.censored[is_last].any()
        return bool(self.end.max() >= time or ends_in_cure)


class Outcomes:
    """Who has had the event by a time, weighted by 1 / Kaplan-Meier's chance of being uncensored.

    At a shared time an event comes before a censoring. So someone who is censored at exactly the
    time asked about is known to be a control.
    """

    def __init__(self, subjects: Followed, time: float) -> None:
        self.subjects, own = subjects, subjects.weights
        self._is_lost = is_lost = subjects.censored & (subjects.end < time)
        self.is_case = subjects.event & (subjects.end <= time)
        self.is_control = ~self.is_case & ~is_lost

        # Each subject outlasts some of the censoring times. The lost also meet the next one.
        times = np.unique(subjects.end[is_lost])
        self._outlasted = outlasted = np.searchsorted(times, subjects.end)
        self._n_times = len(times)
        self._staying = self._sum_of_those_staying(own)
        lost = np.bincount(outlasted[is_lost], own[is_lost], len(times))
        self._hazard = lost / (lost + self._staying)
        uncensored = np.append(1.0, np.cumprod(1 - self._hazard))[outlasted]
        self.weights = np.where(is_lost, 0.0, own / uncensored)

    def _sum_of_those_staying(self, values: Floats) -> Floats:
        """At each censoring time, add up the values of those who are followed beyond it."""
        return tail_sums(sum_at_times(self._outlasted, values, self._n_times))

    def influence(self, direct: Floats) -> Floats:
        """Add to a ``direct`` influence what each subject does to the others' censoring weights.

        Being censored raises the weights of all who stay, and staying lowers them.
        """
        per_stayer = self._sum_of_those_staying(direct) / self._staying
        by_staying = with_leading_zero((per_stayer * self._hazard).cumsum())[self._outlasted]
        by_leaving = np.append(per_stayer * (1 - self._hazard), 0.0)[self._outlasted]
        return direct + self.subjects.weights * (self._is_lost * by_leaving - by_staying)

    def mean(self, values: Floats | Bools) -> tuple[float, Floats]:
        """The mean of values that are known only with the outcome, and the influence on it."""
        shares = self.weights / self.weights.sum()
        mean = float(shares @ values)
        return mean, self.influence(shares * (values - mean))

    def count(self, flags: Bools) -> float:
        """Kish's effective number of the flagged subjects, given their weights."""
        weights = self.weights[flags]
        squares = weights**2 / self.subjects.units.frequency[flags]
        return float(weights.sum() ** 2 / squares.sum())

    def estimate(self, value: float, influence: Floats) -> Estimates:
        units = self.subjects.units
        return Estimates(
            np.array([value]), np.sqrt(units.sum_of_squares(influence[None])[0]), df=units.df
        )


def observed_risk(outcomes: Outcomes) -> Estimates:
    """This equals Kaplan-Meier's risk, or with a competing cause Aalen-Johansen's."""
    found = outcomes.estimate(*outcomes.mean(outcomes.is_case))
    return replace(found, at_risk=outcomes.count(outcomes.is_case | outcomes.is_control))


def brier_score(outcomes: Outcomes, risks: Floats) -> Estimates:
    return outcomes.estimate(*outcomes.mean((outcomes.is_case - risks) ** 2))


def observed_over_expected(outcomes: Outcomes, risks: Floats) -> Estimates:
    observed, on_observed = outcomes.mean(outcomes.is_case)
    shares = outcomes.subjects.weights / outcomes.subjects.weights.sum()
    expected = float(shares @ risks)
    ratio, on_expected = observed / expected, shares * (risks - expected)
    found = outcomes.estimate(ratio, (on_observed - ratio * on_expected) / expected)
    return replace(found, ceiling=np.inf)


def shift_by_censoring(outcomes: Outcomes, risks: Floats) -> Estimates:
    """How much the censoring weights move the mean predicted risk, in its standard deviations.

    That mean is known for everyone. So the shift is 0 if censoring is unrelated to the risk.
    """
    shares = outcomes.subjects.weights / outcomes.subjects.weights.sum()
    deviations = risks - shares @ risks
    scores = deviations / max(np.sqrt(shares @ deviations**2), _SAME_RISK**0.5)
    shift, influence = outcomes.mean(scores)
    return outcomes.estimate(shift, influence - shares * scores)


def ranks_of(risks: Floats) -> Ints:
    """Number the distinct risks in order, from 0."""
    distinct, position = np.unique(risks, return_inverse=True)
    is_higher = np.diff(distinct) > _SAME_RISK * distinct[1:]
    return np.append(0, is_higher.cumsum())[position]


def area_under_curve(outcomes: Outcomes, risks: Floats) -> Estimates:
    """The chance that a case has a higher risk than a control. A tie counts as a half."""
    rank, flags = ranks_of(risks), (outcomes.is_case, outcomes.is_control)
    cases, controls = (outcomes.weights * own / (outcomes.weights @ own) for own in flags)

    def share_below(shares: Floats) -> Floats:
        at_rank = np.bincount(rank, shares)
        return np.asarray((at_rank.cumsum() - at_rank / 2)[rank])

    controls_below, cases_above = share_below(controls), 1 - share_below(cases)
    area = float(cases @ controls_below)
    direct = cases * (controls_below - area) + controls * (cases_above - area)
    found = outcomes.estimate(area, outcomes.influence(direct))
    # The area is a mean over the cases and over the controls, so the fewer limit its precision.
    fewer = min(map(outcomes.count, flags))
    return replace(found, at_risk=fewer, df=min(float(found.df), max(fewer - 1, 1)))
