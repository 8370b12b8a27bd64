"""The axes, line styles, labels and legends that all the figures share."""

import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._data.rows import Rows
from .._messages import Finding
from .._report.wording import Wording
from .._typing import Axes
from ..exceptions import RefusalError

# The colours come from the palette of Okabe and Ito.
COLOURS = ("#0072B2", "#E69F00", "#000000", "#56B4E9", "#D55E00", "#009E73", "#CC79A7")
_DASHES = ("-", "--", ":", "-.")
# More shaded areas than this cannot be told apart.
MAX_SHADED = 2
_DEFAULT_INCHES, _NARROW_INCHES = 6.4, 4.5
_EMS_PER_CHARACTER = 0.56


def prepared(ax: Axes | None, height: float = 4.4) -> Axes:
    """The user's axes or new ones, with type that suits their width."""
    if ax is None:
        try:
            from matplotlib import pyplot
        except ImportError as error:
            raise ImportError(
                "Plots need matplotlib. Install it, or install curemix with the extra 'plot'."
            ) from error
        ax = pyplot.subplots(figsize=(_DEFAULT_INCHES, height), layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    if is_narrow(ax):
        ax.tick_params(labelsize=font_size(ax))
        for label in (ax.xaxis.label, ax.yaxis.label):
            label.set_fontsize(font_size(ax))
    return ax


def _inches(ax: Axes | None) -> float:
    """The width of the axes together with their labels."""
    if ax is None:
        return _DEFAULT_INCHES
    if (cell := ax.get_subplotspec()) is None:
        return float(ax.bbox.width / ax.figure.dpi)
    share = len(cell.colspan) / cell.get_gridspec().ncols
    return float(share * ax.figure.bbox.width / ax.figure.dpi)


def is_narrow(ax: Axes | None) -> bool:
    return _inches(ax) < _NARROW_INCHES


def font_size(ax: Axes | None) -> float:
    return 7.0 if is_narrow(ax) else 10.0


def wrapped(text: Any, ax: Axes | None, share: float) -> str:
    """Break a label into lines that take at most a ``share`` of the figure's width."""
    characters = int(72 * share * _inches(ax) / (_EMS_PER_CHARACTER * font_size(ax)))
    # Matplotlib would read text between dollar signs as mathematics.
    return textwrap.fill(str(text), max(characters, 8)).replace("$", r"\$")


def line_style(i: int) -> dict[str, Any]:
    return {"color": COLOURS[i % len(COLOURS)], "linestyle": _DASHES[i % len(_DASHES)]}


def add_title(ax: Axes, title: str) -> None:
    ax.set_title(wrapped(title, ax, 0.75), loc="left", fontsize=font_size(ax))


def mark_warnings(ax: Axes, warnings: Sequence[Finding], side: Any = "right") -> None:
    """A figure travels without its summary, so it says that there is something to read."""
    if warnings:
        ax.set_title("See the warnings", loc=side, fontsize=7, color="0.4")


def add_legend(ax: Axes, lines: list[Any], labels: list[str], title: str) -> None:
    if len(labels) < 2:
        return
    size = font_size(ax)
    # Labels go in afterwards, since matplotlib hides any that starts with an underscore.
    legend = ax.legend(lines, ["-"] * len(lines), frameon=False, handlelength=2.6, fontsize=size)
    legend.set_title(wrapped(title, ax, 0.4))
    legend.get_title().set_fontsize(size)
    for line, text, label in zip(lines, legend.get_texts(), labels, strict=True):
        line.set_label(wrapped(label, ax, 0.35))
        text.set_text(wrapped(label, ax, 0.35))


def first_time(rows: Rows) -> float:
    """Where the curves begin: nothing is known of the time before anyone has entered."""
    first = max(float(rows.entry.min()), 0.0)
    return first if first > 0.05 * rows.exit[rows.event].max() else 0.0


def finish_risk_axes(
    ax: Axes, wording: Wording, start: float, end: float, label: str, is_chance: bool = True
) -> None:
    from matplotlib import ticker

    ax.set(
        xlabel=wrapped(wording.time or "Time", ax, 0.75),
        ylabel=wrapped(label, ax, 0.55),
        xlim=(start, end),
    )
    ax.xaxis.set_major_locator(
        ticker.MaxNLocator(5 if is_narrow(ax) else 7, steps=[1, 2, 4, 5, 10])
    )
    ax.yaxis.set_major_locator(ticker.MaxNLocator(6, steps=[1, 2, 5, 10]))
    ax.set_ylim(0, min(ax.get_ylim()[1], 1.02 if is_chance else np.inf))
    if is_chance:
        ax.yaxis.set_major_formatter(lambda risk, _: f"{100 * risk:g}%")


def panels(ax: Axes, number: int) -> list[Axes]:
    """Divide the place of ``ax`` into panels, of which it becomes the first."""
    if (place := ax.get_subplotspec()) is None:
        raise RefusalError(
            "bad_argument", "To be divided into panels, ax must come from plt.subplots."
        )
    cells = place.subgridspec(1, number)
    ax.set_subplotspec(cells[0])
    others = [ax.figure.add_subplot(cells[i], sharey=ax) for i in range(1, number)]
    for other in others:
        other.tick_params(labelleft=False)
    return [prepared(panel) for panel in (ax, *others)]
