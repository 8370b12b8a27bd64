"""Table 1: the subjects of a model, by group."""

from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._data.codes import refuse_codes
from .._data.levels import find_levels
from .._data.subjects import any_by_subject
from .._data.table import Table, holds_dates
from .._data.times import quantiles
from .._fitting.study import Study, factor_of
from .._messages import listed
from .._models.analyses import analysis_of
from .._models.likelihood_model import study_of
from .._models.model import CurePH
from .._report.tables import ManuscriptTable, fixed, number
from .._report.wording import Wording
from .._risks.grouping import MAX_GROUPS, MAX_NUMERIC_GROUPS, Sample, groups_by
from .._typing import Bools, Floats, Ints
from ..exceptions import RefusalError
from .endings import notes_on_counts, outcome_words, outcomes_of

_QUARTILES = ["q1", "median", "q3"]
# Values that differ by less than this share differ only by rounding error.
_ROUNDING = 1e-12
_NO_OVERLAP = "no overlap"
_NO_OVERLAP_NOTE = (
    "No overlap: all of the group have one value, and all of the reference group another. That is "
    "complete imbalance, with no variance by which to standardise it."
)


class Description(ManuscriptTable):
    """Table 1 from `describe`, or the table of `flow`. It prints, and shows in a notebook.

    Attributes
    ----------
    table : DataFrame
        A row for each ``variable``, ``level`` and ``group``. ``n`` counts the subjects at the
        level, or for a number those who have a value. ``mean`` is the proportion at the level, or
        the number's mean, which goes with its ``sd``. ``smd`` is the standardised difference from
        the reference group, which is missing if neither group varies; compare their ``mean`` then.
        With ``weights`` there are also ``weighted_mean`` and ``weighted_smd``.
        Beside the covariates are the variables ``"subjects"``, ``"entry"`` and ``"outcome"``.
        Missing values have the level ``"(missing)"``, and one that may change has the level
        ``"ever <level>"``. With ``median`` there are also ``q1``, ``median`` and ``q3``.
        Those who reach the cure time without the event have the outcome ``"cured"``.
    title : str
    notes : tuple of str
        The footnotes.
    """


@dataclass(frozen=True)
class _Line:
    """One line of the table: a value for each row, which for a level is 0 or 1."""

    variable: Hashable
    level: Any
    words: str
    values: Floats
    is_compared: bool = True
    has_quartiles: bool = False

    @property
    def is_number(self) -> bool:
        return self.level is None


