"""The summaries of any kind of results, and of the tests of a model's assumptions."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import zip_longest
from typing import Any

import pandas as pd

from .._fitting.study import Study
from .._inference.analysis import Analysis
from .._inference.baseline import baseline_parameters
from .._inference.uncertainty import Uncertainty
from .._messages import counted
from ..exceptions import RefusalError
from .notes import (
    SELECTION_NOTE,
    data_notes,
    option_notes,
    prior_notes,
    reading_notes,
    spline_notes,
)
from .strata import MOST_STRATA_SHOWN, strata_notes, strata_tables
from .tables import (
    FrameReport,
    Report,
    Reportable,
    TextTable,
    bounds_header,
    line_up,
    number,
    p_value,
)
from .wording import PART_WORDS, Wording, heading_of, kind_of_ratio

_PENALTIES = {"logf": "log-F({0:g}, {0:g})", "firth": "Firth"}


def summary_of(
    analysis: Analysis,
    alpha: float,
    title: str | None = None,
    xname: Sequence[str] | None = None,
    yname: str | None = None,
) -> Report:
    (event, *others), study = analysis.causes, analysis.studies[0]
    wording, is_pooled = Wording.of(study), len(analysis.tables) > 1
    tables = _coefficient_tables(event, alpha, wording, xname, "Event. " if others else "")
    notes = [SELECTION_NOTE] if event.fit.selected else []
    notes += [
        *reading_notes(event),
        *strata_notes(event.fit),
        *spline_notes(event),
        *prior_notes(study),
    ]
    notes += [*data_notes(study.counts, study.terms.has_cure), *option_notes(study)]
    notes += [finding.note for finding in event.findings if not finding.is_warning]
    if others:
        kind = "competing risks"
        for other in others:
            tables += _coefficient_tables(other, alpha, wording, None, f"{_name_of(other)}. ")
        line_up(tables)
        tables += strata_tables(event, wording)
        notes = _with_competing_notes(notes, event, others)
    else:
        kind = _kind_of_model(study)
        line_up(tables)
        tables += strata_tables(event, wording)
        if study.is_smooth and not is_pooled and study.counts.get("strata", 0) <= MOST_STRATA_SHOWN:
            tables.append(_baseline_table(event))
        test, tests = event.summary_tests()
        if len(tests):
            scope = ", over both parts" if study.terms.has_cure else ""
            tests = tests.rename(index=wording.summary_terms(study.terms))
            tables.append(table_of_tests(tests, f"{test} test of each term{scope}"))
        notes += [finding.note for finding in event.findings if finding.is_warning]
    kind = f"Pooled {kind}" if is_pooled else kind.capitalize()
    title = title or f"{kind}: {yname or study.outcome.text}"
    return Report(title, [_header(event, wording), *tables], notes)


def _kind_of_model(study: Study) -> str:
    if study.terms.has_cure:
        return "mixture cure model" if study.mixture else "non-mixture cure model"
    if study.has_time_ratios:
        return "accelerated failure time model"
    return "proportional hazards model"


def _name_of(competing: Uncertainty) -> str:
    name = competing.fit.study.outcome.name
    return f"Competing cause {name!r}" if name else "Competing cause"


def _with_competing_notes(
    event_notes: Sequence[str], event: Uncertainty, others: Sequence[Uncertainty]
) -> list[str]:
    """What the competing causes mean comes first, and the warnings of every cause last."""
    notes = [
        f"The {study.outcome.title.removeprefix('the ')} is {study.outcome.text}, with "
        f"{study.counts['events']:,} events. They are among the censored above."
        for study in (other.fit.study for other in others)
    ]
    if others[1:]:
        notes.append("At a shared time the event comes first, and then these causes in this order.")
    notes += [
        "Odds ratios and hazard ratios are cause-specific: each treats the other "
        f"{'causes' if others[1:] else 'cause'} as censoring. The risks from predict and "
        "standardize are the shares that actually occur.",
        *event_notes,
    ]
    for other in others:
        notes += [f"{_name_of(other)}: {f.note}" for f in other.findings if not f.is_warning]
    for cause in (event, *others):
        name = cause.fit.study.outcome.title.removeprefix("the ")
        own = (finding.anonymous() for finding in cause.findings if finding.is_warning)
        notes += [f"Warning ({name}): {finding.words}" for finding in own]
    return notes


def _baseline_table(event: Uncertainty) -> TextTable:
    rows = [
        [
            ": ".join(map(str, name)) if isinstance(name, tuple) else name,
            number(estimate, 4),
            number(se, 4),
        ]
        for name, estimate, se in baseline_parameters(event).itertuples()
    ]
    # The notes give the reference subject of a spline with a cure knot.
    title = "Baseline" if event.fit.study.has_cure_knot else "Baseline, at covariates 0"
    return TextTable(rows, ["", "estimate", "std err"], title)


def with_frames(report: Report, frame: pd.DataFrame, alpha: float, df: float) -> FrameReport:
    """The same summary in statsmodels' second form, from the ``frame`` of its coefficients."""
    frame = frame[["coef", "se", "z", "pvalue", "ci_lower", "ci_upper"]]
    frame = frame.set_axis(["Coef.", "Std.Err.", *_test_header(df), *bounds_header(alpha)], axis=1)
    return FrameReport(report, [pd.DataFrame(report.tables[0].lines), frame])


