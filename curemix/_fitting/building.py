"""Build a study from formulas and a table, or from ready-made matrices."""

import numbers
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from patsy import EvalEnvironment

from .._curves.forms import every_form, has_non_mixture
from .._curves.likelihood.penalties import PENALTIES, Prior
from .._curves.step.grid import jump_times
from .._curves.step.likelihood import GHOST, GROUPED, LIKELIHOODS
from .._data.drop import Rules
from .._data.follow_up import heap_at_cure_time
from .._data.formulas.by_period import Cuts, checked_periods, with_periods
from .._data.formulas.design import Terms, design_from_terms
from .._data.formulas.expressions import Expression
from .._data.formulas.outcome import OutcomeDefinition
from .._data.formulas.parsing import parse_formula, parse_latency
from .._data.life_table import LifeTable
from .._data.matrices import read_matrices
from .._data.observation import share_of_events_hidden
from .._data.per_row import source_of
from .._data.read import read_source
from .._data.row_selection import RowSelection, select_rows
from .._data.rows import COLUMNS, Rows
from .._data.table import as_frame, snapshot
from .._data.times import COARSE, Timing, has_value_for_each_row
from .._messages import (
    Finding,
    Remark,
    check_choice,
    check_count,
    checked_flag,
    python_value,
)
from .._typing import Bools
from ..exceptions import CoarseTimesWarning, RefusalError, WrongTypeError
from .background import background_findings
from .knots import Knots, checked_knots, degrees_of_freedom
from .plateau import follow_up_findings
from .rounding import findings_of_rounded_censoring, has_rounded_times
from .shared_period import from_shared_start, late_group_of
from .strata import with_likelihood_for_strata
from .study import DEFAULT_SPLINE_DF, Study

DEFAULT_PRIOR_DF = 2
_MOST_HIDDEN = 0.5
_MOST_SPLINE_DF = 20
_LIKELIHOODS_FOR = {
    "event_after": (("grouped",), "that likelihood needs an exact time for every event"),
    "id": (("grouped", "continuous"), "its value would depend on where the rows are split"),
    "periods": (("grouped", "continuous"), "its value would depend on where the periods end"),
}


