"""Risks over time: model-free and standardised."""

import numbers
from typing import Any

import numpy as np
import pandas as pd

from .._data.rows import Rows
from .._inference.scales import LOGIT
from .._messages import check_choice, check_count, checked_flag, from_time
from .._models.analyses import analysis_of
from .._report.risks import Captions, Standardized, captions_of
from .._report.wording import Wording
from .._risks.grouping import Sample, groups_by
from .._risks.measures import NEITHER
from .._risks.observed import ObservedRisk
from .._typing import Axes, Floats
from .._workflows.risk_curves import RiskCurves, observed_of, warnings_of
from ..exceptions import RefusalError, WrongTypeError
from .canvas import (
    MAX_SHADED,
    add_legend,
    add_title,
    finish_risk_axes,
    first_time,
    font_size,
    line_style,
    mark_warnings,
    prepared,
    wrapped,
)

_POINTS_FOR_A_CURVE = 3
# With fewer points than this a line is rough, so the points themselves are marked.
_POINTS_FOR_NO_MARKS = 8
# With more subjects than this, marks for the censored would run together.
_MOST_SUBJECTS_MARKED = 500
_MOST_BINS = 10_000
_MARKERS = "os^Dv"
_DIRECTIONS = {"risk": "Cumulative risk", "survival": "Event-free", "hazard": "Hazard"}


def risk(
    curves: RiskCurves | Standardized,
    *,
    which: str = "risk",
    cause: str = "event",
    ci: bool | None = None,
    at_risk: bool = True,
    censor_marks: bool | None = None,
    not_cured: bool = False,
    ax: Axes | None = None,
) -> Axes:
    """Draw risk curves, as in the paper's figure 2, or standardised risks.

    Parameters
    ----------
    curves : RiskCurves or Standardized
        Risks that were standardised at several ``times`` are drawn over time, joined by straight
        lines. At one time they are drawn against the variable: as a curve for three or more
        numeric values, and otherwise as points. Subgroups get a curve each.
    which : {"risk", "survival"}
        Draw model-free curves rising or falling. A standardised result is drawn as whichever
        measure it holds.
    cause : str
        For model-free curves with competing causes, whose risk to draw, as in `RiskCurves.at`.
    ci : bool, optional
        Shade the pointwise intervals; by default, for one or two curves.
    at_risk : bool
        Print the numbers at risk under model-free curves. At the start they are those at risk
        just after it, and a dash means that nobody in the group has entered yet. On your own
        ``ax``, use a constrained or tight layout to make room for them.
    censor_marks : bool, optional
        Mark each time at which a subject is censored on her model-free curve. By default that is
        done for up to 500 subjects with no cure time. A competing event, a change of group and
        reaching the cure time are not censorings. A mark discloses one subject's time.
    not_cured : bool
        Draw the curves among those not seen to be cured. They select on the future, so they
        describe timing and estimate nothing; the figure says so.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    if censor_marks is not None:
        censor_marks = checked_flag("censor_marks", censor_marks)
    if isinstance(curves, Standardized):
        if not_cured or censor_marks:
            raise RefusalError(
                "conflicting_arguments",
                "not_cured and censor_marks are for the result of risk_curves, not standardised "
                "risks.",
            )
        if cause != "event":
            raise RefusalError(
                "curves_do_not_match", f"To draw cause={cause!r}, pass that to standardize instead."
            )
        held = captions_of(curves).measure.name
        if which not in ("risk", held, *(NEITHER if held == "neither" else ())):
            raise RefusalError(
                "curves_do_not_match", f"To draw which={which!r}, pass that to standardize too."
            )
        return draw_standardized(curves, ci, prepared(ax))
    if not isinstance(curves, RiskCurves):
        raise WrongTypeError(
            "plots.risk draws the result of risk_curves or standardize. For a fit use plots.fit."
        )
    check_choice("which", which, ("risk", "survival"))
    drawn = observed_of(curves).of_cause(cause)
    if cause == "neither":
        # To have neither cause is to be event-free.
        drawn, which = observed_of(curves), "survival"
    if not_cured and drawn.timing.cure_time is None:
        raise RefusalError(
            "needs_cure_time", "not_cured needs curves that were made with a cure_time."
        )
    chosen = [group.among_not_cured() if not_cured else group for group in drawn.risks.values()]
    shown = [(i, group) for i, group in enumerate(chosen) if group is not None]
    ax, start, method = prepared(ax), first_time(drawn.rows), curves.method
    if which == "survival":
        shown = [(i, group.with_rows(Rows.with_causes_joined)) for i, group in shown]
        method = "Kaplan-Meier" if drawn.life_table is None else method
    end = drawn.timing.cure_time or max(group.last_seen for _, group in shown)
    if censor_marks is None:
        n_subjects = float(drawn.rows.frequency @ drawn.rows.is_first)
        censor_marks = drawn.timing.cure_time is None and n_subjects <= _MOST_SUBJECTS_MARKED
    lines = []
    for i, group in shown:
        corners = np.concatenate([[start], group.times, [min(end, group.last_seen)]])
        steps = group.frame(corners, drawn.alpha)
        if which == "survival":
            steps[["risk", "ci_upper", "ci_lower"]] = 1 - steps[["risk", "ci_lower", "ci_upper"]]
        lines += ax.step(steps["time"], steps["risk"], where="post", linewidth=1.8, **line_style(i))
        if censor_marks:
            _mark(ax, lines[-1], _censoring_times(group, drawn.timing.cure_time is not None))
        if len(shown) <= MAX_SHADED if ci is None else ci:
            bounds = steps["time"], steps["ci_lower"], steps["ci_upper"]
            ax.fill_between(
                *bounds, step="post", color=line_style(i)["color"], alpha=0.12, linewidth=0
            )
    label = y_label(which, drawn.wording.event, drawn.risk_origin)
    if drawn.life_table is not None:
        label = f"Net {which}{from_time(drawn.risk_origin)}"
    finish_risk_axes(ax, drawn.wording, start, end, f"{label} ({method})")
    if drawn.life_table is not None:
        # The estimate of net survival can pass 100%, and so its risk can be below 0.
        heights = np.concatenate([ax.get_ylim(), *(line.get_ydata() for line in lines)])
        ax.set_ylim(heights.min(), heights.max())
    mark_warnings(ax, warnings_of(curves))
    if not_cured:
        add_title(ax, "Among those not seen cured (descriptive only)")
    wording, heading = drawn.wording, drawn.heading
    levels = [curves.groups[i] for i, _ in shown]
    labels = [wording.level(heading, level) for level in levels]
    add_legend(ax, lines, labels, wording.variable(heading))
    if at_risk:
        # A bare number beside the numbers at risk would be taken for one of them.
        named = [
            label if isinstance(level, str) else wording.variable_at(heading, level)
            for level, label in zip(levels, labels, strict=True)
        ]
        _at_risk_strip(ax, [group for _, group in shown], named)
    return ax


def _censoring_times(group: ObservedRisk, has_cure_time: bool) -> Floats:
    """When the group's subjects are last seen without any event, in any imputed table."""
    times = []
    for table in group.tables:
        rows = table.rows
        is_censored = rows.is_last & ~rows.ended & ~(rows.cured & has_cure_time)
        times.append(rows.exit[table.members][is_censored[table.members]])
    return np.unique(np.concatenate(times))


