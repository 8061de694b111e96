"""Random settings, for training one agent that plays them all.

`--mix` draws settings near the scenarios, and `--wide` from the far wider ranges that users bring.
The order of the random numbers is fixed, as a run's seed must keep giving the same episodes.
"""

from typing import Any

import numpy as np

from dt_gym.model.limits import watts
from dt_gym.model.sampler import Episodes
from dt_gym.model.settings import Settings

from .config import Config

_VALIDATED_FOR_MIX = ("paper", "crowded", "frugal", "long", "city")
"""Not `lossy` and `fresh`, where the luck of a few draws would decide which weights are kept."""
_VALIDATED_FOR_WIDE: list[dict[str, Any]] = [
    {"arrival_bits": [2e4] * 7 + [6e5] * 3},
    {"accuracy": 0.9, "blocks": 10, "arrival_bits": 1e5},
    {"max_power_dbm": 23},
]

_KINDS = {
    "plain": 0.4,
    "crowded": 0.1,
    "many": 0.04,
    "long": 0.06,
    "lossy": 0.04,
    "fresh": 0.33,
    "full": 0.03,  # The visits that regularity asks for take every block.
}
"""The kinds of episode in `--mix`, with their shares."""


def validated(config: Config) -> list[dict[str, Any]]:
    """Return the keyword arguments of each environment that a run is validated on."""
    environments = config.environments
    if config.mix:
        environments = [{"scenario": name} for name in _VALIDATED_FOR_MIX]
    if config.wide:
        return environments + _VALIDATED_FOR_WIDE
    return environments


class _Dice:
    """Two shorthands for drawing a setting."""

    def __init__(self, rng: np.random.Generator) -> None:
        self._rng = rng

    def between(self, low: float, high: float) -> float:
        """Return a number whose logarithm is uniform."""
        return float(low * (high / low) ** self._rng.random())

    def sometimes(self, chance: float, value: Any, usual: Any) -> Any:
        """Return `value` with this chance, and otherwise `usual`."""
        return value if self._rng.random() < chance else usual


