"""Wald and likelihood-ratio tests, and when a likelihood may be used at all."""

from collections import defaultdict
from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd
from patsy import DesignInfo, PatsyError
from scipy.linalg import null_space
from scipy.special import chdtrc, fdtrc

from .._data.formulas.design import PARTS, Term, TermKey, Terms, parts_named
from .._data.period_pieces import cut_rows
from .._data.schedule import cuts_in
from .._fitting.clocks import have_same_clocks
from .._fitting.fit import Fit
from .._fitting.study import Study
from .._messages import listed
from .._typing import Floats
from ..exceptions import NotApplicableError, RefusalError
from .estimates import observed_df


def linear_constraint(names: list[str], hypothesis: Any) -> tuple[Floats, Floats]:
    """Parse with patsy, whichever formula engine statsmodels has been told to use."""
    try:
        constraint = DesignInfo(names).linear_constraint(hypothesis)
    except (PatsyError, ValueError) as error:
        raise RefusalError(
            "bad_hypothesis",
            f"Cannot read the hypothesis: {getattr(error, 'message', error)}. The parameters are "
            f"{listed(names, 50)}.",
        ) from None
    return constraint.coefs, constraint.constants


def chi_square(
    estimate: Floats, covariance: Floats, df: float = np.inf
) -> tuple[float, float, int]:
    """The statistic, p-value and degrees of freedom for ``estimate`` having mean zero.

    If the covariance has finite ``df``, the p-value is that of `hotelling`.
    """
    scale = np.sqrt(np.maximum(np.diag(covariance), 1e-300))
    z, correlation = estimate / scale, covariance / np.outer(scale, scale)
    statistic = max(float(z @ np.linalg.pinv(correlation, hermitian=True) @ z), 0.0)
    if df == np.inf:
        return statistic, float(chdtrc(len(z), statistic)), len(z)
    return statistic, hotelling(statistic, len(z), df)[1], len(z)


def hotelling(chi2: float, k: int, df: float) -> tuple[float, float, float]:
    """The F statistic, p-value and second degrees of freedom for a Wald test of k constraints.

    For one constraint this is the t test. For more, F on ``df`` itself would reject too often.
    """
    if (df_denom := df - k + 1) < 1:
        return np.nan, np.nan, np.nan
    statistic = chi2 * df_denom / (df * k)
    return statistic, float(fdtrc(k, df_denom, statistic)), df_denom


def frame_of_tests(tests: dict[str, tuple[float, float, int]]) -> pd.DataFrame:
    types = {"statistic": float, "pvalue": float, "df_constraint": int}
    return pd.DataFrame(list(tests.values()), list(tests), list(types)).astype(types)


def f_test(
    estimates: Floats, covariances: Floats, complete_df: float
) -> tuple[float, float, int, float]:
    """The test of Li, Raghunathan and Rubin (1991) that k estimates from m tables are all 0.

    Returns the statistic, the p-value and both degrees of freedom. The second of those has the
    small-sample limit of Barnard and Rubin, so that a test of one estimate is its own t test.
    """
    (m, k), within = estimates.shape, covariances.mean(axis=0)
    scale = np.outer(*[np.sqrt(np.diag(within))] * 2)
    added = (1 + 1 / m) * np.cov(estimates.T)
    increase = max(float(np.trace(np.linalg.pinv(within / scale) @ (added / scale))) / k, 1e-12)
    statistic = chi_square(estimates.mean(axis=0), within * (1 + increase))[0] / k
    t = k * (m - 1)
    if k > 1 and t > 4:
        large_sample = 4 + (t - 4) * (1 + (1 - 2 / t) / increase) ** 2
    else:
        large_sample = t * (1 + 1 / k) * (1 + 1 / increase) ** 2 / 2
    df = 1 / (1 / large_sample + 1 / observed_df(increase / (1 + increase), complete_df))
    return statistic, float(fdtrc(k, df, statistic)), k, df


