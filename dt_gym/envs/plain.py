"""`DigitalTwin-v0` in plain NumPy: the file to read first, and the class to subclass.

An array has a value for each device. Sums say `axis=0` because the same code also plays a batch,
in which every array has one more axis at the end, for the copy.
"""

from typing import Any

import numpy as np

from ..model.checker import LEAST_UPDATE, TOLERANCE
from ..model.fields import Floats
from ..model.slot import Decision
from .plain_base import PlainBase, Transmission, as_python
from .setup import Observation

__all__ = ["PlainEnv", "Transmission"]

# A limit is broken only when it is passed by more than rounding explains.
OVER, UNDER = 1 + TOLERANCE, 1 - TOLERANCE


class PlainEnv(PlainBase):
    """`DigitalTwin-v0` as docs/model.md states it, with the keywords and seeds of `gym.make`.

    A slot is `read_action`, `transmit`, `account`, `pay`, `reveal` and `observe`. A subclass can
    replace any of them; docs/variants.md has examples. Only the shield and the decoder compile.
    """

    actions_per_device = 3
    features_per_device = 14

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        """Start the next episode of the seed, or `options["instance"]`.

        `options["episode"]`, a number, fixes `np_random` and `drawn`. `options["drawn"]` gives
        the tables that `draw_episode` would draw.
        """
        self._start_episode(seed, options)  # Sets `instance`: the limits, gains and arrivals.
        each_device = self.instance.gain[0].shape
        self.slot = 0
        self.generated_bits = np.zeros(each_device)
        self.backlog_bits = np.zeros(each_device)
        self._dropped_so_far = np.zeros(each_device)
        self.spent_j = np.zeros(each_device)
        self.age_slots = np.zeros(each_device, int)
        self.counted = np.zeros(self.instance.gain.shape, bool)  # Visits, for regularity.
        self.broken = []
        self.reveal()
        return self._show_slot(), self._blank_info() | self._mask_info()

    def step(self, action: Any) -> tuple[Observation, Any, bool, bool, dict[str, Any]]:
        """Play one slot, from an action of the action space or a `Decision` in physical units."""
        # A link without a signal has a rate of 0, so its bits take for ever.
        with np.errstate(all="ignore"):
            decision = self._decision_for(action)  # Checks the action, and calls `read_action`.
            if decision is None:  # With actions="pick", a slot takes several steps.
                return self._wait_for_next_pick()
            sent = self.transmit(decision)
            info = self.account(decision, sent)
        reward = self._pay_and_record(decision, sent, info)  # Calls `pay`.
        self.slot += 1
        ended = self.slot == self.instance.slots
        if not ended:
            self.reveal()
        return self._show_slot(), reward, ended, False, info | self._mask_info()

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
        highest = np.argsort(-priority, axis=0, kind="stable")[: self.instance.blocks]
        scheduled = np.zeros(priority.shape, bool)
        np.put_along_axis(scheduled, highest, True, axis=0)
        scheduled &= priority > -1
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

    def drop(self, bits: Any) -> Floats:
        """Discard bits from each backlog, never to be delivered, and return how many that was.

        No more than the backlog is dropped, and a negative number drops nothing.
        """
        dropped_bits: Floats = np.maximum(np.minimum(bits, self.backlog_bits), 0)
        self.backlog_bits -= dropped_bits
        self._dropped_so_far += dropped_bits
        return dropped_bits

    def account(self, decision: Decision, sent: Transmission) -> dict[str, Any]:
        """Update backlogs, energy, visits and ages, note what is broken, and return `info`."""
        limits, slot, delivered_bits = self.instance, self.slot, sent.delivered_bits
        self.backlog_bits -= delivered_bits
        self.spent_j += sent.energy_j
        update_bits = limits.min_update * self.new_bits
        self.counted[slot] = decision.scheduled & (delivered_bits >= update_bits * UNDER)
        updated = (delivered_bits > 0) & (delivered_bits >= LEAST_UPDATE * self.mean_arrival_bits)
        self.age_slots = np.where(updated, 0, self.age_slots + 1)

        generated_bits = self.generated_bits.sum(axis=0)
        missing_bits = (self.backlog_bits + self._dropped_so_far).sum(axis=0)
        share = np.maximum(1 - np.where(generated_bits > 0, missing_bits / generated_bits, 0), 0)
        violations = self._checked_violations(sent, share)
        breaches = {  # No action can break these five; a `Decision` can.
            "coupling": (decision.bits < 0) | ((decision.bits > 0) & ~decision.scheduled),
            "blocks": decision.scheduled.sum(axis=0) > limits.blocks,
            "power": (decision.power_w < 0) | (decision.power_w > limits.max_power_w * OVER),
            "slot": sent.airtime_s > limits.slot_s * OVER,
            "backlog": self.backlog_bits < -TOLERANCE * self.generated_bits,
        }
        feasible, broke = self._note_broken(violations, breaches)
        return as_python(
            delay_s=sent.airtime_s.max(axis=0),
            accuracy=share**limits.alpha,
            energy_j=sent.energy_j.sum(axis=0),
            cost=self._cost_of_violations(violations),
            **{f"cost_{kind}": amount for kind, amount in violations.items()},
            feasible=feasible,
            **{f"broke_{kind}": broke[kind] for kind in violations},
        )

    def violations(self, sent: Transmission, delivered_share: Any) -> dict[str, Any]:
        """Return by how much this slot breaks each limit, or 0 where the limit holds.

        Energy is counted in budgets, accuracy in a mean slot's bits, and regularity in visits.
        """
        limits, slot = self.instance, self.slot
        excess = np.minimum(sent.energy_j, self.spent_j - limits.energy_j) / limits.energy_j
        required = limits.required_share[slot]
        shortfall = np.where(delivered_share < required * UNDER, required - delivered_share, 0)
        visits = self.counted[max(slot - limits.tau, 0) : slot + 1].sum(axis=0)
        needed_visits = limits.visits if slot >= limits.tau else 0
        return as_python(
            energy=np.where(self.spent_j > limits.energy_j * OVER, excess, 0).sum(axis=0),
            accuracy=shortfall * (slot + 1),
            regularity=np.maximum(needed_visits - visits, 0.0).sum(axis=0),
        )

    def pay(self, info: dict[str, Any]) -> Any:
        """Return the reward for the slot that `info` describes."""
        cost = 0 if self.penalties.reward == "delay" else info["cost"]
        return -info["delay_s"] / self.instance.slot_s - cost

    def observe(self) -> Observation:
        """Return a block of `features` for each device, as one flat array."""
        return self._in_blocks(self.features())

    def channel_knowledge(self) -> tuple[Floats, Floats]:
        """Return the gains and the mean gains that the agent is shown."""
        return self.gain, self.mean_gain

    def features(self) -> dict[str, Any]:
        """Return the observation's features in order: a value for each device, or one for all."""
        limits, devices = self.instance, self.instance.devices
        gain, mean_gain = self._shown_channel = self.channel_knowledge()
        snr = _log10(gain) + np.log10(limits.max_power_w / limits.noise_w)
        slots_left = max(limits.slots - self.slot, 1)
        energy_left_j = np.maximum(limits.energy_j - self.spent_j, 0)
        full_power_j = limits.max_power_w * limits.slot_s * slots_left
        load_bits = self.mean_arrival_bits.sum(axis=0)  # What all devices generate in a mean slot.
        per_load = 1 / np.maximum(load_bits, 1e-9)
        generated_bits = self.generated_bits.sum(axis=0)
        delivered_bits = generated_bits - (self.backlog_bits + self._dropped_so_far).sum(axis=0)
        final_bits = generated_bits + (slots_left - 1) * load_bits
        shares = limits.required_share[-slots_left:]
        until_due = self.slots_until_due()
        return {
            "snr": snr / 2 - 1,
            "fade": _log10(gain) - _log10(mean_gain),
            "relative_snr": snr - snr.mean(axis=0),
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
        window, needed = self.instance.tau + 1, self.instance.visits
        start = max(self.slot - window, 0)
        recent = self.counted[start : self.slot + 1]
        spare = recent.sum(axis=0) - needed
        # A device must keep `needed` visits in every window, so its next one is due when the
        # oldest of its latest `needed` leaves the window. Visits that it lacks are placed just
        # before `start`, so that an episode begins with none overdue.
        oldest = start + np.where(spare >= 0, (recent.cumsum(axis=0) <= spare).sum(axis=0), spare)
        falls_due = (needed > 0) & (oldest + window < self.instance.slots)
        return np.where(falls_due, np.maximum(oldest + window - self.slot, 0.0), window)


def _mean(known: Floats | None, so_far: Floats) -> Floats:
    """Return each device's mean as known beforehand, or else that of the slots so far."""
    if known is None:
        return np.asarray(so_far.mean(axis=0))
    is_unknown = np.isnan(known)  # Only in a batch, of which some copies know it.
    return np.where(is_unknown, so_far.mean(axis=0), known) if is_unknown.any() else known


def _log10(value: Any) -> Any:
    """Return a logarithm that is finite at 0."""
    return np.log10(np.maximum(value, 1e-30))
