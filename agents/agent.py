"""A trained policy, played in NumPy."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dt_gym.digests import code_digest, weights_digest
from dt_gym.envs.setup import spaces
from dt_gym.errors import BadInput
from dt_gym.experiments.stored_code import is_at_hand, stored_variant
from dt_gym.files import PathLike
from dt_gym.methods.identity import Identity
from dt_gym.methods.loading import is_built_in, is_run_folder, load
from dt_gym.variants.variant import Variant

from .config import Config
from .environments import find_wrap, single_maker
from .learners.base import Tensors
from .networks.actor import features_of, shape_of
from .run_folder import Fingerprint, RunFolder


class Policy:
    """Maps an observation, or a batch of them, to the action without noise."""

    def __init__(self, config: Config, weights: Tensors) -> None:
        self.config, self.weights, self._algorithm = config, weights, config.algorithm
        self.actions, self.shield = config.actions, config.shield and config.actions == "raw"
        self.per_device = config.policy == "independent" and not config.has_user_code
        if config.policy == "mlp" and not config.has_user_code:
            # So that scoring refuses another number of devices before the first episode.
            self.observation_space = spaces(self.devices, config.actions)[0]

    def __call__(self, observation: NDArray[Any]) -> NDArray[Any]:
        """Return the action."""
        batch = np.atleast_2d(np.asarray(observation, np.float32))
        features = len(features_of(self.actions))
        if batch.shape[-1] % features and not self.config.has_user_code:
            raise BadInput(
                f"an observation of {batch.shape[-1]} values is not {features} for each "
                f'device; make the environment with actions="{self.actions}"'
            )
        actions = self._algorithm.act(self.config, self.weights, batch)
        each = () if self.actions == "pick" else (-1,)
        return actions.reshape((*np.shape(observation)[:-1], *each))[()]

    @property
    def identity(self) -> Identity:
        """What the agent is made of, by which scoring tells its training seeds apart."""
        config = self.config
        return Identity(
            weights=weights_digest(self.weights), seed=config.seed, recipe=config.recipe
        )

    @property
    def devices(self) -> int:
        """The number of devices that the first layer takes: 1, unless the policy is an MLP."""
        return shape_of(self.config.policy, self.actions, self.weights).devices


class Agent(Policy):
    """The policy with the best weights in a training run's folder. Call it on observations."""

    def __init__(self, folder: PathLike) -> None:
        self._run = RunFolder(folder)
        config = self._run.config()
        super().__init__(config, self._run.weights(config))

    @property
    def recipe(self) -> dict[str, Any]:
        """The settings without the seed. Runs that share them are seeds of one agent."""
        return self.config.recipe

    @property
    def identity(self) -> Identity:
        """What the agent is made of, with the code that it was trained with."""
        identity = super().identity
        return self._run.fingerprint().identity(identity) if self.config.has_user_code else identity

    @property
    def trained_in(self) -> str | None:
        """The name of the run's `env_class`, if it has one."""
        return self.config.env_class

    def training_wrap(
        self, given: Any = None, variant: Variant | None = None
    ) -> Callable[[Any], Any] | None:
        """Return the `wrap` that shows the agent what it saw in training: `given`, or its own.

        It is None for an agent that saw the environment as it is. `variant` is the model that is
        played, or None for the paper's. An agent that would see other observations than in
        training is refused, as its score would mean nothing.
        """
        if not self.config.has_user_code:
            return None
        config, folder, saved = self.config, self._run.path, self._run.fingerprint()
        if given is None and config.wrap and is_at_hand(config.wrap, folder):
            given = config.wrap
        wrap: Callable[[Any], Any] | None = find_wrap(given)
        played = None
        if config.env_class and variant is not None:
            # With the settings of training, so that the agent may be scored at other values.
            played = stored_variant(variant.env_class, config.own_settings)
        now = Fingerprint.of(single_maker(wrap, played, config.playing), saved.devices, saved.slots)
        if saved.agrees(now, "observations"):
            return wrap
        if not config.env_class:
            raise BadInput(
                f"{folder}: was trained inside wrap={config.wrap}, and would now see other "
                "observations; give that function, as it was then, as wrap"
            )
        # Another model may show the same features. The row then names the class of training.
        if played and now.features == saved.features and (wrap and code_digest(wrap)) == saved.wrap:
            return wrap
        inside = f", inside wrap={config.wrap}" if config.wrap else ""
        raise BadInput(
            f"{folder}: was trained in {config.env_class}{inside}, and would now see other "
            "observations; give that class, as it was then, as env_class (--env-class)"
        )


def starting_weights(config: Config) -> Tensors:
    """Return a copy of the weights that `config.start` names, which must fit the run's network."""
    is_known = is_built_in(config.start) or is_run_folder(config.start)
    start = load(config.start) if is_known else None
    if not isinstance(start, Policy):
        raise BadInput(
            f"--start {config.start} has no trained weights; give a run's folder, or a shipped "
            "agent such as pretrained"
        )
    other = start.config
    same_network = type(other.algorithm).act is type(config.algorithm).act
    if not same_network or other.width != config.width:
        raise BadInput(
            f"--start {config.start} has another network than this run; give --algo {other.algo} "
            f"--width {other.width}"
        )
    return {name: layer.copy() for name, layer in start.weights.items()}
