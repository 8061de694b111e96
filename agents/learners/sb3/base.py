"""The base classes of the Stable-Baselines3 algorithms. Importing them needs no PyTorch."""

from abc import abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar, Literal

from numpy.typing import NDArray

from dt_gym.envs.setup import sampler_for
from dt_gym.errors import BadInput
from dt_gym.model.settings import Settings

from ...config import Algorithm, Config
from ...networks import actor
from ..base import Count, Events, Learner, Positive, Shapes, Share, Tensors

SHAPED_DISCOUNT = 0.8
"""A slot's discount with targets. The shaped reward already accounts for the later slots."""
_WARM_UP = 0.04
"""The share of a run over which a falling learning rate first rises to its peak."""


class Sb3Algorithm(Algorithm):
    """An algorithm of Stable-Baselines3 that trains the networks of `networks/actor.py`."""

    ACTIONS: ClassVar[tuple[str, ...]] = ("raw", "targets")
    OPTIONS: ClassVar = {"policy", "imitate", "vary", "across", "wrap", "env_class"}
    LIBRARIES = ("torch", "stable-baselines3")
    SQUASHED: ClassVar[bool] = True
    """Whether the network's outputs pass a tanh."""

    learning_rate: Positive = 1e-3
    """Adam's step size, or its peak if it falls."""
    schedule: Literal["constant", "falling"] = "constant"
    """The course of the learning rate: constant, or falling to 0 after a short rise."""
    gamma: Share = 1.0
    """The discount for each slot."""

    @abstractmethod
    def layout(self, config: Config, devices: int) -> tuple[int, int]:
        """Return how many draws are played side by side, and how many times each."""

    @abstractmethod
    def model(self, config: Config, settings: Settings, steps: int, shared: dict[str, Any]) -> Any:
        """Return the Stable-Baselines3 model, made with the keywords in `shared` and its own.

        `settings` are those of the scenario with the most devices. `steps` is 0 unless resuming.
        """

    def rate(self) -> float | Callable[[float], float]:
        """Return the learning rate: a number, or a function of the share of the run left."""
        if self.schedule == "constant":
            return self.learning_rate
        return lambda left: self.learning_rate * min(max(left, 0.01), 0.02 + (1 - left) / _WARM_UP)

    def learner(self, config: Config, steps: int, jobs: int, events: Events) -> Learner:
        """Return the learner."""
        from .learner import Sb3Learner

        return Sb3Learner(build(config, steps), config, events)

    def act(self, config: Config, weights: Tensors, observations: NDArray[Any]) -> NDArray[Any]:
        """Return the actions without noise."""
        shape = actor.shape_of(config.policy, config.actions, weights)
        return actor.act(shape, weights, observations, self.SQUASHED)

    def weight_shapes(self, config: Config, weights: Tensors) -> Shapes:
        """Return the shapes of the actor's layers."""
        shape = actor.shape_of(config.policy, config.actions, weights)._replace(width=config.width)
        shapes: dict[str, tuple[int, ...]] = {}
        for name, (inputs, outputs) in actor.actor_layers(shape).items():
            shapes |= {f"{name}.weight": (outputs, inputs), f"{name}.bias": (outputs,)}
        return shapes


class OffPolicy(Sb3Algorithm):
    """An algorithm that learns from a replay buffer, with one update after each step."""

    STEPS = 200_000

    draws: Count = 8
    """The episodes that are played side by side."""
    batch_size: Count = 128
    """The steps in a minibatch."""
    buffer_size: Count | None = None
    """The steps that the replay buffer holds; by default 100 000, or fewer for over 10 devices."""
    learning_starts: Count = 64
    """The steps that each episode side by side takes before the first update, also on resuming."""
    polyak: Share = 0.02
    """How far a target network moves towards its network in one update; SB3's tau."""

    @classmethod
    def defaults_for(cls, config: Config) -> dict[str, Any]:
        """Discount the shaped rewards of targets and picks, and play more episodes at once."""
        if config.actions == "raw":
            return {}
        learning = {"learning_rate": peak_rate(config) / 2, "schedule": "falling"}
        return learning | {"gamma": SHAPED_DISCOUNT, "draws": 64, "polyak": 0.05}

    @classmethod
    def default_steps(cls, config: Config) -> int:
        """Train for longer with targets, where each update follows more environment steps."""
        return cls.STEPS * (5 if config.actions == "targets" else 1)

    def layout(self, config: Config, devices: int) -> tuple[int, int]:
        """Play each draw once."""
        return self.draws, 1

    def replay_keywords(self, settings: Settings, steps: int, envs: int) -> dict[str, Any]:
        """Return the keywords that every off-policy model of Stable-Baselines3 takes."""
        return {
            "buffer_size": self.buffer_size or min(100_000, 1_000_000 // settings.devices),
            "learning_starts": steps + self.learning_starts * envs,
            "batch_size": self.batch_size,
            "tau": self.polyak,
        }


def build(config: Config, steps_done: int) -> Any:
    """Return a run's Stable-Baselines3 model with its environments, counting on from a step."""
    from .training_envs import training_envs

    algorithm = config.algorithm
    assert isinstance(algorithm, Sb3Algorithm)
    settings = [sampler_for(keywords).settings for keywords in config.environments]
    sizes = {one.devices for one in settings}
    if config.policy == "mlp" and len(sizes) > 1:
        raise BadInput("an MLP takes one number of devices; use --policy shared, or --set devices=")
    env = training_envs(config, settings, *algorithm.layout(config, max(sizes)), steps_done)
    shared = {"env": env, "seed": config.seed, "device": "cpu"}
    shared |= {"learning_rate": algorithm.rate(), "gamma": algorithm.gamma}
    shared["policy_kwargs"] = {"shape": env.shape, "padded": len(sizes) > 1}
    widest = max(settings, key=lambda one: one.devices)
    model = algorithm.model(config, widest, steps_done, shared)
    model.num_timesteps = steps_done
    return model


def peak_rate(config: Config) -> float:
    """Return the peak of a falling learning rate that suits the run's network."""
    if config.policy == "mlp":
        return 1e-3
    return 6e-3 if config.actions == "raw" else 6e-3 * 48 / max(config.width, 24)


def starts_well(config: Config) -> bool:
    """Return whether the first policy is already good: an imitated one, or the decoder's own."""
    return bool(config.imitate) or config.actions != "raw"
