"""Opens files, frames and arrays as tables. A file's content tells its format, not its name."""

import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd

from ...errors import BadInput
from ...files import PathLike
from ..options import TraceOptions
from ..table import Table
from .array_files import read_variables
from .arrays import Array, open_arrays, oriented
from .frames import open_frame, open_parquet
from .json_records import with_cells_opened
from .json_text import is_json, open_document, open_json
from .text import open_text
from .text_lines import as_utf8
from .unpacking import ZIP_MARKS, File, read_files, zip_kind
from .workbooks import open_workbook

Source: TypeAlias = PathLike | pd.DataFrame | pd.Series | Array | Mapping[str, Any] | Sequence[Any]

_MARKS = {
    b"\x93NUMPY|MATLAB \\d|\x89HDF": "arrays",
    b"PAR1[\x00-\x1f]": "parquet",
    b"\xd0\xcf\x11\xe0": "workbook",
}
_NOT_READ = {
    b"SQLite format 3": "an SQLite database",
    b"\xd4\xc3\xb2\xa1|\xa1\xb2\xc3\xd4|\x4d\x3c\xb2\xa1": "a packet capture",
    b"\n\r\r\n.{4}(M<|\x1a\\+)": "a packet capture",
    b"ARROW1|FEA1": "an Arrow or Feather file",
    b"\x80[\x02-\x05]": "a pickle, which could run code",
    b".{257}ustar": "a tar archive",
    b"7z\xbc\xaf": "a 7-Zip archive",
    b"Rar!\x1a": "a RAR archive",
    b"\\(\xb5/\xfd": "packed with Zstandard",
    b"%PDF-": "a PDF document",
    b"\x89PNG|\xff\xd8\xff|GIF8[79]a": "a picture",
    b"CDF[\x01\x02\x05]": "a NetCDF file",
    b"Obj\x01": "an Avro file",
    b"RD[XA]\\d\n|X\n\0\0": "an R data file",
    b"#ROSBAG|\x89MCAP": "a ROS recording",
    b"# Created by Octave[^\n]*\n# name:": "in Octave's text format",
}
_SAVE_AS_CSV = "which dt-gym does not read; save it as CSV"
_MARKUP = re.compile(rb"\s*<(\?xml|!doctype|html|[a-z][\w:]*[^<>\n]*>\s*<)", re.I)
# An option that needs another kind of input is refused.
_NEEDS = {"sheet": "workbook", "time_axis": "arrays", "path_axis": "arrays"}
# One that only says how text was saved cannot change another format's reading, and gets a note.
_DESCRIBES = {"separator": {"text"}, "encoding": {"text", "JSON"}}


def open_source(
    source: Source, options: TraceOptions, notes: list[str]
) -> tuple[Path, dict[str, Table]]:
    """Return the source's path and its tables, keyed by the name of a table's only device."""
    if isinstance(source, str | os.PathLike):
        path = Path(source)
        opened = [_open_file(file, options, notes) for file in read_files(path, notes)]
    else:
        opened = [open_object(source, options)]
        path = opened[0][1][0].path
    tables = [with_cells_opened(table) for _, some in opened for table in some]
    # A file with very few rows has the layout of the longer files with as many columns.
    upright = {len(t.columns) for t in tables if len(t) >= len(t.columns)}
    if options.device_axis is not None:
        upright.clear()
    tables = [t if len(t.columns) in upright else oriented(t, options) for t in tables]
    found = {kind for kind, _ in opened} | {"arrays" for table in tables if table.of_arrays}
    for name, value in options:
        text = f"--{name.replace('_', '-')} does not apply to {path.name}; leave it out"
        if value is not None and name in _NEEDS and _NEEDS[name] not in found:
            raise BadInput(text)
        if value is not None and not _DESCRIBES.get(name, found) & found:
            notes.append(text)
    return path, dict(zip(_names([table.path for table in tables]), tables, strict=True))


def _names(paths: list[Path]) -> list[str]:
    """Return the shortest kind of name that tells the files apart."""
    for names in (
        [Path(re.sub(r"(?<=.)\.(gz|bz2|xz)$", "", path.name, flags=re.I)).stem for path in paths],
        [path.name for path in paths],
        [f"{path.parent.name}/{path.name}" for path in paths],
    ):
        if len(set(names)) == len(names):
            return names
    return [f"{path} ({number})" for number, path in enumerate(paths, 1)]


def _open_file(file: File, options: TraceOptions, notes: list[str]) -> tuple[str, list[Table]]:
    path, data = file
    kind = next((kind for mark, kind in _MARKS.items() if re.match(mark, data)), "text")
    if data.startswith(ZIP_MARKS):
        kind = zip_kind(file)
    if kind == "arrays" or (path.suffix == ".mat" and b"\0" in data[:8]):
        return "arrays", [open_arrays(path, *read_variables(file), options)]
    if kind == "parquet":
        return kind, [open_parquet(file)]
    if kind == "workbook":
        return kind, open_workbook(file, options)
    for mark, name in _NOT_READ.items():
        if re.match(mark, data, re.S):
            raise BadInput(f"{path}: is {name}, {_SAVE_AS_CSV}")
    data = as_utf8(file, options.encoding, notes)
    if _MARKUP.match(data[:1000]):
        raise BadInput(f"{path}: is XML or HTML, {_SAVE_AS_CSV}")
    if re.match(rb"version \d+\s+run ", data):
        raise BadInput(
            f"{path}: is an OMNeT++ result file; of a vector file, keep only the signal's lines of "
            "numbers, and give --device-column 1 --time-column 3"
        )
    if is_json(data):
        return "JSON", [open_json(path, data, options)]
    return kind, [open_text(path, data, options)]


def open_object(source: Any, options: TraceOptions) -> tuple[str, list[Table]]:
    """Return the kind of a source that is in memory, and its table."""
    if isinstance(source, pd.DataFrame | pd.Series):
        return "frame", [open_frame(Path("frame"), pd.DataFrame(source))]
    if isinstance(source, list | tuple) and source and all(type(row) is dict for row in source):
        return "JSON", [open_document(Path("records"), list(source), options)]
    if isinstance(source, Mapping):
        arrays = {str(name): value for name, value in source.items()}
    elif isinstance(source, list | tuple) or hasattr(source, "__array__"):
        arrays = {"": source}
    else:
        raise BadInput(f"trace is {source!r:.40}; give a path, a pandas frame, or arrays")
    return "arrays", [open_arrays(Path("array"), arrays, {}, options)]
