"""The columns of a measurement file of any format, before it is known what they mean."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Self

from ..errors import BadInput
from ..model.validation import MAX_DEVICES, Floats, Ints
from .column import Column

MAX_COLUMNS = 4 * MAX_DEVICES
MAX_CELLS = 125_000_000


@dataclass
class Table:
    """Whole columns of one length."""

    path: Path
    columns: list[Column]
    place: Callable[[int], str] = lambda row: f"row {row + 1}"
    """Names a row for an error message."""
    events: bool = False
    """Whether the rows are messages of many kinds, of which only some hold a reading."""
    of_arrays: bool = False
    """Whether it was made of arrays, whose axes are settled."""
    ends_abruptly: bool = False
    notes: list[str] = field(default_factory=list)
    unused: dict[str, str] = field(default_factory=dict)
    """What the file holds besides the columns, and why it is no column."""

    def __post_init__(self) -> None:
        for position, column in enumerate(self.columns, 1):
            column.label = column.label or column.name or f"column {position}"

    def __len__(self) -> int:
        return len(self.columns[0].cells) if self.columns else 0

    def error(self, text: str, row: int | None = None) -> BadInput:
        """Return an error about this file."""
        return BadInput(f"{self.path}: {'' if row is None else self.place(row) + ': '}{text}")

    def ambiguous(self, role: str, columns: Sequence[Column], more: str = "") -> BadInput:
        """Return the error that names the candidates for a role, and the deciding option."""
        remedy = f"choose with --{role}-column{more}"
        return self.error(f"the {role} could be {listed(columns)}; {remedy}")

    def note(self, text: str) -> None:
        """Add a note about this file."""
        self.notes.append(f"{self.path.name}: {text}")

    def rows(self, kept: Ints) -> Self:
        """Return the table of only these rows."""
        columns = [column.rows(kept) for column in self.columns]
        return replace(self, columns=columns, place=lambda row: self.place(int(kept[row])))

    def given(self, role: str, option: str | None) -> list[Column] | None:
        """Return the columns that an option names, or None if it is not given."""
        if option is None:
            return None
        names, groups = zip(*((c.name, c.variable) for c in self.columns), strict=True)
        if option.lower() == "none" and "none" not in map(str.lower, names):
            return []
        try:
            return [self.columns[i] for i in select(option, names, groups)]
        except KeyError as error:
            raise self.error(
                f"has no column {error}; give --{role}-column a number from 1 to {len(names)} "
                f"or one of: {listed(self.columns)}"
            ) from None

    def numbers(self, column: Column) -> Floats:
        """Return a column's numbers, with NaN for cells without digits. The rest is an error."""
        values, units, garbled = column.parsed
        for row in garbled[:1]:
            cell = f"{column.cells[row]!r:.40} in {column.label}"
            raise self.error(f"{cell} is not a number; mend or empty it", int(row))
        if len(units - {"db"}) > 1:
            raise self.error(f"{column.label} mixes {' and '.join(sorted(units))}; use one")
        return values


def select(option: str, names: Sequence[str], groups: Sequence[str] = ()) -> list[int]:
    """Return the places of the names, numbers or patterns in `option`, or raise `KeyError`.

    The name of a group stands for its members, and the end of a dotted name for the whole.
    """
    names = [name.lower() for name in names]
    if option.lower() in names:
        return [names.index(option.lower())]
    chosen: list[int] = []
    for part in (part.strip().lower() for part in option.split(",")):
        matches = [i for i, name in enumerate(names) if name == part or fnmatchcase(name, part)]
        matches = matches or [i for i, group in enumerate(groups) if group.lower() == part != ""]
        if not matches and re.fullmatch(r"\d{1,9}", part) and 1 <= int(part) <= len(names):
            matches = [int(part) - 1]
        matches = matches or [i for i, name in enumerate(names) if name.endswith(f".{part}")]
        if not matches:
            raise KeyError(part)
        chosen += matches
    return list(dict.fromkeys(chosen))


def listed(things: Sequence[Column | str]) -> str:
    """Return the first names or columns' labels, for a message."""
    names = [one if isinstance(one, str) else one.label for one in things[:12]]
    return ", ".join(names) + ", ..." * (len(things) > 12)


def require_small(path: Path, columns: int, rows: int = 0) -> None:
    """Refuse a table that is too wide for an allowed number of devices, or too large to hold."""
    if columns > MAX_COLUMNS:
        raise BadInput(
            f"{path}: has {columns:,} columns, but the limit is {MAX_DEVICES:,} devices; "
            "give a table with a row for each time"
        )
    if columns * rows > MAX_CELLS:
        size = f"{rows:,} rows of {columns:,} columns"
        raise BadInput(f"{path}: {size} unpack to more than the limit of 1 GB; use a shorter trace")
