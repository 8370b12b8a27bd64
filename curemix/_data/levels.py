"""The values that a column takes: its levels, and those that are not what they seem.

Numbers may be held as text, a label may have two spellings, and a BMI of 999 may mean "unknown".
"""

import unicodedata
from collections import defaultdict
from collections.abc import Collection, Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from .._messages import Finding, listed, python_value
from .._typing import Floats, Ints
from ..exceptions import DataWarning, OutlierWarning
from .table import DATE_TEXT, SPACES, Table, holds_dates, is_short_float, not_numeric

_NUMBER = r"\s*[<>~]?\s*[-+]?(\d[\d\s.,']*|[.,]\d+)([eE][-+]?\d+|\s*\+\s*\d)?\s*%?\s*"
_WITH_UNIT = r"\s*\d[\d.,]*\s*[^\W\d][^\s]*\s*"
_MEASUREMENT = r".*\d[.,\s]\d.*"
_MAX_NUMBERED_LEVELS = 10
# No model or set of curves takes more levels, so reading the rest would only delay the refusal.
_MAX_CHECKED_LEVELS = 2000
_MISSING_WORDS = {"n/a", "na", "#n/a", "nan", "null", "<na>", "?", "."}
_NO_LABEL = _MISSING_WORDS | {"-", "--", "..", "none", "missing", "unknown"}

_SHORT_CODES = {7.0, 8.0, 9.0}
_LONG_CODES = {
    float(code)
    for more in range(1, 8)
    for code in ("7" * more + "7", "8" * more + "8", *("9" * more + end for end in "789"))
} | {99.9, 999.9}
_POSITIVE_CODES = _SHORT_CODES | _LONG_CODES
_NEGATIVE_CODES = {-1.0, *(-code for code in _POSITIVE_CODES)}
# These are looked for even among larger values, such as times in days.
_HEAPED_CODES = (999.0, 9999.0)
# From this many rows on, a repeated value is unlikely to be chance.
_SEVERAL = 5
# A small number such as 9 or -1 is taken for a code only up to this share of the rows.
_RARE = 0.2


def find_levels(column: pd.Series) -> tuple[list[Any], Ints]:
    """The levels that occur, in order, and each row's position among them (-1 if missing)."""
    try:
        codes, uniques = pd.factorize(column, sort=True)
    except TypeError:
        codes, uniques = pd.factorize(column)
    return [python_value(level) for level in uniques.tolist()], codes


def codes_for(column: pd.Series, levels: Sequence[Any], title: str, table: Table) -> Ints:
    """Each row's position among given ``levels`` (-1 if missing)."""
    found, codes = find_levels(column)
    position = {level: i for i, level in enumerate(levels)}
    unseen = [i for i, level in enumerate(found) if level not in position]
    if unseen:
        raise ValueError(
            f"{title} has the unseen level {listed([found[i] for i in unseen])} "
            f"({table.name(np.isin(codes, unseen))}). The model knows {listed(levels, 20)}."
        )
    return np.array([position[level] for level in found] + [-1])[codes]


def check_labels(column: pd.Series, levels: list[Any], title: str, table: Table) -> list[Finding]:
    """Check a column that became a factor because of its type, not because the user asked."""
    if holds_dates(column):
        raise not_numeric(column, title, table)
    text = pd.Series(
        [level for level in levels[:_MAX_CHECKED_LEVELS] if isinstance(level, str)], dtype=object
    )
    if text.empty:
        return []
    keep = "If these really are separate labels, write C(name) in the formula."
    numeric = text[text.str.fullmatch(_NUMBER) | text.str.fullmatch(DATE_TEXT)]
    with_units = len(numeric) + text.str.fullmatch(_WITH_UNIT).sum()
    if 2 * with_units >= len(text) and (
        with_units > _MAX_NUMBERED_LEVELS or numeric.str.fullmatch(_MEASUREMENT).any()
    ):
        raise ValueError(
            f"{not_numeric(column, title, table)} As text it would become a factor with "
            f"{len(levels):,} levels. {keep}"
        )

    spellings = defaultdict(list)
    for level in text:
        spellings[plain_text(level).casefold()].append(level)
    findings = []
    for same in (same for same in spellings.values() if len(same) > 1):
        rarest = min(same, key=lambda level: (column == level).sum())
        rows = table.name(column.isin([rarest]))
        start = f"{title} has the levels {listed(same)} ({rarest!r} in {rows})"
        if len(set(map(plain_text, same))) < len(same):
            raise ValueError(
                f"{start}, which differ only in spaces or encoding. Merge them with "
                f"column.str.strip().str.normalize('NFKC'). {keep}"
            )
        remedy = f"Merge them with column.str.lower(). {keep}"
        findings.append(Finding(DataWarning, f"{start}, which differ only in case. {remedy}", rows))
    words = missing_words(column, levels, title, table)
    if not words and len(numeric) > 2 and len(numeric) >= len(text) - 1:
        message = (
            f"{title} holds numbers as text ({listed(levels)}), so it is fitted as a factor. For "
            f"a linear effect convert it with pd.to_numeric(column). {keep}"
        )
        findings.append(Finding(DataWarning, message))
    return findings + words


def missing_words(
    column: pd.Series, levels: Sequence[Any], title: str, table: Table
) -> list[Finding]:
    words = [w for w in levels if isinstance(w, str) and w.strip().casefold() in _MISSING_WORDS]
    if not words:
        return []
    rows = table.name(column.isin(words))
    message = (
        f"{title} has the value {listed(words)} ({rows}), which is treated like any other. If it "
        "means missing, read the file with na_values=; if not, give it a plainer name."
    )
    return [Finding(DataWarning, message, rows)]


