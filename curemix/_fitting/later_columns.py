"""Values for each row that are given after a study has been built, such as ``by=`` or clusters."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._data.codes import refuse_joining_labels
from .._data.per_row import label_codes, source_of, title_of, whole_column
from .._data.subjects import refuse_split_clusters, require_constant
from .._data.table import Table
from .._messages import listed
from .._typing import Ints
from ..exceptions import RefusalError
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
        raise RefusalError(
            "bad_argument",
            f"cov_kwds does not take {listed(unknown)}: only 'groups'. The factor for few "
            "clusters is applied whenever it is needed.",
        )
    if groups is None:
        return study
    if cov_type not in (None, "cluster"):
        raise RefusalError(
            "no_effect_alone", "cov_kwds={'groups': ...} goes with cov_type='cluster'."
        )
    labels = column_for("groups", groups, rows.table, study.origin)
    title = title_of("groups", groups)
    codes = label_codes(labels).to_numpy()
    if (missing := np.isnan(codes)).any():
        raise RefusalError(
            "missing_values",
            f"{title} is missing in {rows.table.name(missing)}. Pass groups= when the model is "
            "made, which drops and counts such rows.",
        )
    clusters = np.unique(codes, return_inverse=True)[1]
    refuse_joining_labels(labels, title, rows.table)
    if rows.subjects is None:
        refuse_split_clusters(clusters, rows.entry, rows.exit, rows.ended)
    else:
        source = study.sources["id"]
        ids = rows.table.raw(source) if source in rows.table.frame else pd.Series(rows.subjects)
        require_constant(rows.subjects, ids, {title: codes})
    return replace(
        study,
        sources=study.sources | {"groups": source_of(groups)},
        counts=study.counts | {"clusters": int(clusters.max()) + 1},
        observations=rows.with_options(groups=clusters),
    )
