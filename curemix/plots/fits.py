"""Fitted curves over model-free ones."""

from typing import Any

import numpy as np
import pandas as pd

from .._data.times import one_time
from .._inference.analysis import Analysis
from .._messages import check_choice
from .._models.analyses import analysis_of
from .._report.wording import Wording
from .._risks.check_fit import Checked, check_fit, fitted_hazards, is_net
from .._risks.measures import MORTALITY
from .._risks.request import in_tail, read_ending
from .._typing import Axes, Floats
from .._workflows.baselines import NON_MIXTURE, BaselineComparison
from ..exceptions import NotApplicableError
from .canvas import (
    COLOURS,
    add_legend,
    add_title,
    finish_risk_axes,
    first_time,
    font_size,
    line_style,
    mark_warnings,
    panels,
    prepared,
)
from .risks import y_label

_MAX_TIMES = 200
# With a competing cause each time costs a pass over the rows, so fewer are drawn.
_MAX_COMPETING_TIMES = 40
_HAZARD_BINS = 8
# The words and the line of each kind of cure in a comparison.
_CURES: dict[bool | str, tuple[str, str]] = {
    True: ("cure", "-"),
    NON_MIXTURE: ("non-mixture", ":"),
    False: ("no cure", "--"),
}


def fit(
    results: Any,
    by: Any = None,
    *,
    which: str = "risk",
    cause: str = "event",
    all_cause: bool | None = None,
    until: float | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the fitted risk of each group over its Kaplan-Meier or Aalen-Johansen risk.

    Both cover only the time in which somebody in the group is under observation, unless the fit is
    extrapolated. With a `LifeTable`, both are all-cause by default.

    Parameters
    ----------
    results : CurePHResults, PooledResults, CompetingRisks or BaselineComparison
        For competing risks both curves are read at about 40 times. A comparison gets a panel for
        each group, with a line for each of its fits that converged.
    by : str or array_like, optional
        As in `CurePHResults.check_fit`.
    which : {"risk", "survival", "hazard"}
        With a competing cause, survival is being free of them all. A hazard needs a smooth
        baseline, and is drawn over the model-free hazard in eight periods.
    cause : str
        For competing risks, the share to draw, as in `CurePHResults.predict`.
    all_cause : bool, optional
        With a `LifeTable`, False draws the fitted net survival over Pohar Perme's. The hazard is
        then the excess hazard.
    until : float, optional
        Extrapolate a smooth baseline to this time. A dotted line marks the end of follow-up.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
        For a comparison, the first panel.
    """
    check_choice("which", which, ("risk", "survival", "hazard"))
    analyses: dict[Any, Analysis]
    if is_comparison := isinstance(results, BaselineComparison):
        analyses = {
            key: analysis_of(each) for key, each in results.results.items() if each.converged
        }
    else:
        analyses = {None: analysis_of(results)}
    analysis = next(iter(analyses.values()))
    study, is_continuous = analysis.studies[0], analysis.fits[0][0].time_axis.is_continuous
    wording, net = Wording.of(*analysis.studies), is_net(study, all_cause)
    name = by if isinstance(by, str) else ""
    if (until is not None or which == "hazard") and not is_continuous:
        raise NotApplicableError(
            "needs_smooth_baseline",
            "until= and which='hazard' need a smooth baseline, such as 'spline'.",
        )
    if which == "hazard" and analysis.causes[1:]:
        raise NotApplicableError(
            "for_one_cause", "Each cause has its own hazard. Draw results.event or .competing."
        )
    ending = read_ending(cause, analysis.studies)
    if analysis.causes[1:] and (which == "survival" or cause == "neither"):
        which, cause = "survival", "neither"
    followed = study.timing.cure_time or study.last_times[1]
    start, end = first_time(study.rows), followed if until is None else one_time("until", until)
    times, edges = _times(analysis, cause, start, end)
    tables = {
        key: _curves(each, by, which, cause, times, until is not None, net)
        for key, each in analyses.items()
    }
    middles, hazards = (times[1:] + times[:-1]) / 2, {}
    if which == "hazard":
        for key, each in analyses.items():
            hazards[key] = fitted_hazards(each, by, middles, until is not None, net)
    groups = next(iter(tables.values()))
    labels, ax = [wording.level(name, group["group"].iloc[0]) for group in groups], prepared(ax)
    axes = panels(ax, len(groups)) if is_comparison else [ax] * len(groups)

    lines, method = [], "Aalen-Johansen" if analysis.causes[1:] else "Kaplan-Meier"
    method = "Pohar Perme" if net else method
    for i, (panel, group) in enumerate(zip(axes, groups, strict=True)):
        thin = (
            {"color": "0.6", "linewidth": 3}
            if is_comparison
            else {"linewidth": 0.8, **line_style(i)}
        )
        if which == "hazard":
            rates = _hazard(group["observed"][np.isin(times, edges)], edges)
            observed: Any = panel.stairs(rates, edges, baseline=None, **thin)
        else:
            (observed,) = panel.step(times, group["observed"], where="post", **thin)
        for key, table in tables.items():
            style = _family_style(results, *key) if key else {"linewidth": 2.2, **line_style(i)}
            x, y = times, table[i]["fitted"]
            if which == "hazard":
                x, y = middles, hazards[key][i]
            lines += panel.plot(
                x, y, drawstyle="default" if is_continuous else "steps-post", **style
            )

    label = y_label(
        which,
        wording.event if cause == "event" else wording.competing or ending.words,
        analysis.risk_origin,
    )
    label += f" ({MORTALITY[not net][0]})" * ("background" in study.sources)
    for panel, title in dict(zip(axes, labels, strict=True)).items():
        if end > followed:
            panel.axvline(followed, color="0.4", linestyle=":", linewidth=1)
            panel.annotate(
                "End of follow-up",
                (followed, 1),
                (2, -2),
                ("data", "axes fraction"),
                "offset points",
                va="top",
                size=font_size(panel),
            )
        finish_risk_axes(panel, wording, start, end, label * (panel is ax), which != "hazard")
        if net:
            # The estimate of net survival can pass 100%, and an excess hazard can be below 0.
            (low, high), drawn = panel.get_ylim(), panel.dataLim
            panel.set_ylim(min(low, drawn.y0), max(high, drawn.y1))
        if is_comparison:
            add_title(panel, f"{wording.variable(name)}: {title}" if name else "")
    if is_comparison:
        names = [f"{family}, {_CURES[cure][0]}" for family, cure in filter(None, tables)]
        ax.figure.legend(
            [*lines[: len(names)], observed],
            [*names, method],
            loc="outside lower center",
            ncols=4,
            columnspacing=1,
            handletextpad=0.4,
            frameon=False,
            fontsize=7,
        )
        mark_warnings(
            axes[-1], [finding for each in analyses.values() for finding in each.warnings]
        )
    else:
        add_title(ax, f"Fitted (thick) and {method} (thin)")
        add_legend(ax, lines, labels, wording.variable(name))
        mark_warnings(ax, analysis.warnings)
    return ax


def _times(analysis: Analysis, cause: str, start: float, end: float) -> tuple[Floats, Floats]:
    """The times to draw, and those among them that part the periods of a model-free hazard."""
    study, rows = analysis.studies[0], Checked(analysis.fits[0]).rows_of(cause)
    events = np.unique(rows.exit[rows.event])
    most = _MAX_COMPETING_TIMES if analysis.causes[1:] else _MAX_TIMES
    edges = np.append(
        start, np.quantile(events, np.linspace(0, 1, _HAZARD_BINS + 1)[1:], method="lower")
    )
    if analysis.fits[0][0].time_axis.is_continuous:
        more = [*edges, *np.linspace(start, end, most // 2)]
    else:
        # Without a cure time, the fitted curve takes its last step just after the last event.
        more = [] if study.timing.cure_time else [events[-1] * (1 + 1e-6)]
    times = np.unique([start, *events[:: -(-len(events) // most)], events[-1], *more, end])
    return times[(times <= end) & ~in_tail(study, times)], np.unique(edges[edges <= end])


def _curves(
    analysis: Analysis, by: Any, which: str, cause: str, times: Floats, extrapolate: bool, net: bool
) -> list[pd.DataFrame]:
    table = check_fit(analysis, by, cause, times, 0.05, extrapolate, net)
    curves = ["observed", "fitted"]
    if which == "survival" and cause != "neither":
        table[curves] = 1 - table[curves]
    return [table.iloc[first : first + len(times)] for first in range(0, len(table), len(times))]


def _hazard(risks: pd.Series, times: Floats) -> Floats:
    """The mean hazard from each time to the next. It is missing once nobody is left."""
    return np.asarray(-np.diff(np.log1p(-risks.where(risks < 1).to_numpy())) / np.diff(times))


def _family_style(comparison: BaselineComparison, family: str, cure: bool | str) -> dict[str, Any]:
    i = list(dict.fromkeys(name for name, _ in comparison.results)).index(family)
    colours = (*COLOURS, "#882255", "#999933", "#332288")
    # Should the colours run out, they come round again with thicker lines.
    lap, place = divmod(i, len(colours))
    return {"color": colours[place], "linestyle": _CURES[cure][1], "linewidth": 1 + lap}
