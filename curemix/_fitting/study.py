"""Everything that defines a model: its options, its terms and its rows."""

from collections.abc import Collection, Hashable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from .._curves.by_period import ObjectiveByPeriod
from .._curves.form import Choices, Form
from .._curves.forms import form_named
from .._curves.likelihood.cohort import Cohort, RankError
from .._curves.likelihood.objective import Likelihood, Objective
from .._curves.likelihood.penalties import Prior
from .._curves.smooth.cohort import event_windows
from .._curves.step.likelihood import LIKELIHOODS
from .._data.by_stratum import count_by_stratum, periods_seen
from .._data.formulas.design import PARTS, TermKey, Terms
from .._data.formulas.factors import Factor
from .._data.formulas.outcome import OutcomeDefinition
from .._data.life_table import LifeTable
from .._data.period_pieces import END_OF_PIECE, changes_at, cut_rows
from .._data.rows import OFFSETS, Rows
from .._data.strata import Strata
from .._data.subjects import (
    key_of_subjects,
    smallest_by_subject,
)
from .._data.tally import Tally
from .._data.times import EXACT, Rounding, Timing
from .._messages import Finding
from .._typing import Floats, Ints
from ..exceptions import RefusalError
from .collinear import why_collinear
from .knots import Knots, degrees_of_freedom, knots_by_stratum
from .rounding import has_rounded_times, refuse_recoded_zeros, rounding_of_events

DEFAULT_SPLINE_DF = 3
_LARGE_CLUSTER = 5


