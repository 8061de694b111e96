"""What `gym.make` and `gym.make_vec` call: they make the kernel's environment, or a variant's."""

from collections.abc import Callable
from functools import partial
from typing import Any

import gymnasium as gym
from gymnasium.vector import AutoresetMode, SyncVectorEnv, VectorEnv
from gymnasium.wrappers import TimeLimit

from ..envs.base import SingleEnv
from ..envs.inputs import checked_autoreset_mode, checked_step_limit
from ..envs.plain import PlainEnv
from ..envs.plain_base import blank
from ..errors import BadInput
from .variant import Variant, first_info, load_class


def make_env(env_class: Any = None, **keywords: Any) -> gym.Env[Any, Any]:
    """Return one environment without wrappers: of `env_class`, or else on the kernel."""
    if env_class is None:
        from ..envs.single import DigitalTwinEnv  # Late, as a variant needs no Numba.

        return DigitalTwinEnv(**keywords)
    return _maker(env_class, keywords)()


make_env.metadata = SingleEnv.metadata  # type: ignore[attr-defined]  # `gym.make` reads it.


def make_batch(
    num_envs: int = 1, env_class: Any = None, **keywords: Any
) -> VectorEnv[Any, Any, Any]:
    """Return a batch: of `env_class`, or else on the kernel.

    The copies of a class step in turn, unless it has `batched = True`.
    """
    from ..envs.copies import require_room
    from ..envs.plain_batch import PlainBatch
    from ..envs.vector import DigitalTwinVectorEnv
    from .batch_check import require_same_in_batch

    if env_class is None:
        return DigitalTwinVectorEnv(num_envs, **keywords)
    if keywords.pop("threads", None) not in (None, 1):
        raise BadInput("threads share the kernel's work, and a class has one; leave threads out")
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


def _maker(env_class: Any, keywords: dict[str, Any]) -> Callable[[], PlainEnv]:
    """Return a function that makes environments whose `reset` gives the class's own keys too."""
    variant = Variant(load_class(env_class))
    plain = {k: v for k, v in keywords.items() if k not in ("actions", "shield", "render_mode")}
    info = first_info(variant.make(**plain))
    at_reset = {name: blank(value) for name, value in info.items()} | {"feasible": True}
    return partial(_make, variant, keywords, at_reset)


def _make(variant: Variant, keywords: dict[str, Any], info_at_reset: dict[str, Any]) -> PlainEnv:
    env = variant.make(**keywords)
    env.info_at_reset = info_at_reset
    return env
