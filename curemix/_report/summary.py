"""The coefficient table, as a frame and as a report."""

from collections.abc import Iterator, Sequence
from itertools import zip_longest
from typing import Any

import pandas as pd

from .._data.rows import COLUMNS
from .._fitting.fit import Fit
from .._fitting.study import Study
from .._inference.coefficients import coefficient_frame, smallest_bootstrap_p
from .._inference.wald import chi_square_table, frame_of_tests, term_tests
from .._messages import counted
from .notes import ERRORS, SELECTION_NOTE, data_notes, prior_notes
from .tables import FrameReport, Report, TextTable, bounds_header, line_up, number, p_value
from .wording import Wording

_PENALTIES = {"logf": "log-F({0:g}, {0:g})", "firth": "Firth"}
_BLOCKS = {
    "incidence": ("Incidence: odds of ever having the event", "OR"),
    "latency": ("Latency: hazard of the event among the susceptible", "HR"),
}


def fit_report(
    fit: Fit, alpha: float, title: str | None, yname: str | None, xname: Sequence[str] | None
) -> Report:
    study, wording = fit.study, Wording.of(fit.study)
    names = _coefficient_names(study, wording, xname)
    tables = [header_table(fit), *fit_tables(fit, alpha, names)]
    if fit.profile is None:
        kind, tests = "Wald", term_tests(fit, "both")
    else:
        kind, tests = "Likelihood-ratio", frame_of_tests(fit.profile.term_tests)
    if len(tests):
        tests = tests.rename(index=wording.summary_terms(study.terms))
        tables.append(chi_square_table(tests, f"{kind} test of each term, over both parts"))
    lines = [*fit_notes(fit), *(finding.note for finding in fit.warnings)]
    return Report(title or f"Mixture cure model: {yname or study.outcome}", tables, lines)


def frame_report(
    fit: Fit, alpha: float, title: str | None, yname: str | None, xname: Sequence[str] | None
) -> FrameReport:
    report = fit_report(fit, alpha, title, yname, xname)
    frame = coefficient_frame(fit, alpha)[["coef", "se", "z", "pvalue", "ci_lower", "ci_upper"]]
    frame = frame.set_axis(["Coef.", "Std.Err.", "z", "P>|z|", *bounds_header(alpha)], axis=1)
    if xname is not None:
        frame = frame.set_axis(list(xname))
    return FrameReport(report, [pd.DataFrame(report.tables[0].lines), frame])


def _coefficient_names(study: Study, wording: Wording, xname: Sequence[str] | None) -> list[str]:
    if xname is None:
        return wording.summary_coefficients(study.terms)
    if isinstance(xname, str) or len(xname) != study.terms.layout.size:
        raise ValueError(
            f"xname needs a name for each of the {study.terms.layout.size} parameters, in the "
            "order of params. To rename only some, pass labels= to the model."
        )
    return [str(name) for name in xname]


def fit_tables(fit: Fit, alpha: float, names: list[str]) -> list[TextTable]:
    with_z = fit.profile is None and fit.replicates is None
    return coefficient_tables(
        fit.study, coefficient_frame(fit, alpha).assign(column=names), alpha, with_z
    )


def coefficient_tables(
    study: Study, frame: pd.DataFrame, alpha: float, with_z: bool
) -> list[TextTable]:
    """A table for each part of the model that has coefficients."""
    intercepts = {term.name for _, term, _ in study.terms.spans() if not term.factors}
    tables, test = [], ["z", "P>|z|"] if with_z else ["P"]
    for part, block in frame.groupby("part", sort=False):
        heading, ratio = _BLOCKS[str(part)]
        records = block.to_dict("records")
        rows = [_coefficient_row(row, with_z, row["term"] in intercepts) for row in records]
        tables.append(
            TextTable(rows, ["", "coef", "std err", *test, ratio, *bounds_header(alpha)], heading)
        )
    line_up(tables)
    return tables


def fit_notes(fit: Fit) -> list[str]:
    return [*_reading_notes(fit), *study_notes(fit.study), *(f.note for f in fit.remarks)]


def study_notes(study: Study) -> list[str]:
    return [*prior_notes(study), *data_notes(study.counts), *_option_notes(study)]


