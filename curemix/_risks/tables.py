"""Risks and contrasts as tables of text."""

from collections.abc import Hashable

import pandas as pd

from .._report.tables import TextTable, bounds_header, number, p_value, time_text
from .._report.wording import Wording


def risk_table(
    frame: pd.DataFrame,
    column: str,
    variable: Hashable,
    wording: Wording,
    alpha: float,
    heading: str = "risk",
) -> TextTable:
    shown = frame[[column, "time", "risk", "se", "ci_lower", "ci_upper"]]
    rows = [
        [wording.level(variable, label), time_text(time), *(number(value, 4) for value in values)]
        for label, time, *values in shown.itertuples(index=False)
    ]
    return TextTable(
        rows, [wording.variable(variable), "time", heading, "std err", *bounds_header(alpha)]
    )


def contrast_table(
    frame: pd.DataFrame, variable: Hashable, wording: Wording, alpha: float
) -> TextTable:
    heading, reference = (
        wording.variable(variable),
        wording.level(variable, frame["reference"].iloc[0]),
    )
    shown = frame[["level", "time", "measure", "estimate", "ci_lower", "ci_upper", "pvalue"]]
    rows = [
        [
            wording.level(variable, level),
            time_text(time),
            measure,
            *(number(v, 4) for v in values),
            p_value(pvalue),
        ]
        for level, time, measure, *values, pvalue in shown.itertuples(index=False)
    ]
    header = [heading, "time", "measure", "estimate", *bounds_header(alpha), "P"]
    return TextTable(rows, header, f"Compared with {heading} {reference}")