@dataclass(frozen=True)
class Study:
    """A model before it is fitted. The solver's arrays are built from it when first needed.

    Attributes
    ----------
    outcome : OutcomeDefinition
        The left side of the formula, or the condition of a competing cause.
    sources : dict
        For each per-row argument that was given, its column, or "" if it was an array.
    weighted : bool
        Whether there are sampling weights other than 1.
    observations : Rows or None
        None once the data have been removed. Use `rows` wherever the data are needed.
    origin : tuple or None
        If rows were dropped, the positions of the others in the user's table, and its length.
    formula : str or None
        As the user wrote it, unless terms have been dropped since.
    labels : dict
        The user's words for columns and terms.
    last_times_removed, risk_origin_removed, changing_columns_removed
        The `last_times`, `risk_origin` and `changing_columns` of data that have been removed.
    strata_removed : tuple or None
        Likewise `strata`, `by_stratum` and `strata_seen`.
    subjects_key : int
        A number that studies of the same subjects share. It is kept because saving leaves out the
        index and the columns from which it is made.
    tally : Tally or None
        Why each row of the user's table was dropped. Like those rows, it is not saved.
    undated_rows_dropped : bool
        Whether rows without an exit were dropped unasked. They may be cases of a competing cause.
    unsettled_events : int
        Without cure, the events at exactly the cure time, if the user has not said whether they
        count.
    rounding : Rounding
        For a smooth baseline, the window that a recorded event time stands for.
    mixture : bool
        False only for the non-mixture cure model, and so True without cure.
    """

    outcome: OutcomeDefinition
    timing: Timing
    likelihood: str
    terms: Terms
    sources: dict[str, str]
    weighted: bool
    counts: dict[str, int]
    findings: tuple[Finding, ...]
    observations: Rows | None
    prior: Prior | None = None
    origin: tuple[Ints, int] | None = None
    formula: str | None = None
    labels: dict[str, str] = field(default_factory=dict)
    likelihood_is_auto: bool = False
    last_times_removed: tuple[float, float] = (np.inf, np.inf)
    tally: Tally | None = None
    baseline: str = "step"
    spline_df: int = DEFAULT_SPLINE_DF
    life_table: LifeTable | None = None
    rounding: Rounding = EXACT
    risk_origin_removed: float = 0.0
    undated_rows_dropped: bool = False
    unsettled_events: int = 0
    changing_columns_removed: tuple[Hashable, ...] = ()
    subjects_key: int = 0
    strata_removed: tuple[Strata, pd.DataFrame, pd.DataFrame] | None = None
    mixture: bool = True
    given_knots: Knots | None = None

    def __post_init__(self) -> None:
        if not self.subjects_key and self.observations is not None:
            object.__setattr__(self, "subjects_key", key_of_subjects(self.observations.table))

    @property
    def has_data(self) -> bool:
        return self.observations is not None

    @cached_property
    def rows(self) -> Rows:
        """The observations, with the designs of these terms."""
        designs = dict(zip(PARTS, self.terms.layout.split(self.matrix), strict=True))
        return replace(self._observed, designs=designs)

    @property
    def _observed(self) -> Rows:
        if self.observations is None:
            raise RefusalError(
                "data_removed",
                "This needs the data, which remove_data() has removed. The summary, Wald tests "
                "and predictions for new data still work.",
            )
        return self.observations

    @cached_property
    def last_times(self) -> tuple[float, float]:
        """The time of the last event, and the end of follow-up."""
        if (rows := self.observations) is None:
            return self.last_times_removed
        return float(rows.exit[rows.event].max()), float(rows.exit.max())

    @cached_property
    def risk_origin(self) -> float:
        """The time from which risks count. With delayed entry, none is a risk "ever"."""
        if self.observations is None:
            return self.risk_origin_removed or self.timing.start_time or 0.0
        return self.form.origin_of_risks(self.rows, self.timing.start_time)

    @cached_property
    def changing_columns(self) -> tuple[Hashable, ...]:
        """The covariates and offsets that change between the rows of some subject."""
        if (rows := self.observations) is None:
            return self.changing_columns_removed
        offsets = filter(None, (self.sources.get(name) for name in OFFSETS))
        columns = dict.fromkeys([*self.terms.columns, *offsets])
        return tuple(column for column in columns if _changes(rows, column))

    @property
    def strata(self) -> Strata | None:
        if self.observations is None:
            return self.strata_removed and self.strata_removed[0]
        return self.observations.stratification

    @property
    def has_matched_sets(self) -> bool:
        return self.strata is not None and self.strata.are_matched_sets

    @cached_property
    def by_stratum(self) -> pd.DataFrame:
        return self.strata_removed[1] if self.strata_removed else count_by_stratum(self._observed)

    @cached_property
    def strata_seen(self) -> pd.DataFrame:
        return self.strata_removed[2] if self.strata_removed else periods_seen(self._observed)

    def without_data(self) -> "Study":
        strata = self.strata
        return replace(
            self,
            observations=None,
            origin=None,
            tally=None,
            findings=(),
            last_times_removed=self.last_times,
            risk_origin_removed=self.risk_origin,
            changing_columns_removed=self.changing_columns,
            strata_removed=(strata, self.by_stratum, self.strata_seen) if strata else None,
        )

    @property
    def for_tied_times(self) -> bool:
        return LIKELIHOODS[self.likelihood].for_tied_times

    @property
    def form(self) -> Form:
        return form_named(self.baseline, self.mixture)

    @property
    def is_smooth(self) -> bool:
        """Only the building of a model and the words of a report need this."""
        return self.baseline != "step"

    @property
    def has_time_ratios(self) -> bool:
        return self.form.has_time_ratios

    @property
    def has_cure_knot(self) -> bool:
        return self.baseline == "spline" and not self.mixture

    @property
    def has_late_entry(self) -> bool:
        if self.observations is None:
            return self.outcome.entry is not None
        return bool(self.observations.first_entry.max() > 0)

    @cached_property
    def _likelihood(self) -> Likelihood:
        spline = self.spline_df, knots_by_stratum(self.given_knots, self.rows)
        choices = Choices(self.likelihood, self.timing.start_time, self.rounding, *spline)
        return self.form.likelihood(self.rows, choices)

    @cached_property
    def matrix(self) -> Floats:
        """Both designs side by side."""
        return self.terms.matrix(self._observed.values, len(self._observed))

    @cached_property
    def _cut(self) -> "tuple[Study, Ints] | None":
        if not self.terms.has_periods or END_OF_PIECE in self._observed.values:
            return None
        pieces, row = cut_rows(self._observed, changes_at(self.matrix, self.terms.schedule))
        return replace(self, observations=pieces), row

    @property
    def in_pieces(self) -> "Study":
        """The study as the solver sees it, with its rows cut where a term's periods end."""
        return self._cut[0] if self._cut else self

    @property
    def row_of_piece(self) -> Ints:
        return self._cut[1] if self._cut else np.arange(len(self._observed))

    def by_row(self, values: Floats) -> Floats:
        """Put values (..., n) for the `sorted_cohort` in order, adding up each row's pieces."""
        values = self.sorted_cohort.unsorted(values)
        if not self._cut:
            return values
        return np.add.reduceat(values, np.unique(self.row_of_piece, return_index=True)[1], axis=-1)

    @cached_property
    def sorted_cohort(self) -> Cohort:
        if self._cut:
            return self.in_pieces.sorted_cohort
        try:
            return self._likelihood.prepare(self.rows, self.timing.tail_start)
        except RankError as error:
            raise RefusalError("collinear", why_collinear(error, self.terms, self.counts)) from None

    @property
    def unpenalised(self) -> Objective:
        cohort, likelihood = self.sorted_cohort, self.in_pieces._likelihood
        if self.terms.has_periods:
            return ObjectiveByPeriod(cohort, likelihood, schedule=self.terms.schedule)
        return Objective(cohort, likelihood)

    @cached_property
    def objective(self) -> Objective:
        if self.prior is None:
            return self.unpenalised
        penalties = self.prior.penalties(self.in_pieces.rows, self.sorted_cohort)
        return replace(self.unpenalised, penalties=penalties)

    def columns_read(self) -> list[Hashable]:
        """The columns of the user's table that the study uses, but for those that name people."""
        if self.observations is None:
            return []
        frame = self.observations.table.frame
        if not self.terms.from_formula:
            return list(frame.columns)
        sources = {name: column for name, column in self.sources.items() if name != "id"}
        # Small clusters are women or families, where large ones are places.
        if self.counts["used"] < _LARGE_CLUSTER * self.counts.get("clusters", 0):
            sources.pop("groups", None)
        # Matched sets name people too, and have no columns.
        sources.pop("strata", None)
        columns = [*self.terms.columns, *self.outcome.stated_columns, *sources.values()]
        columns += self.strata.columns if self.strata else []
        return columns + (self.life_table.columns_in(frame) if self.life_table else [])

    def without(self, keys: Collection[TermKey], parts: Collection[str] = PARTS) -> "Study":
        """The study without some terms, on the same rows."""
        return replace(self._with_terms(self.terms.without(keys, parts)), formula=None)

    def without_cure(self) -> "Study":
        """The ordinary model on the same rows, with the incidence terms."""
        if not self.terms.has_cure:
            return self
        if self.timing.tail_start is not None:
            raise RefusalError(
                "needs_cure", "tail_start needs a cure, with which the tail ends. Fit without it."
            )
        if self.prior is not None and self.prior.penalty == "firth":
            raise RefusalError(
                "needs_cure", "Firth's penalty is for the odds of a cure model. Use penalty='logf'."
            )
        study = self._with_terms(self.terms.without_cure()).with_form(True, self.given_knots)
        if self.strata and self.timing.cure_time is None:
            # No stratum's follow-up ends with its own last event any more.
            rows = replace(study._observed, cure_time=study._observed.last_cure_time)
            study = replace(study, observations=rows, counts=self.counts | rows.count_outcomes())
        return replace(
            study,
            # Without cure there are no ghosts, and the two likelihoods for exact times are one.
            likelihood="continuous" if self.likelihood == "ghost" else self.likelihood,
            findings=tuple(finding for finding in study.findings if not finding.is_about_cure),
        )

    def with_form(self, mixture: bool, knots: Knots | None) -> "Study":
        """The mixture or the non-mixture model. Any ``knots`` decide the size of its spline."""
        spline_df = degrees_of_freedom(knots, mixture) if knots else self.spline_df
        return replace(self, mixture=mixture, given_knots=knots, spline_df=spline_df)

    def with_baseline(self, baseline: str) -> "Study":
        """The same rows and terms with another baseline, and a likelihood that suits it."""
        rows, timing, likelihood = self._observed, self.timing, self.likelihood
        has_background = "background" in self.sources
        if baseline == "step":
            if has_background:
                raise RefusalError(
                    "needs_smooth_baseline",
                    "background= needs a smooth baseline, such as baseline='weibull', and Cox's "
                    "model has a step baseline.",
                )
            return replace(self, baseline=baseline, rounding=EXACT, given_knots=None)
        if timing.tail_start is not None:
            raise RefusalError(
                "needs_step_baseline",
                "tail_start is for the step baseline: a smooth one has its own tail.",
            )
        if (
            form_named(baseline, self.mixture).has_time_ratios
            and timing.cure_time
            and self.terms.has_cure
        ):
            raise RefusalError(
                "time_ratios_with_cure_time",
                f"baseline={baseline!r} stretches time, which a fixed cure_time does not allow. "
                "Use baseline='spline'.",
            )
        if self.likelihood_is_auto and (timing.cure_time is None or has_background):
            needs_windows = rows.undated.any() or has_rounded_times(rows)
            likelihood = "grouped" if needs_windows else "continuous"
        elif self.likelihood_is_auto and self.strata is not None and has_rounded_times(rows):
            # Small strata may have made the step baseline's likelihood the continuous one.
            likelihood = "grouped"
        if timing.cure_time is None:
            # A smooth baseline goes on after the last event, so nobody counts as cured.
            rows = replace(rows, cure_time=np.inf)
        rounding = rounding_of_events(rows) if likelihood == "grouped" else EXACT
        refuse_recoded_zeros(rows, rounding)
        if self.life_table is not None:
            windows = event_windows(rows, rounding)
            hazards = self.life_table.hazard_over(rows.table, *windows, rows.event)
            rows = rows.with_options(background=hazards)
        return replace(
            self,
            baseline=baseline,
            likelihood="continuous" if likelihood == "ghost" else likelihood,
            rounding=rounding,
            observations=rows,
            counts=self.counts | rows.count_outcomes(),
        )

    def _with_terms(self, terms: Terms) -> "Study":
        values = {name: self._observed.values[name] for name in terms.factors}
        rows = replace(self._observed, values=values)
        findings = tuple(f for f in self.findings if set(f.terms) <= terms.factors.keys())
        return replace(self, terms=terms, findings=findings, observations=rows)


def _changes(rows: Rows, column: Hashable) -> bool:
    if rows.subjects is None:
        return False
    codes = pd.factorize(rows.table[column])[0].astype(float)
    return bool((codes != smallest_by_subject(rows.subjects, codes)).any())


def factor_of(studies: Sequence[Study], column: Hashable) -> Factor | None:
    """The categorical factor that any of the studies makes of this very column."""
    factors = (factor for study in studies for factor in study.terms.factors.values())
    return next((f for f in factors if f.levels and f.expression.is_labels_of(column)), None)
