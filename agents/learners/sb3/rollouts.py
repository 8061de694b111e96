"""PPO's advantages, measured against the other plays of the same draw."""

from typing import Any

import numpy as np
from stable_baselines3.common.buffers import RolloutBuffer

_MAX_SPREAD = 1.5
"""The most that a capped draw's advantages may spread, against the median draw's."""


class SameDrawBuffer(RolloutBuffer):
    """Subtracts the mean advantage of the `plays` neighbours that met the same channel.

    If `capped`, it also keeps a few draws with large penalties from drowning the rest.
    """

    def __init__(self, *args: Any, plays: int, capped: bool, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self._plays, self._capped = plays, capped

    def compute_returns_and_advantage(self, last_values: Any, dones: np.ndarray) -> None:
        """Estimate as usual, and then compare. A single play has only the critic as baseline."""
        super().compute_returns_and_advantage(last_values, dones)
        if self._plays == 1:
            return
        plays = self.advantages.reshape(self.buffer_size, -1, self._plays)
        plays -= plays.mean(axis=2, keepdims=True)
        if self._capped:
            spread = plays.std(axis=2, keepdims=True)
            plays /= np.maximum(spread / (_MAX_SPREAD * np.median(spread) + 1e-12), 1)
