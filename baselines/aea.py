"""`aea`: adaptive edge association, which plans each slot alone."""

import numpy as np
from scipy.optimize import brentq

from dt_gym.model.fields import Bools, Floats
from dt_gym.model.instance import Instance
from dt_gym.model.limits import Limits, efficient_snr
from dt_gym.model.slot import Decision, Slot
from dt_gym.optimum.curves import lowest_power_w
from dt_gym.optimum.deadline import Deadline
from dt_gym.optimum.regular import Scheduler

EVEN_SHARES = 2
ALTERNATIONS = 4


class Aea:
    """Our reading of the paper's baseline from Lu et al. (2021): the best plan for one slot alone.

    That comes down to the best channels that regularity allows, and just enough bits for accuracy.
    A device spends at most twice an even share of the energy that it has left, unless an update
    that is due needs more. Looking at one slot, it makes no update before it must.
    """

    def act(self, slot: Slot) -> Decision:
        """Send for the shortest common airtime that meets accuracy, or else for the whole slot."""
        now = Instance(**slot.limits(accuracy=0), gain=slot.gain[None])
        horizon = Limits(**slot.limits(accuracy=slot.accuracy[: slot.index + slot.tau + 1]))
        scheduler = Scheduler(horizon, slot.counted)
        budget_j = slot.energy_left_j * min(EVEN_SHARES / (slot.slots - slot.index), 1)
        snr = efficient_snr(slot.waterfall)
        lowest_w = lowest_power_w(slot.gain, slot.noise_w, slot.max_power_w, snr)
        needed_bits, shortest_s = slot.needed_bits, slot.slot_s * 1e-15

        def power_w(airtime_s: float) -> Floats:
            return np.clip(budget_j / airtime_s, lowest_w, slot.max_power_w)

        def delivery(airtime_s: float) -> Floats:
            power = power_w(airtime_s)
            bits = np.minimum(airtime_s, budget_j / power) * now.goodput(power)[0]
            return np.asarray(np.minimum(bits, most_bits))

        def surplus(airtime_s: float, scheduled: Bools, due: Bools) -> float:
            bits = delivery(airtime_s)
            spare = (bits - update_bits)[due].min(initial=np.inf)
            return min(float(bits[scheduled].sum()) - needed_bits, float(spare))

        # Ask for slightly less than the update. Otherwise, if it takes the whole backlog, the
        # surplus is never positive and the root search fails.
        most_bits, update_bits = slot.backlog_bits, slot.update_bits * (1 - 1e-7)
        if slot.min_update:
            short_of_energy = delivery(slot.slot_s) < update_bits
            budget_j = np.where(short_of_energy, slot.energy_left_j, budget_j)
            most_bits = np.where(short_of_energy, slot.update_bits, most_bits)

        # The best devices depend on the airtime and the airtime on them, so update both in turn.
        airtime_s, (worth, cost) = slot.slot_s, np.zeros((2, *scheduler.shape))
        for _ in range(ALTERNATIONS):
            worth[0] = delivery(airtime_s)
            cost[0] = slot.blocks * np.maximum(update_bits - worth[0], 0.01 * update_bits)
            scheduled = scheduler.best(worth, Deadline(), cost)[0]
            due = scheduler.visits[0] & (update_bits > 0) & (slot.visits > 0)
            if surplus(shortest_s, scheduled, due) >= 0:
                return Decision(scheduled, np.zeros(slot.devices), np.zeros(slot.devices))
            if due.any():
                airtime_s = slot.slot_s
            if surplus(airtime_s, scheduled, due) <= 0:
                break
            airtime_s = brentq(surplus, shortest_s, airtime_s, (scheduled, due), xtol=shortest_s)
        power = power_w(airtime_s)
        bits = scheduled * delivery(airtime_s) / np.maximum(now.chance(power)[0], 1e-300)
        return Decision(scheduled, power * (bits > 0), bits)
