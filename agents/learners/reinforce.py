"""REINFORCE (Williams, 1992): add noise to the actions, and move toward the noise that helped."""

from typing import Annotated

import numpy as np
from pydantic import Field

from dt_gym.model.sampler import Sampler

from ..config import Config
from ..networks import compact
from ..networks.compact import Singles
from .base import Count, Events, Learner, NotNegative, Positive
from .direct import USUAL_STEPS, DirectAlgorithm, DirectLearner


class ReinforceAlgorithm(DirectAlgorithm):
    """`--algo reinforce`."""

    learning_rate: Positive = 0.008
    """The first step size in a run of 20 million steps. It falls to 0 over the run."""
    weight_decay: NotNegative = 0.01
    """The pull of every weight towards 0."""
    groups: Count = 4
    """The groups in an update. Each has its own draws, and is the work of one core."""
    noise_start: Positive = 0.3
    """The size of the noise on the network's outputs at the start."""
    noise_end: Positive = 0.08
    """The size of that noise at the end."""
    plays: Annotated[Count, Field(ge=2)] = 4
    """How often each draw is played. The plays are each other's baseline, so luck cancels."""
    group_size: Count = 15_000
    """A group's episodes × devices × slots in a run of 20 million steps; more in a longer one."""

    def learner(self, config: Config, steps: int, jobs: int, events: Events) -> Learner:
        """Return the learner."""
        return ReinforceLearner(config, jobs, steps)


_SPREAD = np.array([[2], [2], [1]], np.float32)
"""The relative sizes of the noise on a rank, a thrift and an ahead."""
_MIN_OUTPUTS = np.array([[-1], [-1], [-0.4]], np.float32) / compact.SCALES
_MAX_OUTPUTS = 1 / compact.SCALES
_PULL = 0.02
"""How hard an output beyond those limits is pulled back. It is clipped, so has no gradient."""


class ReinforceLearner(DirectLearner):
    """Moves the network's outputs towards the noise that did better."""

    algorithm: ReinforceAlgorithm

    def _estimate(self, sampler: Sampler, rng: np.random.Generator) -> tuple[Singles, int]:
        devices, slots = sampler.settings.devices, sampler.settings.slots
        hyper, plays = self.algorithm, self.algorithm.plays
        device_slots = hyper.group_size * min(self.config.total_steps / USUAL_STEPS, 10) ** 0.5
        draws = max(int(device_slots / (plays * devices * slots)), 2)
        weights = compact.layers(self._state["parameters"], self.config.width)
        size = hyper.noise_start * (hyper.noise_end / hyper.noise_start) ** self._progress * _SPREAD
        noises = rng.standard_normal((slots, plays * draws, 3, devices), np.float32)
        noises[:, :, 2] = noises[:, :, 2, :1]  # All devices share one ahead.
        passes: list[compact.Pass] = []

        def act(observations: Singles) -> Singles:
            passes.append(compact.forward(weights, observations.copy()))
            return compact.to_actions(passes[-1].outputs + size * noises[len(passes) - 1])

        better = self._play(act, sampler, rng, plays, draws).astype(np.float32).reshape(-1, 1, 1)
        outputs = np.array([done.outputs for done in passes])
        slopes = better * noises / _SPREAD - _PULL * (
            outputs - outputs.clip(_MIN_OUTPUTS, _MAX_OUTPUTS)
        )
        slopes[:, :, 2] /= devices
        gradients = [compact.backward(weights, *slot) for slot in zip(passes, slopes, strict=True)]
        return np.sum(gradients, axis=0), plays * draws
