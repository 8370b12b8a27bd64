"""Mixture cure models with delayed entry and an observed cure."""

from . import datasets, exceptions, plots, simulation
from ._data.episodes import split_at_exposure
from ._data.gestation import gestational_weeks
from ._data.life_table import LifeTable
from ._models.combined import CompetingRisks, PooledResults, competing_risks
from ._models.model import CurePH
from ._models.parts import PartResults
from ._models.results import CurePHResults
from ._report.risks import Standardized
from ._report.summary import EntryTests, FollowUpCheck, ScoreTests
from ._report.validation import Validation
from ._risks.predictions import Prediction
from ._saving.former_addresses import occupy_former_addresses as _occupy_former_addresses
from ._workflows import stored as _stored_kinds  # noqa: F401  It completes the saved schema.
from ._workflows.baselines import BaselineComparison, compare_baselines
from ._workflows.description import Description, describe
from ._workflows.drawn_dates import impute_dates
from ._workflows.flow import flow
from ._workflows.logrank_test import LogRankTest
from ._workflows.naive import NaiveComparison, compare_naive
from ._workflows.planning import StudyDesign
from ._workflows.pooling import pool
from ._workflows.results_table import ResultsTable, results_table
from ._workflows.risk_curves import RiskCurves, risk_curves
from ._workflows.selection import Selection, backward_select

__version__ = "0.3.0"

cureph = CurePH.from_formula

_occupy_former_addresses()

__all__ = [
    "BaselineComparison",
    "CompetingRisks",
    "CurePH",
    "CurePHResults",
    "Description",
    "EntryTests",
    "FollowUpCheck",
    "LifeTable",
    "LogRankTest",
    "NaiveComparison",
    "PartResults",
    "PooledResults",
    "Prediction",
    "ResultsTable",
    "RiskCurves",
    "ScoreTests",
    "Selection",
    "Standardized",
    "StudyDesign",
    "Validation",
    "backward_select",
    "compare_baselines",
    "compare_naive",
    "competing_risks",
    "cureph",
    "datasets",
    "describe",
    "exceptions",
    "flow",
    "gestational_weeks",
    "impute_dates",
    "plots",
    "pool",
    "results_table",
    "risk_curves",
    "simulation",
    "split_at_exposure",
]
