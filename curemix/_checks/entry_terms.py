"""Notice a model that has the entry time among its covariates."""

from collections.abc import Hashable

from .._messages import Finding, listed
from .._study.study import Study
from ..exceptions import DataWarning


def entry_columns_in_terms(study: Study) -> list[Hashable]:
    names = study.names_in_outcome("entry")
    return [column for column in study.terms.columns if column in names]


def entry_as_covariate(study: Study) -> list[Finding]:
    if not (columns := entry_columns_in_terms(study)):
        return []
    message = (
        f"The entry time, {listed(columns)}, is a covariate of this model. Its risks then "
        "extrapolate to the weeks before each subject entered, and can be absurdly high. Fit "
        "without it, and call test_entry() to check whether entry is related to the outcome."
    )
    return [Finding(DataWarning, message)]
