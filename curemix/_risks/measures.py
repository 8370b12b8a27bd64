"""The measures, each with its formula. To add one, subclass its kind and list it in `MEASURES`."""

from dataclasses import replace
from typing import NoReturn

import numpy as np

from .._curves.tracked import Tracked
from .._inference.scales import LOG, LOGIT, Scale
from .._typing import Floats
from .course import ALL_COMPETING, ANY_CAUSE, EVENT, Course
from .kinds import Ending, Integral, Measure, TimeReached, ValueAtTime, refuse_several_causes
from .population import Average, Population
from .registry_measures import REGISTRY_MEASURES


class Risk(ValueAtTime):
    """1 - G. With a competing cause, it is the share who have had one cause first."""

    scale = LOGIT
    rises_with_events = True

    def of_subjects(self, course: Course, times: Floats) -> Tracked:
        return course.risk(self.cause, times)

    def with_competing_cause(self, ending: Ending) -> Measure:
        return replace(SHARES[ending.kind], title=f"share with {ending.words}", cause=ending.cause)


class Survival(ValueAtTime):
    """G, the chance of being event-free. The cure is G at infinity."""

    scale = LOGIT

    def of_subjects(self, course: Course, times: Floats) -> Tracked:
        return course.event_free(times)

    def with_competing_cause(self, ending: Ending) -> Measure:
        super().with_competing_cause(ending)
        return replace(SHARES["neither"], times=self.times)


class OfOneCause(ValueAtTime):
    """A measure that has no meaning for several causes together."""

    def with_competing_cause(self, ending: Ending) -> NoReturn:
        refuse_several_causes(self.name)


class SurvivalOfUncured(OfOneCause):
    """S, the chance of being event-free for someone who is not cured."""

    scale = LOGIT
    is_of_uncured = True

    def of_subjects(self, course: Course, times: Floats) -> Tracked:
        return course.of_uncured().event_free(times)


class Hazard(OfOneCause):
    """The hazard h among those who are event-free."""

    scale = LOG
    rises_with_events = True

    def of_subjects(self, course: Course, times: Floats) -> Tracked:
        return course.hazard(times)

    def of_population(self, population: Population, times: Floats) -> Average:
        """mean(G h) / mean(G): each subject counts as far as she is still event-free."""
        # Far out in time every G may underflow. Only their ratios matter, so the largest is made 1.
        parts = population.course.in_batches(len(times))
        each_largest = [some.log_event_free(times).value.max(axis=1) for _, some in parts]
        largest = np.max(np.broadcast_arrays(*each_largest), axis=0)[:, None]

        def event_free(course: Course) -> Tracked:
            return (course.log_event_free(times) - largest).exp()

        def failing(course: Course) -> Tracked:
            return event_free(course) * course.hazard(times)

        size = len(times)
        return population.mean_of(failing, size, size) / population.mean_of(event_free, size, size)


class MeanTime(Integral):
    """The mean event-free time, which is the integral of G."""

    def integrand(self, course: Course, times: Floats) -> Tracked:
        return course.event_free(times)

    def scale_at(self, event_free_until: Floats, times: Floats) -> Scale:
        """It is at least the time for which the subject is known to be event-free."""
        least = self.length_of(np.clip(event_free_until, 0, times))
        return Scale(least, self.length_of(times))


class TimeToEvent(TimeReached):
    """The time by which the risk reaches q."""

    @property
    def rising(self) -> ValueAtTime:
        return replace(
            RISK, cause=self.cause, all_cause=self.all_cause, cured_after=self.cured_after
        )

    def with_competing_cause(self, ending: Ending) -> Measure:
        return replace(self, title=f"time to {ending.first_words}", cause=ending.cause)


RISK = Risk("risk", "risk of the event", "risk", "by", "optional", EVENT)
MEASURES: dict[str, Measure] = {
    measure.name: measure
    for measure in (
        RISK,
        Survival("cure", "chance of never having the event", "chance", "by", "none"),
        Survival("survival", "chance of being event-free", "chance"),
        SurvivalOfUncured("latency", "survival of the susceptible", "chance", cause=EVENT),
        MeanTime("mean", "mean event-free time"),
        Hazard("hazard", "hazard of the event", "hazard", cause=EVENT),
        TimeToEvent("median", "time to the event", cause=EVENT),
        *REGISTRY_MEASURES,
    )
}
# With a competing cause, these stand in for the risk.
SHARES: dict[str, Measure] = {
    "event": replace(RISK, name="event", title="share with the event"),
    "competing": replace(
        RISK, name="competing", title="share with the competing cause", cause=ALL_COMPETING
    ),
    "neither": Survival(
        "neither", "share with neither cause", "chance", "by", "optional", ANY_CAUSE
    ),
}

# With a competing cause, these measures are the share with neither cause.
NEITHER = ("cure", "survival")
# With background mortality, a short name and a note for whether it is counted.
MORTALITY = {
    False: (
        "relative survival",
        "This is relative survival, in which nobody dies of other causes.",
    ),
    True: ("all-cause survival", "This is all-cause survival, with the background mortality."),
}
