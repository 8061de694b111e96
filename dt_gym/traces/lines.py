"""Bringing text to one row a line, with a separator between its cells."""

import re

import numpy as np

from ..errors import BadInput
from ..model.validation import Ints

_NEWLINE, _QUOTE = ord("\n"), ord('"')
_BESIDE_QUOTE = np.isin(np.arange(256), list(b'\n\t ,;|"'))
_STAMP = rb"\[?(\d[\d./-]*(?:[ T]?[\d:.,]*:[\d.,+:Z-]+)?)\]? +(?:-> )?"
_LABEL = rb"(?![^:=\n]*(?i:rssi|rsrp|signal|power))([A-Za-z][^\s,;|:=]*(?: [^\s,;|:=]+)?) ?[:=] *"
_LABELLED = re.compile(rb"(?:%b)?%b-\d[\d.,]*(?: ?dBm)? *" % (_STAMP, _LABEL))


def join_quoted(data: bytes) -> tuple[bytes, Ints]:
    """Return the text with spaces for line breaks in quoted cells, and the row of each."""
    if b'"' not in data:
        return data, np.empty(0, np.int64)
    raw = np.frombuffer(data, np.uint8)
    quotes, ends = np.flatnonzero(raw == _QUOTE), np.flatnonzero(raw == _NEWLINE)
    before = np.searchsorted(quotes, ends)
    inside = np.flatnonzero(before % 2)
    if not len(inside):
        return data, inside
    # Two stray marks would swallow the rows between them, but do not stand at a cell's edges.
    opening, closing = (
        quotes[before[inside] - 1],
        quotes[np.minimum(before[inside], len(quotes) - 1)],
    )
    whole = (closing > opening) & _BESIDE_QUOTE[raw[opening - 1]] & _BESIDE_QUOTE[raw[closing + 1]]
    if not whole.all():
        line = inside[whole.argmin()] + 1
        raise BadInput(f"line {line}: a quotation mark is not closed; close or remove it")
    joined = raw.copy()
    joined[ends[inside]] = ord(" ")
    return joined.tobytes(), inside - np.arange(len(inside))


def split_labels(data: bytes) -> bytes:
    """Return lines such as `Node A: -53`, perhaps after a time, with tabs between their parts."""
    lines = [line for line in data[:20_000].split(b"\n")[:-1] if line.strip()]
    matches = [match for match in map(_LABELLED.fullmatch, lines) if match]
    if 2 * len(matches) <= len(lines):
        return data
    if matches[0][1]:
        data = re.sub(b"(?m)^" + _STAMP, rb"\1\t", data)
    return re.sub(rb"[:=](?: +| *(?=-))", b"\t", data)
