"""The terms of one part of the model, and their columns."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import patsy

from ..._typing import Floats
from .factors import Factor
from .parsing import MAX_COLUMNS, TermCodes, check_size, too_wide

# A product of factors. Each has a flag that says whether its contrasts include the constant.
Block = tuple[tuple[str, bool], ...]


@dataclass(frozen=True)
class Term:
    """One term of a formula. A term with no ``factors`` is the intercept.

    This holds what patsy's ``DesignInfo`` says about it, since that object cannot be saved.
    """

    name: str
    factors: TermCodes
    blocks: tuple[Block, ...]
    columns: tuple[str, ...]

    @property
    def key(self) -> frozenset[str]:
        """What makes ``a:b`` and ``b:a`` one term."""
        return frozenset(self.factors)


@dataclass(frozen=True)
class Design:
    terms: tuple[Term, ...]

    @property
    def columns(self) -> list[str]:
        return [column for term in self.terms for column in term.columns]

    def spans(self, start: int = 0) -> Iterator[tuple[Term, range]]:
        """Each term with the positions of its columns."""
        for term in self.terms:
            yield term, range(start, start + len(term.columns))
            start += len(term.columns)

    def fill(
        self, matrix: Floats, factors: Mapping[str, Factor], values: Mapping[str, np.ndarray]
    ) -> None:
        """Write the design into ``matrix`` (n, columns) from the factors' ``values``.

        Patsy's ``build_design_matrices`` gives the same numbers, but takes several times as long.
        """
        columns = iter(matrix.T)
        for block in (block for term in self.terms for block in term.blocks):
            parts = [_coded(factors[name], full, values[name]) for name, full in block]
            for combination in _combinations(parts):
                next(columns)[:] = math.prod(combination[1:], start=combination[0]) if block else 1


def _coded(factor: Factor, full: bool, values: np.ndarray) -> Floats:
    if factor.levels is None:
        return values.T
    return factor.codings[full].matrix.T.take(values, axis=1)


def _combinations(parts: Sequence[Any]) -> Iterator[tuple[Any, ...]]:
    """One item from each part, the first changing fastest, as patsy orders columns."""
    return (combination[::-1] for combination in itertools.product(*parts[::-1]))


def design_from_terms(
    terms: Sequence[TermCodes], factors: Mapping[str, Factor], *, has_baseline: bool
) -> Design:
    """Let patsy order the terms, choose their contrasts and name their columns.

    A part that ``has_baseline`` is coded as if it had an intercept, but gets no column for it,
    because the baseline hazard takes that role.
    """
    if has_baseline:
        terms = [(), *(term for term in terms if term)]
    for term in terms:
        # Patsy adds whatever lower-order columns an interaction lacks, so all of them count.
        if (width := math.prod(factors[name].columns_spanned for name in term)) > MAX_COLUMNS + 1:
            raise too_wide(":".join(term), width)
    # Patsy needs only each factor's type and levels, so it is shown one row.
    example = {name: factor.example() for name, factor in factors.items()}
    wanted = [patsy.Term(map(patsy.LookupFactor, term)) for term in terms]
    (info,) = patsy.design_matrix_builders([wanted], lambda: iter([example]), 0)

    coded: list[Term] = []
    rows = max((factor.fitted_rows for factor in factors.values()), default=0)
    for term, subterms in info.term_codings.items():
        columns = tuple(info.column_names[info.term_slices[term]])
        if info.term_slices[term].stop > MAX_COLUMNS + int(has_baseline):
            raise too_wide(term.name(), len(columns))
        check_size(term.name(), info.term_slices[term].stop, rows)
        if not columns:
            raise ValueError(
                f"The term {term.name()!r} is collinear: the terms before it already cover it. "
                "Remove it from the formula."
            )
        if term.factors or not has_baseline:
            blocks = tuple(_block(subterm, factors) for subterm in subterms)
            coded.append(Term(term.name(), tuple(f.name() for f in term.factors), blocks, columns))
    return Design(tuple(coded))


def _block(subterm: patsy.SubtermInfo, factors: Mapping[str, Factor]) -> Block:
    chosen = {factor.name(): contrast for factor, contrast in subterm.contrast_matrices.items()}
    return tuple(
        (name, name in chosen and chosen[name] is factors[name].codings[True])
        for name in (factor.name() for factor in subterm.factors)
    )


def design_from_columns(columns: Sequence[str], intercept: str | None = None) -> Design:
    """One term for each column of a ready-made matrix."""
    return Design(
        tuple(
            Term(name, (), ((),), (name,))
            if name == intercept
            else Term(name, (name,), (((name, False),),), (name,))
            for name in columns
        )
    )
