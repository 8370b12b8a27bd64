"""The tables of the tests of a model's assumptions."""

from dataclasses import dataclass

import pandas as pd

from .summary import table_of_tests
from .tables import Report, Reportable, TextTable, number, p_value


@dataclass(frozen=True, repr=False, eq=False)
class EntryTests(Reportable):
    """Tests of independent entry, from `CurePHResults.test_entry`.

    Attributes
    ----------
    table : DataFrame
        The rows ``trend`` and ``recent``, with the ``odds_ratio``, its 95% limits ``ci_lower`` and
        ``ci_upper``, the Wald chi-square ``statistic`` and its ``pvalue``.
    window : float
        How long after entry counts as recent.
    """

    table: pd.DataFrame
    window: float
    _notes: tuple[str, ...]

    def summary(self) -> Report:
        """Tabulate the tests as a statsmodels ``Summary``."""
        rows = [
            [str(name), *map(number, values), p_value(pvalue)]
            for name, *values, pvalue in self.table.itertuples()
        ]
        notes = [
            "trend: the odds ratio for entering one unit of time later.",
            f"recent: the odds ratio for a time of {self.window:g} after entry. It is above 1 if "
            "subjects enrol because the event has begun; then compare fits with entry_lag=.",
            "If entry is independent of the outcome, both are 1. They are tests, not effects.",
            *self._notes,
        ]
        header = ["", "OR", "[0.025", "0.975]", "chi2", "P>chi2"]
        return Report("Tests of independent entry", [TextTable(rows, header)], notes)


@dataclass(frozen=True, repr=False, eq=False)
class ScoreTests(Reportable):
    """Tests of proportional hazards, from `CurePHResults.test_proportional_hazards`.

    Attributes
    ----------
    table : DataFrame
        ``statistic``, ``pvalue`` and ``df_constraint`` for each latency term, then ``"overall"``.
    transform : str
        The function of time with which the effects were allowed to change.
    """

    table: pd.DataFrame
    transform: str
    _corrected: bool = False
    _words: dict[str, str] | None = None

    def summary(self) -> Report:
        """Tabulate the tests as a statsmodels ``Summary``."""
        note = (
            "Null hypothesis: the hazard ratio among the susceptible is constant, against a "
            f"trend in time (transform={self.transform!r}). A small p-value says that it changes."
        )
        notes = [note]
        if self._corrected:
            notes.append(
                "The events are few, so the statistics have a small-sample correction. The test "
                "then has little power, and a large p-value is weak evidence of a constant ratio."
            )
        if self.table["pvalue"].isna().any():
            notes.append("A term is not tested if one of its levels has no events.")
        table = table_of_tests(self.table.rename(index=self._words or {}), "")
        return Report("Score tests of proportional hazards", [table], notes)
