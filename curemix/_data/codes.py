"""Refuse codes for "unknown", such as a BMI of 999, that would be taken for real values.

Only the unmistakable ones are refused. A code that lies among real values cannot be found.
"""

from collections.abc import Collection, Hashable

import numpy as np
import pandas as pd
from pandas.api import types

from .._messages import listed
from .._typing import Floats, Ints
from ..exceptions import RefusalError
from .levels import MISSING_WORDS
from .table import SPACES, Table, is_short_float

_NO_LABEL = MISSING_WORDS | {"-", "--", "..", "none", "missing", "unknown"}
_SHORT_CODES = {7.0, 8.0, 9.0}
_LONG_CODES = {
    float(code)
    for more in range(1, 8)
    for code in ("7" * more + "7", "8" * more + "8", *("9" * more + end for end in "789"))
} | {99.9, 999.9}
_POSITIVE_CODES = _SHORT_CODES | _LONG_CODES
_NEGATIVE_CODES = {-1.0, *(-code for code in _POSITIVE_CODES)}
_ALL_NINES = {-9.0, 99.9, 999.9} | {sign * (10.0**n - 1) for n in range(2, 9) for sign in (1, -1)}
# These are looked for even among larger values, such as times in days.
_HEAPED_CODES = (999.0, 9999.0)
# From this many rows and this share of them on, a repeated value is unlikely to be chance.
_SEVERAL, _COMMON = 5, 0.01
# A small number such as 9 or -1 is taken for a code only up to this share of the rows.
_RARE = 0.2


def refuse_codes(table: Table, label: Hashable, intended: Collection[object], if_real: str) -> None:
    """Check a column for codes that are not ``intended``. Say what to do ``if_real``."""
    column = table[label]
    is_categorical = isinstance(column.dtype, pd.CategoricalDtype)
    if (column.cat.categories if is_categorical else column).dtype.kind not in "fiu":
        return
    values = column.to_numpy(dtype=float)
    if codes := [code for code in codes_among(values[~np.isnan(values)]) if code not in intended]:
        raise RefusalError(
            "code_for_unknown",
            f"Column {label!r} is {listed(codes)} in {table.name(np.isin(values, codes))}, which "
            "stands apart from its other values, as a code for unknown does. Replace it with NaN. "
            f"If the value is real, {if_real}.",
        )


def codes_among(values: Floats) -> list[float]:
    if not len(values):
        return []
    low, high = values.min(), values.max()
    codes = {code for code in _HEAPED_CODES if low < code < high and _is_heaped(values, code)}
    # Sorting is slow, so it waits until the smallest or the largest value looks like a code.
    if low in _NEGATIVE_CODES or high in _POSITIVE_CODES:
        distinct, counts = np.unique(values, return_counts=True)
        start = _count_low_codes(distinct, counts)
        stop = len(distinct) - _count_high_codes(distinct[start:], counts[start:])
        for side in (slice(start), slice(stop, None)):
            if _is_unmistakable(distinct[side], counts[side], distinct[start:stop], len(values)):
                codes |= set(distinct[side])
    return sorted(codes)


def _is_unmistakable(codes: Floats, counts: Ints, others: Floats, n_rows: int) -> bool:
    """A rare 8 or 88 beyond the other values may be real, as a parity or a weight is."""
    is_common = counts.sum() >= max(_SEVERAL, _COMMON * n_rows)
    is_impossible = others[0] > 0 and bool((codes < 0).any())
    return is_common or is_impossible or len(others) == 2 or bool(set(codes) & _ALL_NINES)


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
        if distinct[cut] not in _POSITIVE_CODES:
            break
        is_code = _is_short_code if distinct[cut] in _SHORT_CODES else _is_long_code
        if is_code(distinct[cut], counts[cut:].sum(), distinct[:cut], counts[:cut]):
            found = len(distinct) - cut
    return found


def _is_short_code(code: float, rows: int, below: Floats, counts_below: Ints) -> bool:
    """Whether 7, 8 or 9 stands apart from a short scale, as in 0, 1, 9 or 1, 2, 3, 8."""
    is_scale = (np.diff(below) == 1).all()
    if not is_scale or code - below[-1] < 3:
        return False
    if len(below) == 2:
        return True
    # A count, such as parity, thins out before its largest values, and so may skip some.
    ends_abruptly = rows > 1 and counts_below[-1] + rows >= 2 * _SEVERAL
    return bool(ends_abruptly and rows <= _RARE * (rows + counts_below.sum()))


def _is_long_code(code: float, rows: int, below: Floats, _counts_below: Ints) -> bool:
    """Whether 99, 999 or the like lies far beyond the other values, as 999 does among BMIs."""
    gap, spread = code - below[-1], below[-1] - below[0]
    if code > 100:
        return bool(gap > spread / 4)
    # Real weights and ages reach 99, so such a code must lie further out, above all a rare one.
    return bool(gap > code / 3 and gap > (spread / 2 if rows >= _SEVERAL else spread))


def _count_low_codes(distinct: Floats, counts: Ints) -> int:
    """How many of the smallest distinct values are codes. At least two values must remain."""
    found = 0
    for cut in range(1, len(distinct) - 1):
        code = distinct[cut - 1]
        if code not in _NEGATIVE_CODES:
            break
        if distinct[cut] < 0:
            # Among negative values it must lie further out than they spread, as -99 among z-scores.
            is_code = distinct[cut] - code > distinct[-1] - distinct[cut]
        elif code == -1 and distinct[cut] == 0:
            is_code = _is_minus_one_a_code(counts[cut - 1], counts[cut], counts[cut + 1 :])
        else:
            is_code = code != -1 or counts[cut - 1] <= _RARE * counts.sum()
        if is_code:
            found = cut
    return found


def _is_minus_one_a_code(at_minus_one: int, at_zero: int, above_zero: Ints) -> bool:
    """Judge a -1 beside a 0 from the numbers of rows at each value."""
    is_rare = at_minus_one <= _RARE / 2 * (at_minus_one + at_zero + above_zero.sum())
    # In a score of worse, same or better, -1 is about as common as 1.
    is_lopsided = 2 * at_minus_one < above_zero.sum()
    # A difference peaks above zero, and thins out towards -1.
    thins_out = len(above_zero) > 3 and at_zero < above_zero.max() and at_minus_one <= 2 * at_zero
    return bool(is_rare and is_lopsided and not thins_out)


def refuse_joining_labels(labels: pd.Series, title: str, table: Table) -> None:
    """Refuse cluster or subject labels that join unrelated rows. There is one for each row."""
    largest_exact = 2**24 if is_short_float(labels.dtype) else 2**53
    if labels.dtype.kind == "f" and labels.abs().max() > largest_exact:
        raise RefusalError(
            "rounded_identifiers",
            f"{title} holds identifiers that are too long for floating point, so different "
            "ones may have been rounded to one. Read the column as text or as 'Int64'.",
        )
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
    if doubtful:
        raise RefusalError(
            "joining_label",
            f"{title} has the label {listed(distinct[doubtful])} "
            f"({table.name(np.isin(positions, doubtful))}), so those rows would be taken to belong "
            "together. If it means unknown, give each of them a label of its own, or make it "
            "missing to drop them. If it is a real label, rename it.",
        )
