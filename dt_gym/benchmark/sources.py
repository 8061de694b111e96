"""Where the instances of a comparison come from: a suite, a folder, a scenario or a trace."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ..console import note, progress
from ..envs.inputs import checked_flag
from ..envs.penalties import Penalties
from ..envs.setup import configure
from ..errors import BadInput, Infeasible, about
from ..files import PathLike
from ..model.instance import Instance
from ..model.sampler import Sampler
from ..model.settings import scenario_settings
from ..optimum.bound import lower_bound
from ..optimum.relaxation import require_plannable
from .suites import SIZES, Suite, frozen_suite

DEFAULT_EPISODES = 100


def choose(
    suite: str | None,
    instances: PathLike | Sequence[Instance] | None,
    episodes: int | None,
    environment: dict[str, Any],
    frozen: bool = True,
) -> Suite:
    """Return the suite that the arguments of `evaluate` describe."""
    checked_flag("frozen", frozen)
    changes = dict(environment)
    scenario = changes.pop("scenario", None)
    if instances is not None:
        if suite or environment:
            raise BadInput("instances bring their own limits; leave out suite, trace and settings")
        return bounded("instances", read_instances(instances, episodes))
    if suite and ("trace" in changes or scenario not in (None, suite)):
        raise BadInput("a suite is frozen; leave out the suite to use a trace or another scenario")
    name = suite or scenario or "paper"
    if frozen and not changes:
        return frozen_suite(name)
    if "trace" in changes:
        sampler, _ = configure(name, {"split": "test"} | changes)
        return windows_of(sampler, episodes or DEFAULT_EPISODES)
    sampler, _ = configure(name, changes)
    if frozen and sampler == Sampler(scenario_settings(name)):
        if given := sorted(changes.keys() - Penalties.model_fields.keys()):
            note(
                f"with {', '.join(given)} at the default this is the frozen suite {name}, whose "
                "instances are not the draws that other values get; to compare values, use "
                "dt_gym.sweep (dt-gym sweep), or give frozen=False (--no-frozen)"
            )
        return frozen_suite(name)
    require_plannable(sampler.settings)
    if frozen:
        note(f"this is not the frozen suite {name}, so its results cannot go on the leaderboard")
    return bounded(f"{name}-changed", sampler.instances(episodes or SIZES[name], "evaluation"))


def bounded(name: str, instances: Sequence[Instance], gaps: int = 0, show: bool = True) -> Suite:
    """Compute the bounds, leaving out and counting what is proven infeasible."""
    kept, bounds_s, causes = [], [], []
    with progress("lower bounds", len(instances), show) as done:
        for index, instance in enumerate(instances):
            try:
                bounds_s.append(lower_bound(instance))
                kept.append(instance)
            except Infeasible as error:
                causes.append(error)
            done(index + 1)
    if not kept:
        raise Infeasible(f"none of the {len(instances)} episodes has a feasible plan: {causes[0]}")
    if causes and show:
        note(f"left out {len(causes)} of {len(instances)} episodes as infeasible: {causes[0]}")
    return Suite(name, kept, bounds_s, left_out={"infeasible": len(causes), "gaps": gaps})


def windows_of(sampler: Sampler, count: int, show: bool = True) -> Suite:
    """Return up to `count` windows of a trace that do not overlap."""
    windows: Any = sampler.channel
    with about(windows.trace.path):
        require_plannable(sampler.settings)
    starts, gaps = windows.apart(count)
    if show:
        note(
            f"{len(starts)} windows from the part {windows.split!r} of the trace; "
            f"skipped {gaps} with a gap of more than two rows"
        )
    return bounded("trace", [windows.instance(sampler, start) for start in starts], gaps, show)


def read_instances(
    instances: PathLike | Sequence[Instance], episodes: int | None
) -> list[Instance]:
    """Return the first instances of a list, or of a folder in the order of its file names."""
    if isinstance(instances, Sequence) and not isinstance(instances, str):
        if not instances or not all(isinstance(x, Instance) for x in instances):
            raise BadInput("instances must be a folder, or a list of dt_gym.Instance")
        return list(instances[:episodes])
    folder = Path(instances)
    files = [folder] if folder.is_file() else sorted(folder.glob("*.[jJ][sS][oO][nN]"))
    if not files:
        raise BadInput(f"{folder}: holds no .json instance; write some with dt-gym draw")
    return list(map(_plannable, files[:episodes]))


def _plannable(file: Path) -> Instance:
    instance = Instance.load(file)
    with about(file):
        require_plannable(instance)
    return instance
