"""A saved file: a format number, content in Python's own types, and a checksum of both.

To change the content, raise `FORMAT`, add a migration from the format before, and add a saved file
to the tests.
"""

import errno
import hashlib
import io
import os
import pickle
import re
import shutil
import uuid
from collections.abc import Collection, Hashable
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from ..exceptions import RefusalError
from .encoding import decode, encode
from .migrations import migrated
from .schema import columns_read, from_records, to_records

FORMAT = 8
_DAMAGED = "What was saved is damaged. Copy or save it again."
_PLAIN_TYPES = {type(None), bool, int, float, str, bytes, list, tuple}


class _Reduced(NamedTuple):
    """This pickles as the thing whose ``state`` it holds."""

    state: dict[str, Any]

    def __reduce_ex__(self, protocol: Any) -> tuple[Any, ...]:
        return restore, (self.state,)


def write_file(results: Any, file: Any, keep: Collection[Hashable] | None) -> None:
    try:
        saved = pickle.dumps(_Reduced(write_state(results, keep)), protocol=4)
    except (pickle.PicklingError, AttributeError, TypeError, NotImplementedError) as error:
        raise RefusalError(
            "function_not_importable",
            f"Cannot save these results: {error}. A function in a formula must be importable, "
            "not a lambda or local: move it to a module, or compute the column beforehand. "
            "Write contrasts such as Treatment(...) in the formula itself.",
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
    # The first bytes name the function that opens the file, even if one of them is damaged.
    is_ours = isinstance(content, bytes) and re.search(rb"curemix|_restore", content[:1000])
    if not is_ours:
        raise RefusalError(
            "wrong_kind_of_file",
            f"{name} does not hold curemix results. Open a file that save() wrote, in binary mode.",
        )
    try:
        return pickle.loads(content)
    except _UnreadableError:
        raise
    except (ImportError, AttributeError) as error:
        raise RefusalError(
            "function_not_importable",
            f"{name} uses a function of yours that cannot be found here, or is damaged: {error}. "
            "Make the function importable.",
        ) from None
    except Exception as error:
        # Damage outside the checksum, or to a file from before there was one, fails in any way.
        raise RefusalError(
            "damaged_file", f"{name} is cut off or damaged ({error}). Copy or save it again."
        ) from error


class _UnreadableError(RefusalError):
    """A state that is damaged, or newer than this release."""


class _Packer(pickle.Pickler):
    """Sets aside all but Python's own types, such as a user's function, as ``foreign``.

    Those are left to the caller's own pickler, which may know how to send a lambda to a worker.
    """

    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file, protocol=4)
        self.foreign: list[Any] = []

    def persistent_id(self, value: Any) -> int | None:
        if type(value) in _PLAIN_TYPES:
            return None
        self.foreign.append(value)
        return len(self.foreign) - 1


class _Unpacker(pickle.Unpickler):
    def __init__(self, content: bytes, foreign: list[Any]) -> None:
        super().__init__(io.BytesIO(content))
        self.foreign = foreign

    def persistent_load(self, position: int) -> Any:
        return self.foreign[position]


def _checksum(version: Any, content: bytes) -> bytes:
    return hashlib.sha256(f"{version}".encode() + content).digest()


def reduced(stored: Any) -> tuple[Any, ...]:
    """Tell pickle how to rebuild a model, results or a table."""
    return restore, (write_state(stored),)


def write_state(stored: Any, keep: Collection[Hashable] | None = ()) -> dict[str, Any]:
    """Of the user's table, ``keep`` some columns beside those that were read, or with None all."""
    columns = None if keep is None else {*columns_read(stored), *keep}
    packer = _Packer(file := io.BytesIO())
    packer.dump(encode({"saved": to_records(stored, columns)}))
    content = file.getvalue()
    checksum = _checksum(FORMAT, content)
    return {"format": FORMAT, "content": content, "checksum": checksum, "foreign": packer.foreign}


def restore(state: dict[str, Any]) -> Any:
    """Rebuild what was saved, in any format."""
    version, content = state.get("format"), state.get("content")
    has_checksum = isinstance(content, bytes) or "checksum" in state
    if not isinstance(version, int) or version < 1:
        raise _UnreadableError("damaged_file", _DAMAGED)
    if version > FORMAT:
        raise _UnreadableError(
            "newer_format",
            f"This was saved in format version {version!r}, or is damaged. This curemix reads "
            f"versions up to {FORMAT}. Upgrade curemix to open it.",
        )
    if has_checksum:
        if not isinstance(content, bytes) or state.get("checksum") != _checksum(version, content):
            raise _UnreadableError("damaged_file", _DAMAGED)
        content = _Unpacker(content, state["foreign"]).load()
    return from_records(migrated(decode(content), version)["saved"])


# Saved files know this function by its permanent address.
restore.__module__ = "curemix._restore"
