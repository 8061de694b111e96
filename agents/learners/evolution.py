"""Evolution strategies (Salimans et al., 2017): the noise is in the weights, in opposite pairs."""

from functools import partial

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from dt_gym.model.sampler import Sampler

from ..config import Config
from ..networks import compact
from ..networks.compact import Singles
from .base import Count, Events, Learner, NotNegative, Positive
from .direct import DirectAlgorithm, DirectLearner


class EsAlgorithm(DirectAlgorithm):
    """`--algo es`."""

    learning_rate: Positive = 0.012
    """The first step size in a run of 20 million steps. It falls to 0 over the run."""
    weight_decay: NotNegative = 0.03
    """The pull of every weight towards 0."""
    groups: Count = 8
    """The groups in an update. Each has its own draws, and is the work of one core."""
    noise_start: Positive = 0.1
    """The size of the noise on the weights at the start."""
    noise_end: Positive = 0.03
    """The size of that noise at the end."""
    group_size: Count = 9600
    """A group's draws × devices × slots."""

    def learner(self, config: Config, steps: int, jobs: int, events: Events) -> Learner:
        """Return the learner."""
        return EsLearner(config, jobs, steps)


_NOISE_TABLE = 2**20


class EsLearner(DirectLearner):
    """Moves the weights towards the perturbations that did better than their opposites."""

    algorithm: EsAlgorithm

    def __init__(self, config: Config, jobs: int = 1, steps: int = 0) -> None:
        super().__init__(config, jobs, steps)
        # A perturbation is a slice of one long random table, which is far faster than drawing it.
        size, rng = len(self._state["parameters"]), np.random.default_rng([config.seed, 1])
        table = rng.standard_normal(_NOISE_TABLE + size, np.float32)
        self._perturbations = sliding_window_view(table, size)

    def _estimate(self, sampler: Sampler, rng: np.random.Generator) -> tuple[Singles, int]:
        hyper, settings = self.algorithm, sampler.settings
        draws = max(hyper.group_size // (settings.devices * settings.slots), 2)
        # Perturbing the weights takes as long as a small episode, so each pair plays a few draws.
        each = max(min(draws // 24, 4), 1)
        pairs = draws // each
        noise = self._perturbations[rng.integers(_NOISE_TABLE, size=pairs)]
        ends = hyper.noise_start, hyper.noise_end
        size = np.interp(self._progress, (0, 1), ends) * np.array([1, -1])
        members = size.astype(np.float32)[:, None, None] * noise
        members += self._state["parameters"]
        weights = compact.layers(members.reshape(2 * pairs, -1), self.config.width)
        plus, _ = self._play(partial(compact.act, weights), sampler, rng, 2, pairs * each)
        contrasts = plus.reshape(pairs, each).sum(axis=1, dtype=np.float32)
        return np.einsum("p,pw->w", contrasts, noise), 2 * pairs * each
