"""What `es` and `reinforce` share: they optimise the score itself, in NumPy, on the kernel.

Both play the same draws several times with different noise, so that the channel's luck cancels, and
move the compact network toward the noise that did better.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import ClassVar, Literal

import numpy as np
from threadpoolctl import threadpool_limits

from dt_gym.envs.penalties import Penalties
from dt_gym.envs.setup import sampler_for
from dt_gym.envs.simulator import Simulator
from dt_gym.errors import BadInput
from dt_gym.model.fields import Bools, Floats
from dt_gym.model.sampler import Episodes, Sampler

from .. import mix
from ..agent import starting_weights
from ..config import Algorithm, Config
from ..networks import compact
from ..networks.compact import Singles
from . import soap
from .base import Count, NotNegative, Positive, Shapes, Tensors, diverged

_ADAM_DECAYS = (0.9, 0.99)
"""The decay rates of Adam's first and second moments."""
USUAL_STEPS = 20e6
"""The length of run for which the hyperparameters are stated."""
_PENALTY_WEIGHT = 0.5
"""The advantage of a failed play whose penalties are e times smaller than another's."""


class DirectAlgorithm(Algorithm):
    """An algorithm that trains the network of `networks/compact.py` on the score."""

    learning_rate: Positive
    weight_decay: NotNegative
    groups: Count
    noise_start: Positive
    noise_end: Positive
    optimiser: Literal["adam", "soap"] = "adam"
    """The optimiser: adam, or soap, which is Adam along the principal axes of the gradients."""

    ACTIONS = ("targets",)
    STEPS = 10_000_000
    WIDTH = 32
    OPTIONS: ClassVar = {"mix", "wide", "start", "jobs"}

    def require_usable(self, config: Config) -> None:
        """Refuse the weights of the penalties, which these learners would ignore."""
        if names := ", ".join(sorted(config.environment.keys() & Penalties.model_fields.keys())):
            raise BadInput(f"{config.algo} optimises the score, not the reward; leave out {names}")

    def act(self, config: Config, weights: Tensors, observations: Singles) -> Singles:
        """Return the actions without noise."""
        return compact.act(weights, observations)

    def weight_shapes(self, config: Config, weights: Tensors) -> Shapes:
        """Return the shapes of the layers."""
        return compact.shapes(config.width)


def advantages(
    delay_s: Floats, feasible: Bools, risky: bool, penalties: Floats | None = None
) -> Floats:
    """Return how much better each play did than the mean of its draw. Arrays are `[play, draw]`.

    Feasible plays are compared by the logarithm of their delay, and beat the others by 1, as in the
    score. If `penalties` are given, failed plays are compared by the logarithm of those, so that
    there is something to learn even where every play fails.

    The result is scaled to about 1, so that every kind of episode in a mix weighs the same. In
    `risky` episodes a policy can save delay by risking a failure. There the scale is fixed, because
    one that grew with the failures would make them look cheap.
    """
    gain = _log_below_mean(delay_s, feasible) + (feasible - feasible.mean(axis=0))
    if penalties is not None:
        gain += _PENALTY_WEIGHT * _log_below_mean(np.maximum(penalties, 1e-9), ~feasible)
    return np.asarray(gain / (0.15 if risky else np.sqrt(np.mean(gain**2)) + 0.01))


def _log_below_mean(values: Floats, compared: Bools) -> Floats:
    """Return how far each logarithm is below the mean of its draw's `compared` plays, or else 0."""
    logs = compared * np.log(np.maximum(values, 1e-300))
    return np.asarray(compared * (logs.sum(axis=0) / np.maximum(compared.sum(axis=0), 1) - logs))