@dataclass(frozen=True)
class Options:
    """The arguments that both constructors share."""

    timing: Timing
    likelihood: str
    per_row: dict[str, Any]
    missing: str
    subset: Any = None
    prior: Prior | None = None
    labels: Any = None
    cure: bool = True
    baseline: str = "step"
    spline_df: int = DEFAULT_SPLINE_DF
    periods: dict[str, Cuts] = field(default_factory=dict)
    mixture: bool = True
    given_knots: Knots | None = None

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> "Options":
        """Check the arguments of a constructor, which are ``given`` by their public names."""
        has_latency = any(given.get(name) is not None for name in ("latency", "exog_latency"))
        if has_latency and not given["cure"]:
            raise RefusalError(
                "needs_cure",
                "With cure=False there is no latency part: the other terms act on everyone's "
                "hazard. Leave out latency=, or pass None as exog_latency.",
            )
        return cls(
            Timing.checked(given),
            given["likelihood"],
            per_row_options(given),
            given["missing"],
            given.get("subset"),
            _choose_prior(given["penalty"], given["prior_df"]),
            given["labels"],
            checked_flag("cure", given["cure"]),
            given["baseline"],
            given["spline_df"],
            periods=checked_periods(given["periods"]),
            mixture=checked_flag("mixture", given["mixture"]),
            given_knots=checked_knots(given["knots"]),
        )

    def __post_init__(self) -> None:
        check_choice("likelihood", self.likelihood, ("auto", *LIKELIHOODS))
        check_choice("baseline", self.baseline, list(every_form()))
        check_count("spline_df", self.spline_df, 1, _MOST_SPLINE_DF)
        if self.spline_df != DEFAULT_SPLINE_DF and self.baseline != "spline":
            raise RefusalError(
                "no_effect_alone", "spline_df has no effect without baseline='spline'."
            )
        self._check_knots()
        if not self.mixture:
            self._check_non_mixture()
        if self.likelihood == "ghost" and self.baseline != "step":
            raise RefusalError(
                "needs_step_baseline",
                "likelihood='ghost' is for the step baseline. Use likelihood='auto'.",
            )
        for argument, (allowed, reason) in _LIKELIHOODS_FOR.items():
            if self._has(argument) and self.likelihood not in ("auto", *allowed):
                raise RefusalError(
                    "likelihood_unsuited",
                    f"{argument}= does not work with likelihood={self.likelihood!r}, because "
                    f"{reason}. Use likelihood='auto' or 'grouped'.",
                )

    def _check_knots(self) -> None:
        if self.given_knots is None:
            return
        if self.baseline != "spline":
            raise RefusalError("no_effect_alone", "knots has no effect without baseline='spline'.")
        spline_df = degrees_of_freedom(self.given_knots, self.mixture)
        if spline_df > _MOST_SPLINE_DF:
            raise RefusalError(
                "bad_knots",
                f"These knots give {spline_df} degrees of freedom, and the most is "
                f"{_MOST_SPLINE_DF}. Give fewer.",
            )
        if self.spline_df not in (DEFAULT_SPLINE_DF, spline_df):
            raise RefusalError(
                "conflicting_arguments",
                f"These knots give {spline_df} degrees of freedom, but spline_df={self.spline_df}. "
                "Leave out one of the two.",
            )

    def _check_non_mixture(self) -> None:
        if not self.cure:
            raise RefusalError(
                "needs_cure", "mixture=False is a kind of cure model. Leave it out with cure=False."
            )
        if not has_non_mixture(self.baseline):
            raise RefusalError(
                "needs_smooth_baseline",
                "mixture=False needs a smooth baseline, such as baseline='spline' or 'weibull'.",
            )
        if self.timing.cure_time is not None:
            raise RefusalError(
                "cure_is_observed",
                "mixture=False is for a cure that is not observed, so it needs cure_time=None. For "
                "a hazard that ends at a known time, make that the last of a spline's knots=.",
            )

    def _has(self, argument: str) -> bool:
        if argument == "periods":
            return bool(self.periods)
        return self.per_row.get(argument) is not None

    @property
    def prefers_grouped(self) -> bool:
        return self.prior is not None or any(map(self._has, _LIKELIHOODS_FOR))

    @property
    def life_table(self) -> LifeTable | None:
        background = self.per_row.get("background")
        return background if isinstance(background, LifeTable) else None

    def select_rows(
        self,
        frame: pd.DataFrame,
        outcome: Mapping[str, Expression],
        variables: Mapping[str, Expression],
    ) -> RowSelection:
        per_row, also_needed = dict(self.per_row), []
        if self.life_table is not None:
            # The study looks the hazards up, once it knows the window of each event.
            per_row["background"], also_needed = None, self.life_table.columns_in(frame)
        # Without cure, an event at the cure time is only censored. That biases no ratio, so the
        # fit goes ahead, and only the risk by that time is refused.
        timing = self.timing if self.cure else replace(self.timing, is_inclusion_stated=True)
        rules = Rules(timing, self.missing, is_for_model=True, is_step=self.baseline == "step")
        source = read_source(frame, outcome, variables, per_row, self.subset, also_needed)
        return select_rows(source, rules)


def per_row_options(given: Mapping[str, Any]) -> dict[str, Any]:
    """Those of some arguments that have a value for each row, which a cure time may have."""
    options = {name: given.get(name) for name in COLUMNS}
    return options if has_value_for_each_row(given["cure_time"]) else options | {"cure_time": None}


