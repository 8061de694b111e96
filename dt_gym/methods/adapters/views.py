"""One interface to a wrapped environment, be it Gymnasium's, a `VecEnv` or PettingZoo's."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.spaces import Box

from ...envs.inputs import checked_actions
from ...errors import BadInput, DtGymError
from .stand_in import StandInEnv


class View:
    """A Gymnasium environment. Observations and actions are lists, with one for each agent."""

    def __init__(self, env: Any) -> None:
        self.env = env

    @property
    def spaces(self) -> tuple[Any, Any]:
        """One agent's observation space and action space."""
        return self.env.observation_space, self.env.action_space

    def reset(self) -> Sequence[Any]:
        """Return the first observations."""
        return [self.env.reset()[0]]

    def step(self, actions: Sequence[Any]) -> tuple[Sequence[Any], bool]:
        """Return the next observations, and whether the episode is over."""
        observation, _, ended, cut, _ = self.env.step(actions[0])
        return [observation], ended or cut

    def masks(self) -> Callable[[], Any] | None:
        """Return the outermost `action_masks`. The environment's own counts only for picks."""
        for layer in self.layers():
            if isinstance(layer, StandInEnv) and layer.actions != "pick":
                return None
            if "action_masks" in dir(layer):
                return layer.action_masks  # type: ignore[no-any-return]
        return None

    def has(self, wrapper: type) -> bool:
        """Return whether the environment is inside a wrapper of this class."""
        return any(isinstance(layer, wrapper) for layer in self.layers())

    def layers(self) -> Iterator[Any]:
        """Yield the wrappers from the outside in, and then the environment."""
        layer = self.env
        while layer is not None:
            yield layer
            # `vars` and not `getattr`, as many wrappers answer with attributes of the layer below.
            inner = vars(layer)
            layer = inner.get("venv", inner.get("env", inner.get("envs", [None])[0]))


class _Vectorised(View):
    """A Stable-Baselines3 `VecEnv` with one environment."""

    def reset(self) -> Sequence[Any]:
        return self._first(self.env.reset())

    def step(self, actions: Sequence[Any]) -> tuple[Sequence[Any], bool]:
        observations, _, over, _ = self.env.step(np.array(actions))
        return self._first(observations), over[0]

    @staticmethod
    def _first(batch: Any) -> Sequence[Any]:
        return [{k: v[0] for k, v in batch.items()} if isinstance(batch, dict) else batch[0]]


class _Split(View):
    """The unwrapped environment with an agent for each device. It needs no PettingZoo."""

    @property
    def spaces(self) -> tuple[Any, Any]:
        return self._share(self.env.observation_space), self._share(self.env.action_space)

    def reset(self) -> Sequence[Any]:
        return self._blocks(self.env.reset()[0])

    def step(self, actions: Sequence[Any]) -> tuple[Sequence[Any], bool]:
        shape = (self.env.action_space.shape[0] // self.env.settings.devices,)
        joint = np.array([checked_actions(action, shape) for action in actions])
        observation, _, ended, _, _ = self.env.step(joint.T.ravel())
        return self._blocks(observation), ended

    def _share(self, space: Box) -> Box:
        width = space.shape[0] // self.env.settings.devices
        return Box(space.low[:width], space.high[:width], dtype=np.float32)

    def _blocks(self, observation: Any) -> Sequence[Any]:
        return [block.copy() for block in observation.reshape(self.env.settings.devices, -1)]


class _Team(View):
    """A PettingZoo parallel environment."""

    @property
    def spaces(self) -> tuple[Any, Any]:
        agent = self.env.possible_agents[0]
        return self.env.observation_space(agent), self.env.action_space(agent)

    def reset(self) -> Sequence[Any]:
        observations, _ = self.env.reset()
        return [observations[agent] for agent in self.env.agents]

    def step(self, actions: Sequence[Any]) -> tuple[Sequence[Any], bool]:
        observations, *_ = self.env.step(dict(zip(self.env.agents, actions, strict=True)))
        return [observations[agent] for agent in self.env.agents], not self.env.agents


def view_of(env: StandInEnv, wrap: Callable[[Any], Any] | None, per_device: bool) -> View:
    """Return the view that a policy gets. Per device, `wrap` is handed a PettingZoo environment."""
    if per_device and env.actions == "pick":
        raise BadInput('actions="pick" is one choice for all devices; leave out per_device')
    if wrap is None:
        return _Split(env) if per_device else View(env)
    if per_device:
        from ...envs.parallel import DigitalTwinParallelEnv

        team = _wrapped(wrap, DigitalTwinParallelEnv.around(env), "a PettingZoo environment")
        if not hasattr(team, "possible_agents"):
            raise BadInput(
                f"wrap returned a {type(team).__name__}; for a per-device policy it must return a "
                "PettingZoo parallel environment, so leave out the wrappers that vectorise"
            )
        return _Team(team)
    whole = _wrapped(wrap, env, "a Gymnasium environment")
    if isinstance(whole, gym.Env) and whole.unwrapped is env:
        return View(whole)
    if hasattr(whole, "step_async") and any(x is env for x in View(whole).layers()):
        return _Vectorised(whole)
    raise BadInput(
        f"wrap returned a {type(whole).__name__}; return the environment that it is given, inside "
        "Gymnasium wrappers or a DummyVecEnv"
    )


def _wrapped(wrap: Callable[[Any], Any], env: Any, kind: str) -> Any:
    try:
        return wrap(env)
    except DtGymError:
        raise
    except Exception as error:
        raise BadInput(
            f"wrap raised {error!r}; it must take {kind}, which holds only the present, and "
            "return it wrapped"
        ) from error
