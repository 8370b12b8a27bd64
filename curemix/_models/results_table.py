"""Several analyses of one variable in one table."""

from collections.abc import Hashable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._data.formulas.design import PARTS
from .._data.rows import OFFSETS
from .._data.times import one_time
from .._fitting.few_events import is_only_the_prior
from .._fitting.new_data import everyone_at
from .._fitting.study import Study, factor_of
from .._inference.uncertainty import Analysis
from .._messages import check_probability, listed
from .._report.risks import Standardized, captions_of
from .._report.tables import ManuscriptTable, Report, TextTable, ratio_text, ratio_with_interval
from .._report.wording import PART_WORDS, PRIOR_MARK, PRIOR_NOTE, Wording
from .._risks.averages import require_in_terms, values_to_compare
from .._risks.grouping import MAX_NUMERIC_GROUPS
from .._typing import Floats
from .analyses import analysis_of

_HEADINGS = {
    **{words.ratio: words.ratio.capitalize() for words in PART_WORDS.values()},
    "risk": "Risk, %",
    "risk difference": "Risk difference, % points",
    "risk ratio": "Risk ratio",
    "E-value": "E-value (limit)",
}
_VARIES = "varies†"
_VARIES_NOTE = "† The ratio depends on another variable, so there is no single one to show."
_FIRST_RISK_COLUMN = 2 + len(PART_WORDS)


class ResultsTable(ManuscriptTable):
    """Analyses side by side, from `results_table`. It prints, and shows in a notebook.

    Attributes
    ----------
    table : DataFrame
        ``analysis``, ``level``, ``measure``, ``estimate``, ``ci_lower`` and ``ci_upper``. The
        measures are ``"events"``, ``"subjects"``, ``"odds ratio"``, ``"hazard ratio"``, ``"risk"``,
        ``"risk difference"``, ``"risk ratio"`` and ``"E-value"``. Risks are proportions. For an
        E-value, ``ci_lower`` is the E-value of the confidence limit nearer to 1. The reference
        level has only counts and a risk, and a ratio that is not shown has no row.
        ``"hazard ratio"`` is the latency ratio, which is printed as a ratio of timing among cases.
    title : str
    notes : tuple of str
        The footnotes.
    """

    def _header(self) -> list[str]:
        """A reader would take "Hazard ratio" for Cox's, so only `to_frame` keeps that key."""
        titles = {words.ratio.capitalize(): words.title for words in PART_WORDS.values()}
        return [titles.get(key, key) for key in super()._header()]

    def _lines(self) -> list[list[str]]:
        """Each analysis gets a heading in place of a column, which keeps the table narrow."""
        header, *rows = super()._lines()
        lines, previous = [["", *header[2:]]], None
        for analysis, *cells in rows:
            if analysis != previous:
                lines.append([analysis, *("" for _ in cells[1:])])
            lines.append([f"  {cells[0]}", *cells[1:]])
            previous = analysis
        return lines

    def as_latex(self) -> str:
        """Give LaTeX that needs no package. To fit the page, ratios and risks are two panels."""
        lines, tables = self._lines(), []
        for panel in (slice(1, _FIRST_RISK_COLUMN), slice(_FIRST_RISK_COLUMN, None)):
            header, *rows = ([line[0], *line[panel]] for line in lines)
            tables.append(TextTable(rows, header))
        return Report(self.title, tables, self.notes).as_latex()


