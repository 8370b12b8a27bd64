"""The likelihood at coefficients that the user gives."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._curves.curve import Curve
from .._curves.likelihood.objective import Evaluation
from .._curves.likelihood.steps import StartError
from .._curves.likelihood.stopping import Settings
from .._messages import Finding, listed, warn
from .._typing import Floats
from ..exceptions import ConvergenceWarning, RefusalError
from .study import Study


def whitened_params(study: Study, params: Any, argument: str) -> Floats:
    """Check a user's coefficients, and put them on the solver's scale. A Series goes by name."""
    names = study.terms.names
    given = dict(params) if hasattr(params, "keys") else {}
    if any(isinstance(key, str) for key in given):
        if absent := [name for name in names if name not in given]:
            raise RefusalError("bad_argument", f"{argument} has no value for {listed(absent)}.")
        params = [given[name] for name in names]
    vector = np.asarray(params, dtype=float)
    if vector.shape != (len(names),) or not np.isfinite(vector).all():
        raise RefusalError(
            "bad_argument",
            f"{argument} must be {len(names)} finite numbers, for {listed(names, 10)}.",
        )
    return study.sorted_cohort.whitened(vector)


def with_best_baseline(study: Study, params: Any, near: Curve | None) -> Evaluation:
    """The likelihood at ``params``, with the baseline maximised out. The search starts ``near``."""
    coefficients = whitened_params(study, params, "params")
    objective = replace(study.unpenalised, held=np.eye(len(coefficients)))
    try:
        solution = objective.maximise(Settings(maxiter=500), coefficients, near and near.baseline)
    except StartError:
        raise RefusalError("underflow", "The likelihood underflows at these params.") from None
    if solution.status in ("maxiter", "stalled"):
        warn(
            [
                Finding(
                    ConvergenceWarning,
                    "The baseline did not converge at these params.",
                    code="not_converged",
                )
            ]
        )
    with np.errstate(all="ignore"):
        return study.unpenalised.at(solution.last.parameters)
