"""Subjects whom a model was not fitted on, with their follow-up, so that it can be checked."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._data.causes import as_roles, competing_parts, ending_in
from .._data.diagnose import diagnose
from .._data.drop import Kept, Rules, drop_rows
from .._data.follow_up import read_flags
from .._data.formulas.expressions import Expression
from .._data.formulas.factors import Factor, undefined
from .._data.formulas.outcome import OutcomePart
from .._data.read import Source, read_source
from .._data.rows import Rows
from .._data.table import Table, as_frame
from .._data.times import HOW_TO_GIVE_ROUNDED_TIMES, Timing
from .._messages import Finding, Remark, counted, suggestion
from ..exceptions import NotApplicableError, RefusalError
from .study import Study

# What to put in the column of each option, if the new subjects have no use for that option.
_IF_NOT_NEEDED = {
    "id": "If each subject has one row, number the rows in it.",
    "groups": "If the subjects are independent, give each a label of her own in it.",
    "weights": "If the new subjects need no weights, fill it with 1.",
    "freq_weights": "If each row is one subject, fill it with 1.",
    "event_after": "If every event has a date, fill it with NaN.",
}
# These are not read as options: the fit has its own strata, and its own life table.
_SETTLED_BY_THE_FIT = ("strata", "background")


@dataclass(frozen=True)
class NewSubjects:
    """The rows of a new table that can be used.

    Attributes
    ----------
    rows : Rows
        They have no designs. Any competing causes are marked in them.
    by_cause : list of Rows
        The same rows, with each cause in turn as the event.
    counts : dict
        The subjects who are used, and those who were dropped for each reason.
    """

    rows: Rows
    by_cause: list[Rows]
    counts: dict[str, int]
    findings: list[Finding]


def read_new_subjects(
    studies: Sequence[Study], data: Any, missing: str, risk_origin: float
) -> NewSubjects:
    """Read, drop and diagnose a table as the ``studies`` of the causes did their own.

    Nothing is learnt from it: levels, knots and strata stay those of the fit.
    """
    study, findings = studies[0], []
    if study.outcome.is_competing_cause:
        raise NotApplicableError(
            "for_one_cause",
            "This is the fit of one competing cause, which predicts no risk that can be observed. "
            f"Check the result of competing_risks itself, with cause={study.outcome.cause!r}.",
        )
    factors = {name: factor for each in studies for name, factor in each.terms.factors.items()}
    source = _source(studies, as_frame(data))
    _refuse_unseen_outcomes(studies, source)
    rules = Rules(study.timing, missing, is_for_model=False)
    if study.life_table is not None:
        # The cured still die of other causes, so their follow-up goes on.
        source, rules = _without_cure_time(source, rules)
    try:
        kept = drop_rows(source, rules)
    except RefusalError as error:
        if error.code != "cure_time_not_reached":
            raise
        # A fit needs somebody to be cured, but a check at an earlier time does not.
        source, rules = _without_cure_time(source, rules)
        kept = drop_rows(source, rules)

    # Risks that count from time 0 include any events at that very time.
    is_early = kept.rows.ended & (kept.rows.exit <= risk_origin) & (risk_origin > 0)
    if early := kept.rows.count_subjects(is_early):
        words = (
            f"The model has no risks before time {risk_origin:g}, so the new subjects count from "
            f"then too. That leaves out {counted(early, 'earlier event')}."
        )
        findings.append(Finding(Remark, words, code="risk_origin"))
        rules = replace(rules, timing=replace(rules.timing, start_time=risk_origin))
        kept = drop_rows(source, rules)
    source, kept = _without_undefined_terms(source, rules, kept, list(factors.values()))

    # The variables join only now, because dropping rows would have had them learnt afresh.
    source = replace(source, variables={name: each.expression for name, each in factors.items()})
    findings += diagnose(source, replace(rules, timing=kept.timing), kept)
    _refuse_times_that_the_fit_would(study, kept.rows)
    return NewSubjects(kept.rows, _by_cause(kept.rows, source), kept.counts, findings)


def _source(studies: Sequence[Study], frame: pd.DataFrame) -> Source:
    study = studies[0]
    parts = {"entry": study.outcome.entry, "exit": study.outcome.exit, "event": study.outcome.event}
    outcome = {role: _expression(part, frame) for role, part in parts.items() if part is not None}
    for each in studies[1:]:
        (role,) = as_roles({each.outcome.name: each.outcome.text})
        outcome[role] = _expression(each.outcome.event, frame)

    per_row = {k: column for k, column in study.sources.items() if k not in _SETTLED_BY_THE_FIT}
    for option, column in per_row.items():
        if not column:
            raise RefusalError(
                "option_was_an_array",
                f"The model was fitted with an array as {option}=, so new data cannot supply it. "
                "Refit with the name of a column.",
            )
        _require_column(frame, column, f"{option}=", _IF_NOT_NEEDED.get(option, ""))

    needed = [column for each in studies for column in each.terms.columns]
    if study.strata and study.strata.is_from_columns:
        needed += study.strata.naming_columns
    for label in needed:
        _require_column(frame, label, "a covariate or a stratum")
    if study.life_table is not None:
        for label in study.life_table.columns_absent_from(frame):
            _require_column(frame, label, "a key to its life table")
        needed += study.life_table.columns_in(frame)
    return read_source(frame, outcome, {}, per_row, None, needed)


def _refuse_unseen_outcomes(studies: Sequence[Study], source: Source) -> None:
    everyone = Table(source.frame)
    conditions = [source.outcome["event"], *competing_parts(source.outcome).values()]
    for study, condition in zip(studies, conditions, strict=True):
        recorded = everyone.where(~condition.missing(everyone))
        condition.refuse_unseen_outcomes(study.outcome.event.known_values, recorded)


def _refuse_times_that_the_fit_would(study: Study, rows: Rows) -> None:
    if not study.form.extrapolates:
        return
    if (is_at_zero := rows.ended & (rows.exit == 0)).any():
        raise RefusalError(
            "event_at_zero",
            f"The new data have events at time 0 ({rows.table.name(is_at_zero)}), to which a "
            f"smooth baseline gives no chance. {HOW_TO_GIVE_ROUNDED_TIMES}",
        )
    if study.life_table is not None:
        study.life_table.require_likely_unit(rows.table, rows.exit)


def _require_column(frame: pd.DataFrame, label: Hashable, use: str, remedy: str = "") -> None:
    if label not in frame.columns:
        words = f"The new data have no column {label!r}, which the model reads as {use}."
        hint = suggestion(str(label), frame.columns)
        raise RefusalError("no_such_column", " ".join(filter(None, [words, remedy, hint])))


def _expression(part: OutcomePart, frame: pd.DataFrame) -> Expression:
    """A study keeps the code of its outcome, but not the user's variables that the code names."""
    assert part.code is not None
    for label in part.columns:
        _require_column(frame, label, "part of the outcome")
    try:
        return Expression.resolve(part.code, frame.loc[:, frame.columns.isin(part.columns)], {})
    except RefusalError as error:
        if error.code not in ("no_such_column", "bad_term"):
            raise
        raise RefusalError(
            "outcome_not_reproducible",
            f"{part.code!r} in the outcome uses a variable or a function of your program, which "
            "the fit has not kept. Compute it as a column of both tables, and refit.",
        ) from None


