"""What a registry reports: when the uncured die, when the rest are cured, and the life lost."""

from dataclasses import dataclass

import numpy as np

from .._curves.tracked import Tracked
from .._inference.scales import LOG, LOGIT, NONE, Scale
from .._typing import Floats
from .course import EVENT, Course
from .kinds import Ending, Integral, Measure, TimeReached, ValueAtTime, refuse_several_causes
from .lifetime import general_population
from .population import Average, Population

_EVER = np.array([[np.inf]])


class RiskOfUncured(ValueAtTime):
    """The share of the uncured who have had the event."""

    scale = LOGIT
    rises_with_events = is_of_uncured = rests_on_cure = True
    is_share_of_everyone = False

    def of_subjects(self, course: Course, times: Floats) -> Tracked:
        return course.of_uncured().log_event_free(times).one_minus_exp()

    def of_population(self, population: Population, times: Floats) -> Average:
        """mean(1 - G(t)) / mean(1 - G(inf)): each counts by her chance of not being cured."""

        def risk_by(stops: Floats) -> Average:
            return population.mean_of(lambda c: c.risk(EVENT, stops), len(stops), len(stops))

        with np.errstate(all="ignore"):
            return risk_by(times) / risk_by(_EVER)


class ShareCured(ValueAtTime):
    """G(inf) / G(t): the share of those still event-free who are cured."""

    scale = LOGIT
    rests_on_cure = True
    is_share_of_everyone = False

    def of_subjects(self, course: Course, times: Floats) -> Tracked:
        return (course.log_event_free(_EVER) - course.log_event_free(times)).exp()

    def of_population(self, population: Population, times: Floats) -> Average:
        """mean(G(inf)) / mean(G(t)): each counts as far as she is still event-free."""

        def free_at(stops: Floats) -> Average:
            size = len(stops)
            return population.mean_of(lambda c: c.event_free(stops), size, size)

        with np.errstate(all="ignore"):
            return free_at(_EVER) / free_at(times)


class _TimeOfCureModel(TimeReached):
    rests_on_cure = True

    def with_competing_cause(self, ending: Ending) -> Measure:
        refuse_several_causes(self.name)


class LatencyMedian(_TimeOfCureModel):
    """The time by which a share q of the uncured have had the event."""

    is_of_uncured = True
    population_words = (
        "Each time is that of the population's uncured, among whom a subject counts by her chance "
        "of not being cured."
    )

    @property
    def rising(self) -> ValueAtTime:
        return RiskOfUncured("uncured", "risk of the uncured", cause=EVENT)


class TimeToCure(_TimeOfCureModel):
    """The time from which a share q of those still event-free are cured."""

    may_hold_from_start = True
    population_words = (
        "Each time is that at which the cured make up this share of all in the population who are "
        "still event-free."
    )

    @property
    def rising(self) -> ValueAtTime:
        return ShareCured("cured", "share who are cured", cause=EVENT)

    @property
    def full_title(self) -> str:
        return f"{self.title} of {100 * self.q:g}% of the event-free"


class Expected(ValueAtTime):
    """The survival of people of the same age, sex and year in the general population."""

    scale = LOGIT
    needs_general_population = True
    rests_on_fit = is_share_of_everyone = False

    def of_subjects(self, course: Course, times: Floats) -> Tracked:
        return general_population(course).event_free(times)


@dataclass(frozen=True)
class LifeLost(Integral):
    """The general population's mean lifetime less the patients'."""

    needs_general_population = rises_with_events = True

    def integrand(self, course: Course, times: Floats) -> Tracked:
        return course.event_free(times)

    def of_subjects(self, course: Course, times: Floats) -> Tracked:
        return self.expected(course, times) - super().of_subjects(course, times)

    def expected(self, course: Course, times: Floats) -> Tracked:
        """The mean lifetime of people like these in the general population."""
        return super().of_subjects(general_population(course), times)

    def scale_at(self, event_free_until: Floats, times: Floats) -> Scale:
        """It cannot be negative if the patients always have the population's hazard, or more."""
        tables = self.mortality
        is_positive = tables and tables.before is tables.after and tables.after.smr >= 1
        return LOG if is_positive else NONE


REGISTRY_MEASURES = (
    LatencyMedian("latency median", "time to the event among the uncured", cause=EVENT),
    TimeToCure("time to cure", "time to cure", cause=EVENT, q=0.95),
    Expected("expected", "expected survival of the general population", "chance"),
    LifeLost("life lost", "life lost", "time lost"),
)
