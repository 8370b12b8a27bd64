"""Tests of whether the time of entry says something about the outcome."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._curves.likelihood.penalties import Prior
from .._curves.likelihood.stopping import Settings
from .._data.follow_up import DRAW_DATES
from .._data.formulas.design import Design, design_from_columns
from .._data.formulas.expressions import Expression
from .._data.formulas.factors import Factor
from .._data.pieces import Intervals, Timeline
from .._data.rows import Rows
from .._data.times import one_time, snap
from .._fitting.checks import entry_columns_in_terms
from .._fitting.few_events import empty_levels
from .._fitting.fit import Fit, fit_study
from .._messages import Finding, listed, warn
from .._typing import Floats
from ..exceptions import DataWarning, NotApplicableError, RefusalError
from .imputation import Pooled
from .uncertainty import Uncertainty

_COLUMNS = ["odds_ratio", "ci_lower", "ci_upper", "statistic", "pvalue"]


def entry_tests(
    uncertainty: Uncertainty, window: Any
) -> tuple[pd.DataFrame, float, tuple[str, ...]]:
    """The two tests, pooled over any imputed tables, with the window that was used and notes."""
    study, fits = uncertainty.fit.study, [each.fit for each in uncertainty.imputations]
    if columns := entry_columns_in_terms([study]):
        raise NotApplicableError(
            "entry_is_covariate",
            f"The test adds the entry time itself. Fit without {listed(columns)}.",
        )
    if window is None:
        window = (study.timing.cure_time or study.rows.exit[study.rows.event].max()) / 20
    if (window := one_time("window", window)) == 0:
        raise RefusalError("bad_argument", "window must be longer than 0.")

    notes: list[str] = []
    unsplit = [(fit.study.rows, _first_entry(fit.study.rows)) for fit in fits]
    split = [_split_after_entry(rows, entry, window) for rows, entry in unsplit]
    trend, recent = _test(fits, "entry time", unsplit, notes), [np.nan] * len(_COLUMNS)
    if None in split:
        message = (
            "The test of recent entry cannot be made, since some undated events may have fallen "
            f"inside or outside window={window:g}. {DRAW_DATES}"
        )
        warn([finding := Finding(DataWarning, message, code="entry_window_cuts_event")])
        notes.append(finding.note)
    else:
        recent = _test(fits, "recent entry", split, notes)
    return pd.DataFrame([trend, recent], ["trend", "recent"], _COLUMNS), window, tuple(notes)


def _first_entry(rows: Rows) -> Floats:
    entry = rows.first_entry
    if entry[0] == -np.inf or np.ptp(entry) == 0:
        raise NotApplicableError(
            "needs_entry", "Everyone enters at the same time, so there is nothing to test."
        )
    return entry


def _split_after_entry(rows: Rows, entry: Floats, window: float) -> tuple[Rows, Floats] | None:
    """Cut follow-up a ``window`` after entry, and give 1 for each piece before that.

    None means that the cut would fall inside the window of an undated event.
    """
    cut = snap(entry + window, np.unique(rows.exit))
    if (cut >= np.minimum(rows.exit, rows.cure_time)).all():
        raise RefusalError(
            "bad_entry_window", f"window={window:g} covers all of the follow-up. Use a shorter one."
        )
    if (cut <= rows.entry).all():
        raise RefusalError(
            "bad_entry_window",
            f"window={window:g} ends before start_time for everyone. Lengthen it.",
        )
    if ((rows.option("event_after", np.nan) < cut) & (cut < rows.exit)).any():
        return None
    subjects = np.arange(len(rows)) if rows.subjects is None else rows.subjects
    followed, recent = Intervals(subjects, rows.entry, rows.exit), Intervals(subjects, entry, cut)
    pieces, _ = Timeline(followed, recent, tolerance=0.0).cut(splittable=cut < rows.cure_time)
    split, earlier = rows.with_options(id=subjects).take(pieces.row), ~pieces.last
    split.exit[earlier], split.entry[np.roll(earlier, 1)] = pieces.cuts, pieces.cuts
    split.event[earlier], split.later_event[earlier] = False, False
    if split.event_after is not None:
        split.event_after[earlier] = np.nan
    return split, pieces.exposed.astype(float)


def _test(fits: Sequence[Fit], name: str, tables: Sequence[Any], notes: list[str]) -> list[float]:
    """Add a column to the formula's own terms in each fit, and test its coefficient."""
    refits = [_with_column(fit, name, *table) for fit, table in zip(fits, tables, strict=True)]
    if any(refit.study.prior != fits[0].study.prior for refit in refits):
        notes.append(f"The ratio for {name} was unstable, so it has the log-F penalty.")
    each = [Uncertainty(refit) for refit in refits]
    frame = (each[0] if len(each) == 1 else Pooled(each)).frame(0.05)
    added = frame.iloc[_added_at(fits[0])]
    return [*added[["ratio", "ratio_lower", "ratio_upper"]], added["z"] ** 2, added["pvalue"]]


def _added_at(fit: Fit) -> int:
    return len(fit.study.terms.designs[fit.study.terms.main_part].columns)


def _with_column(fit: Fit, name: str, rows: Rows, column: Floats) -> Fit:
    study, terms = fit.study, fit.study.terms
    design = Design((*terms.designs[terms.main_part].terms, *design_from_columns([name]).terms))
    factors = terms.factors | {name: Factor(name, Expression.of_column(name))}
    extended = replace(
        study,
        # The ghost likelihood would depend on where the rows are split.
        likelihood="grouped" if study.likelihood == "ghost" else study.likelihood,
        # Rows cannot be split inside a pooled tail.
        timing=replace(study.timing, tail_start=None),
        terms=replace(terms, designs=terms.designs | {terms.main_part: design}, factors=factors),
        observations=replace(rows, values=rows.values | {name: column[:, None]}),
    )
    j = _added_at(fit)
    refit = fit_study(extended, list(empty_levels(extended)), None, Settings(), fit.cov_type)
    # A huge odds ratio has an even larger error, so its Wald test would miss the strongest signs.
    is_unstable = not refit.converged or (abs(refit.params[j]) > 2 and refit.cov_params[j, j] > 1)
    if is_unstable and study.prior is None:
        refit = fit_study(
            replace(extended, prior=Prior("logf", 2)), [], None, Settings(), fit.cov_type
        )
    if not refit.converged:
        raise NotApplicableError(
            "not_converged", f"The model with {name} added did not converge. Simplify it."
        )
    return refit
