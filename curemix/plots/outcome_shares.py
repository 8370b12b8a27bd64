"""The shares of the three outcomes under competing risks, stacked by group."""

import numpy as np

from .._data.rows import Rows
from .._data.times import one_time
from .._models.combined import CompetingRisks
from .._models.curves import RiskCurves, observed_of
from .._report.risks import captions_of
from .._typing import Axes, Floats
from .canvas import COLOURS, font_size, prepared, wrapped

# The fills go from dark to light, so that they read in grey.
_FILLS = {"Event": COLOURS[0], "Competing cause": COLOURS[1], "Neither": "0.92"}


def outcomes(
    source: RiskCurves | CompetingRisks,
    by: str | None = None,
    *,
    time: float | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw a bar for each group, split into the event, the competing cause and neither.

    Parameters
    ----------
    source : CompetingRisks or RiskCurves
        A fit gives standardised shares. Curves, made with ``competing=``, give the Aalen-Johansen
        shares of their own groups.
    by : str
        For a fit, the variable to standardise, as in `CompetingRisks.standardize`.
    time : float, optional
        Draw the shares by this time. By default they are the final shares.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    time = None if time is None else one_time("time", time)
    if isinstance(source, CompetingRisks):
        kind, (labels, shares) = "Standardised", _standardised_shares(source, by, time)
    elif isinstance(source, RiskCurves):
        kind, (labels, shares) = "Aalen-Johansen", _model_free_shares(source, by, time)
    else:
        raise TypeError("plots.outcomes draws the result of competing_risks or of risk_curves.")
    shares = np.vstack([shares, 1 - shares.sum(axis=0)])
    ax, places = prepared(ax, height=1.3 + 0.6 * len(labels)), np.arange(len(labels))
    size, starts = font_size(ax), shares.cumsum(axis=0) - shares
    for (name, fill), widths, lefts in zip(_FILLS.items(), shares, starts, strict=True):
        ax.barh(
            places, widths, 0.5, lefts, color=fill, edgecolor="black", linewidth=0.5, label=name
        )
    # The numbers go above the bar, because a small share has no room for its own.
    for place, own in zip(places, shares.T, strict=True):
        text = " / ".join(f"{abs(share):.1%}" for share in own)
        ax.text(0.02, place - 0.27, text, va="bottom", fontsize=size - 1)
    ax.set_yticks(places, [wrapped(label, ax, 0.3) for label in labels])
    when = "" if time is None else f" by time {time:g}"
    ax.set(xlim=(0, 1), ylim=(len(labels) - 0.6, -0.65), xlabel=f"{kind} share{when}")
    ax.xaxis.set_major_formatter(lambda share, _: f"{share:.0%}")
    ax.tick_params(axis="y", length=0)
    ax.legend(
        loc="lower right",
        bbox_to_anchor=(1, 1),
        ncols=3,
        frameon=False,
        fontsize=size,
        handlelength=1,
        columnspacing=1,
        borderaxespad=0,
    )
    return ax


def _standardised_shares(
    results: CompetingRisks, by: str | None, time: float | None
) -> tuple[list[str], Floats]:
    if by is None:
        raise ValueError("Name the variable whose levels to draw, as in by='exposure'.")
    each = [results.standardize(by, cause=cause, times=time) for cause in ("event", "competing")]
    wording = captions_of(each[0]).wording
    labels = [wording.variable_at(by, level) for level in each[0].risks["level"]]
    return labels, np.array([found.risks["risk"] for found in each])


def _model_free_shares(
    curves: RiskCurves, by: str | None, time: float | None
) -> tuple[list[str], Floats]:
    drawn = observed_of(curves)
    if drawn.rows.competing is None:
        raise ValueError("plots.outcomes needs curves that were made with competing=.")
    if by is not None:
        raise ValueError("Curves have their own groups. For others, call risk_curves again.")
    until = np.array([np.inf if time is None else time])
    causes = [(risk, risk.with_rows(Rows.with_causes_swapped)) for risk in drawn.risks.values()]
    shares = [[cause.frame(until, drawn.alpha)["risk"][0] for cause in pair] for pair in causes]
    name = drawn.wording.level if drawn.heading == "group" else drawn.wording.variable_at
    return [name(drawn.heading, label) for label in drawn.risks], np.array(shares).T
