"""Read the columns of any kind of data frame by position, in a few plain types."""

import numbers
from collections.abc import Collection, Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from .._messages import listed, rows_named, suggestion
from .._typing import Bools, Floats, Ints
from ..exceptions import RefusalError, WrongTypeError

# Single precision keeps any decimal of this many significant digits.
_SINGLE_DIGITS = 6
# These are the powers of ten that double precision holds exactly.
_POWERS_OF_TEN = np.array([float(10**power) for power in range(23)])
DATE_TEXT = r"\s*\d{1,4}([-/.])\d{1,2}\1\d{1,4}([ T].*)?"
# Every kind of space, with the characters that have no width.
SPACES = "".join(filter(str.isspace, map(chr, range(0x3001)))) + "\u200b\u200c\u200d\u2060\ufeff"
_FROM_DATES = (
    "For pregnancies, convert dates with curemix.gestational_weeks(column, lmp=...). Otherwise "
    "count from each subject's own time origin, as in (df['date'] - df['origin']).dt.days."
)
# Below this, a 64-bit integer can be multiplied by a million without overflowing.
_MAX_MACHINE_INTEGER = 2**43
# This key in the attrs of a frame marks one that `anonymous` made.
_ANONYMOUS = "is_anonymous"
_NUMBERS = ("integer", "floating", "mixed-integer-float", "decimal", "empty")


def as_series(values: Any) -> pd.Series:
    """One value, or a column from any library, as a Series. Dates keep their time zone."""
    if isinstance(values, pd.Series):
        return values
    if _is_polars_or_arrow(values):
        column = _to_pandas(values)
        # Polars gives a column without a name the name "".
        return column.rename(column.name or None)
    if isinstance(values, pd.Index | pd.api.extensions.ExtensionArray):
        return pd.Series(values)
    if isinstance(values, np.ndarray):
        return pd.Series(np.atleast_1d(values))
    if np.ndim(values) == 0:
        values = [values.as_py() if hasattr(values, "as_py") else values]
    return pd.Series(list(values), dtype=object)


def for_pandas(values: Any) -> Any:
    """Convert a polars, Arrow or masked column. Anything else is returned as it is.

    NumPy's own conversion would ignore a mask, forget the order of categories, and turn integers
    with gaps into floats, which cannot tell long identifiers apart.
    """
    if _is_polars_or_arrow(values) and not hasattr(values, "columns"):
        return as_series(values).array
    if isinstance(values, pd.Series) and _is_ordered_arrow(values.dtype):
        return pd.Series(for_pandas(values.array.__arrow_array__()), values.index, name=values.name)
    if np.ma.isMaskedArray(values) and values.ndim == 1 and values.dtype.kind in "iu":
        return pd.arrays.IntegerArray(values.data, np.ma.getmaskarray(values), copy=True)
    return unmasked(values)


def unmasked(values: Any) -> Any:
    """Replace the masked cells of a NumPy masked array by missing values."""
    if not np.ma.isMaskedArray(values):
        return values
    if not np.ma.is_masked(values):
        return values.data
    kept = values.data if values.dtype.kind == "f" else values.data.astype(object)
    return np.where(values.mask, np.nan, kept).astype(kept.dtype)


def _libraries_of(values: Any) -> set[str]:
    return {kind.__module__.partition(".")[0] for kind in type(values).__mro__}


def _is_polars_or_arrow(values: Any) -> bool:
    return bool(_libraries_of(values) & {"polars", "pyarrow"}) and hasattr(values, "to_pandas")


def _to_pandas(values: Any) -> Any:
    """A polars or Arrow table or column, by its own conversion."""
    # Without this option integers with gaps become floats, which round long identifiers.
    converted = values.to_pandas(integer_object_nulls=True)
    is_polars = "polars" in _libraries_of(values)
    if isinstance(converted, pd.Series):
        return _retyped(converted, is_polars)
    for position in range(converted.shape[1]):
        converted.isetitem(position, _retyped(converted.iloc[:, position], is_polars))
    return converted


