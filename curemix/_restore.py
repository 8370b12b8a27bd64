"""The permanent address of the functions that saved files name. They must never move.

A table that was pickled by an earlier release names the private modules of that release. Stand-ins
for those modules are registered here, and bring what they are asked for up to date.
"""

import sys
from importlib import import_module
from types import ModuleType, SimpleNamespace
from typing import Any

import numpy as np

from ._data.rows import Rows
from ._data.table import Table
from ._inference.estimates import Estimates, errors_from
from ._messages import Finding, Remark
from ._models.combined import restore_competing, restore_pooled
from ._models.curves import ObservedGroups, RiskCurves
from ._models.model import restore
from ._report.risks import Contrasts
from ._risks.contrasts import Comparison
from ._risks.observed import GroupInTable, ObservedRisk
from ._risks.predictions import Prediction, Shape
from ._saving.migrations import with_options

__all__ = ["restore", "restore_competing", "restore_pooled"]

_FORMER_MODULES = """
    _analysis _analysis.description _analysis.naive _analysis.results_table _analysis.selection
    _core _core.aalen_johansen _core.cohort _core.variance _core.variance.units _data.observations
    _inference.entry_test _inference.proportional_hazards _model _model.hypotheses
    _model.standardize _risks.curves _risks.group_curves _risks.horizon _risks.prediction
    _risks.standardize _risks.standardized _table _table.table
"""


def _contrasts(state: dict[str, Any]) -> Contrasts:
    old, asked, contrasts = state.pop("_averages"), state.pop("_options"), Contrasts()
    se = errors_from(old.covariances)
    risks = Estimates(old.risks, se, old.at_risk, old.df, covariance=old.covariances)
    compared = old.levels, old.reference, old.times, risks
    state["_comparison"] = Comparison(*compared, asked.alpha, asked.interval, old.subgroups)
    del state["_metadata"]
    contrasts.__setstate__(state | {"_has_window": asked.during is not None})
    return contrasts


def _curves(state: dict[str, Any]) -> RiskCurves:
    old = state["_set"]
    fields = with_options(vars(old.rows))
    fields["table"] = Table(old.rows.table.frame, vars(old.rows.table)["_positions"])
    if old.rows.competing is not None:
        fields["competing"] = old.rows.competing & (old.rows.exit < old.rows.cure_time)
    rows = Rows(**{name: fields[name] for name in fields.keys() & Rows.__dataclass_fields__})
    risks = [ObservedRisk([GroupInTable(rows, group.members)]) for group in old.curves]
    options = old.timing, old.alpha, old.interval, old.heading, old.reference, old.wording
    observed = ObservedGroups(dict(zip(old.labels, risks, strict=True)), *options)
    return RiskCurves(observed, state["counts"], [Finding(Remark, n) for n in state["_notes"]])


def _prediction(state: dict[str, Any]) -> Prediction:
    old, size = state["_request"], state["_predicted"].shape
    df = np.broadcast_to(state["_df"], np.prod(size)).reshape(size)
    estimates = Estimates(state["_predicted"], state["_se"], df=df).take(old.complete)
    return Prediction(Shape(old.which, old.labels, old.complete, old.times), estimates)


def _former_class(name: str) -> type:
    """A public class as it is, or one that turns into it. Of any other, only the fields matter."""
    if name.startswith("_"):
        raise AttributeError(name)
    kind: Any = Contrasts if name == "Contrasts" else getattr(import_module("curemix"), name, None)
    upgrade = {"Contrasts": _contrasts, "RiskCurves": _curves, "Prediction": _prediction}.get(name)
    if upgrade is None:
        return kind or SimpleNamespace

    def set_state(self: Any, state: dict[str, Any]) -> None:
        object.__setattr__(self, "__class__", kind)
        vars(self).update(vars(upgrade(state)))

    return type(name, (kind,), {"__setstate__": set_state})


for _name in _FORMER_MODULES.split():
    _module = sys.modules[f"curemix.{_name}"] = ModuleType(f"curemix.{_name}")
    vars(_module)["__getattr__"] = _former_class
