"""The forest of standardised contrasts, with a line for each subgroup."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import pandas as pd

from .._inference.scales import LOGIT
from .._messages import check_choice
from .._report.risks import Captions, Standardized, captions_of, has_interaction
from .._report.tables import fixed, p_value, ratio_text, with_interval
from .._risks.kinds import TimeReached
from .._typing import Axes, Floats
from ..exceptions import RefusalError
from .canvas import mark_warnings
from .forest_rows import Block, Row, draw_forest

_NUMBERS = ["estimate", "ci_lower", "ci_upper"]
_NO_INTERACTION = "The model has no interaction with these subgroups, so none is tested."


def forest_of_contrasts(result: Standardized, measure: str | None, ax: Axes | None) -> Axes:
    captions, contrasts = captions_of(result), result.contrasts
    if contrasts.empty:
        raise RefusalError(
            "no_terms",
            "There are no contrasts to draw. Pass standardize a variable with two or more values, "
            "or draw these averages with plots.risk.",
        )
    if measure is None:
        # A measure that can be negative, such as life lost, may have no interval for its ratio.
        with_limits = contrasts.groupby("measure")["ci_lower"].count()
        measure = "difference" if with_limits["difference"] > with_limits["ratio"] else "ratio"
    check_choice("measure", measure, ("ratio", "difference"))
    shown = _as_shown(contrasts, measure, captions)
    is_in_points = measure == "difference" and captions.measure.scale == LOGIT
    unit = " in percentage points" if is_in_points else ""
    caption = [
        captions.title,
        f"{measure.capitalize()}{unit}, with {100 * (1 - captions.alpha):g}% interval",
    ]
    if "subgroup" in shown:
        blocks = list(_blocks_by_subgroup(shown, captions, _tests(result, measure)))
        caption += [_NO_INTERACTION] if has_interaction(result) is False else []
    else:
        blocks = list(_blocks_by_level(shown, captions))
    ax = draw_forest(blocks, caption, ax, of_ratios=measure == "ratio")
    mark_warnings(ax, captions.warnings)
    return ax


def _as_shown(contrasts: pd.DataFrame, measure: str, captions: Captions) -> pd.DataFrame:
    """The contrasts of one kind, in the units of the axis, with the ``text`` of each."""
    shown = contrasts[contrasts["measure"] == measure].copy()
    text: Callable[[float], str] = ratio_text
    if measure == "difference" and captions.measure.scale == LOGIT:
        shown[_NUMBERS] *= 100
        text = partial(fixed, decimals=1)
    elif measure == "difference":
        text = partial(fixed, decimals=_decimals(shown[_NUMBERS].to_numpy()))
    shown["text"] = [with_interval(values, text) for values in shown[_NUMBERS].to_numpy()]
    if isinstance(captions.measure, TimeReached):
        # If either median is infinite, a ratio of 0 or infinity would be taken for an estimate.
        differences = contrasts["estimate"][contrasts["measure"] == "difference"].to_numpy()
        shown.loc[~np.isfinite(differences), _NUMBERS] = np.nan
        shown.loc[~np.isfinite(differences), "text"] = "not reached"
    return shown


def _decimals(values: Floats) -> int:
    """As many as show two digits of the usual value, which for a hazard is small."""
    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    return int(np.clip(1 - np.floor(np.log10(np.median(sizes))), 1, 8)) if len(sizes) else 1


def _tests(result: Standardized, measure: str) -> dict[float, float]:
    """The p-value of interaction at each time. Without one in the model, it would mislead."""
    if result.interaction is None or not has_interaction(result):
        return {}
    tests = result.interaction[result.interaction["measure"] == measure].dropna(subset="pvalue")
    return dict(zip(tests["time"], tests["pvalue"], strict=True))


def _blocks_by_subgroup(
    contrasts: pd.DataFrame, captions: Captions, tests: dict[float, float]
) -> Iterator[Block]:
    """A block for each time and level. The test is of all the levels, so it follows the last."""
    wording, variable = captions.wording, captions.variable
    reference = wording.level(variable, contrasts["reference"].iloc[0])
    for _, then in contrasts.groupby("time", sort=False, dropna=False):
        time, levels = then["time"].iloc[0], list(dict.fromkeys(then["level"]))
        for level in levels:
            own = then[then["level"] == level]
            labels = [wording.variable_at(captions.by, subgroup) for subgroup in own["subgroup"]]
            rows = _rows(labels, own)
            if level == levels[-1] and time in tests:
                label = "P for interaction" + (", all levels" if levels[1:] else "")
                rows.append(Row(label, p_value(tests[time])))
            heading = f"{wording.variable_at(variable, level)} against {reference}"
            yield Block(heading + _when(captions, time), "incidence", rows)


def _blocks_by_level(contrasts: pd.DataFrame, captions: Captions) -> Iterator[Block]:
    wording, variable = captions.wording, captions.variable
    heading = f"Against {wording.variable_at(variable, contrasts['reference'].iloc[0])}"
    for _, then in contrasts.groupby("time", sort=False, dropna=False):
        rows = _rows([wording.variable_at(variable, level) for level in then["level"]], then)
        yield Block(heading + _when(captions, then["time"].iloc[0]), "incidence", rows)


def _rows(labels: list[str], contrasts: pd.DataFrame) -> list[Row]:
    return list(map(Row, labels, contrasts["text"], contrasts[_NUMBERS].to_numpy(dtype=float)))


def _when(captions: Captions, time: float) -> str:
    """A final risk, a cure and a median are taken at no time."""
    if captions.measure.times == "none" or not np.isfinite(time):
        return ""
    return f", {captions.measure.preposition} time {time:g}"