def _retyped(column: pd.Series, is_polars: bool) -> pd.Series:
    """Give a converted column the type that means in pandas what its own type meant."""
    if column.dtype == object and types.infer_dtype(column, skipna=True) == "integer":
        return column.astype("Int64" if column.dropna().max() < 2**63 else "UInt64")
    # Polars lists categories as it meets them, so the first row would set the reference level.
    if is_polars and isinstance(column.dtype, pd.CategoricalDtype) and not column.cat.ordered:
        return column.astype(object)
    return column


def _is_ordered_arrow(dtype: Any) -> bool:
    return isinstance(dtype, pd.ArrowDtype) and getattr(dtype.pyarrow_dtype, "ordered", False)


def is_short_float(dtype: Any) -> bool:
    """Whether a type holds floats with less than double precision."""
    return dtype.kind == "f" and getattr(dtype, "itemsize", 8) < 8


def as_floats(column: pd.Series) -> Floats:
    """A numeric column in double precision, with NaN where a value is missing."""
    if is_short_float(column.dtype) and column.dtype != np.float16:
        return as_typed(column.to_numpy(dtype=np.float32, na_value=np.nan))
    return column.to_numpy(dtype=float, na_value=np.nan)


def as_typed(single: np.ndarray) -> Floats:
    """Recover the decimals that were typed. Single precision holds 22.1 as 22.10000038."""
    with np.errstate(all="ignore"):
        # In single precision, some processors round the log of 99999.9 up to 5.
        decimals = _SINGLE_DIGITS - 1 - np.floor(np.log10(np.abs(single), dtype=float))
        scale = _POWERS_OF_TEN.take(decimals.astype(np.intp), mode="clip")
        typed = np.rint(single * scale)
        typed /= scale
    # A value that no short decimal explains was computed, and stays as it is.
    np.copyto(typed, single, where=typed.astype(np.float32) != single)
    return typed


def as_frame(data: Any, argument: str = "data") -> pd.DataFrame:
    """Accept a pandas, polars or Arrow table, a mapping of columns, or one row."""
    if isinstance(data, pd.DataFrame):
        return _with_ordered_categories(data)
    if isinstance(data, pd.Series):
        return pd.DataFrame([data.to_dict()], index=[0 if data.name is None else data.name])
    if isinstance(data, Mapping):
        one_row = all(np.ndim(column) == 0 for column in data.values())
        columns = {name: for_pandas(column) for name, column in data.items()}
        return pd.DataFrame([columns] if one_row else columns)
    if isinstance(data, np.ndarray) and data.dtype.names:
        return pd.DataFrame({name: for_pandas(data[name]) for name in data.dtype.names})
    if _is_polars_or_arrow(data):
        return _with_ordered_categories(pd.DataFrame(_to_pandas(data)))
    if hasattr(data, "to_pandas"):
        return pd.DataFrame(data.to_pandas())
    raise WrongTypeError(
        f"{argument} must be a pandas, polars or Arrow table, or a dict of columns, "
        f"not {type(data).__name__}."
    )


def _with_ordered_categories(frame: pd.DataFrame) -> pd.DataFrame:
    positions = [j for j, dtype in enumerate(frame.dtypes) if _is_ordered_arrow(dtype)]
    if positions:
        frame = frame.copy(deep=False)
        for j in positions:
            frame.isetitem(j, for_pandas(frame.iloc[:, j]).array)
    return frame


def blanks_among(distinct: pd.Index | np.ndarray) -> list[int]:
    """The positions of the values that are text with nothing but spaces."""
    values = [] if distinct.dtype.kind in "fiubmM" else distinct.tolist()
    return [
        i for i, value in enumerate(values) if isinstance(value, str) and not value.strip(SPACES)
    ]


def snapshot(frame: pd.DataFrame) -> pd.DataFrame:
    """A copy that the user's later edits cannot reach. It is free under pandas 3."""
    return frame.copy(deep=int(pd.__version__.split(".")[0]) < 3)


