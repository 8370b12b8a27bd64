"""Model-free risk curves, over their numbers at risk."""

from typing import TYPE_CHECKING, Any

import numpy as np

from .._risks.curves import RiskCurves, curve_set_of
from .._risks.group_curves import GroupCurve
from .._risks.standardized import Standardized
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
from .standardized_risks import draw_standardized

if TYPE_CHECKING:
    from matplotlib.axes import Axes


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
