"""`curves`: training runs' learning curves, beside baselines on the same validation draws."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..benchmark.grid import Cell, play_grid
from ..benchmark.metrics import metrics_from
from ..benchmark.suites import Suite
from ..console import note
from ..errors import BadInput, about
from ..files import PathLike, require_writable
from ..methods.options import split_options, with_options
from ..pictures.curves import curve_panels, plot_curves
from ..pictures.style import BOUND
from ..variants.variant import Variant, split_variant
from .history import History
from .output import distinct, files_of, write_experiment
from .runs import Runs, common_draws, episodes_on, mean_of_seeds, place_of, points_on, read_agents
from .stored_code import is_at_hand, stored_variant
from .validation import means, metrics_of
from .validation_draws import Draws, same_bounds


@with_options("overwrite", "time_limit_s", "jobs", "scheduler", "isolate")
def curves(
    runs: Runs | Mapping[str, Runs],
    against: Sequence[Any] = (),
    *,
    out: PathLike | None = None,
    x: str = "steps",
    y: str | Sequence[str] | None = None,
    env_class: Any = None,
    environment: Mapping[str, Any] | None = None,
    **options: Any,
) -> pd.DataFrame:
    """Return the learning curves of training runs as a frame, with a line for each validation.

    The columns are `method`, `steps`, `seconds`, `seeds`, `score`, `feasible`, `gap`, `delay_s`
    and `return`, a variant's `objective` and measures, and any numbers that the runs recorded. They
    are means over an agent's seeds, and columns such as `score_low` and `score_high` hold the worst
    and the best seed. The lower bound and each method of `against` have one line, with no steps.
    `plot_curves` draws the frame.

    - `runs`: folders of `dt-gym train`, `CurveCallback` or `curve_recorder`. Runs that differ only
      in their seed make one curve. To group and name them yourself, give `{name: folders}`.
    - `against`: methods, as for `compare`, to play on the draws that all runs were validated on,
      in the model that the runs were trained in.
    - `out`: a folder for `curves.csv`, the figure as PDF and PNG, and the result files of
      `against`, which a later call uses again unless `overwrite` is set.
    - `x`, `y`: what that figure shows, as for `plot_curves`.
    - `env_class`: the class in which `against` plays, if the runs cannot find their own again, or
      were trained in several.
    - `environment`: the keywords that the runs were trained with, if their history could not
      store them (a channel that is a function) or their trace has moved.
    """
    if not isinstance(against, list | tuple):
        raise BadInput('give against as a list of methods, such as ["alternating", "mpc"]')
    if env_class is not None and not against:
        raise BadInput("env_class is the class in which against plays; give against too")
    _, playing, running = split_options(options)
    agents = read_agents(runs)
    histories = list(chain(*agents.values()))
    common = common_draws(histories)
    parts = [
        mean_of_seeds(name, [points_on(run, common) for run in seeds])
        for name, seeds in agents.items()
    ]
    frame = pd.concat(parts, ignore_index=True)
    if {"score", "gap"} & set(curve_panels(frame, x, y)):
        for name, seeds in agents.items():
            if not all(map(_has_score, seeds)):
                note(f"{name} lacks scores, as its env_class has other dynamics; try --y return")
    suites = _suites(histories, common, env_class, environment) if against or environment else []
    if out is not None:
        require_writable(out)
        running = running.replace(out=Path(out, "results"))
    grid = play_grid(against, suites, playing, running) if against else {}
    _note_unequal_draws(histories, common, grid)
    levels = {name: _level(name, cells) for name, cells in grid.items()}
    if against and suites[0].variant is None and any(run.trained_in for run in histories):
        note(
            "baselines play in the paper's model, so they get no return: an env_class pays its own"
        )
        levels = {name: level | {"return": None} for name, level in levels.items()}
    names = distinct([*agents, *levels])[len(agents) :]
    for name, wanted in zip(names, levels, strict=True):
        if wanted in agents:
            note(f"{wanted} is the curve of your runs, and {name} the method of against")
    levels = dict(zip(names, levels.values(), strict=True))
    if bound := _bound(histories, common):
        levels[BOUND] = bound
    if levels:
        lines = pd.DataFrame(list(levels.values()), dtype=float).assign(method=list(levels))
        frame = pd.concat([frame, lines], ignore_index=True)
    frame = frame.astype({"steps": "Int64", "seeds": "Int64"})
    if out is not None:
        write_experiment(frame, plot_curves(frame, x, y), curve_files(out, x, y))
    return frame


def curve_files(out: PathLike, x: str, y: str | Sequence[str] | None) -> list[Path]:
    """Return the files that `curves` writes. The figure's name says which axes were chosen."""
    parts, shown = ["curves"], [y] if isinstance(y, str) else list(y or ())
    if shown != ["score"]:
        parts += shown
    if x != "steps":
        parts.append(x)
    return files_of(out, "curves", "-".join(parts))


