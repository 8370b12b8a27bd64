"""The terms of the model's two parts, their columns, and where their coefficients lie."""

import itertools
import math
from collections.abc import Collection, Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import patsy

from ..._messages import check_choice, suggestion
from ..._typing import Bools, Floats
from ...exceptions import RefusalError
from ..period_pieces import END_OF_PIECE
from ..rows import Layout
from ..schedule import applies_at
from .factors import Factor
from .parsing import MAX_COLUMNS, TermCodes, check_size, parse_terms, too_wide

# A product of factors. Each has a flag that says whether its contrasts include the constant.
Block = tuple[tuple[str, bool], ...]
PARTS = ("incidence", "latency")
TermKey = frozenset[str]


@dataclass(frozen=True)
class Term:
    """One term of a formula. A term with no ``factors`` is the intercept.

    This holds what patsy's ``DesignInfo`` says about it, since that object cannot be saved.

    Time may be divided into periods at some ``cuts``. Each of patsy's columns is then repeated,
    once for each period in order.
    """

    name: str
    factors: TermCodes
    blocks: tuple[Block, ...]
    columns: tuple[str, ...]
    cuts: tuple[float, ...] = ()

    @property
    def key(self) -> frozenset[str]:
        """What makes ``a:b`` and ``b:a`` one term."""
        return frozenset(self.factors)

    @property
    def bounds(self) -> list[tuple[float, float]]:
        """The start and stop of each period. Without cuts there is one, which has no ends."""
        return list(itertools.pairwise([-np.inf, *self.cuts, np.inf]))

    @property
    def periods(self) -> list[str]:
        """The periods in words, or none if there are no cuts."""
        cuts = [f"{cut:.7g}" for cut in self.cuts]
        between = [f"{start} to {stop}" for start, stop in itertools.pairwise(cuts)]
        return [f"up to {cuts[0]}", *between, f"after {cuts[-1]}"] if cuts else []

    @property
    def plain_columns(self) -> list[str]:
        """The columns as they would be without periods."""
        suffix = f"[{self.periods[0]}]" if self.cuts else ""
        return [column.removesuffix(suffix) for column in self.columns[:: len(self.bounds)]]

    @property
    def name_of_period_test(self) -> str:
        return f"{self.name} by period"

    def with_cuts(self, cuts: tuple[float, ...]) -> "Term":
        periods = replace(self, cuts=cuts).periods
        columns = tuple(f"{name}[{period}]" for name in self.plain_columns for period in periods)
        return replace(self, cuts=cuts, columns=columns)


@dataclass(frozen=True)
class Design:
    terms: tuple[Term, ...]

    @property
    def columns(self) -> list[str]:
        return [column for term in self.terms for column in term.columns]

    @property
    def cuts(self) -> dict[TermKey, tuple[float, ...]]:
        """The cuts of each term that has periods."""
        return {term.key: term.cuts for term in self.terms if term.cuts}

    def with_cuts(self, cuts: Mapping[TermKey, tuple[float, ...]]) -> "Design":
        return Design(tuple(t.with_cuts(cuts[t.key]) if t.key in cuts else t for t in self.terms))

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
        blocks = ((block, len(term.bounds)) for term in self.terms for block in term.blocks)
        for block, n_periods in blocks:
            parts = [_coded(factors[name], full, values[name]) for name, full in block]
            for combination in _combinations(parts):
                product = math.prod(combination[1:], start=combination[0]) if block else 1
                for _ in range(n_periods):
                    next(columns)[:] = product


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
            raise RefusalError(
                "collinear",
                f"The term {term.name()!r} is collinear: the terms before it already cover it. "
                "Remove it from the formula.",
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


def parts_named(part: str) -> tuple[str, ...]:
    check_choice("part", part, ("both", *PARTS, "hazard"))
    return {"both": PARTS, "hazard": ("latency",)}.get(part, (part,))


@dataclass(frozen=True)
class Terms:
    """The design of each part, and the factors that the two share.

    Terms ``from_formula`` are coded afresh when one is dropped. Others are ready-made columns.
    Without cure the incidence part is empty, and users know the latency part as ``hazard``.
    """

    designs: dict[str, Design]
    factors: dict[str, Factor]
    from_formula: bool

    @property
    def layout(self) -> Layout:
        return Layout(*(len(self.designs[part].columns) for part in PARTS))

    @property
    def has_cure(self) -> bool:
        return bool(self.designs["incidence"].terms)

    @property
    def has_periods(self) -> bool:
        return any(design.cuts for design in self.designs.values())

    @property
    def schedule(self) -> Floats:
        """The start and stop of the period in which each coefficient applies, (p + q, 2)."""
        each = [term.bounds * len(term.plain_columns) for _, term, _ in self.spans()]
        return np.reshape([bounds for own in each for bounds in own], (-1, 2))

    @property
    def main_part(self) -> str:
        """The part that has the formula's own terms."""
        return "incidence" if self.has_cure else "latency"

    def public_name(self, part: str) -> str:
        return "hazard" if part == "latency" and not self.has_cure else part

    @property
    def names(self) -> list[str]:
        return [
            f"{self.public_name(p)}.{column}" for p in PARTS for column in self.designs[p].columns
        ]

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
            raise RefusalError(
                "bad_argument", f"Name a term, or give a list of terms, not {terms!r}."
            )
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
                    raise RefusalError(
                        "no_such_term", "'Intercept' is not a term that can be dropped or kept."
                    )
                raise RefusalError(
                    "no_such_term", f"The {where} has no term {name!r}. {suggestion(name, by_name)}"
                )
            keys += parsed
        return keys

    def without(self, keys: Collection[TermKey], parts: Collection[str] = PARTS) -> "Terms":
        return self._with(self.designs | {part: self._reduced(part, keys) for part in parts})

    def without_cure(self) -> "Terms":
        """The incidence terms alone, acting on everyone's hazard."""
        hazard = Design(tuple(term for term in self.designs["incidence"].terms if term.factors))
        if self.from_formula:
            codes = [term.factors for term in hazard.terms]
            recoded = design_from_terms(codes, self.factors, has_baseline=True)
            hazard = recoded.with_cuts(hazard.cuts)
        return self._with({"incidence": Design(()), "latency": hazard})

    def _with(self, designs: dict[str, Design]) -> "Terms":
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
        recoded = design_from_terms(codes, self.factors, has_baseline=part == "latency")
        return recoded.with_cuts(design.cuts)

    def is_categorical(self, term: Term) -> bool:
        """Whether the term has no numeric factor; true of the intercept."""
        return all(self.factors[name].levels is not None for name in term.factors)

    def matrix(self, values: Mapping[str, np.ndarray], n: int) -> Floats:
        """Both designs side by side, (n, p + q).

        A term's value stands in the column of every period, unless the rows are pieces that each
        lie within one. The columns of the other periods are then 0.
        """
        matrix = np.empty((n, self.layout.size), order="F")
        for part, columns in zip(PARTS, self.layout.split(matrix), strict=True):
            self.designs[part].fill(columns, self.factors, values)
        if END_OF_PIECE in values:
            matrix[~applies_at(self.schedule, values[END_OF_PIECE])] = 0.0
        return matrix
