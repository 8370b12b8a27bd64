"""Values that could decide a coefficient alone."""

from collections.abc import Iterator

import numpy as np

from .._messages import Finding
from .._study.study import Study
from .._typing import Floats
from ..exceptions import OutlierWarning

_OUTLIER_SHARE = 0.5


def column_moments(study: Study) -> tuple[Floats, Floats]:
    """Each column's mean and standard deviation among the subjects."""
    frequency = study.rows.freq_weights
    if frequency is None:
        return study.sorted_cohort.mean, study.sorted_cohort.deviation
    share = frequency / frequency.sum()
    mean = share @ study.matrix
    return mean, np.sqrt(share @ (study.matrix - mean) ** 2)


def outliers(study: Study) -> Iterator[Finding]:
    """Warn of codes for "unknown", and of a row that dominates a latency column otherwise."""
    table, factors = study.rows.table, study.terms.factors
    coded = {
        label: finding
        for factor in factors.values()
        for label in factor.expression.columns
        for finding in factor.expression.codes_for_unknown(label, table)
    }
    # The study has these warnings already, unless they went with a term that has been dropped.
    known = {finding.message for finding in study.findings}
    yield from (finding for finding in coded.values() if finding.message not in known)

    mean, deviation = column_moments(study)
    for _, term, span in study.terms.spans(["latency"]):
        used = {label for name in term.factors for label in factors[name].expression.columns}
        if used and used <= coded.keys():
            continue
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
                break