def anonymous(frame: pd.DataFrame, rows: Ints, columns: Collection[Hashable]) -> pd.DataFrame:
    """Some rows and columns, with each row's position in place of its label.

    Where the labels were other than the positions, they become text such as "#3". So they cannot
    be matched with the user's own labels by mistake.
    """
    kept = frame.iloc[rows, frame.columns.isin(columns)]
    if _ANONYMOUS not in frame.attrs and not frame.index.equals(pd.RangeIndex(len(frame))):
        kept = kept.set_axis([f"#{position}" for position in rows])
    kept.attrs = {_ANONYMOUS: True}
    return kept


def hint_for_column(name: str, frame: pd.DataFrame) -> str:
    if _ANONYMOUS in frame.attrs:
        return (
            f"What is saved holds only the columns that were read. Save with keep=[{name!r}] to "
            "have it too."
        )
    return suggestion(name, frame.columns)


class Table:
    """Some rows of a frame. Columns come out as floats, booleans, text, categories or dates."""

    def __init__(self, frame: pd.DataFrame, positions: Ints | None = None) -> None:
        self.frame, self._positions = frame, positions
        self._columns: dict[Hashable, pd.Series] = {}

    def __len__(self) -> int:
        return len(self.frame) if self._positions is None else len(self._positions)

    @property
    def positions(self) -> Ints:
        return np.arange(len(self.frame)) if self._positions is None else self._positions

    @property
    def labels(self) -> pd.Index:
        index = self.frame.index
        return index if self._positions is None else index.take(self._positions)

    def name(self, rows: Bools | Ints | pd.Series) -> str:
        """Name some of these rows by their labels."""
        return rows_named(self.labels[np.asarray(rows)])

    def take(self, rows: Ints) -> "Table":
        return Table(self.frame, rows if self._positions is None else self._positions[rows])

    def where(self, keep: Bools) -> "Table":
        return self if keep.all() else self.take(np.flatnonzero(keep))

    def to_frame(self) -> pd.DataFrame:
        return self.frame if self._positions is None else self.frame.take(self._positions)

    def saved_fields(self) -> dict[str, Any]:
        is_anonymous = _ANONYMOUS in self.frame.attrs
        return {"frame": self.frame, "positions": self._positions, "is_anonymous": is_anonymous}

    @classmethod
    def from_saved_fields(
        cls, frame: pd.DataFrame, positions: Ints | None = None, is_anonymous: bool = False
    ) -> "Table":
        frame.attrs = {_ANONYMOUS: True} if is_anonymous else {}
        return cls(frame, positions)

    def raw(self, name: Hashable) -> pd.Series:
        """A column with its own type."""
        if name not in self.frame.columns:
            hint = hint_for_column(str(name), self.frame)
            raise RefusalError("no_such_column", f"The data have no column {name!r}. {hint}")
        column = self.frame[name]
        if isinstance(column, pd.DataFrame):
            raise RefusalError(
                "repeated_column",
                f"The data have several columns named {name!r}. Rename all but one.",
            )
        return self.align(column)

    def align(self, column: pd.Series) -> pd.Series:
        """These rows of a series that is as long as the whole frame."""
        column = column.set_axis(pd.RangeIndex(len(column)))
        if self._positions is None:
            return column
        return column.take(self._positions).set_axis(pd.RangeIndex(len(self)))

    def __getitem__(self, name: Hashable) -> pd.Series:
        if name not in self._columns:
            self._columns[name] = self.simplify(self.raw(name), f"Column {name!r}")
        return self._columns[name]

    def integers(self, name: Hashable) -> pd.Series:
        """A column of whole numbers as exact integers. Any other column is simplified as usual."""
        column = self[name]
        if column.dtype.kind != "f":
            return column
        values = column.to_numpy()
        if not (np.isfinite(values) & (values == np.rint(values))).all():
            return column
        if np.abs(values).max(initial=0) < _MAX_MACHINE_INTEGER:
            return column.astype(np.int64)
        # Python's own integers are slower, but they hold any value and cannot overflow.
        return pd.Series([int(value) for value in self.raw(name)], dtype=object)

    def forget(self) -> None:
        """Free the converted columns."""
        self._columns.clear()

    def simplify(self, column: pd.Series, title: str) -> pd.Series:
        """Convert to a type that NumPy and patsy understand; blank text counts as missing."""
        dtype = column.dtype
        if isinstance(dtype, pd.CategoricalDtype):
            blank = blanks_among(dtype.categories)
            return column.cat.remove_categories(dtype.categories[blank]) if blank else column
        if types.is_complex_dtype(dtype):
            raise RefusalError(
                "unusable_column_type", f"{title} holds complex numbers. Pass real ones."
            )
        if dtype.kind in "fiu":
            # Floats cannot overflow in a power or a product, as small integers silently do.
            return pd.Series(as_floats(column), copy=False)
        if dtype.kind == "b" and not column.hasnans:
            return pd.Series(column.to_numpy(dtype=bool))
        if dtype.kind in "mM":
            return column
        return self._simplify_objects(column.to_numpy(dtype=object, copy=True), title)

    def _simplify_objects(self, values: np.ndarray, title: str) -> pd.Series:
        missing = pd.isna(values)
        values[missing] = None
        kind = types.infer_dtype(values, skipna=True)
        if kind in ("string", "mixed", "mixed-integer"):
            try:
                distinct = pd.unique(values)
            except TypeError:
                message = f"{title} holds lists or the like. Give one value per cell."
                raise RefusalError("unusable_column_type", message) from None
            if blank := blanks_among(distinct):
                values[pd.Series(values, dtype=object).isin(distinct[blank]).to_numpy()] = None
                return self._simplify_objects(values, title)
        if kind in ("mixed", "mixed-integer"):
            is_number = np.array([isinstance(v, numbers.Number | np.bool_) for v in values])
            if (is_number | missing).all():
                kind = "floating"
            elif is_number.any():
                odd = ~is_number & ~missing
                raise RefusalError(
                    "text_not_numbers",
                    f"{title} mixes numbers with text such as {listed(pd.unique(values[odd]))} "
                    f"({self.name(odd)}). Correct those cells, or make them missing with "
                    "pd.to_numeric(column, errors='coerce'). If the values are labels, use "
                    "column.astype('string').",
                )
        if kind in _NUMBERS:
            return pd.Series(np.where(missing, np.nan, values).astype(float))
        if kind == "boolean" and not missing.any():
            return pd.Series(values.astype(bool))
        return pd.Series(values, dtype=object)

    def numbers(self, column: pd.Series, title: str) -> Floats:
        """A simplified column as floats, or an error that says why it is not numeric."""
        if isinstance(column.dtype, pd.CategoricalDtype):
            column = self.simplify(column.astype(object), title)
        if column.dtype.kind in "fb" or types.infer_dtype(column, skipna=True) == "boolean":
            return column.to_numpy(dtype=float, na_value=np.nan)
        raise not_numeric(column, title, self)


