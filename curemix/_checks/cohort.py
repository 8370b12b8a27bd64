"""Refuse cohorts that cannot be fitted, and gather what makes a fit fragile."""

from collections.abc import Iterator, Mapping

import numpy as np

from .._messages import Finding, counted
from .._study.study import Study
from ..exceptions import DataWarning
from .few_events import empty_levels, too_many_coefficients
from .outliers import outliers
from .risk_sets import gaps, thin_risk_sets

_FEW_CLUSTERS = 20


def check_cohort(study: Study) -> list[Finding]:
    """The checks before a fit. A cohort with no meaningful estimate raises `ValueError`."""
    _refuse_unidentified(study)
    _require_intercept_for_prior(study)
    return [
        *empty_levels(study),
        *too_many_coefficients(study),
        *thin_risk_sets(study),
        *gaps(study.rows),
        *outliers(study),
        *_censored_in_tail(study),
        *mostly_undated(study.counts),
    ]


def _refuse_unidentified(study: Study) -> None:
    rows = study.rows
    cure_time, tail_start = study.timing.cure_time, study.timing.tail_start
    if cure_time is not None and not study.counts["cured"]:
        raise ValueError(
            f"Nobody who enters before cure_time={cure_time:g} reaches it, so no cure is observed. "
            "Pass cure_time=None."
        )
    in_tail = False
    if tail_start is not None:
        if (split := (rows.entry > tail_start) & ~rows.is_first).any():
            raise ValueError(
                f"Follow-up is split after tail_start={tail_start:g} in {rows.table.name(split)}. "
                "The tail is a single step, within which nothing can change. Fit without "
                "tail_start, or join each subject's rows from that time on."
            )
        if (late := rows.entry > tail_start).any():
            raise ValueError(
                f"Entry is after tail_start={tail_start:g} in {rows.table.name(late)}. Choose a "
                "later tail_start, or leave those rows out with subset=."
            )
        in_tail = bool((rows.event & (rows.exit > tail_start)).any())
    if study.terms.designs["latency"].terms and study.counts["event_times"] + in_tail < 2:
        when = "after tail_start" if in_tail else f"at one time, {rows.exit[rows.event][0]:g}"
        raise ValueError(
            f"All events are {when}, so the data say nothing about latency effects on their "
            "timing. Pass latency='1'."
        )


def _require_intercept_for_prior(study: Study) -> None:
    """Without an intercept, a factor's coefficients are log-odds, not log odds ratios."""
    if study.prior is None or study.prior.penalty != "logf":
        return
    cohort = study.sorted_cohort
    has_intercept = (np.ptp(study.cohort.covariates.incidence, axis=0) == 0).any()
    # The whitened columns are orthonormal, so this is the share of a constant that they explain.
    spans_constant = (cohort.incidence.mean(axis=1) ** 2).sum() > 1 - 1e-9
    if spans_constant and not has_intercept:
        raise ValueError(
            "penalty='logf' would pull the risk at each level towards one half, because the "
            "incidence part has a coefficient for every level and no intercept. Remove '0 +' or "
            "'- 1' from the formula."
        )


def _censored_in_tail(study: Study) -> Iterator[Finding]:
    rows, tail_start = study.rows, study.timing.tail_start
    if tail_start is not None:
        censored = (
            rows.is_last & ~rows.event & (rows.exit > tail_start) & (rows.exit < rows.cure_time)
        )
        if number := rows.frequency[censored].sum():
            yield Finding(
                DataWarning,
                f"Between tail_start={tail_start:g} and the cure time {number:,.0f} "
                "were censored. That window must be followed to its end: its events count while "
                "the censored get no credit for their time in it, so the risk comes out too high. "
                "Choose a later tail_start, or none.",
            )


def mostly_undated(counts: Mapping[str, int]) -> Iterator[Finding]:
    if 3 * counts.get("undated", 0) > 2 * counts["events"]:
        dated = counts["events"] - counts["undated"]
        yield Finding(
            DataWarning,
            f"Only {dated:,} of the {counts['events']:,} events have a date. The baseline "
            "hazard can jump at few other times, so its shape is coarse, and under delayed entry "
            "that can bias the risk. Try to recover more dates, or narrower windows.",
        )


def few_clusters(clusters: int, parameters: int, whose: str = "") -> list[Finding]:
    if clusters >= max(_FEW_CLUSTERS, 2 * parameters):
        return []
    message = (
        f"groups= makes only {counted(clusters, 'cluster')}{whose}, so cluster-robust errors are "
        "likely too small. It is for many small clusters; put a variable with few levels in the "
        "formula."
    )
    return [Finding(DataWarning, message)]
