"""Take the package's objects apart into records of their fields, and put them together again.

A dataclass is saved with every field that it declares, so none can be left out. The names of the
types and of their fields are therefore part of the saved format, and a test holds them still.
"""

import dataclasses
from typing import Any

from patsy import ContrastMatrix

from .. import exceptions
from .._data.formulas.design import Design, Term
from .._data.formulas.expressions import Expression
from .._data.formulas.factors import Factor
from .._data.formulas.names import Names
from .._data.formulas.terms import Terms
from .._data.rows import Observations
from .._data.table import Table
from .._data.times import Timing
from .._fitting.fit import Fit, Profile
from .._fitting.study import Study
from .._hazards.fitted_model import RiskModel
from .._hazards.step import Baseline, TimeGrid
from .._likelihood.covariance import TabulatedCovariance
from .._likelihood.objective import Prior
from .._messages import Finding
from .._solver.resampling import Replicates
from .._solver.stopping import Iteration
from .encoding import Record

_OF_STUDY = (Study, Timing, Terms, Design, Term, Factor, Names, Observations, Prior)
_OF_FIT = (Fit, RiskModel, Baseline, TimeGrid, Iteration)
_OF_INFERENCE = (Replicates, Profile, TabulatedCovariance)
SAVED_TYPES = {kind.__name__: kind for kind in (*_OF_STUDY, *_OF_FIT, *_OF_INFERENCE)}


def to_records(value: Any) -> Any:
    if type(value) in (list, tuple):
        return type(value)(map(to_records, value))
    if type(value) is dict:
        return {key: to_records(item) for key, item in value.items()}
    fields = _fields_of(value)
    return value if fields is None else Record(type(value).__name__, to_records(fields))


def _fields_of(value: Any) -> dict[str, Any] | None:
    if type(value) in SAVED_TYPES.values():
        return {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    match value:
        case Finding():
            return value._asdict() | {"category": value.category.__name__}
        case Table():
            return {"frame": value.to_frame()}
        case ContrastMatrix():
            return {"matrix": value.matrix, "column_suffixes": value.column_suffixes}
        case Expression():
            return value.saved_fields()
    return None


def from_records(value: Any) -> Any:
    if type(value) in (list, tuple):
        return type(value)(map(from_records, value))
    if type(value) is dict:
        return {key: from_records(item) for key, item in value.items()}
    if not isinstance(value, Record):
        return value
    fields = from_records(value.fields)
    if value.kind == "Finding":
        return Finding(getattr(exceptions, fields.pop("category")), **fields)
    by_hand: dict[str, Any] = {
        "Table": Table,
        "ContrastMatrix": ContrastMatrix,
        "Expression": Expression.from_saved_fields,
    }
    return (SAVED_TYPES | by_hand)[value.kind](**fields)
