"""The bound and the planners on large instances. Name parts to run only those: `scale.py limit`.

Times are CPU seconds; set OMP_NUM_THREADS=1 for one core.
"""

import resource
import sys
import time
from collections.abc import Callable
from typing import Any
from unittest.mock import patch

import numpy as np
from measuring import peak_bytes, show

import dt_gym
from dt_gym.benchmark.suites import SIZES, frozen_suite

CAP_BYTES = 4 * 10**9
AT_THE_LIMIT = {"wide": (2500, 20), "square": (250, 200), "narrow": (10, 5000)}
LORA = {"bandwidth_hz": 125e3, "max_power_dbm": 14, "arrival_bits": 160, "slot_s": 2}
LONG_EPISODES: dict[str, tuple[str, dict[str, Any]]] = {
    "paper": ("paper", {"energy_j": 5e-4}),
    "long": ("long", {"energy_j": 5e-4}),
    "LoRa": ("paper", LORA | {"devices": 8, "energy_j": 4e-3}),
}
"""Scenarios with their settings at 50 slots. The energy grows with the slots."""


def city(devices: int, slots: int = 20, seed: int = 0) -> dt_gym.Instance:
    """Return `city` at another size, with as many blocks a device and as much energy a slot."""
    blocks = devices * 2 // 5
    return dt_gym.draw(
        "city", seed, devices=devices, blocks=blocks, slots=slots, energy_j=1e-5 * slots
    )


def timed(work: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    """Return what a call returns, and its CPU time."""
    started = time.process_time()
    return work(*arguments), time.process_time() - started


def planned(instance: dt_gym.Instance, method: str, bound_s: float) -> tuple[float, float]:
    """Return a method's gap, infinite if it breaks a limit, and its time."""
    plan, seconds = timed(dt_gym.solve, instance, method)
    verdict = dt_gym.check(instance, plan)
    return verdict.delay_s / bound_s - 1 if verdict.feasible else np.inf, seconds


def growth() -> None:
    """How the bound's cost grows, and the planners' at a thousand devices."""
    small_s = np.mean([timed(dt_gym.lower_bound, city(100, seed=seed))[1] for seed in range(4)])
    wide = city(1000)
    bound_s, wide_s = timed(dt_gym.lower_bound, wide)
    show("bound at 100 devices: s", small_s)
    show("bound at 1000 devices: × that", wide_s / small_s, at_most=25)
    show(
        "bound at 200 slots: × that",
        timed(dt_gym.lower_bound, city(100, 200))[1] / small_s,
        at_most=25,
    )
    small, large = (peak_bytes(lambda x=x: dt_gym.lower_bound(x)) for x in (city(100), wide))
    show("bound at 100 devices: MB", small / 1e6, ".0f")
    show("bound at 1000 devices: × that", large / small, at_most=12)
    for method, most_gap, most_times in (("priced", 0.025, 3), ("alternating", None, 20)):
        gap, seconds = planned(wide, method, bound_s)
        show(f"{method} at 1000 devices: gap", gap, ".2%", at_most=most_gap)
        show(f"{method} at 1000 devices: × the bound's time", seconds / wide_s, at_most=most_times)


def length() -> None:
    """How the time of the bound and of `priced` grows with ten times the slots."""
    for name, (scenario, settings) in LONG_EPISODES.items():
        before: dict[str, float] = {}
        for slots, seeds in (50, 6), (500, 3), (5000, 2):
            energy_j = settings["energy_j"] * slots / 50
            seconds, gaps = {"bound": 0.0, "priced": 0.0}, []
            for seed in range(seeds):
                changes = settings | {"slots": slots, "energy_j": energy_j}
                instance = dt_gym.draw(scenario, seed, **changes)
                bound_s, bound_seconds = timed(dt_gym.lower_bound, instance)
                gap, priced_seconds = planned(instance, "priced", bound_s)
                seconds["bound"] += bound_seconds / seeds
                seconds["priced"] += priced_seconds / seeds
                gaps.append(gap)
            show(f"{name}, {slots} slots: priced's gap", np.mean(gaps), ".2%")
            for what, now in seconds.items():
                show(f"{name}, {slots} slots: {what}, s", now)
                if before:
                    show("  × a tenth of the slots", now / before[what], ".1f", at_most=15)
            before = seconds


def suites() -> None:
    """The bound against the stored ones, and the two solvers against each other."""
    for name in SIZES:
        suite = frozen_suite(name)
        ratios = np.divide(list(map(dt_gym.lower_bound, suite.instances)), suite.bounds_s)
        show(f"bound on {name}: most off the stored", np.abs(ratios - 1).max(), ".4%", at_most=5e-4)
    for devices, slots in (10, 10), (10, 50), (40, 20), (10, 100), (100, 20):
        seconds = []
        for simplex_size in (0, np.inf):
            with patch("dt_gym.optimum.bound.COLD_SIMPLEX_SIZE", simplex_size):
                seconds.append(timed(dt_gym.lower_bound, city(devices, slots, 1))[1])
        show(f"{devices} devices, {slots} slots: interior point / simplex", seconds[0] / seconds[1])


def limit(shape: str, *methods: str) -> None:
    """From `draw` to a score at the largest size, in at most 4 GB of address space."""
    resource.setrlimit(resource.RLIMIT_AS, (CAP_BYTES, CAP_BYTES))
    instance = city(*AT_THE_LIMIT[shape])
    bound_s, seconds = timed(dt_gym.lower_bound, instance)
    show(f"{shape}: bound, s", seconds, ".1f")
    for method in methods:
        gap, seconds = planned(instance, method, bound_s)
        show(f"{shape}: {method}, s", seconds, ".1f")
        show(f"{shape}: {method}, score", 1 / (1 + gap), ".3f")
    show("peak memory so far, MB", resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1000, ".0f")


if __name__ == "__main__":
    for first in city(60), city(10, 110):
        dt_gym.solve(first, "priced")  # Compile, or load what was compiled.
    parts = {"growth": growth, "length": length, "suites": suites}
    for part in sys.argv[1:] or [*parts, *(f"{shape}:priced:pretrained" for shape in AT_THE_LIMIT)]:
        parts[part]() if part in parts else limit(*part.split(":"))
