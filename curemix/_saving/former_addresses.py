"""Let pickle find the classes that the first four releases named.

Those releases pickled a table as it stood, so the file names each class within it by the module
that it then had. Pickle imports that module, and fills an instance with the old attributes. Where
the class has since moved or gone, a stand-in waits at its address. Either way, the instance only
carries the attributes to ``old_pickles.py``, which builds today's table from them. So moving or
renaming a class needs no change here.
"""

import sys
from importlib import import_module
from types import ModuleType
from typing import Any, Self

import pandas as pd

from .._stored import Stored
from .old_pickles import TABLES, open_old_pickle

# Every class that those releases' pickles can name, by its module. This is history, so it is never
# edited. The public warnings are left out, and so is `_report.tables.TextTable`, which is a list
# that is still pickled as it stands. Those must keep their addresses.
FORMER_ADDRESSES = {
    # The first release.
    "_analysis.curves": "RiskCurves",
    "_core.covariance": "Units",
    "_core.estimate": "Subjects",
    "_inputs.rows": "Rows",
    "_inputs.table": "Table",
    "_inputs.times": "Timing",
    "_model.hypotheses": "ScoreTests",
    "_model.observed": "GroupCurve",
    "_model.prediction": "Horizon Prediction Request",
    "_model.standardize": "Standardized",
    # The first two.
    "_analysis.naive": "NaiveComparison",
    "_analysis.selection": "Selection",
    "_core.aalen_johansen": "RiskCurve RiskTable",
    # The second.
    "_analysis.description": "Description",
    "_analysis.results_table": "ResultsTable",
    "_core.cohort": "Covariates",
    "_core.variance.units": "Units",
    "_data.observations": "Observations",
    "_inference.entry_test": "EntryTests",
    "_inference.proportional_hazards": "ScoreTests",
    "_risks.curves": "RiskCurves",
    "_risks.group_curves": "CurveSet GroupCurve",
    "_risks.horizon": "Horizon",
    "_risks.prediction": "Prediction Request",
    "_risks.standardize": "AverageRisks Question",
    "_risks.standardized": "Contrasts Standardized",
    "_table.table": "Table",
    # The third and the fourth, which kept a few of the earlier modules.
    "_data.life_table": "LifeTable",
    "_data.rows": "Rows",
    "_data.subjects": "Units",
    "_data.table": "Table",
    "_data.times": "Timing",
    "_inference.estimates": "Estimates Imputed",
    "_inference.power": "Group Sample",
    "_inference.uncertainty": "Sampler",
    "_messages": "Finding OnlyThePrior RaisedErrors Remark",
    "_models.baselines": "BaselineComparison",
    "_models.curves": "ObservedGroups RiskCurves",
    "_models.description": "Description",
    "_models.naive": "NaiveComparison",
    "_models.planning": "StudyDesign",
    "_models.results_table": "Cell Line ResultsTable",
    "_models.selection": "Selection",
    "_report.risks": "Contrasts Standardized",
    "_report.summary": "EntryTests FollowUpCheck ScoreTests",
    "_report.tables": "FrameReport Report",
    "_report.wording": "Wording",
    "_risks.aalen_johansen": "AalenJohansen RiskTable WithWindows",
    "_risks.contrasts": "Comparison",
    "_risks.observed": "GroupInTable ObservedRisk",
    "_risks.predictions": "Prediction Shape",
}
NAMED_TUPLES = {"Cell", "Finding", "Imputed", "Line", "Sample"}


class _Attributes:
    """Stands in for a class within a table, of which only the attributes matter."""

    def __init__(self, *ignored: Any) -> None:
        """`Sampler` and `WithWindows` were pickled as calls, and what they gave is not needed."""


class _Values(tuple[Any, ...]):
    """Stands in for a named tuple."""

    def __new__(cls, *values: Any) -> Self:
        return super().__new__(cls, values)


class _Table(Stored):
    """Stands in for a table that users hold, and becomes today's class as it is opened."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        open_old_pickle(self, state, type(self).__name__)


class _Contrasts(pd.DataFrame):
    """Contrasts used to be a kind of data frame that could be called. They open as a plain one."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        object.__setattr__(self, "__class__", pd.DataFrame)
        own = {"_metadata", "_comparison", "_has_window", "_averages", "_options"}
        self.__setstate__({name: value for name, value in state.items() if name not in own})


def stand_in(module: str, name: str) -> type:
    """A class that takes what a pickle holds for the one that had this address."""
    base: type = _Attributes
    if name in TABLES:
        base = _Table
    elif name in NAMED_TUPLES:
        base = _Values
    elif name == "Contrasts":
        base = _Contrasts
    return type(name, (base,), {"__module__": module})


def occupy_former_addresses() -> None:
    """Put a stand-in at each address that is vacant once the whole package has been imported."""
    for address, names in FORMER_ADDRESSES.items():
        module = _real_or_empty_module(f"curemix.{address}")
        for name in names.split():
            if not hasattr(module, name):
                setattr(module, name, stand_in(module.__name__, name))


def _real_or_empty_module(name: str) -> ModuleType:
    # Python imports a module's parent first, so that must be there too.
    if (parent := name.rpartition(".")[0]) != "curemix":
        _real_or_empty_module(parent)
    try:
        return import_module(name)
    except ModuleNotFoundError as error:
        if error.name != name:
            raise
    sys.modules[name] = ModuleType(name)
    return sys.modules[name]
