"""What can be wrong with a smooth curve: where it extrapolates, and where its maximum lies."""

from collections.abc import Iterator

import numpy as np

from ..._data.rows import Rows
from ..._messages import Finding, counted
from ...exceptions import ConvergenceWarning, DataWarning, GapWarning, NoCureWarning
from ..form import Maximum
from ..likelihood.infinite import RUN_AWAY
from .baseline import SmoothBaseline
from .cohort import SmoothCohort
from .families import CURE_SPLINE

_UNSEEN_SHARE = 0.1
FAMILIES_WITH_FAULTS = ("gompertz", "spline", CURE_SPLINE)
# A slope of the cure spline below this has come to rest at its bound of 0.
_NO_SLOPE = 1e-8


def before_anyone_is_seen(cohort: SmoothCohort) -> Iterator[Finding]:
    first = float(cohort.entry.min())
    if first - cohort.baseline.origin > _UNSEEN_SHARE * cohort.baseline.unit:
        yield Finding(
            GapWarning,
            f"Nobody is under observation until time {first:g}, so risks and the cure fraction "
            f"from time 0 are extrapolated backwards. Pass start_time={first:g}, or ask for them "
            "given= that time.",
            code="nobody_seen_early",
        )


def nobody_cured(maximum: Maximum) -> Iterator[Finding]:
    """A search for a cure that is not observed has run off to where there is none."""
    last, rows = maximum.solution.last, maximum.rows
    never_cured = last.cohort.unsorted(last.log_odds) > RUN_AWAY
    if never_cured.any():
        is_loose = ~(np.abs(last.curve.params) * last.cohort.deviation < 1) | never_cured.all()
        is_loose[last.cohort.layout.latency] = False
        among = f" among {counted(rows.count_subjects(never_cured), 'subject')}"
        yield Finding(
            NoCureWarning,
            f"The likelihood is highest when nobody is cured{'' if never_cured.all() else among}, "
            "so there is no odds ratio or cure fraction to report. Pass cure=False, or try "
            "another baseline.",
            terms=maximum.named(is_loose),
            code="nobody_cured",
        )


def faults_of_shape(baseline: SmoothBaseline, rows: Rows, converged: bool) -> Iterator[Finding]:
    if baseline.name == "gompertz" and baseline.values[1] < 0 and baseline.end == np.inf:
        yield Finding(
            DataWarning,
            "The Gompertz shape is below 0, so the hazard dies away and some never have the event. "
            "That is itself a cure, which no coefficient shows. Use another baseline to estimate "
            "one.",
            code="gompertz_cures",
        )
    if baseline.name == CURE_SPLINE and converged and (baseline.values**2 < _NO_SLOPE).any():
        yield Finding(
            DataWarning,
            "A slope of the spline is held at 0, as its hazard would otherwise be negative. The "
            "spline may be too stiff for these data, which can bias the cure fraction and the "
            "ratios. Compare it with a larger spline_df, earlier knots= or another baseline.",
            code="spline_slope_at_zero",
        )
    if baseline.name == "spline":
        times = np.append(baseline.time_axis([]).times[:-1], baseline.horizon * 0.999999)
        # The log of the hazard is needed at each event, so the fit cannot pass where that is 0.
        events = rows.exit[rows.event & (rows.exit < baseline.end)]
        before, after = (baseline.cumulative_hazard(events * side) for side in (1 - 1e-5, 1))
        if not converged and (is_flat := after - before < 1e-8 * after).any():
            yield Finding(
                ConvergenceWarning,
                "The fit did not converge: the spline's hazard falls to 0 near time "
                f"{events[is_flat].min():g}. Lower spline_df, give earlier knots=, or use "
                "another baseline.",
                code="spline_hazard_reaches_zero",
            )
        elif (
            falls := np.diff(baseline.cumulative_hazard(times[times < baseline.end])) < -1e-9
        ).any():
            yield Finding(
                DataWarning,
                f"The spline's hazard is negative near time {times[falls.argmax()]:g}, so survival "
                "rises there. Lower spline_df, give earlier knots=, or use "
                "another baseline.",
                code="negative_hazard",
            )
