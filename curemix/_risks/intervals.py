"""Confidence intervals for risks, and differences and ratios between them."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from .._inference.normal import critical_value, two_sided
from .._messages import listed
from .._report.formats import bounds_header, number, p_value, time_text
from .._report.tables import TextTable
from .._typing import Floats

_CONTRAST = [
    "level",
    "reference",
    "time",
    "measure",
    "estimate",
    "se",
    "ci_lower",
    "ci_upper",
    "pvalue",
]


def risk_interval(risk: Floats, se: Floats, alpha: float) -> dict[str, Floats]:
    """The columns ``se``, ``ci_lower`` and ``ci_upper``, formed on the logit scale."""
    with np.errstate(all="ignore"):
        half = np.where(
            (risk > 0) & (risk < 1), critical_value(alpha) * se / (risk * (1 - risk)), 0
        )
        centre = logit(risk)
        return {"se": se, "ci_lower": expit(centre - half), "ci_upper": expit(centre + half)}


def find_reference(levels: Sequence[Any], reference: Any) -> int:
    if reference is None:
        return 0
    if reference not in levels:
        raise ValueError(f"reference={reference!r} is not one of {listed(levels, 20)}.")
    return list(levels).index(reference)


def contrast_frame(
    levels: Sequence[Any],
    reference: int,
    times: Floats,
    risks: Floats,
    covariances: Floats,
    alpha: float,
) -> pd.DataFrame:
    """Each level against one, from ``risks`` (times, levels) and their ``covariances``.

    A ratio's interval and test are on the log scale, and are NaN where either risk is 0.
    """
    z, rows = critical_value(alpha), []
    for i in (i for i in range(len(levels)) if i != reference):
        pair = [i, reference]
        for time, risk, covariance in zip(times, risks[:, pair], covariances, strict=True):
            block = covariance[np.ix_(pair, pair)]
            with np.errstate(all="ignore"):
                difference, ratio = risk[0] - risk[1], risk[0] / risk[1] if risk[1] else np.nan
                se, log_se = (np.sqrt(np.abs(g @ block @ g)) for g in ([1, -1], [1, -1] / risk))
                labels = (levels[i], levels[reference], time)
                bounds = difference + np.array([-z, z]) * se
                rows.append(
                    (*labels, "difference", difference, se, *bounds, two_sided(difference / se))
                )
                bounds = ratio * np.exp(np.array([-z, z]) * log_se)
                pvalue = two_sided(np.log(ratio) / log_se)
                rows.append((*labels, "ratio", ratio, ratio * log_se, *bounds, pvalue))
    return pd.DataFrame(rows, columns=_CONTRAST)


def risk_table(frame: pd.DataFrame, column: str, heading: str, alpha: float) -> TextTable:
    rows = [
        [str(label), time_text(time), *(number(value, 4) for value in values)]
        for label, time, *values in frame[
            [column, "time", "risk", "se", "ci_lower", "ci_upper"]
        ].itertuples(index=False)
    ]
    return TextTable(rows, [heading, "time", "risk", "std err", *bounds_header(alpha)])


def contrast_table(frame: pd.DataFrame, heading: str, alpha: float) -> TextTable:
    rows = [
        [str(level), time_text(time), measure, *(number(v, 4) for v in values), p_value(pvalue)]
        for level, _, time, measure, *values, pvalue in frame.itertuples(index=False)
    ]
    header = [heading, "time", "measure", "estimate", "std err", *bounds_header(alpha), "P>|z|"]
    return TextTable(rows, header, f"Compared with {heading} {frame['reference'].iloc[0]}")
