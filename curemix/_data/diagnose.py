"""The third stage of choosing rows: refuse them if they would give a wrong answer."""

from collections.abc import Iterator

from .._messages import Finding, listed
from . import missing
from .causes import competing_parts
from .codes import refuse_joining_labels
from .drop import Kept, Rules, column_title
from .formulas.expressions import absent_labels, check_values
from .read import Source
from .rows import Rows
from .subjects import refuse_split_clusters, refuse_split_table
from .table import Table
from .times import Timing


def diagnose(source: Source, rules: Rules, kept: Kept) -> tuple[Finding, ...]:
    """Look first at the rows that stay, and then at the loss of the others."""
    _refuse_misleading_values(source, rules.timing, kept.rows)
    _refuse_pieces_without_id(kept.rows)
    biases = tuple(missing.refuse_or_note(_biases_from_dropping(source, kept), rules.missing))
    return (*biases, *absent_labels(source.expressions, kept.rows.table))


def _refuse_misleading_values(source: Source, timing: Timing, rows: Rows) -> None:
    """Refuse codes for "unknown" among the outcome, the variables and the labels."""
    intended_exits = (*timing.anchors, *_exit_that_means_much_later(rows))
    check_values(
        source.expressions,
        rows.table,
        dict.fromkeys(source.outcome["exit"].columns, intended_exits),
    )
    for option in source.per_row.values():
        if option.labels is not None:
            refuse_joining_labels(rows.table.align(option.labels), option.title, rows.table)


def _exit_that_means_much_later(rows: Rows) -> list[float]:
    """A number such as 999 is no code for "unknown" if it is the exit of most of the event-free."""
    latest = rows.exit.max()
    is_latest, has_event = rows.exit == latest, rows.ended | rows.later_event
    event_free = (rows.is_last & ~has_event).sum()
    is_filler = not has_event[is_latest].any() and is_latest.sum() > event_free / 2
    return [latest] if is_filler else []


def _refuse_pieces_without_id(rows: Rows) -> None:
    """Without ``id=``, each piece of a subject's follow-up would count as a subject."""
    if rows.subjects is not None:
        return
    refuse_split_table(rows.table, rows.entry, rows.exit, rows.ended)
    if rows.clusters is not None:
        refuse_split_clusters(rows.clusters, rows.entry, rows.exit, rows.ended)


def _biases_from_dropping(source: Source, kept: Kept) -> Iterator[missing.Bias]:
    everyone, outcome, tally = Table(source.frame), source.outcome, kept.tally
    lacking, no_exit = kept.gaps.lacking, kept.gaps.only_exit
    event_titles = {column_title(label) for label in outcome["event"].columns}
    no_event = {title: rows for title, rows in lacking.items() if title in event_titles}

    yield from missing.undated_events(tally, everyone, no_exit, listed(outcome["exit"].columns))
    for condition in competing_parts(outcome).values() if no_exit.size else ():
        yield from missing.undated_competing(condition, everyone.take(no_exit))
    yield from missing.too_many_events(tally, lacking, no_exit, kept.counts)
    yield from missing.too_few_events(tally, lacking, no_event, kept.counts)
    yield from missing.early_leavers_without_outcome(outcome["exit"], kept.rows, tally, no_event)
    yield from missing.lost_pieces(tally, everyone, no_event)
