"""What `es` and `reinforce` share: they optimise the score itself, in NumPy, on the kernel.

Both play the same draws several times with different noise, so that the channel's luck cancels, and
move the compact network toward the noise that did better.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import ClassVar

import numpy as np
from threadpoolctl import threadpool_limits

from dt_gym.envs.penalties import Penalties
from dt_gym.envs.setup import sampler_for
from dt_gym.envs.simulator import Simulator
from dt_gym.errors import BadInput
from dt_gym.model.episodes import Episodes
from dt_gym.model.sampler import Sampler
from dt_gym.model.validation import Bools, Floats

from .. import mix
from ..config import Config
from ..networks import compact
from ..networks.compact import Singles
from .base import Algorithm, Count, NotNegative, Positive, Shapes, Tensors, diverged

_DECAYS = (0.9, 0.99)
"""Of Adam's first and second moments."""
USUAL_STEPS = 20e6
"""The length of run for which the hyperparameters are stated."""


class DirectAlgorithm(Algorithm):
    """An algorithm that trains the network of `networks/compact.py` on the score."""

    learning_rate: Positive
    weight_decay: NotNegative
    groups: Count
    noise_start: Positive
    noise_end: Positive

    ACTIONS = ("targets",)
    STEPS = 10_000_000
    WIDTH = 32
    OPTIONS: ClassVar = {"mix", "jobs"}

    def require_usable(self, config: Config) -> None:
        """Refuse the weights of the penalties, which it would ignore."""
        for name in sorted(config.environment.keys() & Penalties.model_fields.keys()):
            raise BadInput(f"{config.algo} optimises the score, not the reward; leave out {name}")

    def act(self, config: Config, weights: Tensors, observations: Singles) -> Singles:
        """Return the actions without noise."""
        return compact.act(weights, observations)

    def weight_shapes(self, config: Config, weights: Tensors) -> Shapes:
        """Return the shapes of the layers."""
        return compact.shapes(config.width)


def advantages(delay_s: Floats, feasible: Bools, gambles: bool) -> Floats:
    """Return how much better each play did than the mean of its draw, from `[play, draw]`.

    Feasible plays are compared by the logarithm of their delay, and beat the others by 1, as in the
    score. The result is scaled to about 1, so that every kind of episode in a mix has a like say.
    Where a policy `gambles` on failures, the scale is fixed: one that grew with them would
    discount them.
    """
    logs = feasible * np.log(np.maximum(delay_s, 1e-300))
    gain = feasible * (logs.sum(axis=0) / np.maximum(feasible.sum(axis=0), 1) - logs)
    gain += feasible - feasible.mean(axis=0)
    return np.asarray(gain / (0.15 if gambles else np.sqrt(np.mean(gain**2)) + 0.01))


class DirectLearner(ABC):
    """A learner whose results do not depend on `jobs`."""

    def __init__(self, config: Config, jobs: int = 1, steps: int = 0) -> None:
        algorithm = config.algorithm
        assert isinstance(algorithm, DirectAlgorithm)
        self.algorithm, self.config, self.jobs, self.steps = algorithm, config, jobs, steps
        self._sampler = None if config.mix else sampler_for(config.environment)
        rng = np.random.default_rng(config.seed)
        initial = (
            rng.standard_normal(shape) * (name not in compact.OUTPUTS) / np.sqrt(shape[0])
            for name, shape in compact.shapes(config.width).items()
        )
        parameters = np.concatenate(list(initial), axis=None, dtype=np.float32)
        self._state = {
            "parameters": parameters,
            "moments": np.zeros((2, len(parameters)), np.float32),
            "updates": np.zeros(1, np.float32),
        }

    @abstractmethod
    def _estimate(self, sampler: Sampler, rng: np.random.Generator) -> tuple[Singles, int]:
        """Return one group's estimate of the gradient, and the episodes that it played."""

    def learn(self, until_steps: int, between: Callable[[], None]) -> None:
        """Update the weights until that many steps are played, and call `between` after each."""
        # The products are too small to share, and BLAS's threads would fight with ours.
        with threadpool_limits(1), ThreadPoolExecutor(self.jobs) as pool:
            while self.steps < until_steps:
                gradients, steps = zip(
                    *pool.map(self._group, range(self.algorithm.groups)), strict=True
                )
                self._ascend(np.sum(gradients, axis=0))
                self.steps += sum(steps)
                between()

    def weights(self) -> Tensors:
        """Return the network's layers."""
        return compact.layers(self._state["parameters"].copy(), self.config.width)

    def state(self) -> Tensors:
        """Return the weights and Adam's state."""
        return self._state

    def restore(self, tensors: Tensors) -> None:
        """Load what `state` returned."""
        self._state = {n: tensors[n].reshape(v.shape).copy() for n, v in self._state.items()}

    def report(self) -> dict[str, float]:
        """Return nothing: the validations say it all."""
        return {}

    @property
    def _progress(self) -> float:
        return min(self.steps / self.config.total_steps, 1)

    def _group(self, group: int) -> tuple[Singles, int]:
        rng = np.random.default_rng([self.config.seed, self.steps, group, self.algorithm.groups])
        sampler = self._sampler or Sampler(mix.draw_settings(rng))
        gradient, episodes = self._estimate(sampler, rng)
        return gradient, episodes * sampler.settings.slots

    def _play(
        self,
        act: Callable[[Singles], Singles],
        sampler: Sampler,
        rng: np.random.Generator,
        plays: int,
        draws: int,
    ) -> Floats:
        """Play new draws several times each, side by side, and return the `advantages`."""
        settings = sampler.settings
        uniform = rng.random((1, draws, *sampler.uniform_shape), np.float32)
        (episodes,) = sampler.convert(uniform, [rng] * draws)
        episodes = mix.drifted(rng, episodes) if self.config.mix else episodes
        simulator = Simulator(plays * draws, actions="targets")
        copies = Episodes(*(np.concatenate([table] * plays) for table in episodes))
        observations = simulator.begin(copies, settings)
        for _ in range(settings.slots):
            if not np.isfinite(actions := act(observations)).all():
                raise diverged(self.steps)
            observations, outcomes = simulator.advance(actions)
        outcomes = outcomes.reshape(plays, draws)
        gambles = settings.min_update > 0 or settings.loss == "sampled"
        return advantages(outcomes["total_delay_s"], outcomes["broken"] == 0, gambles)

    def _ascend(self, gradient: Singles) -> None:
        """Take a step of Adam, whose size falls to 0 over the run."""
        state, decay = self._state, np.array(_DECAYS, np.float32)[:, None]
        state["updates"] += 1
        state["moments"] += (1 - decay) * ([gradient, gradient**2] - state["moments"])
        mean, square = state["moments"] / (1 - decay ** state["updates"])
        # A longer run takes smaller steps, to average more noise.
        rate = self.algorithm.learning_rate * (USUAL_STEPS / max(self.config.total_steps, 2e6)) ** (
            1 / 3
        )
        direction = (
            mean / (np.sqrt(square) + 1e-12) - self.algorithm.weight_decay * state["parameters"]
        )
        state["parameters"] += rate * (1 - self._progress) * direction
