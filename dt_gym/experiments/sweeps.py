"""`sweep`: several methods at several values of one setting, as a table and a figure."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..benchmark.parallel import Parallelism
from ..benchmark.suites import SIZES
from ..console import note
from ..envs.penalties import Penalties
from ..envs.setup import CHANGEABLE
from ..errors import BadInput, unknown
from ..files import PathLike, require_writable
from ..methods.isolation.processes import WorkerPool
from ..methods.options import Options
from ..model.instance import Instance
from ..pictures.sweep import plot_sweep, sweep_axes
from .output import as_text, files_of, require_count, write_experiment
from .sweep_draws import bounded_suites, drawn_at, suite_name, with_limit_replaced
from .sweep_frame import remarks, to_frame
from .sweep_runner import Methods, SweepRunner


def sweep(
    methods: Methods,
    over: str,
    values: Iterable[Any],
    *,
    x: str | None = None,
    y: str = "delay_s",
    suite: str | None = None,
    instances: PathLike | Sequence[Instance] | None = None,
    episodes: int | None = None,
    shield: bool = False,
    time_limit_s: float | None = None,
    step_limit_s: float | None = None,
    name: str | None = None,
    jobs: int = 1,
    scheduler: str | None = None,
    out: PathLike | None = None,
    overwrite: bool = False,
    actions: str | None = None,
    wrap: Any = None,
    normalize: Any = None,
    per_device: bool | None = None,
    deterministic: bool = True,
    seed: int | None = None,
    isolate: bool = False,
    frozen: bool = False,
    sealed: bool = False,
    **environment: Any,
) -> pd.DataFrame:
    """Score methods at each value of one setting, on the same draws as far as the setting allows.

    The frame has a line for each method and value, and for the lower bound. Its columns are
    `method`, the setting, `score`, `feasible`, `delay_s`, `gap`, `decision_s` and the indicators,
    as in a `Row`, with 95% intervals in `score_low`, `score_high`, `delay_low_s` and
    `delay_high_s`. Of the `draws`, `solvable` are not proven infeasible. Each of the method's
    `seeds` plays those, and `feasible_episodes` of all these episodes broke no limit. `reason` is
    the commonest failure, or why the method could not play. In a sweep of the budget `energy_j`,
    the indicator of that name is `spent_j`. `plot_sweep` draws the frame.

    - `methods`: a list, as for `compare`, or `{name: a method or a list of its seeds}`. An agent
      that was trained at each value is the method `{value: method}`, or a name with the setting
      in braces, such as `"runs/k{devices}"`.
    - `over`, `values`: a keyword of `DigitalTwin-v0`, such as `devices`, and its values.
    - `out`: a folder for the CSV and the figure, which are named after the setting, and for
      result files, from which an interrupted sweep resumes. `overwrite` replaces the results.
    - `x`, `y`: what that figure shows, as for `plot_sweep`.
    - `suite`: the scenario to start from. Its frozen instances are never used.
    - `instances`: a folder or list of instances, in which `over` must be a limit to replace.
    - `episodes`: the number of draws at each value; by default the size of the scenario's suite.
    - `shield`, `time_limit_s`, `step_limit_s`, `name`, `jobs`, `scheduler`, `actions`, `wrap`,
      `normalize`, `per_device`, `deterministic`, `seed`, `isolate`: as for `evaluate`. `frozen`
      and `sealed` must stay False.
    - `environment`: the settings that stay fixed, or a `trace`.
    """
    for key in sorted(environment.keys() - set(CHANGEABLE)):
        raise unknown("option", key, [*(sweep.__kwdefaults__ or ()), *CHANGEABLE])
    values = _checked_values(over, values, environment)
    sweep_axes(over, x, y)
    if sealed or frozen:
        raise BadInput("a sweep needs the same draws at each value; leave out sealed and frozen")
    if episodes is not None:
        require_count("episodes", episodes)
    if suite is not None:
        if suite not in SIZES:
            raise unknown("suite", suite, SIZES)
        if over == "scenario" or environment.setdefault("scenario", suite) != suite:
            raise BadInput("in a sweep, suite names the scenario; give only one of them")
    options = Options(
        shield=shield,
        time_limit_s=time_limit_s,
        step_limit_s=step_limit_s,
        actions=actions,
        wrap=wrap,
        normalize=normalize,
        per_device=per_device,
        deterministic=deterministic,
        seed=seed,
        penalties={key: environment[key] for key in Penalties.model_fields if key in environment},
    )
    results = None if out is None else Path(out, "results")
    runner = SweepRunner(options, Parallelism(jobs, scheduler), name, isolate, results, overwrite)
    if instances is None:
        drawn = [drawn_at(over, value, episodes, environment) for value in values]
    elif environment:
        raise BadInput("instances bring their own limits; leave out suite, trace and settings")
    else:
        drawn = with_limit_replaced(instances, episodes, over, values)
    named = {suite_name(over, value): own for value, own in zip(values, drawn, strict=True)}
    with WorkerPool(runner.workers.count) as pool:
        # Before the bounds, so that a misspelt method or a wrong folder fails at once.
        lines = runner.load(methods, over, values, pool)
        if out is not None:
            require_writable(out)
        suites = bounded_suites(named, runner.workers)
        frame = to_frame(runner.play(lines, suites, pool), over, values, suites)
    for text in remarks(frame):
        note(text)
    if out is not None:
        write_experiment(frame, plot_sweep(frame, x, y), sweep_files(out, over, x, y))
    return frame


def sweep_files(out: PathLike, over: str, x: str | None, y: str) -> list[Path]:
    """Return the files that `sweep` writes. The figure's name says what is not the default."""
    parts = [over, *[y] * (y != "delay_s"), *[f"by-{x}"] * (x not in (None, over))]
    return files_of(out, over, "-".join(parts))


def _checked_values(over: str, values: Iterable[Any], environment: Mapping[str, Any]) -> list[Any]:
    if over not in CHANGEABLE:
        raise unknown("setting to sweep", over, CHANGEABLE)
    if over in environment:
        raise BadInput(f"{over} is swept, so it cannot be fixed too; leave out one of the two")
    if isinstance(values, str | Mapping) or not isinstance(values, Iterable):
        values = ()
    plain = [v.tolist() if isinstance(v, np.ndarray | np.generic) else v for v in values]
    if not plain:
        raise BadInput(f"give the values of {over} as a list, such as [6, 8, 10]")
    texts = list(map(as_text, plain))
    for text in filter(lambda text: texts.count(text) > 1, texts):
        raise BadInput(f"{over} = {text:.40} is given twice; give each value once")
    return plain