def plain_text(text: str) -> str:
    """The text without differences of spacing or encoding."""
    return " ".join(unicodedata.normalize("NFKC", text).strip(SPACES).split())


def coded_numbers(table: Table, label: Hashable, intended: Collection[object]) -> list[Finding]:
    """Warn of likely codes in a column, other than those that are ``intended``."""
    column = table[label]
    is_categorical = isinstance(column.dtype, pd.CategoricalDtype)
    if (column.cat.categories if is_categorical else column).dtype.kind not in "fiu":
        return []
    values = column.to_numpy(dtype=float)
    codes = [code for code in _likely_codes(values) if code not in intended]
    if not codes:
        return []
    rows = table.name(np.isin(values, codes))
    message = (
        f"Column {label!r} is {listed(codes)} in {rows}, which stands apart from its other values. "
        "If that is a code for missing, replace it with NaN."
    )
    return [Finding(OutlierWarning, message, rows)]


def _likely_codes(values: Floats) -> list[float]:
    if not len(values):
        return []
    low, high = values.min(), values.max()
    codes = {code for code in _HEAPED_CODES if low < code < high and _is_heaped(values, code)}
    # Sorting is slow, so it waits until the smallest or the largest value looks like a code.
    if low in _NEGATIVE_CODES or high in _POSITIVE_CODES:
        distinct, counts = np.unique(values, return_counts=True)
        start = _count_low_codes(distinct, counts)
        stop = len(distinct) - _count_high_codes(distinct[start:], counts[start:])
        codes |= {*distinct[:start], *distinct[stop:]}
    return sorted(codes)


def _is_heaped(values: Floats, code: float) -> bool:
    """Whether more rows have this value than have the five whole numbers on either side."""
    rows = np.count_nonzero(values == code)
    if rows < _SEVERAL:
        return False
    return bool(2 * rows > np.count_nonzero((values >= code - 5) & (values <= code + 5)))


def _count_high_codes(distinct: Floats, counts: Ints) -> int:
    """How many of the largest distinct values are codes. At least two values must remain."""
    found = 0
    for cut in range(len(distinct) - 1, 1, -1):
        code, rows = distinct[cut], counts[cut:].sum()
        if code not in _POSITIVE_CODES:
            break
        gap, spread = code - distinct[cut - 1], distinct[cut - 1] - distinct[0]
        if code in _SHORT_CODES:
            is_scale = (np.diff(distinct[:cut]) == 1).all()
            # A count, such as parity, thins out before its largest values, and so may skip some.
            ends_abruptly = cut == 2 or (rows > 1 and counts[cut - 1] + rows >= 2 * _SEVERAL)
            is_code = gap >= 3 and is_scale and ends_abruptly and rows <= _RARE * counts.sum()
        elif code > 100:
            is_code = gap > spread / 4
        else:
            # Real weights and ages reach 99, so such a code must lie further out.
            is_code = gap > max(code / 3, spread / 2 if rows >= _SEVERAL else spread)
        if is_code:
            found = len(distinct) - cut
    return found


def _count_low_codes(distinct: Floats, counts: Ints) -> int:
    """How many of the smallest distinct values are codes. At least two values must remain."""
    found = 0
    for cut in range(1, len(distinct) - 1):
        code = distinct[cut - 1]
        if code not in _NEGATIVE_CODES:
            break
        if distinct[cut] < 0:
            is_code = distinct[cut] - code > distinct[-1] - distinct[cut]
        elif code == -1 and distinct[cut] == 0:
            # A score of -1, 0 or 1 is ordinary, and so is a difference that thins out below zero.
            at_code, at_zero, above = counts[cut - 1], counts[cut], counts[cut + 1 :]
            thins_out = at_code <= 2 * at_zero and at_zero < above.max() and len(above) > 3
            is_code = at_code <= _RARE * counts.sum() / 2 and 2 * at_code < above.sum()
            is_code = is_code and not thins_out
        else:
            is_code = code != -1 or counts[cut - 1] <= _RARE * counts.sum()
        if is_code:
            found = cut
    return found


def doubtful_labels(labels: pd.Series, title: str, table: Table) -> list[Finding]:
    """Warn of cluster or subject labels that may join unrelated rows, one label for each row."""
    largest_exact = 2**24 if is_short_float(labels.dtype) else 2**53
    if labels.dtype.kind == "f" and labels.abs().max() > largest_exact:
        message = (
            f"{title} holds identifiers that are too long for floating point, so different "
            "ones may have been rounded to one. Read the column as text or as 'Int64'."
        )
        return [Finding(DataWarning, message)]
    positions, distinct = pd.factorize(labels)
    sizes, distinct = np.bincount(positions[positions >= 0]), np.asarray(distinct)
    shared = np.flatnonzero(sizes > 1)
    doubtful = []
    if not types.is_numeric_dtype(distinct.dtype):
        doubtful = [i for i in shared if str(distinct[i]).strip(SPACES).casefold() in _NO_LABEL]
    if len(sizes) > 1:
        # Any number can be a real label, so a code must also hold far more rows than the others.
        largest, runner_up = sizes.argmax(), np.partition(sizes, -2)[-2]
        number = pd.to_numeric(str(distinct[largest]), errors="coerce")
        if number in _LONG_CODES | _NEGATIVE_CODES and sizes[largest] >= 2 * runner_up + 2:
            doubtful.append(largest)
    if not doubtful:
        return []
    rows = table.name(np.isin(positions, doubtful))
    message = (
        f"{title} has the label {listed(distinct[doubtful])} ({rows}), so those rows are taken to "
        "belong together. If it means unknown, give each of them a label of its own, or make it "
        "missing to drop them. If it is a real label, rename it."
    )
    return [Finding(DataWarning, message, rows)]
