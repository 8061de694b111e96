"""A run's `wrap` and `env_class`: how a folder names them, and finds them again.

A folder cannot hold a function. It holds a name, and a fingerprint of what the function did in one
episode, by which an edited or another function is refused.
"""

import json
import sys
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.spaces import Box

from dt_gym.errors import BadInput, DtGymError
from dt_gym.methods.loading import find
from dt_gym.model.fields import Validated

_GIVEN: dict[str, Any] = {}
"""The objects that `train` was given in this process, by the names that their runs store."""
_TOLERANCE = 1e-4
"""Processors round an episode's last digits differently."""


class Fingerprint(Validated):
    """Weighted means of the observations and rewards of one seeded episode."""

    devices: int
    slots: int
    observations: float | None = None
    """None if they are not repeatable, as with noise from an unseeded generator."""
    rewards: float | None = None

    @classmethod
    def of(cls, make: Callable[..., Any], devices: int, slots: int) -> "Fingerprint":
        """Play an episode in `make(devices=..., slots=...)`, twice."""
        first, second = (_episode(make(devices=devices, slots=slots), slots) for _ in range(2))
        seen, paid = (a if a == b else None for a, b in zip(first, second, strict=True))
        return cls(devices=devices, slots=slots, observations=seen, rewards=paid)

    def agrees(self, other: "Fingerprint", *parts: str) -> bool:
        """Return whether nothing tells the two apart in these parts."""
        pairs = [(getattr(self, part), getattr(other, part)) for part in parts]
        return all(
            a is b if None in (a, b) else np.isclose(a, b, _TOLERANCE, _TOLERANCE) for a, b in pairs
        )


def name_of(given: Any, fingerprint: Fingerprint) -> str:
    """Return `file.py:object` or `module:object` if that finds `given`, and else a mere label."""
    if isinstance(given, str):
        where, _, name = given.rpartition(":")
        return f"{Path(where).resolve()}:{name}" if where.endswith(".py") else given
    name = getattr(given, "__name__", type(given).__name__)
    module = sys.modules.get(getattr(given, "__module__", ""))
    file = getattr(module, "__file__", None)
    # The running script cannot be imported: that would run it again.
    if module and file and module.__name__ != "__main__" and getattr(module, name, None) is given:
        name = f"{module.__name__ if module.__package__ else Path(file).resolve()}:{name}"
    else:
        # Runs with the same settings count as seeds of one agent, so two lambdas must differ.
        repeatable = None not in dict(fingerprint).values()
        mark = json.dumps(fingerprint.to_dict() if repeatable else id(given))
        name += f"#{zlib.crc32(mark.encode()):08x}"
    remember(name, given)
    return str(name)


def remember(name: str, given: Any) -> None:
    """Let `resolve` find an object by this name, in this process."""
    _GIVEN[name] = given


def is_at_hand(name: str, folder: Path) -> bool:
    """Return whether the name that a run's folder stores may be resolved without being given.

    A folder from a stranger must not bring code of its own. So this holds only for a module that
    is imported already, or for the full path of a file outside the folder.
    """
    where = name.rpartition(":")[0]
    if name in _GIVEN or where in sys.modules:
        return True
    file = Path(where)
    outside = file == file.resolve() and not file.is_relative_to(folder.resolve())
    return where.endswith(".py") and outside and file.is_file()


def resolve(given: Any, option: str) -> Any:
    """Return the function or class that is given or named."""
    found = _GIVEN.get(given) if isinstance(given, str) else None
    found = found or find(given, option)
    if option == "env_class" and not (isinstance(found, type) and issubclass(found, _plain_env())):
        raise BadInput(f"env_class is {found!r:.60}; give a subclass of dt_gym.PlainEnv")
    if not callable(found):
        raise BadInput(f"wrap is {found!r:.60}; give a function from environment to environment")
    return found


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


def _plain_env() -> type:
    from dt_gym.envs.plain import PlainEnv

    return PlainEnv


def _episode(env: gym.Env[Any, Any], slots: int) -> tuple[float, float]:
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
