"""The columns of the leaderboard's tables, shared by the terminal, the page and the exports."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from ..benchmark.rows import EXPERT, HELP, Row
from ..benchmark.statistics import Interval
from ..benchmark.suites import SIZES
from ..benchmark.summaries import ResultSummary
from ..console import printable
from .overall import Standing

_ROOM_FOR_INTERVALS = 4
"""The suites that fit side by side on a page of 6.5 inches."""


class Column(NamedTuple):
    """A heading, the cell's text for a `Row` or `Standing`, and the value that it sorts by."""

    title: str
    text: Callable[[Any], str]
    value: Callable[[Any], Any]
    numeric: bool = True


def label(row: Row) -> str:
    """Return the method's name, with its number of training seeds if there are several."""
    return _with_notes(row, [])


def full_label(row: Row | Standing) -> str:
    """Return the name with how the method was played, for legends, which have no column `Help`."""
    return _with_notes(row, ["shield", *_ways(row)] if row.shield else _ways(row))


def _noted(row: Row | Standing) -> str:
    return _with_notes(row, _ways(row))


def _with_notes(row: Row | Standing, notes: list[str]) -> str:
    if row.seeds > 1:
        notes = [*notes, f"{row.seeds} seeds"]
    return printable(row.method) + (f" ({', '.join(notes)})" if notes else "")


def variant_label(played: Row | ResultSummary) -> str:
    """Return the variant that was played with its own settings, or "" for the paper's model."""
    settings = ", ".join(f"{name}={value}" for name, value in (played.own_settings or {}).items())
    return f"{played.env_class} ({settings})" if settings else played.env_class or ""


def group(row: Row | Standing) -> str:
    """Return the heading under which a method stands in the overall table."""
    return "With foresight" if row.foresight else "Causal"


def _ways(row: Row | Standing) -> list[str]:
    """Return how a method was played, apart from the shield, which the column `Help` shows."""
    ways = {row.actions: row.actions != "raw", "per device": row.per_device, "wrapped": row.wrapped}
    return [way for way, used in ways.items() if used]


def _sees(row: Row) -> str:
    words = ["foresight" if row.foresight else "causal", *_ways(row)]
    return ", ".join([*words, "sealed"] if row.sealed else words)


def _shown(value: float | None, layout: str, scale: float = 1) -> str:
    return "–" if value is None else format(value * scale, layout)


def _number(title: str, name: str, layout: str, scale: float = 1) -> Column:
    return Column(title, lambda r: _shown(vars(r)[name], layout, scale), lambda r: vars(r)[name])


def _with_ends(mean: float | None, ends: Interval | None, layout: str, scale: float = 1) -> str:
    """Return a mean with its interval in brackets."""
    if ends is None:
        return _shown(mean, layout, scale)
    middle, low, high = (_shown(value, layout, scale) for value in (mean, *ends))
    return f"{middle} [{low}, {high}]"


def _within(title: str, name: str, layout: str, scale: float = 1) -> Column:
    """Return the column of a field that has an interval, in the field `<name>_ci`."""

    def text(row: Row | Standing) -> str:
        return _with_ends(vars(row)[name], vars(row)[f"{name}_ci"], layout, scale)

    return Column(title, text, lambda row: vars(row)[name])


def _suite(name: str) -> Column:
    return Column(name, lambda s: _shown(s.suites[name], ".3f"), lambda s: s.suites[name])


def _suite_within(name: str) -> Column:
    return _suite(name)._replace(
        title=f"{name} [95%]", text=lambda s: _with_ends(s.suites[name], s.suites_ci[name], ".3f")
    )


def suites_side_by_side(suites: Sequence[str]) -> tuple[Column, ...]:
    """Return the columns for standings on some suites, with intervals if there is room."""
    return (
        _METHOD,
        _HELP,
        *map(_suite_within if len(suites) <= _ROOM_FOR_INTERVALS else _suite, suites),
    )


