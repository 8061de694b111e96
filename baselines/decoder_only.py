"""`zero_targets` and `random_targets`: what the decoder achieves when nothing is learned."""

import zlib
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dt_gym.envs.setup import spaces

_FEATURES = spaces(1, "targets")[0].shape[0]


class ZeroTargets:
    """Gives the decoder a target of 0 for everything. An agent with targets starts from here."""

    actions = "targets"

    def __call__(self, observation: NDArray[Any]) -> NDArray[np.float32]:
        """Return the action."""
        return np.zeros(3 * len(observation) // _FEATURES, np.float32)


class RandomTargets(ZeroTargets):
    """Gives the decoder uniformly random targets, seeded by the observation so that they repeat."""

    def __call__(self, observation: NDArray[Any]) -> NDArray[np.float32]:
        """Return the action."""
        # Rounded, so that processors which differ in the last digit mostly draw alike.
        rng = np.random.default_rng(zlib.crc32(np.rint(10 * observation).astype("<i4").tobytes()))
        return rng.uniform(-1, 1, len(super().__call__(observation))).astype(np.float32)
