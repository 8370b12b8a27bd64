"""What is saved of each of the package's objects, and under which names.

The names in `SCHEMA` are the saved format. They belong to no class or attribute, so renaming one of
those changes only the way in which it is listed here. The models, results and tables
themselves are added by ``_workflows/stored.py``.
"""

from collections.abc import Callable, Collection, Hashable, Iterable, Iterator
from typing import Any, NamedTuple

from patsy import ContrastMatrix

from .. import exceptions
from .._curves.by_period import CurveByPeriod
from .._curves.likelihood.covariance import TabulatedCovariance
from .._curves.likelihood.penalties import Prior
from .._curves.likelihood.stopping import Iteration
from .._curves.mixture import MixtureCurve
from .._curves.non_mixture import NonMixtureCurve
from .._curves.smooth.baseline import SmoothBaseline
from .._curves.smooth.stratified import StratifiedBaseline
from .._curves.step.baseline import StepBaseline
from .._curves.step.grid import StratifiedGrid, TimeGrid
from .._data.formulas.design import Design, Term, Terms
from .._data.formulas.expressions import Expression
from .._data.formulas.factors import Factor
from .._data.formulas.names import Names
from .._data.formulas.outcome import OutcomeDefinition, OutcomePart
from .._data.life_table import LifeTable
from .._data.rows import Rows
from .._data.strata import Strata
from .._data.table import Table
from .._data.times import Rounding, Timing
from .._fitting.fit import Fit
from .._fitting.study import Study
from .._inference.bootstrap import Bootstrapped
from .._inference.profile import Profiled
from .._inference.uncertainty import Uncertainty
from .._messages import Finding, OnlyThePrior, RaisedErrors, Remark
from .encoding import Record


class Saved(NamedTuple):
    """The ``type`` behind a record, and its ``fields``, separated by spaces.

    A field is written ``name=attribute`` if the attribute has another name than the saved one. For
    a type that is not simply its attributes, ``read`` gives those that differ and ``build`` takes
    them. A type that holds the user's table says with ``columns`` which of them it has read.
    """

    type: type
    fields: str
    read: Callable[[Any], dict[str, Any]] | None = None
    build: Callable[..., Any] | None = None
    columns: Callable[[Any], Iterable[Hashable]] | None = None
    has_subclasses: bool = False

    @property
    def attributes(self) -> dict[str, str]:
        return {field.split("=")[0]: field.split("=")[-1] for field in self.fields.split()}

    def fields_of(self, value: Any) -> dict[str, Any]:
        own = self.read(value) if self.read else {}
        return {
            name: own[a] if a in own else getattr(value, a) for name, a in self.attributes.items()
        }


_KINDS = {name: getattr(exceptions, name) for name in exceptions.__all__}
_KINDS |= {"Remark": Remark, "OnlyThePrior": OnlyThePrior, "RaisedErrors": RaisedErrors}
_KIND_NAMES = {kind: name for name, kind in _KINDS.items()}

