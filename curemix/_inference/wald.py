"""Wald tests, and the tables that every chi-square test is shown in."""

from collections import defaultdict
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd
from patsy import DesignInfo, PatsyError
from scipy.linalg import null_space
from scipy.special import chdtrc

from .._data.formulas.design import Term
from .._data.formulas.terms import TermKey, Terms, parts_named
from .._fitting.fit import Fit
from .._messages import listed
from .._report.tables import TextTable, number, p_value
from .._typing import Floats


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


def frame_of_tests(tests: dict[str, tuple[float, float, int]]) -> pd.DataFrame:
    types = {"statistic": float, "pvalue": float, "df_constraint": int}
    return pd.DataFrame(list(tests.values()), list(tests), list(types)).astype(types)


def chi_square_table(frame: pd.DataFrame, title: str) -> TextTable:
    rows = [
        [str(term), number(statistic), str(df), p_value(pvalue)]
        for term, statistic, pvalue, df in frame.itertuples()
    ]
    return TextTable(rows, ["", "chi2", "df", "P>chi2"], title)


def term_contrasts(terms: Terms, part: str) -> dict[str, Floats]:
    """For each term, the combinations of coefficients that are 0 if it has no effect."""
    parts, identity = parts_named(part), np.eye(terms.layout.size)
    contrasts: dict[TermKey, list[Floats]] = defaultdict(list)
    for _, term, span in terms.spans(parts):
        if term.factors:
            contrasts[term.key].append(_without_constant(terms, term) @ identity[span])
    return {name: np.vstack(contrasts[key]) for key, name in terms.term_names(parts).items()}


def term_tests(fit: Fit, part: str) -> pd.DataFrame:
    """One Wald test for each term, over the parts named."""
    return frame_of_tests(
        {
            name: chi_square(matrix @ fit.params, matrix @ fit.cov_params @ matrix.T)
            for name, matrix in term_contrasts(fit.study.terms, part).items()
        }
    )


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