def _mark(ax: Axes, curve: Any, times: Floats) -> None:
    """Put a tick on a step curve at each time. At a step it stands on the later height."""
    corners, heights = map(np.asarray, curve.get_data())
    times = times[times >= corners[0]]
    at = heights[np.searchsorted(corners, times, side="right") - 1]
    style: Any = {"marker": "|", "linewidths": 0.9, "clip_on": False, "zorder": 3}
    ax.scatter(times, at, s=(0.7 * font_size(ax)) ** 2, color=curve.get_color(), **style)


def y_label(which: str, cause: str, origin: float) -> str:
    whose = f" of {cause}" if which != "survival" and cause else ""
    return _DIRECTIONS[which] + whose + ("" if which == "hazard" else from_time(origin))


def _numbers_at_risk(group: ObservedRisk, ticks: Floats) -> list[str]:
    first = min(each.first_seen for each in group.tables)
    numbers = np.where(
        np.isclose(ticks, first), group.at_risk(ticks, just_after=True), group.at_risk(ticks)
    )
    return [
        "\N{EN DASH}" if tick < first and not number else f"{number:,}"
        for tick, number in zip(ticks, numbers, strict=True)
    ]


def _at_risk_strip(ax: Axes, groups: list[ObservedRisk], labels: list[str]) -> None:
    low, high = ax.get_xlim()
    ticks = np.array([tick for tick in ax.get_xticks() if low <= tick <= high])
    size = min(font_size(ax), 8.5)

    def write(text: str, x: float, line: int, shift: float = 0, **style: Any) -> None:
        offset = (shift, -4 * font_size(ax) - 1.35 * size * line)
        style |= {"xycoords": ("data", "axes fraction"), "textcoords": "offset points"}
        ax.annotate(text, (x, 0), offset, va="top", fontsize=size, annotation_clip=False, **style)

    write("At risk", low, 0, -2 * size, ha="right", weight="bold")
    line = 1
    for group, label in zip(groups, labels, strict=True):
        text = wrapped(label, ax, 0.25)
        write(text, low, line, -2 * size, ha="right")
        for tick, number in zip(ticks, _numbers_at_risk(group, ticks), strict=True):
            write(number, tick, line, ha="center")
        line += len(text.splitlines())


