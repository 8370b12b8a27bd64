"""Fitted risks over model-free ones."""

from typing import TYPE_CHECKING, Any

import numpy as np

from .._analysis.competing_fit import check_competing_fit
from .._analysis.reported import Reported
from .._messages import check_choice
from .._report.wording import Wording
from .._risks.causes import Causes
from .._risks.horizon import in_tail
from .canvas import add_legend, add_title, finish_risk_axes, first_time, line_style, prepared

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MAX_TIMES = 200
# With a competing cause each time costs a pass over the rows, so fewer are drawn.
_MAX_COMPETING_TIMES = 40


def fit(results: Any, by: Any = None, *, cause: str = "event", ax: "Axes | None" = None) -> "Axes":
    """Draw the fitted risk of each group over its Kaplan-Meier or Aalen-Johansen risk.

    Both cover only the time in which somebody in the group is under observation.

    Parameters
    ----------
    results : CurePHResults or CompetingRisks
        For competing risks both curves are read at about 40 times, and ``id`` is not supported.
    by : str or array_like, optional
        As in `CurePHResults.check_fit`.
    cause : {"event", "competing"}
        For competing risks, the cause to draw.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    reported = Reported.of(results)
    if len(reported.fits) > 1:
        raise TypeError("Each imputed table has its own fit. Draw one, as in pooled.results[0].")
    check_choice("cause", cause, ("event", "competing") if reported.competing else ("event",))
    study = reported.study
    start, end = first_time(study.rows), study.timing.cure_time or study.rows.exit.max()
    rows = reported.studies[0 if cause == "event" else 1].rows
    times = np.unique(rows.exit[rows.event])
    step = int(np.ceil(len(times) / (_MAX_COMPETING_TIMES if reported.competing else _MAX_TIMES)))
    times = np.unique([start, *times[::step], times[-1], end])
    times = times[~in_tail(study, times)]
    if reported.competing is None:
        method, table = "Kaplan-Meier", results.check_fit(by, times=times)
    else:
        causes = Causes([*reported.fits, reported.competing])
        method, table = "Aalen-Johansen", check_competing_fit(causes, by, cause, times)

    ax, lines, labels = prepared(ax), [], []
    wording, name = Wording.of(study), by if isinstance(by, str) else ""
    for i, first in enumerate(range(0, len(table), len(times))):
        group, style = table.iloc[first : first + len(times)], line_style(i)
        ax.step(times, group["observed"], where="post", linewidth=0.8, **style)
        lines += ax.step(times, group["fitted"], where="post", linewidth=2.2, **style)
        labels.append(wording.level(name, group["group"].iloc[0]))
    what = "Cumulative risk" if cause == "event" else "Cumulative risk of the competing cause"
    finish_risk_axes(ax, start, end, what)
    add_title(ax, f"Fitted (thick) and {method} (thin)")
    add_legend(ax, lines, labels, wording.variable(name))
    return ax
