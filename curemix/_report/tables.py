"""statsmodels' table and summary types, rendered so that users' text stays text."""

import csv
import io
import math
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.iolib import summary2
from statsmodels.iolib.summary import Summary
from statsmodels.iolib.table import SimpleTable

from .._messages import with_bare_method_names
from .._stored import Stored
from . import web
from .latex import breakable, tabulars
from .text import USUAL_WIDTH, Panel, on_the_page, wrap

_NUMBER = re.compile(r"-?(\d+\.?\d*(e[-+]?\d+)?|inf)( \([^()]*\))?")


class TextTable(SimpleTable):
    """Rows of text under an optional title and header. Columns in ``left`` hold labels.

    It holds every column, but if those do not fit on a page it is shown in several panels.
    """

    def __init__(
        self,
        rows: Iterable[Sequence[str]],
        header: Sequence[str] | None = None,
        title: str = "",
        left: Sequence[int] = (0,),
    ) -> None:
        lines = [*([header] if header else []), *rows]
        self.lines = [[" ".join(cell.splitlines()) for cell in line] for line in lines]
        self.has_header, self.left = header is not None, left
        self.widths = [max(map(len, column)) for column in zip(*self.lines, strict=True)]
        super().__init__(self.lines, title=title)

    @property
    def _panels(self) -> list[Panel]:
        return on_the_page(self.lines, self.widths, self.left, self.has_header)

    @property
    def width(self) -> int:
        return max(panel.width for panel in self._panels)

    def as_text(self, width: int = 0, **ignored: Any) -> str:
        width = max(width, self.width)
        text = f"\n{'=' * width}\n".join(panel.as_text(width) for panel in self._panels)
        return "\n".join([*(wrap(self.title, width) if self.title else []), text])

    def as_html(self, **ignored: Any) -> str:
        first, *others = self._panels
        return "\n".join([web.table(first, self.title), *(web.table(each, "") for each in others)])

    def as_latex_tabular(self, center: bool = True, **ignored: Any) -> str:
        body = ["\n\n{\\medskip}\n".join(tabulars(self.lines, self.left, self.has_header))]
        if self.title:
            body.insert(0, rf"\textbf{{{breakable(self.title)}}}{{\par\nopagebreak\smallskip}}")
        return _centred("\n".join(body)) if center else "\n".join(body)

    def as_csv(self, **ignored: Any) -> str:
        # statsmodels does not quote a comma, and neither library disarms a formula.
        return _csv([*([[self.title]] if self.title else []), *self.lines])


def line_up(tables: Sequence[TextTable]) -> None:
    """Give tables with the same columns the same widths."""
    widths = [max(column) for column in zip(*(table.widths for table in tables), strict=True)]
    for table in tables:
        table.widths = widths


class Report(Stored, Summary):
    """A title, tables and notes."""

    def __init__(self, title: str, tables: Sequence[TextTable], notes: Sequence[str] = ()) -> None:
        super().__init__()
        self.title, self.tables = title, list(tables)
        self.extra_txt = "\n".join(notes) or None

    @property
    def _notes(self) -> list[str]:
        return (self.extra_txt or "").splitlines()

    @property
    def _tables(self) -> list[TextTable]:
        """statsmodels' methods add tables of their own kind."""
        return [
            table
            if isinstance(table, TextTable)
            else TextTable(
                [[str(cell) for cell in row.data] for row in table], None, table.title or ""
            )
            for table in self.tables
        ]

    def as_text(self) -> str:
        width = max([USUAL_WIDTH, *(table.width for table in self._tables)])
        parts = [line.center(width).rstrip() for line in wrap(self.title, width, indent="")]
        for table in self._tables:
            parts += ["=" * width, table.as_text(width=width)]
        notes = (line for note in self._notes for line in wrap(note, width))
        return "\n".join([*parts, "=" * width, *notes])

    def as_html(self) -> str:
        title, notes = web.paragraph(self.title, is_title=True), map(web.paragraph, self._notes)
        return "\n".join([title, *(table.as_html() for table in self._tables), *notes])

    def as_latex(self) -> str:
        first, *others = [table.as_latex_tabular(center=False) for table in self._tables] or [""]
        # The title shares the first table's block, so that no page ends between them.
        title = rf"\textbf{{{breakable(self.title)}}}{{\par\nopagebreak\medskip}}"
        blocks = map(_centred, [f"{title}\n{first}", *others])
        notes = (rf"{{\raggedright{{}}{breakable(note)}\par}}" for note in self._notes)
        return "\n\n".join([*blocks, *notes])

    def as_csv(self) -> str:
        tables = (table.as_csv() for table in self._tables)
        return "\n".join([_csv([[self.title]]), *tables, _csv([note] for note in self._notes)])


