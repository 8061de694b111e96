"""A method's episodes as a Minari dataset."""

import os
import re
import warnings
from typing import Any

import gymnasium as gym
import numpy as np

from ..console import note, progress
from ..errors import BadInput, Infeasible, NoPlanFound, needs_extra
from ..methods.demonstration import plan_actions
from ..methods.loading import load
from ..methods.solve import solve

with needs_extra("offline", "writing a dataset"):
    import minari
    from minari.data_collector import EpisodeBuffer
    from minari.storage import get_dataset_path

NAMESPACE = "dt_gym"


def write_dataset(
    method: Any,
    episodes: int,
    seed: int = 0,
    dataset_id: str | None = None,
    shield: bool = False,
    environment: dict[str, Any] | None = None,
) -> Any:
    """Write and return a dataset. Each episode stores the seed that replays it, from `seed` up.

    The actions are those after any shield, so they replay in the plain environment. Draws for
    which the method has no plan are passed over.
    """
    environment = dict(environment or {})
    if "trace" in environment:
        environment["trace"] = os.path.abspath(environment["trace"])
    policy, env = load(method), gym.make("DigitalTwin-v0", **environment)
    name = method if isinstance(method, str) else type(policy).__name__
    dataset_id = _unused_id(dataset_id, name, environment)
    buffers: list[EpisodeBuffer] = []
    failures: list[Exception] = []
    with progress(f"playing {name}", episodes) as done:
        while len(buffers) < episodes:
            try:
                own_seed = seed + len(buffers) + len(failures)
                buffers.append(_episode(env, policy, shield, own_seed, len(buffers)))
            except (Infeasible, NoPlanFound) as error:
                failures.append(error)
                if len(failures) > 20 + 10 * len(buffers):
                    raise
            done(len(buffers))
    if failures:
        note(f"passed over {len(failures)} draws with no plan: {failures[0]}")
    with warnings.catch_warnings():
        # Minari asks for an author and a link, which are the user's to add.
        warnings.filterwarnings("ignore", ".*is set to None")
        return minari.create_dataset_from_buffers(
            dataset_id,
            buffers,
            env=env,
            algorithm_name=name,
            description=f"Episodes of {name} in DigitalTwin-v0. Import dt_gym to replay them.",
        )


def _unused_id(given: str | None, name: str, environment: dict[str, Any]) -> str:
    if given is not None:
        if not re.fullmatch(r"([-\w]{2,}/)*[-\w]+-v\d+", given, re.ASCII):
            raise BadInput(f"the dataset id is {given!r}; give one such as my_lab/expert-v0")
        if get_dataset_path(given).exists():
            raise BadInput(f"the dataset {given} exists; give another --id")
        return given
    scenario = (
        "custom" if environment.keys() - {"scenario"} else environment.get("scenario", "paper")
    )
    stem, version = f"{NAMESPACE}/{scenario}/{re.sub(r'[^A-Za-z0-9]+', '_', name)[-60:]}", 0
    while get_dataset_path(f"{stem}-v{version}").exists():
        version += 1
    return f"{stem}-v{version}"


def _episode(env: Any, policy: Any, shield: bool, seed: int, number: int) -> EpisodeBuffer:
    first, _ = env.reset(seed=seed)
    instance = env.unwrapped.instance
    actions = plan_actions(instance, solve(instance, policy, shield=shield))
    observations, rewards, ended, cut, _ = zip(*map(env.step, actions), strict=True)
    return EpisodeBuffer(
        id=number,
        seed=seed,
        observations=np.array([first, *observations]),
        actions=actions,
        rewards=list(rewards),
        terminations=list(ended),
        truncations=list(cut),
        infos={},
    )
