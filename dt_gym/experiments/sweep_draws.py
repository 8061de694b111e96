"""The episodes of a sweep: at every value the same random numbers, as far as the setting allows."""

import hashlib
import re
from collections.abc import Mapping, Sequence
from typing import Any, get_args

import numpy as np

from ..benchmark.parallel import Parallelism
from ..benchmark.sources import DEFAULT_EPISODES, bounded, read_instances
from ..benchmark.suites import SIZES, Suite
from ..console import note, progress
from ..envs.setup import sampler_for
from ..errors import BadInput, Infeasible, about
from ..files import PathLike
from ..model.instance import Instance
from ..model.limits import Limits
from ..model.sampler import Sampler, Stream
from ..optimum.relaxation import require_plannable
from .output import as_text

RESHAPING = (
    *("devices", "slots", "positions_m", "scenario"),
    *("arrivals", "loss", "fading_correlation", "rician_k"),
)
"""The settings that change how many random numbers an episode takes, and so which go where."""

_TABLES = ("power", "phase", "arrivals", "loss")
"""All that `Sampler.tables` can name."""
_PLACEMENT_ROWS = 4


def drawn_at(over: str, value: Any, episodes: int | None, fixed: dict[str, Any]) -> list[Instance]:
    """Return the instances for one value of a setting, from a scenario or a trace."""
    keywords, place = fixed | {over: value}, f"{over} = {as_text(value):.40}"
    is_trace = keywords.get("trace") is not None
    with about(place):
        sampler = sampler_for({"split": "test"} | keywords if is_trace else keywords)
        require_plannable(sampler.settings)
    if is_trace:
        windows: Any = sampler.channel
        starts, gaps = windows.apart(episodes or DEFAULT_EPISODES)
        note(
            f"{place}: {len(starts)} windows from the part {windows.split!r} of the trace"
            + f"; skipped {gaps} with a gap" * bool(gaps)
        )
        return [windows.instance(sampler, start) for start in starts]
    count = episodes or SIZES[keywords.get("scenario", "paper")]
    if over in RESHAPING:
        return aligned_instances(sampler, count)
    return sampler.instances(count, "evaluation")


def aligned_instances(sampler: Sampler, count: int) -> list[Instance]:
    """Return draws in which a device keeps its place and its fades whatever the settings.

    More devices add to those that are there, and more slots go on from the last.
    """
    settings, key = sampler.settings, get_args(Stream).index("evaluation")
    size = _PLACEMENT_ROWS + 1 + settings.slots * len(_TABLES)
    instances = []
    for episode in range(count):
        # Each device has a generator of its own. The first one is for a user's own models.
        own, *rngs = (
            np.random.default_rng(np.random.SeedSequence(0, spawn_key=(key, episode, number)))
            for number in range(1 + settings.devices)
        )
        numbers = np.stack([rng.random(size, np.float32) for rng in rngs], axis=1)
        placement, heading, by_slot = np.split(numbers, [_PLACEMENT_ROWS, _PLACEMENT_ROWS + 1])
        tables = [by_slot[_TABLES.index(name) :: len(_TABLES)] for name in sampler.tables]
        uniform = np.concatenate([placement, *tables, heading])[: sampler.uniform_shape[0]]
        (batch,) = sampler.convert(uniform[None, None], [own])
        instances.append(batch.instance(0, settings))
    return instances


def with_limit_replaced(
    instances: PathLike | Sequence[Instance], episodes: int | None, over: str, values: Sequence[Any]
) -> list[list[Instance]]:
    """Return a user's instances once for each value of one of their limits."""
    if over not in Limits.model_fields:
        limits = ", ".join(Limits.model_fields)
        raise BadInput(f"{over} cannot be changed in given instances; sweep one of: {limits}")
    given = read_instances(instances, episodes)
    return [[instance.replace(**{over: value}) for instance in given] for value in values]


def suite_name(over: str, value: Any) -> str:
    """Return a name for a value's result files, which is safe in any file system."""
    text = as_text(value)
    plain = re.fullmatch(r"[a-z0-9_.+-]{1,30}", text)
    return f"{over}={text if plain else hashlib.sha256(repr(text).encode()).hexdigest()[:8]}"


def bounded_suites(drawn: Mapping[str, Sequence[Instance]], workers: Parallelism) -> list[Suite]:
    """Return a suite for each name, without the instances that are proven infeasible."""
    suites, causes = {}, []
    with progress("lower bounds", len(drawn)) as done:
        for suite, cause in workers.map(_with_bounds, drawn.items()):
            suites[suite.name] = suite
            causes.append(cause)
            done(len(suites))
    if all(causes):
        raise Infeasible(f"at every value, {causes[0]}")
    return [suites[name] for name in drawn]


def _with_bounds(name: str, instances: Sequence[Instance]) -> tuple[Suite, str | None]:
    """Return the suite, and the cause if it is empty."""
    try:
        return bounded(name, instances, show=False), None
    except Infeasible as error:
        return Suite(name, [], [], left_out={"infeasible": len(instances)}), str(error)
