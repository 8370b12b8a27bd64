"""The cure model beside the two regressions that it replaces: the paper's Table 2."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._core.ordinary_fits import naive_fits
from .._core.whitening import RankError, whiten
from .._fitting.fit import Fitted
from .._inference.coefficients import coefficient_frame, estimate_columns
from .._inference.normal import critical_value
from .._messages import Finding, warn
from .._model.results import fitted_of
from .._report.formats import number, p_value
from .._report.notes import ERRORS, SELECTION_NOTE
from .._report.tables import Report, Reportable, TextTable, line_up
from .._typing import Floats
from ..exceptions import ConvergenceWarning

_MEASURES = {
    "incidence": ("cure", "odds ratio"),
    "logistic": ("naive logistic", "odds ratio"),
    "latency": ("cure", "hazard ratio among the susceptible"),
    "cox": ("naive Cox", "overall hazard ratio"),
}


@dataclass(frozen=True, repr=False, eq=False)
class NaiveComparison(Reportable):
    """The outcome of `compare_naive`.

    Attributes
    ----------
    table : DataFrame
        A row for each coefficient of each fit: ``model``, ``part`` (``"incidence"``,
        ``"latency"``, ``"logistic"`` or ``"cox"``), the ``measure`` that ``ratio`` is, and the
        other columns of `CurePHResults.summary_frame`.
    """

    table: pd.DataFrame
    _notes: tuple[str, ...]

    def summary_frame(self) -> pd.DataFrame:
        """Give a copy of `table`."""
        return self.table.copy()

    def summary(self) -> Report:
        """Set the fits side by side in a statsmodels ``Summary``."""
        tables = [
            self._side_by_side(
                "Whether: log odds ratio", {"incidence": "cure model", "logistic": "naive logistic"}
            ),
            self._side_by_side(
                "When: log hazard ratio", {"latency": "cure model latency", "cox": "Cox, overall"}
            ),
        ]
        line_up(tables)
        return Report("The cure model and naive fits: estimate (std err)", tables, self._notes)

    def _side_by_side(self, title: str, parts: dict[str, str]) -> TextTable:
        cells: dict[str, list[str]] = {}
        for side, part in enumerate(parts):
            for row in self.table[self.table["part"] == part].to_dict("records"):
                estimate = f"{number(row['coef'])} ({number(row['se'])})"
                line = cells.setdefault(row["column"], [""] * 4)
                line[2 * side : 2 * side + 2] = estimate, p_value(row["pvalue"])
        header = ["", *(cell for name in parts.values() for cell in (name, "P>|z|"))]
        return TextTable([[name, *line] for name, line in cells.items()], header, title)


def compare_naive(results: Any, *, alpha: float = 0.05) -> NaiveComparison:
    """Set a cure model beside a naive logistic fit and a plain Cox fit.

    The logistic fit has the incidence terms; it ignores delayed entry and leaves out the
    censored. The Cox fit has the terms of both parts, delayed entry and Breslow ties, and
    censors the cured at the cure time. Its overall hazard ratio mixes whether and when, so it
    does not estimate what latency does. Both use the cure model's rows, weights and clusters;
    ``offset`` goes to the first and ``latency_offset`` to the second.

    Parameters
    ----------
    results : CurePHResults
    alpha : float
        One minus the confidence level.

    Returns
    -------
    NaiveComparison
    """
    fitted, z = fitted_of(results), critical_value(alpha)
    cure = coefficient_frame(fitted, alpha)
    cohort, cox_columns = fitted.problem.cohort, _cox_columns(fitted)
    subjects = replace(cohort.subjects, latency=fitted.problem.matrix[:, cox_columns])
    units = None if fitted.fit.cov_type == "louis" else fitted.units
    with np.errstate(all="ignore"):
        fits = naive_fits(replace(cohort, subjects=subjects, tail_start=None), units)

    frames, findings = [cure], []
    columns = (list(range(fitted.study.n_incidence)), cox_columns)
    for part, fit, chosen in zip(("logistic", "cox"), fits, columns, strict=True):
        bounds = fit.params[:, None] + np.outer(np.sqrt(np.diag(fit.covariance)), [-z, z])
        numbers = estimate_columns(fit.params, fit.covariance, bounds)
        frames.append(cure.iloc[chosen].assign(part=part, **numbers))
        if not fit.converged:
            message = (
                f"The {_MEASURES[part][0]} fit has no finite maximum; its numbers mean nothing."
            )
            findings.append(Finding(ConvergenceWarning, message))
    warn(findings)
    table = pd.concat(frames, ignore_index=True)
    table.insert(0, "model", [_MEASURES[part][0] for part in table["part"]])
    table.insert(2, "measure", [_MEASURES[part][1] for part in table["part"]])

    notes = [
        "The naive logistic fit ignores delayed entry and leaves out the "
        f"{fitted.study.counts['censored']:,} censored.",
        "The Cox fit has delayed entry and censors the cured at the cure time. Its overall hazard "
        "ratio mixes whether and when, so it does not estimate what latency does.",
    ]
    notes += [f"The naive fits have {ERRORS[fitted.fit.cov_type]} errors."] * (units is not None)
    notes += [SELECTION_NOTE] * fitted.fit.selected
    notes += [f"Warning: {finding.message}" for finding in (*fitted.fit.findings, *findings)]
    return NaiveComparison(table, tuple(notes))


def _cox_columns(fitted: Fitted) -> list[int]:
    """The latency columns, then each incidence column that adds something to them."""
    matrix: Floats = fitted.problem.matrix
    p, names = fitted.study.n_incidence, fitted.study.designs["latency"].columns
    others = fitted.study.designs["incidence"].columns
    chosen = [*range(p, matrix.shape[1]), *(j for j in range(p) if others[j] not in names)]
    while True:
        try:
            whiten(matrix.T[chosen], "latency", has_baseline=True)
        except RankError as error:
            del chosen[error.column]
        else:
            return chosen
