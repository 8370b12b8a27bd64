"""Gestational ages, from weeks and days or from calendar dates."""

import datetime
import numbers
import re
import unicodedata
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from .._messages import listed, python_value, rows_named
from .._typing import Bools, Floats
from ..exceptions import RefusalError
from .per_row import whole_column
from .table import as_series

_DUE_DAY = 280
_LONGEST_PREGNANCY_WEEKS = 47
# A date further than this from a pregnancy is a code for "unknown", such as 1900-01-01.
_FURTHEST_YEARS = 60
# SAS and Stata write an empty date as 1960-01-01, and Unix and R as 1970-01-01. A time zone can
# turn either into the day before. These are their days from 1970.
_ZERO_DATES = (-3654, -3653, -1, 0)
# A pattern in this many distinct dates is unlikely to be chance.
_SEVERAL = 6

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

_EPOCH = datetime.date(1970, 1, 1).toordinal()

# These are written out because %b in a format would follow the machine's locale.
_MONTH_NAMES = (
    *("january", "february", "march", "april", "may", "june"),
    *("july", "august", "september", "october", "november", "december"),
)
_MONTHS = {
    spelling: f"month{number}"
    for number, name in enumerate(_MONTH_NAMES, start=1)
    for spelling in (name, name[:4], name[:3])
}
# The formats are for dates as `_with_hyphens` writes them.
_DAY_FIRST, _MONTH_FIRST = ["%d-%m-%Y", "%d-%m-%y"], ["%m-%d-%Y", "%m-%d-%y"]
_YEAR_FIRST = ["%Y-%m-%d", "%Y-%m-%dth"]
_NAMED_MONTH = [
    *("%d-month%m-%Y", "%d-month%m-%y", "%dth-month%m-%Y", "%dth-month%m-%y"),
    *("month%m-%d-%Y", "month%m-%d-%y", "month%m-%dth-%Y", "month%m-%dth-%y"),
    *("%Y-month%m-%d", "%Y-month%m-%dth"),
]
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*[.,]*\s+")
_TIME_OF_DAY = re.compile(
    r"(?:(?:t|:|,?\s+)\d\d?:\d\d(?::\d\d)?|(?<=\d)t\d{4}(?:\d\d)?)(?:[.,]\d+)?"
    r"\s*(?:[ap]\.?m\.?)?\s*[a-z]{0,5}\s*(?:[+-]\d\d?(?::?\d\d)?)?$"
)
_YEAR_MAY_LEAD = re.compile(r"\d\d-(?:0[1-9]|1[0-2])-(?:0[1-9]|[12]\d|3[01])")
_SERIAL_NUMBER = re.compile(r"\d{5}(?:\.\d+)?")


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
                "bad_argument",
                f"{argument} must be one date, or one for each of the {len(dates):,} rows, but it "
                f"has {len(origins):,}.",
            )
        origins = origins.set_axis(dates.index)
    title = "The first argument" if dates.name is None else f"Column {dates.name!r}"
    origin_title = argument if origins.name is None else f"{argument} (column {origins.name!r})"
    calendar = _calendar_days(dates, title, dayfirst)
    origin_calendar = _calendar_days(origins, origin_title, dayfirst)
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


def are_dates(values: Iterable[Any]) -> Bools:
    """Which values are dates under either order of day and month."""
    day_first, month_first = _read_dates(map(_date_text, values))
    return ~np.isnan(day_first) | ~np.isnan(month_first)


def _calendar_days(column: pd.Series, title: str, dayfirst: bool | None) -> Floats:
    """Count the days from 1970 to each local date, with NaN where it is missing or blank."""
    if isinstance(column.dtype, pd.DatetimeTZDtype):
        column = column.dt.tz_localize(None)
    if isinstance(column.dtype, np.dtype) and column.dtype.kind == "M":
        days = column.to_numpy().astype("datetime64[D]").astype(float)
        return np.where(column.isna(), np.nan, days)
    cells = _Cells(column, title)
    day_first, month_first = _read_dates(cells.texts)
    unreadable = np.isnan(day_first) & np.isnan(month_first) & (cells.texts != "")
    if unreadable.any():
        raise _unreadable(cells, unreadable)
    _refuse_half_converted(cells, day_first, month_first)
    chosen = day_first if _day_comes_first(cells, day_first, month_first, dayfirst) else month_first
    return chosen[cells.codes]


