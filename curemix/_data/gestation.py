"""Gestational ages, from weeks and days or from calendar dates."""

import numbers
import re
import unicodedata
from typing import Any

import numpy as np
import pandas as pd

from .._messages import listed, rows_named
from .._typing import Floats
from ..exceptions import RefusalError
from .dates import are_dates, calendar_days
from .per_row import whole_column
from .table import as_series

_DUE_DAY = 280
_LONGEST_PREGNANCY_WEEKS = 47
# A date further than this from a pregnancy is a code for "unknown", such as 1900-01-01.
_FURTHEST_YEARS = 60
# SAS and Stata write an empty date as 1960-01-01, and Unix and R as 1970-01-01. A time zone can
# turn either into the day before. These are their days from 1970.
_ZERO_DATES = (-3654, -3653, -1, 0)

_WEEKS, _DAYS = r"(?:weeks?|wks?|w)", r"(?:days?|d)"
_AGE_FORMS = [
    re.compile(form)
    for form in (
        rf"([0-9]+)\s*{_WEEKS}?\s*\+\s*([0-9]+)\s*(?:{_DAYS}|{_WEEKS}|/\s*40)?",
        rf"([0-9]+)\s*{_WEEKS}\s*(?:,|and|&)?\s*([0-9]+)\s*{_DAYS}?",
        rf"([0-9]+)(?:\s+|\s*\+\s*)([0-9]+)\s*/\s*7\s*{_WEEKS}?",
        rf"([0-9]+)(?:\.0+)?\s*(?:{_WEEKS}|/\s*40)?()",
    )
]


def gestational_weeks(
    values: Any,
    *,
    lmp: Any = None,
    due: Any = None,
    dayfirst: bool | None = None,
    allow_outside: bool = False,
) -> Any:
    """Convert calendar dates, or gestational ages such as ``"12+3"``, to decimal weeks.

    Parameters
    ----------
    values : scalar or array_like
        With ``lmp`` or ``due``, these are dates: pandas, NumPy, polars, Arrow or Python dates,
        or text such as ``"2021-03-04"``, ``"2021-03-04T10:30+01:00"``, ``"04/03/2021"``,
        ``"4.3.21"``, ``"04MAR2021"``, ``"4 March 2021"``, ``"Mar 4, 2021"`` or ``20210304``.

        Otherwise they are ages: ``"12+3"``, ``"12 + 3"``, ``"12w3d"``, ``"12 3/7"``, ``"12+3/40"``,
        ``"12 weeks and 3 days"``, ``"12w"`` or ``"12"``, in any letter case. Numbers are weeks
        already and pass through, so 12.3 stays 12.3.
    lmp : date or array_like, optional
        The first day of the last menstrual period, which is day 0. Give one date, or one for
        each row. Two Series are matched by their index, and anything else by position.
    due : date or array_like, optional
        The due date, which is day 280, in place of ``lmp``.
    dayfirst : bool, optional
        True if ``"03/04/2021"`` is 3 April, and False if it is 4 March. It is needed only for a
        column in which no value, such as ``"25/04/2021"``, proves the order. Dates that start
        with a four-digit year are always read as year, month, day.
    allow_outside : bool, default False
        Accept dates before the last menstrual period, and dates or ages beyond 47 weeks, as a
        drug's start and stop may be. Earlier dates give negative weeks.

    Returns
    -------
    float, Series or ndarray
        A Series keeps its index and name. A missing or blank value, ``lmp`` or ``due`` gives NaN.

    Raises
    ------
    ValueError
        For dates that cannot be read, that leave the order of day and month open, or that fall
        outside the pregnancy, and for a spreadsheet's serial numbers. For ages with more than
        6 days, or that cannot be read. That includes the text ``"12.3"``, which clinics use
        both for 12.3 weeks and for 12 weeks and 3 days.

    Notes
    -----
    Whole calendar days are counted, from each date as it reads in its own time zone. The time
    of day and daylight saving play no part. If an export stores local times in UTC, convert
    them back first with ``column.dt.tz_convert``.

    Month names must be English. A two-digit year must come last, and lies between 1969 and 2068.

    Examples
    --------
    >>> import curemix as cm
    >>> cm.gestational_weeks(["12+3", "12W3D", "12 3/7", "20"]).round(3)
    array([12.429, 12.429, 12.429, 20.   ])
    >>> cm.gestational_weeks(["2021-03-12", "26 March 2021", None], lmp="2021-01-01")
    array([10., 12., nan])
    >>> cm.gestational_weeks("01/10/2021", due="08/10/2021", dayfirst=True)
    39.0
    >>> cm.gestational_weeks("18DEC2020", lmp="01JAN2021", allow_outside=True)
    -2.0
    """
    if lmp is not None and due is not None:
        raise RefusalError(
            "bad_argument",
            "Pass lmp or due, not both. To prefer the due date where it is known, convert with "
            "each and combine the results, as in from_due.fillna(from_lmp).",
        )
    if dayfirst not in (None, True, False):
        raise RefusalError("bad_argument", f"dayfirst must be True or False, not {dayfirst!r}.")
    argument, origin = ("lmp", lmp) if due is None else ("due", due)
    if np.ndim(values) > 1 or np.ndim(origin) > 1:
        raise RefusalError("bad_argument", "gestational_weeks takes one column at a time.")
    if origin is None:
        weeks = _weeks_from_ages(values)
        title = "The first argument" if weeks.name is None else f"Column {weeks.name!r}"
        _check_ages(7 * weeks.to_numpy(), weeks, title, allow_outside)
    else:
        weeks = _weeks_from_dates(values, argument, origin, dayfirst, allow_outside)
    if isinstance(values, pd.Series) or (np.ndim(values) == 0 and isinstance(origin, pd.Series)):
        return weeks
    if np.ndim(values) == 0 and np.ndim(origin) == 0:
        return float(weeks.iloc[0])
    return weeks.to_numpy(copy=True)


