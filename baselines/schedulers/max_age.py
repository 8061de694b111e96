"""`max_age`: the oldest twins first."""

from dataclasses import dataclass
from typing import ClassVar

from dt_gym.model.slot import Decision, Slot

from .present import Present, require_parameters
from .ranked import serve


@dataclass
class MaxAge:
    """The greedy policy of Kadota et al., IEEE/ACM Transactions on Networking 26(6), 2018.

    It schedules the devices of highest age. Ties, which that paper leaves open, go to the better
    channel.
    """

    shares: float = 1.5
    """The even shares of its energy that a device may spend in a turn."""
    reserve: float = 0.4
    """The mean slots' loads that are kept in hand under sampled loss."""
    shield: ClassVar = True

    def __post_init__(self) -> None:
        require_parameters(self, shares=1e-3)

    def act(self, slot: Slot) -> Decision:
        """Serve the oldest."""
        present = Present(slot, self.reserve)
        goodput = present.radio.goodput(slot.max_power_w)[0]
        rank = slot.age_slots + goodput / (2 * goodput.max() or 1)
        return serve(present, rank * (slot.backlog_bits > 0), self.shares)
