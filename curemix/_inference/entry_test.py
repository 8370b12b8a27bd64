"""Tests of whether the time of entry says something about the outcome."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._data.formulas.design import Design, design_from_columns
from .._data.formulas.expressions import Expression
from .._data.formulas.factors import Factor
from .._data.rows import Rows
from .._data.subjects import smallest_by_subject
from .._data.times import one_time, snap
from .._fitting.checks import entry_columns_in_terms
from .._fitting.few_events import empty_levels
from .._fitting.fit import Fit, fit_study
from .._likelihood.objective import Prior
from .._messages import Finding, listed, warn
from .._report.tables import Report, Reportable, TextTable, number, p_value
from .._solver.stopping import Settings
from .._typing import Floats
from ..exceptions import DataWarning, NotApplicableError
from .normal import critical_value, two_sided

_COLUMNS = ["odds_ratio", "ci_lower", "ci_upper", "statistic", "pvalue"]


@dataclass(frozen=True, repr=False, eq=False)
class EntryTests(Reportable):
    """Tests of independent entry, from `CurePHResults.test_entry`.

    Attributes
    ----------
    table : DataFrame
        The rows ``trend`` and ``recent``, with the ``odds_ratio``, its 95% limits ``ci_lower`` and
        ``ci_upper``, the Wald chi-square ``statistic`` and its ``pvalue``.
    window : float
        How long after entry counts as recent.
    """

    table: pd.DataFrame
    window: float
    _notes: tuple[str, ...]

    def summary(self) -> Report:
        """Tabulate the tests as a statsmodels ``Summary``."""
        rows = [
            [str(name), *map(number, values), p_value(pvalue)]
            for name, *values, pvalue in self.table.itertuples()
        ]
        notes = [
            "trend: the odds ratio for entering one unit of time later.",
            f"recent: the odds ratio for a time of {self.window:g} after entry. It is above 1 if "
            "subjects enrol because the event has begun; then compare fits with entry_lag=.",
            "If entry is independent of the outcome, both are 1. They are tests, not effects.",
            *self._notes,
        ]
        header = ["", "OR", "[0.025", "0.975]", "chi2", "P>chi2"]
        return Report("Tests of independent entry", [TextTable(rows, header)], notes)


def entry_tests(fit: Fit, window: Any) -> EntryTests:
    study, rows = fit.study, fit.study.rows
    subjects = np.arange(len(rows)) if rows.subjects is None else rows.subjects
    entry = rows.unraised_entry
    if entry is None:
        entry = smallest_by_subject(subjects, rows.entry)
    if entry[0] == -np.inf or np.ptp(entry) == 0:
        raise NotApplicableError("Everyone enters at the same time, so there is nothing to test.")
    if columns := entry_columns_in_terms(study):
        raise NotApplicableError(
            f"The test adds the entry time itself. Fit without {listed(columns)}."
        )
    if window is None:
        window = (study.timing.cure_time or rows.exit[rows.event].max()) / 20
    if (window := one_time("window", window)) == 0:
        raise ValueError("window must be longer than 0.")

    cut = snap(entry + window, np.unique(rows.exit))
    if (cut >= np.minimum(rows.exit, rows.cure_time)).all():
        raise ValueError(f"window={window:g} covers all of the follow-up. Use a shorter one.")
    if (cut <= rows.entry).all():
        raise ValueError(f"window={window:g} ends before start_time for everyone. Lengthen it.")
    notes: list[str] = []
    trend = _test(fit, "entry time", rows, entry, notes)
    if rows.event_after is not None and ((rows.event_after < cut) & (cut < rows.exit)).any():
        recent = [np.nan] * len(_COLUMNS)
        message = (
            "The test of recent entry cannot be made, since some undated events may have fallen "
            f"inside or outside window={window:g}. Give them a date for "
            "this test, such as the middle of their windows."
        )
        warn([Finding(DataWarning, message)])
        notes.append(f"Warning: {message}")
    else:
        recent = _test(fit, "recent entry", *_split_at(rows.with_options(id=subjects), cut), notes)
    table = pd.DataFrame([trend, recent], ["trend", "recent"], _COLUMNS)
    return EntryTests(table, window, tuple(notes))


def _split_at(rows: Rows, cut: Floats) -> tuple[Rows, Floats]:
    """Split each row at ``cut``. Return the pieces, and 1 for those that come before it."""
    divided = np.flatnonzero((rows.entry < cut) & (cut < rows.exit) & (cut < rows.cure_time))
    pieces = rows.take(np.append(np.arange(len(rows)), divided))
    added = slice(len(rows), None)
    # Each divided row becomes its later piece, and the added copy its earlier one.
    pieces.entry[divided], pieces.exit[added] = cut[divided], cut[divided]
    pieces.event[added], pieces.later_event[added] = False, False
    if pieces.event_after is not None:
        pieces.event_after[added] = np.nan
    return pieces, (pieces.entry < np.append(cut, cut[divided])).astype(float)


def _test(fit: Fit, name: str, rows: Rows, column: Floats, notes: list[str]) -> list[float]:
    """Add a column to the incidence part, and test its coefficient."""
    study, terms = fit.study, fit.study.terms
    incidence = Design((*terms.designs["incidence"].terms, *design_from_columns([name]).terms))
    factors = terms.factors | {name: Factor(name, Expression.of_column(name))}
    extended = replace(
        study,
        # The ghost likelihood would depend on where the rows are split.
        likelihood="grouped" if study.likelihood == "ghost" else study.likelihood,
        # Rows cannot be split inside a pooled tail.
        timing=replace(study.timing, tail_start=None),
        terms=replace(terms, designs=terms.designs | {"incidence": incidence}, factors=factors),
        observations=replace(rows, values=rows.values | {name: column[:, None]}),
    )
    j = terms.layout.n_incidence
    refit = fit_study(extended, list(empty_levels(extended)), None, Settings(), fit.cov_type)
    # A huge odds ratio has an even larger error, so its Wald test would miss the strongest signs.
    is_unstable = not refit.converged or (abs(refit.params[j]) > 2 and refit.cov_params[j, j] > 1)
    if is_unstable and study.prior is None:
        refit = fit_study(
            replace(extended, prior=Prior("logf", 2)), [], None, Settings(), fit.cov_type
        )
        notes.append(f"The odds ratio for {name} was unstable, so it has the log-F penalty.")
    if not refit.converged:
        raise NotApplicableError(f"The model with {name} added did not converge. Simplify it.")
    estimate, se = refit.params[j], np.sqrt(refit.cov_params[j, j])
    ratios = np.exp(estimate + np.array([0, -1, 1]) * critical_value(0.05) * se)
    return [*ratios, (estimate / se) ** 2, two_sided(estimate / se)]
