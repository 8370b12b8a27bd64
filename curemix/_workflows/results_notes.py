"""The footnotes of a results table, which say how its numbers were made."""

from collections.abc import Hashable, Iterator, Sequence
from typing import Any

import numpy as np

from .._data.formulas.design import PARTS
from .._data.rows import Rows
from .._data.times import Timing
from .._fitting.study import Study
from .._inference.analysis import Analysis
from .._models.analyses import analysis_of
from .._report.wording import (
    PRIOR_NOTE,
    Wording,
    event_in_incidence,
)
from .._risks.answerable import from_origin
from .._risks.remarks import own_time_in_words
from .._risks.standardization_request import read_window
from .results_cells import COLUMNS, OF_RISKS, VARIES, Asked, Cell, Found
from .results_curves import time_of_curves
from .results_periods import shows_courses
from .risk_curves import RiskCurves, observed_of

_VARIES_NOTE = "† The ratio depends on another variable, so there is no single one to show."


def first_note(asked: Asked, ending: str, has_late_entry: bool) -> str:
    """What holds for the whole table, whose risks are of this way of ``ending``."""
    whom = " to its source population" if has_late_entry else ""
    when = ending if asked.time is None else f"{ending} by time {asked.time:g}"
    if asked.has_own_times:
        when += f", from {own_time_in_words(asked.given)}"
        whom = " to its own subjects"
    elif asked.given is not None:
        when += f", for those event-free at time {asked.given:g}"
    if asked.during is not None:
        start, stop = read_window(asked.during)
        when += f", with each level held only from time {max(start, 0):g}"
        if stop < np.inf:
            when += f" to {stop:g}"
    sentences = [
        f"Estimates have {100 * (1 - asked.alpha):g}% confidence intervals.",
        f"Risks are of {when}. A model's are standardised{whom}.",
        *filter(None, (COLUMNS[measure].footnote for measure in asked.measures)),
    ]
    return " ".join(sentences)


def notes_on_analysis(
    title: str, source: Any, levels: list[Any], found: Found, asked: Asked
) -> Iterator[str]:
    """How one analysis was made, and then its warnings."""
    if isinstance(source, RiskCurves):
        methods = _methods_of_curves(source, levels, asked)
    else:
        methods = _methods_of_fit(analysis_of(source), asked)
    yield f"{title}: {'; '.join([*methods, *found.omissions])}."
    for finding in dict.fromkeys(found.warnings):
        yield f"{title}. {finding.note}"
    if not found.converged:
        yield f"{title}: the fit did not converge, so its numbers are not to be relied on."


def notes_on_marks(cells: Sequence[Cell]) -> Iterator[str]:
    if any(cell.only_the_prior for cell in cells):
        yield PRIOR_NOTE
    if any(cell.text == VARIES for cell in cells):
        yield _VARIES_NOTE


def _methods_of_curves(curves: RiskCurves, levels: list[Any], asked: Asked) -> Iterator[str]:
    observed = observed_of(curves)
    yield f"{curves.method} risks, with no model"
    if observed.life_table is not None:
        yield "risks and times are of net survival, in which nobody dies of other causes"
    if observed.rows.is_weighted:
        yield "weighted, with unweighted counts"
    yield from _about_rates(observed.rows, observed.timing, asked)
    time = time_of_curves(observed, asked)
    last_seen = min(
        observed.timing.cure_time or np.inf, *(observed.risks[v].last_seen for v in levels)
    )
    is_read_at_a_time = bool({*OF_RISKS, "mean"} & set(asked.measures))
    if is_read_at_a_time and asked.time is None and observed.early_ends:
        yield f"risks are by time {time:g}, to which every level is followed"
    elif time > last_seen:
        yield f"every level is followed only to time {last_seen:g}"
    if (tables := len(observed.risks[levels[0]].tables)) > 1:
        yield f"{tables} imputed tables pooled by Rubin's rules"
    yield from _timing_phrases(observed.timing, observed.risk_origin, observed.rows, asked)


