"""Write saved results to a file without risking what is there, and read them back."""

import os
import pickle
import shutil
import uuid
from pathlib import Path
from typing import Any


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
    # The old file is replaced only once the new one is whole, so a full disk loses nothing.
    partial = target.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        with partial.open("xb") as stream:
            stream.write(saved)
            stream.flush()
            os.fsync(stream.fileno())
        if target.exists():
            shutil.copymode(target, partial)
        partial.replace(target)
    finally:
        partial.unlink(missing_ok=True)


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
