"""Step 1: the schedule, by the dual method with sub-gradient steps (the paper's Lemma 1).

With the bits fixed, the step could only unschedule devices that carry data. So it works on
candidate airtimes and returns a proposal that has no bits yet. `docs/model.md` lists the
corrections to the lemma.
"""

import numpy as np
from scipy import sparse

from dt_gym.model.checker import check
from dt_gym.model.fields import Bools, Floats
from dt_gym.model.instance import Instance
from dt_gym.model.limits import Limits
from dt_gym.optimum.deadline import Deadline
from dt_gym.optimum.regular import Scheduler
from dt_gym.optimum.updates import update_airtime_s, update_bits, visit_cost_s

from .offloading import Iterate

ITERATIONS = 200
FIRST_STEP = 0.05
_LONGEST = 1e3


def candidate_airtimes(instance: Instance, iterate: Iterate) -> Floats:
    """Return the time each device would need for an equal share of its slot's load."""
    load_bits = (iterate.bits * instance.chance(iterate.power_w)).sum(axis=1, keepdims=True)
    share_bits = load_bits / min(instance.blocks, instance.devices)
    return np.asarray(share_bits / np.maximum(instance.goodput(iterate.power_w), 1e-30))


def visit_costs(instance: Instance, iterate: Iterate) -> Floats | float:
    """Return what each visit would add to the delay, counted in blocks of a mean slot."""
    if not instance.min_update or not iterate.delay_s:
        return 0
    slot_delay_s = check(instance, iterate.plan()).airtime_s.max(axis=1)
    update_s = update_airtime_s(instance, update_bits(instance), iterate.power_w)
    blocks = min(instance.blocks, instance.devices)
    return np.asarray(visit_cost_s(update_s, slot_delay_s) * blocks / slot_delay_s.mean())


def schedule(
    limits: Limits,
    airtime_s: Floats,
    scheduler: Scheduler,
    deadline: Deadline,
    visit_cost: Floats | float = 0,
) -> Bools:
    """Return a regular schedule, with all blocks filled, that keeps Σ_n max_k x·t low."""
    # The relaxation is not integral, so the mean iterate is repaired to the nearest schedule.
    return scheduler.best(_mean_iterate(limits, airtime_s, deadline), deadline, visit_cost)


def _mean_iterate(limits: Limits, airtime_s: Floats, deadline: Deadline) -> Floats:
    slots, devices = airtime_s.shape
    blocks, visits = min(limits.blocks, devices), limits.visits
    busy = airtime_s[airtime_s > 0]
    airtime = np.minimum(airtime_s / (np.median(busy) if busy.size else 1), _LONGEST)
    windows = _windows(slots, limits.tau + 1)
    regularity_price = np.zeros((windows.shape[0], devices))  # λ1
    delay_price = np.full((slots, devices), 1 / devices)  # λ3
    total = np.zeros((slots, devices))
    row = np.arange(slots)[:, None]
    for step in FIRST_STEP / np.sqrt(np.arange(1, ITERATIONS + 1)):
        deadline.check()
        # Taking the lowest coefficients is what λ2, the price of a block, does at its best value.
        coefficient = delay_price * airtime - windows.T @ regularity_price
        x = np.zeros((slots, devices))
        # Ties are common. Only a stable sort breaks them in the same way on every processor.
        x[row, coefficient.argsort(axis=1, kind="stable")[:, :blocks]] = 1
        total += x
        regularity_price = np.maximum(regularity_price + step * (visits - windows @ x), 0)
        delay_price += step * x * airtime
        delay_price /= delay_price.sum(axis=1, keepdims=True)
    return total / ITERATIONS


def _windows(slots: int, length: int) -> Floats:
    """Return the `[window, slot]` matrix of membership, sparse where that is faster."""
    count = max(slots - length + 1, 0)
    if count == 0:
        return np.zeros((0, slots))
    band = sparse.diags_array([1.0] * length, offsets=range(length), shape=(count, slots))
    return band.toarray() if slots < 200 else band.tocsr()  # type: ignore[no-any-return]
