"""Opens JSON: one document, or a record on each line, perhaps after a time and a topic."""

import io
import json
import re
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from pydantic_core import from_json

from ...errors import BadInput
from ..cells import is_moment, is_number
from ..options import TraceOptions
from ..table import MAX_CELLS, Table
from .arrays import open_arrays
from .json_records import MAX_DEPTH, SIGNAL_KEY, Flattener, holds_reading, too_deep
from .workbooks import open_rows

_BATCH = 2000
"""Records become columns this many at a time, as Python's objects take far more memory."""
_DECODER = json.JSONDecoder(strict=False)
_OBJECT = re.compile(rb"""\{\s*["'][^"'\n]{1,200}["']\s*:""")
# How a whole JSON document starts: a list of records or of numbers, or an object.
_DOCUMENT = re.compile(
    rb"""\s*(\[\s*([\[{]|\]\s*$|-?\d[\d.e-]{0,30}\s*,\s*[-\dn])|\{\s*("|\}\s*$))"""
)
_RECORD_LINE = re.compile(r"""[^{]*(\{)\s*(["'}]|$)""")
_PYTHON = re.compile(r"b?'|(True|False|None)\b|(np|datetime)\.")
_START = re.compile(r"""(\[\s{0,200})?\{\s{0,200}["']""")
# These escapes come in pairs. One alone cannot be encoded, so it is replaced.
_SURROGATES = re.compile(rb"(\\ud[89ab]\w\w\\ud[c-f]\w\w)|\\ud[89a-f]\w\w", re.I)
_STAMP = re.compile(
    r"\d{1,4}[-/.]\d\d[-/.]\d{2,4}[T _]\d\d:\d\d:\d\d(?:[.,]\d+)?Z?(?:[-+]\d\d:?\d\d)?"
    r"|\b[A-Z][a-z]{2} [ \d]\d \d\d:\d\d:\d\d(?:\.\d+)?|(?<![\w:])\d\d:\d\d:\d\d(?:\.\d+)?(?![\w:])"
    r"|^\[?(?:1\d{9,18}(?:\.\d+)?|\d+\.\d+)(?![\w/.])"
)
_TOPIC = re.compile(r"""(?<![^\s'"\[(=:,;|])[^\s'"\[\](),;|=/]*/[^\s'"\[\](),;|]*""")


class _Entry(NamedTuple):
    """A JSON value, the number of its line, and the other text on that line."""

    value: Any
    line: int
    beside: str


_NO_JSON = _Entry(None, 0, "")


def is_json(data: bytes) -> bool:
    """Return whether text is JSON, rather than a table with some JSON above it or in a cell."""
    head = data[: 2**18]
    if not _OBJECT.search(head):
        return bool(_DOCUMENT.match(head))
    lines = [line for line in head.split(b"\n")[:1000] if line.strip()]
    if len(lines) > 1 and not re.search(rb"[{\d]", lines[0]):
        cells = lines[1].partition(b"{")[0]
        if any(1 < cells.count(mark) <= lines[0].count(mark) for mark in (b"\t", b";", b",")):
            return False
    records = [line for line in lines if _OBJECT.search(line)]
    plain = [line for line in lines if not re.search(rb"""["']\s*:|^\s*[\[\]{}]|,\s*$""", line)]
    readings = sum(bool(re.search(rb"(?i)rssi|rsrp", record)) for record in records)
    if 2 * len(plain) < len(lines) or readings > 2:
        return True
    return bool(_DOCUMENT.match(head)) and data.rstrip().endswith((b"}", b"]"))


def open_json(path: Path, data: bytes, options: TraceOptions) -> Table:
    """Return the table in UTF-8 JSON."""
    if b"\\u" in data:
        data = _SURROGATES.sub(lambda match: match[1] or rb"\ufffd", data)
    # A filled cell takes some bytes of the file, so only records that share no keys reach this.
    flat = Flattener(path, min(MAX_CELLS, 5_000_000 + len(data)))
    entries = _by_line(path, data) if _is_lines(data) else _scan(path, data.decode())
    skipped = 0
    while batch := list(islice(entries, _BATCH)):
        found = [entry for entry in batch if entry.value is not None]
        if len(batch) == len(found) == 1 and not (flat.places or skipped):
            return open_document(path, found[0].value, options, flat)
        skipped += len(batch) - len(found)
        _add(flat, found)
    table = flat.table("line")
    if skipped:
        table.note(f"skipped {skipped:,} lines that hold no JSON")
    return table


