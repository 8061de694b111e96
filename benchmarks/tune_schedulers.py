"""Tune the textbook schedulers (or those named), and print the values to make their defaults.

One set of parameters serves all scenarios. Nelder-Mead searches from the present defaults, on the
mean score of validation draws, which no suite contains. A parameter that matters in one scenario
alone is then picked from a list.
"""

import sys
from dataclasses import asdict, replace
from functools import cache, partial
from statistics import fmean
from typing import Any

import numpy as np
from dt_gym.benchmark.scoring import score_plan
from scipy.optimize import minimize

from dt_gym.benchmark.sources import bounded
from dt_gym.benchmark.suites import Suite
from dt_gym.methods.loading import load
from dt_gym.methods.solve import attempt
from dt_gym.model.sampler import scenario_sampler

METHODS = ("proportional_fair", "max_age", "drift_plus_penalty")
DRAWS = {"paper": 20, "crowded": 20, "frugal": 40, "lossy": 150, "long": 5, "city": 2, "fresh": 50}
LISTED = {"reserve": ("lossy", (0.1, 0.2, 0.3, 0.45)), "early_slots": ("fresh", (0, 1, 2, 3))}
TRIALS_PER_PARAMETER = 6


@cache
def validation(scenario: str) -> Suite:
    """Return a scenario's validation draws."""
    draws = scenario_sampler(scenario, {}).instances(DRAWS[scenario], "validation")
    return bounded(scenario, draws, show=False)


def score(policy: Any, scenario: str) -> float:
    """Return the mean score on a scenario's validation draws."""
    suite = validation(scenario)
    return fmean(
        score_plan(instance, bound_s, attempt(policy, instance, True, None).plan).score
        for instance, bound_s in zip(suite.instances, suite.bounds_s, strict=True)
    )


def tune(default: Any) -> Any:
    """Return the scheduler with the best parameters found."""
    start = {name: value for name, value in asdict(default).items() if name not in LISTED}

    def scaled(doublings: Any) -> Any:
        values = np.array(list(start.values())) * 2**doublings
        return replace(
            default, **{n: float(f"{v:.2g}") for n, v in zip(start, values, strict=True)}
        )

    def loss(doublings: Any) -> float:
        return -fmean(score(scaled(doublings), name) for name in DRAWS if name != "lossy")

    simplex = np.vstack([np.zeros(len(start)), np.eye(len(start)) / 2])
    options = {"initial_simplex": simplex, "maxfev": TRIALS_PER_PARAMETER * len(start)}
    best = scaled(minimize(loss, simplex[0], method="Nelder-Mead", options=options).x)
    for name, (scenario, values) in LISTED.items():
        trials = [replace(best, **{name: value}) for value in values]
        best = max(trials, key=partial(score, scenario=scenario))
    return best


if __name__ == "__main__":
    for method in sys.argv[1:] or METHODS:
        tuned = tune(load(method))
        print(tuned, {name: round(score(tuned, name), 3) for name in DRAWS}, flush=True)