def _weeks_from_dates(
    values: Any, argument: str, origin: Any, dayfirst: bool | None, allow_outside: bool
) -> pd.Series:
    if isinstance(origin, str) and origin.isidentifier() and not are_dates([origin])[0]:
        raise RefusalError(
            "bad_argument",
            f"{argument}={origin!r} is not a date. For a column, pass {argument}=data[{origin!r}].",
        )
    dates, origins = as_series(values), as_series(origin)
    if np.ndim(values) == 0:
        dates = dates.repeat(len(origins)).set_axis(origins.index)
    elif isinstance(values, pd.Series) and isinstance(origin, pd.Series):
        origins = whole_column(argument, origin, dates.to_frame())
    elif np.ndim(origin) == 1:
        if len(origins) != len(dates):
            raise RefusalError(
                "values_do_not_match_rows",
                f"{argument} must be one date, or one for each of the {len(dates):,} rows, but it "
                f"has {len(origins):,}.",
            )
        origins = origins.set_axis(dates.index)
    title = "The first argument" if dates.name is None else f"Column {dates.name!r}"
    origin_title = argument if origins.name is None else f"{argument} (column {origins.name!r})"
    calendar = calendar_days(dates, title, dayfirst)
    origin_calendar = calendar_days(origins, origin_title, dayfirst)
    days = calendar - origin_calendar
    if argument == "due":
        days += _DUE_DAY
    _check_ages(days, dates, f"{title}, counted from {origin_title},", allow_outside)
    _refuse_zero_dates(dates, calendar, origin_calendar, title)
    _refuse_zero_dates(origins, origin_calendar, calendar, origin_title)
    return pd.Series(days / 7, index=dates.index, name=dates.name)


