"""The fitted share of a cause in each group, beside its Aalen-Johansen estimate."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._risks.causes import Causes
from .._risks.check_fit import observed_spans
from .._risks.group_curves import GroupCurve
from .._risks.grouping import groups_by
from .._risks.paths import EITHER, Path, PathRisk
from .._risks.standardize import OUTCOMES
from .._typing import Floats, Ints
from ..exceptions import NotApplicableError


def check_competing_fit(causes: Causes, by: Any, cause: str, times: Floats) -> pd.DataFrame:
    """A row for each ``group`` and ``time``, with the ``observed`` and the ``fitted`` share."""
    study, other = (fit.study for fit in causes.fits)
    if study.rows.subjects is not None:
        raise NotApplicableError(
            "With id= a group has no fixed members whose shares could be averaged. Draw the fit "
            "of each cause instead: pass results.event, and then results.competing."
        )
    rows = replace(study.rows, competing=other.rows.event)
    if cause == "competing":
        rows = replace(study.rows, event=other.rows.event, competing=study.rows.event)
    frames = []
    for label, members in zip(
        *groups_by(rows.table, by, rows.frequency, study.origin), strict=True
    ):
        curve = GroupCurve(rows, members)
        observed = curve.curve.risk[curve.positions(times)]
        fitted = _fitted(causes, members, OUTCOMES[cause][0], causes.snap(times))
        columns = {"group": [label] * len(times), "time": times}
        frames.append(pd.DataFrame(columns | {"observed": observed, "fitted": fitted}))
    return pd.concat(frames, ignore_index=True)


def _fitted(causes: Causes, members: Ints, cause: int, times: Floats) -> Floats:
    """The mean share in the group's source population, over the spans in which it is observed."""
    rows, models = causes.fits[0].study.rows, causes.models
    covariates = [fit.study.rows.covariates.take(members) for fit in causes.fits]
    path, source = Path([-np.inf], [covariates]), rows.weights[members]
    for model, own in zip(models, covariates, strict=True):
        source = source * model.source_weights(own, rows.entry[members])

    def chance(of: int, start: float, stop: float) -> Floats:
        return PathRisk(models, path, start, stop, of).values()

    risks, event_free = np.zeros(len(times)), 1.0
    for start, stop in observed_spans(rows.take(members)):
        # Each span starts afresh, with those of the source population who are still event-free.
        shares = source * (1 - chance(EITHER, -np.inf, start))
        shares /= shares.sum()
        ends, position = np.unique(np.clip(times, start, stop), return_inverse=True)
        risks += event_free * np.array([shares @ chance(cause, start, t) for t in ends])[position]
        event_free *= 1 - float(shares @ chance(EITHER, start, stop))
    return risks
