"""The learning curve."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from dt_gym.pictures.saving import save_figure

from .run_folder import History


def draw_curve(history: History, path: Path) -> None:
    """Draw the validation gap, share feasible and return against the steps."""
    figure = Figure(figsize=(6, 6), layout="constrained")
    panels = (("gap", 100, "gap to the bound (%)"), ("feasible", 100, "feasible (%)"))
    steps = [point["steps"] for point in history]
    axes = figure.subplots(3, sharex=True)
    for axis, (name, scale, label) in zip(axes, (*panels, ("return", 1, "return")), strict=True):
        axis.plot(steps, scale * np.array([point[name] for point in history], float), marker=".")
        axis.set_ylabel(label)
        axis.grid(alpha=0.3)
    axes[0].set(title="Validation", ylim=(0, None))
    axes[1].set_ylim(-5, 105)
    axes[2].set_xlabel("environment steps")
    save_figure(figure, path)
