"""Wald, likelihood-ratio and score tests."""

from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd
from patsy import DesignInfo, PatsyError
from scipy.linalg import null_space
from scipy.special import chdtrc

from .._core.variance.trend_score import time_varying_score
from .._inputs.design import Term
from .._inputs.messages import check_choice, listed
from .._inputs.study import PARTS, Study, parts_named
from .._report.formats import number, p_value
from .._report.tables import Report, Reportable, TextTable
from .._typing import Floats
from ..exceptions import NotApplicableError
from .fitting import Fitted

# Below this the proportional-hazards test rejects too often.
_EVENTS_PER_COLUMN = 20


def linear_constraint(names: list[str], hypothesis: Any) -> tuple[Floats, Floats]:
    """Parse with patsy, whichever formula engine statsmodels has been told to use."""
    try:
        constraint = DesignInfo(names).linear_constraint(hypothesis)
    except (PatsyError, ValueError) as error:
        raise ValueError(
            f"Cannot read the hypothesis: {getattr(error, 'message', error)}. The parameters are "
            f"{listed(names, 50)}."
        ) from None
    return constraint.coefs, constraint.constants


def chi_square(estimate: Floats, covariance: Floats) -> tuple[float, float, int]:
    """The statistic, p-value and degrees of freedom for ``estimate`` having mean zero."""
    scale = np.sqrt(np.maximum(np.diag(covariance), 1e-300))
    z, correlation = estimate / scale, covariance / np.outer(scale, scale)
    statistic = max(float(z @ np.linalg.pinv(correlation, hermitian=True) @ z), 0.0)
    return statistic, float(chdtrc(len(z), statistic)), len(z)


def _test_frame(tests: dict[str, tuple[float, float, int]]) -> pd.DataFrame:
    types = {"statistic": float, "pvalue": float, "df_constraint": int}
    return pd.DataFrame(list(tests.values()), list(tests), list(types)).astype(types)


def chi_square_table(frame: pd.DataFrame, title: str) -> TextTable:
    rows = [
        [str(term), number(statistic), str(df), p_value(pvalue)]
        for term, statistic, pvalue, df in frame.itertuples()
    ]
    return TextTable(rows, ["", "chi2", "df", "P>chi2"], title)


def term_tests(fitted: Fitted, part: str) -> pd.DataFrame:
    """One Wald test for each term, over the parts named."""
    study, parts = fitted.study, parts_named(part)
    params, cov = fitted.fit.estimate.params, fitted.fit.cov_params
    identity, tests = np.eye(len(params)), {}
    for key, name in study.term_names(parts).items():
        matrix = np.vstack(
            [
                _without_constant(study, term) @ identity[span]
                for _, term, span in study.spans(parts)
                if term.key == key
            ]
        )
        tests[name] = chi_square(matrix @ params, matrix @ cov @ matrix.T)
    return _test_frame(tests)


def _without_constant(study: Study, term: Term) -> Floats:
    """The contrasts to test. In ``0 + g`` no effect of g means equal coefficients, not zeros."""
    width, (block, *_) = len(term.columns), term.blocks
    if not (study.is_categorical(term) and all(full for _, full in block)):
        return np.eye(width)
    cells = reduce(np.kron, [study.factors[name].codings[True].matrix for name, _ in block[::-1]])
    constant = np.linalg.lstsq(cells, np.ones(len(cells)), rcond=None)[0]
    if len(constant) != width or width == 1 or not np.allclose(cells @ constant, 1):
        return np.eye(width)
    return np.asarray(null_space(constant[None]).T)


def require_likelihood(study: Study, what: str) -> None:
    if study.weighted:
        raise NotApplicableError(
            f"{what} is not valid with weights=: the weighted sum is not a likelihood. Use "
            "wald_test or wald_test_terms, or pass counts as freq_weights=."
        )


