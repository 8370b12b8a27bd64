"""The cure model beside the two regressions that it replaces: the paper's Table 2."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._curves.likelihood.cohort import RankError, whiten
from .._curves.likelihood.covariance import AnalyticCovariance
from .._curves.likelihood.infinite import RUN_AWAY
from .._curves.likelihood.information import FLOOR
from .._curves.likelihood.objective import Objective
from .._curves.likelihood.stopping import Settings
from .._curves.step.likelihood import CONTINUOUS, GROUPED
from .._curves.step.m_step import EXACT, logistic_for
from .._curves.step.start import naive_data
from .._curves.sums import safe_inverse
from .._data.rows import Rows
from .._data.subjects import Units
from .._fitting.fit import Fit
from .._inference.estimates import critical_value, errors_from, t_quantile, two_sided
from .._inference.uncertainty import ERRORS, coefficient_columns
from .._messages import Finding, warn
from .._models.analyses import analysis_of
from .._models.results import fit_of
from .._report.notes import SELECTION_NOTE
from .._report.tables import Report, Reportable, TextTable, line_up, number, p_value
from .._report.wording import Wording
from .._typing import Floats
from ..exceptions import ConvergenceWarning, NotApplicableError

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
    _words: dict[str, str] | None = None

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
                "When: log hazard ratio", {"latency": "timing among cases", "cox": "Cox, overall"}
            ),
        ]
        line_up(tables)
        return Report("The cure model and naive fits: estimate (std err)", tables, self._notes)

    def _side_by_side(self, title: str, parts: dict[str, str]) -> TextTable:
        cells: dict[str, list[str]] = {}
        for side, part in enumerate(parts):
            for row in self.table[self.table["part"] == part].to_dict("records"):
                estimate = f"{number(row['coef'])} ({number(row['se'])})"
                estimate = "no estimate" if np.isnan(row["coef"]) else estimate
                line = cells.setdefault(row["column"], [""] * 4)
                line[2 * side : 2 * side + 2] = estimate, p_value(row["pvalue"])
        header = ["", *(cell for name in parts.values() for cell in (name, "P>|z|"))]
        words = self._words or {}
        rows = [[words.get(str(name), str(name)), *line] for name, line in cells.items()]
        return TextTable(rows, header, title)


def compare_naive(results: Any, *, alpha: float = 0.05) -> NaiveComparison:
    """Set a cure model beside a naive logistic fit and a plain Cox fit.

    The logistic fit has the incidence terms; it ignores delayed entry and leaves out the
    censored. The Cox fit has the terms of both parts, delayed entry and Breslow ties (or with
    undated events the grouped likelihood), and censors the cured at the cure time. Its overall
    hazard ratio mixes whether and when, so it does not estimate what latency does. Both use the
    cure model's rows, weights and clusters; ``offset`` goes to the first and ``latency_offset`` to
    the second. For a Cox fit with all the analyses, see `CurePHResults.without_cure`.

    Parameters
    ----------
    results : CurePHResults
    alpha : float
        One minus the confidence level.

    Returns
    -------
    NaiveComparison
    """
    fit = fit_of(results)
    if not fit.study.terms.has_cure or "background" in fit.study.sources:
        raise NotApplicableError(
            "needs_cure", "compare_naive needs a cure model, without background=."
        )
    if fit.study.terms.has_periods:
        raise NotApplicableError(
            "not_with_periods",
            "A logistic regression has no time, so it has nothing to set beside an effect by "
            "period. Fit without periods=, or for Cox's model by period call without_cure().",
        )
    if fit.study.rows.last_cure_time == np.inf:
        raise NotApplicableError(
            "needs_step_baseline",
            "The naive logistic fit needs cured subjects. Use baseline='step'.",
        )
    cure = results.summary_frame(alpha)
    rows, cox_columns = fit.study.rows, _cox_columns(fit)
    units = fit.units if fit.is_robust else None
    with np.errstate(all="ignore"):
        fits = _logistic(rows, units), _cox(rows, fit.study.matrix[:, cox_columns], units)

    frames, findings = [cure], []
    columns: tuple[Any, ...] = (fit.study.terms.layout.incidence, cox_columns)
    for part, naive, chosen in zip(("logistic", "cox"), fits, columns, strict=True):
        se = errors_from(naive.covariance)
        params, is_loose = naive.params, np.zeros(len(se), dtype=bool)
        if not naive.converged:
            is_loose = se * np.maximum(fit.study.sorted_cohort.deviation[chosen], 0.1) > RUN_AWAY
            params = np.where(is_loose, np.copysign(np.inf, params), params)
        se = np.where(is_loose, np.nan, se)
        half = t_quantile(critical_value(alpha), fit.df) * se
        limits, pvalues = params[:, None] + np.outer(half, [-1, 1]), two_sided(params / se, fit.df)
        numbers = coefficient_columns(params, se, limits, pvalues)
        frames.append(cure.iloc[chosen].assign(part=part, **numbers))
        if not naive.converged:
            message = f"The {_MEASURES[part][0]} fit has infinite estimates, which have no test."
            findings.append(Finding(ConvergenceWarning, message, code="not_converged"))
    warn(findings)
    table = pd.concat(frames, ignore_index=True)
    table.insert(0, "model", [_MEASURES[part][0] for part in table["part"]])
    table.insert(2, "measure", [_MEASURES[part][1] for part in table["part"]])

    notes = [
        "The naive logistic fit ignores delayed entry and leaves out the "
        f"{fit.study.counts['censored']:,} censored.",
        "The Cox fit has delayed entry and censors the cured at the cure time. Its overall hazard "
        "ratio mixes whether and when, so it does not estimate what latency does.",
    ]
    if units is not None:
        notes.append(f"The naive fits have {ERRORS[fit.cov_type]} errors.")
    if "id" in fit.study.sources:
        notes.append(
            "The naive logistic fit uses each subject's last row, so it is open to immortal time."
        )
    if fit.study.prior is not None:
        notes.append("The cure model is penalised, and the naive fits are not.")
    if fit.selected:
        notes.append(SELECTION_NOTE)
    notes += [finding.note for finding in (*analysis_of(results).warnings, *findings)]
    words = Wording.of(fit.study).summary_coefficients(fit.study.terms)
    return NaiveComparison(table, tuple(notes), dict(zip(cure["column"], words, strict=True)))


def _cox_columns(fit: Fit) -> list[int]:
    """The latency columns, then each incidence column that adds something to them."""
    matrix: Floats = fit.study.matrix
    terms = fit.study.terms
    alpha, beta = terms.layout.split(np.arange(terms.layout.size))
    incidence, latency = terms.designs["incidence"].columns, terms.designs["latency"].columns
    chosen = [*beta, *(j for j, name in zip(alpha, incidence, strict=True) if name not in latency)]
    while True:
        try:
            whiten(matrix.T[chosen], "latency", has_baseline=True)
        except RankError as error:
            del chosen[error.column]
        else:
            return chosen


@dataclass(frozen=True)
class NaiveFit:
    """Coefficients on the user's scale, and their covariance."""

    params: Floats
    covariance: Floats
    converged: bool


