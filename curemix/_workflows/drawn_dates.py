"""Multiple imputation of the dates of events that are known only to lie in a window."""

import inspect
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._curves.curve import Curve, time_axis
from .._curves.likelihood.stopping import Settings
from .._data.causes import as_roles, competing_parts, competing_positions
from .._data.follow_up import Outcome, close_windows, flags_where_known
from .._data.formulas.expressions import Expression
from .._data.formulas.parsing import parse_formula
from .._data.per_row import read_subset
from .._data.rows import Covariates
from .._data.strata import names_of_columns
from .._data.table import Table, as_frame
from .._data.times import Timing, commonest_gap, snap
from .._fitting.building import Options, capture_scope, study_from_formula
from .._fitting.checks import undated_in_groups
from .._fitting.competing import competing_studies, read_causes
from .._fitting.new_data import covariates_in
from .._fitting.study import DEFAULT_SPLINE_DF, Study
from .._inference.analysis import prefix_for
from .._messages import Finding, check_count, warn
from .._models.model import CurePH
from .._parallel import in_steps, showing_progress
from .._typing import Floats, Ints
from ..exceptions import RefusalError
from .date_chances import NO_POSITION, CauseModel, Spans, UndatedEvents, draw_positions

_DRAWS_PER_TABLE, _MOST_TABLES = 2, 2000
# The model must cover the whole of every window, and drawn dates are tied with others.
_FOR_DRAWING: dict[str, Any] = {
    "start_time": None,
    "tail_start": None,
    "entry_lag": 0,
    "likelihood": "grouped",
    "baseline": "step",
    "spline_df": DEFAULT_SPLINE_DF,
    "knots": None,
    "mixture": True,
    "background": None,
}


def impute_dates(
    formula: str,
    data: Any,
    *,
    event_after: str,
    cure_time: Any,
    latency: str | None = None,
    competing: str | Mapping[str, str] | None = None,
    prepare: Callable[[pd.DataFrame], Any] | None = None,
    m: int = 20,
    rng: Any = None,
    progress: bool = True,
    **options: Any,
) -> list[pd.DataFrame]:
    """Draw dates for undated events from the fitted model, several times over.

    Analyse each table as if it were complete, and combine the results with `pool`. That allows a
    competing cause, a lag, a start time or a change of exposure within a window.

    Parameters
    ----------
    formula, cure_time, latency
        As in `cureph`, with every term that the analyses will use. The exit must be a column.
    data : DataFrame
        It is never changed. A row with a missing covariate, or outside ``subset``, is dated
        as an average subject's.
    event_after : str
        The column with the start of each window, as in `cureph`, for events of any cause.
    competing : str or dict, optional
        One competing cause, or several by name, as in `competing_risks`. Each event is dated by
        the model of its own cause, which has the same incidence terms, and none for latency.
    prepare : callable, optional
        Your function from ``data`` to the model's rows, such as a call of `split_at_exposure`. It
        needs ``id=``, the column that names each row of ``data`` and each of its pieces.
    m : int
        The number of tables.
    rng : int or numpy.random.Generator, optional
    progress : bool
        Show a progress bar if the work takes over two seconds.
    **options
        Other options of `cureph`, with columns given by name.
        ``start_time``, ``tail_start``, ``entry_lag``, ``likelihood`` and
        ``baseline`` are not used, since a date may fall anywhere in its window.

    Returns
    -------
    list of DataFrame
        Copies of ``data`` in which every window has given way to a drawn exit.
    """
    check_count("m", m, 1, _MOST_TABLES)
    scope, rng = capture_scope(options.pop("eval_env", 0)), np.random.default_rng(rng)
    arguments = inspect.signature(CurePH.from_formula).bind(
        formula, data, cure_time=cure_time, latency=latency, **options | _FOR_DRAWING
    )
    arguments.apply_defaults()
    chosen, frame, id = Options.of(arguments.arguments), as_frame(data), options.get("id")
    if prepare is not None and not isinstance(id, str):
        raise RefusalError(
            "needs_id", "prepare= needs id=, the column that tells the subjects apart."
        )
    columns, per_row = frame.columns, [v for v in chosen.per_row.values() if v is not None]
    strata = chosen.per_row["strata"]
    if not all(isinstance(v, str) or (v is strata and names_of_columns(v, frame)) for v in per_row):
        raise RefusalError(
            "needs_column_names",
            "Here weights, offsets, groups, strata and id must be the names of columns.",
        )
    is_used = np.ones(len(frame), dtype=bool)
    if chosen.subset is not None:
        is_used = read_subset(chosen.subset, frame)
    chosen = replace(chosen, subset=None)
    if prepare is not None and id not in columns:
        frame = frame.assign(**{str(id): np.arange(len(frame))})
    causes = [] if competing is None else read_causes(competing)
    codes = parse_formula(formula).outcome | as_roles({c.name: c.condition for c in causes})
    undated = Undated.of(
        frame, codes, scope, event_after, chosen.timing, chosen.per_row["cure_time"], id
    )

    def studies_with(dates: Floats) -> list[Study]:
        table = undated.with_dates(dates)[is_used]
        rows = table if prepare is None else prepare(table)
        first = study_from_formula(formula, latency, rows, scope, chosen)
        return [first, *competing_studies(first, causes, scope)]

    # A subject's path is what becomes of her row when she stays to the end of her window.
    longest = Table(undated.with_dates(undated.stop))
    owner = np.flatnonzero(is_used[undated.rows])
    pieces = longest.take(undated.rows[owner])
    if prepare is not None:
        pieces = Table(as_frame(prepare(longest.frame[is_used])))
        owner = pd.Index(longest.raw(id)[undated.rows]).get_indexer(pieces.raw(id))
        pieces, owner = pieces.where(owner >= 0), owner[owner >= 0]
    paths = Paths(pieces, owner, *(_times(pieces, codes.get(r), scope) for r in ("entry", "exit")))

    dates, tables = undated.first_dates(rng), []
    if len(dates):
        warn(_if_few_are_dated(studies_with(dates), undated, np.flatnonzero(is_used)))
    with showing_progress("Drawing dates", progress):
        for _ in in_steps(range(m)):
            for _ in in_steps(range(_DRAWS_PER_TABLE if len(dates) else 0)):
                studies = studies_with(dates)
                dates = undated.redrawn(studies, _perturbed_fits(studies, rng), paths, rng)
            tables.append(undated.with_dates(dates).iloc[:, : len(columns)])
    return tables


