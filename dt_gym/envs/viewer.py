"""Rendering an environment, to an array or a window."""

from typing import Any

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from numpy.typing import NDArray

from ..console import note
from ..model.fields import Floats
from ..model.instance import Instance
from ..pictures.scene import SIZE_INCHES, draw_scene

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