class _Cells:
    """A column as its distinct dates in ``texts``, and each row's place among them in ``codes``."""

    def __init__(self, column: pd.Series, title: str) -> None:
        self.column, self.title = column, title
        if pd.api.types.infer_dtype(column, skipna=True) in ("datetime", "mixed", "mixed-integer"):
            # One instant in two time zones counts as one value, although its local dates differ.
            column = column.map(_date_text, na_action="ignore")
        codes, distinct = pd.factorize(column)
        texts = [*map(_date_text, distinct.tolist()), ""]  # The code of a missing value is -1.
        text_codes, self.texts = pd.factorize(np.array(texts, dtype=object))
        self.codes = text_codes[codes]

    def show(self, which: Bools) -> str:
        """Quote the cells that hold some of the distinct dates, and name their rows."""
        cells = self.column[which[self.codes]]
        return f"{listed(cells.drop_duplicates().tolist(), 3)} ({rows_named(cells.index)})"


def _date_text(value: Any) -> str:
    """The date in a value as lower-case text, without a weekday or a time of day."""
    if not isinstance(value, str):
        value = python_value(value)
        if isinstance(value, datetime.date):
            return f"{value.year:04}-{value.month}-{value.day}"
        return str(value) if isinstance(value, numbers.Number) else repr(value)
    text = unicodedata.normalize("NFKC", value).strip().casefold()
    return _TIME_OF_DAY.sub("", _WEEKDAY.sub("", text)) or text


def _read_dates(texts: Iterable[str]) -> Floats:
    """Days since 1970 if the day comes first, and if the month does. NaN marks what is no date."""
    readings = []
    for date in map(_with_hyphens, texts):
        if "month" in date:
            readings.append([_day_number(date, _NAMED_MONTH)] * 2)
        elif date[:4].isdigit():
            readings.append([_day_number(date, _YEAR_FIRST)] * 2)
        else:
            readings.append([_day_number(date, _DAY_FIRST), _day_number(date, _MONTH_FIRST)])
    return np.array(readings).T


def _with_hyphens(text: str) -> str:
    """Write "4th march, 2021" as "4th-month3-2021", and "20210304" as "2021-03-04"."""
    text = re.sub(r"[^\D0-9]", lambda digit: str(int(digit[0])), text)  # Digits of other scripts.
    text = re.sub(r"^((?:19|20)\d\d)(\d\d)(\d\d)(?:\.0)?$", r"\1-\2-\3", text)
    text = re.sub(r"(?<=\d)(?:st|nd|rd)", "th", text)
    if name := re.search("|".join(_MONTHS), text):
        before, month, after = text.partition(name[0])
        return re.sub(r"[-/.,\s]+", "-", "-".join(filter(None, [before, _MONTHS[month], after])))
    # Between bare numbers, a comma or a second mark suggests something other than a date.
    text = re.sub(r"\s*[-/. ]\s*", "-", text)
    return re.sub(r"^(\d{4}-\d+-\w+)(?:z|[+-]\d\d:\d\d)$", r"\1", text)  # A zone without a time.


def _day_number(date: str, formats: list[str]) -> float:
    # pandas 2 cannot parse a year such as 9999, which must be reported as a likely code.
    for form in formats:
        with suppress(ValueError):
            return datetime.datetime.strptime(date, form).toordinal() - _EPOCH
    return np.nan


