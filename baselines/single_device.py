"""`single_device`: the paper's method for one device, which chooses the slots to upload in."""

from collections.abc import Iterator

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.special import lambertw

from dt_gym.errors import BadInput
from dt_gym.model.checker import check
from dt_gym.model.fields import Bools, Floats
from dt_gym.model.instance import Instance
from dt_gym.model.plan import Plan
from dt_gym.optimum.deadline import Deadline
from dt_gym.optimum.programme import best_plan_for
from dt_gym.optimum.regular import Scheduler
from dt_gym.optimum.updates import update_airtime_s, update_bits

from .planner import Planner

MAX_CHAIN_SLOTS = 2000
"""The assignment needs a dense square table; longer episodes allow every slot instead."""

_QUICK_CHAIN_SLOTS = 300
_LOSS_ITERATIONS = 50
_S_PER_UPLOAD = 3e-7


def power_for_energy(energy_j: Floats, bits: Floats, snr_per_w: Floats, hertz: float) -> Floats:
    """Return the power at which sending `bits` takes exactly `energy_j`; 0 if none does."""
    with np.errstate(all="ignore"):
        a = energy_j * hertz * snr_per_w / (bits * np.log(2))
        snr = -a * lambertw(-np.exp(-1 / a) / a, -1).real - 1
        return np.where(a > 1, np.where(np.isinf(a), np.inf, snr / snr_per_w), 0)


def upload_airtimes(instance: Instance, deadline: Deadline | None = None) -> Floats:
    """Return `[q, r]`: the airtime of an upload in slot q that has to last until one in slot r.

    It is infinite where the upload's share of the energy, the slot or the backlog forbid it.
    """
    slots = instance.slots
    required = np.maximum.accumulate(np.concatenate([[0], instance.required_bits]))
    slot = np.arange(slots)
    gap = np.arange(1, _longest_gap(instance) + 1)[:, None]
    following = np.minimum(slot + gap, slots)
    needed = np.maximum((required[following] - required[slot])[..., None], update_bits(instance))
    energy_j = (instance.energy_j * (following - slot) / slots)[..., None]
    snr_per_w = instance.gain / instance.noise_w
    bits = needed
    with np.errstate(all="ignore"):
        # The bits to send depend on the chance of arrival, and that on the power.
        for _ in range(_LOSS_ITERATIONS):
            if deadline is not None:
                deadline.check(bits.size * _S_PER_UPLOAD)
            power_w = power_for_energy(energy_j, bits, snr_per_w, instance.bandwidth_hz)
            power_w = np.minimum(power_w, instance.max_power_w)
            bits, before = np.where(needed > 0, needed / instance.chance(power_w), 0), bits
            if np.allclose(bits, before, rtol=1e-12, atol=0):
                break
        airtime_s = np.where(needed > 0, bits / instance.rate(power_w), 0)[..., 0]
    possible = (airtime_s <= instance.slot_s) & (required[following] <= instance.generated_bits.T)
    table = np.full((slots, slots + 1), np.inf)
    table[slot, following] = np.where(possible, airtime_s, np.inf)
    return table


def cheapest_chain(instance: Instance, deadline: Deadline | None = None) -> Bools | None:
    """Return the schedule of the chain of uploads with the least delay, or None if none fits.

    The Hungarian method gives the start and every slot a successor; an unused slot gets itself.
    """
    slots = instance.slots
    cost = np.vstack([upload_airtimes(instance, deadline), np.full(slots + 1, np.inf)])
    cost[range(slots), range(slots)] = 0
    needs_nothing_before = np.concatenate([[0], instance.required_bits.cumsum()]) == 0
    cost[slots, needs_nothing_before & (np.arange(slots + 1) < _longest_gap(instance))] = 0
    try:
        _, successor = linear_sum_assignment(cost)
    except ValueError:
        return None
    return np.asarray(successor[:slots] != np.arange(slots))[:, None]


def _longest_gap(instance: Instance) -> int:
    visits = int(instance.visits[0])
    return (instance.tau + 1) // visits if visits else instance.slots


class SingleDevice(Planner):
    """Finds the cheapest chain of uploads, then optimises power and bits on its slots."""

    def plan(self, instance: Instance, first: bool = False) -> Plan:
        """Return a plan, or refuse if there is more than one device."""
        if instance.devices > 1:
            raise BadInput(
                f"single_device plans for one device, but the instance has {instance.devices}; "
                "use alternating or priced"
            )
        return super().plan(instance, first)

    def search(self, instance: Instance, deadline: Deadline) -> Iterator[Plan]:
        """Yield the plan on the chain's slots, or on all slots if no chain works."""
        if _QUICK_CHAIN_SLOTS < instance.slots <= MAX_CHAIN_SLOTS and deadline.left_s < np.inf:
            # Have a quick plan in hand, in case finding the chain uses up the time limit.
            yield _on_every_slot(instance, deadline)
        chain = cheapest_chain(instance, deadline) if instance.slots <= MAX_CHAIN_SLOTS else None
        plan = None if chain is None else best_plan_for(instance, chain, deadline)
        if plan is None or not check(instance, plan).feasible:
            plan = _on_every_slot(instance, deadline)
        elif instance.min_update:
            # In the chain every upload delivers `min_update`; smaller ones between may be better.
            yield plan
            plan = _on_every_slot(instance, deadline)
        yield plan


def _on_every_slot(instance: Instance, deadline: Deadline) -> Plan:
    scheduled = visits = np.ones(instance.gain.shape, bool)
    if instance.min_update:
        scheduler, update_s = Scheduler(instance), update_airtime_s(instance, update_bits(instance))
        scheduler.best(np.zeros(scheduler.shape), deadline, update_s)
        visits = scheduler.visits
    return best_plan_for(instance, scheduled, deadline, visits)