def _coefficient_row(row: dict[Any, Any], with_z: bool, is_intercept: bool) -> list[str]:
    cells = [row["column"], number(row["coef"], 4), number(row["se"], 4)]
    if with_z:
        cells.append(f"{row['z']:.2f}")
    ratios = [number(row[name]) for name in ("ratio", "ratio_lower", "ratio_upper")]
    return [*cells, p_value(row["pvalue"]), *(["", "", ""] if is_intercept else ratios)]


def header_table(fit: Fit) -> TextTable:
    study, counts = fit.study, fit.study.counts
    left = [
        ("Subjects used:", "used"),
        ("Rows:", "rows"),
        ("Events:", "events"),
        ("Without a date:", "undated"),
        ("Cured:", "cured"),
        ("Censored:", "censored"),
        ("Event times:", "event_times"),
        ("Clusters:", "clusters"),
    ]
    cure_time, steps = study.timing.cure_time, counted(len(fit.history) - 1, "iteration")
    right = [
        ("Cure time:", "not observed" if cure_time is None else f"{cure_time:g}"),
        ("Likelihood:", study.likelihood),
        (
            "Weighted log-lik.:" if study.weighted else "Log-likelihood:",
            f"{fit.llf:.3f}",
        ),
        ("Converged:", f"{'yes' if fit.converged else 'NO'} ({steps})"),
        ("Standard errors:", ERRORS[fit.cov_type] if fit.replicates is None else "bootstrap"),
    ]
    if study.prior is not None:
        right.append(("Penalty:", _PENALTIES[study.prior.penalty].format(study.prior.df)))
    pairs = zip_longest(
        ((label, f"{counts[key]:,}") for label, key in left if key in counts),
        right,
        fillvalue=("", ""),
    )
    return TextTable([[*first, *second] for first, second in pairs], left=(0, 2))


def _reading_notes(fit: Fit) -> Iterator[str]:
    if fit.selected:
        yield SELECTION_NOTE
    yield "Incidence is about the event, not the cure: OR > 1 means a higher risk."
    if fit.study.terms.designs["latency"].terms:
        yield "Latency is about timing: HR > 1 means earlier events, not likelier ones."
    yield "Intervals are for the odds ratio (OR) and the hazard ratio (HR)."
    if fit.profile is not None:
        penalised = "penalised " if fit.study.prior else ""
        yield f"Intervals and p-values come from the {penalised}profile likelihood."
    elif (replicates := fit.replicates) is not None:
        done, seed = len(replicates.params), replicates.seed
        yield (
            f"Intervals and their p-values come from the percentiles of {done} of "
            f"{done + sum(replicates.failures.values())} bootstrap refits, resampling "
            f"{'clusters' if fit.cov_type == 'cluster' else 'subjects'}"
            f"{'' if seed is None else f' (rng={seed})'}, so no p-value can be below "
            f"{smallest_bootstrap_p(done):.2g}. Wald tests use the refits' covariance."
        )


def _option_notes(study: Study) -> Iterator[str]:
    timing, counts = study.timing, study.counts
    if timing.cure_time is None:
        yield (
            "Cure is not observed: those followed beyond the last event count as cured, which is "
            "sound only if follow-up outlasts the events."
        )
    if timing.start_time is not None:
        yield (
            f"Results are for subjects event-free at time {timing.start_time:g}; entry was moved "
            f"up to it for {counts['entries_raised']:,}."
        )
    if timing.entry_lag:
        yield f"Follow-up starts {timing.entry_lag:g} after each subject's entry."
    if "id" in study.sources:
        yield (
            "Covariates may change during follow-up. An OR compares being exposed throughout with "
            "never being exposed; starting later multiplies the odds of a later event from then "
            "on. For the risk under a period of exposure, use standardize(during=...)."
        )
    if timing.tail_start is not None:
        yield f"The timing of events after time {timing.tail_start:g} is not modelled."
    used = [
        f"{name}={source!r}" if source else name
        for name in COLUMNS
        if (source := study.sources.get(name)) is not None
    ]
    if used:
        yield f"Fitted with {', '.join(used)}."
