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
from .._typing import Bools, Floats, Ints
from ..exceptions import CoarseTimesWarning, NotApplicableError, RefusalError
from .few_events import FEW_CLUSTERS
from .study import Study

# These are numbers of events, on average over the strata that have any. With fewer than the first,
# the intercepts bias the odds ratios. With fewer than the second, latency's intervals fall short.
_EVENTS_FOR_ODDS, _EVENTS_FOR_LATENCY = 5, 10
_EVENTS_FOR_A_PARAMETER = 5
# In smaller risk sets than this, the grouped likelihood exaggerates a hazard ratio. The first is
# a median over the events. The second is a mean weighted by what each event says of a term.
_SMALL_RISK_SET, _SMALL_HARMONIC_MEAN = 50, 30
# From this many strata on, a bias that each has can be a sizeable part of a standard error.
_STRATA_WHOSE_BIASES_ADD_UP = 5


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
    if len(events) < _STRATA_WHOSE_BIASES_ADD_UP or study.rows.event_after is not None:
        return False
    return bool(events.mean() < study.counts["event_times"])


def _with_partial_likelihood_if_needed(study: Study) -> Study:
    """Cox's model in small strata must use his partial likelihood, whatever the ties."""
    if (small := _small_risk_sets_in_words(study)) is None:
        return study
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


def _small_risk_sets_in_words(study: Study) -> str | None:
    rows, at_risk = study.rows, _risk_sets(study.rows)
    (median,) = quantiles(at_risk, rows.frequency[rows.event], np.array([0.5]))
    if median < _SMALL_RISK_SET:
        return f"The strata are small: the median risk set holds {counted(median, 'subject')}."
    # One large stratum can hold most of the events, and yet say little of some term.
    assert rows.strata is not None
    for name, spread in _spread_within_strata(study).items():
        information = (rows.frequency * spread[rows.strata])[rows.event] * (at_risk > 1)
        if information @ (1 / at_risk) > information.sum() / _SMALL_HARMONIC_MEAN:
            return f"Much of what the data say of {name} comes from small risk sets."
    return None


def _spread_within_strata(study: Study) -> dict[str, Floats]:
    """Each column's variance in each stratum, if it varies in many strata that have events.

    What a stratum says of a coefficient is about this times its number of events.
    """
    rows, terms = study.rows, study.terms
    assert rows.strata is not None
    strata, has_events = rows.strata, study.by_stratum["events"].to_numpy() > 0
    if has_events.sum() < _STRATA_WHOSE_BIASES_ADD_UP:
        return {}
    sizes, spreads = np.bincount(strata, rows.frequency), {}
    for name, column in zip(terms.names, terms.matrix(rows.values, len(rows)).T, strict=True):
        # Measuring from a value of the stratum's own makes the variance of a constant exactly 0.
        values = column - rows.largest_by_stratum(column)[strata]
        mean, square = (
            np.bincount(strata, rows.frequency * v) / sizes for v in (values, values**2)
        )
        if (
            np.count_nonzero(spread := (square - mean**2) * has_events)
            >= _STRATA_WHOSE_BIASES_ADD_UP
        ):
            spreads[name] = spread
    return spreads


def _risk_sets(rows: Rows) -> Floats:
    """For each event, the number at risk in its own stratum."""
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

    return np.asarray(number_before(entered) - number_before(left))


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
    if terms.has_cure:
        _require_events_for_terms(study, average, found)
    if study.is_smooth:
        _require_events_for_family(study, average, found)


def _require_events_for_terms(study: Study, average: float, found: str) -> None:
    """The strata count by what they say of each term, so that a large one cannot hide the rest."""
    terms, events = study.terms, study.by_stratum["events"].to_numpy()
    spreads = _spread_within_strata(study)
    for position, name in enumerate(terms.names):
        is_incidence = position < terms.layout.n_incidence
        if is_incidence and terms.layout.n_incidence == 1:
            continue
        needed = _EVENTS_FOR_ODDS if is_incidence else _EVENTS_FOR_LATENCY
        if average >= needed:
            if name not in spreads or (own := np.average(events, weights=spreads[name])) >= needed:
                continue
            found += f" But {name} varies mostly in the smaller ones, which have {own:.1f} each."
        harm = (
            "their intercepts bias the odds ratios, as in any matched study. Pass cure=False for "
            "Cox's model"
            if is_incidence
            else "the intervals of latency terms are too narrow. Pass latency='1'"
        )
        raise RefusalError(
            "strata_too_small", f"{found} With fewer than {needed}, {harm}, or merge strata."
        )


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
