"""Looks ahead for the devices that must transmit now, so that regularity can still be kept.

The shield has the same rule in the Numba kernel, where it runs on a batch's state and cannot be
called with a `Slot`. Methods that weigh whole schedules need no look-ahead: regularity is a
constraint of their linear programme, in `dt_gym.optimum.regular`.
"""

import numpy as np

from dt_gym.model.fields import Bools, Floats, Ints
from dt_gym.model.slot import Slot


def visits_owed(slot: Slot) -> Ints:
    """Return `[ahead, device]`: the visits missing in the window that ends `ahead` slots later."""
    tau = min(slot.tau, slot.slots)
    recent = slot.counted[-tau:]
    # Windows that start before the episode are not checked, so count those slots as visited.
    before = np.ones((tau - len(recent), slot.devices), int)
    made = np.vstack([before, recent, np.zeros(slot.devices, int)])[::-1].cumsum(axis=0)[::-1]
    return np.asarray(np.maximum(slot.visits - made, 0))


def slots_to_spare(slot: Slot, visited_now: bool) -> Ints:
    """Return how many slots after the next one each device's deadline is; −1 if it is now."""
    return np.asarray((visits_owed(slot) <= visited_now).sum(axis=0) - 1)


def due_now(slot: Slot, rank: Floats) -> Bools:
    """Return who must be visited in this slot, for each row of ranks. High ranks go first."""
    due = np.zeros(rank.shape, bool)
    for ahead, owed in enumerate(visits_owed(slot)[: slot.slots - slot.index]):
        # Visits that do not fit in the later slots of this window must be made now.
        missing = min(int(owed.sum()) - slot.blocks * ahead, slot.blocks)
        if missing > 0:
            queue = places(np.where((owed > 0) & ~due, rank, -np.inf))
            due |= (queue < missing - due.sum(axis=-1, keepdims=True)) & (owed > 0)
    return due


def places(rank: Floats) -> Ints:
    """Return each device's place by rank, from 0 for the highest. Ties go to the lower index."""
    return np.asarray((-rank).argsort(axis=-1, kind="stable").argsort(axis=-1))
