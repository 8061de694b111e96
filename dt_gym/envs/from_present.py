"""Runs the kernel's shield and decoder for an environment that does not run on the kernel."""

from typing import Any

import numpy as np

from ..model.fields import Bools, Floats
from ..model.sampler import Episodes
from ..model.slot import Decision, Slot
from .simulator import Observation, Simulator


class FromPresent:
    """Turns actions into (x, p, d) as the kernel would, knowing only a `present()`.

    A variant of the model gets the shield, `targets` and `pick` in this way. The kernel's state is
    set to the variant's present, the kernel plays the slot, and only its decision is kept.

    With a `batch`, the arrays of the `Slot` and of the `Decision` have the copy as their last axis.
    Actions, observations and masks have it as their first, as in every vector environment.
    """

    def __init__(self, actions: str = "raw", batch: int = 1) -> None:
        self.simulator = Simulator(batch, actions=actions)

    def show(self, present: Slot) -> None:
        """Take in a new slot. The decoder learns the fading, so show each slot once, in order."""
        simulator, self._shape = self.simulator, present.gain.shape

        def by_copy(values: Floats) -> Floats:
            return values.reshape(present.devices, simulator.batch).T

        def in_every_slot(values: Floats) -> Floats:
            return by_copy(values)[:, None].repeat(present.slots, axis=1)

        # The kernel starts an episode that looks like this slot throughout, with no losses.
        draws = present.slots if present.sampled_loss else 0
        episodes = Episodes(
            gain=in_every_slot(present.gain),
            arrival_bits=in_every_slot(present.arrival_bits),
            loss_draws=np.zeros((simulator.batch, draws, present.devices)),
            mean_gain=by_copy(present.mean_gain),
            mean_arrival_bits=by_copy(present.mean_arrival_bits),
            positions_m=np.full((simulator.batch, present.devices, 2), np.nan),
        )
        simulator.start(episodes, present)

        # That episode then gets the past of the real one.
        state, slot = simulator.state, min(present.index, present.slots - 1)
        generated_bits, backlog_bits = (
            by_copy(present.generated_bits),
            by_copy(present.backlog_bits),
        )
        state.set_of_devices("generated_bits", generated_bits)
        state.set_of_devices("backlog_bits", backlog_bits)
        state.set_of_devices("spent_j", present.energy_j - by_copy(present.energy_left_j))
        state.set_of_episodes("slot", present.index)
        state.set_of_episodes("share", present.required_share[slot])
        state.set_of_episodes("peak_share", present.required_share[slot:].max())
        state.set_of_episodes("generated_bits", generated_bits.sum(axis=1))
        # The kernel takes whatever is not in this sum as delivered, which dropped bits are not.
        undelivered_bits = backlog_bits + by_copy(present.dropped_bits)
        state.set_of_episodes("backlog_bits", undelivered_bits.sum(axis=1))
        state.set_deadlines(_deadlines(present, simulator.batch))
        simulator.prepare()

    def look(self) -> Observation:
        """Return the kernel's observation of the slot shown, as `[copy, feature]`."""
        return self.simulator.look()

    def action_masks(self) -> Bools:
        """Return which devices may be picked, as `[copy, device]`."""
        return self.simulator.action_masks()

    def decide(self, action: Any, physical: bool = False) -> Decision | None:
        """Return the safe (x, p, d) for an action, or None while more picks are needed.

        With `physical`, the action is itself an (x, p, d), end to end.
        """
        simulator = self.simulator
        slot, batch = simulator.slot, simulator.state.batch
        # As plain numbers, which NumPy copies far faster than records.
        records = batch.episodes.view(float), batch.devices.view(float)
        saved = [array.copy() for array in records]
        simulator.advance(np.asarray(action), physical, shield=True)
        if simulator.slot == slot:
            return None
        decision = Decision(*(table.T.reshape(self._shape) for table in simulator.decision()))
        # The kernel has gone on to a made-up next slot, from which the decoder must not learn.
        for array, before in zip(records, saved, strict=True):
            array[...] = before
        return decision


def _deadlines(present: Slot, batch: int) -> Floats:
    """Return the last slot for each visit that a device owes, as `[copy, device, visit]`.

    A device that needs v visits in a window owes one τ+1 slots after each of its latest v. Before
    its first, it is as if it had visited in slots −v to −1.
    """
    counted = present.counted.reshape(present.index, present.devices, batch).swapaxes(1, 2)
    visits, owed = present.visits[:, None], np.arange(max(present.visits.max(), 1))
    number = counted.sum(axis=0)[..., None] - visits + owed  # Among all of the device's visits.
    visited_in = (counted.cumsum(axis=0)[..., None] <= number).sum(axis=0)
    deadlines = np.where(number < 0, number, visited_in) + present.tau + 1
    return np.where(owed < visits, deadlines, np.inf)
