"""The cells of a results table: each measure of one analysis, at each level of the variable."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._data.formulas.design import PARTS
from .._data.rows import OFFSETS
from .._data.schedule import applies_at
from .._fitting.few_events import is_only_the_prior
from .._fitting.new_data import everyone_at
from .._fitting.study import Study, factor_of
from .._inference.analysis import Analysis
from .._inference.rates import Experience, crude_rate
from .._messages import Finding
from .._models.analyses import analysis_of, refitted_as
from .._report.risks import captions_of
from .._report.tables import fixed, ratio_text, ratio_with_interval, with_interval
from .._report.wording import (
    PART_WORDS,
    PRIOR_MARK,
    Wording,
    kind_of_ratio,
)
from .._risks.grouping import MAX_NUMERIC_GROUPS
from .._risks.request import Request
from .._typing import Floats
from ..exceptions import RefusalError
from .curve_tables import time_or_not_reached


class Column(NamedTuple):
    """A measure's ``heading`` in `ResultsTable.to_frame`, and what a footnote says of it."""

    heading: str
    footnote: str = ""


_RATE_PER = 1000
COX_RATIO = PART_WORDS["hazard"].ratio
COLUMNS = {
    "events": Column("Events / subjects"),
    "subjects": Column("Events / subjects"),
    "person-time": Column(
        "Person-time",
        "Person-time runs from entry to exit, or to the last time at which events count.",
    ),
    "rate": Column(
        f"Rate per {_RATE_PER:,}",
        f"The rate is crude: the events in {_RATE_PER:,} units of person-time, over all of "
        "follow-up.",
    ),
    "odds ratio": Column("Odds ratio", "The odds ratio is for having the event at all."),
    "timing ratio": Column(
        PART_WORDS["latency"].title,
        "The timing ratio is a hazard ratio among those who have the event: above 1 means earlier, "
        "not likelier. It is not Cox's hazard ratio.",
    ),
    "non-mixture timing ratio": Column(
        PART_WORDS["non-mixture latency"].title,
        "The non-mixture timing ratio is the hazard ratio of F, where survival is the cure "
        "fraction to the power F. Above 1 means earlier events at the same cure fraction.",
    ),
    COX_RATIO: Column(
        "Cox hazard ratio",
        "Cox's hazard ratio is from the model without cure, on the incidence terms alone.",
    ),
    "time ratio": Column("Time ratio", "A time ratio above 1 means later events."),
    "risk": Column("Risk, %"),
    "risk difference": Column("Risk difference, % points"),
    "risk ratio": Column("Risk ratio"),
    "E-value": Column(
        "E-value (limit)", "E-values are for the risk ratio and its limit nearer to 1."
    ),
    "cure": Column("Cured, %"),
    "mean": Column("Mean event-free time"),
    "median": Column("Median time", "The median is the time by which the risk reaches one half."),
}
OF_RISKS = {"risk", "risk difference", "risk ratio", "E-value"}
LIMITS = ["ci_lower", "ci_upper"]
VARIES = "varies†"


class Cell(NamedTuple):
    """The ``text`` of a measure, and its estimate and two limits if it has ``numbers``."""

    text: str
    numbers: Any = None
    only_the_prior: bool = False


@dataclass(frozen=True)
class Asked:
    """The arguments of `results_table` that every analysis in it shares."""

    variable: Hashable
    measures: list[str]
    time: float | None
    given: Any
    during: Any
    held: Any
    all_cause: bool | None
    cause: str
    alpha: float
    digits: int
    wording: Wording
    # Counts and ratios may be those of one period, which has this start and stop.
    period: tuple[float, float] | None = None

    @property
    def has_own_times(self) -> bool:
        """Whether each subject's risk counts from a time of her own."""
        return not Request(given=self.given).has_one_given_time


class Found(NamedTuple):
    """The ``cells`` of each level of one analysis, by measure, and what qualifies them.

    ``omissions`` are phrases that say why a measure that was asked for is absent. ``by_period``
    has further cells for each level, if the variable has an effect for each period.
    """

    cells: list[dict[str, Cell]]
    warnings: list[Finding]
    converged: bool = True
    omissions: Sequence[str] = ()
    by_period: Mapping[str, list[dict[str, Cell]]] = {}


