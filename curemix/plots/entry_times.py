"""The histogram of entry times."""

from typing import TYPE_CHECKING, Any

import numpy as np

from .._models.reported import Reported
from .._report.wording import Wording
from .._risks.curves import RiskCurves, curve_set_of
from .._risks.grouping import groups_by
from .canvas import MAX_SHADED, add_legend, line_style, prepared

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def entry(source: Any, *, by: Any = None, bins: Any = None, ax: "Axes | None" = None) -> "Axes":
    """Draw a histogram of the entry times, as in the paper's figure 1.

    Parameters
    ----------
    source : RiskCurves, CurePHResults or CompetingRisks
        Curves give an outline for each of their groups. With ``id``, only each subject's first row
        counts.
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
    if curves is None:
        study = Reported.of(source).study
        rows, origin, wording = study.rows, study.origin, Wording.of(study)
    else:
        rows, origin, wording = curves.rows, None, curves.wording
    if rows.entry[0] == -np.inf:
        raise ValueError("There are no entry times to draw: the outcome is Surv(exit, event).")
    labels, members = groups_by(rows.table, by, rows.frequency, origin)
    if by is None and curves is not None:
        labels, members = curves.labels, [group.members for group in curves.curves]
        by = curves.heading
    if bins is None:
        whole = np.arange(np.floor(rows.entry.min()), np.floor(rows.entry.max()) + 2)
        bins = whole if 5 < len(whole) <= 51 else 20
    ax, edges, lines = prepared(ax), np.histogram_bin_edges(rows.entry, bins), []
    for i, own in enumerate(members):
        own = own[rows.is_first[own]]
        heights = np.histogram(rows.entry[own], edges, weights=rows.frequency[own])[0]
        if len(members) <= MAX_SHADED:
            ax.stairs(heights, edges, fill=True, color=line_style(i)["color"], alpha=0.12)
        lines.append(ax.stairs(heights, edges, linewidth=1.8, **line_style(i)))
    ax.set(xlabel="Time of entry", ylabel="Subjects")
    ax.locator_params(steps=[1, 2, 5, 10])
    name = by if isinstance(by, str) else ""
    add_legend(ax, lines, [wording.level(name, label) for label in labels], wording.variable(name))
    return ax
