"""`DigitalTwin-v0` for PettingZoo, with an agent for each device."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium.spaces import Box

from ..errors import BadInput, needs_extra
from .inputs import checked_actions
from .setup import spaces
from .simulator import Observation
from .single import DigitalTwinEnv

with needs_extra("multiagent", "the multi-agent environment"):
    from pettingzoo import ParallelEnv

ByAgent = dict[str, Any]


class DigitalTwinParallelEnv(ParallelEnv):  # type: ignore[misc]
    """Takes the arguments of `DigitalTwinEnv`, and plays the same episodes.

    Agent `device_k` observes its own block of features and gives its (priority, power, airtime).
    All agents get the same reward. `state()` is the whole observation.
    """

    metadata = DigitalTwinEnv.metadata | {"name": "digital_twin_v0"}

    def __init__(self, **arguments: Any) -> None:
        self.env = DigitalTwinEnv(**arguments)
        self.render_mode = self.env.render_mode
        self.possible_agents = [f"device_{k}" for k in range(self.env.settings.devices)]
        self.agents: list[str] = []
        self.state_space = self.env.observation_space
        self.observation_spaces: dict[str, Box] = {}
        self.action_spaces: dict[str, Box] = {}
        for agent in self.possible_agents:
            self.observation_spaces[agent], self.action_spaces[agent] = spaces(1)

    def observation_space(self, agent: str) -> Box:
        """Return the space of one device's features."""
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> Box:
        """Return the space of one device's priority, power and airtime."""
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
        self.env.simulator.require_running()
        for agent in sorted(actions.keys() ^ set(self.agents), key=str)[:1]:
            raise BadInput(
                f"{agent!r} is missing or unknown; give an action for each of env.agents"
            )
        joint = np.array([checked_actions(actions[agent], (3,)) for agent in self.agents])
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
        self.env.simulator.require_started()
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


parallel_env = DigitalTwinParallelEnv
