"""Ends a slot: adds up its delay and energy, finds the broken limits, and sets the reward."""

import math

from ...model.checker import TOLERANCE
from .jit import stage
from .maths import maximum, minimum, power
from .records import ACCURACY, BACKLOG, ENERGY, REGULARITY, SLOT, Group, Records

_OVER = 1 + TOLERANCE


@stage
def account(group: Group, outcomes: Records, targets: Records) -> None:
    """Charge the transmissions to the budgets, write each episode's outcome, and end the slot."""
    _add_up(group)
    _count_visits(group)
    _find_accuracy(group)
    episodes = group.episodes
    for e in group.lanes:
        outcome, slot = outcomes[group.row + e], episodes.slot[e]
        delivered_share, share = episodes.delivered_share[e], episodes.share[e]
        behind = delivered_share < share * (1 - TOLERANCE)
        shortfall = (share - delivered_share) * (slot + 1) if behind else 0.0
        overspent, delay_s = episodes.overspent[e], episodes.delay_s[e]
        missing_visits = episodes.missing_visits[e] * (slot >= episodes.tau[e])

        cost = episodes.penalty_flat[e] * ((overspent > 0) + behind + (missing_visits > 0))
        cost += episodes.penalty_accuracy[e] * shortfall
        cost += episodes.penalty_regularity[e] * missing_visits
        # Sending at a rate of 0 overspends by infinity, and 0 × infinity would be NaN.
        if episodes.penalty_energy[e] > 0:
            cost += episodes.penalty_energy[e] * overspent

        outcome.reward = -delay_s / episodes.slot_s[e] - (cost if episodes.penalised[e] else 0.0)
        outcome.delay_s = delay_s
        outcome.energy_j = episodes.energy_j[e]
        outcome.cost = cost
        outcome.cost_energy = overspent
        outcome.cost_accuracy = shortfall
        outcome.cost_regularity = missing_visits
        outcome.accuracy = episodes.accuracy[e]
        outcome.total_delay_s += delay_s
        outcome.broken |= (
            SLOT * (delay_s > episodes.slot_s[e] * _OVER)
            | BACKLOG * (episodes.overdrawn[e] > 0)
            | ENERGY * (overspent > 0)
            | ACCURACY * behind
            | REGULARITY * (missing_visits > 0)
        )
        outcome.ended = slot + 1 == episodes.slots[e]
        targets[group.number, int(slot)].accuracy[e] = episodes.accuracy[e]
        episodes.slot[e] = slot + 1


@stage
def _add_up(group: Group) -> None:
    """Charge each device its energy, and sum delay, energy and backlog over the devices."""
    episodes = group.episodes
    for e in group.lanes:
        episodes.delay_s[e] = episodes.energy_j[e] = episodes.overspent[e] = 0.0
        episodes.backlog_bits[e] = episodes.overdrawn[e] = episodes.missing_visits[e] = 0.0
    for device in group.devices:
        for e in group.lanes:
            airtime_s = device.airtime_s[e]
            power_w = device.power_w[e]
            budget_j = device.energy_j[e]
            energy_j = airtime_s * power_w if airtime_s < math.inf else math.inf
            spent_j, backlog_bits = device.spent_j[e] + energy_j, device.backlog_bits[e]
            excess = minimum(energy_j, spent_j - budget_j) * device.per_joule[e]
            overdrawn = backlog_bits < -TOLERANCE * device.generated_bits[e]
            device.spent_j[e] = spent_j
            episodes.delay_s[e] = maximum(episodes.delay_s[e], airtime_s)
            episodes.energy_j[e] += energy_j
            episodes.overspent[e] += excess if spent_j > budget_j * _OVER else 0.0
            episodes.backlog_bits[e] += backlog_bits
            episodes.overdrawn[e] += 1.0 if overdrawn else 0.0


@stage
def _find_accuracy(group: Group) -> None:
    episodes = group.episodes
    for e in group.lanes:
        generated_bits = episodes.generated_bits[e]
        delivered_bits = maximum(generated_bits - episodes.backlog_bits[e], 0.0)
        share = delivered_bits / generated_bits if generated_bits > 0 else 1.0
        episodes.delivered_share[e], episodes.accuracy[e] = share, power(share, episodes.alpha[e])


@stage
def _count_visits(group: Group) -> None:
    """Update the deadlines for regularity, and count those that have been missed.

    A visit meets the device's earliest deadline, and adds a new one τ+1 slots from now.
    """
    episodes, deadlines, last = group.episodes, group.deadlines, group.deadlines.shape[1] - 1
    for k, device in enumerate(group.devices):
        for i in range(last + 1):
            for e in group.lanes:
                slot, deadline = episodes.slot[e], deadlines[k, i, e]
                following = deadlines[k, i + 1, e] if i < last else math.inf
                added = slot + episodes.tau[e] + 1
                following = added if device.visits[e] == i + 1 else following
                deadline = following if device.visited[e] > 0 else deadline
                deadlines[k, i, e] = deadline
                episodes.missing_visits[e] += 1.0 if deadline <= slot else 0.0