class DirectLearner(ABC):
    """Sums the gradients of several groups of episodes. Its results do not depend on `jobs`."""

    def __init__(self, config: Config, jobs: int = 1, steps: int = 0) -> None:
        algorithm = config.algorithm
        assert isinstance(algorithm, DirectAlgorithm)
        self.algorithm, self.config, self.jobs, self.steps = algorithm, config, jobs, steps
        self._sampler = None if config.mix else sampler_for(config.environment)
        # A run that resumes gets its weights from its checkpoint, and `start` may be gone by then.
        if config.start and not steps:
            layers = starting_weights(config)
        else:
            layers = compact.first_layers(config.width, np.random.default_rng(config.seed))
        in_order = [layers[name] for name in compact.shapes(config.width)]
        parameters = np.concatenate(in_order, axis=None, dtype=np.float32)
        self._state = {"parameters": parameters, "updates": np.zeros(1, np.float32)}
        if algorithm.optimiser == "soap":
            self._state |= soap.first_state(compact.layers(parameters, config.width))
        else:
            self._state["moments"] = np.zeros((2, len(parameters)), np.float32)

    @abstractmethod
    def _estimate(self, sampler: Sampler, rng: np.random.Generator) -> tuple[Singles, int]:
        """Return one group's estimate of the gradient, and the episodes that it played."""

    def learn(self, until_steps: int, between: Callable[[], None]) -> None:
        """Update the weights until that many steps are played, and call `between` after each."""
        # The matrices are too small to gain from BLAS's threads, which would compete with ours.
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
        """Return the weights and the optimiser's state."""
        return self._state

    def restore(self, tensors: Tensors) -> None:
        """Load what `state` returned."""
        self._state = {n: tensors[n].reshape(v.shape).copy() for n, v in self._state.items()}

    def report(self) -> dict[str, float]:
        """Return nothing, as these learners add no numbers to the history."""
        return {}

    @property
    def _progress(self) -> float:
        return min(self.steps / self.config.total_steps, 1)

    def _group(self, group: int) -> tuple[Singles, int]:
        """Return the gradient from one group of episodes, and the steps that it played."""
        rng = np.random.default_rng([self.config.seed, self.steps, group, self.algorithm.groups])
        if self.config.wide and rng.random() < self.config.wide:
            sampler = Sampler(mix.draw_mostly_hard_settings(rng))
        else:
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
        returns = np.zeros((plays, draws))
        for _ in range(settings.slots):
            if not np.isfinite(actions := act(observations)).all():
                raise diverged(self.steps)
            observations, outcomes = simulator.advance(actions)
            outcomes = outcomes.reshape(plays, draws)
            returns += outcomes["reward"]
        delay_s, feasible = outcomes["total_delay_s"], outcomes["broken"] == 0
        risky = settings.min_update > 0 or settings.loss == "sampled"
        # Only wide settings have draws on which every play fails although a feasible plan exists.
        penalties = -returns - delay_s / settings.slot_s if self.config.wide else None
        return advantages(delay_s, feasible, risky, penalties)

    def _ascend(self, gradient: Singles) -> None:
        """Take a step of the optimiser. Its size falls to 0 over the run."""
        state, hyper = self._state, self.algorithm
        state["updates"] += 1
        move = self._soap_move(gradient) if hyper.optimiser == "soap" else self._adam_move(gradient)
        # A longer run takes smaller steps, to average out more noise.
        rate = hyper.learning_rate * (USUAL_STEPS / max(self.config.total_steps, 2e6)) ** (1 / 3)
        direction = move - hyper.weight_decay * state["parameters"]
        state["parameters"] += rate * (1 - self._progress) * direction

    def _adam_move(self, gradient: Singles) -> Singles:
        state, decay = self._state, np.array(_ADAM_DECAYS, np.float32)[:, None]
        state["moments"] += (1 - decay) * ([gradient, gradient**2] - state["moments"])
        mean, square = state["moments"] / (1 - decay ** state["updates"])
        return np.asarray(mean / (np.sqrt(square) + 1e-12))

    def _soap_move(self, gradient: Singles) -> Singles:
        step = int(self._state["updates"].item())
        moves = soap.directions(self._state, compact.layers(gradient, self.config.width), step)
        return np.asarray(soap.warm_up(step) * np.concatenate(list(moves.values()), axis=None))
