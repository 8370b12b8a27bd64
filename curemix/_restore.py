"""The permanent address of the functions that saved files name. They must never move."""

import sys
from pathlib import Path
from typing import Any

from ._models.competing import restore_competing
from ._models.model import restore
from ._models.pooling import restore_pooled

__all__ = ["restore", "restore_competing", "restore_pooled"]

# Tables that were pickled by earlier releases name the modules that their classes lived in then.
_FORMER_MODULES = """
    _analysis _analysis.description _analysis.naive _analysis.results_table _analysis.selection
    _core _core.aalen_johansen _core.cohort _core.variance _core.variance.units _data.observations
    _inference.entry_test _inference.proportional_hazards _model _model.hypotheses
    _model.standardize _risks.curves _risks.group_curves _risks.horizon _risks.prediction
    _risks.standardize _risks.standardized _table _table.table
"""


class _FormerModule:
    __spec__ = None

    def __getattr__(self, name: str) -> Any:
        for module_name, module in list(sys.modules.items()):
            if module_name.startswith("curemix") and name in vars(module) and name[0] != "_":
                return vars(module)[name]
        raise AttributeError(name)


for _name in _FORMER_MODULES.split():
    if not (Path(__file__).parent / f"{_name.replace('.', '/')}.py").exists():
        sys.modules.setdefault(f"curemix.{_name}", _FormerModule())  # type: ignore[arg-type]