def holds_dates(column: pd.Series) -> bool:
    kind = types.infer_dtype(column, skipna=True)
    return column.dtype.kind in "mM" or kind.startswith(("date", "time", "period"))


def not_numeric(column: pd.Series, title: str, table: Table) -> RefusalError:
    if holds_dates(column):
        return RefusalError(
            "dates_not_times", f"{title} holds dates or durations, not numbers. {_FROM_DATES}"
        )
    text = column.dropna().astype(str)
    odd = text[pd.to_numeric(text, errors="coerce").isna()]
    shown = odd if len(odd) else text
    if shown.str.fullmatch(r"(?i)\s*\d+\s*(\+\s*\d+|w.*|\s\d/7)\s*").any():
        remedy = "Convert weeks and days with curemix.gestational_weeks(column)."
    elif shown.str.fullmatch(DATE_TEXT).all():
        remedy = f"Parse the dates with pd.to_datetime. {_FROM_DATES}"
    else:
        remedy = (
            "Convert it with pd.to_numeric(column), or read the file again with the right "
            "decimal=, thousands= and na_values=."
        )
    return RefusalError(
        "text_not_numbers",
        f"{title} holds text such as {listed(shown.unique(), 3)} "
        f"({table.name(shown.index.to_numpy())}), not numbers. {remedy}",
    )
