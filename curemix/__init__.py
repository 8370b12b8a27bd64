"""Mixture cure models with delayed entry and an observed cure."""

from . import datasets, exceptions, plots, simulation
from ._analysis.naive import compare_naive
from ._analysis.selection import backward_select
from ._data.gestation import gestational_weeks
from ._model.model import CurePH
from ._model.results import CurePHResults
from ._risks.curves import risk_curves

__version__ = "0.1.0"

cureph = CurePH.from_formula

__all__ = [
    "CurePH",
    "CurePHResults",
    "backward_select",
    "compare_naive",
    "cureph",
    "datasets",
    "exceptions",
    "gestational_weeks",
    "plots",
    "risk_curves",
    "simulation",
]
