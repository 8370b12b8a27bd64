"""Draw a forest: blocks of rows, each with a label, an interval, and the same in figures."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._typing import Axes, Floats
from .canvas import COLOURS, font_size, is_narrow, prepared, wrapped

_MARKS = {"incidence": ("o", COLOURS[0]), "latency": ("s", COLOURS[2])}
# A ratio beyond these would squeeze all the others into a point, so it ends in an arrow.
_SMALLEST, _LARGEST = 1e-3, 1e3
# So would a difference of more than this many times the usual size.
_MOST_TIMES_USUAL = 50


@dataclass(frozen=True)
class Row:
    """The ``text`` at the right, and any estimate and two limits that are drawn as ``values``."""

    label: str
    text: str
    values: Floats | None = None
    only_the_prior: bool = False
    is_reference: bool = False


@dataclass(frozen=True)
class Block:
    """Rows under a heading. They have the marks of one ``part`` of the model."""

    heading: str
    part: str
    rows: list[Row]


def draw_forest(
    blocks: list[Block], caption: Sequence[str], ax: Axes | None, of_ratios: bool = True
) -> Axes:
    """Ratios have a log axis with a line at 1, and differences a plain one with a line at 0."""
    rows = [row for block in blocks for row in block.rows]
    label = "\n".join(wrapped(line, ax, 0.7) for line in caption)
    height = sum(_height(_label(row, ax)) for row in rows)
    height += sum(0.5 + _height(_heading(block, ax)) for block in blocks)
    ax = prepared(ax, height=1.1 + 0.27 * height + 0.17 * label.count("\n"))
    no_effect = 1.0 if of_ratios else 0.0
    values = np.concatenate([[no_effect], *(row.values for row in rows if row.values is not None)])
    (_log_axis if of_ratios else _plain_axis)(ax, values)
    _draw_blocks(ax, blocks)
    ax.axvline(no_effect, color="0.6", linewidth=0.8, zorder=0)
    ax.set_xlabel(label)
    return ax


def _label(row: Row, ax: Axes | None) -> str:
    return wrapped(row.label, ax, 0.35)


def _heading(block: Block, ax: Axes | None) -> str:
    return wrapped(block.heading, ax, 0.58 if is_narrow(ax) else 0.65)


def _height(text: str) -> float:
    """The height of a row with this text, in rows of one line."""
    return 1 + 0.65 * text.count("\n")


def _log_axis(ax: Axes, values: Floats) -> None:
    from matplotlib import ticker

    inside = values[(values >= _SMALLEST) & (values <= _LARGEST)]
    margin = max((inside.max() / inside.min()) ** 0.06, 1.01)
    low = inside.min() / (2 * margin if (values < _SMALLEST).any() else margin)
    high = inside.max() * (2 * margin if (values > _LARGEST).any() else margin)
    ax.set(xscale="log", xlim=(low, high))
    if high / low < 5:
        ax.xaxis.set_major_locator(
            ticker.MaxNLocator(4 if is_narrow(ax) else 6, steps=[1, 2, 5, 10])
        )
    else:
        steps = (1, 2, 5) if high / low < (40 if is_narrow(ax) else 500) else (1,)
        base = 100 if is_narrow(ax) and high / low > 1e5 else 10
        ax.xaxis.set_major_locator(ticker.LogLocator(base, steps, numticks=20))
    ax.xaxis.set_major_formatter("{x:g}")
    ax.xaxis.set_minor_locator(ticker.NullLocator())


def _plain_axis(ax: Axes, values: Floats) -> None:
    from matplotlib import ticker

    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    farthest = _MOST_TIMES_USUAL * np.median(sizes) if len(sizes) else 0.0
    inside = values[np.abs(values) <= farthest]
    span = np.ptp(inside) or 1.0
    low = inside.min() - span * (0.25 if (values < -farthest).any() else 0.06)
    high = inside.max() + span * (0.25 if (values > farthest).any() else 0.06)
    ax.set_xlim(low, high)
    ax.xaxis.set_major_locator(ticker.MaxNLocator(4 if is_narrow(ax) else 6, steps=[1, 2, 5, 10]))


def _draw_blocks(ax: Axes, blocks: list[Block]) -> None:
    text_style: Any = {"transform": ax.get_yaxis_transform(), "va": "center"}
    text_style["fontsize"] = min(font_size(ax), 9)
    ticks, labels, top = [], [], 0.0
    for block in blocks:
        heading = _heading(block, ax)
        box = {"facecolor": "white", "edgecolor": "none", "pad": 1}
        middle = top + 0.2 + _height(heading) / 2
        # Left in the layout, a heading that is wider than the axes would make them shrink.
        ax.text(0, middle, heading, weight="bold", bbox=box, in_layout=False, **text_style)
        top += 0.3 + _height(heading)
        for row in block.rows:
            labels.append(_label(row, ax))
            ticks.append(top + _height(labels[-1]) / 2)
            top += _height(labels[-1])
            _draw_row(ax, row, block.part, ticks[-1])
            ax.text(1.05, ticks[-1], row.text, **text_style)
    ax.set_ylim(top + 0.2, 0)
    ax.set_yticks(ticks, labels)
    ax.tick_params(axis="y", length=0, pad=6)
    ax.spines["left"].set_visible(False)


def _draw_row(ax: Axes, row: Row, part: str, y: float) -> None:
    marker, colour = _MARKS[part]
    size = 0.6 * font_size(ax)
    if row.is_reference:
        ax.scatter(1, y, s=size**2, c="white", marker=marker, edgecolors=colour, zorder=3)
    if row.values is None or np.isnan(row.values[0]):
        return
    colour = "0.6" if row.only_the_prior else colour
    estimate, lower, upper = row.values
    low, high = ax.get_xlim()
    ax.plot(np.clip([lower, upper], low, high), [y, y], color=colour, linewidth=1.6)
    if low <= estimate <= high:
        ax.plot(estimate, y, marker=marker, color=colour, markersize=size)
    for is_cut, end, arrow in ((row.values < low, low, "<"), (row.values > high, high, ">")):
        if is_cut.any():
            ax.plot(end, y, marker=arrow, color=colour, markersize=size, clip_on=False)
