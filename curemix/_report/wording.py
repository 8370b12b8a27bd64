"""Columns, levels, terms and coefficients in words, for every table and plot."""

import ast
import itertools
import re
from collections.abc import Collection, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from .._data.formulas.design import Term, Terms
from .._data.formulas.factors import Factor
from .._data.formulas.names import parse, quoted_name
from .._data.formulas.outcome import OutcomeDefinition
from .._data.times import Timing
from .._fitting.study import Study
from .._inference.analysis import Analysis
from .._inference.uncertainty import Uncertainty
from .._messages import from_time, python_value, warn
from .labels import factors_in, unknown_labels, unknown_levels

_TRANSFORMS = {
    **dict.fromkeys(("bs", "cr", "cc"), "{} (spline)"),
    **dict.fromkeys(("standardize", "scale"), "{} (per SD)"),
    **dict.fromkeys(("C", "I"), "{}"),
    "center": "{} (centred)",
}


class Part(NamedTuple):
    """The words for one part of the model: what its ratio is, and what one above 1 means.

    ``ratio`` is a key in users' programs, and ``title`` is what readers see.
    """

    heading: str
    ratio: str
    title: str
    short: str
    above_one: str
    reading: str


PART_WORDS = {
    "incidence": Part(
        "Incidence: odds of ever having the event",
        "odds ratio",
        "Odds ratio",
        "OR",
        "likelier",
        "Incidence is about the event, not the cure: OR > 1 means a higher risk.",
    ),
    "latency": Part(
        "Latency: timing among those who have the event",
        "timing ratio",
        "Timing ratio among cases",
        "HR",
        "earlier",
        "Latency is about timing: HR > 1 means earlier events, not likelier ones.",
    ),
    "hazard": Part(
        "Hazard of the event among all who are event-free",
        "cox hazard ratio",
        "Cox hazard ratio",
        "HR",
        "likelier",
        "The model has no cure, so this is an ordinary hazard ratio: HR > 1 means a higher risk.",
    ),
    "time": Part(
        "Time to the event among those who have it",
        "time ratio",
        "Time ratio",
        "TR",
        "later",
        "This baseline gives time ratios (TR): TR > 1 means later events.",
    ),
    # In a non-mixture model the incidence terms change the timing of the cases too.
    "non-mixture latency": Part(
        "Latency: timing of F, where survival is cure ** F",
        "non-mixture timing ratio",
        "Non-mixture timing ratio",
        "HR",
        "earlier",
        "Latency is about timing: HR > 1 means earlier events at the same cure fraction. It is the "
        "hazard ratio of F, and of no group of subjects.",
    ),
    "non-mixture time": Part(
        "Latency: time scale of F, where survival is cure ** F",
        "time ratio",
        "Time ratio",
        "TR",
        "later",
        "This baseline gives time ratios (TR): TR > 1 means later events at the same cure "
        "fraction.",
    ),
}
# Without cure, a time ratio is about everyone.
_TIME_WITHOUT_CURE = "Time to the event"


def kind_of_ratio(study: Study, part: str) -> str:
    """The key in `PART_WORDS` of one part of a study."""
    is_time = study.has_time_ratios and part != "incidence"
    kind = "time" if is_time else study.terms.public_name(part)
    return kind if study.mixture or part == "incidence" else f"non-mixture {kind}"


def heading_of(cause: Uncertainty, part: str) -> str:
    """What one part of this cause's model describes."""
    study = cause.fit.study
    kind = kind_of_ratio(study, part)
    if kind == "incidence":
        return f"Incidence: odds of {event_in_incidence(cause)}"
    if kind == "time" and not study.terms.has_cure:
        return _TIME_WITHOUT_CURE
    return PART_WORDS[kind].heading


def event_in_incidence(cause: Uncertainty) -> str:
    """What the incidence part gives the odds of. It is "ever" only if the data show that."""
    study, since = cause.fit.study, from_time(Analysis([cause]).risk_origin)
    if not any(each.fit.is_cure_unproven for each in cause.imputations):
        return f"the event{since} on" if since else "ever having the event"
    by_last = f"the event{since} by the last event time, {study.last_times[0]:g}"
    return f"{by_last}, or as extrapolated" if study.is_smooth else by_last


def in_terms_of_model(text: str, has_cure: bool) -> str:
    """Without cure, ``cure_time`` only ends follow-up."""
    return text if has_cure else text.replace("the cure time", "the end of follow-up")


