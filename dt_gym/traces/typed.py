"""Makes columns from the typed values of frames, arrays and JSON."""

from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype

from .column import Column

_NUMBERS = ("integer", "floating", "mixed-integer-float", "decimal", "empty")


def as_cells(values: Any) -> Any:
    """Return a series or a flat array as the cells of a `Column`. Zoned times become UTC."""
    if isinstance(values.dtype, pd.CategoricalDtype):
        if infer_dtype(values.dtype.categories) == "string":
            return values.array
        values = np.asarray(values)
    kind = values.dtype.kind
    if kind in "iufc":
        plain = isinstance(values.dtype, np.dtype)
        return np.asarray(values) if plain else values.to_numpy(float, na_value=np.nan)
    if kind == "M":
        moments = pd.DatetimeIndex(values)
        return (moments.tz_convert(None) if moments.tz else moments).to_numpy()
    if kind == "m":
        return pd.TimedeltaIndex(values).total_seconds().to_numpy()
    if is_arrow_text(values):
        return values.array
    return _from_objects(np.asarray(values, object))


def is_arrow_text(values: Any) -> bool:
    """Return whether pandas holds this text in Arrow's buffers, with no object for each cell."""
    return isinstance(values.dtype, pd.StringDtype) and values.dtype.storage == "pyarrow"


def _from_objects(values: Any) -> Any:
    kind = infer_dtype(values, skipna=True)
    if kind == "string":
        return values
    empty = pd.isna(values)
    if kind in _NUMBERS:
        with suppress(OverflowError):
            return np.where(empty, np.nan, values).astype(float)
    if kind in ("datetime", "date"):
        return as_cells(pd.to_datetime(values, utc=True, errors="coerce"))
    texts = np.full(len(values), None, object)
    texts[~empty] = [_text(value) for value in values[~empty]]
    return texts


def _text(value: Any) -> str:
    if isinstance(value, bytes):
        return value.decode() if value.isascii() and value.decode().isprintable() else value.hex()
    return str(value)


def as_column(name: str, values: Any) -> Column:
    """Return a series or a flat array as a column."""
    name += " (s)" * (values.dtype.kind == "m" and bool(name))
    exact = values.dtype.kind == "O" or not isinstance(values.dtype, np.dtype)
    return Column(name, as_cells(values), (lambda: np.asarray(values, object)) if exact else None)
