"""Opening JSON: a document, or a record on each line, perhaps after a time and a topic."""

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from pydantic_core import from_json

from ...errors import BadInput
from ..options import TraceOptions
from ..table import MAX_CELLS, Table
from .json_documents import open_document
from .json_records import Flattener, too_deep

_BATCH_BYTES = 2**18
_OBJECT = re.compile(rb"""\{\s*["'][^"'\n]{1,200}["']\s*:""")
_DOCUMENT = re.compile(
    rb"""\s*(\[\s*([\[{]|\]\s*$|-?\d[\d.e-]{0,30}\s*,\s*[-\dn])|\{\s*("|\}\s*$))"""
)
_PYTHON = re.compile(r"b?'|(True|False|None)\b|(np|datetime)\.")
_START = re.compile(r"""(\[\s{0,200})?\{\s{0,200}["']""")
# Half of a pair of these escapes is no character.
_SURROGATES = re.compile(rb"(\\ud[89ab]\w\w\\ud[c-f]\w\w)|\\ud[89a-f]\w\w", re.I)
_STAMP = re.compile(
    r"\d{1,4}[-/.]\d\d[-/.]\d{2,4}[T _]\d\d:\d\d:\d\d(?:[.,]\d+)?Z?(?:[-+]\d\d:?\d\d)?"
    r"|\b[A-Z][a-z]{2} [ \d]\d \d\d:\d\d:\d\d(?:\.\d+)?|(?<![\w:])\d\d:\d\d:\d\d(?:\.\d+)?(?![\w:])"
    r"|^\[?(?:1\d{9,18}(?:\.\d+)?|\d+\.\d+)(?![\w/.])"
)
_TOPIC = re.compile(r"""(?<![^\s'"\[(=:,;|])[^\s'"\[\](),;|=/]*/[^\s'"\[\](),;|]*""")


def is_json(data: bytes) -> bool:
    """Return whether text is JSON, and no table with some JSON above it or in a cell."""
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
    """Return the table of UTF-8 JSON."""
    if b"\\u" in data:
        data = _SURROGATES.sub(lambda match: match[1] or rb"\ufffd", data)
    # Each cell that is not empty takes some bytes, so this only stops records that share no keys.
    flat = Flattener(path, min(MAX_CELLS, 5_000_000 + len(data)))
    if not _is_lines(data):
        values, lines, around, skipped = _scan(path, data.decode())
        if len(values) == 1 and not skipped:
            return open_document(path, values[0], options, flat)
        _add(flat, values, lines, around)
    else:
        skipped = sum(_add_lines(flat, lines, first) for lines, first in _batches(data))
    table = flat.table("line")
    if skipped:
        table.note(f"skipped {skipped:,} lines that hold no JSON")
    return table


def _is_lines(data: bytes) -> bool:
    """Return whether the first two records are whole on their lines."""
    whole = 0
    for line in data[: 2**18].split(b"\n")[:1000]:
        if b"{" in line and whole < 2:
            body = line[line.find(b"{") : line.rfind(b"}") + 1]
            if not body or body.count(b"{") != body.count(b"}"):
                return False
            whole += 1
    return whole == 2 and not re.match(rb"\s*\{\s*\n", data[:1000])


def _batches(data: bytes) -> Iterator[tuple[list[bytes], int]]:
    """Yield runs of lines, with the number of the first. Small batches stay in the cache."""
    start, first = 0, 1
    while start < len(data):
        end = data.find(b"\n", start + _BATCH_BYTES) + 1 or len(data)
        lines = data[start:end].removesuffix(b"\n").split(b"\n")
        yield lines, first
        start, first = end, first + len(lines)


