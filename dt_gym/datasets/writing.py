"""A method's episodes as a Minari dataset."""

import math
import os
import re
import shutil
import warnings
from collections.abc import Sequence
from contextlib import suppress
from decimal import Decimal
from fractions import Fraction
from statistics import fmean
from typing import Any

import gymnasium as gym
import numpy as np

from ..console import note, progress
from ..envs.setup import sampler_for
from ..errors import BadInput, Infeasible, NoPlanFound, about, needs_extra
from ..methods.demonstration import plan_actions
from ..methods.options import PlayOptions, split_options, with_options
from ..methods.solve import bound_if_known, checked_attempt, open_player
from ..model.instance import Instance
from ..traces.cache import stored_path

with needs_extra("offline", "writing a dataset"):
    import minari
    from minari.data_collector import EpisodeBuffer
    from minari.storage import get_dataset_path

NAMESPACE = "dt_gym"

_DEVICE_SLOTS = 3000
_FEWEST, _MOST = 2, 30
"""The reference returns average over `_DEVICE_SLOTS`, within these numbers of episodes."""


@with_options(PlayOptions, "isolate", without=["step_limit_s"])
def write_dataset(
    method: Any,
    episodes: int,
    seed: int = 0,
    dataset_id: str | None = None,
    shield: bool = False,
    environment: dict[str, Any] | None = None,
    **options: Any,
) -> Any:
    """Write a method's episodes as a Minari dataset, and return it.

    However the method chose them, the stored actions are raw ones, after any shield, so they
    replay in `DigitalTwin-v0`. Draws for which the method has no plan are passed over.

    - `seed`: the seed of the first episode. Each episode stores the seed that replays it. With
      `deterministic=False` it also seeds the sampling.
    - `dataset_id`: such as `my_lab/expert-v0`. By default it is made from the method's name.
    - `environment`: keyword arguments of `DigitalTwin-v0`.
    """
    environment = {
        key: stored_path(value) if key == "trace" and value is not None else _plain(value)
        for key, value in (environment or {}).items()
    }
    if environment.pop("actions", "raw") != "raw":
        raise BadInput("a dataset holds raw actions; give the policy's kind as actions=")
    if environment.pop("env_class", None) is not None:
        raise BadInput(
            "a dataset holds episodes of the paper's model; record a variant's with "
            "minari.DataCollector"
        )
    if functions := [key for key, value in environment.items() if callable(value)]:
        raise BadInput(f"{functions[0]} is a function, which a dataset cannot store; leave it out")
    _, playing, running = split_options(options | {"shield": shield, "episodes": episodes})
    seed = _plain(seed)
    _require_storable(seed, seed + episodes - 1)
    if not playing.deterministic:
        playing = playing.replace(seed=seed)
    sampler = sampler_for(environment)
    sampler.require_room(episodes)
    # d3rlpy needs a limit on the steps. This one is never reached, so no episode is truncated.
    limit = sampler.settings.slots + 1
    env = gym.make("DigitalTwin-v0", max_episode_steps=limit, **environment)
    name = os.fspath(method) if isinstance(method, str | os.PathLike) else _class_name(method)
    _unused_id(dataset_id, name, environment)
    buffers: list[EpisodeBuffer] = []
    failures: list[Exception] = []
    has_noted = False
    with (
        open_player(method, playing, running.isolate) as player,
        progress(f"playing {name}", episodes) as done,
    ):
        for text in player.description.caveats(None, departs=False):
            note(f"{name}: {text}")
        while len(buffers) < episodes:
            own_seed = seed + len(buffers) + len(failures)
            _require_storable(seed, own_seed)
            start = env.reset(seed=own_seed)
            instance = env.get_wrapper_attr("instance")
            try:
                with about(environment.get("trace")):
                    made = checked_attempt(player, instance, playing.time_limit_s, own_seed)
            except (Infeasible, NoPlanFound) as error:
                failures.append(error)
                if len(failures) > 20 + 10 * len(buffers):
                    raise
                continue
            if made.note and not has_noted:
                note(made.note)
                has_noted = True
            replay = plan_actions(instance, made.plan)
            buffers.append(_episode(env, start, replay, own_seed, len(buffers)))
            done(len(buffers))
    if failures:
        note(f"passed over {len(failures)} draws with no plan: {failures[0]}")
    references = reference_returns(env, playing.time_limit_s)
    # The id was checked at the start. Choose it again, as another run may have taken it since.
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


def _episode(
    env: Any, start: tuple[Any, Any], actions: Any, seed: int, number: int
) -> EpisodeBuffer:
    observations, rewards, ended, cut, infos = zip(*map(env.step, actions), strict=True)
    return EpisodeBuffer(
        id=number,
        seed=seed,
        observations=np.array([start[0], *observations]),
        actions=actions,
        rewards=list(rewards),
        terminations=list(ended),
        truncations=list(cut),
        # As Minari has it, entry 0 is the info of the reset, and entry n+1 that of step n.
        infos={key: [info[key] for info in (start[1], *infos)] for key in start[1]},
    )


def reference_returns(env: Any, time_limit_s: float | None) -> dict[str, Any]:
    """Return, as Minari's keywords, the mean return of random actions and that of the lower bound.

    Minari's `get_normalized_score` scales a return between these two. The episodes are those of the
    seeds from 0, so all datasets of one environment share them.
    """
    settings = env.unwrapped.settings
    count = int(np.clip(_DEVICE_SLOTS // (settings.devices * settings.slots), _FEWEST, _MOST))
    rng, lowest, instances = np.random.default_rng(0), [], []
    for seed in range(count):
        env.reset(seed=seed)
        actions = rng.uniform(-1, 1, (settings.slots, *env.action_space.shape)).astype(np.float32)
        lowest.append(sum(env.step(action)[1] for action in actions))
        instances.append(env.unwrapped.instance)
    highest = -_mean_bound_s(instances, time_limit_s) / settings.slot_s
    if not fmean(lowest) < highest:
        note("no lower bound can serve as a reference, so a normalised score of 1 is a return of 0")
        highest = 0.0
    return {
        "ref_min_score": fmean(lowest),
        "ref_max_score": highest,
        "num_episodes_average_score": count,
    }


def _mean_bound_s(instances: list[Instance], time_limit_s: float | None) -> float:
    """Return the mean bound of those that may be feasible, or NaN if it cannot be had."""
    bounds_s = []
    for instance in instances:
        with suppress(Infeasible):
            if (bound_s := bound_if_known(instance, time_limit_s)) is None:
                return np.nan
            bounds_s.append(bound_s)
    return fmean(bounds_s or [np.nan])
