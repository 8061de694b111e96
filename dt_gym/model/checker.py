"""Checks a plan against every constraint and gives its delay, without using the simulator."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..errors import BadInput
from .fields import Bools, Floats, Ints
from .instance import Instance
from .plan import Plan

CONSTRAINTS = ("coupling", "blocks", "power", "slot", "backlog", "energy", "accuracy", "regularity")

PENALISED = ("energy", "accuracy", "regularity")
"""The constraints that the environment's actions can break, and that its reward charges for."""

TOLERANCE = 1e-5
"""A limit counts as broken when it is passed by more than this share of itself."""

LEAST_UPDATE = 1e-6
"""A delivery resets a device's age if it is at least this share of the device's mean arrivals."""


class Indicators(NamedTuple):
    """One episode's indicators. All but the energy leave out devices that generate nothing."""

    energy_j: float
    """All energy spent."""
    age_slots: float
    """The mean over slots and devices of the slots since a device last delivered."""
    peak_age_slots: float
    """The largest such age."""
    fairness: float
    """Jain's index of the share of its own bits that each device delivered; 1 if all are equal."""
    silent: float
    """The share of devices that never delivered."""


@dataclass(frozen=True)
class Verdict:
    """What `check` finds: a plan's total delay and the names of the constraints that it breaks.

    The arrays say what happened, as `[slot, device]` tables.
    """

    delay_s: float
    """The sum over the slots of the longest airtime in each."""
    broken: list[str]
    """The names of the broken constraints, such as `"energy"`; empty if the plan is feasible."""
    airtime_s: Floats = field(repr=False, compare=False)
    """How long each transmission takes."""
    energy_j: Floats = field(repr=False, compare=False)
    """The energy that each transmission spends."""
    delivered_bits: Floats = field(repr=False, compare=False)
    """The bits of each transmission that arrive."""
    instance: Instance | None = field(default=None, repr=False, compare=False)
    """The instance against which the plan was checked."""
    sent_bits: Floats = field(default_factory=lambda: np.empty(0), repr=False, compare=False)
    """The plan's bits, cut to the backlog where loss is sampled."""
    missing_visits: Ints = field(default_factory=lambda: np.arange(0), repr=False, compare=False)
    """How many visits each device lacks in each regularity window, as `[window, device]`."""
    breaches: dict[str, Bools] = field(default_factory=dict, repr=False, compare=False)
    """Where each constraint is broken: `[slot]` for `blocks` and `accuracy`, `[device]` for
    `energy`, `[window, device]` for `regularity`, and `[slot, device]` for the others."""

    @property
    def feasible(self) -> bool:
        """Whether nothing is broken."""
        return not self.broken

    @cached_property
    def indicators(self) -> Indicators:
        """The episode's energy, age of information and fairness, computed on first use."""
        return indicators(self.checked, self.energy_j, self.delivered_bits)

    @property
    def backlog_bits(self) -> Floats:
        """The bits that each device has not delivered after each slot, as `[slot, device]`."""
        waiting: Floats = self.checked.generated_bits - self.delivered_bits.cumsum(axis=0)
        return waiting.clip(0)

    @property
    def age_slots(self) -> Ints:
        """Each device's age of information after each slot, as `[slot, device]`."""
        return ages(self.checked, self.delivered_bits)

    @property
    def accuracy(self) -> Floats:
        """The twin's accuracy after each slot."""
        return np.asarray(self._delivered_share**self.checked.alpha)

    @cached_property
    def violations(self) -> dict[str, Floats]:
        """By how much each slot broke `energy`, `accuracy` and `regularity`, or 0 if it did not.

        The amounts are those of the environment's `info["cost_<kind>"]`.
        """
        instance, share = self.checked, self._delivered_share
        with np.errstate(over="ignore"):
            budget_j, spent_j = instance.energy_j, self.energy_j.cumsum(axis=0)
            excess = np.minimum(self.energy_j, spent_j - budget_j) / budget_j
        behind = share < instance.required_share * (1 - TOLERANCE)
        shortfall = (instance.required_share - share) * np.arange(1, instance.slots + 1)
        visits = np.zeros(instance.slots)
        visits[instance.tau :] = self.missing_visits.sum(axis=1)
        return {
            "energy": np.where(spent_j > budget_j * (1 + TOLERANCE), excess, 0).sum(axis=1),
            "accuracy": np.where(behind, shortfall, 0),
            "regularity": visits,
        }

    @property
    def _delivered_share(self) -> Floats:
        generated = self.checked.generated_bits.sum(axis=1)
        delivered = self.delivered_bits.sum(axis=1).cumsum()
        share = np.ones(len(generated))
        np.divide(delivered, generated, out=share, where=generated > 0)
        return share

    @property
    def checked(self) -> Instance:
        """`instance`, or an error for a verdict that was made without one."""
        if self.instance is None:
            raise BadInput("this verdict has no instance; take one from check(instance, plan)")
        return self.instance


