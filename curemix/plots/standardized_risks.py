"""Standardised risks, over time or against the value of the variable."""

import numbers
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._risks.standardized import Captions, Standardized, captions_of
from .canvas import MAX_SHADED, add_legend, finish_risk_axes, line_style, wrapped

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_POINTS_FOR_A_CURVE = 3
# With fewer points than this a line is rough, so the points themselves are marked.
_POINTS_FOR_NO_MARKS = 8
_MARKERS = "os^Dv"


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
