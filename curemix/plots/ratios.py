"""The forest plot of odds ratios and hazard ratios."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from .._data.formulas.design import PARTS, TermKey
from .._data.formulas.factors import Factor
from .._inference.analysis import Analysis
from .._inference.uncertainty import Uncertainty
from .._messages import OnlyThePrior, suggestion
from .._models.analyses import analysis_of
from .._report.risks import Standardized, captions_of
from .._report.tables import ratio_with_interval
from .._report.wording import PART_WORDS, PRIOR_MARK, PRIOR_NOTE, Wording, kind_of_ratio
from .._typing import Axes, Floats
from .._workflows.results_table import Line, ResultsTable, lines_of
from ..exceptions import RefusalError
from .canvas import add_title, mark_warnings
from .forest_rows import Block, Row, draw_forest
from .subgroups import forest_of_contrasts

_RATIO = ["ratio", "ratio_lower", "ratio_upper"]


def forest(
    results: Any,
    *,
    terms: Any = None,
    cause: str | None = None,
    measure: str | None = None,
    alpha: float = 0.05,
    ax: Axes | None = None,
) -> Axes:
    """Draw the ratios of a fit or of a results table, or the contrasts in each subgroup.

    Rows are named in words, with the model's ``labels``, and a factor has a row for its reference
    level. An interval that is infinite, or goes beyond 1/1000 or 1000, ends in an arrow. A hazard
    ratio that is only the prior, because a group has no events, is grey and has an asterisk. A
    spline's coefficients are not ratios, so they are not drawn: `risk` can show its shape.

    Parameters
    ----------
    results : CurePHResults, PooledResults, CompetingRisks, ResultsTable or Standardized
        The intervals are the results' own, so they may come from a profile or a bootstrap. A table
        gets a line for each analysis, under each of its ratios. Choose those, and alpha, there.
        The result of ``standardize(..., by=)`` gets a line for each subgroup, under each level and
        time, and the test of interaction if the model has one. Without ``by``, each level does.
    terms : str or list of str, optional
        The terms to draw; by default all. A column stands for every term that uses it alone.
    cause : str, optional
        For competing risks, draw the ratios of ``"event"``, of a cause by its name, or with
        ``"competing"`` of each competing cause. By default those of every cause are drawn.
    measure : {"ratio", "difference"}, optional
        Which contrast of a standardised result to draw. By default it is the ratio, unless more
        of the differences have intervals. A difference of risks is in percentage points.
    alpha : float
        One minus the confidence level.
    ax : matplotlib.axes.Axes, optional
        Allow about a quarter of an inch of height for each row.

    Returns
    -------
    matplotlib.axes.Axes
    """
    if isinstance(results, Standardized):
        if (
            terms is not None
            or cause is not None
            or alpha not in (0.05, captions_of(results).alpha)
        ):
            raise RefusalError(
                "conflicting_arguments",
                "terms=, cause= and alpha= are for the forest of a fit. For standardised risks, "
                "pass the variable, cause= and alpha= to standardize.",
            )
        return forest_of_contrasts(results, measure, ax)
    if measure is not None:
        raise RefusalError(
            "conflicting_arguments",
            "measure= is for the result of standardize. For a table, pass measures= to "
            "results_table.",
        )
    if isinstance(results, ResultsTable):
        lines, own_alpha, warnings = lines_of(results)
        if terms is not None or cause is not None or alpha not in (0.05, own_alpha):
            raise RefusalError(
                "conflicting_arguments",
                "For a table, pass measures=, cause= and alpha= to results_table itself.",
            )
        if not lines:
            raise RefusalError(
                "table_too_old",
                "This table was pickled by a release that could not draw one, so it lacks what "
                "the plot needs. Call results_table again.",
            )
        alpha = own_alpha
        blocks, converged = _blocks_of_table(lines), True
    else:
        analysis = analysis_of(results)
        blocks = _blocks_of_fit(analysis, terms, cause, alpha)
        warnings, converged = analysis.warnings, analysis.converged
    if not blocks:
        raise RefusalError("no_terms", "There are no terms to draw, or none with a ratio.")

    caption = [f"Ratio, with {100 * (1 - alpha):g}% interval"]
    if any(row.only_the_prior for block in blocks for row in block.rows):
        caption.append(PRIOR_NOTE)
    ax = draw_forest(blocks, caption, ax)
    mark_warnings(ax, warnings)
    if not converged:
        add_title(ax, "The fit did not converge")
    return ax


def _blocks_of_fit(analysis: Analysis, terms: Any, cause: str | None, alpha: float) -> list[Block]:
    keys, wording = _chosen_terms(analysis, terms), Wording.of(*analysis.studies)
    names = [wording.event or "Event"]
    names += [wording.cause(study.outcome) or "Competing cause" for study in analysis.studies[1:]]
    prefixes = [f"{name}. " for name in names] if names[1:] else [""]
    positions = range(len(names)) if cause is None else analysis.positions_of(cause)
    return [
        Block(prefixes[k] + _heading(kind_of_ratio(analysis.studies[k], part)), part, rows)
        for k in positions
        for part in PARTS
        if (rows := list(_rows(analysis.causes[k], part, keys, wording, alpha)))
    ]


def _blocks_of_table(lines: Sequence[Line]) -> list[Block]:
    headings = {words.ratio: words.title for words in PART_WORDS.values()} | {
        "risk ratio": "Risk ratio"
    }
    timings = [PART_WORDS[kind].ratio for kind in ("latency", "non-mixture latency")]
    blocks: dict[tuple[str, str], list[Row]] = defaultdict(list)
    for measure in (m for m in (lines[0].cells if lines else ()) if m in headings):
        for line in lines:
            if (cell := line.cells[measure]).numbers is not None and not np.isnan(cell.numbers[0]):
                blocks[measure, line.level].append(
                    Row(line.analysis, cell.text, cell.numbers, cell.only_the_prior)
                )
    return [
        Block(
            f"{headings[m]}. {level}",
            "latency" if m in timings else "incidence",
            rows,
        )
        for (m, level), rows in blocks.items()
    ]


def _heading(part: str) -> str:
    words = PART_WORDS[part]
    title = words.title if part not in PARTS else f"{part.capitalize()}: {words.title.lower()}"
    return f"{title} (above 1, {words.above_one})"


def _chosen_terms(analysis: Analysis, terms: Any) -> set[TermKey]:
    models = [study.terms for study in analysis.studies]
    if terms is None:
        return {key for model in models for key in model.term_names()}
    chosen = set()
    for name in [terms] if isinstance(terms, str) else terms:
        found = set()
        for model in models:
            for key in model.term_names():
                if all(model.factors[factor].expression.columns == [name] for factor in key):
                    found.add(key)
            with suppress(ValueError):
                found.update(model.find_terms(name))
        if not found:
            known = (term for model in models for term in model.term_names().values())
            raise RefusalError(
                "no_such_term", f"The model has no term {name!r}. {suggestion(name, known)}"
            )
        chosen |= found
    return chosen


def _rows(
    cause: Uncertainty, part: str, keys: Collection[TermKey], wording: Wording, alpha: float
) -> Iterator[Row]:
    terms = cause.fit.study.terms
    names, values = wording.coefficients(terms), cause.frame(alpha)[_RATIO].to_numpy()
    marked = [name for f in cause.findings if f.kind is OnlyThePrior for name in f.terms]
    only_the_prior = np.isin(terms.names, marked)
    for _, term, span in terms.spans([part]):
        if term.key not in keys:
            continue
        if (
            any(_is_basis(terms.factors[name]) for name in term.factors)
            or cause.has_no_ratio[span].any()
        ):
            yield Row(wording.term(terms, term), "not drawn")
            continue
        if (reference := wording.reference_row(terms, term)) is not None:
            yield Row(reference, "reference", is_reference=True)
        if terms.is_categorical(term) and all(full for _, full in term.blocks[0]):
            # Without an intercept, as in "0 + g", a level is compared with nothing.
            yield from (_ratio_row(f"{names[j]} (odds, not a ratio)", values[j]) for j in span)
            continue
        yield from (_ratio_row(names[j], values[j], only_the_prior[j]) for j in span)


def _ratio_row(label: str, values: Floats, only_the_prior: bool = False) -> Row:
    mark = PRIOR_MARK if only_the_prior else ""
    return Row(label, ratio_with_interval(*values) + mark, values, only_the_prior)


def _is_basis(factor: Factor) -> bool:
    return factor.levels is None and factor.width > 1
