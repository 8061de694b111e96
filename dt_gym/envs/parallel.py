"""`DigitalTwin-v0` for PettingZoo, with an agent for each device."""

from collections.abc import Mapping
from typing import Any, Self, cast

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.spaces import Box

from ..errors import BadInput, needs_extra
from .base import Settable
from .inputs import checked_actions, checked_flag
from .setup import Setup
from .simulator import Observation
from .single import DigitalTwinEnv

with needs_extra("multiagent", "the multi-agent environment"):
    from pettingzoo import ParallelEnv

ByAgent = dict[str, Any]


class DigitalTwinParallelEnv(Settable, ParallelEnv):  # type: ignore[misc]
    """Takes the arguments of `DigitalTwinEnv`, and plays the same episodes.

    Agent `device_k` observes its own block of features and gives its (priority, power, airtime),
    or with `actions="targets"` its (rank, thrift, ahead). All agents get the same reward.
    `state()` is the whole observation.
    """

    metadata = DigitalTwinEnv.metadata | {"name": "digital_twin_v0"}

    def __init__(self, **arguments: Any) -> None:
        self._adopt(DigitalTwinEnv(**arguments))

    @classmethod
    def around(cls, env: Any) -> Self:
        """Return the team that plays an existing single environment."""
        team = cls.__new__(cls)
        team._adopt(env)
        return team

    def _adopt(self, env: Any) -> None:
        if not isinstance(env.action_space, Box):
            raise BadInput(
                'one agent picks for all devices, so there is no team; give actions="raw" or '
                '"targets", or use gym.make'
            )
        devices = env.settings.devices
        self.env = env
        self.render_mode, self._action_kind = env.render_mode, env.actions
        self.possible_agents = [f"device_{k}" for k in range(devices)]
        self.agents: list[str] = []
        self.state_space = env.observation_space
        self.observation_spaces = {
            a: _part(self.state_space, devices) for a in self.possible_agents
        }
        self.action_spaces = {a: _part(env.action_space, devices) for a in self.possible_agents}
        self._state: Observation | None = None

    @property
    def setup(self) -> Setup:
        """The sampler and the penalties of the next episode."""
        return cast(Setup, self.env.setup)

    @property
    def shield(self) -> bool:
        """Whether the team's actions are made safe."""
        return bool(self.env.shield)

    @shield.setter
    def shield(self, shield: bool) -> None:
        self.env.shield = checked_flag("shield", shield)

    def set_settings(self, **changes: Any) -> None:
        """Change settings, penalties or models from the next reset on. An error changes none."""
        self.env.set_settings(**changes)

    def observation_space(self, agent: str) -> Box:
        """Return the space of one device's features."""
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> Box:
        """Return the space of one device's three numbers."""
        return self.action_spaces[agent]

    def reset(
        self, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[ByAgent, ByAgent]:
        """Start an episode. PettingZoo asks that options other than `instance` be ignored."""
        known = {name: value for name, value in (options or {}).items() if name == "instance"}
        self._state, _ = self.env.reset(seed=seed, options=known)
        self.agents = list(self.possible_agents)
        return self._observations(), {agent: {} for agent in self.agents}

    def step(
        self, actions: Mapping[str, Any]
    ) -> tuple[ByAgent, ByAgent, ByAgent, ByAgent, ByAgent]:
        """Play one slot."""
        if not self.agents:
            raise ResetNeeded("no episode is running; call reset() to start one")
        if wrong := actions.keys() ^ set(self.agents):
            raise BadInput(
                f"{min(wrong, key=str)!r} is missing or unknown; "
                "give an action for each of env.agents"
            )
        shape = self.action_space(self.agents[0]).shape
        joint = np.array([checked_actions(actions[agent], shape) for agent in self.agents])
        self._state, reward, ended, _, info = self.env.step(joint.T.ravel())
        agents, self.agents = self.agents, [] if ended else self.agents
        return (
            self._observations(),
            dict.fromkeys(agents, reward),
            dict.fromkeys(agents, ended),
            dict.fromkeys(agents, False),
            {agent: dict(info) for agent in agents},
        )

    def state(self) -> Observation:
        """Return the observation of the single-agent environment."""
        if self._state is None:
            raise ResetNeeded("no episode has begun; call reset() first")
        return self._state.copy()

    def render(self) -> Any:
        """Render as the single-agent environment does."""
        return self.env.render()

    def close(self) -> None:
        """Close the window, if there is one."""
        self.env.close()

    def _observations(self) -> ByAgent:
        blocks = self.state().reshape(len(self.possible_agents), -1)
        return dict(zip(self.possible_agents, blocks, strict=True))


def _part(space: Box, devices: int) -> Box:
    """Return one device's share of a space whose bounds are the same for every device."""
    width = space.shape[0] // devices
    return Box(space.low[:width], space.high[:width], dtype=np.float32)


parallel_env = DigitalTwinParallelEnv
"""The name by which PettingZoo's users make an environment: `parallel_env(**keywords)`."""
