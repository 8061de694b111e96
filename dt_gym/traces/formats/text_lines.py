"""Turns the bytes of a text file into UTF-8 lines, each of which holds at most one row."""

import io
import re
from typing import Any

import numpy as np

from ...errors import BadInput
from ...files import LEGACY_ENCODING, find_encoding
from ...model.fields import Ints
from .text_layout import SPACES
from .unpacking import File

_REPLACEMENTS = {
    " ": "\u00a0\u202f\u2009",
    "-": "\u2212\u2013\u2014\u2010\u2011",
    "": "\ufeff\u200b",
}
_STRAY = "\ufffd"
_NEWLINE, _QUOTE = ord("\n"), ord('"')
_BESIDE_QUOTE = list(b'\n\t ,;|"')
# Only separators, or a comment. A line such as "#,time,rssi" or "#3,10:00,-70" is not a comment.
_NO_CONTENT = re.compile(r'[\s,;|"]*|\s*[#%](?![,;|\t]|\w*[,;|\t].*-\d).*')
# A time, a device's name and a reading, as in "[10:00:01] Node A: -53 dBm".
_STAMP = rb"\[?(\d[\d./-]*(?:[ T]?[\d:.,]*:[\d.,+:Z-]+)?)\]? +(?:-> )?"
_LABEL = rb"(?![^:=\n]*(?i:rssi|rsrp|signal|power))([A-Za-z][^\s,;|:=]*(?: [^\s,;|:=]+)?) ?[:=] *"
_LABELLED = re.compile(rb"(?:%b)?%b-\d[\d.,]*(?: ?dBm)? *" % (_STAMP, _LABEL))


class Lines:
    """The lines of text that ends with a line end. A list of a million strings would be slow."""

    def __init__(self, data: bytes) -> None:
        self.data, self.bytes = data, np.frombuffer(data, np.uint8)
        self.stops = np.flatnonzero(self.bytes == _NEWLINE) + 1
        self.starts = np.append(0, self.stops[:-1])

    def __getitem__(self, index: int | np.integer[Any]) -> str:
        return self.data[self.starts[index] : self.stops[index] - 1].decode()

    def with_content(self) -> Ints:
        """Return the indices of the lines that are neither empty nor a comment."""
        kept = ~np.isin(self.bytes[self.starts], list(b'\n\t ,;|"#%'), kind="table")
        kept[~kept] = [not _NO_CONTENT.fullmatch(self[i]) for i in np.flatnonzero(~kept)]
        return np.flatnonzero(kept)

    def any_starts_with(self, text: str, above: int) -> bool:
        """Return whether a line between the first and the line `above` starts with this text."""
        return self.data.find(f"\n{text}".encode(), 0, self.starts[above]) >= 0

    def other_than(self, text: str, indices: Ints) -> Ints:
        """Return those of the `indices` whose line is not this text."""
        if len(text) <= 3 or self.data.find(f"{text}\n".encode(), self.starts[indices[0]]) < 0:
            return indices
        return np.array([i for i in indices if self[i] != text])

    def cell_counts(self, separator: str) -> Ints:
        """Count each line's cells, on a copy that has only separators, quotes and line ends."""
        data, mark = self.data, ord(separator)
        if separator == SPACES:
            blank = self.bytes <= mark
            surplus = blank & np.append(True, blank[:-1]) & (self.bytes != _NEWLINE)
            data = self.bytes[~surplus].tobytes().replace(b"\t", b" ").replace(b" \n", b"\n")
        others = bytes(set(range(256)) - {mark, _QUOTE, _NEWLINE})
        marks = np.frombuffer(data.translate(None, others), np.uint8)
        if b'"' in data:
            quoted = np.logical_xor.accumulate(marks == _QUOTE)
            marks = marks[~quoted & (marks != _QUOTE)]
        return np.diff(np.flatnonzero(marks == _NEWLINE), prepend=-1)

    def stream(self, indices: Ints) -> io.BytesIO:
        """Return a stream of only these lines."""
        runs = np.split(indices, np.flatnonzero(np.diff(indices) != 1) + 1)
        return io.BytesIO(b"".join(self.data[self.starts[r[0]] : self.stops[r[-1]]] for r in runs))


def as_utf8(file: File, encoding: str | None, notes: list[str]) -> bytes:
    """Return a file's text as UTF-8, with plain spaces, minus signs and line ends."""
    path, data = file
    if encoding or not data.isascii() or b"\0" in data[:2]:
        codec = encoding or _codec(data)
        if codec == LEGACY_ENCODING and not encoding:
            notes.append(f"{path.name}: read as {codec}; give --encoding if the names look wrong")
        try:
            text = data.decode(codec, errors="strict" if encoding else "replace")
        except (LookupError, ValueError) as error:
            raise BadInput(f"{path}: {error}; give another --encoding") from None
        for plain, fancy in _REPLACEMENTS.items():
            for character in fancy:
                text = text.replace(character, plain)
        data = text.encode(errors="replace")
    # Loggers pad their last block with zero bytes, and a serial line inserts one now and then.
    data = data.rstrip(b"\x1a\0")
    if b"\0" in data:
        if 100 * data.count(b"\0") > len(data) or len(data) < 100:
            raise BadInput(f"{path}: is binary, in no format that dt-gym reads; save it as CSV")
        data = data.replace(b"\0", _STRAY.encode())
    return data.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in data else data


def _codec(data: bytes) -> str:
    codec = find_encoding(data)
    if codec == LEGACY_ENCODING:
        text = data.decode(errors="replace")
        # Text whose other characters are mostly valid UTF-8 is UTF-8 with a few damaged bytes.
        if len(text) - len(text.encode("ascii", "ignore")) > 2 * text.count(_STRAY):
            return "utf-8"
    return codec


def join_quoted(data: bytes) -> tuple[bytes, Ints]:
    """Replace the line breaks in quoted cells by spaces. Also return the new line of each."""
    if b'"' not in data:
        return data, np.empty(0, np.int64)
    raw = np.frombuffer(data, np.uint8)
    quotes, ends = np.flatnonzero(raw == _QUOTE), np.flatnonzero(raw == _NEWLINE)
    before = np.searchsorted(quotes, ends)
    inside = np.flatnonzero(before % 2)
    if not len(inside):
        return data, inside
    # Two stray marks, as in 5" whip, would swallow the rows between them. A real pair stands at
    # the edges of a cell.
    opening = quotes[before[inside] - 1]
    closing = quotes[np.minimum(before[inside], len(quotes) - 1)]
    at_edges = np.isin(raw[opening - 1], _BESIDE_QUOTE) & np.isin(raw[closing + 1], _BESIDE_QUOTE)
    whole = (closing > opening) & at_edges
    if not whole.all():
        line = inside[whole.argmin()] + 1
        raise BadInput(f"line {line}: a quotation mark is not closed; close or remove it")
    joined = raw.copy()
    joined[ends[inside]] = ord(" ")
    return joined.tobytes(), inside - np.arange(len(inside))


def split_labels(data: bytes) -> bytes:
    """If the lines are like `Node A: -53`, perhaps after a time, put tabs between their parts."""
    lines = [line for line in data[:20_000].split(b"\n")[:-1] if line.strip()]
    matches = [match for match in map(_LABELLED.fullmatch, lines) if match]
    if 2 * len(matches) <= len(lines):
        return data
    if matches[0][1]:
        data = re.sub(b"(?m)^" + _STAMP, rb"\1\t", data)
    return re.sub(rb"[:=](?: +| *(?=-))", b"\t", data)