def _choose_prior(penalty: Any, prior_df: Any) -> Prior | None:
    is_number = isinstance(prior_df, numbers.Real) and not isinstance(prior_df, bool)
    if not (is_number and 0 < prior_df < np.inf):
        raise RefusalError(
            "bad_argument", f"prior_df must be a number above 0, such as 2, not {prior_df!r}."
        )
    if penalty is None:
        if prior_df != DEFAULT_PRIOR_DF:
            raise RefusalError(
                "no_effect_alone",
                "prior_df has no effect without a penalty. Pass penalty='logf' too.",
            )
        return None
    check_choice("penalty", penalty, PENALTIES)
    return Prior(penalty, float(prior_df))


def checked_labels(labels: Any) -> dict[str, str]:
    if labels is None:
        return {}
    if not hasattr(labels, "items"):
        raise WrongTypeError("labels must be a mapping, such as {'bmi': 'Body-mass index'}.")
    checked: dict[str, str] = {}
    for name, words in labels.items():
        if hasattr(words, "items"):
            checked |= checked_labels({f"{name}={python_value(k)}": v for k, v in words.items()})
        elif pd.api.types.is_list_like(words):
            raise WrongTypeError(
                f"The label of {name!r} must be text, or a mapping from each level to its words, "
                "such as {0: 'no', 1: 'yes'}."
            )
        else:
            checked[str(name)] = str(words)
    return checked


def capture_scope(eval_env: Any) -> Mapping[str, Any]:
    """The names that a formula may use. Call this directly from the public function."""
    if isinstance(eval_env, Mapping):
        return eval_env
    scope: Mapping[str, Any] = EvalEnvironment.capture(eval_env, reference=2).namespace
    return scope


def study_from_formula(
    formula: str, latency: str | None, data: Any, scope: Mapping[str, Any], options: Options
) -> Study:
    parsed, frame = parse_formula(formula), snapshot(as_frame(data))
    terms = {
        "incidence": parsed.terms,
        "latency": parsed.terms if latency is None else parse_latency(latency),
    }
    if not parsed.terms:
        raise RefusalError(
            "no_terms", "The incidence part has no terms. Write '~ 1' for an intercept alone."
        )
    parts = {role: Expression.resolve(code, frame, scope) for role, code in parsed.outcome.items()}
    codes = dict.fromkeys(code for part in terms.values() for term in part for code in term)
    variables = {code: Expression.resolve(code, frame, scope) for code in codes}
    selection = options.select_rows(frame, parts, variables)
    factors = selection.kept.factors
    designs = {
        part: design_from_terms(listing, factors, has_baseline=part == "latency")
        for part, listing in terms.items()
    }
    outcome = OutcomeDefinition.of(parsed.left, parts, selection.kept.rows.table)
    coded, rows = Terms(designs, factors, from_formula=True), selection.kept.rows
    coded = with_periods(coded, options.periods, rows, leaves_latency=latency is None)
    study = assemble(outcome, coded, selection, options)
    return replace(study, formula=formula)


