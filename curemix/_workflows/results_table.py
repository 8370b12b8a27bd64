"""Several analyses of one variable in one table."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._data.times import one_time
from .._fitting.study import Study
from .._messages import Finding, check_choice, check_count, check_probability, listed
from .._models.analyses import analysis_of
from .._parallel import in_steps, showing_progress
from .._report.tables import ManuscriptTable
from .._report.wording import (
    PART_WORDS,
    kind_of_ratio,
)
from .._risks.levels import require_in_terms, values_to_compare
from ..exceptions import RefusalError
from .results_cells import (
    COLUMNS,
    COX_RATIO,
    LIMITS,
    OF_RISKS,
    Asked,
    Cell,
    Found,
)
from .results_curves import cells_of_curves
from .results_notes import first_note, notes_on_analysis, notes_on_marks
from .results_periods import cells_with_periods
from .results_wording import ending_in_words, headings_of, shared_wording
from .risk_curves import RiskCurves, observed_of

# With more, a cell would not fit in a column.
_MOST_DIGITS = 8


class Line(NamedTuple):
    """The ``cells`` of one level of one analysis, by measure, with the words for both."""

    analysis: str
    level: str
    cells: dict[str, Cell]


@dataclass(frozen=True, repr=False, eq=False)
class ResultsTable(ManuscriptTable):
    """Analyses side by side, from `results_table`. It prints, and `plots.forest` draws it.

    As text, HTML or LaTeX, a table that is too wide for a page is divided into panels.

    Attributes
    ----------
    table : DataFrame
        ``analysis``, ``level``, ``measure``, ``estimate``, ``ci_lower`` and ``ci_upper``. Risks are
        proportions, and rates are for one unit of person-time. For an E-value, ``ci_lower`` is the
        E-value of the confidence limit nearer to 1. The reference level has no ratios, and a ratio
        that is not shown has no row. If the variable has ``periods`` there is also a column
        ``period``, which is empty in the rows that are about all of follow-up.
    title : str
    notes : tuple of str
        The footnotes.
    """

    _drawn: tuple[Sequence[Line], float, Sequence[Finding]] = ((), 0.05, ())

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


def lines_of(table: ResultsTable) -> tuple[Sequence[Line], float, Sequence[Finding]]:
    """What a plot needs: the lines, alpha and the warnings."""
    return table._drawn


def results_table(
    fits: Mapping[str, Any],
    variable: Hashable,
    *,
    measures: Sequence[str] | None = None,
    time: float | None = None,
    cause: str = "event",
    given: Any = None,
    during: Any = None,
    held: Any = None,
    all_cause: bool | None = None,
    values: Any = None,
    reference: Any = None,
    alpha: float = 0.05,
    digits: int = 2,
    progress: bool = True,
) -> ResultsTable:
    """Set crude, adjusted and sensitivity analyses of one variable in one table.

    Every ratio compares a level with one common reference, however the fits coded the variable.
    Where the variable interacts with another, there is no single odds or hazard ratio and none is
    shown, but the standardised risks still are.

    A variable with ``periods`` has a row for each. If it changes during follow-up, and no
    ``during`` is given, each of those has the risks under exposure in that period alone.

    Parameters
    ----------
    fits : dict
        Maps a title to any kind of results that still have their data, or to `risk_curves` of the
        variable, which give no odds or hazard ratios.
    variable : str
        A column that every fit uses.
    measures : list of str, optional
        The columns, in order. The default is ``"events"``, ``"subjects"``, ``"odds ratio"``,
        ``"timing ratio"``, ``"risk"``, ``"risk difference"``, ``"risk ratio"`` and ``"E-value"``.
        The others are ``"cox hazard ratio"``, from the fit without cure; the ``"time ratio"`` of
        some baselines; ``"cure"``; the ``"mean"`` event-free time up to ``time``; the
        ``"median"`` time to the event, which is infinite if it is not reached; and
        ``"person-time"`` and the crude ``"rate"``, which are for all of follow-up up to any cure
        time. A rate has exact Poisson limits, which are widened for weights, clusters and
        imputation.
        The timing ratio is the latency part's hazard ratio among cases. With ``mixture=False`` it
        is no such thing, and ``"non-mixture timing ratio"`` takes its place. The E-value
        (VanderWeele and Ding, 2017) is the smallest risk ratio that an unmeasured confounder would
        need, with both the variable and the event, to explain the risk ratio away.
    time : float, optional
        Give the risks by this time. By default they are final.
    cause : str
        With competing risks, the way of ending whose counts, rates, risks and ratios are shown, as
        in `CurePHResults.standardize`. Several causes together have no odds or hazard ratio.
    given, during, held, all_cause
        As in `CurePHResults.standardize`, so ``given="entry"`` counts each subject's risk from her
        own time zero. They do not change the counts, or the odds and hazard ratios.
    values : list, optional
        The values to compare, as in `CurePHResults.standardize`. A continuous variable needs them.
        Its ratios then compare these very values, also under a spline, and are not per unit.
    reference : optional
        By default the reference level of the first fit.
    alpha : float
        One minus the confidence level.
    digits : int
        The decimals of ratios, E-values and times. Percentages have one fewer, and rates have one
        more than this as significant digits. The numbers in ``table`` are never rounded.
    progress : bool
        Show a progress bar if the work takes over two seconds.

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
        raise RefusalError(
            "bad_argument",
            "fits must map titles to results, as in {'Crude': crude, 'Adjusted': res}.",
        )
    check_probability("alpha", alpha)
    check_count("digits", digits, 0, _MOST_DIGITS)
    time = None if time is None else one_time("time", time)
    wording = shared_wording(fits)
    measures = _checked_measures(measures, fits, time)
    asked = Asked(
        variable, measures, time, given, during, held, all_cause, cause, alpha, int(digits), wording
    )

    order: list[Any] = []
    records, lines, warnings = [], [], []
    notes: list[str] = []
    with showing_progress("Tabulating", progress):
        for title, source in in_steps(fits.items()):
            try:
                levels = _levels(source, variable, values, reference)
                # The first analysis settles the reference and the order of levels for the rest.
                reference = levels[0]
                order += [level for level in levels if level not in order]
                levels.sort(key=order.index)
                find = cells_of_curves if isinstance(source, RiskCurves) else cells_with_periods
                found = find(source, levels, asked)
            except RefusalError as error:
                raise RefusalError(
                    error.code, f"For the analysis {title!r}: {error.words}"
                ) from error
            heading = str(title) if found.converged else f"{title} (did not converge)"
            for level, period, every in _rows_of(levels, found, measures):
                cells = {measure: every.get(measure, Cell("")) for measure in measures}
                words = ", ".join(filter(None, (wording.variable_at(variable, level), period)))
                lines.append(Line(heading, words, cells))
                records += [
                    (title, level, period, m, *c.numbers)
                    for m, c in cells.items()
                    if c.numbers is not None
                ]
            notes += notes_on_analysis(title, source, levels, found, asked)
            warnings += found.warnings

    ending, headings = ending_in_words(fits, cause, wording), headings_of(fits, wording)
    notes.insert(0, first_note(asked, ending, any(s.has_late_entry for s in _studies(fits))))
    notes += notes_on_marks([cell for line in lines for cell in line.cells.values()])
    texts = [
        {"Analysis": line.analysis, "Level": line.level}
        | {headings[measure]: cell.text for measure, cell in line.cells.items()}
        for line in lines
    ]
    columns = ["analysis", "level", "period", "measure", "estimate", *LIMITS]
    table = pd.DataFrame(records, columns=columns)
    if not table["period"].any():
        del table["period"]
    title = f"{wording.variable(variable)} and the risk of {ending}"
    return ResultsTable(table, title, tuple(notes), pd.DataFrame(texts), (lines, alpha, warnings))


