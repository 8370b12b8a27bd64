"""Everything that defines a model: its options, its two designs and its rows."""

from collections.abc import Collection, Hashable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._core.cohort import Cohort, Covariates
from .._data.observations import Observations
from .._data.times import Timing
from .._formula.design import Design, Term, design_from_terms
from .._formula.factors import Factor, undefined
from .._formula.parsing import parse_terms
from .._messages import Finding, check_choice, suggestion
from .._table.per_row import read_numbers, title_of, whole_column
from .._table.table import Table
from .._typing import Bools, Floats

PARTS = ("incidence", "latency")
OFFSETS = ("offset", "latency_offset")
TermKey = frozenset[str]


def parts_named(part: str) -> tuple[str, ...]:
    check_choice("part", part, ("both", *PARTS))
    return PARTS if part == "both" else (part,)


@dataclass(frozen=True)
class Records:
    """The subjects' own data: the rows, and each factor's values on them."""

    rows: Observations
    values: dict[str, np.ndarray]


@dataclass(frozen=True)
class Study:
    """A model before it is fitted.

    Attributes
    ----------
    sources : dict
        For each per-row argument that was given, its column, or "" if it was an array.
    weighted : bool
        Whether there are sampling weights other than 1.
    from_formula : bool
        Whether terms are coded afresh when one is dropped.
    stored : Records or None
        None once the data have been removed.
    """

    outcome: str
    timing: Timing
    likelihood: str
    designs: dict[str, Design]
    factors: dict[str, Factor]
    sources: dict[str, str]
    weighted: bool
    from_formula: bool
    counts: dict[str, int]
    findings: tuple[Finding, ...]
    stored: Records | None

    @property
    def records(self) -> Records:
        if self.stored is None:
            raise ValueError(
                "This needs the data, which remove_data() has removed. The summary, Wald tests "
                "and predictions for new data still work."
            )
        return self.stored

    @property
    def names(self) -> list[str]:
        return [f"{part}.{column}" for part in PARTS for column in self.designs[part].columns]

    @property
    def n_incidence(self) -> int:
        return len(self.designs["incidence"].columns)

    @property
    def columns(self) -> list[Hashable]:
        """The data's columns that the terms use."""
        factors = self.factors.values()
        return list(dict.fromkeys(c for factor in factors for c in factor.expression.columns))

    def spans(self, parts: Collection[str] = PARTS) -> Iterator[tuple[str, Term, range]]:
        """Each part's terms, with their positions in the parameters."""
        for part, start in zip(PARTS, (0, self.n_incidence), strict=True):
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

    def without(self, keys: Collection[TermKey], parts: Collection[str] = PARTS) -> "Study":
        """The study without some terms, on the same rows."""
        designs = self.designs | {part: self._reduced(part, keys) for part in parts}
        used = {
            name for design in designs.values() for term in design.terms for name in term.factors
        }
        factors = {name: factor for name, factor in self.factors.items() if name in used}
        values = {name: self.records.values[name] for name in factors}
        stored = Records(self.records.rows, values)
        findings = tuple(f for f in self.findings if not f.factor or f.factor in used)
        return replace(self, designs=designs, factors=factors, findings=findings, stored=stored)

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
        matrix = np.empty((n, len(self.names)), order="F")
        for part, columns in zip(PARTS, np.hsplit(matrix, [self.n_incidence]), strict=True):
            self.designs[part].fill(columns, self.factors, values)
        return matrix

    def cohort(self, matrix: Floats) -> Cohort:
        rows = self.records.rows
        incidence, latency = np.hsplit(matrix, [self.n_incidence])
        subjects = Covariates(incidence, latency, *(rows.extra(name, 0.0) for name in OFFSETS))
        return Cohort(
            rows.entry,
            rows.exit,
            rows.event,
            rows.weights,
            subjects,
            rows.cure_time,
            self.timing.tail_start,
        )

    def subjects(
        self,
        table: Table,
        offsets: Mapping[str, Any],
        known: Mapping[str, np.ndarray] | None = None,
    ) -> tuple[Covariates, Bools]:
        """Covariates for the complete rows of ``table``, and which rows those are.

        Factors in ``known`` are not evaluated again.
        """
        values = dict(known or {})
        wanted = {name: factor for name, factor in self.factors.items() if name not in values}
        shifts = [self._offset(name, offsets.get(name), table) for name in OFFSETS]
        complete = ~np.isnan(shifts[0] + shifts[1])
        for factor in wanted.values():
            complete &= ~factor.expression.missing(table)
        if not complete.any():
            return Covariates(
                *np.hsplit(np.zeros((0, len(self.names))), [self.n_incidence]), *np.zeros((2, 0))
            ), complete
        values = {name: value[complete] for name, value in values.items()}
        present = table.where(complete)
        values |= {name: factor.values(present) for name, factor in wanted.items()}
        defined = np.ones(len(present), dtype=bool)
        for value in values.values():
            defined &= ~undefined(value)
        if not defined.all():
            values = {name: value[defined] for name, value in values.items()}
            complete[complete] = defined
        incidence, latency = np.hsplit(self.matrix(values, complete.sum()), [self.n_incidence])
        return Covariates(incidence, latency, shifts[0][complete], shifts[1][complete]), complete

    def _offset(self, argument: str, value: Any, table: Table) -> Floats:
        if value is None and argument not in self.sources:
            return np.zeros(len(table))
        if value is None and not (value := self.sources[argument]):
            raise ValueError(
                f"The model was fitted with an array as {argument}, so new data need one too. "
                f"Pass {argument}= to predict, or refit with the name of a column."
            )
        if not isinstance(value, str) and np.ndim(value) == 0:
            value = np.full(len(table.frame), value)
        title = title_of(argument, value)
        column = table.simplify(table.align(whole_column(argument, value, table.frame)), title)
        return read_numbers(argument, title, column, table)
