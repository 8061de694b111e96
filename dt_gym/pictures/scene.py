"""What `render` shows of a slot: who transmits, each backlog and energy left, and accuracy."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray

from ..console import note
from ..model.channel import distance_m
from ..model.fields import Floats
from ..model.instance import Instance

SIZE_INCHES = (8, 4.48)
_SENDS, _IDLE, _LOST, _KEPT = "#0f62b5", "#aab2bd", "#c2410c", "#15803d"
_TRAIL = "#6b7280"
_MAX_LABELLED = 20
_GOLDEN_ANGLE = 2.39996

Scene = tuple[Instance, int, dict[str, Any], Floats, bool]
"""The arguments of `draw_scene`, after the figure."""


def frame(scene: Scene) -> NDArray[np.uint8]:
    """Return a scene as an RGB array."""
    canvas = FigureCanvasAgg(Figure(SIZE_INCHES, dpi=100))
    draw_scene(canvas.figure, *scene)
    canvas.draw()
    return np.array(canvas.buffer_rgba())[..., :3].copy()


class Window:
    """A Matplotlib window. Where there is no display it says so, and shows nothing."""

    def __init__(self) -> None:
        from matplotlib import pyplot

        self._pyplot: Any = pyplot
        self._figure = pyplot.figure(figsize=SIZE_INCHES)
        self._visible = bool(self._figure.canvas.required_interactive_framework)
        if not self._visible:
            note('Matplotlib can open no window here; use render_mode="rgb_array"')

    def show(self, scene: Scene, seconds: float) -> None:
        """Show the latest slot for a while."""
        draw_scene(self._figure, *scene)
        if self._visible:
            self._pyplot.pause(seconds)

    def close(self) -> None:
        """Close the window."""
        self._pyplot.close(self._figure)


def draw_scene(
    figure: Figure, instance: Instance, slot: int, devices: Any, accuracy: Floats, feasible: bool
) -> None:
    """Draw the state after `slot` slots. `devices` has each device's state by name."""
    figure.clear()
    spacing = {
        "left": 0.08,
        "right": 0.98,
        "top": 0.9,
        "bottom": 0.11,
        "hspace": 0.75,
        "wspace": 0.28,
    }
    panels = figure.subplot_mosaic("MB;ME;MA", gridspec_kw=spacing)
    sends = devices["airtime_s"] > 0
    colours = np.where(sends, np.where(devices["arrived"], _SENDS, _LOST), _IDLE)
    track = _positions(instance).reshape(-1, instance.devices, 2)
    _draw_map(panels["M"], track, slot, devices["scheduled"], sends, colours)

    number = np.arange(instance.devices) + 1
    # The backlog already includes the next slot's arrivals, which are taken out again.
    arriving = instance.arrival_bits[slot] if 0 < slot < instance.slots else 0
    panels["B"].bar(number, (devices["backlog_bits"] - arriving) / 1e6, color=colours)
    panels["B"].set_ylim(0, instance.generated_bits[-1].max() / 1e6 or 1)
    panels["E"].bar(
        number, 100 * (1 - devices["spent_j"] / instance.energy_j).clip(0), color=colours
    )
    panels["E"].set_ylim(0, 100)
    slots = np.arange(instance.slots) + 1
    panels["A"].plot(slots, instance.accuracy, "_--", color="black", linewidth=1)
    panels["A"].plot(slots[:slot], accuracy[:slot], ".-", color=_KEPT if feasible else _LOST)
    panels["A"].set_ylim(-0.05, 1.05)
    titles = {
        "B": "backlog of each device (Mbit)",
        "E": "energy left (%)",
        "A": "accuracy after each slot, and its target (dashed)",
    }
    for key, title in titles.items():
        panels[key].set_title(title, fontsize=9, loc="left")
        panels[key].tick_params(labelsize=8)
        panels[key].xaxis.set_major_locator(MaxNLocator(12, integer=True, min_n_ticks=1))
    delay = f": delay {1000 * devices['airtime_s'].max():.1f} ms" if slot else ""
    broken = "" if feasible else ", a limit was broken"
    figure.text(0.08, 0.92, f"slot {slot} of {instance.slots}{delay}{broken}", fontsize=11)


def _positions(instance: Instance) -> Floats:
    """Return the positions, or else ones whose path loss matches the first gains."""
    if instance.positions_m is not None:
        return instance.positions_m
    gain = instance.gain[0] if instance.mean_gain is None else instance.mean_gain
    angle = _GOLDEN_ANGLE * np.arange(instance.devices)
    return np.asarray((distance_m(gain) * [np.cos(angle), np.sin(angle)]).T)


def _draw_map(
    axes: Axes, track: Floats, slot: int, scheduled: Any, sends: Any, colours: Any
) -> None:
    """Draw the devices where they were in the latest slot, with the way that they came."""
    trail = track[: max(slot, 1)]
    at = trail[-1]
    if len(trail) > 1:
        axes.plot(trail[..., 0], trail[..., 1], ":", color=_TRAIL, linewidth=1, zorder=0)
    for (x, y), colour in zip(at[sends], colours[sends], strict=True):
        axes.plot([x, 0], [y, 0], color=colour, linewidth=1.4, zorder=1)
    few = len(at) <= _MAX_LABELLED
    rings = np.where(scheduled, "black", "none").tolist()
    axes.scatter(at[:, 0], at[:, 1], 150 if few else 25, colours, edgecolors=rings, zorder=2)
    for number, (x, y) in enumerate(at if few else (), 1):
        axes.text(x, y, str(number), color="white", fontsize=7, ha="center", va="center_baseline")
    axes.plot(0, 0, "^", color="black", markersize=11, zorder=3)
    reach = 1.15 * np.abs(track).max() or 1
    axes.set(xlim=(-reach, reach), ylim=(-reach, reach))
    axes.set_xlabel("metres; ▲ server, line: transmits, ring: has a block", fontsize=8)
    axes.tick_params(labelsize=8)