def draw_standardized(result: Standardized, ci: bool | None, ax: Axes) -> Axes:
    captions = captions_of(result)
    risks = result.risks.rename(columns={captions.column: "estimate"})
    wording, levels = captions.wording, list(dict.fromkeys(risks["level"]))
    subgroups = ["subgroup"] if "subgroup" in risks else []
    variables = {"subgroup": captions.by, "level": captions.variable}
    over_time = risks["time"].nunique() > 1
    if over_time and np.isinf(risks["time"]).any():
        raise RefusalError(
            "cannot_plot_ever",
            "An infinite time cannot be drawn. Pass finite times= to standardize.",
        )
    risks, top = _with_infinity_at_the_top(risks)
    keys = [*subgroups, "level"] if over_time else subgroups
    series = [frame for _, frame in risks.groupby(keys, sort=False)] if keys else [risks]
    is_numeric = all(isinstance(level, numbers.Real) for level in levels)

    if over_time or (is_numeric and len(levels) >= _POINTS_FOR_A_CURVE):
        x = "time" if over_time else "level"
        shade = len(series) <= MAX_SHADED if ci is None else ci
        lines = [_curve(ax, frame.sort_values(x), x, i, shade) for i, frame in enumerate(series)]
        finish_risk_axes(ax, wording, risks[x].min(), risks[x].max(), *_y_axis(captions, risks))
    else:
        lines = [_points(ax, frame, i, len(series), ci) for i, frame in enumerate(series)]
        if len(series) > 1:
            # The legend needs room above the intervals.
            ax.set_ylim(top=1.3 * ax.get_ylim()[1])
        finish_risk_axes(ax, wording, -0.5, len(levels) - 0.5, *_y_axis(captions, risks))
        names = (wording.level(captions.variable, level) for level in levels)
        ax.set_xticks(range(len(levels)), [wrapped(name, ax, 0.75 / len(levels)) for name in names])
    if risks["ci_lower"].between(-np.inf, 0, inclusive="neither").any():
        # Life lost is negative for those who outlive the general population.
        ax.set_ylim(bottom=1.05 * risks["ci_lower"][risks["ci_lower"] > -np.inf].min())
    if top is not None:
        ticks = [tick for tick in ax.get_yticks() if 0 <= tick < 0.92 * top]
        ax.set_yticks([*ticks, top], [*(f"{tick:g}" for tick in ticks), "\N{INFINITY}"])
        ax.axhline(top, color="0.6", linewidth=0.6, linestyle=":", zorder=0)
    if not over_time:
        ax.set_xlabel(wrapped(wording.variable(captions.variable), ax, 0.75))
    labels = [
        ", ".join(wording.level(variables[key], frame[key].iloc[0]) for key in keys)
        for frame in series
    ]
    add_legend(ax, lines, labels, ", ".join(wording.variable(variables[key]) for key in keys))
    mark_warnings(ax, captions.warnings)
    return ax


def _with_infinity_at_the_top(risks: pd.DataFrame) -> tuple[pd.DataFrame, float | None]:
    """Matplotlib would leave out an infinite value, so it is drawn above all the finite ones."""
    values = risks[["estimate", "ci_lower", "ci_upper"]]
    if not (values == np.inf).any(axis=None):
        return risks, None
    top = 1.25 * values.to_numpy()[np.isfinite(values)].max(initial=0) or 1.0
    return risks.assign(**values.replace(np.inf, top)), top


def _y_axis(captions: Captions, risks: pd.DataFrame) -> tuple[str, bool]:
    """Its label, and whether it shows a chance."""
    (time, *others), measure, label = risks["time"].unique(), captions.measure, captions.title
    if not (others or time == np.inf or measure.times == "none"):
        label += f" {measure.preposition} time {time:g}"
    return label, measure.scale == LOGIT


