"""The environments of a training run: the fast batch, or copies of the user's own."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, SyncVectorEnv, VectorEnv
from numpy.typing import NDArray

import dt_gym
from dt_gym.console import progress
from dt_gym.envs.prices import AdaptivePrices, AdaptivePricesVector, Prices
from dt_gym.envs.single import DigitalTwinEnv
from dt_gym.envs.vector import DigitalTwinVectorEnv
from dt_gym.errors import BadInput
from dt_gym.methods.demonstration import plan_actions
from dt_gym.methods.loading import load
from dt_gym.model.settings import Settings

from .config import Config
from .user_code import resolve, wrapped

Batch = VectorEnv[Any, Any, Any]


def make_batch(
    config: Config, size: int, keywords: dict[str, Any], prices: Prices | None = None
) -> Batch:
    """Return `size` environments with these keyword arguments. None resets by itself.

    They are of the run's `env_class` and inside its `wrap`, if it has those. `prices` take the
    place of the fixed penalties, beneath `wrap`.
    """
    mode = AutoresetMode.DISABLED
    if config.has_user_code:
        make = single_maker(config.wrap, config.env_class, config.playing, prices)
        return SyncVectorEnv([lambda: make(**keywords)] * size, autoreset_mode=mode)
    batch = DigitalTwinVectorEnv(size, threads=1, autoreset_mode=mode, **config.playing, **keywords)
    return AdaptivePricesVector(batch, prices) if prices else batch


def single_maker(
    wrap: Any, env_class: Any, playing: dict[str, Any], prices: Prices | None = None
) -> Callable[..., gym.Env[Any, Any]]:
    """Return the function from keyword arguments to one environment of a run."""
    wrap = wrap and resolve(wrap, "wrap")
    make = resolve(env_class, "env_class") if env_class else partial(DigitalTwinEnv, **playing)

    def single(**keywords: Any) -> gym.Env[Any, Any]:
        env = make(**keywords)
        env = _Remembering(AdaptivePrices(env, prices) if prices else env)
        return wrapped(wrap, env) if wrap else env

    return single


def demonstrations(config: Config) -> tuple[NDArray[np.float32], NDArray[np.float32]]:
    """Return the observations and raw actions of the method `config.imitate`, a row for each step.

    The observations are those that the agent will see: from inside the run's `wrap`.
    """
    expert, count = load(config.imitate), config.imitate_episodes
    env = single_maker(config.wrap, None, {})(**config.environment)
    sampler = env.get_wrapper_attr("sampler")
    observations, actions = [], []
    with progress(f"asking {config.imitate}", count) as done:
        for index in range(count):
            (instance,) = sampler.instances(1, "imitation", config.seed * count + index)
            with suppress(dt_gym.Infeasible, dt_gym.NoPlanFound):
                shown = plan_actions(instance, dt_gym.solve(instance, expert))
                observation, _ = env.reset(options={"instance": instance})
                for action in shown:
                    observations.append(np.array(observation, np.float32))
                    actions.append(action)
                    observation, *_ = env.step(action)
            done(index + 1)
    if not actions:
        raise dt_gym.NoPlanFound(f"{config.imitate} found no plan to imitate; try priced")
    return np.array(observations), np.array(actions)


class _Remembering(gym.Wrapper[Any, Any, Any, Any]):
    """Keeps the latest observation and reward as they are before the user's wrappers."""

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> Any:
        """Start an episode."""
        observation, info = self.env.reset(seed=seed, options=options)
        self.true_observation, self.true_reward = observation.copy(), 0.0
        return observation, info

    def step(self, action: Any) -> Any:
        """Take a step."""
        observation, reward, *rest = self.env.step(action)
        self.true_observation, self.true_reward = observation.copy(), float(reward)
        return observation, reward, *rest


def true_observations(batch: Batch, seen: NDArray[Any]) -> NDArray[Any]:
    """Return the observations that a batch has just shown as `seen`, before the user's wrappers."""
    return np.array(batch.get_attr("true_observation")) if type(batch) is SyncVectorEnv else seen


def features_and_rows(batches: Sequence[Batch]) -> tuple[int, int]:
    """Return the values for each device in an observation and in an action."""
    sizes = set()
    for batch in batches:
        spaces, devices = (
            (batch.single_observation_space, batch.single_action_space),
            settings_of(batch).devices,
        )
        features, rows = (int(np.prod(space.shape or 0)) // devices for space in spaces)
        sizes.add((features, rows))
    if len(sizes) > 1:
        raise BadInput("the scenarios differ in their features for a device; leave out --across")
    return sizes.pop()


def settings_of(batch: Batch) -> Settings:
    """Return the settings that the environments of a batch share."""
    inner: Any = batch.unwrapped
    settings: Settings = (inner.envs[0].unwrapped if hasattr(inner, "envs") else inner).settings
    return settings
