"""Read a column of calendar dates, and refuse one that could be read in two ways.

pandas does the reading. It would also complete "March 2021" with a day, and choose the order of day
and month cell by cell. So it is shown only whole dates, and one order is settled for the column.
"""

import datetime
import numbers
import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._messages import listed, python_value, rows_named
from .._typing import Bools, Floats, Ints
from ..exceptions import RefusalError

# A pattern in this many distinct dates is unlikely to be chance.
_SEVERAL = 6
# A two-digit year below this lies after 2000. pandas' own rule would change as the years pass.
_FIRST_SHORT_YEAR = 69

_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*[.,]*\s+")
_TIME_OF_DAY = re.compile(
    r"(?:(?:t|:|,?\s+)\d\d?:\d\d(?::\d\d)?|(?<=\d)t\d{4}(?:\d\d)?)(?:[.,]\d+)?"
    r"\s*(?:[ap]\.?m\.?)?\s*[a-z]{0,5}\s*(?:[+-]\d\d?(?::?\d\d)?)?$"
)
_SERIAL_NUMBER = re.compile(r"\d{5}(?:\.\d+)?")

_NUMBER, _YEAR, _ANY_YEAR = r"(\d\d?)", r"(\d{4})", r"(\d{4}|\d\d)"
_DAY = r"(\d\d?)(?:st|nd|rd|th)?"
_MONTH = r"((?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*)"
# Between bare numbers, a comma or a second mark suggests something other than a date.
_MARK, _GAP = r"\s*[-/. ]\s*", r"[-/.,\s]"
_ZONE = r"(?:z|[+-]\d\d:\d\d)?"
_ALL_NUMBERS_YEAR_LAST = re.compile(f"{_NUMBER}{_MARK}{_NUMBER}{_MARK}{_ANY_YEAR}")
_WHOLE_DATES = [
    re.compile(f"{_YEAR}{_MARK}{_NUMBER}{_MARK}{_DAY}{_ZONE}"),  # 2021-03-04
    re.compile(r"((?:19|20)\d\d)(\d\d)(\d\d)(?:\.0)?"),  # 20210304
    re.compile(f"{_YEAR}{_GAP}*{_MONTH}{_GAP}*{_DAY}"),  # 2021-mar-04
    re.compile(f"{_DAY}{_GAP}*{_MONTH}{_GAP}*{_ANY_YEAR}"),  # 04mar2021
    re.compile(f"{_MONTH}{_GAP}*{_DAY}{_GAP}+{_ANY_YEAR}"),  # march 4th, 2021
    _ALL_NUMBERS_YEAR_LAST,  # 04/03/2021
]
_THREE_PAIRS = re.compile(rf"(\d\d){_MARK}(\d\d){_MARK}(\d\d)")


def calendar_days(column: pd.Series, title: str, dayfirst: bool | None) -> Floats:
    """Count the days from 1970 to each local date, with NaN where it is missing or blank."""
    if isinstance(column.dtype, pd.DatetimeTZDtype):
        column = column.dt.tz_localize(None)
    if isinstance(column.dtype, np.dtype) and column.dtype.kind == "M":
        return _days_since_1970(column)
    dates = _Dates.of(column, title)
    _refuse_unreadable(dates)
    _refuse_half_converted(dates)
    days = dates.if_day_first if _day_comes_first(dates, dayfirst) else dates.if_month_first
    return days[dates.text_of_row]


def are_dates(values: Iterable[Any]) -> Bools:
    """Which values are dates under either order of day and month."""
    if_day_first, if_month_first = _read_both_ways([_date_text(value) for value in values])
    return ~np.isnan(if_day_first) | ~np.isnan(if_month_first)


