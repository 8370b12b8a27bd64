"""How each subject's follow-up ended, and what a manuscript's tables call that."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from .._data.subjects import any_by_subject
from .._data.tally import DROPPED
from .._fitting.study import Study
from .._messages import counted
from .._report.notes import data_notes
from .._report.wording import Wording, end_in_words, reached_the_end
from .._typing import Bools


def _levels_of_causes(studies: list[Study]) -> dict[str, Study]:
    """Each cause's study, by its level among the outcomes."""
    competing = {study.outcome.name or "competing cause": study for study in studies[1:]}
    return {"event": studies[0], **competing}


def outcomes_of(studies: list[Study]) -> dict[str, Bools]:
    """For each row, how its subject's follow-up ended."""
    outcomes = {level: study.rows.event for level, study in _levels_of_causes(studies).items()}
    rows = replace(studies[0].rows, event=np.logical_or.reduce(list(outcomes.values())))
    # Without a cure time nobody is seen to be cured, however long she is followed.
    if studies[0].timing.cure_time is not None and studies[0].terms.has_cure:
        outcomes["cured"] = rows.cured
    outcomes["censored"] = ~np.logical_or.reduce(list(outcomes.values()))
    return {k: any_by_subject(rows.subjects, flags & rows.is_last) for k, flags in outcomes.items()}


def outcome_words(outcome: str, studies: list[Study], wording: Wording) -> str:
    if (study := _levels_of_causes(studies).get(outcome)) is not None:
        return f"Outcome: {wording.cause(study.outcome) or outcome}"
    causes = [study.outcome for study in studies]
    plain = reached_the_end(studies[0].timing, causes, wording) if outcome == "cured" else outcome
    return f"Outcome: {wording.ending(outcome, causes) or plain}"


def reasons_left_out(study: Study) -> dict[str, str]:
    """Why subjects may be left out, in words that need no knowledge of the model."""
    return DROPPED | {"dropped_late_entry": f"entering at or after {end_in_words(study.timing)}"}


def notes_on_counts(study: Study) -> Iterator[str]:
    """As a summary's notes on the data, but nobody is called cured."""
    yield from data_notes({**study.counts, "later_events": 0}, reasons=reasons_left_out(study))
    if later := study.counts["later_events"]:
        when = "after" if study.timing.include_cure_time else "at or after"
        yield f"Too late to count: {counted(later, 'event')} {when} {end_in_words(study.timing)}."
