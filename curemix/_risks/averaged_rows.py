"""Who a standardisation averages over: which rows, with what weights, and from what times."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._data.per_row import title_of
from .._data.rows import COLUMNS
from .._data.subjects import any_by_subject, smallest_by_subject
from .._data.table import Table
from .._fitting.later_columns import column_for
from .._fitting.new_data import AllCause, covariates_in, everyone_at
from .._fitting.study import Study
from .._typing import Bools, Floats, Ints
from ..exceptions import RefusalError
from .grouping import Sample
from .paths import Scenarios
from .request import Request, read_given
from .standardization_request import Standardization


@dataclass(frozen=True)
class AveragedRows:
    """The rows of the fit, or of ``data=``, and the part that each plays in an average.

    Attributes
    ----------
    sample : Sample
        The rows. One that is left out, or is not its subject's first, has a frequency of 0.
    weights : ndarray
        Each row's weight before any source weights, which is 0 for those same rows.
    given : ndarray
        The time from which risks count: one for everyone, or else one for each row.
    in_subset : ndarray
        All the rows of the subjects who are averaged over.
    n_subjects : int
        How many there were before ``subset`` chose among them.
    n_dropped : int
        Rows of ``data=`` that were left out for missing values.
    n_raised : int
        Subjects whose own time was before the fit's ``start_time``, and has been moved to it.
    """

    sample: Sample
    weights: Floats
    given: Floats
    in_subset: Bools
    n_subjects: int
    n_dropped: int = 0
    n_raised: int = 0

    @property
    def counted(self) -> Ints:
        return np.flatnonzero(self.weights)

    @property
    def counted_given(self) -> Floats:
        return self.given if self.given.size == 1 else self.given[self.counted]


def rows_of_fit(studies: Sequence[Study], request: Request, asked: Standardization) -> AveragedRows:
    """A subject with several rows is represented by her first."""
    study, sample = studies[0], Sample.of(studies[0], first_rows=True)
    rows, chosen = study.rows, _chosen(asked.subset, sample)
    if (is_torn := chosen & any_by_subject(rows.subjects, ~chosen)).any():
        raise RefusalError(
            "ambiguous_subset",
            f"{title_of('subset', asked.subset)} holds in only some of a subject's rows, as in "
            f"{rows.table.name(is_torn)}, and a subject is averaged over whole or not at all. To "
            "choose by her first row, pass mask.groupby(data[id]).transform('first'). Choosing "
            "those for whom it ever holds would select on staying event-free until then.",
        )
    if request.has_one_given_time:
        n_raised, given = 0, read_given(request.given)
    else:
        given = _own_times_of_subjects(study, request.given, sample, chosen)
        # The fit kept only those who were event-free at its start, so they count from then.
        start = study.timing.start_time or 0
        n_raised, given = rows.count_subjects(chosen & (given < start)), np.maximum(given, start)
    counted = sample._replace(frequency=sample.frequency * chosen)
    weights = rows.weights * rows.is_first * chosen
    return AveragedRows(
        counted, weights, given, chosen, int(sample.frequency.sum()), n_raised=n_raised
    )


def rows_of_data(
    studies: Sequence[Study],
    table: Table,
    request: Request,
    asked: Standardization,
    scenarios: Scenarios,
    all_cause: AllCause,
) -> AveragedRows:
    """Only the chosen rows with all that is needed are kept."""
    n_subjects = len(table)
    table = table.where(_chosen(asked.subset, Sample(table, np.ones(len(table)))))
    weights = _fixed_weights(asked.weights, table)
    complete = _has_covariates(studies, table, scenarios, all_cause)
    if request.has_one_given_time:
        given = read_given(request.given)
    else:
        given = _own_times(request.given, Sample(table, weights), np.ones(len(table), dtype=bool))
        _refuse_pieces(studies[0], table, given)
        complete = complete & ~np.isnan(given)
    kept = complete & (weights > 0)
    if not kept.any():
        raise RefusalError(
            "no_rows_left", "No row of data= has a weight above 0 and all the values that are used."
        )
    given = given if request.has_one_given_time else given[kept]
    sample = Sample(table.where(kept), weights[kept])
    return AveragedRows(
        sample, weights[kept], given, kept[kept], n_subjects, int((~complete).sum())
    )


def _refuse_pieces(study: Study, table: Table, given: Floats) -> None:
    """Each of a subject's pieces would count as a subject, from a time that is no time zero."""
    if not (name := study.sources.get("id")) or name not in table.frame:
        return
    n_times = pd.Series(given).groupby(table.raw(name), observed=True).transform("nunique")
    if (is_piece := n_times > 1).any():
        raise RefusalError(
            "changes_within_subject",
            f"In data=, given changes between rows with the same {name!r}, as in "
            f"{table.name(is_piece)}. Pass one row for each subject: her first.",
        )