@dataclass(frozen=True)
class _Dates:
    """The distinct ``texts`` of a column, and their days since 1970 under each order.

    The days are NaN where a text is no date under that order. A missing value has the text "".
    """

    column: pd.Series
    title: str
    texts: np.ndarray
    text_of_row: Ints
    if_day_first: Floats
    if_month_first: Floats

    @classmethod
    def of(cls, column: pd.Series, title: str) -> "_Dates":
        values = column
        if pd.api.types.infer_dtype(column, skipna=True) in ("datetime", "mixed", "mixed-integer"):
            # One instant in two time zones counts as one value, although its local dates differ.
            values = column.map(_date_text, na_action="ignore")
        value_of_row, distinct = pd.factorize(values)
        # A missing value is numbered -1, so it gets the last of these texts.
        text_of_value, texts = pd.factorize(
            np.array([*map(_date_text, distinct.tolist()), ""], dtype=object)
        )
        return cls(column, title, texts, text_of_value[value_of_row], *_read_both_ways(texts))

    @property
    def only_day_first(self) -> Bools:
        return np.isnan(self.if_month_first) & ~np.isnan(self.if_day_first)

    @property
    def only_month_first(self) -> Bools:
        return np.isnan(self.if_day_first) & ~np.isnan(self.if_month_first)

    def show(self, which: Bools) -> str:
        """Quote the cells that hold some of the texts, and name their rows."""
        cells = self.column[which[self.text_of_row]]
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


def _read_both_ways(texts: Iterable[str]) -> tuple[Floats, Floats]:
    """Days since 1970 if the day comes first, and if the month does. NaN marks what is no date."""
    order_open, order_plain = [], []
    for text in texts:
        date, is_open = _whole_date(text), _ALL_NUMBERS_YEAR_LAST.fullmatch(text)
        order_open.append(date if is_open else None)
        order_plain.append(None if is_open else date)
    # A month's name, or a year at the start, leaves only one reading.
    either_way = _read(order_plain, "mixed")
    if_day_first, if_month_first = _read(order_open, "%d-%m-%Y"), _read(order_open, "%m-%d-%Y")
    return np.fmin(either_way, if_day_first), np.fmin(either_way, if_month_first)


def _whole_date(text: str) -> str | None:
    """Write "4th march, 21" as "04-march-2021". None means that it lacks a day, month or year."""
    match = next(filter(None, (form.fullmatch(text) for form in _WHOLE_DATES)), None)
    if match is None:
        return None
    first, middle, last = match.groups()
    is_year_first = first.isdigit() and len(first) == 4
    if not is_year_first and len(last) == 2:
        last = _with_century(last)
    return "-".join(map(_in_latin_digits, (first, middle, last)))


def _with_century(short_year: str) -> str:
    year = int(short_year)
    return str(year + (1900 if year >= _FIRST_SHORT_YEAR else 2000))


def _in_latin_digits(part: str) -> str:
    return str(int(part)).zfill(max(len(part), 2)) if part.isdigit() else part


def _read(dates: list[str | None], form: str) -> Floats:
    parsed = pd.to_datetime(pd.Series(dates, dtype=object), format=form, errors="coerce")
    return _days_since_1970(parsed)


def _days_since_1970(dates: pd.Series) -> Floats:
    days = dates.to_numpy().astype("datetime64[D]").astype(float)
    return np.where(dates.isna(), np.nan, days)


def _refuse_unreadable(dates: _Dates) -> None:
    unreadable = np.isnan(dates.if_day_first) & np.isnan(dates.if_month_first) & (dates.texts != "")
    if not unreadable.any():
        return
    is_serial = np.array([_SERIAL_NUMBER.fullmatch(text) is not None for text in dates.texts])
    if is_serial.any():
        raise RefusalError(
            "serial_dates",
            f"{dates.title} holds {dates.show(is_serial)}. Such numbers look like a spreadsheet's "
            "serial numbers, and programs count them from different days. For Excel, convert "
            "them with pd.to_datetime(pd.to_numeric(column), unit='D', origin='1899-12-30'); for "
            "SAS or Stata, use origin='1960-01-01'.",
        )
    raise RefusalError(
        "unreadable_date",
        f"{dates.title} holds {dates.show(unreadable)}, which cannot be read as a date. Write a "
        "day, month and year that exist, as in '2021-03-04' or '4 March 2021'. Leave an unknown "
        "date blank, and not as a code such as 9999-12-31.",
    )


