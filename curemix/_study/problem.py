"""A study turned into the arrays that the solver needs."""

from functools import cached_property
from typing import Any

import numpy as np

from .._core.baseline.hazard import Baseline
from .._core.cohort import Cohort
from .._core.em.maximise import maximise
from .._core.em.settings import Settings
from .._core.em.start import StartError
from .._core.likelihood.evaluation import Evaluation
from .._core.likelihood.kinds import LIKELIHOODS
from .._core.likelihood.objective import Objective
from .._core.sorted_cohort import SortedCohort
from .._core.whitening import RankError
from .._messages import Finding, listed, warn
from .._typing import Floats
from ..exceptions import ConvergenceWarning
from .study import Study


class Problem:
    """The arrays are built on first use, since a study without its data has none."""

    def __init__(self, study: Study) -> None:
        self.study, self.likelihood = study, LIKELIHOODS[study.likelihood]

    @cached_property
    def matrix(self) -> Floats:
        records = self.study.records
        return self.study.matrix(records.values, len(records.rows))

    @cached_property
    def cohort(self) -> Cohort:
        return self.study.cohort(self.matrix)

    @cached_property
    def sample(self) -> SortedCohort:
        try:
            return self.likelihood.prepare(self.cohort)
        except RankError as error:
            raise ValueError(self._collinear(error)) from None

    def _collinear(self, error: RankError) -> str:
        columns = self.study.designs[error.part].columns
        name, partners = columns[error.column], [columns[j] for j in error.partners]
        remedy = "Remove its term."
        if name.startswith(("cr(", "cc(", "te(")):
            remedy = "This spline includes a constant: add constraints='center' to it."
        elif self.study.counts["used"] <= len(columns):
            remedy = "There are more columns than subjects. Remove terms."
        elif not self.study.from_formula and error.part == "latency" and not partners:
            remedy = "The baseline is the latency part's intercept: leave the column out."
        if missing := self.study.counts["dropped_missing"]:
            remedy += f" Note that {missing:,} with missing values were dropped first."
        how = f"a combination of {listed(partners)}" if partners else "constant"
        return (
            f"The {error.part} column {name!r} is collinear: in the rows used it is {how}. {remedy}"
        )

    def checked(self, params: Any, argument: str) -> Floats:
        """A vector of coefficients; one with names, such as a Series, is matched by name."""
        names = self.study.names
        given = dict(params) if hasattr(params, "keys") else {}
        if any(isinstance(key, str) for key in given):
            if absent := [name for name in names if name not in given]:
                raise ValueError(f"{argument} has no value for {listed(absent)}.")
            params = [given[name] for name in names]
        vector = np.asarray(params, dtype=float)
        if vector.shape != (len(names),) or not np.isfinite(vector).all():
            raise ValueError(
                f"{argument} must be {len(names)} finite numbers, for {listed(names, 10)}."
            )
        return vector

    @property
    def objective(self) -> Objective:
        return Objective(self.sample, self.likelihood)

    def profile(self, params: Any, near: Baseline | None) -> Evaluation:
        """The likelihood at ``params`` and their best baseline, sought from ``near``."""
        coefficients = self.sample.whitened(self.checked(params, "params"))
        objective = Objective(self.sample, self.likelihood, held=np.eye(len(coefficients)))
        try:
            run = maximise(objective, Settings(maxiter=500), coefficients, near)
        except StartError:
            raise ValueError("The likelihood underflows at these params.") from None
        if run.status in ("maxiter", "stalled"):
            warn([Finding(ConvergenceWarning, "The baseline did not converge at these params.")])
        return run.last
