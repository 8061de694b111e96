"""A method's episodes as a Minari dataset."""

import math
import os
import re
import shutil
import warnings
from decimal import Decimal
from fractions import Fraction
from typing import Any

import gymnasium as gym
import numpy as np

from ..console import note, progress
from ..errors import BadInput, Infeasible, NoPlanFound, about, needs_extra
from ..methods.demonstration import plan_actions
from ..methods.options import Options
from ..methods.solve import checked_attempt, open_player
from ..traces.cache import stored_path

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
    isolate: bool = False,
) -> Any:
    """Write and return a dataset. Each episode stores the seed that replays it, from `seed` up.

    The keywords are those of `dt_gym.run`. However the method chose them, the stored actions are
    raw ones, after any shield, so they replay in the plain environment. Draws for which the method
    has no plan are passed over.
    """
    options = Options(shield, time_limit_s, actions, wrap, normalize, per_device)
    environment = {
        key: stored_path(value) if key == "trace" and value is not None else _plain(value)
        for key, value in (environment or {}).items()
    }
    if environment.pop("actions", "raw") != "raw":
        raise BadInput("a dataset holds raw actions; give the policy's kind as actions=")
    seed = _plain(seed)
    _require_storable(seed, seed + episodes - 1)
    env = gym.make("DigitalTwin-v0", **environment)
    name = os.fspath(method) if isinstance(method, str | os.PathLike) else _class_name(method)
    _unused_id(dataset_id, name, environment)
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
                    plan = checked_attempt(player, instance, time_limit_s).plan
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
    # Chosen only now, as another run may have taken the id meanwhile.
    return _write(_unused_id(dataset_id, name, environment), buffers, env, name)


def _class_name(method: Any) -> str:
    return (method if isinstance(method, type) else type(method)).__name__


def _plain(value: Any) -> Any:
    """Return a setting as JSON holds it, or else Minari could not make the environment again."""
    if isinstance(value, list | tuple):
        return list(map(_plain, value))
    if hasattr(value, "tolist"):
        return _plain(value.tolist())
    if isinstance(value, Fraction | Decimal):
        return float(value)
    return "inf" if isinstance(value, float) and value == math.inf else value


def _require_storable(first: int, last: int) -> None:
    if first < 0 or last >= 2**64:
        raise BadInput(f"seed is {first}, but Minari stores seeds from 0 to 2^64 − 1; give another")


def _write(dataset_id: str, buffers: list[EpisodeBuffer], env: Any, name: str) -> Any:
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
