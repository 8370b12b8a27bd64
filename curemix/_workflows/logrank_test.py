"""The log-rank test of model-free curves, as the user sees it."""

from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd

from .._messages import Finding, with_warnings
from .._report.tables import Report, Reportable, TextTable, number, p_value
from .._risks.logrank import logrank
from .observed_groups import ObservedGroups


@dataclass(frozen=True, repr=False, eq=False)
class LogRankTest(Reportable):
    """The test that the groups have one hazard, from `RiskCurves.logrank_test`.

    Attributes
    ----------
    statistic : float
        The chi-squared statistic.
    df : int
        One less than the number of groups that are at risk at some event.
    pvalue : float
        With fewer than 50 clusters, or with imputed tables, it is from an F distribution.
    table : DataFrame
        Each ``group``'s ``observed`` and ``expected`` events. Sampling weights are scaled to a mean
        of 1. For net survival these are the weighted excess deaths.
    """

    statistic: float
    df: int
    pvalue: float
    table: pd.DataFrame
    _labels: Sequence[str] = ()
    _notes: Sequence[str] = ()

    def summary(self) -> Report:
        """Tabulate the events and the test as a statsmodels ``Summary``."""
        heading, *labels = self._labels
        counts = self.table[["observed", "expected"]].to_numpy()
        rows = [
            [name, *(f"{n:,.1f}" for n in own)] for name, own in zip(labels, counts, strict=True)
        ]
        tables = [TextTable(rows, [heading, "observed", "expected"]), table_of_test(self)]
        return Report("Log-rank test", tables, list(self._notes))


def table_of_test(test: LogRankTest) -> TextTable:
    row = ["log-rank", number(test.statistic), str(test.df), p_value(test.pvalue)]
    return TextTable([row], ["test", "chi2", "df", "P"])


def notes_of_test(test: LogRankTest) -> Sequence[str]:
    return test._notes


def logrank_test_of(whole: ObservedGroups, cause: str, findings: Sequence[Finding]) -> LogRankTest:
    observed, notes = whole.of_cause(cause), []
    found = logrank(list(observed.risks.values()), observed.life_table)
    if cause == "neither":
        notes.append("The log-rank test compares the hazards of all the causes together.")
    elif whole.rows.competing is not None:
        notes.append(
            f"The log-rank test compares the cause-specific hazards of {whole.words_for(cause)}. "
            "The risks also depend on the other causes, so compare those with contrasts()."
        )
    if observed.life_table is not None:
        notes.append("The log-rank test compares excess hazards, with Pohar Perme's weights.")
    if found.is_robust:
        notes.append("The log-rank test has a robust variance.")
    notes += [finding.note for finding in findings if finding.is_warning]
    groups, wording, heading = list(observed.risks), observed.wording, observed.heading
    table = pd.DataFrame({"group": groups, "observed": found.observed, "expected": found.expected})
    labels = [wording.variable(heading), *(wording.level(heading, group) for group in groups)]
    table = with_warnings(table, findings)
    return LogRankTest(found.statistic, found.df, found.pvalue, table, labels, notes)
