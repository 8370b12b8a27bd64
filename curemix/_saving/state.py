"""The saved form of a model or its results: a format number, and content in Python's own types.

To change the content, raise `FORMAT`, add a migration from the format before, and add a saved file
to the tests.
"""

import pkgutil
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from .._fitting.fit import Fit
from .._messages import Finding, warn
from .._study.study import Study
from ..exceptions import DataWarning
from .encoding import decode, encode
from .migrations import MIGRATIONS
from .records import from_records, to_records

FORMAT = 2


def write_state(
    saved: Study | Fit, subclasses: Sequence[type], attributes: dict[str, Any]
) -> dict[str, Any]:
    """``subclasses`` and ``attributes`` are what a user's subclass has added to the model."""
    names = [f"{kind.__module__}:{kind.__qualname__}" for kind in subclasses]
    content = {"saved": to_records(saved), "subclasses": names, "attributes": attributes}
    return {"format": FORMAT, "content": encode(content)}


def read_state(state: dict[str, Any]) -> tuple[Study | Fit, Any, dict[str, Any]]:
    """Return the study or fit, the model's subclass if it had one, and that one's attributes."""
    if (version := state.get("format")) not in range(1, FORMAT + 1):
        raise ValueError(
            f"These results were saved in format version {version!r}, and this curemix reads "
            f"versions up to {FORMAT}. Upgrade curemix to open them."
        )
    content = decode(state["content"])
    for older in range(state["format"], FORMAT):
        content = MIGRATIONS[older](content)
    return from_records(content["saved"]), _subclass(content["subclasses"]), content["attributes"]


def _subclass(names: list[str]) -> Any:
    for name in names:
        with suppress(ImportError, AttributeError, ValueError):
            return pkgutil.resolve_name(name)
        message = f"The model's class {name} cannot be imported, so its base class is used."
        warn([Finding(DataWarning, message)])
    return None