def _refuse_half_converted(dates: _Dates) -> None:
    """A spreadsheet that expects the other order swaps what it can, and leaves the rest as text."""
    proves_order = dates.only_day_first | dates.only_month_first
    is_converted = np.array([text[:4].isdigit() for text in dates.texts])
    converted = dates.if_day_first[is_converted].astype("datetime64[D]")
    day_of_month = (converted - converted.astype("datetime64[M]")).astype(int) + 1
    # Dates that are known only to the month all fall on the first.
    if proves_order.any() and len(converted) >= _SEVERAL and 1 < day_of_month.max() <= 12:
        raise RefusalError(
            "half_converted_dates",
            f"{dates.title} mixes text, such as {dates.show(proves_order)}, with dates whose day "
            f"is never above 12, such as {dates.show(is_converted)}. A spreadsheet has probably "
            "swapped the day and the month in those. Export the column again, as text.",
        )


def _day_comes_first(dates: _Dates, stated: bool | None) -> bool:
    """Settle one order for the whole column, from what the user states or the values prove."""
    only_day_first, only_month_first = dates.only_day_first, dates.only_month_first
    if only_day_first.any() and only_month_first.any():
        raise RefusalError(
            "mixed_date_orders",
            f"{dates.title} mixes two orders: the day comes first in {dates.show(only_day_first)}, "
            f"and the month in {dates.show(only_month_first)}. Correct those cells, or convert "
            "the rows from each source apart.",
        )
    if stated is not None:
        contrary = only_month_first if stated else only_day_first
        if contrary.any():
            raise RefusalError(
                "dates_contradict_dayfirst",
                f"{dates.title} holds {dates.show(contrary)}, which cannot be read with "
                f"dayfirst={stated}. Correct those cells, or pass dayfirst={not stated}.",
            )
        return stated
    if _year_may_come_first(dates):
        raise RefusalError(
            "ambiguous_year",
            f"{dates.title} holds {dates.show(dates.texts != '')}, in which the year may come "
            "first or last. If it is last, pass dayfirst=True or False. If it is first, convert "
            "the column with pd.to_datetime and a format such as '%y-%m-%d'.",
        )
    ambiguous = np.abs(dates.if_day_first - dates.if_month_first) > 0
    if ambiguous.any() and not (only_day_first | only_month_first).any():
        raise RefusalError(
            "ambiguous_dates",
            f"{dates.title} holds {dates.show(ambiguous)}, in which the day and the month are "
            "ambiguous. Pass dayfirst=True if 03/04/2021 is 3 April, or dayfirst=False if it is "
            "4 March.",
        )
    return bool(only_day_first.any())


def _year_may_come_first(dates: _Dates) -> bool:
    """Whether a column could be yy-mm-dd. With other marks than hyphens, it must also look so."""
    texts = [text for text in dates.texts if text]
    matches = [match for text in texts if (match := _THREE_PAIRS.fullmatch(text))]
    if not texts or len(matches) < len(texts):
        return False
    if_year_first = _read(["-".join(match.groups()) for match in matches], "%y-%m-%d")
    if np.isnan(if_year_first).any():
        return False
    if all(text.count("-") == 2 for text in texts):
        return True
    # If the day of the month is taken for the year, the dates spread over decades.
    if_year_last = np.fmin(dates.if_day_first, dates.if_month_first)
    spread_if_last = np.nanmax(if_year_last) - np.nanmin(if_year_last)
    return bool(spread_if_last > 2 * np.ptp(if_year_first) + 1000)
