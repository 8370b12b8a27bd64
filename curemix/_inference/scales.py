"""The scale on which a measure's interval is symmetric, and on which imputations are pooled."""

from typing import NamedTuple

import numpy as np
from scipy.special import expit

from .._typing import Bools, Floats

# A fit whose coefficient ran away stops about here, short of a risk of exactly 0 or 1.
_NEARLY_CERTAIN = 1e-8
# Below this, the variance of a hazard underflows.
_VANISHING = 1e-100


class Scale(NamedTuple):
    """The scale of a measure that lies from ``floor`` to ``ceiling``.

    It is ``log(x - floor) - log(ceiling - x)``, the logit. Without a ceiling it is the log, and
    without a floor either it is x itself.
    """

    floor: Floats | float
    ceiling: Floats | float

    def clipped(self, values: Floats) -> Floats:
        """Rounding error can put a value just out of bounds."""
        return np.clip(values, self.floor, self.ceiling)

    def of(self, values: Floats) -> tuple[Floats, Floats]:
        """The values on this scale, and the slope of that transformation."""
        with np.errstate(all="ignore"):
            above, below = np.maximum(values - self.floor, 0), np.maximum(self.ceiling - values, 0)
            if np.isfinite(self.ceiling).all():
                return np.log(above / below), 1 / above + 1 / below
            scaled = np.log(above / np.where(np.isfinite(self.ceiling), below, 1.0))
            has_floor = np.isfinite(self.floor)
            return np.where(has_floor, scaled, values), np.where(
                has_floor, 1 / above + 1 / below, 1.0
            )

    def back(self, scaled: Floats) -> Floats:
        """Undo `of`."""
        with np.errstate(all="ignore"):
            between = self.floor + (self.ceiling - self.floor) * expit(scaled)
            if np.isfinite(self.ceiling).all():
                return np.asarray(between)
            unbounded = np.where(np.isfinite(self.floor), self.floor + np.exp(scaled), scaled)
            return np.where(np.isfinite(self.ceiling), between, unbounded)

    def is_at_floor(self, values: Floats) -> Bools:
        """A mean to a far horizon is small beside its ceiling, and yet is not at its floor."""
        with np.errstate(invalid="ignore"):
            span = np.minimum(self.ceiling - self.floor, 1.0)
            margin = np.where(np.isfinite(self.ceiling), _NEARLY_CERTAIN * span, _VANISHING)
            return np.asarray(values - self.floor <= margin)

    def is_at_ceiling(self, values: Floats) -> Bools:
        with np.errstate(invalid="ignore"):
            is_near = self.ceiling - values <= _NEARLY_CERTAIN * (self.ceiling - self.floor)
            return np.where(np.isfinite(self.ceiling), is_near, values == np.inf)


LOGIT, LOG, NONE = Scale(0.0, 1.0), Scale(0.0, np.inf), Scale(-np.inf, np.inf)
