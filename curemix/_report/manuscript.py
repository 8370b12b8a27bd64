"""What the tables for a manuscript have in common."""

from dataclasses import dataclass

import pandas as pd

from .tables import Report, Reportable, TextTable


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
