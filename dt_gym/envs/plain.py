"""`DigitalTwin-v0` in plain NumPy: the file to read first, and the class to subclass."""

from typing import Any, NamedTuple

import numpy as np

from ..model.checker import CONSTRAINTS, TOLERANCE
from ..model.indicators import LEAST_UPDATE
from ..model.slot import Decision
from ..model.validation import Floats
from .inputs import checked_decision, checked_raw_action
from .plain_base import PlainBase
from .setup import FEATURE_BOUND, Observation

# A limit is broken only when it is passed by more than rounding explains.
OVER, UNDER = 1 + TOLERANCE, 1 - TOLERANCE


class Transmission(NamedTuple):
    """What each device's transmission in one slot took and gave."""

    airtime_s: Floats
    energy_j: Floats
    delivered_bits: Floats


class PlainEnv(PlainBase):
    """`DigitalTwin-v0` with raw actions, as docs/model.md states it. It compiles nothing.

    It takes the keywords and seeds of `gym.make`, but has no shield and no decoder. A slot is
    `read_action`, `transmit`, `account`, `pay`, `reveal` and `observe`. A subclass can replace any
    of them; docs/extending.md has examples.
    """

    actions_per_device = 3
    features_per_device = 14

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        """Start the next episode of the seed, or `options["instance"]`."""
        self.instance = self._next_instance(seed, options)  # Its limits, gains and arrivals.
        self.penalties = self.setup.penalties
        slots, devices = self.instance.gain.shape
        self.slot = 0
        self.generated_bits = np.zeros(devices)
        self.backlog_bits = np.zeros(devices)
        self.spent_j = np.zeros(devices)
        self.age_slots = np.zeros(devices, int)
        self.counted = np.zeros((slots, devices), bool)  # The visits that count for regularity.
        self.broken = []
        self.reveal()
        self._show()
        return self.observe(), {}

    def step(self, action: Any) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        """Play one slot, from an action of the action space or a `Decision` in physical units."""
        self._require_running()
        devices = self.instance.devices
        # A link without a signal has a rate of 0, so its bits take for ever.
        with np.errstate(all="ignore"):
            if isinstance(action, Decision):
                scheduled, power_w, bits = checked_decision(action, devices)
                decision = Decision(scheduled > 0, power_w, bits)
            else:
                rows = checked_raw_action(action, self.actions_per_device, devices)
                decision = self.read_action(rows)
            sent = self.transmit(decision)
            info = self.account(decision, sent)
        reward = float(self.pay(info))
        self.slot += 1
        ended = self.slot == self.instance.slots
        if not ended:
            self.reveal()
        self._record(decision, sent, info)
        return self.observe(), reward, ended, False, info

    def reveal(self) -> None:
        """Begin a slot: its gains become known, and its bits join the backlogs."""
        instance, seen = self.instance, self.slot + 1
        self.gain = instance.gain[self.slot]
        self.new_bits = instance.arrival_bits[self.slot]
        self.generated_bits += self.new_bits
        self.backlog_bits += self.new_bits
        self.mean_gain = _mean(instance.mean_gain, instance.gain[:seen])
        self.mean_arrival_bits = _mean(instance.mean_arrival_bits, instance.arrival_bits[:seen])

    def link(self, power_w: Floats) -> tuple[Floats, Floats]:
        """Return each device's rate in bits a second, and the chance that its bits arrive."""
        snr = power_w * self.gain / self.instance.noise_w
        rate = self.instance.bandwidth_hz * np.log1p(snr) / np.log(2)
        chance = np.exp(-self.instance.waterfall / snr)
        return np.where(snr > 0, rate, 0), np.where(snr > 0, chance, 0)

    def read_action(self, action: Floats) -> Decision:
        """Turn rows of priorities, powers and airtimes, each from −1 to 1, into (x, p, d)."""
        priority, power, airtime = action
        highest = np.argsort(-priority, kind="stable")[: self.instance.blocks]
        scheduled = np.zeros(len(priority), bool)
        scheduled[highest] = priority[highest] > -1
        power_w = scheduled * self.instance.max_power_w * (power + 1) / 2
        airtime_s = self.instance.slot_s * ((airtime + 1) / 2) ** 2
        rate, chance = self.link(power_w)
        bits = np.minimum(airtime_s * rate, np.maximum(self.backlog_bits, 0) / chance)
        return Decision(scheduled, power_w, np.where(chance > 0, bits, 0))

    def transmit(self, decision: Decision) -> Transmission:
        """Return what (x, p, d) takes and delivers on this slot's channel."""
        rate, chance = self.link(decision.power_w)
        bits, arrives = np.maximum(decision.bits, 0), chance
        if self.instance.loss_draws is not None:  # Sampled loss: all of the bits arrive, or none.
            bits = np.minimum(bits, self.backlog_bits)
            arrives = self.instance.loss_draws[self.slot] < chance
        airtime_s = np.where(bits > 0, bits / rate, 0)
        energy_j = np.where(np.isinf(airtime_s), np.inf, airtime_s * decision.power_w)
        return Transmission(airtime_s, energy_j, bits * arrives)

    def account(self, decision: Decision, sent: Transmission) -> dict[str, Any]:
        """Update backlogs, energy, visits and ages, note what is broken, and return `info`."""
        limits, slot, delivered_bits = self.instance, self.slot, sent.delivered_bits
        self.backlog_bits -= delivered_bits
        self.spent_j += sent.energy_j
        update_bits = limits.min_update * self.new_bits
        self.counted[slot] = decision.scheduled & (delivered_bits >= update_bits * UNDER)
        updated = (delivered_bits > 0) & (delivered_bits >= LEAST_UPDATE * self.mean_arrival_bits)
        self.age_slots = np.where(updated, 0, self.age_slots + 1)

        generated_bits = self.generated_bits.sum()
        share = max(1 - self.backlog_bits.sum() / generated_bits, 0) if generated_bits else 1
        violations = self.violations(sent, share)
        breaches = violations | {
            # No action can break these five; a `Decision` can.
            "coupling": (decision.bits < 0) | ((decision.bits > 0) & ~decision.scheduled),
            "blocks": decision.scheduled.sum() > limits.blocks,
            "power": (decision.power_w < 0) | (decision.power_w > limits.max_power_w * OVER),
            "slot": sent.airtime_s > limits.slot_s * OVER,
            "backlog": self.backlog_bits < -TOLERANCE * self.generated_bits,
        }
        self.broken = [c for c in CONSTRAINTS if c in self.broken or np.count_nonzero(breaches[c])]
        return {
            "delay_s": float(sent.airtime_s.max()),
            "accuracy": float(share**limits.alpha),
            "energy_j": float(sent.energy_j.sum()),
            "cost": self.penalties.cost(violations),
            **{f"cost_{kind}": amount for kind, amount in violations.items()},
            "feasible": not self.broken,
            **{f"broke_{kind}": kind in self.broken for kind in violations},
        }

    def violations(self, sent: Transmission, delivered_share: float) -> dict[str, Any]:
        """Return the budgets newly overspent, the slots' worth of bits and the visits missing."""
        limits, slot = self.instance, self.slot
        excess = np.minimum(sent.energy_j, self.spent_j - limits.energy_j) / limits.energy_j
        required = limits.required_share[slot]
        shortfall = required - delivered_share if delivered_share < required * UNDER else 0
        visits = self.counted[max(slot - limits.tau, 0) : slot + 1].sum(axis=0)
        missing = np.maximum(limits.visits - visits, 0).sum() if slot >= limits.tau else 0
        return {
            "energy": float(excess[self.spent_j > limits.energy_j * OVER].sum()),
            "accuracy": float(shortfall * (slot + 1)),
            "regularity": float(missing),
        }

    def pay(self, info: dict[str, Any]) -> float:
        """Return the reward for the slot that `info` describes."""
        cost = 0 if self.penalties.reward == "delay" else info["cost"]
        return float(-info["delay_s"] / self.instance.slot_s - cost)

    def observe(self) -> Observation:
        """Return a block of `features` for each device, as one flat array."""
        blocks = np.column_stack(np.broadcast_arrays(*self.features().values()))
        return self._in_space(blocks.clip(-FEATURE_BOUND, FEATURE_BOUND))

    def channel_knowledge(self) -> tuple[Floats, Floats]:
        """Return the gains and the mean gains that the agent is shown."""
        return self.gain, self.mean_gain

    def features(self) -> dict[str, Any]:
        """Return the observation's features in order: a value for each device, or one for all."""
        limits, devices = self.instance, self.instance.devices
        gain, mean_gain = self.channel_knowledge()
        snr = _log10(gain) + np.log10(limits.max_power_w / limits.noise_w)
        slots_left = max(limits.slots - self.slot, 1)
        energy_left_j = np.maximum(limits.energy_j - self.spent_j, 0)
        full_power_j = limits.max_power_w * limits.slot_s * slots_left
        load_bits = self.mean_arrival_bits.sum()  # What all devices generate in a mean slot.
        per_load = 1 / max(load_bits, 1e-9)
        generated_bits = self.generated_bits.sum()
        delivered_bits = generated_bits - self.backlog_bits.sum()
        final_bits = generated_bits + (slots_left - 1) * load_bits
        shares = limits.required_share[-slots_left:]
        until_due = self.slots_until_due()
        return {
            "snr": snr / 2 - 1,
            "fade": _log10(gain) - _log10(mean_gain),
            "relative_snr": snr - snr.mean(),
            "backlog": self.backlog_bits * per_load * devices / 5,
            "energy_left": energy_left_j / limits.energy_j,
            "until_due": until_due / (limits.tau + 1),
            "due_now": until_due == 0,
            "progress": self.slot / limits.slots,
            "needed_now": 2 * (shares[0] * generated_bits - delivered_bits) * per_load,
            "needed_in_all": (
                2 * (shares.max() * final_bits - delivered_bits) * per_load / slots_left
            ),
            "full_power_airtime": np.sqrt(10 * energy_left_j / full_power_j),
            "load": _log10(load_bits / (devices * limits.bandwidth_hz * limits.slot_s)),
            "block_share": min(limits.blocks / devices, 1),
            "urgency": 1 / slots_left,
        }

    def slots_until_due(self) -> Floats:
        """Return the slots that each device can wait for its next visit; τ+1 if it needs none."""
        window = self.instance.tau + 1
        until_due = np.full(self.instance.devices, float(window))
        for device, needed in enumerate(self.instance.visits):
            # The episode starts as if the device had just had all the visits of a window.
            visits = [*range(-needed, 0), *self.counted[:, device].nonzero()[0]]
            if needed and (deadline := visits[-needed] + window) < self.instance.slots:
                until_due[device] = max(deadline - self.slot, 0)
        return until_due


def _mean(known: Floats | None, so_far: Floats) -> Floats:
    """Return each device's mean as known beforehand, or else that of the slots so far."""
    return np.asarray(so_far.mean(axis=0) if known is None else known)


def _log10(value: Any) -> Any:
    """Return a logarithm that is finite at 0."""
    return np.log10(np.maximum(value, 1e-30))