def _logistic(rows: Rows, units: Units | None) -> NaiveFit:
    """A subject with several rows enters with her last, as the others are censored."""
    cohort = CONTINUOUS.prepare(rows)
    data, x, alpha = naive_data(cohort), cohort.incidence, cohort.layout.incidence
    regression, to_user = (
        logistic_for(cohort, data, cohort.starting_shifts(), EXACT),
        cohort.to_user[alpha, alpha],
    )
    coefficients, converged = regression.fit(np.zeros(len(x)), EXACT)
    information = regression.log_likelihood(coefficients)[1]()[1]
    bread = to_user @ safe_inverse(information, FLOOR * cohort.size)[0]
    covariance: Floats = bread @ to_user.T / cohort.weight_unit
    if units is not None:
        scores = regression.scores(coefficients)
        covariance = units.take(cohort.order).sum_of_squares(bread @ scores)
    return NaiveFit(to_user @ coefficients, covariance, converged)


def _cox(rows: Rows, design: Floats, units: Units | None) -> NaiveFit:
    rows = replace(rows, designs={"incidence": design[:, :0], "latency": design})
    likelihood = GROUPED if rows.undated.any() else CONTINUOUS
    cohort = likelihood.prepare(rows.with_options(offset=None))
    found = Objective(cohort, likelihood).maximise(Settings())
    information = found.last.information()
    covariance = AnalyticCovariance(found.last, information, units and units.take(cohort.order))
    params = found.last.curve.params
    return NaiveFit(params, covariance.of_params(), found.status == "converged")
