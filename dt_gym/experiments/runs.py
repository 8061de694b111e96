"""From training runs to curves: grouping seeds, finding their common draws, and averaging."""

import os
from collections.abc import Mapping, Sequence
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..console import note
from ..errors import BadInput, about
from ..files import PathLike
from ..pictures.lines import band_columns
from .history import History, read_history, require_repeatable
from .output import common_name, distinct
from .validation_draws import METRICS, Draws, means

Runs = PathLike | Sequence[PathLike]

_NEARLY_AS_LONG = 0.95
"""Seeds end a few steps apart as a matter of course. One that is shorter than this gets a note."""


def read_agents(runs: Runs | Mapping[str, Runs]) -> dict[str, list[History]]:
    """Read the runs, and return each agent's seeds under its name."""
    given = runs if isinstance(runs, Mapping) else {None: runs}
    read = {name: _read(folders) for name, folders in given.items()}
    files = [run.file.resolve() for run in chain(*read.values())]
    if not files or not all(read.values()):
        raise BadInput("give the folder of at least one training run for each curve")
    for file in filter(lambda file: files.count(file) > 1, files):
        raise BadInput(f"{file.parent}: is given twice, which would count it as two seeds")
    groups: list[list[History]] = []
    for run in read.pop(None, []):
        same = [g for g in groups if run.agent is not None and g[0].agent == run.agent]
        if same:
            same[0].append(run)
        else:
            groups.append([run])
    names = [_name(group, [other[0].agent for other in groups]) for group in groups]
    return dict(zip(distinct([*map(str, read), *names]), [*read.values(), *groups], strict=True))


def _read(folders: Runs) -> list[History]:
    runs = [folders] if isinstance(folders, str | os.PathLike) else list(folders)
    for run in runs:
        if not isinstance(run, str | os.PathLike):
            raise BadInput(f"{run!r:.60} is not a path; give the folders of training runs")
    return list(map(read_history, runs))


def _name(seeds: Sequence[History], agents: Sequence[Any]) -> str:
    """Name an agent by its algorithm and the settings in which others of that algorithm differ."""
    agent = seeds[0].agent
    if not isinstance(agent, dict):
        return agent or common_name([str(run.folder) for run in seeds])
    own = _flat(agent)
    others = [_flat(a) for a in agents if isinstance(a, dict) and a.get("algo") == own.get("algo")]
    differing = [f"{k}={v}" for k, v in own.items() if any(o.get(k) != v for o in others)]
    return ", ".join([str(own.get("algo", "agent")), *differing])


def _flat(settings: Mapping[str, Any]) -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for name, value in settings.items():
        is_path = isinstance(value, str) and os.path.isabs(value)
        flat |= (
            _flat(value)
            if isinstance(value, dict)
            else {name: Path(value).name if is_path else value}
        )
    return flat


def common_draws(runs: Sequence[History]) -> list[Draws]:
    """Return the draws of each environment that every run was validated on."""
    common = runs[0].draws
    for run in runs[1:]:
        same = [[own, *(d for d in run.draws if own.agrees(d.checksums))] for own in common]
        common = [min(found, key=lambda d: len(d.checksums)) for found in same if len(found) > 1]
        if not common:
            raise BadInput(
                f"{run.folder}: shares no validation draws with {runs[0].folder} and the runs "
                "between, as their settings or traces differ; plot them apart, or score the "
                "trained agents on one environment with evaluate or sweep"
            )
    if not all(_is_on(run, common) for run in runs):
        count = sum(len(draws.feasible) for draws in common)
        note(
            f"the runs were validated on different draws; all are scored on the {count} common ones"
        )
    return common


def _is_on(run: History, common: Sequence[Draws]) -> bool:
    """Return whether a run's draws, of which `common` are some, are no more than those."""
    return sum(len(d.checksums) for d in run.draws) == sum(len(d.checksums) for d in common)


def points_on(run: History, common: Sequence[Draws]) -> pd.DataFrame:
    """Return a run's validations by their steps, scored on the common draws."""
    points = run.points
    with about(run.folder):
        require_repeatable(run)
        if not _is_on(run, common):
            if not all("episodes" in point for point in points):
                raise BadInput(
                    "was validated on more draws than another run, and its history, from an "
                    "earlier release, holds only the means; plot it apart, train it again, or "
                    f"validate the others on as many draws ({len(run.draws[0].checksums)})"
                )
            points = [point | _rescored(point["episodes"], run, common) for point in points]
    numbers = [{k: v for k, v in p.items() if isinstance(v, int | float | None)} for p in points]
    frame = pd.DataFrame(numbers).set_index("steps").astype(float)
    own = [name for name in frame if name not in ("seconds", "seeds", "method", *METRICS)]
    return frame.reindex(columns=["seconds", *METRICS, *own])


def _rescored(episodes: Sequence[Any], run: History, common: Sequence[Draws]) -> dict[str, Any]:
    kept = []
    for draws in common:
        place = next(i for i, own in enumerate(run.draws) if own.agrees(draws.checksums))
        played = list(run.draws[place].feasible)
        if played[: len(draws.feasible)] != list(draws.feasible):
            raise BadInput("left out other draws as infeasible than another run did; plot it apart")
        kept.append({name: row[: len(draws.feasible)] for name, row in episodes[place].items()})
    return means([list(draws.feasible.values()) for draws in common], kept)


def mean_of_seeds(name: str, seeds: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """Average an agent's seeds at the steps that all of them span, interpolating between points."""
    first, last = max(seed.index[0] for seed in seeds), min(seed.index[-1] for seed in seeds)
    if first > last:
        raise BadInput(f"{name}: one seed's history ends before another's begins; plot them apart")
    if last < _NEARLY_AS_LONG * max(seed.index[-1] for seed in seeds):
        note(f"{name}: the curve ends with its shortest seed, at step {last:,}")
    steps = np.unique(np.concatenate([seed.index for seed in seeds]).clip(first, last))
    by_step = pd.concat(
        pd.DataFrame({c: np.interp(steps, seed.index, seed[c]) for c in seed}, index=steps)
        for seed in seeds
    ).groupby(level=0)
    frame, ends = by_step.mean(), (by_step.min(), by_step.max())
    frame["seconds"] = frame["seconds"].where(by_step["seconds"].count() == len(seeds))
    for column in frame.columns[1:]:
        frame[list(band_columns(column))] = np.column_stack([end[column] for end in ends])
    frame = frame.reset_index(names="steps")
    frame.insert(0, "method", name)
    frame.insert(3, "seeds", len(seeds))
    return frame
