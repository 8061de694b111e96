"""A device column as names, mended where a logger damaged them."""

import re
import unicodedata

import numpy as np
import pandas as pd

from ...model.validation import Ints
from ..cells import is_missing
from ..column import Column
from ..table import Table

# What a byte that is not ASCII becomes, in Windows-1252 or where it cannot be decoded.
_STRAY = re.compile(f"([\0-\x1f\x7f{bytes(range(128, 256)).decode('cp1252', 'replace')}])")
_MOST_STRAYS = 3
_RARER = 5


def to_devices(table: Table, columns: list[Column], most: int) -> tuple[Ints, list[str]]:
    """Return each row's index into the sorted device names, or -1 where it has no name."""
    codes, names = _named(table, columns[0], most)
    for column in columns[1:]:
        more, others = _named(table, column, most)
        links = np.where((codes < 0) | (more < 0), np.nan, codes * float(len(others)) + more)
        codes, pairs = pd.factorize(links, sort=True)
        _require_few(table, column, len(pairs), most)
        names = [f"{names[int(p) // len(others)]}/{others[int(p) % len(others)]}" for p in pairs]
    return codes, names


def _require_few(table: Table, column: Column, count: int, most: int) -> None:
    if count > most:
        raise table.error(
            f"{column.label} names {count:,} devices, past the limit of {most:,}; choose some "
            "with --only-devices, or another --device-column"
        )


def _named(table: Table, column: Column, most: int) -> tuple[Ints, list[str]]:
    _require_few(table, column, int(np.count_nonzero(column.counts)), most)
    column = column.as_text()
    codes, texts = column.coded
    plain = [_plain(text) if n else "" for text, n in zip(texts, column.counts, strict=True)]
    counts: dict[str, int] = {}
    for name, count in zip(plain, column.counts, strict=True):
        if name.isalpha() or not is_missing(name):
            counts[name] = counts.get(name, 0) + int(count)
    meant = {name: _meant(table, name, counts) for name in counts}
    names = sorted({name for name in meant.values() if name})
    index = {name: i for i, name in enumerate(names)}
    places = np.array([*(index.get(meant.get(name, ""), -1) for name in plain), -1], np.int32)
    return places.take(codes), names


def _plain(text: str) -> str:
    """Return a name without the colon that set it off from its reading."""
    return unicodedata.normalize("NFC", text).strip().rstrip(":=").rstrip()


def _meant(table: Table, name: str, counts: dict[str, int]) -> str:
    """Return the much commoner name that this one is but for stray bytes; "" if it is unclear."""
    pieces = _STRAY.split(name)[::2]
    if not 0 < len(pieces) - 1 <= _MOST_STRAYS:
        return name
    least, without = _RARER * counts[name], _plain("".join(pieces))
    pattern = re.compile(".?".join(map(re.escape, pieces)) + "|" + re.escape(without))
    likely = [other for other, n in counts.items() if n >= least and pattern.fullmatch(other)]
    if without in likely or len(likely) == 1:
        meant = without if without in likely else likely[0]
        table.note(f"took {name!a} in {counts[name]:,} rows for {meant}, with a stray byte")
        return meant
    if likely:
        table.note(f"the name {name!a} has a stray byte, and could be any of {len(likely)} devices")
    return "" if likely else name