def _suites(
    runs: Sequence[History],
    common: Sequence[Draws],
    env_class: Any,
    environment: Mapping[str, Any] | None,
) -> list[Suite]:
    """Return the common draws of each environment, in the model in which baselines play."""
    keywords = dict(environment or {})
    env_class = keywords.pop("env_class", env_class)
    run, variant = _model_of(runs, env_class)
    if variant is not None:
        variant, keywords = split_variant(variant.keywords | keywords)
    suites = []
    with about(run.folder):
        if environment is not None and len(common) > 1:
            raise BadInput("was validated on several environments; leave out environment")
        for shared in common:  # The run's own record has its model's bounds, and may be longer.
            own, count = run.draws[place_of(shared, run)], len(shared.checksums)
            own = own.replace(checksums=own.checksums[:count], bounds_s=own.bounds_s[:count])
            if variant is None and own.env_class:  # Its class agreed with the paper's model.
                (bounds,) = _bounds(run, [shared])
                own = own.replace(env_class=None, bounds_s=list(map(bounds.get, range(count))))
            suite = own.suite(keywords or None, variant)
            suites.append(replace(suite, name=f"validation_{suite.hash:.8}"))
    return suites


def _model_of(runs: Sequence[History], env_class: Any) -> tuple[History, Variant | None]:
    """Return the variant in which baselines play, and a run that was validated in it."""
    in_variants = [run for run in runs if run.trained_in]
    if env_class is not None:
        run = (in_variants or runs)[0]
        variants = {
            stored_variant(env_class, one.draws[0].own_settings) for one in in_variants or runs
        }
        if len(variants) > 1:
            raise BadInput("the runs differ in the settings of env_class; plot them apart")
        variant = variants.pop()
        if others := [str(one.folder) for one in runs if not one.draws[0].is_in(variant)]:
            note(
                f"the baselines play in {variant.name}, which may not be the model that "
                f"{', '.join(others)} was validated in; if it is not, their levels do not compare"
            )
        return run, variant
    run = runs[0]
    knows_class = all(one.draws[0].env_class for one in runs)
    if knows_class and is_at_hand(str(run.trained_in), run.folder):
        variant = stored_variant(run.trained_in, run.draws[0].own_settings)
        if all(one.draws[0].is_in(variant) for one in runs):
            return run, variant
    for run in in_variants:
        if not _has_score(run) or run.draws[0].has_own_bound:
            raise BadInput(
                f"{run.folder}: was trained in {run.trained_in}, which has changed, cannot be "
                "found, or is not the class of all runs; give the class in which the baselines "
                "play as env_class (--env-class), or leave out against"
            )
    return runs[0], None


def _level(name: str, cells: Sequence[Cell]) -> dict[str, Any]:
    """Return a baseline's means on the validation draws."""
    episodes = list(map(metrics_of, cells))
    level = means(episodes, in_variant=cells[0].suite.variant is not None)
    if lacking := sum(one.total_return is None for one in chain(*episodes)):
        note(f"{name}: no mean return, as it found no plan for {lacking} draws")
        level["return"] = None
    return level


def _note_unequal_draws(
    runs: Sequence[History], common: Sequence[Draws], grid: Mapping[str, Sequence[Cell]]
) -> None:
    """Tell the user if the means are not all over the same draws, as can happen in a variant."""
    counted = [[list(cell.suite.numbers) for cell in cells] for cells in grid.values()]
    for run in runs:
        points = [point for point in run.points if "episodes" in point]
        counted += [[list(table) for table in episodes_on(run, point, common)] for point in points]
    if any(numbers != counted[0] for numbers in counted):
        sizes = [sum(map(len, numbers)) for numbers in counted]
        note(
            f"the means are not all over the same draws ({min(sizes)} to {max(sizes)} of them): an "
            "infeasible draw is left out only where a lower bound holds, and each model has its "
            "own. To compare the trained agents on equal draws, use compare with one env_class"
        )


def _has_score(run: History) -> bool:
    return all(point["score"] is not None for point in run.points)


def _bounds(run: History, common: Sequence[Draws]) -> list[dict[int, Any]]:
    """Return the lower bounds of a run's common draws, by their numbers."""
    if "episodes" in run.points[-1]:
        tables = episodes_on(run, run.points[-1], common)
        return [{number: one.bound_s for number, one in table.items()} for table in tables]
    return [run.draws[place_of(draws, run)].feasible for draws in common]


def _bound(runs: Sequence[History], common: Sequence[Draws]) -> dict[str, Any] | None:
    """Return the means of a method that meets the lower bound, if one bound holds for all runs."""
    if not all(map(_has_score, runs)):
        return None
    first, *others = (_bounds(run, common) for run in runs)
    if not all(all(map(same_bounds, first, other)) for other in others):
        note("the runs have different lower bounds, and each is scored against its own")
        return None
    episodes = [
        [metrics_from(bound, bound, total_return=-bound / draws.slot_s) for bound in own.values()]
        for own, draws in zip(first, common, strict=True)
    ]
    in_variant = any(run.trained_in for run in runs)
    level = means(episodes, in_variant)
    if in_variant:
        level["return"] = None  # A class may pay any reward.
    if any(run.draws[0].has_own_bound for run in runs) and not _minimise_the_delay(runs):
        level["delay_s"] = None
    return level


def _minimise_the_delay(runs: Sequence[History]) -> bool:
    """Return whether the runs' objective has been seen to be the delay."""
    points = [point for run in runs for point in run.points if point.get("objective") is not None]
    return bool(points) and all(np.isclose(one["objective"], one["delay_s"]) for one in points)