SCHEMA = {
    "Study": Saved(
        Study,
        "outcome timing likelihood terms sources weighted counts findings observations prior "
        "origin formula labels likelihood_is_auto last_times_removed baseline "
        "spline_df life_table rounding risk_origin_removed undated_rows_dropped "
        "unsettled_events changing_columns_removed subjects_key strata_removed mixture "
        "given_knots",
        columns=Study.columns_read,
    ),
    "OutcomeDefinition": Saved(OutcomeDefinition, "text entry exit event event_label_key name"),
    "OutcomePart": Saved(OutcomePart, "code columns known_values"),
    "Timing": Saved(
        Timing,
        "cure_time tail_start start_time entry_lag include_cure_time is_inclusion_stated "
        "is_start_automatic own_cure_times",
    ),
    "Rounding": Saved(Rounding, "unit shift"),
    "Terms": Saved(Terms, "designs factors from_formula"),
    "Design": Saved(Design, "terms"),
    "Term": Saved(Term, "name factors blocks columns cuts"),
    "Factor": Saved(Factor, "name expression width levels codings by_row fitted_rows"),
    "ContrastMatrix": Saved(ContrastMatrix, "matrix column_suffixes"),
    "Expression": Saved(
        Expression,
        "code names orders transforms integers known_labels",
        Expression.saved_fields,
        Expression.from_saved_fields,
    ),
    "Names": Saved(Names, "program columns namespace"),
    "Observations": Saved(
        Rows,
        "table entry exit event later_event cure_time options competing unraised_entry values "
        "final competing_cause strata stratification",
    ),
    "Strata": Saved(Strata, "size levels cure_column is_from_columns"),
    "Table": Saved(
        Table, "frame positions is_anonymous", Table.saved_fields, Table.from_saved_fields
    ),
    "Prior": Saved(Prior, "penalty df"),
    "Finding": Saved(
        Finding,
        "kind words rows terms is_about_cure code",
        lambda finding: finding.anonymous()._asdict() | {"kind": _KIND_NAMES[finding.kind]},
        lambda kind, **fields: Finding(_KINDS[kind], **fields),
    ),
    "Fit": Saved(
        Fit,
        "study risk_model=curve llf cov_params cov_type status history findings added_variance "
        "selected tabulated df infinite profiled",
    ),
    "RiskModel": Saved(MixtureCurve, "params baseline centre offset_centre incidence_centre"),
    "NonMixtureCurve": Saved(
        NonMixtureCurve, "params baseline centre offset_centre incidence_centre"
    ),
    "CurveByPeriod": Saved(
        CurveByPeriod, "params baseline centre offset_centre incidence_centre schedule is_mixture"
    ),
    "Baseline": Saved(StepBaseline, "grid jumps shifts"),
    "SmoothBaseline": Saved(SmoothBaseline, "name values origin end unit horizon knots shifts"),
    "StratifiedBaseline": Saved(
        StratifiedBaseline, "name values origins ends units horizons knots shifts"
    ),
    "LifeTable": Saved(
        LifeTable, "rates age year units_per_year smr", build=LifeTable.from_saved_fields
    ),
    "TimeGrid": Saved(TimeGrid, "times end"),
    "StratifiedGrid": Saved(StratifiedGrid, "times end stratum ends"),
    "Iteration": Saved(Iteration, "llf distance step"),
    "TabulatedCovariance": Saved(TabulatedCovariance, "matrix knots jumps"),
    "Analytic": Saved(Uncertainty, "fit"),
    "Bootstrapped": Saved(Bootstrapped, "fit refits failures seed infinite succeeded"),
    "Profiled": Saved(Profiled, "errors_of deviances known_limits term_tests warnings"),
}


def _kind_of(value: Any) -> str | None:
    for kind, saved in SCHEMA.items():
        if type(value) is saved.type or (saved.has_subclasses and isinstance(value, saved.type)):
            return kind
    return None


def columns_read(value: Any) -> Iterator[Hashable]:
    """The columns of the user's table that any part of ``value`` has read."""
    parts: Iterable[Any] = ()
    if type(value) in (list, tuple, dict):
        parts = value.values() if type(value) is dict else value
    elif (kind := _kind_of(value)) is not None:
        if (columns := SCHEMA[kind].columns) is not None:
            yield from columns(value)
        else:
            parts = SCHEMA[kind].fields_of(value).values()
    for part in parts:
        yield from columns_read(part)


def to_records(value: Any, columns: Collection[Hashable] | None) -> Any:
    """Of the user's table, only the ``columns`` are kept. None keeps them all, and its index."""
    if type(value) in (list, tuple):
        return type(value)(to_records(item, columns) for item in value)
    if type(value) is dict:
        return {key: to_records(item, columns) for key, item in value.items()}
    if (kind := _kind_of(value)) is None:
        return value
    if isinstance(value, Rows):
        value = value.trimmed(columns)
    return Record(kind, to_records(SCHEMA[kind].fields_of(value), columns))


def from_records(value: Any) -> Any:
    """A field that an older format lacks takes the default of its type."""
    if type(value) in (list, tuple):
        return type(value)(map(from_records, value))
    if type(value) is dict:
        return {key: from_records(item) for key, item in value.items()}
    if not isinstance(value, Record):
        return value
    saved = SCHEMA[value.kind]
    fields = {saved.attributes[name]: from_records(item) for name, item in value.fields.items()}
    return (saved.build or saved.type)(**fields)
