"""The terms of the model's two parts, and where their coefficients lie."""

import itertools
from collections.abc import Collection, Hashable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._messages import check_choice, suggestion
from ..._typing import Bools, Floats
from ..rows import Layout
from .design import Design, Term, design_from_terms
from .factors import Factor
from .parsing import parse_terms

PARTS = ("incidence", "latency")
TermKey = frozenset[str]


def parts_named(part: str) -> tuple[str, ...]:
    check_choice("part", part, ("both", *PARTS))
    return PARTS if part == "both" else (part,)


@dataclass(frozen=True)
class Terms:
    """The design of each part, and the factors that the two share.

    Terms ``from_formula`` are coded afresh when one is dropped. Others are ready-made columns.
    """

    designs: dict[str, Design]
    factors: dict[str, Factor]
    from_formula: bool

    @property
    def layout(self) -> Layout:
        return Layout(*(len(self.designs[part].columns) for part in PARTS))

    @property
    def names(self) -> list[str]:
        return [f"{part}.{column}" for part in PARTS for column in self.designs[part].columns]

    def named(self, chosen: Bools) -> tuple[str, ...]:
        """The names of some of the coefficients."""
        return tuple(itertools.compress(self.names, chosen))

    @property
    def columns(self) -> list[Hashable]:
        """The data's columns that the terms use."""
        factors = self.factors.values()
        return list(dict.fromkeys(c for factor in factors for c in factor.expression.columns))

    def columns_of(self, term: Term) -> list[Hashable]:
        """The data's columns that one term uses."""
        return [column for name in term.factors for column in self.factors[name].expression.columns]

    def spans(self, parts: Collection[str] = PARTS) -> Iterator[tuple[str, Term, range]]:
        """Each part's terms, with their positions in the parameters."""
        for part, start in zip(PARTS, (0, self.layout.latency.start), strict=True):
            if part in parts:
                yield from ((part, term, span) for term, span in self.designs[part].spans(start))

    def term_names(self, parts: Collection[str] = PARTS) -> dict[TermKey, str]:
        """The terms other than the intercept, each once."""
        names: dict[TermKey, str] = {}
        for _, term, _ in self.spans(parts):
            if term.factors:
                names.setdefault(term.key, term.name)
        return names

    def find_terms(self, terms: Any, parts: Collection[str] = PARTS) -> list[TermKey]:
        """Look up one name or several, whatever their spacing or the order in an interaction."""
        known, keys = self.term_names(parts), []
        by_name = {name: key for key, name in known.items()}
        if not isinstance(terms, Iterable):
            raise ValueError(f"Name a term, or give a list of terms, not {terms!r}.")
        for name in [terms] if isinstance(terms, str) else terms:
            if name in by_name:
                keys.append(by_name[name])
                continue
            try:
                parsed = [frozenset(term) for term in parse_terms(str(name)) if term]
            except ValueError:
                parsed = []
            if not parsed or not all(key in known for key in parsed):
                where = "model" if len(parts) == 2 else f"{next(iter(parts))} part"
                if name == "Intercept":
                    raise ValueError("'Intercept' is not a term that can be dropped or kept.")
                raise ValueError(f"The {where} has no term {name!r}. {suggestion(name, by_name)}")
            keys += parsed
        return keys

    def without(self, keys: Collection[TermKey], parts: Collection[str] = PARTS) -> "Terms":
        designs = self.designs | {part: self._reduced(part, keys) for part in parts}
        used = {
            name for design in designs.values() for term in design.terms for name in term.factors
        }
        factors = {name: factor for name, factor in self.factors.items() if name in used}
        return Terms(designs, factors, self.from_formula)

    def _reduced(self, part: str, keys: Collection[TermKey]) -> Design:
        design = self.designs[part]
        kept = [term for term in design.terms if term.key not in keys]
        if len(kept) == len(design.terms):
            return design
        if not self.from_formula and (kept or part == "latency"):
            return Design(tuple(kept))
        codes = [term.factors for term in kept]
        # In "0 + g + x" it is g that carries the constant.
        if not kept or (
            any(map(self.is_categorical, design.terms)) and not any(map(self.is_categorical, kept))
        ):
            codes.insert(0, ())
        return design_from_terms(codes, self.factors, has_baseline=part == "latency")

    def is_categorical(self, term: Term) -> bool:
        """Whether the term has no numeric factor; true of the intercept."""
        return all(self.factors[name].levels is not None for name in term.factors)

    def matrix(self, values: Mapping[str, np.ndarray], n: int) -> Floats:
        """Both designs side by side, (n, p + q)."""
        matrix = np.empty((n, self.layout.size), order="F")
        for part, columns in zip(PARTS, self.layout.split(matrix), strict=True):
            self.designs[part].fill(columns, self.factors, values)
        return matrix
