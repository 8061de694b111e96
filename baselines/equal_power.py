"""`equal_power`: everyone sends at the power cap; only the schedule and the bits are optimised."""

from collections.abc import Iterator

from dt_gym.optimum.regular import Scheduler

from .alternating.iterate import Iterate
from .alternating.offloading import Offloader
from .alternating.start import at_power
from .tuned_power import TunedPower


class EqualPower(TunedPower):
    """Our reading of a baseline that the paper only names."""

    def starts(self, offload: Offloader, scheduler: Scheduler) -> Iterator[Iterate]:
        """Yield the one start, at full power."""
        yield at_power(offload, offload.instance.max_power_w, scheduler)