def describe(model: Any, by: Any, variables: Any = None, *, median: Any = ()) -> Description:
    """Make Table 1 on the rows that a model uses: covariates, entry time and outcomes by group.

    A number gets its mean and standard deviation, and a level its count and percentage. Missing
    values are counted on a line of their own, and left out of the other lines. Frequency weights
    count as repeated rows. With ``id`` a subject counts once: her group and covariates are those
    of her first row, and her outcome, in any column, is that of her last. Where a level changes, a
    further line counts those who ever had it. Entry times are the real ones, before any lag or
    start time. The model's ``labels`` may name the outcomes ``"event"``, ``"cured"`` and
    ``"censored"``.

    Each group is compared with the reference group, which is the model's reference level of ``by``
    or else the first. The standardised difference is the difference in means over the square root
    of the two groups' average variance. A factor has one for each level, whose variance is
    p(1 - p). With ``weights`` it is also given for the weighted means, over the same unweighted
    denominator, so that it changes only if the means do. Counts and means are shown unweighted.
    If neither group varies, and their values differ, the table says "no overlap".

    Parameters
    ----------
    model : CurePH, CurePHResults, PooledResults or CompetingRisks
        For pooled results the table is the mean over the imputed tables. To show observed values
        alone, describe a model on the table from before imputation.
    by : str or array_like
        The groups, as in `CurePHResults.check_fit`. None describes all the subjects together.
    variables : list of str, optional
        Any columns of the data. By default, those that the model's terms use.
    median : list of str or bool
        The numbers to show as median and quartiles, with ``"entry"`` for the entry time; or True
        for all of them.

    Returns
    -------
    Description

    Examples
    --------
    >>> import curemix as cm
    >>> df = cm.datasets.load_pregnancy()
    >>> model = cm.cureph("Surv(entry, exit, event) ~ exposure + bmi", df, cure_time=20)
    >>> table = cm.describe(model, "exposure").table
    >>> int(table.loc[table["variable"] == "subjects", "n"].sum())
    929
    """
    tables = studies_of(model)
    studies, study, subjects = tables[0], tables[0][0], _Subjects(tables)
    wording, name = Wording.of(*studies), by if isinstance(by, str) else None
    groups = subjects.groups(by)
    factors = (f for f in study.terms.factors.values() if f.expression.is_labels_of(name))
    reference = next((f.reference for f in factors if f.reference in groups), next(iter(groups)))
    if variables is None:
        variables = [c for each in studies for c in each.terms.columns if c != name]

    lines = [
        _Line("subjects", "all", "Subjects", np.ones(len(subjects.frequency)), is_compared=False)
    ]
    lines += _ever_lines(subjects, name, wording) if name is not None else []
    variables = list(dict.fromkeys([variables] if isinstance(variables, str) else variables))
    for variable in variables:
        # The fit has checked the columns of its own terms.
        is_checked = any(variable in each.terms.columns for each in studies)
        if not is_checked and study.rows.table[variable].dtype.kind == "f":
            _require_finite(study.rows.table, variable)
            refuse_codes(study.rows.table, variable, (), "make the column categorical")
        lines += _covariate_lines(subjects, studies, variable, wording)
        lines += _ever_lines(subjects, variable, wording)
    if study.rows.first_entry[0] > -np.inf:
        entry = (
            subjects.stacked(each.first_entry for each in subjects.rows) - study.timing.entry_lag
        )
        words = wording.labels.get("entry", wording.entry or "Time of entry")
        lines.append(_Line("entry", None, words, entry))
    lines = _with_medians(lines, median, study)
    outcomes = [outcomes_of(each) for each in tables]
    for level in outcomes[0]:
        flags = subjects.stacked(each[level] for each in outcomes).astype(float)
        lines.append(
            _Line(
                "outcome", level, outcome_words(level, studies, wording), flags, is_compared=False
            )
        )

    frames = [_statistics(line, subjects, groups, reference) for line in lines]
    names = {label: wording.level(name, label) for label in groups}
    if name is not None:
        names = {label: wording.variable_at(name, label) for label in groups}
    compared = [i for i, label in enumerate(groups) if label != reference]
    kinds = {"smd": "Std. diff."}
    if study.weighted:
        kinds["weighted_smd"] = "Weighted std. diff."
    header = ["Characteristic", *names.values()]
    for heading in kinds.values():
        others = (wording.level(name, list(groups)[i]) for i in compared)
        header += [heading if len(compared) == 1 else f"{heading}, {other}" for other in others]
    cells = [
        [
            *_cells(line, frame, is_total=line is lines[0]),
            *(_difference_text(frame.iloc[i], kind) for kind in kinds for i in compared),
        ]
        for line, frame in zip(lines, frames, strict=True)
    ]
    table = pd.concat(frames, ignore_index=True)
    notes = tuple(_notes(study, names[reference] if compared else None, len(tables)))
    if table.pop("is_apart").any():
        notes += (_NO_OVERLAP_NOTE,)
    if not study.weighted:
        table = table.drop(columns=["weighted_mean", "weighted_smd"])
    if endings := [
        wording.variable(v) for v in (name, *variables) if subjects.samples[0].is_outcome(v)
    ]:
        notes += (f"Read from each subject's last row, as outcomes: {', '.join(endings)}.",)
    return Description(
        table, "Characteristics of the subjects", notes, pd.DataFrame(cells, None, header)
    )


def studies_of(model: Any) -> list[list[Study]]:
    """For each imputed table, the study of each cause."""
    if isinstance(model, CurePH):
        return [[study_of(model)]]
    return [[fit.study for fit in fits] for fits in analysis_of(model).fits]


