"""A whole column, and what it looks like."""

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from ..model.validation import Bools, Floats, Ints
from .cells import COMPLEX, is_missing, is_moment, is_number, number, unit_in, words

NO_READING_DBM = -200.0
_NO_ROWS = np.empty(0, np.int64)


def sample_rows(rows: int, columns: int = 1) -> Ints:
    """Return the rows to look at: ten runs of neighbours, as a log may be sorted by device."""
    run = min(max(5000 // columns, 2), 60)
    if rows <= 10 * run:
        return np.arange(rows)
    return (np.arange(10)[:, None] * (rows - run) // 9 + np.arange(run)).ravel()


class Parsed(NamedTuple):
    """A column as numbers."""

    values: Floats
    units: set[str]
    garbled: Ints
    """The rows that hold digits, but no number."""


@dataclass(eq=False)
class Column:
    """A sample can show what a column holds, but only all its rows what it does not."""

    name: str
    cells: Any
    """An array of numbers, of `datetime64` or of text, from NumPy or from pandas."""
    written: Callable[[], Any] | None = None
    """Returns cells that were taken for numbers as they were written, such as 007."""
    variable: str = ""
    """The array that this column is a part of."""
    heard: bool = False
    """Whether it describes the gateway that heard a message best."""
    label: str = ""

    def rows(self, kept: Ints) -> Self:
        """Return the column of only these rows."""
        written = self.written
        return replace(self, cells=self.cells[kept], written=written and (lambda: written()[kept]))

    def at(self, rows: Ints) -> Any:
        """Return a few cells. Runs are sliced, as Arrow joins a whole column to pick from it."""
        if isinstance(self.cells, np.ndarray | pd.Categorical) or len(self.cells) < 10_000:
            return np.asarray(self.cells[rows])
        runs = np.split(rows, np.flatnonzero(np.diff(rows) != 1) + 1) if len(rows) else []
        cells = [cell for run in runs for cell in self.cells[run[0] : run[-1] + 1].tolist()]
        return np.array(cells, object)

    @cached_property
    def words(self) -> str:
        """The name in lower-case words."""
        return " ".join(words(self.name))

    @cached_property
    def keys(self) -> list[str]:
        """The words of each part of a dotted name."""
        return [" ".join(words(key)) for key in re.split(r"\.(?=[^\W\d])", self.name)]

    @property
    def kind(self) -> str:
        """NumPy's letter for the cells' type; O for text."""
        return str(self.cells.dtype.kind)

    @cached_property
    def coded(self) -> tuple[Any, Any]:
        """Each row's place among the distinct values (-1 if it is empty), and those values."""
        if isinstance(self.cells, pd.Categorical):
            codes, values = self.cells.codes, np.asarray(self.cells.categories, object)
        else:
            codes, values = pd.factorize(self.cells)
            values = np.asarray(values)
        if self.kind == "O" and len(empty := np.flatnonzero(values == "")):
            codes = np.where(codes == empty[0], -1, codes - (codes > empty[0]))
            values = np.delete(values, empty[0])
        return codes, values

    @cached_property
    def counts(self) -> Ints:
        """How many rows hold each distinct value."""
        codes, values = self.coded
        filled = codes if codes.min(initial=0) >= 0 else codes[codes >= 0]
        return np.bincount(filled, minlength=len(values))

    @cached_property
    def filled(self) -> Bools:
        """Which rows hold something."""
        if self.kind != "O":
            return np.asarray(~pd.isna(self.cells))
        codes, values = self.coded
        return np.asarray(np.array([*(not is_missing(text) for text in values), False])[codes])

    @cached_property
    def sample(self) -> Any:
        """Filled cells from all over the column. It is empty only if the column is."""
        cells = self.at(sample_rows(len(self.cells)))
        filled = ~pd.isna(cells)
        if self.kind == "O":
            filled[filled] = [not is_missing(cell) for cell in cells[filled]]
        if 2 * filled.sum() >= len(cells):
            return cells[filled]
        rows = np.flatnonzero(self.filled)
        return self.at(rows[sample_rows(len(rows))])

    @cached_property
    def parsed(self) -> Parsed:
        """Every row's number, or the magnitude of a complex one."""
        if self.kind == "c":
            return Parsed(np.abs(self.cells).astype(float, copy=False), {COMPLEX}, _NO_ROWS)
        if self.kind == "M":
            return Parsed(np.full(len(self.cells), np.nan), set(), _NO_ROWS)
        if self.kind != "O":
            return Parsed(self.cells.astype(float, copy=False), set(), _NO_ROWS)
        codes, texts = self.coded
        found = [number(text) for text in texts]
        values = np.array([*(value for value, _ in found), np.nan])
        wrong = [i for i in np.flatnonzero(np.isnan(values[:-1])) if _has_digits(texts[i])]
        garbled = np.flatnonzero(np.isin(codes, wrong)) if wrong else _NO_ROWS
        return Parsed(values[codes], {unit for _, unit in found if unit}, garbled)

    @cached_property
    def is_numeric(self) -> bool:
        """Whether it holds numbers, perhaps among a few words for no reading."""
        if self.kind != "O":
            return self.kind != "M" and len(self.sample) > 0
        counts = Counter(self.sample)
        others = [cell for cell in counts if not is_number(cell)]
        numbers = len(self.sample) - sum(counts[cell] for cell in others)
        if 2 * numbers > len(self.sample) or len(others) > 3:
            return 2 * numbers > len(self.sample)
        return bool(np.count_nonzero(~np.isnan(self.parsed.values)) > len(self.parsed.garbled))

    @cached_property
    def some(self) -> Floats:
        """The finite numbers of the sample, if the column is numeric."""
        values = self.sample if self.is_numeric else np.empty(0)
        if self.kind == "O":
            values = np.array([number(cell)[0] for cell in values])
        values = (np.abs(values) if self.kind == "c" else values).astype(float)
        return np.asarray(values[np.isfinite(values)])

    @property
    def unit(self) -> str:
        """The unit in the cells, or else in the name."""
        in_cells = self.parsed.units if self.kind in "Oc" and self.is_numeric else set()
        return max(in_cells - {"db"} or in_cells, default=unit_in(self.name))

    @cached_property
    def level(self) -> float:
        """The median of the numbers, but for the usual codes for no reading."""
        level = _level(self.some)
        return level if level <= -20 or not self.is_numeric else _level(self.parsed.values)

    @cached_property
    def moments(self) -> bool:
        """Whether it holds dates or times of day."""
        if self.kind != "O":
            return self.kind == "M"
        some = self.sample[:: len(self.sample) // 20 + 1]
        return 2 * sum(map(is_moment, some)) > len(some)

    @cached_property
    def is_text(self) -> bool:
        """Whether it holds names rather than amounts."""
        if self.kind != "O":
            return False
        padded = any(re.fullmatch(r"0\d+", cell) for cell in self.sample)
        return padded or len(self.some) < 0.9 * len(self.sample)

    @cached_property
    def varies(self) -> bool:
        """Whether it holds more than one value."""
        return len(pd.unique(self.sample)) > 1 or bool(np.count_nonzero(self.counts) > 1)

    @cached_property
    def repeats(self) -> bool:
        """Whether it holds several values, again and again."""
        return bool(1 < np.count_nonzero(self.counts) < 0.8 * self.counts.sum())

    @property
    def rises(self) -> bool:
        """Whether it counts upwards, as a time does."""
        values = self.some
        return bool(len(values) > 1 and values.min() >= 0 and np.mean(np.diff(values) >= 0) > 0.9)

    def as_text(self) -> "Column":
        """Return the column with its cells as text."""
        if self.kind == "O":
            return self
        codes, values = pd.factorize(self.written() if self.written else self.cells)
        texts = [v if isinstance(v, str) else str(v).removesuffix(".0") for v in values]
        places, distinct = pd.factorize(np.array(texts, object))
        cells = pd.Categorical.from_codes(np.append(places, -1)[codes], pd.Index(distinct, object))
        return replace(self, cells=cells, written=None)


def _has_digits(text: str) -> bool:
    return bool(re.search(r"\d", text)) and not is_missing(text)


def _level(values: Floats) -> float:
    values = values[(values != 0) & (values > NO_READING_DBM) & (values < np.inf)]
    positive = values[values > 0]
    # One large number, such as 100 or 127, is another code for no reading.
    if 0 < len(positive) < len(values) and 99 <= positive.min() == positive.max():
        values = values[values < 0]
    return float(np.median(values)) if len(values) else np.nan
