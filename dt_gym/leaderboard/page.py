"""The leaderboard as one HTML page that needs nothing else, and beside it in every format."""

import base64
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from jinja2 import Environment, FileSystemLoader, StrictUndefined

from .. import __version__
from ..benchmark.rows import Row
from ..benchmark.suites import frozen_suite
from ..console import printable
from ..files import write_json, write_text
from ..pictures.scores import COLOURS, Mark, draw_scores
from .tables import COLUMNS, Boards, as_csv, as_latex, as_markdown, label, zero_scores


def as_json(boards: Boards) -> dict[str, Any]:
    """Return each suite's version, hash and rows."""
    suites = {name: frozen_suite(name) for name in boards}
    return {
        "suites": {
            name: {"version": s.version, "hash": s.hash, "rows": list(map(asdict, boards[name]))}
            for name, s in suites.items()
        }
    }


def as_html(boards: Boards) -> str:
    """Return the page."""
    loader = FileSystemLoader(Path(__file__).parent / "data")
    environment = Environment(loader=loader, autoescape=True, undefined=StrictUndefined)
    suites = [
        (frozen_suite(name), rows, _remarks(rows), _plot(rows)) for name, rows in boards.items()
    ]
    template = environment.get_template("page.html")
    return template.render(
        suites=suites, columns=COLUMNS, label=label, colours=COLOURS, version=__version__
    )


def write_all(boards: Boards, folder: Path) -> Path:
    """Write every format into a folder, and return the page's path."""
    write_json(folder / "leaderboard.json", as_json(boards))
    for suffix, convert in (("csv", as_csv), ("md", as_markdown), ("tex", as_latex)):
        write_text(folder / f"leaderboard.{suffix}", convert(boards))
    write_text(folder / "index.html", as_html(boards))
    return folder / "index.html"


def _plot(rows: Sequence[Row]) -> str:
    marks = [Mark(row.seconds, row.score, row.score_ci, row.foresight) for row in rows]
    return base64.b64encode(draw_scores(marks)).decode()


def _remarks(rows: Sequence[Row]) -> list[tuple[str, str]]:
    """Return what the table has no column for, each with the name of its method."""
    remarks = []
    for row in rows:
        texts = (
            [] if row.time_limit_s is None else [f"limited to {row.time_limit_s:g} s an episode"]
        )
        remarks += [(label(row), printable(text)) for text in (*texts, *zero_scores(row))]
    return remarks