def _add_lines(flat: Flattener, lines: list[bytes], first: int) -> int:
    """Add the records on some lines, and return how many lines hold other text."""
    numbers: Any = range(first, first + len(lines))
    if lines[0].startswith(b"{") and (records := _all_at_once(lines)):
        flat.add(records, numbers)
        return 0
    cut = [line.partition(b"{") for line in lines]
    skipped = sum(bool(before.strip(b" \t[],")) for before, brace, _ in cut if not brace)
    numbers = [number for number, (_, brace, _) in zip(numbers, cut, strict=True) if brace]
    parts = [(before, *rest.rpartition(b"}")) for before, brace, rest in cut if brace]
    bodies = [b"{%b}" % body if brace else b"{" + after for _, body, brace, after in parts]
    around = [(before + after).decode() for before, _, _, after in parts]
    if (records := _all_at_once(bodies)) is not None:
        _add(flat, records, numbers, around)
        return skipped
    found = [_one_line(flat.path, *line) for line in zip(bodies, numbers, strict=True)]
    _add(flat, found, numbers, around)
    return skipped + found.count([])


def _all_at_once(bodies: list[bytes]) -> list[Any] | None:
    try:
        records: list[Any] = from_json(b"[%b]" % b",".join(bodies))
    except ValueError:
        return None
    return records if len(records) == len(bodies) and set(map(type, records)) <= {dict} else None


def _one_line(path: Path, body: bytes, line: int) -> list[Any]:
    """Return a line's records; none if its braces only belong to a message in words."""
    if not re.match(rb"""\{\s*(["'}]|$)""", body):
        return []
    return list(_decode(path, f"[{body.decode()}]", 0, line)[0])


def _decode(path: Path, text: str, start: int, first_line: int = 1) -> tuple[Any, int]:
    try:
        return json.JSONDecoder(strict=False).raw_decode(text, start)
    except RecursionError:
        raise too_deep(path) from None
    except ValueError as error:
        line = first_line - 1 + getattr(error, "lineno", text.count("\n", 0, start) + 1)
        cause = getattr(error, "msg", "a number is too long")
        why = f"not valid JSON ({cause}); mend it, or remove the record if it is cut off"
        if _PYTHON.match(text, getattr(error, "pos", 0)):
            why = "not valid JSON, but printed Python dictionaries; write each with json.dumps"
        raise BadInput(f"{path}: line {line}: {why}") from None


def _scan(path: Path, text: str) -> tuple[list[Any], list[int], list[str], int]:
    """Return the values in a text, the line of each and what leads it there, and other lines."""
    values, lines, around, skipped, end, line = [], [], [], 0, 0, 1
    match = re.search(r"\S", text) if _DOCUMENT.match(text[:1000].encode()) else _START.search(text)
    while match:
        start = match.start()
        *between, before = text[end:start].split("\n")
        skipped += sum(bool(other.strip(" \t,")) for other in between)
        line += len(between)
        value, end = _decode(path, text, start)
        values.append(value)
        lines.append(line)
        around.append(before)
        line, match = line + text.count("\n", start, end), _START.search(text, end)
    skipped += sum(bool(rest.strip()) for rest in text[end:].split("\n"))
    return values, lines, around, skipped


def _add(flat: Flattener, values: list[Any], lines: list[int], around: list[str]) -> None:
    """Add records or lists of them, with the time and the topic that stand beside each."""
    if set(map(type, values)) != {dict}:
        each: list[Any] = [
            (record, line, text)
            for value, line, text in zip(values, lines, around, strict=True)
            for record in (value if type(value) is list else [value])
            if type(record) is dict
        ]
        values, lines, around = ([one[i] for one in each] for i in range(3))
    known = {text: _beside(text) for text in set(around)}
    if any(known.values()):
        for record, text in zip(values, around, strict=True):
            for key, value in known[text].items():
                record[f"line.{key}" if key in record else key] = value
    flat.add(values, lines)


def _beside(text: str) -> dict[str, str]:
    found = {}
    if stamp := _STAMP.search(text[:300]):
        found["logged_at"] = stamp[0].lstrip("[")
        text = text[: stamp.start()] + text[stamp.end() :]
    topic = _TOPIC.search(text[:1000]) if "/" in text else None
    if rest := (topic[0] if topic else text).strip(" \t[],;|:->="):
        found["topic"] = rest
    return found
