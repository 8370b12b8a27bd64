"""The tables that a summary of model-free curves has beside its risks."""

import numpy as np
import pandas as pd

from .._data.causes import named_endings
from .._report.tables import TextTable, bounds_header
from ..exceptions import RefusalError
from .curve_measures import curves_for, medians_of
from .logrank_test import logrank_test_of, notes_of_test, table_of_test
from .observed_groups import ObservedGroups


def flow_table(observed: ObservedGroups, counts: pd.DataFrame) -> TextTable:
    heading, wording = observed.heading, observed.wording
    competing = list(named_endings(observed.rows, observed.names)) or ["competing"]
    outcomes = ("used", "events", "undated", *competing, "cured", "censored")
    shown = [outcome for outcome in outcomes if outcome in counts]
    if observed.timing.cure_time is None and "cured" in shown:
        # Nobody can be seen to be cured, and a count of 0 would read as a finding.
        shown.remove("cured")
    flow = [
        [wording.level(heading, group), *(f"{n:,}" for n in row)]
        for group, *row in counts[shown].itertuples()
    ]
    own = {key: wording.ending(key, observed.outcomes) for key in ("cured", "censored")}
    header = [own.get(outcome) or outcome.removeprefix("competing.") for outcome in shown]
    return TextTable(flow[: len(observed.risks)], [wording.variable(heading), *header])


def time_or_not_reached(time: float, decimals: int = 3) -> str:
    return "not reached" if time == np.inf else f"{time:.{decimals}f}"


def medians_and_test(observed: ObservedGroups, cause: str) -> tuple[list[TextTable], list[str]]:
    """The tables of the medians, if any is reached, and of the log-rank test, with its notes."""
    heading, wording, tables = observed.heading, observed.wording, []
    medians = medians_of(
        curves_for(observed, "median", cause), list(observed.risks), observed.alpha
    )
    if np.isfinite(medians[:, 0]).any():
        rows = [
            [wording.level(heading, group), *map(time_or_not_reached, own)]
            for group, own in zip(observed.risks, medians, strict=True)
        ]
        header = [wording.variable(heading), "median", *bounds_header(observed.alpha)]
        tables.append(TextTable(rows, header))
    if len(observed.risks) == 1:
        return tables, []
    try:
        test = logrank_test_of(observed, cause, ())
    except RefusalError as error:
        return tables, [error.words]
    return [*tables, table_of_test(test)], list(notes_of_test(test))