def _if_few_are_dated(
    studies: Sequence[Study], undated: "Undated", used: Ints
) -> Iterator[Finding]:
    """Later fits see a date for every event, so this is the last chance to check."""
    for study in studies:
        rows, source = study.rows, study.sources.get("id")
        if source:
            is_drawn = rows.table.raw(source).isin(undated.frame[source].iloc[undated.rows])
        else:
            is_drawn = np.isin(used[rows.table.positions], undated.rows)
        marked = rows.with_options(event_after=np.where(is_drawn & rows.event, 0.0, np.nan))
        for finding in undated_in_groups(replace(study, observations=marked)):
            yield finding._replace(words=prefix_for(study) + finding.words)


def _times(table: Table, code: str | None, scope: Mapping[str, Any]) -> Floats:
    if code is None:
        return np.full(len(table), -np.inf)
    expression = Expression.resolve(code, table.frame, scope)
    return table.numbers(expression.series(table), expression.title)


def _perturbed_fits(studies: Sequence[Study], rng: np.random.Generator) -> list[Curve]:
    """Random weights make each fit a draw from what the data leave uncertain."""
    rows, units = studies[0].rows, studies[0].rows.units()
    codes = np.arange(len(rows)) if units.codes is None else units.codes
    copies = np.ones(codes.max() + 1)
    copies[codes] = units.copies
    weights, models = rows.option("weights", 1.0) * rng.gamma(copies, 1 / copies)[codes], []
    for study in studies:
        study = replace(study, observations=study.rows.with_options(weights=weights))
        found = study.objective.maximise(Settings(tol=1e-3))
        models.append(found.last.curve)
    return models


@dataclass(frozen=True)
class Paths:
    """The ``pieces`` of the undated subjects' follow-up, each with the number of its ``owner``."""

    pieces: Table
    owner: Ints
    entry: Floats
    exit: Floats


