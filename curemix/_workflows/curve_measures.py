"""The measures that model-free curves give, by group, and their contrasts."""

from typing import Any

import numpy as np
import pandas as pd

from .._data.times import some_times
from .._inference.estimates import Estimates
from .._messages import check_choice
from .._risks.answerable import refuse_times_before_start
from .._risks.contrasts import CONTRAST_COLUMNS, Comparison
from .._risks.observed import in_groups, jointly
from .._risks.observed_measures import restricted_means
from .._risks.observed_medians import Median, contrasts_of_medians
from .._typing import Floats
from ..exceptions import RefusalError
from .observed_groups import ObservedGroups


def curves_for(observed: ObservedGroups, which: str, cause: str) -> ObservedGroups:
    """The curves from which a measure is read. Survival is being free of every cause."""
    check_choice("which", which, ("risk", "survival", "mean", "median"))
    of_cause = observed.of_cause(cause)
    if which == "risk":
        return of_cause
    if which == "median":
        return observed.of_any_cause(False) if cause == "neither" else of_cause
    if cause not in ("event", "neither"):
        raise RefusalError(
            "conflicting_arguments",
            f"which={which!r} is not a measure of one cause, so omit cause=.",
        )
    return observed.of_any_cause(is_complement=which == "survival")


def times_for(observed: ObservedGroups, which: str, times: Any) -> Floats:
    """The median is taken at no time, which a table shows as infinity."""
    if which == "median":
        if times is not None:
            raise RefusalError(
                "conflicting_arguments", "which='median' is itself a time, so omit times=."
            )
        return np.array([np.inf])
    asked = some_times(observed.final_time() if times is None else times)
    refuse_times_before_start(observed.timing, asked)
    if which == "mean" and np.isinf(asked).any():
        raise RefusalError(
            "needs_times", "A curve gives the mean up to a time, so pass finite times=."
        )
    return asked


def frames_of(observed: ObservedGroups, which: str, times: Floats) -> list[pd.DataFrame]:
    """Each group's measure. It is missing at times at which the group is no longer seen."""
    if which == "median":
        return _median_frames(observed)
    ends, frames, read_at = observed.early_ends, [], observed.just_after_origin(times)
    for risk, group in zip(observed.risks.values(), in_groups(list(observed.risks)), strict=True):
        if which == "mean":
            means = restricted_means([risk], times, observed.risk_origin)
            columns = means.columns(which, observed.alpha)
            frame = pd.DataFrame({"time": times, "at_risk": risk.at_risk(read_at)} | columns)
        else:
            frame = risk.frame(read_at, observed.alpha).rename(columns={"risk": which})
        if group in ends:
            frame.loc[times > ends[group].time, which:] = np.nan
        frame.loc[observed.is_past_follow_up(times), which:] = np.nan
        frames.append(frame.assign(time=times))
    return frames


def medians_of(observed: ObservedGroups, levels: list[Any], alpha: float) -> Floats:
    """Each level's median, and its two limits."""
    medians = [Median.of(observed.risks[level], observed.timing.cure_time) for level in levels]
    return np.array([(median.value, *median.limits(alpha)) for median in medians])


def _median_frames(observed: ObservedGroups) -> list[pd.DataFrame]:
    frames, medians = [], medians_of(observed, list(observed.risks), observed.alpha)
    for risk, (median, lower, upper) in zip(observed.risks.values(), medians, strict=True):
        columns = {"time": np.inf, "at_risk": risk.at_risk(np.array([median]))}
        columns |= {"median": median, "se": np.nan, "ci_lower": lower, "ci_upper": upper}
        frames.append(pd.DataFrame(columns))
    return frames


def estimates_of(
    observed: ObservedGroups, levels: list[Any], which: str, times: Floats
) -> Estimates:
    """The measure (T, levels), for a comparison. It is refused if a group is no longer seen."""
    observed.require_all_seen_by(times.max())
    groups = [observed.risks[level] for level in levels]
    if which == "mean":
        return restricted_means(groups, times, observed.risk_origin)
    return jointly(groups, times)


def contrasts_of(observed: ObservedGroups, which: str, times: Floats, base: int) -> pd.DataFrame:
    levels, groups = list(observed.risks), list(observed.risks.values())
    if which != "median":
        estimates = estimates_of(observed, levels, which, times)
        return Comparison(levels, base, times, estimates, observed.alpha).contrasts()
    found = contrasts_of_medians(groups, base, observed.timing.cure_time, observed.alpha)
    rows = [(levels[i], levels[base], np.inf, *row) for i, row in found]
    return pd.DataFrame(rows, columns=CONTRAST_COLUMNS)