PRIOR_MARK = "*"
PRIOR_NOTE = "* A group has no events, so this ratio is only the prior."


@dataclass(frozen=True, eq=False)
class Wording:
    """Readable names, from the user's ``labels``.

    A key is a column, a term, the name of a coefficient without its part, or ``"column=level"``.
    It may also be a way of ending: ``"event"``, ``"cured"`` or ``"censored"``.
    The other fields are the user's words for the outcome, or are empty if there are none.
    """

    labels: Mapping[str, str] = field(default_factory=dict)
    time: str = ""
    entry: str = ""
    event: str = ""
    competing: str = ""

    @classmethod
    def of(cls, study: Study, *competing: Study) -> "Wording":
        """The study's wording, with a warning about any label that names nothing."""
        # Saved results lack the rows that were left out, and the columns that were not read.
        if study.tally is not None:
            columns = study.rows.table.frame.columns
            known = [*columns, *study.terms.term_names().values()]
            known += [name for design in study.terms.designs.values() for name in design.columns]
            known += [name for _, term, _ in study.terms.spans() for name in term.plain_columns]
            warn(unknown_labels(study.labels, known))
            warn(unknown_levels(study.labels, study.rows.table.frame))
        return cls(study.labels).with_outcome(study.outcome, *(each.outcome for each in competing))

    def with_outcome(self, outcome: OutcomeDefinition, *competing: OutcomeDefinition) -> "Wording":
        def of_time(columns: Sequence[Hashable]) -> str:
            return self.labels.get(str(columns[0]), "") if len(columns) == 1 else ""

        return Wording(
            self.labels,
            time=of_time(outcome.exit.columns),
            entry=of_time(outcome.entry_columns),
            event=self.cause(outcome),
            competing=self.cause(competing[0]) if len(competing) == 1 else "",
        )

    def cause(self, outcome: OutcomeDefinition) -> str:
        """The user's words for a cause: its label, or else its name. There may be neither."""
        general = outcome.name if outcome.is_competing_cause else self.labels.get("event", "")
        return self.labels.get(outcome.event_label_key, general)

    def ending(self, key: str, causes: Sequence[OutcomeDefinition]) -> str:
        """The user's words for "cured" or "censored", if any. A column of that name comes first."""
        is_column = any(key in cause.event.columns for cause in causes)
        return "" if is_column else self.labels.get(key, "")

    def in_own_words(self, text: str) -> str:
        """Put the user's names of the causes into one of our phrases."""
        own = {"the event": self.event, "the competing cause": self.competing}
        return re.sub("|".join(own), lambda found: own[found[0]] or found[0], text)

    def variable(self, column: Hashable) -> str:
        return self.labels.get(str(column), str(column))

    def level(self, column: Hashable, level: Any) -> str:
        """The user's words for a level, or else the level itself."""
        level = python_value(level)
        return self.labels.get(f"{column}={level}", str(level))

    def variable_at(self, column: Hashable, level: Any) -> str:
        return f"{self.variable(column)}: {self.level(column, level)}"

    def factor(self, factor: Factor) -> str:
        if factor.name in self.labels:
            return self.labels[factor.name]
        if (own := self._label_of_term([factor.name])) is not None:
            return own
        if factor.expression.is_column:
            return self.variable(factor.expression.columns[0])
        return ast.unparse(_InWords(self).visit(parse(factor.name)))

    def factor_at(self, factor: Factor, level: Any) -> str:
        column = factor.expression.columns[0]
        name = column if factor.expression.is_labels_of(column) else factor.name
        return f"{self.factor(factor)}: {self.level(name, level)}"

    def term(self, terms: Terms, term: Term) -> str:
        if not term.factors or not terms.from_formula:
            return self.variable(term.name)
        parts = (self.factor(terms.factors[name]) for name in term.factors)
        return self._label_of_term(term.factors) or " \N{MULTIPLICATION SIGN} ".join(parts)

    def coefficients(self, terms: Terms) -> list[str]:
        """A name for each parameter, such as "Exposure: diseased"."""
        return [words for _, term, _ in terms.spans() for words in self._named(terms, term)]

    def _named(self, terms: Terms, term: Term) -> list[str]:
        pairs = zip(term.plain_columns, self._columns(terms, term), strict=True)
        names = [
            self.labels.get(column, own) if column != term.name else own for column, own in pairs
        ]
        if not term.cuts:
            return names
        names = [f"{name}, {period}" for name in names for period in term.periods]
        return [self.labels.get(*pair) for pair in zip(term.columns, names, strict=True)]

    def reference_row(self, terms: Terms, term: Term) -> str | None:
        """The name of the level that a term's coefficients are compared with, if there is one."""
        if len(term.factors) != 1 or any(full for _, full in term.blocks[0]):
            return None
        factor = terms.factors[term.factors[0]]
        return None if factor.reference is None else self.factor_at(factor, factor.reference)

    def summary_coefficients(self, terms: Terms) -> list[str]:
        """Summaries keep the names of ``params`` unless the user has given labels."""
        if self.labels:
            return self.coefficients(terms)
        return [
            ", ".join(filter(None, (column, period)))
            for _, term, _ in terms.spans()
            for column in term.plain_columns
            for period in term.periods or [""]
        ]

    def summary_terms(self, terms: Terms) -> dict[str, str]:
        """What a summary calls each term. Without labels that is the term's own name."""
        words = {}
        for _, term, _ in terms.spans():
            words[term.name] = self.term(terms, term) if self.labels else term.name
            if term.cuts:
                words[term.name_of_period_test] = f"{words[term.name]} by period"
        return words

    def _label_of_term(self, factors: Collection[str]) -> str | None:
        """Find a term's label, whatever its spacing or the order in an interaction."""
        matches = (words for key, words in self.labels.items() if factors_in(key) == set(factors))
        return next(matches, None)

    def _columns(self, terms: Terms, term: Term) -> Iterator[str]:
        if not term.factors or not terms.from_formula:
            yield self.term(terms, term)
            return
        own = self._label_of_term(term.factors) if len(term.factors) > 1 else None
        for block in term.blocks:
            parts = [self._coded(terms.factors[name], full) for name, full in block]
            # Patsy lets the first factor change fastest.
            for combination in itertools.product(*parts[::-1]):
                words = " \N{MULTIPLICATION SIGN} ".join(combination[::-1])
                if own is None:
                    yield words
                else:
                    yield own if len(term.plain_columns) == 1 else f"{own} ({words})"

    def _coded(self, factor: Factor, full: bool) -> list[str]:
        name = self.factor(factor)
        if factor.levels is None:
            return [name] if factor.width == 1 else [f"{name} {j + 1}" for j in range(factor.width)]
        coding, levels = factor.codings[full], factor.levels
        if np.isin(coding.matrix, (0, 1)).all() and (coding.matrix.sum(axis=0) == 1).all():
            return [self.factor_at(factor, levels[i]) for i in coding.matrix.argmax(axis=0)]
        return [
            f"{self.factor_at(factor, levels[column.argmax()])} (against the mean)"
            if suffix.startswith("[S.")
            else f"{name} (contrast {suffix.strip('[].')})"
            for suffix, column in zip(coding.column_suffixes, coding.matrix.T, strict=True)
        ]


