"""What a formula says about the outcome, kept as facts so that its text is read only once."""

import ast
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from ..._messages import python_value
from ..table import Table
from .expressions import Expression
from .names import parse, plain_name


@dataclass(frozen=True)
class OutcomePart:
    """The entry, the exit or the event: its code, and the columns of the user's table it reads.

    The times of a competing cause have no ``code``, because its condition does not state them.
    For an event such as ``status == 'dead'``, the ``known_values`` are all those of ``status``.
    """

    code: str | None
    columns: tuple[Hashable, ...]
    known_values: Mapping[str, list[Any]] = field(default_factory=dict, compare=False)

    @classmethod
    def of(cls, expression: Expression) -> "OutcomePart":
        return cls(expression.code, tuple(expression.columns))

    @classmethod
    def of_event(cls, expression: Expression, table: Table) -> "OutcomePart":
        return replace(cls.of(expression), known_values=expression.compared_values(table))


@dataclass(frozen=True)
class OutcomeDefinition:
    """How the user defined the outcome of one cause.

    Attributes
    ----------
    text : str
        ``Surv(...)`` as it was written, or the condition of a competing cause. Nothing parses it.
    entry : OutcomePart or None
        None for ``Surv(exit, event)``.
    event_label_key : str
        The key under which the user's ``labels`` may give words for the event.
    name : str
        The user's name for a competing cause, if she gave it one.
    """

    text: str
    entry: OutcomePart | None
    exit: OutcomePart
    event: OutcomePart
    event_label_key: str
    name: str = ""

    @classmethod
    def of(
        cls, text: str, expressions: Mapping[str, Expression], table: Table
    ) -> "OutcomeDefinition":
        """The ``expressions`` are those of ``"exit"`` and ``"event"``, and perhaps ``"entry"``."""
        entry = OutcomePart.of(expressions["entry"]) if "entry" in expressions else None
        exit = OutcomePart.of(expressions["exit"])
        event = OutcomePart.of_event(expressions["event"], table)
        return cls(text, entry, exit, event, label_key_of(expressions["event"].code))

    @classmethod
    def of_arrays(cls, has_entry: bool) -> "OutcomeDefinition":
        """Each part goes by its role's name, so a covariate named "entry" is the entry time."""
        entry, exit, event = (OutcomePart(role, (role,)) for role in ("entry", "exit", "event"))
        if has_entry:
            return cls("Surv(entry, exit, event)", entry, exit, event, "event")
        return cls("Surv(exit, event)", None, exit, event, "event")

    def for_competing_cause(
        self, condition: Expression, name: str, table: Table
    ) -> "OutcomeDefinition":
        """The outcome with the same times, and with ``condition`` as its event."""
        return OutcomeDefinition(
            text=condition.code,
            entry=None if self.entry is None else replace(self.entry, code=None),
            exit=replace(self.exit, code=None),
            event=OutcomePart.of_event(condition, table),
            event_label_key=label_key_of(condition.code),
            name=name,
        )

    @property
    def is_competing_cause(self) -> bool:
        return self.exit.code is None

    @property
    def cause(self) -> str:
        """The value of ``cause=`` that asks for it."""
        return self.name or ("competing" if self.is_competing_cause else "event")

    @property
    def title(self) -> str:
        """What messages call it."""
        if not self.is_competing_cause:
            return "the event"
        return f"the competing cause {self.name!r}" if self.name else "the competing cause"

    @property
    def entry_columns(self) -> tuple[Hashable, ...]:
        return () if self.entry is None else self.entry.columns

    @property
    def stated_columns(self) -> tuple[Hashable, ...]:
        """The columns that the text names. A competing cause's condition names no times."""
        if self.is_competing_cause:
            return self.event.columns
        return (*self.entry_columns, *self.exit.columns, *self.event.columns)


def label_key_of(event_code: str) -> str:
    """The name of a 0/1 column, ``"column=level"`` for ``column == level``, or else the code."""
    match tree := parse(event_code):
        case ast.Compare(left=column, ops=[ast.Eq()], comparators=[ast.Constant(value=level)]):
            return f"{name}={python_value(level)}" if (name := plain_name(column)) else ""
    return plain_name(tree) or event_code
