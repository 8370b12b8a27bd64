"""The rows of a results table for a variable that has an effect for each period."""

from dataclasses import replace
from typing import Any

from .._data.formulas.design import Term
from .._inference.analysis import Analysis
from .._models.analyses import analysis_of
from .._report.wording import PART_WORDS
from .results_cells import Asked, Found, cells_of_fit

_OF_A_PERIOD = {"events", "subjects", "person-time", "rate"}
_OF_A_PERIOD |= {words.ratio for words in PART_WORDS.values()}
_STANDARDISED = {"risk", "risk difference", "risk ratio", "E-value", "cure", "mean", "median"}


def cells_with_periods(results: Any, levels: list[Any], asked: Asked) -> Found:
    """As `cells_of_fit`, but each period has its own ratio and counts."""
    analysis = analysis_of(results)
    if (term := _term_by_period(analysis, asked)) is None:
        return cells_of_fit(results, levels, asked)
    of_courses = _STANDARDISED if shows_courses(analysis, asked) else set()
    others = [measure for measure in asked.measures if measure not in of_courses]
    whole = cells_of_fit(results, levels, replace(asked, measures=others))
    warnings, by_period = list(whole.warnings), {}
    for words, (start, stop) in zip(term.periods, term.bounds, strict=True):
        wanted = _OF_A_PERIOD | (of_courses if _bears_on_risks(start, stop, asked) else set())
        own = replace(
            asked,
            measures=[measure for measure in asked.measures if measure in wanted],
            during=(max(start, 0), stop),
            period=(start, stop),
        )
        found = cells_of_fit(results, levels, own)
        warnings += [finding for finding in found.warnings if finding not in warnings]
        # Whatever the period, the reference is to stay at the reference level throughout.
        whole.cells[0].update({m: cell for m, cell in found.cells[0].items() if m in of_courses})
        by_period[words] = [
            {measure: cell for measure, cell in cells.items() if measure in kept}
            for cells, kept in zip(
                found.cells, [_OF_A_PERIOD, *[wanted] * len(levels[1:])], strict=True
            )
        ]
    phrases = ["a period includes its end, and its counts are of that period alone"]
    if of_courses & set(asked.measures):
        phrases.append("a period's risks are for having that level in that period only")
    return whole._replace(
        warnings=warnings, omissions=[*whole.omissions, *phrases], by_period=by_period
    )


def shows_courses(analysis: Analysis, asked: Asked) -> bool:
    """If the variable comes and goes, each period's row has the risk under a course just then."""
    study = analysis.studies[0]
    has_periods = _term_by_period(analysis, asked) is not None
    return has_periods and asked.during is None and asked.variable in study.changing_columns


def _term_by_period(analysis: Analysis, asked: Asked) -> Term | None:
    """A term of the variable, with the cuts of all its terms, or None if they have no cuts."""
    models = [analysis.studies[cause].terms for cause in analysis.positions_of(asked.cause)]
    terms = [t for m in models for _, t, _ in m.spans() if asked.variable in m.columns_of(t)]
    cuts = sorted({cut for term in terms for cut in term.cuts})
    return terms[0].with_cuts(tuple(cuts)) if cuts else None


def _bears_on_risks(start: float, stop: float, asked: Asked) -> bool:
    is_over = not asked.has_own_times and asked.given is not None and stop <= asked.given
    return not is_over and (asked.time is None or start < asked.time)
