"""What a summary says about strata."""

from collections.abc import Iterator

import numpy as np

from .._fitting.fit import Fit
from .._inference.baseline import intercepts
from .._inference.uncertainty import Uncertainty
from .tables import TextTable, number
from .wording import Wording

# With more strata than this, a row for each would bury the coefficients.
MOST_STRATA_SHOWN = 20


def strata_notes(fit: Fit) -> Iterator[str]:
    if (strata := fit.study.strata) is None:
        return
    if strata.are_matched_sets:
        yield "The strata are matched sets. Subjects are compared only within their own."
    elif not fit.curve.has_cure:
        yield "Each stratum has its own baseline, so ratios compare subjects within a stratum."
    else:
        reference = int(np.isfinite(intercepts(fit)).argmax())
        yield (
            "Each stratum has its own baseline and intercept, so ratios compare subjects within a "
            f"stratum. The Intercept above is that of {strata.in_words(reference)}."
        )
    if fit.study.timing.own_cure_times:
        yield "Each subject's events count until her own cure time, and so does her risk."


def strata_tables(event: Uncertainty, wording: Wording) -> list[TextTable]:
    """A row for each stratum, unless there are too many."""
    study, strata = event.fit.study, event.fit.study.strata
    if strata is None or strata.levels is None or strata.size > MOST_STRATA_SHOWN:
        return []
    columns = [
        (wording.variable(name), [wording.level(name, level) for level in levels])
        for name, levels in strata.levels.items()
    ]
    n_named = len(columns)
    columns += [(c, [f"{n:,.0f}" for n in study.by_stratum[c]]) for c in ("subjects", "events")]
    if study.terms.has_cure:
        mean = np.mean([intercepts(each.fit) for each in event.imputations], axis=0)
        columns.append(("intercept", [number(value, 4) for value in mean]))
    header, cells = zip(*columns, strict=True)
    rows = [list(row) for row in zip(*cells, strict=True)]
    return [TextTable(rows, list(header), "Strata", left=tuple(range(n_named)))]
