"""Notice a model that has the entry time among its covariates."""

import ast
from collections.abc import Hashable

from .._formula.parsing import parse_formula
from .._messages import Finding, listed
from .._study.study import Study
from ..exceptions import DataWarning


def entry_columns_in_terms(study: Study) -> list[Hashable]:
    # The study of a competing cause has a condition where others have Surv(...).
    is_surv = study.outcome.startswith("Surv")
    code = parse_formula(f"{study.outcome} ~ 1").outcome.get("entry") if is_surv else None
    if code is None:
        return []
    nodes = list(ast.walk(ast.parse(code.strip(), mode="eval")))
    names = {node.id for node in nodes if isinstance(node, ast.Name)}
    names |= {str(node.value) for node in nodes if isinstance(node, ast.Constant)}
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