def draw_settings(rng: np.random.Generator) -> Settings:
    """Return the settings of `--mix`, which differ from the paper's in a few ways at a time."""
    dice = _Dice(rng)
    between, sometimes = dice.between, dice.sometimes
    devices = int(sometimes(0.35, between(4, 20), rng.integers(9, 16)))
    slots = int(sometimes(0.4, between(5, 24), rng.integers(9, 13)))
    kind = rng.choice(list(_KINDS), p=list(_KINDS.values()))
    devices = int(between(20, 120)) if kind == "many" else devices
    slots = int(between(20, 60)) if kind == "long" else slots
    block_share = sometimes(0.25, between(0.3, 1), rng.uniform(0.33, 0.55))
    if kind == "crowded":
        devices, block_share = int(rng.integers(11, 19)), rng.uniform(0.33, 0.39)
    if kind == "fresh":
        # If they were crowded too, most of these would have no feasible plan to learn from.
        devices, block_share = min(devices, int(rng.integers(8, 14))), max(block_share, 0.45)
    blocks = max(round(devices * block_share), 2)
    tau, visits = sometimes(0.15, int(rng.integers(2, 8)), 3), sometimes(0.03, 0, 1)
    if kind not in ("fresh", "crowded") and rng.random() < 0.22:
        visits, blocks = 2, max(blocks, sometimes(0.7, -(-devices // 2), 0))
    if kind == "full":
        devices, tau, visits = 2 * blocks, 3, 2
    tau = max(tau, -(-visits * devices // blocks) - 1)
    share = min(sometimes(0.3, between(0.1, 0.6), 0.28), 0.85 * blocks / devices)
    uneven = sometimes(0.15, rng.standard_normal((3, devices)), np.zeros(3))
    energy = sometimes(0.25 if kind == "fresh" else 0.6, between(0.12, 4), between(0.8, 1.25))
    persistent = 0.7 if kind == "long" else 0.12
    return Settings(
        devices=devices,
        slots=slots,
        blocks=blocks,
        tau=tau,
        beta=visits / tau,
        accuracy=share**0.4,
        energy_j=1e-5 * slots * energy * np.exp(0.7 * uneven[0]),
        max_power_dbm=sometimes(0.25, rng.uniform(-7, 13), 1) + 4 * uneven[1],
        arrival_bits=3e5 * sometimes(0.3, between(0.3, 1.5), 1) * np.exp(0.5 * uneven[2]),
        arrivals=sometimes(persistent, "bursty", "constant"),
        area_m=sometimes(0.25, between(80, 250 if kind == "fresh" else 450), 200),
        shadowing_db=sometimes(0.25, rng.uniform(2, 10), 8),
        fading_correlation=sometimes(persistent, 1 - between(0.01, 0.5), 0),
        loss="sampled" if kind == "lossy" else "expected",
        min_update=between(0.15, 0.4) if kind == "fresh" else 0,
    )


def draw_wide_settings(rng: np.random.Generator) -> Settings:
    """Return the settings of `--wide`, which differ from the paper's in many ways at a time.

    Traffic and energy are drawn in proportion to the rest, so that most episodes are feasible.
    """
    dice = _Dice(rng)
    between, sometimes = dice.between, dice.sometimes
    devices = round(sometimes(0.6, between(3, 40), 10))
    slots = round(sometimes(0.5, between(4, 30), 10))
    blocks = min(max(round(devices * sometimes(0.6, between(0.2, 1.3), 0.5)), 1), devices)
    visits = int(rng.choice([0, 1, 2], p=[0.1, 0.75, 0.15]))
    # A window must be long enough for the blocks to serve every visit.
    tau = max(
        sometimes(0.4, int(rng.integers(1, 9)), 3), -(-visits * devices // blocks) - 1, visits
    )

    # Each device's part of the traffic: equal, spread out, or a few cameras among sensors.
    cameras = np.arange(devices) < max(round(devices * between(0.08, 0.6)), 1)
    spread = np.exp(rng.uniform(0.3, 1.5) * rng.standard_normal(devices))
    classes = np.where(cameras, between(3, 3000), 1)
    traffic = [np.ones(devices), spread, classes][rng.choice(3, p=[0.4, 0.2, 0.4])]
    traffic = traffic / traffic.sum()
    # The first slot can deliver no more than the traffic of the busiest devices that fit.
    most = 0.92 * np.sort(traffic)[-blocks:].sum()
    share = min(sometimes(0.5, rng.uniform(0.05, 0.95), 0.28), most)

    # The load is the bits that a busy device must deliver in a slot, for each hertz and second.
    bandwidth_hz = sometimes(0.3, between(1e5, 2e7), 1e6)
    slot_s = sometimes(0.3, between(1e-3, 1), 0.1)
    load = sometimes(0.4, between(0.02, 2), between(0.7, 2.5))
    busy_devices = 1 / np.sum(traffic**2)
    required_bits = load * bandwidth_hz * slot_s * min(blocks, busy_devices)

    # The budget lets a busy device send its bits at some power, at 10 bits a second and hertz.
    max_power_dbm = sometimes(0.5, rng.uniform(-10, 30), 1)
    affordable_dbm = rng.uniform(-10, max(sometimes(0.5, max_power_dbm, 0), 0) + 5)
    airtime_s = slots * required_bits / busy_devices / (10 * bandwidth_hz)
    uneven = sometimes(0.2, rng.standard_normal((2, devices)), np.zeros(2))
    return Settings(
        devices=devices,
        slots=slots,
        blocks=blocks,
        tau=tau,
        beta=visits / tau,
        accuracy=share**0.4,
        arrival_bits=traffic * required_bits / share,
        arrivals=sometimes(0.2, "bursty", "constant"),
        bandwidth_hz=bandwidth_hz,
        slot_s=slot_s,
        max_power_dbm=max_power_dbm + 4 * uneven[0],
        energy_j=watts(affordable_dbm) * airtime_s * np.exp(0.7 * uneven[1]),
        area_m=sometimes(0.4, between(50, 500), 200),
        shadowing_db=sometimes(0.3, rng.uniform(0, 10), 8),
        rician_k=sometimes(0.15, between(1, 30), 0),
        fading_correlation=sometimes(0.25, 1 - between(0.01, 0.5), 0),
        loss=sometimes(0.08, "sampled", "expected"),
        min_update=sometimes(0.1, between(0.05, 0.4), 0),
    )


def draw_mostly_hard_settings(rng: np.random.Generator) -> Settings:
    """Return wide settings, but keep only a quarter of those that `is_hard` calls easy."""
    while True:
        settings = draw_wide_settings(rng)
        if is_hard(settings) or rng.random() < 0.25:
            return settings


def is_hard(settings: Settings) -> bool:
    """Return whether settings are of a kind on which `benchmarks/weak_spots.py` finds failures.

    Those are: a few devices with most of the traffic, a strict accuracy, and two visits a window.
    """
    traffic = np.broadcast_to(settings.arrival_bits, settings.devices)
    busy_devices = traffic.sum() ** 2 / np.sum(traffic**2)
    few_are_busy = busy_devices < min(settings.blocks, 0.7 * settings.devices)
    return bool(few_are_busy or settings.required_share.max() > 0.6 or settings.visits.max() > 1)


def drifted(rng: np.random.Generator, episodes: Episodes) -> Episodes:
    """Sometimes make the channel like a measured one: shallower fades around a drifting mean."""
    if rng.random() > 0.15:
        return episodes
    mean = episodes.mean_gain[:, None]
    offset = rng.uniform(0, 2) * rng.standard_normal(mean.shape) - rng.random()
    walk = (rng.uniform(0, 0.6) * rng.standard_normal(episodes.gain.shape)).cumsum(axis=1)
    fading = (episodes.gain / mean) ** (rng.random() ** 2)
    level = 10 ** rng.uniform(-1.5, 0.5)
    return episodes._replace(
        gain=np.minimum(level * mean * fading * np.exp(offset + walk), 1),
        mean_gain=episodes.mean_gain * (np.nan if rng.random() < 0.1 else level),
    )
