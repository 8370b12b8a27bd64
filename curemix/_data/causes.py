"""The causes that compete with the event: their names, and the rows that end in each.

The causes have an order, with the event first, and each is known by its position in that. A plain
string as ``competing=`` is one cause whose name is empty.
"""

from collections.abc import Mapping, Sequence
from typing import Any

from .._messages import check_choice, listed
from ..exceptions import RefusalError, WrongTypeError
from .formulas.outcome import OutcomeDefinition

# These have a meaning of their own, as ``cause=`` or among the outcomes of a table.
_TAKEN_NAMES = ("event", "competing", "neither", "cured", "censored")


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
