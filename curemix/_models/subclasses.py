"""Save a model together with what a user's subclass has added to it."""

import pkgutil
from contextlib import suppress
from typing import Any

from .._fitting.study import Study
from .._inference.uncertainty import Uncertainty
from .._messages import Finding, warn
from ..exceptions import DataWarning
from .likelihood_model import additions_to, new_model, study_of
from .model import CurePH
from .results import wrapped_results


def saved_fields(model: CurePH) -> dict[str, Any]:
    """The study of a model, and what a user's subclass has added to it."""
    subclasses = type(model).__mro__[: type(model).__mro__.index(CurePH)]
    names = [f"{kind.__module__}:{kind.__qualname__}" for kind in subclasses]
    return {"saved": study_of(model), "subclasses": names, "attributes": additions_to(model)}


def from_saved_fields(
    saved: Study | Uncertainty, subclasses: list[str], attributes: dict[str, Any]
) -> Any:
    """Rebuild a model, or its results."""
    study = saved if isinstance(saved, Study) else saved.fit.study
    model = new_model(_first_importable(subclasses), study, {})
    for name, value in attributes.items():
        setattr(model, name, value)
    return model if isinstance(saved, Study) else wrapped_results(model, saved)


def _first_importable(subclasses: list[str]) -> Any:
    for name in subclasses:
        with suppress(ImportError, AttributeError, ValueError):
            return pkgutil.resolve_name(name)
        message = f"The model's class {name} cannot be imported, so its base class is used."
        warn([Finding(DataWarning, message, code="subclass_not_found")])
    return CurePH
