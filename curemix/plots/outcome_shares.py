"""The shares of the outcomes under competing risks, stacked by group."""

from typing import Any

import numpy as np

from .._data.times import one_time, some_times
from .._messages import from_time
from .._models.analyses import analysis_of
from .._models.combined import CompetingRisks
from .._parallel import in_steps, showing_progress
from .._report.risks import captions_of
from .._report.wording import Wording
from .._typing import Axes, Floats
from .._workflows.risk_curves import RiskCurves, observed_of, warnings_of
from ..exceptions import RefusalError, WrongTypeError
from .canvas import COLOURS, finish_risk_axes, font_size, mark_warnings, panels, prepared, wrapped

# Dark and light fills take turns, so that they read in grey. The lightest is for neither.
_FILLS, _NEITHER_FILL = [COLOURS[i] for i in (0, 1, 5, 3, 4, 6, 2)], "0.92"
_HATCHES = ("", "//", "..", "xx")


def outcomes(
    source: RiskCurves | CompetingRisks,
    by: str | None = None,
    *,
    time: float | None = None,
    times: Any = None,
    during: Any = None,
    held: Any = None,
    neither: str = "Neither",
    progress: bool = True,
    ax: Axes | None = None,
) -> Axes:
    """Draw each group's shares of the event, each competing cause and neither.

    Parameters
    ----------
    source : CompetingRisks or RiskCurves
        A fit gives standardised shares. Curves, made with ``competing=``, give the Aalen-Johansen
        shares of their own groups.
    by : str
        For a fit, the variable to standardise, as in `CompetingRisks.standardize`.
    time : float, optional
        Draw a bar of the shares by this time. By default they are the final shares.
    times : array_like, optional
        Stack the shares over these times instead, in a panel for each group.
    during, held
        For a fit, as in `CompetingRisks.standardize`.
    neither : str
        The words for the last share, such as "Ongoing". ``labels`` name the others.
    progress : bool
        Show a progress bar if the work takes over two seconds.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
        With ``times``, the first panel.
    """
    until = np.array([np.inf if time is None else one_time("time", time)])
    if times is not None:
        until = np.unique(some_times(times))
        if time is not None or len(until) < 2 or np.isinf(until[-1]):
            raise RefusalError(
                "conflicting_arguments", "Pass several finite times=, or one time=, but not both."
            )
    if isinstance(source, CompetingRisks):
        kind, wording = "Standardised", Wording.of(*analysis_of(source).studies)
        with showing_progress("Standardising", progress):
            labels, shares = _standardised(
                source, by, None if np.isinf(until[0]) else until, during=during, held=held
            )
        causes = [study.outcome for study in analysis_of(source).studies]
        warnings, origin = analysis_of(source).warnings, analysis_of(source).risk_origin
    elif isinstance(source, RiskCurves):
        if during is not None or held is not None:
            raise RefusalError(
                "conflicting_arguments",
                "during= and held= are for a fit. Curves show the groups as they are.",
            )
        kind, wording = "Aalen-Johansen", observed_of(source).wording
        if np.isinf(until[0]) and observed_of(source).early_ends:
            until[0] = time = observed_of(source).final_time()
        origin, causes = observed_of(source).risk_origin, list(observed_of(source).outcomes)
        (labels, shares), warnings = _model_free(source, by, until), warnings_of(source)
    else:
        raise WrongTypeError(
            "plots.outcomes draws the result of competing_risks or of risk_curves."
        )
    what = f"{kind} share{from_time(origin)}"
    # The axes of the shares are the outcomes, the groups and the times.
    shares = np.concatenate([shares, 1 - shares.sum(axis=0, keepdims=True)])
    if times is None:
        ax = last = _bars(prepared(ax, height=1.3 + 0.6 * len(labels)), labels, shares[..., 0])
        ax.set_xlabel(what + ("" if time is None else f" by time {time:g}"))
    else:
        ax, *others = panels(prepared(ax), len(labels))
        for last, label, own in zip([ax, *others], labels, shares.swapaxes(0, 1), strict=True):
            areas = last.stackplot(until, own, edgecolor="black", linewidth=0.5)
            for area, own_style in zip(areas, _styles(len(own)), strict=True):
                area.set(**own_style)
            finish_risk_axes(last, wording, until[0], until[-1], what * (last is ax))
            last.text(
                0.04,
                0.94,
                wrapped(label, last, 0.6),
                va="top",
                size=font_size(last),
                transform=last.transAxes,
            )
    competing = [wording.competing or "Competing cause"]
    if causes[2:]:
        competing = [wording.cause(outcome) for outcome in causes[1:]]
    names = wording.event or "Event", *competing, neither
    fills: Any = last.collections if times is not None else last.containers
    for fill, name in zip(fills, names, strict=True):
        fill.set_label(wrapped(name, ax, 1))
    style = {"frameon": False, "handlelength": 1, "columnspacing": 1, "borderaxespad": 0}
    # Over bars, which are narrower than several panels, four names go in two rows.
    ncols = len(names) if times is not None else 2 if len(names) == 4 else 3
    legend = last.legend(
        loc="lower right", bbox_to_anchor=(1, 1), ncols=ncols, fontsize=font_size(ax), **style
    )
    # A legend that is wider than one panel would make the panels shrink.
    legend.set_in_layout(times is None)
    if times is not None:
        ax.set_title(" ")
    mark_warnings(ax, warnings, "left")
    return ax