def cells_of_fit(results: Any, levels: list[Any], asked: Asked) -> Found:
    analysis, variable = analysis_of(results), asked.variable
    causes, has_cure = analysis.positions_of(asked.cause), analysis.studies[0].terms.has_cure
    cells = [count_cells(_experience(analysis, causes, variable, v), asked) for v in levels]
    models, warnings = [analysis], analysis.warnings

    def add(found: Sequence[dict[str, Cell]]) -> None:
        for own, more in zip(cells, found, strict=True):
            own |= more

    def standardized(which: str, times: float | None) -> Any:
        found = results.standardize(
            variable,
            which=which,
            times=times,
            values=levels,
            reference=levels[0],
            cause=asked.cause if which in ("risk", "median") else "event",
            given=asked.given,
            during=asked.during,
            held=_held_in(analysis, asked.held),
            all_cause=None if which == "cure" else asked.all_cause,
            alpha=asked.alpha,
        )
        warnings.extend(captions_of(found).warnings)
        return found

    omissions, measures = [], set(asked.measures)
    if analysis.studies[0].has_matched_sets and measures & {*OF_RISKS, "cure", "mean", "median"}:
        omissions.append("matched sets give no risks")
        measures.clear()
    if measures & OF_RISKS:
        found = standardized("risk", asked.time)
        add(risk_cells(found.risks, found.contrasts, asked.digits))
    if "cure" in measures and has_cure:
        cured = _numbers(standardized("cure", None).risks, "cure")
        add([{"cure": _percentages(row, asked.digits)} for row in cured])
    for which, until in {"mean": asked.time, "median": None}.items():
        if which in measures:
            add(time_cells(which, _numbers(standardized(which, until).risks, which), asked.digits))
    if len(causes) > 1:
        omissions.append("each cause has its own odds and hazard ratios, so none is shown")
        return Found(cells, warnings, analysis.converged, omissions)
    if COX_RATIO in asked.measures and has_cure:
        try:
            cox = refitted_as(analysis, lambda study: study.without_cure().with_baseline("step"))
        except RefusalError as error:
            omissions.append(f"no Cox ratio ({error.words.rstrip('.')})")
        else:
            models.append(cox)
            own = (finding for finding in cox.warnings if finding not in warnings)
            warnings += [f._replace(words=f"For Cox's model: {f.words}") for f in own]
    for model in models:
        add(_ratio_cells(Analysis([model.causes[causes[0]]]), levels, asked))
    return Found(cells, warnings, all(model.converged for model in models), omissions)


def _studies_of_event(analysis: Analysis) -> list[Study]:
    """The study of the event in each imputed table."""
    return [fits[0].study for fits in analysis.fits]


def _held_in(analysis: Analysis, held: Any) -> list[Hashable]:
    """One table may hold fits with and without a column that changes, so each gets its own."""
    if held is None:
        return []
    used = [column for study in analysis.studies for column in study.terms.columns]
    used += analysis.studies[0].sources.values()
    return [column for column in np.ravel(held).tolist() if column in used]


def _numbers(frame: pd.DataFrame, estimate: str = "risk") -> Floats:
    return frame[[estimate, *LIMITS]].to_numpy()


def risk_cells(risks: pd.DataFrame, contrasts: pd.DataFrame, digits: int) -> list[dict[str, Cell]]:
    """The first level is the reference. Each other has a difference, and then a ratio."""
    cells = [dict.fromkeys(("risk difference", "risk ratio"), Cell("reference"))]
    for difference, ratio in _numbers(contrasts, "estimate").reshape(-1, 2, 3):
        e_value, of_limit = e_values(*ratio)
        is_defined = not (np.isnan(e_value) or np.isnan(of_limit))
        text = (
            f"{ratio_text(e_value, digits)} ({ratio_text(of_limit, digits)})" if is_defined else ""
        )
        cells.append(
            {
                "risk difference": _percentages(difference, digits),
                "risk ratio": Cell(ratio_with_interval(*ratio, digits=digits), ratio),
                "E-value": Cell(text, (e_value, of_limit, np.nan)),
            }
        )
    return [
        own | {"risk": _percentages(row, digits)}
        for own, row in zip(cells, _numbers(risks), strict=True)
    ]