def term_contrasts(terms: Terms, part: str) -> dict[str, Floats]:
    """For each term, the combinations of coefficients that are 0 if it has no effect.

    A term with periods is followed by those that are 0 if its effect is the same in all of them.
    """
    parts, identity = parts_named(part), np.eye(terms.layout.size)
    contrasts: dict[TermKey, list[Floats]] = defaultdict(list)
    by_period: dict[TermKey, dict[str, Floats]] = defaultdict(dict)
    for _, term, span in terms.spans(parts):
        if term.cuts:
            steps = np.kron(
                np.eye(len(term.plain_columns)), np.diff(np.eye(len(term.bounds)), axis=0)
            )
            by_period[term.key][term.name_of_period_test] = steps @ identity[span]
        if term.factors:
            contrasts[term.key].append(_without_constant(terms, term) @ identity[span])
    tests: dict[str, Floats] = {}
    for key, name in terms.term_names(parts).items():
        tests |= {name: np.vstack(contrasts[key]), **by_period[key]}
    return tests


def as_f_tests(tests: pd.DataFrame, df: float) -> pd.DataFrame:
    """With finite ``df``, show the chi-square statistics as F statistics."""
    if df == np.inf:
        return tests
    pairs = zip(tests["statistic"], tests["df_constraint"], strict=True)
    statistic, _, df_denom = np.reshape([hotelling(*pair, df) for pair in pairs], (-1, 3)).T
    return tests.assign(statistic=statistic, df_denom=df_denom)


def _without_constant(terms: Terms, term: Term) -> Floats:
    """The contrasts to test. In ``0 + g`` no effect of g means equal coefficients, not zeros."""
    width, (block, *_) = len(term.columns), term.blocks
    if not (terms.is_categorical(term) and all(full for _, full in block)):
        return np.eye(width)
    cells = reduce(np.kron, [terms.factors[name].codings[True].matrix for name, _ in block[::-1]])
    constant = np.linalg.lstsq(cells, np.ones(len(cells)), rcond=None)[0]
    if len(constant) != width or width == 1 or not np.allclose(cells @ constant, 1):
        return np.eye(width)
    return np.asarray(null_space(constant[None]).T)


def require_likelihood(study: Study, what: str) -> None:
    if study.weighted:
        raise NotApplicableError(
            "weights_are_not_counts",
            f"{what} is not valid with weights=: the weighted sum is not a likelihood. Use "
            "wald_test or wald_test_terms, or pass counts as freq_weights=.",
        )


def require_unpenalised(study: Study, what: str) -> None:
    if study.prior is not None:
        raise NotApplicableError(
            "not_with_penalty",
            f"{what} is not valid with a penalty, since the estimates do not maximise the "
            "likelihood. To test a term, use lr_test_terms or wald_test_terms.",
        )


def require_independent_subjects(study: Study, cov_type: str, what: str) -> None:
    require_likelihood(study, what)
    if cov_type == "cluster":
        raise NotApplicableError(
            "not_with_clusters",
            f"{what} assumes independent subjects, and is not valid with groups=. Use Wald tests: "
            "wald_test, wald_test_terms, or test='wald' in backward_select.",
        )


def require_maximum(fit: Fit, what: str) -> None:
    """An estimate may be infinite, as long as the likelihood has stopped rising."""
    require_independent_subjects(fit.study, fit.cov_type, what)
    require_convergence(fit)


def require_convergence(fit: Fit) -> None:
    if fit.status in ("maxiter", "stalled"):
        raise RefusalError(
            "not_converged", "A fit did not converge, so its likelihood is not the maximum."
        )


