"""Opening a text table."""

import csv
import io
import re
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from itertools import islice, zip_longest
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..errors import BadInput, about
from ..model.validation import Bools, Ints
from .cells import is_missing, is_number
from .column import Column, sample_rows
from .layout import SPACES, find_header, find_separator, split, usual_width
from .lines import join_quoted, split_labels
from .options import TraceOptions
from .table import MAX_CELLS, Table, require_small
from .threads import each
from .typed import as_cells
from .vocabulary import device_rank

_HEAD_LINES = 100
_BLOCK_BYTES = 2**18
# In parts this small, the parser uses the same memory again, which is faster than new memory.
_PART_BYTES, _PART_ROWS = 2**20, 25_000
_NEWLINE, _QUOTE = ord("\n"), ord('"')
# Only a line that starts with one of these can be a comment, or hold only empty cells.
_DOUBTFUL_START = np.isin(np.arange(256), list(b'\t ,;|"#%'))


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
        if len(data) > MAX_CELLS:
            require_small(path, 2, data.count(b"\n"))
        self.ends_abruptly = not data.endswith(b"\n")
        data += b"\n" * self.ends_abruptly
        with about(path):
            data, self.joined = join_quoted(data)
        self.data = data if options.separator else split_labels(data)
        self.bytes = np.frombuffer(self.data, np.uint8)
        after = (np.flatnonzero(marks) + (at + 1) for at, marks in self._marks(_NEWLINE))
        bounds = np.concatenate([[0], *after])
        self.starts, self.stops = bounds[:-1], bounds[1:]

    def _marks(self, byte: int, start: int = 0) -> Iterator[tuple[int, Bools]]:
        """Yield where a byte is, in blocks that stay within the cache."""
        for at in range(start, len(self.bytes), _BLOCK_BYTES):
            yield at, self.bytes[at : at + _BLOCK_BYTES] == byte

    def place(self, index: int | np.integer[Any]) -> str:
        return f"{self.unit} {index + 1 + np.searchsorted(self.joined, index)}"

    def line(self, index: int | np.integer[Any]) -> str:
        return self.data[self.starts[index] : self.stops[index] - 1].decode()

    def table(self) -> Table:
        initials = self.bytes.take(self.starts)
        doubtful = np.flatnonzero(_DOUBTFUL_START.take(initials))
        kept = initials != _NEWLINE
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
        self.rows = rows = lines[first:]
        if names and rows[0] and len(above := self.line(rows[0] - 1)) > 3:
            alike = np.flatnonzero(initials == initials[rows[0] - 1])
            if again := [i for i in alike[alike >= rows[0]] if self.line(i) == above]:
                self.rows = rows = np.setdiff1d(rows, again)
        if not len(rows):
            raise BadInput(f"{self.path}: has no rows of numbers; give a table of readings")
        self.width = max(width, len(_trimmed(names)))
        require_small(self.path, self.width, len(rows))
        picked = [split(self.line(i), separator) for i in rows[sample_rows(len(rows), width)]]
        sample = [dict.fromkeys(cells) for cells in zip_longest(*picked, fillvalue="")][
            : self.width
        ]
        self.sample = sample + [{"": None}] * (self.width - len(sample))
        own = (names + [""] * self.width)[: self.width]
        text = {c for c, name in enumerate(own) if self._is_text(c, name)}
        cells = self._cells(text, body, names)
        columns = [
            Column(name, cells[c], None if c in text else partial(self._written, c))
            for c, name in enumerate(own)
        ]
        table = Table(self.path, columns, lambda row: self.place(self.rows[row]))
        table.ends_abruptly = self.ends_abruptly
        if first > 1 + any(names) or (first and not any(names)):
            table.note(f"the table's rows start in {self.place(self.rows[0])}")
        if len(self.joined):
            table.note(f"quoted cells hold line breaks, first in {self.place(self.joined[0])}")
        return table

    def _is_text(self, column: int, name: str) -> bool:
        """Return how to load a column. A wrong guess only costs time."""
        for cell in islice(self.sample[column], 30):
            if re.match(r"0\d", cell) or not (is_number(cell) or is_missing(cell)):
                return True
        return device_rank(Column(name, None)) is not None

    def _written(self, column: int) -> Any:
        return self._load({column})[column]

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

    def _cells(self, text: set[int], body: list[list[str]], names: list[str]) -> list[Any]:
        """Return every column, once the rows are known to be whole."""
        self.widest: int | None = None
        start, marks = self.starts[self.rows[0]], (self.width - 1) * len(self.rows)
        if self.separator != SPACES and self.data.find(b'"', start) < 0:
            count = sum(np.count_nonzero(m) for _, m in self._marks(ord(self.separator), start))
            # pandas refuses a row that is too long, and then this count leaves none too short.
            if count == marks and len(self.rows) == len(self.starts) - self.rows[0]:
                with suppress(BadInput):
                    return self._load(text)
        self.widest = self._require_whole_rows(body, names) + 1
        require_small(self.path, self.widest, len(self.rows))
        return self._load(text)

    def _require_whole_rows(self, body: list[list[str]], names: list[str]) -> int:
        """Return the most cells in a row. A ragged one is an error."""
        rows = self.rows
        width, named = usual_width(body), len(_trimmed(names))
        filled = max(named, *(len(_trimmed(row)) for row in body if len(row) == width))
        counts = self._cell_counts()[rows]
        for row in rows[(counts != width) | (counts < named)]:
            cells = split(self.line(row), self.separator)
            # Only empty cells may differ from the usual width.
            if len(cells) < filled or len(_trimmed(cells)) > max(width, named):
                raise BadInput(
                    f"{self.path}: {self.place(row)}: has {len(cells)} cells, but the table has "
                    f"{max(width, named)}; complete or remove the line if it is cut off"
                )
        return max(int(counts.max()), self.width)

    def _load(self, text: set[int]) -> list[Any]:
        seen = set().union(*(cells for c, cells in enumerate(self.sample) if c not in text))
        commas = any("," in cell and is_number(cell) for cell in seen)
        # Rarer spellings only make a column take the slower way, cell by cell.
        missing = ["", "-", *filter(is_missing, seen)]
        read = partial(
            pd.read_csv,
            sep=r"\s+" if self.separator == SPACES else self.separator,
            header=None,
            names=self.widest and range(self.widest),
            na_values={c: [""] if c in text else missing for c in range(self.width)},
            keep_default_na=False,
            decimal="," if commas and self.separator != "," else ".",
            skipinitialspace=self.padded,
            skip_blank_lines=False,
            low_memory=False,
        )

        def part(rows: Ints) -> pd.DataFrame:
            lines = self._lines(rows)
            frame = read(io.BytesIO(lines))
            # Text that pandas finds by itself loads several times faster than text on demand.
            kinds = {frame[c].dtype.kind for c in text if c in frame} - {"O"}
            if kinds - {"i"} or (kinds and self._has_padded_number(lines)):
                return read(io.BytesIO(lines), dtype=dict.fromkeys(text, str))
            return frame

        size = max(_PART_ROWS, _PART_BYTES * len(self.starts) // len(self.data))
        parts = [self.rows[at : at + size] for at in range(0, len(self.rows), size)]
        try:
            frames = each(part, parts, len(self.rows))
            shapes = [(len(rows), self.widest or self.width) for rows in parts]
            if [frame.shape for frame in frames] != shapes:
                raise ValueError("its rows differ in length")
        except (ValueError, OverflowError) as error:
            raise BadInput(f"{self.path}: is not a table ({error}); check --separator") from None
        pieces = [[frame[column] for frame in frames] for column in range(self.width)]
        return each(_joined, pieces, len(self.rows))

    def _has_padded_number(self, lines: bytes) -> bool:
        """Return whether a cell starts as 007 does, which is no name for the number 7."""
        raw = np.frombuffer(b"\n" + lines, np.uint8)
        zeros = np.flatnonzero(
            (raw[1:-1] == ord("0")) & (raw[2:] - ord("0") < 10) & (raw[:-2] - ord("0") >= 10)
        )
        return bool(
            np.isin(raw[zeros], list(f'\n"{self.separator}{" " * self.padded}\t'.encode())).any()
        )

    def _lines(self, rows: Ints) -> bytes:
        first, last = rows[0], rows[-1] + 1
        part = self.bytes[self.starts[first] : self.stops[last - 1]]
        if last - first > len(rows):
            kept = np.zeros(last - first, bool)
            kept[rows - first] = True
            part = part[np.repeat(kept, self.stops[first:last] - self.starts[first:last])]
        return part.tobytes()


def _joined(pieces: list[pd.Series]) -> Any:
    if all(piece.dtype.kind in "if" for piece in pieces):
        return np.concatenate([piece.to_numpy() for piece in pieces])
    if len({piece.dtype for piece in pieces}) > 1:
        pieces = [piece.astype(object) for piece in pieces]
    return as_cells(pd.concat(pieces, ignore_index=True))


def _is_noise(line: str) -> bool:
    return bool(re.fullmatch(r'[\s,;|"]*|\s*[#%](?![,;|\t]|\w*[,;|\t].*-\d).*', line))


def _trimmed(cells: list[str]) -> list[str]:
    filled = [i for i, cell in enumerate(cells) if cell]
    return cells[: filled[-1] + 1] if filled else []
