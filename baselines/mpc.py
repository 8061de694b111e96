"""`mpc`: model-predictive control, which plans ahead on a forecast and applies the first slot."""

import numpy as np

from dt_gym.model.instance import Instance
from dt_gym.model.limits import Limits
from dt_gym.model.slot import Decision, Slot
from dt_gym.optimum.curves import chords, usable_power_w
from dt_gym.optimum.deadline import Deadline
from dt_gym.optimum.programme import WARM_SIMPLEX_SIZE, Programme
from dt_gym.optimum.regular import Scheduler
from dt_gym.optimum.relaxation import require_plannable

from .priced import CORNERS, reschedule
from .update_timing import value_updates

ROUNDS = 4
LARGE_HORIZON = 20
"""The slots that it plans for in a large instance, or two windows if that is more."""
_GAP = 1e-3
_LENGTHENING = 2
"""How many times longer a slot is expected to be with updates than when planned without them."""


class Mpc:
    """Model-predictive control with `priced` as its planner. It is causal."""

    def __init__(self, gain_factor: float = 0.6, caution: float = 0.6) -> None:
        """Forecast each gain as `gain_factor` times its mean, as rate is concave in the gain.

        With `min_update`, the expected cost of putting off an update counts `caution` times.
        """
        self.gain_factor, self.caution = gain_factor, caution

    def act(self, slot: Slot) -> Decision:
        """Return the first slot of the best plan for the forecast."""
        require_plannable(slot)
        end = slot.slots
        if slot.slots * slot.devices > WARM_SIMPLEX_SIZE:
            end = min(end, slot.index + max(LARGE_HORIZON, 2 * (slot.tau + 1)))
        rest = self._forecast(slot, end)
        scheduler = Scheduler(Limits(**slot.limits(accuracy=slot.accuracy[:end])), slot.counted)
        curve = chords(rest, CORNERS, usable_power_w(slot))
        arrival_bits = np.vstack([slot.arrival_bits, rest.arrival_bits[1:]])
        least_bits = slot.min_update * arrival_bits * (slot.visits > 0)
        programme = Programme(rest, curve, least_bits, _GAP)
        update_s, bonus_s = np.zeros((2, *scheduler.shape))
        if least_bits.any():
            free = Programme(rest, curve, least_bits, _GAP).solve(Deadline(), passes=1)
            updates = value_updates(slot, _LENGTHENING * free.delay_s / rest.slots)
            # These values already count the cost of later updates, so only this slot gets costs.
            update_s[0], bonus_s[0] = updates.airtime_s, self.caution * updates.saved_s
            most = np.ones(scheduler.shape)
            most[0] = updates.spendable_j / rest.energy_j
            programme.limit_airtime(curve.power_w * programme.unit_s / rest.energy_j, most)
        *_, (scheduled, solution) = reschedule(
            programme, scheduler, ROUNDS, Deadline(), update_s, bonus_s
        )
        plan = solution.plan(rest, scheduled)
        return Decision(plan.scheduled[0], plan.power_w[0], plan.bits[0])

    def _forecast(self, slot: Slot, end: int) -> Instance:
        """Return the slots from this one to `end` as an instance that starts with the backlog."""
        later = (end - slot.index - 1, 1)
        arrival_bits = np.vstack([slot.backlog_bits, np.tile(slot.mean_arrival_bits, later)])
        waiting_bits = arrival_bits.sum(axis=1).cumsum()
        required_share = slot.required_share[slot.index : end]
        required_bits = required_share * (waiting_bits + slot.delivered_bits)
        share = (required_bits - slot.delivered_bits) / np.maximum(waiting_bits, 1e-300)
        # Ignore a requirement that is only the rounding error of an earlier slot.
        share[share <= 1e-9 * required_share] = 0
        energy_j = slot.energy_left_j * ((end - slot.index) / (slot.slots - slot.index))
        energy_j = np.maximum(energy_j, 1e-9 * slot.energy_j).clip(1e-30)
        return Instance(
            gain=np.vstack([slot.gain, np.tile(self.gain_factor * slot.mean_gain, later)]),
            arrival_bits=arrival_bits,
            **slot.limits(accuracy=share.clip(0, 1), alpha=1, energy_j=energy_j),
        )
