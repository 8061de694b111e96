"""`tuned_power` and `equal_power`: all devices send at one power.

Only the schedule and the bits are optimised.
"""

from collections.abc import Iterator

from dt_gym.optimum.regular import Scheduler

from .alternating import Alternating
from .alternating.offloading import Iterate, Offloader
from .alternating.start import at_power


class TunedPower(Alternating):
    """`alternating` without power control: a fairer measure of its gain than `equal_power`."""

    controls_power = False
    # A variant's problem would choose the powers, and this would be `alternating` again.
    decide = None  # type: ignore[assignment]


class EqualPower(TunedPower):
    """Our reading of a baseline that the paper only names."""

    def starts(self, offload: Offloader, scheduler: Scheduler) -> Iterator[Iterate]:
        """Yield the one start, at full power."""
        yield at_power(offload, offload.instance.max_power_w, scheduler)
