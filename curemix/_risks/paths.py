"""Scenarios: the values that some columns are set to, at each time.

``values=`` and ``during=`` are shorthand for scenarios of one column, so all three end up here.
"""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby, pairwise
from typing import Any

import numpy as np
import pandas as pd

from .._data.times import one_time
from .._messages import python_value
from ..exceptions import RefusalError

# A stretch of time (start, stop]. One that starts at 0 has minus infinity, to cover an event at 0.
Span = tuple[float, float]
# The value of each column that is set.
Settings = dict[Hashable, Any]
# Without a variable there is one scenario, which sets nothing and has this label.
EVERYONE = "all"
_EXAMPLE = "{'never': {'dose': 0}, 'a course': {'dose': {0: 0, 6: 20, 9: 0}}}"


@dataclass(frozen=True)
class Path:
    """One column's ``values``, each of which holds after its time in ``starts``, up to the next.

    It ``is_timed`` if the user gave those times, and not just one value.
    """

    starts: Sequence[float]
    values: Sequence[Any]
    is_timed: bool = True

    @classmethod
    def constant(cls, value: Any) -> "Path":
        return cls([-np.inf], [value], is_timed=False)

    @classmethod
    def in_window(cls, value: Any, window: Span, otherwise: Any) -> "Path":
        ends = pairwise([-np.inf, *window, np.inf])
        parts = zip(ends, [otherwise, value, otherwise], strict=True)
        lasting = {start: own for (start, stop), own in parts if start < stop}
        return cls(list(lasting), list(lasting.values()))

    def value_after(self, time: float) -> Any:
        return self.values[int(np.searchsorted(self.starts, time, side="right")) - 1]

    def spells(self) -> Iterator[tuple[Any, Span]]:
        """Each value in turn, with the time for which it lasts."""
        return _runs(self.values, list(pairwise([*self.starts, np.inf])))


@dataclass(frozen=True)
class Scenarios:
    """For each of the ``labels``, the ``paths`` of the columns that it sets.

    The others are compared with the one at the position ``reference``. A column that a scenario
    does not set keeps each subject's own value.
    """

    labels: Sequence[Any]
    paths: Sequence[Mapping[Hashable, Path]]
    reference: int = 0

    @classmethod
    def as_they_are(cls) -> "Scenarios":
        return cls([EVERYONE], [{}])

    @classmethod
    def of_values(
        cls, variable: Hashable, values: Sequence[Any], reference: int, window: Span | None
    ) -> "Scenarios":
        """Each value is held throughout, or else in a window, with the reference value outside."""
        if window is None:
            paths = [Path.constant(value) for value in values]
        else:
            paths = [Path.in_window(value, window, values[reference]) for value in values]
        return cls(values, [{variable: path} for path in paths], reference)

    def __len__(self) -> int:
        return len(self.labels)

    @property
    def columns(self) -> list[Hashable]:
        """Those that any scenario sets."""
        return list(dict.fromkeys(column for paths in self.paths for column in paths))

    @property
    def columns_always_set(self) -> list[Hashable]:
        return [column for column in self.columns if all(column in own for own in self.paths)]

    @property
    def timed_columns(self) -> list[Hashable]:
        """Those for which any scenario gives times."""
        timed = (column for own in self.paths for column, path in own.items() if path.is_timed)
        return list(dict.fromkeys(timed))

    @cached_property
    def spans(self) -> list[Span]:
        """Time, cut wherever any scenario changes anything."""
        starts = {start for own in self.paths for path in own.values() for start in path.starts}
        return list(pairwise(sorted({-np.inf, *starts, np.inf})))

    @cached_property
    def settings(self) -> list[list[Settings]]:
        """What each scenario sets in each of the `spans`."""
        return [
            [{c: path.value_after(start) for c, path in own.items()} for start, _ in self.spans]
            for own in self.paths
        ]

    def differs(self, scenario: int) -> tuple[bool, ...]:
        """Whether, in each of the `spans`, a scenario differs from the reference."""
        pairs = zip(self.settings[scenario], self.settings[self.reference], strict=True)
        return tuple(own != usual for own, usual in pairs)

    def windows(self, scenario: int) -> list[Span]:
        """The stretches of time in which a scenario differs from the reference."""
        return [span for differs, span in _runs(self.differs(scenario), self.spans) if differs]

    def hallmark(self, scenario: int) -> Settings:
        """What a scenario sets when it first departs from the reference, or else at the start."""
        return self.settings[scenario][int(np.argmax(self.differs(scenario)))]


def _runs(values: Sequence[Any], spans: Sequence[Span]) -> Iterator[tuple[Any, Span]]:
    """Join neighbouring spans that have the same value."""
    for value, pairs in groupby(zip(values, spans, strict=True), key=lambda pair: pair[0]):
        run = [span for _, span in pairs]
        yield value, (run[0][0], run[-1][1])


def span_in_words(span: Span) -> str:
    start, stop = span
    return f"from time {max(start, 0):g} " + ("on" if stop == np.inf else f"to {stop:g}")


def read_scenarios(scenarios: Any) -> Scenarios:
    is_nested = isinstance(scenarios, Mapping) and all(
        isinstance(columns, Mapping) for columns in scenarios.values()
    )
    if not is_nested or not scenarios:
        raise RefusalError(
            "bad_argument",
            f"scenarios must map each name to the columns that it sets, as in {_EXAMPLE}.",
        )
    paths = [
        {c: _read_path(path, f"{c!r} in the scenario {name!r}") for c, path in columns.items()}
        for name, columns in scenarios.items()
    ]
    return Scenarios([python_value(name) for name in scenarios], paths)


def _read_path(path: Any, title: str) -> Path:
    if not isinstance(path, Mapping):
        return Path.constant(_read_value(path, title))
    by_time = {one_time(f"Each time of {title}", t): _read_value(v, title) for t, v in path.items()}
    if 0 not in by_time:
        raise RefusalError(
            "bad_argument",
            f"The path of {title} must say what the value is from time 0, as in {_EXAMPLE}.",
        )
    times = sorted(by_time)
    return Path([-np.inf, *times[1:]], [by_time[time] for time in times])


def _read_value(value: Any, title: str) -> Any:
    if not pd.api.types.is_scalar(value) or pd.isna(value):
        raise RefusalError(
            "bad_argument",
            f"{title} must be one value that is not missing, or map times to such values, as in "
            f"{_EXAMPLE}.",
        )
    return python_value(value)
