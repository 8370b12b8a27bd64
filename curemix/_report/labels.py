"""What the keys of the user's ``labels`` name, and a warning about any that names nothing."""

import re
from collections.abc import Collection, Hashable, Iterator, Mapping

import pandas as pd

from .._data.formulas.parsing import parse_terms
from .._messages import Finding, python_value, suggestion
from ..exceptions import DataWarning

# These keys name the entry time and the ways of ending, whatever the data's columns are called.
_OWN_KEYS = ("entry", "event", "cured", "censored")


def factors_in(key: str) -> set[str] | None:
    """The factors of the one term that ``key`` spells, if it spells one."""
    try:
        parsed = [term for term in parse_terms(key) if term]
    except ValueError:
        return None
    return set(parsed[0]) if len(parsed) == 1 else None


def unknown_labels(labels: Mapping[str, str], known: Collection[Hashable]) -> list[Finding]:
    """Notice keys that name nothing.

    Any term on the table's columns passes, so that one mapping can serve several models.
    """
    names = {str(name) for name in known}

    def is_known(key: str) -> bool:
        if key in names or key in _OWN_KEYS or key.partition("=")[0] in names:
            return True
        factors = factors_in(key) or ()
        words = (re.findall(r"\w+", factor) for factor in factors)
        return bool(factors) and all(names.intersection(each) for each in words)

    return [
        Finding(
            DataWarning,
            f"labels has the key {key!r}, which is neither a column of the data nor a term, so it "
            f"is not used. {suggestion(key, known)}",
            code="unused_label",
        )
        for key in labels
        if not is_known(key)
    ]


def unknown_levels(labels: Mapping[str, str], frame: pd.DataFrame) -> Iterator[Finding]:
    """Notice a key "column=level" whose column has no such level. A number need not occur."""
    for key in labels:
        name, is_level, level = key.partition("=")
        if not is_level or key in frame or not isinstance(column := frame.get(name), pd.Series):
            continue
        values = getattr(column.dtype, "categories", None)
        values = column.dropna().unique() if values is None else values
        levels = [str(python_value(value)) for value in values[:1000]]
        is_number = column.dtype.kind in "fiu" and re.fullmatch(r"-?\d+(\.\d*[1-9])?", level)
        if not (is_number or len(values) > 1000 or level in (*levels, "missing", "(missing)")):
            yield Finding(
                DataWarning,
                f"labels has the key {key!r}, but column {name!r} has no level {level!r}, so it is "
                f"not used. {suggestion(level, levels)}",
                code="unused_label",
            )
