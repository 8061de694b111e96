"""`mpc`: plans the rest of the episode on a forecast, and applies one slot."""

import numpy as np

from dt_gym.model.instance import Instance
from dt_gym.model.slot import Decision, Slot
from dt_gym.optimum.curves import chords
from dt_gym.optimum.highs import Deadline
from dt_gym.optimum.programme import Programme
from dt_gym.optimum.regular import Scheduler
from dt_gym.optimum.relaxation import require_plannable

from .priced import CORNERS, reschedule

ROUNDS = 4


class Mpc:
    """Model-predictive control with `priced` as its planner. It is causal."""

    def __init__(self, gain_factor: float = 0.6) -> None:
        """Forecast each gain as `gain_factor` times its mean, as rate is concave in the gain."""
        self.gain_factor = gain_factor

    def act(self, slot: Slot) -> Decision:
        """Return the first slot of the best plan for the forecast."""
        require_plannable(slot)
        rest = self._forecast(slot)
        least_bits = slot.min_update * np.vstack([slot.arrival_bits, rest.arrival_bits[1:]])
        programme = Programme(rest, chords(rest, CORNERS), least_bits * (slot.visits > 0))
        scheduler = Scheduler(slot, slot.counted)
        *_, (scheduled, solution) = reschedule(programme, scheduler, ROUNDS, Deadline())
        plan = solution.plan(rest, scheduled)
        return Decision(plan.scheduled[0], plan.power_w[0], plan.bits[0])

    def _forecast(self, slot: Slot) -> Instance:
        """Return the rest of the episode as an instance that starts with the backlog."""
        later = (slot.slots - slot.index - 1, 1)
        arrival_bits = np.vstack([slot.backlog_bits, np.tile(slot.mean_arrival_bits, later)])
        waiting_bits = arrival_bits.sum(axis=1).cumsum()
        required_bits = slot.required_share[slot.index :] * (waiting_bits + slot.delivered_bits)
        share = (required_bits - slot.delivered_bits) / np.maximum(waiting_bits, 1e-300)
        # What rounding leaves over of an earlier slot's requirement is not worth a slot.
        share[share <= 1e-9 * slot.required_share[slot.index :]] = 0
        energy_j = np.maximum(slot.energy_left_j, 1e-9 * slot.energy_j).clip(1e-30)
        return Instance(
            gain=np.vstack([slot.gain, np.tile(self.gain_factor * slot.mean_gain, later)]),
            arrival_bits=arrival_bits,
            **slot.limits(accuracy=share.clip(0, 1), alpha=1, energy_j=energy_j),
        )
