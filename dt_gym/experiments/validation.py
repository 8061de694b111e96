"""Validation during training: a small grid of fixed draws, which no training or suite contains."""

from collections.abc import Callable, Mapping, Sequence
from statistics import fmean
from typing import Any, Self

import numpy as np

from ..benchmark.grid import Cell, play_grid
from ..benchmark.metrics import EpisodeMetrics, average, episode_metrics, metrics_from
from ..benchmark.sources import bounded
from ..benchmark.suites import Suite
from ..console import note
from ..digests import code_digest
from ..envs.setup import sampler_for
from ..errors import BadInput
from ..files import finite
from ..methods.options import PlayOptions
from ..model.instance import Instance
from ..model.plan import Plan
from ..optimum.relaxation import require_plannable
from ..variants.checks import check_on_instance
from ..variants.variant import Variant
from .stored_code import stored_settings
from .validation_draws import Draws, checksum, storable

METRICS = ("score", "feasible", "gap", "delay_s", "return")
"""The means that every validation has. One in a variant adds `objective` and its own measures."""

Outcomes = Mapping[str, Sequence[Any]]
"""One environment's episodes as a history stores them: a list for each column.

The columns are `delay_s`, which is None if a limit was broken, and `return`. A variant adds the
draw's `number`, its `bound_s`, the `objective`, and each own measure after `measure:`.
"""

_MEASURE = "measure:"


class Validation:
    """The draws of a run's environments. Each environment counts alike in the means."""

    def __init__(self, draws: Sequence[Draws], suites: Sequence[Suite]) -> None:
        self.draws, self.suites = list(draws), list(suites)

    @classmethod
    def drawn(
        cls,
        environments: Sequence[dict[str, Any]],
        counts: Sequence[int],
        show: bool = True,
        variant: Variant | None = None,
        class_name: str | None = None,
    ) -> Self:
        """Take the first `counts` draws of each environment, and compute their lower bounds.

        `class_name` is the name under which the run stores the variant's class.
        """
        draws, suites = [], list[Suite]()
        model: dict[str, Any] = {}
        if variant is not None:
            model = {"env_class": class_name, "env_class_code": code_digest(variant.env_class)}
            model["own_settings"] = stored_settings(variant)
        for keywords, count in zip(environments, counts, strict=True):
            sampler = sampler_for(keywords)
            require_plannable(sampler.settings)
            instances = sampler.instances(count, "validation")
            if variant is not None and not suites:
                _check(variant, instances[0])
            suite = bounded("validation", instances, show=show, variant=variant)
            bound_of = dict(zip(suite.numbers, suite.bounds_s, strict=True))
            stored = storable(keywords)
            draws.append(
                Draws(
                    environment=stored,
                    not_stored=sorted(keywords.keys() - stored.keys()),
                    slot_s=sampler.settings.slot_s,
                    checksums=list(map(checksum, instances)),
                    bounds_s=[bound_of.get(number) for number in range(len(instances))],
                    **model,
                )
            )
            suites.append(suite)
        return cls(draws, suites)

    def measure(self, method: Any, playing: PlayOptions) -> dict[str, Any]:
        """Play a method as `evaluate` does. Return its means, and its `Outcomes` as `episodes`."""
        (cells,) = play_grid([method], self.suites, playing, quiet=True, raise_errors=True).values()
        return _point([(cell.suite, metrics_of(cell)) for cell in cells])

    def measure_in_batch(self, policy: Callable[[Any], Any], **playing: Any) -> dict[str, Any]:
        """Return the same as `measure` far faster, for a policy that takes many observations.

        This is for the paper's model. `playing` is the `shield` or the `actions` of the batch.
        """
        played = []
        for suite in self.suites:
            plans = _play_in_batch(policy, suite.instances, playing)
            played.append((suite, [*map(episode_metrics, suite.instances, suite.bounds_s, plans)]))
        return _point(played)


