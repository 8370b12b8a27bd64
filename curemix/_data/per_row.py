"""Arguments with a value per row: weights, clusters, offsets and the subset."""

from typing import Any

import numpy as np
import pandas as pd

from .._messages import listed
from .._typing import Bools
from ..exceptions import RefusalError
from .table import Table, blanks_among, for_pandas


def source_of(value: Any) -> str:
    """The column that an argument names, or "" for an array."""
    return value if isinstance(value, str) else ""


def title_of(argument: str, value: Any) -> str:
    return f"{argument} (column {value!r})" if isinstance(value, str) else argument


def whole_column(argument: str, value: Any, frame: pd.DataFrame) -> pd.Series:
    """A column name, Series or array as one value for each row of ``frame``."""
    if isinstance(value, str):
        try:
            return Table(frame).raw(value)
        except RefusalError as error:
            raise RefusalError(error.code, f"{argument}={value!r}: {error.words}") from None
    value = for_pandas(value)
    if isinstance(value, pd.Series):
        return _aligned(argument, value, frame)
    if isinstance(value, pd.api.extensions.ExtensionArray):
        array = value
    else:
        # One NaN in a list would make NumPy round long integers, or write "nan" among text.
        array = np.asarray(value, dtype=object if isinstance(value, list | tuple) else None)
    if array.shape != (len(frame),):
        raise RefusalError(
            "values_do_not_match_rows",
            f"{argument} must be a column name or have one value for each of the {len(frame):,} "
            f"rows of the data, but its shape is {array.shape}.",
        )
    return pd.Series(array, copy=True)


def _aligned(argument: str, series: pd.Series, frame: pd.DataFrame) -> pd.Series:
    if series.index.equals(frame.index):
        if _is_reordered_column(series, frame):
            raise RefusalError(
                "reordered_series",
                f"Cannot match the Series given as {argument} to the rows: the index has repeated "
                f"labels, and the data's column {series.name!r} has the same values in another "
                f"order. Pass {argument}={series.name!r}, or an array to match by position.",
            )
        return series.copy()
    # Rows numbered 0, 1, 2, ... may have been renumbered, so such labels prove nothing.
    numbered = pd.RangeIndex(len(frame))
    labelled = not (frame.index.equals(numbered) or series.index.equals(numbered))
    if (
        labelled
        and series.index.is_unique
        and frame.index.is_unique
        and frame.index.isin(series.index).all()
    ):
        return series.reindex(frame.index)
    raise RefusalError(
        "index_differs",
        f"Cannot match the Series given as {argument} to the rows: its index differs from the "
        "data's. Put it in the data as a column, or pass series.to_numpy() to match by position.",
    )


def _is_reordered_column(series: pd.Series, frame: pd.DataFrame) -> bool:
    """Sorting can move rows among those with one label, which leaves the index as it was."""
    if series.name not in frame.columns or frame.index.is_unique:
        return False
    column = frame[series.name]
    if not isinstance(column, pd.Series) or column.dtype != series.dtype or column.equals(series):
        return False
    return bool(column.value_counts().to_dict() == series.value_counts().to_dict())


def read_subset(subset: Any, frame: pd.DataFrame) -> Bools:
    """A boolean mask or the name of one, or else index labels, as in statsmodels."""
    if not isinstance(subset, str):
        subset = for_pandas(subset)
        values = subset.to_numpy() if isinstance(subset, pd.Index) else np.asarray(subset)
        if pd.api.types.infer_dtype(values.ravel(), skipna=True) != "boolean":
            return _by_label(pd.Index(list(subset) if values.ndim else [subset]), frame)
    elif subset not in frame.columns and not subset.isidentifier():
        raise RefusalError(
            "bad_subset", f"subset takes a mask, not an expression. Pass data.eval({subset!r})."
        )
    mask = whole_column("subset", subset, frame)
    if pd.api.types.infer_dtype(mask, skipna=True) != "boolean":
        raise RefusalError(
            "bad_subset", f"subset={subset!r} is not true or false. Pass data[{subset!r}] == 1."
        )
    return mask.astype("boolean").to_numpy(dtype=bool, na_value=False)


def _by_label(labels: pd.Index, frame: pd.DataFrame) -> Bools:
    if not (known := labels.isin(frame.index)).all():
        raise RefusalError(
            "bad_subset",
            f"subset has labels that are not in the data's index: {listed(labels[~known])}. Pass "
            "labels, or a boolean mask.",
        )
    chosen = np.asarray(frame.index.isin(labels))
    if labels.has_duplicates and frame.index.is_unique:
        raise RefusalError(
            "bad_subset",
            "subset repeats index labels. For a 0/1 mask pass subset == 1; to repeat rows use "
            "freq_weights.",
        )
    if chosen.sum() != len(labels) or _looks_like_a_mask(labels, frame):
        raise RefusalError(
            "ambiguous_subset",
            f"The data's index repeats labels, so the {len(labels):,} labels in subset select "
            f"{chosen.sum():,} rows. To choose rows, pass a boolean mask such as data['age'] > 30, "
            "or subset == 1 for a 0/1 mask. For all rows with those labels, pass "
            "data.index.isin(labels).",
        )
    return chosen


def _looks_like_a_mask(labels: pd.Index, frame: pd.DataFrame) -> bool:
    if len(labels) != len(frame) or labels.nlevels > 1 or not labels.has_duplicates:
        return False
    return bool(labels.isin([0, 1]).all()) and not labels.equals(frame.index)


def label_codes(labels: pd.Series) -> pd.Series:
    """Number the distinct labels. A missing or blank label gives NaN."""
    codes, distinct = pd.factorize(labels)
    return pd.Series(np.where((codes < 0) | np.isin(codes, blanks_among(distinct)), np.nan, codes))
