"""`random`: the paper's baseline, a random regular schedule with optimised powers and bits."""

import zlib
from collections.abc import Iterator

import numpy as np

from dt_gym.optimum.regular import Scheduler
from dt_gym.optimum.updates import update_airtime_s, update_bits

from .alternating import Alternating
from .alternating.offloading import Iterate, Offloader
from .alternating.start import common_powers

MAX_DRAWS = 10


class RandomSchedule(Alternating):
    """`alternating` on a random schedule, which is drawn again only if it has no feasible start.

    The random numbers are seeded by the instance, so a plan repeats.
    """

    schedules = False

    def starts(self, offload: Offloader, scheduler: Scheduler) -> Iterator[Iterate]:
        """Yield the starts at common powers on the first random schedule that has any."""
        instance = offload.instance
        rng = np.random.default_rng(zlib.crc32(instance.gain.tobytes()))
        # With `min_update`, this cost picks which transmissions count as visits. It is too small
        # to change the random schedule, except to avoid a visit that cannot fit in its slot.
        slots = update_airtime_s(instance, update_bits(instance)) / instance.slot_s
        cost = np.where(slots > 1, slots, 0.01 * slots)
        for _ in range(MAX_DRAWS):
            scheduled = scheduler.best(rng.random(scheduler.shape), offload.deadline, cost)
            for start in common_powers(offload, scheduled, scheduler.visits):
                yield start
            if start.shortfall == 0:
                return
