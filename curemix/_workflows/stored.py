"""What is saved of each kind of model, results and table, as in ``_saving/schema.py``.

Importing this module makes them all pickle through the versioned format.
"""

import copyreg
from collections.abc import Callable
from typing import Any

import pandas as pd

from .._inference.estimates import Estimates, Imputed
from .._inference.power import SampleOfTimes
from .._models.analyses import analysis_of
from .._models.combined import CompetingRisks, PooledResults
from .._models.model import CurePH
from .._models.results import CurePHResults
from .._models.subclasses import from_saved_fields, saved_fields
from .._report.risks import Standardized
from .._report.summary import EntryTests, FollowUpCheck, ScoreTests
from .._report.tables import FrameReport, Report, TextTable
from .._report.validation import Validation
from .._report.wording import Wording
from .._risks.predictions import Prediction, Shape
from .._saving.files import reduced
from .._saving.schema import SCHEMA, Saved
from .._stored import Stored
from .baselines import BaselineComparison
from .description import Description
from .logrank_test import LogRankTest
from .naive import NaiveComparison
from .observed_groups import ObservedGroups
from .planning import StudyDesign
from .results_cells import Cell
from .results_table import Line, ResultsTable
from .risk_curves import RiskCurves
from .selection import Selection


def _fields_of_results(results: CurePHResults) -> dict[str, Any]:
    return saved_fields(results.model) | {"saved": analysis_of(results).event}


def _without_checks(kind: type) -> Callable[..., Any]:
    """Build an object from its attributes, without running its constructor again."""

    def build(**attributes: Any) -> Any:
        built: Any = object.__new__(kind)
        vars(built).update(attributes)
        return built

    return build


def _text_table(lines: Any, has_header: bool, title: str, left: Any, widths: Any) -> TextTable:
    table = TextTable(lines[has_header:], lines[0] if has_header else None, title, left)
    table.widths = widths
    return table


def _samples_without_labels(design: StudyDesign) -> dict[str, Any]:
    def values(times: Any) -> Any:
        if type(times) in (list, tuple):
            return type(times)(map(values, times))
        return times.to_numpy() if isinstance(times, pd.Series) else times

    return {"timing": values(design.timing), "entry": values(design.entry)}


_MODEL = "saved subclasses attributes"
_MANUSCRIPT_TABLE = "table title notes cells=_cells"

SCHEMA |= {
    "Model": Saved(CurePH, _MODEL, saved_fields, from_saved_fields, has_subclasses=True),
    "Results": Saved(
        CurePHResults, _MODEL, _fields_of_results, from_saved_fields, has_subclasses=True
    ),
    "CompetingRisks": Saved(CompetingRisks, "event competing"),
    "PooledResults": Saved(PooledResults, "results"),
    "Selection": Saved(
        Selection,
        "results selected screening path screen=_screen stay=_stay test=_test words=_words",
    ),
    "BaselineComparison": Saved(BaselineComparison, "table results refusals=_refusals"),
    "NaiveComparison": Saved(NaiveComparison, "table notes=_notes words=_words"),
    "RiskCurves": Saved(
        RiskCurves,
        "observed=_observed counts findings=_findings",
        build=lambda _observed, counts, _findings: RiskCurves(_observed, counts, _findings),
    ),
    "ObservedGroups": Saved(
        ObservedGroups,
        "tables members timing alpha heading reference wording expressions counts outcomes "
        "columns_read life_table",
        ObservedGroups.saved_fields,
        ObservedGroups.from_saved_fields,
        lambda observed: observed.columns_read,
    ),
    "LogRankTest": Saved(LogRankTest, "statistic df pvalue table labels=_labels notes=_notes"),
    "Wording": Saved(Wording, "labels time entry event competing"),
    "Prediction": Saved(
        Prediction,
        "shape=_shape estimates=_estimates",
        build=lambda _shape, _estimates: Prediction(_shape, _estimates),
    ),
    "Shape": Saved(Shape, "name labels complete times findings=warnings"),
    "Estimates": Saved(
        Estimates, "value se at_risk df floor ceiling covariance imputed open_side read_off"
    ),
    "Imputed": Saved(Imputed, "added n_tables complete_df"),
    "Standardized": Saved(
        Standardized,
        "risks contrasts n_dropped variable=_variable alpha=_alpha notes=_notes interaction "
        "outcome=_outcome by=_by wording=_wording warnings=_warnings mortality=_mortality "
        "column=_column origin=_origin title=_title",
    ),
    "Description": Saved(Description, _MANUSCRIPT_TABLE),
    "ResultsTable": Saved(ResultsTable, f"{_MANUSCRIPT_TABLE} drawn=_drawn"),
    "Validation": Saved(Validation, f"{_MANUSCRIPT_TABLE} calibration risk=_risk"),
    "Line": Saved(Line, "analysis level cells"),
    "Cell": Saved(Cell, "text numbers only_the_prior"),
    "EntryTests": Saved(EntryTests, "table window notes=_notes part=_part"),
    "FollowUpCheck": Saved(FollowUpCheck, "table by=_by wording=_wording"),
    "ScoreTests": Saved(
        ScoreTests,
        "table transform corrected=_corrected words=_words warnings=_warnings has_cure=_has_cure",
    ),
    "Report": Saved(
        Report,
        "title tables=_tables notes=_notes",
        build=lambda title, _tables, _notes: Report(title, _tables, _notes),
    ),
    "FrameReport": Saved(
        FrameReport,
        "title tables settings extra_txt own=_own n_own=_n_own",
        build=_without_checks(FrameReport),
    ),
    "TextTable": Saved(TextTable, "lines has_header title left widths", build=_text_table),
    "StudyDesign": Saved(
        StudyDesign,
        "risk cure_time timing entry dropout allocation own_timing alpha",
        _samples_without_labels,
        _without_checks(StudyDesign),
    ),
    "SampleOfTimes": Saved(SampleOfTimes, " ".join(SampleOfTimes.__annotations__)),
}

for _saved in SCHEMA.values():
    if issubclass(_saved.type, Stored):
        copyreg.pickle(_saved.type, reduced)
