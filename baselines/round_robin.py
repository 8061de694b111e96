"""`round_robin`: devices take turns, and the environment's shield chooses how much they send."""

import numpy as np

from dt_gym.model.slot import Decision, Slot


class RoundRobin:
    """The simplest baseline. The shield sets the airtime: just enough for accuracy."""

    shield = True

    def act(self, slot: Slot) -> Decision:
        """Schedule the next devices, at a power that their energy can pay for in every turn."""
        turn = (np.arange(slot.devices) - slot.index * slot.blocks) % slot.devices
        turns_left = max((slot.slots - slot.index) * min(slot.blocks / slot.devices, 1), 1)
        power_w = np.minimum(slot.max_power_w, slot.energy_left_j / (turns_left * slot.slot_s / 4))
        return Decision(turn < slot.blocks, power_w, np.zeros(slot.devices))
