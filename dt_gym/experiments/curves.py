"""`curves`: training runs' learning curves, beside baselines on the same validation draws."""

from collections.abc import Mapping, Sequence
from itertools import chain
from pathlib import Path
from typing import Any

import pandas as pd

from ..benchmark.entries import enter_for_run
from ..benchmark.parallel import Parallelism
from ..benchmark.runner import run_all
from ..benchmark.suites import Suite
from ..console import note
from ..errors import BadInput, about
from ..files import PathLike, require_writable
from ..methods.isolation.processes import WorkerPool
from ..methods.loading import forget
from ..methods.options import Options
from ..pictures.curves import curve_panels, plot_curves
from ..pictures.style import BOUND
from .history import History
from .output import distinct, files_of, write_experiment
from .runs import Runs, common_draws, mean_of_seeds, points_on, read_agents
from .validation_draws import Draws, means, outcomes

Level = tuple[str, dict[str, Any]]
"""A name, and its value of each of `METRICS`."""


def curves(
    runs: Runs | Mapping[str, Runs],
    against: Sequence[Any] = (),
    *,
    out: PathLike | None = None,
    x: str = "steps",
    y: str | Sequence[str] = "score",
    overwrite: bool = False,
    time_limit_s: float | None = None,
    jobs: int = 1,
    scheduler: str | None = None,
    isolate: bool = False,
    environment: Mapping[str, Any] | None = None,
) -> pd.DataFrame:
    """Return the learning curves of training runs as a frame, with a line for each validation.

    The columns are `method`, `steps`, `seconds`, `seeds`, `score`, `feasible`, `gap`, `delay_s`
    and `return`, and any numbers that the runs recorded. They are means over an agent's seeds, and
    columns such as `score_low` and `score_high` hold the worst and the best seed. The lower bound
    and each method of `against` have one line, with no steps. `plot_curves` draws the frame.

    - `runs`: folders of `dt-gym train`, `CurveCallback` or `curve_recorder`. Runs that differ only
      in their seed make one curve. To group and name them yourself, give `{name: folders}`.
    - `against`: methods, as for `compare`, to play on the draws that all runs were validated on.
    - `out`: a folder for `curves.csv`, the figure as PDF and PNG, and the result files of
      `against`, which a later call uses again unless `overwrite` is set.
    - `x`, `y`: what that figure shows, as for `plot_curves`.
    - `time_limit_s`, `jobs`, `scheduler`, `isolate`: how `against` is played, as for `compare`.
    - `environment`: the keywords that the runs were trained with, if their history could not
      store them (a channel that is a function) or their trace has moved.
    """
    if not isinstance(against, list | tuple):
        raise BadInput('give against as a list of methods, such as ["alternating", "mpc"]')
    options, workers = Options(time_limit_s=time_limit_s), Parallelism(jobs, scheduler)
    agents = read_agents(runs)
    histories = list(chain(*agents.values()))
    common = common_draws(histories)
    parts = [
        mean_of_seeds(name, [points_on(run, common) for run in seeds])
        for name, seeds in agents.items()
    ]
    frame = pd.concat(parts, ignore_index=True)
    curve_panels(frame, x, y)
    has_bound = _has_bound(histories, against, y)
    with about(histories[0].folder):
        if environment is not None and len(common) > 1:
            raise BadInput("was validated on several environments; leave out environment")
        suites = [draws.suite(environment) for draws in common] if against or environment else []
    if out is not None:
        require_writable(out)
    results = None if out is None else Path(out, "results")
    levels = _baselines(against, suites, options, workers, isolate, results, overwrite)
    if has_bound:
        names = distinct([*agents, *(name for name, _ in levels)])[len(agents) :]
        lines = pd.DataFrame([*(level for _, level in levels), _bound(common)], dtype=float)
        if any(map(_has_own_reward, histories)):
            note("a run's env_class pays its own reward, so baselines and the bound get no return")
            lines["return"] = float("nan")
        frame = pd.concat([frame, lines.assign(method=[*names, BOUND])], ignore_index=True)
    frame = frame.astype({"steps": "Int64", "seeds": "Int64"})
    if out is not None:
        write_experiment(frame, plot_curves(frame, x, y), curve_files(out, x, y))
    return frame


def curve_files(out: PathLike, x: str, y: str | Sequence[str]) -> list[Path]:
    """Return the files that `curves` writes. The figure's name says what is not the default."""
    shown = [y] if isinstance(y, str) else list(y)
    parts = ["curves", *shown * (shown != ["score"]), *[x] * (x != "steps")]
    return files_of(out, "curves", "-".join(parts))


def _has_own_reward(run: History) -> bool:
    return isinstance(run.agent, dict) and bool(run.agent.get("env_class"))


def _has_bound(runs: Sequence[History], against: Sequence[Any], y: str | Sequence[str]) -> bool:
    """Return whether the bound holds for every run, and refuse what needs it if it does not."""
    for run in runs:
        if any(point["score"] is None for point in run.points):
            if against or {"score", "gap"} & ({y} if isinstance(y, str) else set(y)):
                raise BadInput(
                    f"{run.folder}: was trained on other dynamics, which the bound and the "
                    "baselines do not know; leave out against, and plot return or delay_s (--y)"
                )
            return False
    return True


def _baselines(
    methods: Sequence[Any],
    suites: Sequence[Suite],
    options: Options,
    workers: Parallelism,
    isolate: bool,
    out: Path | None,
    overwrite: bool,
) -> list[Level]:
    """Play each method on the validation draws of every environment."""
    if not methods:
        return []
    suites = [Suite(f"validation_{s.hash:.8}", s.instances, s.bounds_s) for s in suites]
    forget(*methods)
    with WorkerPool(workers.count) as pool:
        entries = [enter_for_run(one, options, None, workers, pool, isolate) for one in methods]
        pairings = [(entry, suite) for entry in entries for suite in suites]
        results = iter(run_all(pairings, workers, out=out, overwrite=overwrite, pool=pool))
    levels = []
    for entry in entries:
        played = [next(results).episodes for _ in suites]
        if lacking := [e.reason for e in chain(*played) if e.plan is None]:
            note(
                f"{entry.name}: no mean return, as {len(lacking)} draws have no plan: {lacking[0]}"
            )
        episodes = [
            outcomes(suite, [episode.plan for episode in own])
            for suite, own in zip(suites, played, strict=True)
        ]
        levels.append((entry.name, means([suite.bounds_s for suite in suites], episodes)))
    return levels


def _bound(common: Sequence[Draws]) -> dict[str, Any]:
    """Return the means of a method whose every delay is the lower bound."""
    bounds_s = [list(draws.feasible.values()) for draws in common]
    episodes = [
        {"delay_s": own, "return": [-bound_s / draws.slot_s for bound_s in own]}
        for own, draws in zip(bounds_s, common, strict=True)
    ]
    return means(bounds_s, episodes)
