"""One column of a table, and the properties of its content that hint at its role."""

import re
from collections import Counter
from collections.abc import Callable, Set
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype

from ..model.fields import Bools, Floats, Ints
from .cells import COMPLEX, is_missing, is_moment, is_number, number, unit_in, words

NO_READING_DBM = -200.0
LOWEST_CODE = 99
"""Many loggers write a large number, such as 99, 100, 127 or 255, when they have no reading."""


def sample_rows(rows: int, columns: int = 1) -> Ints:
    """Return ten runs of consecutive rows, spread out because a log may be sorted by device."""
    run = min(max(5000 // columns, 2), 60)
    if rows <= 10 * run:
        return np.arange(rows)
    return (np.arange(10)[:, None] * (rows - run) // 9 + np.arange(run)).ravel()


class Parsed(NamedTuple):
    """A column as numbers."""

    values: Floats
    units: Set[str] = frozenset()
    garbled: Ints = np.empty(0, np.int64)
    """The rows that hold digits, but no number."""


@dataclass(eq=False)
class Column:
    """Named cells. Most properties use a sample, but "empty" or "constant" is true of all rows."""

    name: str
    cells: Any
    """A NumPy array of numbers, `datetime64` or text, or a pandas array of text."""
    written: Callable[[], Any] | None = None
    """Returns the cells as the file spells them, such as 007 for the number 7."""
    variable: str = ""
    """The name of the array that this column is a part of."""
    of_gateway: bool = False
    """Whether it describes the gateway that received a message best."""
    label: str = ""
    """What messages call it: its name, or else its number."""

    def rows(self, kept: Ints) -> Self:
        """Return the column of only these rows."""
        written = self.written
        return replace(self, cells=self.cells[kept], written=written and (lambda: written()[kept]))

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
        """NumPy's letter for the cells' type: O for text, M for dates, c for complex numbers."""
        return str(self.cells.dtype.kind)

    @cached_property
    def coded(self) -> tuple[Any, Any]:
        """Each row's index into the distinct values (-1 if it is empty), and those values."""
        codes, values = pd.factorize(self.cells)
        values = np.asarray(values)
        if self.kind == "O" and len(empty := np.flatnonzero(values == "")):
            codes = np.where(codes == empty[0], -1, codes - (codes > empty[0]))
            values = np.delete(values, empty[0])
        return codes, values

    @cached_property
    def counts(self) -> Ints:
        """How many rows hold each distinct value."""
        return np.bincount(self.coded[0] + 1)[1:]

    @cached_property
    def filled(self) -> Bools:
        """Which rows hold a value."""
        if self.kind != "O":
            return np.asarray(~pd.isna(self.cells))
        codes, values = self.coded
        return np.asarray(np.array([*(not is_missing(text) for text in values), False])[codes])

    @cached_property
    def sample(self) -> Any:
        """Filled cells from all over the column. It is empty only if the column is."""
        some = self.rows(sample_rows(len(self.cells)))
        if 2 * some.filled.sum() >= len(some.cells):
            return np.asarray(some.cells[some.filled])
        rows = np.flatnonzero(self.filled)
        return np.asarray(self.cells[rows[sample_rows(len(rows))]])

    @cached_property
    def parsed(self) -> Parsed:
        """Every row's number, or the magnitude of a complex one."""
        if self.kind == "c":
            return Parsed(np.abs(self.cells).astype(float, copy=False), {COMPLEX})
        if self.kind == "M":
            return Parsed(np.full(len(self.cells), np.nan))
        if self.kind != "O":
            return Parsed(self.cells.astype(float, copy=False))
        codes, texts = self.coded
        found = [number(text) for text in texts]
        values = np.array([*(value for value, _ in found), np.nan])
        wrong = [i for i in np.flatnonzero(np.isnan(values[:-1])) if _has_digits(texts[i])]
        garbled = np.flatnonzero(np.isin(codes, wrong))
        return Parsed(values[codes], {unit for _, unit in found if unit}, garbled)

    @cached_property
    def is_numeric(self) -> bool:
        """Whether it holds numbers, perhaps among a few words for no reading."""
        if self.kind != "O":
            return self.kind != "M" and len(self.sample) > 0
        others = Counter(cell for cell in self.sample if not is_number(cell))
        mostly_numbers = 2 * others.total() < len(self.sample)
        if mostly_numbers or len(others) > 3:
            return mostly_numbers
        return bool(np.count_nonzero(~np.isnan(self.parsed.values)) > len(self.parsed.garbled))

    @cached_property
    def sample_numbers(self) -> Floats:
        """The finite numbers of the sample, if the column is numeric."""
        values = Column("", self.sample if self.is_numeric else np.empty(0)).parsed.values
        return np.asarray(values[np.isfinite(values)])

    @property
    def unit(self) -> str:
        """The unit in the cells, or else in the name."""
        in_cells = self.parsed.units if self.kind in "Oc" and self.is_numeric else set()
        return max(in_cells - {"db"} or in_cells, default=unit_in(self.name))

    @cached_property
    def level(self) -> float:
        """The median of the numbers, leaving out the usual codes for no reading."""
        level = _level(self.sample_numbers)
        return level if level <= -20 or not self.is_numeric else _level(self.parsed.values)

    @cached_property
    def is_dated(self) -> bool:
        """Whether it holds dates or times of day."""
        if self.kind != "O":
            return self.kind == "M"
        some = self.sample[:: len(self.sample) // 20 + 1]
        return 2 * sum(map(is_moment, some)) > len(some)

    @cached_property
    def is_text(self) -> bool:
        """Whether it holds names rather than amounts. A number such as 007 is a name."""
        if self.kind != "O":
            return False
        padded = any(re.fullmatch(r"0\d+", cell) for cell in self.sample)
        return padded or len(self.sample_numbers) < 0.9 * len(self.sample)

    @cached_property
    def varies(self) -> bool:
        """Whether it holds more than one value."""
        return len(pd.unique(self.sample)) > 1 or len(self.counts) > 1

    @property
    def repeats(self) -> bool:
        """Whether it holds several values, and they come up more than once."""
        return bool(1 < len(self.counts) < 0.8 * self.counts.sum())

    @property
    def rises(self) -> bool:
        """Whether it counts upwards, as a time does."""
        values = self.sample_numbers
        return bool(len(values) > 1 and values.min() >= 0 and np.mean(np.diff(values) >= 0) > 0.9)

    @property
    def is_whole(self) -> bool:
        """Whether it holds whole numbers from 0 up."""
        values = self.sample_numbers
        return len(values) > 0 and bool(np.all((values >= 0) & (values % 1 == 0)))

    def as_text(self) -> "Column":
        """Return the column with its cells as text."""
        if self.kind == "O":
            return self
        codes, values = pd.factorize(self.written() if self.written else self.cells)
        texts = [v if isinstance(v, str) else str(v).removesuffix(".0") for v in values]
        return replace(self, cells=np.array([*texts, None], object)[codes], written=None)


def _has_digits(text: str) -> bool:
    return bool(re.search(r"\d", text)) and not is_missing(text)


def _level(values: Floats) -> float:
    values = values[(values != 0) & (values > NO_READING_DBM) & (values < np.inf)]
    positive = values[values > 0]
    if 0 < len(positive) < len(values) and LOWEST_CODE <= positive.min() == positive.max():
        values = values[values < 0]
    return float(np.median(values)) if len(values) else np.nan


def as_column(name: str, values: Any) -> Column:
    """Return a pandas series or a flat array as a column."""
    if name and values.dtype.kind == "m":
        name += " (s)"
    # Converting these types to floats would round a long device number.
    exact = values.dtype.kind == "O" or not isinstance(values.dtype, np.dtype)
    return Column(name, as_cells(values), (lambda: np.asarray(values, object)) if exact else None)


def as_cells(values: Any) -> Any:
    """Return a pandas series or a flat array as the cells of a `Column`. Times become UTC."""
    if isinstance(values.dtype, pd.CategoricalDtype):
        if infer_dtype(values.dtype.categories) == "string":
            return values.array
        values = np.asarray(values)
    kind = values.dtype.kind
    if kind in "iufc":
        plain = isinstance(values.dtype, np.dtype)
        return np.asarray(values) if plain else values.to_numpy(float, na_value=np.nan)
    if kind == "M":
        moments = pd.DatetimeIndex(values)
        return (moments.tz_convert(None) if moments.tz else moments).to_numpy()
    if isinstance(values.dtype, pd.StringDtype):
        return values.array
    if kind == "m":
        return pd.TimedeltaIndex(values).total_seconds().to_numpy()
    return _from_objects(np.asarray(values, object))


def _from_objects(values: Any) -> Any:
    kind = infer_dtype(values, skipna=True)
    if kind == "string":
        return values
    empty = pd.isna(values)
    if kind in ("integer", "floating", "mixed-integer-float", "decimal", "empty"):
        with suppress(OverflowError):
            return np.where(empty, np.nan, values).astype(float)
    if kind in ("datetime", "date"):
        return as_cells(pd.to_datetime(values, utc=True, errors="coerce"))
    texts = np.full(len(values), None, object)
    texts[~empty] = [_text(value) for value in values[~empty]]
    return texts


def _text(value: Any) -> str:
    if isinstance(value, bytes):
        return value.decode() if value.isascii() and value.decode().isprintable() else value.hex()
    return str(value)
