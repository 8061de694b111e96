"""Opening a text table."""

import csv
import io
import re
import warnings
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..errors import BadInput, about
from ..model.validation import Ints
from .cells import is_missing, is_number
from .column import Column, sample_rows
from .layout import SPACES, find_header, find_separator, split, usual_width
from .lines import join_quoted, split_labels
from .options import TraceOptions
from .table import Table, require_small
from .typed import as_cells
from .vocabulary import device_rank

_HEAD_LINES = 100
_NEWLINE, _QUOTE = ord("\n"), ord('"')
# Only a line that starts with one of these can be blank or a comment.
_DOUBTFUL_START = np.isin(np.arange(256), list(b'\n\t ,;|"#%'))


def open_text(path: Path, data: bytes, options: TraceOptions, unit: str = "line") -> Table:
    """Find the layout of UTF-8 text, check that its rows are whole, and load every column."""
    try:
        return _Text(path, data, options, unit).table()
    except csv.Error as error:
        raise BadInput(f"{path}: is not a table ({error}); give one row a line") from None


class _Text:
    """A file's lines, indexed with NumPy so that a million of them cost little."""

    def __init__(self, path: Path, data: bytes, options: TraceOptions, unit: str) -> None:
        self.path, self.options, self.unit = path, options, unit
        self.ends_abruptly = not data.endswith(b"\n")
        data += b"\n" * self.ends_abruptly
        with about(path):
            data, self.joined = join_quoted(data)
        self.data = data if options.separator else split_labels(data)
        self.bytes = np.frombuffer(self.data, np.uint8)
        self.ends = np.flatnonzero(self.bytes == _NEWLINE)
        self.starts = np.concatenate([[0], self.ends[:-1] + 1])

    def place(self, index: int | np.integer[Any]) -> str:
        return f"{self.unit} {index + 1 + np.searchsorted(self.joined, index)}"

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
        require_small(self.path, marks // 2)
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
        require_small(self.path, width, len(self.rows))
        self.sample = [[(row[c : c + 1] or [""])[0] for row in picked] for c in range(width)]
        names = (names + [""] * width)[:width]
        cells = self._load(range(width), {c for c in range(width) if self._is_text(c, names[c])})
        columns = [Column(names[c], cells[c], partial(self._written, c)) for c in range(width)]
        table = Table(self.path, columns, lambda row: self.place(self.rows[row]))
        table.ends_abruptly = self.ends_abruptly
        if first > 1 + any(names) or (first and not any(names)):
            table.note(f"the table's rows start in {self.place(self.rows[0])}")
        if len(self.joined):
            table.note(f"quoted cells hold line breaks, first in {self.place(self.joined[0])}")
        return table

    def _is_text(self, column: int, name: str) -> bool:
        """Return how to load a column. A wrong guess only costs time."""
        cells = set(self.sample[column])
        if any(
            re.match(r"0\d", cell) or not (is_number(cell) or is_missing(cell)) for cell in cells
        ):
            return True
        return device_rank(Column(name, None)) is not None

    def _written(self, column: int) -> Any:
        return self._load([column], {column})[column]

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
            skeleton = skeleton[~quoted & (skeleton != _QUOTE)]
        return np.diff(np.flatnonzero(skeleton == _NEWLINE), prepend=-1)

    def _whole_rows(self, rows: Ints, body: list[list[str]], names: list[str]) -> Ints:
        """Return the rows without repeats of the header. A ragged one is an error."""
        above = self.line(rows[0] - 1).encode() if names and rows[0] else b""
        if len(above) > 3 and self.data.find(b"\n" + above + b"\n", self.starts[rows[0]]) >= 0:
            rows = rows[[self.line(row).encode() != above for row in rows]]
        width, named = usual_width(body), len(_trimmed(names))
        filled = max(named, *(len(_trimmed(row)) for row in body if len(row) == width))
        self.counts = counts = self._cell_counts()[rows]
        for row in rows[(counts != width) | (counts < named)]:
            cells = split(self.line(row), self.separator)
            # Only empty cells may differ from the usual width.
            if len(cells) < filled or len(_trimmed(cells)) > max(width, named):
                raise BadInput(
                    f"{self.path}: {self.place(row)}: has {len(cells)} cells, but the table has "
                    f"{max(width, named)}; complete or remove the line if it is cut off"
                )
        return rows

    def _load(self, wanted: Sequence[int], text: set[int]) -> dict[int, Any]:
        if self.rows[-1] - self.rows[0] + 1 == len(self.rows):
            body = io.BytesIO(self.data)
            body.seek(self.starts[self.rows[0]])
        else:
            kept = np.zeros(len(self.starts), bool)
            kept[self.rows] = True
            body = io.BytesIO(self.bytes[np.repeat(kept, self.ends - self.starts + 1)].tobytes())
        numeric = [column for column in wanted if column not in text]
        seen = {cell for column in numeric for cell in self.sample[column]}
        commas = any("," in cell and is_number(cell) for cell in seen)
        # Rarer spellings only make a column take the slower way, cell by cell.
        missing = ["", "-", *filter(is_missing, seen)]
        # pandas pads short rows only if it loads every column.
        even, widest = self.counts.min() >= self.width, max(self.counts.max(), self.width) + 1
        require_small(self.path, self.width if even else widest, len(self.rows))
        try:
            with warnings.catch_warnings():
                # A column of mixed types is converted cell by cell afterwards.
                warnings.simplefilter("ignore", pd.errors.DtypeWarning)
                frame = pd.read_csv(
                    body,
                    nrows=len(self.rows),
                    sep=r"\s+" if self.separator == SPACES else self.separator,
                    header=None,
                    usecols=list(wanted) if even else None,
                    names=None if even else range(widest),
                    dtype={c: _text_type(self.sample[c]) for c in text},
                    na_values=dict.fromkeys(numeric, missing),
                    keep_default_na=False,
                    decimal="," if commas and self.separator != "," else ".",
                    skipinitialspace=self.padded,
                    skip_blank_lines=False,
                )
        except (ValueError, OverflowError) as error:
            raise BadInput(f"{self.path}: is not a table ({error}); check --separator") from None
        return {column: as_cells(frame[column]) for column in wanted}


def _text_type(sample: list[str]) -> Any:
    cells = set(sample)
    # pandas makes numbers of categories that all look like them, and so 7 of 007.
    worded = any(re.search(r"[g-hj-z]", cell, re.I) and not is_missing(cell) for cell in cells)
    return "category" if worded and len(cells) < min(50, len(sample) / 4) else object


def _is_noise(line: str) -> bool:
    return bool(re.fullmatch(r'[\s,;|"]*|\s*[#%](?![,;|\t]|\w*[,;|\t].*-\d).*', line))


def _trimmed(cells: list[str]) -> list[str]:
    filled = [i for i, cell in enumerate(cells) if cell]
    return cells[: filled[-1] + 1] if filled else []
