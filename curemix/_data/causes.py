"""The causes that compete with the event: their names, and the rows that end in each.

The causes have an order, with the event first, and each is known by its position in that. A plain
string as ``competing=`` is one cause whose name is empty.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from .._messages import check_choice, listed
from .._typing import Bools, Ints
from ..exceptions import RefusalError, WrongTypeError
from .follow_up import require_exclusive
from .formulas.outcome import OutcomeDefinition
from .rows import Rows
from .table import Table

# These have a meaning of their own, as ``cause=`` or among the outcomes of a table.
_TAKEN_NAMES = ("event", "competing", "neither", "cured", "censored")
# Among the parts of an outcome, the role of a competing cause is this followed by its name.
_ROLE = "competing"

Part = TypeVar("Part")


def read_conditions(competing: Any) -> dict[str, str]:
    """The condition of each cause in the user's ``competing=``, by its name."""
    if isinstance(competing, str):
        return {"": competing}
    if not isinstance(competing, Mapping) or not all(
        isinstance(text, str) for pair in competing.items() for text in pair
    ):
        raise WrongTypeError(
            "competing must be a column or an expression, such as 'cause == 1', or a dict of them "
            "by name, such as {'termination': 'cause == 1', 'ectopic': 'cause == 2'}."
        )
    if not competing:
        raise RefusalError("bad_argument", "competing= is an empty dict. Name at least one cause.")
    for name in competing:
        if name in _TAKEN_NAMES or not name.strip():
            raise RefusalError(
                "bad_cause_name",
                f"A competing cause cannot be named {name!r}. Choose a name that is not blank, "
                f"and is none of {listed(_TAKEN_NAMES, 20)}.",
            )
    return dict(competing)


def as_roles(conditions: Mapping[str, str]) -> dict[str, str]:
    """The conditions as parts of an outcome, to go beside its entry, exit and event."""
    return {_ROLE + name: code for name, code in conditions.items()}


def competing_parts(outcome: Mapping[str, Part]) -> dict[str, Part]:
    """The parts of an outcome that are competing causes, by their names."""
    return {
        role.removeprefix(_ROLE): part for role, part in outcome.items() if role.startswith(_ROLE)
    }


def competing_positions(
    event: Bools, flags: Sequence[Bools], codes: Sequence[str], table: Table
) -> Ints:
    """The position of the competing cause that each row ends in, or else 0. Refuse overlaps."""
    positions = np.zeros(len(event), dtype=np.intp)
    for position, (own, code) in enumerate(zip(flags, codes, strict=True), 1):
        require_exclusive(event, own, code, table)
        for earlier in range(1, position):
            require_exclusive(positions == earlier, own, code, table, repr(codes[earlier - 1]))
        positions[own] = position
    return positions


def names_of(outcomes: Sequence[OutcomeDefinition]) -> list[str]:
    """The value of ``cause=`` for each outcome. A competing cause's own fit has it as its event."""
    return ["event", *(outcome.cause for outcome in outcomes[1:])]


def positions_of(cause: Any, names: Sequence[str]) -> list[int]:
    """The positions of the causes that ``cause=`` is about. ``"neither"`` is about them all."""
    meanings = {name: [position] for position, name in enumerate(names)}
    if len(names) > 1:
        meanings["competing"] = list(range(1, len(names)))
        meanings["neither"] = list(range(len(names)))
    check_choice("cause", cause, list(meanings))
    return meanings[cause]


def ending_in(rows: Rows, positions: Sequence[int]) -> Bools:
    """Whether each of the rows of model-free curves ends in one of these causes."""
    of_competing = 1 if rows.competing_cause is None else rows.competing_cause
    return rows.ended & np.isin(np.where(rows.event, 0, of_competing), positions)


def named_endings(rows: Rows, names: Sequence[str]) -> dict[str, Bools]:
    """The rows that end in each named competing cause, under the heading of its count."""
    pairs = ((position, name) for position, name in enumerate(names) if name not in _TAKEN_NAMES)
    return {f"competing.{name}": ending_in(rows, [position]) for position, name in pairs}


def with_event(rows: Rows, positions: Sequence[int]) -> Rows:
    """Take these causes as the event, and all the others as one competing cause."""
    event = ending_in(rows, positions)
    return replace(rows, event=event, competing=rows.ended & ~event, competing_cause=None)
