"""Opening a text table."""

import csv
import re
import warnings
from collections.abc import Iterable
from contextlib import suppress
from functools import partial
from itertools import islice, zip_longest
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype, union_categoricals

from ...errors import BadInput, about
from ...model.validation import Ints
from ...threads import each, thread_count
from ..cells import is_missing, is_number
from ..column import Column, sample_rows
from ..columns.vocabulary import device_rank
from ..options import TraceOptions
from ..table import MAX_CELLS, Table, require_small
from ..typed import as_cells
from .text_layout import SPACES, find_header, find_separator, split, usual_width
from .text_lines import Lines, join_quoted, split_labels

_HEAD_LINES = 100
_SUMMARY = re.compile(
    r'[\s,;|"]*((grand |sub)?totals?|sum|mean|average|avg|median|count|min|max|std)\b', re.I
)
# Only a line that starts with one of these can be a comment, or hold only empty cells.
_DOUBTFUL_START = np.isin(np.arange(256), list(b'\t ,;|"#%'))


def open_text(path: Path, data: bytes, options: TraceOptions, unit: str = "line") -> Table:
    """Find the layout of UTF-8 text, check that its rows are whole, and load every column."""
    try:
        return _Text(path, data, options, unit).table()
    except csv.Error as error:
        raise BadInput(f"{path}: is not a table ({error}); give one row a line") from None


