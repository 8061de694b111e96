"""Avoids reading the same trace twice, and saves a frame or an array into a run's folder."""

import os
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import joblib
import numpy as np
import pandas as pd

from ..console import note
from ..errors import BadInput
from ..files import PathLike, atomic
from .formats import Source, open_object
from .formats.arrays import as_array, oriented
from .formats.unpacking import data_files
from .options import TraceOptions
from .reader import Trace, read_trace
from .table import listed

_latest: dict[Any, Trace] = {}


def load_trace(path: Source, options: TraceOptions) -> Trace:
    """Read a trace and print its notes. The latest trace is reused until its content changes."""
    given = options.replace(split=None).to_dict()
    key = (_fingerprint(path), *given.items())
    if (trace := _latest.get(key)) is None:
        trace = read_trace(path, **given)
        _latest.clear()
        _latest[key] = trace
        _announce(trace, options)
    return trace


def _fingerprint(source: Source) -> Any:
    if isinstance(source, str | os.PathLike):
        stamps = [(file.resolve(), file.stat()) for file in data_files(Path(source))]
        return Path(source), *((file, stat.st_mtime_ns, stat.st_size) for file, stat in stamps)
    try:
        return joblib.hash(source)
    except Exception:  # A source that cannot be hashed gets a new key, so it is read again.
        return object()


def _announce(trace: Trace, options: TraceOptions) -> None:
    for layout in trace.columns:
        note(
            f"{trace.path.name}: time from {layout['time'] or 'row order'}, "
            + (f"device from {layout['device']}, " if layout["device"] else "")
            + f"signal from {listed(layout['signal'])}"
        )
    for text in trace.notes:
        note(text)
    if options.tx_power_dbm is None and not trace.is_channel:
        note("taking the signal as sent at 0 dBm; give --tx-power-dbm if it was not")


def stored_path(
    source: Source, folder: PathLike | None = None, environment: Mapping[str, Any] | None = None
) -> str:
    """Return the absolute path of a file that holds `source`, to be stored with a run.

    A frame or an array is written into `folder`, and refused if there is none. The written file
    must give the same readings under the trace options among the `environment`'s keywords.
    """
    if isinstance(source, str | os.PathLike):
        return os.path.abspath(source)
    remedy = "save it as a file, and give that as trace"
    if folder is None:
        raise BadInput(f"trace is not a file, so it cannot be found again later; {remedy}")
    given = {k: v for k, v in (environment or {}).items() if k in TraceOptions.model_fields}
    options, path = TraceOptions(**given), Path(folder, "trace.npz")
    power_mw = load_trace(source, options).grid.power_mw
    with atomic(path) as draft:
        with zipfile.ZipFile(draft, "w") as archive:  # np.savez takes "file" for its own keyword.
            for name, array in _arrays(source, options).items():
                with archive.open(f"{name}.npy", "w", force_zip64=True) as entry:
                    np.save(entry, array, allow_pickle=False)
        try:
            same = np.array_equal(read_trace(draft, **given).grid.power_mw, power_mw, True)
        except BadInput:
            same = False
        if not same:
            raise BadInput(f"trace cannot be saved as plain arrays without change; {remedy}")
    return os.path.abspath(path)


def _arrays(source: Any, options: TraceOptions) -> dict[str, Any]:
    kind, (table,) = open_object(source, options)
    if kind == "arrays":
        named = source if isinstance(source, Mapping) else {"": source}
        arrays = {str(name): as_array(value) for name, value in named.items()}
    else:
        arrays = {c.label: np.asarray(c.cells) for c in oriented(table, options).columns}
    return {
        name: np.where(pd.isna(array), "", array).astype(str) if array.dtype == object else array
        for name, array in arrays.items()
    }
