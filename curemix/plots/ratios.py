"""The forest plot of odds ratios and hazard ratios."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._data.formulas.design import PARTS, TermKey
from .._data.formulas.factors import Factor
from .._inference.analysis import Analysis
from .._inference.uncertainty import Uncertainty
from .._messages import OnlyThePrior, suggestion
from .._models.analyses import analysis_of
from .._report.tables import ratio_with_interval
from .._report.wording import PART_WORDS, PRIOR_MARK, PRIOR_NOTE, Wording, kind_of_ratio
from .._typing import Axes, Floats
from .._workflows.results_table import Line, ResultsTable, lines_of
from ..exceptions import RefusalError
from .canvas import COLOURS, add_title, font_size, is_narrow, mark_warnings, prepared, wrapped

_RATIO = ["ratio", "ratio_lower", "ratio_upper"]
_MARKS = {"incidence": ("o", COLOURS[0]), "latency": ("s", COLOURS[2])}
# A ratio beyond these would squeeze all the others into a point, so it ends in an arrow.
_SMALLEST, _LARGEST = 1e-3, 1e3


@dataclass(frozen=True)
class _Row:
    """A ratio and its two limits, or without ``values`` a reference level or a spline."""

    label: str
    values: Floats | None = None
    only_the_prior: bool = False
    is_drawn: bool = True


@dataclass(frozen=True)
class _Block:
    heading: str
    part: str
    rows: list[_Row]


def forest(
    results: Any,
    *,
    terms: Any = None,
    cause: str | None = None,
    alpha: float = 0.05,
    ax: Axes | None = None,
) -> Axes:
    """Draw the odds ratios and hazard ratios of a fit, or the ratios of a results table.

    Rows are named in words, with the model's ``labels``, and a factor has a row for its reference
    level. An interval that is infinite, or goes beyond 1/1000 or 1000, ends in an arrow. A hazard
    ratio that is only the prior, because a group has no events, is grey and has an asterisk. A
    spline's coefficients are not ratios, so they are not drawn: `risk` can show its shape.

    Parameters
    ----------
    results : CurePHResults, PooledResults, CompetingRisks or ResultsTable
        The intervals are the results' own, so they may come from a profile or a bootstrap. A table
        gets a line for each analysis, under each of its ratios. Choose those, and alpha, there.
    terms : str or list of str, optional
        The terms to draw; by default all. A column stands for every term that uses it alone.
    cause : str, optional
        For competing risks, draw the ratios of ``"event"``, of a cause by its name, or with
        ``"competing"`` of each competing cause. By default those of every cause are drawn.
    alpha : float
        One minus the confidence level.
    ax : matplotlib.axes.Axes, optional
        Allow about a quarter of an inch of height for each row.

    Returns
    -------
    matplotlib.axes.Axes
    """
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

    rows = [row for block in blocks for row in block.rows]
    height = sum(_height(_label(row, ax)) for row in rows) + 1.5 * len(blocks)
    ax = prepared(ax, height=1.1 + 0.27 * height)
    _scale_axis(ax, rows)
    _draw_blocks(ax, blocks)
    ax.axvline(1, color="0.6", linewidth=0.8, zorder=0)
    caption = [f"Ratio, with {100 * (1 - alpha):g}% interval"]
    if any(row.only_the_prior for row in rows):
        caption.append(wrapped(PRIOR_NOTE, ax, 0.7))
    ax.set_xlabel("\n".join(caption))
    mark_warnings(ax, warnings)
    if not converged:
        add_title(ax, "The fit did not converge")
    return ax


def _blocks_of_fit(analysis: Analysis, terms: Any, cause: str | None, alpha: float) -> list[_Block]:
    keys, wording = _chosen_terms(analysis, terms), Wording.of(*analysis.studies)
    names = [wording.event or "Event"]
    names += [wording.cause(study.outcome) or "Competing cause" for study in analysis.studies[1:]]
    prefixes = [f"{name}. " for name in names] if names[1:] else [""]
    positions = range(len(names)) if cause is None else analysis.positions_of(cause)
    return [
        _Block(prefixes[k] + _heading(kind_of_ratio(analysis.studies[k], part)), part, rows)
        for k in positions
        for part in PARTS
        if (rows := list(_rows(analysis.causes[k], part, keys, wording, alpha)))
    ]


def _blocks_of_table(lines: Sequence[Line]) -> list[_Block]:
    headings = {words.ratio: words.title for words in PART_WORDS.values()} | {
        "risk ratio": "Risk ratio"
    }
    timings = [PART_WORDS[kind].ratio for kind in ("latency", "non-mixture latency")]
    blocks: dict[tuple[str, str], list[_Row]] = defaultdict(list)
    for measure in (m for m in (lines[0].cells if lines else ()) if m in headings):
        for line in lines:
            if (cell := line.cells[measure]).numbers is not None and not np.isnan(cell.numbers[0]):
                blocks[measure, line.level].append(
                    _Row(line.analysis, cell.numbers, cell.only_the_prior)
                )
    return [
        _Block(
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
) -> Iterator[_Row]:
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
            yield _Row(wording.term(terms, term), is_drawn=False)
            continue
        if (reference := wording.reference_row(terms, term)) is not None:
            yield _Row(reference)
        if terms.is_categorical(term) and all(full for _, full in term.blocks[0]):
            # Without an intercept, as in "0 + g", a level is compared with nothing.
            yield from (_Row(f"{names[j]} (odds, not a ratio)", values[j]) for j in span)
            continue
        yield from (_Row(names[j], values[j], only_the_prior[j]) for j in span)


def _is_basis(factor: Factor) -> bool:
    return factor.levels is None and factor.width > 1


def _label(row: _Row, ax: Axes | None) -> str:
    return wrapped(row.label, ax, 0.35)


def _height(text: str) -> float:
    """The height of a row with this text, in rows of one line."""
    return 1 + 0.65 * text.count("\n")


def _scale_axis(ax: Axes, rows: list[_Row]) -> None:
    from matplotlib import ticker

    values = np.concatenate([[1.0], *(row.values for row in rows if row.values is not None)])
    inside = values[(values >= _SMALLEST) & (values <= _LARGEST)]
    margin = max((inside.max() / inside.min()) ** 0.06, 1.01)
    low = inside.min() / (2 * margin if (values < _SMALLEST).any() else margin)
    high = inside.max() * (2 * margin if (values > _LARGEST).any() else margin)
    ax.set(xscale="log", xlim=(low, high))
    if high / low < 5:
        ax.xaxis.set_major_locator(
            ticker.MaxNLocator(4 if is_narrow(ax) else 6, steps=[1, 2, 5, 10])
        )
    else:
        steps = (1, 2, 5) if high / low < (40 if is_narrow(ax) else 500) else (1,)
        base = 100 if is_narrow(ax) and high / low > 1e5 else 10
        ax.xaxis.set_major_locator(ticker.LogLocator(base, steps, numticks=20))
    ax.xaxis.set_major_formatter("{x:g}")
    ax.xaxis.set_minor_locator(ticker.NullLocator())


def _draw_blocks(ax: Axes, blocks: list[_Block]) -> None:
    text_style: Any = {"transform": ax.get_yaxis_transform(), "va": "center"}
    text_style["fontsize"] = min(font_size(ax), 9)
    ticks, labels, top = [], [], 0.0
    for block in blocks:
        heading = wrapped(block.heading, ax, 0.58 if is_narrow(ax) else 0.65)
        box = {"facecolor": "white", "edgecolor": "none", "pad": 1}
        middle = top + 0.2 + _height(heading) / 2
        # Left in the layout, a heading that is wider than the axes would make them shrink.
        ax.text(0, middle, heading, weight="bold", bbox=box, in_layout=False, **text_style)
        top += 0.3 + _height(heading)
        for row in block.rows:
            labels.append(_label(row, ax))
            ticks.append(top + _height(labels[-1]) / 2)
            top += _height(labels[-1])
            ax.text(1.05, ticks[-1], _draw_row(ax, row, block.part, ticks[-1]), **text_style)
    ax.set_ylim(top + 0.2, 0)
    ax.set_yticks(ticks, labels)
    ax.tick_params(axis="y", length=0, pad=6)
    ax.spines["left"].set_visible(False)


def _draw_row(ax: Axes, row: _Row, part: str, y: float) -> str:
    """Draw a ratio, and return it as text."""
    marker, colour = _MARKS[part]
    size = 0.6 * font_size(ax)
    if not row.is_drawn:
        return "not drawn"
    if row.values is None:
        ax.scatter(1, y, s=size**2, c="white", marker=marker, edgecolors=colour, zorder=3)
        return "reference"
    colour = "0.6" if row.only_the_prior else colour
    ratio, lower, upper = row.values
    low, high = ax.get_xlim()
    ax.plot(np.clip([lower, upper], low, high), [y, y], color=colour, linewidth=1.6)
    if low <= ratio <= high:
        ax.plot(ratio, y, marker=marker, color=colour, markersize=size)
    for is_cut, end, arrow in ((lower < low, low, "<"), (upper > high, high, ">")):
        if is_cut:
            ax.plot(end, y, marker=arrow, color=colour, markersize=size, clip_on=False)
    text = ratio_with_interval(ratio, lower, upper)
    return text + PRIOR_MARK if row.only_the_prior else text
