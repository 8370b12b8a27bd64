"""Pieces of error messages and warnings, and checks of simple options."""

import difflib
import inspect
import numbers
import sys
import warnings
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd

from .exceptions import CureWarning, RefusalError

T = TypeVar("T")
_SHOWN = 5


class Remark:
    """The kind of a finding that is only noted in summaries, and is not a warning."""


class OnlyThePrior(Remark):
    """No event bears on these hazard ratios, so a penalised fit returns their prior."""


class RaisedErrors(Remark):
    """These robust errors rest on few events, and were raised to the model-based ones."""


class Finding(NamedTuple):
    """Something the user should know. Code decides by its fields, and never by its words.

    Attributes
    ----------
    kind : type
        A category of warning, or a kind of `Remark`.
    words : str
        What the warning and the summary say.
    rows : str
        The part of the words that names rows, which only the warning itself shows.
    terms : tuple
        The variables of the formula that it is about, or for a fit, the coefficients.
    is_about_cure : bool
        It does not apply to the model without cure.
    code : str
        The stable name of its cause, under which the troubleshooting page explains it.
    """

    kind: type[CureWarning] | type[Remark]
    words: str
    rows: str = ""
    terms: tuple[str, ...] = ()
    is_about_cure: bool = False
    code: str = ""

    @property
    def is_warning(self) -> bool:
        return issubclass(self.kind, CureWarning)

    @property
    def note(self) -> str:
        """The line that a summary has for it. Summaries get published, so it names no row."""
        words = self.anonymous().words
        return f"Warning: {words}" if self.is_warning else words

    def anonymous(self) -> "Finding":
        words = self.words.replace(self.rows, "a row not named here") if self.rows else self.words
        return self._replace(words=words, rows="")


def warn(findings: Iterable[Finding]) -> None:
    """Issue warnings that point at the first line outside this package and statsmodels."""
    frame, depth = sys._getframe(), 1
    while frame.f_back is not None and _is_ours(frame.f_globals.get("__name__", "")):
        frame, depth = frame.f_back, depth + 1
    for finding in findings:
        if issubclass(finding.kind, CureWarning):
            warnings.warn(finding.kind(finding.words, finding.code), stacklevel=depth)


def _is_ours(module: str) -> bool:
    return module.partition(".")[0] in ("curemix", "statsmodels")


def python_value(value: Any) -> Any:
    """Unwrap a NumPy scalar, and make 2.0 the integer 2."""
    if isinstance(value, np.datetime64):
        return pd.Timestamp(value)
    value = value.item() if isinstance(value, np.generic) else value
    whole = isinstance(value, float) and value.is_integer() and abs(value) < 1e15
    return int(value) if whole else value


def listed(values: Sequence[Any] | pd.Index | np.ndarray, most: int = _SHOWN) -> str:
    """Show the first few of ``values``."""
    shown = ", ".join(_short(python_value(value)) for value in values[:most])
    return shown + (f" and {len(values) - most:,} more" if len(values) > most else "")


def _short(value: Any) -> str:
    if isinstance(value, tuple):
        return repr(tuple(python_value(part) for part in value))
    text = repr(value) if isinstance(value, str) else str(value)
    return text if len(text) <= 80 else text[:77] + "..."


def rows_named(labels: pd.Index) -> str:
    return f"{'row' if len(labels) == 1 else 'rows'} {listed(labels)}"


def counted(number: float, noun: str) -> str:
    plural = "strata" if noun == "stratum" else f"{noun}s"
    return f"{number:,.0f} {noun if number == 1 else plural}"


def suggestion(name: str, known: Iterable[Any]) -> str:
    """A sentence that offers the closest of ``known``, or else lists them."""
    by_folded = {str(option).casefold(): option for option in known}
    close = difflib.get_close_matches(str(name).casefold(), by_folded, n=1)
    if close:
        return f"Did you mean {by_folded[close[0]]!r}?"
    return f"There are: {listed(list(by_folded.values()), 20) or 'none'}."


def check_choice(name: str, value: Any, choices: Sequence[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise RefusalError(
            "bad_argument", f"{name} must be one of {listed(choices, 20)}, not {value!r}."
        )


def check_probability(name: str, value: Any, *, closed: bool = False) -> None:
    inside = isinstance(value, numbers.Real) and (
        0 <= float(value) <= 1 if closed else 0 < float(value) < 1
    )
    if not inside:
        raise RefusalError(
            "bad_argument", f"{name} must lie between 0 and 1, such as 0.05, not {value!r}."
        )


def check_count(name: str, value: Any, least: int, most: float = np.inf) -> None:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise RefusalError(
            "bad_argument", f"{name} must be a whole number, {least} or more, not {value!r}."
        )
    check_size(f"{name}={int(value):,}", int(value), most)


def check_size(what: str, size: float, most: float) -> None:
    """Refuse at once what would run out of memory, or never end."""
    if size > most:
        raise RefusalError(
            "too_large", f"{what} is more than the limit of {most:,.0f}. Ask for less at a time."
        )


def checked_flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise RefusalError("bad_argument", f"{name} must be True or False, not {value!r}.")
    return bool(value)


def with_warnings(table: Any, findings: Iterable[Finding]) -> Any:
    """Put any warnings and notes, and their codes, in the ``attrs`` of a frame or a series."""
    for finding in findings:
        key = "warnings" if finding.is_warning else "notes"
        table.attrs.setdefault(key, []).append(finding.anonymous().words)
        table.attrs.setdefault("codes", []).append(finding.code)
    return table


def from_time(origin: float) -> str:
    """The words that end the title of a risk which counts from a time after 0."""
    return f" from time {origin:g}" if origin > 0 else ""


def with_bare_method_names(kind: T) -> T:
    """Keep a private base class's name out of Python's message about a mistyped keyword."""
    for name, member in vars(kind).items():
        if inspect.isfunction(function := getattr(member, "__func__", member)):
            function.__qualname__ = name
    return kind
