"""Refuse the questions that some stratum cannot answer."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from .._data.rows import Covariates
from .._fitting.few_events import FEW_CLUSTERS
from .._fitting.fit import Fit
from .._typing import Bools, Floats, Ints
from ..exceptions import NotApplicableError, RefusalError

# Over so many strata, the spread of their own risks shows the error of the average.
_MANY_STRATA = 10
# A smaller stratum than this often misses the first or last events by chance. It is let pass
# while all such strata together can move the answer by no more than this share of a risk.
_LARGE_STRATUM, _NEGLIGIBLE_ERROR = 30, 0.02


def require_seen(fit: Fit, subjects: Covariates, start: Floats, stop: float) -> None:
    """Some subjects are asked about from a ``start`` to a ``stop``, and their strata must be seen.

    A step curve takes it that nothing happens while nobody is observed. A smooth curve does too
    before its first entry, if the cure is observed; otherwise it extrapolates, as it is meant to.
    """
    study, stratum = fit.study, subjects.stratum
    is_cure_observed = study.terms.has_cure and study.timing.cure_time is not None
    if study.strata is None or (fit.time_axis.is_continuous and not is_cure_observed):
        return
    assert stratum is not None
    seen = study.strata_seen.iloc[stratum]
    seen_from, seen_until = seen["seen_from"].to_numpy(), seen["seen_until"].to_numpy()
    is_large = study.by_stratum["subjects"].to_numpy()[stratum] >= _LARGE_STRATUM

    def matters(is_unseen: Bools, error: pd.Series) -> bool:
        return bool((is_unseen & is_large).any() or (error * is_unseen).mean() > _NEGLIGIBLE_ERROR)

    is_asked = np.ravel(start) < stop
    if matters(is_late := is_asked & (np.ravel(start) < seen_from), seen["error_from"]):
        first, named = seen_from[is_late].max(), study.strata.in_words(*np.unique(stratum[is_late]))
        raise RefusalError(
            "stratum_seen_late",
            f"Hardly anyone with {named} is under observation until time {first:g}, a period with "
            f"many of all events, so the risk until then is unknown. Pass given={first:g} for the "
            "risk from then on, or leave those subjects out.",
        )
    if matters(ends_early := is_asked & (seen_until < stop), seen["error_until"]):
        last = seen_until[ends_early].min()
        raise RefusalError(
            "stratum_ends_early",
            f"Hardly anyone with {study.strata.in_words(*np.unique(stratum[ends_early]))} is under "
            f"observation after time {last:g}, so the later risk is unknown. Ask about times up to "
            f"{last:g}, or leave those subjects out. If follow-up is meant to end so early there, "
            "pass a column as cure_time.",
        )


def require_errors(fit: Fit, strata: Sequence[Ints], is_average_of_own_subjects: bool) -> None:
    """If a stratum is one cluster, the sandwich takes its baseline for exactly known.

    Each of ``strata`` has those of the subjects behind one answer.
    """
    study = fit.study
    if study.strata is None or fit.cov_type != "cluster":
        return
    is_thin = study.by_stratum["clusters"].to_numpy() < FEW_CLUSTERS
    for own in map(np.unique, strata):
        is_shown_by_spread = is_average_of_own_subjects and len(own) >= _MANY_STRATA
        if is_thin[own].any() and not is_shown_by_spread:
            raise NotApplicableError(
                "strata_within_clusters",
                f"Those with {study.strata.in_words(*own[is_thin[own]])} are only one or two "
                "clusters, so clustered errors cannot show how uncertain their own risk is. Fit "
                "without groups=: the strata already allow for differences in risk.",
            )
