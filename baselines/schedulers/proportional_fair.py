"""`proportional_fair`: schedules the devices whose rate is highest against their throughput."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from dt_gym.model.slot import Decision, Slot

from .needs import SlotNeeds, require_parameters
from .ranked import serve


@dataclass
class ProportionalFair:
    """The scheduler of Jalali, Padovani and Pankaj, IEEE VTC Spring 2000.

    It ranks by goodput at full power over R, where R ← (1 − 1/window)·R + delivered bits / window.
    """

    window: float = 22.0
    """The time constant of the average throughput, in slots."""
    shares: float = 1.3
    """The even shares of its energy that a device may spend in a turn."""
    reserve: float = 0.2
    """The mean slots' loads that are kept in hand under sampled loss."""
    early_slots: int = 2
    """How long before its deadline a weak device may be made to update, under `min_update`."""
    shield: ClassVar = True

    def __post_init__(self) -> None:
        require_parameters(self, window=1, shares=1e-3)
        self._average = self._delivered = np.zeros(0)

    def act(self, slot: Slot) -> Decision:
        """Update the averages by what the last slot delivered, and serve the best ratios."""
        needs = SlotNeeds(slot, self.reserve, self.early_slots)
        delivered = slot.generated_bits - slot.backlog_bits
        if slot.index == 0 or self._average.shape != delivered.shape:
            self._average = np.full(slot.devices, needs.load_bits / slot.devices)
        else:
            self._average += (delivered - self._delivered - self._average) / self.window
        self._delivered = delivered
        goodput = needs.radio.goodput(needs.top_w)[0] * (slot.backlog_bits > 0)
        rank = goodput / np.maximum(self._average, 1e-9 * needs.load_bits)
        return serve(needs, rank, self.shares)