def _rows_of(
    levels: list[Any], found: Found, measures: list[str]
) -> Iterator[tuple[Any, str, dict[str, Cell]]]:
    """Each level's cells, and then those of its periods. The reference's serve only for rates."""
    for position, level in enumerate(levels):
        yield level, "", found.cells[position]
        if position or {"person-time", "rate"} & set(measures):
            yield from ((level, words, cells[position]) for words, cells in found.by_period.items())


def _studies(fits: Mapping[str, Any]) -> list[Study]:
    return [analysis_of(f).studies[0] for f in fits.values() if not isinstance(f, RiskCurves)]


def _checked_measures(measures: Any, fits: Mapping[str, Any], time: float | None) -> list[str]:
    if measures is None:
        own = {PART_WORDS[kind_of_ratio(study, "latency")].ratio for study in _studies(fits)}
        unusual = {"timing ratio", COX_RATIO, "time ratio", "cure", "mean"} - own
        unusual |= {"non-mixture timing ratio"} - own
        unusual |= {"person-time", "rate", "median"}
        if sum(study.has_matched_sets for study in _studies(fits)) == len(fits):
            has_cure = any(study.terms.has_cure for study in _studies(fits))
            unusual |= OF_RISKS if has_cure else {*OF_RISKS, "odds ratio"}
        return [measure for measure in COLUMNS if measure not in unusual]
    measures = list(dict.fromkeys([measures] if isinstance(measures, str) else measures))
    if "hazard ratio" in measures:
        raise RefusalError(
            "ambiguous_measure",
            "'hazard ratio' could mean two measures. Ask for 'cox hazard ratio', the ordinary one, "
            "or for 'timing ratio', the latency part's ratio among those who have the event.",
        )
    # An empty list is refused as None would be, with the choices.
    for measure in measures or [None]:
        check_choice("Each of measures", measure, list(COLUMNS))
    if "mean" in measures and time is None:
        raise RefusalError(
            "needs_times", "The mean event-free time needs time=, up to which it is counted."
        )
    return measures


def _levels(source: Any, variable: Hashable, values: Any, reference: Any) -> list[Any]:
    """The levels, with the reference first."""
    if isinstance(source, RiskCurves):
        if (observed := observed_of(source)).heading != str(variable):
            raise RefusalError(
                "curves_do_not_match", f"The curves must be those of the column {variable!r} alone."
            )
        levels = [
            g
            for g in source.groups
            if values is None or g == reference or g in np.atleast_1d(values)
        ]
        reference = observed.reference if reference is None and values is None else reference
    else:
        studies = analysis_of(source).studies
        require_in_terms(studies, variable)
        levels, reference = values_to_compare(
            studies, variable, values, reference, studies[0].rows.table
        )
    reference = levels[0] if reference is None and levels else reference
    if reference not in levels:
        raise RefusalError(
            "no_such_level",
            f"The reference {reference!r} is not among its levels, {listed(levels, 20)}. Pass a "
            "reference= that every fit has.",
        )
    return sorted(levels, key=lambda level: level != reference)
