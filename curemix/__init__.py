"""Mixture cure models with delayed entry and an observed cure."""

from . import _restore as _restore
from . import datasets, exceptions, plots, simulation
from ._data.episodes import split_at_exposure
from ._data.gestation import gestational_weeks
from ._data.life_table import LifeTable
from ._models.baselines import BaselineComparison, compare_baselines
from ._models.combined import CompetingRisks, PooledResults, competing_risks, pool
from ._models.curves import RiskCurves, risk_curves
from ._models.description import Description, describe
from ._models.drawn_dates import impute_dates
from ._models.flow import flow
from ._models.model import CurePH
from ._models.naive import NaiveComparison, compare_naive
from ._models.planning import StudyDesign
from ._models.results import CurePHResults
from ._models.results_table import ResultsTable, results_table
from ._models.selection import Selection, backward_select
from ._report.risks import Standardized
from ._report.summary import EntryTests, FollowUpCheck, ScoreTests
from ._risks.predictions import Prediction

__version__ = "0.2.0"

cureph = CurePH.from_formula

__all__ = [
    "BaselineComparison",
    "CompetingRisks",
    "CurePH",
    "CurePHResults",
    "Description",
    "EntryTests",
    "FollowUpCheck",
    "LifeTable",
    "NaiveComparison",
    "PooledResults",
    "Prediction",
    "ResultsTable",
    "RiskCurves",
    "ScoreTests",
    "Selection",
    "Standardized",
    "StudyDesign",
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