class FrameReport(Stored, summary2.Summary):
    """statsmodels' second kind of summary, whose ``tables`` are data frames."""

    def __init__(self, report: Report, frames: Sequence[pd.DataFrame]) -> None:
        super().__init__()
        self._own, self._n_own, self.title = report.tables, len(frames), report.title
        for frame in frames:
            self.add_df(frame)
        self.extra_txt = (report.extra_txt or "").splitlines()

    @property
    def _report(self) -> Report:
        """The summary, with whatever the user has added to it."""
        added = []
        for frame, shown in list(zip(self.tables, self.settings, strict=True))[self._n_own :]:
            text = frame.to_csv(**{key: shown[key] for key in ("index", "header", "float_format")})
            first, *others = csv.reader(io.StringIO(text))
            added.append(
                TextTable(others, first) if shown["header"] else TextTable([first, *others])
            )
        return Report(self.title or "", [*self._own, *added], self.extra_txt)

    def as_text(self) -> str:
        return self._report.as_text()

    def as_html(self) -> str:
        return self._report.as_html()

    def as_latex(self, label: str = "") -> str:
        return self._report.as_latex() + (rf"\label{{{label}}}" if label else "")


class Reportable(Stored):
    """An object that prints, and shows in a notebook, as its summary."""

    def summary(self) -> Report:
        raise NotImplementedError

    def __repr__(self) -> str:
        return self.summary().as_text()

    def _repr_html_(self) -> str:
        return self.summary().as_html()

    def _repr_latex_(self) -> str:
        return self.summary().as_latex()


def _centred(latex: str) -> str:
    return "\n".join([r"\begin{center}", latex, r"\end{center}"])


def _csv(lines: Iterable[Sequence[str]]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(for_csv, line) for line in lines)
    return text.getvalue()


def number(value: float, decimals: int = 3) -> str:
    """Fixed decimals, unless they would hide the value or fill the line."""
    if math.isnan(value):
        return ""
    if value != 0 and not 10.0**-decimals <= abs(value) < 1e5:
        return f"{value:.1e}"
    return f"{value if value else 0.0:.{decimals}f}"


def p_value(value: float) -> str:
    return "<0.001" if value < 0.001 else number(value)


def ratio_text(value: float, digits: int = 2) -> str:
    """Fixed decimals, unless they would hide the ratio or fill the line."""
    if 10.0**-digits <= value < 1000:
        return f"{value:.{digits}f}"
    return f"{value:.{max(digits - 1, 1)}g}"


def ratio_with_interval(ratio: float, lower: float, upper: float, *, digits: int = 2) -> str:
    return with_interval((ratio, lower, upper), lambda value: ratio_text(value, digits))


def with_interval(values: Iterable[float], text: Callable[[float], str]) -> str:
    """An estimate and its two limits, each written as ``text`` writes it."""
    estimate, lower, upper = values
    if math.isnan(estimate):
        return "undefined"
    if math.isnan(lower):
        return f"{text(estimate)} (no interval)"
    return f"{text(estimate)} ({text(lower)} to {text(upper)})"


def fixed(value: float, decimals: int) -> str:
    """Adding 0 turns a rounded -0.0 into 0.0."""
    return f"{np.round(value, decimals) + 0.0:.{decimals}f}"


def for_csv(text: str) -> str:
    """Put a quote before text that a spreadsheet would run as a formula."""
    runs = text.lstrip().startswith(("=", "+", "-", "@")) and not _NUMBER.fullmatch(text)
    return "'" + text if runs else text


def bounds_header(alpha: float) -> list[str]:
    return [f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]


def time_text(time: float) -> str:
    return "ever" if time == np.inf else f"{time:g}"


@with_bare_method_names
@dataclass(frozen=True, repr=False, eq=False)
class ManuscriptTable(Reportable):
    """Numbers in ``table``, and the same as formatted cells with a ``title`` and ``notes``."""

    table: pd.DataFrame
    title: str
    notes: tuple[str, ...]
    _cells: pd.DataFrame

    def to_frame(self) -> pd.DataFrame:
        """Give the formatted cells as text, for Word or a spreadsheet. The index means nothing."""
        return self._cells.copy()

    def _lines(self) -> list[list[str]]:
        """The header, and then the rows, as they are displayed."""
        return [list(self._cells.columns), *self._cells.to_numpy().tolist()]

    def summary(self) -> Report:
        """Give the table and its notes as a statsmodels ``Summary``."""
        header, *rows = self._lines()
        return Report(self.title, [TextTable(rows, header)], self.notes)

    def as_text(self) -> str:
        """Give the table as plain text."""
        return self.summary().as_text()

    def as_html(self) -> str:
        """Give the table as HTML."""
        return self.summary().as_html()

    def as_latex(self) -> str:
        """Give the table as LaTeX that needs no package."""
        return self.summary().as_latex()

    def as_csv(self) -> str:
        """Give the cells of `to_frame` as CSV, with the header first and the notes last."""
        lines = TextTable(self._cells.to_numpy().tolist(), list(self._cells.columns)).as_csv()
        return lines + "\n" + TextTable([[note] for note in self.notes]).as_csv()
