"""The permanent address of the functions that saved files name. They must never move."""

from ._analysis.competing import restore_competing
from ._analysis.pooling import restore_pooled
from ._model.model import restore

__all__ = ["restore", "restore_competing", "restore_pooled"]
