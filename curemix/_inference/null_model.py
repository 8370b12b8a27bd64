"""The model without terms, against which statsmodels' ``llr`` tests a fit."""

from dataclasses import replace

from .._curves.likelihood.stopping import Settings
from .._fitting.checks import check_cohort
from .._fitting.fit import Fit, fit_study
from .hypotheses import require_convergence


def null_fit(fit: Fit) -> Fit:
    """It keeps the rows, the likelihood, the strata and the offsets, and has no penalty."""
    study = replace(fit.study.without(fit.study.terms.term_names()), prior=None)
    null = fit_study(study, check_cohort(study), None, Settings(), fit.cov_type)
    require_convergence(null)
    return null