def likelihood_ratio(full: Fit, restricted: Fit) -> tuple[float, float, int]:
    for fit in (full, restricted):
        require_maximum(fit, "A likelihood-ratio test")
        require_unpenalised(fit.study, "Comparing two fits")
    big, small = full.study, restricted.study
    kind, other_kind = (
        (s.terms.has_cure, s.mixture, s.baseline, s.spline_df, "background" in s.sources)
        for s in (big, small)
    )
    if kind != other_kind:
        raise RefusalError(
            "fits_not_comparable",
            "The fits must have the same cure=, mixture=, baseline and background. See "
            "compare_baselines.",
        )
    if (big.likelihood, big.timing) != (small.likelihood, small.timing):
        raise RefusalError(
            "fits_not_comparable",
            "The fits must have the same likelihood, cure_time, include_cure_time, start_time, "
            "tail_start and entry_lag.",
        )
    rows, others = big.rows, small.rows
    fields = ("entry", "exit", "event", "weights", "undated")
    if not all(np.array_equal(getattr(rows, f), getattr(others, f)) for f in fields):
        raise RefusalError(
            "fits_not_comparable",
            f"The fits use different rows ({len(rows):,} and {len(others):,}), or another order of "
            "them. Make the smaller model with model.drop, which keeps them.",
        )
    if not np.array_equal(np.asarray(rows.strata), np.asarray(others.strata)):
        raise RefusalError(
            "fits_not_comparable",
            "The fits have different strata, and so different baselines. Give both the same.",
        )
    if not np.array_equal(rows.option("background", 0.0), others.option("background", 0.0)):
        raise RefusalError(
            "fits_not_comparable",
            "The fits have different background mortality, so their likelihoods cannot be "
            "compared. Make the smaller model with model.drop, which keeps it.",
        )
    if big.baseline == "spline" and not have_same_clocks([full, restricted]):
        raise RefusalError(
            "fits_not_comparable", "The splines have different knots. Give both the same knots=."
        )
    df = len(big.terms.names) - len(small.terms.names)
    if df < 1:
        raise RefusalError(
            "not_nested", "restricted must have fewer parameters. Call this on the larger fit."
        )
    _require_nested(*_on_the_same_pieces(big, small))
    statistic = max(2 * (full.llf - restricted.llf), 0.0)
    return statistic, float(chdtrc(df, statistic)), df


def _on_the_same_pieces(*studies: Study) -> list[Study]:
    """Cut every row at the periods of all the studies, so that their columns can be compared."""
    cuts = cuts_in(np.vstack([study.terms.schedule for study in studies]))
    if not cuts.size:
        return list(studies)
    changes = dict.fromkeys(cuts.tolist(), np.ones(len(studies[0].rows), dtype=bool))
    # Only the columns are compared, so it does not matter if a cut crosses an event's window.
    dated = (study.rows.with_options(event_after=None) for study in studies)
    pairs = zip(studies, dated, strict=True)
    return [replace(study, observations=cut_rows(rows, changes)[0]) for study, rows in pairs]


def _require_nested(full: Study, restricted: Study) -> None:
    sample = full.sorted_cohort
    big, small = full.rows.covariates, restricted.rows.covariates
    shifts = ((small.offset - big.offset) * big.has_cure, small.hazard_offset - big.hazard_offset)
    for part, shift in zip(PARTS, shifts, strict=True):
        basis = getattr(sample, part).T
        columns = np.column_stack([getattr(small, part), shift])[sample.order]
        if part == "latency" and full.has_cure_knot:
            # No location makes up for a constant, so each model's own reference subject counts.
            columns = columns - np.append(restricted.sorted_cohort.centre, 0.0)
            basis = np.linalg.qr(basis)[0] * np.sqrt(len(basis))
        elif part == "latency":
            basis, columns = basis - basis.mean(axis=0), columns - columns.mean(axis=0)
        residual = columns - basis @ (basis.T @ columns) / len(basis)
        if (
            np.linalg.norm(residual, axis=0) > 1e-6 * np.linalg.norm(columns, axis=0) + 1e-12
        ).any():
            raise RefusalError(
                "not_nested",
                f"The models are not nested: the restricted {part} part has a term or offset that "
                "the larger one lacks. Compare them by aic.",
            )
