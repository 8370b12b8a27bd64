"""Standardised risks and their contrasts, as frames and as tables of text."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import pandas as pd

from .._inference.analysis import Analysis, Sampler
from .._messages import Finding, from_time, with_warnings
from .._risks.kinds import Integral, Measure, TimeReached
from .._risks.measures import MEASURES, MORTALITY, SHARES, Hazard
from .._risks.request import Request
from .._risks.standardization import standardize
from .._risks.standardization_request import Standardization
from .._typing import Floats
from .tables import Report, Reportable, TextTable, bounds_header, number, p_value, time_text
from .wording import NO_LABELS, Wording


@dataclass(frozen=True, repr=False, eq=False)
class Standardized(Reportable):
    """Covariate-adjusted risks, or another measure, from `CurePHResults.standardize`.

    With ``by``, the first column of ``risks`` and of ``contrasts`` is the ``subgroup``.

    Attributes
    ----------
    risks : DataFrame
        ``level``, ``time``, the estimate, ``se``, ``ci_lower`` and ``ci_upper``. The estimate's
        column is named by ``which``, as in ``risk``, ``survival`` or ``mean``.
    contrasts : DataFrame
        ``level``, ``reference``, ``time``, ``measure`` (``"difference"`` or ``"ratio"``),
        ``estimate``, ``se``, ``ci_lower``, ``ci_upper`` and ``pvalue``.
    n_dropped : int
        Rows of ``data`` left out for missing values.
    interaction : DataFrame or None
        With ``by``, Wald tests that the contrasts are the same in every subgroup: ``time``,
        ``measure``, ``statistic``, ``pvalue`` and ``df_constraint``. They are a test of effect
        modification only if the model has the interaction; the summary says if it has not.
    """

    risks: pd.DataFrame
    contrasts: pd.DataFrame
    n_dropped: int
    _variable: str
    _alpha: float
    _notes: tuple[str, ...]
    interaction: pd.DataFrame | None = None
    _outcome: str = "risk"
    _by: str = "subgroup"
    _wording: Wording = NO_LABELS
    _warnings: tuple[Finding, ...] = ()
    _mortality: str = ""
    _sampler: Sampler = Sampler()  # noqa: RUF009  It is frozen.
    _column: str = "risk"
    _origin: float = 0.0
    _title: str = ""

    def draws(self, n: int, rng: Any = None, *, progress: bool = True) -> Floats:
        """Draw the ``risks`` as `Prediction.draws` does, with a column for each of their rows.

        The population is held fixed, so only the uncertainty of the parameters is drawn.
        """
        values, se = self.risks[[self._column, "se"]].to_numpy().T
        return self._sampler.draws(n, rng, values, se, progress)

    def summary(self) -> Report:
        """Tabulate the risks and contrasts as a statsmodels ``Summary``."""
        tables, captions = [], captions_of(self)
        shown = self._variable, self._wording, self._alpha
        # A measure that is itself a time is not taken at one.
        with_times = not isinstance(captions.measure, TimeReached)
        for title, risks, contrasts in self._by_subgroup():
            tables.append(
                risk_table(
                    risks, "level", *shown, self._column, captions.measure.heading, with_times
                )
            )
            tables[-1].title = title
            if len(contrasts):
                tables.append(contrast_table(contrasts, *shown, with_times))
        if self.interaction is not None and len(self.interaction):
            rows = [
                [measure, time_text(time), number(statistic), str(df), p_value(pvalue)]
                for time, measure, statistic, pvalue, df in self.interaction.itertuples(index=False)
            ]
            by = self._wording.variable(self._by)
            title = f"Test of interaction: are the contrasts the same at every {by}?"
            tables.append(TextTable(rows, ["measure", "time", "chi2", "df", "P>chi2"], title))
        return Report(captions.title, tables, self._notes)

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
    """What a plot or a table needs to say what the risks are."""

    measure: Measure
    column: str
    variable: str
    by: str
    wording: Wording
    warnings: tuple[Finding, ...]
    mortality: str
    origin: float
    alpha: float

    @property
    def title(self) -> str:
        title = f"Standardised {self.wording.in_own_words(self.measure.title)}"
        if self.origin and isinstance(self.measure, Integral | TimeReached):
            title += f" of those event-free at time {self.origin:g}"
        elif not isinstance(self.measure, Hazard):
            title += from_time(self.origin)
        return f"{title} ({self.mortality})" if self.mortality else title


def captions_of(risks: Standardized) -> Captions:
    measure = (MEASURES | SHARES)[risks._outcome]
    return Captions(
        replace(measure, title=risks._title or measure.title),
        risks._column,
        risks._variable,
        risks._by,
        risks._wording,
        risks._warnings,
        risks._mortality,
        risks._origin,
        risks._alpha,
    )


def has_interaction(risks: Standardized) -> bool | None:
    """Whether the model lets the effect differ by subgroup. The oldest saved files do not say."""
    codes = risks.contrasts.attrs.get("codes", [])
    if "no_interaction" in codes:
        return False
    return True if len(codes) == len(risks._notes) and "saved_without_code" not in codes else None


def standardized(analysis: Analysis, request: Request, asked: Standardization) -> Standardized:
    measure, comparison, n_dropped, findings, sampler = standardize(analysis, request, asked)
    has_background = "background" in analysis.studies[0].sources
    has_background &= not measure.needs_general_population
    heading, title, origin = "subjects", measure.full_title, 0.0
    if asked.variable is not None or asked.scenarios is not None:
        heading = "scenario" if asked.variable is None else str(asked.variable)
    if request.has_one_given_time:
        origin = max(analysis.risk_origin, request.given or 0)
    elif isinstance(measure, Integral | TimeReached):
        title += " of those event-free at their own time zero"
    else:
        title += " from each subject's time zero"
    if measure.cured_after < float("inf") and measure.rests_on_fit:
        title += f", with cure after time {measure.cured_after:g}"
    risks = comparison.risks(request.which)
    contrasts = _without_meaningless_ratios(comparison.contrasts(), risks)
    return Standardized(
        risks=with_warnings(risks, findings),
        contrasts=with_warnings(contrasts, findings),
        n_dropped=n_dropped,
        interaction=comparison.interaction(),
        _variable=heading,
        _alpha=asked.alpha,
        _notes=tuple(finding.note for finding in findings),
        _outcome=measure.name,
        _by=asked.by if isinstance(asked.by, str) else "subgroup",
        _wording=Wording.of(*analysis.studies),
        _warnings=tuple(finding for finding in findings if finding.is_warning),
        _mortality=MORTALITY[measure.all_cause][0] if has_background else "",
        _sampler=sampler,
        _column=request.which,
        _origin=origin,
        _title=title,
    )


def _without_meaningless_ratios(contrasts: pd.DataFrame, risks: pd.DataFrame) -> pd.DataFrame:
    """Life lost can be negative, and a ratio has no limits if either of its values could be."""
    keys = [key for key in ("subgroup", "time") if key in risks]
    doubtful = risks.loc[risks["ci_lower"] < 0, [*keys, "level"]]
    if doubtful.empty or contrasts.empty:
        return contrasts
    has_doubt = [
        pd.MultiIndex.from_frame(contrasts[[*keys, side]]).isin(pd.MultiIndex.from_frame(doubtful))
        for side in ("level", "reference")
    ]
    is_open = (contrasts["measure"] == "ratio") & (has_doubt[0] | has_doubt[1])
    contrasts.loc[is_open, ["se", "ci_lower", "ci_upper", "pvalue"]] = float("nan")
    return contrasts


def risk_table(
    frame: pd.DataFrame,
    column: str,
    variable: Hashable,
    wording: Wording,
    alpha: float,
    estimate: str = "risk",
    heading: str = "risk",
    with_times: bool = True,
) -> TextTable:
    shown = frame[[column, "time", estimate, "se", "ci_lower", "ci_upper"]]
    rows = [
        [wording.level(variable, label), time_text(time), *(number(value, 4) for value in values)]
        for label, time, *values in shown.itertuples(index=False)
    ]
    header = [wording.variable(variable), "time", heading, "std err", *bounds_header(alpha)]
    return _table(rows, header, "", with_times)


def contrast_table(
    frame: pd.DataFrame, variable: Hashable, wording: Wording, alpha: float, with_times: bool = True
) -> TextTable:
    heading = wording.variable(variable)
    reference = wording.level(variable, frame["reference"].iloc[0])
    shown = frame[["level", "time", "measure", "estimate", "ci_lower", "ci_upper", "pvalue"]]
    rows = [
        [
            wording.level(variable, level),
            time_text(time),
            measure,
            *(number(v, 4) for v in values),
            p_value(pvalue),
        ]
        for level, time, measure, *values, pvalue in shown.itertuples(index=False)
    ]
    header = [heading, "time", "measure", "estimate", *bounds_header(alpha), "P"]
    return _table(rows, header, f"Compared with {heading} {reference}", with_times)


def _table(rows: list[list[str]], header: list[str], title: str, with_times: bool) -> TextTable:
    """The times are in the second column."""
    if not with_times:
        header, *rows = ([first, *others] for first, _, *others in [header, *rows])
    return TextTable(rows, header, title)
