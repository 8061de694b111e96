"""Opening a text file of measurements, however it was saved."""

import csv
import io
import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..errors import BadInput
from ..files import decode, read_bytes
from ..model.validation import Ints
from .cells import MISSING, is_number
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


def open_text(path: Path, options: TraceOptions) -> Table:
    """Find a text file's layout and check that its rows are whole."""
    data = _as_utf8(path, options.encoding)
    try:
        return _Text(path, data, options).table()
    except csv.Error as error:
        raise BadInput(f"{path}: is not a table ({error}); give one row a line") from None


def _as_utf8(path: Path, encoding: str | None) -> bytes:
    data = read_bytes(path)
    if encoding or not data.isascii() or b"\0" in data[:2]:
        try:
            text = data.decode(encoding) if encoding else decode(data)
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
        # Only a line that starts with one of these can be blank or a comment.
        doubtful = np.flatnonzero(np.isin(self.bytes[self.starts], list(b'\n\t ,;|"#%')))
        kept = np.ones(len(self.starts), bool)
        kept[doubtful] = [not _is_noise(self.line(i)) for i in doubtful]
        lines = np.flatnonzero(kept)
        if not len(lines):
            raise BadInput(f"{self.path}: the file is empty; give a table of readings")
        marks = sum(map(self.line(lines[-1]).count, ",;|\t ")) + 1
        require_few_columns(self.path, marks // 2)
        texts = [self.line(i) for i in lines[sample_rows(len(lines), marks)]]
        self.separator = separator = self._separator(texts)
        head = [split(self.line(i), separator) for i in lines[:_HEAD_LINES]]
        body = [split(text, separator) for text in texts]
        names, first = find_header(head, body, separator)
        if first >= len(lines):
            raise BadInput(f"{self.path}: has no rows of numbers; give a table of readings")
        width = usual_width(body)
        names = names or self._commented_header(lines[first], width)
        self.rows = self._whole_rows(lines[first:], width, names)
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
        if self.separator == SPACES:
            blank = self.bytes <= ord(" ")
            marks = ~blank
            marks[1:] &= blank[:-1]
        else:
            marks = self.bytes == ord(self.separator)
        at = np.flatnonzero(marks)
        if b'"' in self.data:
            quotes = np.flatnonzero(self.bytes == _QUOTE)
            for line in np.flatnonzero(np.searchsorted(quotes, self.ends) % 2)[:1]:
                raise BadInput(
                    f"{self.path}: line {line + 1}: a quotation mark is not closed; "
                    "close it, and keep each row on one line"
                )
            at = at[np.searchsorted(quotes, at) % 2 == 0]
        return np.diff(np.searchsorted(at, self.ends), prepend=0) + (self.separator != SPACES)

    def _whole_rows(self, rows: Ints, width: int, names: list[str]) -> Ints:
        """Return the rows without repeats of the header. A ragged one is an error."""
        above = self.line(rows[0] - 1).encode() if names and rows[0] else b""
        if len(above) > 3 and self.data.find(b"\n" + above + b"\n", self.starts[rows[0]]) >= 0:
            rows = rows[[self.line(row).encode() != above for row in rows]]
        named = len(_trimmed(names))
        counts = self._cell_counts()[rows]
        for row in rows[(counts != width) | (counts < named)]:
            cells = split(self.line(row), self.separator)
            # Only empty cells may differ from the usual width.
            if not (named or width) <= len(cells) or len(_trimmed(cells)) > max(width, named):
                raise BadInput(
                    f"{self.path}: line {row + 1}: has {len(cells)} cells, but the table has "
                    f"{max(width, named)}; complete or remove the line if it is cut off"
                )
        return rows

    def _load(self, numeric: list[int], text: list[int]) -> pd.DataFrame:
        first, last = self.rows[0], self.rows[-1]
        if last - first + 1 == len(self.rows):
            body = self.data[self.starts[first] : self.ends[last] + 1]
        else:
            kept = np.zeros(len(self.starts), bool)
            kept[self.rows] = True
            body = self.bytes[np.repeat(kept, self.ends - self.starts + 1)].tobytes()
        commas = any("," in cell and is_number(cell) for c in numeric for cell in self.sample[c])
        missing = [spelling for word in MISSING for spelling in (word, word.upper(), "NaN")]
        try:
            with warnings.catch_warnings():
                # A column of mixed types is converted cell by cell afterwards.
                warnings.simplefilter("ignore", pd.errors.DtypeWarning)
                return pd.read_csv(
                    io.BytesIO(body),
                    sep=r"\s+" if self.separator == SPACES else self.separator,
                    header=None,
                    usecols=sorted({*numeric, *text}),
                    dtype=dict.fromkeys(text, object),
                    na_values=dict.fromkeys(numeric, missing),
                    keep_default_na=False,
                    decimal="," if commas and self.separator != "," else ".",
                    skipinitialspace=True,
                    skip_blank_lines=False,
                )
        except (ValueError, OverflowError) as error:
            raise BadInput(f"{self.path}: is not a table ({error}); check --separator") from None


def _is_noise(line: str) -> bool:
    return bool(re.fullmatch(r'[\s,;|"]*|\s*[#%](?![,;|\t]|\w*[,;|\t].*-\d).*', line))


def _trimmed(cells: list[str]) -> list[str]:
    filled = [i for i, cell in enumerate(cells) if cell]
    return cells[: filled[-1] + 1] if filled else []
