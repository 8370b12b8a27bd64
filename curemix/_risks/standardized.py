"""Standardised risks as tables: the risks, their contrasts, and the test of interaction."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd

from .._data.times import some_times
from .._inference.wald import chi_square
from .._messages import listed
from .._report.tables import Report, Reportable, TextTable, number, p_value, time_text
from .._report.wording import NO_LABELS, Wording
from .contrasts import contrast_frame, find_reference
from .intervals import RiskEstimates, is_at_boundary
from .standardize import OUTCOMES, AverageRisks, Question
from .tables import contrast_table, risk_table

_TITLES = {
    "risk": "Standardised risk of the event",
    "cure": "Standardised chance of never having the event",
    "event": "Standardised share with the event",
    "competing": "Standardised share with the competing cause",
    "neither": "Standardised share with neither cause",
}


class Contrasts(pd.DataFrame):
    """A table of contrasts that can also be called, as `RiskCurves.contrasts` is."""

    _metadata: ClassVar[list[str]] = ["_averages", "_options"]

    def __call__(self, times: Any = None, *, reference: Any = None) -> pd.DataFrame:
        averages: AverageRisks = self._averages
        if reference is not None:
            if (
                self._options.during is not None
                and reference != averages.levels[averages.reference]
            ):
                raise ValueError("With during=, pass reference= to standardize itself.")
            averages = replace(averages, reference=find_reference(averages.levels, reference))
        frame = _contrasts(averages, self._options)
        if times is None:
            return frame
        if not np.isin(some_times(times), averages.times).all():
            raise ValueError(
                f"These risks are at the times {listed(averages.times)}. For others, pass times= "
                "to standardize."
            )
        return frame[frame["time"].isin(some_times(times))].reset_index(drop=True)


@dataclass(frozen=True, repr=False, eq=False)
class Standardized(Reportable):
    """Covariate-adjusted risks, from `CurePHResults.standardize`.

    With ``by``, the first column of ``risks`` and of ``contrasts`` is the ``subgroup``.

    Attributes
    ----------
    risks : DataFrame
        ``level``, ``time``, ``risk``, ``se``, ``ci_lower`` and ``ci_upper``.
    contrasts : DataFrame
        ``level``, ``reference``, ``time``, ``measure`` (``"difference"`` or ``"ratio"``),
        ``estimate``, ``se``, ``ci_lower``, ``ci_upper`` and ``pvalue``. It can also be called as
        ``contrasts(times, reference=...)``, like `RiskCurves.contrasts`.
    n_dropped : int
        Rows of ``data`` left out for missing values.
    interaction : DataFrame or None
        With ``by``, Wald tests that the contrasts are the same in every subgroup: ``time``,
        ``measure``, ``statistic``, ``pvalue`` and ``df_constraint``. They are a test of effect
        modification only if the model has the interaction; the summary says if it has not.
    """

    risks: pd.DataFrame
    contrasts: Contrasts
    n_dropped: int
    _variable: str
    _alpha: float
    _notes: tuple[str, ...]
    interaction: pd.DataFrame | None = None
    _outcome: str = "risk"
    _by: str = "subgroup"
    # Tables pickled by the first release lack this field, and so read the class's default.
    _wording: Wording = NO_LABELS

    def summary(self) -> Report:
        """Tabulate the risks and contrasts as a statsmodels ``Summary``."""
        tables, heading = [], "chance" if OUTCOMES[self._outcome][1] else "risk"
        for title, risks, contrasts in self._by_subgroup():
            tables.append(
                risk_table(risks, "level", self._variable, self._wording, self._alpha, heading)
            )
            tables[-1].title = title
            if len(contrasts):
                tables.append(contrast_table(contrasts, self._variable, self._wording, self._alpha))
        if self.interaction is not None and len(self.interaction):
            rows = [
                [measure, time_text(time), number(statistic), str(df), p_value(pvalue)]
                for time, measure, statistic, pvalue, df in self.interaction.itertuples(index=False)
            ]
            by = self._wording.variable(self._by)
            title = f"Test of interaction: are the contrasts the same at every {by}?"
            tables.append(TextTable(rows, ["measure", "time", "chi2", "df", "P>chi2"], title))
        return Report(_TITLES[self._outcome], tables, self._notes)

    def _by_subgroup(self) -> list[tuple[str, pd.DataFrame, pd.DataFrame]]:
        if "subgroup" not in self.risks:
            return [("", self.risks, self.contrasts)]
        return [
            (
                self._wording.variable_at(self._by, label),
                risks,
                self.contrasts[self.contrasts["subgroup"] == label],
            )
            for label, risks in self.risks.groupby("subgroup", sort=False)
        ]


class Captions(NamedTuple):
    """What a plot needs to say what the risks are."""

    title: str
    variable: str
    by: str
    wording: Wording


def captions_of(risks: Standardized) -> Captions:
    return Captions(_TITLES[risks._outcome], risks._variable, risks._by, risks._wording)


def standardized(averages: AverageRisks, question: Question, wording: Wording) -> Standardized:
    # Only the options are kept, so that the result holds none of the user's rows.
    options = replace(question, data=None, by=None)
    contrasts = Contrasts(_contrasts(averages, options))
    contrasts._averages, contrasts._options = averages, options
    frames = []
    for columns in _subgroup_columns(averages):
        se = np.sqrt(np.abs(np.diagonal(averages.covariances, axis1=1, axis2=2)))
        arrays = (averages.risks, se, averages.at_risk, averages.df)
        estimates = RiskEstimates(*(array[:, columns].T.ravel() for array in arrays))
        labels = {
            "level": [level for level in averages.levels for _ in averages.times],
            "time": np.tile(averages.times, len(averages.levels)),
        }
        frames.append(
            pd.DataFrame(labels | {"risk": estimates.risk} | estimates.columns(question.alpha))
        )
    return Standardized(
        _stacked(frames, averages),
        contrasts,
        averages.n_dropped,
        str(question.variable),
        question.alpha,
        averages.notes,
        None if averages.subgroups is None else _interaction(averages),
        question.outcome,
        question.by if isinstance(question.by, str) else "subgroup",
        wording,
    )


def _subgroup_columns(averages: AverageRisks) -> list[slice]:
    size = len(averages.levels)
    return [slice(start, start + size) for start in range(0, averages.risks.shape[1], size)]


def _stacked(frames: list[pd.DataFrame], averages: AverageRisks) -> pd.DataFrame:
    if averages.subgroups is None:
        return frames[0]
    stacked = pd.concat(frames, ignore_index=True)
    stacked.insert(
        0, "subgroup", [label for label in averages.subgroups for _ in range(len(frames[0]))]
    )
    return stacked


def _contrasts(averages: AverageRisks, options: Question) -> pd.DataFrame:
    frames = []
    for own in _subgroup_columns(averages):
        covariances = averages.covariances[:, own, own]
        se = np.sqrt(np.abs(np.diagonal(covariances, axis1=1, axis2=2)))
        by_time = zip(
            averages.risks[:, own], se, averages.at_risk[:, own], averages.df[:, own], strict=True
        )
        estimates = [RiskEstimates(*at_time) for at_time in by_time]
        compared = averages.levels, averages.reference, averages.times
        frames.append(
            contrast_frame(*compared, estimates, covariances, options.alpha, options.interval)
        )
    return _stacked(frames, averages)


def _interaction(averages: AverageRisks) -> pd.DataFrame:
    """Differences are compared as they are, and ratios on the log scale."""
    n_levels, n_groups = len(averages.levels), len(averages.subgroups or ())
    within = np.delete(
        np.eye(n_levels) - np.eye(n_levels)[averages.reference], averages.reference, 0
    )
    equal = np.kron(np.diff(np.eye(n_groups), axis=0), within)
    rows = []
    for time, risks, covariance in zip(
        averages.times, averages.risks, averages.covariances, strict=True
    ):
        with np.errstate(divide="ignore", invalid="ignore"):
            scales = {"difference": (risks, equal), "ratio": (np.log(risks), equal / risks)}
        for measure, (values, slopes) in scales.items() if len(equal) else ():
            test = (np.nan, np.nan, len(equal))
            # A risk of 0 or 1 has no standard error to test with.
            if not is_at_boundary(risks):
                test = chi_square(equal @ values, slopes @ covariance @ slopes.T)
            rows.append((time, measure, *test))
    return pd.DataFrame(rows, columns=["time", "measure", "statistic", "pvalue", "df_constraint"])
