"""Members that a user of statsmodels may try, and that a cure model or some fit does not have."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NoReturn, Self

from ..exceptions import NotApplicableError, RefusalError


class _AbsentAttributeError(NotApplicableError, AttributeError):
    """Lets ``hasattr``, and the table makers that use it, see that a quantity does not exist."""


@contextmanager
def as_absent_attribute() -> Iterator[None]:
    """Within a property, make any refusal an ``AttributeError`` too."""
    try:
        yield
    except RefusalError as error:
        raise _AbsentAttributeError(error.code, error.words) from None


class Absent:
    """A member that only says what to use instead."""

    def __init__(self, remedy: str) -> None:
        self.remedy, self.__doc__ = remedy, f"Not available. {remedy}"

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    def __get__(self, instance: Any, owner: type) -> Self:
        if instance is None:
            return self
        raise _AbsentAttributeError(
            "not_for_cure_models", f"{owner.__name__} has no {self.name}. {self.remedy}"
        )


class NotHere:
    """What ``LogitResults`` and ``PHRegResults`` have, and `CurePHResults` does in another way."""

    baseline_cumulative_hazard = Absent("Use baseline(), whose table has the cumulative hazard.")
    baseline_cumulative_hazard_function = Absent("Use baseline(), or predict(times=...).")
    cov_kwds = Absent("Use cov_type for the kind of standard errors.")
    covariance_type = Absent("Use cov_type for the kind of standard errors.")
    get_distribution = Absent("Use predict(times=...) for each subject's distribution of times.")
    get_influence = Absent("Use dfbeta for each subject's influence on the coefficients.")
    groups = Absent("Use counts['clusters'] for the number of clusters.")
    im_ratio = Absent("Use bsejhj, the robust errors, and compare them with bse.")
    info_criteria = Absent("Use aic or bic.")
    pred_table = Absent("Use validate(data, times) for the AUC and the Brier score.")
    prsquared = Absent("Use validate(data, times) for the AUC and the Brier score.")
    resid = Absent("Use martingale_residuals.")
    resid_dev = Absent("Use martingale_residuals.")
    resid_generalized = Absent("Use martingale_residuals.")
    resid_pearson = Absent("Use martingale_residuals.")
    resid_response = Absent("Use martingale_residuals.")
    schoenfeld_residuals = Absent("Use test_proportional_hazards().")
    weighted_covariate_averages = Absent("Use test_proportional_hazards().")
    score_residuals = Absent("Use score_obsv for each row's score, or dfbeta for her influence.")
    score_test = Absent("Use lr_test_terms() or wald_test_terms().")
    set_null_options = Absent("Use compare_lr_test(restricted) for a null model of your own.")
    standard_errors = Absent("Use bse.")

    # statsmodels' base class has these as methods, so they refuse when they are called.
    def _refuse(self, *args: Any, **kwargs: Any) -> NoReturn:
        """Not available for this model."""
        raise NotApplicableError(
            "not_for_cure_models",
            "This statsmodels method does not apply to a cure model. Use wald_test, t_test or "
            "wald_test_terms for coefficients, and standardize to compare the levels of a factor.",
        )

    f_test = t_test_pairwise = get_nlfun = _refuse

    def get_margeff(self, *args: Any, **kwargs: Any) -> NoReturn:
        """Not available: ``standardize`` gives average effects on the risk."""
        raise NotApplicableError(
            "not_for_cure_models",
            "For an average effect on the risk, use standardize. It gives the risk difference and "
            "ratio between values of a variable, as in results.standardize('smoking').",
        )
