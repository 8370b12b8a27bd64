"""Refuse periods whose coefficients could not be estimated, or would mislead."""

import numpy as np

from .._curves.smooth.cohort import event_windows
from .._data.formulas.design import Term
from .._data.period_pieces import changes_at
from .._typing import Floats
from ..exceptions import RefusalError
from .rounding import has_rounded_times
from .study import Study

# A cut this near the edge of a rounded time's window, as a share of its width, is on the edge.
_ON_THE_EDGE = 0.1


def refuse_unsound_periods(study: Study) -> None:
    by_period = [(term, span) for _, term, span in study.terms.spans() if term.cuts]
    for term, span in by_period:
        _require_events_in_each(study, term)
        _refuse_cut_in_tail(study, term)
        _require_reference(study, term, study.matrix[:, span])
        _require_exposure_in_each(study, term, study.in_pieces.matrix[:, span])
    if by_period and study.rounding.unit and has_rounded_times(study.rows):
        _refuse_cut_in_rounded_time(study)


def _require_events_in_each(study: Study, term: Term) -> None:
    """Where nobody has the event, exposed or not, nothing can be compared."""
    times = study.rows.exit[study.rows.event]
    counts = np.bincount(np.searchsorted(term.cuts, times), minlength=len(term.periods))
    if not counts.all():
        raise RefusalError(
            "period_without_events",
            f"The period {term.periods[counts.argmin()]!r} of {term.name!r} has no events: they "
            f"fall from time {times.min():g} to {times.max():g}. Give periods= in the unit of the "
            "exit times, and leave out a cut to merge two periods. A competing cause can be given "
            "terms without periods, with incidence=.",
        )


def _refuse_cut_in_tail(study: Study, term: Term) -> None:
    if (tail_start := study.timing.tail_start) is not None and term.cuts[-1] > tail_start:
        raise RefusalError(
            "inside_tail",
            f"A period of {term.name!r} starts at {term.cuts[-1]:g}, after "
            f"tail_start={tail_start:g}. The tail is a single step, within which nothing can "
            "change. Leave out that cut, or fit without tail_start.",
        )


def _require_reference(study: Study, term: Term, columns: Floats) -> None:
    """Only subjects at 0 keep one predictor through all the periods, so 0 must be a real value.

    A step baseline without cure makes up exactly for any other origin.
    """
    if not (study.terms.has_cure or study.is_smooth):
        return
    if study.terms.is_categorical(term) and all(full for _, full in term.blocks[0]):
        problem = "has a coefficient for every level"
        remedy = "Keep the intercept, and any main effects, in the formula."
    elif ((columns.min(axis=0) > 0) | (columns.max(axis=0) < 0)).any():
        problem = f"lies from {columns.min():g} to {columns.max():g}, away from 0"
        remedy = "Subtract a typical value, as in center(x) or I(x - 25), or write C(x) for codes."
    else:
        return
    raise RefusalError(
        "periods_need_reference",
        f"Effects by period are measured against subjects for whom the term is 0, but "
        f"{term.name!r} {problem}. Its coefficients would then also have to describe how "
        f"everyone's risk changes with time. {remedy}",
    )


def _require_exposure_in_each(study: Study, term: Term, columns_of_pieces: Floats) -> None:
    pieces = study.in_pieces.rows
    is_seen = columns_of_pieces[pieces.entry < pieces.cure_time].any(axis=0)
    if not is_seen.all():
        raise RefusalError(
            "period_without_exposure",
            f"The column {term.columns[is_seen.argmin()]!r} is 0 for everyone who is followed in "
            "its period, so it has no estimate. Leave out a cut to merge two periods, or merge "
            "rare levels.",
        )


def _refuse_cut_in_rounded_time(study: Study) -> None:
    """A smooth baseline takes a rounded time as a window, which must lie within one period."""
    rows, unit = study.rows, study.rounding.unit
    start, stop = event_windows(rows, study.rounding)
    for cut, changes in changes_at(study.matrix, study.terms.schedule).items():
        is_inside = np.minimum(cut - start, stop - cut) > _ON_THE_EDGE * unit
        if (crossed := is_inside & changes & rows.event).any():
            raise RefusalError(
                "period_cuts_window",
                f"Event times are rounded to {unit:.3g}, so the events in "
                f"{rows.table.name(crossed)} may have come before or after the end of a period at "
                f"{cut:g}. Move that cut to {start[crossed].min():g} or {stop[crossed].max():g}.",
            )
