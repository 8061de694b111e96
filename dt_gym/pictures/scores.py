"""Score against time, with a numbered mark for each method."""

import io
from collections.abc import Sequence
from typing import NamedTuple

from matplotlib import rc_context
from matplotlib.figure import Figure
from matplotlib.ticker import FormatStrFormatter, NullFormatter

COLOURS = {"foresight": "#b45309", "causal": "#0f62b5"}
_SHORTEST_S = 1e-6
_NUMBER = {"color": "white", "size": 8, "weight": "bold", "horizontalalignment": "center"}


class Mark(NamedTuple):
    """One method."""

    seconds: float
    score: float
    interval: tuple[float, float]
    foresight: bool


def draw_scores(marks: Sequence[Mark]) -> bytes:
    """Return the plot as SVG. Marks carry their place from 1, as names would cover each other."""
    figure = Figure(figsize=(5.2, 4.2))
    axes = figure.add_axes((0.12, 0.13, 0.86, 0.85))
    for place, mark in enumerate(marks, 1):
        at, layer = (max(mark.seconds, _SHORTEST_S), mark.score), 3 + 1 / place
        colour = COLOURS["foresight" if mark.foresight else "causal"]
        shape, size = ("s", 12) if mark.foresight else ("o", 13.5)
        axes.vlines(at[0], *mark.interval, color=colour, linewidth=1)
        axes.plot(*at, shape, ms=size, color=colour, mec="white", mew=0.6, zorder=layer)
        axes.text(*at, str(place), _NUMBER, verticalalignment="center_baseline", zorder=layer)
    axes.set(xscale="log", xlabel="seconds an episode", ylabel="score")
    axes.xaxis.set(major_formatter=FormatStrFormatter("%g"), minor_formatter=NullFormatter())
    axes.margins(0.07)
    axes.grid(alpha=0.3)
    buffer = io.BytesIO()
    # With a fixed salt and no date, the same results give the same page.
    with rc_context({"svg.hashsalt": "dt-gym"}):
        figure.savefig(buffer, format="svg", metadata={"Date": None})
    return buffer.getvalue()
