"""Rubin's rules for risks, which are applied on the logit scale."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.special import expit, logit

from .._fitting.fit import Fit
from .._inference.rubin import Pooled, total_covariance
from .._typing import Floats
from .prediction import Prediction, Request, prediction_variances
from .standardize import AverageRisks

_TINY = 1e-15


def _on_logit_scale(risks: Floats) -> tuple[Floats, Floats]:
    """The logits, and their derivatives in the risks."""
    inside = np.clip(risks, _TINY, 1 - _TINY)
    return logit(inside), 1 / (inside * (1 - inside))


def _back(logits: Floats, risks: Floats) -> tuple[Floats, Floats]:
    """The pooled risks and their derivatives in the logits. A risk of exactly 0 or 1 stays so."""
    pooled = np.where(np.ptp(risks, axis=0) == 0, risks[0], expit(logits))
    return pooled, pooled * (1 - pooled)


def pooled_prediction(
    fits: Sequence[Fit], requests: Sequence[Request], complete_df: float
) -> Prediction:
    first, pairs = requests[0], list(zip(fits, requests, strict=True))
    if not all(
        r.labels.equals(first.labels) and (r.complete == first.complete).all() for r in requests
    ):
        raise ValueError("The fits use different rows, so theirs cannot be pooled. Pass new data.")
    risks = np.array([request.predicted(fit.model)[first.complete] for fit, request in pairs])
    variances = np.array([prediction_variances(fit, request) for fit, request in pairs])
    logits, slopes = _on_logit_scale(risks)
    pooled = Pooled.of(logits, variances * slopes**2, complete_df)
    risk, slope = _back(pooled.mean, risks)
    df = first.in_place(pooled.df).ravel()
    return Prediction(first, first.in_place(risk), pooled.variance * slope**2, df)


def pooled_averages(each: Sequence[AverageRisks], complete_df: float) -> AverageRisks:
    first = each[0]
    if any((other.levels, other.subgroups) != (first.levels, first.subgroups) for other in each):
        raise ValueError(
            "The values or the subgroups differ between the imputed tables. Pass values=, and for "
            "by= a column that is cut at fixed points."
        )
    risks = np.array([other.risks for other in each])
    logits, slopes = _on_logit_scale(risks)
    covariances = np.array([other.covariances for other in each]) * _outer(slopes)
    pooled = Pooled.of(logits, np.diagonal(covariances, axis1=-2, axis2=-1), complete_df)
    total = [total_covariance(logits[:, i], covariances[:, i]) for i in range(len(first.times))]
    risk, slope = _back(pooled.mean, risks)
    return replace(
        first,
        risks=risk,
        covariances=np.array(total) * _outer(slope),
        at_risk=np.min([other.at_risk for other in each], axis=0),
        df=pooled.df,
        notes=(*first.notes, f"Pooled over {len(each)} imputed tables by Rubin's rules."),
    )


def _outer(values: Floats) -> Floats:
    return values[..., :, None] * values[..., None, :]