def results_table(
    fits: Mapping[str, Any],
    variable: Hashable,
    *,
    time: float | None = None,
    values: Any = None,
    reference: Any = None,
    alpha: float = 0.05,
) -> ResultsTable:
    """Set crude, adjusted and sensitivity analyses of one variable in one table.

    Each level of each fit gets its events and subjects, odds ratio, hazard ratio, standardised
    risk, risk difference, risk ratio and E-value. Every ratio compares a level with one common
    reference, however the fits coded the variable. Where the variable interacts with another,
    there is no single odds or hazard ratio and none is shown, but the risks still are.

    The E-value (VanderWeele and Ding, 2017) is the smallest risk ratio that an unmeasured
    confounder would need, with both the variable and the event, to explain the risk ratio away.

    Parameters
    ----------
    fits : dict
        Maps a title to results that still have their data: ordinary, penalised, profiled,
        bootstrapped, from `pool` or from `competing_risks`.
    variable : str
        A column that every fit uses.
    time : float, optional
        Give the risks by this time. By default they are of ever having the event.
    values : list, optional
        The values to compare, as in `CurePHResults.standardize`. A continuous variable needs them.
        Its ratios then compare these very values, also under a spline, and are not per unit.
    reference : optional
        By default the reference level of the first fit.
    alpha : float
        One minus the confidence level.

    Returns
    -------
    ResultsTable

    Examples
    --------
    >>> import curemix as cm
    >>> df = cm.datasets.load_pregnancy()
    >>> crude = cm.cureph("Surv(entry, exit, event) ~ smoking", df, cure_time=20).fit()
    >>> cells = cm.results_table({"Crude": crude}, "smoking").to_frame()
    >>> cells["Level"].tolist()
    ['smoking: 0', 'smoking: 1']
    """
    if not isinstance(fits, Mapping) or not fits:
        raise ValueError(
            "fits must map titles to results, as in {'Crude': crude, 'Adjusted': res}."
        )
    check_probability("alpha", alpha)
    time = None if time is None else one_time("time", time)
    analyses = {title: analysis_of(results) for title, results in fits.items()}
    labels = (Wording.of(each.studies[0]).labels for each in reversed(analyses.values()))
    wording = Wording({key: words for each in labels for key, words in each.items()})

    records: list[tuple[Any, ...]] = []
    cells: list[list[str]] = []
    order: list[Any] = []
    adjusted: dict[str, Standardized] = {}
    for title, analysis in analyses.items():
        try:
            levels, reference = _levels(analysis, variable, values, reference)
            order += [level for level in levels if level not in order]
            levels.sort(key=order.index)
            adjusted[title] = fits[title].standardize(
                variable, values=levels, reference=levels[0], times=time, alpha=alpha
            )
            found = list(_estimates(analysis, adjusted[title], variable, levels, alpha))
        except ValueError as error:
            raise ValueError(f"For the analysis {title!r}: {error}") from error
        heading = str(title) if analysis.converged else f"{title} (did not converge)"
        for level, (numbers, texts) in zip(levels, found, strict=True):
            records += [(title, level, measure, *row) for measure, row in numbers.items()]
            shown = (texts.get(measure, "") for measure in ("counts", *_HEADINGS))
            cells.append([heading, wording.variable_at(variable, level), *shown])

    columns = ["analysis", "level", "measure", "estimate", "ci_lower", "ci_upper"]
    frame = pd.DataFrame(
        cells, None, ["Analysis", "Level", "Events / subjects", *_HEADINGS.values()]
    )
    notes = tuple(_notes(analyses, adjusted, variable, wording, frame, time, alpha))
    title = f"{wording.variable(variable)} and the risk of the event"
    return ResultsTable(pd.DataFrame(records, columns=columns), title, notes, frame)


def e_values(ratio: float, lower: float, upper: float) -> tuple[float, float]:
    """The E-value of a risk ratio, and that of its confidence limit nearer to 1."""
    nearer = np.clip(1.0, lower, upper)
    with np.errstate(divide="ignore"):
        ratios = np.array([ratio, nearer], dtype=float)
        ratios = np.maximum(ratios, 1 / ratios)
    estimate, limit = ratios + np.sqrt(ratios * (ratios - 1))
    return float(estimate), float(limit)