def _check(variant: Variant, instance: Instance) -> None:
    """Run the checks of `check_variant` before the training, and not only when it is scored."""
    try:
        check_on_instance(variant, instance)
    except BadInput as error:
        if variant.has_problem:
            raise  # Its bound would give wrong scores.
        # A class may be meant for training alone, such as one that gets harder with each episode.
        note(f"evaluate and sweep will refuse this env_class: {error}")


def metrics_of(cell: Cell) -> list[EpisodeMetrics]:
    """Return the episodes of all of a cell's seeds. An infeasible one has None for each measure."""
    episodes = []
    for seed in cell.seeds:
        for one in seed.metrics:
            unknown: dict[str, Any] = dict.fromkeys(getattr(one.account, "measures", ()))
            episodes.append(one._replace(measures={**unknown, **one.measures}))
    return episodes


def means(environments: Sequence[Sequence[EpisodeMetrics]], in_variant: bool) -> dict[str, Any]:
    """Average each environment's episodes as a row does, and then the environments."""
    parts = []
    for episodes in environments:
        found = average(episodes)
        found["return"] = found["mean_return"]
        part = {name: found[name] for name in METRICS}
        if in_variant:
            part["objective"] = found["objective"]
            part |= {name: v for name, v in found["measures"].items() if name not in part}
        parts.append(part)
    result = {}
    for name in dict.fromkeys(name for part in parts for name in part):
        known = [part[name] for part in parts if part.get(name) is not None]
        result[name] = finite(fmean(known)) if known else None
    if any(part["score"] is None for part in parts):
        result |= {"score": None, "gap": None}
    return result


def stored_episodes(outcomes: Outcomes, draws: Draws) -> dict[int, EpisodeMetrics]:
    """Return the episodes that a history stores, by the numbers of their draws."""
    numbers = outcomes.get("number", list(draws.feasible))
    columns = {
        "bound_s": list(draws.feasible.values()),
        "objective": outcomes["delay_s"],
        **outcomes,
    }
    episodes = {}
    for place, number in enumerate(numbers):
        row = {name: column[place] for name, column in columns.items()}
        episode = metrics_from(
            row["bound_s"], row["objective"], delay_s=row["delay_s"], total_return=row["return"]
        )
        own = {n.removeprefix(_MEASURE): v for n, v in row.items() if n.startswith(_MEASURE)}
        episodes[int(number)] = episode._replace(measures=own)
    return episodes


def _point(played: Sequence[tuple[Suite, Sequence[EpisodeMetrics]]]) -> dict[str, Any]:
    in_variant, tables = played[0][0].variant is not None, []
    for suite, episodes in played:
        table: dict[str, list[Any]] = {"delay_s": [one.delay_s for one in episodes]}
        table["return"] = [one.total_return for one in episodes]
        if in_variant:
            table |= {"number": suite.numbers, "bound_s": [one.bound_s for one in episodes]}
            table["objective"] = [one.objective for one in episodes]
            for name in dict.fromkeys(name for one in episodes for name in one.measures):
                table[_MEASURE + name] = [one.measures.get(name) for one in episodes]
        tables.append(finite(table))
    return means([episodes for _, episodes in played], in_variant) | {"episodes": tables}


def _play_in_batch(
    policy: Callable[[Any], Any], instances: list[Instance], playing: dict[str, Any]
) -> list[Plan]:
    from ..envs.vector import DigitalTwinVectorEnv

    first = instances[0]
    env = DigitalTwinVectorEnv(len(instances), devices=first.devices, **playing)
    observations, _ = env.reset(options={"instances": instances})
    steps = min(first.blocks, first.devices) if playing.get("actions") == "pick" else 1
    decisions = []
    for _ in range(first.slots):
        for _ in range(steps):
            observations, *_ = env.step(policy(observations))
        decisions.append(env.decision)
    env.close()
    return [Plan(*table) for table in np.array(decisions).transpose(2, 1, 0, 3)]
