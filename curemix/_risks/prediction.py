"""Risks and survival for individual subjects, with their standard errors."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._data.rows import Covariates
from .._data.table import Table
from .._fitting.fit import Fit
from .._fitting.new_data import covariates_of, new_frame
from .._fitting.study import Study
from .._hazards.fitted_model import FittedModel
from .._likelihood.pointwise import risk_variances
from .._messages import check_choice
from .._typing import Bools, Floats
from .horizon import Horizon
from .intervals import RiskEstimates

_CELLS = 100_000


@dataclass(frozen=True)
class Request:
    """What to predict, for the ``complete`` rows among ``labels``."""

    subjects: Covariates
    complete: Bools
    labels: pd.Index
    which: str
    horizon: Horizon
    times: Floats | None

    def predictors(self, estimate: FittedModel) -> tuple[Floats, Floats]:
        u, r = estimate.predictors(self.subjects)
        return (np.full_like(u, np.inf) if self.which == "latency" else u), r

    def risks(self, estimate: FittedModel) -> Floats:
        """(subjects, times)"""
        u, r = self.predictors(estimate)
        positions, given = self.horizon.positions(estimate)
        # Times go in batches, which is quick for a few subjects and small for very many.
        batches = np.array_split(
            positions, min(len(positions), 1 + len(positions) * len(u) // _CELLS)
        )
        return np.vstack([estimate.risk(u, r, at[:, None], given).value for at in batches]).T

    def in_place(self, values: Floats) -> Floats:
        filled = np.full((len(self.labels), values.shape[1]), np.nan)
        filled[self.complete] = values
        return filled

    def predicted(self, estimate: FittedModel) -> Floats:
        if self.which == "latency" and self.horizon.given >= estimate.baseline.grid.end:
            raise ValueError(
                f"No susceptible subject is event-free at given={self.horizon.given:g}, so their "
                "survival from then on is undefined."
            )
        risks = self.risks(estimate)
        return self.in_place(risks if self.which == "risk" else 1 - risks)

    def labelled(self, values: Floats) -> pd.Series | pd.DataFrame:
        if self.times is None:
            return pd.Series(values[:, 0], self.labels, name=self.which)
        return pd.DataFrame(values, self.labels, pd.Index(self.times, name="time"))


def make_request(
    study: Study, exog: Any, which: str, times: Any, given: Any, offsets: Mapping[str, Any]
) -> Request:
    check_choice("which", which, ("risk", "cure", "survival", "latency"))
    if times is None and which in ("survival", "latency"):
        raise ValueError(f"which={which!r} needs times=. For never having the event use 'cure'.")
    horizon = Horizon.checked(study, times, given)
    asked = None if times is None else horizon.times
    if which == "cure":
        horizon = Horizon(np.full_like(horizon.times, np.inf), horizon.given)
    if exog is None:
        if any(value is not None for value in offsets.values()):
            raise ValueError("An offset goes with new data. Pass the data as well.")
        labels, subjects = study.rows.table.labels, study.rows.covariates
        return Request(subjects, np.ones(len(labels), dtype=bool), labels, which, horizon, asked)
    table = Table(new_frame(study, exog))
    return Request(*covariates_of(study, table, offsets), table.labels, which, horizon, asked)


class Prediction:
    """Predictions with standard errors, from `CurePHResults.get_prediction`.

    Attributes
    ----------
    predicted, se : Series or DataFrame
        Shaped like the result of `CurePHResults.predict`.
    """

    def __init__(
        self, request: Request, predicted: Floats, variance: Floats, df: Floats | float = np.inf
    ) -> None:
        # A coefficient that ran away can overflow the variance.
        se = np.sqrt(np.abs(np.nan_to_num(variance, nan=np.inf, posinf=np.inf)))
        self._request, self._predicted, self._se = request, predicted, request.in_place(se)
        self._df = df
        self.predicted, self.se = request.labelled(self._predicted), request.labelled(self._se)

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Tabulate the predictions with intervals, formed on the logit scale.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.

        Returns
        -------
        DataFrame
            A row for each subject and time, under the subject's label, with ``time`` (if times
            were given), ``predicted``, ``se``, ``ci_lower`` and ``ci_upper``.
        """
        labels, times, predicted = (
            self._request.labels,
            self._request.times,
            self._predicted.ravel(),
        )
        columns = {} if times is None else {"time": np.tile(times, len(labels))}
        columns |= {
            "predicted": predicted,
            **RiskEstimates(predicted, self._se.ravel(), df=self._df).columns(alpha),
        }
        return pd.DataFrame(columns, index=labels.repeat(self._predicted.shape[1]))

    def conf_int(self, alpha: float = 0.05) -> Floats:
        """Give the intervals of `summary_frame` as an array with two columns."""
        return self.summary_frame(alpha)[["ci_lower", "ci_upper"]].to_numpy()


def prediction(fit: Fit, request: Request) -> Prediction:
    return Prediction(request, request.predicted(fit.model), prediction_variances(fit, request))


def prediction_variances(fit: Fit, request: Request) -> Floats:
    model = fit.model
    with np.errstate(all="ignore"):
        if fit.replicates is not None:
            refits = (request.risks(refit) for refit in fit.replicates.estimates(model))
            return variance_over(refits, request.risks(model))
        subjects = request.subjects, request.predictors(model)
        positions = request.horizon.positions(model)
        return risk_variances(model, fit.covariance, fit.cov_params, *subjects, *positions)


def variance_over(refits: Iterable[Floats], centre: Floats) -> Floats:
    """The variance of values near ``centre``, without holding them all at once."""
    count, (total, squares) = 0, np.zeros((2, *centre.shape))
    for values in refits:
        count += 1
        total += values - centre
        squares += (values - centre) ** 2
    return np.asarray((squares - total**2 / count) / (count - 1))


def baseline_frame(fit: Fit) -> pd.DataFrame:
    times, hazard = fit.model.baseline_at_zero(fit.study.for_tied_times)
    return pd.DataFrame({"time": times, "cumulative_hazard": hazard, "survival": np.exp(-hazard)})
