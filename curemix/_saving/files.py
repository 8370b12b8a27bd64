"""A saved file: a format number, and content in Python's own types.

To change the content, raise `FORMAT`, add a migration from the format before, and add a saved file
to the tests.
"""

import errno
import os
import pickle
import pkgutil
import shutil
import uuid
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from .._fitting.study import Study
from .._inference.uncertainty import Uncertainty
from .._messages import Finding, warn
from ..exceptions import DataWarning
from .encoding import decode, encode
from .migrations import MIGRATIONS
from .schema import from_records, to_records

FORMAT = 5


def write_file(results: Any, file: Any) -> None:
    try:
        saved = pickle.dumps(results, protocol=4)
    except (pickle.PicklingError, AttributeError, TypeError, NotImplementedError) as error:
        raise ValueError(
            f"Cannot save these results: {error}. A function in a formula must be importable, "
            "not a lambda or local: move it to a module, or compute the column beforehand. "
            "Write contrasts such as Treatment(...) in the formula itself."
        ) from None
    if hasattr(file, "write"):
        file.write(saved)
        return
    target = Path(file).resolve()
    if target.exists() and not target.is_file():
        target.write_bytes(saved)  # A pipe or a device cannot be replaced.
        return
    mode = target.stat().st_mode if target.exists() else 0o666
    if target.exists() and not (mode & 0o222 and os.access(target, os.W_OK)):
        raise PermissionError(errno.EACCES, "The file is read-only", str(file))
    # The old file is replaced only once the new one is whole, so a full disk loses nothing.
    partial = target.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        partial.touch(mode & 0o666, exist_ok=False)
        with partial.open("wb") as stream:
            stream.write(saved)
            stream.flush()
            os.fsync(stream.fileno())
        if target.exists():
            shutil.copymode(target, partial)
        partial.replace(target)
    except OSError as error:
        raise OSError(error.errno, error.strerror or str(error), str(file)) from None
    finally:
        with suppress(OSError):
            partial.unlink()


def read_file(file: Any) -> Any:
    content = file.read() if hasattr(file, "read") else Path(file).read_bytes()
    name = "The file" if hasattr(file, "read") else f"The file {str(file)!r}"
    is_ours = b"curemix._restore" in content[:1000] if isinstance(content, bytes) else False
    if not is_ours:
        raise ValueError(
            f"{name} does not hold curemix results. Open a file that save() wrote, in binary mode."
        )
    try:
        return pickle.loads(content)
    except (EOFError, pickle.UnpicklingError, UnicodeDecodeError) as error:
        raise ValueError(
            f"{name} is cut off or damaged ({error}). Copy or save it again."
        ) from None
    except (ImportError, AttributeError) as error:
        raise ValueError(
            f"{name} uses a function of yours that cannot be found here: {error}. Make it "
            "importable."
        ) from None


def write_state(
    saved: Study | Uncertainty, subclasses: Sequence[type], attributes: dict[str, Any]
) -> dict[str, Any]:
    """``subclasses`` and ``attributes`` are what a user's subclass has added to the model."""
    names = [f"{kind.__module__}:{kind.__qualname__}" for kind in subclasses]
    content = {"saved": to_records(saved), "subclasses": names, "attributes": attributes}
    return {"format": FORMAT, "content": encode(content)}


def read_state(state: dict[str, Any]) -> tuple[Study | Uncertainty, Any, dict[str, Any]]:
    """Return what was saved, the model's subclass if it had one, and that one's attributes."""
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
