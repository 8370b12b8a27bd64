"""Missing values whose rows cannot be dropped without biasing the risk.

Each function yields a sentence on the bias, and one on its remedy.
"""

from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

import numpy as np
from scipy.special import bdtr, bdtrc

from .._messages import Finding, Remark, counted
from .._typing import Ints
from ..exceptions import RefusalError
from .follow_up import flags_where_known
from .formulas.expressions import Expression
from .rows import Rows
from .table import Table
from .tally import BY_THE_CLOCK, Tally

# Missing values take events out of proportion if they do so by this factor, beyond chance.
_DISPROPORTION, _BY_CHANCE = 1.5, 0.001


class Bias(NamedTuple):
    """What dropping some ``rows`` does to the risk, and the remedy."""

    words: str
    remedy: str
    rows: str = ""


def refuse_or_note(biases: Iterable[Bias], missing: str) -> Iterator[Finding]:
    """With ``missing="drop"`` the user has chosen the bias, and summaries only mention it."""
    for bias in biases:
        if missing != "drop":
            where = f" See {bias.rows}." if bias.rows else ""
            raise RefusalError(
                "dropping_biases_risk",
                f"{bias.words}{where} {bias.remedy} To drop them all the same, pass "
                "missing='drop'.",
            )
        yield Finding(Remark, bias.words, code="dropped_despite_bias")


def undated_events(tally: Tally, table: Table, no_exit: Ints, exit_title: str) -> Iterator[Bias]:
    if (undated := no_exit[tally.was_event[no_exit]]).size:
        yield Bias(
            f"The exit time, {exit_title}, is missing for "
            f"{counted(tally.frequency[undated].sum(), 'event')}. Dropping them makes the risk too "
            "low.",
            "Pass event_after=, the last time at which each subject was known to be event-free.",
            table.name(undated),
        )


def undated_competing(condition: Expression, no_exit: Table) -> Iterator[Bias]:
    try:
        flags = flags_where_known(condition, no_exit, "competing event")
    except ValueError:
        # Dropped rows go unchecked, so an outcome that cannot be read counts as no event.
        return
    if flags.any():
        yield Bias(
            f"{condition.code!r} holds in {counted(flags.sum(), 'row')} without an exit time. "
            "Dropping them makes the share of the competing cause too low.",
            "Give each a last contact, or else her entry time, as event_after, and draw dates with "
            "impute_dates.",
            no_exit.name(flags),
        )


def too_many_events(
    tally: Tally, lacking: Mapping[str, Ints], no_exit: Ints, kept: Mapping[str, int]
) -> Iterator[Bias]:
    """``lacking`` has the positions that lack each column. ``kept`` counts those who are used."""
    share, undated = kept["events"] / kept["used"], no_exit[tally.was_event[no_exit]]
    for title, positions in lacking.items():
        positions = np.setdiff1d(positions, undated) if undated.size else positions
        events = tally.frequency[positions[tally.was_event[positions]]].sum()
        subjects = max(tally.frequency[tally.first_rows(positions)].sum(), events)
        if _is_excess(events, subjects, share):
            yield Bias(
                f"{title} is missing for {counted(subjects, 'subject')}. {events:,.0f} of them had "
                f"the event ({events / subjects:.0%}, against {share:.0%} of the others), so "
                "dropping them makes the risk too low.",
                "Fill in the values by multiple imputation and combine the fits with pool, or "
                "leave the column out.",
            )


def too_few_events(
    tally: Tally, lacking: Mapping[str, Ints], no_event: Mapping[str, Ints], kept: Mapping[str, int]
) -> Iterator[Bias]:
    """Undated births are an example. ``no_event`` has the positions whose outcome is unknown."""
    # Some of them would have been dropped by the clock, so it is left out of the comparison.
    share = kept["events"] / (kept["used"] + sum(kept[reason] for reason in BY_THE_CLOCK))
    for title, positions in lacking.items():
        is_lacking = np.bincount(positions, minlength=len(tally.reason)) > 0
        for unknown in no_event.values():
            is_lacking[unknown] = False
        subjects = tally.frequency[tally.subjects_left_out(is_lacking)].sum()
        events = tally.frequency[is_lacking & tally.was_event].sum()
        is_deficit = _DISPROPORTION * events < share * subjects
        if is_deficit and bdtr(events, int(subjects), share) < _BY_CHANCE:
            yield Bias(
                f"{title} is missing for {counted(subjects, 'subject')}. Only {events:,.0f} of "
                f"them had the event ({events / subjects:.0%}, against {share:.0%} of the others), "
                "so dropping them makes the risk too high.",
                "Fill in the values. For an event-free subject without an exit, use her last "
                "contact, or the cure time if she is known to have reached it. For undated cases "
                "of a competing cause, use impute_dates.",
            )


def early_leavers_without_outcome(
    exit: Expression, rows: Rows, tally: Tally, no_event: Mapping[str, Ints]
) -> Iterator[Bias]:
    """Those who left early were events or were censored. Dropping either kind biases the risk."""
    if rows.subjects is not None:
        return
    # If cure times differ, only those who left before the earliest are surely not cured.
    cure_time = float(np.min(rows.cure_time))
    share = np.average(rows.exit < cure_time, weights=rows.frequency)
    for title, positions in no_event.items():
        lacking = Table(rows.table.frame, positions)
        try:
            is_early = lacking.numbers(exit.series(lacking), exit.title) < cure_time
        except ValueError:
            # Dropped rows go unchecked, so exits that cannot be read show nothing.
            continue
        subjects, early = (tally.frequency[own].sum() for own in (positions, positions[is_early]))
        if _is_excess(early, subjects, share):
            yield Bias(
                f"{title} is missing for {counted(subjects, 'subject')}. {early:,.0f} of them left "
                f"before time {cure_time:g} ({early / subjects:.0%}, against {share:.0%} of "
                "the others), so dropping them biases the risk.",
                "Fill in the outcome. Someone who was lost to follow-up has no event, and her last "
                "contact is her exit.",
                lacking.name(is_early),
            )


def _is_excess(found: float, subjects: float, usual_share: float) -> bool:
    """Whether so many of the ``subjects`` are clearly more than the usual share."""
    is_large = found > _DISPROPORTION * usual_share * subjects
    return bool(is_large and bdtrc(found - 1, int(subjects), usual_share) < _BY_CHANCE)


def lost_pieces(tally: Tally, table: Table, no_event: Mapping[str, Ints]) -> Iterator[Bias]:
    """Rows that lack the event, although the subject has other rows that stay."""
    if tally.subjects is None:
        return
    for title, positions in no_event.items():
        stays = np.isin(tally.subjects[positions], tally.subjects[tally.reason < 0])
        if stays.any():
            yield Bias(
                f"{title} is missing in {counted(stays.sum(), 'row')} of subjects who have others. "
                "Dropping those parts of their follow-up, and keeping the rest, biases the risk.",
                "On a row that another follows, nothing has happened yet: say so with a value "
                "such as 0.",
                table.name(positions[stays]),
            )
