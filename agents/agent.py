"""A trained policy, played in NumPy."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dt_gym.envs.setup import spaces
from dt_gym.errors import BadInput
from dt_gym.files import PathLike

from . import compact, network
from .config import Config
from .run_folder import RunFolder


class Policy:
    """Maps an observation, or a batch of them, to the action without noise."""

    def __init__(self, config: Config, weights: Mapping[str, NDArray[Any]]) -> None:
        self.config, self.weights = config, weights
        self.actions, self.shield = config.actions, config.shield and config.actions == "raw"
        self.per_device = config.policy == "independent"
        self._features = len(network.features_of(config.actions))
        if config.policy == "mlp":
            # So that scoring refuses another number of devices before the first episode.
            self.observation_space = spaces(self.devices, config.actions)[0]

    def __call__(self, observation: NDArray[Any]) -> NDArray[Any]:
        """Return the action."""
        batch = np.atleast_2d(np.asarray(observation, np.float32))
        if batch.shape[-1] % self._features:
            raise BadInput(
                f"an observation of {batch.shape[-1]} values is not {self._features} for each "
                f'device; make the environment with actions="{self.actions}"'
            )
        actions = compact.act(self.weights, batch) if self.config.direct else self._act(batch)
        each = () if self.actions == "pick" else (-1,)
        return actions.reshape((*np.shape(observation)[:-1], *each))[()]

    @property
    def devices(self) -> int:
        """The number of devices that the first layer takes."""
        return int(self.weights["embed.weight"].shape[1] // self._features)

    def _act(self, batch: NDArray[Any]) -> NDArray[Any]:
        blocks = batch.reshape(len(batch), -1, self._features)
        config, devices = self.config, blocks.shape[1]
        if config.policy == "mlp" and devices != self.devices:
            raise BadInput(
                f"this MLP was trained for {self.devices} devices, not {devices}; "
                "train with --policy shared to play any number"
            )
        choices = network.actor(config.policy, _Layers(self.weights), blocks, lambda x: x.mean(1))
        if self.actions == "pick":
            values = np.where(network.allowed(blocks), choices[:, :devices], -np.inf)
            return np.asarray(values.argmax(1))
        if config.algo != "ppo":
            choices = network.REACH * np.tanh(choices)
        return network.to_actions(choices, devices, self.actions)


class _Layers(NamedTuple):
    weights: Mapping[str, NDArray[Any]]

    def layer(self, name: str, inputs: NDArray[Any], plus: Any = None) -> Any:
        outputs = inputs @ self.weights[f"{name}.weight"].T + self.weights[f"{name}.bias"]
        return outputs if plus is None else outputs + plus

    def relu(self, values: NDArray[Any]) -> Any:
        return np.maximum(values, 0)

    def join(self, parts: list[NDArray[Any]]) -> Any:
        return np.concatenate(parts, 1)


class Agent(Policy):
    """The best weights of a training run's folder."""

    def __init__(self, folder: PathLike) -> None:
        run = RunFolder(folder)
        config = run.config()
        super().__init__(config, run.weights(config))

    @property
    def recipe(self) -> dict[str, Any]:
        """The settings but for the seed. Runs that share them are seeds of one agent."""
        return self.config.replace(seed=0, steps=self.config.total_steps).to_dict()
