"""The cells that model-free curves give a results table."""

from typing import Any

import numpy as np

from .._inference.rates import Experience
from .._risks.contrasts import Comparison
from ..exceptions import RefusalError
from .curve_measures import curves_for, estimates_of, medians_of
from .observed_groups import ObservedGroups
from .results_cells import OF_RISKS, Asked, Found, count_cells, risk_cells, time_cells
from .risk_curves import RiskCurves, observed_of, warnings_of


def time_of_curves(observed: ObservedGroups, asked: Asked) -> float:
    """By default the risks are final, unless a group is lost from view before then."""
    if asked.time is not None:
        return asked.time
    return observed.final_time() if observed.early_ends else np.inf


def cells_of_curves(curves: RiskCurves, levels: list[Any], asked: Asked) -> Found:
    whole = observed_of(curves)
    observed = whole.of_cause(asked.cause)
    _require_answerable(observed, asked)
    times, found = np.array([time_of_curves(observed, asked)]), []
    if OF_RISKS & set(asked.measures):
        risks = estimates_of(observed, levels, "risk", times)
        compared = Comparison(levels, 0, times, risks, asked.alpha)
        found.append(risk_cells(compared.risks(), compared.contrasts(), asked.digits))
    if "mean" in asked.measures:
        means = estimates_of(curves_for(whole, "mean", "event"), levels, "mean", times)
        mean, _, lower, upper = means.columns("mean", asked.alpha).values()
        found.append(time_cells("mean", np.column_stack([mean, lower, upper]), asked.digits))
    if "median" in asked.measures:
        medians = medians_of(curves_for(whole, "median", asked.cause), levels, asked.alpha)
        found.append(time_cells("median", medians, asked.digits))

    cells = []
    for position, level in enumerate(levels):
        tables = []
        for table in observed.risks[level].tables:
            among = np.isin(np.arange(len(table.rows)), table.members)
            tables.append(Experience(table.rows, observed.timing, among, table.rows.event))
        cells.append(count_cells(tables, asked))
        for each in found:
            cells[-1] |= each[position]
    return Found(cells, warnings_of(curves))


def _require_answerable(observed: ObservedGroups, asked: Asked) -> None:
    if asked.has_own_times:
        raise RefusalError(
            "conflicting_arguments",
            "A curve counts everyone's risk from one time, so it has none from each subject's own. "
            "For a crude risk, use a fit of the variable alone.",
        )
    if asked.during is not None or asked.given not in (None, observed.timing.start_time):
        raise RefusalError(
            "conflicting_arguments",
            "Curves have no during=. For given=, make them with that start_time.",
        )
    if observed.life_table is None:
        return
    if asked.all_cause:
        raise RefusalError(
            "conflicting_arguments",
            "These curves are of net survival. For all_cause=True, make them without background=.",
        )
    if asked.time is None and OF_RISKS & set(asked.measures):
        raise RefusalError(
            "needs_times",
            "Pohar Perme's curve has no final value, and is erratic at its end. Pass time=.",
        )
