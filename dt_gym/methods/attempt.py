"""What a method did in one episode, and taking in the plan or decision that it hands over."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..errors import BadInput
from ..model.fields import Bools, Floats
from ..model.instance import Instance
from ..model.plan import Plan
from ..model.slot import Decision, Slot
from ..variants.record import EpisodeRecord

_NOISE = 1e-6
"""Up to this share of a slot's mean arrival, or of the power cap, a number is a solver's noise."""


@dataclass(frozen=True)
class Attempt:
    """What a method did in one episode."""

    plan: Plan
    """What was applied, after any shield."""
    seconds: float
    """The method's own time."""
    report: dict[str, Any] = field(default_factory=dict)
    """What a planner reports about its search, such as `history_s`."""
    record: EpisodeRecord | None = None
    """What a variant measured, with its verdict; None in the paper's model."""
    note: str | None = None
    """What the method has to tell the user, such as that it was not trained for these settings."""
    asked: list[Any] = field(default_factory=list, repr=False, compare=False)
    """The action that the shield was handed in each slot, or None where it was off."""
    shielded: Bools | None = field(default=None, repr=False, compare=False)
    """Where the shield changed the action, as `[slot, device]`; None without a shield.

    Only `run` works it out. `plot_plan` takes it.
    """


def taken_plan(plan: Any, instance: Instance | None = None) -> Plan:
    """Return a validated copy of a planner's answer. With `instance`, its noise is rounded off."""
    if not isinstance(plan, Plan):
        raise BadInput(f"plan() returned a {type(plan).__name__}; return a dt_gym.Plan")
    copy = Plan(**dict(plan))
    if instance is None or copy.bits.shape != instance.gain.shape:
        return copy
    tables = Decision(copy.scheduled, copy.power_w, copy.bits)
    typical_bits = instance.arrival_bits.mean()
    return Plan(*_rounded(tables, instance.max_power_w, typical_bits, instance.generated_bits))


def taken_decision(decision: Decision, slot: Slot) -> Decision:
    """Return a causal method's decision with its noise rounded off, as for a plan."""
    typical_bits = slot.mean_arrival_bits.mean()
    return _rounded(decision, slot.max_power_w, typical_bits, slot.generated_bits)


def _rounded(
    decision: Decision, max_power_w: Floats, typical_bits: float, generated_bits: Floats
) -> Decision:
    """Set to 0 what a solver leaves on an idle link, such as −3e-7 bits, which would break a limit.

    The numbers of a link that transmits are left alone, and so is any breach that is not tiny.
    """
    scheduled, power_w, bits = decision
    tiny_power = np.abs(power_w) <= _NOISE * max_power_w
    tiny_bits = np.abs(bits) <= _NOISE * typical_bits
    idle = (scheduled == 0) | (bits < 0) | tiny_power | (generated_bits == 0)
    return Decision(
        scheduled,
        np.where(tiny_power & (power_w < 0), 0.0, power_w),
        np.where(tiny_bits & idle, 0.0, bits),
    )