def assemble(
    outcome: OutcomeDefinition, terms: Terms, selection: RowSelection, options: Options
) -> Study:
    """Choose the likelihood, and put the study together."""
    kept, rows = selection.kept, selection.kept.rows
    counts = kept.counts | count_times_and_clusters(rows, options.timing.tail_start)
    per_time, name = events_per_time(rows, options.timing.tail_start, counts), options.likelihood
    findings, size = list(selection.findings), len(rows.table.frame)
    if name == "auto":
        name = (GROUPED if per_time >= COARSE or options.prefers_grouped else GHOST).name
        if name == GHOST.name and options.baseline == "step" and (why := too_hidden(rows)):
            name = GROUPED.name
            findings += why
    elif per_time >= COARSE and options.baseline == "step" and not LIKELIHOODS[name].for_tied_times:
        message = (
            f"likelihood={name!r} assumes exact times, but there are {per_time:.2f} events per "
            "distinct event time. On coarse times it is biased however large the sample. Use "
            "likelihood='auto' or 'grouped'."
        )
        findings.append(Finding(CoarseTimesWarning, message, code="coarse_times"))
    heap = heap_at_cure_time(kept.timing, rows.cure_time, rows.exit, rows.later_event)
    study = Study(
        outcome=outcome,
        timing=selection.rules.timing,
        unsettled_events=0 if options.timing.is_inclusion_stated else heap,
        likelihood=name,
        likelihood_is_auto=options.likelihood == "auto",
        terms=terms,
        sources={key: source_of(v) for key, v in options.per_row.items() if v is not None},
        weighted=rows.is_weighted,
        counts=counts,
        findings=tuple(findings),
        observations=rows,
        prior=options.prior,
        tally=kept.tally,
        undated_rows_dropped=options.missing == "auto" and bool(kept.gaps.only_exit.size),
        spline_df=options.spline_df,
        life_table=options.life_table,
        labels=checked_labels(options.labels),
        origin=(rows.table.positions, size) if len(rows) < size else None,
    )
    study = study.with_form(options.mixture, options.given_knots)
    study = (study if options.cure else study.without_cure()).with_baseline(options.baseline)
    study = with_likelihood_for_strata(study)
    is_exact, findings = study.is_smooth and study.likelihood == "continuous", []
    if is_exact and study.has_late_entry and has_rounded_times(rows):
        message = (
            f"There are {per_time:.2f} events per distinct event time, and entry is delayed. "
            "Taking such times as exact biases a smooth baseline. If they are rounded, pass "
            "likelihood='grouped'."
        )
        findings.append(Finding(CoarseTimesWarning, message, code="coarse_times"))
    findings += background_findings(study)
    if study.timing.cure_time is None or "background" in study.sources:
        findings += findings_of_rounded_censoring(study.rows, study.rounding)
    # This is checked here, and not with the cohort, so that refits do not repeat it.
    findings += follow_up_findings(study)
    return replace(study, findings=(*study.findings, *findings)) if findings else study


def too_hidden(rows: Rows) -> list[Finding]:
    """The ghost likelihood is the steadier, but it is biased once most events are hidden."""
    if rows.entry.max() <= 0 or not (share := share_of_events_hidden(rows)) > _MOST_HIDDEN:
        return []
    words = f"Delayed entry hides about {share:.0%} of the events, so the likelihood is grouped."
    return [Finding(Remark, words, code="most_events_hidden")]


def over_shared_period(build: Callable[[Options], Study], options: Options) -> Study:
    """Build a study, and if a group is seen only late, build it again from that time."""
    study = build(options)
    if (late := late_group_of(study)) is None:
        return study
    study, remark = from_shared_start(
        late, options.timing, lambda timing: build(replace(options, timing=timing))
    )
    return replace(study, findings=(remark, *study.findings))


def _timed_events(rows: Rows, tail_start: float | None) -> Bools:
    return rows.event if tail_start is None else rows.event & (rows.exit <= tail_start)


def count_times_and_clusters(rows: Rows, tail_start: float | None) -> dict[str, int]:
    timed = _timed_events(rows, tail_start)
    after = None if rows.event_after is None else rows.event_after[timed]
    counts = {"event_times": len(jump_times(rows.exit[timed], after))}
    if rows.clusters is not None:
        counts["clusters"] = int(rows.clusters.max()) + 1
    return counts


def events_per_time(rows: Rows, tail_start: float | None, counts: Mapping[str, int]) -> float:
    events = rows.frequency[_timed_events(rows, tail_start)].sum()
    return float(events / max(counts["event_times"], 1))


def study_from_arrays(endog: Any, exog: Any, exog_latency: Any, options: Options) -> Study:
    matrices = read_matrices(endog, exog, exog_latency)
    selection = options.select_rows(matrices.frame, matrices.outcome, matrices.variables)
    terms = Terms(matrices.designs, selection.kept.factors, from_formula=False)
    terms = with_periods(terms, options.periods, selection.kept.rows, leaves_latency=False)
    outcome = OutcomeDefinition.of_arrays(has_entry="entry" in matrices.outcome)
    return assemble(outcome, terms, selection, options)
