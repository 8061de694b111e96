"""REINFORCE (Williams, 1992): the noise is in the actions, and a draw's plays are the baseline."""

import numpy as np

from dt_gym.model.sampler import Sampler

from . import compact
from .compact import Singles
from .direct import Direct

PLAYS = 4
GROUP_DEVICE_SLOTS = 15_000
"""For a run of 20 million steps. A longer one can afford larger groups, which run faster."""
NOISE = (0.3, 0.08)
"""The size of the noise on the network's outputs, at the start and at the end of a run."""

_SPREAD = np.array([[2], [2], [1]], np.float32)
"""The noise on a rank, a thrift and an ahead, in proportion."""
_LEAST = np.array([[-1], [-1], [-0.4]], np.float32) / compact.SCALES
_MOST = 1 / compact.SCALES
_PULL = 0.02
"""Beyond those limits noise changes nothing, so an output that strays there is pulled back."""


class Reinforce(Direct):
    """The learner behind `--algo reinforce`."""

    groups, learning_rate, weight_decay = 4, 0.008, 0.01

    def _estimate(self, sampler: Sampler, rng: np.random.Generator) -> tuple[Singles, int]:
        devices, slots = sampler.settings.devices, sampler.settings.slots
        device_slots = GROUP_DEVICE_SLOTS * min(self.config.total_steps / 20e6, 10) ** 0.5
        draws = max(int(device_slots / (PLAYS * devices * slots)), 2)
        weights = compact.layers(self._state["parameters"], self.config.width)
        size = NOISE[0] * (NOISE[1] / NOISE[0]) ** self._progress * _SPREAD
        noises = rng.standard_normal((slots, PLAYS * draws, 3, devices), np.float32)
        noises[:, :, 2] = noises[:, :, 2, :1]  # All devices share one ahead.
        passes: list[compact.Pass] = []

        def act(observations: Singles) -> Singles:
            passes.append(compact.forward(weights, observations.copy()))
            return compact.to_actions(passes[-1].outputs + size * noises[len(passes) - 1])

        better = self._play(act, sampler, rng, PLAYS, draws).astype(np.float32).reshape(-1, 1, 1)
        outputs = np.array([done.outputs for done in passes])
        slopes = better * noises / _SPREAD - _PULL * (outputs - outputs.clip(_LEAST, _MOST))
        slopes[:, :, 2] /= devices
        gradients = [compact.backward(weights, *slot) for slot in zip(passes, slopes, strict=True)]
        return np.sum(gradients, axis=0), PLAYS * draws
