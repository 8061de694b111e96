"""From training runs to curves: grouping seeds, finding their common draws, and averaging."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..benchmark.metrics import EpisodeMetrics
from ..benchmark.summaries import common_name
from ..console import note
from ..errors import BadInput, about
from ..files import PathLike
from ..methods.identity import require_seeds
from ..pictures.lines import band_columns
from .history import History, read_history, require_repeatable
from .output import distinct
from .validation import METRICS, means, stored_episodes
from .validation_draws import Draws

Runs = PathLike | Sequence[PathLike]

_NEARLY_AS_LONG = 0.95
"""Seeds always end a few steps apart. One below this share of the longest gets a note."""


def read_agents(runs: Runs | Mapping[str, Runs]) -> dict[str, list[History]]:
    """Read the runs, and return each agent's seeds under its name."""
    if isinstance(runs, Mapping):
        names, groups = list(map(str, runs)), list(map(_read, runs.values()))
    else:
        groups = _grouped(_read(runs))
        names = [_name(group, [other[0].agent for other in groups]) for group in groups]
    if not groups or not all(groups):
        raise BadInput("give the folder of at least one training run for each curve")
    for seeds in groups:
        require_seeds([(str(run.folder), None, run.identity) for run in seeds])
    agents = dict(zip(distinct(names), groups, strict=True))
    for (name, seeds), wanted in zip(agents.items(), names, strict=True):
        if names.count(wanted) > 1:
            note(
                f"{name} is {', '.join(str(run.folder) for run in seeds)}: runs of one name are "
                "not averaged if they differ in their options or in the code of their wrap or "
                "env_class. Another version of Python, or dt-gym 0.2, counts as other code"
            )
    return agents


def _grouped(runs: Sequence[History]) -> list[list[History]]:
    groups: list[list[History]] = []
    for run in runs:
        for group in groups:
            if all(_same_agent(run, other) for other in group):
                group.append(run)
                break
        else:
            groups.append([run])
    return groups


def _same_agent(one: History, other: History) -> bool:
    if one.identity.run == other.identity.run:
        return True  # `require_seeds` then refuses it as given twice.
    agents = one.identity.agent, other.identity.agent
    named_alike = one.agent is not None and one.agent == other.agent
    # A recorded history of dt-gym 0.2 has no identity, so its name alone decides.
    return named_alike and (None in agents or agents[0] == agents[1])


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
    differing = [
        f"{k}={v}" for k, v in own.items() if k != "batched" and any(o.get(k) != v for o in others)
    ]
    return ", ".join([str(own.get("algo", "agent")), *differing])


def _flat(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Return nested settings as one dictionary, with paths shortened to their last part."""
    flat: dict[str, Any] = {}
    for name, value in settings.items():
        is_path = isinstance(value, str) and os.path.isabs(value)
        if isinstance(value, dict):
            flat |= _flat(value)
        else:
            flat[name] = Path(value).name if is_path else value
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
        count = sum(len(draws.feasible or draws.checksums) for draws in common)
        note(
            f"the runs were validated on different draws; all are scored on the {count} common ones"
        )
    return common


def _is_on(run: History, common: Sequence[Draws]) -> bool:
    """Return whether a run was validated on the common draws only."""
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
            in_variant = run.trained_in is not None
            points = [
                point
                | means([[*one.values()] for one in episodes_on(run, point, common)], in_variant)
                for point in points
            ]
    numbers = [{k: v for k, v in p.items() if isinstance(v, int | float | None)} for p in points]
    frame = pd.DataFrame(numbers).set_index("steps").astype(float)
    own = [name for name in frame if name not in ("seconds", "seeds", "method", *METRICS)]
    return frame.reindex(columns=["seconds", *METRICS, *own])


def episodes_on(
    run: History, point: Mapping[str, Any], common: Sequence[Draws]
) -> list[dict[int, EpisodeMetrics]]:
    """Return a validation's episodes on the common draws of each environment, by their numbers."""
    kept = []
    for draws in common:
        place = place_of(draws, run)
        episodes = stored_episodes(point["episodes"][place], run.draws[place])
        kept.append({n: episode for n, episode in episodes.items() if n < len(draws.checksums)})
    return kept


def place_of(draws: Draws, run: History) -> int:
    """Return which of a run's environments these draws are from."""
    return next(place for place, own in enumerate(run.draws) if own.agrees(draws.checksums))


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
    for column in ("seconds", "score"):  # A mean over only some seeds would mislead.
        frame[column] = frame[column].where(by_step[column].count() == len(seeds))
    for column in frame.columns[1:]:
        frame[list(band_columns(column))] = np.column_stack([end[column] for end in ends])
    frame = frame.reset_index(names="steps")
    frame.insert(0, "method", name)
    frame.insert(3, "seeds", len(seeds))
    return frame
