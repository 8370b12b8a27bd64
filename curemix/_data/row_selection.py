"""Choose one set of rows for the outcome, both formulas and every option, in three stages.

1. `read.py` finds the columns that the analysis needs. It drops nothing.
2. `drop.py` leaves out the rows that cannot be used, and counts them by reason.
3. `diagnose.py` asks whether the rows that stay would give a wrong answer. It changes nothing.
"""

from dataclasses import dataclass, replace

from .._messages import Finding
from .diagnose import diagnose
from .drop import Kept, Rules, drop_rows
from .read import Source


@dataclass(frozen=True)
class RowSelection:
    """What each stage gave: the ``source``, the rows ``kept``, and the ``findings`` about them."""

    source: Source
    rules: Rules
    kept: Kept
    findings: tuple[Finding, ...]


def select_rows(source: Source, rules: Rules) -> RowSelection:
    """Take a table that has been read through the other two stages."""
    kept = drop_rows(source, rules)
    rules = replace(rules, timing=kept.timing)
    findings = diagnose(source, rules, kept)
    kept.rows.table.forget()
    return RowSelection(source, rules, kept, findings)
