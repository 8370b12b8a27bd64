"""What is known of each stratum from its rows."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from .levels import members_of
from .observation import Unseen, early_ends, late_starts
from .rows import Rows


def count_by_stratum(rows: Rows) -> pd.DataFrame:
    """Each stratum's ``subjects``, ``events`` and ``last_event``, and any ``clusters``."""
    assert rows.strata is not None
    counts: dict[str, np.ndarray] = {
        name: np.bincount(rows.strata, rows.frequency * flags, rows.n_strata)
        for name, flags in (("subjects", rows.is_first), ("events", rows.event))
    }
    counts["last_event"] = rows.largest_by_stratum(rows.exit, rows.event)
    if rows.clusters is not None:
        pairs = pd.unique(rows.clusters * rows.n_strata + rows.strata)
        counts["clusters"] = np.bincount(pairs % rows.n_strata, minlength=rows.n_strata)
    return pd.DataFrame(counts)


def periods_seen(rows: Rows) -> pd.DataFrame:
    """When each stratum is ``seen_from`` and ``seen_until``, if it misses many events otherwise.

    ``error_from`` and ``error_until`` say how far its risk may be off for that reason, as a share
    of the whole cohort's risk.
    """
    assert rows.strata is not None
    unlimited = {"seen_from": -np.inf, "error_from": 0.0, "seen_until": np.inf, "error_until": 0.0}
    seen = pd.DataFrame(unlimited, range(rows.n_strata))
    if rows.stratification and rows.stratification.are_matched_sets:
        return seen
    members = dict(enumerate(members_of(rows.strata, rows.n_strata)))
    late, early = list(late_starts(rows, members)), list(early_ends(rows, members))
    for side, found in (("from", late), ("until", early), ("until", _ended_by_one_event(rows))):
        for unseen in found:
            seen.loc[unseen.group, [f"seen_{side}", f"error_{side}"]] = unseen.time, unseen.share
    return seen


def _ended_by_one_event(rows: Rows) -> Iterator[Unseen]:
    """If the last to be seen has the event, the curve has all who were censored share her fate.

    That is far too much to rest on her if they are most of the stratum.
    """
    assert rows.strata is not None
    censored = rows.is_last & ~(rows.cured | rows.ended)
    subjects, lost = (
        np.bincount(rows.strata, rows.frequency * flags, rows.n_strata)
        for flags in (rows.is_first, censored)
    )
    last_event = rows.largest_by_stratum(rows.exit, rows.event)
    last_other = rows.largest_by_stratum(rows.exit, rows.is_last & ~rows.event)
    risk = rows.frequency[rows.event].sum() / subjects.sum()
    for stratum in np.flatnonzero((last_other < last_event) & (lost > subjects / 2)):
        yield Unseen(stratum, last_other[stratum], lost[stratum] / subjects[stratum] / risk)