def time_cells(measure: str, levels: Floats, digits: int) -> list[dict[str, Cell]]:
    """Each level has a mean or a median, and its limits."""
    texts = ([time_or_not_reached(time, digits) for time in own] for own in levels)
    return [
        {measure: Cell("{} ({} to {})".format(*text), own)}
        for text, own in zip(texts, levels, strict=True)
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


def _ratio_cells(analysis: Analysis, levels: list[Any], asked: Asked) -> list[dict[str, Cell]]:
    """The ratio of each part of the event's model, at each level."""
    studies = _studies_of_event(analysis)
    cells: list[dict[str, Cell]] = [{} for _ in levels]
    # The axes are the levels, the imputed tables and the coefficients.
    designs = np.array(
        [[_design_row(study, asked.variable, v) for study in studies] for v in levels]
    )
    for part in PARTS:
        measure = PART_WORDS[kind_of_ratio(studies[0], part)].ratio
        span, interacts = _columns_of(studies[0], part, asked.variable)
        if measure not in asked.measures or not span.any():
            continue
        cells[0][measure] = Cell("" if interacts else "reference")
        schedule = studies[0].terms.schedule
        if np.isfinite(schedule[span > 0]).any() != (asked.period is not None):
            continue  # A ratio by period stands in the periods' rows, and any other does not.
        if asked.period is not None:
            span = span * applies_at(schedule, asked.period[1])
        for own, contrasts in zip(cells[1:], (designs[1:] - designs[0]) * span, strict=True):
            if interacts:
                own[measure] = Cell(VARIES)
            elif contrasts[0].any():
                own[measure] = _ratio_cell(analysis, contrasts, asked)
    return cells


def _ratio_cell(analysis: Analysis, contrasts: Floats, asked: Asked) -> Cell:
    """The ratio for a contrast of the coefficients, which has a row for each imputed table."""
    with np.errstate(over="ignore"):
        ratio = np.exp(analysis.event.combination(contrasts, asked.alpha))
    if contrasts[0][analysis.event.has_no_ratio].any():
        ratio[:] = np.nan
    only_the_prior = any(map(is_only_the_prior, _studies_of_event(analysis), contrasts[:, None]))
    mark = PRIOR_MARK if only_the_prior else ""
    return Cell(ratio_with_interval(*ratio, digits=asked.digits) + mark, ratio, only_the_prior)


def _design_row(study: Study, variable: Hashable, level: Any) -> Floats:
    """The first subject's covariates in both parts, were she at this level."""
    (covariates,), _ = everyone_at([study], study.rows.table, {variable: level}, own=True)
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


def _experience(
    analysis: Analysis, causes: Sequence[int], variable: Hashable, level: Any
) -> list[Experience]:
    """That of the rows at one level, in each imputed table. A continuous variable has none."""
    tables, is_factor = [], factor_of(analysis.studies, variable) is not None
    for fits in analysis.fits:
        study = fits[0].study
        column = study.rows.table[variable]
        if column.dtype.kind == "f" and not is_factor and column.nunique() > MAX_NUMERIC_GROUPS:
            return []
        events = np.logical_or.reduce([fits[cause].study.rows.event for cause in causes])
        tables.append(Experience(study.rows, study.timing, (column == level).to_numpy(), events))
    return tables


def count_cells(tables: Sequence[Experience], asked: Asked) -> dict[str, Cell]:
    """Counts and person-time are averaged over any imputed tables."""
    if not tables:
        return {}
    if asked.period is not None:
        tables = [each.within(*asked.period) for each in tables]
    counts = [(each.n_events, each.n_subjects, each.person_time) for each in tables]
    events, subjects, time = np.mean(counts, axis=0)
    # Ending in neither cause is no event.
    has_events = asked.cause != "neither"
    text = f"{events:,.0f} / {subjects:,.0f}" if has_events else f"- / {subjects:,.0f}"
    cells = {
        "events": Cell(text, (events, np.nan, np.nan) if has_events else None),
        "subjects": Cell(text, (subjects, np.nan, np.nan)),
    }
    if time < np.inf:
        cells["person-time"] = Cell(f"{time:,.{0 if time >= 100 else 1}f}", (time, np.nan, np.nan))
    if has_events and "rate" in asked.measures and all(0 < t < np.inf for *_, t in counts):
        rate = crude_rate(tables, asked.alpha)
        cells["rate"] = Cell(_rate_text(_RATE_PER * rate, asked.digits), rate)
    return cells


def _rate_text(values: Floats, digits: int) -> str:
    """All three have as many decimals as give the rate ``digits + 1`` significant digits."""
    decimals = int(np.clip(digits - np.floor(np.log10(values[0] or values[2])), 0, digits + 6))
    return "{} ({} to {})".format(*(f"{value:,.{decimals}f}" for value in values))


def _percentages(values: Floats, digits: int) -> Cell:
    """A percentage has one decimal fewer than a ratio, and so about as many digits."""
    return Cell(with_interval(100 * values, lambda value: fixed(value, max(digits - 1, 0))), values)
