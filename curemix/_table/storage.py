"""Undo the ways in which libraries and file formats store a column, without losing anything."""

from typing import Any

import numpy as np
import pandas as pd

from .._typing import Floats

# Single precision keeps any decimal of this many significant digits.
_SINGLE_DIGITS = 6
# These are the powers of ten that double precision holds exactly.
_POWERS_OF_TEN = np.array([float(10**power) for power in range(23)])


def for_pandas(values: Any) -> Any:
    """Convert a polars, Arrow or masked column. Anything else is returned as it is.

    NumPy's own conversion would ignore a mask, forget the order of categories, and turn integers
    with gaps into floats, which cannot tell long identifiers apart.
    """
    library = type(values).__module__.partition(".")[0]
    if library == "polars" and hasattr(values, "dtype"):
        return _from_polars(values)
    if library == "pyarrow" and hasattr(values, "null_count"):
        return _from_arrow(values)
    if isinstance(values, pd.Series) and is_ordered_arrow(values.dtype):
        categories = _from_arrow(values.array.__arrow_array__())
        return pd.Series(categories, values.index, name=values.name)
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


def is_ordered_arrow(dtype: Any) -> bool:
    return isinstance(dtype, pd.ArrowDtype) and getattr(dtype.pyarrow_dtype, "ordered", False)


def _from_polars(column: Any) -> Any:
    # This avoids polars' own conversion to pandas, which needs pyarrow.
    if type(column.dtype).__name__ == "Enum":
        return pd.Categorical(column.to_list(), column.dtype.categories.to_list(), ordered=True)
    if column.dtype.is_integer() and column.null_count():
        return pd.arrays.IntegerArray(column.fill_null(0).to_numpy(), column.is_null().to_numpy())
    if column.dtype.is_numeric() or column.dtype.is_temporal():
        return column.to_numpy()
    return np.fromiter(column.to_list(), dtype=object, count=len(column))


def _from_arrow(column: Any) -> Any:
    if _has_integers_with_gaps(column):
        return pd.arrays.IntegerArray(np.array(column.fill_null(0)), np.array(column.is_null()))
    return column.to_pandas().array


def _has_integers_with_gaps(arrow_column: Any) -> bool:
    return arrow_column.null_count > 0 and str(arrow_column.type).startswith(("int", "uint"))


def frame_from_arrow(table: Any) -> pd.DataFrame:
    try:
        frame = table.to_pandas()
    except (TypeError, ValueError, NotImplementedError):
        # pandas cannot read back its own description of a column of Arrow categories.
        frame = table.replace_schema_metadata().to_pandas()
    for name, column in zip(table.schema.names, table.columns, strict=True):
        if _has_integers_with_gaps(column) and table.schema.names.count(name) == 1:
            frame[name] = _from_arrow(column)
    return frame


def as_floats(column: pd.Series) -> Floats:
    """A numeric column in double precision, with NaN where a value is missing."""
    if column.dtype.kind == "f" and getattr(column.dtype, "itemsize", 8) == 4:
        return as_typed(column.to_numpy(dtype=np.float32, na_value=np.nan))
    return column.to_numpy(dtype=float, na_value=np.nan)


def as_typed(single: np.ndarray) -> Floats:
    """Recover the decimals that were typed. Single precision holds 22.1 as 22.10000038."""
    with np.errstate(all="ignore"):
        decimals = _SINGLE_DIGITS - 1 - np.floor(np.log10(np.abs(single)))
        scale = _POWERS_OF_TEN.take(decimals.astype(np.intp), mode="clip")
        typed = np.rint(single * scale)
        typed /= scale
    # A value that no short decimal explains was computed, and stays as it is.
    np.copyto(typed, single, where=typed.astype(np.float32) != single)
    return typed