def check(instance: Instance, plan: Plan) -> Verdict:
    """Return the total delay of `plan` on `instance`, and the constraints that it breaks.

    A negative power or number of bits breaks its constraint and counts as 0.
    """
    if plan.bits.shape != instance.gain.shape:
        raise BadInput(
            f"the plan has shape {plan.bits.shape}, but the instance has {instance.slots} slots "
            f"of {instance.devices} devices; give the plan that was made for this instance"
        )
    power_w = np.maximum(plan.power_w, 0)
    over = 1 + TOLERANCE
    with np.errstate(all="ignore"):
        sent, delivered = _transmit(instance, np.maximum(plan.bits, 0), instance.chance(power_w))
        airtime_s = np.where(sent > 0, sent / np.abs(instance.rate(power_w)), 0)
        energy_j = np.where(np.isinf(airtime_s), np.inf, airtime_s * power_w)
        so_far, generated = delivered.cumsum(axis=0), instance.generated_bits
        required = instance.required_share * generated.sum(axis=1)
        counted = counted_visits(instance, plan.scheduled, delivered)
        missing = np.maximum(instance.visits - _visits_in_windows(counted, instance.tau + 1), 0)
        breaches = {
            "coupling": (plan.bits < 0) | ((plan.bits > 0) & ~plan.scheduled),
            "blocks": plan.scheduled.sum(axis=1) > instance.blocks,
            "power": (plan.power_w < 0) | (plan.power_w > instance.max_power_w * over),
            "slot": airtime_s > instance.slot_s * over,
            "backlog": so_far > generated * over,
            "energy": energy_j.sum(axis=0) > instance.energy_j * over,
            "accuracy": so_far.sum(axis=1) < required * (1 - TOLERANCE),
            "regularity": missing > 0,
        }
        delay_s = float(airtime_s.max(axis=1).sum())
    broken = [name for name in CONSTRAINTS if np.count_nonzero(breaches[name])]
    return Verdict(
        delay_s, broken, airtime_s, energy_j, delivered, instance, sent, missing, breaches
    )


def counted_visits(instance: Instance, scheduled: Bools, delivered_bits: Floats) -> Bools:
    """Return the visits that count for regularity: those that deliver `min_update`."""
    if not instance.min_update:
        return scheduled
    least_bits = instance.min_update * (1 - TOLERANCE) * instance.arrival_bits
    return scheduled & (delivered_bits >= least_bits)


def ages(instance: Instance, delivered_bits: Floats) -> Ints:
    """Return the slots since each device last delivered, after each slot, as `[slot, device]`."""
    mean = instance.mean_arrival_bits
    if mean is None:
        mean = instance.arrival_bits.sum(axis=0) / instance.slots
    updated = (delivered_bits >= LEAST_UPDATE * mean) & (delivered_bits > 0)
    elapsed = np.arange(1, instance.slots + 1)[:, None]
    return np.asarray(elapsed - np.maximum.accumulate(updated * elapsed))


def indicators(instance: Instance, energy_j: Floats, delivered_bits: Floats) -> Indicators:
    """Return the indicators of the checker's `[slot, device]` tables."""
    spent_j, age = float(energy_j.sum()), ages(instance, delivered_bits)
    generated = instance.arrival_bits.sum(axis=0)
    if not generated.all():
        active = generated > 0
        if not active.any():
            return Indicators(spent_j, 0.0, 0.0, 1.0, 0.0)
        generated, age = generated[active], age[:, active]
        delivered_bits = delivered_bits[:, active]
    # The scaling keeps the squares of tiny and of huge shares in range.
    share = delivered_bits.sum(axis=0) / generated
    top, devices = share.max(), len(share)
    share = share / top if 0 < top < np.inf else (share == top).astype(float)
    return Indicators(
        energy_j=spent_j,
        age_slots=int(age.sum()) / age.size,
        peak_age_slots=float(age.max()),
        fairness=min(float(share.sum() ** 2 / (devices * (share @ share))), 1.0),
        silent=int(np.count_nonzero(age[-1] == instance.slots)) / devices,
    )


def _transmit(instance: Instance, bits: Floats, chance: Floats) -> tuple[Floats, Floats]:
    if instance.loss_draws is None:
        return bits, bits * chance
    arrives = instance.loss_draws < chance
    sent = np.empty_like(bits)
    backlog = np.zeros(instance.devices)
    for slot in range(instance.slots):
        backlog += instance.arrival_bits[slot]
        sent[slot] = np.minimum(bits[slot], backlog)
        backlog -= sent[slot] * arrives[slot]
    return sent, sent * arrives


def _visits_in_windows(counted: Bools, length: int) -> Ints:
    before = np.zeros((len(counted) + 1, counted.shape[1]), np.int64)
    counted.cumsum(axis=0, out=before[1:])
    return np.asarray(before[length:] - before[:-length])