class _Subjects:
    """The first row of each subject, in one imputed table after another."""

    def __init__(self, tables: Sequence[Sequence[Study]]) -> None:
        self.samples = [Sample.of(*studies, first_rows=True) for studies in tables]
        self.rows = [studies[0].rows for studies in tables]
        self.frequency = self.stacked(rows.frequency for rows in self.rows) / len(tables)
        self.weights = self.stacked(rows.weights for rows in self.rows)

    def stacked(self, values: Iterable[np.ndarray]) -> np.ndarray:
        return np.concatenate([v[rows.is_first] for v, rows in zip(values, self.rows, strict=True)])

    def column(self, variable: Hashable) -> pd.Series:
        each = (
            sample.column(variable) if sample.is_outcome(variable) else sample.table[variable]
            for sample in self.samples
        )
        return pd.concat(own[rows.is_first] for own, rows in zip(each, self.rows, strict=True))

    def groups(self, by: Any) -> dict[Any, Ints]:
        groups = {}
        for label, members in groups_by(by, self.samples).items():
            flags = (
                np.bincount(m, minlength=len(r)) for m, r in zip(members, self.rows, strict=True)
            )
            groups[label] = np.flatnonzero(self.stacked(flags))
        return groups


def _require_finite(table: Table, variable: Hashable) -> None:
    if (is_infinite := np.isinf(table[variable].to_numpy())).any():
        raise RefusalError(
            "infinite_value",
            f"Column {variable!r} is infinite in {table.name(is_infinite)}, so it has no mean or "
            "variance. Correct those values, or replace them with NaN.",
        )


def _covariate_lines(
    subjects: _Subjects, studies: list[Study], variable: Hashable, wording: Wording
) -> Iterator[_Line]:
    column = subjects.column(variable)
    if holds_dates(column):
        raise RefusalError(
            "dates_not_times",
            f"Column {variable!r} holds dates. Describe a number, such as the year.",
        )
    missing = column.isna().to_numpy()
    is_factor = factor_of(studies, variable) is not None
    is_binary = column.dropna().isin([0, 1, False, True]).all()
    if column.dtype.kind == "f" and not (is_factor or is_binary):
        yield _Line(variable, None, wording.variable(variable), column.to_numpy())
    else:
        levels, codes = find_levels(column)
        if len(levels) > MAX_GROUPS:
            raise RefusalError(
                "too_many_levels",
                f"Column {variable!r} has {len(levels):,} levels, and the limit is {MAX_GROUPS}. "
                "Leave it out of variables=, or convert it with pd.to_numeric if it holds numbers.",
            )
        for i, level in enumerate(levels):
            # The line for 0 would only repeat the line for 1.
            if not (is_binary and len(levels) == 2 and level == 0):
                values = np.where(missing, np.nan, codes == i)
                yield _Line(variable, level, wording.variable_at(variable, level), values)
    if missing.any():
        words = f"{wording.variable(variable)}: missing"
        yield _Line(variable, "(missing)", words, missing.astype(float))


def _ever_lines(subjects: _Subjects, variable: Hashable, wording: Wording) -> Iterator[_Line]:
    """Those who had each level at some time, as `results_table` counts them, if it changes."""
    if subjects.rows[0].subjects is None or subjects.samples[0].is_outcome(variable):
        return
    levels = find_levels(subjects.rows[0].table[variable])[0]
    for level in levels if len(levels) <= MAX_NUMERIC_GROUPS else ():
        pairs = [(r, r.table[variable].isin([level]).to_numpy()) for r in subjects.rows]
        ever = subjects.stacked(any_by_subject(r.subjects, flags) for r, flags in pairs)
        if (ever != subjects.stacked(flags for _, flags in pairs)).any():
            words = f"{wording.variable_at(variable, level)}, at any time"
            yield _Line(variable, f"ever {level}", words, ever.astype(float), is_compared=False)


def _with_medians(lines: list[_Line], median: Any, study: Study) -> list[_Line]:
    numbers = [line.variable for line in lines if line.is_number]
    if isinstance(median, bool):
        median = numbers if median else []
    of_entry = study.outcome.entry_columns
    names = [
        "entry" if n in of_entry and n not in numbers else n for n in np.atleast_1d(median).tolist()
    ]
    if unknown := [name for name in names if name not in numbers]:
        raise RefusalError(
            "median_not_numeric",
            f"median has {listed(unknown)}, but the table's numbers are {listed(numbers, 20)}.",
        )
    return [
        replace(line, has_quartiles=line.is_number and line.variable in names) for line in lines
    ]


