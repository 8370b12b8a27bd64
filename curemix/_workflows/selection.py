"""Screening and backward elimination, by the paper's rule or by AIC or BIC."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from .._data.formulas.design import PARTS, TermKey
from .._fitting.fit import Fit
from .._inference.hypotheses import require_independent_subjects, require_unpenalised
from .._inference.profile import lr_term_tests
from .._inference.uncertainty import Uncertainty
from .._messages import check_choice, check_probability, checked_flag, warn
from .._models.analyses import analysis_of
from .._models.likelihood_model import study_of
from .._models.model import CurePH
from .._models.results import CurePHResults, results_for
from .._parallel import in_steps, showing_progress
from .._report.notes import SELECTION_NOTE
from .._report.summary import table_of_tests
from .._report.tables import Report, Reportable, TextTable
from .._report.wording import Wording
from ..exceptions import (
    RefusalError,
    WrongTypeError,
)
from .selection_search import Candidate, Search, refuse_to_drop_if_clear, trouble

_TEST = ["statistic", "pvalue", "df_constraint"]
_CRITERIA = ("aic", "bic")
_PAPERS_SCREEN, _PAPERS_STAY = 0.2, 0.1
_UNTESTED = (np.nan, np.nan, np.nan)


@dataclass(frozen=True, repr=False, eq=False)
class Selection(Reportable):
    """The outcome of `backward_select`. Printing it shows the path.

    Attributes
    ----------
    results : CurePHResults
        The final fit.
    selected : list of str
        The terms in either of its parts, those in ``keep`` included.
    screening : DataFrame
        For each candidate: ``statistic``, ``pvalue``, ``df_constraint``, whether it ``passed``,
        and a ``note``, such as why it could not be estimated.
    path : DataFrame
        For each step: the ``term`` removed, its test at that point, and a ``note``. With
        ``separately`` there is also its ``part``, and with AIC or BIC the ``change`` in that.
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
        screening = table_of_tests(
            self.screening[_TEST].rename(index=self._named),
            "One term at a time"
            if self._screen == 1
            else f"Screening, one term at a time, at p < {self._screen:g}",
            passed=["yes" if flag else "no" for flag in self.screening["passed"]],
        )
        remarks = [
            *self.screening["note"].items(),
            *zip(self.path["term"], self.path["note"], strict=True),
        ]
        notes = [*self._what_was_selected(), SELECTION_NOTE]
        if self._test != "wald":
            notes.append("The tests are likelihood-ratio tests.")
        notes += [f"{self._named(term)}: {note}" for term, note in remarks if note]
        notes += [finding.note for finding in analysis_of(self.results).warnings]
        return Report("Backward selection", [screening, self._table_of_path()], notes)

    def _table_of_path(self) -> TextTable:
        path, rule, further = self.path, f"p > {self._stay:g}", {}
        if self._test in _CRITERIA:
            rule = f"that lowers the {self._test.upper()}"
        steps = [f"{step}. {self._named(term)}" for step, term in path["term"].items()]
        if "part" in path:
            steps = [f"{step} ({part})" for step, part in zip(steps, path["part"], strict=True)]
        if "change" in path and steps:
            further["change"] = ["" if np.isnan(c) else f"{c:.2f}" for c in path["change"]]
        removed = path[_TEST].set_axis(steps) if steps else pd.DataFrame([_UNTESTED], ["none"])
        return table_of_tests(removed, f"Removed, weakest first, while {rule}", **further)

    def _what_was_selected(self) -> list[str]:
        lists = {"Selected": self.selected}
        if "part" in self.path:
            terms = analysis_of(self.results).studies[0].terms
            lists = {f"Selected for {p}": list(terms.term_names([p]).values()) for p in PARTS}
        return [
            f"{heading}: {', '.join(map(self._named, names)) or 'no terms'}."
            for heading, names in lists.items()
        ]


@dataclass(frozen=True)
class _Rule:
    """How terms are tested, and which go.

    A term goes if its p-value is above ``stay``, or by a criterion, if twice the log-likelihood
    that it adds is less than the ``cost`` of each of its parameters.
    """

    test: str
    stay: float
    cost: float | None

    def tests(self, fit: Fit, part: str) -> pd.DataFrame:
        if self.test == "wald":
            return Uncertainty(fit).wald_tests(part)[_TEST]
        tests = lr_term_tests(fit, part)
        if self.cost is None:
            return tests
        return tests.assign(change=tests["statistic"] - self.cost * tests["df_constraint"])

    def weakness(self, test: pd.Series) -> float:
        """It is above 0 for a term that should go."""
        return float(test["pvalue"] - self.stay if self.cost is None else -test["change"])


def _rule_for(search: Search, test: str, stay: float | None) -> _Rule:
    check_choice("test", test, ("wald", "lr", *_CRITERIA))
    if test != "wald":
        what = "A likelihood-ratio test" if test == "lr" else f"Selection by {test.upper()}"
        require_independent_subjects(search.study, search.cov_type, what)
    if test not in _CRITERIA:
        stay = _PAPERS_STAY if stay is None else stay
        check_probability("stay", stay, closed=True)
        return _Rule(test, stay, None)
    require_unpenalised(search.study, what)
    if stay is not None:
        raise RefusalError(
            "conflicting_arguments",
            f"With test={test!r} the criterion decides which terms stay. Leave out stay=.",
        )
    return _Rule(test, np.nan, 2.0 if test == "aic" else np.log(search.study.counts["used"]))


