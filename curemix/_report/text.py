"""Tables as plain text that fits a page.

statsmodels sizes each table alone, where those of a summary must share one width, and it never
wraps a cell.
"""

import textwrap
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from itertools import zip_longest

import numpy as np

from .columns import Lines, is_heading, longest, narrowed, only, panels, without_headings

USUAL_WIDTH, MOST_WIDTH = 78, 100
_GAP = 2
# A label that is longer than this may wrap. Another cell has room for an estimate and its interval.
_LABEL, _CELL = 24, 42
# A column's title may wrap to this width, if its cells and its words allow.
_TITLE = 10


@dataclass(frozen=True)
class Panel:
    """Columns that fit on a page together. Those in ``left`` hold labels."""

    lines: Lines
    widths: Sequence[int]
    left: Collection[int]
    has_header: bool
    least_gap: int = 1

    @property
    def width(self) -> int:
        return max(USUAL_WIDTH, sum(self.widths) + self.least_gap * (len(self.widths) - 1))

    def as_text(self, width: int) -> str:
        widths, gaps = list(self.widths), len(self.widths) - 1
        gap = min((width - sum(widths)) // max(gaps, 1), 4 if self.has_header else USUAL_WIDTH)
        # The spare room goes to the labels, unless that would put them far from their numbers.
        spare = width - sum(widths) - gap * gaps
        widths[0] += spare if spare < 20 else 0
        text, rows = [], self.lines
        if self.has_header:
            header, *rows = rows
            text += [*self._row(header, widths, gap, is_header=True), "-" * width]
        for row in rows:
            text += wrap(row[0], width) if is_heading(row) else self._row(row, widths, gap)
        return "\n".join(text)

    def _row(
        self, cells: Sequence[str], widths: Sequence[int], gap: int, is_header: bool = False
    ) -> Iterator[str]:
        """The lines of a row. A title that wraps stands on the rule, and other cells hang."""
        indent = "" if is_header else "  "
        parts = [wrap(cell, size, indent) for cell, size in zip(cells, widths, strict=True)]
        if is_header:
            height = max(map(len, parts))
            parts = [[""] * (height - len(own)) + own for own in parts]
        for line in zip_longest(*parts, fillvalue=""):
            padded = (
                cell.ljust(size) if i in self.left else cell.rjust(size)
                for i, (cell, size) in enumerate(zip(line, widths, strict=True))
            )
            yield (" " * gap).join(padded).rstrip()


def wrap(text: str, width: int, indent: str = "  ") -> list[str]:
    """The lines of a text. Those after the first have its own indent, and this one too."""
    if len(text) <= width:
        return [text]
    own = "  " if text.startswith(" ") else ""
    return textwrap.wrap(text, width, subsequent_indent=own + indent, break_on_hyphens=False)


def on_the_page(
    lines: Lines, widths: Sequence[int], left: Collection[int], has_header: bool
) -> list[Panel]:
    """A table whose columns have these natural widths, in panels that fit the page.

    If it is too wide, its titles and labels wrap. If it is still too wide, it is divided.
    """
    if (whole := Panel(lines, widths, left, has_header)).width <= MOST_WIDTH:
        return [whole]
    cells = without_headings(lines[has_header:]) or lines
    # A heading runs across the table, so it does not widen the first column.
    natural = np.array([longest([*lines[:has_header], *cells])[0], *widths[1:]])
    most = [_LABEL if i in left else _CELL for i in range(len(widths))]
    least = np.maximum(longest(cells), longest(lines[:has_header] or cells, r"\s"))
    least = np.clip(least, _TITLE, most).clip(max=natural)
    fitted = []
    for columns in panels(least + _GAP, left, MOST_WIDTH + _GAP):
        room = MOST_WIDTH - _GAP * (len(columns) - 1)
        own = narrowed(natural[columns], least[columns], room)
        # Only a table with many columns of labels is still too wide.
        own = narrowed(own, np.full(len(own), _TITLE // 2), room)
        own_left = [place for place, i in enumerate(columns) if i in left]
        fitted.append(Panel(only(lines, columns), own.tolist(), own_left, has_header, _GAP))
    return fitted
