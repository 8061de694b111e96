"""Opens a text table: finds the lines that are its rows, checks them, and loads them by pandas."""

import csv
import re
import warnings
from functools import partial
from itertools import zip_longest
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype

from ...errors import BadInput, about
from ...model.fields import Ints
from ..cells import is_missing, is_number
from ..column import Column, as_cells, sample_rows
from ..options import TraceOptions
from ..roles.column_names import device_rank
from ..table import MAX_CELLS, Table, listed, require_small
from . import text_layout as layout
from .text_layout import SPACES, split, usual_width
from .text_lines import Lines, join_quoted, split_labels

_HEAD_LINES = 100
_FOOTER_LINES = 30


def open_text(path: Path, data: bytes, options: TraceOptions, unit: str = "line") -> Table:
    """Return the table in UTF-8 text. `unit` is what a message calls a line of it."""
    if len(data) > MAX_CELLS:
        require_small(path, 2, data.count(b"\n"))
    try:
        return _TextReader(path, data, options, unit).table()
    except csv.Error as error:
        raise BadInput(f"{path}: is not a table ({error}); give one row a line") from None


class _TextReader:
    """The layout of one text table. `rows` are the indices of the lines that hold its data."""

    def __init__(self, path: Path, data: bytes, options: TraceOptions, unit: str) -> None:
        self.path, self.unit = path, unit
        self.ends_abruptly = not data.endswith(b"\n")
        with about(path):
            data, self.joined = join_quoted(data + b"\n" if self.ends_abruptly else data)
        self.lines = Lines(data if options.separator else split_labels(data))
        rows = self.lines.with_content()
        if not len(rows):
            raise BadInput(f"{path}: the file is empty; give a table of readings")
        self.most_cells = sum(map(self.lines[rows[-1]].count, ",;|\t ")) + 1
        require_small(path, self.most_cells // 2)
        texts = [self.lines[i] for i in rows[sample_rows(len(rows), self.most_cells)]]
        self.separator = layout.find_separator(texts, options.separator)
        self.padded = any(f"{self.separator} " in text for text in texts)
        self.body = self._sample(rows)
        head = self._split(rows[:_HEAD_LINES])
        self.names, self.first = layout.find_header(head, self.body, self.separator)
        self.rows = rows[self.first :]
        if len(self.rows) and self.rows[0]:
            above = self.lines[self.rows[0] - 1]
            self.names = self.names or self._commented_header(above)
            if self.names:  # A logger that starts again repeats its header.
                self.rows = self.lines.other_than(above, self.rows)
        if not len(self.rows):
            raise BadInput(f"{path}: has no rows of numbers; give a table of readings")

    def table(self) -> Table:
        footer, names = self._drop_footer(), self.names
        sample = self._sample(self.rows)
        width = max(usual_width(sample), len(_trimmed(names)))
        self.widest = self._require_whole_rows(sample, width, len(_trimmed(names)))
        require_small(self.path, self.widest, len(self.rows))
        names = (names + [""] * width)[:width]
        samples = [*zip_longest(*sample, fillvalue=""), *[()] * width][:width]
        text = {c for c in range(width) if _is_text(names[c], samples[c])}
        self.numbers_seen = {cell for c in range(width) if c not in text for cell in samples[c]}
        # pandas loads text much faster if it finds the type itself, but it would turn 007 into 7.
        frame = self._load(text, forced={c for c in text if any(map(is_number, samples[c][:30]))})
        if any(infer_dtype(frame[c]) != "string" for c in text):
            frame = self._load(text, forced=text)
        columns = [
            Column(name, as_cells(frame[c]), partial(self._as_written, c))
            for c, name in enumerate(names)
        ]
        table = Table(self.path, columns, lambda row: self._place(self.rows[row]))
        table.ends_abruptly = self.ends_abruptly and not footer
        if footer:
            table.note(f"left out the summary or footer below the readings: {listed(footer)}")
        if self.first > (2 if any(names) else 0):  # More than a header and a row of units.
            table.note(f"the table's rows start in {self._place(self.rows[0])}")
        if len(self.joined):
            table.note(f"quoted cells hold line breaks, first in {self._place(self.joined[0])}")
        return table

    def _place(self, line: int) -> str:
        return f"{self.unit} {line + 1 + np.searchsorted(self.joined, line)}"

    def _split(self, lines: Ints) -> list[list[str]]:
        return [split(self.lines[i], self.separator) for i in lines]

    def _sample(self, lines: Ints) -> list[list[str]]:
        return self._split(lines[sample_rows(len(lines), self.most_cells)])

    def _drop_footer(self) -> list[str]:
        """Remove the footer from `rows`, and return the first cell of each of its lines."""
        tail = self._split(self.rows[1:][-_FOOTER_LINES:])
        lines = self.rows[len(self.rows) - layout.footer_length(tail, self.body) :]
        footer: list[str] = []
        for line in reversed(lines):
            label = next(filter(None, split(self.lines[line], self.separator)), "")
            start = self.lines[line][: self.lines[line].find(label) + len(label) + 1]
            if self.lines.any_starts_with(start, above=lines[0]):
                break  # It is the row of a device with this name.
            self.rows, footer = self.rows[:-1], [label, *footer]
        return footer

    def _commented_header(self, above: str) -> list[str]:
        """Return the names in a comment just above the data, as `numpy.savetxt` writes them."""
        names = split(above.lstrip("#% "), self.separator) if above.startswith(("#", "%")) else []
        return names if len(names) == usual_width(self.body) else []

    def _require_whole_rows(self, sample: list[list[str]], width: int, named: int) -> int:
        """Return the most cells in a row. Only empty cells may be missing or surplus."""
        usual = usual_width(sample)
        filled = max(named, *(len(_trimmed(row)) for row in sample if len(row) == usual))
        counts = self.lines.cell_counts(self.separator)[self.rows]
        for line in self.rows[(counts != usual) | (counts < named)]:
            cells = split(self.lines[line], self.separator)
            if len(cells) < filled or len(_trimmed(cells)) > width:
                problem = f"has {len(cells)} cells, but the table has {width}; "
                if kinds := layout.record_kinds(sample):
                    problem += f"it holds records of several kinds ({listed(kinds)}), so keep "
                    problem += "only the lines of the kind with the signal"
                else:
                    problem += "complete or remove the line if it is cut off"
                raise BadInput(f"{self.path}: {self._place(line)}: {problem}")
        return max(int(counts.max()), width)

    def _as_written(self, column: int) -> Any:
        return self._load({column}, forced={column})[column].to_numpy()

    def _load(self, text: set[int], forced: set[int]) -> pd.DataFrame:
        """Load the rows. pandas finds the type of each column that is not `forced` to be text."""
        commas = any("," in cell and is_number(cell) for cell in self.numbers_seen)
        # A spelling that the sample missed makes its column text, which is converted later.
        missing = ["", "-", *filter(is_missing, self.numbers_seen)]
        columns = range(self.widest)
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", pd.errors.DtypeWarning)
                frame = pd.read_csv(
                    self.lines.stream(self.rows),
                    sep=r"\s+" if self.separator == SPACES else self.separator,
                    header=None,
                    names=columns,
                    dtype=dict.fromkeys(forced, object),
                    na_values={c: [""] if c in text else missing for c in columns},
                    keep_default_na=False,
                    decimal="," if commas and self.separator != "," else ".",
                    skipinitialspace=self.padded,
                    skip_blank_lines=False,
                )
            if not frame.index.equals(pd.RangeIndex(len(self.rows))):
                raise ValueError("a quotation mark joins some of its cells or lines")
        except (ValueError, OverflowError) as error:
            raise BadInput(f"{self.path}: is not a table ({error}); check --separator") from None
        return frame


def _is_text(name: str, cells: tuple[str, ...]) -> bool:
    """Return whether a column seems to be text. A wrong guess only costs time."""
    for cell in list(dict.fromkeys(cells))[:30]:
        if re.match(r"0\d", cell) or not (is_number(cell) or is_missing(cell)):
            return True
    return device_rank(Column(name, None)) is not None


def _trimmed(cells: list[str]) -> list[str]:
    """Return the cells without the empty ones at the end."""
    filled = [i for i, cell in enumerate(cells) if cell]
    return cells[: filled[-1] + 1] if filled else []
