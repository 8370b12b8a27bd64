"""The notes under a summary, which say how to read the model and what it assumes."""

from collections.abc import Iterator, Mapping

from scipy.special import fdtri

from .._data.formulas.design import PARTS
from .._data.rows import COLUMNS
from .._data.tally import DROPPED
from .._data.times import COARSE
from .._fitting.clocks import clocks_of
from .._fitting.study import Study
from .._inference.uncertainty import Uncertainty
from .._messages import counted
from .wording import PART_WORDS, in_terms_of_model, kind_of_ratio

SELECTION_NOTE = (
    "The terms were selected on these data. Intervals and p-values ignore the selection, and so "
    "overstate the evidence."
)


def reading_notes(event: Uncertainty) -> Iterator[str]:
    """What the ratios mean, and how their intervals were made."""
    study, terms = event.fit.study, event.fit.study.terms
    yield from (
        PART_WORDS[kind_of_ratio(study, p)].reading for p in PARTS if terms.designs[p].terms
    )
    if terms.has_cure:
        second = "time ratio (TR)" if study.has_time_ratios else "hazard ratio (HR)"
        yield f"Intervals are for the odds ratio (OR) and the {second}."
    if "background" in study.sources:
        yield "The model is one of relative survival: its event is death beyond the background."
    yield from event.notes


def spline_notes(event: Uncertainty) -> Iterator[str]:
    """What a spline with a cure knot assumes. In pooled fits, these are the first one's values."""
    fit, study = event.fit, event.fit.study
    if not study.has_cure_knot:
        return
    ends = [clock.knot_times[-1] for clock in clocks_of(fit).values()]
    when = " to ".join(dict.fromkeys(f"{end:g}" for end in (min(ends), max(ends))))
    yield f"The spline assumes that all who are event-free at its last knot, {when}, are cured."
    if columns := study.terms.designs["latency"].columns:
        pairs = zip(columns, fit.curve.centre, strict=True)
        away = ", ".join(f"{column} = {value:g}" for column, value in pairs if value)
        whose = f"{away}, and any other latency columns 0" if away else "latency columns of 0"
        yield (
            f"The spline is the curve of a subject with {whose}. Another origin or reference level "
            "gives a slightly different model."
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


def option_notes(study: Study) -> Iterator[str]:
    """What each option that was used does to the meaning of the results."""
    timing, counts = study.timing, study.counts
    if timing.cure_time is None and study.terms.has_cure and not study.is_smooth:
        yield (
            "Cure is not observed. The model takes those on the plateau as cured, and a share of "
            "the censored too. That is sound only if follow-up outlasts the events."
        )
    if (unit := study.rounding.unit) and counts["events"] >= COARSE * counts["event_times"]:
        place = "is centred on" if study.rounding.shift else "ends at"
        yield f"Times are rounded: an event lies in a window of {unit:.3g} that {place} its time."
    if timing.start_time is not None:
        yield (
            f"Results are for subjects event-free at time {timing.start_time:g}; entry was moved "
            f"up to it for {counts['entries_raised']:,}."
        )
    if timing.entry_lag:
        yield f"Follow-up starts {timing.entry_lag:g} after each subject's entry."
    if "id" in study.sources and study.terms.has_cure and not study.terms.has_periods:
        later = "multiplies the odds of a later event" if study.mixture else "gives that hazard"
        yield (
            "Covariates may change during follow-up. An OR compares being exposed throughout with "
            f"never being exposed; starting later {later} from then "
            "on. For the risk under a period of exposure, use standardize(during=...)."
        )
    if study.terms.has_periods:
        ratio = "A ratio is for the event within its period."
        if not study.mixture:
            ratio = "Within its period, the hazard is that of a subject with that OR throughout."
        elif study.terms.has_cure:
            ratio = "Within its period, an OR multiplies the odds of a later event."
        yield (
            f"Some effects change by period, and a period includes its end. {ratio} The test 'by "
            "period' asks whether they are equal. For the risk under exposure in one period, use "
            "standardize(during=...)."
        )
    if timing.tail_start is not None:
        yield f"The timing of events after time {timing.tail_start:g} is not modelled."
    used = []
    for option in COLUMNS:
        # An option's source is the name of its column, or is empty if it had none.
        source = study.sources.get(option)
        if source:
            used.append(f"{option}={source!r}")
        elif source is not None and option != "background":
            used.append(option)
    if used:
        yield f"Fitted with {', '.join(used)}."


def data_notes(
    counts: Mapping[str, int], has_cure: bool = True, reasons: Mapping[str, str] = DROPPED
) -> Iterator[str]:
    """What was left out or recoded."""
    if dropped := [
        f"{counts[key]:,} {reason}" for key, reason in reasons.items() if counts.get(key)
    ]:
        yield in_terms_of_model(f"Dropped: {'; '.join(dropped)}.", has_cure)
    yield from rows_left_out(counts)
    if counts.get("undated"):
        yield (
            f"Of the events, {counts['undated']:,} have no date and are known only to lie in a "
            "window. This assumes that lacking a date says nothing more about when they fell."
        )
    if counts["later_events"]:
        events = counted(counts["later_events"], "event")
        outcome = "cured" if has_cure else "censored"
        note = f"Counted as {outcome}: {events} at or after the cure time."
        yield in_terms_of_model(note, has_cure)
    if counts["times_merged"]:
        yield (
            f"For {counted(counts['times_merged'], 'subject')} a time was merged with one that "
            "differed only by rounding error."
        )


def rows_left_out(counts: Mapping[str, int]) -> Iterator[str]:
    if counts.get("rows_left_out"):
        rows = counted(counts["rows_left_out"], "row")
        why = "with missing values or weight zero, or outside the subset"
        yield f"Left out of subjects who stay: {rows} {why}."
    if counts.get("events_left_out"):
        yield f"What was left out holds {counted(counts['events_left_out'], 'event')}."
