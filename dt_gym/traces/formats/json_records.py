"""Turns nested records into the columns of a table, with dotted names such as `rx_info.rssi`."""

import re
from collections import deque
from collections.abc import Sequence
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pydantic_core import from_json, to_json

from ...errors import BadInput
from ..cells import number
from ..column import Column, as_column
from ..roles.column_names import device_rank, is_time, quantity
from ..table import MAX_CELLS, Table, require_small

MAX_DEPTH = 32
SIGNAL_KEY = re.compile(r"rssi|rsrp|si?nr|path.?loss|gain|signal|dbm", re.I)
# In JSON text: a signal's key, or a number from -20 to -199.
_READING = re.compile(
    rb'(?i:rss|rsrp|snr|sinr|loss|gain)[^"]{0,40}":|[:\[,]"?-(?:[2-9]|1\d)\d(?!\d)'
)
_GATEWAYS = re.compile(
    r"rx_?(metadata|info|info_?set)|hotspots|gateways?|gws|receptions|lrrs?|base_?stations"
    r"|duplicates|rinfos|receivers",
    re.I,
)
_GATEWAY_KEY = re.compile(r"(gateway|gtw|gw)_?(ids?|eui|name|mac)?", re.I)
_PAYLOAD = re.compile(r"(payload|message|msg|body|value|data|json)$", re.I)
_PLAIN_RSSI = re.compile("^rssi$")
_POWER = re.compile("rss|rsrp|signal|dbm|power", re.I)
_SNR = re.compile("si?nr", re.I)
_NONE = type(None)


def too_deep(path: Path) -> BadInput:
    """Return the error for nesting past the limit."""
    return BadInput(f"{path}: is nested more than {MAX_DEPTH} levels deep; save flatter records")


def holds_reading(value: Any) -> bool:
    """Return whether a key or a number anywhere inside could be a signal's."""
    try:
        return bool(_READING.search(to_json(value, serialize_unknown=True, bytes_mode="hex")))
    except ValueError:  # It is nested too deeply or has broken Unicode, which is reported later.
        return True


def flat_table(path: Path, records: list[Any]) -> Table:
    """Return the table of some records."""
    flat = Flattener(path)
    flat.add(records, range(1, len(records) + 1))
    return flat.table("record")


def with_cells_opened(table: Table) -> Table:
    """Open the JSON in a table's cells, as a database exports it, if the signal is only there."""
    if table.events or any(quantity(column) in ("rssi", "rsrp") for column in table.columns):
        return table
    texts = [c for c in table.columns if c.kind == "O" and len(c.sample)]
    packed = {c for c in texts if re.match(r"\[?\s*\{.*(?i:rssi|rsrp)", c.sample[0], re.S)}
    if not packed:
        return table
    columns = [[None if pd.isna(v) else v for v in c.as_text().cells] for c in table.columns]
    for column, cells in zip(table.columns, columns, strict=True):
        if column in packed:
            cells[:] = [cell and _unquoted(cell) for cell in cells]
    labels = [column.label for column in table.columns]
    records = [dict(zip(labels, row, strict=True)) for row in zip(*columns, strict=True)]
    opened = flat_table(table.path, records)
    opened.notes += table.notes
    return opened


