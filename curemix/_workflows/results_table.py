"""Several analyses of one variable in one table."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._data.formulas.design import PARTS
from .._data.rows import OFFSETS, Rows
from .._data.times import Timing, one_time
from .._fitting.few_events import is_only_the_prior
from .._fitting.new_data import everyone_at
from .._fitting.study import Study, factor_of
from .._inference.uncertainty import Analysis
from .._messages import Finding, check_choice, check_probability, listed
from .._models.analyses import analysis_of, refitted_as
from .._report.risks import captions_of
from .._report.tables import ManuscriptTable, Report, TextTable, ratio_text, ratio_with_interval
from .._report.wording import (
    PART_WORDS,
    PRIOR_MARK,
    PRIOR_NOTE,
    Wording,
    event_in_incidence,
    kind_of_ratio,
)
from .._risks.answerable import from_origin
from .._risks.averages import require_in_terms, values_to_compare
from .._risks.contrasts import Comparison
from .._risks.grouping import MAX_NUMERIC_GROUPS
from .._risks.observed import jointly
from .._risks.scenarios import read_window
from .._typing import Floats
from ..exceptions import RefusalError
from .risk_curves import RiskCurves, observed_of, warnings_of

_COX = PART_WORDS["hazard"].ratio
# Each measure's column in `to_frame`, and what a footnote says of it.
_MEASURES = {
    "events": ("Events / subjects", ""),
    "subjects": ("Events / subjects", ""),
    "odds ratio": ("Odds ratio", "The odds ratio is for having the event at all."),
    "timing ratio": (
        PART_WORDS["latency"].title,
        "The timing ratio is a hazard ratio among those who have the event: above 1 means earlier, "
        "not likelier. It is not Cox's hazard ratio.",
    ),
    _COX: (
        "Cox hazard ratio",
        "Cox's hazard ratio is from the model without cure, on the incidence terms alone.",
    ),
    "time ratio": ("Time ratio", "A time ratio above 1 means later events."),
    "risk": ("Risk, %", ""),
    "risk difference": ("Risk difference, % points", ""),
    "risk ratio": ("Risk ratio", ""),
    "E-value": ("E-value (limit)", "E-values are for the risk ratio and its limit nearer to 1."),
    "cure": ("Cured, %", ""),
    "mean": ("Mean event-free time", ""),
}
_LIMITS = ["ci_lower", "ci_upper"]
_VARIES = "varies†"
_VARIES_NOTE = "† The ratio depends on another variable, so there is no single one to show."
_COLUMNS_PER_PANEL = 4


class Cell(NamedTuple):
    """The ``text`` of a measure, and its estimate and two limits if it has ``numbers``."""

    text: str
    numbers: Any = None
    only_the_prior: bool = False


class Line(NamedTuple):
    """The ``cells`` of one level of one analysis, by measure, with the words for both."""

    analysis: str
    level: str
    cells: dict[str, Cell]


@dataclass(frozen=True, repr=False, eq=False)
class ResultsTable(ManuscriptTable):
    """Analyses side by side, from `results_table`. It prints, and `plots.forest` draws it.

    Attributes
    ----------
    table : DataFrame
        ``analysis``, ``level``, ``measure``, ``estimate``, ``ci_lower`` and ``ci_upper``. Risks are
        proportions. For an E-value, ``ci_lower`` is the E-value of the confidence limit nearer to
        1. The reference level has no ratios, and a ratio that is not shown has no row.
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

    def as_latex(self) -> str:
        """Give LaTeX that needs no package. To fit the page, a wide table is cut into panels."""
        lines, tables = np.array(self._lines(), dtype=object), []
        columns = np.arange(lines.shape[1] - 1, 0, -1)
        for panel in np.array_split(columns, -(-len(columns) // _COLUMNS_PER_PANEL))[::-1]:
            header, *rows = lines[:, [0, *panel[::-1]]].tolist()
            tables.append(TextTable(rows, header))
        return Report(self.title, tables, self.notes).as_latex()


def lines_of(table: ResultsTable) -> tuple[Sequence[Line], float, Sequence[Finding]]:
    """What a plot needs: the lines, alpha and the warnings."""
    return table._drawn


@dataclass(frozen=True)
class _Asked:
    variable: Hashable
    measures: list[str]
    time: float | None
    given: float | None
    during: Any
    held: Any
    all_cause: bool | None
    alpha: float
    wording: Wording


class _Found(NamedTuple):
    """The ``cells`` of each level of one analysis, phrases about its ``methods``, and warnings."""

    cells: list[dict[str, Cell]]
    methods: list[str]
    warnings: list[Finding]
    converged: bool = True


def results_table(
    fits: Mapping[str, Any],
    variable: Hashable,
    *,
    measures: Sequence[str] | None = None,
    time: float | None = None,
    given: float | None = None,
    during: Any = None,
    held: Any = None,
    all_cause: bool | None = None,
    values: Any = None,
    reference: Any = None,
    alpha: float = 0.05,
) -> ResultsTable:
    """Set crude, adjusted and sensitivity analyses of one variable in one table.

    Every ratio compares a level with one common reference, however the fits coded the variable.
    Where the variable interacts with another, there is no single odds or hazard ratio and none is
    shown, but the standardised risks still are.

    Parameters
    ----------
    fits : dict
        Maps a title to any kind of results that still have their data, or to `risk_curves` of the
        variable, which give counts and risks alone.
    variable : str
        A column that every fit uses.
    measures : list of str, optional
        The columns, in order. The default is ``"events"``, ``"subjects"``, ``"odds ratio"``,
        ``"timing ratio"``, ``"risk"``, ``"risk difference"``, ``"risk ratio"`` and ``"E-value"``.
        The others are ``"cox hazard ratio"``, from the fit without cure; the ``"time ratio"`` of
        some baselines; ``"cure"``; and the ``"mean"`` event-free time up to ``time``.
        The timing ratio is the latency part's hazard ratio among cases. The E-value
        (VanderWeele and Ding, 2017) is the smallest risk ratio that an unmeasured confounder would
        need, with both the variable and the event, to explain the risk ratio away.
    time : float, optional
        Give the risks by this time. By default they are final.
    given, during, held, all_cause
        As in `CurePHResults.standardize`. They do not change the odds and hazard ratios.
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
        raise RefusalError(
            "bad_argument",
            "fits must map titles to results, as in {'Crude': crude, 'Adjusted': res}.",
        )
    check_probability("alpha", alpha)
    time = None if time is None else one_time("time", time)
    wordings = (
        observed_of(each).wording
        if isinstance(each, RiskCurves)
        else Wording.of(*analysis_of(each).studies)
        for each in reversed(list(fits.values()))
    )
    wording = Wording({key: words for each in wordings for key, words in each.labels.items()})
    measures = _checked_measures(measures, fits, time)
    asked = _Asked(variable, measures, time, given, during, held, all_cause, alpha, wording)

    order: list[Any] = []
    records, lines, warnings, notes = [], [], [], []
    for title, source in fits.items():
        try:
            levels = _levels(source, variable, values, reference)
            reference = levels[0]
            order += [level for level in levels if level not in order]
            levels.sort(key=order.index)
            find = _of_curves if isinstance(source, RiskCurves) else _of_fit
            found = find(source, levels, asked)
        except RefusalError as error:
            raise RefusalError(error.code, f"For the analysis {title!r}: {error.words}") from error
        heading = str(title) if found.converged else f"{title} (did not converge)"
        for level, every in zip(levels, found.cells, strict=True):
            cells = {measure: every.get(measure, Cell("")) for measure in measures}
            lines.append(Line(heading, wording.variable_at(variable, level), cells))
            records += [
                (title, level, m, *c.numbers) for m, c in cells.items() if c.numbers is not None
            ]
        notes += [f"{title}: {'; '.join(found.methods)}."]
        notes += [f"{title}. {finding.note}" for finding in dict.fromkeys(found.warnings)]
        if not found.converged:
            notes.append(
                f"{title}: the fit did not converge, so its numbers are not to be relied on."
            )
        warnings += found.warnings

    every_cell = [cell for line in lines for cell in line.cells.values()]
    notes += [PRIOR_NOTE] * any(cell.only_the_prior for cell in every_cell)
    notes += [_VARIES_NOTE] * any(cell.text == _VARIES for cell in every_cell)
    texts = [
        {"Analysis": line.analysis, "Level": line.level}
        | {_MEASURES[measure][0]: cell.text for measure, cell in line.cells.items()}
        for line in lines
    ]
    table = pd.DataFrame(records, columns=["analysis", "level", "measure", "estimate", *_LIMITS])
    has_late_entry = any(study.has_late_entry for study in _studies(fits))
    title = f"{wording.variable(variable)} and the risk of the event"
    return ResultsTable(
        table,
        title,
        (_first_note(asked, has_late_entry), *notes),
        pd.DataFrame(texts),
        (lines, alpha, warnings),
    )


def _studies(fits: Mapping[str, Any]) -> list[Study]:
    return [analysis_of(f).studies[0] for f in fits.values() if not isinstance(f, RiskCurves)]


def _checked_measures(measures: Any, fits: Mapping[str, Any], time: float | None) -> list[str]:
    if measures is None:
        own = {PART_WORDS[kind_of_ratio(study, "latency")].ratio for study in _studies(fits)}
        unusual = {"timing ratio", _COX, "time ratio", "cure", "mean"} - own
        return [measure for measure in _MEASURES if measure not in unusual]
    measures = list(dict.fromkeys([measures] if isinstance(measures, str) else measures))
    if "hazard ratio" in measures:
        raise RefusalError(
            "ambiguous_measure",
            "'hazard ratio' could mean two measures. Ask for 'cox hazard ratio', the ordinary one, "
            "or for 'timing ratio', the latency part's ratio among those who have the event.",
        )
    for measure in measures or [None]:
        check_choice("Each of measures", measure, list(_MEASURES))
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


def _of_curves(curves: RiskCurves, levels: list[Any], asked: _Asked) -> _Found:
    observed = observed_of(curves)
    if asked.during is not None or asked.given not in (None, observed.timing.start_time):
        raise RefusalError(
            "conflicting_arguments",
            "Curves have no during=. For given=, make them with that start_time.",
        )
    times = np.array([np.inf if asked.time is None else asked.time])
    if asked.time is None and observed.early_ends:
        times[0] = observed.final_time()
    observed.require_all_seen_by(times[0])
    risks = jointly([observed.risks[level] for level in levels], times)
    compared = Comparison(levels, 0, times, risks, asked.alpha)
    cells = _risk_cells(compared.risks(), compared.contrasts())
    for own, level in zip(cells, levels, strict=True):
        own |= _count_cells(curves.counts[["events", "used"]].iloc[curves.groups.index(level)])
    methods = [f"{curves.method} risks, with no model"]
    if observed.rows.is_weighted:
        methods.append("weighted, with unweighted counts")
    last_seen = min(
        observed.timing.cure_time or np.inf, *(observed.risks[v].last_seen for v in levels)
    )
    if asked.time is None and observed.early_ends:
        methods.append(f"risks are by time {times[0]:g}, to which every level is followed")
    elif times[0] > last_seen:
        methods.append(f"every level is followed only to time {last_seen:g}")
    if (tables := len(observed.risks[levels[0]].tables)) > 1:
        methods.append(f"{tables} imputed tables pooled by Rubin's rules")
    timing = _timing_phrases(observed.timing, observed.risk_origin, observed.rows, asked)
    return _Found(cells, [*methods, *timing], warnings_of(curves))


def _of_fit(results: Any, levels: list[Any], asked: _Asked) -> _Found:
    analysis, variable = analysis_of(results), asked.variable
    studies, has_cure = [f[0].study for f in analysis.fits], analysis.studies[0].terms.has_cure
    options = {name: getattr(asked, name) for name in ("given", "during", "alpha")}
    # One table may hold fits with and without a column that changes.
    used = [column for study in analysis.studies for column in study.terms.columns]
    used += analysis.studies[0].sources.values()
    held = [] if asked.held is None else np.ravel(asked.held).tolist()
    options |= {"values": levels, "reference": levels[0], "held": [c for c in held if c in used]}
    cells: list[dict[str, Cell]] = [_count_cells(_counts(studies, variable, v)) for v in levels]
    models, warnings = [analysis], analysis.warnings

    def add(found: Sequence[dict[str, Cell]]) -> None:
        for own, more in zip(cells, found, strict=True):
            own |= more

    def standardized(which: str, times: float | None) -> Any:
        all_cause = None if which == "cure" else asked.all_cause
        found = results.standardize(
            variable, which=which, times=times, all_cause=all_cause, **options
        )
        warnings.extend(captions_of(found).warnings)
        return found

    if {"risk", "risk difference", "risk ratio", "E-value"} & set(asked.measures):
        found = standardized("risk", asked.time)
        add(_risk_cells(found.risks, found.contrasts))
    if "cure" in asked.measures and has_cure:
        cured = _numbers(standardized("cure", None).risks, "cure")
        add([{"cure": _percentages(row)} for row in cured])
    if "mean" in asked.measures:
        means = _numbers(standardized("mean", asked.time).risks, "mean")
        add([{"mean": Cell("{:.2f} ({:.2f} to {:.2f})".format(*row), row)} for row in means])
    methods = list(_methods(analysis, asked))
    if _COX in asked.measures and has_cure:
        try:
            cox = refitted_as(analysis, lambda study: study.without_cure().with_baseline("step"))
        except RefusalError as error:
            methods.append(f"no Cox ratio ({error.words.rstrip('.')})")
        else:
            models.append(cox)
            own = (finding for finding in cox.warnings if finding not in warnings)
            warnings += [f._replace(words=f"For Cox's model: {f.words}") for f in own]
    for model in models:
        add(_ratio_cells(model, levels, asked))
    return _Found(cells, methods, warnings, all(model.converged for model in models))


def _numbers(frame: pd.DataFrame, estimate: str = "risk") -> Floats:
    return frame[[estimate, *_LIMITS]].to_numpy()


def _risk_cells(risks: pd.DataFrame, contrasts: pd.DataFrame) -> list[dict[str, Cell]]:
    """The first level is the reference. Each other has a difference, and then a ratio."""
    cells = [dict.fromkeys(("risk difference", "risk ratio"), Cell("reference"))]
    for difference, ratio in _numbers(contrasts, "estimate").reshape(-1, 2, 3):
        e_value, of_limit = e_values(*ratio)
        text = (
            ""
            if np.isnan(e_value + of_limit)
            else f"{ratio_text(e_value)} ({ratio_text(of_limit)})"
        )
        cells.append(
            {
                "risk difference": _percentages(difference),
                "risk ratio": Cell(ratio_with_interval(*ratio), ratio),
                "E-value": Cell(text, (e_value, of_limit, np.nan)),
            }
        )
    return [
        own | {"risk": _percentages(row)} for own, row in zip(cells, _numbers(risks), strict=True)
    ]


def e_values(ratio: float, lower: float, upper: float) -> tuple[float, float]:
    """The E-value of a risk ratio, and that of its confidence limit nearer to 1."""
    if not 0 < ratio < np.inf:
        return np.nan, np.nan
    nearer = np.clip(1.0, lower, upper)
    with np.errstate(divide="ignore"):
        ratios = np.array([ratio, nearer], dtype=float)
        ratios = np.maximum(ratios, 1 / ratios)
    estimate, limit = ratios + np.sqrt(ratios * (ratios - 1))
    return float(estimate), float(limit)


def _ratio_cells(analysis: Analysis, levels: list[Any], asked: _Asked) -> list[dict[str, Cell]]:
    """The ratio of each part of the event's model, at each level."""
    studies = [fits[0].study for fits in analysis.fits]
    cells: list[dict[str, Cell]] = [{} for _ in levels]
    designs = np.array(
        [[_design_row(study, asked.variable, v) for study in studies] for v in levels]
    )
    for part in PARTS:
        measure = PART_WORDS[kind_of_ratio(studies[0], part)].ratio
        span, interacts = _columns_of(studies[0], part, asked.variable)
        if measure not in asked.measures or not span.any():
            continue
        cells[0][measure] = Cell("" if interacts else "reference")
        for own, contrasts in zip(cells[1:], (designs[1:] - designs[0]) * span, strict=True):
            if interacts:
                own[measure] = Cell(_VARIES)
            elif contrasts[0].any():
                with np.errstate(over="ignore"):
                    ratio = np.exp(analysis.event.combination(contrasts, asked.alpha))
                ratio[:] = np.nan if contrasts[0][analysis.event.has_no_ratio].any() else ratio
                unseen = any(map(is_only_the_prior, studies, contrasts[:, None]))
                own[measure] = Cell(
                    ratio_with_interval(*ratio) + PRIOR_MARK * unseen, ratio, unseen
                )
    return cells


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
    if variable in [study.sources.get(offset) for offset in OFFSETS]:
        raise RefusalError(
            "variable_is_offset", f"{variable!r} is also an offset, so its ratio is partly assumed."
        )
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


def _count_cells(counts: Any) -> dict[str, Cell]:
    if counts is None:
        return {}
    text = "{:,.0f} / {:,.0f}".format(*counts)
    pairs = zip(("events", "subjects"), counts, strict=True)
    return {measure: Cell(text, (count, np.nan, np.nan)) for measure, count in pairs}


def _percentages(values: Floats) -> Cell:
    # Adding 0 turns a rounded -0.0 into 0.0.
    form = "{:.1f} (no interval)" if np.isnan(values[1]) else "{:.1f} ({:.1f} to {:.1f})"
    return Cell(form.format(*(np.round(100 * values, 1) + 0.0)), values)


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
    if others["incidence"] == others["latency"] or not study.terms.has_cure:
        yield f"adjusted for {others['latency']}" if others["latency"] else "no other covariates"
    else:
        yield from (f"{part} adjusted for {names}" for part, names in others.items() if names)


def _methods(analysis: Analysis, asked: _Asked) -> Iterator[str]:
    """Phrases that say how the estimates were made."""
    (study, *others), variable, wording = analysis.studies, asked.variable, asked.wording
    yield from _adjustments(study, variable, wording)
    if study.prior is None:
        yield "maximum likelihood"
    elif study.prior.penalty == "firth":
        yield "Firth's penalty"
    else:
        yield f"log-F({study.prior.df:g}, {study.prior.df:g}) prior"
    if not study.terms.has_cure and asked.time is None:
        yield f"risks are by time {study.timing.cure_time or study.last_times[0]:g}"
    if any(fits[0].is_cure_unproven for fits in analysis.fits):
        yield f"the odds ratio is for {event_in_incidence(analysis.event)}"
    if study.is_smooth:
        yield f"{study.baseline} baseline" + " without cure" * (not study.terms.has_cure)
    if "background" in study.sources:
        yield "ratios and cure are of relative survival, in which nobody dies of other causes"
        is_all_cause = asked.time is not None and asked.all_cause is not False
        yield "risks and means are all-cause" if is_all_cause else "so are risks and means"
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
        held = "values are held throughout follow-up, and " if asked.during is None else ""
        yield f"{held}a subject counts at each value she had"
    if study.counts.get("undated"):
        yield f"events known only to lie in a window: {study.counts['undated']:,}"
    yield from _timing_phrases(study.timing, analysis.risk_origin, study.rows, asked)
    if analysis.event.fit.selected:
        yield "terms selected on these data, which the intervals ignore"


def _timing_phrases(timing: Timing, origin: float, rows: Rows, asked: _Asked) -> Iterator[str]:
    if timing.entry_lag:
        yield f"follow-up starts {timing.entry_lag:g} after entry"
    if origin > (asked.given or 0):
        yield f"risks count {from_origin(origin, rows)}"


def _first_note(asked: _Asked, has_late_entry: bool) -> str:
    whom = " to its source population" if has_late_entry else ""
    when = "the event" if asked.time is None else f"the event by time {asked.time:g}"
    if asked.given is not None:
        when += f", for those event-free at time {asked.given:g}"
    if asked.during is not None:
        start, stop = read_window(asked.during)
        when += f", with each level held only from time {max(start, 0):g}" + (
            f" to {stop:g}" if stop < np.inf else ""
        )
    sentences = [
        f"Estimates have {100 * (1 - asked.alpha):g}% confidence intervals.",
        f"Risks are of {when}. A model's are standardised{whom}.",
        *filter(None, (_MEASURES[measure][1] for measure in asked.measures)),
    ]
    return " ".join(sentences)
