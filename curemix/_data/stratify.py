"""Put the rows that are kept into their strata."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .read import Source
from .rows import Rows
from .strata import UNNAMED_CURE_TIME, UNNAMED_STRATA, find_strata
from .times import Timing


def stratified(rows: Rows, source: Source, timing: Timing) -> Rows:
    """The strata are those of ``strata=``, divided by any cure times that differ."""
    labels, has_own_cure_times = rows.options.get("strata"), bool(timing.own_cure_times)
    rows = rows.with_options(strata=None)
    if labels is None and not has_own_cure_times:
        return rows
    defining: dict[Hashable, pd.Series] = {}
    cure_times: Any = None
    is_from_columns = True
    if labels is not None:
        option = source.per_row["strata"]
        defining = {name: rows.table[name] for name in option.columns}
        if not option.columns:
            values = rows.table.simplify(rows.table.align(option.labels), option.title)
            defining, is_from_columns = {UNNAMED_STRATA: values}, False
    if has_own_cure_times:
        columns = source.per_row["cure_time"].columns
        cure_times = columns[0] if columns else UNNAMED_CURE_TIME, rows.cure_time
        is_from_columns &= bool(columns)
    subjects = rows.frequency * rows.is_first
    strata, codes = find_strata(labels, defining, cure_times, subjects, rows.table, is_from_columns)
    rows = replace(rows, strata=codes, stratification=strata)
    is_after_last_event = timing.cure_time is None and np.isfinite(rows.cure_time)
    return rows.cured_after_last_event() if is_after_last_event else rows