def _without_cure_time(source: Source, rules: Rules) -> tuple[Source, Rules]:
    timing = Timing(None, start_time=rules.timing.start_time, entry_lag=rules.timing.entry_lag)
    per_row = {name: option for name, option in source.per_row.items() if name != "cure_time"}
    return replace(source, per_row=per_row), replace(rules, timing=timing)


def _without_undefined_terms(
    source: Source, rules: Rules, kept: Kept, factors: Sequence[Factor]
) -> tuple[Source, Kept]:
    """A term such as np.log(x) may have no value. It is then dropped as a column with gaps is."""
    table, gaps = kept.rows.table, {}
    for factor in factors:
        if (is_undefined := undefined(factor.values(table))).any():
            gaps[factor.name] = np.zeros(len(source.frame))
            gaps[factor.name][table.positions[is_undefined]] = np.nan
    if not gaps:
        return source, kept
    frame, needed = source.frame.assign(**gaps), [*source.also_needed, *gaps]
    source = replace(source, frame=frame, also_needed=needed)
    return source, drop_rows(source, rules)


def _by_cause(rows: Rows, source: Source) -> list[Rows]:
    alone = replace(rows, competing=None, competing_cause=None)
    found = [alone]
    for position, condition in enumerate(competing_parts(source.outcome).values(), 1):
        is_later = read_flags(condition, rows.table, "competing event") & rows.cured
        found.append(replace(alone, event=ending_in(rows, [position]), later_event=is_later))
    return found


def short_follow_up(studies: Sequence[Study], last: float, time: float) -> RefusalError:
    """The refusal of a ``time`` that comes after the new subjects' ``last``."""
    return RefusalError(
        "beyond_follow_up",
        f"In the new data, follow-up ({studies[0].outcome.exit.code}) ends at time {last:g}, so "
        f"nothing shows the risk by time {time:g}. Pass times= up to {last:g}, and check that both "
        "tables have one unit of time.",
    )
