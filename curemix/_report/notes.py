"""Sentences that several reports share."""

from collections.abc import Iterator, Mapping

from scipy.special import fdtri

from .._data.tally import DROPPED
from .._fitting.study import Study
from .._messages import counted

SELECTION_NOTE = (
    "The terms were selected on these data. Intervals and p-values ignore the selection, and so "
    "overstate the evidence."
)
ERRORS = {"louis": "Louis", "robust": "robust", "cluster": "cluster-robust"}


def data_notes(counts: Mapping[str, int]) -> Iterator[str]:
    """What was left out or recoded."""
    if dropped := [
        f"{counts[key]:,} {reason}" for key, reason in DROPPED.items() if counts.get(key)
    ]:
        yield f"Dropped: {'; '.join(dropped)}."
    if counts.get("rows_left_out"):
        rows = counted(counts["rows_left_out"], "row")
        yield f"Left out of subjects who stay: {rows} with missing values or outside the subset."
    if counts.get("events_left_out"):
        yield f"What was left out holds {counted(counts['events_left_out'], 'event')}."
    if counts.get("undated"):
        yield (
            f"Of the events, {counts['undated']:,} have no date and are known only to lie in a "
            "window. This assumes that lacking a date says nothing more about when they fell."
        )
    if counts["later_events"]:
        events = counted(counts["later_events"], "event")
        yield f"Counted as cured: {events} at or after the cure time."
    if counts["times_merged"]:
        yield (
            f"For {counted(counts['times_merged'], 'subject')} a time was merged with one that "
            "differed only by rounding error."
        )


def prior_notes(study: Study) -> Iterator[str]:
    """What a penalty assumes, in plain words."""
    if study.prior is None:
        return
    limit = fdtri(study.prior.df, study.prior.df, 0.975)
    shown = f"{limit:,.0f}" if limit >= 10 else f"{limit:.2g}"
    assumption = (
        f"is 95% likely to lie between 1/{shown} and {shown}. That is the ratio between a "
        "column's two values, or across two standard deviations of it. Estimates are drawn "
        "towards 1, the more so the fewer the events."
    )
    if study.prior.penalty == "logf":
        yield f"The log-F prior assumes, before seeing the data, that each ratio {assumption}"
        return
    yield (
        "Firth's penalty is Jeffreys' prior for the incidence part. It keeps odds ratios finite, "
        "much as adding half an event to each group would, and so raises small risks a little."
    )
    if study.terms.layout.n_latency:
        yield f"A log-F prior assumes that each hazard ratio {assumption}"
