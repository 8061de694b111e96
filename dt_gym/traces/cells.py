"""Tells what the text of one cell is: a number with a unit, a date, no value, or other text."""

import math
import re
from functools import lru_cache

_MISSING = {"", "-", "--", "?", "na", "n/a", "#n/a", "#div/0!"}
_MISSING |= {"nan", "null", "none", "nil", "inf", "-inf"}
_LONGEST_NUMBER = 100
UNIT = r"dbm|dbw|db|mw|w|ns|us|µs|ms|sec|s|min|h"
_NUMBER = re.compile(rf"([-+]?) ?((?:\d+[.,]?\d*|[.,]\d+)(?:e[-+]?\d+)?) ?({UNIT})?", re.I | re.A)
COMPLEX = "complex"
"""The unit that `number` gives to the magnitude of a complex number."""
_REAL = r"(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?"
_COMPLEX = re.compile(rf"\(?([-+]?{_REAL}) ?[-+] ?-?({_REAL})[ij]\)?", re.I | re.A)
# A number with thousands separators. One group alone, as in 1,234, is read as a decimal comma.
_GROUPED = re.compile(r"\d{1,3}([ ,.'’_])\d{3}(?:\1\d{3})+(?:[.,]\d+)?", re.A)  # noqa: RUF001
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
DATE = re.compile(
    rf"(?:[a-z]{{3,9}},? )?(?:\d{{1,4}}([-/.]) ?\d\d?\1 ?\d{{1,4}}(?![.\d])"
    rf"|(?:19|20)\d{{6}}[t_ -]\d\d"
    rf"|\d\d?\w?\w?\.?[- /]?{_MONTH}\.?,?[- /]?\d\d|{_MONTH}\.? +\d\d?\b)",
    re.I,
)
ZONE_NAME = r"[A-Z]{3,5}|[A-Z]\w+/[\w/]+"
"""Such as CET or Europe/Vienna."""
CLOCK = re.compile(
    rf"\d\d?:\d\d(?::\d\d(?:[.,]\d+)?)? ?(?i:[ap]m|z|[-+]\d\d:?\d\d)?(?: ?(?:{ZONE_NAME}))?"
)


def is_missing(cell: str) -> bool:
    """Return whether the cell says that there is no value."""
    return cell.strip().lower() in _MISSING


@lru_cache(maxsize=2**16)
def number(cell: str) -> tuple[float, str]:
    """Return the cell's number, or NaN, and its unit in lower case."""
    text = cell.strip().lstrip("'")
    if len(text) > _LONGEST_NUMBER:
        return math.nan, ""
    if grouped := _GROUPED.fullmatch(text):
        text = text.replace(grouped[1], "")
    if match := _NUMBER.fullmatch(text):
        return float(match[1] + match[2].replace(",", ".")), (match[3] or "").lower()
    if match := _COMPLEX.fullmatch(text):
        return math.hypot(float(match[1]), float(match[2])), COMPLEX
    return (0.0 if text == "0j" else math.nan), ""


def is_number(cell: str) -> bool:
    """Return whether the cell is a number."""
    return not math.isnan(number(cell)[0])


def is_moment(cell: str) -> bool:
    """Return whether the cell is a date or a time of day."""
    return bool(DATE.match(cell) or CLOCK.fullmatch(cell))


def words(name: str) -> list[str]:
    """Split a column's name at punctuation and camel case, into lower-case words."""
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", name)
    return re.findall(r"[^\W\d_]+|\d+", spaced.lower())


def unit_in(name: str) -> str:
    """Return the unit at the end of a column's name, or an empty string."""
    match = re.search(rf"[(\[_ /]({UNIT})[)\]]?(?:_\d+)?$|[(\[]({UNIT})[)\]]", name.lower())
    return (match[1] or match[2]) if match else ""
