"""The episodes of a sweep: at every value the same random numbers, as far as the setting allows."""

import hashlib
import math
import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple, get_args

import numpy as np

from ..benchmark.parallel import Parallelism
from ..benchmark.sources import (
    DEFAULT_EPISODES,
    bounded,
    read_instances,
    require_boundable,
    trace_windows,
)
from ..benchmark.suites import SIZES, Suite
from ..console import progress
from ..envs.setup import sampler_for
from ..errors import BadInput, DtGymError, Infeasible, RunFailed, about
from ..files import PathLike
from ..methods.failures import reason
from ..methods.isolation.processes import WorkerPool
from ..methods.options import RunOptions
from ..model.instance import Instance
from ..model.limits import Limits
from ..model.sampler import Sampler, Stream
from ..variants.variant import Variant
from .output import as_text

RESHAPING = (
    *("devices", "slots", "positions_m", "scenario"),
    *("arrivals", "loss", "fading_correlation", "rician_k"),
)
"""The settings that change how many random numbers an episode takes. Sweeps of these draw with
`aligned_instances`, or else each value would get unrelated episodes."""

_TABLES = ("power", "phase", "arrivals", "loss")
"""All that `Sampler.tables` can name."""
_PLACEMENT_ROWS = 4


class Point(NamedTuple):
    """What is played at one value, before its bounds are known."""

    name: str
    instances: Sequence[Instance]
    variant: Variant | None = None


def drawn_at(
    over: str,
    value: Any,
    episodes: int | None,
    fixed: dict[str, Any],
    variant: Variant | None = None,
) -> list[Instance]:
    """Return the instances for one value of a setting."""
    place = f"{over} = {as_text(value):.40}"
    with about(place):
        return drawn_with(fixed | {over: value}, episodes, variant, over in RESHAPING, place)


def drawn_with(
    keywords: dict[str, Any],
    episodes: int | None,
    variant: Variant | None,
    aligned: bool = False,
    place: str = "",
) -> list[Instance]:
    """Return the instances for these settings, from a scenario or a trace."""
    is_trace = keywords.get("trace") is not None
    sampler = sampler_for({"split": "test"} | keywords if is_trace else keywords)
    require_boundable(sampler.settings, variant)
    if is_trace:
        return trace_windows(sampler, episodes or DEFAULT_EPISODES, place)[0]
    count = episodes or SIZES[keywords.get("scenario", "paper")]
    return aligned_instances(sampler, count) if aligned else sampler.instances(count, "evaluation")


def aligned_instances(sampler: Sampler, count: int) -> list[Instance]:
    """Return draws in which a device keeps its place and its fades whatever the settings.

    More devices add to those that are there, and more slots go on from the last.
    """
    settings, key = sampler.settings, get_args(Stream).index("evaluation")
    sampler.require_room(count)
    size = _PLACEMENT_ROWS + 1 + settings.slots * len(_TABLES)
    instances = []
    for episode in range(count):
        # Each device gets a generator, so that its numbers do not depend on the other devices.
        # One more, `own`, is for a channel or arrivals that the user gives as a function.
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


def bounded_suites(points: Sequence[Point], running: RunOptions) -> list[Suite]:
    """Return a suite for each point, without the instances that are proven infeasible."""
    workers = Parallelism(running.jobs, running.scheduler)
    pool = WorkerPool(workers.count)
    # `workers` runs its calls in threads, in which CVXPY and a user's class are not safe. So each
    # thread hands the bounds of a variant on to a process.
    variant = points[0].variant
    in_process = pool if workers.parallel and variant and variant.has_problem else None
    tasks = [(place, point, in_process) for place, point in enumerate(points)]
    suites, causes = {}, []
    with progress("lower bounds", len(points)) as done:
        for place, found in workers.map(_bound_point, tasks, pool):
            name, instances, variant = points[place]
            if isinstance(found, Infeasible):
                causes.append(found)
                found = Suite(name, [], [], left_out={"infeasible": len(instances)})
            elif isinstance(found, DtGymError):
                raise found
            suites[place] = replace(found, variant=variant)
            done(len(suites))
    if len(causes) == len(points):
        raise Infeasible(f"at every value, {causes[0]}")
    return [suites[place] for place in range(len(points))]


def _bound_point(
    place: int, point: Point, pool: WorkerPool | None
) -> tuple[int, Suite | DtGymError]:
    if pool is None:
        return place, _suite_or_error(point)
    try:
        with pool.worker("lower bounds") as worker:
            return place, worker.call((_suite_or_error, point), lambda _: None, lambda: math.inf)
    except Exception as error:
        raise RunFailed(
            f"a worker could not compute the lower bounds ({reason(error)}); name the class as "
            "file.py:Class, or leave out jobs and scheduler"
        ) from error


def _suite_or_error(point: Point) -> Suite | DtGymError:
    """Return an error, or the suite without the user's class, as that is not to be sent back."""
    try:
        suite = bounded(point.name, point.instances, show=False, variant=point.variant)
    except DtGymError as error:
        return error
    return replace(suite, variant=None)
