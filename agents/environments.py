"""The environments of a training run: in the paper's model or a variant, and inside `wrap`."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext, suppress
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.spaces import Box
from gymnasium.vector import AutoresetMode, SyncVectorEnv, VectorEnv
from numpy.typing import NDArray

import dt_gym
from dt_gym.console import progress
from dt_gym.envs.prices import KINDS, AdaptivePrices, AdaptivePricesVector, Prices
from dt_gym.envs.single import DigitalTwinEnv
from dt_gym.envs.vector import DigitalTwinVectorEnv
from dt_gym.errors import BadInput, DtGymError
from dt_gym.experiments.stored_code import find_stored, stored_variant
from dt_gym.methods.demonstration import demonstrate
from dt_gym.methods.loading import load
from dt_gym.model.settings import Settings
from dt_gym.variants.variant import Variant, faults_of

from .config import Config

Batch = VectorEnv[Any, Any, Any]


def make_batch(
    config: Config, size: int, keywords: dict[str, Any], prices: Prices | None = None
) -> Batch:
    """Return `size` environments with these keyword arguments. They do not reset by themselves.

    They are of the run's `env_class` and inside its `wrap`, if it has those. `prices` take the
    place of the fixed penalties, beneath `wrap`.
    """
    mode, variant = AutoresetMode.DISABLED, variant_of(config)
    if config.wrap:
        make = single_maker(find_wrap(config.wrap), variant, config.playing, prices)
        return SyncVectorEnv([lambda: make(**keywords)] * size, autoreset_mode=mode)
    # More threads would only compete with the learner's.
    own = variant.keywords if variant else {"threads": 1}
    batch = DigitalTwinVectorEnv(size, autoreset_mode=mode, **config.playing, **own | keywords)
    return AdaptivePricesVector(batch, prices) if prices else batch


def variant_of(config: Config) -> Variant | None:
    """Return the variant that a run trains in, or None for the paper's model."""
    return stored_variant(config.env_class, config.own_settings) if config.env_class else None


def limit_kinds(config: Config) -> tuple[str, ...]:
    """Return the kinds of limit that can have a price in a run, a variant's own included."""
    variant = variant_of(config)
    return variant.kinds_with(**config.environments[0]) if variant else KINDS


def single_maker(
    wrap: Any, variant: Variant | None, playing: dict[str, Any], prices: Prices | None = None
) -> Callable[..., gym.Env[Any, Any]]:
    """Return the function from keyword arguments to one environment of a run."""
    make = variant.make if variant else DigitalTwinEnv

    def single(**keywords: Any) -> gym.Env[Any, Any]:
        env: gym.Env[Any, Any] = make(**playing, **keywords)
        if prices:
            env = AdaptivePrices(env, prices)
        return wrapped(wrap, _Remembering(env)) if wrap else env

    return single


def find_wrap(given: Any) -> Any:
    """Return the function that is given or named, or None."""
    found = find_stored(given, "wrap")
    if found is not None and not callable(found):
        raise BadInput(f"wrap is {found!r:.60}; give a function from environment to environment")
    return found


def faults_of_variant(variant: Variant | None) -> AbstractContextManager[None]:
    """Return a block in which an error of the user's class is reported with their line of code."""
    return faults_of(variant.env_class) if variant else nullcontext()


def wrapped(wrap: Callable[[Any], Any], env: gym.Env[Any, Any]) -> gym.Env[Any, Any]:
    """Return `wrap(env)`, if the built-in learners can train in it."""
    try:
        outer = wrap(env)
    except DtGymError:
        raise
    except Exception as error:
        raise BadInput(f"wrap raised {error!r}; it must take one environment") from error
    if not isinstance(outer, gym.Env) or outer.unwrapped is not env.unwrapped:
        raise BadInput(
            f"wrap returned a {type(outer).__name__}; return the environment that it is given, "
            "inside Gymnasium wrappers"
        )
    seen, devices = outer.observation_space, env.get_wrapper_attr("settings").devices
    if not isinstance(seen, Box) or len(seen.shape) != 1 or seen.shape[0] % devices:
        raise BadInput(
            f"wrap makes the observations {seen!s:.60}; keep them one flat Box, with an equal "
            f"block for each of the {devices} devices"
        )
    if outer.action_space != env.action_space:
        raise BadInput("wrap changes the action space; change only the observation or the reward")
    if outer.has_wrapper_attr("obs_rms"):
        raise BadInput(
            "wrap learns statistics of the observations, which a run cannot store; leave that "
            "wrapper out, as the features are scaled already"
        )
    return outer


def demonstrations(config: Config) -> tuple[NDArray[np.float32], NDArray[np.float32]]:
    """Return the observations and raw actions of the method `config.imitate`, a row for each step.

    The observations are those that the agent will see: from inside the run's `wrap`.
    """
    expert, count = load(config.imitate), config.imitate_episodes
    env = single_maker(find_wrap(config.wrap), None, {})(**config.environment)
    sampler = env.get_wrapper_attr("sampler")
    episodes = []
    with progress(f"asking {config.imitate}", count) as done:
        for index in range(count):
            (instance,) = sampler.instances(1, "imitation", config.seed * count + index)
            with suppress(dt_gym.Infeasible, dt_gym.NoPlanFound):
                episodes.append(demonstrate(instance, dt_gym.solve(instance, expert), env))
            done(index + 1)
    if not episodes:
        raise dt_gym.NoPlanFound(f"{config.imitate} found no plan to imitate; try priced")
    observations, actions = zip(*episodes, strict=True)
    return np.concatenate(observations, dtype=np.float32), np.concatenate(actions)


class _Remembering(gym.Wrapper[Any, Any, Any, Any]):
    """Keeps the latest observation as it is before the user's wrappers."""

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> Any:
        """Start an episode."""
        observation, info = self.env.reset(seed=seed, options=options)
        self.true_observation = observation.copy()
        return observation, info

    def step(self, action: Any) -> Any:
        """Take a step."""
        observation, *rest = self.env.step(action)
        self.true_observation = observation.copy()
        return observation, *rest


def true_observations(batch: Any) -> NDArray[Any]:
    """Return what a batch inside a `wrap` has just observed, before the user's wrappers."""
    return np.array(batch.get_attr("true_observation"))


def features_and_rows(batches: Sequence[Batch]) -> tuple[int, int]:
    """Return how many values a device has in an observation, and how many in an action."""
    sizes = set()
    for batch in batches:
        spaces = batch.single_observation_space, batch.single_action_space
        devices = settings_of(batch).devices
        features, rows = (int(np.prod(space.shape or 0)) // devices for space in spaces)
        sizes.add((features, rows))
    if len(sizes) > 1:
        raise BadInput("the scenarios differ in their features for a device; leave out --across")
    return sizes.pop()


def settings_of(batch: Batch) -> Settings:
    """Return the settings that the environments of a batch share."""
    inner: Any = batch.unwrapped
    settings: Settings = inner.get_attr("settings")[0]
    return settings
