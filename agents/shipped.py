"""The agents whose weights come with the package, and the settings that each was trained for."""

import json
import shlex
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from dt_gym.digests import weights_digest
from dt_gym.methods.identity import Identity
from dt_gym.model.settings import Settings
from dt_gym.model.slot import Slot

from .agent import Agent

DATA = Path(__file__).parent / "data"
PRETRAINED_FOLDER = DATA / "pretrained"
PPO_FOLDER = DATA / "ppo"
LAGRANGIAN_FOLDER = DATA / "lagrangian"

Ranges = dict[str, tuple[float, float]]
"""The lowest and the highest value of each of the `quantities` that an agent was trained for."""

_PAPER: Ranges = {
    "devices": (10, 10),
    "slots": (10, 10),
    "blocks per device": (0.5, 0.5),
    "tau": (3, 3),
    "visits per window": (1, 1),
    "required share of the bits": (0.27, 0.29),
    "min_update": (0, 0),
    "max_power_dbm": (1, 1),
    "power that the energy sustains (dBm)": (0.7, 0.8),
    "arrivals per slot and hertz (bit/s/Hz)": (3, 3),
    "ratio of the most to the least traffic": (1, 1),
    "median SNR at full power (dB)": (10, 55),
}
_FRESH: Ranges = _PAPER | {"min_update": (0.25, 0.25)}
_VARIED: Ranges = _PAPER | {
    "slots": (10, 50),
    "blocks per device": (0.4, 0.5),
    "power that the energy sustains (dBm)": (-6.3, 0.8),
}
_SCENARIOS: Ranges = _VARIED | {"devices": (10, 100), "blocks per device": (0.35, 0.5)}
_MIX: Ranges = {
    "devices": (4, 120),
    "slots": (5, 60),
    "blocks per device": (0.3, 1),
    "tau": (2, 7),
    "visits per window": (0, 2),
    "required share of the bits": (0.1, 0.6),
    "min_update": (0, 0.4),
    "max_power_dbm": (-7, 13),
    "power that the energy sustains (dBm)": (-10, 10),
    "arrivals per slot and hertz (bit/s/Hz)": (0.9, 5),
    "ratio of the most to the least traffic": (1, 12),
    "median SNR at full power (dB)": (5, 60),
}
_WIDE: Ranges = _MIX | {
    "devices": (3, 120),
    "slots": (4, 60),
    "blocks per device": (0.16, 1),
    "tau": (1, 9),
    "required share of the bits": (0.05, 0.92),
    "max_power_dbm": (-10, 30),
    "power that the energy sustains (dBm)": (-10, 30),
    "arrivals per slot and hertz (bit/s/Hz)": (0.005, 12),
    "ratio of the most to the least traffic": (1, 3000),
    "median SNR at full power (dB)": (5, 75),
}

_USUAL_BITS_PER_HZ = 10
"""A typical goodput, which turns the bits that a device must deliver into an airtime."""


def quantities(slot: Slot) -> dict[str, float]:
    """Return the numbers by which an episode is compared with those of an agent's training."""
    share, arrival_bits = slot.required_share.max(), np.maximum(slot.mean_arrival_bits, 1e-9)
    airtime_s = slot.slots * share * arrival_bits.mean() / (_USUAL_BITS_PER_HZ * slot.bandwidth_hz)
    snr = np.median(slot.mean_gain * slot.max_power_w) / slot.noise_w
    with np.errstate(divide="ignore"):
        sustained_dbm = 10 * np.log10(slot.energy_j.mean() / airtime_s) + 30
        snr_db = 10 * np.log10(snr)
    return {
        "devices": slot.devices,
        "slots": slot.slots,
        "blocks per device": min(slot.blocks / slot.devices, 1),
        "tau": slot.tau,
        "visits per window": slot.visits.max(),
        "required share of the bits": share,
        "min_update": slot.min_update,
        "max_power_dbm": slot.max_power_dbm.mean(),
        "power that the energy sustains (dBm)": sustained_dbm,
        "arrivals per slot and hertz (bit/s/Hz)": (
            arrival_bits.mean() / (slot.bandwidth_hz * slot.slot_s)
        ),
        "ratio of the most to the least traffic": arrival_bits.max() / arrival_bits.min(),
        "median SNR at full power (dB)": snr_db,
    }


