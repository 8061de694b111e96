"""Learning curves."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from .saving import save_figure
from .style import PaperFigure, line_styles

_PANELS = (
    ("gap", 100, "gap to the\nbound (%)"),
    ("feasible", 100, "feasible (%)"),
    ("return", 1, "return"),
)
_PANELS_BY_KIND = (("price_", 1, "price"), ("failures_", 100, "failures in\ntraining (%)"))


def draw_run(points: Sequence[Mapping[str, Any]]) -> PaperFigure:
    """Draw one run's validations, and each kind of limit's price and failures if it has them."""
    keys = list(dict.fromkeys(key for point in points for key in point))
    by_kind = [panel for panel in _PANELS_BY_KIND if any(k.startswith(panel[0]) for k in keys)]
    panels = [*_PANELS, *by_kind]
    figure = PaperFigure(height_in=0.3 + len(panels))
    steps, lines = [point["steps"] for point in points], {}
    styles = line_styles(
        ["", *(k.partition("_")[2] for k in keys if k.startswith(("price_", "failures_")))]
    )
    for axes, (name, scale, label) in zip(
        figure.subplots(len(panels), sharex=True), panels, strict=True
    ):
        for key in (k for k in keys if k == name or (name.endswith("_") and k.startswith(name))):
            kind = key.removeprefix(name)
            values = scale * np.array([point.get(key) for point in points], float)
            (lines[kind],) = axes.plot(steps, values, **styles[kind])
        axes.set_ylabel(label)
    axes.set_xlabel("environment steps")
    if kinds := list(filter(None, lines)):
        figure.add_legend([lines[kind] for kind in kinds], kinds)
    return figure


def draw_curve(history: Sequence[Mapping[str, Any]], path: Path) -> None:
    """Write the figure of `draw_run`."""
    save_figure(draw_run(history), path)
