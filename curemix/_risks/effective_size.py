"""How many subjects stand behind a risk of 0 or 1, whose standard error says nothing."""

import numpy as np

from .._data.rows import Rows
from .._hazards.sums import at_risk_sums, with_leading_zero
from .._typing import Floats, Ints
from .aalen_johansen import risk_table


def effective_at_risk(rows: Rows, members: Ints, times: Floats, given: float) -> Floats:
    """The members' number at risk, averaged over all event times from ``given`` to each time.

    The average is weighted by the pooled hazard. Before any event, it is the number at risk at the
    time itself. With sampling weights, it is Kish's effective number. Where no event is possible,
    it is infinite.
    """
    pooled = risk_table(rows.entry, rows.exit, rows.event, rows.weights)
    hazard = np.where(pooled.times > given, pooled.failing / pooled.at_risk, 0.0)
    passed = np.searchsorted(pooled.times, times, side="right")
    total = with_leading_zero(hazard.cumsum())[passed]
    weighted = with_leading_zero((hazard * _at_risk(rows, members, pooled.times)).cumsum())[passed]
    distinct, position = np.unique(np.minimum(times, rows.cure_time), return_inverse=True)
    average = _at_risk(rows, members, distinct)[position]
    np.divide(weighted, total, out=average, where=total > 0)
    impossible = (times <= max(given, rows.entry.min())) | (given >= rows.cure_time)
    return np.where(impossible, np.inf, average)


def _at_risk(rows: Rows, members: Ints, times: Floats) -> Floats:
    entered, left = (
        np.searchsorted(times, t[members], side="right") for t in (rows.entry, rows.exit)
    )
    weights, frequency = rows.weights[members], rows.frequency[members]
    sums = at_risk_sums(
        entered, left, np.array([frequency, weights, weights**2 / frequency]), len(times)
    )
    heads, total, squares = sums
    return np.divide(total**2, squares, out=np.zeros(len(times)), where=heads > 0.5)
