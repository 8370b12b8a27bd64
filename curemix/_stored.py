"""The base of everything that users may pickle."""

import copy
from collections.abc import Callable
from typing import Any, ClassVar, Self


class Stored:
    """Its pickle holds the versioned format, which leaves out what the analysis did not read.

    A copy stays in memory, so it keeps everything.
    """

    # This is supplied by `_saving`, which imports the subclasses and so cannot be imported here.
    open_old_pickle: ClassVar[Callable[["Stored", dict[str, Any]], None]]

    def __copy__(self) -> Self:
        twin = object.__new__(type(self))
        vars(twin).update(vars(self))
        return twin

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        twin = memo[id(self)] = object.__new__(type(self))
        vars(twin).update(copy.deepcopy(vars(self), memo))
        return twin

    def __getstate__(self) -> dict[str, Any]:
        """Only a user's subclass comes here, since the versioned format does not know it."""
        return {"attributes_of_subclass": vars(self)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Any state but a subclass's is that of a table which was pickled before format 5."""
        if "attributes_of_subclass" in state:
            vars(self).update(state["attributes_of_subclass"])
        else:
            Stored.open_old_pickle(self, state)
