"""Text as lines: one row in each, with a separator between its cells."""

import io
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from ...errors import BadInput
from ...model.validation import Bools, Ints
from .text_layout import SPACES

_BLOCK_BYTES = 2**18
_NEWLINE, _QUOTE = ord("\n"), ord('"')
_BESIDE_QUOTE = np.isin(np.arange(256), list(b'\n\t ,;|"'))
_STAMP = rb"\[?(\d[\d./-]*(?:[ T]?[\d:.,]*:[\d.,+:Z-]+)?)\]? +(?:-> )?"
_LABEL = rb"(?![^:=\n]*(?i:rssi|rsrp|signal|power))([A-Za-z][^\s,;|:=]*(?: [^\s,;|:=]+)?) ?[:=] *"
_LABELLED = re.compile(rb"(?:%b)?%b-\d[\d.,]*(?: ?dBm)? *" % (_STAMP, _LABEL))


class Lines:
    """Text that ends with a line end, indexed with NumPy so that a million lines cost little."""

    def __init__(self, data: bytes) -> None:
        self.data = data
        self.bytes = np.frombuffer(self.data, np.uint8)
        after = (np.flatnonzero(marks) + (at + 1) for at, marks in self.marks(_NEWLINE))
        bounds = np.concatenate([[0], *after])
        self.starts, self.stops = bounds[:-1], bounds[1:]

    def marks(self, byte: int, start: int = 0, stop: int = 0) -> Iterator[tuple[int, Bools]]:
        """Yield where a byte is, in blocks that stay within the cache."""
        for at in range(start, stop or len(self.bytes), _BLOCK_BYTES):
            yield at, self.bytes[at : at + _BLOCK_BYTES] == byte

    def line(self, index: int | np.integer[Any]) -> str:
        return self.data[self.starts[index] : self.stops[index] - 1].decode()

    def cell_counts(self, separator: str) -> Ints:
        """Count each line's cells, on a skeleton of only separators, quotes and line ends."""
        data, mark = self.data, ord(separator)
        if separator == SPACES:
            blank = self.bytes <= mark
            surplus = blank & np.append(True, blank[:-1]) & (self.bytes != _NEWLINE)
            data = self.bytes[~surplus].tobytes().replace(b"\t", b" ").replace(b" \n", b"\n")
        others = bytes(set(range(256)) - {mark, _QUOTE, _NEWLINE})
        skeleton = np.frombuffer(data.translate(None, others), np.uint8)
        if b'"' in data:
            quoted = np.logical_xor.accumulate(skeleton == _QUOTE)
            skeleton = skeleton[~quoted & (skeleton != _QUOTE)]
        return np.diff(np.flatnonzero(skeleton == _NEWLINE), prepend=-1)

    def has_padded_number(self, rows: Ints, separators: str) -> bool:
        """Return whether a cell starts as 007 does, which is no name for the number 7."""
        before = np.isin(np.arange(256), list(f'\n\t"{separators}'.encode()))
        for at, zeros in self.marks(ord("0"), self.starts[rows[0]], self.stops[rows[-1]]):
            digits = self.bytes[at + 1 : at + 1 + len(zeros)] - ord("0") < 10
            places = np.flatnonzero(zeros[: len(digits)] & digits) + at
            if before.take(self.bytes.take(places - 1)).any():
                return True
        return False

    def stream(self, rows: Ints) -> io.BytesIO:
        """Return a stream that starts with these rows."""
        first, last = rows[0], rows[-1] + 1
        if last - first == len(rows):
            stream = io.BytesIO(self.data)
            stream.seek(self.starts[first])
            return stream
        kept = np.zeros(last - first, bool)
        kept[rows - first] = True
        part = self.bytes[self.starts[first] : self.stops[last - 1]]
        lengths = self.stops[first:last] - self.starts[first:last]
        return io.BytesIO(part[np.repeat(kept, lengths)].tobytes())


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
    opening = quotes[before[inside] - 1]
    closing = quotes[np.minimum(before[inside], len(quotes) - 1)]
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
