"""The mixture cure model."""

from .curve import Curve

MixtureCurve = Curve
