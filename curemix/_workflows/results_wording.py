"""The words that the analyses in a results table share."""

from collections.abc import Mapping, Sequence
from typing import Any

from .._data.formulas.outcome import OutcomeDefinition
from .._data.times import Timing
from .._models.analyses import analysis_of
from .._report.wording import Wording, reached_the_end
from .results_cells import COLUMNS
from .risk_curves import RiskCurves, observed_of


def shared_wording(fits: Mapping[str, Any]) -> Wording:
    """Every analysis's labels. Where two disagree, the earlier one's stands."""
    labels: dict[str, str] = {}
    for source in reversed(list(fits.values())):
        if isinstance(source, RiskCurves):
            labels.update(observed_of(source).wording.labels)
        else:
            labels.update(Wording.of(*analysis_of(source).studies).labels)
    return Wording(labels)


def ending_in_words(fits: Mapping[str, Any], cause: str, wording: Wording) -> str:
    """What the risks are of."""
    if cause == "event":
        # The analyses may be of different events, and the oldest saved curves do not say of which.
        causes = (_timing_and_causes(source)[1] for source in fits.values())
        name, *others = {wording.cause(own[0]) if own else "" for own in causes}
        return name if name and not others else "the event"
    general = {
        "competing": "a competing cause",
        "neither": "having none of the causes",
    }
    if cause in general:
        return general[cause]
    source = next(iter(fits.values()))
    if isinstance(source, RiskCurves):
        return observed_of(source).words_for(cause)
    analysis = analysis_of(source)
    (position,) = analysis.positions_of(cause)
    return Wording.of(*analysis.studies).cause(analysis.studies[position].outcome)


def headings_of(fits: Mapping[str, Any], wording: Wording) -> dict[str, str]:
    """Each measure's heading. That of the cure says what happened, if a cure time shows it."""
    # Curves give no cure, so they have no say in its heading.
    models = (source for source in fits.values() if not isinstance(source, RiskCurves))
    phrases = {
        wording.ending("cured", causes)
        or ("cured" if timing.cure_time is None else reached_the_end(timing, causes, wording))
        for timing, causes in map(_timing_and_causes, models)
    }
    cured = phrases.pop() if len(phrases) == 1 else "stayed event-free"
    headings = {measure: column.heading for measure, column in COLUMNS.items()}
    return headings | {"cure": f"{cured[0].upper()}{cured[1:]}, %"}


def _timing_and_causes(source: Any) -> tuple[Timing, Sequence[OutcomeDefinition]]:
    if isinstance(source, RiskCurves):
        return observed_of(source).timing, observed_of(source).outcomes
    studies = analysis_of(source).studies
    return studies[0].timing, [study.outcome for study in studies]
