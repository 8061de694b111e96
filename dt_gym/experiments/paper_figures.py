"""The seven figures of the paper's simulation section, each a sweep, with their numbers."""

from collections.abc import Iterable, Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..benchmark.entries import ForEachSuite, Missing
from ..benchmark.grid import Cell, play_grid
from ..benchmark.parallel import Parallelism
from ..benchmark.rows import EXPERT
from ..benchmark.statistics import interval
from ..benchmark.suites import Suite
from ..benchmark.summaries import numbered
from ..console import note
from ..files import require_writable
from ..methods.loading import is_built_in
from ..methods.options import PlayOptions, RunOptions
from ..model.fields import Floats
from ..model.sampler import Sampler
from ..model.settings import Settings
from ..pictures.style import BOUND
from ..pictures.sweep import plot_sweep
from .output import files_of, write_experiment
from .sweep_draws import Point, bounded_suites
from .sweep_frame import remarks, to_frame

VALUES = {
    "max_power_dbm": (-10, -6, -2, 1, 4, 7, 10),
    "devices": (6, 8, 10, 12, 14, 16),
    "blocks": (3, 4, 5, 6, 8, 10),
}
_AGAINST_AEA = (EXPERT, "random", "aea")
_AGAINST_POWER = (EXPERT, "random", "equal_power", "tuned_power")


class Sweep(NamedTuple):
    """One figure: the setting that varies, those that differ from `paper`, and the methods."""

    title: str
    setting: str
    fixed: dict[str, Any]
    methods: Sequence[str]

    def settings(self) -> dict[str, Settings]:
        """Return the settings at each value, under a name that the sweeps share."""
        each = [Settings(**self.fixed, **{self.setting: value}) for value in VALUES[self.setting]]
        return {f"K{s.devices}_B{s.blocks}_P{s.max_power_dbm[0]:g}": s for s in each}


SWEEPS = {
    "power_14_devices": Sweep("K = 14", "max_power_dbm", {"devices": 14}, _AGAINST_AEA),
    "power_10_devices": Sweep("K = 10", "max_power_dbm", {}, _AGAINST_AEA),
    "devices_2_dbm": Sweep("P = 2 dBm", "devices", {"max_power_dbm": 2}, _AGAINST_AEA),
    "devices_1_dbm": Sweep("P = 1 dBm", "devices", {}, _AGAINST_AEA),
    "equal_power_power": Sweep("K = 10", "max_power_dbm", {}, _AGAINST_POWER),
    "equal_power_devices": Sweep("P = 1 dBm", "devices", {}, _AGAINST_POWER),
    "equal_power_blocks": Sweep("K = 10, P = 1 dBm", "blocks", {}, _AGAINST_POWER),
}


def make_figures(
    folder: Path,
    episodes: int,
    workers: Parallelism,
    methods: Sequence[Any] = (),
    options: PlayOptions | None = None,
    name: str | None = None,
    overwrite: bool = False,
) -> list[Path]:
    """Write each figure as PNG and PDF, with its CSV, and return the PNGs.

    `methods` are drawn into every figure, with the `options` and `name` of `sweep`. The result
    files in `results/` let a run resume. A point that several figures share is played once.
    """
    settings = {key: one for sweep in SWEEPS.values() for key, one in sweep.settings().items()}
    results = folder / "results" / str(episodes)
    running = RunOptions(
        jobs=workers.jobs, scheduler=workers.scheduler, out=results, overwrite=overwrite
    )

    @cache
    def suites() -> list[Suite]:
        drawn = {key: Sampler(one).instances(episodes, "figures") for key, one in settings.items()}
        require_writable(folder)
        return bounded_suites([Point(*named) for named in drawn.items()], running)

    # Two grids, so that a user's options never change the paper's own lines. The user's comes
    # first, so that a misspelt method fails at once.
    further: dict[str, list[Cell]] = {}
    if methods:
        isolate = not all(map(is_built_in, methods))
        where = running.replace(out=results / "further", name=name, isolate=isolate)
        further = play_grid(methods, suites, options, where, gaps=True)
    of_paper = dict.fromkeys(method for sweep in SWEEPS.values() for method in sweep.methods)
    each = [_where_drawn(method, settings) for method in of_paper]
    ours = play_grid(each, suites, running=running, gaps=True)
    for file, sweep in SWEEPS.items():
        swept = sweep.setting, VALUES[sweep.setting]
        places = [list(settings).index(key) for key in sweep.settings()]
        points = {method: [ours[method][i] for i in places] for method in sweep.methods}
        for method, cells in further.items():
            own = points[numbered(method, [*points, BOUND])] = [cells[i] for i in places]
            for text in remarks(to_frame({method: own}, *swept)):
                note(f"{file}: {text}")
        frame = to_frame(points, *swept)
        table = _table(frame, points)
        frame[["delay_low_s", "delay_high_s"]] = table[["delay_low_s", "delay_high_s"]]
        # Styles are given out in order. Further methods go first, so that each has the same style
        # in all seven figures.
        of_the_paper = frame["method"].isin([*sweep.methods, BOUND])
        frame = pd.concat([frame[~of_the_paper], frame[of_the_paper]])
        write_experiment(table, plot_sweep(frame, title=sweep.title), files_of(folder, file, file))
    return [folder / f"{file}.png" for file in SWEEPS]


def _where_drawn(method: str, points: Iterable[str]) -> ForEachSuite:
    """Return one of the paper's methods, to be played only at the points of its own figures."""
    drawn = {
        key for sweep in SWEEPS.values() if method in sweep.methods for key in sweep.settings()
    }
    return ForEachSuite(
        method, [method if key in drawn else Missing("not drawn") for key in points]
    )


def _table(frame: pd.DataFrame, points: Mapping[str, Sequence[Cell]]) -> pd.DataFrame:
    """Return a figure's CSV, which has other columns than that of `sweep`."""
    delays = {name: list(map(_delays, own)) for name, own in points.items()}
    delays[BOUND] = [np.array([cell.suite.bounds_s], float) for cell in points[EXPERT]]
    lines = [
        _line(own, expert)
        for tables in delays.values()
        for own, expert in zip(tables, delays[EXPERT], strict=True)
    ]
    table = pd.concat([frame[[*frame.columns[:2], "draws"]], pd.DataFrame(lines)], axis=1)
    # For an agent with several training seeds, take the frame's interval, which resamples those.
    ends, seeds = ["delay_low_s", "delay_high_s"], frame["seeds"] > 1
    table.loc[seeds, ends] = frame.loc[seeds, ends]
    return table


def _delays(point: Cell) -> Floats:
    """Return `[seed, draw]`, with NaN where the episode was not feasible."""
    return np.array(
        [[e.delay_s for e in seed.result.episodes] for seed in point.seeds], float, ndmin=2
    )


def _line(own: Floats, expert: Floats) -> dict[str, Any]:
    """Summarise one method at one value, on the draws that are not proven infeasible."""
    feasible = own[~np.isnan(own)]
    other = np.broadcast_to(expert, own.shape) if own.size else own
    both = ~np.isnan(own + other)
    low, high = interval(feasible) if feasible.size else (np.nan, np.nan)
    return {
        "solvable": own.size,
        "feasible": feasible.size,
        "delay_s": feasible.mean() if feasible.size else np.nan,
        "delay_low_s": low,
        "delay_high_s": high,
        "saved_by_alternating": 1 - other[both].sum() / own[both].sum() if both.any() else np.nan,
    }
