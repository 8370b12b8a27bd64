"""Rubin's rules are for imputed copies of one table. Separate studies must not pass for those."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from .._data.rows import Rows
from .._data.tally import BY_THE_CLOCK
from ..exceptions import RefusalError

Counts = Mapping[str, int]
# Cohen's kappa for the follow-up in two tables is near 0 if their subjects are different.
_LEAST_KAPPA = 0.3


def require_same_subjects(tables: Sequence[tuple[Rows | None, Counts]], what: str) -> None:
    """Each table has its counts, and its rows unless those have been removed."""
    (first, first_counts), *others = tables
    for position, (rows, counts) in enumerate(others, 1):
        is_same = _size(first_counts) == _size(counts)
        if first is None or rows is None:
            is_same = is_same and _events(first_counts) == _events(counts)
        else:
            is_same = is_same and _are_copies(_subjects_of(first), _subjects_of(rows))
        if not is_same:
            raise RefusalError(
                "different_subjects",
                f"{what} 0 and {position} are of different subjects: {first_counts['used']:,} with "
                f"{first_counts['events']:,} events, and {counts['used']:,} with "
                f"{counts['events']:,}. pool is for imputed copies of one table, in which every "
                "value is filled in and any subgroup is chosen by subset=. Fit separate studies "
                "together, with the study as a term, or combine them by meta-analysis.",
            )


def _size(counts: Counts) -> int:
    """Those left out by the clock or the subset count, as that can depend on imputed values."""
    return counts["used"] + sum(counts.get(why, 0) for why in (*BY_THE_CLOCK, "dropped_subset"))


def _events(counts: Counts) -> int:
    """A competing cause has no count of the events left out. The event's own fit is checked."""
    return counts["events"] + counts["events_left_out"] if "events_left_out" in counts else 0


def _subjects_of(rows: Rows) -> pd.Series:
    """A code for each subject's follow-up, but for an event's date, which may have been drawn."""
    last = np.flatnonzero(rows.is_last)
    facts = {"entry": rows.first_entry, "exit": np.where(rows.ended, np.nan, rows.exit)}
    codes = pd.util.hash_pandas_object(pd.DataFrame(facts).take(last), index=False)
    labels = rows.table.labels.take(last).to_flat_index()
    return codes.set_axis(labels if labels.is_unique else rows.table.positions[last])


def _are_copies(first: pd.Series, other: pd.Series) -> bool:
    """Copies may be in another order, and may differ wherever an outcome was imputed."""
    if np.array_equal(np.sort(first), np.sort(other)):
        return True
    size = max(len(first), len(other))
    shares, other_shares = (each.value_counts(normalize=True) for each in (first, other))
    by_chance = (shares * other_shares).sum()
    common = first.index.intersection(other.index)
    by_label = first.loc[common].to_numpy() == other.loc[common].to_numpy()
    shared = min(len(first), len(other))
    by_order = first.to_numpy()[:shared] == other.to_numpy()[:shared]
    agreement = max(by_label.sum(), by_order.sum()) / size
    return bool(agreement - by_chance > _LEAST_KAPPA * (1 - by_chance))
