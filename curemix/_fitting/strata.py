"""What strata need in order to give sound answers, and what there is to say about them."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._curves.likelihood.cohort import Cohort
from .._curves.step.grid import jump_times_by_stratum
from .._data.rows import Rows
from .._data.times import quantiles
from .._messages import Finding, Remark, counted
from .._typing import Bools, Ints
from ..exceptions import CoarseTimesWarning, NotApplicableError, RefusalError
from .few_events import FEW_CLUSTERS
from .study import Study

# These are numbers of events, on average over the strata that have any. With fewer than the first,
# the intercepts bias the odds ratios. With fewer than the second, latency's intervals fall short.
_EVENTS_FOR_ODDS, _EVENTS_FOR_LATENCY = 5, 10
_EVENTS_FOR_A_PARAMETER = 5
# In smaller risk sets than this, the grouped likelihood exaggerates a hazard ratio.
_SMALL_RISK_SET = 50
# From this many strata on, a bias that each has can be a sizeable part of a standard error.
_MANY_STRATA = 5


def with_likelihood_for_strata(study: Study) -> Study:
    """A step baseline's small bias in one stratum stays, while more strata shrink the errors."""
    if study.strata is None or study.is_smooth:
        return study
    if not study.terms.has_cure:
        return _with_partial_likelihood_if_needed(study)
    if not (study.likelihood_is_auto and _continuous_is_less_biased(study)):
        return study
    kept = tuple(finding for finding in study.findings if finding.code != "most_events_hidden")
    return replace(study, likelihood="continuous", findings=kept)


def _continuous_is_less_biased(study: Study) -> bool:
    """Small strata bias the grouped likelihood, and coarse times bias the continuous one."""
    events = study.by_stratum["events"]
    events = events[events > 0]
    if study.likelihood == "ghost":
        return len(events) > 1
    if len(events) < _MANY_STRATA or study.rows.event_after is not None:
        return False
    return bool(events.mean() < study.counts["event_times"])


def _with_partial_likelihood_if_needed(study: Study) -> Study:
    """Cox's model in small strata must use his partial likelihood, whatever the ties."""
    if (size := _median_risk_set(study.rows)) >= _SMALL_RISK_SET:
        return study
    small = f"The strata are small: the median risk set holds {counted(size, 'subject')}."
    if study.rows.undated.any():
        raise RefusalError(
            "small_risk_sets",
            f"{small} That needs Cox's partial likelihood, and so a date for every event. Draw the "
            "dates with impute_dates, without strata=, and fit the strata to its tables.",
        )
    if study.for_tied_times and not study.likelihood_is_auto:
        raise RefusalError(
            "small_risk_sets",
            f"{small} The grouped likelihood then exaggerates a hazard ratio, in pairs from 2 to "
            "over 3. Use likelihood='auto', which takes Cox's partial likelihood.",
        )
    words = f"{small} So the likelihood is Cox's partial one, with Breslow's rule for ties."
    remark = Finding(Remark, words, code="small_risk_sets")
    kept = (f for f in study.findings if f.kind is not CoarseTimesWarning and f.code != remark.code)
    return replace(study, likelihood="continuous", findings=(*kept, remark))


def _median_risk_set(rows: Rows) -> float:
    """The median, over the events, of the number at risk in the event's own stratum."""
    assert rows.strata is not None
    times = np.unique(rows.exit[rows.event])
    entered, left = (
        rows.strata * (len(times) + 1) + np.searchsorted(times, each, side="right")
        for each in (rows.entry, rows.exit)
    )

    def number_before(keys: Ints) -> Any:
        order = np.argsort(keys)
        running = np.append(0, rows.frequency[order].cumsum())
        return running[np.searchsorted(keys[order], left[rows.event])]

    at_risk = number_before(entered) - number_before(left)
    return float(quantiles(at_risk, rows.frequency[rows.event], np.array([0.5]))[0])


def refuse_unsuited_strata(study: Study) -> None:
    """This comes before the cohort is prepared, which tiny strata could make fail in other ways."""
    if (strata := study.strata) is None:
        return
    terms, events = study.terms, study.by_stratum["events"].to_numpy()
    if terms.has_cure and all(term.factors for term in terms.designs["incidence"].terms):
        raise RefusalError(
            "strata_need_intercept",
            "Each stratum has its own incidence intercept, so the model needs one. Remove '0 +' or "
            "'- 1' from the formula, or give exog a column of ones.",
        )
    if study.prior is not None and study.prior.penalty == "firth":
        raise RefusalError(
            "firth_with_strata",
            "Firth's penalty would add half an event to every stratum, and so raise the risks the "
            "more, the more strata there are. Use penalty='logf', which leaves intercepts alone.",
        )
    average = events[events > 0].mean()
    found = f"The {counted((events > 0).sum(), 'stratum')} with events have {average:.1f} each."
    if strata.cure_column is not None:
        found += f" Every value of {strata.cure_column!r} makes a stratum."
    if terms.layout.n_incidence > 1 and average < _EVENTS_FOR_ODDS:
        raise RefusalError(
            "strata_too_small",
            f"{found} With fewer than {_EVENTS_FOR_ODDS}, their intercepts bias the odds ratios, "
            "as in any matched study. Pass cure=False for Cox's model, or merge strata.",
        )
    if terms.has_cure and terms.layout.n_latency and average < _EVENTS_FOR_LATENCY:
        raise RefusalError(
            "strata_too_small",
            f"{found} With fewer than {_EVENTS_FOR_LATENCY}, the intervals of latency terms are "
            "too narrow. Pass latency='1', or merge strata.",
        )
    if study.is_smooth:
        _require_events_for_family(study, average, found)


