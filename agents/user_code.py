"""A run's `wrap` and `env_class`: what they may do, and a fingerprint that recognises them."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.spaces import Box

from dt_gym.errors import BadInput, DtGymError
from dt_gym.experiments.stored_code import find_stored
from dt_gym.methods.identity import Identity
from dt_gym.model.fields import Validated
from dt_gym.variants.variant import Variant, faults_of

_TOLERANCE = 1e-4
"""Processors round an episode's last digits differently."""


class Fingerprint(Validated):
    """What the user's code did in one seeded episode, and hashes of that code.

    Scoring and resuming compare the episode, so they survive a harmless edit and a new version of
    Python. The hashes decide the stricter question of which runs are seeds of one agent.
    """

    devices: int
    slots: int
    observations: float | None = None
    """A weighted mean. It is None if they do not repeat, as with noise that no seed controls."""
    rewards: float | None = None
    """The same for the rewards."""
    features: list[str] | None = None
    """The names of a class's features."""
    wrap: str | None = None
    """The hash of the code of `wrap`."""
    env_class: str | None = None
    """The hash of the code of `env_class`."""

    @classmethod
    def of(cls, make: Callable[..., Any], devices: int, slots: int) -> "Fingerprint":
        """Play an episode in `make(devices=..., slots=...)`, twice."""
        envs = [make(devices=devices, slots=slots) for _ in range(2)]
        first, second = (_episode(env, slots) for env in envs)
        seen, paid = (a if a == b else None for a, b in zip(first, second, strict=True))
        bare = envs[0].unwrapped
        features = list(bare.features()) if hasattr(bare, "features") else None
        return cls(devices=devices, slots=slots, observations=seen, rewards=paid, features=features)

    def agrees(self, other: "Fingerprint", *parts: str) -> bool:
        """Return whether the two are equal in these parts, or both are random there."""
        pairs = [(getattr(self, part), getattr(other, part)) for part in parts]
        return all(
            a is b if None in (a, b) else np.isclose(a, b, _TOLERANCE, _TOLERANCE) for a, b in pairs
        )

    def identity(self, without_code: Identity) -> Identity:
        """Return a run's identity with the hashes of its code."""
        if self.wrap or self.env_class:
            return without_code._replace(wrappers=self.wrap, env_class=self.env_class)
        # An older run has no hashes, so what its code did stands in for them.
        did = " ".join(f"{value:.3g}" for value in (self.observations, self.rewards) if value)
        if (without_code.recipe or {}).get("env_class"):
            return without_code._replace(env_class=did)
        return without_code._replace(wrappers=did)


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


def _episode(env: gym.Env[Any, Any], slots: int) -> tuple[float, float]:
    """Play fixed actions, and return a weighted mean of the observations and of the rewards."""
    rng, shape = np.random.default_rng(0), env.action_space.shape
    seen, paid = [np.copy(env.reset(seed=0)[0])], []
    for slot in range(1, slots + 1):
        observation, reward, ended, cut, _ = env.step(rng.uniform(-1, 1, shape).astype(np.float32))
        if (ended or cut) != (slot == slots):
            raise BadInput("the episode does not end with its last slot; leave out what ends it")
        seen.append(np.copy(observation))
        paid.append(float(reward))
    tables = np.ravel(seen), np.array(paid)
    if tables[0].size != (slots + 1) * np.prod(env.observation_space.shape or 0):
        raise BadInput("the observations do not fit observation_space; set it in the wrapper")
    if not all(np.isfinite(table).all() for table in tables):
        raise BadInput("an observation or a reward is not finite; mend wrap or env_class")
    # Unequal weights, so that swapping two values shows.
    first, second = (float(t @ rng.uniform(0, 2, t.size) / np.sqrt(t.size)) for t in tables)
    return first, second