class _Text(Lines):
    """Lines on their way to a table."""

    def __init__(self, path: Path, data: bytes, options: TraceOptions, unit: str) -> None:
        self.path, self.options, self.unit = path, options, unit
        if len(data) > MAX_CELLS:
            require_small(path, 2, data.count(b"\n"))
        self.ends_abruptly = not data.endswith(b"\n")
        data += b"\n" * self.ends_abruptly
        with about(path):
            data, self.joined = join_quoted(data)
        super().__init__(data if options.separator else split_labels(data))

    def place(self, index: int | np.integer[Any]) -> str:
        return f"{self.unit} {index + 1 + np.searchsorted(self.joined, index)}"

    def table(self) -> Table:
        initials = self.bytes.take(self.starts)
        doubtful = np.flatnonzero(_DOUBTFUL_START.take(initials))
        kept = initials != ord("\n")
        kept[doubtful] = [not _is_noise(self.line(i)) for i in doubtful]
        lines = np.flatnonzero(kept)
        if not len(lines):
            raise BadInput(f"{self.path}: the file is empty; give a table of readings")
        summaries: list[str] = []
        while len(lines) > 2 and (word := _SUMMARY.match(self.line(lines[-1]))):
            if self.data.count(f"\n{word[0]}".encode()) > 1:  # A device of that name.
                break
            lines, summaries = lines[:-1], [word[1], *summaries]
        marks = sum(map(self.line(lines[-1]).count, ",;|\t ")) + 1
        require_small(self.path, marks // 2)
        texts = [self.line(i) for i in lines[sample_rows(len(lines), marks)]]
        self.separator = separator = self._separator(texts)
        self.padded = any(f"{separator} " in text for text in texts)
        head = [split(self.line(i), separator) for i in lines[:_HEAD_LINES]]
        body = [split(text, separator) for text in texts]
        names, first = find_header(head, body, separator)
        width = usual_width(body)
        self.rows = rows = lines[first:]
        names = names or self._commented_header(rows[0] if len(rows) else 0, width)
        if names and rows[:1].any() and len(above := self.line(rows[0] - 1)) > 3:
            alike = np.flatnonzero(initials == initials[rows[0] - 1])
            if again := [i for i in alike[alike >= rows[0]] if self.line(i) == above]:
                self.rows = rows = np.setdiff1d(rows, again)
        if not len(rows):
            raise BadInput(f"{self.path}: has no rows of numbers; give a table of readings")
        self.width = max(width, len(_trimmed(names)))
        require_small(self.path, self.width, len(rows))
        picked = [split(self.line(i), separator) for i in rows[sample_rows(len(rows), width)]]
        sample = [dict.fromkeys(cells) for cells in zip_longest(*picked, fillvalue="")]
        self.sample = (sample + [{"": None}] * self.width)[: self.width]
        own = (names + [""] * self.width)[: self.width]
        text = {c for c, name in enumerate(own) if self._is_text(c, name)}
        cells = self._cells(text, body, names)
        columns = [
            Column(name, cells[c], None if c in text else partial(self._written, c))
            for c, name in enumerate(own)
        ]
        table = Table(self.path, columns, lambda row: self.place(self.rows[row]))
        table.ends_abruptly = self.ends_abruptly and not summaries
        if summaries:
            table.note(f"left out the summary below the readings: {', '.join(summaries)}")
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

    def _cells(self, text: set[int], body: list[list[str]], names: list[str]) -> list[Any]:
        """Return every column, once the rows are known to be whole."""
        self.widest: int | None = None
        start, marks = self.starts[self.rows[0]], (self.width - 1) * len(self.rows)
        if self.separator != SPACES and self.data.find(b'"', start) < 0:
            count = sum(np.count_nonzero(m) for _, m in self.marks(ord(self.separator), start))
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
        counts = self.cell_counts(self.separator)[rows]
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
        )

        few = {c for c in text if len(self.sample[c]) < 50 and _are_words(self.sample[c])}

        def part(rows: Ints) -> pd.DataFrame:
            frame = read(self.stream(rows), nrows=len(rows), dtype=dict.fromkeys(few, "category"))
            # Text that pandas finds by itself loads several times faster than text on demand.
            # It makes numbers of whatever all looks like them, even of categories.
            found = (frame[c].cat.categories if c in few else frame[c] for c in text if c in frame)
            kinds = set(map(infer_dtype, found)) - {"string"}
            separators = self.separator + " " * self.padded
            if kinds - {"integer"} or (kinds and self.has_padded_number(rows, separators)):
                return read(self.stream(rows), nrows=len(rows), dtype=dict.fromkeys(text, str))
            return frame

        parts = np.array_split(self.rows, thread_count(None, len(self.rows)))
        try:
            with warnings.catch_warnings():
                # A column of mixed types is converted cell by cell afterwards.
                warnings.simplefilter("ignore", pd.errors.DtypeWarning)
                frames = each(part, parts, len(parts))
            shapes = [(len(rows), self.widest or self.width) for rows in parts]
            if [frame.shape for frame in frames] != shapes:
                raise ValueError("its rows differ in length")
        except (ValueError, OverflowError) as error:
            raise BadInput(f"{self.path}: is not a table ({error}); check --separator") from None
        pieces = [[frame[column] for frame in frames] for column in range(self.width)]
        return each(_joined, pieces, len(parts))


def _are_words(cells: Iterable[str]) -> bool:
    return not any(is_number(cell) or is_missing(cell) for cell in cells)


def _joined(pieces: list[pd.Series]) -> Any:
    if all(piece.dtype.kind in "if" for piece in pieces):
        return np.concatenate([piece.to_numpy() for piece in pieces])
    if all(p.dtype == "category" and infer_dtype(p.cat.categories) == "string" for p in pieces):
        return union_categoricals(pieces)
    if len({piece.dtype for piece in pieces}) > 1:
        pieces = [piece.astype(object) for piece in pieces]
    return as_cells(pd.concat(pieces, ignore_index=True))


def _is_noise(line: str) -> bool:
    return bool(re.fullmatch(r'[\s,;|"]*|\s*[#%](?![,;|\t]|\w*[,;|\t].*-\d).*', line))


def _trimmed(cells: list[str]) -> list[str]:
    filled = [i for i, cell in enumerate(cells) if cell]
    return cells[: filled[-1] + 1] if filled else []
