"""The plots of the leaderboard's page, as SVG.

Methods are numbered in them, as their names would cover each other.
"""

import io
import math
from collections.abc import Sequence
from typing import NamedTuple

from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

COLOURS = {"foresight": "#b45309", "causal": "#0f62b5"}
_LINE_COLOURS = ("#0f62b5", "#c2410c", "#15803d", "#7e22ce", "#b8860b", "#1c2430")
_DASHES = ((), (6, 3), (2, 2))
_LINE_WIDTH_PT = 1.6
_SHORTEST_S = 1e-6
_SIZE_PT = (420, 330)
_RADIUS_PT = 8
"""The radius of the badge that holds a method's number."""
Place = tuple[float, float]
"""A position in the picture, in points."""


class Mark(NamedTuple):
    """One method's time and score."""

    seconds: float
    score: float
    interval: tuple[float, float]
    foresight: bool


class Point(NamedTuple):
    """One method on any two axes, with the interval of `y`."""

    number: int
    x: float
    y: float
    foresight: bool
    interval: tuple[float, float] | None = None
    hollow: bool = False


def draw_scores(marks: Sequence[Mark]) -> bytes:
    """Return score against seconds an episode. The marks are numbered from 1."""
    points = [
        Point(place, max(mark.seconds, _SHORTEST_S), mark.score, mark.foresight, mark.interval)
        for place, mark in enumerate(marks, 1)
    ]
    return draw_points(points, "seconds an episode", "score", log_x=True)


def draw_points(points: Sequence[Point], x_label: str, y_label: str, log_x: bool = False) -> bytes:
    """Return the SVG of `plot_points`."""
    return _as_svg(plot_points(points, x_label, y_label, log_x))


def plot_points(points: Sequence[Point], x_label: str, y_label: str, log_x: bool = False) -> Axes:
    """Draw a dot for each point, and beside it a badge with its number that covers nothing."""
    axes = _new_axes(x_label, y_label, margin=0.09)
    if not points:
        return axes
    xs, ys = [point.x for point in points], [point.y for point in points]
    colours = [COLOURS["foresight" if point.foresight else "causal"] for point in points]
    if log_x:
        axes.set_xscale("log")
        axes.xaxis.set_major_formatter("{x:g}")
        axes.xaxis.set_minor_locator(NullLocator())
        axes.set_xlim(min(xs) / 3.2, max(xs) * 3.2)  # Over a factor of ten, so there is a tick.
    axes.scatter(xs, ys, 25, colours, linewidths=0)
    lows, highs = zip(*(point.interval or (point.y, point.y) for point in points), strict=True)
    axes.vlines(xs, lows, highs, colours, linewidth=1)
    axes.autoscale_view()
    axes.set_autoscale_on(False)

    dots = [(x, y) for x, y in axes.transData.transform(list(zip(xs, ys, strict=True)))]
    badges: list[Place] = []
    for point, dot, colour in zip(points, dots, colours, strict=True):
        badges.append(_free_place(axes, dot, dots, badges))
        x, y = axes.transData.inverted().transform(badges[-1])
        fill, ink = ("white", colour) if point.hollow else (colour, "white")
        axes.plot([point.x, x], [point.y, y], color=colour, alpha=0.4, linewidth=1, zorder=1)
        shape = "s" if point.foresight else "o"
        axes.plot(x, y, shape, color=colour, markerfacecolor=fill, markersize=2 * _RADIUS_PT)
        number = str(point.number)
        axes.text(x, y, number, color=ink, size=9, weight="bold", ha="center", va="center_baseline")
    return axes


def _free_place(axes: Axes, dot: Place, dots: Sequence[Place], badges: Sequence[Place]) -> Place:
    """Search in widening circles around a dot for a place that no dot or badge is near."""
    inside = axes.bbox.padded(-_RADIUS_PT)
    for reach in range(2 * _RADIUS_PT, 12 * _RADIUS_PT, _RADIUS_PT):
        for turn in range(12):
            angle = (turn + 1) * math.pi / 6
            place = dot[0] + reach * math.cos(angle), dot[1] + reach * math.sin(angle)
            if (
                inside.contains(*place)
                and all(math.dist(place, other) > 2.5 * _RADIUS_PT for other in badges)
                and all(math.dist(place, other) > 1.7 * _RADIUS_PT for other in dots)
            ):
                return place
    return dot


def draw_profiles(levels: Sequence[float], shares: Sequence[Sequence[float]]) -> bytes:
    """Return each method's share of episodes that score at least a level."""
    axes = _new_axes("score", "share of episodes with at least this score", margin=0.02)
    for place, own in enumerate(shares):
        colour, dashes = _colour_and_dashes(place)
        pattern = [length / _LINE_WIDTH_PT for length in dashes]
        axes.plot(levels, own, color=colour, linewidth=_LINE_WIDTH_PT, dashes=pattern)
    axes.set_ylim(-0.02, 1.02)
    return _as_svg(axes)


def line_style(place: int) -> tuple[str, str]:
    """Return the colour and dashes of a profile, counted from 0, for the legend on the page."""
    colour, dashes = _colour_and_dashes(place)
    return colour, " ".join(map(str, dashes)) or "none"


def _colour_and_dashes(place: int) -> tuple[str, tuple[int, ...]]:
    turn, colour = divmod(place, len(_LINE_COLOURS))
    return _LINE_COLOURS[colour], _DASHES[turn % len(_DASHES)]


def _new_axes(x_label: str, y_label: str, margin: float) -> Axes:
    """Return axes at a fixed place in a figure whose pixels are points."""
    figure = Figure((_SIZE_PT[0] / 72, _SIZE_PT[1] / 72), dpi=72)
    figure.set_layout_engine("none")
    axes = figure.add_axes((0.135, 0.125, 0.845, 0.855), xmargin=margin, ymargin=margin)
    axes.set_xlabel(x_label, size=12)
    axes.set_ylabel(y_label, size=12)
    axes.tick_params(labelsize=11, length=0)
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(color="#e3e7ec")
    axes.set_axisbelow(True)
    return axes


def _as_svg(axes: Axes) -> bytes:
    """Return the picture, with no date or random name in it: equal results give an equal page."""
    figure, file = axes.get_figure(), io.BytesIO()
    assert isinstance(figure, Figure)
    with rc_context({"svg.hashsalt": "dt-gym", "savefig.bbox": "standard"}):
        figure.savefig(file, format="svg", metadata={"Date": None, "Creator": None})
    return file.getvalue()
