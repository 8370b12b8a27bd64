"""Read calendar dates, as libraries hold them and as exports spell them."""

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


def are_dates(values: Iterable[Any]) -> Bools:
    """Which values are dates under either order of day and month."""
    return ~np.isnan(_read(map(_date_text, values))).all(axis=0)


def calendar_days(column: pd.Series, title: str, dayfirst: bool | None) -> Floats:
    """Count the days from 1970 to each local date, with NaN where it is missing or blank."""
    if isinstance(column.dtype, pd.DatetimeTZDtype):
        column = column.dt.tz_localize(None)
    if isinstance(column.dtype, np.dtype) and column.dtype.kind == "M":
        days = column.to_numpy().astype("datetime64[D]").astype(float)
        return np.where(column.isna(), np.nan, days)
    cells = _Cells(column, title)
    day_first, month_first = _read(cells.texts)
    unreadable = np.isnan(day_first) & np.isnan(month_first) & (cells.texts != "")
    if unreadable.any():
        raise _unreadable(cells, unreadable)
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


def _read(texts: Iterable[str]) -> Floats:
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


def _unreadable(cells: _Cells, unreadable: Bools) -> ValueError:
    serial = np.array([_SERIAL_NUMBER.fullmatch(text) is not None for text in cells.texts])
    if serial.any():
        return ValueError(
            f"{cells.title} holds {cells.show(serial)}. Such numbers look like a spreadsheet's "
            "serial numbers, and programs count them from different days. For Excel, convert "
            "them with pd.to_datetime(pd.to_numeric(column), unit='D', origin='1899-12-30'); for "
            "SAS or Stata, use origin='1960-01-01'."
        )
    return ValueError(
        f"{cells.title} holds {cells.show(unreadable)}, which cannot be read as a date. Write a "
        "day, month and year that exist, as in '2021-03-04' or '4 March 2021', and leave an "
        "unknown date blank."
    )


def _day_comes_first(
    cells: _Cells, day_first: Floats, month_first: Floats, stated: bool | None
) -> bool:
    """Settle one order for the whole column, from what the user states or the values prove."""
    only_day_first = np.isnan(month_first) & ~np.isnan(day_first)
    only_month_first = np.isnan(day_first) & ~np.isnan(month_first)
    if only_day_first.any() and only_month_first.any():
        raise ValueError(
            f"{cells.title} mixes two orders: the day comes first in {cells.show(only_day_first)}, "
            f"and the month in {cells.show(only_month_first)}. Correct those cells, or convert "
            "the rows from each source apart."
        )
    if stated is not None:
        contrary = only_month_first if stated else only_day_first
        if contrary.any():
            raise ValueError(
                f"{cells.title} holds {cells.show(contrary)}, which cannot be read with "
                f"dayfirst={stated}. Correct those cells, or pass dayfirst={not stated}."
            )
        return stated
    year_may_lead = np.array([_YEAR_MAY_LEAD.fullmatch(text) is not None for text in cells.texts])
    if year_may_lead.any() and (year_may_lead | (cells.texts == "")).all():
        raise ValueError(
            f"{cells.title} holds {cells.show(year_may_lead)}, in which the year may come first or "
            "last. If it is last, pass dayfirst=True or False. If it is first, convert the column "
            "with pd.to_datetime(column, format='%y-%m-%d')."
        )
    ambiguous = np.abs(day_first - month_first) > 0
    if ambiguous.any() and not (only_day_first | only_month_first).any():
        raise ValueError(
            f"{cells.title} holds {cells.show(ambiguous)}, in which the day and the month are "
            "ambiguous. Pass dayfirst=True if 03/04/2021 is 3 April, or dayfirst=False if it is "
            "4 March."
        )
    return bool(only_day_first.any())