def _is_lines(data: bytes) -> bool:
    """Return whether each of the first two records starts and ends on one line."""
    whole = 0
    for line in data[: 2**18].split(b"\n")[:1000]:
        if b"{" in line and whole < 2:
            body = line[line.find(b"{") : line.rfind(b"}") + 1]
            if not body or body.count(b"{") != body.count(b"}"):
                return False
            whole += 1
    return whole == 2 and not re.match(rb"\s*\{\s*\n", data[:1000])


def _by_line(path: Path, data: bytes) -> Iterator[_Entry]:
    """Yield the records of a text in which none spans several lines."""
    for line, raw in enumerate(io.BytesIO(data), 1):
        text = raw.decode().removesuffix("\n")
        if start := _RECORD_LINE.match(text):
            first, end = start.start(1), text.rfind("}") + 1 or len(text)
            try:
                records = from_json(text[first:end])
            except ValueError:  # Python's parser is slower, but accepts more and names the fault.
                records, _ = _decode(path, f"[{text[first:end]}]", 0, line)
            yield _Entry(records, line, text[:first] + text[end:])
        elif text.strip(" \t[],"):
            yield _NO_JSON


def _decode(path: Path, text: str, start: int, first_line: int = 1) -> tuple[Any, int]:
    try:
        return _DECODER.raw_decode(text, start)
    except RecursionError:
        raise too_deep(path) from None
    except ValueError as error:
        line = first_line - 1 + getattr(error, "lineno", text.count("\n", 0, start) + 1)
        cause = getattr(error, "msg", "a number is too long")
        why = f"not valid JSON ({cause}); correct it, or remove the record if it is cut off"
        if _PYTHON.match(text, getattr(error, "pos", 0)):
            why = "not valid JSON, but printed Python dictionaries; write each with json.dumps"
        raise BadInput(f"{path}: line {line}: {why}") from None


def _scan(path: Path, text: str) -> Iterator[_Entry]:
    """Yield the JSON values in a text, wherever they start and end."""
    end, line = 0, 1
    match = re.search(r"\S", text) if _DOCUMENT.match(text[:1000].encode()) else _START.search(text)
    while match:
        start = match.start()
        *between, before = text[end:start].split("\n")
        yield from (_NO_JSON for other in between if other.strip(" \t,"))
        line += len(between)
        value, end = _decode(path, text, start)
        yield _Entry(value, line, before)
        line, match = line + text.count("\n", start, end), _START.search(text, end)
    yield from (_NO_JSON for other in text[end:].split("\n") if other.strip())


def _add(flat: Flattener, entries: list[_Entry]) -> None:
    """Add records or lists of them, with the time and the topic that stand beside each."""
    records, lines = [], []
    for value, line, beside in entries:
        for record in value if type(value) is list else [value]:
            if type(record) is dict:
                for key, text in _time_and_topic(beside).items():
                    record[f"line.{key}" if key in record else key] = text
                records.append(record)
                lines.append(line)
    flat.add(records, lines)


def _time_and_topic(text: str) -> dict[str, str]:
    found: dict[str, str] = {}
    if not text:
        return found
    if stamp := _STAMP.search(text[:300]):
        found["logged_at"] = stamp[0].lstrip("[")
        text = text[: stamp.start()] + text[stamp.end() :]
    topic = _TOPIC.search(text[:1000]) if "/" in text else None
    if rest := (topic[0] if topic else text).strip(" \t[],;|:->="):
        found["topic"] = rest
    return found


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
    """Return the inner object that has the readings, if the objects around it only describe it."""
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
    """Return whether `values` is a list whose items all have this type."""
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
