"""The likelihood-ratio test between two fits, and when a likelihood may be used at all."""

import numpy as np
from scipy.special import chdtrc

from .._data.formulas.terms import PARTS
from .._fitting.fit import Fit
from .._fitting.study import Study
from ..exceptions import NotApplicableError


def require_likelihood(study: Study, what: str) -> None:
    if study.weighted:
        raise NotApplicableError(
            f"{what} is not valid with weights=: the weighted sum is not a likelihood. Use "
            "wald_test or wald_test_terms, or pass counts as freq_weights=."
        )


def require_unpenalised(study: Study, what: str) -> None:
    if study.prior is not None:
        raise NotApplicableError(
            f"{what} is not valid with a penalty, since the estimates do not maximise the "
            "likelihood. To test a term, use lr_test_terms or wald_test_terms."
        )


def require_independent_subjects(study: Study, cov_type: str, what: str) -> None:
    require_likelihood(study, what)
    if cov_type == "cluster":
        raise NotApplicableError(
            f"{what} assumes independent subjects, and is not valid with groups=. Use wald_test "
            "or wald_test_terms."
        )


def require_maximum(fit: Fit, what: str) -> None:
    """An estimate may be infinite, as long as the likelihood has stopped rising."""
    require_independent_subjects(fit.study, fit.cov_type, what)
    if fit.status in ("maxiter", "stalled"):
        raise ValueError("A fit did not converge, so its likelihood is not the maximum.")


def likelihood_ratio(full: Fit, restricted: Fit) -> tuple[float, float, int]:
    for fit in (full, restricted):
        require_maximum(fit, "A likelihood-ratio test")
        require_unpenalised(fit.study, "Comparing two fits")
    big, small = full.study, restricted.study
    if (big.likelihood, big.timing) != (small.likelihood, small.timing):
        raise ValueError(
            "The fits must have the same likelihood, cure_time, start_time, tail_start and "
            "entry_lag."
        )
    rows, others = big.rows, small.rows
    fields = ("entry", "exit", "event", "weights", "undated")
    if not all(np.array_equal(getattr(rows, f), getattr(others, f)) for f in fields):
        raise ValueError(
            f"The fits use different rows ({len(rows):,} and {len(others):,}), or another order of "
            "them. Make the smaller model with model.drop, which keeps them."
        )
    df = len(big.terms.names) - len(small.terms.names)
    if df < 1:
        raise ValueError("restricted must have fewer parameters. Call this on the larger fit.")
    _require_nested(full, restricted)
    statistic = max(2 * (full.llf - restricted.llf), 0.0)
    return statistic, float(chdtrc(df, statistic)), df


def _require_nested(full: Fit, restricted: Fit) -> None:
    sample = full.study.sorted_cohort
    big, small = full.study.rows.covariates, restricted.study.rows.covariates
    shifts = (small.offset - big.offset, small.latency_offset - big.latency_offset)
    for part, shift in zip(PARTS, shifts, strict=True):
        basis = getattr(sample, part).T
        columns = np.column_stack([getattr(small, part), shift])[sample.order]
        if part == "latency":
            basis, columns = basis - basis.mean(axis=0), columns - columns.mean(axis=0)
        residual = columns - basis @ (basis.T @ columns) / len(basis)
        if (
            np.linalg.norm(residual, axis=0) > 1e-6 * np.linalg.norm(columns, axis=0) + 1e-12
        ).any():
            raise ValueError(
                f"The models are not nested: the restricted {part} part has a term or offset that "
                "the larger one lacks. Compare them by aic."
            )
