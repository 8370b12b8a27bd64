"""The flow of subjects from the user's table to the analysis."""

from typing import Any

import numpy as np
import pandas as pd

from .._data.table import Table
from .._data.tally import DROPPED
from .._fitting.study import Study
from .._report.notes import rows_left_out
from .._report.wording import Wording
from .._risks.grouping import Sample, groups_by
from ..exceptions import RefusalError
from .description import Description, studies_of
from .endings import outcome_words, outcomes_of, reasons_left_out


def flow(model: Any, by: Any = None) -> Description:
    """Count the subjects in the data, those left out for each reason, and how the others ended.

    Parameters
    ----------
    model : CurePH, CurePHResults, PooledResults or CompetingRisks
        For pooled results the counts are means over the imputed tables. The rows that were left
        out are not saved, so results that were saved or copied cannot be split ``by`` anything.
    by : str or array_like, optional
        The groups, as in `describe`. With ``id``, a subject is in the group of her first row.

    Returns
    -------
    Description
        Its ``table`` has ``variable``, ``level``, ``group`` and the count ``n``. The variables are
        ``"subjects"``, ``"left out"`` and ``"outcome"``. The outcomes are as in `describe`.
    """
    tables = studies_of(model)
    wording, name = Wording.of(*tables[0]), by if isinstance(by, str) else None
    counts = pd.concat([_flow_counts(studies, by) for studies in tables]).fillna(0)
    counts = counts.groupby(level=0, sort=False).sum().div(len(tables)).round().astype(int)
    keys = [("subjects", "in the data", "Subjects in the data")]
    keys += [
        ("left out", key.removeprefix("dropped_"), f"Left out, {why}")
        for key, why in reasons_left_out(tables[0][0]).items()
    ]
    keys += [("subjects", "analysed", "Analysed")]
    keys += [
        ("outcome", outcome, outcome_words(outcome, tables[0], wording))
        for outcome in outcomes_of(tables[0])
    ]
    lines = zip(keys, counts.to_numpy(), strict=True)
    shown = [(key, row) for key, row in lines if row.any() or key[0] != "left out"]
    records = [
        (*key[:2], *pair) for key, row in shown for pair in zip(counts.columns, row, strict=True)
    ]
    header = [wording.variable_at(name, group) if name else str(group) for group in counts.columns]
    cells = [[key[2], *(f"{n:,}" for n in row)] for key, row in shown]
    notes = ["A subject who is left out counts under the first reason that applies."]
    notes += rows_left_out(tables[0][0].counts)
    if tables[1:]:
        notes.append(f"Each number is a rounded mean over {len(tables)} imputed tables.")
    table = pd.DataFrame(records, columns=["variable", "level", "group", "n"])
    return Description(
        table, "Flow of the subjects", tuple(notes), pd.DataFrame(cells, None, ["Step", *header])
    )


def _flow_counts(studies: list[Study], by: Any) -> pd.DataFrame:
    """A column for each group, and a row for each step of `flow`."""
    study, rows = studies[0], studies[0].rows
    used, outcomes = rows.frequency * rows.is_first, outcomes_of(studies).values()
    if by is None:
        groups = {
            "all": (np.ones(len(rows), dtype=bool), [study.counts[reason] for reason in DROPPED])
        }
    elif (tally := study.tally) is None:
        raise RefusalError(
            "needs_dropped_rows",
            "by= needs the rows that were left out, which are not saved. Make the model again.",
        )
    else:
        whole, gone, groups = Table(rows.table.frame), tally.subjects_left_out(), {}
        # A subject is in the group of her first row in the data, even if that row was dropped.
        first = tally.first_rows(np.arange(len(whole)))
        subjects = np.arange(len(whole)) if tally.subjects is None else tally.subjects
        standing_for = np.bincount(first, tally.frequency[first], len(whole)).astype(float)
        known = Sample.of(*studies, first_rows=True).known
        sample = Sample(whole, standing_for, None, known, tally.ends()[1])
        for label, (members,) in groups_by(by, [sample]).items():
            is_member = np.isin(subjects, subjects[np.intersect1d(first, members)])
            own = gone[is_member[gone]]
            left_out = np.bincount(tally.reason[own], tally.frequency[own], len(DROPPED))
            groups[label] = is_member[rows.table.positions], left_out.tolist()
    columns = [
        [
            sum(left_out) + used @ among,
            *left_out,
            used @ among,
            *(used @ (among & o) for o in outcomes),
        ]
        for among, left_out in groups.values()
    ]
    return pd.DataFrame(
        np.array(columns, dtype=float).T, columns=pd.Index(list(groups), dtype=object)
    )
