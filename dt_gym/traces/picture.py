"""Draws a trace's received power over time."""

from pathlib import Path

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure

from ..console import printable
from ..pictures.style import save_figure
from .reader import Trace
from .windows import training_rows

MAX_DEVICES_SHOWN = 20
_MAX_POINTS = 5000


def draw_trace(trace: Trace, path: Path) -> None:
    """Draw the first devices after resampling, with the evaluation part shaded."""
    figure = Figure(figsize=(9, 4.8), layout="constrained")
    axes, grid = figure.subplots(), trace.grid
    axes.set_prop_cycle(color=colormaps["tab20"]([*range(0, 20, 2), *range(1, 20, 2)]))
    rows = np.arange(0, len(grid.steps), len(grid.steps) // _MAX_POINTS + 1)
    time_s = grid.steps * grid.step_s
    dbm = 10 * np.log10(grid.power_mw[rows, :MAX_DEVICES_SHOWN])
    lines = axes.plot(time_s[rows], dbm, linewidth=0.8)
    border_s = time_s[min(training_rows(trace), len(time_s) - 1)]
    shade = axes.axvspan(border_s, time_s[-1], color="0.92", zorder=0)
    names = [printable(device.name) for device in trace.devices[: len(lines)]]
    legend = figure.legend(
        [*lines, shade], [*names, "evaluation"], loc="outside right upper", fontsize=8
    )
    for text in (*legend.get_texts(), axes.set_title(printable(trace.path.name))):
        text.set_parse_math(False)
    sent = " if 0 dBm is sent" if trace.is_channel else ""
    axes.set(xlabel="time (s)", ylabel=f"received power (dBm){sent}")
    save_figure(figure, path)
