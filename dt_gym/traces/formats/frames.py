"""Opens pandas frames and Parquet files."""

from pathlib import Path

import pandas as pd

from ...errors import needs_extra
from ..column import as_column
from ..table import Table, require_small
from .json_records import flat_table
from .unpacking import File, damaged, require_unpackable


def open_frame(path: Path, frame: pd.DataFrame) -> Table:
    """Return a frame's columns. Its index comes first, unless that only numbers the rows."""
    require_small(path, frame.shape[1], len(frame))
    index, columns = frame.index, []
    for level, name in enumerate(index.names):
        values = index.get_level_values(level)
        if name is not None or index.nlevels > 1 or values.dtype.kind not in "iu":
            default = "time" if values.dtype.kind in "Mm" else ""
            columns.append(as_column(default if name is None else str(name), pd.Series(values)))
    if any(_is_nested(values) for _, values in frame.items()):
        return flat_table(path, frame.reset_index(drop=not columns).to_dict("records"))
    unnamed = list(frame.columns) == list(range(frame.shape[1])) and not columns
    for name, values in frame.items():
        parts = name if isinstance(name, tuple) else [name]
        columns.append(as_column("" if unnamed else ".".join(map(str, parts)).strip(". "), values))
    return Table(path, columns)


def _is_nested(values: pd.Series) -> bool:
    mixed = values.dtype == object and pd.api.types.infer_dtype(values).startswith("mixed")
    return mixed and not {dict, list}.isdisjoint(map(type, values))


def open_parquet(file: File) -> Table:
    """Return a Parquet file's columns; nested ones get dotted names."""
    with needs_extra("formats", "reading Parquet"):
        import pyarrow as pa
        import pyarrow.parquet as pq

    with damaged(file.path, "save it again"):
        about = pq.read_metadata(pa.BufferReader(file.data))
        groups = [about.row_group(i) for i in range(about.num_row_groups)]
        require_small(file.path, about.num_columns, about.num_rows)
        require_unpackable(file.path, sum(group.total_byte_size for group in groups))
        values = sum(g.column(i).num_values for g in groups for i in range(about.num_columns))
        require_unpackable(file.path, 8 * values)
        # Text stays a dictionary, so that a long name in every row is held only once.
        texts = [c.path for c in about.schema if c.physical_type == "BYTE_ARRAY"]
        reader = pq.ParquetFile(pa.BufferReader(file.data), metadata=about, read_dictionary=texts)
        content = reader.read()
        if any(pa.types.is_nested(kind) for kind in content.schema.types):
            return flat_table(file.path, content.to_pylist())
        return open_frame(file.path, content.to_pandas(split_blocks=True))
