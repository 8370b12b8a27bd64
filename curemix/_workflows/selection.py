"""The paper's screening and backward elimination."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from .._curves.likelihood.stopping import Settings
from .._data.formulas.design import TermKey
from .._data.rows import Layout
from .._data.schedule import applies_at
from .._fitting.checks import check_cohort
from .._fitting.fit import Fit, fit_study
from .._fitting.fit_options import choose_cov_type
from .._fitting.study import Study
from .._inference.hypotheses import require_independent_subjects
from .._inference.infinite import likelihood_ratio_test
from .._inference.profile import lr_term_tests
from .._inference.uncertainty import Uncertainty
from .._messages import check_choice, check_probability, warn
from .._models.analyses import analysis_of
from .._models.likelihood_model import study_of
from .._models.model import CurePH
from .._models.results import CurePHResults, results_for
from .._report.notes import SELECTION_NOTE
from .._report.summary import table_of_tests
from .._report.tables import Report, Reportable
from .._report.wording import Wording
from .._typing import Floats
from ..exceptions import (
    ConvergenceWarning,
    LevelWarning,
    RefusalError,
    UndeterminedWarning,
    WrongTypeError,
)

_TEST = ["statistic", "pvalue", "df_constraint"]
_TESTS = {"wald": lambda fit, part: Uncertainty(fit).wald_tests(part)[_TEST], "lr": lr_term_tests}
_CLEARLY_RELATED = 0.01
_UNTESTED = (np.nan, np.nan, np.nan)


@dataclass(frozen=True, repr=False, eq=False)
class Selection(Reportable):
    """The outcome of `backward_select`. Printing it shows the path.

    Attributes
    ----------
    results : CurePHResults
        The final fit.
    selected : list of str
        Its terms, those in ``keep`` included.
    screening : DataFrame
        For each candidate: ``statistic``, ``pvalue``, ``df_constraint``, whether it ``passed``,
        and a ``note``, such as why it could not be estimated.
    path : DataFrame
        For each step: the ``term`` removed, its test at that point, and a ``note``.
    """

    results: CurePHResults
    selected: list[str]
    screening: pd.DataFrame
    path: pd.DataFrame
    _screen: float
    _stay: float
    # Tables pickled by the first release lack these fields, and so get the defaults.
    _test: str = "wald"
    _words: dict[str, str] | None = None

    def _named(self, term: object) -> str:
        return (self._words or {}).get(str(term), str(term))

    def summary(self) -> Report:
        """Tabulate the screening and the path as a statsmodels ``Summary``."""
        screening = self.screening[_TEST].rename(index=self._named)
        removed = self.path[_TEST].rename(
            index=lambda i: f"{i}. {self._named(self.path['term'][i])}"
        )
        removed = removed if len(removed) else pd.DataFrame([_UNTESTED], ["none"])
        passed = ["yes" if flag else "no" for flag in self.screening["passed"]]
        tables = [
            table_of_tests(
                screening, f"Screening, one term at a time, at p < {self._screen:g}", passed=passed
            ),
            table_of_tests(removed, f"Removed, weakest first, while p > {self._stay:g}"),
        ]
        remarks = [
            *self.screening["note"].items(),
            *zip(self.path["term"], self.path["note"], strict=True),
        ]
        selected = ", ".join(self._named(term) for term in self.selected)
        notes = [f"Selected: {selected or 'no terms'}.", SELECTION_NOTE]
        if self._test == "lr":
            notes.append("The tests are likelihood-ratio tests.")
        notes += [f"{self._named(term)}: {note}" for term, note in remarks if note]
        notes += [finding.note for finding in analysis_of(self.results).warnings]
        return Report("Backward selection", tables, notes)


def backward_select(
    model: CurePH,
    keep: str | Iterable[str] | None = (),
    screen: float = 0.2,
    stay: float = 0.1,
    *,
    test: str = "wald",
    cov_type: str | None = None,
) -> Selection:
    """Screen each term, then remove the weakest until all that remain are significant.

    Every test is of a whole term over both parts. All fits use the rows, the likelihood and the
    penalty of ``model``. An interaction is screened with the terms that it contains, and they
    stay for as long as it does.

    Parameters
    ----------
    model : CurePH
        Holds every candidate term. It is not fitted as a whole. A candidate with no finite
        estimate is reported in the result; a constant or collinear one is refused earlier, when
        the model is made.
    keep : str or list of str
        Terms that are in every model.
    screen : float
        A candidate goes on if its p-value, beside the ``keep`` terms alone, is below this. 1
        lets all through that can be estimated.
    stay : float
        The weakest term is removed while its p-value is above this.
    test : {"wald", "lr"}
        The Wald test, or the likelihood-ratio test, which is better with few events.
    cov_type : str, optional
        As in `CurePH.fit`.

    Returns
    -------
    Selection

    Raises
    ------
    ValueError
        If the ``keep`` terms alone have no finite estimate, since no candidate could be tested, or
        if a candidate has none although a likelihood-ratio test gives it p < 0.01.
    """
    if not isinstance(model, CurePH):
        raise WrongTypeError("backward_select takes a model. For a fit, pass results.model.")
    check_probability("screen", screen, closed=True)
    check_probability("stay", stay, closed=True)
    search = _Search(study_of(model), cov_type)
    check_choice("test", test, tuple(_TESTS))
    if test == "lr":
        require_independent_subjects(search.study, search.cov_type, "A likelihood-ratio test")
    names, tests_of = search.names, _TESTS[test]
    kept = search.with_margins(search.study.terms.find_terms(() if keep is None else keep))
    base = search.fit(kept, None)
    if not base.converged:
        raise RefusalError(
            "keep_cannot_be_fitted",
            f"The model with only the keep terms cannot be estimated. {_trouble(base)}",
        )

    screening = {}
    for key in (key for key in names if key not in kept):
        fitted = search.fit(kept | search.with_margins([key]), base)
        if fitted.converged:
            found = tuple(tests_of(fitted, "both").loc[names[key]])
            screening[key] = [*found, found[1] < screen or screen == 1, ""]
        else:
            _refuse_to_drop_if_clear(fitted, key, names[key])
            screening[key] = [*_UNTESTED, False, f"not estimable. {_trouble(fitted)}"]
    current = kept | search.with_margins(key for key, row in screening.items() if row[3])
    for key in (key for key in current - kept if not screening[key][3]):
        screening[key][4] = screening[key][4] or "carried on as part of an interaction."

    fitted, path = base, []
    while True:
        fitted = search.fit(current, fitted if fitted.converged else None)
        free = [
            key
            for key in names
            if key in current - kept and not any(key < other for other in current)
        ]
        if not free:
            break
        if fitted.converged:
            tests = tests_of(fitted, "both")
            weakest = max(free, key=lambda key: tests["pvalue"][names[key]])
            if not tests["pvalue"][names[weakest]] > stay:
                break
            path.append([names[weakest], *tests.loc[names[weakest]], ""])
        else:
            weakest = search.culprit(fitted, current, free)
            note = f"not estimable beside the others. {_trouble(fitted)}"
            path.append([names[weakest], *_UNTESTED, note])
        current = current - {weakest}

    final = replace(fitted, selected=True)
    warn(final.findings)
    results = results_for(model, Uncertainty(final))
    screened = pd.Index([names[key] for key in screening], name="term")
    return Selection(
        results,
        [name for key, name in names.items() if key in current],
        pd.DataFrame(list(screening.values()), screened, [*_TEST, "passed", "note"]),
        pd.DataFrame(path, pd.RangeIndex(1, len(path) + 1, name="step"), ["term", *_TEST, "note"]),
        screen,
        stay,
        test,
        Wording.of(search.study).summary_terms(search.study.terms),
    )


class _Search:
    """Fits of subsets of one model's terms."""

    def __init__(self, study: Study, cov_type: str | None) -> None:
        self.study = study
        self.names = self.study.terms.term_names()
        self.cov_type = choose_cov_type(self.study, cov_type)

    def with_margins(self, keys: Iterable[TermKey]) -> set[TermKey]:
        return {other for key in keys for other in self.names if other <= key}

    def fit(self, keys: Collection[TermKey], near: Fit | None) -> Fit:
        study = self.study.without([key for key in self.names if key not in keys])
        checks = check_cohort(study)
        if near is not None:
            warm = fit_study(study, checks, _projected(near, study), Settings(), self.cov_type)
            if warm.converged:
                return warm
        return fit_study(study, checks, None, Settings(), self.cov_type)

    def culprit(self, fitted: Fit, keys: set[TermKey], free: list[TermKey]) -> TermKey:
        """Find the term to blame for a fit that did not converge.

        Terms are tried from the least well determined on, until removing one lets the fit converge.
        If none does, the least well determined is blamed.
        """
        suspects = sorted(free, key=lambda key: -_looseness(fitted, key))
        return next((k for k in suspects if self.fit(keys - {k}, None).converged), suspects[0])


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


def _looseness(fitted: Fit, key: TermKey) -> float:
    spread = np.sqrt(np.diag(fitted.cov_params)) + np.abs(fitted.params)
    spread *= fitted.study.sorted_cohort.deviation
    return max(
        float(spread[span].max()) for _, term, span in fitted.study.terms.spans() if term.key == key
    )


def _refuse_to_drop_if_clear(fitted: Fit, key: TermKey, name: str) -> None:
    """A term may have no finite estimate just because its effect is strong."""
    if fitted.infinite is None:
        return
    own = [j for _, term, span in fitted.study.terms.spans() if term.key == key for j in span]
    _, pvalue, _ = likelihood_ratio_test(fitted, np.eye(len(fitted.params))[own])
    if pvalue < _CLEARLY_RELATED:
        raise RefusalError(
            "infinite_estimate",
            f"{name!r} is clearly related to the outcome (p = {pvalue:.1g}), but it has no finite "
            f"estimate, so the selection would wrongly drop it. {_trouble(fitted)}",
        )


def _trouble(fitted: Fit) -> str:
    causes = (LevelWarning, UndeterminedWarning, ConvergenceWarning)
    return next(finding.words for finding in fitted.findings if issubclass(finding.kind, causes))
