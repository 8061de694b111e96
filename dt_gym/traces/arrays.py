"""Opening `.npy` and `.mat` arrays, never through pickle."""

import math
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..errors import BadInput
from ..files import MAX_FILE_BYTES
from .options import TraceOptions
from .table import Table, require_few_columns, sample_rows

NPY_MARK, MAT_MARK = b"\x93NUMPY", b"MATLAB "
_CLEARLY_LONGER = 3


def open_arrays(path: Path, is_mat: bool, options: TraceOptions) -> Table:
    """Return the arrays' columns. The variables of a `.mat` file stand side by side."""
    try:
        arrays = _read_mat(path) if is_mat else _read_npy(path)
    except BadInput:
        raise
    except Exception as error:  # Both readers raise errors of many kinds on a damaged file.
        remedy = "save plain numeric arrays" + " with save -v7" * is_mat
        raise BadInput(f"{path}: cannot be read ({error}); {remedy}") from None
    notes: list[str] = []
    tables = {
        name: _time_first(path, a, options, notes) for name, a in arrays.items() if a.size > 1
    }
    if not tables:
        raise BadInput(f"{path}: holds no array of real numbers; save readings as [time, device]")
    rows = max(map(len, tables.values()))
    names, columns = [], []
    for name, table in tables.items():
        if len(table) == rows:
            numbered = name and table.shape[1] > 1
            names += [f"{name}_{i + 1}" if numbered else name for i in range(table.shape[1])]
            columns += list(table.T)
        else:
            notes.append(f"{path.name}: left out {name}, which is shorter than the other arrays")
    _require_one_matrix(path, tables, options)
    picked = sample_rows(rows, len(columns))

    def load(numeric: list[int], text: list[int]) -> pd.DataFrame:
        loaded: dict[int, Any] = {c: np.asarray(columns[c], float) for c in numeric}
        return pd.DataFrame(loaded | {c: _as_text(columns[c]) for c in text})

    sample = [_as_text(column[picked]) for column in columns]
    return Table(path, names, sample, load, lambda row: f"row {row + 1}", notes=notes)


def _read_npy(path: Path) -> dict[str, NDArray[Any]]:
    # Mapping the file checks the header against its size before anything is allocated.
    array = np.load(path, mmap_mode="r", allow_pickle=False)
    arrays = {name: array[name] for name in array.dtype.names} if array.dtype.names else {"": array}
    return {name: a for name, a in arrays.items() if a.dtype.kind in ("iufUS" if name else "iuf")}


def _read_mat(path: Path) -> dict[str, NDArray[Any]]:
    from scipy.io import loadmat, whosmat

    numeric = ("double", "single", "int", "uint")
    shapes = {name: shape for name, shape, kind in whosmat(path) if kind.startswith(numeric)}
    if 8 * sum(map(math.prod, shapes.values())) > MAX_FILE_BYTES:
        raise BadInput(f"{path}: unpacks to more than the limit of 1 GB; save a shorter trace")
    content = loadmat(path, variable_names=list(shapes))
    return {name: content[name] for name in shapes if content[name].dtype.kind in "iuf"}


def _time_first(
    path: Path, array: NDArray[Any], options: TraceOptions, notes: list[str]
) -> NDArray[Any]:
    array = array.squeeze()
    if array.ndim == 1:
        return array[:, None]
    if array.ndim > 2:
        raise BadInput(f"{path}: has an array of shape {array.shape}; save [time, device]")
    rows, columns = array.shape
    axis = options.device_axis
    if axis is None:
        if rows < columns < _CLEARLY_LONGER * rows:
            raise BadInput(
                f"{path}: a {rows} × {columns} array could be {columns} devices or {rows}; give "
                "--device-axis 1 if each column is a device, or 0 if each row is"
            )
        axis = int(rows >= columns)
        notes.append(
            f"{path.name}: took the {array.shape[1 - axis]} {'rows' if axis else 'columns'} "
            f"as time (--device-axis {axis})"
        )
    require_few_columns(path, array.shape[axis])
    return array if axis else array.T


def _require_one_matrix(path: Path, tables: dict[str, NDArray[Any]], options: TraceOptions) -> None:
    matrices = [name for name, table in tables.items() if table.shape[1] > 1 and table.min() < -20]
    named = [name for name in tables if "rssi" in name.lower() or "rsrp" in name.lower()]
    if len(matrices) > 1 and not named and options.signal_column is None:
        raise BadInput(
            f"{path}: any of {', '.join(matrices)} could be the signal; "
            f"choose with --signal-column '{matrices[0]}_*'"
        )


def _as_text(values: NDArray[Any]) -> list[str]:
    return [text.removesuffix(".0") for text in values.astype(str).tolist()]
