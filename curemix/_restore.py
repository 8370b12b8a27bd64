"""The permanent address of the functions that saved files name. They must never move.

Before format 5 a table was pickled as it stood, and names the private modules of its release.
Stand-ins for those modules are registered here, and bring what they are asked for up to date.
"""

import sys
from importlib import import_module
from types import ModuleType, SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd

from ._data.life_table import LifeTable
from ._data.rows import Rows
from ._data.table import Table
from ._inference import power
from ._inference.estimates import Estimates
from ._messages import Finding, Remark
from ._models.combined import CompetingRisks, PooledResults
from ._report import risks as _risks_module
from ._report.summary import FollowUpCheck
from ._report.tables import FrameReport
from ._risks.observed import GroupInTable, ObservedRisk
from ._risks.predictions import Prediction, Shape
from ._saving.files import restore
from ._saving.migrations import with_options
from ._workflows import stored as stored
from ._workflows.results_table import ResultsTable
from ._workflows.risk_curves import ObservedGroups, RiskCurves

__all__ = ["restore", "restore_competing", "restore_pooled"]

# Formats 2 to 4 saved each fit on its own, and joined them with these.
restore_competing, restore_pooled = CompetingRisks, PooledResults

_FORMER_MODULES = """
    _analysis _analysis.description _analysis.naive _analysis.results_table _analysis.selection
    _core _core.aalen_johansen _core.cohort _core.variance _core.variance.units _data.observations
    _inference.entry_test _inference.proportional_hazards _model _model.hypotheses
    _model.standardize _risks.curves _risks.group_curves _risks.horizon _risks.prediction
    _risks.standardize _risks.standardized _table _table.table
"""


class _Contrasts(pd.DataFrame):
    """Contrasts used to be a kind of data frame that could be called. They open as a plain one."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        object.__setattr__(self, "__class__", pd.DataFrame)
        own = {"_metadata", "_comparison", "_has_window", "_averages", "_options"}
        self.__setstate__({name: value for name, value in state.items() if name not in own})


def _curves(state: dict[str, Any]) -> RiskCurves:
    old = state["_set"]
    fields = with_options(vars(old.rows))
    fields["table"] = Table(old.rows.table.frame, vars(old.rows.table)["_positions"])
    if old.rows.competing is not None:
        fields["competing"] = old.rows.competing & (old.rows.exit < old.rows.cure_time)
    rows = Rows(**{name: fields[name] for name in fields.keys() & Rows.__dataclass_fields__})
    risks = [ObservedRisk([GroupInTable(rows, group.members)]) for group in old.curves]
    options = old.timing, old.alpha, old.heading, old.reference, old.wording
    observed = ObservedGroups(dict(zip(old.labels, risks, strict=True)), *options)
    return RiskCurves(
        observed, state["counts"], [Finding(Remark, n, code="counts") for n in state["_notes"]]
    )


def _prediction(state: dict[str, Any]) -> Prediction:
    old, size = state["_request"], state["_predicted"].shape
    df = np.broadcast_to(state["_df"], np.prod(size)).reshape(size)
    estimates = Estimates(state["_predicted"], state["_se"], df=df).take(old.complete)
    return Prediction(Shape(old.which, old.labels, old.complete, old.times), estimates)


def _former_class(name: str) -> type:
    """A public class as it is, or one that turns into it. Of any other, only the fields matter."""
    if name.startswith("_"):
        raise AttributeError(name)
    if name == "Contrasts":
        return _Contrasts
    kind: Any = getattr(import_module("curemix"), name, None)
    upgrade = {"RiskCurves": _curves, "Prediction": _prediction}.get(name)
    if upgrade is None:
        return kind or SimpleNamespace

    def set_state(self: Any, state: dict[str, Any]) -> None:
        object.__setattr__(self, "__class__", kind)
        vars(self).update(vars(upgrade(state)))

    return type(name, (kind,), {"__setstate__": set_state})


for _name in _FORMER_MODULES.split():
    _module = sys.modules[f"curemix.{_name}"] = ModuleType(f"curemix.{_name}")
    vars(_module)["__getattr__"] = _former_class


for _name in ("baselines", "description", "naive", "planning", "results_table", "selection"):
    sys.modules[f"curemix._models.{_name}"] = import_module(f"curemix._workflows.{_name}")
sys.modules["curemix._models.curves"] = import_module("curemix._workflows.risk_curves")
vars(power)["Sample"] = power.SampleOfTimes
vars(_risks_module)["Contrasts"] = _Contrasts


def _open_frame_report(self: Any, state: dict[str, Any]) -> None:
    """The third release kept the whole summary, where later ones keep its tables."""
    if (report := state.pop("_report", None)) is not None:
        state |= {"_own": report.tables, "_n_own": len(state["tables"])}
    vars(self).update(state)


FrameReport.__setstate__ = _open_frame_report


def _open_results_table(self: ResultsTable, state: dict[str, Any]) -> None:
    """The timing ratio had the key "hazard ratio"."""
    keys = {"hazard ratio": "timing ratio"}
    state["table"] = state["table"].replace({"measure": keys})
    state["_cells"] = state["_cells"].rename(columns={"Hazard ratio": "Timing ratio among cases"})
    if "_drawn" in state:
        lines, *others = state["_drawn"]
        cells = ({keys.get(key, key): cell for key, cell in line.cells.items()} for line in lines)
        lines = [line._replace(cells=own) for line, own in zip(lines, cells, strict=True)]
        state["_drawn"] = lines, *others
    vars(self).update(state)


ResultsTable.__setstate__ = _open_results_table  # type: ignore[attr-defined]


def _open_follow_up_check(self: FollowUpCheck, state: dict[str, Any]) -> None:
    """The ratio follows from the columns that there were. The verdict stays as it was given."""
    if "ratio" not in (table := state["table"]):
        table.insert(6, "ratio", table["uncured_at_end"] / (1 - table["cure_fraction"]))
    vars(self).update(state)


FollowUpCheck.__setstate__ = _open_follow_up_check  # type: ignore[attr-defined]


def _open_life_table(self: LifeTable, state: dict[str, Any]) -> None:
    fields = {name: state[name] for name in ("rates", "age", "year", "units_per_year", "smr")}
    vars(self).update(vars(LifeTable.from_saved_fields(**fields)))


LifeTable.__setstate__ = _open_life_table  # type: ignore[attr-defined]