def _curve(ax: Axes, frame: pd.DataFrame, x: str, i: int, shade: bool) -> Any:
    places, style = frame[x].to_numpy(dtype=float), line_style(i)
    marker = _MARKERS[i % len(_MARKERS)] if len(frame) < _POINTS_FOR_NO_MARKS else ""
    if shade:
        bounds = frame["ci_lower"], frame["ci_upper"]
        ax.fill_between(places, *bounds, color=style["color"], alpha=0.12, linewidth=0)
        # In grey, only their outlines tell overlapping bands apart.
        ax.fill_between(
            places,
            *bounds,
            facecolor="none",
            edgecolor=style["color"],
            linestyle=style["linestyle"],
            linewidth=0.4,
        )
    lines = ax.plot(places, frame["estimate"], linewidth=1.8, marker=marker, markersize=4, **style)
    return lines[0]


def _points(ax: Axes, frame: pd.DataFrame, i: int, n_series: int, ci: bool | None) -> Any:
    places = np.arange(len(frame)) + 0.6 * (i - (n_series - 1) / 2) / n_series
    colour = line_style(i)["color"]
    if ci is None or ci:
        ax.vlines(places, frame["ci_lower"], frame["ci_upper"], color=colour, linewidth=1.6)
    return ax.plot(places, frame["estimate"], _MARKERS[i % len(_MARKERS)], color=colour)[0]


def entry(source: Any, *, by: Any = None, bins: Any = None, ax: Axes | None = None) -> Axes:
    """Draw a histogram of the entry times, as in the paper's figure 1.

    Parameters
    ----------
    source : RiskCurves, or any kind of results
        Curves give an outline for each of their groups. With ``id``, only each subject's first row
        counts. The times are the real ones, before any ``entry_lag`` or ``start_time``.
    by : str or array_like, optional
        Other groups, as in `CurePHResults.check_fit`.
    bins : int or array_like, optional
        By default whole units of time, if that makes 5 to 50 bins.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    if isinstance(source, RiskCurves):
        observed = observed_of(source)
        groups = {k: [t.members for t in risk.tables] for k, risk in observed.risks.items()}
        tables = [t.rows for t in observed.risks[source.groups[0]].tables]
        wording, lag = observed.wording, observed.timing.entry_lag
        samples = [Sample.of_subjects(rows, observed.outcomes) for rows in tables]
        by, groups = (observed.heading, groups) if by is None else (by, groups_by(by, samples))
    else:
        studies = [fits[0].study for fits in analysis_of(source).fits]
        tables, wording = [study.rows for study in studies], Wording.of(studies[0])
        each_table = analysis_of(source).fits
        samples = [Sample.of(*(f.study for f in fits), first_rows=True) for fits in each_table]
        lag = studies[0].timing.entry_lag
        groups = groups_by(by, samples)
    entries = [rows.first_entry - lag for rows in tables]
    if entries[0][0] == -np.inf:
        raise RefusalError(
            "needs_entry", "There are no entry times to draw: the outcome is Surv(exit, event)."
        )
    if bins is None:
        whole = np.arange(np.floor(entries[0].min()), np.floor(entries[0].max()) + 2)
        bins = whole if 5 < len(whole) <= 51 else 20
    elif isinstance(bins, numbers.Real):
        check_count("bins", bins, 1, _MOST_BINS)
    ax, edges, lines = prepared(ax), np.histogram_bin_edges(entries[0], bins), []
    for i, members in enumerate(groups.values()):
        each = zip(entries, samples, members, strict=True)
        counts = [np.histogram(t[own], edges, weights=s.frequency[own])[0] for t, s, own in each]
        heights = np.mean(counts, axis=0)
        if len(groups) <= MAX_SHADED:
            ax.stairs(heights, edges, fill=True, color=line_style(i)["color"], alpha=0.12)
        lines.append(ax.stairs(heights, edges, linewidth=1.8, **line_style(i)))
    ax.set(xlabel=wrapped(wording.entry or "Time of entry", ax, 0.75), ylabel="Subjects")
    ax.locator_params(steps=[1, 2, 5, 10])
    name = by if isinstance(by, str) else ""
    add_legend(ax, lines, [wording.level(name, label) for label in groups], wording.variable(name))
    return ax
