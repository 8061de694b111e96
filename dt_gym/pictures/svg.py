"""A pair of axes written directly as SVG, for the leaderboard's page alone.

Every other picture is Matplotlib's. The page has 17 plots, for which Matplotlib needs about 80
times as long as this file does, and longer than all the rest of `dt-gym leaderboard`. They are
also read on a screen, in the browser's fonts, and never printed in a paper.
"""

import math
from collections.abc import Sequence
from typing import Any
from xml.etree import ElementTree

WIDTH, HEIGHT = 420, 330
LEFT, RIGHT, TOP, BOTTOM = 50, 412, 6, 290


class Axis:
    """A scale that covers some values with a margin, from one pixel to another."""

    def __init__(
        self, values: Sequence[float], pixels: tuple[int, int], log: bool, margin: float
    ) -> None:
        self._log, self._pixels = log, pixels
        ends = [self._scaled(value) for value in values] or [0, 1]
        low, high = min(ends), max(ends)
        # A logarithmic axis spans a decade, so that it has a tick.
        least = 1 if log else abs(high) / 100 or 1
        room = margin * (high - low) + max(least - (high - low), 0) / 2
        self._low, self._high = low - room, high + room

    def __call__(self, value: float) -> float:
        """Return the pixel of a value."""
        share = (self._scaled(value) - self._low) / (self._high - self._low)
        return self._pixels[0] + share * (self._pixels[1] - self._pixels[0])

    def ticks(self) -> list[float]:
        """Return up to eight round values."""
        rough = (self._high - self._low) / 7
        decade = 10.0 ** math.floor(math.log10(rough))
        step = next(decade * factor for factor in (1, 2, 5, 10) if decade * factor >= rough)
        step = max(step, 1) if self._log else step
        first, last = math.ceil(self._low / step - 1e-9), math.floor(self._high / step + 1e-9)
        return [10 ** (n * step) if self._log else n * step for n in range(first, last + 1)]

    def _scaled(self, value: float) -> float:
        return math.log10(value) if self._log else value


class Plot:
    """A frame with a grid and labels, to which shapes are added in pixels."""

    def __init__(
        self,
        xs: Sequence[float],
        ys: Sequence[float],
        labels: tuple[str, str],
        log_x: bool = False,
        margin: float = 0.09,
    ) -> None:
        self.x = Axis(xs, (LEFT, RIGHT), log_x, margin)
        self.y = Axis(ys, (BOTTOM, TOP), False, margin)
        self._root = ElementTree.Element(
            "svg",
            xmlns="http://www.w3.org/2000/svg",
            viewBox=f"0 0 {WIDTH} {HEIGHT}",
            style="font: 12px system-ui, sans-serif; fill: #1c2430; text-anchor: middle",
        )
        for tick in self.x.ticks():
            self.line([(self.x(tick), TOP), (self.x(tick), BOTTOM)], "#e3e7ec")
            self.add("text", f"{tick:g}", x=self.x(tick), y=BOTTOM + 15)
        for tick in self.y.ticks():
            self.line([(LEFT, self.y(tick)), (RIGHT, self.y(tick))], "#e3e7ec")
            self.add("text", f"{tick:g}", x=LEFT - 4, y=self.y(tick) + 4, text_anchor="end")
        self.line([(LEFT, TOP), (LEFT, BOTTOM), (RIGHT, BOTTOM)], "#566070")
        self.add("text", labels[0], x=(LEFT + RIGHT) / 2, y=HEIGHT - 6)
        self.add("text", labels[1], x=-(TOP + BOTTOM) / 2, y=11, transform="rotate(-90)")

    def add(self, tag: str, text: str | None = None, **attributes: Any) -> None:
        """Add an element; `_` in the name of an attribute stands for `-`."""
        written = {
            name.replace("_", "-"): f"{value:.1f}" if isinstance(value, float) else str(value)
            for name, value in attributes.items()
        }
        ElementTree.SubElement(self._root, tag, written).text = text

    def line(self, points: Sequence[tuple[float, float]], colour: str, **style: Any) -> None:
        """Add a line through some pixels."""
        through = " ".join(f"{x:.1f},{y:.1f}" for x, y in points)
        self.add("polyline", points=through, fill="none", stroke=colour, **style)

    def svg(self) -> bytes:
        """Return the file's content."""
        return bytes(ElementTree.tostring(self._root))
