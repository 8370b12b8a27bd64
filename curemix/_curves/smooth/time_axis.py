"""Integrals and searches over time for smooth curves."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from ..._typing import Floats
from ..baseline import FAR_FUTURE, Panel, TimeAxis

_GRID_POINTS = 200
# Beyond the data, time is cut at these multiples of the horizon, and is taken on the log scale.
_FAR_MULTIPLES = np.array([4, 16, 64, 256, 4096, 1e6, 1e12, 1e30])
# A search goes beyond the data by these factors in turn. They start small, so that a life table is
# not asked for ages which the answer does not need.
_GROWTH = (1.5, 1.5, 1.5, 1.5, 2, 2, 4, 16, 1e3, 1e6, 1e12)
_BISECTIONS = 22
# The steps of a sum over two causes also end at these shares of the span, or of the horizon.
_AFTER_THE_DATA = np.geomspace(1, 16, 300)
_NEAR_THE_END = np.geomspace(1e-15, 0.05, 100)
# They also end after a late given time, by these shares of it.
_JUST_AFTER = np.geomspace(1e-12, 0.1, 400)


def _crowded_gauss_rule() -> tuple[Floats, Floats]:
    """Gauss's rule on (0, 1), with its nodes crowded towards the ends, where curves bend most."""
    nodes, weights = np.polynomial.legendre.leggauss(96)
    near, far = ((1 + nodes) / 2) ** 3, ((1 - nodes) / 2) ** 3
    slope = 1.5 * (near * far) ** (2 / 3) / (near + far) ** 2
    return (near / (near + far))[:, None], (slope * weights)[:, None]


_NODES, _WEIGHTS = _crowded_gauss_rule()


@dataclass
class SmoothAxis(TimeAxis):
    """The curves run from the ``origin`` to the ``end``, and the data stop at the ``horizon``."""

    origin: float
    end: float
    horizon: float
    is_continuous = True

    @property
    def times(self) -> Floats:
        return np.linspace(self.origin, min(self.end, self.horizon), _GRID_POINTS + 1)[1:]

    @property
    def times_to_search(self) -> Floats:
        """Neighbours are a third of a percent apart."""
        span = min(self.end, 100 * self.horizon) - self.origin
        return self.origin + np.geomspace(1e-6 * span, span, 4096)

    def middle(self, start: float, stop: float) -> float:
        return (max(start, 0) + stop) / 2

    def panels(
        self, until: float, given: Floats, breaks: Sequence[float], discount: float
    ) -> Iterator[Panel]:
        far = self.horizon * _FAR_MULTIPLES
        corners = np.unique(np.clip([0, self.origin, self.end, *breaks, *far, until], 0, until))
        for start, stop in pairwise(corners):
            corner = np.clip(given, start, stop)
            for a, b in (start, corner), (corner, stop):
                if not np.any(a < b):
                    continue
                if start < far[0]:
                    nodes, weights = a + (b - a) * _NODES, (b - a) * _WEIGHTS
                else:
                    nodes = a * (b / a) ** _NODES
                    weights = nodes * np.log(b / a) * _WEIGHTS
                yield Panel(nodes, weights * np.exp(-np.log1p(discount) * nodes))

    def edges(self, given: Floats) -> Floats:
        """Beyond the data a hazard can be so high that all events follow a given time closely."""
        late = np.unique(given[given > self.horizon])
        if not late.size:
            return self._usual_edges
        return np.union1d(self._usual_edges, np.outer(late, 1 + _JUST_AFTER))

    @cached_property
    def _usual_edges(self) -> Floats:
        panels = self.panels(min(self.end, FAR_FUTURE), np.array([[-np.inf]]), (), 0.0)
        edges = np.union1d(self.times, np.concatenate([panel.nodes[:, 0] for panel in panels]))
        if self.end == np.inf:
            edges = np.union1d(edges, self.horizon * _AFTER_THE_DATA)
        else:
            # The baseline's own clock races towards the end, and many events can fall just before.
            edges = np.union1d(edges, self.end - (self.end - self.origin) * _NEAR_THE_END)
        return edges[edges > self.origin]

    def chance_of_being_first(self, cause: int, other: int, starts: Floats, stops: Floats) -> float:
        """In a short step both hazards are nearly constant."""
        return 0.5

    def first_time(self, rising: Callable[[Floats], Floats], target: float, size: int) -> Floats:
        """Find a time that is late enough, bisect on the log scale, and then interpolate."""
        high = np.full((1, size), self.horizon)
        at_high = rising(high)
        for factor in _GROWTH:
            if (is_short := at_high < target).any():
                high = np.where(is_short, factor * high, high)
                at_high = rising(high)
        is_reached = at_high >= target
        low, at_low = 1e-15 * np.minimum(high, self.horizon), np.zeros_like(at_high)
        for _ in range(_BISECTIONS):
            middle = np.sqrt(low * high)
            value = rising(middle)
            is_late = value >= target
            low, at_low = np.where(is_late, [low, at_low], [middle, value])
            high, at_high = np.where(is_late, [middle, value], [high, at_high])
        with np.errstate(invalid="ignore", divide="ignore"):
            between = low + (high - low) * (target - at_low) / (at_high - at_low)
        return np.where(is_reached, between, np.inf)
