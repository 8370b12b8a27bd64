"""The one name that saved files refer to. It must never move."""

from typing import Any


def restore(state: dict[str, Any]) -> Any:
    """Rebuild a model, or its results, from a saved state."""
    # Imported here because the model and the results name this function when they are pickled.
    from ._fitting.fit import Fitted
    from ._model.model import CurePH
    from ._saving.state import read_state
    from ._study.problem import Problem

    study, fit = read_state(state)
    model = CurePH._from_problem(Problem(study))
    return model if fit is None else model._results_of(Fitted(model._problem, fit))