def _statistics(
    line: _Line, subjects: _Subjects, groups: dict[Any, Ints], reference: Any
) -> pd.DataFrame:
    records, quartiles = [], []
    with np.errstate(divide="ignore", invalid="ignore"):
        for members in groups.values():
            known = members[~np.isnan(line.values[members])]
            values, frequency = line.values[known], subjects.frequency[known]
            weights, size = subjects.weights[known], frequency.sum()
            # Rounding error must not give a constant a variance, which would then be a divisor.
            is_constant = len(values) > 0 and _are_equal(values, values[0]).all()
            mean = values[0] if is_constant else frequency @ values / size
            if line.is_number:
                squares = 0.0 if is_constant else frequency @ (values - mean) ** 2
                n, variance = size, squares / (size - 1) if size > 1 + _ROUNDING else np.nan
            else:
                n, variance = frequency @ values, mean * (1 - mean)
            if line.has_quartiles:
                repeats, shares = frequency * len(subjects.rows), np.array([0.25, 0.5, 0.75])
                quartiles.append(quantiles(values, repeats, shares) if size else np.nan * shares)
            records.append((n, mean, variance, weights @ values / weights.sum()))
        counts, means, variances, weighted = np.array(records).T
        base = list(groups).index(reference)
        spread = np.sqrt((variances + variances[base]) / 2)
        spread[base if line.is_compared else slice(None)] = np.nan
        is_apart = (spread == 0) & ~_are_equal(means, means[base])
        spread[spread == 0] = np.nan
        return pd.DataFrame(
            {
                "variable": [line.variable for _ in groups],
                "level": pd.Series([line.level for _ in groups], dtype=object),
                "group": list(groups),
                "n": np.rint(counts).astype(int),
                "mean": means,
                "sd": np.sqrt(variances) if line.is_number else np.nan,
                "smd": (means - means[base]) / spread,
                "weighted_mean": weighted,
                "weighted_smd": (weighted - weighted[base]) / spread,
                "is_apart": is_apart,
                **dict(zip(_QUARTILES, np.transpose(quartiles), strict=False)),
            }
        )


def _are_equal(values: Floats, other: float) -> Bools:
    return np.isclose(values, other, rtol=_ROUNDING, atol=0)


def _cells(line: _Line, frame: pd.DataFrame, is_total: bool) -> Iterator[str]:
    kind = "median (quartiles)" if line.has_quartiles else "mean (SD)"
    yield f"{line.words}, {kind}" if line.is_number else line.words
    # Decimals are chosen to show at least two digits of the standard deviation.
    spread = frame["sd"].max()
    decimals = max(1, 1 - int(np.floor(np.log10(spread)))) if 0 < spread < np.inf else 1
    for n, mean, sd, q1, median, q3 in frame.reindex(
        columns=["n", "mean", "sd", *_QUARTILES]
    ).itertuples(False):
        if np.isnan(mean):
            yield ""
        elif line.has_quartiles:
            yield f"{median:.{decimals}f} ({q1:.{decimals}f} to {q3:.{decimals}f})"
        elif line.is_number:
            yield f"{mean:.{decimals}f} ({number(sd, decimals) or 'none'})"
        else:
            yield f"{n:,}" if is_total else f"{n:,} ({mean:.1%})"


def _difference_text(group: pd.Series, kind: str) -> str:
    if group["is_apart"]:
        return _NO_OVERLAP
    return "" if np.isnan(group[kind]) else fixed(group[kind], 2)


def _notes(study: Study, reference: str | None, n_tables: int) -> Iterator[str]:
    yield "A level shows its number of subjects, and their percentage of those with a known value."
    if reference is not None:
        yield (
            "Std. diff. is the difference in means or proportions from the reference group "
            f"({reference}), over the square root of the two groups' average variance."
        )
    if n_tables > 1:
        yield f"With imputed values, each number is the mean over {n_tables} imputed tables."
    if study.weighted:
        yield (
            "Counts and means are unweighted. The weighted standardised difference has weighted "
            "means, and the same denominator."
        )
    if "id" in study.sources:
        yield (
            "Each subject is described as she was at entry. A results table counts her at each "
            "level that she had at any time."
        )
    if study.timing.cure_time is None and study.terms.has_cure:
        yield "Cure is not observed, so those who are cured are among the censored."
    yield from notes_on_counts(study)