class Flattener:
    """Collects batches of records as columns.

    Of a list of gateways the strongest is kept. A list of readings becomes rows, and a list of
    numbers columns.
    """

    def __init__(self, path: Path, most_cells: int = MAX_CELLS) -> None:
        self.path, self.most_cells = path, most_cells
        self.columns: dict[str, list[Any]] = {}
        self.places: list[int] = []
        self.gateways: dict[str, int] = {}
        """For each list of gateways, how many records had more than one."""
        self.unused: dict[str, str] = {}
        self._series: dict[str, bool] = {}
        """For each list of plain values, whether it runs over time. The first batch decides."""

    def add(self, records: list[Any], places: Sequence[int]) -> None:
        """Add records, with the line or the number of each."""
        # A pending key has a value for each row, and is opened until only plain values are left.
        # `_spread` is the latest key whose lists became rows; only lists inside it may follow.
        self._done: dict[str, list[Any]] = {}
        self._pending = deque([("", records, 0)])
        self._places, self._spread = places, ""
        while self._pending:
            self._open(*self._pending.popleft())
        self._require_room(len(self.columns.keys() | self._done.keys()), len(self._places))
        for name in self._done:
            if name not in self.columns:
                self.columns[name] = [None] * len(self.places)
        for name, cells in self.columns.items():
            cells += self._done.get(name) or [None] * len(self._places)
        self.places += self._places

    def table(self, unit: str) -> Table:
        """Return the table. `unit` is what the places count."""
        columns, places = [], self.places
        for name, cells in self.columns.items():
            columns.append(as_column(name, np.fromiter(cells, object, len(cells))))
            columns[-1].of_gateway = any(name.startswith(f"{key}.") for key in self.gateways)
        table = Table(self.path, columns, lambda row: f"{unit} {places[row]}", events=True)
        table.unused = self.unused
        for name, count in self.gateways.items():
            if count:
                table.note(f"{count:,} events have several gateways in {name}; took the strongest")
        return table

    def _require_room(self, columns: int, rows: int) -> None:
        require_small(self.path, columns, len(self.places) + rows)
        if columns * (len(self.places) + rows) > self.most_cells:
            raise BadInput(
                f"{self.path}: its records have {columns:,} different keys, too many for one "
                "table; save the time, the device and the signal under the same keys in each"
            )

    def _open(self, name: str, values: list[Any], depth: int) -> None:
        """Keep a key's plain values as a column, and queue the keys inside its other values."""
        kinds = set(map(type, values))
        if str in kinds and _PAYLOAD.search(name):
            values = [_unquoted(v) if type(v) is str and v.startswith("{") else v for v in values]
            kinds = set(map(type, values))
        if dict not in kinds and list not in kinds:
            self._keep(name, values)
            return
        if depth >= MAX_DEPTH:
            raise too_deep(self.path)
        if kinds - {dict, list, _NONE}:
            self._keep(name, [None if type(v) in (dict, list) else v for v in values])
        if list in kinds:
            values = [[v] if type(v) is dict else v for v in values]
            self._open_lists(name, [v if type(v) is list else [] for v in values], depth)
            return
        values = [v if type(v) is dict else {} for v in values]
        keys = dict.fromkeys(chain.from_iterable(values))
        self._require_room(len(self._done) + len(self._pending) + len(keys), len(values))
        for key in keys:
            inner = [value.get(key) for value in values]
            self._pending.append((f"{name}.{key}" if name else str(key), inner, depth + 1))

    def _keep(self, name: str, values: list[Any]) -> None:
        if (same := self._done.get(name)) is not None:
            values = [b if a is None else a for a, b in zip(same, values, strict=True)]
        self._done[name] = values

    def _open_lists(self, name: str, lists: list[list[Any]], depth: int) -> None:
        items = list(chain.from_iterable(lists))
        kinds = set(map(type, items)) - {_NONE}
        key = name.rpartition(".")[2]
        may_be_rows = kinds == {dict} and not self.gateways and name.startswith(self._spread)
        if kinds == {dict} and _are_gateways(key, next(filter(None, items), {})):
            self.gateways[name] = self.gateways.get(name, 0) + sum(len(one) > 1 for one in lists)
            best = [max(one, key=_strength, default=None) for one in lists]
            self._pending.appendleft((name, best, depth + 1))
        elif may_be_rows and holds_reading(items):
            self._spread_rows(lists)
            self._spread = name
            self._pending.appendleft((name, [v for one in lists for v in one or [None]], depth + 1))
        elif kinds and not kinds & {dict, list} and self._runs_over_time(name, lists):
            self._spread_series(name, lists, depth)
        elif kinds and kinds <= {int, float} and (SIGNAL_KEY.search(key) or holds_reading(items)):
            width = max(map(len, lists))
            self._require_room(len(self._done) + width, len(lists))
            for i in range(width):
                self._keep(f"{name}_{i + 1}", [one[i] if i < len(one) else None for one in lists])
        elif kinds:
            _require_shallow(self.path, items, depth + 1)
            self.unused[name] = "holds lists"

    def _runs_over_time(self, name: str, lists: list[list[Any]]) -> bool:
        """Return whether a list holds one device's readings or times, not one time's devices."""
        if name not in self._series:
            beside = self._done | {other: cells for other, cells, _ in self._pending}
            plain = [Column(n, None) for n, cells in beside.items() if list not in map(type, cells)]
            own = Column(name, None)
            named = any(device_rank(column, in_events=True) is not None for column in plain)
            signal = bool(SIGNAL_KEY.search(own.words)) or holds_reading(lists)
            runs = is_time(own) or (signal and named and not any(map(is_time, plain)))
            self._series[name] = runs and not self.gateways
        return self._series[name]

    def _spread_series(self, name: str, lists: list[list[Any]], depth: int) -> None:
        """Make a row of each item of a list, beside the items of other lists of the same length."""
        lengths = list(map(len, lists))
        series, waiting = {name: lists}, self._pending
        for other, cells, _ in waiting:
            own = [cell if type(cell) is list else [] for cell in cells]
            if list(map(len, own)) == lengths:
                series[other] = own
        self._pending = deque(item for item in waiting if item[0] not in series)
        self._spread_rows(lists)
        for other, cells in series.items():
            self._pending.append((other, [v for one in cells for v in one or [None]], depth + 1))

    def _spread_rows(self, lists: list[list[Any]]) -> None:
        """Repeat every other value of a record for each item of its list."""
        rows = np.repeat(np.arange(len(lists)), [len(one) or 1 for one in lists]).tolist()
        self._require_room(len(self._done) + len(self._pending), len(rows))
        self._done = {name: [cells[row] for row in rows] for name, cells in self._done.items()}
        self._pending = deque((n, [cells[row] for row in rows], d) for n, cells, d in self._pending)
        self._places = [self._places[row] for row in rows]


def _are_gateways(key: str, item: dict[Any, Any]) -> bool:
    """Return whether a list's items are the gateways that received one message."""
    keys = list(map(str, item))
    if _GATEWAYS.fullmatch(key):
        return True
    names_device = any(device_rank(Column(key, None), in_events=True) in (0, 1) for key in keys)
    named = any(map(_GATEWAY_KEY.fullmatch, keys)) and not names_device
    return named and not any(is_time(Column(key, None)) for key in keys)


def _require_shallow(path: Path, items: list[Any], depth: int) -> None:
    while items := [v for v in items if type(v) in (dict, list)]:
        if (depth := depth + 1) > MAX_DEPTH:
            raise too_deep(path)
        items = [v for item in items for v in (item.values() if type(item) is dict else item)]


def _unquoted(text: str) -> Any:
    """Return the JSON inside a text, as `mosquitto_sub -F %j` writes a payload."""
    try:
        return from_json(text)
    except ValueError:
        return text


def _strength(gateway: dict[Any, Any] | None) -> tuple[int, float]:
    """Rank a gateway by its RSSI. One that has only an SNR ranks below all that have an RSSI."""
    for pattern in (_PLAIN_RSSI, _POWER, _SNR):
        for key, value in (gateway or {}).items():
            level = number(str(value))[0] if pattern.search(str(key)) else np.nan
            if -200 < level < (200 if pattern is _SNR else 0):
                return 1 if pattern is _SNR else 2, level
    return 0, 0.0
