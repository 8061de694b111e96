"""The seven figures of the paper's simulation section, with their numbers."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..benchmark.entries import enter
from ..benchmark.parallel import Parallelism
from ..benchmark.runner import run_all
from ..benchmark.sources import bounded
from ..benchmark.statistics import interval
from ..benchmark.suites import Suite
from ..console import progress
from ..errors import Infeasible
from ..files import require_writable, write_text
from ..leaderboard.tables import csv_text
from ..model.sampler import Sampler
from ..model.settings import Settings
from ..pictures.sweep import BOUND, draw_sweep

_AGAINST_AEA = ("alternating", "random", "aea")
_AGAINST_POWER = ("alternating", "random", "equal_power", "tuned_power")
_AXES = {
    "max_power_dbm": ("power cap P (dBm)", (-10, -6, -2, 1, 4, 7, 10)),
    "devices": ("devices K", (6, 8, 10, 12, 14, 16)),
    "blocks": ("resource blocks K0", (3, 4, 5, 6, 8, 10)),
}


class Sweep(NamedTuple):
    """One figure: the setting that varies, those that differ from `paper`, and the methods."""

    title: str
    setting: str
    fixed: dict[str, Any]
    methods: Sequence[str]

    def points(self) -> dict[float, str]:
        """Return each value of the setting with a name for its settings, shared between sweeps."""
        values = _AXES[self.setting][1]
        return {v: _name(Settings(**self.fixed, **{self.setting: v})) for v in values}


SWEEPS = {
    "power_14_devices": Sweep("K = 14", "max_power_dbm", {"devices": 14}, _AGAINST_AEA),
    "power_10_devices": Sweep("K = 10", "max_power_dbm", {}, _AGAINST_AEA),
    "devices_2_dbm": Sweep("P = 2 dBm", "devices", {"max_power_dbm": 2}, _AGAINST_AEA),
    "devices_1_dbm": Sweep("P = 1 dBm", "devices", {}, _AGAINST_AEA),
    "equal_power_power": Sweep("K = 10", "max_power_dbm", {}, _AGAINST_POWER),
    "equal_power_devices": Sweep("P = 1 dBm", "devices", {}, _AGAINST_POWER),
    "equal_power_blocks": Sweep("K = 10, P = 1 dBm", "blocks", {}, _AGAINST_POWER),
}


def _name(settings: Settings) -> str:
    return f"K{settings.devices}_B{settings.blocks}_P{settings.max_power_dbm[0]:g}"


def make_figures(folder: Path, episodes: int, workers: Parallelism) -> list[Path]:
    """Write each figure and its CSV. The result files in `results/` let a run resume."""
    require_writable(folder)
    settings = {
        name: Settings(**sweep.fixed, **{sweep.setting: value})
        for sweep in SWEEPS.values()
        for value, name in sweep.points().items()
    }
    suites: dict[str, Suite] = {}
    with progress("lower bounds", len(settings)) as done:
        for suite in workers.map(_draw, [(*point, episodes) for point in settings.items()]):
            suites[suite.name] = suite
            done(len(suites))
    wanted = dict.fromkeys(
        (method, name)
        for sweep in SWEEPS.values()
        for name in sweep.points().values()
        for method in sweep.methods
        if suites[name].instances
    )
    entries = {method: enter(method) for method, _ in wanted}
    pairings = [(entries[method], suites[name]) for method, name in wanted]
    results = run_all(pairings, workers, out=folder / "results" / str(episodes))
    delays = {
        key: [episode.delay_s for episode in result.episodes]
        for key, result in zip(wanted, results, strict=True)
    }
    delays |= {(BOUND, name): list(suite.bounds_s) for name, suite in suites.items()}
    for file, sweep in SWEEPS.items():
        records = [
            {"method": method, sweep.setting: value, "draws": episodes}
            | _point(delays.get((method, name), []), delays.get(("alternating", name), []))
            for method in (*sweep.methods, BOUND)
            for value, name in sweep.points().items()
        ]
        write_text(folder / f"{file}.csv", csv_text(records))
        labels = (sweep.title, _AXES[sweep.setting][0])
        draw_sweep(records, sweep.setting, *labels, folder / f"{file}.png")
    return [folder / f"{file}.png" for file in SWEEPS]


def _draw(name: str, settings: Settings, episodes: int) -> Suite:
    try:
        return bounded(name, Sampler(settings).instances(episodes, "figures"), show=False)
    except Infeasible:
        return Suite(name, [], [])


def _point(delays: Sequence[float | None], expert: Sequence[float | None]) -> dict[str, Any]:
    """Summarise one method at one point, on the draws that are not proven infeasible."""
    own, other = np.array(delays, float), np.array(expert, float)
    feasible, both = own[~np.isnan(own)], ~np.isnan(own + other)
    low, high = interval(feasible) if len(feasible) else (None, None)
    return {
        "solvable": len(own),
        "feasible": len(feasible),
        "delay_s": float(feasible.mean()) if len(feasible) else None,
        "delay_low_s": low,
        "delay_high_s": high,
        "saved_by_alternating": 1 - other[both].sum() / own[both].sum() if both.any() else None,
    }