def likelihood_ratio(full: Fitted, restricted: Fitted) -> tuple[float, float, int]:
    for fitted in (full, restricted):
        require_likelihood(fitted.study, "A likelihood-ratio test")
        if fitted.fit.cov_type == "cluster":
            raise NotApplicableError(
                "A likelihood-ratio test assumes independent subjects, and is not valid with "
                "groups=. Use wald_test or wald_test_terms."
            )
        if fitted.fit.status in ("maxiter", "stalled"):
            raise ValueError("A fit did not converge, so its likelihood is not the maximum.")
    big, small = full.study, restricted.study
    if (big.likelihood, big.timing) != (small.likelihood, small.timing):
        raise ValueError(
            "The fits must have the same likelihood, cure_time, start_time and tail_start."
        )
    rows, others = big.records.rows, small.records.rows
    fields = ("entry", "exit", "event", "weights")
    if not all(np.array_equal(getattr(rows, f), getattr(others, f)) for f in fields):
        raise ValueError(
            f"The fits use different rows ({len(rows):,} and {len(others):,}), or another order of "
            "them. Make the smaller model with model.drop, which keeps them."
        )
    df = len(big.names) - len(small.names)
    if df < 1:
        raise ValueError("restricted must have fewer parameters. Call this on the larger fit.")
    _require_nested(full, restricted)
    statistic = max(2 * (full.fit.history[-1].llf - restricted.fit.history[-1].llf), 0.0)
    return statistic, float(chdtrc(df, statistic)), df


def _require_nested(full: Fitted, restricted: Fitted) -> None:
    sample = full.problem.sample
    big, small = full.problem.cohort.subjects, restricted.problem.cohort.subjects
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


@dataclass(frozen=True, repr=False, eq=False)
class ScoreTests(Reportable):
    """Tests of proportional hazards, from `CurePHResults.test_proportional_hazards`.

    Attributes
    ----------
    table : DataFrame
        ``statistic``, ``pvalue`` and ``df_constraint`` for each latency term, then ``"overall"``.
    transform : str
        The function of time with which the effects were allowed to change.
    """

    table: pd.DataFrame
    transform: str
    _events: int

    def summary(self) -> Report:
        """Tabulate the tests as a statsmodels ``Summary``."""
        note = (
            "Null hypothesis: the hazard ratio among the susceptible is constant, against a "
            f"trend in time (transform={self.transform!r}). A small p-value says that it changes."
        )
        notes = [note]
        if self._events < _EVENTS_PER_COLUMN * self.table["df_constraint"].iloc[-1]:
            notes.append(
                f"With only {self._events} events these p-values run small, the overall one most: "
                "take them as hints."
            )
        return Report(
            "Score tests of proportional hazards", [chi_square_table(self.table, "")], notes
        )


def proportional_hazards(fitted: Fitted, transform: str) -> ScoreTests:
    check_choice("transform", transform, ("rank", "identity", "log"))
    study, sample = fitted.study, fitted.problem.sample
    if not study.designs["latency"].terms:
        raise NotApplicableError("The model has no latency terms, so there is nothing to test.")
    if len(sample.times) < 2:
        raise NotApplicableError("There are too few distinct event times to see a trend.")
    if not fitted.fit.converged:
        raise NotApplicableError("The fit did not converge, and the test needs its maximum.")
    if transform == "log" and sample.times[0] == 0:
        raise ValueError("There is an event at time 0, which has no log. Use transform='rank'.")
    if transform == "rank":
        shape = sample.deaths.cumsum() - sample.deaths / 2
    else:
        shape = np.log(sample.times) if transform == "log" else sample.times
    shape = (shape - np.average(shape, weights=sample.deaths)) / np.ptp(shape)

    p = study.n_incidence
    columns = fitted.problem.cohort.subjects.latency[sample.order] - sample.centre
    columns = np.ascontiguousarray((columns / sample.deviation[p:]).T)
    frequency = study.records.rows.frequency[sample.order]
    score, variance = time_varying_score(fitted.analytic, columns, shape, frequency)
    tests = {
        term.name: chi_square(score[span], variance[np.ix_(span, span)])
        for term, span in study.designs["latency"].spans()
    }
    overall = _test_frame({"overall": chi_square(score, variance)})
    return ScoreTests(pd.concat([_test_frame(tests), overall]), transform, study.counts["events"])