def _methods_of_fit(analysis: Analysis, asked: Asked) -> Iterator[str]:
    variable, wording, others = asked.variable, asked.wording, analysis.studies
    # The model that is described first is that of the cause whose ratios are shown.
    position, *further = analysis.positions_of(asked.cause)
    position = 0 if further else position
    study, shown = others.pop(position), analysis.causes[position]
    yield from _adjustments(study, variable, wording)
    if study.strata is not None:
        columns = study.strata.naming_columns if study.strata.is_from_columns else []
        names = " and ".join(map(wording.variable, columns))
        yield f"stratified by {names}" if names else f"{study.strata.size:,} strata"
    if study.prior is None:
        is_partial = not (study.terms.has_cure or study.is_smooth or study.for_tied_times)
        yield "partial likelihood, with Breslow's ties" if is_partial else "maximum likelihood"
    elif study.prior.penalty == "firth":
        yield "Firth's penalty"
    else:
        yield f"log-F({study.prior.df:g}, {study.prior.df:g}) prior"
    if study.timing.own_cure_times:
        yield "each subject's events count until her own end of follow-up"
    elif not (study.terms.has_cure or study.has_matched_sets) and asked.time is None:
        yield f"risks are by time {study.timing.cure_time or study.last_times[0]:g}"
    if any(fits[position].is_cure_unproven for fits in analysis.fits):
        yield f"the odds ratio is for {event_in_incidence(shown)}"
    if study.is_smooth:
        yield f"{study.baseline} baseline" + ("" if study.terms.has_cure else " without cure")
    if not study.mixture:
        yield "non-mixture cure model"
    if "background" in study.sources:
        yield "ratios and cure are of relative survival, in which nobody dies of other causes"
        is_all_cause = asked.time is not None and asked.all_cause is not False
        yield "risks and means are all-cause" if is_all_cause else "so are risks and means"
        if "median" in asked.measures:
            yield "medians are " + ("net" if asked.all_cause is False else "all-cause")
    if study.weighted:
        yield "weighted, with unweighted counts"
    yield from _about_rates(analysis.studies[0].rows, study.timing, asked)
    yield shown.method
    for other in others:
        model = " and ".join(_adjustments(other, variable, wording))
        if variable not in other.terms.columns:
            model += f"; assumed not to depend on {wording.variable(variable)}"
        kind = "the competing cause" if other.outcome.is_competing_cause else "the event"
        words = f"risks allow for {kind} {other.outcome.text} ({model})"
        is_last = other is others[-1] and not further
        yield f"{words}, and odds and hazard ratios are cause-specific" if is_last else words
    if "id" in study.sources:
        is_held = asked.during is None and not shows_courses(analysis, asked)
        held = "values are held throughout follow-up, and " if is_held else ""
        yield f"{held}a subject counts at each value she had"
    if study.counts.get("undated"):
        yield f"events known only to lie in a window: {study.counts['undated']:,}"
    yield from _timing_phrases(study.timing, analysis.risk_origin, study.rows, asked)
    if shown.fit.selected:
        yield "terms selected on these data, which the intervals ignore"


def _about_rates(rows: Rows, timing: Timing, asked: Asked) -> Iterator[str]:
    if not {"rate", "person-time"} & set(asked.measures):
        return
    if timing.start_time:
        yield f"events and person-time count from time {timing.start_time:g}"
    if rows.undated.any():
        yield "person-time ends in the middle of an undated event's window"
    if "person-time" in asked.measures and rows.is_weighted:
        yield "person-time is unweighted"
    if "rate" in asked.measures:
        if rows.is_weighted:
            yield "rates are weighted"
        if rows.clusters is not None:
            yield "the rates' limits allow for the clusters"


def _adjustments(study: Study, variable: Hashable, wording: Wording) -> Iterator[str]:
    """Say which other covariates each part has."""
    others = {}
    for part in PARTS:
        columns = (
            c for _, term, _ in study.terms.spans([part]) for c in study.terms.columns_of(term)
        )
        names = (wording.variable(c) for c in dict.fromkeys(columns) if c != variable)
        # A label such as "Age, years" would otherwise read as two covariates.
        others[part] = ", ".join(f"'{name}'" if "," in name else name for name in names)
    if others["incidence"] == others["latency"] or not study.terms.has_cure:
        yield f"adjusted for {others['latency']}" if others["latency"] else "no other covariates"
    else:
        yield from (f"{part} adjusted for {names}" for part, names in others.items() if names)


def _timing_phrases(timing: Timing, origin: float, rows: Rows, asked: Asked) -> Iterator[str]:
    if timing.entry_lag:
        yield f"follow-up starts {timing.entry_lag:g} after entry"
    if asked.has_own_times:
        if origin > max(rows.entry.min(), 0):
            yield f"no risk counts from before time {origin:g}"
    elif origin > (asked.given or 0):
        yield f"risks count {from_origin(origin, rows)}"
