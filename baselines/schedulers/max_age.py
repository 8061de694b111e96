"""`max_age`: schedules the devices with the highest age of information."""

from dataclasses import dataclass
from typing import ClassVar

from dt_gym.model.slot import Decision, Slot

from .needs import SlotNeeds, require_parameters
from .ranked import serve


@dataclass
class MaxAge:
    """The greedy policy of Kadota et al., IEEE/ACM Transactions on Networking 26(6), 2018.

    It schedules the devices of highest age. Ties go to the lower index: giving them to the better
    channel would leave the worst channels to carry the next slot together.
    """

    shares: float = 1.1
    """The even shares of its energy that a device may spend in a turn."""
    reserve: float = 0.2
    """The mean slots' loads that are kept in hand under sampled loss."""
    early_slots: int = 2
    """How long before its deadline a weak device may be made to update, under `min_update`."""
    shield: ClassVar = True

    def __post_init__(self) -> None:
        require_parameters(self, shares=1e-3)

    def act(self, slot: Slot) -> Decision:
        """Serve the oldest."""
        rank = (slot.age_slots + 1.0) * (slot.backlog_bits > 0)
        return serve(SlotNeeds(slot, self.reserve, self.early_slots), rank, self.shares)