def _test_header(df: float) -> list[str]:
    return ["z", "P>|z|"] if df == math.inf else ["t", "P>|t|"]


def table_of_tests(frame: pd.DataFrame, title: str, **more: Sequence[str]) -> TextTable:
    """Chi-square tests, or F tests if they have a ``df_denom``, and any ``more`` columns."""
    rows = [
        [str(term), number(statistic), *(number(df, 0) for df in dfs), p_value(pvalue), *cells]
        for (term, statistic, pvalue, *dfs), *cells in zip(
            frame.itertuples(), *more.values(), strict=True
        )
    ]
    header = ["F", "df", "df denom", "P>F"] if "df_denom" in frame else ["chi2", "df", "P>chi2"]
    return TextTable(rows, ["", *header, *more], title)


def _coefficient_tables(
    cause: Uncertainty, alpha: float, wording: Wording, xname: Sequence[str] | None, prefix: str
) -> list[TextTable]:
    """A table for each part of the model that has coefficients."""
    terms = cause.fit.study.terms
    if xname is not None and (isinstance(xname, str) or len(xname) != terms.layout.size):
        raise RefusalError(
            "bad_argument",
            f"xname needs a name for each of the {terms.layout.size} parameters, in the order of "
            "params. To rename only some, pass labels= to the model.",
        )
    names = wording.summary_coefficients(terms) if xname is None else list(map(str, xname))
    intercepts = {term.name for _, term, _ in terms.spans() if not term.factors}
    tables, test = [], _test_header(cause.fit.df) if cause.has_z else ["P"]
    for part, block in cause.frame(alpha).assign(column=names).groupby("part", sort=False):
        words, records = PART_WORDS[kind_of_ratio(cause.fit.study, part)], block.to_dict("records")
        rows = [_coefficient_row(row, cause.has_z, row["term"] in intercepts) for row in records]
        header = ["", "coef", "std err", *test, words.short, *bounds_header(alpha)]
        tables.append(TextTable(rows, header, prefix + heading_of(cause, part)))
    return tables


def _coefficient_row(row: dict[Any, Any], with_z: bool, is_intercept: bool) -> list[str]:
    if math.isnan(row["ratio"]):
        n_blank = 6 if with_z else 5
        return [row["column"], "no estimate", *[""] * n_blank]
    cells = [row["column"], number(row["coef"], 4), number(row["se"], 4)]
    if with_z:
        cells.append("" if math.isnan(row["z"]) else f"{row['z']:.2f}")
    ratios = [number(row[name]) for name in ("ratio", "ratio_lower", "ratio_upper")]
    return [*cells, p_value(row["pvalue"]), *(["", "", ""] if is_intercept else ratios)]


def _header(event: Uncertainty, wording: Wording) -> TextTable:
    fit, study, counts = event.fit, event.fit.study, event.fit.study.counts
    event_free = "Cured:" if study.timing.cure_time else "On the plateau:"
    if not study.terms.has_cure:
        event_free = "Event-free at end:"
    elif study.timing.cure_time and (own_words := wording.ending("cured", [study.outcome])):
        event_free = f"{own_words[0].upper()}{own_words[1:]}:"
    left = [
        ("Subjects used:", "used"),
        ("Rows:", "rows"),
        ("Events:", "events"),
        ("Without a date:", "undated"),
        (event_free, "cured"),
        ("Censored:", "censored"),
        ("Event times:", "event_times"),
        ("Strata:", "strata"),
        ("Clusters:", "clusters"),
    ]
    cure_time, steps = study.timing.cure_time, counted(len(fit.history) - 1, "iteration")
    inclusive = ", inclusive" if study.timing.include_cure_time else ""
    # Without late entry there are no ghosts, and the two likelihoods for exact times are one.
    likelihood = study.likelihood if study.has_late_entry or study.for_tied_times else "continuous"
    earliest = f"{own[0]:g} to " if (own := study.timing.own_cure_times) else ""
    shown = f"{earliest}{cure_time or study.last_times[1]:g}{inclusive}"
    end = "Cure time:", "not observed" if cure_time is None else shown
    if not study.terms.has_cure:
        end = "Follow-up ends:", shown
    right = [
        end,
        ("Likelihood:", likelihood),
        ("Weighted log-lik.:" if study.weighted else "Log-likelihood:", f"{fit.llf:.3f}"),
        ("Converged:", f"{'yes' if fit.converged else 'NO'} ({steps})"),
        ("Standard errors:", event.errors),
    ]
    if len(event.imputations) > 1:
        right[2:] = (
            ("Imputed tables:", str(len(event.imputations))),
            ("Errors in each:", event.errors),
        )
    if study.is_smooth:
        spline_df = f", {study.spline_df} df" if study.baseline == "spline" else ""
        right.append(("Baseline:", study.baseline + spline_df))
        counts = {key: n for key, n in counts.items() if key != "cured" or cure_time}
    if study.prior is not None:
        right.append(("Penalty:", _PENALTIES[study.prior.penalty].format(study.prior.df)))
    pairs = zip_longest(
        ((label, f"{counts[key]:,}") for label, key in left if key in counts),
        right,
        fillvalue=("", ""),
    )
    return TextTable([[*first, *second] for first, second in pairs], left=(0, 2))


