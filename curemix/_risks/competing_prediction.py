"""Each subject's chances of the event, of a competing cause, and of neither."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._data.table import Table
from .._fitting.new_data import new_frame
from .._hazards.fitted_model import FittedModel
from .._typing import Floats
from .causes import Causes
from .horizon import Horizon
from .paths import Path, PathRisk
from .population import covariates_in
from .prediction import Prediction, Request, variance_over
from .standardize import OUTCOMES


class CompetingRequest:
    """What to predict from the two fits, and for whom."""

    def __init__(self, causes: Causes, exog: Any, outcome: str, times: Any, given: Any) -> None:
        studies = [fit.study for fit in causes.fits]
        horizon = Horizon.checked(studies[0], times, given)
        if exog is None:
            table, covariates = studies[0].rows.table, [s.rows.covariates for s in studies]
            complete = np.ones(len(table), dtype=bool)
        else:
            table = Table(new_frame(studies[0], exog))
            covariates, complete = covariates_in(studies, table)
        asked = None if times is None else horizon.times
        self.shape = Request(covariates[0], complete, table.labels, outcome, horizon, asked)
        self.causes, self.path = causes, Path([-np.inf], [covariates])
        self.cause, self.complement = OUTCOMES[outcome]
        *self.times, self.given = causes.snap(np.append(horizon.times, horizon.given))

    def _at_each_time(self, models: Sequence[FittedModel]) -> list[PathRisk]:
        return [PathRisk(models, self.path, self.given, time, self.cause) for time in self.times]

    def _risks(self, models: Sequence[FittedModel]) -> Floats:
        return np.column_stack([risk.values() for risk in self._at_each_time(models)])

    def predicted(self) -> Floats:
        risks = self._risks(self.causes.models)
        return self.shape.in_place(1 - risks if self.complement else risks)

    def prediction(self) -> Prediction:
        causes = self.causes
        with np.errstate(all="ignore"):
            if (refits := causes.refits()) is not None:
                variance = variance_over(map(self._risks, refits), self._risks(causes.models))
            else:
                risks = self._at_each_time(causes.models)
                found = [risk.variances(causes.covariance_at(risk.positions)) for risk in risks]
                variance = np.column_stack(found)
        return Prediction(self.shape, self.predicted(), variance)