class _InWords(ast.NodeTransformer):
    """Rewrite an expression with the user's words for columns, and without patsy's wrappers."""

    def __init__(self, wording: Wording) -> None:
        self.wording = wording

    def visit_Name(self, node: ast.Name) -> ast.AST:
        return ast.Name(self.wording.variable(node.id))

    def visit_Call(self, node: ast.Call) -> ast.AST:
        if (quoted := quoted_name(node)) is not None:
            return ast.Name(self.wording.variable(quoted))
        function = ast.unparse(node.func)
        if function in _TRANSFORMS and node.args:
            inner = self.visit(node.args[0])
            if _TRANSFORMS[function] == "{}":
                return ast.copy_location(inner, node)
            return ast.Name(_TRANSFORMS[function].format(ast.unparse(inner)))
        self.generic_visit(node)
        if function.startswith(("np.", "numpy.")):
            node.func = ast.Name(function.partition(".")[2])
        return node


def end_in_words(timing: Timing) -> str:
    """The cure time, for a reader who need not know that the model calls it so."""
    if timing.cure_time is None or timing.own_cure_times:
        return "the end of follow-up"
    return f"time {timing.cure_time:g}"


def reached_the_end(timing: Timing, causes: Sequence[OutcomeDefinition], wording: Wording) -> str:
    """What happened to those whom the model calls cured. A pregnancy is not cured at week 20."""
    names = [wording.cause(cause) for cause in causes]
    spared = " or ".join(names) if all(names) else "any event" if names[1:] else "the event"
    return f"reached {end_in_words(timing).removeprefix('time ')} without {spared}"


NO_LABELS = Wording()
