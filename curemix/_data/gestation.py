"""Gestational ages written as weeks and days."""

import numbers
import re
import unicodedata
from typing import Any

import numpy as np
import pandas as pd

from .._messages import listed, rows_named

_WEEKS, _DAYS = r"(?:weeks?|wks?|w)", r"(?:days?|d)"
_FORMS = [
    re.compile(form)
    for form in (
        rf"([0-9]+)\s*{_WEEKS}?\s*\+\s*([0-9]+)\s*{_DAYS}?",
        rf"([0-9]+)\s*{_WEEKS}\s*,?\s*([0-9]+)\s*{_DAYS}?",
        rf"([0-9]+)(?:\s+|\s*\+\s*)([0-9]+)\s*/\s*7\s*{_WEEKS}?",
        rf"([0-9]+)(?:\.0+)?\s*{_WEEKS}?()",
    )
]


def gestational_weeks(values: Any) -> Any:
    """Convert gestational ages such as ``"12+3"`` to decimal weeks.

    Parameters
    ----------
    values : str, number or array_like
        ``"12+3"``, ``"12 + 3"``, ``"12w3d"``, ``"12 3/7"``, ``"12w"`` or ``"12"``, in any
        letter case. Numbers are weeks already and pass through, so 12.3 stays 12.3. Missing
        and blank values give NaN.

    Returns
    -------
    float, Series or ndarray
        A Series keeps its index and name.

    Raises
    ------
    ValueError
        For more than 6 days, or text that cannot be read. That includes the text ``"12.3"``,
        which clinics use both for 12.3 weeks and for 12 weeks and 3 days.

    Examples
    --------
    >>> import curemix as cm
    >>> cm.gestational_weeks(["12+3", "12W3D", "12 3/7", "20"]).round(3)
    array([12.429, 12.429, 12.429, 20.   ])
    """
    if np.ndim(values) > 1:
        raise ValueError("gestational_weeks takes one column at a time.")
    single = np.ndim(values) == 0
    if isinstance(values, pd.Series):
        column = values
    else:
        column = pd.Series([values] if single else list(values), dtype=object)
    codes, distinct = pd.factorize(column)
    parsed = [_weeks(value) for value in distinct]
    if bad := [i for i, weeks in enumerate(parsed) if weeks is None]:
        where = "" if single else f" ({rows_named(column.index[np.isin(codes, bad)])})"
        of = "" if column.name is None else f" in column {column.name!r}"
        raise ValueError(
            f"Cannot read {listed([distinct[i] for i in bad])}{of}{where} as a gestational age. "
            "Write weeks and 0 to 6 days, as in '12+3', '12w3d' or '12 3/7'. Text such as '12.3' "
            "is ambiguous: convert decimal weeks with pd.to_numeric."
        )
    weeks = np.array([*parsed, np.nan], dtype=float)[codes]
    if isinstance(values, pd.Series):
        return pd.Series(weeks, index=values.index, name=values.name)
    return float(weeks[0]) if single else weeks


def _weeks(value: Any) -> float | None:
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        return float(value) if 0 <= float(value) < np.inf else None
    if not isinstance(value, str):
        return None
    text = unicodedata.normalize("NFKC", value).strip().casefold()
    if not text:
        return np.nan
    for form in _FORMS:
        if match := form.fullmatch(text):
            days = int(match[2] or 0)
            return int(match[1]) + days / 7 if days < 7 else None
    return None
