"""Values that remember how they were computed, so that their gradients need not be written out.

A formula such as ``1 - log_survival.exp()`` is written once, for `Tracked` values. Each operation
notes its own derivative, and `Tracked.derivatives` multiplies those by the chain rule. The result
is what the delta method needs. Only a smooth baseline's own slopes are found numerically.

Values have a row for each time and a column for each subject. An axis along which they do not vary
has the length 1. A parameter is known by its *position* in the vector of all the parameters.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import expit

from .._typing import Bools, Floats, Ints

# A slope that is costly is given as a function, which is called only if a gradient is wanted.
Slope = Floats | float | Callable[[], Floats]
NO_PARAMETER = -1
_ONE, _ALL_ROWS = np.ones((1, 1)), slice(None)


class _Chain(NamedTuple):
    """The product of the slopes so far, on the way from a result down to the parameters.

    To save work, the slopes that vary only ``by_time`` or only ``by_subject`` are kept apart from
    those that vary by ``both``. They belong to some ``rows`` of the value that has been reached.
    If there is a ``summing`` matrix (T, K), they have K rows, which it adds up into the T times.
    ``shift`` is added to the positions of its parameters.
    """

    both: Floats | None = None
    by_time: Floats = _ONE
    by_subject: Floats = _ONE
    rows: slice = _ALL_ROWS
    summing: Floats | None = None
    shift: int = 0

    def at_rows(self, values: np.ndarray) -> np.ndarray:
        return values if len(values) == 1 else values[self.rows]

    def times(self, slope: Slope) -> "_Chain":
        both, by_time, by_subject, rows, summing, shift = self
        slope = slope() if callable(slope) else slope
        if isinstance(slope, float | int):
            by_time = by_time if slope == 1 else slope * by_time
        elif slope.shape[1] == 1:
            by_time = by_time * self.at_rows(slope)
        elif len(slope) == 1:
            by_subject = by_subject * slope
        else:
            both = self.at_rows(slope) if both is None else both * self.at_rows(slope)
        return _Chain(both, by_time, by_subject, rows, summing, shift)

    def product(self) -> Floats:
        slope = self.by_time * self.by_subject
        return slope if self.both is None else slope * self.both

    def totals(self, weights: Floats) -> Floats:
        """``product() @ weights``, without forming the product. The weights are (n, k)."""
        weights = self.by_subject.T * weights
        totals = weights.sum(axis=0, keepdims=True) if self.both is None else self.both @ weights
        return self.by_time * totals

    def summed(self) -> Floats:
        """``summing @ product()``, likewise."""
        if self.summing is None:
            return self.product()
        matrix = self.summing * self.by_time.T
        sums = matrix.sum(axis=1, keepdims=True) if self.both is None else matrix @ self.both
        return sums * self.by_subject

    def follow(self, source: "Tracked") -> Iterator["Derivative"]:
        """A source with one row is the same at all times, whichever rows were taken."""
        is_constant = len(source.value) == 1 and self.rows is not _ALL_ROWS
        return source._follow(self._replace(rows=_ALL_ROWS) if is_constant else self)


class Derivative(NamedTuple):
    """One term of a gradient: the `slope` of the values in the parameters at some ``position``.

    With a ``design`` (n, k), the slope is in a linear predictor, whose k coefficients begin at that
    position. Otherwise it is in the baseline, and each time may have its own position.
    """

    chain: _Chain
    position: Ints
    design: Floats | None = None

    @property
    def summing(self) -> Floats | None:
        """The matrix that has yet to add up the slope's rows, because their positions differ."""
        return self.chain.summing if len(self.position) > 1 else None

    @property
    def slope(self) -> Floats:
        return self.chain.summed() if self.summing is None else self.chain.product()


NO_DERIVATIVE = Derivative(_Chain(by_time=np.zeros((1, 1))), np.array([[NO_PARAMETER]]))