def _require_events_for_family(study: Study, average: float, found: str) -> None:
    rows, size = study.rows, study.form.n_baseline_parameters(study.spline_df)
    remedy = "Use baseline='step' or a simpler family, or merge strata."
    if average < _EVENTS_FOR_A_PARAMETER * size:
        raise RefusalError(
            "strata_too_small",
            f"{found} The {study.baseline} baseline needs {_EVENTS_FOR_A_PARAMETER * size}, or its "
            f"shapes bias the ratios. {remedy}",
        )
    assert rows.strata is not None
    assert study.strata is not None
    distinct = np.bincount(
        jump_times_by_stratum(rows.exit[rows.event], None, rows.strata[rows.event])[1]
    )
    if (thin := np.flatnonzero((distinct > 0) & (distinct <= size) & (size > 1))).size:
        raise RefusalError(
            "strata_too_small",
            f"The events of {study.strata.in_words(*thin)} have too few distinct times for the "
            f"{size} parameters of a {study.baseline} baseline. {remedy}",
        )


def remarks_on_strata(study: Study, cohort: Cohort) -> Iterator[Finding]:
    """Count the strata that have only one outcome."""
    if (strata := study.strata) is None or (outcomes := cohort.strata) is None:
        return
    subjects = study.by_stratum["subjects"].to_numpy()

    def described(chosen: Bools) -> str:
        named = "" if strata.are_matched_sets else f"{strata.in_words(*np.flatnonzero(chosen))}; "
        return (
            f"{counted(chosen.sum(), 'stratum')} ({named}{counted(subjects @ chosen, 'subject')})"
        )

    if not outcomes.has_events.all():
        words = f"There are no events in {described(~outcomes.has_events)}. Such a stratum says "
        words += "nothing of the coefficients"
        words += "." if strata.are_matched_sets else ", and counts in averages with a risk of 0."
        yield Finding(Remark, words, code="stratum_without_events")
    if (has_only_events := outcomes.has_events & ~outcomes.has_both_outcomes).any():
        words = (
            f"Nobody is seen to outlast the events in {described(has_only_events)}. Such a stratum "
            "says nothing of the odds ratios, and counts in averages with a risk of 1."
        )
        yield Finding(Remark, words, is_about_cure=True, code="stratum_without_cure")


def require_risks(study: Study) -> None:
    if study.has_matched_sets:
        raise NotApplicableError(
            "no_risks_in_matched_sets",
            "The strata are matched sets, each too small to give a curve of its own, so this fit "
            "has only ratios. For risks, fit without strata=, and pass the sets as groups=.",
        )


def has_intercept_in_few_units(study: Study, cov_type: str) -> bool:
    """Whether the reference stratum is so few clusters that they cannot show its error."""
    if (strata := study.sorted_cohort.strata) is None or not strata.has_shifts:
        return False
    if cov_type == "cluster":
        return bool(study.by_stratum["clusters"][strata.reference] < FEW_CLUSTERS)
    return study.has_matched_sets


def refuse_clusters_that_split_sets(study: Study) -> None:
    """The scores of one set's members are not independent, so no cluster may hold just some."""
    rows = study.rows
    if rows.clusters is None or study.strata is None or not study.strata.are_matched_sets:
        return
    lowest = -rows.largest_by_stratum(-1.0 * rows.clusters)[rows.strata]
    if (is_split := rows.clusters != lowest).any():
        raise RefusalError(
            "clusters_split_sets",
            f"The members of a matched set are in different clusters "
            f"({rows.table.name(is_split)}), which would make the errors too small. Leave out "
            "groups=, or give it whole sets.",
        )


def require_same_strata(studies: Sequence[Study], whose: str) -> None:
    first, *others = (study.strata for study in studies)
    for other in others:
        if first is None or other is None or first.levels is None or other.levels is None:
            is_same = (first and first.size) == (other and other.size)
        else:
            is_same = first.levels.astype(object).equals(other.levels.astype(object))
        if not is_same:
            raise RefusalError(
                "tables_differ",
                f"The fits{whose} have different strata. Each must occur in every table.",
            )
