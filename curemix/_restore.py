"""The permanent address of the three functions that saved files name. It must never change."""

from ._saving.files import restore
from ._saving.old_pickles import restore_competing, restore_pooled

__all__ = ["restore", "restore_competing", "restore_pooled"]
