"""What `gym.make` and `gym.make_vec` return when they are given `env_class`.

Before a class with `batched = True` is used, its batch is compared with its single episodes.
"""

import copy
from collections.abc import Callable
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.spaces import Box
from gymnasium.vector import AutoresetMode, SyncVectorEnv, VectorEnv
from gymnasium.wrappers import TimeLimit

from ..errors import BadInput
from ..user_files import find
from .copies import require_room
from .inputs import checked_autoreset_mode, checked_step_limit
from .plain import PlainEnv
from .plain_base import blank
from .plain_batch import PlainBatch
from .subclassing import VariantError, faults_of, replaces

_METHODS = (
    *("reveal", "channel_knowledge", "features", "observe", "link", "read_action", "transmit"),
    *("violations", "account", "pay"),
)
_REMEDY = (
    "In a batch every array has a last axis for the copy: sum over devices with axis=0, choose "
    "with np.where, and draw only in draw_episode. Or set batched = False"
)

Calls = list[tuple[str, int, dict[str, Any]]]
"""For each call of a method: its name, the slot, and what it gave, by name."""


def make_env(env_class: Any, **keywords: Any) -> PlainEnv:
    """Return one environment of `env_class`, without wrappers."""
    return _maker(env_class, keywords)()


def make_batch(env_class: Any, num_envs: int = 1, **keywords: Any) -> VectorEnv[Any, Any, Any]:
    """Return a batch of `env_class`. Its copies step in turn, unless it has `batched = True`."""
    if keywords.pop("threads", None) not in (None, 1):
        raise BadInput("only the kernel can use several threads; leave threads out with env_class")
    mode = checked_autoreset_mode(keywords.pop("autoreset_mode", AutoresetMode.NEXT_STEP))
    limit = checked_step_limit(keywords.pop("max_episode_steps", None))
    make = _maker(env_class, keywords)
    env = make()
    require_room(num_envs, env.setup)
    if env.batched and env.render_mode is None:  # Only a single episode can be drawn.
        require_same_in_batch(make)
        return PlainBatch(env, num_envs, mode, limit)

    def make_copy() -> gym.Env[Any, Any]:
        return make() if limit is None else TimeLimit(make(), limit)

    return SyncVectorEnv([make_copy] * num_envs, autoreset_mode=mode)


def first_info(env: PlainEnv) -> dict[str, Any]:
    """Play one slot in an environment that is needed for nothing else, and return its `info`."""
    with faults_of(type(env)):
        env.reset(seed=0)
        env.action_space.seed(0)
        return env.step(env.action_space.sample())[4]


def load_class(given: Any) -> type[PlainEnv]:
    """Return the class that is given as such, as `file.py:Class` or as `module:Class`."""
    found = find(given, "env_class")
    if isinstance(found, PlainEnv):
        raise BadInput(
            f"env_class is an object of {type(found).__name__}; give the class itself, without "
            "brackets, and its settings as keywords"
        )
    if not (isinstance(found, type) and issubclass(found, PlainEnv)):
        raise BadInput(f"env_class is {found!r:.60}; give a subclass of dt_gym.PlainEnv")
    return found


def _maker(env_class: Any, keywords: dict[str, Any]) -> Callable[[], PlainEnv]:
    """Return a function that makes environments whose `reset` gives the class's own keys too."""
    env_class = load_class(env_class)
    raw = {k: v for k, v in keywords.items() if k not in ("actions", "shield", "render_mode")}
    # Only a step shows those keys, so one is taken in a spare environment.
    with faults_of(env_class):
        info = first_info(env_class(**raw))
    at_reset = {name: blank(value) for name, value in info.items()} | {"feasible": True}

    def make() -> PlainEnv:
        with faults_of(env_class):
            env: PlainEnv = env_class(**keywords)
        env.info_at_reset = at_reset
        return env

    return make


