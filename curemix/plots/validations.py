"""Predicted against observed risk in new subjects."""

from typing import Any

import numpy as np

from .._report.validation import Validation, risk_in_words
from .._typing import Axes
from ..exceptions import WrongTypeError
from .canvas import COLOURS, add_legend, add_title, mark_warnings, prepared, wrapped

_MARKERS = ("o", "s", "^", "D", "v")


def calibration(validation: Validation, *, ax: Axes | None = None) -> Axes:
    """Draw the observed risk of new subjects against the risk that was predicted for them.

    Each point is a group of `Validation.calibration`, with the interval of its observed risk. If
    the model is well calibrated, the points lie along the dotted diagonal.

    Parameters
    ----------
    validation : Validation
        From `CurePHResults.validate`. Each of its times has its own colour and marker.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    if not isinstance(validation, Validation):
        raise WrongTypeError(
            "Expected the result of results.validate(data, times), not "
            f"{type(validation).__name__}."
        )
    ax, groups = prepared(ax, height=5.6), validation.calibration
    ax.axline((0, 0), slope=1, color="0.4", linestyle=":", linewidth=1)
    lines, labels = [], []
    for i, (time, own) in enumerate(groups.groupby("time", sort=False)):
        style: dict[str, Any] = {"color": COLOURS[i % len(COLOURS)], "clip_on": False}
        ax.vlines(own["expected"], own["observed_lower"], own["observed_upper"], lw=0.8, **style)
        marker = _MARKERS[i % len(_MARKERS)]
        lines += ax.plot(own["expected"], own["observed"], marker, markersize=5, **style)
        labels.append(f"{time:g}")

    top = min(1.05 * np.nanmax(groups[["expected", "observed_upper"]]), 1.0)
    ax.set(xlim=(0, top), ylim=(0, top), aspect="equal")
    ax.set(xlabel="Predicted risk", ylabel="Observed risk")
    for axis in (ax.xaxis, ax.yaxis):
        axis.get_major_locator().set_params(nbins=6, steps=[1, 2, 5, 10])  # type: ignore[call-arg]
        axis.set_major_formatter(lambda risk, _: f"{100 * risk:g}%")
    title = f"The {risk_in_words(validation)}"
    add_title(ax, title if labels[1:] else f"{title}, by time {labels[0]}")
    add_legend(ax, lines, labels, "By time")
    if unseen := groups["observed"].isna().sum():
        words = f"Predicted risk (groups not followed for so long: {unseen})"
        ax.set_xlabel(wrapped(words, ax, 0.75))
    mark_warnings(ax, validation.table.attrs.get("warnings", ()))
    return ax
