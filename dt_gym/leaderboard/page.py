"""The leaderboard as one self-contained HTML page, and the files in other formats beside it."""

import base64
import tomllib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from jinja2 import Environment, FileSystemLoader, StrictUndefined

from .. import __version__
from ..benchmark.rows import HELP, Row, zero_scores
from ..benchmark.suites import SIZES, frozen_suite
from ..console import printable
from ..files import finite, write_json, write_text
from ..pictures import scores
from . import columns
from .latex import Names, as_latex, chosen
from .overall import LEVELS, Boards, Standing, standings
from .tables import as_csv, as_markdown, csv_text, flat, row_notes, sections

_DATA = Path(__file__).parent / "data"
_LOWEST_LEVEL = 0.5
"""The score at which the plots of performance profiles start."""


def as_json(boards: Boards, overall: Sequence[Standing] | None = None) -> dict[str, Any]:
    """Return each suite's version, hash and rows, and the standings across the suites.

    Sealed runs and variants stand apart from the suites.
    """
    content: dict[str, Any] = {"suites": {}, "sealed": {}, "variants": {}}
    for name, rows in boards.items():
        part = content[
            "variants" if rows[0].env_class else "sealed" if rows[0].sealed else "suites"
        ]
        part[name] = _about(name, rows) | {"rows": [dict(vars(row)) for row in rows]}
    overall = standings(boards) if overall is None else overall
    return content | {
        "overall": [dict(vars(standing)) for standing in overall],
        "profile_levels": LEVELS.tolist(),
    }


def as_html(boards: Boards, overall: Sequence[Standing] | None = None) -> str:
    """Return the page. Give the boards' `standings` if they are at hand."""
    overall = standings(boards) if overall is None else overall
    ranked = [standing for standing in overall if standing.rank]
    loader = FileSystemLoader(_DATA)
    environment = Environment(loader=loader, autoescape=True, undefined=StrictUndefined)
    environment.filters["source"] = _source
    return environment.get_template("page.html").render(
        overall=overall,
        ranked=ranked,
        speed=_speed,
        freshness=_freshness,
        profiles=[(heading, part, _profiles(part)) for heading, part in sections(ranked)],
        suites=[(name, _about(name, rows), rows, _remarks(rows)) for name, rows in boards.items()],
        built_in=_built_in(boards),
        any_own=any(row.own for rows in boards.values() for row in rows),
        helps=HELP,
        sections=sections,
        row_notes=row_notes,
        columns=columns,
        colours=scores.COLOURS,
        line_style=scores.line_style,
        version=__version__,
    )


def write_all(
    boards: Boards,
    folder: Path,
    overall: Sequence[Standing] | None = None,
    methods: Names = None,
    suites: Names = None,
) -> Path:
    """Write every format into a folder, and return the page's path.

    `methods` and `suites` limit the LaTeX tables.
    """
    overall = standings(boards) if overall is None else overall
    whole = methods is None and suites is None
    latex = as_latex(boards, overall) if whole else as_latex(chosen(boards, methods, suites))
    write_json(folder / "leaderboard.json", finite(as_json(boards, overall)))
    write_text(folder / "leaderboard.csv", as_csv(boards))
    write_text(folder / "overall.csv", csv_text(map(flat, overall)))
    write_text(folder / "leaderboard.md", as_markdown(boards, overall))
    write_text(folder / "leaderboard.tex", latex)
    write_text(folder / "index.html", as_html(boards, overall))
    return folder / "index.html"


def _about(name: str, rows: Sequence[Row]) -> dict[str, Any]:
    if name not in SIZES:
        return {"version": None, "hash": rows[0].suite_hash}
    return {"version": frozen_suite(name).version, "hash": frozen_suite(name).hash}


def _built_in(boards: Boards) -> dict[str, str]:
    """Return a line on what each shipped method of the boards is."""
    shipped = {row.method for rows in boards.values() for row in rows if not row.own}
    lines = tomllib.loads((_DATA / "methods.toml").read_text(encoding="utf-8"))
    return {method: line for method, line in lines.items() if method in shipped}


def _source(svg: bytes) -> str:
    """Return a picture as an address that holds it, so that the page needs no other file."""
    return "data:image/svg+xml;base64," + base64.b64encode(svg).decode()


def _speed(rows: Sequence[Any]) -> bytes:
    """Plot the score against the time for a decision."""
    points = [
        scores.Point(place, 1000 * row.decision_s, row.score, row.foresight, row.score_ci)
        for place, row in enumerate(rows, 1)
        if row.decision_s
    ]
    return scores.draw_points(points, "ms a decision", "score", log_x=True)


def _freshness(rows: Sequence[Row]) -> bytes:
    """Plot the delay against the age of information."""
    points = [
        scores.Point(place, r.age_slots, 1000 * r.delay_s, r.foresight, hollow=r.feasible < 1)
        for place, r in enumerate(rows, 1)
        if r.age_slots is not None and r.delay_s is not None
    ]
    return scores.draw_points(points, "mean age (slots)", "delay (ms)")


def _profiles(ranked: Sequence[Standing]) -> bytes:
    start = int(LEVELS.searchsorted(_LOWEST_LEVEL))
    shares = [standing.profile[start:] for standing in ranked if standing.profile]
    return scores.draw_profiles(LEVELS[start:].tolist(), shares)


def _remarks(rows: Sequence[Row]) -> list[tuple[str, str]]:
    """Return what the table has no column for, each with the name of its method."""
    remarks = []
    for row in rows:
        limits = {"an episode": row.time_limit_s, "a decision": row.step_limit_s}
        texts = [f"limited to {limit:g} s {what}" for what, limit in limits.items() if limit]
        remarks += [(columns.full_label(row), printable(t)) for t in (*texts, *zero_scores(row))]
    return remarks
