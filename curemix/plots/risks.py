"""Risks over time: model-free, standardised and fitted."""

import numbers
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._messages import check_choice
from .._models.competing_fit import check_competing_fit
from .._models.reported import Reported
from .._report.wording import Wording
from .._risks.causes import Causes
from .._risks.curves import RiskCurves, curve_set_of
from .._risks.group_curves import GroupCurve
from .._risks.horizon import in_tail
from .._risks.standardized import Captions, Standardized, captions_of
from .._typing import Floats
from .canvas import (
    MAX_SHADED,
    add_legend,
    add_title,
    finish_risk_axes,
    first_time,
    font_size,
    line_style,
    prepared,
    wrapped,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_POINTS_FOR_A_CURVE = 3
# With fewer points than this a line is rough, so the points themselves are marked.
_POINTS_FOR_NO_MARKS = 8
_MARKERS = "os^Dv"
_MAX_TIMES = 200
# With a competing cause each time costs a pass over the rows, so fewer are drawn.
_MAX_COMPETING_TIMES = 40


def risk(
    curves: RiskCurves | Standardized,
    *,
    ci: bool | None = None,
    at_risk: bool = True,
    not_cured: bool = False,
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw risk curves, as in the paper's figure 2, or standardised risks.

    Parameters
    ----------
    curves : RiskCurves or Standardized
        Risks that were standardised at several ``times`` are drawn over time, joined by straight
        lines. At one time they are drawn against the variable: as a curve for three or more
        numeric values, and otherwise as points. Subgroups get a curve each.
    ci : bool, optional
        Shade the pointwise intervals; by default, for one or two curves.
    at_risk : bool
        Print the numbers at risk under model-free curves. At the start they are those at risk
        just after it, and a dash means that nobody in the group has entered yet. On your own
        ``ax``, use a constrained or tight layout to make room for them.
    not_cured : bool
        Draw the curves among those not seen to be cured. They select on the future, so they
        describe timing and estimate nothing; the figure says so.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    if isinstance(curves, Standardized):
        if not_cured:
            raise ValueError("not_cured is for the result of risk_curves, not standardised risks.")
        return draw_standardized(curves, ci, prepared(ax))
    if not isinstance(curves, RiskCurves):
        raise TypeError(
            "plots.risk draws the result of risk_curves or standardize. For a fit use plots.fit."
        )
    drawn = curve_set_of(curves)
    if not_cured and drawn.timing.cure_time is None:
        raise ValueError("not_cured needs curves that were made with a cure_time.")
    chosen = drawn.among_not_cured() if not_cured else drawn.curves
    shown = [(i, group) for i, group in enumerate(chosen) if group is not None]
    ax, start = prepared(ax), first_time(drawn.rows)
    end = drawn.timing.cure_time or max(group.last_seen for _, group in shown)
    lines = []
    for i, group in shown:
        steps = group.frame(_corners(group, start, end), drawn.alpha, drawn.interval)
        lines += ax.step(steps["time"], steps["risk"], where="post", linewidth=1.8, **line_style(i))
        if len(shown) <= MAX_SHADED if ci is None else ci:
            bounds = steps["time"], steps["ci_lower"], steps["ci_upper"]
            ax.fill_between(
                *bounds, step="post", color=line_style(i)["color"], alpha=0.12, linewidth=0
            )
    finish_risk_axes(ax, start, end, f"Cumulative risk ({curves.method})")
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


def _corners(group: GroupCurve, start: float, end: float) -> Floats:
    return np.concatenate([[start], group.curve.times, [min(end, group.last_seen)]])


def _numbers_at_risk(group: GroupCurve, ticks: Floats) -> list[str]:
    first = group.rows.entry[group.members].min()
    numbers = np.where(
        np.isclose(ticks, first), group.at_risk(ticks, just_after=True), group.at_risk(ticks)
    )
    return [
        "\N{EN DASH}" if tick < first and not number else f"{number:,}"
        for tick, number in zip(ticks, numbers, strict=True)
    ]


def _at_risk_strip(ax: "Axes", groups: list[GroupCurve], labels: list[str]) -> None:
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


def draw_standardized(result: Standardized, ci: bool | None, ax: "Axes") -> "Axes":
    risks, captions = result.risks, captions_of(result)
    wording, levels = captions.wording, list(dict.fromkeys(risks["level"]))
    subgroups = ["subgroup"] if "subgroup" in risks else []
    variables = {"subgroup": captions.by, "level": captions.variable}
    over_time = risks["time"].nunique() > 1
    if over_time and np.isinf(risks["time"]).any():
        raise ValueError("An infinite time cannot be drawn. Pass finite times= to standardize.")
    keys = [*subgroups, "level"] if over_time else subgroups
    series = [frame for _, frame in risks.groupby(keys, sort=False)] if keys else [risks]
    is_numeric = all(isinstance(level, numbers.Real) for level in levels)

    if over_time or (is_numeric and len(levels) >= _POINTS_FOR_A_CURVE):
        x = "time" if over_time else "level"
        shade = len(series) <= MAX_SHADED if ci is None else ci
        lines = [_curve(ax, frame.sort_values(x), x, i, shade) for i, frame in enumerate(series)]
        finish_risk_axes(ax, risks[x].min(), risks[x].max(), _y_label(captions, risks))
    else:
        lines = [_points(ax, frame, i, len(series), ci) for i, frame in enumerate(series)]
        if len(series) > 1:
            # The legend needs room above the intervals.
            ax.set_ylim(top=1.3 * ax.get_ylim()[1])
        finish_risk_axes(ax, -0.5, len(levels) - 0.5, _y_label(captions, risks))
        names = (wording.level(captions.variable, level) for level in levels)
        ax.set_xticks(range(len(levels)), [wrapped(name, ax, 0.75 / len(levels)) for name in names])
    if not over_time:
        ax.set_xlabel(wrapped(wording.variable(captions.variable), ax, 0.75))
    labels = [
        ", ".join(wording.level(variables[key], frame[key].iloc[0]) for key in keys)
        for frame in series
    ]
    add_legend(ax, lines, labels, ", ".join(wording.variable(variables[key]) for key in keys))
    return ax


def _y_label(captions: Captions, risks: pd.DataFrame) -> str:
    time, *others = risks["time"].unique()
    if others or time == np.inf or "never" in captions.title:
        return captions.title
    return f"{captions.title} by time {time:g}"


def _curve(ax: "Axes", frame: pd.DataFrame, x: str, i: int, shade: bool) -> Any:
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
    return ax.plot(places, frame["risk"], linewidth=1.8, marker=marker, markersize=4, **style)[0]


def _points(ax: "Axes", frame: pd.DataFrame, i: int, n_series: int, ci: bool | None) -> Any:
    places = np.arange(len(frame)) + 0.6 * (i - (n_series - 1) / 2) / n_series
    colour = line_style(i)["color"]
    if ci is None or ci:
        ax.vlines(places, frame["ci_lower"], frame["ci_upper"], color=colour, linewidth=1.6)
    return ax.plot(places, frame["risk"], _MARKERS[i % len(_MARKERS)], color=colour)[0]


def fit(results: Any, by: Any = None, *, cause: str = "event", ax: "Axes | None" = None) -> "Axes":
    """Draw the fitted risk of each group over its Kaplan-Meier or Aalen-Johansen risk.

    Both cover only the time in which somebody in the group is under observation.

    Parameters
    ----------
    results : CurePHResults or CompetingRisks
        For competing risks both curves are read at about 40 times, and ``id`` is not supported.
    by : str or array_like, optional
        As in `CurePHResults.check_fit`.
    cause : {"event", "competing"}
        For competing risks, the cause to draw.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    reported = Reported.of(results)
    if len(reported.fits) > 1:
        raise TypeError("Each imputed table has its own fit. Draw one, as in pooled.results[0].")
    check_choice("cause", cause, ("event", "competing") if reported.competing else ("event",))
    study = reported.study
    start, end = first_time(study.rows), study.timing.cure_time or study.rows.exit.max()
    rows = reported.studies[0 if cause == "event" else 1].rows
    times = np.unique(rows.exit[rows.event])
    step = int(np.ceil(len(times) / (_MAX_COMPETING_TIMES if reported.competing else _MAX_TIMES)))
    times = np.unique([start, *times[::step], times[-1], end])
    times = times[~in_tail(study, times)]
    if reported.competing is None:
        method, table = "Kaplan-Meier", results.check_fit(by, times=times)
    else:
        causes = Causes([*reported.fits, reported.competing])
        method, table = "Aalen-Johansen", check_competing_fit(causes, by, cause, times)

    ax, lines, labels = prepared(ax), [], []
    wording, name = Wording.of(study), by if isinstance(by, str) else ""
    for i, first in enumerate(range(0, len(table), len(times))):
        group, style = table.iloc[first : first + len(times)], line_style(i)
        ax.step(times, group["observed"], where="post", linewidth=0.8, **style)
        lines += ax.step(times, group["fitted"], where="post", linewidth=2.2, **style)
        labels.append(wording.level(name, group["group"].iloc[0]))
    what = "Cumulative risk" if cause == "event" else "Cumulative risk of the competing cause"
    finish_risk_axes(ax, start, end, what)
    add_title(ax, f"Fitted (thick) and {method} (thin)")
    add_legend(ax, lines, labels, wording.variable(name))
    return ax