class Tracked:
    """A ``value``, and the ``inputs`` that it was computed from, each with the slope in it."""

    # With this, NumPy leaves ``array * tracked`` to the methods below.
    __array_ufunc__ = None

    def __init__(self, value: Floats, inputs: Sequence[tuple[Slope, "Tracked"]] = ()) -> None:
        self.value, self.inputs = value, inputs

    def __add__(self, other: "Tracked | Floats | float") -> "Tracked":
        if isinstance(other, Tracked):
            return Tracked(self.value + other.value, [(1.0, self), (1.0, other)])
        return Tracked(self.value + other, [(1.0, self)])

    def __sub__(self, other: "Tracked | Floats | float") -> "Tracked":
        if isinstance(other, Tracked):
            return Tracked(self.value - other.value, [(1.0, self), (-1.0, other)])
        return Tracked(self.value - other, [(1.0, self)])

    def __rsub__(self, other: Floats | float) -> "Tracked":
        return Tracked(other - self.value, [(-1.0, self)])

    def __neg__(self) -> "Tracked":
        return Tracked(-self.value, [(-1.0, self)])

    def __mul__(self, other: "Tracked | Floats | float") -> "Tracked":
        if isinstance(other, Tracked):
            return Tracked(self.value * other.value, [(other.value, self), (self.value, other)])
        return Tracked(self.value * other, [(other, self)])

    def __truediv__(self, other: "Tracked | Floats | float") -> "Tracked":
        return self * (1 / other)

    def __rtruediv__(self, other: Floats | float) -> "Tracked":
        value = other / self.value
        return Tracked(value, [(lambda: -value / self.value, self)])

    __radd__ = __add__
    __rmul__ = __mul__

    def exp(self) -> "Tracked":
        value = np.exp(self.value)
        return Tracked(value, [(value, self)])

    def log(self) -> "Tracked":
        return Tracked(np.log(self.value), [(lambda: 1 / self.value, self)])

    def expit(self) -> "Tracked":
        value = expit(self.value)
        return Tracked(value, [(cache(lambda: value * expit(-self.value)), self)])

    def one_minus_exp(self) -> "Tracked":
        """``1 - exp(x)``, which keeps its precision where it is near 0."""
        value = 0.0 - np.expm1(self.value)
        return Tracked(value, [(lambda: value - 1, self)])

    def log_one_plus_exp(self, *, is_precise_near_zero: bool = False) -> "Tracked":
        """``log(1 + exp(x))``, which does not overflow.

        It is right to 16 decimals. To have 16 digits in a tiny result takes twice as long.
        """
        if self.value.max(initial=0) > 700:
            value = np.logaddexp(0, self.value)
            return Tracked(value, [(lambda: np.exp(self.value - value), self)])
        odds = np.exp(self.value)
        total = 1 + odds
        value = np.log1p(odds) if is_precise_near_zero else np.log(total)
        return Tracked(value, [(cache(lambda: odds / total), self)])

    def where(self, holds: Bools, otherwise: float) -> "Tracked":
        """These values where a condition ``holds``, and a constant elsewhere."""
        for_everyone = np.asarray(holds.all(axis=1, keepdims=True))
        if for_everyone.all():
            return self
        is_as_large = np.broadcast_shapes(holds.shape, self.value.shape) == self.value.shape
        if is_as_large and len(holds) == len(self.value) and not (holds > for_everyone).any():
            # It depends on the time alone, as it mostly does, and whole rows are quicker to set.
            holds, value = for_everyone, self.value.copy()
            value[~holds[:, 0]] = otherwise
        else:
            value = np.where(holds, self.value, otherwise)
        return Tracked(value, [(lambda: 1.0 * holds, self)])

    def __getitem__(self, rows: slice) -> "Tracked":
        return self if len(self.value) == 1 else _Rows(self, rows)

    def summed(self, matrix: Floats) -> "Tracked":
        """``matrix @ values``: sums over time. Later slopes may vary by time or by subject."""
        return _Sum(self, matrix)

    def shifted(self, shift: int) -> "Tracked":
        """The same values, for parameters that stand so much later in the vector of all."""
        return _Shifted(self, shift) if shift else self

    def derivatives(self) -> list[Derivative]:
        """The terms that add up to the gradient."""
        return list(self._follow(_Chain()))

    def _follow(self, chain: _Chain) -> Iterator[Derivative]:
        for slope, source in self.inputs:
            yield from chain.times(slope).follow(source)


class Predictor(Tracked):
    """A linear predictor (1, n), whose coefficients begin at the position ``first``."""

    def __init__(self, value: Floats, design: Callable[[], Floats], first: int) -> None:
        super().__init__(value)
        self.design, self.first = design, first

    def _follow(self, chain: _Chain) -> Iterator[Derivative]:
        yield Derivative(chain, np.array([[self.first + chain.shift]]), self.design())


class Parameter(Tracked):
    """Parameters of a baseline, at a ``position`` that may differ by time and by subject."""

    def __init__(self, value: Floats, position: Ints) -> None:
        super().__init__(value)
        self.position = position

    def _follow(self, chain: _Chain) -> Iterator[Derivative]:
        own = chain.at_rows(self.position)
        position = np.where(own == NO_PARAMETER, NO_PARAMETER, own + chain.shift)
        yield Derivative(chain, position)


class _Rows(Tracked):
    def __init__(self, source: Tracked, rows: slice) -> None:
        super().__init__(source.value[rows])
        self.source, self.rows = source, rows

    def _follow(self, chain: _Chain) -> Iterator[Derivative]:
        assert chain.rows is _ALL_ROWS, "Rows can be taken only once."
        return self.source._follow(chain._replace(rows=self.rows))


