"""The permanent address of the one function that saved files name. It must never move."""

from ._model.model import restore

__all__ = ["restore"]