@dataclass(frozen=True, repr=False, eq=False)
class EntryTests(Reportable):
    """Tests of independent entry, from `CurePHResults.test_entry`.

    Attributes
    ----------
    table : DataFrame
        The rows ``trend`` and ``recent``, with the ``odds_ratio``, its 95% limits ``ci_lower`` and
        ``ci_upper``, the Wald chi-square ``statistic`` and its ``pvalue``. With ``cure=False``
        the ratio is a hazard ratio. If several causes are tested, each has those two rows.
    window : float
        How long after entry counts as recent.
    """

    table: pd.DataFrame
    window: float
    _notes: tuple[str, ...]
    _part: str = "incidence"

    def summary(self) -> Report:
        """Tabulate the tests as a statsmodels ``Summary``."""
        rows = [
            [name if isinstance(name, str) else ": ".join(name), *map(number, values), p_value(p)]
            for name, *values, p in self.table.itertuples()
        ]
        words = PART_WORDS[self._part]
        ratio = words.ratio.removeprefix("cox ")
        notes = [
            f"trend: the {ratio} for entering one unit of time later.",
            f"recent: the {ratio} for a time of {self.window:g} after entry. It is above 1 if "
            "subjects enrol because the event has begun; then compare fits with entry_lag=.",
            "If entry is independent of the outcome, both are 1. They are tests, not effects.",
            *self._notes,
        ]
        header = ["", words.short, "[0.025", "0.975]", "chi2", "P>chi2"]
        return Report("Tests of independent entry", [TextTable(rows, header)], notes)


@dataclass(frozen=True, repr=False, eq=False)
class FollowUpCheck(Reportable):
    """Whether follow-up shows a cure, from `CurePHResults.check_follow_up`.

    Attributes
    ----------
    table : DataFrame
        For each ``group``: the length of the ``plateau`` after its last event, and the subjects
        ``on_plateau``; the ``best_model``, with its ``cure_fraction`` and the share of the
        event-free who are ``uncured_at_end``; the ``ratio`` of the survival of the uncured to that
        of everyone, at the last time; and whether follow-up is ``sufficient``.
    """

    table: pd.DataFrame
    _by: str
    _wording: Wording

    def summary(self) -> Report:
        """Tabulate the check as a statsmodels ``Summary``."""
        shown = self.table.drop(columns="uncured_at_end")
        rows = [
            [
                self._wording.level(self._by, group),
                number(plateau, 2),
                f"{n:,}",
                model,
                *(number(round(share, 3)) for share in shares),
                "yes" if is_enough else "NO",
            ]
            for group, plateau, n, model, *shares, is_enough in shown.itertuples(index=False)
        ]
        header = [
            self._wording.variable(self._by),
            "plateau",
            "on it",
            "best model",
            "cured",
            "ratio",
            "enough",
        ]
        note = (
            "Follow-up is enough if the best model by AIC cures over 0.025, and the ratio is under "
            "0.05. That is the survival of the uncured over everyone's, at the last time."
        )
        return Report("Is follow-up long enough to show a cure?", [TextTable(rows, header)], [note])


@dataclass(frozen=True, repr=False, eq=False)
class ScoreTests(Reportable):
    """Tests of proportional hazards, from `CurePHResults.test_proportional_hazards`.

    Attributes
    ----------
    table : DataFrame
        ``statistic``, ``pvalue`` and ``df_constraint`` for each latency term, then ``"overall"``.
    transform : str
        The function of time with which the effects were allowed to change.
    """

    table: pd.DataFrame
    transform: str
    _corrected: bool = False
    _words: dict[str, str] | None = None
    _warnings: tuple[str, ...] = ()
    _has_cure: bool = True

    def summary(self) -> Report:
        """Tabulate the tests as a statsmodels ``Summary``."""
        note = (
            "Null hypothesis: the hazard ratio among the susceptible is constant, against a "
            f"trend in time (transform={self.transform!r}). A small p-value says that it changes."
        )
        notes = [note if self._has_cure else note.replace(" among the susceptible", "")]
        if self._corrected:
            notes.append(
                "The events are few, so the statistics have a small-sample correction. The test "
                "then has little power, and a large p-value is weak evidence of a constant ratio."
            )
        if self.table["pvalue"].isna().any():
            notes.append("A term is not tested if one of its levels has no events.")
        table = table_of_tests(self.table.rename(index=self._words or {}), "")
        return Report("Score tests of proportional hazards", [table], [*notes, *self._warnings])