def _levels(
    analysis: Analysis, variable: Hashable, values: Any, reference: Any
) -> tuple[list[Any], Any]:
    """The levels with the reference first, and the reference."""
    require_in_terms(analysis.studies, variable)
    table = analysis.studies[0].rows.table
    levels, reference = values_to_compare(analysis.studies, variable, values, reference, table)
    reference = levels[0] if reference is None else reference
    if reference not in levels:
        raise ValueError(
            f"The reference {reference!r} is not among its levels, {listed(levels, 20)}. Pass a "
            "reference= that every fit has."
        )
    return sorted(levels, key=lambda level: level != reference), reference


def _estimates(
    analysis: Analysis, adjusted: Standardized, variable: Hashable, levels: list[Any], alpha: float
) -> Iterator[tuple[dict[str, Any], dict[str, str]]]:
    """Each level's numbers and cells, by measure. The first level is the reference."""
    studies = [fits[0].study for fits in analysis.fits]
    risks = adjusted.risks[["risk", "ci_lower", "ci_upper"]].to_numpy()
    designs = np.array([[_design_row(study, variable, v) for study in studies] for v in levels])
    for i, level in enumerate(levels):
        numbers: dict[str, Any] = {}
        texts = {}
        if (counts := _counts(studies, variable, level)) is not None:
            numbers["events"], numbers["subjects"] = ((n, np.nan, np.nan) for n in counts)
            texts["counts"] = f"{counts[0]:,.0f} / {counts[1]:,.0f}"
        for part, words in PART_WORDS.items():
            span, interacts = _columns_of(studies[0], part, variable)
            measure, contrasts = words.ratio, (designs[i] - designs[0]) * span
            if interacts:
                texts[measure] = _VARIES if i else ""
            elif i == 0 and span.any():
                texts[measure] = "reference"
            elif contrasts[0].any():
                with np.errstate(over="ignore"):
                    numbers[measure] = np.exp(analysis.event.combination(contrasts, alpha))
                unseen = any(map(is_only_the_prior, studies, contrasts[:, None]))
                mark = PRIOR_MARK if unseen else ""
                texts[measure] = ratio_with_interval(*numbers[measure]) + mark
        numbers["risk"], texts["risk"] = risks[i], _percentages(risks[i])
        if i == 0:
            texts |= dict.fromkeys(("risk difference", "risk ratio"), "reference")
        else:
            own = adjusted.contrasts[adjusted.contrasts["level"] == level].set_index("measure")
            limits = own[["estimate", "ci_lower", "ci_upper"]]
            difference, ratio = limits.loc[["difference", "ratio"]].to_numpy()
            e_value, of_limit = e_values(*ratio)
            numbers |= {"risk difference": difference, "risk ratio": ratio}
            numbers["E-value"] = e_value, of_limit, np.nan
            texts["risk difference"] = _percentages(difference)
            texts["risk ratio"] = ratio_with_interval(*ratio)
            texts["E-value"] = (
                "" if np.isnan(e_value) else f"{ratio_text(e_value)} ({ratio_text(of_limit)})"
            )
        yield numbers, texts


def _design_row(study: Study, variable: Hashable, level: Any) -> Floats:
    """The first subject's covariates in both parts, were she at this level."""
    (covariates,), _ = everyone_at([study], study.rows.table, variable, level, own=True)
    return np.concatenate([covariates.incidence[0], covariates.latency[0]])


def _columns_of(study: Study, part: str, variable: Hashable) -> tuple[Floats, bool]:
    """1 for each coefficient of a part that uses the variable, and whether any uses another too."""
    span, interacts = np.zeros(study.terms.layout.size), False
    for _, term, positions in study.terms.spans([part]):
        used = set(study.terms.columns_of(term))
        if variable in used:
            span[positions] = 1
            interacts = interacts or len(used) > 1
    offset = OFFSETS[PARTS.index(part)]
    if study.sources.get(offset) == variable:
        raise ValueError(f"{variable!r} is also the {offset}, so its ratio is partly assumed.")
    return span, interacts


