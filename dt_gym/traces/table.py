"""The columns of a measurement file of any format, before it is known what they mean."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Self

from ..errors import BadInput
from ..model.fields import MAX_DEVICES, Floats, Ints
from .column import Column

MAX_COLUMNS = 4 * MAX_DEVICES
MAX_CELLS = 125_000_000


@dataclass
class Table:
    """Equally long columns, with all their rows, and what was noticed while reading them."""

    path: Path
    columns: list[Column]
    place: Callable[[int], str] = lambda row: f"row {row + 1}"
    """Returns where a row is in the file, such as "line 7", for a message."""
    events: bool = False
    """Whether the rows are messages of many kinds, of which only some hold a reading."""
    of_arrays: bool = False
    """Whether it was made from arrays, so that its rows are already known to be the times."""
    ends_abruptly: bool = False
    """Whether the last row has no line end, so that its last cell may be cut off."""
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
        """Return the error for a role that several columns could have."""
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
        """Return a column's numbers. A cell without digits is NaN, and a garbled one an error."""
        values, units, garbled = column.parsed
        if len(garbled):
            cell = f"{column.cells[garbled[0]]!r:.40} in {column.label}"
            raise self.error(f"{cell} is not a number; correct or empty the cell", int(garbled[0]))
        if len(units - {"db"}) > 1:
            raise self.error(f"{column.label} mixes {' and '.join(sorted(units))}; use one unit")
        return values


def select(option: str, names: Sequence[str], groups: Sequence[str] = ()) -> list[int]:
    """Return the indices of the `names` that `option` lists, or raise `KeyError`.

    It may list names, numbers from 1, patterns, the ends of dotted names, or the `groups` that
    the names belong to.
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


def listed(things: Sequence[Column | str], most: int = 12) -> str:
    """Return the first `most` names or columns' labels, for a message."""
    names = ", ".join(one if isinstance(one, str) else one.label for one in things[:most])
    return f"{names}, ..." if len(things) > most else names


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
