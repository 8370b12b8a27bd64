"""Figures for a paper. They need matplotlib, which is the extra ``plot``.

Groups differ in lightness and in line style as well as in hue, so the figures read in grey
and to the colour-blind. For a journal's column, pass an ``ax`` of that size, from
``plt.subplots(figsize=(3.4, 3), layout="constrained")``: labels wrap and shrink to suit it.
"""

from .fits import fit
from .outcome_shares import outcomes
from .planning import power
from .ratios import forest
from .risks import entry, risk
from .validations import calibration

__all__ = ["calibration", "entry", "fit", "forest", "outcomes", "power", "risk"]
