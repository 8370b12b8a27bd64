"""What is known of each stratum from its rows."""

import numpy as np
import pandas as pd

from .levels import members_of
from .observation import early_ends, late_starts
from .rows import Rows

# A smaller stratum misses the first or last events by chance, and its errors allow for that.
_LARGE_STRATUM = 30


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
    """When each stratum is ``seen_from`` and ``seen_until``, if it misses many events otherwise."""
    assert rows.strata is not None
    sizes = np.bincount(rows.strata, rows.frequency * rows.is_first, rows.n_strata)
    members = members_of(rows.strata, rows.n_strata)
    large = {stratum: members[stratum] for stratum in np.flatnonzero(sizes >= _LARGE_STRATUM)}
    seen = pd.DataFrame({"seen_from": -np.inf, "seen_until": np.inf}, range(rows.n_strata))
    for column, found in (("seen_from", late_starts), ("seen_until", early_ends)):
        for unseen in found(rows, large):
            seen.loc[unseen.group, column] = unseen.time
    return seen