def _chosen(subset: Any, sample: Sample) -> Bools:
    if subset is None:
        return np.ones(len(sample.table), dtype=bool)
    title = title_of("subset", subset)
    mask = sample.column(subset, "subset")
    if pd.api.types.infer_dtype(mask, skipna=True) != "boolean":
        raise RefusalError(
            "bad_subset",
            f"{title} must be true or false for each row. For a 0/1 column, pass "
            "data[column] == 1.",
        )
    if (missing := mask.isna().to_numpy()).any():
        raise RefusalError(
            "missing_values",
            f"{title} is missing in {sample.table.name(missing)}. Say whether those subjects "
            "belong to it, as with fillna(False).",
        )
    if not mask.any():
        raise RefusalError("no_rows_left", f"{title} is true for nobody, so there is no average.")
    return mask.to_numpy(dtype=bool)


def _fixed_weights(weights: Any, table: Table) -> Floats:
    if weights is None:
        return np.ones(len(table))
    title = title_of("weights", weights)
    column = table.simplify(column_for("weights", weights, table, None), title)
    if (missing := column.isna().to_numpy()).any():
        raise RefusalError(
            "missing_values",
            f"{title} is missing in {table.name(missing)} of data=, so the standard population is "
            "not known. Fill it in; 0 leaves a row out.",
        )
    return COLUMNS["weights"].read(title, column, table)


def _has_covariates(
    studies: Sequence[Study], table: Table, scenarios: Scenarios, all_cause: AllCause
) -> Bools:
    """A row needs no value in a column that every scenario sets."""
    complete, tried = np.ones(len(table), dtype=bool), []
    for scenario in (scenarios.reference, *range(len(scenarios))):
        settings = scenarios.settings[scenario][0]
        if set(settings) in tried:
            continue
        tried.append(set(settings))
        if settings:
            complete &= everyone_at(studies, table, settings, False, all_cause)[1]
        else:
            complete &= covariates_in(studies, table, {}, all_cause)[1]
    return complete


def _own_times(given: Any, sample: Sample, among: Bools) -> Floats:
    """A time for each row, or NaN. Only the rows ``among`` those averaged over need a real one."""
    table, title = sample.table, title_of("given", given)
    column = table.simplify(column_for("given", given, table, sample.origin), title)
    times = table.numbers(column, title)
    if column.dtype.kind == "b":
        raise RefusalError("not_a_time", f"{title} is true or false, not a time.")
    if (wrong := among & ((times < 0) | np.isinf(times))).any():
        raise RefusalError(
            "negative_time" if (times[wrong] < 0).any() else "infinite_time",
            f"{title} is negative or infinite in {table.name(wrong)}. Give the time from which "
            "each subject's risk is to count.",
        )
    return times


def _own_times_of_subjects(study: Study, given: Any, sample: Sample, chosen: Bools) -> Floats:
    rows, title = study.rows, title_of("given", given)
    times = _own_times(given, sample, chosen)
    if (missing := chosen & np.isnan(times)).any():
        raise RefusalError(
            "missing_values",
            f"{title} is missing in {rows.table.name(missing)}. Give each subject her time, or "
            "average over the others alone with subset=.",
        )
    times = np.where(chosen, times, 0.0)
    if not (changes := times != smallest_by_subject(rows.subjects, times)).any():
        return times
    entries = (rows.table[name] for name in study.outcome.entry_columns if name in rows.table.frame)
    if not any(np.array_equal(entry[chosen], times[chosen]) for entry in entries):
        raise RefusalError(
            "changes_within_subject",
            f"{title} changes between the rows of a subject, as in {rows.table.name(changes)}. "
            "She has one time zero, so give all her rows the same value.",
        )
    # Her own entry is that of her first row, even if a lag or a start time has removed that row.
    is_as_fitted = np.isclose(times, rows.entry)[chosen & ~rows.is_first].all()
    first_entry = np.maximum(rows.first_entry - study.timing.entry_lag, 0)
    return np.minimum(times, first_entry) if is_as_fitted else times
