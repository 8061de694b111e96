"""One JSON value as a table."""

from pathlib import Path
from typing import Any

from ..cells import is_moment, is_number
from ..options import TraceOptions
from ..table import Table
from .arrays import open_arrays
from .json_records import MAX_DEPTH, SIGNAL_KEY, Flattener, holds_reading, too_deep
from .workbooks import open_rows

_BATCH = 2000


def open_document(
    path: Path, value: Any, options: TraceOptions, flat: Flattener | None = None
) -> Table:
    """Return the table of one JSON value, in any of the shapes that pandas and databases write."""
    flat = flat or Flattener(path)
    value = _unwrapped(path, value, flat.unused)
    if type(value) is dict:
        rows: Any = value.get("data", value.get("values"))
        index = value.get("index")
        if type(value.get("columns")) is list and _are(rows, list):
            if type(index) is list and len(index) == len(rows) and index != list(range(len(rows))):
                rows = [[at, *row] for at, row in zip(index, rows, strict=True)]
                return open_rows(path, [["", *value["columns"]], *rows], options)
            return open_rows(path, [value["columns"], *rows], options)
        lists = [inner for inner in value.values() if type(inner) is list and inner]
        if lists and not any(dict in map(type, inner) for inner in lists):
            return open_arrays(path, value, flat.unused, options)
        value = _records(value)
    if not any(type(record) is dict for record in value):
        if _are(value, list) and any(str in map(type, row) for row in value):
            return open_rows(path, value, options)
        return open_arrays(path, {"": value}, {}, options)
    for start in range(0, len(value), _BATCH):
        batch = [r if type(r) is dict else {} for r in value[start : start + _BATCH]]
        flat.add(batch, range(start + 1, start + len(batch) + 1))
    return flat.table("record")


def _unwrapped(path: Path, value: Any, unused: dict[str, str]) -> Any:
    """Return the one object with readings inside others that only describe it."""
    for _ in range(MAX_DEPTH):
        if type(value) is not dict:
            return value
        inner = {k: v[0] if _are(v, dict) and len(v) == 1 else v for k, v in value.items()}
        objects = {k: v.values() for k, v in inner.items() if type(v) is dict}
        nested = [k for k, values in objects.items() if {dict, list} & set(map(type, values))]
        if not nested or len(inner) > _BATCH:
            return value
        holding = [key for key, part in inner.items() if holds_reading({key: part})]
        if len(holding) != 1 or holding[0] not in nested:
            return value
        unused |= {key: "holds no reading" for key in inner if key not in holding}
        value = inner[holding[0]]
    raise too_deep(path)


def _are(values: Any, kind: type) -> bool:
    return type(values) is list and set(map(type, values)) == {kind}


def _records(content: dict[str, Any]) -> list[Any]:
    """Return the records of an object that is keyed by device, by record or by column."""
    lists = {k: v for k, v in content.items() if _are(v, dict) and holds_reading(v[:_BATCH])}
    if len(lists) > 1:
        return [record | {"key": key} for key, records in lists.items() for record in records]
    if len(content) < 2 or not _are(list(content.values()), dict):
        return [content]
    rows = dict.fromkeys(key for inner in content.values() for key in inner)
    by_row = all(is_number(key) or is_moment(key) for key in rows)
    if not (by_row and (len(rows) > len(content) or any(map(SIGNAL_KEY.search, content)))):
        return [{"key": key} | record for key, record in content.items()]
    return [{"index": row} | {key: one.get(row) for key, one in content.items()} for row in rows]
