"""The leaderboard as one HTML page that needs nothing else, and beside it in every format."""

import base64
import io
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from jinja2 import Environment, FileSystemLoader, StrictUndefined
from matplotlib.figure import Figure

from .. import __version__
from ..files import write_json, write_text
from .rows import Row
from .suites import frozen_suite
from .tables import COLUMNS, Boards, as_csv, as_latex, as_markdown, label

_STYLES = {True: ("foresight", "s", "#b45309"), False: ("causal", "o", "#0f62b5")}
_LABEL_LENGTH = 22
_LABEL_SPACING = 0.055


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
    suites = [(frozen_suite(name), rows, _plot(rows)) for name, rows in boards.items()]
    template = environment.get_template("page.html")
    return template.render(suites=suites, columns=COLUMNS, version=__version__)


def write_all(boards: Boards, folder: Path) -> Path:
    """Write every format into a folder, and return the page's path."""
    write_json(folder / "leaderboard.json", as_json(boards))
    for suffix, convert in (("csv", as_csv), ("md", as_markdown), ("tex", as_latex)):
        write_text(folder / f"leaderboard.{suffix}", convert(boards))
    write_text(folder / "index.html", as_html(boards))
    return folder / "index.html"


def _plot(rows: Sequence[Row]) -> str:
    """Return score against time as base64 SVG, with the names in rank order down the right."""
    figure = Figure(figsize=(5.4, 3.6), layout="constrained")
    axes = figure.subplots()
    for foresight, (kind, marker, colour) in _STYLES.items():
        own = [row for row in rows if row.foresight == foresight]
        times = [max(row.seconds, 1e-6) for row in own]
        lows, highs = ([row.score_ci[end] for row in own] for end in (0, 1))
        axes.vlines(times, lows, highs, color=colour, linewidth=1)
        axes.plot(times, [row.score for row in own], marker, color=colour, label=kind, markersize=5)
    axes.set(xscale="log", xlabel="seconds an episode", ylabel="score")
    axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=2, frameon=False)
    low, high = axes.get_ylim()
    spacing, height = min(_LABEL_SPACING, 1 / len(rows)), 2.0
    for place, row in enumerate(rows):
        wanted = max((row.score - low) / (high - low), (len(rows) - 1 - place) * spacing)
        height, name = min(wanted, height - spacing), label(row)
        axes.annotate(
            name if len(name) <= _LABEL_LENGTH else name[: _LABEL_LENGTH - 1] + "…",
            (max(row.seconds, 1e-6), row.score),
            (1.03, height),
            textcoords="axes fraction",
            arrowprops={"arrowstyle": "-", "color": "0.8", "linewidth": 0.6, "relpos": (0, 0.5)},
            color=_STYLES[row.foresight][2],
            va="center",
            parse_math=False,
            zorder=1,
        )
    buffer = io.BytesIO()
    figure.savefig(buffer, format="svg", metadata={"Date": None})
    return base64.b64encode(buffer.getvalue()).decode()
