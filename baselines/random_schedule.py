"""`random`: the paper's baseline of a random regular schedule, then steps 2 and 3."""

import zlib
from collections.abc import Iterator

import numpy as np

from dt_gym.optimum.regular import Scheduler

from .alternating import Alternating
from .alternating.iterate import Iterate
from .alternating.offloading import Offloader
from .alternating.start import common_powers

MAX_DRAWS = 10


class RandomSchedule(Alternating):
    """Draws the schedule again only if it has no feasible start. The instance is the seed."""

    schedules = False

    def starts(self, offload: Offloader, scheduler: Scheduler) -> Iterator[Iterate]:
        """Yield the starts at common powers on the first random schedule that has any."""
        rng = np.random.default_rng(zlib.crc32(offload.instance.gain.tobytes()))
        for _ in range(MAX_DRAWS):
            scheduled = scheduler.best(rng.random(scheduler.shape), offload.deadline)
            for start in common_powers(offload, scheduled):
                yield start
            if start.shortfall == 0:
                return
