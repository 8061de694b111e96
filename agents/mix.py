"""A broad distribution of settings and channels, for one agent that plays them all."""

from typing import Any

import numpy as np

from dt_gym.model.episodes import Episodes
from dt_gym.model.settings import Settings

VALIDATED: list[dict[str, Any]] = [
    {"scenario": name} for name in ("paper", "crowded", "frugal", "long", "city")
]
"""Not `lossy` and `fresh`, where the luck of a few draws would choose the checkpoint."""

_KINDS = {
    **{"plain": 0.4, "crowded": 0.1, "many": 0.04, "long": 0.06, "lossy": 0.04},
    **{"fresh": 0.33, "full": 0.03},
}
"""In a `full` episode, the visits take every block."""


def draw_settings(rng: np.random.Generator) -> Settings:
    """Return settings that stray from the paper's in a few ways at a time."""

    def between(low: float, high: float) -> float:
        return float(low * (high / low) ** rng.random())

    def sometimes(chance: float, value: Any, usual: Any) -> Any:
        return value if rng.random() < chance else usual

    devices = int(sometimes(0.35, between(4, 20), rng.integers(9, 16)))
    slots = int(sometimes(0.4, between(5, 24), rng.integers(9, 13)))
    kind = rng.choice(list(_KINDS), p=list(_KINDS.values()))
    devices = int(between(20, 120)) if kind == "many" else devices
    slots = int(between(20, 60)) if kind == "long" else slots
    block_share = sometimes(0.25, between(0.3, 1), rng.uniform(0.33, 0.55))
    if kind == "crowded":
        devices, block_share = int(rng.integers(11, 19)), rng.uniform(0.33, 0.39)
    if kind == "fresh":
        # Crowded as well, most such episodes have no feasible plan, and teach nothing.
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


def drifted(rng: np.random.Generator, episodes: Episodes) -> Episodes:
    """Sometimes return a channel like a measured one: calmer fades about a mean that wanders."""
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
