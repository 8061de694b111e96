"""Tune the textbook schedulers (or those named), and print the values to make their defaults.

One set of parameters serves all scenarios. It is found by a coordinate search on the mean score of
validation draws, which no suite contains.
"""

import sys
from dataclasses import asdict, replace
from functools import cache
from statistics import fmean
from typing import Any

from dt_gym.benchmark.scoring import score_plan
from dt_gym.benchmark.sources import bounded
from dt_gym.benchmark.suites import Suite
from dt_gym.methods.loading import load
from dt_gym.methods.solve import attempt
from dt_gym.model.sampler import scenario_sampler

METHODS = ("proportional_fair", "max_age", "drift_plus_penalty")
# Losses are rare, so it takes many draws to price the reserve.
DRAWS = {"paper": 20, "crowded": 20, "frugal": 30, "lossy": 100, "long": 5, "city": 2, "fresh": 30}
FACTORS = (2.0, 1.3)
LEAST_GAIN = 5e-4


@cache
def validation(scenario: str) -> Suite:
    """Return a scenario's validation draws."""
    draws = scenario_sampler(scenario, {}).instances(DRAWS[scenario], "validation")
    return bounded(scenario, draws, show=False)


def tune(method: str) -> tuple[dict[str, float], dict[str, float]]:
    """Return the best parameters near the defaults, and their score on each scenario."""
    default = load(method)

    @cache
    def score(scenario: str, **values: Any) -> float:
        policy, suite = replace(default, **values), validation(scenario)
        return fmean(
            score_plan(instance, bound_s, attempt(policy, instance, True, None).plan).score
            for instance, bound_s in zip(suite.instances, suite.bounds_s, strict=True)
        )

    def scores(values: dict[str, float]) -> dict[str, float]:
        lossless = values | {"reserve": 0.0}
        return {name: score(name, **(values if name == "lossy" else lossless)) for name in DRAWS}

    best = asdict(default)
    for factor in FACTORS:
        before = None
        while best != before:
            before = best
            for name in best:
                for step in (factor, 1 / factor):
                    while True:
                        value = max(float(f"{best[name] * step:.2g}"), name == "window")
                        trial = best | {name: value}
                        if (
                            fmean(scores(trial).values())
                            < fmean(scores(best).values()) + LEAST_GAIN
                        ):
                            break
                        best = trial
    return best, scores(best)


if __name__ == "__main__":
    for method in sys.argv[1:] or METHODS:
        values, found = tune(method)
        print(method, values, {name: round(score, 3) for name, score in found.items()}, flush=True)