@dataclass(frozen=True)
class Undated:
    """The ``rows`` of a ``frame`` with an event of some ``cause`` in (``start``, ``stop``].

    ``dated`` has the sorted times of each cause's dated events. ``unit`` is the commonest gap
    between recorded times. ``open_stop`` is the last moment before the cure time.
    """

    frame: pd.DataFrame
    exit_column: Any
    rows: Ints
    cause: Ints
    start: Floats
    stop: Floats
    dated: Sequence[Floats]
    unit: float
    open_stop: Floats

    @classmethod
    def of(
        cls,
        frame: pd.DataFrame,
        codes: Mapping[str, str],
        scope: Mapping[str, Any],
        event_after: str,
        timing: Timing,
        cure_column: str | None,
        id: Any,
    ) -> "Undated":
        table, of_exit = Table(frame), Expression.resolve(codes["exit"], frame, scope)
        if not (of_exit.is_column and isinstance(event_after, str)):
            raise RefusalError(
                "needs_column_names",
                "The exit and event_after must be columns, so that they can be set.",
            )
        entry, exit = (_times(table, codes.get(role), scope) for role in ("entry", "exit"))
        after = table.numbers(table[event_after], f"Column {event_after!r}")
        # A row whose outcome is missing stays as it is, for the model to drop and count.
        after = np.where(
            Expression.resolve(codes["event"], frame, scope).missing(table), np.nan, after
        )
        conditions = list(competing_parts(codes).values())
        causes = [
            flags_where_known(Expression.resolve(code, frame, scope), table, role)
            for role, code in [("event", codes["event"]), *(("competing", c) for c in conditions)]
        ]
        cause = competing_positions(causes[0], causes[1:], conditions, table)
        ended = np.logical_or.reduce(causes)
        is_piece = isinstance(id, str) and table.raw(id).duplicated(keep=False).to_numpy()
        cure_time: Floats | float = timing.cure_time or np.inf
        if cure_column is not None:
            cure_time = table.numbers(table[cure_column], f"Column {cure_column!r}")
            # The model drops a row without a cure time, so she needs no date.
            after = np.where(np.isnan(cure_time), np.nan, after)
            timing = timing.with_cure_times(cure_time[~np.isnan(cure_time)])
        outcome = Outcome(entry, entry, exit, after, ended, ended)
        stop = close_windows(outcome, after, table, timing, cure_time, is_piece)
        last_counted = timing.last_counted_at(cure_time)
        # A window after the cure time needs no draw, since its subject is cured at any date.
        rows = np.flatnonzero(~np.isnan(after) & (stop <= last_counted))
        dated = [np.sort(exit[c & np.isnan(after) & (exit <= last_counted)]) for c in causes]
        unit = commonest_gap(np.concatenate([entry, exit, after]))
        cleared = frame.copy()
        cleared[of_exit.columns[0]], cleared[event_after] = exit, np.nan
        return cls(
            cleared,
            of_exit.columns[0],
            rows,
            cause[rows],
            after[rows],
            stop[rows],
            dated,
            unit,
            np.broadcast_to(np.nextafter(cure_time, 0), len(exit))[rows],
        )

    def with_dates(self, dates: Floats) -> pd.DataFrame:
        table = self.frame.copy()
        table.iloc[self.rows, table.columns.get_loc(self.exit_column)] = dates
        return table

    def _dated_within(self) -> tuple[Ints, Ints]:
        """For each window, the first of its dated events among all of them, and their number."""
        own = self.cause, np.arange(len(self.cause))
        first, stop = (
            np.array([np.searchsorted(times, ends, "right") for times in self.dated])[own]
            for ends in (self.start, self.stop)
        )
        of_earlier_causes = np.cumsum([0, *map(len, self.dated)])
        return first + of_earlier_causes[self.cause], stop - first

    def first_dates(self, rng: np.random.Generator) -> Floats:
        """One of the dated events in each window, or failing that, any time on the data's grid."""
        (first, number), chance = self._dated_within(), rng.random(len(self.rows))
        # An open window stops just short of the cure time, which must not be drawn.
        rounding = np.where(self.stop == self.open_stop, -1e-6, 1e-6)
        steps = np.floor((self.stop - self.start) / self.unit + rounding)
        uniform = self.start + self.unit * np.floor(1 + chance * steps)
        dates = np.where(steps > 0, np.minimum(uniform, self.stop), (self.start + self.stop) / 2)
        picked = (first + chance * number).astype(int)[number > 0]
        dates[number > 0] = np.concatenate(self.dated)[picked]
        return dates

    def redrawn(
        self,
        studies: Sequence[Study],
        models: Sequence[Curve],
        paths: Paths,
        rng: np.random.Generator,
    ) -> Floats:
        """Draw each date by her chance of her cause at each time, having had none before."""
        times = time_axis(models).times
        covariates, is_complete = covariates_in(studies, paths.pieces, {})
        pieces = (snap(ends[is_complete], times) for ends in (paths.entry, paths.exit))

        def spans(owner: Ints, *ends: Floats) -> Spans:
            return Spans(owner, *(np.searchsorted(times, each, "right") for each in ends))

        events = UndatedEvents(
            times,
            list(map(CauseModel, models, covariates, map(_average, studies))),
            self.cause,
            windows=spans(np.arange(len(self.rows)), snap(self.start, times), self.stop),
            pieces=spans(paths.owner[is_complete], *pieces),
        )
        dates, has_dated = self.first_dates(rng), self._dated_within()[1] > 0
        drawn = draw_positions(events, rng)
        return np.where(has_dated & (drawn != NO_POSITION), times[drawn - 1], dates)


def _average(study: Study) -> Covariates:
    """A subject with the mean covariates, in the largest stratum if there are any."""
    every = study.rows.covariates
    arrays = every.incidence, every.latency, every.offset, every.latency_offset
    mean = Covariates(*(each.mean(axis=0, keepdims=True) for each in arrays))
    if every.stratum is None:
        return mean
    return replace(mean, stratum=np.array([np.bincount(every.stratum).argmax()]))