def _styles(n_outcomes: int) -> list[dict[str, Any]]:
    """Should the colours run out, they come round again with hatching."""
    laps = (divmod(i, len(_FILLS)) for i in range(n_outcomes - 1))
    styles = [{"facecolor": _FILLS[i], "hatch": _HATCHES[lap % len(_HATCHES)]} for lap, i in laps]
    return [*styles, {"facecolor": _NEITHER_FILL}]


def _bars(ax: Axes, labels: list[str], shares: Floats) -> Axes:
    places, starts = np.arange(len(labels)), shares.cumsum(axis=0) - shares
    for style, widths, lefts in zip(_styles(len(shares)), shares, starts, strict=True):
        ax.barh(places, widths, 0.5, lefts, edgecolor="black", linewidth=0.5, **style)
    # The numbers go above the bar, because a small share has no room for its own.
    for place, own in zip(places, shares.T, strict=True):
        text = " / ".join(f"{abs(share):.1%}" for share in own)
        ax.text(0.02, place - 0.27, text, va="bottom", fontsize=font_size(ax) - 1)
    ax.set_yticks(places, [wrapped(label, ax, 0.3) for label in labels])
    ax.set(xlim=(0, 1), ylim=(len(labels) - 0.6, -0.65))
    ax.xaxis.set_major_formatter(lambda share, _: f"{share:.0%}")
    ax.tick_params(axis="y", length=0)
    return ax


def _standardised(
    results: CompetingRisks, by: str | None, until: Floats | None, **options: Any
) -> tuple[list[str], Floats]:
    if by is None:
        raise RefusalError(
            "needs_variable", "Name the variable whose levels to draw, as in by='exposure'."
        )
    each = [
        results.standardize(by, cause=cause, times=until, **options)
        for cause in in_steps(analysis_of(results).names)
    ]
    wording, levels = captions_of(each[0]).wording, each[0].risks["level"].drop_duplicates()
    shares = np.reshape([found.risks["risk"] for found in each], (len(each), len(levels), -1))
    return [wording.variable_at(by, level) for level in levels], shares


def _model_free(curves: RiskCurves, by: str | None, until: Floats) -> tuple[list[str], Floats]:
    drawn = observed_of(curves)
    if drawn.rows.competing is None:
        raise RefusalError(
            "needs_competing", "plots.outcomes needs curves that were made with competing=."
        )
    if by is not None:
        raise RefusalError(
            "conflicting_arguments",
            "Curves have their own groups. For others, call risk_curves again.",
        )
    drawn.require_all_seen_by(until.max())
    shares = [
        [risk.frame(until, drawn.alpha)["risk"] for risk in drawn.shares_of(cause).values()]
        for cause in drawn.names
    ]
    name = drawn.wording.level if drawn.heading == "group" else drawn.wording.variable_at
    return [name(drawn.heading, label) for label in drawn.risks], np.array(shares)
