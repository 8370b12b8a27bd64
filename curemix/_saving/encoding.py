"""Turn arrays, frames and labels into Python's own types and back.

Pickles of NumPy and pandas objects are tied to those libraries' versions; these are not. An
encoded value is a scalar, a list, or a tuple whose first item says what it stands for.
"""

import datetime
import importlib
import re
from contextlib import suppress
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..exceptions import RefusalError

# pandas renamed some frequencies after 2.0, and every supported version reads the new names. The
# year is the exception: it is "A" in some versions and "Y" in others, so we ask the one installed.
_YEAR = pd.Period("2000", "Y").freqstr[0]
_UNITS = {"A": _YEAR, "Y": _YEAR, "H": "h", "T": "min", "S": "s", "L": "ms", "U": "us", "N": "ns"}
_RENAMED_UNIT = re.compile(r"(?<![A-Z-])[AYHTSLUN](?![A-Z])")
_DATEUTIL_ZONE = re.compile(r"tzfile\('(?:.*zoneinfo/)?(.+)'\)")


class Record(NamedTuple):
    """One of the package's own objects: the name of its type, and its fields."""

    kind: str
    fields: dict[str, Any]


def encode(value: Any) -> Any:
    """Encode ``value``. Anything unknown, such as a user's function, is left to pickle."""
    if isinstance(value, Record):
        return ("record", value.kind, encode(value.fields))
    if isinstance(value, np.ndarray):
        if value.dtype.kind not in "biufmM":
            return ("objects", value.shape, [encode(item) for item in value.ravel().tolist()])
        # Extended precision has no portable layout.
        array = value.astype(float) if value.dtype.kind == "f" and value.itemsize > 8 else value
        return ("array", array.shape, array.dtype.str, array.tobytes())
    if value is pd.NA or value is pd.NaT:
        return None
    if isinstance(value, np.datetime64 | np.timedelta64):
        return ("scalar", encode(np.array(value)))
    if isinstance(value, np.generic):
        return float(value) if isinstance(value, np.floating) else value.item()
    if isinstance(value, list):
        return [encode(item) for item in value]
    if isinstance(value, tuple):
        return ("tuple", [encode(item) for item in value])
    if isinstance(value, dict):
        return ("dict", [[encode(key), encode(item)] for key, item in value.items()])
    if isinstance(value, ModuleType):
        return ("module", value.__name__)
    if isinstance(value, pd.Interval):
        return ("interval", encode(value.left), encode(value.right), value.closed)
    if isinstance(value, pd.Timestamp):
        return ("timestamp", value.isoformat())
    if isinstance(value, pd.Timedelta):
        return ("timedelta", value.isoformat())
    if isinstance(value, pd.Series):
        return ("series", encode(value.index), _encode_column(value))
    if isinstance(value, pd.Period):
        return ("period", str(value), value.freqstr)
    if isinstance(value, pd.DataFrame):
        columns = [_encode_column(value.iloc[:, j]) for j in range(value.shape[1])]
        frame = ("frame", encode(value.index), encode(list(value.columns)), columns)
        own = {
            key: value.attrs[key] for key in ("warnings", "notes", "codes") if key in value.attrs
        }
        return ("with_attrs", frame, encode(own)) if own else frame
    if isinstance(value, pd.Index):
        levels = [_encode_column(value.get_level_values(i)) for i in range(value.nlevels)]
        return ("index", encode(list(value.names)), levels)
    return value


def _encode_column(column: pd.Series | pd.Index) -> Any:
    if isinstance(column.dtype, pd.CategoricalDtype):
        labels = pd.Categorical(column)
        return ("categorical", encode(labels.codes), encode(labels.categories), labels.ordered)
    if isinstance(column.dtype, pd.DatetimeTZDtype):
        times = pd.DatetimeIndex(column)
        offset = times.tz.utcoffset(None)
        zone = times.tz if offset is None else datetime.timezone(offset)
        return ("zoned", encode(times.tz_convert(None).to_numpy()), str(zone))
    return encode(column.to_numpy(dtype=None if isinstance(column.dtype, np.dtype) else object))


def decode(value: Any) -> Any:
    if isinstance(value, list):
        return [decode(item) for item in value]
    if not isinstance(value, tuple):
        return value
    match value:
        case ("record", kind, fields):
            return Record(kind, decode(fields))
        case ("array", shape, dtype, raw):
            return np.frombuffer(raw, dtype=dtype).reshape(shape).copy()
        case ("scalar", array):
            return decode(array)[()]
        case ("objects", shape, items):
            return np.fromiter(decode(items), dtype=object, count=len(items)).reshape(shape)
        case ("tuple", items):
            return tuple(decode(items))
        case ("dict", pairs):
            return dict(decode(pairs))
        case ("module", name):
            return importlib.import_module(name)
        case ("interval", left, right, closed):
            return pd.Interval(decode(left), decode(right), closed)
        case ("timestamp", text):
            return pd.Timestamp(text)
        case ("timedelta", text):
            return pd.Timedelta(text)
        case ("zoned", utc, zone):
            times = pd.DatetimeIndex(decode(utc), tz="UTC")
            with suppress(KeyError, ValueError):  # A zone unknown here leaves the same instants.
                times = times.tz_convert(_DATEUTIL_ZONE.sub(r"\1", zone))
            return times.array
        case ("series", index, values):
            return pd.Series(decode(values), decode(index))
        case ("period", text, frequency):
            return pd.Period(text, _RENAMED_UNIT.sub(lambda unit: _UNITS[unit[0]], frequency))
        case ("categorical", codes, categories, ordered):
            return pd.Categorical.from_codes(decode(codes), decode(categories), ordered)
        case ("index", names, [level]):
            return pd.Index(decode(level), name=decode(names)[0], tupleize_cols=False)
        case ("index", names, levels):
            return pd.MultiIndex.from_arrays(decode(levels), names=decode(names))
        case ("with_attrs", plain, attrs):
            frame = decode(plain)
            frame.attrs = decode(attrs)
            return frame
        case ("frame", index, labels, columns):
            frame = pd.DataFrame(dict(enumerate(decode(columns))))
            return frame.set_axis(decode(index)).set_axis(pd.Index(decode(labels)), axis=1)
    raise RefusalError(
        "damaged_file", f"The saved file holds a value of the unknown kind {value[0]!r}."
    )
