"""Opening a text file of measurements, however it was saved."""

import csv
import io
import re
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..errors import BadInput
from ..files import LEGACY_ENCODING, find_encoding, read_bytes
from ..model.validation import Ints
from .cells import is_missing, is_number
from .layout import SPACES, find_header, find_separator, split, usual_width
from .options import TraceOptions
from .table import Table, require_few_columns, sample_rows

_HEAD_LINES = 100
_REPLACEMENTS = {
    " ": "\u00a0\u202f\u2009",
    "-": "\u2212\u2013\u2014\u2010\u2011",
    "": "\ufeff\u200b",
}
_NEWLINE, _QUOTE = ord("\n"), ord('"')
# Only a line that starts with one of these can be blank or a comment.
_DOUBTFUL_START = np.isin(np.arange(256), list(b'\n\t ,;|"#%'))


def open_text(path: Path, options: TraceOptions) -> Table:
    """Find a text file's layout and check that its rows are whole."""
    notes: list[str] = []
    data = _as_utf8(path, options.encoding, notes)
    try:
        return replace(_Text(path, data, options).table(), notes=notes)
    except csv.Error as error:
        raise BadInput(f"{path}: is not a table ({error}); give one row a line") from None


def _as_utf8(path: Path, encoding: str | None, notes: list[str]) -> bytes:
    data = read_bytes(path)
    if encoding or not data.isascii() or b"\0" in data[:2]:
        codec = encoding or find_encoding(data)
        if codec == LEGACY_ENCODING and not encoding:
            notes.append(f"{path.name}: read as {codec}; give --encoding if the names look wrong")
        try:
            text = data.decode(codec, errors="strict" if encoding else "replace")
        except (LookupError, UnicodeError) as error:
            raise BadInput(f"{path}: {error}; give another --encoding") from None
        for plain, fancy in _REPLACEMENTS.items():
            for character in fancy:
                text = text.replace(character, plain)
        data = text.encode(errors="replace")
    data = data.rstrip(b"\x1a")
    if b"\0" in data:
        raise BadInput(f"{path}: is not a text table, .npy or .mat; save it as CSV")
    return data.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in data else data