def columns_for(rows: Sequence[Row]) -> list[Column]:
    """Return the columns of `COLUMNS` that these rows fill, and those of a variant's objective."""
    *columns, difference = COLUMNS
    first = rows[0]
    if first.score is None:
        columns = [one for one in columns if one not in (_RANK, _SCORE, _GAP)]
    own_objective = any(row.objective != row.delay_s for row in rows)
    if own_objective:
        columns.insert(columns.index(_DELAY), _number("Objective", "objective", ".4g"))
    if first.difference is not None:
        columns.append(difference)
    elif first.score is None and first.compared_with and len(rows) > 1:
        other = printable(first.compared_with)
        if own_objective:
            columns.append(_within(f"Objective − {other}", "objective_difference", "+z.3g"))
        else:
            columns.append(_within(f"Delay − {other} (ms)", "objective_difference", "+z.1f", 1000))
    return columns


def measure_columns(rows: Sequence[Row]) -> dict[str, Column]:
    """Return the columns that a table for a paper can add, by the names of the rows' fields."""
    own = dict.fromkeys(name for row in rows for name in row.measures)
    return _MEASURES | {name: _own_measure(name) for name in own if name not in _MEASURES}


def _own_measure(name: str) -> Column:
    def value(row: Row) -> float | None:
        return row.measures.get(name)

    return Column(printable(name), lambda row: _shown(value(row), ".4g"), value)


def rank_text(rank: tuple[int, int] | None) -> str:
    """Return a range of ranks as `3` or `3–4`."""
    return "–".join(map(str, sorted(set(rank)))) if rank else "–"


_RANK = Column("Rank", lambda r: rank_text(r.rank), lambda r: r.rank and sum(r.rank))
_METHOD = Column("Method", _noted, _noted, numeric=False)
_HELP = Column("Help", lambda r: r.help, lambda r: HELP.index(r.help), numeric=False)
_FEASIBLE = Column(
    "Feasible", lambda r: f"{r.feasible:.1%}".replace(".0%", "%"), lambda r: r.feasible
)
_DELAY = _number("Delay (ms)", "delay_s", ".1f", 1000)
_DECISION = _number("ms/decision", "decision_s", ".3g", 1000)
_SCORE = _within("Score [95%]", "score", ".3f")
_GAP = _number("Gap", "gap", "z.1%")
_MEASURES = {
    "iqm": _number("IQM", "iqm", ".3f"),
    "feasible": _FEASIBLE,
    "delay_s": _DELAY,
    "energy_j": _number("Energy (mJ)", "energy_j", "#.4g", 1000),
    "age_slots": _number("Age (slots)", "age_slots", ".2f"),
    "peak_age_slots": _number("Peak age (slots)", "peak_age_slots", ".1f"),
    "fairness": _number("Fairness", "fairness", ".3f"),
    "silent": _number("Silent", "silent", ".1%"),
    "decision_s": _DECISION,
    "gap": _GAP,
}

COLUMNS = (
    _RANK,
    Column("Method", label, label, numeric=False),
    Column("Sees", _sees, _sees, numeric=False),
    _HELP,
    _SCORE,
    _FEASIBLE,
    _GAP,
    _DELAY,
    _number("s/episode", "seconds", ".3g"),
    _within(f"Score − {EXPERT}", "difference", "+z.3f"),
)
INDICATORS = (_RANK, _METHOD, _HELP, *(one for one in _MEASURES.values() if one is not _GAP))
SCORE_ALONE = (_METHOD, _HELP, _SCORE)
_LEADING = (_RANK, _METHOD, _HELP, _within("Overall [95%]", "score", ".3f"))
OVERALL = (*_LEADING, _MEASURES["iqm"], *map(_suite, SIZES))
OVERALL_IN_FULL = (*_LEADING, _within("IQM [95%]", "iqm", ".3f"), *map(_suite, SIZES), _DECISION)
