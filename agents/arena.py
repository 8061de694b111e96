"""The environments that a gradient learner trains in, side by side as one `VecEnv`."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.spaces import Box, Discrete
from numpy.typing import NDArray
from stable_baselines3.common.vec_env import VecEnv

from dt_gym.envs.vector import DigitalTwinVectorEnv

from .network import REACH, Shape, features_of, to_actions

_MOST_REWARD = 3.0
"""In even slots' airtimes. Draws that no policy can serve would otherwise drown the rest."""
_LEAST_AIRTIME = 0.01


class Arena(VecEnv):
    """Takes the networks' choices, and pads observations with zeros up to the most devices.

    Unlike `SB3VecEnv` it makes no infos, which cost more than the simulator and which no learner
    here reads: an episode's end is final, so its last observation is never needed.
    """

    def __init__(
        self, batches: Sequence[DigitalTwinVectorEnv], shape: Shape, seeds: Sequence[int]
    ) -> None:
        self._shape, self._first_seeds = shape, seeds
        ends = np.cumsum([batch.num_envs for batch in batches])
        self._parts = [(b, slice(e - b.num_envs, e)) for b, e in zip(batches, ends, strict=True)]
        self._infos: list[dict[str, Any]] = [{}] * len(seeds)
        self._expected, self._scale = np.zeros(len(seeds)), np.ones(len(seeds))
        widest = max(batches, key=lambda batch: batch.settings.devices)
        choices = Box(-REACH, REACH, (shape.choices,), np.float32)
        taken = Discrete(shape.devices) if shape.actions == "pick" else choices
        super().__init__(len(seeds), widest.single_observation_space, taken)

    def reset(self) -> Any:
        """Start the first episodes."""
        observations = self._blank()
        for batch, part in self._parts:
            self._begin(batch, part, observations, self._first_seeds[part])
        return observations

    def step_async(self, actions: NDArray[Any]) -> None:
        """Keep the choices for `step_wait`."""
        shape = self._shape
        picks = shape.actions == "pick"
        self._actions = actions if picks else to_actions(actions, shape.devices, shape.actions)

    def step_wait(self) -> Any:
        """Play one step everywhere, and start new episodes where they end."""
        observations = self._blank()
        rewards, ended = np.empty(self.num_envs, np.float32), np.empty(self.num_envs, bool)
        for batch, part in self._parts:
            actions = self._actions[part]
            if actions.ndim > 1:
                actions = actions[..., : batch.settings.devices].reshape(len(actions), -1)
            seen, rewards[part], ended[part], *_ = batch.step(actions)
            over = ended[part.start]
            if self._shape.actions != "raw":
                expected = 0.0 if over else self._delay_to_come(seen)
                saved = rewards[part] + self._expected[part] - expected
                rewards[part] = np.clip(saved * self._scale[part], -_MOST_REWARD, _MOST_REWARD)
                self._expected[part] = expected
            if over:
                self._begin(batch, part, observations)
            else:
                observations[part, : seen.shape[1]] = seen
        return observations, rewards, ended, self._infos

    def _blank(self) -> NDArray[np.float32]:
        return np.zeros((self.num_envs, self._shape.devices * self._shape.features), np.float32)

    def _begin(
        self, batch: DigitalTwinVectorEnv, part: slice, out: NDArray[Any], seeds: Any = None
    ) -> None:
        seen, _ = batch.reset(seed=seeds)
        out[part, : seen.shape[1]] = seen
        if self._shape.actions != "raw":
            self._expected[part] = expected = self._delay_to_come(seen)
            self._scale[part] = 1 / np.maximum(expected / batch.settings.slots, _LEAST_AIRTIME)

    def _delay_to_come(self, observations: NDArray[Any]) -> Any:
        """Return the decoder's estimate, in slots.

        Sending ahead costs now what it saves later, and the difference is small. A step is
        therefore rewarded for what it saves on this estimate. A return then changes only by a
        scale and a shift that no action affects.
        """
        column = features_of(self._shape.actions).index
        return observations[:, column("even_airtime")] / observations[:, column("urgency")]

    def close(self) -> None:
        """Do nothing: the batches hold no resources."""

    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]:
        """Return an attribute of the first batch for every environment."""
        return [getattr(self._parts[0][0], attr_name)] * self.num_envs

    def env_is_wrapped(self, wrapper_class: Any, indices: Any = None) -> list[bool]:
        """Return False for every environment."""
        return [False] * self.num_envs

    def set_attr(self, attr_name: str, value: Any, indices: Any = None) -> None:
        """Refuse: a run's settings are those in its folder."""
        raise NotImplementedError

    def env_method(self, method_name: str, *args: Any, **kwargs: Any) -> list[Any]:
        """Refuse, like `set_attr`."""
        raise NotImplementedError