class _Text:
    """A file's lines, indexed with NumPy so that a million of them cost little."""

    def __init__(self, path: Path, data: bytes, options: TraceOptions) -> None:
        self.path, self.options = path, options
        self.ends_abruptly = not data.endswith(b"\n")
        self.data = data + b"\n" * self.ends_abruptly
        self.bytes = np.frombuffer(self.data, np.uint8)
        self.ends = np.flatnonzero(self.bytes == _NEWLINE)
        self.starts = np.concatenate([[0], self.ends[:-1] + 1])

    def line(self, index: int | np.integer[Any]) -> str:
        return self.data[self.starts[index] : self.ends[index]].decode()

    def table(self) -> Table:
        doubtful = np.flatnonzero(_DOUBTFUL_START[self.bytes[self.starts]])
        kept = np.ones(len(self.starts), bool)
        kept[doubtful] = [not _is_noise(self.line(i)) for i in doubtful]
        lines = np.flatnonzero(kept)
        if not len(lines):
            raise BadInput(f"{self.path}: the file is empty; give a table of readings")
        marks = sum(map(self.line(lines[-1]).count, ",;|\t ")) + 1
        require_few_columns(self.path, marks // 2)
        texts = [self.line(i) for i in lines[sample_rows(len(lines), marks)]]
        self.separator = separator = self._separator(texts)
        self.padded = any(f"{separator} " in text for text in texts)
        head = [split(self.line(i), separator) for i in lines[:_HEAD_LINES]]
        body = [split(text, separator) for text in texts]
        names, first = find_header(head, body, separator)
        if first >= len(lines):
            raise BadInput(f"{self.path}: has no rows of numbers; give a table of readings")
        width = usual_width(body)
        names = names or self._commented_header(lines[first], width)
        self.rows = self._whole_rows(lines[first:], body, names)
        picked = [
            split(self.line(i), separator) for i in self.rows[sample_rows(len(self.rows), width)]
        ]
        self.width = width = max(width, len(_trimmed(names)))
        self.sample = [[(row[c : c + 1] or [""])[0] for row in picked] for c in range(width)]
        return Table(
            self.path,
            (names + [""] * width)[:width],
            self.sample,
            self._load,
            lambda row: f"line {self.rows[row] + 1}",
            self.ends_abruptly,
        )

    def _separator(self, lines: list[str]) -> str:
        given = self.options.separator
        if given is None:
            return find_separator(lines)
        separator = {"tab": "\t", "\\t": "\t", "space": SPACES}.get(given.lower(), given)
        if len(separator.encode()) != 1 or separator in '"\r\n':
            raise BadInput(f"separator is {given!r}; give one plain character, tab or space")
        return separator

    def _commented_header(self, first_row: int, width: int) -> list[str]:
        """Return the names in a comment just above the data, as `numpy.savetxt` writes them."""
        above = self.line(first_row - 1) if first_row else ""
        names = split(above.lstrip("#% "), self.separator) if above.startswith(("#", "%")) else []
        return names if len(names) == width else []

    def _cell_counts(self) -> Ints:
        """Count each line's cells, on a skeleton of only separators, quotes and line ends."""
        data, mark = self.data, ord(self.separator)
        if self.separator == SPACES:
            blank = self.bytes <= mark
            surplus = blank & np.append(True, blank[:-1]) & (self.bytes != _NEWLINE)
            data = self.bytes[~surplus].tobytes().replace(b"\t", b" ").replace(b" \n", b"\n")
        others = bytes(set(range(256)) - {mark, _QUOTE, _NEWLINE})
        skeleton = np.frombuffer(data.translate(None, others), np.uint8)
        if b'"' in data:
            quoted = np.logical_xor.accumulate(skeleton == _QUOTE)
            for line in np.flatnonzero(quoted[skeleton == _NEWLINE])[:1]:
                raise BadInput(
                    f"{self.path}: line {line + 1}: a quotation mark is not closed; "
                    "close it, and keep each row on one line"
                )
            skeleton = skeleton[~quoted & (skeleton != _QUOTE)]
        return np.diff(np.flatnonzero(skeleton == _NEWLINE), prepend=-1)

    def _whole_rows(self, rows: Ints, body: list[list[str]], names: list[str]) -> Ints:
        """Return the rows without repeats of the header. A ragged one is an error."""
        above = self.line(rows[0] - 1).encode() if names and rows[0] else b""
        if len(above) > 3 and self.data.find(b"\n" + above + b"\n", self.starts[rows[0]]) >= 0:
            rows = rows[[self.line(row).encode() != above for row in rows]]
        width, named = usual_width(body), len(_trimmed(names))
        filled = max(named, *(len(_trimmed(row)) for row in body if len(row) == width))
        counts = self._cell_counts()[rows]
        for row in rows[(counts != width) | (counts < named)]:
            cells = split(self.line(row), self.separator)
            # Only empty cells may differ from the usual width.
            if len(cells) < filled or len(_trimmed(cells)) > max(width, named):
                raise BadInput(
                    f"{self.path}: line {row + 1}: has {len(cells)} cells, but the table has "
                    f"{max(width, named)}; complete or remove the line if it is cut off"
                )
        return rows

    def _load(self, numeric: list[int], text: list[int]) -> pd.DataFrame:
        if self.rows[-1] - self.rows[0] + 1 == len(self.rows):
            body = io.BytesIO(self.data)
            body.seek(self.starts[self.rows[0]])
        else:
            kept = np.zeros(len(self.starts), bool)
            kept[self.rows] = True
            body = io.BytesIO(self.bytes[np.repeat(kept, self.ends - self.starts + 1)].tobytes())
        seen = {cell for column in numeric for cell in self.sample[column]}
        commas = any("," in cell and is_number(cell) for cell in seen)
        # Rarer spellings only make a column take the slower way, cell by cell.
        missing = ["", "-", *filter(is_missing, seen)]
        repeats = {c for c in text if len(set(self.sample[c])) < min(50, len(self.sample[c]) / 4)}
        try:
            with warnings.catch_warnings():
                # A column of mixed types is converted cell by cell afterwards.
                warnings.simplefilter("ignore", pd.errors.DtypeWarning)
                return pd.read_csv(
                    body,
                    nrows=len(self.rows),
                    sep=r"\s+" if self.separator == SPACES else self.separator,
                    header=None,
                    usecols=sorted({*numeric, *text}),
                    dtype={c: "category" if c in repeats else object for c in text},
                    na_values=dict.fromkeys(numeric, missing),
                    keep_default_na=False,
                    decimal="," if commas and self.separator != "," else ".",
                    skipinitialspace=self.padded,
                    skip_blank_lines=False,
                )
        except (ValueError, OverflowError) as error:
            raise BadInput(f"{self.path}: is not a table ({error}); check --separator") from None


def _is_noise(line: str) -> bool:
    return bool(re.fullmatch(r'[\s,;|"]*|\s*[#%](?![,;|\t]|\w*[,;|\t].*-\d).*', line))


def _trimmed(cells: list[str]) -> list[str]:
    filled = [i for i, cell in enumerate(cells) if cell]
    return cells[: filled[-1] + 1] if filled else []