def _counts(studies: list[Study], variable: Hashable, level: Any) -> Floats | None:
    """Events and subjects, averaged over any imputed tables. A continuous variable has none."""
    counts = []
    for rows in (study.rows for study in studies):
        column = rows.table[variable]
        is_factor = factor_of(studies, variable) is not None
        if column.dtype.kind == "f" and not is_factor and column.nunique() > MAX_NUMERIC_GROUPS:
            return None
        found = rows.count_outcomes((column == level).to_numpy())
        counts.append([found["events"], found["used"]])
    return np.asarray(np.mean(counts, axis=0))


def _percentages(values: Floats) -> str:
    return "{:.1f} ({:.1f} to {:.1f})".format(*(np.round(100 * values, 1) + 0.0))


def _adjustments(study: Study, variable: Hashable, wording: Wording) -> Iterator[str]:
    """Say which other covariates each part has."""
    others = {}
    for part in PARTS:
        columns = (
            c for _, term, _ in study.terms.spans([part]) for c in study.terms.columns_of(term)
        )
        others[part] = ", ".join(
            wording.variable(c) for c in dict.fromkeys(columns) if c != variable
        )
    if others["incidence"] == others["latency"]:
        yield (
            f"adjusted for {others['incidence']}" if others["incidence"] else "no other covariates"
        )
    else:
        yield from (f"{part} adjusted for {names}" for part, names in others.items() if names)


def _methods(analysis: Analysis, variable: Hashable, wording: Wording) -> Iterator[str]:
    """Phrases that say how the estimates were made."""
    study, *others = analysis.studies
    yield from _adjustments(study, variable, wording)
    if study.prior is None:
        yield "maximum likelihood"
    elif study.prior.penalty == "firth":
        yield "Firth's penalty"
    else:
        yield f"log-F({study.prior.df:g}, {study.prior.df:g}) prior"
    if study.weighted:
        yield "weighted, with unweighted counts"
    yield analysis.event.method
    for other in others:
        model = " and ".join(_adjustments(other, variable, wording))
        if variable not in other.terms.columns:
            model += f"; assumed not to depend on {wording.variable(variable)}"
        yield (
            f"risks allow for the competing cause {other.outcome} ({model}), and odds and hazard "
            "ratios are cause-specific"
        )
    if "id" in study.sources:
        yield "values are held throughout follow-up, and a subject counts at each value she had"
    if study.counts.get("undated"):
        yield f"events known only to lie in a window: {study.counts['undated']:,}"
    if study.timing.entry_lag:
        yield f"follow-up starts {study.timing.entry_lag:g} after entry"
    if study.timing.start_time is not None:
        yield f"among those event-free at time {study.timing.start_time:g}"
    if analysis.event.fit.selected:
        yield "terms selected on these data, which the intervals ignore"


def _notes(
    analyses: Mapping[str, Analysis],
    adjusted: Mapping[str, Standardized],
    variable: Hashable,
    wording: Wording,
    cells: pd.DataFrame,
    time: float | None,
    alpha: float,
) -> Iterator[str]:
    when = "ever having the event" if time is None else f"the event by time {time:g}"
    yield (
        f"Estimates have {100 * (1 - alpha):g}% confidence intervals. The odds ratio is for ever "
        "having the event. The timing ratio is a hazard ratio among those who have the event: "
        "above 1 means earlier, not likelier. It is not Cox's hazard ratio. Risks are of "
        f"{when}, standardised to each analysis's source population. The E-values are those of the "
        "risk ratio and of its limit nearer to 1."
    )
    for title, analysis in analyses.items():
        yield f"{title}: {'; '.join(_methods(analysis, variable, wording))}."
        yield from (f"{title}. {f.note}" for f in captions_of(adjusted[title]).warnings)
        if not analysis.converged:
            yield f"{title}: the fit did not converge, so its numbers are not to be relied on."
    if cells["Hazard ratio"].str.endswith(PRIOR_MARK).any():
        yield PRIOR_NOTE
    if (cells[["Odds ratio", "Hazard ratio"]] == _VARIES).to_numpy().any():
        yield _VARIES_NOTE
