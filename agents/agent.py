"""A trained policy, played in NumPy."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dt_gym.envs.kernel.observe import WIDTH
from dt_gym.errors import BadInput
from dt_gym.files import PathLike

from . import network
from .config import Config
from .run_folder import RunFolder

PRETRAINED = Path(__file__).parent / "data" / "pretrained"


class Policy:
    """Maps an observation, or a batch of them, to the action without noise."""

    def __init__(self, config: Config, weights: Mapping[str, NDArray[Any]]) -> None:
        self.config, self.weights = config, weights
        self.actions, self.shield = config.actions, config.shield and config.actions == "raw"
        if config.algo == "es":
            from . import compact

            self._compact = compact.actor(weights)

    def __call__(self, observation: NDArray[Any]) -> NDArray[np.float32]:
        """Return the action."""
        batch = np.atleast_2d(np.asarray(observation, np.float32))
        if self.config.algo == "es":
            return self._compact(batch).reshape(*np.shape(observation)[:-1], -1)
        if self.config.policy == "mlp" and batch.shape[1] != self.devices * WIDTH:
            raise BadInput(
                f"this MLP was trained for {self.devices} devices, not {batch.shape[1] // WIDTH}; "
                "train with --policy shared to play any number"
            )
        choices = network.actor(self.config.policy, self._layer, _relu, np.concatenate, batch)
        if self.config.algo != "ppo":
            choices = network.REACH * np.tanh(choices)
        return network.to_actions(choices).reshape(*np.shape(observation)[:-1], -1)

    @property
    def devices(self) -> int:
        """The number of devices that the first layer takes."""
        return int(self.weights["embed.weight"].shape[1] // WIDTH)

    def _layer(self, name: str, inputs: NDArray[Any]) -> Any:
        return inputs @ self.weights[f"{name}.weight"].T + self.weights[f"{name}.bias"]


def _relu(values: NDArray[Any]) -> Any:
    return np.maximum(values, 0)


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


class Pretrained(Agent):
    """The shipped PPO agent with raw actions: the method `ppo`."""

    def __init__(self) -> None:
        super().__init__(PRETRAINED)
