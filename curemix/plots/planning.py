"""The power of a planned study against its size."""

from typing import Any

import numpy as np

from .._typing import Axes
from .._workflows.planning import FEWEST_EVENTS, StudyDesign, power_by_formula, size_by_formula
from .canvas import add_legend, add_title, line_style, prepared


def power(design: StudyDesign, ratios: Any, *, ax: Axes | None = None) -> Axes:
    """Draw the power against the number of exposed subjects, until every line passes 90%.

    Parameters
    ----------
    design : StudyDesign
    ratios : float or list of float
        Each risk ratio gets a line. It is thin where the formula is rough, with few events.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    ratios, lines = np.atleast_1d(ratios), []
    sizes = np.linspace(0, 1.1 * size_by_formula(design, ratios, 0.9).max(), 201)[1:]
    curves, ax = power_by_formula(design, sizes, ratios[:, None]), prepared(ax)
    for i, (chance, is_rough) in enumerate(zip(*curves, strict=True)):
        ax.plot(sizes, chance, linewidth=0.6, **line_style(i))
        lines += ax.plot(sizes, np.where(is_rough, np.nan, chance), linewidth=2, **line_style(i))
    ax.set(xlabel="Exposed subjects enrolled", ylabel="Power", xlim=(0, sizes[-1]), ylim=(0, 1.02))
    ax.yaxis.set_major_formatter(lambda share, _: f"{share:.0%}")
    ax.axhline(0.8, color="0.8", linewidth=0.8, zorder=0)
    add_title(ax, f"Thin: under {FEWEST_EVENTS} events are expected in a group")
    add_legend(ax, lines, [f"{ratio:g}" for ratio in ratios], "Risk ratio")
    return ax