def _refuse_zero_dates(dates: pd.Series, calendar: Floats, partners: Floats, title: str) -> None:
    """Such a date is taken as real if it lies within a year of its partner and of other dates."""
    if not (is_zero := np.isin(calendar, _ZERO_DATES)).any():
        return
    is_apart = np.abs(calendar - partners) > 365
    if (others := calendar[~is_zero & ~np.isnan(calendar)]).size:
        is_apart |= np.abs(calendar - calendar.clip(others.min(), others.max())) > 365
    if (is_zero := is_zero & (is_apart.any() if len(dates) == 1 else is_apart)).any():
        raise RefusalError(
            "placeholder_date",
            f"{title} holds {listed(dates[is_zero].unique(), 2)} in "
            f"{rows_named(dates.index[is_zero])}, which is how SAS, Stata or R write day 0. If it "
            "means 'unknown' or 'never', blank it.",
        )


def _check_ages(days: Floats, dates: pd.Series, title: str, allow_outside: bool) -> None:
    if allow_outside:
        too_far = np.abs(days) > 365.25 * _FURTHEST_YEARS
        faults = {f"more than {_FURTHEST_YEARS} years from the pregnancy": too_far}
        remedy = "Correct those dates. If they are codes for 'unknown' or 'never', blank them."
    else:
        too_late = days > 7 * _LONGEST_PREGNANCY_WEEKS
        faults = {
            "negative": days < 0,
            f"beyond any pregnancy (over {_LONGEST_PREGNANCY_WEEKS} weeks)": too_late,
        }
        remedy = (
            "Check the order of day and month in dates, and that ages are in weeks. Blank any code "
            "for 'unknown'. For times that may fall outside the pregnancy, such as a drug's start "
            "and stop, pass allow_outside=True."
        )
    found = [
        f"{fault} in {rows_named(dates.index[rows])}, such as {days[rows][0] / 7:.1f} weeks"
        for fault, rows in faults.items()
        if rows.any()
    ]
    if found:
        raise RefusalError(
            "impossible_gestational_age",
            f"{title} gives an age that is {', and '.join(found)}. {remedy}",
        )


def _weeks_from_ages(values: Any) -> pd.Series:
    single = np.ndim(values) == 0
    column = as_series(values)
    codes, distinct = pd.factorize(column)
    parsed = [_weeks(value) for value in distinct]
    # A date written as 20210304 would otherwise pass for a number of weeks.
    parsed = [None if w and w > 1e7 and are_dates([w])[0] else w for w in parsed]
    if bad := [i for i, weeks in enumerate(parsed) if weeks is None]:
        where = "" if single else f" ({rows_named(column.index[np.isin(codes, bad)])})"
        of = "" if column.name is None else f" in column {column.name!r}"
        if are_dates(distinct[bad]).any():
            code = "dates_need_origin"
            remedy = (
                "To convert dates, pass the last menstrual period as lmp=, or the due date as due=."
            )
        else:
            code = "unreadable_gestational_age"
            remedy = (
                "Write weeks and 0 to 6 days, as in '12+3', '12w3d' or '12 3/7'. Text such as "
                "'12.3' is ambiguous: convert decimal weeks with pd.to_numeric."
            )
        raise RefusalError(
            code,
            f"Cannot read {listed([distinct[i] for i in bad])}{of}{where} as a gestational age. "
            f"{remedy}",
        )
    weeks = np.array([*parsed, np.nan], dtype=float)[codes]
    return pd.Series(weeks, index=column.index, name=column.name)


def _weeks(value: Any) -> float | None:
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        return float(value) if 0 <= float(value) < np.inf else None
    if not isinstance(value, str):
        return None
    # Some clinics write the days as a superscript, which normalising would join to the weeks.
    text = re.sub(r"(?<=[0-9])(?=[⁰¹²³⁴-⁹])", "+", value)
    text = unicodedata.normalize("NFKC", text).strip().casefold()
    if not text:
        return np.nan
    for form in _AGE_FORMS:
        if match := form.fullmatch(text):
            days = int(match[2] or 0)
            return int(match[1]) + days / 7 if days < 7 else None
    return None