def _set_flags(slot: Slot) -> list[str]:
    """Return a `--set` flag for each way in which the limits and traffic are not the paper's."""
    own: dict[str, Any] = {"devices": slot.devices, "slots": slot.slots, **slot.limits()}
    own["arrival_bits"] = slot.mean_arrival_bits
    own["loss"] = "sampled" if slot.sampled_loss else "expected"
    flags = []
    for name, value in own.items():
        values = np.ravel(value)
        plain = values[0].item() if (values == values[0]).all() else values.tolist()
        if not np.array_equal(plain, Settings.model_fields[name].default):
            text = json.dumps(plain, separators=(",", ":")).strip('"')
            flags.append(f"--set {shlex.quote(f'{name}={text}')}")
    return flags


class ShippedAgent(Agent):
    """An agent in `data/`, which warns when it is played outside the settings of its training."""

    NAME: ClassVar[str]
    """Its name as a method, which is also the name of its folder."""
    TRAINING: ClassVar[str]
    """The flags of `dt-gym train` that make an agent of this kind for other settings."""
    ranges: Ranges

    def __init__(self) -> None:
        super().__init__(DATA / self.NAME)

    def prepare(self, slot: Slot) -> str | None:
        """Take an episode's first slot, and return a warning if the agent was not made for it.

        `evaluate`, `solve` and `sweep` call this before each episode, and show one such warning.
        """
        for name, value in quantities(slot).items():
            low, high = self.ranges[name]
            if not low <= round(value, 6) <= high:
                trained = f"{low:g}" if low == high else f"{low:g} to {high:g}"
                command = " ".join(["dt-gym train", self.TRAINING, *_set_flags(slot)])
                return (
                    f"{self.NAME} was trained for other settings, and may do poorly here ({name}: "
                    f"{value:.4g}, against {trained} in training). To train an agent for these, "
                    f"add any channel settings, --trace or --env-class of yours to: {command}"
                )
        return None


class PretrainedAgent(ShippedAgent):
    """The method `pretrained`: `actions="targets"`, trained by REINFORCE on many settings."""

    NAME = "pretrained"
    TRAINING = "--algo reinforce --start pretrained --width 40"
    ranges = _WIDE


class PretrainedV1Agent(PretrainedAgent):
    """The method `pretrained_v1`: the weights that `pretrained` had up to dt-gym 0.2."""

    NAME = "pretrained_v1"
    ranges = _MIX


class PpoAgent(ShippedAgent):
    """The method `ppo`: raw actions behind the shield, trained by PPO."""

    NAME = "ppo"
    TRAINING = "--algo ppo"
    ranges = _VARIED


class LagrangianV1Agent(ShippedAgent):
    """The method `lagrangian_v1`: the weights that `lagrangian` had in dt-gym 0.2."""

    NAME = "lagrangian_v1"
    TRAINING = "--algo lagrangian"
    ranges = _SCENARIOS


class LagrangianAgent(ShippedAgent):
    """The method `lagrangian`: raw actions with no shield, learned from the penalties alone.

    The raw observation does not show `min_update`, so there are two sets of weights: one for
    episodes with it, and one for those without. `prepare` chooses; until then it is the latter.
    """

    NAME = "lagrangian"
    TRAINING = "--algo lagrangian"
    ranges = _SCENARIOS

    def __init__(self) -> None:
        super().__init__()
        self._without_updates = self.weights
        self._with_updates = Agent(DATA / "lagrangian_min_update").weights

    @property
    def identity(self) -> Identity:
        """What the agent is made of. It covers both sets of weights, whichever is in use."""
        both = {f"min_update/{name}": layer for name, layer in self._with_updates.items()}
        return super().identity._replace(weights=weights_digest({**self._without_updates, **both}))

    def prepare(self, slot: Slot) -> str | None:
        """Choose the weights for an episode, and return a warning if they were not made for it."""
        if slot.min_update > 0 and slot.visits.any():
            self.weights, self.ranges = self._with_updates, _FRESH
        else:
            self.weights, self.ranges = self._without_updates, _SCENARIOS
        return super().prepare(slot)
