"""Values that could decide a coefficient alone."""

from collections.abc import Iterator

import numpy as np

from .._messages import Finding
from .._study.study import Study
from .._typing import Floats
from ..exceptions import OutlierWarning

_OUTLIER_SHARE = 0.5
_MISSING_CODES = {-9.0, *(sign * (10.0**digits - 1) for sign in (1, -1) for digits in range(2, 7))}


def column_moments(study: Study) -> tuple[Floats, Floats]:
    """Each column's mean and standard deviation among the subjects."""
    frequency = study.rows.freq_weights
    if frequency is None:
        return study.sorted_cohort.mean, study.sorted_cohort.deviation
    share = frequency / frequency.sum()
    mean = share @ study.matrix
    return mean, np.sqrt(share @ (study.matrix - mean) ** 2)


def outliers(study: Study) -> Iterator[Finding]:
    mean, deviation = column_moments(study)
    table, flagged = study.rows.table, set()
    for _, term, span in study.terms.spans(["latency"]):
        for name, j in zip(term.columns, span, strict=True):
            squares = (study.matrix[:, j] - mean[j]) ** 2
            share = squares.max() / (study.counts["used"] * deviation[j] ** 2)
            if share > _OUTLIER_SHARE + 1e-9:
                row = table.name(squares.argmax(keepdims=True))
                message = (
                    f"The latency column {name!r} has {share:.0%} of its variation in {row}, which "
                    "can decide its coefficient alone. Check that value (is it a code for "
                    "missing?), or transform the variable."
                )
                yield Finding(OutlierWarning, message, row)
                flagged.add(term.name)
                break
    # Codes for missing come several at a time, and so escape the check above.
    for name, factor in study.terms.factors.items():
        if factor.levels is None and factor.expression.is_column and name not in flagged:
            column = study.rows.values[name][:, 0]
            for code in _MISSING_CODES & {column.min(), column.max()}:
                rest = column[column != code]
                if np.abs(rest - code).min() > np.ptp(rest) > 0:
                    rows = table.name(column == code)
                    message = (
                        f"{name!r} is {code:.0f} in {rows}, far from its other values. If that is "
                        "a code for missing, replace it with NaN."
                    )
                    yield Finding(OutlierWarning, message, rows)
