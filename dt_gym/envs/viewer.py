"""Rendering an environment, to an array, a GIF or a window."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from numpy.typing import NDArray
from PIL import Image

from ..console import note
from ..files import atomic
from ..model.episodes import Episodes
from ..model.instance import Instance
from ..model.plan import Plan
from ..pictures.scene import SIZE_INCHES, draw_scene
from .simulator import Simulator


def frame(simulator: Simulator, index: int) -> NDArray[np.uint8]:
    """Return one episode of a batch as an RGB array."""
    canvas = FigureCanvasAgg(Figure(SIZE_INCHES, dpi=100))
    _draw(canvas.figure, simulator, index)
    canvas.draw()
    return np.array(canvas.buffer_rgba())[..., :3].copy()


def write_gif(instance: Instance, plan: Plan, path: Path) -> None:
    """Replay a plan into an animation with a frame for each slot."""
    simulator = Simulator(1)
    simulator.begin(Episodes.of([instance]), instance)
    images = []
    for decision in np.hstack([plan.scheduled, plan.power_w, plan.bits]):
        simulator.advance(decision, True, False)
        images.append(Image.fromarray(frame(simulator, 0)))
    with atomic(path) as draft:
        images[0].save(draft, save_all=True, append_images=images[1:], duration=700, loop=0)


def _draw(figure: Figure, simulator: Simulator, index: int) -> None:
    instance = simulator.instance(index)
    state, feasible = simulator.state, not simulator.broken[index]
    accuracy = state.of_slots("accuracy")[index]
    names = ("scheduled", "airtime_s", "arrived", "backlog_bits", "spent_j")
    devices = {name: state.of_devices(name)[index] for name in names}
    devices["arrived"] = (devices["arrived"] > 0) | (instance.loss_draws is None)
    slot = int(state.of_episodes("slot")[index])
    draw_scene(figure, instance, slot, devices, accuracy, feasible)


class Window:
    """A Matplotlib window. Where there is no display it says so, and shows nothing."""

    def __init__(self) -> None:
        from matplotlib import pyplot

        self._pyplot: Any = pyplot
        self._figure = pyplot.figure(figsize=SIZE_INCHES)
        self._visible = bool(self._figure.canvas.required_interactive_framework)
        if not self._visible:
            note('Matplotlib can open no window here; use render_mode="rgb_array"')

    def show(self, simulator: Simulator, seconds: float) -> None:
        """Show the latest slot for a while."""
        _draw(self._figure, simulator, 0)
        if self._visible:
            self._pyplot.pause(seconds)

    def close(self) -> None:
        """Close the window."""
        self._pyplot.close(self._figure)