class _Sum(Tracked):
    def __init__(self, source: Tracked, matrix: Floats) -> None:
        super().__init__(_sums(matrix, source.value))
        self.source, self.matrix = source, matrix

    def _follow(self, chain: _Chain) -> Iterator[Derivative]:
        assert chain.both is None, "After a sum, no slope may vary by both time and subject."
        matrix = chain.by_time * chain.at_rows(self.matrix)
        if chain.summing is not None:
            matrix = chain.summing @ matrix
        return self.source._follow(chain._replace(summing=matrix, by_time=_ONE, rows=_ALL_ROWS))


class _Shifted(Tracked):
    def __init__(self, source: Tracked, shift: int) -> None:
        super().__init__(source.value)
        self.source, self.shift = source, shift

    def _follow(self, chain: _Chain) -> Iterator[Derivative]:
        return self.source._follow(chain._replace(shift=chain.shift + self.shift))


def constant(value: Floats | float) -> Tracked:
    """A value that depends on no parameter."""
    return Tracked(np.atleast_2d(np.asarray(value, dtype=float)))


def add_gradient_of_total(
    gradient: Floats, derivatives: Sequence[Derivative], weights: Floats
) -> None:
    """Add to ``gradient`` (T, P) that of ``values @ weights``, a total over the subjects."""
    for chain, position, design in derivatives:
        summing = chain.summing
        if position.shape[1] > 1:
            slopes = chain.product() * weights
            gradient += _total_at_own_positions(slopes, position, summing, gradient.shape[1])
        elif len(position) == 1:
            # These parameters, which stand side by side, are the same at every time.
            if (first := position.item()) == NO_PARAMETER:
                continue
            totals = chain.totals(weights[:, None] if design is None else weights[:, None] * design)
            totals = totals if summing is None else _sums(summing, totals)
            gradient[:, first : first + totals.shape[1]] += totals
        else:
            totals = chain.totals(weights[:, None]) * (position != NO_PARAMETER)
            times = np.arange(len(gradient))[:, None]
            if summing is None:
                np.add.at(gradient, (times, position), totals)
            else:
                np.add.at(gradient, (times, position.T), summing * totals.T)


def _sums(matrix: Floats, values: Floats) -> Floats:
    """``matrix @ values``, where values with one row are the same in every term of the sums."""
    return (matrix.sum(axis=1, keepdims=True) if len(values) == 1 else matrix) @ values


def _total_at_own_positions(
    slopes: Floats, positions: Ints, summing: Floats | None, n_parameters: int
) -> Floats:
    """Add up over subjects who each read the baseline at their own place, as at their entry."""
    row = np.arange(max(len(slopes), len(positions)))[:, None]
    totals, rows, places = map(np.ravel, np.broadcast_arrays(slopes, row, positions))
    # The first column collects the slopes in NO_PARAMETER.
    by_row = sparse.coo_matrix(
        (totals, (rows, places - NO_PARAMETER)), (len(row), n_parameters + 1)
    )
    if summing is None:
        return np.asarray(by_row.toarray()[:, 1:])
    return np.asarray((np.broadcast_to(summing, (len(summing), len(row))) @ by_row)[:, 1:])


def gradient_in_blocks(
    derivatives: Sequence[Derivative], n_subjects: int, n_parameters: int
) -> Iterator[tuple[slice, Any]]:
    """The gradients (n, P) of values with one row, as a sum of blocks that each fill some columns.

    Each subject reads one parameter of a baseline, so those blocks are sparse.
    """
    for term in derivatives:
        slopes = np.broadcast_to(term.slope[0], n_subjects)
        if term.design is not None:
            first = term.position.item()
            yield slice(first, first + term.design.shape[1]), slopes[:, None] * term.design
        else:
            positions = np.broadcast_to(term.position[0], n_subjects)
            rows = np.flatnonzero(positions != NO_PARAMETER)
            entries = slopes[rows], (rows, positions[rows])
            yield slice(None), sparse.csr_matrix(entries, (n_subjects, n_parameters))


def gradient_of_each(
    derivatives: Sequence[Derivative], positions: Ints, shape: tuple[int, int]
) -> Floats:
    """Each value's own gradient, (len(positions), T, n), in the parameters at sorted positions.

    Those must include every coefficient.
    """
    n_cells = shape[0] * shape[1]
    gradients, cell = np.zeros((len(positions) + 1, *shape)), np.arange(n_cells).reshape(shape)
    for term in derivatives:
        slope, position, design, summing = term.slope, term.position, term.design, term.summing
        # The first row collects the slopes in NO_PARAMETER.
        row = np.searchsorted(positions, position, side="right")
        if design is not None:
            gradients[row.item() : row.item() + design.shape[1]] += design.T[:, None] * slope
        elif summing is None and row.size == 1:
            gradients[row.item()] += slope
        else:
            place = row * n_cells + (cell if summing is None else cell[:, None])
            slope = slope if summing is None else summing[:, :, None] * slope
            place, slope = np.broadcast_arrays(place, slope)
            added = np.bincount(place.ravel(), slope.ravel(), gradients.size)
            gradients += added.reshape(gradients.shape)
    return gradients[1:]
