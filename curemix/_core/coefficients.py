"""The layout of the coefficient vector: the incidence part first, then the latency part."""

from dataclasses import dataclass

import numpy as np

from .._typing import Floats


@dataclass(frozen=True)
class Layout:
    """Says which coefficients belong to which part. No other code splits the vector."""

    n_incidence: int
    n_latency: int

    @property
    def size(self) -> int:
        return self.n_incidence + self.n_latency

    @property
    def incidence(self) -> slice:
        return slice(0, self.n_incidence)

    @property
    def latency(self) -> slice:
        return slice(self.n_incidence, self.size)

    def split(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Divide the last axis of ``values`` between the two parts."""
        return values[..., self.incidence], values[..., self.latency]

    @staticmethod
    def join(incidence: Floats, latency: Floats) -> Floats:
        """Undo `split`."""
        return np.concatenate([incidence, latency], axis=-1)
