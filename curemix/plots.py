"""Figures for a paper. They need matplotlib, which is the extra ``plot``.

Groups differ in lightness and in line style as well as in hue, so the figures read in grey
and to the colour-blind.
"""

from typing import TYPE_CHECKING, Any

import numpy as np

from ._data.observations import Observations
from ._inference.coefficients import coefficient_frame
from ._model.results import fit_of
from ._risks.curves import RiskCurves, curve_set_of
from ._risks.group_curves import GroupCurve
from ._risks.grouping import groups_by
from ._risks.horizon import in_tail
from ._typing import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["entry", "fit", "forest", "risk"]

# From the palette of Okabe and Ito.
_COLOURS = ("#0072B2", "#E69F00", "#000000", "#56B4E9", "#D55E00", "#009E73", "#CC79A7")
_DASHES = ("-", "--", ":", "-.")
_ROW_POINTS = 13
# More shaded areas than this cannot be told apart.
_MAX_SHADED = 2


def entry(source: Any, *, by: Any = None, bins: Any = None, ax: "Axes | None" = None) -> "Axes":
    """Draw a histogram of the entry times, as in the paper's figure 1.

    Parameters
    ----------
    source : RiskCurves or CurePHResults
        Curves give an outline for each of their groups.
    by : str or array_like, optional
        Other groups, as in `CurePHResults.check_fit`.
    bins : int or array_like, optional
        By default whole units of time, if that makes 5 to 50 bins.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    curves = curve_set_of(source) if isinstance(source, RiskCurves) else None
    rows = fit_of(source).study.rows if curves is None else curves.rows
    origin = fit_of(source).study.origin if curves is None else None
    if rows.entry[0] == -np.inf:
        raise ValueError("There are no entry times to draw: the outcome is Surv(exit, event).")
    labels, members = groups_by(rows.table, by, rows.frequency, origin)
    if by is None and curves is not None:
        labels, members = curves.labels, [group.members for group in curves.curves]
        by = curves.heading
    if bins is None:
        whole = np.arange(np.floor(rows.entry.min()), np.floor(rows.entry.max()) + 2)
        bins = whole if 5 < len(whole) <= 51 else 20
    ax, edges, lines = _axes(ax), np.histogram_bin_edges(rows.entry, bins), []
    for i, own in enumerate(members):
        own = own[rows.is_first[own]]
        heights = np.histogram(rows.entry[own], edges, weights=rows.frequency[own])[0]
        if len(members) <= _MAX_SHADED:
            ax.stairs(heights, edges, fill=True, color=_style(i)["color"], alpha=0.12)
        lines.append(ax.stairs(heights, edges, linewidth=1.8, **_style(i)))
    ax.set(xlabel="Time of entry", ylabel="Subjects")
    ax.locator_params(steps=[1, 2, 5, 10])
    _legend(ax, lines, labels, by)
    return ax


def risk(
    curves: RiskCurves,
    *,
    ci: bool | None = None,
    at_risk: bool = True,
    not_cured: bool = False,
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw risk curves over a strip of numbers at risk, as in the paper's figure 2.

    Parameters
    ----------
    curves : RiskCurves
    ci : bool, optional
        Shade the pointwise intervals; by default, for one or two curves.
    at_risk : bool
        Print the numbers at risk under the axis. On your own ``ax``, use a constrained or tight
        layout to make room for them.
    not_cured : bool
        Draw the curves among those not seen to be cured. They select on the future, so they
        describe timing and estimate nothing; the figure says so.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    if not isinstance(curves, RiskCurves):
        raise TypeError("plots.risk draws the result of risk_curves. For a fit use plots.fit.")
    drawn = curve_set_of(curves)
    if not_cured and drawn.timing.cure_time is None:
        raise ValueError("not_cured needs curves that were made with a cure_time.")
    chosen = drawn.among_not_cured() if not_cured else drawn.curves
    shown = [(i, group) for i, group in enumerate(chosen) if group is not None]
    ax, start = _axes(ax), _first_entry(drawn.rows)
    end = drawn.timing.cure_time or max(group.last_seen for _, group in shown)
    lines = []
    for i, group in shown:
        steps = group.frame(_corners(group, start, end), drawn.alpha, drawn.interval)
        lines += ax.step(steps["time"], steps["risk"], where="post", linewidth=1.8, **_style(i))
        if len(shown) <= _MAX_SHADED if ci is None else ci:
            bounds = steps["time"], steps["ci_lower"], steps["ci_upper"]
            ax.fill_between(*bounds, step="post", color=_style(i)["color"], alpha=0.12, linewidth=0)
    _finish_risk_axes(ax, start, end, f"Cumulative risk ({curves.method})")
    if not_cured:
        ax.set_title("Among those not seen cured (descriptive only)", loc="left", fontsize="medium")
    labels = [curves.groups[i] for i, _ in shown]
    _legend(ax, lines, labels, drawn.heading)
    if at_risk:
        named = [
            label if isinstance(label, str) else f"{drawn.heading} {label}" for label in labels
        ]
        _at_risk_strip(ax, [group for _, group in shown], named)
    return ax


def fit(results: Any, by: Any = None, *, ax: "Axes | None" = None) -> "Axes":
    """Draw the fitted risk of each group over its Kaplan-Meier risk.

    Parameters
    ----------
    results : CurePHResults
    by : str or array_like, optional
        As in `CurePHResults.check_fit`.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    study = fit_of(results).study
    rows, start = study.rows, _first_entry(study.rows)
    end = study.timing.cure_time or rows.exit.max()
    times = np.unique(rows.exit[rows.event])
    times = np.unique([start, *times[:: -(-len(times) // 200)], times[-1], end])
    times = times[~in_tail(study, times)]
    table = results.check_fit(by, times=times)
    ax, lines, labels = _axes(ax), [], []
    for i, first in enumerate(range(0, len(table), len(times))):
        group, style = table.iloc[first : first + len(times)], _style(i)
        ax.step(times, group["observed"], where="post", linewidth=0.8, **style)
        lines += ax.step(times, group["fitted"], where="post", linewidth=2.2, **style)
        labels.append(group["group"].iloc[0])
    _finish_risk_axes(ax, start, end, "Cumulative risk")
    ax.set_title("Fitted (thick) and Kaplan-Meier (thin)", loc="left", fontsize="medium")
    _legend(ax, lines, labels, by)
    return ax


def forest(results: Any, *, alpha: float = 0.05, ax: "Axes | None" = None) -> "Axes":
    """Draw the odds ratios and hazard ratios of a fit with their intervals.

    Parameters
    ----------
    results : CurePHResults
    alpha : float
        One minus the confidence level.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    fitted = fit_of(results)
    table = coefficient_frame(fitted, alpha)
    table = table[table["term"].isin(fitted.study.terms.term_names().values())]
    if table.empty:
        raise ValueError("The model has no terms to draw.")
    ax = _axes(ax, height=1.4 + 0.3 * (len(table) + 2))
    columns = ["ratio_lower", "ratio", "ratio_upper"]
    # An estimate that has run away would squeeze all the others into a point.
    drawn = table[columns].clip(1e-3, 1e3)
    headings = {
        "incidence": "Incidence: odds ratio (above 1, likelier)",
        "latency": "Latency: hazard ratio (above 1, earlier)",
    }
    ticks, y = [], 0
    for i, (part, block) in enumerate(table.groupby("part", sort=False)):
        box = {"facecolor": "white", "edgecolor": "none", "pad": 2}
        place = ax.get_yaxis_transform()
        ax.text(0.01, y, headings[str(part)], transform=place, va="center", weight="bold", bbox=box)
        for name, (low, ratio, high) in zip(block.index, block[columns].to_numpy(), strict=True):
            ticks.append(y := y + 1)
            left, middle, right = drawn.loc[name]
            ax.plot([left, right], [y, y], color=_COLOURS[2 * i], linewidth=1.6)
            ax.plot(middle, y, marker="os"[i], color=_COLOURS[2 * i])
            text = f"{_ratio(ratio)} ({_ratio(low)} to {_ratio(high)})"
            ax.text(1.02, y, text, transform=place, va="center", fontsize="small")
        y += 1
    ax.axvline(1, color="0.6", linewidth=0.8, zorder=0)
    ax.set(
        xscale="log", ylim=(y - 0.3, -0.7), xlabel=f"Ratio, with {100 * (1 - alpha):g}% interval"
    )
    ax.set_yticks(ticks, [_literal(name) for name in table["column"]])
    if not fitted.converged:
        ax.set_title("The fit did not converge", loc="left", fontsize="medium")
    ax.tick_params(axis="y", length=0)
    ax.spines["left"].set_visible(False)
    _plain_log_ticks(ax)
    return ax


def _ratio(value: float) -> str:
    return f"{value:.2f}" if 0.01 <= value < 1000 else f"{value:.1g}"


def _plain_log_ticks(ax: "Axes") -> None:
    from matplotlib import ticker

    low, high = ax.get_xlim()
    if high / low < 5:
        ax.xaxis.set_major_locator(ticker.MaxNLocator(5))
    else:
        ax.xaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5) if high / low < 1000 else (1,)))
    ax.xaxis.set_major_formatter("{x:g}")
    ax.xaxis.set_minor_locator(ticker.NullLocator())


def _axes(ax: "Axes | None", height: float = 4.4) -> "Axes":
    if ax is None:
        try:
            from matplotlib import pyplot
        except ImportError as error:
            raise ImportError(
                "Plots need matplotlib. Install it, or install curemix with the extra 'plot'."
            ) from error
        ax = pyplot.subplots(figsize=(6.4, height), layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def _style(i: int) -> dict[str, Any]:
    return {"color": _COLOURS[i % len(_COLOURS)], "linestyle": _DASHES[i % len(_DASHES)]}


def _literal(label: Any) -> str:
    """Keep matplotlib from reading dollar signs as mathematics."""
    return str(label).replace("$", r"\$")


def _legend(ax: "Axes", lines: list[Any], labels: list[Any], title: Any) -> None:
    if len(labels) > 1:
        # Labels go in afterwards, since matplotlib hides any that starts with an underscore.
        legend = ax.legend(lines, ["-"] * len(lines), frameon=False, handlelength=2.6)
        legend.set_title(_literal(title) if isinstance(title, str) else "")
        for line, text, label in zip(lines, legend.get_texts(), labels, strict=True):
            line.set_label(_literal(label))
            text.set_text(_literal(label))


def _first_entry(rows: Observations) -> float:
    """Where the curves begin: nothing is known of the time before anyone has entered."""
    first = max(float(rows.entry.min()), 0.0)
    return first if first > 0.05 * rows.exit[rows.event].max() else 0.0


def _corners(group: GroupCurve, start: float, end: float) -> Floats:
    return np.concatenate([[start], group.curve.times, [min(end, group.last_seen)]])


def _finish_risk_axes(ax: "Axes", start: float, end: float, label: str) -> None:
    from matplotlib import ticker

    ax.set(xlabel="Time", ylabel=label, xlim=(start, end), ylim=(0, min(ax.get_ylim()[1], 1.02)))
    ax.xaxis.set_major_locator(ticker.MaxNLocator(7, steps=[1, 2, 4, 5, 10]))
    ax.yaxis.set_major_locator(ticker.MaxNLocator(6, steps=[1, 2, 5, 10]))
    ax.yaxis.set_major_formatter(lambda risk, _: f"{100 * risk:g}%")


def _at_risk_strip(ax: "Axes", groups: list[GroupCurve], labels: list[Any]) -> None:
    low, high = ax.get_xlim()
    ticks = np.array([tick for tick in ax.get_xticks() if low <= tick <= high])

    def write(text: str, x: float, row: int, shift: float = 0, **style: Any) -> None:
        offset = (shift, -40 - _ROW_POINTS * row)
        place: Any = {"xycoords": ("data", "axes fraction"), "textcoords": "offset points"}
        ax.annotate(
            text,
            (x, 0),
            offset,
            va="top",
            fontsize="small",
            annotation_clip=False,
            **place,
            **style,
        )

    write("At risk", low, 0, -18, ha="right", weight="bold")
    for row, (group, label) in enumerate(zip(groups, labels, strict=True), start=1):
        write(_literal(label), low, row, -18, ha="right")
        for tick, number in zip(ticks, group.at_risk(ticks), strict=True):
            write(f"{number:,}", tick, row, ha="center")
