"""Match a column or an array that is given after the model was made to the rows that it uses."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._data.per_row import label_codes, source_of, title_of, whole_column
from .._data.subjects import require_constant, split_rows_without_id
from .._data.table import Table
from .._data.unknown_codes import doubtful_labels
from .._messages import listed
from .._typing import Ints
from .study import Study


def column_for(
    argument: str, value: Any, table: Table, origin: tuple[Ints, int] | None
) -> pd.Series:
    """A value for each row of ``table``. An array may instead cover the user's whole table.

    ``origin`` has the rows' positions in the user's whole table, and that table's length.
    """
    is_array = not isinstance(value, str | pd.Series)
    if isinstance(value, pd.Series) and value.index.equals(table.labels):
        return value.reset_index(drop=True)
    if is_array and np.shape(value) == (len(table),):
        return pd.Series(value)
    if is_array and origin is not None and np.shape(value) == (origin[1],):
        return pd.Series(value).take(origin[0]).reset_index(drop=True)
    return table.align(whole_column(argument, value, table.frame))


def with_cov_kwds(study: Study, cov_type: str | None, cov_kwds: Any) -> Study:
    """The study with the clusters that statsmodels' ``cov_kwds`` name."""
    options = dict(cov_kwds)
    groups, rows = options.pop("groups", None), study.rows
    if unknown := [name for name, value in options.items() if name != "use_correction" or value]:
        raise ValueError(
            f"cov_kwds does not take {listed(unknown)}: only 'groups'. Robust errors here have no "
            "small-sample factor."
        )
    if groups is None:
        return study
    if cov_type not in (None, "cluster"):
        raise ValueError("cov_kwds={'groups': ...} goes with cov_type='cluster'.")
    labels, title = (
        column_for("groups", groups, rows.table, study.origin),
        title_of("groups", groups),
    )
    codes = label_codes(labels).to_numpy()
    if (missing := np.isnan(codes)).any():
        raise ValueError(
            f"{title} is missing in {rows.table.name(missing)}. Pass groups= when the model is "
            "made, which drops and counts such rows."
        )
    clusters = np.unique(codes, return_inverse=True)[1]
    findings = doubtful_labels(labels, title, rows.table)
    if rows.subjects is None:
        findings += split_rows_without_id(clusters, rows.entry, rows.exit)
    else:
        source = study.sources["id"]
        ids = rows.table.raw(source) if source else pd.Series(rows.subjects)
        require_constant(rows.subjects, ids, {title: codes})
    return replace(
        study,
        sources=study.sources | {"groups": source_of(groups)},
        counts=study.counts | {"clusters": int(clusters.max()) + 1},
        findings=(*study.findings, *findings),
        observations=replace(rows, clusters=clusters),
    )
