"""The fitted risk of each group beside its model-free risk."""

from typing import Any

import numpy as np
import pandas as pd

from .._fitting.fit import Fit
from .group_curves import GroupCurve, groups_by, quartiles_of
from .prediction import Horizon, in_tail


def check_fit(fit: Fit, by: Any, times: Any, alpha: float) -> pd.DataFrame:
    rows, estimate = fit.study.rows, fit.risk_model
    if times is None:
        quartiles = quartiles_of(rows.exit[rows.event], rows.frequency[rows.event])
        times = np.unique([*quartiles[:3], fit.study.timing.cure_time or quartiles[3]])
        times = times[~in_tail(fit.study, times)]
    horizon = Horizon.checked(fit.study, times, None)
    subjects = fit.study.cohort.covariates
    weights = rows.weights * estimate.source_weights(subjects, rows.entry)
    u, r = estimate.predictors(subjects)

    frames = []
    for level, members in zip(*groups_by(rows, by), strict=True):
        frame = GroupCurve(rows, members).frame(horizon.times, alpha)
        frame = frame.rename(columns={"risk": "observed"})
        own, shares = (u[members], r[members]), weights[members] / weights[members].sum()
        frame["fitted"] = [
            shares @ estimate.risk(*own, at).value for at in horizon.positions(estimate)[0]
        ]
        frame["difference"] = frame["observed"] - frame["fitted"]
        frame.insert(0, "group", [level] * len(frame))
        frames.append(frame)
    return pd.concat(frames, ignore_index=True)
