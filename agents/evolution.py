"""Evolution strategies (Salimans et al., 2017), which optimise the score itself.

Each update perturbs the weights in antithetic pairs. Both halves of a pair play the same episodes,
so the channel's luck cancels, and the pair's contrast says which half did better.
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from dt_gym.envs.penalties import Penalties
from dt_gym.envs.setup import sampler_for
from dt_gym.envs.simulator import Simulator
from dt_gym.errors import BadInput
from dt_gym.model.episodes import Episodes
from dt_gym.model.sampler import Sampler
from dt_gym.model.validation import Bools, Floats

from . import compact, mix
from .compact import Singles
from .config import Config
from .run_folder import Tensors

GROUPS = 8
"""The groups of pairs in an update. Each has its own draws, and is a thread's unit of work."""
GROUP_DEVICE_SLOTS = 9600
NOISE = (0.1, 0.03)
"""The size of a perturbation at the start and at the end of a run."""
LEARNING_RATE = 0.012
"""For a run of 20 million steps. A longer one takes smaller steps, and so averages more noise."""
WEIGHT_DECAY = 0.03
LATE = 2 / 3
"""From this share of a run on, failures count in full, and a mix turns to its hard kinds."""
FAILURE = {False: 0.5, True: 1.0}
"""The contrast of a feasible episode with an infeasible one, early and late. Failures are so noisy
that at their full weight they would slow the start."""

_NOISE_TABLE = 2**20
_DECAYS = (0.9, 0.99)


def contrasts(delay_s: Floats, feasible: Bools, failure: float) -> Floats:
    """Return how much better the first half of each pair did, from `[half, pair, episode]`.

    They are scaled to about 1, so that every kind of episode in a mix has a like say.
    """
    logs = np.log(np.maximum(delay_s, 1e-300))
    gain = np.where(feasible.all(axis=0), logs[1] - logs[0], 0)
    most = 3 * np.sqrt(np.mean(gain**2))
    gain = gain.clip(-most, most) + failure * np.subtract(*feasible.astype(float))
    return np.asarray(gain.sum(axis=1) / (np.sqrt(np.mean(gain**2)) + 0.01))


class Evolution:
    """The learner behind `--algo es`. Its results do not depend on `jobs`."""

    def __init__(self, config: Config, jobs: int) -> None:
        for name in sorted(config.environment.keys() & Penalties.model_fields.keys()):
            raise BadInput(f"es optimises the score and not the reward; leave out {name}")
        self.config, self.jobs, self.steps = config, jobs, 0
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
        # A perturbation is a window of one table, which costs far less than drawing it.
        table = rng.standard_normal(_NOISE_TABLE + len(parameters), np.float32)
        self._perturbations = sliding_window_view(table, len(parameters))

    def learn(self, until_steps: int, between: Callable[[], None]) -> None:
        """Update the weights until that many steps are played, and call `between` after each."""
        with ThreadPoolExecutor(self.jobs) as pool:
            while self.steps < until_steps:
                gradients, steps = zip(*pool.map(self._play_group, range(GROUPS)), strict=True)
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

    @property
    def _progress(self) -> float:
        return min(self.steps / self.config.total_steps, 1)

    def _play_group(self, group: int) -> tuple[Singles, int]:
        """Return one group's estimate of the gradient, and the steps that it played."""
        rng = np.random.default_rng([self.config.seed, self.steps, group, GROUPS])
        late = self._progress >= LATE
        sampler = self._sampler or Sampler(mix.draw_settings(rng, late))
        settings = sampler.settings
        count = max(GROUP_DEVICE_SLOTS // (settings.devices * settings.slots), 2)
        # Making a member's weights costs as much as a small episode, so it plays a few.
        each = max(min(count // 24, 4), 1)
        pairs = count // each
        count = pairs * each
        uniform = rng.random((1, count, *sampler.uniform_shape), np.float32)
        (episodes,) = sampler.convert(uniform, [rng] * count)
        episodes = mix.drifted(rng, episodes) if self.config.mix else episodes

        noise = self._perturbations[rng.integers(_NOISE_TABLE, size=pairs)]
        size = np.interp(self._progress, (0, 1), NOISE) * np.array([1, -1])
        members = size.astype(np.float32)[:, None, None] * noise
        members += self._state["parameters"]
        act = compact.actor(compact.layers(members.reshape(2 * pairs, -1), self.config.width))

        simulator = Simulator(2 * count, actions="targets")
        twice = Episodes(*(np.concatenate([table, table]) for table in episodes))
        observations = simulator.begin(twice, settings)
        for _ in range(settings.slots):
            observations, outcomes = simulator.advance(act(observations))
        by_pair = outcomes.reshape(2, pairs, each)
        contrast = contrasts(by_pair["total_delay_s"], by_pair["broken"] == 0, FAILURE[late])
        return np.einsum("p,pw->w", contrast.astype(np.float32), noise), 2 * count * settings.slots

    def _ascend(self, gradient: Singles) -> None:
        """Take a step of Adam, whose size falls to 0 over the run."""
        state, decay = self._state, np.array(_DECAYS, np.float32)[:, None]
        state["updates"] += 1
        state["moments"] += (1 - decay) * ([gradient, gradient**2] - state["moments"])
        mean, square = state["moments"] / (1 - decay ** state["updates"])
        rate = LEARNING_RATE * (20e6 / max(self.config.total_steps, 2e6)) ** (1 / 3)
        direction = mean / (np.sqrt(square) + 1e-12) - WEIGHT_DECAY * state["parameters"]
        state["parameters"] += rate * (1 - self._progress) * direction
