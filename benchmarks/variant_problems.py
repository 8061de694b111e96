"""The bound and the optimisers of variants, on 50 draws each.

Name parts to run only those, as in `variant_problems.py unchanged harvesting`. Other arguments
are methods, such as a run's folder, to play in place of the usual ones. Times are CPU times.
"""

import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from joblib import Parallel, delayed
from measuring import show

import dt_gym
from dt_gym.variants.bound import variant_bound
from dt_gym.variants.variant import Variant

sys.path.append(str(Path(__file__).parent.parent / "tests"))
from variant_cases import WITH_PROBLEM, Unchanged, brute_force, example, in_other_units, tiny

DRAWS = range(1000, 1050)
METHODS = ["convex", "convex_mpc", "alternating", "random", "mpc"]
LEAST_SCORES = {
    "harvesting": {"convex": 0.965, "convex_mpc": 0.88},
    "local_computing": {"convex": 0.99, "convex_mpc": 0.95},
    "energy_cost": {"convex": 0.985, "convex_mpc": 0.945},
}
MOST_TIMES = {"convex": 5, "convex_mpc": 12}


def timed(work: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    """Return a call's result and its CPU seconds."""
    started = time.process_time()
    return work(*arguments), time.process_time() - started


def bound_or_infinity(variant: Variant, instance: dt_gym.Instance, episode: int) -> float:
    try:
        return variant_bound(variant, instance, episode)
    except dt_gym.Infeasible:
        return np.inf


def objective(variant: Variant, instance: dt_gym.Instance, episode: int, method: str) -> float:
    """Play an episode, and return its objective, which is infinite if it is infeasible."""
    try:
        record = dt_gym.run(instance, method, episode=episode, **variant.keywords).record
    except (dt_gym.NoPlanFound, dt_gym.Infeasible):
        return np.inf
    return record.objective if record.feasible else np.inf


def on_all_draws(work: Callable[..., Any], *arguments: Any) -> list[Any]:
    """Return `work(seed, *arguments)` for every draw, using all cores."""
    return Parallel(-1, batch_size=1)(delayed(work)(seed, *arguments) for seed in DRAWS)


def unchanged_ratio(seed: int, scenario: str) -> float:
    """Return the bound of a subclass that changes nothing, over `lower_bound`."""
    instance = dt_gym.draw(scenario, seed=seed)
    own = bound_or_infinity(Variant(Unchanged), instance, seed)
    try:
        return own / dt_gym.lower_bound(instance)
    except dt_gym.Infeasible:
        return 1 if own == np.inf else 0


def unchanged(scenarios: list[str]) -> None:
    """The range of that ratio in each scenario."""
    for scenario in scenarios:
        ratios = on_all_draws(unchanged_ratio, scenario)
        show(f"{scenario}: lowest ratio", min(ratios), ".4f", at_least=0.995)
        show(f"{scenario}: highest ratio", max(ratios), ".4f", at_most=1.002)


def bound_and_best(seed: int, name: str) -> tuple[float, float]:
    """Return a tiny instance's bound, and the best objective that brute force finds."""
    case = (*tiny(name, seed), seed)
    return bound_or_infinity(*case), brute_force(*case)


def brute() -> None:
    """The bound over the best episode that brute force finds."""
    for name in WITH_PROBLEM:
        pairs = on_all_draws(bound_and_best, name)
        ratios = [bound / least for bound, least in pairs if least < np.inf]
        show(f"{name}: highest of {len(ratios)} feasible draws", max(ratios), ".5f", at_most=1)


def change_with_units(seed: int, name: str) -> float:
    """Return the bound's change with other units. The draws take turns among the six changes."""
    changes = [{unit: factor} for unit in ("bits", "joules", "seconds") for factor in (1e-3, 1e3)]
    case, change = (example(name), dt_gym.draw(seed=seed)), changes[seed % len(changes)]
    usual = bound_or_infinity(*case, seed) * change.get("seconds", 1)
    other = bound_or_infinity(*in_other_units(*case, **change), seed)
    return 0 if usual == other else abs(other / usual - 1)


def units() -> None:
    """The largest such change in each example."""
    for name in WITH_PROBLEM:
        largest = np.max(on_all_draws(change_with_units, name))
        show(f"{name}: largest change", largest, ".1e", at_most=1e-3)


def play_draw(seed: int, name: str, methods: list[str]) -> list[tuple[float, float, float]]:
    """Return each method's score and seconds, with the seconds of `mpc` in the paper's model.

    The list is empty if the draw has no feasible plan.
    """
    variant, instance = example(name), dt_gym.draw(seed=seed)
    if (bound := bound_or_infinity(variant, instance, seed)) == np.inf:
        return []
    # Imports and the check of the class are not timed.
    objective(variant, dt_gym.draw(seed=0, slots=2), 0, "convex")
    dt_gym.run(dt_gym.draw(seed=0, slots=2), "mpc")
    mpc_s = timed(dt_gym.run, instance, "mpc")[1]
    played = [timed(objective, variant, instance, seed, method) for method in methods]
    return [(bound / reached, seconds, mpc_s) for reached, seconds in played]


def scores(name: str, methods: list[str]) -> None:
    """Each method's score, feasible share and time in one example."""
    draws = [played for played in on_all_draws(play_draw, name, methods) if played]
    by_method = np.transpose(draws, (1, 2, 0))
    for method, (ratios, seconds, mpc_s) in zip(methods, by_method, strict=True):
        least, what = LEAST_SCORES.get(name, {}).get(method), f"{name}, {method}"
        show(f"{what}: score on {len(ratios)} draws", ratios.mean(), ".3f", at_least=least)
        least = 0.95 if least and method == "convex_mpc" else None
        show(f"{what}: feasible", np.mean(ratios > 0), ".0%", at_least=least)
        show(f"{what}: highest score", ratios.max(), ".4f", at_most=1)
        if method in MOST_TIMES:
            times = seconds.sum() / mpc_s.sum()
            show(f"{what}: time over mpc's", times, ".1f", at_most=MOST_TIMES[method])


def sizes() -> None:
    """The seconds for one episode of harvesting with ten times the devices, or the slots."""
    variant = example("harvesting")
    objective(variant, dt_gym.draw(seed=0), 0, "convex")
    for settings in ({}, {"devices": 100, "blocks": 50}, {"slots": 100}):
        instance = dt_gym.draw(seed=DRAWS[0], **settings)
        bound, seconds = timed(variant_bound, variant, instance)
        what = f"{instance.devices} devices, {instance.slots} slots"
        show(f"{what}: seconds for the bound", seconds)
        for method in MOST_TIMES:
            reached, seconds = timed(objective, variant, instance, 0, method)
            show(f"{what}: seconds for {method}, which scores {bound / reached:.3f}", seconds)


def main(arguments: list[str]) -> None:
    parts = {
        "unchanged": partial(unchanged, [name for name in dt_gym.SCENARIOS if name != "city"]),
        "city": partial(unchanged, ["city"]),
        "brute": brute,
        "units": units,
        "sizes": sizes,
    }
    methods = [name for name in arguments if name not in parts | WITH_PROBLEM] or METHODS
    parts |= {name: partial(scores, name, methods) for name in WITH_PROBLEM}
    for name in [name for name in arguments if name in parts] or parts:
        parts[name]()


if __name__ == "__main__":
    main(sys.argv[1:])
