"""What makes model-free curves, or a comparison between them, misleading."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from .._data.rows import Rows
from .._fitting.checks import few_clusters, mostly_undated
from .._fitting.risk_sets import exhausted_message, gaps
from .._messages import Finding
from ..exceptions import (
    ConvergenceWarning,
    DataWarning,
    ExhaustedWarning,
    GapWarning,
    InfluenceWarning,
)
from .aalen_johansen import WindowCurve
from .group_curves import GroupCurve

_THIN_RISK_SET = 5
_UNSEEN_SHARE = 0.1


def check_curves(
    rows: Rows, labels: Sequence[Any], curves: Sequence[GroupCurve]
) -> Iterator[Finding]:
    if rows.competing is not None and not rows.competing.any():
        yield Finding(
            DataWarning, "competing= is never true, so these are Kaplan-Meier curves. Check it."
        )
    yield from mostly_undated(rows.count_outcomes())
    whose = [f" in group {label!r}" if len(labels) > 1 else "" for label in labels]
    if (clusters := rows.clusters) is not None:
        sizes = [len(np.unique(clusters[group.members])) for group in curves]
        yield from few_clusters(min(sizes), 1, whose[int(np.argmin(sizes))])
    for group, where in zip(curves, whose, strict=True):
        if isinstance(group.curve, WindowCurve) and not group.curve.converged:
            yield Finding(ConvergenceWarning, f"The curve{where} did not converge.")
        yield from _thin_start(rows, group, where)
        yield from gaps(rows, group.members, where)
        yield from _short_watch(rows, group, where)


def _thin_start(rows: Rows, group: GroupCurve, whose: str) -> Iterator[Finding]:
    """Running out of subjects is how a curve normally ends; it misleads only if more come."""
    times = group.curve.times
    exhausted = times[group.curve.exhausted & (times < group.last_seen)]
    if len(exhausted):
        message = exhausted_message(exhausted, group.at_risk(exhausted), rows, whose)
        yield Finding(ExhaustedWarning, message)
        return
    at_risk = group.at_risk(times)
    most_later = np.maximum.accumulate(at_risk[::-1])[::-1]
    if (thin := np.flatnonzero((at_risk <= _THIN_RISK_SET) & (most_later >= 10 * at_risk))).size:
        yield Finding(
            InfluenceWarning,
            f"An event{whose} at time {times[thin[-1]]:g}, with only {at_risk[thin[-1]]} at risk, "
            "moves the whole curve. Compare with a later start_time.",
        )


def _short_watch(rows: Rows, group: GroupCurve, whose: str) -> Iterator[Finding]:
    """A group that is not under observation when many of the others' events happen."""
    times, first = rows.exit[rows.event], rows.entry[group.members].min()
    unseen = {f"until time {first:g}": times <= first}
    if not group.curve.exhausted.any():
        unseen[f"after time {group.last_seen:g}"] = times > group.last_seen
    for when, events in unseen.items():
        if (share := np.average(events, weights=rows.frequency[rows.event])) > _UNSEEN_SHARE:
            yield Finding(
                GapWarning,
                f"Nobody{whose} is under observation {when}, a period with {share:.0%} of all "
                "events, so its risk is too low to compare. Set start_time or cure_time to a "
                "period that every group covers.",
            )
