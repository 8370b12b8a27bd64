"""Evaluate a large cohort a block of rows at a time.

The log-likelihood and its derivatives are sums over rows. Taking all of them from one small block
before moving to the next keeps the work in the processor's cache, and stores nothing for each row.
"""

import numpy as np

from ..baseline.curvature import BaselineCurvature
from ..sorted_cohort import Parameters
from .evaluation import Curvature, Evaluation
from .objective import Objective


def evaluate(objective: Objective, parameters: Parameters) -> Evaluation:
    """Work in blocks if there are several. The paper's entry term needs all the rows at once."""
    if len(objective.cohort.blocks) > 1 and objective.likelihood.pilot is None:
        return BlockwiseEvaluation(objective, parameters)
    return Evaluation(objective, parameters)


class BlockwiseEvaluation(Evaluation):
    """The value, gradient and curvature come from one pass. Anything else is done as usual."""

    def __init__(self, objective: Objective, parameters: Parameters) -> None:
        self.objective, self.parameters, self.cohort = objective, parameters, objective.cohort
        self.llf = 0.0
        by_coefficient = np.zeros(self.cohort.layout.size)
        by_cumulative = np.zeros(len(self.cohort.grid))
        total: Curvature | None = None
        for block in self.cohort.blocks:
            part = Evaluation(Objective(block, objective.likelihood), parameters)
            self.llf += part.llf
            by_coefficient += part.gradient[0]
            by_cumulative += part.gradient[1]
            total = part.curvature() if total is None else total + part.curvature()
        assert total is not None
        self.gradient, self._total = (by_coefficient, by_cumulative), total

    def curvature(self, rough: bool = False) -> Curvature:
        return self._total

    def guide(self) -> BaselineCurvature:
        return self._total.baseline
