"""The leaderboard's plots, as SVG. Methods are numbered, as their names would cover each other."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from .svg import BOTTOM, LEFT, RIGHT, TOP, Plot

COLOURS = {"foresight": "#b45309", "causal": "#0f62b5"}
_LINES = ("#0f62b5", "#c2410c", "#15803d", "#7e22ce", "#b8860b", "#1c2430")
_DASHES = ("none", "6 3", "2 2")
_SHORTEST_S = 1e-6
_RADIUS = 8
Pixel = tuple[float, float]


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
    """Return score against seconds an episode. Marks carry their place from 1."""
    points = [
        Point(place, max(mark.seconds, _SHORTEST_S), mark.score, mark.foresight, mark.interval)
        for place, mark in enumerate(marks, 1)
    ]
    return draw_points(points, "seconds an episode", "score", log_x=True)


def draw_points(points: Sequence[Point], x_label: str, y_label: str, log_x: bool = False) -> bytes:
    """Return a dot for each point, with its number beside it where that covers nothing."""
    heights = [y for point in points for y in point.interval or (point.y,)]
    plot = Plot([point.x for point in points], heights, (x_label, y_label), log_x)
    dots = [(plot.x(point.x), plot.y(point.y)) for point in points]
    badges: list[Pixel] = []
    for point, dot in zip(points, dots, strict=True):
        colour = COLOURS["foresight" if point.foresight else "causal"]
        badges.append(_free_place(dot, dots, badges))
        plot.line([dot, badges[-1]], colour, opacity=0.4)
        plot.line([(dot[0], plot.y(end)) for end in point.interval or ()], colour)
        plot.add("circle", cx=dot[0], cy=dot[1], r=2.5, fill=colour)
    for point, (x, y) in zip(points, badges, strict=True):
        colour = COLOURS["foresight" if point.foresight else "causal"]
        fill, ink = ("white", colour) if point.hollow else (colour, "white")
        size = {"width": 2 * _RADIUS, "height": 2 * _RADIUS, "rx": _RADIUS * (not point.foresight)}
        plot.add("rect", None, x=x - _RADIUS, y=y - _RADIUS, **size, fill=fill, stroke=colour)
        plot.add("text", str(point.number), x=x, y=y + 3.5, fill=ink, font_size=10, font_weight=700)
    return plot.svg()


def _free_place(dot: Pixel, dots: Sequence[Pixel], badges: Sequence[Pixel]) -> Pixel:
    for reach in range(2 * _RADIUS, 12 * _RADIUS, _RADIUS):
        for turn in range(12):
            angle = (turn - 1) * math.pi / 6
            x, y = place = dot[0] + reach * math.cos(angle), dot[1] + reach * math.sin(angle)
            if (
                LEFT + _RADIUS < x < RIGHT - _RADIUS
                and TOP + _RADIUS < y < BOTTOM - _RADIUS
                and all(math.dist(place, other) > 2.5 * _RADIUS for other in badges)
                and all(math.dist(place, other) > 1.7 * _RADIUS for other in dots)
            ):
                return place
    return dot


def line_style(place: int) -> tuple[str, str]:
    """Return the colour and the dashes of a profile, counted from 0."""
    return _LINES[place % len(_LINES)], _DASHES[place // len(_LINES) % len(_DASHES)]


def draw_profiles(levels: Sequence[float], shares: Sequence[Sequence[float]]) -> bytes:
    """Return each method's share of episodes that score at least a level."""
    plot = Plot(
        levels, (0, 1), ("score", "share of episodes with at least this score"), margin=0.02
    )
    for place, own in enumerate(shares):
        colour, dashes = line_style(place)
        through = [(plot.x(x), plot.y(y)) for x, y in zip(levels, own, strict=True)]
        plot.line(through, colour, stroke_width=1.6, stroke_dasharray=dashes)
    return plot.svg()
