"""The times that define a fit's smooth baseline: its start, any cure time, and any knots."""

from collections.abc import Hashable, Sequence

import numpy as np

from .._curves.baseline import Clock
from .fit import Fit


def clocks_of(fit: Fit) -> dict[Hashable, Clock]:
    """That of each stratum with events, by its label. Without strata the one key is None."""
    if (strata := fit.study.strata) is None:
        return {None: fit.curve.baseline.clock(0)}
    labels, with_events = strata.labels, np.flatnonzero(fit.study.by_stratum["events"]).tolist()
    return {labels[stratum]: fit.curve.baseline.clock(stratum) for stratum in with_events}


def have_same_clocks(fits: Sequence[Fit]) -> bool:
    """Only then do the parameters of their baselines mean the same."""
    first, *others = (np.hstack([np.hstack(c) for c in clocks_of(fit).values()]) for fit in fits)
    return all(o.shape == first.shape and np.allclose(o, first, rtol=1e-9, atol=0) for o in others)
