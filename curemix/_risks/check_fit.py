"""The fitted risk of each group beside its model-free risk."""

from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from .._data.rows import Covariates, Rows
from .._fitting.fit import Fit
from .._hazards.fitted_model import FittedModel
from .._typing import Floats
from .causes import Causes
from .group_curves import GroupCurve
from .grouping import groups_by, quartiles_of
from .horizon import Horizon, in_tail

_MAX_STEPS = 300


def check_fit(fit: Fit, by: Any, times: Any, alpha: float) -> pd.DataFrame:
    study, rows, model = fit.study, fit.study.rows, fit.model
    if times is None:
        quartiles = quartiles_of(rows.exit[rows.event], rows.frequency[rows.event])
        times = np.unique([*quartiles[:3], study.timing.cure_time or quartiles[3]])
        times = times[~in_tail(study, times)]
    times = Horizon.checked(study, times, None).times
    fitted = _of_fixed_group if rows.subjects is None else _of_changing_group

    frames = []
    for level, members in zip(
        *groups_by(rows.table, by, rows.frequency, study.origin), strict=True
    ):
        frame = GroupCurve(rows, members).frame(times, alpha).rename(columns={"risk": "observed"})
        group = rows.take(members), study.rows.covariates.take(members)
        frame["fitted"] = fitted(model, *group, Causes([fit]).snap(times))
        frame["difference"] = frame["observed"] - frame["fitted"]
        frame.insert(0, "group", [level] * len(frame))
        frames.append(frame)
    return pd.concat(frames, ignore_index=True)


def _of_fixed_group(
    model: FittedModel, rows: Rows, covariates: Covariates, times: Floats
) -> Floats:
    """The mean risk of the group's source population, over the spans in which it is observed."""
    u, r = model.predictors(covariates)
    source = rows.weights * model.source_weights(covariates, rows.entry)
    event_free = np.ones(len(times))
    for start, stop in observed_spans(rows):
        given = int(model.position(np.array(start)))
        # Each span starts afresh, with those of the source population who are still event-free.
        shares = source * (1 - model.risk(u, r, given).value)
        untils = model.position(np.minimum(times, stop))
        event_free *= [
            1 - shares @ model.risk(u, r, at, given).value / shares.sum() for at in untils
        ]
    return 1 - event_free


def observed_spans(rows: Rows) -> list[tuple[float, float]]:
    """The stretches of time in which somebody is under observation."""
    entries, exits = np.sort(rows.entry), np.sort(rows.exit)
    before_gap = np.flatnonzero(entries[1:] > exits[:-1])
    return list(zip(entries[[0, *before_gap + 1]], exits[[*before_gap, -1]], strict=True))


def _of_changing_group(
    model: FittedModel, rows: Rows, covariates: Covariates, times: Floats
) -> Floats:
    """With several rows for a subject, a group has no fixed members to average over.

    So the fitted curve is built as Kaplan-Meier's is, from the fitted hazard of those at risk.
    """
    grid, (u, r) = model.baseline.grid, model.predictors(covariates)
    jump_times = np.append(grid.times, grid.end)
    knots = np.union1d(jump_times[:: -(-len(jump_times) // _MAX_STEPS)], [grid.end, *times])
    positions, hazards = np.append(0, model.position(knots)), []
    for before, after in pairwise(positions):
        middle = jump_times[min((before + after) // 2, len(grid))]
        at_risk = np.flatnonzero((rows.entry < middle) & (middle <= rows.exit))
        chances = model.risk(u[at_risk], r[at_risk], after, int(before)).value
        hazards.append(np.average(chances, weights=rows.weights[at_risk]) if at_risk.size else 0.0)
    return np.asarray(1 - np.cumprod(1 - np.array(hazards))[np.searchsorted(knots, times)])
