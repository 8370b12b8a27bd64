"""Say which column of a design adds nothing to the others, and what to do about it."""

from collections.abc import Mapping

from .._curves.likelihood.cohort import RankError, WithinStrataError
from .._data.formulas.design import Terms
from .._messages import listed


def why_collinear(error: RankError, terms: Terms, counts: Mapping[str, int]) -> str:
    columns = terms.designs[error.part].columns
    name, partners = columns[error.column], [columns[j] for j in error.partners]
    if isinstance(error, WithinStrataError):
        return (
            f"The {terms.public_name(error.part)} column {name!r} is collinear with the "
            "strata: within those that have events, it is constant or follows from other "
            "columns. The strata already allow for it, so remove its term. For an effect in "
            "each stratum, write an interaction without the main effect, as in drug:centre."
        )
    remedy = "Remove its term."
    if name.startswith(("cr(", "cc(", "te(")):
        remedy = "This spline includes a constant: add constraints='center' to it."
    elif counts["used"] <= len(columns):
        remedy = "There are more columns than subjects. Remove terms."
    elif not terms.from_formula and error.part == "latency" and not partners:
        remedy = "The baseline is the latency part's intercept: leave the column out."
    if missing := counts["dropped_missing"]:
        remedy += f" Note that {missing:,} with missing values were dropped first."
    how = f"a combination of {listed(partners)}" if partners else "constant"
    return (
        f"The {terms.public_name(error.part)} column {name!r} is collinear: in the rows "
        f"used it is {how}. {remedy}"
    )
