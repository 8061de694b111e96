"""A method's episodes as a Minari dataset."""

import math
import os
import re
import shutil
import warnings
from collections.abc import Sequence
from decimal import Decimal
from fractions import Fraction
from typing import Any

import gymnasium as gym
import numpy as np

from ..benchmark.suites import check_episodes
from ..console import note, progress
from ..envs.setup import sampler_for
from ..errors import BadInput, Infeasible, NoPlanFound, about, needs_extra
from ..methods.demonstration import plan_actions
from ..methods.loading import forget
from ..methods.options import Options
from ..methods.solve import checked_attempt, open_player
from ..traces.cache import stored_path
from .references import reference_returns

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
    *,
    time_limit_s: float | None = None,
    actions: str | None = None,
    wrap: Any = None,
    normalize: Any = None,
    per_device: bool | None = None,
    deterministic: bool = True,
    isolate: bool = False,
) -> Any:
    """Write and return a dataset. Each episode stores the seed that replays it, from `seed` up.

    The keywords are those of `dt_gym.run`. However the method chose them, the stored actions are
    raw ones, after any shield, so they replay in the plain environment. Draws for which the method
    has no plan are passed over. With `deterministic=False`, `seed` also seeds the sampling.
    """
    environment = {
        key: stored_path(value) if key == "trace" and value is not None else _plain(value)
        for key, value in (environment or {}).items()
    }
    if environment.pop("actions", "raw") != "raw":
        raise BadInput("a dataset holds raw actions; give the policy's kind as actions=")
    for key in filter(lambda key: callable(environment[key]), environment):
        raise BadInput(f"{key} is a function, which a dataset cannot store; leave it out")
    check_episodes(episodes)
    seed = _plain(seed)
    _require_storable(seed, seed + episodes - 1)
    how = shield, time_limit_s, actions, wrap, normalize, per_device
    options = Options(*how, deterministic=deterministic, seed=None if deterministic else seed)
    # d3rlpy needs a limit on the steps. This one is never reached, so no episode is truncated.
    limit = sampler_for(environment).settings.slots + 1
    env = gym.make("DigitalTwin-v0", max_episode_steps=limit, **environment)
    name = os.fspath(method) if isinstance(method, str | os.PathLike) else _class_name(method)
    _unused_id(dataset_id, name, environment)
    forget(method, wrap, normalize)
    buffers: list[EpisodeBuffer] = []
    failures: list[Exception] = []
    with (
        open_player(method, options, isolate) as player,
        progress(f"playing {name}", episodes) as done,
    ):
        while len(buffers) < episodes:
            _require_storable(seed, own_seed := seed + len(buffers) + len(failures))
            first, _ = env.reset(seed=own_seed)
            instance = env.get_wrapper_attr("instance")
            try:
                with about(environment.get("trace")):
                    plan = checked_attempt(player, instance, time_limit_s, own_seed).plan
            except (Infeasible, NoPlanFound) as error:
                failures.append(error)
                if len(failures) > 20 + 10 * len(buffers):
                    raise
                continue
            replay = plan_actions(instance, plan)
            buffers.append(_episode(env, first, replay, own_seed, len(buffers)))
            done(len(buffers))
    if failures:
        note(f"passed over {len(failures)} draws with no plan: {failures[0]}")
    references = reference_returns(env, time_limit_s)
    # Chosen only now, as another run may have taken the id meanwhile.
    return _write(_unused_id(dataset_id, name, environment), buffers, env, name, references)


def _class_name(method: Any) -> str:
    return (method if isinstance(method, type) else type(method)).__name__


def _plain(value: Any) -> Any:
    """Return a setting as JSON holds it, or else Minari could not make the environment again."""
    if isinstance(value, float | np.floating | Fraction | Decimal):
        return "inf" if value == math.inf else float(value)
    if hasattr(value, "tolist") or hasattr(value, "__array__"):
        return _plain(value.tolist() if hasattr(value, "tolist") else np.asarray(value))
    if isinstance(value, Sequence) and not isinstance(value, str | bytes):
        return list(map(_plain, value))
    return value


def _require_storable(first: int, last: int) -> None:
    if first < 0 or last >= 2**64:
        raise BadInput(f"seed is {first}, but Minari stores seeds from 0 to 2^64 − 1; give another")


def _write(
    dataset_id: str, buffers: list[EpisodeBuffer], env: Any, name: str, references: dict[str, Any]
) -> Any:
    try:
        with warnings.catch_warnings():
            # Minari asks for an author and a link, which are the user's to add.
            warnings.filterwarnings("ignore", ".*is set to None")
            return minari.create_dataset_from_buffers(
                dataset_id,
                buffers,
                env=env,
                algorithm_name=name,
                description=f"Episodes of {name} in DigitalTwin-v0. Import dt_gym to replay them.",
                **references,
            )
    except BaseException as error:
        if "already exists" not in str(error):
            shutil.rmtree(get_dataset_path(dataset_id), ignore_errors=True)
        raise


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


def _episode(env: Any, first: Any, actions: Any, seed: int, number: int) -> EpisodeBuffer:
    observations, rewards, ended, cut, infos = zip(*map(env.step, actions), strict=True)
    return EpisodeBuffer(
        id=number,
        seed=seed,
        observations=np.array([first, *observations]),
        actions=actions,
        rewards=list(rewards),
        terminations=list(ended),
        truncations=list(cut),
        infos=_columns(infos),
    )


def _columns(infos: Sequence[dict[str, Any]]) -> dict[str, Any]:
    """Return `info` by key. As Minari has it, entry 0 is the reset's and entry n+1 step n's."""
    at_reset = {key: type(value)() for key, value in infos[-1].items()} | {"feasible": True}
    return {key: [one, *(info[key] for info in infos)] for key, one in at_reset.items()}