def backward_select(
    model: CurePH,
    keep: str | Iterable[str] | None = (),
    screen: float | None = None,
    stay: float | None = None,
    *,
    test: str = "wald",
    separately: bool = False,
    cov_type: str | None = None,
    progress: bool = True,
) -> Selection:
    """Screen each term, then remove the weakest until all that remain are significant.

    By default every test is of a whole term over both parts. All fits use the rows, the likelihood
    and the penalty of ``model``. An interaction is screened with the terms that it contains, and
    they stay for as long as it does.

    Parameters
    ----------
    model : CurePH
        Holds every candidate term. It is not fitted as a whole. A candidate with no finite
        estimate is reported in the result; a constant or collinear one is refused earlier, when
        the model is made.
    keep : str or list of str
        Terms that are in every model.
    screen : float, optional
        A candidate goes on if its p-value, beside the ``keep`` terms alone, is below this. The
        default is 0.2. With AIC or BIC it is 1, which lets all through that can be estimated.
    stay : float, optional
        The weakest term is removed while its p-value is above this; by default 0.1.
    test : {"wald", "lr", "aic", "bic"}
        The Wald test, or the likelihood-ratio test, which is better with few events. With a
        criterion, each step removes the term that lowers it most, as R's ``step`` does.
    separately : bool
        After the screening, let a term leave one part and stay in the other.
    cov_type : str, optional
        As in `CurePH.fit`.
    progress : bool
        Show a progress bar if the work takes over two seconds.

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
    search = Search(study_of(model), cov_type)
    rule, terms = _rule_for(search, test, stay), search.study.terms
    if screen is None:
        screen = 1.0 if test in _CRITERIA else _PAPERS_SCREEN
    check_probability("screen", screen, closed=True)
    separately = checked_flag("separately", separately) and terms.has_cure
    kept = search.with_margins(terms.find_terms(() if keep is None else keep))
    base = search.fit(search.candidates(kept), None)
    if not base.converged:
        raise RefusalError(
            "keep_cannot_be_fitted",
            f"The model with only the keep terms cannot be estimated. {trouble(base)}",
        )

    with showing_progress("Selecting", progress):
        screening, passed = _screened(search, rule, base, kept, screen)
        fitted, path = _eliminated(search, rule, base, kept, search.candidates(passed, separately))
    columns = ["term", *["part"] * separately, *_TEST, *["change"] * (test in _CRITERIA), "note"]
    warn(fitted.findings)
    return Selection(
        results_for(model, Uncertainty(replace(fitted, selected=True))),
        [name for key, name in search.names.items() if key in fitted.study.terms.term_names()],
        screening,
        pd.DataFrame(path, pd.RangeIndex(1, len(path) + 1, name="step"), columns),
        screen,
        rule.stay,
        test,
        Wording.of(search.study).summary_terms(terms),
    )


def _screened(
    search: Search, rule: _Rule, base: Fit, kept: set[TermKey], screen: float
) -> tuple[pd.DataFrame, set[TermKey]]:
    """Try each term beside the kept ones. Return the table, and all the terms that go on."""
    rows = {}
    for key, name in in_steps(search.names.items()):
        if key in kept:
            continue
        fitted = search.fit(search.candidates(kept | search.with_margins([key])), base)
        if fitted.converged:
            test = rule.tests(fitted, "both").loc[name]
            rows[key] = [*test[_TEST], test["pvalue"] < screen or screen == 1, ""]
        else:
            refuse_to_drop_if_clear(fitted, key, name)
            rows[key] = [*_UNTESTED, False, f"not estimable. {trouble(fitted)}"]
    names = pd.Index([search.names[key] for key in rows], name="term")
    table = pd.DataFrame(list(rows.values()), names, [*_TEST, "passed", "note"])
    going_on = kept | search.with_margins(compress(rows, table["passed"]))
    for key, name in zip(rows, names, strict=True):
        if key in going_on and not (table["passed"][name] or table["note"][name]):
            table.loc[name, "note"] = "carried on as part of an interaction."
    return table, going_on


def _eliminated(
    search: Search, rule: _Rule, base: Fit, kept: set[TermKey], current: list[Candidate]
) -> tuple[Fit, list[dict[str, Any]]]:
    """Remove the weakest of the ``current`` terms in turn. Return the last fit, and each step."""
    fitted, names = base, search.names
    path: list[dict[str, Any]] = []
    # Every round but the last removes a term.
    for _ in in_steps(range(len(current) + 1)):
        fitted = search.fit(current, fitted if fitted.converged else None)
        free = [c for c in current if c.key not in kept and not any(map(c.is_within, current))]
        if not free:
            break
        if fitted.converged:
            by_part = {part: rule.tests(fitted, part) for part in {each.part for each in free}}
            tests = {each: by_part[each.part].loc[names[each.key]] for each in free}
            weakest = max(free, key=lambda each: rule.weakness(tests[each]))
            if not rule.weakness(tests[weakest]) > 0:
                break
            step = {**tests[weakest], "note": ""}
        else:
            weakest = search.culprit(fitted, current, free)
            step = {"note": f"not estimable beside the others. {trouble(fitted)}"}
        path.append({"term": names[weakest.key], "part": weakest.part, **step})
        current = [each for each in current if each != weakest]
    return fitted, path
