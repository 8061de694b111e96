"""A plan as a chart of slots by devices."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ..model.checker import check
from ..model.instance import Instance
from ..model.plan import Plan
from .saving import save_figure


def draw_plan(instance: Instance, plan: Plan, title: str, path: Path) -> None:
    """Draw each slot's delay above a grid of the bits delivered, with dots for keep-alives."""
    verdict = check(instance, plan)
    figure = Figure(figsize=(7.5, 5.5), layout="constrained")
    top, grid = figure.subplots(2, sharex=True, height_ratios=(1, 3))
    delay_ms = 1000 * np.minimum(verdict.airtime_s.max(axis=1), 10 * instance.slot_s)
    top.bar(np.arange(instance.slots) + 1, delay_ms, color="#0f62b5")
    top.set_ylabel("delay (ms)")
    outcome = f"breaks {', '.join(verdict.broken)}" if verdict.broken else "feasible"
    top.set_title(f"{title}: {1000 * verdict.delay_s:.1f} ms, {outcome}", parse_math=False)
    sends = plan.bits > 0
    image = grid.imshow(
        np.where(sends, verdict.delivered_bits / 1000, np.nan).T,
        extent=(0.5, instance.slots + 0.5, instance.devices + 0.5, 0.5),
        aspect="auto",
        interpolation="nearest",
        vmin=0,
    )
    slot, device = np.nonzero(plan.scheduled & ~sends)
    size = min(4, 100 / max(instance.gain.shape))
    grid.plot(slot + 1, device + 1, "o", color="0.5", markersize=size)
    grid.set(xlabel="slot (a dot is a block with no data)", ylabel="device")
    for axis in (grid.xaxis, grid.yaxis):
        axis.set_major_locator(MaxNLocator(12, integer=True, min_n_ticks=1))
    figure.colorbar(image, label="delivered (kbit)")
    save_figure(figure, path)