def _unreadable(cells: _Cells, unreadable: Bools) -> RefusalError:
    serial = np.array([_SERIAL_NUMBER.fullmatch(text) is not None for text in cells.texts])
    if serial.any():
        return RefusalError(
            "serial_dates",
            f"{cells.title} holds {cells.show(serial)}. Such numbers look like a spreadsheet's "
            "serial numbers, and programs count them from different days. For Excel, convert "
            "them with pd.to_datetime(pd.to_numeric(column), unit='D', origin='1899-12-30'); for "
            "SAS or Stata, use origin='1960-01-01'.",
        )
    return RefusalError(
        "unreadable_date",
        f"{cells.title} holds {cells.show(unreadable)}, which cannot be read as a date. Write a "
        "day, month and year that exist, as in '2021-03-04' or '4 March 2021', and leave an "
        "unknown date blank.",
    )


def _refuse_half_converted(cells: _Cells, day_first: Floats, month_first: Floats) -> None:
    """A spreadsheet that expects the other order swaps what it can, and leaves the rest as text."""
    proves_order = np.isnan(day_first) != np.isnan(month_first)
    is_converted = np.array([text[:4].isdigit() for text in cells.texts])
    days = day_first[is_converted].astype("datetime64[D]")
    days = (days - days.astype("datetime64[M]")).astype(int) + 1
    # Dates that are known only to the month all fall on the first.
    if proves_order.any() and len(days) >= _SEVERAL and 1 < days.max() <= 12:
        raise RefusalError(
            "half_converted_dates",
            f"{cells.title} mixes text, such as {cells.show(proves_order)}, with dates whose day "
            f"is never above 12, such as {cells.show(is_converted)}. A spreadsheet has probably "
            "swapped the day and the month in those. Export the column again, as text.",
        )


def _year_may_lead(texts: np.ndarray, read: Floats) -> bool:
    """Whether a column could be yy-mm-dd. With other marks than hyphens, it must also look so.

    If the day is taken for the year, the dates spread over decades.
    """
    dates = [text for text in texts if text]
    if not (dates and all(_YEAR_MAY_LEAD.fullmatch(_with_hyphens(text)) for text in dates)):
        return False
    spread = np.ptp([_day_number(_with_hyphens(text), ["%y-%m-%d"]) for text in dates])
    is_too_wide = np.nanmax(read) - np.nanmin(read) > 2 * spread + 1000
    return bool(is_too_wide or all(map(_YEAR_MAY_LEAD.fullmatch, dates)))


def _day_comes_first(
    cells: _Cells, day_first: Floats, month_first: Floats, stated: bool | None
) -> bool:
    """Settle one order for the whole column, from what the user states or the values prove."""
    only_day_first = np.isnan(month_first) & ~np.isnan(day_first)
    only_month_first = np.isnan(day_first) & ~np.isnan(month_first)
    if only_day_first.any() and only_month_first.any():
        raise RefusalError(
            "mixed_date_orders",
            f"{cells.title} mixes two orders: the day comes first in {cells.show(only_day_first)}, "
            f"and the month in {cells.show(only_month_first)}. Correct those cells, or convert "
            "the rows from each source apart.",
        )
    if stated is not None:
        contrary = only_month_first if stated else only_day_first
        if contrary.any():
            raise RefusalError(
                "dates_contradict_dayfirst",
                f"{cells.title} holds {cells.show(contrary)}, which cannot be read with "
                f"dayfirst={stated}. Correct those cells, or pass dayfirst={not stated}.",
            )
        return stated
    if _year_may_lead(cells.texts, np.fmin(day_first, month_first)):
        raise RefusalError(
            "ambiguous_year",
            f"{cells.title} holds {cells.show(cells.texts != '')}, in which the year may come "
            "first or last. If it is last, pass dayfirst=True or False. If it is first, convert "
            "the column with pd.to_datetime and a format such as '%y-%m-%d'.",
        )
    ambiguous = np.abs(day_first - month_first) > 0
    if ambiguous.any() and not (only_day_first | only_month_first).any():
        raise RefusalError(
            "ambiguous_dates",
            f"{cells.title} holds {cells.show(ambiguous)}, in which the day and the month are "
            "ambiguous. Pass dayfirst=True if 03/04/2021 is 3 April, or dayfirst=False if it is "
            "4 March.",
        )
    return bool(only_day_first.any())
