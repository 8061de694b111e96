"""Evolution strategies (Salimans et al., 2017): the noise is in the weights, in opposite pairs."""

from functools import partial

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from dt_gym.model.sampler import Sampler

from . import compact
from .compact import Singles
from .config import Config
from .direct import Direct

GROUP_DEVICE_SLOTS = 9600
NOISE = (0.1, 0.03)
"""The size of a perturbation at the start and at the end of a run."""

_NOISE_TABLE = 2**20


class Evolution(Direct):
    """The learner behind `--algo es`."""

    groups, learning_rate, weight_decay = 8, 0.012, 0.03

    def __init__(self, config: Config, jobs: int) -> None:
        super().__init__(config, jobs)
        # A perturbation is a window of one table, which costs far less than drawing it.
        size, rng = len(self._state["parameters"]), np.random.default_rng([config.seed, 1])
        table = rng.standard_normal(_NOISE_TABLE + size, np.float32)
        self._perturbations = sliding_window_view(table, size)

    def _estimate(self, sampler: Sampler, rng: np.random.Generator) -> tuple[Singles, int]:
        draws = max(GROUP_DEVICE_SLOTS // (sampler.settings.devices * sampler.settings.slots), 2)
        # Making a member's weights costs as much as a small episode, so it plays a few.
        each = max(min(draws // 24, 4), 1)
        pairs = draws // each
        noise = self._perturbations[rng.integers(_NOISE_TABLE, size=pairs)]
        size = np.interp(self._progress, (0, 1), NOISE) * np.array([1, -1])
        members = size.astype(np.float32)[:, None, None] * noise
        members += self._state["parameters"]
        weights = compact.layers(members.reshape(2 * pairs, -1), self.config.width)
        plus, _ = self._play(partial(compact.act, weights), sampler, rng, 2, pairs * each)
        contrasts = plus.reshape(pairs, each).sum(axis=1, dtype=np.float32)
        return np.einsum("p,pw->w", contrasts, noise), 2 * pairs * each
