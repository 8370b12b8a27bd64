"""The values that a column takes: its levels, and those that are not what they seem.

Numbers may be held as text, a label may have two spellings, and "n/a" may have become a level.
"""

import unicodedata
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._messages import listed, python_value
from .._typing import Ints
from ..exceptions import RefusalError
from .table import DATE_TEXT, SPACES, Table, holds_dates, not_numeric

_NUMBER = r"\s*[<>~]?\s*[-+]?(\d[\d\s.,']*|[.,]\d+)([eE][-+]?\d+|\s*\+\s*\d)?\s*%?\s*"
_WITH_UNIT = r"\s*\d[\d.,]*\s*[^\W\d][^\s]*\s*"
_MEASUREMENT = r".*\d[.,\s]\d.*"
_MAX_NUMBERED_LEVELS = 10
# No model or set of curves takes more levels, so reading the rest would only delay the refusal.
_MAX_CHECKED_LEVELS = 2000
MISSING_WORDS = {"n/a", "na", "#n/a", "nan", "null", "<na>", "?", "."}


def find_levels(column: pd.Series) -> tuple[list[Any], Ints]:
    """The levels that occur, in order, and each row's position among them (-1 if missing)."""
    try:
        codes, uniques = pd.factorize(column, sort=True)
    except TypeError:
        codes, uniques = pd.factorize(column)
    return [python_value(level) for level in uniques.tolist()], codes


def members_of(codes: Ints, size: int) -> list[Ints]:
    """The rows that have each code."""
    order = np.argsort(codes, kind="stable")
    return np.split(order, np.bincount(codes, minlength=size).cumsum()[:-1])


def codes_for(column: pd.Series, levels: Sequence[Any], title: str, table: Table) -> Ints:
    """Each row's position among given ``levels`` (-1 if missing)."""
    found, codes = find_levels(column)
    position = {level: i for i, level in enumerate(levels)}
    unseen = [i for i, level in enumerate(found) if level not in position]
    if unseen:
        raise RefusalError(
            "unseen_level",
            f"{title} has the unseen level {listed([found[i] for i in unseen])} "
            f"({table.name(np.isin(codes, unseen))}). The model knows {listed(levels, 20)}.",
        )
    return np.array([position[level] for level in found] + [-1])[codes]


def check_labels(column: pd.Series, levels: list[Any], title: str, table: Table) -> None:
    """Check a column that became a factor because of its type, not because the user asked."""
    if holds_dates(column):
        raise not_numeric(column, title, table)
    text = pd.Series(
        [level for level in levels[:_MAX_CHECKED_LEVELS] if isinstance(level, str)], dtype=object
    )
    if text.empty:
        return
    keep = "If these really are separate labels, write C(name) in the formula."
    numeric = text[text.str.fullmatch(_NUMBER) | text.str.fullmatch(DATE_TEXT)]
    with_units = len(numeric) + text.str.fullmatch(_WITH_UNIT).sum()
    if 2 * with_units >= len(text) and (
        with_units > _MAX_NUMBERED_LEVELS or numeric.str.fullmatch(_MEASUREMENT).any()
    ):
        raise RefusalError(
            "text_not_numbers",
            f"{not_numeric(column, title, table).words} As text it would become a factor with "
            f"{len(levels):,} levels. {keep}",
        )

    refuse_two_spellings(column, list(text), title, table, keep)
    refuse_missing_words(column, levels, title, table)


def refuse_two_spellings(
    column: pd.Series, levels: Sequence[Any], title: str, table: Table, keep: str
) -> None:
    """``keep`` is the sentence that says what to do if the levels really differ."""
    spellings = defaultdict(list)
    for level in (level for level in levels if isinstance(level, str)):
        spellings[plain_text(level).casefold()].append(level)
    for same in (same for same in spellings.values() if len(same) > 1):
        rarest = min(same, key=lambda level: (column == level).sum())
        rows = table.name(column.isin([rarest]))
        start = f"{title} has the levels {listed(same)} ({rarest!r} in {rows})"
        if len(set(map(plain_text, same))) < len(same):
            raise RefusalError(
                "two_spellings",
                f"{start}, which differ only in spaces or encoding. Merge them with "
                f"column.str.strip().str.normalize('NFKC'). {keep}",
            )
        raise RefusalError(
            "two_spellings",
            f"{start}, which differ only in case. Merge them with column.str.lower(). {keep}",
        )


def refuse_missing_words(
    column: pd.Series, levels: Sequence[Any], title: str, table: Table
) -> None:
    if words := [w for w in levels if isinstance(w, str) and w.strip().casefold() in MISSING_WORDS]:
        raise RefusalError(
            "code_for_unknown",
            f"{title} has the value {listed(words)} ({table.name(column.isin(words))}), which "
            "would be treated like any other. If it means missing, read the file with na_values=. "
            "If not, give it a plainer name, or as a factor write C(name).",
        )


def plain_text(text: str) -> str:
    """The text without differences of spacing or encoding."""
    return " ".join(unicodedata.normalize("NFKC", text).strip(SPACES).split())
