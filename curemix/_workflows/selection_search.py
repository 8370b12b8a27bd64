"""Fits of subsets of one model's terms, and what to say of those that cannot be estimated."""

from collections.abc import Collection, Iterable
from typing import NamedTuple

import numpy as np

from .._curves.likelihood.stopping import Settings
from .._data.formulas.design import PARTS, TermKey, parts_named
from .._data.rows import Layout
from .._data.schedule import applies_at
from .._fitting.checks import check_cohort
from .._fitting.fit import Fit, fit_study
from .._fitting.fit_options import choose_cov_type
from .._fitting.study import Study
from .._inference.infinite import likelihood_ratio_test
from .._typing import Floats
from ..exceptions import ConvergenceWarning, LevelWarning, RefusalError, UndeterminedWarning

_CLEARLY_RELATED = 0.01


class Candidate(NamedTuple):
    """A term that is tested and removed as one, in one ``part`` or in ``"both"``."""

    key: TermKey
    part: str = "both"

    def is_within(self, other: "Candidate") -> bool:
        """Whether the other is an interaction that contains this term."""
        return self.part == other.part and self.key < other.key


class Search:
    """The model with every candidate, from which each smaller one is made and fitted."""

    def __init__(self, study: Study, cov_type: str | None) -> None:
        self.study = study
        self.names = self.study.terms.term_names()
        self.cov_type = choose_cov_type(self.study, cov_type)

    def with_margins(self, keys: Iterable[TermKey]) -> set[TermKey]:
        return {other for key in keys for other in self.names if other <= key}

    def candidates(self, keys: Collection[TermKey], separately: bool = False) -> list[Candidate]:
        """Some terms in the model's order, each as a whole or in each part that has it."""
        return [
            Candidate(key, part)
            for part in (PARTS if separately else ["both"])
            for key in self.study.terms.term_names(parts_named(part))
            if key in keys
        ]

    def fit(self, candidates: Collection[Candidate], near: Fit | None) -> Fit:
        study = self.study
        for part in PARTS:
            staying = {each.key for each in candidates if each.part in (part, "both")}
            study = study.without(self.names.keys() - staying, [part])
        checks = check_cohort(study)
        if near is not None:
            warm = fit_study(study, checks, _projected(near, study), Settings(), self.cov_type)
            if warm.converged:
                return warm
        return fit_study(study, checks, None, Settings(), self.cov_type)

    def culprit(self, fitted: Fit, current: list[Candidate], free: list[Candidate]) -> Candidate:
        """Find the term to blame for a fit that did not converge.

        Terms are tried from the least well determined on, until removing one lets the fit converge.
        If none does, the least well determined is blamed.
        """
        suspects = sorted(free, key=lambda each: -_looseness(fitted, each))
        for suspect in suspects:
            if self.fit(set(current) - {suspect}, None).converged:
                return suspect
        return suspects[0]


def _projected(near: Fit, study: Study) -> Floats:
    """The whitened coefficients whose linear predictors are closest to those of ``near``."""
    terms, sample = near.study.terms, study.sorted_cohort
    matrix = near.study.matrix[study.row_of_piece]
    if terms.has_periods:
        matrix *= applies_at(terms.schedule, study.in_pieces.rows.exit)
    incidence, latency = terms.layout.split(matrix)
    alpha, beta = near.curve.layout.split(near.params)
    u, eta = (incidence @ alpha)[sample.order], (latency @ beta)[sample.order]
    return Layout.join(sample.incidence @ u, sample.latency @ (eta - eta.mean())) / sample.size


def _looseness(fitted: Fit, candidate: Candidate) -> float:
    """The largest size plus error among a term's coefficients, in standard deviations."""
    spread = np.sqrt(np.diag(fitted.cov_params)) + np.abs(fitted.params)
    spread *= fitted.study.sorted_cohort.deviation
    spans = fitted.study.terms.spans(parts_named(candidate.part))
    return max(float(spread[span].max()) for _, term, span in spans if term.key == candidate.key)


def refuse_to_drop_if_clear(fitted: Fit, key: TermKey, name: str) -> None:
    """A term may have no finite estimate just because its effect is strong."""
    if fitted.infinite is None:
        return
    own = [j for _, term, span in fitted.study.terms.spans() if term.key == key for j in span]
    _, pvalue, _ = likelihood_ratio_test(fitted, np.eye(len(fitted.params))[own])
    if pvalue < _CLEARLY_RELATED:
        raise RefusalError(
            "infinite_estimate",
            f"{name!r} is clearly related to the outcome (p = {pvalue:.1g}), but it has no finite "
            f"estimate, so the selection would wrongly drop it. {trouble(fitted)}",
        )


def trouble(fitted: Fit) -> str:
    causes = (LevelWarning, UndeterminedWarning, ConvergenceWarning)
    return next(finding.words for finding in fitted.findings if issubclass(finding.kind, causes))