def require_same_in_batch(make: Callable[[], PlainEnv]) -> None:
    """Play a few episodes as a batch and then one by one, and refuse any difference."""
    env = make()
    name, sizes = type(env).__name__, (env.settings.devices, env.settings.slots)
    copies = min({3, 4, 5} - set(sizes))  # So that NumPy cannot take one axis for another.
    batch, batch_calls = PlainBatch(env, copies), _watch(env)
    batch.action_space.seed(0)
    try:
        with faults_of(type(env)):
            actions: list[Any] = []
            steps, is_over = [batch.reset(seed=0)], False
            while not is_over:
                actions.append(random_action(batch.action_space, env, len(actions)))
                steps.append(batch.step(actions[-1]))
                is_over = steps[-1][2].any()
    except VariantError as error:
        raise VariantError(f"{error}. {_REMEDY}") from error.__cause__
    for row in range(copies):
        single = make()
        single_calls = _watch(single)
        with faults_of(type(env)):
            own = [single.reset(seed=row), *(single.step(action[row]) for action in actions)]
        if all(_same_step(*pair, row) for pair in zip(own, steps, strict=True)):
            continue
        place = _first_difference(type(env), single_calls, batch_calls, row, copies)
        raise VariantError(f"{name} has batched = True, but {place}. {_REMEDY}")


def random_action(space: gym.Space[Any], env: PlainEnv, step: int) -> Any:
    """Sample an action, with short airtimes in every other step, so that limits are also kept."""
    actions = space.sample()
    if env.actions == "raw" and isinstance(env.action_space, Box) and step % 2 == 0:
        airtimes = slice(2 * env.settings.devices, 3 * env.settings.devices)
        actions[..., airtimes] = (actions[..., airtimes] + 1) / 3 - 1
    return actions


def _watch(env: PlainEnv) -> Calls:
    """Note from now on what each of the model's methods returns, in the order that they return."""
    calls: Calls = []

    def watched(name: str, method: Callable[..., Any]) -> Callable[..., Any]:
        def call(*arguments: Any, **keywords: Any) -> Any:
            result = method(*arguments, **keywords)
            values = result if isinstance(result, dict) else {"its result": result}
            if isinstance(result, tuple):
                values = dict(zip(getattr(result, "_fields", "12"), result, strict=False))
            if name in ("reveal", "account"):  # These change the state.
                state = {n: v for n, v in vars(env).items() if isinstance(v, np.ndarray | float)}
                values = state | (result or {})
            calls.append((name, env.slot, {n: copy.copy(v) for n, v in values.items()}))
            return result

        return call

    for name in _METHODS:
        setattr(env, name, watched(name, getattr(env, name)))
    return calls


def _same_step(single: tuple[Any, ...], batch: tuple[Any, ...], row: int) -> bool:
    """Compare what `reset` or `step` returned, of which the last part is `info`."""
    pairs = [(own, each[row]) for own, each in zip(single[:-1], batch[:-1], strict=True)]
    if not single[-1].keys() <= batch[-1].keys():
        return False
    pairs += [(own, batch[-1][name][row]) for name, own in single[-1].items()]
    return all(np.shape(a) == np.shape(b) and _is_close(a, b) for a, b in pairs)


def _first_difference(env_class: type, single: Calls, batch: Calls, row: int, copies: int) -> str:
    """Name the first of the user's methods that gives one copy other values in the batch."""
    for (method, slot, own), (_, _, together) in zip(single, batch, strict=False):
        for name in own if replaces(env_class, method) else ():
            value = np.asarray(together.get(name))
            if value.shape[-1:] in ((copies,), (1,)):
                value = value[..., min(row, value.shape[-1] - 1)]
            if not _is_close(own[name], value):
                return f"in slot {slot} its method {method} gives {name!r} another value in a batch"
    return "its reset or step gives other values in a batch than in a single episode"


def _is_close(single: Any, batch: Any) -> bool:
    try:
        # Observations are of single precision and about 1. All else may be tiny, as joules are.
        atol = 1e-5 if np.asarray(single).dtype == np.float32 else 1e-13
        return bool(np.allclose(single, batch, rtol=1e-6, atol=atol, equal_nan=True))
    except (TypeError, ValueError):  # It is no number, or of another shape.
        return bool(np.array_equal(single, batch))
