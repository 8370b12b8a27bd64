"""The base of everything that users may pickle."""

import copy
from typing import Any, Self


class Stored:
    """Its pickle holds the versioned format, which leaves out what the analysis did not read.

    A copy stays in memory, so it keeps everything.
    """

    def __copy__(self) -> Self:
        twin = object.__new__(type(self))
        vars(twin).update(vars(self))
        return twin

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        twin = memo[id(self)] = object.__new__(type(self))
        vars(twin).update(copy.deepcopy(vars(self), memo))
        return twin
